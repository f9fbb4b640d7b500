"""Cohorts of step estimates: Kaplan–Meier's, Aalen–Johansen's, Turnbull's and Pohar Perme's."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from hazardry._fitting.competing import Competing, Stays
from hazardry._fitting.model import Model
from hazardry._input.risk_table import SAME_TIME, RiskTable
from hazardry._likelihood.clusters import ClusteredRows
from hazardry._likelihood.excess import BLOCKS
from hazardry._numbers.cohorts.background import followed_of
from hazardry._numbers.cohorts.influence import Influence
from hazardry._numbers.course import Cohort, Course, Outcome, Slopes
from hazardry._numbers.errors import Error
from hazardry._numbers.panels import Panels
from hazardry._util.arrays import MARGIN, Array, Indices, over, running
from hazardry._util.attributes import lazy
from hazardry._util.recursion import Graph, Sudden


@dataclass(frozen=True, eq=False)
class Steps(Cohort):
    """Each cause's chance of an event at the end of each panel. `models` has the first causes."""

    chances: Array
    models: Sequence[Model]
    is_smooth: bool = field(default=False, kw_only=True)

    kind = Sudden
    # All of the times are read in one sweep.
    cost_of_error = 0

    @property
    def samples(self) -> list[Sequence[Model]]:
        return [self.models]

    def increments(self, times: Array) -> tuple[Array, Array]:
        return self.chances[:, None], np.zeros((len(self.chances), *times.shape))

    @property
    def event_shares(self) -> Array:
        """Each cause's events, as a share of those at risk."""
        return self.chances

    def _error(
        self, variance: Array, course: Course, outcome: Outcome, slopes: Slopes, at: Indices
    ) -> Error:
        by_cell: Any = {
            model: partial(self._by_cell, course, outcome, slopes, at, cause)
            for cause, model in enumerate(self.models)
        }
        return Error(self, np.sqrt(variance)[..., None], by_cell=by_cell)

    def _by_cell(
        self,
        course: Course,
        outcome: Outcome,
        slopes: Slopes,
        at: Indices,
        cause: int,
        edges: Array,
    ) -> Array:
        """By finite differences, since these give no more than a correlation."""

        def level(course: Course) -> Array:
            curves = [getattr(course, name)(outcome).at_times[:, at] for name in slopes]
            return np.sum(np.multiply(curves, list(slopes.values())), axis=0)

        cells = edges[1:-1].searchsorted(self.panels.edges[1:])
        before = level(course)
        changes = []
        for cell in range(len(edges) - 1):
            fall = np.zeros_like(self.chances)
            fall[cause] = MARGIN * self.event_shares[cause] * (cells == cell)
            rises = None if self.rises is None else self.rises - fall[:, None]
            lowered = replace(self, chances=self.chances - fall, rises=rises)
            after = level(Course(lowered, course.starts[:, 0], course.times))
            changes.append((before - after) / MARGIN)
        return np.stack(changes, axis=-1)


@dataclass(frozen=True, eq=False)
class CountedSteps(Steps):
    """The chances are d / Y in the rows of the `table`. Competing causes come with their rows."""

    table: RiskTable
    competing: Competing | None

    @classmethod
    def of(cls, models: Sequence[Model], competing: Competing | None) -> CountedSteps:
        """The causes of `competing` are numbered as the models are, and one more has the rest."""
        records = models[0].records
        table = records.table
        events = table.events[None]
        if competing is not None:
            table, events = competing.tabulated(len(models) + 1)
        times = table.times
        if records.brackets is not None and records.recording is not None:  # as survfit does
            middles = np.mean(records.recording.periods_of(times), axis=0)
            times = np.where(table.events > 0, middles, times)
        chances = _padded(over(events, table.at_risk))
        panels = Panels.up_to(times, table.start)
        return cls(Graph.of_causes(len(chances)), panels, chances, models, table, competing)

    def errors(self, course: Course, outcome: Outcome, slopes: Slopes, at: Indices) -> list[Error]:
        influence = Influence(course, outcome, slopes, at[0])
        at_risk = _padded(self.table.at_risk)[None]
        rows = self.competing or Competing.of_clusters(self.models[0].records.clustered_rows)
        if rows is not None and rows.paired:
            variance = influence.jackknife(rows.stays(self.table), at_risk, self.chances)
        elif set(slopes) == {"cumulative_hazard"}:  # Nelson and Aalen's is Poisson's, Σ d / Y²
            variance = influence.independent(over(self.chances, at_risk))
        else:
            variance = influence.greenwood(at_risk)
        return [self._error(variance, course, outcome, slopes, at[0])]


