"""The course under the step estimators: Kaplan–Meier's, Aalen–Johansen's and Turnbull's."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from hazardry._fitting.model import Model
from hazardry._input.risk_table import SAME_TIME, RiskTable
from hazardry._numbers.estimates.course import Course, receivers, senders, sums_before
from hazardry._numbers.estimates.errors import Error
from hazardry._numbers.estimates.smooth import SmoothSource
from hazardry._numbers.incidence import Competing
from hazardry._util.arrays import SLACK, TINY, Array, Indices, over
from hazardry._util.checks import MOST_TIMES


@dataclass(frozen=True, eq=False)
class Staircase:
    """Each cause's chance of an event at each of the `places`, from the `start` to the `end`.

    With `given`, the events at that time and before it do not count.
    """

    places: Array
    chances: Array
    start: float
    end: float
    given: float | None
    sudden = True

    @cached_property
    def counted(self) -> Array:
        return (
            self.places > (-1.0 if self.given is None else self.given * (1 + SAME_TIME))
        ).astype(float)

    @cached_property
    def times(self) -> Array:
        return np.maximum(np.append(self.start, self.places), self.given or self.start)

    @cached_property
    def along(self) -> Course:
        return Course.through(self.chances * self.counted, np.diff(self.times), 1.0, True)

    def reached(self, times: Array) -> Indices:
        return self.places.searchsorted(times * (1 + SAME_TIME), "right")

    def course(self, times: Array) -> Course:
        rows = self.reached(times)
        last = self.along.at(rows)
        none = np.zeros((len(self.chances), len(times)))
        widths = np.maximum(times - self.times[rows], 0.0)
        return last.advanced(none, widths, none).map(lambda x: x[:, None])

    def survival(self) -> tuple[Array, Array, Indices]:
        steps = self.places[
            (self.chances.sum(axis=0) * self.counted > 0) & (self.places < self.end)
        ]
        times = np.unique(np.concatenate([self.times[:1], steps, [self.end]]))
        return times, self.along.survival[:, self.reached(times)], np.arange(len(times))


@dataclass(frozen=True, eq=False)
class StepSource(Staircase):
    """Counts of events, with Greenwood's variance, or with `rows` the infinitesimal jackknife's.

    The causes of `chances` are numbered from 1 up in the rows, and `models` has those with a curve.
    """

    table: RiskTable
    rows: Competing | None
    models: dict[int, Model]
    scale: str | None = None
    times_at_once = MOST_TIMES
    fits = ()

    @property
    def for_limits(self) -> StepSource:
        return self

    @property
    def samples(self) -> list[list[Model]]:
        return [list(self.models.values())]

    def errors(self, times: Array, slopes: Course, cause: int) -> list[Error]:
        table = self.table
        chances = self.chances * self.counted
        rows = self.reached(times)
        along = self.along.of_cause(cause)
        reached = replace(self.course(times).of_cause(cause), cumulative_hazard=0 * times)
        ends = receivers(slopes, reached)[:, 0]
        used = np.flatnonzero(ends.any(axis=1))
        # An event also leaves fewer to share the later ones, by Greenwood's factor.
        left = 1 - chances.sum(axis=0)
        factor = np.divide(self.counted, left, np.zeros(len(left)), where=left > SLACK)
        then = replace(along.at(slice(1, None)), cumulative_hazard=0 * left)
        direct, other = (x[used] for x in senders(then, 1.0, along.survival[:-1]))
        ends = ends[used]
        other = other * factor
        ours = other + direct * self.counted
        own = chances[cause]
        rest = 1 - left - chances[cause]
        due = ours * own + other * rest
        if self.rows is not None and self.rows.paired:
            variance = self._jackknife(self.rows, cause, (ours, other, due), ends, rows)
        else:
            variance = np.zeros(len(times))
            if used.tolist() == [0]:  # Nelson and Aalen's variance is Poisson's, Σ d / Y²
                due = np.zeros_like(due)
            terms = [
                (over(x, table.at_risk), y)
                for x, y in ((own, ours), (rest, other), (1 + 0 * own, due))
            ]
            for i, j in zip(*np.triu_indices(len(used)), strict=True):
                first, second, mean = (
                    count * x[i] * x[j] * (table.at_risk > 0) for count, x in terms
                )
                variance += (
                    (2 - (i == j)) * ends[i] * ends[j] * sums_before(first + second - mean)[rows]
                )

        def by_cell(number: int, edges: Array) -> Array:
            totals = sums_before((ours if number == cause else other) * chances[number])
            stops = np.minimum(self.reached(edges[1:]), rows[:, None])
            return np.diff(np.einsum("it,itc->tc", ends, totals[:, stops]), prepend=0.0)[None]

        cells: Any = {model: partial(by_cell, number) for number, model in self.models.items()}
        return [Error(self, np.sqrt(variance.clip(0))[None, :, None], None, cells)]

    def _jackknife(
        self, rows: Competing, cause: int, sent: Sequence[Array], ends: Array, reached: Indices
    ) -> Array:
        """The sum over clusters of their squared influence.

        That is a sum of products: of the `ends` and what a cluster's rows have finished, and of all
        that was due and the weight of its rows at risk. So it changes only as they enter or leave.
        """
        table = self.table
        count = len(rows.causes)
        cluster = rows.cluster
        ours, other, due = (over(x * (table.at_risk > 0), table.at_risk) for x in sent)
        weights = np.ones(count) if rows.weights is None else rows.weights
        weights = weights * table.total_events / max(float(weights @ (rows.causes > 0)), TINY)
        if cluster is None:
            cluster = np.arange(count)
            weights = weights if rows.sampling else np.sqrt(weights)
        exits = table.rows_up_to(rows.durations) - 1
        due = sums_before(due)
        entries = (
            0 * exits if rows.entry is None else (rows.entry > 0) * table.rows_up_to(rows.entry)
        )
        pulls = np.where(rows.causes == cause + 1, ours[:, exits], other[:, exits]) * (
            rows.causes > 0
        )
        ones = np.ones((1, count))
        changes = np.block([[due[:, entries], pulls - due[:, exits + 1]], [ones, -ones]])
        places = np.append(entries, exits)
        ids = np.tile(cluster, 2)
        order = np.lexsort((places, ids))
        changes = (changes * np.tile(weights, 2))[:, order]
        places = places[order]
        ids = ids[order]
        after = changes.cumsum(axis=1)
        first = np.maximum.accumulate(np.arange(2 * count) * np.append(True, ids[1:] != ids[:-1]))
        after -= (after - changes)[:, first]
        earlier = after - changes
        variance = np.zeros(len(reached))
        ends = np.vstack([ends, -(ends * due[:, reached]).sum(axis=0)])
        for i, j in zip(*np.triu_indices(len(ends)), strict=True):
            moves = np.bincount(
                places, after[i] * after[j] - earlier[i] * earlier[j], len(table.times)
            )
            variance += (
                (2 - (i == j)) * ends[i] * ends[j] * sums_before(moves.astype(float))[reached]
            )
        return variance


@dataclass(frozen=True, eq=False)
class TurnbullSource(Staircase):
    """Turnbull's estimate, on intervals that overlap.

    Its error is far from normal, so it borrows the limits of the smooth estimate.
    """

    for_limits: SmoothSource
