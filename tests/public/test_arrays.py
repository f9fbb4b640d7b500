"""`risk_table`, `kernel_sums` and `estimate_hazard`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from hazardry import HazardEstimate, RiskSets, estimate_hazard, kernel_sums, risk_table
from hazardry.kernels import Beta
from tests import reference
from tests.public.expected import Sample, normal_z, score_limits

SAMPLE = Sample.draw(late=True, weighted=True)
POINTS, WEIGHTS = np.array([4.0, 0.5, 2.5, 1.0]), np.array([0.3, 2.0, 1.5, 0.7])
TIMES = np.array([3.0, 0.2, 1.0])


def test_a_risk_table_worked_out():
    sets = risk_table(
        pd.to_timedelta([14, 14, 21, 35, 42, 28], "D"),
        ["wear", "shock", "wear", "wear", "none", "wear"],
        entry=pd.to_timedelta([0, 0, 7, 14, 0, 0], "D"),
        weights=[4, 3, 5, 2, 1, 0],
        event_of_interest="wear",
        time_unit="weeks",
    )
    assert isinstance(sets, RiskSets)
    assert {name: column.tolist() for name, column in sets._asdict().items()} == {
        "time": [2, 3, 5, 6],
        "events": [4, 5, 2, 0],
        "censored": [3, 0, 0, 1],
        "at_risk": [13, 8, 3, 1],
    }


def test_a_risk_table_of_events_alone():
    assert_array_equal(risk_table([3, 1, 3]), [[1, 3], [1, 2], [0, 0], [3, 2]])


@pytest.mark.parametrize("variances", [None, [1.0, 0.0, 5.0, 2.0]])
@pytest.mark.parametrize("bandwidth", [0.4, [0.4, 0.1, 2.0], [[0.4], [0.9]]], ids=str)
def test_kernel_sums_broadcast_the_bandwidth(bandwidth, variances):
    kernel = reference.density("gamma", TIMES[:, None], np.asarray(bandwidth)[..., None], POINTS)
    first, second = kernel_sums(POINTS, WEIGHTS, TIMES, bandwidth, variances=variances, n_jobs=2)
    assert first.shape == second.shape == kernel.shape[:-1]
    assert_allclose(first, kernel @ WEIGHTS)
    assert_allclose(second, kernel**2 @ (WEIGHTS**2 if variances is None else variances))


def test_kernel_sums_take_a_kernel_with_options():
    kernel = reference.density("beta", TIMES[:, None], 0.2, POINTS, (0.1, 5))
    assert_allclose(
        kernel_sums(POINTS, WEIGHTS, TIMES, 0.2, kernel=Beta((0.1, 5)))[0], kernel @ WEIGHTS
    )


@pytest.mark.parametrize(("options", "alpha"), [({}, 0.05), ({"alpha": 0.3}, 0.3)])
def test_every_field_of_the_estimate(options, alpha):
    times = [6.0, 1.0, 3.0, 1.0]
    estimate = estimate_hazard(**SAMPLE.columns, times=times, bandwidth=0.3, **options)
    hazard, variance = SAMPLE.smoothed(times, 0.3, "gamma")
    assert isinstance(estimate, HazardEstimate)
    assert estimate._fields == ("time", "hazard", "variance", "lower", "upper", "bandwidth")
    limits = score_limits(hazard, variance, normal_z(alpha))
    assert_allclose(estimate, [times, hazard, variance, *limits, [0.3] * 4])


def test_the_estimate_from_spans_and_codes():
    durations, entry, times = (
        pd.to_timedelta(x, "D") for x in (SAMPLE.durations, SAMPLE.entry, TIMES)
    )
    estimate = estimate_hazard(
        durations,
        2 - SAMPLE.observed,
        times,
        kernel="gaussian",
        bandwidth=24,
        entry=entry,
        weights=SAMPLE.weights,
        event_of_interest=1,
        time_unit="hours",
        rounding="none",
    )
    assert_allclose(estimate.time, 24 * TIMES)
    assert_allclose(24 * estimate.hazard, SAMPLE.smoothed(TIMES, 1)[0])


def test_the_estimate_of_uncensored_times_on_the_default_timeline():
    s = np.sort(SAMPLE.durations)
    estimate = estimate_hazard(s, kernel="gaussian", bandwidth=1)
    times = np.linspace(0, s[-10], 301)
    assert_allclose(estimate.time, times)
    assert_allclose(
        estimate.hazard, stats.norm.pdf(s, times[:, None]) @ (1 / np.arange(120, 0, -1))
    )