@dataclass(frozen=True, eq=False)
class TurnbullSteps(Steps):
    """On intervals that overlap. Its error is far from normal, so it borrows smooth limits."""

    smooth: Callable[[], Cohort]

    @classmethod
    def of(cls, model: Model, smooth: Callable[[], Cohort]) -> TurnbullSteps:
        """The data does not say where in its interval a jump is. As in survfit, it is halfway."""
        estimate = model.turnbull
        middles = (estimate.lefts + estimate.rights) / 2
        chances = _padded(-np.expm1(-estimate.jumps))[None]
        panels = Panels.up_to(middles, model.records.table.start)
        return cls(Graph.of_causes(1), panels, chances, [model], smooth)

    @lazy
    def for_limits(self) -> Cohort:
        return self.smooth()

    def errors(self, course: Course, outcome: Outcome, slopes: Slopes, at: Indices) -> list[Error]:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class NetSteps(Steps):
    """Pohar Perme's estimate, which rises between deaths and may pass 1.

    Over a panel, survival is multiplied by (1 − d)·exp(x). Here d is the weighted deaths' share of
    those at risk, and x is the population's cumulative hazard.

    Attributes
    ----------
    shares
        Each panel's d.
    expected
        Times, and the population's cumulative hazard at them, as two rows.
    variances
        Of each panel's step: from its deaths, and from those that were expected.
    """

    shares: Array
    expected: Array
    variances: Array

    @classmethod
    def of(cls, model: Model, start: float) -> NetSteps:
        followed = followed_of(model, "the step estimate of net survival")
        table = model.records.table
        # The rise between deaths is followed in short steps too, for the area under the curve.
        even = np.linspace(table.start, table.end, BLOCKS)
        ends = np.union1d(table.times, np.append(even, max(start, table.start)))
        panels = Panels.up_to(ends, table.start)

        share, variance = np.zeros((2, len(panels)))
        own = ends.searchsorted(table.times)
        share[own], variance[own] = followed.steps[:2]
        recorded = np.append(0.0, table.times)
        expected, expected_variance = map(running, followed.steps[2:])
        due = np.diff(np.interp(panels.edges, recorded, expected))
        due_variance = np.diff(np.interp(panels.edges, recorded, expected_variance))

        chances = 1 - (1 - share) * np.exp(due)
        variances = np.stack([variance * (1 - share), due_variance])
        rises = (share - due)[None, None]
        totals = np.stack([recorded, expected])
        graph = Graph.of_causes(1)
        return cls(graph, panels, chances[None], [model], share, totals, variances, rises=rises)

    @property
    def event_shares(self) -> Array:
        return self.shares[None]

    def increments(self, times: Array) -> tuple[Array, Array]:
        places, times = self.panels.located(times)
        since = self.panels.edges[places]
        parts = np.interp(since, *self.expected) - np.interp(times, *self.expected)
        return self.chances[:, None], parts[None]

    def errors(self, course: Course, outcome: Outcome, slopes: Slopes, at: Indices) -> list[Error]:
        """Greenwood's variance, with that of the weighted deaths in place of their number.

        It is at least what the population's deaths would give, as before any has been seen.
        """
        influence = Influence(course, outcome, slopes, at[0])
        seen, expected = (influence.independent(own[None]) for own in self.variances)
        if (rows := self.models[0].records.clustered_rows) is not None:
            seen = seen + self._added_by_clusters(influence, rows)
        return [self._error(np.maximum(seen, expected), course, outcome, slopes, at[0])]

    def _added_by_clusters(self, influence: Influence, rows: ClusteredRows) -> Array:
        """The jackknife's variance between the clusters, less that between single subjects."""
        stays, members, at_risk = self._stays(rows)
        share = 1.0 if rows.sampling else 1 / np.sqrt(rows.weights[members])
        alone = stays._replace(
            risks=share * stays.risks,
            weights=share * stays.weights,
            clusters=np.unique(rows.subjects[members], return_inverse=True)[1],
        )
        together = influence.jackknife(stays, at_risk[None], self.event_shares)
        return together - influence.jackknife(alone, at_risk[None], self.event_shares)

    def _stays(self, rows: ClusteredRows) -> tuple[Stays, Indices, Array]:
        """A stay for each row and stretch of its background, its row, and the sum of their risks.

        A row is due its part of a step's deaths by its risk r = w·(μ + λ). A death has its part by
        its weight w, which is put on the scale of Σ r.
        """
        assert rows.background is not None
        assert rows.durations is not None
        ends = self.panels.edges[1:-1]
        entries = np.where(
            rows.entries > 0, ends.searchsorted(rows.entries * (1 + SAME_TIME), "right"), 0
        )
        exits = ends.searchsorted(rows.durations * (1 + SAME_TIME), "right") - 1
        cuts = np.concatenate([[0], ends.searchsorted(rows.background.edges[1:-1]), [len(ends)]])
        first = np.maximum(entries, cuts[:-1, None])
        last = np.minimum(exits, cuts[1:, None] - 1)
        stretches, members = np.nonzero(first <= last)
        first = first[stretches, members]
        last = last[stretches, members]
        risks = (rows.weights * rows.background.risks(net=True))[stretches, members]

        size = len(self.panels)
        drops = np.bincount(last + 1, risks, size + 1) - np.bincount(first, risks, size + 1)
        at_risk = np.cumsum(drops[:0:-1])[::-1].clip(0)
        died = rows.observed[members] & (last == exits[members])
        deaths = died * (rows.weights * rows.background.weights_at(rows.exits))[members]
        scales = over(self.shares * at_risk, np.bincount(last, deaths, size))
        stays = Stays(
            first=first,
            last=last,
            states=np.zeros_like(first),
            transitions=np.where(died, 0, -1),
            risks=risks,
            weights=deaths * scales[last],
            clusters=rows.cluster_numbers[members],
        )
        return stays, members, at_risk


def _padded(values: Array) -> Array:
    """With a 0 for the last panel, which has no width."""
    return np.concatenate([values, np.zeros_like(values[..., :1])], axis=-1)
