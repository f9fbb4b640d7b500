"""Turnbull's estimate. R's tests compare it with survfit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from hazardry import HazardWarning, _core
from hazardry._fitting import turnbull
from tests.engine.intervals.helpers import fitted, scans

pytestmark = pytest.mark.filterwarnings("ignore:only . event")


def survival(fit):
    return fit.survival_function_.to_numpy().ravel()


def test_a_case_worked_by_hand():
    # The likelihood is p·p·(1 − p), with p the mass on (1, 2] and the rest on (3, 4].
    fit = fitted([0, 1, 3, 0], [2, 2.5, 4, 5], timeline=[1, 1.4, 1.6, 2, 3, 4])
    assert_allclose(survival(fit), [1, 1, 1 / 3, 1 / 3, 1 / 3, 0], atol=1e-6)
    assert_allclose(fit.cumulative_hazard_.iloc[[3, 5], 0], [2 / 3, 5 / 3], atol=1e-6)


def test_a_single_visit_gives_the_isotonic_regression():
    rng = np.random.default_rng(0)
    dates = np.sort(rng.uniform(0, 3, 3000))
    found = rng.exponential(size=3000) < dates
    fit = fitted(np.where(found, 0, dates), np.where(found, dates, np.inf), timeline=dates)
    assert_allclose(1 - survival(fit), _core.isotonic(found * 1.0, np.ones(3000)), atol=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_no_distribution_is_more_likely_with_entry_and_exact_times(seed):
    data = scans(30, seed, exact=0.2, delayed=True)
    lower, upper, entry = data.values()
    times = np.unique(np.concatenate([lower, upper[upper < np.inf], entry]))
    lower = np.where(lower == upper, lower - 1e-7, lower)
    times = np.union1d(times, lower)
    inside = (times > lower[:, None]) & (times <= upper[:, None])
    passed = ((times > entry[:, None]) & (times <= lower[:, None])).sum(axis=0)

    def loss(jumps):
        risks = inside[upper < np.inf] @ jumps + 1e-12
        return passed @ jumps - np.log(-np.expm1(-risks)).sum(), passed - 1 / np.expm1(
            risks
        ) @ inside[upper < np.inf]

    best = minimize(
        loss, np.full(len(times), 0.02), jac=True, bounds=[(0, 30)] * len(times), tol=1e-13
    )
    ours = np.maximum(survival(fitted(**data, timeline=times)), 1e-300)
    jumps = np.minimum(-np.diff(np.log(ours), prepend=0), 30)
    assert loss(jumps)[0] <= best.fun + 1e-5


def test_weights_are_repeated_rows():
    data, weights = scans(60), np.arange(60) % 3
    repeated = {name: np.repeat(column, weights[: len(column)]) for name, column in data.items()}
    assert_allclose(
        survival(fitted(**data, weights=weights[: len(data["entry"])])),
        survival(fitted(**repeated)),
    )


def test_it_says_when_it_did_not_converge(monkeypatch):
    monkeypatch.setattr(turnbull, "MOST_ROUNDS", 1)
    with pytest.warns(HazardWarning, match="Turnbull's estimate did not converge"):
        survival(fitted(**scans()))
