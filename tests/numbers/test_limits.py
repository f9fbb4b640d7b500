"""Limits that must be finite, agree with their p-values, and cost no more than their number."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from hazardry import KernelHazardFitter, fit_causes, fit_groups
from hazardry._numbers.cohorts import rates
from tests.background.helpers import net, registry
from tests.engine.intervals.helpers import scans

pytestmark = pytest.mark.filterwarnings("ignore::hazardry.HazardWarning")


def test_nelson_and_aalens_variance_is_that_of_survfit():
    fit = KernelHazardFitter().fit([1, 2, 2, 3, 4], [1, 1, 1, 0, 1])
    row = fit.estimate("cumulative_hazard", 3, smooth=False).iloc[0]
    error = row["estimate"] * np.log(row["upper"] / row["estimate"]) / norm.ppf(0.975)
    assert error**2 == pytest.approx(1 / 5**2 + 2 / 4**2)


def test_net_survival_above_1_has_limits_around_it():
    fit = net(registry(300, lambda data, t: 0.0, seed=3))
    survival = fit.survival_function_.to_numpy().ravel()
    lower, upper = fit.confidence_interval_survival_function_.to_numpy().T
    assert survival.max() > 1
    assert np.all((0.5 * survival < lower) & (lower <= survival))
    assert np.all((survival <= upper) & (upper < 2 * survival))


def agree(table):
    excluded = (table["lower"] > 0) | (table["upper"] < 0)
    return (excluded == (table["p_value"] < 0.05))[table["p_value"].notna()].all()


@pytest.mark.parametrize("seed", range(4))
def test_contrasts_of_steps_on_current_status_data(seed):
    rng, arm = np.random.default_rng(seed), np.arange(400) % 2
    death, seen = rng.exponential(1 + 3 * arm), rng.uniform(0.5, 5, 400)
    lower, upper = np.where(death < seen, [0 * seen, seen], [seen, np.inf + seen])
    groups = fit_groups({"l": lower, "u": upper, "arm": arm}, "l", upper_bound="u", by="arm")
    table = groups.contrast("survival", np.linspace(0.1, 4.5, 45), smooth=False)
    assert agree(table)
    assert (table["p_value"][table["estimate"] == 0] == 1).all()
    assert table["p_value"].min() < 0.001


@pytest.mark.parametrize("bounds", [False, True])
def test_quantiles_of_steps_are_known_only_to_their_visits(bounds):
    rng, arm = np.random.default_rng(0), np.arange(8000) % 2
    found = 3 * np.ceil(rng.exponential(6.3 + 0.8 * arm) / 3)
    data = pd.DataFrame({"before": found - 3, "found": found, "arm": arm})
    columns = {"durations": "before", "upper_bound": "found"} if bounds else {"durations": "found"}
    table = fit_groups(data, by="arm", **columns).contrast("quantile", 0.5, smooth=False)
    assert_allclose(table[["estimate", "lower", "upper", "p_value"]], [[0, -3, 3, 1]], atol=1e-6)


def test_memory_grows_with_the_times_and_not_with_their_square():
    fit = KernelHazardFitter().fit_interval_censoring(**scans(3000))
    tracemalloc.start()
    limits = fit.confidence_interval_survival_function_
    fit.estimate("survival", np.linspace(0, 15, 8000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(limits) > 3000
    assert peak < 50e6


def test_each_of_many_causes_works_out_its_errors_once(monkeypatch):
    rng = np.random.default_rng(0)
    causes = fit_causes(
        {"t": rng.exponential(size=6000), "c": 1 + np.arange(6000) % 12}, "t", "c", censored=None
    )
    calls, original = [], rates.SmoothRates._of_tilts
    monkeypatch.setattr(rates.SmoothRates, "_of_tilts", lambda *x: calls.append(1) or original(*x))
    table = causes.estimate("incidence", 1)
    assert len(calls) == 12
    assert_allclose(table["estimate"].sum(), causes.estimate("survival", 1)["estimate"].rsub(1))
    steps = causes.estimate("incidence", 1, smooth=False)
    assert_allclose(table["upper"] - table["lower"], steps["upper"] - steps["lower"], rtol=0.2)
