"""Reading rounded times as the intervals they stand for."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from hazardry._data.periods import PeriodTable
from hazardry._data.risk import RiskTable
from hazardry._data.rounding import (
    EXACT,
    SAME_TIME,
    SHIFTS,
    Rounding,
    event_ties,
    firsts_of_equals,
    on_the_grid,
)
from hazardry._util.compiled import core
from hazardry._util.types import Array, Mask

# Where this many events share a time, on average over NEIGHBOURS times, they are heaps, as from
# inspections. A heap stands for the gap since the time before, unless that is unusually long.
HEAP = 2.601
NEIGHBOURS = 7
# Censoring beyond this multiple of its usual rate is a study closing, not people dropping out.
CLOSING = 3.0
# If this share of the entries meet a censoring at the same time, the rows are split episodes.
CONTINUING = 0.751
# An interval keeps at least this share of the exposure it would have if all stayed to its end.
LEAST_EXPOSED = 0.45


def spread(table: RiskTable, rounding: Rounding) -> RiskTable:
    """The table that has the events of each rounded time spread over its interval.

    Every exit on the grid moves to where it is expected within its interval, which gives the
    exposure. Exits off the grid are exact. Entry counts from the end of its interval, since those
    who also left in it are not in the data.
    """
    step, shift = rounding.step, SHIFTS[rounding.convention] * rounding.step
    grid, widths = _event_intervals(table, rounding)
    if not len(grid):
        return table
    firsts = firsts_of_equals(table.times)
    times, at_risk = table.times[firsts], np.maximum(table.at_risk[firsts], np.finfo(float).tiny)
    entered = np.zeros(len(table.times)) if table.entered is None else table.entered
    events, squared, censored, entered = (
        np.add.reduceat(column, firsts)
        for column in (table.events, table.event_variance, table.removed - table.events, entered)
    )
    continuing = np.minimum(censored, entered)
    if continuing.sum() > CONTINUING * entered.sum():
        censored, entered = censored - continuing, entered - continuing

    nearest = np.minimum(np.searchsorted(grid, times * (1 - SAME_TIME)), len(grid) - 1)
    has_interval = np.abs(times - grid[nearest]) <= SAME_TIME * times
    steps = (times - grid[nearest]) / step
    rounded = has_interval | ((np.abs(steps - np.round(steps)) < EXACT) & (times + shift > 0))
    ends = np.where(rounded, times + shift, times)
    lengths = np.minimum(np.where(has_interval, widths[nearest], step), ends) * rounded

    closing, closed_early = _closings(rounding, events, censored, at_risk, rounded)
    places = np.concatenate(
        [
            ends - lengths * _share_lost(events / (at_risk + 1)),
            ends - lengths / 2,
            ends - lengths * closed_early,
            times + shift,
        ]
    )
    leaving = np.concatenate([events, censored - closing, closing, -entered])
    counts = np.zeros((2, len(leaving)))
    counts[:, : len(times)] = events, squared
    order = np.flatnonzero(leaving)
    order = order[np.argsort(places[order], kind="stable")]
    places, leaving = places[order], leaving[order]
    present = np.cumsum(leaving[::-1])[::-1].copy()
    noise = 1e-6 * np.abs(leaving).min() + 1e-13 * present.max()
    present[present < noise] = 0.0

    edges = _edges(np.maximum(grid + shift - widths, 0.0), grid + shift, places, step)
    events, squared, exposure, _ = core.tally_cells(
        places, counts[0, order], counts[1, order], present, edges
    )
    if np.any(entered[~rounded] > 0):
        # Whoever enters late in an interval and also leaves in it cannot have left at its middle.
        recorded = core.tally_cells(
            table.times + shift, table.events, table.events, table.at_risk, edges
        )
        exposure = np.maximum(exposure, LEAST_EXPOSED * recorded[2] * (events > 0))
    mean_at_risk = exposure / np.diff(edges)
    return PeriodTable(
        edges[1:],
        events,
        np.where(mean_at_risk > noise, mean_at_risk, events / 2),
        table.subjects,
        squared=None if table.squared is None else squared,
    )


def _event_intervals(table: RiskTable, rounding: Rounding) -> tuple[Array, Array]:
    """The recorded event times that are on the grid, and the width of the interval behind each."""
    times, ties = event_ties(table)
    kept = on_the_grid(times, ties, rounding.step) & ((times > 0) | (rounding.convention != "up"))
    grid, ties, step = times[kept], ties[kept], rounding.step
    if not len(grid):
        return grid, grid
    gaps = np.diff(grid, prepend=table.start if grid[0] > 0 else -step)
    heaps = uniform_filter1d(np.minimum(ties, 2 * HEAP), NEIGHBOURS, mode="mirror") > HEAP
    usual = np.maximum(median_filter(gaps, NEIGHBOURS, mode="mirror"), step)
    widths = np.where(heaps, usual, step)
    whole_gap = gaps < np.where(heaps, 3.49, 1.49) * widths
    # Before the first event, the gap may be time in which the hazard really was 0.
    whole_gap[0] = gaps[0] < 1.49 * widths[0]
    return grid, np.where(whole_gap, gaps, widths)


def _closings(
    rounding: Rounding, events: Array, censored: Array, at_risk: Array, rounded: Mask
) -> tuple[Array, Array]:
    """Who is censored by a study closing, and the share of their interval that comes after that."""
    rows = np.flatnonzero(rounded & (events + censored > 0))
    usual = median_filter(censored[rows] / at_risk[rows], NEIGHBOURS, mode="mirror")
    closing = np.zeros(len(events))
    closing[rows] = np.maximum(censored[rows] - CLOSING * (usual * at_risk[rows] + 1), 0.0)
    closing[rows[-1]] = censored[rows[-1]]
    early = np.full(len(events), SHIFTS[rounding.convention])
    if rounding.convention == "down":  # it closed somewhere in the interval; the events say where
        risk = events[rows] / at_risk[rows]
        before = np.append(risk[0], risk[:-1])
        early[rows] = 1 - np.divide(risk, before, out=(risk > 0) * 1.0, where=before > risk)
    return closing, early


def _edges(begins: Array, ends: Array, places: Array, step: float) -> Array:
    """The ends of the events' intervals, and between those every change in the risk set."""
    following = np.minimum(np.searchsorted(ends, places), len(ends) - 1)
    between = (places < begins[following]) | (places > ends[-1])
    edges = np.unique(np.concatenate([[0.0], begins, ends, places[between]]))
    return np.append(
        0.0, edges[(np.diff(edges, append=np.inf) > 1e-5 * step) & (edges > 1e-5 * step)]
    )


def _share_lost(risk: Array) -> Array:
    """The share of an interval that comes after an event in it, if its hazard is constant."""
    x = np.maximum(-np.log1p(-risk), 1e-4)
    return 1 - 1 / x + 1 / np.expm1(x)
