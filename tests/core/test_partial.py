"""The partial likelihood's passes, against sums that are written out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

from hazardry import _core
from hazardry._input.rows import Rows
from hazardry._likelihood.partial import PartialLikelihood, SortedRows
from hazardry._util.work import Work
from tests.engine.effects.helpers import efron

CUTS = np.array([0.55, 1.25])


def likelihood_of(exits, observed, x, entry=None, weights=None, strata=None, cuts=CUTS):
    rows = Rows(exits, observed, entry, weights, weights is not None)
    cohort = SortedRows.of(rows, list(x.T), strata, True, 1.0)
    return PartialLikelihood(cohort, cuts, Work(), weights is None)


def sample(seed, size, terms):
    rng = np.random.default_rng(seed)
    exits = np.ceil(20 * rng.uniform(0, 2, size)) / 20
    entry = np.floor(20 * exits * rng.random(size) * 0.99) / 20 * (rng.random(size) < 0.6)
    others = rng.lognormal(0, 0.5, size), rng.integers(0, 2, size)
    return exits, rng.random(size) < 0.6, rng.normal(size=(size, terms)), entry, *others


@pytest.mark.usefixtures("vector_path")
@pytest.mark.parametrize(("size", "terms"), [(9, 1), (70, 2), (700, 3)])
def test_value_score_and_information(size, terms):
    exits, observed, x, entry, weights, strata = columns = sample(size, size, terms)
    likelihood = likelihood_of(*columns)
    scaled = (x - likelihood.cohort.centres) / likelihood.cohort.scales
    effects, way = np.random.default_rng(1).normal(0, 0.4, (2, 5, terms))

    def value(step):
        def beta(t):
            return (effects + step * way)[1 + CUTS.searchsorted(t)]

        parts = (strata == s for s in (0, 1))
        return sum(
            efron(scaled[k], exits[k], observed[k], entry[k], weights[k], beta) for k in parts
        )

    derivatives, (low, here, high) = likelihood.derivatives(effects), map(value, (-1e-3, 0, 1e-3))
    assert derivatives.value == pytest.approx(here)
    assert (derivatives.score * way).sum() == pytest.approx((high - low) / 2e-3, rel=1e-4)
    bend = np.einsum("kj,kjl,kl", way, derivatives.information, way)
    assert bend == pytest.approx((2 * here - low - high) / 1e-6, rel=1e-4)


def test_three_subjects_by_hand():
    # The deaths at 1 and 2 face 1 + r + r and r + r, with r = 4 between the two values.
    x = np.array([[0.0], [1.0], [1.0]])
    likelihood = likelihood_of(np.arange(1.0, 4), np.array([True, True, False]), x).constant()
    derivatives = likelihood.derivatives(np.full((3, 1), np.log(2)))
    assert derivatives.value == pytest.approx(np.log(1 / 9 * 1 / 2))
    assert derivatives.score[1, 0] == pytest.approx(2 * -8 / 9)
    assert derivatives.information[1, 0, 0] == pytest.approx(4 * 8 / 81)


def test_many_ties_get_the_likelihood_of_grouped_times():
    rng = np.random.default_rng(0)
    x, observed = rng.normal(size=(120, 1)), np.arange(120) < 50
    likelihood = likelihood_of(np.ones(120), observed, x).constant()
    scaled = ((x - likelihood.cohort.centres) / likelihood.cohort.scales)[:, 0]

    def value(beta):
        def minus(log_step):
            u = np.exp(log_step + beta * scaled)
            return u[~observed].sum() - np.log(-np.expm1(-u[observed])).sum()

        return -minimize_scalar(minus, (-2, 1), tol=1e-12).fun

    derivatives, (low, here, high) = (
        likelihood.derivatives(np.full((3, 1), 0.5)),
        map(value, (0.499, 0.5, 0.501)),
    )
    expected = here, (high - low) / 2e-3, (2 * here - low - high) / 1e-6
    assert_allclose(
        [derivatives.value, derivatives.score.sum(), derivatives.information.sum()], expected, 1e-4
    )


@pytest.mark.parametrize("coarse", [False, True])
def test_the_robust_variance_is_that_of_each_rows_pull_on_the_score(coarse):
    exits, observed, x, entry, weights, strata = sample(3, 400 if coarse else 40, 2)
    if coarse:
        exits, entry = np.ceil(exits), np.floor(entry)
    else:  # Efron's residuals are not quite the derivatives at ties
        exits = exits + np.arange(40) * 1e-4
    effects = np.random.default_rng(1).normal(0, 0.4, (5, 2))
    whole = likelihood_of(exits, observed, x, entry, weights, strata)

    def score(row):
        nudged = weights * (1 + 1e-6 * (np.arange(len(exits)) == row))
        other = likelihood_of(exits, observed, x, entry, nudged, strata)
        ratio = other.cohort.scales / whole.cohort.scales
        return (other.derivatives(effects * ratio).score * ratio).ravel()

    pulls = (np.array([score(row) for row in range(len(exits))]) - score(-1)) / 1e-6
    assert_allclose(whole.score_covariance(effects), pulls.T @ pulls, rtol=1e-3, atol=1e-3)


def test_a_risk_set_that_all_but_cancels_is_summed_afresh():
    exits, entry = np.array([1.0, 2, 3, 9, 8]), np.array([0.0, 0, 0, 5, 5])
    x, observed = np.array([[0.0], [1], [0], [60], [61]]), np.ones(5, dtype=bool)
    likelihood = likelihood_of(exits, observed, x, entry).constant()
    value = likelihood.derivatives(np.full((3, 1), likelihood.cohort.scales[0])).value
    assert value == pytest.approx(efron(x, exits, observed, entry, np.ones(5), lambda t: [1.0]))


def test_malformed_arrays_are_refused():
    x, exits, observed, index = np.ones((1, 3)), np.arange(3.0), np.ones(3, np.uint8), np.arange(3)
    good = [x, exits, observed, exits, exits - 1, index, np.array([0, 3]), True]
    for place, bad in ((1, exits[:2]), (5, index + 1), (5, None), (6, np.array([0, 4]))):
        with pytest.raises(ValueError, match=r"differ|no such row|lack|cover"):
            _core.RiskRows(*good[:place], bad, *good[place + 1 :])
    with pytest.raises(ValueError, match="malformed cells"):
        _core.RiskRows(*good).cells(exits, x[:, :1].copy(), None, None)
    fixed = x, np.ones((1, 1)), 0 * index, 0 * index + 3, np.ones((3, 2)), np.ones((3, 1))
    spans = np.tile([0, 3], (3, 1))
    for rows, within, clusters in (
        (index + 1, spans, index),
        (index, spans + 1, index),
        (index, spans, -index),
    ):
        with pytest.raises(ValueError, match="out of range"):
            _core.score_residuals(*fixed, rows, within, exits, clusters, 3)
