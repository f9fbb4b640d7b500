"""Raw rates: events over exposure in intervals."""

from __future__ import annotations

from typing import Any

import numpy as np

from hazardry._input.risk_table import RiskTable
from hazardry._input.timeline import read_times
from hazardry._likelihood.records import Records
from hazardry._util.checks import MOST_TIMES, whole
from hazardry._util.types import Array


def read_bins(records: Records, bins: Any, timeline: Array, time_unit: str | None) -> Array:
    """Edges from a number of equal intervals over the timeline, or as they were given."""
    table = records.intervals
    if np.ndim(bins) == 0:
        if whole("bins", bins, 1) > MOST_TIMES:
            raise ValueError(f"bins is {bins:,}; the limit is {MOST_TIMES:,}")
        ends = timeline[[0, -1]] if timeline[-1] > timeline[0] else table.well_observed
        edges = np.linspace(ends[0], min(ends[1], max(table.end, ends[0])), int(bins) + 1)
    else:
        edges = read_times("bins", bins, time_unit)
        if len(edges) < 2 or np.any(np.diff(edges) <= 0):
            raise ValueError("bins must be a number of intervals, or at least two increasing edges")
    return np.unique(table.cell_edges(edges))


def tally(table: RiskTable, edges: Array, scale: float) -> dict[str, Array]:
    """Events and exposure, times the scale of the weights, between each pair of edges."""
    events, exposure = np.zeros((2, len(edges) - 1))
    if len(edges) > 1:
        events, _, exposure, _ = table.tally(edges)
    return {
        "start": edges[:-1],
        "end": edges[1:],
        "events": scale * events,
        "exposure": scale * exposure,
    }
