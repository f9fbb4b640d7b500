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
    """Given the d events at a time, the number d₁ in the first group is binomial.

    Its chance p has the log odds η = SPAN·β + log(n₁ / n₂), where n₁ and n₂ are the numbers at risk
    and β is the effect at the time's node.
    """

    pair: Pair
    nodes: Nodes
    clustered_rows: list[ClusteredRows | None]

    @cached_property
    def _nodes(self) -> Indices:
        """The node of each of the pair's times."""
        return 1 + self.nodes.edges[1:-1].searchsorted(self.pair.middles)

    @cached_property
    def _offsets(self) -> Array:
        return np.log(self.pair.at_risk[0] / self.pair.at_risk[1])

    def _by_node(self, values: Array) -> Array:
        return np.bincount(self._nodes, values, len(self.nodes.times)).astype(float)

    def derivatives(self, effects: Array) -> Derivatives:
        """ℓ = Σ d₁·η − d·log(1 + exp η), U = SPAN·Σ (d₁ − d·p), and J = SPAN²·Σ d·p·(1 − p)."""
        log_odds = self._log_odds(effects)
        in_first = self.pair.events[0]
        total = self.pair.events.sum(axis=0)
        first_share, second_share = self.shares(effects)
        value = float(in_first @ log_odds - total @ np.logaddexp(0.0, log_odds))
        score = SPAN * self._by_node(in_first - total * first_share)
        information = SPAN**2 * self._by_node(total * first_share * second_share)
        return Derivatives(value, score[:, None], information[:, None, None])

    def score_covariance(self, effects: Array) -> Array | None:
        """The score's covariance under weights or clusters. None if it is the information."""
        pair = self.pair
        clustered = [x for x in self.clustered_rows if x is not None]
        if not clustered and np.array_equal(pair.events, pair.squared):
            return None
        shares = self.shares(effects)[0]
        total = pair.events.sum(axis=0)
        information = self._by_node(total * shares * (1 - shares))

        # The score is (1 − p) times the first group's residuals, less p times the second's.
        events = self._by_node(total)
        busy = events > 0
        places = np.arange(len(events))
        p = np.interp(places, places[busy], self._by_node(total * shares)[busy] / events[busy])
        slopes = np.stack([1 - p, -p])

        # So its variance is J·((1 − p)·φ₁ + p·φ₂). A group's dispersion φ at a node is its squared
        # weights over its weights, with one average event added.
        dispersions = [
            (self._by_node(squared) + squared.sum() / counts.sum()) / (self._by_node(counts) + 1)
            for counts, squared in zip(pair.events, pair.squared, strict=True)
        ]
        covariance = np.diag(information * (np.abs(slopes) * dispersions).sum(axis=0))
        if clustered:
            slopes = slopes[[x is not None for x in self.clustered_rows], 1:-1]
            gradient = np.hstack([np.diag(row) for row in slopes])
            excess = excess_covariance(clustered, self.nodes.edges)
            covariance[1:-1, 1:-1] += gradient @ excess @ gradient.T
            covariance = max(x.small_sample_factor for x in clustered) * positive_part(covariance)
        return SPAN**2 * covariance

    def shares(self, effects: Array) -> Array:
        """The shares of each time's events that the two groups (rows) are expected to have."""
        return np.asarray(scipy.special.expit(np.outer([1, -1], self._log_odds(effects))))

    def _log_odds(self, effects: Array) -> Array:
        return SPAN * effects[self._nodes, 0] + self._offsets
