"""The cells of the automatic rule for the Nelson–Aalen estimator, and its grid of kernel widths."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hazardry._likelihood.cells import Cells
from hazardry._likelihood.scale import WorkingScale, cell_count, outlier_limit
from hazardry._paper.problem import Problem
from hazardry._util.arrays import SLACK, TINY, Array
from hazardry._util.compiled import core

# The number of cells is CELLS_PER_ROOT · events^(1/5), within these limits. More cells resolve
# sharper features, at proportional cost.
CELLS_PER_ROOT = 36
CELL_LIMITS = 64, 320
# Widths, as the kernel's standard deviation on the working scale: from the widest down to a part of
# a cell.
WIDEST = 1.5
WIDTH_RATIO = 1.6
NARROWEST_IN_CELLS = 0.6
# A kernel's width in time follows the scale's pace averaged over WIDE_PACE of its length, so
# that it varies slowly, and in a tight cluster of events the pace averaged over LOCAL_PACE.
WIDE_PACE = 0.4
LOCAL_PACE = 0.03
# In such a cluster, a kernel is held to this many times the width that the local pace would give.
# Less resolves the cluster, and makes the widths uneven.
CLUSTER_FACTOR = 8.0
# Kernels at time 0 are widened as if they stood at this share of the knee, or less if they are
# narrower than LOCAL_PACE. More steadies the start of the curve, and flattens early risk.
ORIGIN_SHIFT = 0.35
# The priors for the widths are centred on this one, which only fixes their scale.
MIDDLE_WIDTH = 0.135
# No kernel's standard deviation is below this share of the cell it stands on.
CELL_FLOOR = 0.4


@dataclass(frozen=True)
class BandwidthGrid:
    """Bandwidths for each width (rows) at the start, each cell's centre, and the stop (columns).

    `spreads` are the kernels' standard deviations, and `places` the times on the working scale.
    The candidates' losses are divided by `overdispersion`.
    """

    problem: Problem
    scale: WorkingScale
    cells: Cells
    times: Array
    places: Array
    widths: Array
    spreads: Array
    bandwidths: Array
    overdispersion: float = 1.0

    @classmethod
    def build(cls, problem: Problem, interval: tuple[float, float]) -> BandwidthGrid:
        table = problem.intervals
        scale = WorkingScale.over(table, *interval)
        size = cell_count(table, CELLS_PER_ROOT, *CELL_LIMITS)
        edges = scale.grid(size + 1)
        cells = Cells.tally(table, edges)
        # The times are the start, the cells' centres and the stop, strictly increasing.
        first = scale.start
        if first == table.start:
            first = min(first, problem.table.start)
        times = np.concatenate([[min(first, cells.centres[0] * (1 - SLACK))], cells.centres])
        times = np.append(times, max(cells.stop, times[-1] * (1 + SLACK)))

        count = int(np.log(WIDEST * size / NARROWEST_IN_CELLS) / np.log(WIDTH_RATIO)) + 1
        widths = WIDEST * WIDTH_RATIO ** np.arange(1.0 - count, 1.0)
        # The pace dy/du, from which a width h on the working scale is 2·h·pace·√(t·(t + knee)) in
        # time.
        log_pace = np.log(np.maximum(np.diff(scale.warp(edges)) * size, TINY))
        wide = core.moving_average(log_pace, WIDE_PACE * size, 3)
        local = core.moving_average(log_pace, LOCAL_PACE * size, 3)
        pace = 1 / (np.exp(-wide) + np.exp(-local) / CLUSTER_FACTOR)
        places = scale.position(times)
        pace = np.interp(places * size - 0.5, np.arange(size), pace)

        # spread² = v·(t + v + shift) + floor², where v·t is the square of that width in time. The
        # other terms keep it from vanishing at time 0, or within one cell.
        h = widths[:, None]
        v = 4 * (h * pace) ** 2 * (times + scale.knee)
        shift = ORIGIN_SHIFT * scale.knee * np.tanh(pace) ** 2 * h / (h + LOCAL_PACE)
        floor = CELL_FLOOR * np.interp(times, cells.centres, cells.smooth(cells.widths, LOCAL_PACE))
        spreads = np.sqrt(v * (times + v + shift) + floor**2)
        bandwidths = problem.kernel.bandwidth_for(cells.within(times), spreads)
        return cls(problem, scale, cells, times, places, widths, spreads, bandwidths)


def automatic_range(problem: Problem) -> tuple[float, float]:
    """All of observation that the kernel covers, short of any far outliers."""
    table = problem.intervals
    support = problem.kernel.support
    if table.start >= support[1] or table.end <= support[0]:
        raise ValueError(f"the kernel's interval {support} holds none of the data")
    start = max(table.start, support[0])
    stop = outlier_limit(table)
    return start, min(stop if stop > start else table.end, support[1])
