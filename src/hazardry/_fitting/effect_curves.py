"""Effects that change over time: their values, variances and limits at any times."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hazardry._engine.covariance import BIAS_CORRECTION_OF_EFFECTS
from hazardry._engine.effects.smoother import Effects
from hazardry._fitting.curve_limits import path_length, pointwise_z, simultaneous_z
from hazardry._likelihood.nodes import Nodes
from hazardry._likelihood.scale import warp
from hazardry._util.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class EffectCurves:
    """Effects at nodes, joined by lines in `warp(times, knee)`, but for any `Nodes.steps`."""

    times: Array
    knee: float
    effects: Effects
    steps: Array | None = None

    @classmethod
    def at_nodes(cls, nodes: Nodes, effects: Effects) -> EffectCurves:
        return cls(nodes.times, nodes.knee, effects, nodes.steps if nodes.bursts.any() else None)

    @cached_property
    def covariance(self) -> Array:
        """Shaped (nodes, terms, nodes, terms)."""
        return self.effects.covariance.reshape(2 * self.effects.values.shape)

    @cached_property
    def for_sums(self) -> tuple[Array, Array]:
        """The move and the covariance, flattened, from which sums over time get their limits."""
        residuals = self.effects.residuals
        covariance = self.effects.covariance
        if residuals is None:
            return np.zeros(len(covariance)), covariance
        return residuals.correction(covariance, BIAS_CORRECTION_OF_EFFECTS)

    def places(self, times: Array) -> tuple[Indices, Array]:
        """The node before each time, and the share of the way to the next."""
        count = len(self.times)
        known = np.stack([self.times, np.arange(count)])
        if self.steps is not None:
            known = np.sort(np.hstack([known, self.steps]))
        place = np.interp(warp(times, self.knee), warp(known[0], self.knee), known[1])
        before = np.minimum(place.astype(np.intp), count - 2)
        return before, place - before

    def between(self, values: Array, times: Array) -> Array:
        """Values that are given by node along the first axis, at the times."""
        before, share = self.places(times)
        share = share.reshape(-1, *[1] * (values.ndim - 1))
        return values[before] + share * (values[before + 1] - values[before])

    def at(self, times: Array) -> Array:
        return self.between(self.effects.values, times)

    def variance(self, times: Array, rows: Array, centres: Array | None = None) -> Array:
        """The variance of (x − c)·effects for each of the rows x, shaped (rows, times).

        With the effects' covariance V at a time, it is x·V·x − 2·x·V·c + c·V·c. `centres` has a c
        for each time, which is otherwise 0.
        """
        before, share = self.places(times)
        variance = np.empty((len(rows), len(times)))
        for node in np.unique(before).tolist():
            here = np.flatnonzero(before == node)
            total = 0.0
            for weight, block in self._blocks(node, share[here]):
                part = ((rows @ block) * rows).sum(axis=1)[:, None]
                if centres is not None:
                    centre_block = centres[here] @ block
                    part = (
                        part
                        - 2 * rows @ centre_block.T
                        + (centre_block * centres[here]).sum(axis=1)
                    )
                total = total + weight * part
            variance[:, here] = total
        return np.maximum(variance, 0.0)

    def _blocks(self, node: int, share: Array) -> list[tuple[Array, Array]]:
        """The weights and the matrices whose sum is the covariance at times after a node."""
        before = self.covariance[node, :, node]
        after = self.covariance[node + 1, :, node + 1]
        return [(1 - share, before), (share, after)]

    def limits(self, times: Array, alpha: float, band: bool, more: Array | None = None) -> Array:
        """Each effect with its lower and upper limit, shaped (3, terms, times).

        `more` has a further variance for each of the first few terms. Only those are then given.
        """
        values = self.at(times).T
        more = np.zeros(len(values)) if more is None else more
        variances = self.variance(times, np.eye(len(more), len(values)))
        values = values[: len(more)]
        deviations = np.sqrt(variances + more[:, None])
        z = [pointwise_z(alpha)] * len(values)
        if band and len(times):
            z = [self._band_z(j, times, alpha) for j in range(len(values))]
        return values + np.multiply.outer([0, -1, 1], np.array(z)[:, None] * deviations)

    def _band_z(self, term: int, times: Array, alpha: float) -> float:
        return simultaneous_z(alpha, self._length(term, times), len(times))

    def _length(self, term: int, times: Array) -> float:
        return path_length(self.times, self.covariance[:, term, :, term], times.min(), times.max())

    def averages(self) -> tuple[Array, Array]:
        """Each effect's mean over time, weighted by information, and the covariance of those."""
        return self.effects.means, self.effects.mean_covariance
