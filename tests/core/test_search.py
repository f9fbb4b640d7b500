"""The engine's inner loop, against Gaussian models that are worked out with whole matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp, softmax

from hazardry import _core
from hazardry._terms.base import no_neighbours

NODES = 21


def problem(seed, dense):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(NODES, NODES))
    information = root @ root.T / 4 if dense else rng.uniform(0, 9, NODES)
    shapes = rng.normal(size=(11, NODES)) * (rng.random((11, NODES)) < 0.4)
    shapes[:8, :3] = 0
    features = shapes, rng.normal(size=11), rng.uniform(0.3, 1, 11), rng.normal(-2, 1, 11)
    return information, 3 * rng.normal(size=NODES), rng.normal(size=(5, NODES)), features


def searched(information, pull, basis, features, most):
    kinds = np.arange(len(features[0]))
    search = _core.Search(*features, kinds, no_neighbours(len(kinds)), [len(basis)], most)
    search.observe(information, pull)
    search.explore(basis, 0.7, -np.inf)
    return search.results()


def exact(information, pull, rows, mean):
    """The log marginal likelihood, the mean and the covariance, for the prior mean + u·rows."""
    information = np.diag(information) if information.ndim == 1 else information
    precision = np.eye(len(rows)) + rows @ information @ rows.T
    covariance = rows.T @ np.linalg.solve(precision, rows)
    score = pull - information @ mean
    evidence = pull @ mean - mean @ information @ mean / 2
    evidence += (score @ covariance @ score - np.linalg.slogdet(precision)[1]) / 2
    return evidence, mean + covariance @ score, covariance


@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_a_smooth_prior_and_its_average_over_one_feature(vector_path, seed, dense):
    information, pull, basis, features = problem(seed, dense)
    parents, log_weights, fits, _, moments, _, rows, _ = searched(
        information, pull, basis, features, 1
    )
    evidence, fit, covariance = exact(information, pull, basis, np.zeros(NODES))
    assert parents.tolist() == [-1, 0]
    assert log_weights[0] == pytest.approx(0.7 + evidence)
    assert_allclose(fits[0], fit, atol=1e-10)
    assert_allclose(rows.T @ rows, covariance, atol=1e-10)

    shapes, means, deviations, log_priors = features
    each = [
        exact(information, pull, np.vstack([basis, sd * shape]), mean * shape)
        for shape, mean, sd in zip(shapes, means, deviations, strict=True)
    ]
    logs = 0.7 + log_priors + [x[0] for x in each]
    assert log_weights[1] == pytest.approx(logsumexp(logs), abs=1e-5)
    assert_allclose(moments[1, 0], softmax(logs), atol=1e-5)
    assert_allclose(fits[1], softmax(logs) @ [x[1] for x in each], atol=1e-3)


@pytest.mark.parametrize("dense", [False, True])
def test_two_clear_features_are_both_found(vector_path, dense):
    information, _, basis, (shapes, means, deviations, log_priors) = problem(5, dense)
    information, means = 1e4 * information, 0 * means
    truth = basis[0] + 2 * shapes[3] - shapes[9]
    pull = information @ truth if dense else information * truth
    features = shapes, means, deviations, log_priors
    _, log_weights, fits, *_ = searched(information, pull, basis, features, 4)
    assert_allclose(softmax(log_weights) @ fits, truth, atol=0.01)


def test_it_refuses_what_does_not_fit():
    information, pull, basis, features = problem(0, False)
    kinds, neighbours = np.arange(11), no_neighbours(11)
    with pytest.raises(ValueError, match="neighbour"):
        _core.Search(*features, kinds, neighbours + 1, [5], 2)
    with pytest.raises(ValueError, match="length"):
        _core.Search(*features, kinds[1:], neighbours, [5], 2)
    search = _core.Search(*features, kinds, neighbours, [5], 2)
    with pytest.raises(ValueError, match="nodes"):
        search.observe(information[1:], pull)
    search.observe(information, pull)
    with pytest.raises(ValueError, match="nodes"):
        search.explore(np.ones((2, 3)), 0.0, 0.0)
    with pytest.raises(ValueError, match="no room"):
        search.explore(np.vstack([basis, basis]), 0.0, 0.0)
    search.explore(basis, 0.0, -np.inf)
    with pytest.raises(ValueError, match="no room"):
        search.explore(basis, 0.0, -np.inf)


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, -1e300, 0.0])
def test_hostile_numbers_do_not_crash(vector_path, value):
    information, pull, basis, features = problem(1, False)
    for arguments in ((information * 0 + value, pull), (information, pull * 0 + value)):
        parents = searched(*arguments, basis, features, 6)[0]
        assert np.all(parents < np.arange(len(parents)))
