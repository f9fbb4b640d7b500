"""The automatic rule for the Nelson–Aalen estimator, which smooths the increments d/Y.

Each width on a grid is judged by its Poisson deviance near each time, and by its optimism: how much
that deviance flatters a fit which has seen the same events.
"""

from dataclasses import replace

import numpy as np

from hazardry._paper import knots
from hazardry._paper.bandwidths import MIDDLE_WIDTH, BandwidthGrid, automatic_range
from hazardry._paper.base import FittedState
from hazardry._paper.nelson_aalen import NelsonAalen
from hazardry._paper.problem import Problem
from hazardry._util.arrays import Array
from hazardry._util.counts import deviance
from hazardry._util.quadrature import midpoints
from hazardry.kernels._base import checked_density
from hazardry.kernels._sums import Smoother

# The standard deviation of the window on the working scale in which widths are compared. Less lets
# the bandwidth change faster, and chooses it from fewer events.
WINDOW = 0.085
# The weights of the loss and the optimism in that window, and over all times. The second sum counts
# fully up to about GLOBAL_LIMIT, and as its logarithm beyond.
LOCAL_LOSS = 1.1
LOCAL_OPTIMISM = 2.9
GLOBAL_LOSS = 0.85
GLOBAL_OPTIMISM = 0.75
GLOBAL_LIMIT = 3.0
# The log prior of a width, as a parabola in its logarithm.
LEVEL = 1.2
SLOPE = 1.6
CURVATURE = 0.35
# A narrow kernel on wide cells would not sum to 1, so each is split into this many for the sums.
PARTS = 4
# Each fit is raised by this share of the crude rate, so that its logarithm is finite.
FLOOR = 1e-3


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
    """Minus the log weight of each width, at each knot.

    In a cell with the Poisson mean μ, the loss is half the deviance and the optimism is μ times the
    leverage. The criterion is their sum near the knot, plus their damped sum over all cells, less
    the log prior.
    """
    log_hazards, leverages = _fits(grid)
    events = grid.cells.events
    expected = np.exp(log_hazards[:, 1:-1]) * grid.cells.exposure
    loss = deviance(events, expected) / 2 / grid.overdispersion
    optimism = expected * leverages[:, 1:-1]
    total = (LOCAL_LOSS * loss + LOCAL_OPTIMISM * optimism) @ knots.windows(grid, WINDOW)
    overall = (GLOBAL_LOSS * loss + GLOBAL_OPTIMISM * optimism).sum(axis=1, keepdims=True)
    total += GLOBAL_LIMIT * np.log1p((overall - overall.min()) / GLOBAL_LIMIT)
    x = np.log(grid.widths / MIDDLE_WIDTH)
    return np.asarray(total - (LEVEL + SLOPE * x - CURVATURE * x**2)[:, None])


def _fits(grid: BandwidthGrid) -> tuple[Array, Array]:
    """The log hazard and the leverage, shaped (widths, times).

    The leverage, κ_{t,b}(t) / (Y·hazard), is how far one more event at t moves the log hazard.
    """
    kernel = grid.problem.kernel
    cells = grid.cells
    places = cells.within(grid.times)
    at_risk = np.interp(places, cells.centres, cells.at_risk)
    parts = midpoints(PARTS) - 0.5
    nodes = np.sort((cells.centres[:, None] + parts * cells.widths[:, None]).ravel())
    increments = np.repeat(cells.events / cells.at_risk / PARTS, PARTS)
    smoother = Smoother(kernel, np.maximum(nodes, 0), increments, increments, grid.problem.work)
    peak = np.maximum(checked_density(kernel, places, grid.bandwidths, places, strict=False), 0)
    floor = FLOOR * (cells.events.sum() + 1) / cells.exposure.sum()
    hazard = np.maximum(smoother.sums(places, grid.bandwidths)[0], 0) + floor
    lowest, highest = cells.bounds
    # fmin and fmax also replace the NaN of a width whose kernel saw no cell at all.
    log_hazard = np.fmax(np.fmin(np.log(hazard), highest), lowest)
    return log_hazard, np.fmax(np.fmin(peak / at_risk / hazard, 1.0), 0.0)
