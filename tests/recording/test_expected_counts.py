"""Rounded times, as exact expected counts with no censoring before the close."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from hazardry import HazardWarning, KernelHazardFitter, estimate_hazard, fit_groups
from hazardry.bandwidth import CrossValidation, GLGlobal, PluginGlobal

SIZE = 10**7
# How far the interval behind a recorded t lies beyond (t − step, t], in steps.
SHIFTS = {"up": 0.0, "nearest": 0.5, "down": 1.0}
conventions = pytest.mark.parametrize("rounding", SHIFTS)


def counts(law, rounding, step, steps):
    """Each recorded time, with the expected number of events in the interval that it stands for."""
    times = step * np.arange(steps)
    ends = times + SHIFTS[rounding] * step
    weights = np.rint(SIZE * (law.sf(ends - step) - law.sf(ends)))
    return {"durations": times[weights > 0], "weights": weights[weights > 0]}


@conventions
@pytest.mark.parametrize("risk", [0.2, 1.5])
def test_exposure_is_exact_for_a_constant_hazard(rounding, risk):
    # At 1.5 events a step, taking events to be in mid-interval would give a rate 15% too low.
    step = 0.5
    law = stats.expon(scale=0.5 / risk)
    fitter = KernelHazardFitter().fit(**counts(law, rounding, step, 120), rounding=rounding)
    edges = step * (np.arange(4) + SHIFTS[rounding])
    events = -SIZE * np.diff(law.sf(edges))
    expected = [edges[1:], events, events * step / risk]
    assert_allclose(fitter.crude_rates(edges)[["end", "events", "exposure"]].T, expected, rtol=1e-3)
    assert_allclose(fitter.predict(edges), risk / step, rtol=0.01)


@conventions
def test_a_rising_hazard_is_not_shifted(rounding):
    # Half a step is 5% of this hazard at t = 10.
    rows = counts(stats.weibull_min(2, scale=20), rounding, 1, 90)
    times = np.array([10, 15, 25])
    estimate = estimate_hazard(**rows, times=times, rounding=rounding, resolution=1)
    assert_allclose(estimate.hazard, times / 200, rtol=0.005)


@conventions
def test_the_summary_names_the_reading(rounding):
    rows = counts(stats.expon(), rounding, 0.25, 80)
    words = {"up": "up to", "nearest": "to the nearest", "down": "down to"}[rounding]
    summary = KernelHazardFitter().fit(**rows, rounding=rounding).summary
    assert summary["times"].startswith(f"rounded {words} 0.25")


@pytest.mark.filterwarnings("ignore::hazardry.HazardWarning")
@pytest.mark.parametrize("rounding", ["up", "down"])
def test_the_step_and_its_direction_are_found(rounding):
    fitter = KernelHazardFitter().fit(**counts(stats.expon(scale=30), rounding, 7, 90))
    assert fitter.summary["times"].startswith(f"rounded {rounding} to 7")
    assert_allclose(fitter.predict([0, 10, 60]), 1 / 30, rtol=0.01)


def test_those_left_at_the_close_are_exposed_up_to_it():
    rows = counts(stats.expon(scale=2), "up", 1, 7)
    durations = np.append(rows["durations"], 6)
    weights = np.append(rows["weights"], 497_871)
    fitter = KernelHazardFitter().fit(durations, [1] * 6 + [0], weights=weights, rounding="up")
    assert_allclose(fitter.crude_rates(np.arange(7))["rate"], [0.5] * 6, rtol=1e-4)


def test_resolution_gives_a_step_that_the_times_do_not_show():
    # Events at 4, 8 and 12 only: each is in a step of 1, and there are none between.
    rows = {"durations": [4, 8, 12], "weights": [1, 1, 1], "rounding": "up", "resolution": 1}
    with pytest.warns(HazardWarning, match="only 3 events"):
        fitter = KernelHazardFitter("gaussian", 2).fit(**rows)
    assert fitter.crude_rates([0, 3, 4, 7, 8])["events"].tolist() == [0, 1, 0, 1]


def test_the_papers_estimator_takes_times_as_recorded_unless_told():
    rows = counts(stats.expon(scale=4), "up", 1, 70)
    times = np.array([[2.0], [6.0]])
    options = {"times": times, "kernel": "gaussian", "bandwidth": 1.5}
    s = rows["durations"]
    recorded = stats.norm.pdf(s, times, 1.5).sum(axis=1) * -np.expm1(-0.25)
    centred = stats.norm.pdf(s - 0.5, times, 1.5).sum(axis=1) * 0.25
    for told, expected in (
        ({}, recorded),
        ({"rounding": "none"}, recorded),
        ({"rounding": "up"}, centred),
        ({"rounding": "up", "resolution": 1}, centred),
    ):
        assert_allclose(estimate_hazard(**rows, **options, **told).hazard, expected, rtol=1e-4)


def two_arms(first, second):
    """Two arms with the same hazard, whose times are rounded by these two conventions."""
    arms = [counts(stats.expon(scale=3), rounding, 1, 60) for rounding in (first, second)]
    data = {name: np.concatenate([arm[name] for arm in arms]) for name in arms[0]}
    return data | {"arm": np.repeat([1, 2], [len(arm["weights"]) for arm in arms])}


def test_groups_take_the_rounding_and_its_step():
    data = two_arms("nearest", "nearest")
    options = {"by": "arm", "weights": "weights", "rounding": "nearest"}
    for fitter in fit_groups(data, "durations", **options).values():
        assert_allclose(fitter.crude_rates([0, 0.5, 1.5])["rate"], 1 / 3, rtol=1e-3)
    for fitter in fit_groups(data, "durations", **options, resolution=5).values():
        assert fitter.periods()["end"][:2].tolist() == [2.5, 7.5]


def test_groups_with_mixed_rounding_warn():
    with pytest.warns(HazardWarning, match="Set rounding="):
        groups = fit_groups(two_arms("up", "down"), "durations", by="arm", weights="weights")
    assert groups.summary["times"].nunique() == 1


@pytest.mark.filterwarnings("ignore::hazardry.HazardWarning")
@pytest.mark.parametrize(
    ("at_zero", "rounding"), [(100, "up to"), (600, "to the nearest"), (1250, "down to")]
)
def test_a_few_zeros_are_strays_and_many_mean_rounding_down(at_zero, rounding):
    weights = [at_zero, *np.rint(1000 * 0.8 ** np.arange(20))]
    fitter = KernelHazardFitter().fit(np.arange(21), weights=weights)
    assert fitter.summary["times"].startswith(f"rounded {rounding} 1")


def test_times_off_the_grid_count_as_exact():
    rows = counts(stats.expon(scale=4), "up", 1, 70)
    durations = np.append(rows["durations"], [2.1, 2.9])
    weights = np.append(rows["weights"], [1, 1])
    fitter = KernelHazardFitter().fit(durations, weights=weights, rounding="up", resolution=1)
    rates = fitter.crude_rates(np.arange(5))
    assert_allclose(rates["events"], rows["weights"][:4] + np.array([0, 0, 2, 0]))
    assert_allclose(rates["rate"], 0.25, rtol=1e-4)


def test_calendar_months_are_followed():
    ends = np.cumsum([0, *[31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31] * 5])
    weights = np.rint(-SIZE * np.diff(np.exp(-ends / 100)))
    fitter = KernelHazardFitter().fit(ends[1:], weights=weights, rounding="up")
    expected = [ends[1:13], [0.01] * 12]
    assert_allclose(fitter.crude_rates(ends[:13])[["end", "rate"]].T, expected, rtol=1e-4)


@pytest.mark.parametrize("cls", [GLGlobal, CrossValidation, PluginGlobal])
def test_a_unit_free_rule_chooses_on_the_intervals_even_when_not_told_of_them(cls):
    rows = counts(stats.expon(scale=4), "up", 1, 70)
    rule = cls(candidates=[1, 3], interval=(0, 9))
    guessed = KernelHazardFitter("gaussian", rule).fit(**rows, rounding="auto")
    told = KernelHazardFitter("gaussian", rule).fit(**rows, rounding="up")
    assert_allclose(guessed.selection_["criterion"], told.selection_["criterion"])
