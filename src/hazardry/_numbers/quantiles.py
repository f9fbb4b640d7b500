"""Quantiles: where survival crosses a level. Their limits are where its limits do."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hazardry._numbers.anchors import Between
from hazardry._numbers.contrasts import FARTHEST
from hazardry._numbers.course import Cohort, Course, Outcome
from hazardry._numbers.errors import Links
from hazardry._numbers.estimates import Measure
from hazardry._numbers.limits import Estimate, ScoreEstimate
from hazardry._numbers.panels import NO_TIMES
from hazardry._numbers.quantities import SURVIVAL
from hazardry._recording.description import Recording
from hazardry._util.arrays import SLACK, TINY, Array, over
from hazardry._util.recursion import Sudden

# For a contrast, a quantile's limits are tabulated at this many levels.
LEVELS = 201
HALF = np.array([0.5])
ALIVE = Outcome.of_cause(0)


@dataclass(frozen=True, eq=False)
class Survival:
    """A row of survival for each estimate, at the edges of its panels.

    Between two edges it has a constant hazard, unless it falls in `sudden` steps.
    """

    times: Array
    values: Array
    sudden: bool

    @classmethod
    def of(cls, course: Course, end: float = np.inf) -> Survival:
        """Up to the end of a stretch of follow-up."""
        count = course.cohort.panels.holding(np.array(end)) + 2
        times = course.edge_times[:, :count].copy()
        values = course.survival(ALIVE).at_edges[:, :count].copy()
        values[:, -1] = values[:, -2]
        times[:, -1] = np.maximum(times[:, -2], end if np.isfinite(end) else 0.0)
        return cls(times, values, course.cohort.kind is Sudden)

    def quantiles(self, shares: Array) -> Array:
        """As in survfit, a step that lies at the very level gives its middle."""
        first = self.crossing(shares)
        if not self.sudden:
            return first
        last = np.minimum(self.crossing(shares, -SLACK), self.times[:, -1:])
        return np.where(np.isinf(first), first, (first + last) / 2)

    def crossing(self, shares: Array, slack: float = SLACK) -> Array:
        """When each row has first lost each share, or inf. Steps count within the `slack`."""
        levels = (1 - shares) * (1 + slack * self.sudden)
        lowest = np.fmin.accumulate(self.values, axis=-1)
        count = lowest.shape[1]
        after = np.array([np.searchsorted(-row, -levels) for row in lowest])
        before = np.maximum(after - 1, 0)
        reached = after < count
        after = np.minimum(after, count - 1)

        times = np.take_along_axis(self.times, after, -1)
        if not self.sudden:
            earlier = np.take_along_axis(self.times, before, -1)
            high = np.log(np.take_along_axis(lowest, before, -1).clip(TINY))
            low = np.log(np.take_along_axis(lowest, after, -1).clip(TINY))
            way = over(high - np.log(levels), high - low).clip(0, 1)
            times = earlier + (times - earlier) * way
        return np.where(reached, times, np.inf)


@dataclass(frozen=True, eq=False)
class Quantiles(Estimate):
    """Shaped (rows, shares), with the limits of Brookmeyer and Crowley (1982).

    `estimate` has the limits of the `curve`.
    """

    shares: Array
    curve: Survival
    estimate: Estimate

    @classmethod
    def of(cls, cohort: Cohort, start: float, end: float, shares: Array, links: Links) -> Quantiles:
        starts = np.array([start])
        basis = cohort.for_limits
        # Steps have their errors at the times asked for, and so are asked about every edge.
        times = NO_TIMES if basis.anchors else np.maximum(basis.panels.times, start)[None]
        course = Course(basis, starts, times)
        curve = Survival.of(course, end)
        own = curve if basis is cohort else Survival.of(Course(cohort, starts, NO_TIMES), end)
        return cls(own.quantiles(shares), shares, curve, _at_edges(course, links))

    def moved(self, z: Array | float) -> Array:
        limit = self.estimate.moved(z)[:, : self.curve.values.shape[1]]
        limit[:, -1] = limit[:, -2]
        if isinstance(self.estimate, ScoreEstimate) and z < 0:
            limit = np.fmax.accumulate(limit[:, ::-1], axis=1)[:, ::-1]  # as `monotone` has it
        times = replace(self.curve, values=limit).crossing(self.shares)
        # A step estimate that has fallen to 0 has no limits there.
        return np.minimum(times, self.value) if self.curve.sudden and z <= 0 else times

    def tabulated(self, z: float) -> Tabulated:
        even = np.sinh(np.linspace(-1, 1, LEVELS) * np.arcsinh(FARTHEST))
        levels = np.union1d(even, [-z, z])
        limits = np.maximum.accumulate([self.moved(level)[0] for level in levels])
        return Tabulated(self.value, levels, limits, self.curve.times[0, -1])


def _at_edges(course: Course, links: Links) -> Estimate:
    measure = Measure(course, SURVIVAL, ALIVE)
    if not measure.is_anchored:
        return measure.estimate(links)
    times = course.edge_times
    survival = course.survival(ALIVE).at_edges
    between = Between.of(course, measure.points, np.arange(times.shape[1])[None], times, True)
    anchored: Any = measure.at_points(measure.points, links)
    return anchored.joined(between, measure.of_values(survival, survival, times))


@dataclass(frozen=True, eq=False)
class Tabulated(Estimate):
    """One row of quantiles, with a `table` of their limits at some levels, by level and share."""

    levels: Array
    table: Array
    end: float

    @property
    def last_known(self) -> float:
        return self.end

    def moved(self, z: Array | float) -> Array:
        place = np.interp(z, self.levels, np.arange(len(self.levels)))
        columns = np.arange(self.table.shape[1])
        low = self.table[np.floor(place).astype(np.intp), columns]
        high = self.table[np.ceil(place).astype(np.intp), columns]
        with np.errstate(invalid="ignore"):
            return np.where(np.isinf(high), high, low + (high - low) * (place % 1))

    def within_periods(self, recording: Recording) -> Tabulated:
        """A step stands for a whole period, and the quantile may lie anywhere in that."""
        limits = self.table
        rows, marked = recording.nearest(recording.tidied(np.minimum(limits, self.end)))
        starts = recording.starts[rows]
        ends = recording.ends[rows]
        inside = np.isfinite(limits) & (marked | ((limits >= starts) & (limits <= ends)))
        sides = np.sign(self.levels)[:, None] * inside
        limits = np.select([sides < 0, sides > 0], [starts, ends], limits)
        return replace(self, table=np.maximum.accumulate(limits))
