"""The likelihood of states that are seen only at visits, while entry to a last state is exact.

An interval from the state a to the state b has the likelihood P(a, b), the chance that the one
recursion gives. If b cannot be left, it is Σ P(a, s)·λ(s → b) over the states s before it.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy

from hazardry._input.histories import Histories
from hazardry._likelihood.clusters import ClusteredRows
from hazardry._likelihood.intervals import Shares
from hazardry._util.arrays import LARGEST_LOG, TINY, Array
from hazardry._util.attributes import lazy
from hazardry._util.recursion import Gradient, Graph, Path, Weights

# Each interval is this many steps of the recursion. Its error falls as the square of that.
STEPS = 6
# Intervals that are worked on at once. More take more memory, and fewer more overhead.
AT_ONCE = 20_000


class Scores(NamedTuple):
    """Some intervals' weights, log likelihoods, and scores by each log hazard in each cell.

    `exposure` has what each transition is expected to have had in each cell, given the visits.
    """

    rows: slice
    weights: Array
    values: Array
    scores: list[Array]
    exposure: list[Array]


@dataclass(frozen=True, eq=False)
class VisitLikelihood:
    """Hazards that are constant between the `edges`. `x` has each interval's scaled covariates."""

    graph: Graph
    intervals: Histories
    edges: Array
    x: Array

    def scores(self, rates: Array, effects: Array, wanted: list[int]) -> Iterator[Scores]:
        """For the `wanted` transitions. `rates` and `effects` have a row for each transition."""
        graph = self.graph
        for rows, lengths in self._pieces:
            first = self.intervals.state[rows]
            last = self.intervals.to[rows]
            count = len(first)
            risks = np.exp((effects @ self.x[rows].T).clip(-LARGEST_LOG, LARGEST_LOG))
            increments = (lengths @ rates.T).T.reshape(-1, count, 1, STEPS) * risks[..., None, None]
            path = Path(
                graph, increments, [1.0 * (first == state)[:, None] for state in graph.states]
            )

            # The likelihood is a weighted sum of the chances at the end of the interval.
            cells = self.edges[1:-1].searchsorted(self.intervals.stop[rows])
            at_end = np.zeros((len(graph.states), count, 1, STEPS + 1))
            at_end[last, np.arange(count), 0, -1] = np.isin(last, graph.origins)
            exact = np.zeros((len(rates), count))
            for j, (origin, target) in enumerate(zip(graph.origins, graph.targets, strict=True)):
                if target not in graph.origins:
                    hazards = rates[j, cells] * risks[j] * (last == target)
                    at_end[origin, :, 0, -1] += hazards
                    exact[j] = hazards * path.chances[origin][:, 0, -1]
            likelihoods: Any = (
                sum(x[:, 0, -1] * y[:, 0, -1] for x, y in zip(at_end, path.chances, strict=True))
                + TINY
            )
            backwards = Gradient(path, Weights(dict(enumerate(at_end)), {}, {}))

            weights = self.intervals.counts[rows]
            scores = []
            exposure = []
            for j, gradient in enumerate(backwards):
                if j not in wanted:
                    continue
                by_step = gradient[:, 0] * (risks[j] / likelihoods)[:, None]
                own = _by_cell(by_step, lengths) * rates[j]
                own[np.arange(count), cells] += exact[j] / likelihoods
                scores.append(own)
                # The chance of the origin at each step's edges, given both visits.
                origin = graph.origins[j]
                there = (path.chances[origin] * backwards.worth[origin])[:, 0] / likelihoods[
                    :, None
                ]
                during = (there[:, 1:] + there[:, :-1]) / 2 * (weights * risks[j])[:, None]
                exposure.append(during.ravel() @ lengths)
            yield Scores(rows, weights, np.log(likelihoods), scores, exposure)

    @lazy
    def _pieces(self) -> list[tuple[slice, scipy.sparse.csr_array]]:
        """Some intervals at a time, with the time that each of their steps spends in each cell."""
        pieces = []
        for first in range(0, len(self.x), AT_ONCE):
            rows = slice(first, first + AT_ONCE)
            times = np.linspace(self.intervals.start[rows], self.intervals.stop[rows], STEPS + 1).T
            starts = times[:, :-1].ravel()
            stops = times[:, 1:].ravel()
            lowest = self.edges[1:-1].searchsorted(starts, "right")
            reached = np.maximum(self.edges[1:-1].searchsorted(stops) - lowest, 0) + 1
            bounds = np.append(0, reached.cumsum())
            step = np.arange(len(starts)).repeat(reached)
            cell = lowest[step] + np.arange(len(step)) - bounds[step]
            lengths = np.minimum(stops[step], self.edges[cell + 1]) - np.maximum(
                starts[step], self.edges[cell]
            )
            shape = len(starts), len(self.edges) - 1
            pieces.append((rows, scipy.sparse.csr_array((lengths.clip(0), cell, bounds), shape)))
        return pieces


def _by_cell(by_step: Array, lengths: scipy.sparse.csr_array) -> Array:
    """For each interval and cell, the sum over its steps of their values times their lengths."""
    values = lengths.data * by_step.ravel().repeat(np.diff(lengths.indptr))
    entries = values, lengths.indices, lengths.indptr[::STEPS]
    return scipy.sparse.csr_array(entries, (len(by_step), lengths.shape[1])).toarray()


@dataclass(frozen=True, eq=False)
class OneTransition:
    """What `IntervalCells` gives, for one transition while the others keep their `rates`.

    The information is the sum of the outer products of the intervals' scores.
    """

    likelihood: VisitLikelihood
    rates: Array
    effects: Array
    transition: int

    @property
    def edges(self) -> Array:
        return self.likelihood.edges

    def shares(self, rates: Array) -> Shares:
        all_rates = self.rates.copy()
        all_rates[self.transition] = rates
        value = 0.0
        score, exposure = np.zeros((2, len(rates)))
        information = np.zeros((len(rates), len(rates)))
        for piece in self.likelihood.scores(all_rates, self.effects, [self.transition]):
            (scores,) = piece.scores
            value += float(piece.weights @ piece.values)
            score += piece.weights @ scores
            exposure += piece.exposure[0]
            information += (scores.T * piece.weights) @ scores
        # By Fisher's identity, the score is the expected events less rate times exposure.
        events = np.maximum(score + rates * exposure, 0.0)
        surplus = score + rates * exposure - events
        return Shares(value, events, events, np.zeros(len(rates)), exposure, information, surplus)

    def excess_products(self, rates: Array, rows: ClusteredRows) -> Array:
        raise NotImplementedError
