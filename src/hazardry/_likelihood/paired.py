"""The partial likelihood of the ratio of two groups' hazards, from their risk tables."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from hazardry._likelihood.base import SPAN, Derivatives
from hazardry._likelihood.clusters import ClusteredRows, excess_covariance
from hazardry._likelihood.nodes import Nodes
from hazardry._likelihood.pairs import Pair
from hazardry._util.arrays import Array, Indices
from hazardry._util.matrices import positive_part


@dataclass(frozen=True, eq=False)
class PairedLikelihood:
    """Given the events at a time, the first group's share of them is binomial."""

    pair: Pair
    nodes: Nodes
    clustered_rows: list[ClusteredRows | None]

    @cached_property
    def _nodes(self) -> Indices:
        return 1 + self.nodes.edges[1:-1].searchsorted(self.pair.middles)

    @cached_property
    def _offsets(self) -> Array:
        return np.log(self.pair.at_risk[0] / self.pair.at_risk[1])

    def _by_node(self, values: Array) -> Array:
        return np.bincount(self._nodes, values, len(self.nodes.times)).astype(float)

    def derivatives(self, effects: Array) -> Derivatives:
        odds = self._odds(effects)
        own = self.pair.events[0]
        total = self.pair.events.sum(axis=0)
        shares = scipy.special.expit(odds)
        value = float(own @ odds - total @ np.logaddexp(0.0, odds))
        score = SPAN * self._by_node(own - total * shares)
        information = SPAN**2 * self._by_node(total * shares * scipy.special.expit(-odds))
        return Derivatives(value, score[:, None], information[:, None, None])

    def score_covariance(self, effects: Array) -> Array | None:
        pair = self.pair
        present = [x for x in self.clustered_rows if x is not None]
        if not present and np.array_equal(pair.events, pair.squared):
            return None
        shares = scipy.special.expit(self._odds(effects))
        total = pair.events.sum(axis=0)
        information = self._by_node(total * shares * (1 - shares))
        # The score is (1 − share) times the first group's residuals, less share times the second's.
        events = self._by_node(total)
        busy = events > 0
        places = np.arange(len(events))
        share = np.interp(places, places[busy], self._by_node(total * shares)[busy] / events[busy])
        slopes = np.stack([1 - share, -share])
        dispersions = [
            (self._by_node(squared) + squared.sum() / counts.sum()) / (self._by_node(counts) + 1)
            for counts, squared in zip(pair.events, pair.squared, strict=True)
        ]
        covariance = np.diag(information * (np.abs(slopes) * dispersions).sum(axis=0))
        if present:
            slopes = slopes[[x is not None for x in self.clustered_rows], 1:-1]
            combining = np.hstack([np.diag(row) for row in slopes])
            excess = excess_covariance(present, self.nodes.edges)
            covariance[1:-1, 1:-1] += combining @ excess @ combining.T
            covariance = max(x.small_sample_factor for x in present) * positive_part(covariance)
        return SPAN**2 * covariance

    def shares(self, effects: Array) -> Array:
        """Those of each time's events that the two groups (rows) are expected to have."""
        return np.asarray(scipy.special.expit(np.outer([1, -1], self._odds(effects))))

    def _odds(self, effects: Array) -> Array:
        return SPAN * effects[self._nodes, 0] + self._offsets
