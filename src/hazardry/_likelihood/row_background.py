"""Each row's own population hazard, as far as the variance between clusters needs it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hazardry._input.rows import Rows
from hazardry._util.arrays import Array, over

# The rates are constant in this many stretches of time. More cost memory for every row.
STRETCHES = 12
# As in ext/population.pxi, no weight is larger than exp of this.
LARGEST_LOG_WEIGHT = 100.0


@dataclass(frozen=True, eq=False)
class RowBackground:
    """Clusters that differ in age differ in deaths too, which is no error of the excess.

    Attributes
    ----------
    edges
        Of the stretches. They are shorter at first, where the excess changes fastest.
    totals
        Each row's cumulative population hazard Λ at them, shaped (edges, rows).
    excess
        The crude excess hazard λ in each stretch.
    """

    edges: Array
    totals: Array
    excess: Array

    @classmethod
    def of(cls, rows: Rows, exits: Array, weights: Array) -> RowBackground:
        assert rows.background is not None
        edges = np.linspace(0, 1, STRETCHES + 1) ** 1.5 * exits.max()
        totals = rows.background.follow(edges[None])[0].T
        background = cls(edges, totals, np.zeros(STRETCHES))
        exposure = background.exposure(rows.entries, exits)
        deaths = np.bincount(edges[1:-1].searchsorted(exits), weights * rows.observed, STRETCHES)
        expected = (background.rates * exposure) @ weights
        return cls(edges, totals, over(deaths - expected, exposure @ weights).clip(0))

    @property
    def rates(self) -> Array:
        """μ, shaped (stretches, rows)."""
        return np.diff(self.totals, axis=0) / np.diff(self.edges)[:, None]

    def exposure(self, entries: Array, exits: Array) -> Array:
        """The time at risk, in the same shape."""
        return np.diff(np.clip(self.edges[:, None], np.minimum(entries, exits), exits), axis=0)

    def risks(self, net: bool) -> Array:
        """The hazard of death μ + λ, or for the `net` hazard that times the weight w = exp(Λ)."""
        hazards = self.rates + self.excess[:, None]
        middles = (self.totals[1:] + self.totals[:-1]) / 2
        return hazards * _weights(middles) if net else hazards

    def weights_at(self, times: Array) -> Array:
        """Each row's w at its own time."""
        return _weights((self.rates * self.exposure(np.zeros_like(times), times)).sum(axis=0))


def _weights(totals: Array) -> Array:
    return np.exp(np.minimum(totals, LARGEST_LOG_WEIGHT))
