"""The knots on the working scale at which candidates are weighed."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hazardry._paper.bandwidths import BandwidthGrid
from hazardry._util.arrays import Array
from hazardry._util.matrices import hat_functions

# Weights are joined by lines between these. More lets them change faster, and takes longer.
KNOTS = np.linspace(0, 1, 41)
# Log weights are held above minus this, because arithmetic on far smaller numbers is slow.
NEGLIGIBLE = 100.0


def windows(grid: BandwidthGrid, width: float) -> Array:
    """The share of each cell (rows) that counts at each knot (columns)."""
    places = grid.places[1:-1]
    return np.exp(np.maximum(-0.5 * ((places[:, None] - KNOTS) / width) ** 2, -NEGLIGIBLE))


def nearest(grid: BandwidthGrid) -> NDArray[np.intp]:
    """The index of the grid's first time at or after each knot."""
    return np.minimum(np.searchsorted(grid.places, KNOTS), len(grid.places) - 1)


def shares(criterion: Array) -> Array:
    """Weights in proportion to exp(−criterion), shaped (models, widths, knots)."""
    weights = np.exp(criterion.min(axis=(0, 1)) - criterion)
    weights /= weights.sum(axis=(0, 1))
    return np.asarray(weights)


def at_times(grid: BandwidthGrid, weights: Array) -> Array:
    """The weights at the knots, carried to the grid's times."""
    hats = hat_functions(grid.places, KNOTS).T
    return (weights.reshape(-1, len(KNOTS)) @ hats).reshape(*weights.shape[:2], -1)


def mean_bandwidth(grid: BandwidthGrid, weights: Array) -> Array:
    """The weighted geometric mean at each of the grid's times."""
    return np.asarray(np.exp((weights.sum(axis=0) * np.log(grid.bandwidths)).sum(axis=0)))


def report(
    grid: BandwidthGrid, names: Sequence[str], criterion: Array, weights: Array
) -> dict[str, NDArray[Any]]:
    """The columns of `selection_`."""
    return {
        "time": grid.scale.grid(len(KNOTS))[:, None, None],
        "model": np.array(names)[:, None],
        "bandwidth": grid.bandwidths[:, nearest(grid)].T[:, None],
        "criterion": criterion.transpose(2, 0, 1),
        "weight": weights.transpose(2, 0, 1),
    }
