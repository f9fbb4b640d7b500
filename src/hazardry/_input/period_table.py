"""The table of events that are known only to the period: life tables and rounded times."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hazardry._input.columns import refuse_rows
from hazardry._input.risk_table import SAME_TIME, RiskTable
from hazardry._util.arrays import MARGIN, Array, distinct, running
from hazardry._util.messages import word

# Ties are judged from lone periods, which have events while their neighbours have none, if there
# are this many. Fewer would give a noisier answer.
FEWEST_LONE = 10
# One with more than this many times their median count is a spike, and says nothing of ties.
LARGEST_TIE = 10
# The correction for where in a period the exposure lies holds only while it is about this small.
LARGEST_LEAN = 0.2
# An edge beyond this share of a period moves to its end. It is just off a half, so that rounding
# error never decides for an edge in mid-period.
NEARLY_HALF = 0.4987


@dataclass(frozen=True, eq=False)
class PeriodTable(RiskTable):
    """A table whose events fell somewhere in each row's interval.

    `at_risk` is the interval's exposure divided by its width.
    """

    @classmethod
    def of(
        cls, starts: Array, ends: Array, events: Array, exposure: Array, subjects: float
    ) -> PeriodTable:
        """A table from sorted intervals that do not overlap. Nobody is at risk between them."""
        times = np.union1d(starts[starts > 0], ends)
        rows = np.searchsorted(times, ends)
        counts, at_risk = np.zeros((2, len(times)))
        counts[rows] = events
        at_risk[rows] = exposure / (ends - starts)
        return cls(times, counts, at_risk, subjects)

    @classmethod
    def pooled(cls, starts: Array, ends: Array, events: Array, exposure: Array) -> PeriodTable:
        """A table from rows in any order. Those for the same interval are added up."""
        bounds = distinct(np.append(starts, ends), SAME_TIME)  # 0.1 * 3 and 0.3 are the same bound
        first = np.searchsorted(bounds, starts, side="right") - 1
        last = np.searchsorted(bounds, ends, side="right") - 1
        problem = "begins an interval that overlaps another"
        refuse_rows(word("starts"), last != first + 1, problem, starts)
        events = np.bincount(first, events).astype(float)
        exposure = np.bincount(first, exposure).astype(float)
        exposed = np.flatnonzero(exposure)
        starts = bounds[exposed]
        ends = bounds[exposed + 1]
        events = events[exposed]
        exposure = exposure[exposed]
        if not len(starts):
            raise ValueError("nobody is ever at risk: the exposure is 0 in every row")
        # The table does not say how many people are behind it, only that there are at least these.
        subjects = float(max(events.sum(), (exposure / (ends - starts)).max()))
        return cls.of(starts, ends, events, exposure, subjects)

    @property
    def _only_leaves(self) -> bool:
        return False

    @property
    def event_times(self) -> Array:
        return self.middles

    @property
    def event_span(self) -> tuple[float, float]:
        rows = np.flatnonzero(self.events)
        return float(self.lefts[rows[0]]), float(self.times[rows[-1]])

    @cached_property
    def tie_overdispersion(self) -> float:
        """How many events come at once, on average: Σ d² / Σ d for the counts d of lone periods.

        Those have no events on either side, so theirs seldom tie by chance.
        """
        lone = self.events[1:-1][(self.events[:-2] == 0) & (self.events[2:] == 0)]
        lone = lone[lone > 0]
        if len(lone) < FEWEST_LONE:
            return 1.0
        lone = lone[lone <= LARGEST_TIE * np.median(lone)]
        return max(float(lone @ lone / lone.sum()), 1.0)

    @property
    def usual_period(self) -> float:
        return float(np.median(self.widths[self.events > 0]))

    def period_at(self, times: Array) -> Array:
        used = self.events > 0
        return np.interp(times, self.middles[used], self.widths[used])

    def levelled(self, rises: Array | None = None) -> PeriodTable:
        """The table whose rates are means over each period's time, and not over its exposure.

        Say that over a period the log hazard rises by a, and the log of the number at risk by b.
        Its rate then leans towards where its exposure is, by a factor of about exp(a·b/12).
        Multiplying the exposure by that factor undoes this.

        `rises` has a for each period with exposure. By default it comes from the rates on both
        sides, if those agree.
        """
        rows = np.flatnonzero(self.at_risk)
        if len(rows) < 2:
            return self
        middles = self.middles[rows]
        widths = self.widths[rows]
        order: Any = 2 if rises is None and len(rows) > 2 else 1
        thinning = np.gradient(np.log(self.at_risk[rows]), middles, edge_order=order) * widths
        if rises is None:
            # Half an event keeps each log rate finite.
            rates = (self.events[rows] + 0.5) / (self.at_risk[rows] * widths)
            slopes = np.pad(np.diff(np.log(rates)) / np.diff(middles), 1, mode="edge")
            # The median with 0 is the gentler of the two slopes, or 0 if their signs differ.
            rises = np.median([slopes[1:], slopes[:-1], np.zeros_like(widths)], axis=0) * widths
            rises[self.events[rows] == 0] = 0.0
        lean = np.zeros(len(self.times))
        lean[rows] = np.nan_to_num(rises * thinning / 12).clip(-LARGEST_LEAN, LARGEST_LEAN)
        return replace(self, at_risk=self.at_risk * np.exp(lean))

    def chances(self, increments: Array) -> Array:
        """The probability 1 − exp(−d/Y) of an event in a period whose hazard is constant."""
        return -np.expm1(-increments)

    def censored_before(self, times: Array) -> Array:
        return np.zeros(len(times))

    def last_with(self, count: float) -> float:
        last = super().last_with(count)
        if self.total_events > count:  # the numbers at risk are only averages
            last = max(last, self.event_quantiles(np.array([1 - count / self.total_events]))[0])
        return last

    def cell_edges(self, edges: Array) -> Array:
        """Move the edges that would split a period's events to its nearer end."""
        rows = np.minimum(np.searchsorted(self.times, edges), len(self.times) - 1)
        lefts = self.lefts[rows]
        rights = self.times[rows]
        share = (edges - lefts) / (rights - lefts)
        # The last edge goes outwards.
        split = np.append(np.full(len(edges) - 1, NEARLY_HALF), MARGIN)
        # An edge that is all but on the end of a period moves too, but none beyond the table does.
        move = (self.events[rows] > 0) | (share < MARGIN) | (share > 1 - MARGIN)
        move &= share <= 1 + MARGIN
        return np.where(move, np.where(share < split, lefts, rights), edges)

    def accumulate(self, steps: Array, times: Array) -> Array:
        """The sum of one amount for each row up to each time, spread evenly over its period."""
        return np.interp(times, np.append(0.0, self.times), running(steps))
