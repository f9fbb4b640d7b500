"""Raw rates: events over exposure in intervals."""

from __future__ import annotations

from typing import Any

import numpy as np

from hazardry import _core
from hazardry._cells import keep_intervals_whole
from hazardry._checks import MOST_TIMES, whole
from hazardry._input import read_times
from hazardry._model import Model
from hazardry._types import Array

# By default there are about √events intervals, within these limits.
BIN_LIMITS = 3, 30


def crude_rates(model: Model, bins: Any, time_unit: str | None) -> dict[str, Array]:
    table, timeline = model.problem.intervals, model.problem.timeline
    if bins is None:
        bins = int(np.clip(np.sqrt(table.total_events), *BIN_LIMITS))
    if np.ndim(bins) == 0:
        if whole("bins", bins, 1) > MOST_TIMES:
            raise ValueError(f"bins is {bins:,}; the limit is {MOST_TIMES:,}")
        ends = timeline[[0, -1]] if timeline[-1] > timeline[0] else table.well_observed
        edges = np.linspace(ends[0], min(ends[1], max(table.end, ends[0])), int(bins) + 1)
    else:
        edges = read_times("bins", bins, time_unit)
        if len(edges) < 2 or np.any(np.diff(edges) <= 0):
            raise ValueError("bins must be a number of intervals, or at least two increasing edges")
    edges = np.unique(keep_intervals_whole(table, edges) if table.grouped else edges)
    events, exposure = np.zeros((2, len(edges) - 1))
    if len(edges) > 1:
        events, _, exposure, _ = _core.tally_cells(
            table.times, table.events, table.event_variance, table.at_risk, edges
        )
    scale, used = model.problem.table.weight_scale, exposure > 0
    return {
        "start": edges[:-1][used],
        "end": edges[1:][used],
        "events": scale * events[used],
        "exposure": scale * exposure[used],
    }
