"""The passes over brackets, against dense NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hazardry import _core


@pytest.mark.parametrize("seed", range(8))
def test_against_the_overlaps(seed):
    rng = np.random.default_rng(seed)
    cells = [1, 2, 7, 30][seed % 4]
    lower = np.floor(rng.uniform(0, cells, 200) * 4) / 4
    upper = np.minimum(lower + rng.choice([1e-6, 0.25, 1, 9.1], 200), cells)
    weights, increments = rng.random(200), rng.lognormal(-2, 1.5, cells)
    begin, end = (np.clip(x[:, None] - np.arange(cells), 0, 1) for x in (lower, upper))
    risk = (end - begin) @ increments
    value, (slope, events) = _core.bracket_shares(lower, upper, weights, increments)
    assert value == pytest.approx(weights @ np.log(-np.expm1(-risk)))
    assert_allclose(slope, weights / np.expm1(risk) @ (end - begin), rtol=1e-7, atol=1e-9)
    steps = (end - begin) * increments
    chances = np.exp(steps - np.cumsum(steps, axis=1)) * -np.expm1(-steps)
    assert_allclose(events, weights / -np.expm1(-risk) @ chances, rtol=1e-7, atol=1e-9)
    curvature = weights * np.exp(risk) / np.expm1(risk) ** 2
    expected = (end - begin).T * curvature @ (end - begin)
    assert_allclose(
        _core.bracket_information(lower, upper, weights, increments), expected, rtol=1e-6, atol=1e-7
    )


@pytest.mark.parametrize("function", [_core.bracket_shares, _core.bracket_information])
def test_wild_positions_stay_in_bounds_and_bad_lengths_are_refused(function):
    wild = np.array([np.nan, -5, 1e300, np.inf, -np.inf, 2])
    lower, upper = (x.ravel() for x in np.meshgrid(wild, wild))
    result = function(lower, upper, np.ones(36), np.ones(3))
    assert np.shape(result[-1])[-1] == 3
    with pytest.raises(ValueError, match="differ in length"):
        function(lower, upper, np.ones(3), np.ones(3))
    with pytest.raises(ValueError, match="must be a cell"):
        function(lower, upper, np.ones(36), np.ones(0))


def test_isotonic_regression_against_the_max_min_formula():
    rng = np.random.default_rng(0)
    values, weights = rng.normal(np.arange(25) / 10), rng.random(25)
    means = [
        [
            np.average(values[i : j + 1], weights=weights[i : j + 1]) if i <= j else 0
            for j in range(25)
        ]
        for i in range(25)
    ]
    expected = [max(min(means[i][k:]) for i in range(k + 1)) for k in range(25)]
    assert_allclose(_core.isotonic(values, weights), expected)
    assert len(_core.isotonic(values[:0], weights[:0])) == 0
