"""Interval-censored data: what is known for sure, and the brackets that hold the other events."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hazardry._input.period_table import PeriodTable
from hazardry._input.risk_table import SAME_TIME, RiskTable, build_risk_table
from hazardry._input.rows import Rows
from hazardry._input.stretches import reweighted
from hazardry._recording.description import Recording
from hazardry._recording.instants import INSTANT_WIDTH
from hazardry._util.arrays import MARGIN, Array, distinct

# Cells may end only at these many quantiles of the bounds. With more, a few stray bounds would part
# a stretch that all others span.
BOUND_QUANTILES = 256


@dataclass(frozen=True, eq=False)
class Brackets:
    """Each row was at risk from its entry to its lower bound, and had its event by its upper one.

    Attributes
    ----------
    known
        The time at risk up to the lower bounds, and the exact events.
    lower, upper, weights, squared
        The distinct pairs of bounds of the other events, in order, with the sum of their weights
        and, for sampling weights, of the squares.
    """

    known: RiskTable
    lower: Array
    upper: Array
    weights: Array
    squared: Array | None

    @classmethod
    def of(cls, rows: Rows, scale: float) -> Brackets | None:
        """The rows' brackets, or None if all events are exact.

        Sampling weights are divided by `scale`.
        """
        assert rows.lower is not None
        weights = np.ones(len(rows.lower)) if rows.weights is None else rows.weights / scale
        inexact = rows.observed & (rows.durations > rows.lower) & (weights > 0)
        if not inexact.any():
            return None
        lower = rows.lower[inexact]
        upper = rows.durations[inexact]
        weights = weights[inexact]

        # Rows with the same bounds become one.
        order = np.lexsort((upper, lower))
        lower = lower[order]
        upper = upper[order]
        weights = weights[order]
        first = np.flatnonzero(np.append(True, (np.diff(lower) > 0) | (np.diff(upper) > 0)))
        squared = np.add.reduceat(weights**2, first) if rows.sampling else None

        # Up to its lower bound, such a row is like one that is censored there.
        censored = replace(rows, durations=rows.lower, observed=rows.observed & ~inexact)
        known = _known(censored, scale)
        return cls(known, lower[first], upper[first], np.add.reduceat(weights, first), squared)

    def scaled(self, factor: float) -> Brackets:
        """The same with every weight multiplied."""
        known = reweighted(self.known, np.full(len(self.known.times), factor))
        squared = None if self.squared is None else factor * self.squared
        return replace(self, known=known, weights=factor * self.weights, squared=squared)

    def between_bounds(self, table: PeriodTable) -> PeriodTable:
        """The table of shared-out events, with periods that end at quantiles of the bounds.

        The data cannot tell apart the parts of a stretch without bounds, as between shared visits.
        """
        known = self.known
        times = np.concatenate([self.lower, self.upper, known.times])
        order = np.argsort(times)
        totals = np.cumsum(np.concatenate([self.weights, self.weights, 2 * known.events])[order])
        quantiles = np.linspace(0, totals[-1], BOUND_QUANTILES + 1)[1:-1]
        chosen = order[totals.searchsorted(quantiles)]
        # An exact time has no span, so it gets a period that can hold a spike at that instant.
        exact = times[chosen[chosen >= 2 * len(self.lower)]]
        reach = 2 * INSTANT_WIDTH * table.end
        inner = np.concatenate([times[chosen], exact - reach, exact + reach])
        edges = distinct(
            np.append(inner, [table.start, table.end]).clip(table.start, table.end), MARGIN
        )
        events, _, exposure, _ = table.tally(edges)
        return PeriodTable.of(edges[:-1], edges[1:], events, exposure, 0.0)

    def as_schedule(self) -> Recording | None:
        """The visits, if all rows share them: then each event is in one of the same periods."""
        slack = 1 + 2 * SAME_TIME
        is_new = np.append(True, self.upper[1:] > self.upper[:-1] * slack)
        period = np.cumsum(is_new) - 1
        starts = self.lower[is_new]
        ends = self.upper[is_new]

        # Every event must fill one period, and the periods must not overlap.
        fills = np.allclose(
            [self.lower, self.upper], [starts[period], ends[period]], rtol=slack - 1, atol=0
        )
        if self.known.total_events or not fills or np.any(starts[1:] * slack < ends[:-1]):
            return None

        # Nor may anyone enter or leave in the midst of a period.
        times = self.known.times
        inside = np.minimum(ends.searchsorted(times * slack), len(ends) - 1)
        if np.any((times > starts[inside] * slack) & (times * slack < ends[inside])):
            return None
        step = float((ends - starts).min())
        return Recording("up", step, "end", ends, starts, ends, np.ones(len(ends), dtype=bool))


def _known(rows: Rows, scale: float) -> RiskTable:
    """The rows' risk table, with its weights in units of `scale`."""
    rows = rows.take(np.flatnonzero(rows.ever_at_risk))
    if not len(rows.durations):
        return RiskTable(np.zeros(1), np.zeros(1), np.zeros(1), 0.0)
    table = build_risk_table(rows.durations, rows.observed, rows.entry, rows.weights, rows.sampling)
    factor = table.weight_scale / scale
    counts = {"events": table.events, "at_risk": table.at_risk, "exits": table.removed}
    if table.entered is not None:
        counts["entered"] = table.entered
    if table.squared is not None:
        counts["squared"] = factor * table.squared  # so that it gets the factor twice
    scaled: dict[str, Any] = {name: factor * x for name, x in counts.items()}
    return replace(table, weight_scale=scale, **scaled)
