"""The cells on which a hazard is fitted."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hazardry._input.risk_table import RiskTable, typical_times
from hazardry._likelihood.cells import Cells
from hazardry._likelihood.scale import WorkingScale, cell_count
from hazardry._recording.clumps import Gaps
from hazardry._terms.axis import Axis
from hazardry._util.arrays import MARGIN, SLACK, Array, over
from hazardry._util.counts import deviance

# The number of cells is CELLS_PER_ROOT · events^(1/5), within these limits. More cells resolve
# sharper features, at proportional cost.
CELLS_PER_ROOT = 18
CELL_LIMITS = 48, 128
# The well-observed range holds at least this share of the events.
WELL_OBSERVED = 0.95
# Beyond that range the working scale slows down, as the log of the time since its end over this
# share of the range. Less leaves fewer cells for the last few subjects.
TAIL = 0.15
# The points through which the working scale is drawn.
SCALE_POINTS = np.linspace(0, 1, 129)
# A cell is cut if its log rate is this far from the line through its neighbours', both in itself
# and in standard errors. It is cut where two rates fit best, among this many places.
SHARP_BEND = 0.1
SHARP_ERRORS = 3.5
CUT_PLACES = 16
CUT_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class Grid:
    """The cells, their nodes, and the scale on which they are even."""

    scale: WorkingScale
    cells: Cells
    axis: Axis

    @classmethod
    def over(
        cls, table: RiskTable, start: float, stop: float, gaps: Gaps | None = None, size: int = 0
    ) -> Grid:
        """No edge falls in the `gaps`. A given number of cells is not added to."""
        decile, median = typical_times(table)
        last_events = table.event_quantiles(np.array([WELL_OBSERVED]))[0]
        end = min(max(table.well_observed[1], last_events), stop)
        end = end if end > start else stop
        scale = _scale(table, start, end, stop)
        edges = scale.grid(1 + (size or cell_count(table, CELLS_PER_ROOT, *CELL_LIMITS)))
        edges = edges if size else _on_periods(table, edges)
        cells = Cells.tally(table, edges if gaps is None else gaps.around(edges))
        if not size and (gaps is None or not gaps.are_usual):
            cells = _cut_at_sharp_bends(table, cells)

        first = min(start, cells.centres[0] * (1 - SLACK))
        last = max(cells.stop, cells.centres[-1] * (1 + SLACK))
        times = np.concatenate([[first], cells.centres, [last]])
        axis = Axis(
            times=times,
            starts=cells.starts,
            widths=cells.widths,
            resolutions=cells.widths,
            positions=scale.position(times),
            end=end,
            decile=decile,
            median=float(np.clip(median, times[1], max(end, times[1]))),
            events=table.total_events,
        )
        return cls(scale, cells, axis)


def _scale(table: RiskTable, start: float, end: float, stop: float) -> WorkingScale:
    """The usual working scale, but halfway from √t to t, and with less of it for the tail."""
    usual = WorkingScale.over(table, start, stop)
    low, high = usual.knots[[0, -1]]
    knots = np.union1d(usual.knots, low + (high - low) * SCALE_POINTS[1:-1])
    even = (knots - low) / (high - low)
    by_events = np.interp(knots, usual.knots, usual.event_shares)
    at_end = max((usual.warp(np.array(end)) - low) / (high - low), MARGIN)
    shares = (even / at_end + (even / at_end) ** 2) / 2
    beyond = np.maximum(shares - 1, 0.0)
    shares += TAIL * np.log1p(beyond / TAIL) - beyond
    return usual.blend(knots, by_events, shares / shares[-1])


def _on_periods(table: RiskTable, edges: Array) -> Array:
    """With the inner edges a whole number of periods after the last one that had events."""
    if not table.usual_period:
        return edges
    ends = np.append(table.start, table.times[table.events > 0])
    inner = edges[1:-1]
    after = ends[1:].searchsorted(inner)
    empty = table.events[table.times[:-1].searchsorted(inner)] == 0
    steps = table.period_at(ends)[after]
    moved = ends[after] + steps * np.floor((inner - ends[after]) / steps + 0.4987)
    inner = np.where(empty, moved, inner).clip(edges[0], edges[-1])
    return np.concatenate([edges[:1], np.sort(inner), edges[-1:]])


def _cut_at_sharp_bends(table: RiskTable, cells: Cells) -> Cells:
    """Large samples place a jump, or the sides of a narrow peak, far within one cell."""
    most = 2 * len(cells.centres)
    for _ in range(CUT_ROUNDS):
        sharp = _sharp_bends(cells, copies_of(table))[: most - len(cells.centres)]
        cuts = [_best_cut(table, cells.starts[k], cells.widths[k]) for k in sharp.tolist()]
        edges = np.union1d(cells.edges, [cut for cut in cuts if cut is not None])
        if len(edges) == len(cells.edges):
            break
        cells = Cells.split(table, edges)
    return cells


def copies_of(table: RiskTable) -> float:
    """How many exact times come at once, as if rows had been repeated."""
    return 1.0 if table.usual_period or table.squared is not None else table.tie_overdispersion


def _sharp_bends(cells: Cells, copies: float) -> Array:
    """The cells that stand off the line through their neighbours, sharpest first."""
    counts = cells.events + copies / 2
    logs = np.log(counts / cells.exposure)
    variances = copies * (cells.squared + copies / 2) / counts**2
    gaps = np.diff(cells.centres)
    after = over(gaps[:-1], gaps[:-1] + gaps[1:])
    bends = np.abs(logs[1:-1] - (1 - after) * logs[:-2] - after * logs[2:])
    errors = np.sqrt(variances[1:-1] + (1 - after) ** 2 * variances[:-2] + after**2 * variances[2:])
    scores = bends / errors * (bends > SHARP_BEND)
    order = np.argsort(-scores, kind="stable")
    return 1 + order[scores[order] > SHARP_ERRORS]


def _best_cut(table: RiskTable, start: float, width: float) -> float | None:
    """Where two constant rates fit the stretch best, or None if they fit no better than one."""
    edges = _on_periods(table, start + width * np.linspace(0, 1, CUT_PLACES + 1))
    edges = np.unique(table.cell_edges(edges))
    if len(edges) < 3 or width < MARGIN * start:
        return None
    totals = table.tally(edges)[:3].cumsum(axis=1)
    events, squared, exposure = totals[:, -1]
    before = totals[0, :-1]
    due = events * over(totals[2, :-1], exposure)
    gains = deviance(before, due) + deviance(np.maximum(events - before, 0.0), events - due)
    best = int(np.argmax(gains >= gains.max() * (1 - SLACK)))
    beyond_chance = gains[best] * events > SHARP_ERRORS**2 * squared * copies_of(table)
    return float(edges[1 + best]) if beyond_chance else None
