"""The automatic rule for the Nelson–Aalen estimator, which smooths the increments d/Y.

It shares the default's grid, but has one model and a plainer criterion. Its constants are its
own, so retuning the default leaves its results alone.
"""

from dataclasses import replace

import numpy as np

from hazardry._estimators.base import FittedState
from hazardry._estimators.hazard import knots
from hazardry._estimators.hazard.bandwidths import MIDDLE_WIDTH, BandwidthGrid, automatic_range
from hazardry._estimators.hazard.candidates import bounds, loss_and_optimism
from hazardry._estimators.nelson_aalen import NelsonAalen
from hazardry._estimators.problem import Problem
from hazardry._util.arrays import Array
from hazardry._util.quadrature import midpoints
from hazardry.kernels._base import checked_density
from hazardry.kernels._sums import Smoother

# Each of these trades what its namesake for the default does.
WINDOW = 0.085
LOCAL_LOSS, LOCAL_OPTIMISM = 1.1, 2.9
GLOBAL_LOSS, GLOBAL_OPTIMISM = 0.85, 0.75
GLOBAL_LIMIT = 3.0
LEVEL, SLOPE, CURVATURE = 1.2, 1.6, 0.35
# A narrow kernel on wide cells would not sum to 1, so each is split into this many for the sums.
PARTS = 4


def choose_bandwidths(problem: Problem) -> FittedState:
    """The geometric mean of the widths' bandwidths, weighted by how well each predicts nearby."""
    grid = BandwidthGrid.build(problem, automatic_range(problem))
    if problem.records.by_period:
        grid = replace(grid, overdispersion=grid.cells.overdispersion())
    criterion = _criterion(grid)[None]
    weights = knots.shares(criterion)
    bandwidth = knots.mean_bandwidth(grid, knots.at_times(grid, weights))
    selection = knots.report(grid, [NelsonAalen.name], criterion, weights)
    return FittedState(grid.times, bandwidth, selection)


def _criterion(grid: BandwidthGrid) -> Array:
    """Minus the log weight of each width, at each knot."""
    loss, optimism = loss_and_optimism(grid, *_fits(grid))
    total = (LOCAL_LOSS * loss + LOCAL_OPTIMISM * optimism) @ knots.windows(grid, WINDOW)
    overall = (GLOBAL_LOSS * loss + GLOBAL_OPTIMISM * optimism).sum(axis=1, keepdims=True)
    total += GLOBAL_LIMIT * np.log1p((overall - overall.min()) / GLOBAL_LIMIT)
    x = np.log(grid.widths / MIDDLE_WIDTH)
    return np.asarray(total - (LEVEL + SLOPE * x - CURVATURE * x**2)[:, None])


def _fits(grid: BandwidthGrid) -> tuple[Array, Array]:
    """The log hazard and the leverage, shaped (widths, times)."""
    kernel, cells = grid.problem.kernel, grid.cells
    places = cells.within(grid.times)
    at_risk = np.interp(places, cells.centres, cells.at_risk)
    parts = midpoints(PARTS) - 0.5
    nodes = np.sort((cells.centres[:, None] + parts * cells.widths[:, None]).ravel())
    share = np.repeat(cells.events / cells.at_risk / PARTS, PARTS)
    smoother = Smoother(kernel, np.maximum(nodes, 0), share, share, grid.problem.work)
    own = np.maximum(checked_density(kernel, places, grid.bandwidths, places, strict=False), 0)
    floor = 1e-3 * (cells.events.sum() + 1) / cells.exposure.sum()
    hazard = np.maximum(smoother.sums(places, grid.bandwidths)[0], 0) + floor
    lowest, highest = bounds(cells)
    # fmin and fmax also replace the NaN of a width whose kernel saw no cell at all.
    log_hazard = np.fmax(np.fmin(np.log(hazard), highest[0]), lowest[0])
    return log_hazard, np.fmax(np.fmin(own / at_risk / hazard, highest[2]), lowest[2])
