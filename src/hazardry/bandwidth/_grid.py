"""The grid, pilot and candidates that the unit-free rules share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hazardry._input.risk_table import RiskTable
from hazardry._likelihood.cells import Cells
from hazardry._likelihood.scale import WorkingScale
from hazardry._paper.problem import Problem
from hazardry._util.arrays import MARGIN, Array
from hazardry.kernels._base import finite_roughness

# Cells in the grid. More follows narrower candidates, at proportional cost.
GRID_CELLS = 160
# The pilot's window, as a share of the grid. Wider is steadier, and blurs peaks in the variance.
PILOT_WIDTH = 0.04
# Events spread over the whole grid, to keep the pilot above 0.
PILOT_EVENTS = 3.0
# Neighbouring candidates differ by this factor in spread.
SPREAD_RATIO = 1.2
# A wider range than this many can cover is crossed in longer steps, which bounds the cost.
MOST_DEFAULT_CANDIDATES = 60
# The narrowest candidate's spread is this times events^(-2/5) of the events' interquartile range,
# down to a limit. Less follows sharper peaks, and lets noise win more often.
NARROWEST = 0.4
NARROWEST_EVER = 0.004
# By default a bandwidth is chosen where this share of the largest risk set remains, and short of
# the last part of follow-up, where every Nelson–Aalen estimate falls. With more of the tail, its
# noise pushes the bandwidth up.
RISK_SHARE = 0.1
END_MARGIN = 0.12


def _steady_range(table: RiskTable) -> tuple[float, float]:
    """The default range: where enough remain at risk, and short of the end of follow-up."""
    start, stop = table.span_with(RISK_SHARE * table.largest_risk_set)
    start = max(start, table.well_observed[0])
    stop = min(stop, table.well_observed[1], table.end - END_MARGIN * (table.end - table.start))
    return (start, stop) if start < stop else table.well_observed


def selection_range(problem: Problem, interval: tuple[float, float] | None) -> tuple[float, float]:
    """The interval given, or the default one, within the data and the kernel's support."""
    table = problem.table
    support = problem.kernel.support
    start, stop = interval or _steady_range(table)
    low = max(start, table.start, support[0])
    high = min(stop, table.end, support[1])
    if not low < high:
        raise ValueError(
            f"the bandwidth is to be chosen on [{start:g}, {stop:g}], but the data cover "
            f"[{table.start:g}, {table.end:g}] and the kernel [{support[0]:g}, {support[1]:g}]"
        )
    return low, high


def resolved_spread(problem: Problem) -> float:
    """The smallest kernel standard deviation that smooths over rounded times, or 0."""
    return problem.settings.steps_resolved * problem.intervals.usual_period


def narrowest_bandwidth(problem: Problem) -> float:
    """The bandwidth with that spread at the first event, where most kernels are narrowest, or 0."""
    spread = resolved_spread(problem)
    table = problem.intervals
    if not spread:
        return 0.0
    return float(problem.kernel.bandwidth_for(table.times[np.argmax(table.events > 0)], spread))


@dataclass(frozen=True)
class SelectionGrid:
    """Cells over the range on which a bandwidth is chosen."""

    problem: Problem
    start: float
    stop: float
    cells: Cells

    @classmethod
    def over(cls, problem: Problem, interval: tuple[float, float] | None) -> SelectionGrid:
        start, stop = selection_range(problem, interval)
        table = problem.intervals
        cells = Cells.tally(table, WorkingScale.over(table, start, stop).grid(GRID_CELLS + 1))
        if not len(cells.centres):  # rounding moved observation out of a very short range
            cells = Cells.split(problem.table, np.array([start, stop]))
        if not len(cells.centres):
            raise ValueError(f"nobody is at risk on the interval [{start:g}, {stop:g}]")
        return cls(problem, start, stop, cells)

    def candidates(self) -> Array:
        """Geometric bandwidths, from a small part of the events' scatter to most of the range."""
        kernel = self.problem.kernel
        table = self.problem.intervals
        span = self.stop - self.start
        quartiles = table.event_quantiles(np.array([0.25, 0.75]))
        low, high = self.cells.within(quartiles)
        scatter = np.clip(high - low, MARGIN * span, span) if high > low else span
        narrow = scatter * max(NARROWEST * table.total_events**-0.4, NARROWEST_EVER)
        # The narrowest has its spread at the upper quartile, and the widest at the middle.
        smallest, largest = kernel.bandwidth_for([high, self.start + span / 2], [narrow, span / 2])
        smallest = max(smallest, narrowest_bandwidth(self.problem))
        log_step = np.log(SPREAD_RATIO) / kernel.gamma
        count = int(
            np.clip(np.log(largest / smallest) / log_step + 1.5, 1, MOST_DEFAULT_CANDIDATES)
        )
        return np.geomspace(smallest, max(largest, smallest), count)

    def variance(self, candidates: Array) -> Array:
        """∫κ²·hazard/Y for each candidate and cell, from a pilot that is never 0.

        The observed variance will not do: it is 0 wherever a narrow kernel sees no event.
        """
        cells = self.cells
        events = cells.smooth(cells.squared, PILOT_WIDTH)
        exposure = cells.smooth(cells.exposure, PILOT_WIDTH)
        pilot = (events + PILOT_EVENTS / len(events)) / exposure
        roughness = finite_roughness(self.problem.kernel, cells.centres, candidates[:, None])
        return np.asarray(roughness * pilot / cells.at_risk)
