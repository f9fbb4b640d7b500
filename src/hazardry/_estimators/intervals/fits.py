"""The fits that are repeated until they settle: a pilot, a fixed bandwidth, and the average."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hazardry._estimators.hazard.bandwidths import BandwidthGrid
from hazardry._estimators.hazard.candidates import (
    DEGREES,
    MODELS,
    REGRESSORS,
    Candidates,
    bounds,
    recentring,
    regressors_for,
)
from hazardry._estimators.hazard.weights import Weighing, weigh
from hazardry._estimators.intervals.linearised import (
    effective_length,
    local_smoothers,
    settle,
    whitened,
)
from hazardry._estimators.intervals.tuning import TUNED, BracketTuning
from hazardry._likelihood.base import Expansion
from hazardry._likelihood.intervals import LARGEST_INCREMENT
from hazardry._util.arrays import ROUNDING, SLACK, Array
from hazardry.kernels._base import checked_density

# The pilot is the local line in log t at the width nearest to this.
PILOT_WIDTH = 0.15
PILOT_REGRESSOR = REGRESSORS[MODELS.index("quadratic in log t")]
# A fit is trusted this far from the log hazard that it was expanded around.
REACH = 5.0


@dataclass(frozen=True)
class Fit:
    """The log hazard and its standard deviation at the grid's times.

    It is an average with this `weighing`, or one local fit with these `responses` to the score.
    """

    log_hazard: Array
    deviation: Array
    weighing: Weighing | None = None
    responses: Array | None = None


Step = Callable[[Expansion], Fit]


def pilot_fit(grid: BandwidthGrid) -> Step:
    bandwidths = grid.bandwidths[np.abs(np.log(grid.widths / PILOT_WIDTH)).argmin()]
    regressors = regressors_for(grid, TUNED.shapes)
    return _one_line(grid, bandwidths, lambda t: regressors(t)[PILOT_REGRESSOR])


def fixed_fit(grid: BandwidthGrid, b: float) -> Step:
    """The local log-linear fit. A kernel narrower than the cells could fall between them."""
    cells = grid.cells
    widths = np.interp(grid.times, cells.centres, cells.widths)
    least = grid.problem.kernel.bandwidth_for(cells.within(grid.times), widths / 2)
    return _one_line(grid, np.maximum(b, least), np.asarray)


def _one_line(grid: BandwidthGrid, bandwidths: Array, regressor: Callable[[Array], Array]) -> Step:
    kernel, ridges = _kernel_weights(grid, bandwidths, 1.0), np.array(grid.problem.settings.ridges)
    places = regressor(grid.cells.centres), regressor(grid.times)

    def step(expansion: Expansion) -> Fit:
        smoother = local_smoothers(kernel, expansion, *places, 1, ridges)
        fitted, responses = settle(expansion, smoother)
        variance = np.maximum(((responses @ expansion.information) * responses).sum(axis=1), 0.0)
        return Fit(_within_reach(fitted, expansion), np.sqrt(variance), responses=responses)

    return step


def averaged_fit(grid: BandwidthGrid, tuned: BracketTuning = TUNED) -> Step:
    """The default's average, over candidates that are judged by the information the data has."""
    candidates_of = candidate_fits(grid, tuned)

    def step(expansion: Expansion) -> Fit:
        weighing = weigh_pooled(candidates_of(expansion), effective_length(expansion), tuned)
        variance = weighing.deviation**2 + (weighing.departures(slice(None)) ** 2).sum(axis=0)
        return Fit(weighing.log_hazard, np.sqrt(variance), weighing)

    return step


def weigh_pooled(candidates: Candidates, length: float, tuned: BracketTuning) -> Weighing:
    """Weigh the candidates, for brackets of this length on the working scale."""
    pooled = tuned.reach.pooling * length * candidates.loss.mean(axis=-1, keepdims=True)
    shrink = 1 + tuned.reach.pooling * length
    loss = (candidates.loss + pooled) / shrink
    return weigh(replace(candidates, loss=loss), tuned.weights_at(length))


def candidate_fits(grid: BandwidthGrid, tuned: BracketTuning) -> Callable[[Expansion], Candidates]:
    shapes = tuned.models()
    kernel = _kernel_weights(grid, grid.bandwidths, recentring(grid.cells, shapes))
    at_cells, at_times = map(regressors_for(grid, shapes), (grid.cells.centres, grid.times))
    ridges = np.array(grid.problem.settings.ridges)

    def fit(expansion: Expansion) -> Candidates:
        smoothers = [
            local_smoothers(kernel, expansion, at_cells[row], at_times[row], degree, ridges)
            for row, degree in zip(REGRESSORS, DEGREES, strict=True)
        ]
        fitted, responses = settle(expansion, np.stack(smoothers))
        log_hazards, (root, residuals) = _within_reach(fitted, expansion), whitened(expansion)
        # The likelihood is nearly quadratic in the root of the hazard, as Poisson's is.
        moves = 2 * np.expm1((log_hazards[..., 1:-1] - expansion.log_hazard) / 2) @ root.T
        errors = responses @ root.T
        optimism = np.abs(np.einsum("ic,...ci->...i", root, errors[..., 1:-1, :]))
        deviations = np.sqrt(np.maximum(np.einsum("...c,...c->...", errors, errors), ROUNDING**2))
        loss, shared = (moves - residuals) ** 2 / 2, replace(grid, cells=expansion.cells)
        return Candidates(shared, log_hazards, np.minimum(deviations, REACH), loss, optimism)

    return fit


def _kernel_weights(grid: BandwidthGrid, bandwidths: Array, emphasis: Array | float) -> Array:
    """Shaped (…, times, cells), and scaled so that Σ k²·exposure = Σ k·exposure."""
    cells = grid.cells
    places = cells.within(grid.times)[:, None]
    kernel, centres = grid.problem.kernel, cells.centres
    weights = checked_density(kernel, places, bandwidths[..., None], centres, strict=False)
    # A kernel with negative parts, or one that misses every cell, still needs a cell to stand on.
    nearest = np.abs(places - centres).argmin(axis=1)[:, None] == np.arange(len(centres))
    seen = weights.max(axis=-1, keepdims=True) > 0
    weights = np.where(seen, np.maximum(weights, 0.0), nearest) * emphasis
    weights /= weights.max(axis=-1, keepdims=True)
    weights[weights < SLACK] = 0.0
    return weights * ((weights @ cells.exposure) / (weights**2 @ cells.exposure))[..., None]


def _within_reach(fitted: Array, expansion: Expansion) -> Array:
    centre = np.pad(expansion.log_hazard, 1, mode="edge")
    cells = expansion.cells
    lowest = bounds(cells)[0][0]
    highest = np.log(LARGEST_INCREMENT / np.pad(cells.widths, 1, mode="edge"))
    near = np.clip(fitted, centre - REACH, centre + REACH)
    return np.ascontiguousarray(np.maximum(np.minimum(near, highest), lowest))
