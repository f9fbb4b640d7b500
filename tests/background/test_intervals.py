import pickle

import numpy as np
import pandas as pd
import pytest
import scipy
from numpy.testing import assert_allclose

from hazardry import HazardRegressionFitter, HazardWarning, KernelHazardFitter
from tests.background.helpers import (
    STEP,
    by_age_and_arm,
    holds,
    matched,
    model,
    net,
    numbers,
    rates,
    registry,
)

YEARS = np.array([2.0, 4.0, 8.0])
OVERLAP = "with intervals that overlap.*regression on age"


def at_visits(data, gaps=(0.5, 2.0), exact=0.0):
    """Those who are censored leave at a visit, which does not depend on when they would die."""
    rng, rows = np.random.default_rng(0), np.arange(len(data))
    visits = np.pad(rng.uniform(*gaps, (len(data), int(10 / gaps[0]) + 1)), [(0, 0), (1, 0)])
    visits = visits.cumsum(axis=1)
    before = (visits <= data[["time"]].to_numpy()).sum(axis=1) - 1
    lower, upper = visits[rows, before], visits[rows, before + 1]
    found = data["dead"] & (upper <= data["left"])
    is_exact = found & (rng.random(len(data)) < exact)
    lower = np.where(is_exact, data["time"], lower)
    return data.assign(lower=lower, upper=np.select([is_exact, found], [lower, upper], np.inf))


def curve(data, **options):
    fitter = KernelHazardFitter()
    return fitter.fit_interval_censoring(data["lower"], data["upper"], **matched(data) | options)


def regression(data, formula="age + arm", time_varying="auto", **options):
    fitter = HazardRegressionFitter(time_varying)
    options = matched(data) | options
    return fitter.fit_interval_censoring(data, "lower", "upper", formula=formula, **options)


def log_likelihood(data):
    """A function of each row's constant excess hazard, but for terms that do not depend on it."""
    dead = data[np.isfinite(data["upper"])]
    fine = np.arange(STEP / 2, 10, STEP)
    bounds = dead[["lower"]].to_numpy(), dead[["upper"]].to_numpy()
    inside = np.clip(fine + STEP / 2, *bounds) - np.clip(fine - STEP / 2, *bounds)
    due = (rates(dead, fine) * inside).sum(axis=1)
    widths = (dead["upper"] - dead["lower"]).to_numpy()
    at_death = rates(dead, dead[["upper"]].to_numpy())[:, 0]

    def value(excess):
        own = excess[dead.index]
        chances = np.where(widths > 0, -np.expm1(-due - own * widths), at_death + own)
        return np.log(chances).sum() - excess @ data["lower"]

    return value


@pytest.mark.parametrize("exact", [0.0, 0.5])
def test_a_constant_excess_is_that_of_the_likelihood(exact):
    data = at_visits(registry(1500), exact=exact)
    value = log_likelihood(data)
    best = scipy.optimize.minimize_scalar(lambda x: -value(np.full(1500, x)), bounds=(0.01, 1)).x
    with pytest.warns(HazardWarning, match=OVERLAP):
        fit = curve(data)
    law = fit.compare_parametric(["exponential"]).estimate("hazard", 1)
    assert_allclose(law["estimate"], best, rtol=1e-3)
    assert_allclose(fit.predict(YEARS), best, rtol=0.1)
    assert holds(fit.estimate("survival", YEARS), np.exp(-0.1 * YEARS))


def test_constant_effects_are_those_of_the_likelihood():
    data = at_visits(registry(4000, by_age_and_arm))
    value, x = log_likelihood(data), np.column_stack([np.ones(4000), data["age"] - 65, data["arm"]])
    best = scipy.optimize.minimize(lambda beta: -value(np.exp(x @ beta)), [-2, 0, 0])
    steps = 1e-3 * np.eye(3)
    signs = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    curvature = [
        [sum(i * j * value(np.exp(x @ (best.x + i * a + j * b))) for i, j in signs) for a in steps]
        for b in steps
    ]
    errors = np.sqrt(np.diag(np.linalg.inv(-np.array(curvature) / 4e-6)))[1:]
    fit = regression(data, time_varying=False)
    assert np.all(np.abs(fit.summary["coef"] - best.x[1:]) < 0.25 * errors)
    assert_allclose(fit.summary["se(coef)"], errors, rtol=0.08)
    truth = np.exp(-by_age_and_arm(data, YEARS) * YEARS).mean(axis=0)
    assert holds(fit.estimate("survival", YEARS), truth)


def test_short_intervals_give_what_exact_times_do():
    data = registry(2000, by_age_and_arm)
    short = at_visits(data, gaps=(0.02, 0.06))
    exact, seen = model(data), regression(short)
    assert_allclose(seen.summary["coef"], exact.summary["coef"], rtol=0.05)
    for quantity in ("survival", "incidence"):
        tables = (numbers(x.estimate(quantity, YEARS)) for x in (seen, exact))
        assert_allclose(*tables, atol=0.01)


def test_visits_that_all_share_give_the_cohorts_net_survival():
    data = registry(10_000, by_age_and_arm)
    fit = curve(at_visits(data, gaps=(1.0, 1.0)))
    for smooth in (True, False):
        tables = (numbers(x.estimate("survival", YEARS, smooth=smooth)) for x in (fit, net(data)))
        assert_allclose(*tables, atol=0.006)


def test_what_overlapping_intervals_give_and_refuse():
    data = at_visits(registry(1500))
    with pytest.warns(HazardWarning, match=OVERLAP):
        fit = curve(data, cluster=data.index // 5)
    periods = fit.periods([0, 3, 6, 9])
    assert_allclose(periods["expected"], periods["events"], rtol=0.1)
    assert_allclose(fit.crude_rates([0, 3, 6])["rate"], 0.1, rtol=0.25)
    opened = pickle.loads(pickle.dumps(fit))
    pd.testing.assert_frame_equal(opened.estimate("survival", 5), fit.estimate("survival", 5))
    for options in ({"quantity": "incidence"}, {"quantity": "survival", "smooth": False}):
        with pytest.raises(ValueError, match=r"intervals overlap.*regression on age"):
            fit.estimate(at=5, **options)


def test_without_any_excess_the_limits_reach_none():
    data = at_visits(registry(1500, lambda data, t: 0.0))
    with pytest.warns(HazardWarning, match=OVERLAP):
        assert holds(curve(data).estimate("survival", YEARS), 1.0)
    with pytest.warns(HazardWarning, match="deaths are in excess, which is too few"):
        regression(data)


def test_too_few_deaths_are_noticed_and_long_intervals_are_not_taken_for_that():
    data = at_visits(registry(5000, lambda data, t: 0.02), gaps=(3.0, 9.0))
    regression(data, "arm")
    with pytest.warns(HazardWarning) as caught:
        regression(data.assign(rate=1.0), "arm", background="rate")
    assert any("dies less than the population" in str(x.message) for x in caught)
