"""The loops of the recursion over states, against plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import exprel

from hazardry import _core


def test_decay_keeps_its_digits_at_every_size(vector_path):
    increments = np.concatenate([[0, -0.5, 1e300], np.geomspace(1e-18, 700, 1000)])
    staying, exposed = _core.decay(increments)
    assert_allclose(staying, np.exp(-increments), rtol=1e-13)
    assert_allclose(exposed, exprel(-increments), rtol=1e-13)
    assert _core.decay(np.empty(0)).shape == (2, 0)
    assert np.isnan(_core.decay(np.array([np.nan]))).all()


def test_carry_is_the_linear_recursion():
    rng = np.random.default_rng(0)
    factors, additions = rng.normal(size=(2, 3, 2, 9))
    start = rng.normal(size=(3, 2))
    values = np.empty((3, 2, 10))
    _core.carry(start, factors, additions, values)
    assert_allclose(values[..., 0], start)
    assert_allclose(values[..., 1:], factors * values[..., :-1] + additions)
    with pytest.raises(ValueError, match="steps differ"):
        _core.carry(start, factors, additions, values[..., 1:])
    with pytest.raises(ValueError, match="another shape"):
        _core.carry(start[1:], factors, additions, values)


@pytest.mark.parametrize("seed", range(5))
def test_summed_squares_are_those_of_each_clusters_influence(seed):
    rng = np.random.default_rng(seed)
    steps, size, count = 40, 3, 150
    matrices = np.eye(size) + 0.2 * rng.normal(size=(steps, size, size))
    matrices[7] = 0  # no step needs an inverse
    changes = rng.normal(size=(count, size))
    edges = np.sort(rng.integers(0, steps + 1, count)).astype(np.intp)
    clusters = rng.integers(0, 25, count).astype(np.intp)
    slopes = rng.normal(size=(steps + 1, size))

    influences = np.zeros((25, size))
    expected = []
    for edge in range(steps + 1):
        np.add.at(influences, clusters[edges == edge], changes[edges == edge])
        expected.append(np.sum((influences @ slopes[edge]) ** 2))
        influences = influences @ matrices[min(edge, steps - 1)]
    read_at = np.arange(steps + 1, dtype=np.intp)
    found = _core.summed_squares(matrices, changes, edges, clusters, slopes, read_at)
    assert_allclose(found, expected, rtol=1e-9)
    with pytest.raises(ValueError, match="no such cluster"):
        _core.summed_squares(matrices, changes, edges, clusters + count, slopes, read_at)
