"""Cells of events and exposure: the few hundred numbers that a local likelihood needs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hazardry import _core
from hazardry._risk import RiskTable
from hazardry._types import Array

# The share of the ruler that follows the events; the rest is even in √t. More resolves peaks and
# long tails better, less keeps the quiet stretches in view.
EVENT_SHARE = 0.5
# Quantiles that describe where the events are.
RULER_KNOTS = 48
# Subjects who stay this many times longer than all but FEW others are outliers.
OUTLIER_FACTOR = 1.5
FEW = 4


@dataclass(frozen=True)
class Ruler:
    """A coordinate u from 0 to 1 over the data, piecewise linear in √t.

    Cells, windows and candidate bandwidths are all even in u, which is what frees them from the
    unit of time and from its order of magnitude.
    """

    roots: Array
    positions: Array
    start: float
    stop: float

    @classmethod
    def over(cls, table: RiskTable, start: float, stop: float) -> Ruler:
        low, high = np.sqrt([start, stop])
        count = int(min(RULER_KNOTS, table.total_events / 4 + 1e-6))
        shares = (np.arange(count) + 0.5) / max(count, 1)
        roots = np.sqrt(table.event_quantiles(shares))
        margin = 1e-7 * roots
        keep = (np.diff(roots, prepend=low) > margin) & (roots > low) & (roots < high - margin)
        roots = np.concatenate([[low], roots[keep], [high]])
        shares = np.concatenate([[0.0], shares[keep], [1.0]])
        positions = EVENT_SHARE * shares + (1 - EVENT_SHARE) * (roots - low) / (high - low)
        return cls(roots, positions, start, stop)

    def time(self, positions: Array) -> Array:
        return np.interp(positions, self.positions, self.roots) ** 2

    def position(self, times: Array) -> Array:
        return np.interp(np.sqrt(times), self.roots, self.positions)

    def grid(self, size: int) -> Array:
        """Times from start to stop, even in u."""
        times = self.time(np.linspace(0, 1, size))
        times[0], times[-1] = self.start, self.stop
        return times


def outlier_limit(table: RiskTable) -> float:
    """The end of observation, or earlier if the last few subjects are far beyond the rest."""
    bulk = table.span_with(min(FEW, table.largest_risk_set / 3))[1]
    if table.grouped and table.total_events > FEW:  # exposure may come in any unit
        bulk = max(bulk, table.event_quantiles(np.array([1 - FEW / table.total_events]))[0])
    if bulk <= table.start:
        return table.end
    return min(table.end, table.start + OUTLIER_FACTOR * (bulk - table.start))


@dataclass(frozen=True)
class Cells:
    """Consecutive stretches of time that have exposure, each placed at its mean exposed time."""

    centres: Array
    widths: Array
    events: Array
    squared: Array
    exposure: Array
    stop: float

    @classmethod
    def tally(cls, table: RiskTable, edges: Array) -> Cells:
        if table.grouped:
            edges = _keep_intervals_whole(table, edges)
        edges = np.unique(edges)
        events, squared, exposure, centres = _core.tally_cells(
            table.times, table.events, table.event_variance, table.at_risk, edges
        )
        keep = exposure > 0
        columns = centres, np.diff(edges), events, squared, exposure
        centres, widths, events, squared, exposure = (column[keep] for column in columns)
        return cls(centres, widths, events, squared, exposure, float(edges[-1]))


def _keep_intervals_whole(table: RiskTable, edges: Array) -> Array:
    """Move the edges that would split an interval's events to its nearer end."""
    rows = np.minimum(np.searchsorted(table.times, edges), len(table.times) - 1)
    lefts, rights = table.lefts[rows], table.times[rows]
    share = (edges - lefts) / (rights - lefts)
    # An uneven split, so that rounding error never decides for an edge in mid-interval. The last
    # edge goes outwards.
    split = np.append(np.full(len(edges) - 1, 0.4987), 1e-6)
    move = (table.events[rows] > 0) | (share < 1e-6) | (share > 1 - 1e-6)
    return np.where(move, np.where(share < split, lefts, rights), edges)
