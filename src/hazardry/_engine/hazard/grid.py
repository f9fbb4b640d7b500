"""The cells on which a hazard is fitted."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hazardry._input.risk_table import RiskTable, typical_times
from hazardry._likelihood.cells import Cells
from hazardry._likelihood.scale import WorkingScale, cell_count
from hazardry._recording.clumps import Gaps
from hazardry._terms.axis import Axis
from hazardry._util.arrays import MARGIN, SLACK, Array, over, running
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
# Cells are cut if any one's log rate is this far from the line through its neighbours', both in
# itself and in standard errors. Each is cut where two rates fit best, among CUT_PLACES, if those
# differ as clearly. That is repeated, until there are at most MOST_GROWTH times as many.
SHARP_BEND = 0.1
SHARP_ERRORS = 3.5
CUT_PLACES = 16
CUT_ROUNDS = 5
MOST_GROWTH = 3
# Adding this and rounding down gives the nearest period. It is just off a half, so that rounding
# errors do not decide for an edge in the very middle of a period.
NEARLY_HALF = 0.4987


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
        """The grid from start to stop, with no edge in the `gaps`.

        If the number of cells is given as `size`, it is not added to.
        """
        decile, median = typical_times(table)
        last_events = table.event_quantiles(np.array([WELL_OBSERVED]))[0]
        end = min(max(table.well_observed[1], last_events), stop)
        if end <= start:
            end = stop
        scale = _scale(table, start, end, stop)
        edges = scale.grid(1 + (size or cell_count(table, CELLS_PER_ROOT, *CELL_LIMITS)))
        if not size:
            edges = _on_periods(table, edges)
        cells = Cells.tally(table, edges if gaps is None else gaps.around(edges))
        if not size and (gaps is None or not gaps.are_usual):
            cells = _cut_at_sharp_changes(table, cells)

        # The two outer nodes must lie strictly outside the centres.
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
    """The usual working scale, but halfway from √t to t, and with less of it for the tail.

    Let u be the usual `warp`, scaled to run from 0 at the start to 1 at the `end` of the
    well-observed range. The scale is s = (u + u²) / 2 up to there, and then
    1 + TAIL·log(1 + (s − 1) / TAIL). That is blended with the share of the events.
    """
    usual = WorkingScale.over(table, start, stop)
    low, high = usual.knots[[0, -1]]
    knots = np.union1d(usual.knots, low + (high - low) * SCALE_POINTS[1:-1])
    even = (knots - low) / (high - low)
    by_events = np.interp(knots, usual.knots, usual.event_shares)
    at_end = max((usual.warp(np.array(end)) - low) / (high - low), MARGIN)
    u = even / at_end
    shares = (u + u**2) / 2
    beyond = np.maximum(shares - 1, 0.0)
    shares += TAIL * np.log1p(beyond / TAIL) - beyond
    return usual.blend(knots, by_events, shares / shares[-1])


def _on_periods(table: RiskTable, edges: Array) -> Array:
    """The edges, with the inner ones a whole number of periods after the last that had events."""
    if not table.usual_period:
        return edges
    ends = np.append(table.start, table.times[table.events > 0])
    inner = edges[1:-1]
    after = ends[1:].searchsorted(inner)
    empty = table.events[table.times[:-1].searchsorted(inner)] == 0
    steps = table.period_at(ends)[after]
    moved = ends[after] + steps * np.floor((inner - ends[after]) / steps + NEARLY_HALF)
    inner = np.where(empty, moved, inner).clip(edges[0], edges[-1])
    return np.concatenate([edges[:1], np.sort(inner), edges[-1:]])


def _cut_at_sharp_changes(table: RiskTable, cells: Cells) -> Cells:
    """The cells, cut at any jump or side of a narrow peak that a large sample shows within one."""
    if not _bends_sharply(cells, copies_of(table)):
        return cells
    most = MOST_GROWTH * len(cells.centres)
    for _ in range(CUT_ROUNDS):
        cuts = _best_cuts(table, cells)[: most - len(cells.centres)]
        if not len(cuts):
            break
        cells = Cells.split(table, np.append(cells.edges, cuts))
    return cells


def copies_of(table: RiskTable) -> float:
    """How many exact times come at once, as if rows had been repeated."""
    return 1.0 if table.usual_period or table.squared is not None else table.tie_overdispersion


def _bends_sharply(cells: Cells, copies: float) -> bool:
    """Whether any cell stands off the line through its neighbours."""
    counts = cells.events + copies / 2
    logs = np.log(counts / cells.exposure)
    variances = copies * (cells.squared + copies / 2) / counts**2
    gaps = np.diff(cells.centres)
    # The line gives this weight to the neighbour after the cell, and the rest to that before.
    after = over(gaps[:-1], gaps[:-1] + gaps[1:])
    bends = np.abs(logs[1:-1] - (1 - after) * logs[:-2] - after * logs[2:])
    errors = np.sqrt(variances[1:-1] + (1 - after) ** 2 * variances[:-2] + after**2 * variances[2:])
    return bool(np.any(bends > np.maximum(SHARP_BEND, SHARP_ERRORS * errors)))


def _best_cuts(table: RiskTable, cells: Cells) -> Array:
    """Where two constant rates fit a cell far better than one, with the clearest first."""
    inner = cells.starts[:, None] + np.outer(cells.widths, np.arange(1, CUT_PLACES) / CUT_PLACES)
    places = _on_periods(table, np.concatenate([cells.starts[:1], inner.ravel(), [cells.stop]]))
    places = np.unique(table.cell_edges(places))[1:-1]
    of_cell = cells.starts[1:].searchsorted(places)
    sides = np.minimum(
        places - cells.starts[of_cell], (cells.starts + cells.widths)[of_cell] - places
    )
    inside = sides > MARGIN * places
    places = places[inside]
    of_cell = of_cell[inside]
    if not len(places):
        return places

    # The events and the exposure from the start of each place's cell up to it.
    edges = np.union1d(cells.edges, places)
    part_events, _, part_exposure, _ = table.tally(edges)
    totals = np.array([running(part_events), running(part_exposure)])
    at_places = totals[:, edges.searchsorted(places)]
    at_starts = totals[:, edges.searchsorted(cells.starts[of_cell])]
    before, exposure = at_places - at_starts

    # The likelihood ratio statistic of two rates against one, allowing for weights and ties.
    events = cells.events[of_cell]
    expected = events * np.clip(exposure / cells.exposure[of_cell], 0.0, 1.0)
    gains = deviance(before, expected) + deviance(
        np.maximum(events - before, 0.0), events - expected
    )
    gains *= over(events, cells.squared[of_cell]) / copies_of(table)
    # On a slope that is steep but smooth, the two rates are nearly alike.
    relative_variances = over(cells.squared[of_cell], events**2)
    gains = np.where(gains * relative_variances > SHARP_BEND**2, gains, 0.0)

    # Each cell's best place. The gains are rounded so that their last digits break no ties.
    order = np.argsort(-gains.round(6), kind="stable")
    best = order[np.sort(np.unique(of_cell[order], return_index=True)[1])]
    return places[best[gains[best] > SHARP_ERRORS**2]]
