"""The loops over the default's candidates, against plain NumPy."""

import numpy as np
import pytest
from scipy.stats import poisson

from hazardry import _core

X = np.sort(np.random.default_rng(0).random(20))
NO_BOUNDS = np.full(3, -np.inf), np.full(3, np.inf)


def test_gaps_are_filled_by_cubics_and_lines_and_the_ends_held_flat():
    values = np.tile(X**3 - X, (3, 2, 1)) * np.array([1.0, -2.0])[:, None]
    sources = np.tile(np.arange(20), (2, 1))
    sources[0, [1, 5, 6, 7, 18]] = sources[1, [0, 19]] = -1
    fits = _core.fill_widths(values, sources, X, *NO_BOUNDS)
    np.testing.assert_allclose(fits[0, :, 0], values[0], atol=1e-12)
    known = sources[0] >= 0
    np.testing.assert_allclose(fits[2, 1, 0], np.interp(X, X[known], values[2, 1, known]))
    np.testing.assert_array_equal(fits[:, :, 1], values[..., np.clip(np.arange(20), 1, 18)])


@pytest.mark.parametrize("known", [[7], [3, 12], [0, 8, 19]])
def test_a_few_values_among_failed_fits_are_joined_by_lines(known):
    values = np.full((3, 1, 20), np.nan)
    values[..., known] = np.cos(5 * X[known])
    fits = _core.fill_widths(values, np.arange(20)[None], X, *NO_BOUNDS)
    np.testing.assert_allclose(fits[:, 0, 0], [np.interp(X, X[known], np.cos(5 * X[known]))] * 3)


def test_fits_are_bounded_and_an_empty_width_is_at_the_top():
    lowest, highest = np.array([0.1, 0.2, 0.3]), np.array([0.5, 0.6, 0.7])
    sources = np.stack([np.arange(20), np.full(20, -1)])
    fits = _core.fill_widths(np.tile(X, (3, 1, 1)), sources, X, lowest, highest)[:, 0]
    np.testing.assert_array_equal(fits[:, 0], np.clip(X, lowest[:, None], highest[:, None]))
    np.testing.assert_array_equal(fits[:, 1].T, [highest] * 20)


def test_lengths_are_checked():
    values, sources = np.zeros((3, 2, 20)), np.arange(20)[None]
    with pytest.raises(ValueError, match="beyond the values"):
        _core.fill_widths(values, sources + 1, X, *NO_BOUNDS)
    with pytest.raises(ValueError, match="sources and x differ"):
        _core.fill_widths(values, sources, X[1:], *NO_BOUNDS)
    with pytest.raises(ValueError, match="three parts"):
        _core.fill_widths(values[1:], sources, X, *NO_BOUNDS)


def test_loss_and_optimism():
    rng = np.random.default_rng(1)
    log_hazards, leverages = rng.normal(size=(2, 5, 13))
    events, exposure = rng.poisson(1.0, 11) * 1.0, rng.uniform(0.5, 2, 11)
    expected = np.exp(log_hazards[:, 1:-1]) * exposure
    loss, optimism = _core.loss_and_optimism(log_hazards, leverages, events, exposure)
    np.testing.assert_allclose(
        loss, poisson.logpmf(events, events) - poisson.logpmf(events, expected)
    )
    np.testing.assert_allclose(optimism, expected * leverages[:, 1:-1])
    with pytest.raises(ValueError, match="cells or fits differ"):
        _core.loss_and_optimism(log_hazards, leverages, events[1:], exposure[1:])


@pytest.mark.parametrize("cells", [1, 2, 12])
def test_parabolas_keep_each_cells_mean_and_break_only_at_a_jump(cells):
    edges = np.linspace(0, 1.2, cells + 1)
    log_means = np.sin(edges[1:]) + 2 * (np.arange(cells) > 6)
    left, right, bulge = _core.parabolas(edges[:-1], edges[1:], log_means, 0.0, log_means[-1])
    s = (np.arange(4000)[:, None] + 0.5) / 4000
    hazard = np.exp(left + (right - left) * s + 4 * bulge * s * (1 - s))
    means = np.average(hazard, 0, np.sinh(2 * (edges[:-1] + s * np.diff(edges))))
    np.testing.assert_allclose(means, np.exp(log_means), rtol=1e-6)
    np.testing.assert_array_equal(np.abs(left[1:] - right[:-1]) > 1e-12, np.arange(cells - 1) == 6)
    with pytest.raises(ValueError, match="cells differ"):
        _core.parabolas(edges, edges[1:], log_means, 0.0, 0.0)
