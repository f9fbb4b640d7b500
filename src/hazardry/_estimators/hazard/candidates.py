"""The default's candidates: several local models at every width of the kernel."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hazardry._estimators.hazard.bandwidths import BandwidthGrid
from hazardry._estimators.hazard.tuning import TUNED, Shapes
from hazardry._estimators.local_likelihood import local_fits
from hazardry._input.risk_table import typical_times
from hazardry._likelihood.cells import Cells
from hazardry._util.compiled import core
from hazardry._util.types import Array, Mask

# The log hazard as a polynomial: name, regressor, degree. On the widest width the first, second and
# fourth are the exponential, Gompertz and Weibull laws. The last two follow steep early risk.
MODELS = (
    ("constant", 0, 0),
    ("linear in t", 0, 1),
    ("quadratic in t", 0, 2),
    ("linear in log t", 1, 1),
    ("quadratic in log t", 2, 2),
    ("quadratic in early log t", 3, 2),
    ("quadratic in 1/t", 4, 2),
)
DEGREES = [degree for _, _, degree in MODELS]
# Under a kernel whose standard deviation is below this share of t, every regressor is nearly a
# line in t, so the first three models stand for all. More is faster, and blurs the models.
ALIKE = 0.15
# A wide width is fitted at this many times to its standard deviation, and at no fewer than
# FEWEST_FITS in all, and interpolated between. More follows the fits better, and takes longer.
FITS_PER_WIDTH = 1.0
FEWEST_FITS = 10
# Recentring fades below this share of the largest risk set. Less leans more on the last few.
RECENTRING_FLOOR = 0.02
# A fit that sees no event has a huge variance on the log scale, which says nothing about how high
# the hazard could be. This bounds what it can add to the limits.
LARGEST_LOG_SD = 1.5
# A fit whose log hazard one more event would move by this much has run away. Its computed variance
# is then rounding error, and may be 0, so it gets the largest.
RUNAWAY_LEVERAGE = 1e3


@dataclass(frozen=True)
class Candidates:
    """The fits, shaped (models, widths, times), and their terms for each cell in place of time.

    `loss` is half the Poisson deviance. `optimism` is by how much that flatters a fit, which has
    seen the cell's own events.
    """

    grid: BandwidthGrid
    log_hazards: Array
    deviations: Array
    loss: Array
    optimism: Array

    @classmethod
    def fit(cls, grid: BandwidthGrid, shapes: Shapes = TUNED.shapes) -> Candidates:
        log_hazards, variances, leverages = _fits(grid, shapes)
        loss, optimism = loss_and_optimism(grid, log_hazards, leverages)
        return cls(grid, log_hazards, np.sqrt(variances, out=variances), loss, optimism)


def loss_and_optimism(
    grid: BandwidthGrid, log_hazards: Array, leverages: Array
) -> tuple[Array, Array]:
    """Each fit's two terms in each cell. They are small even when the counts are large."""
    cells, log_hazards = grid.cells, log_hazards[..., 1:-1]
    expected = np.exp(log_hazards)
    expected *= cells.exposure
    loss = np.log(np.maximum(cells.events, 1e-300)) - np.log(cells.exposure) - log_hazards
    loss *= cells.events
    loss += expected - cells.events
    loss /= grid.overdispersion
    return loss, np.multiply(expected, leverages[..., 1:-1], out=expected)


def bounds(cells: Cells) -> tuple[Array, Array]:
    """The least and greatest log hazard, variance and leverage that a fit may have.

    A fit that extrapolated wildly is then harmless once its weight is small.
    """
    lowest = np.log(1e-6 / cells.exposure.sum())
    highest = np.log(((cells.events + 1) / cells.exposure).max()) + 3
    return np.array([lowest, 1e-30, 0.0]), np.array([highest, LARGEST_LOG_SD**2, 1.0])


def regressors_for(grid: BandwidthGrid, shapes: Shapes) -> Callable[[Array], Array]:
    """The function that gives the models' regressors at any times, as rows."""
    decile, median = typical_times(grid.problem.intervals)
    shifts = shapes.power_shift * decile, shapes.hump_shift * median, shapes.early_shift * decile
    fading = shapes.fading_shift * decile
    return lambda t: np.array([t, *np.log(np.add.outer(shifts, t)), fading / (t + fading)])


def recentring(cells: Cells, shapes: Shapes) -> Array:
    """The factor on the kernel that keeps it centred where the risk set falls steeply."""
    return np.asarray(
        (cells.at_risk / cells.at_risk.max() + RECENTRING_FLOOR) ** -shapes.recentring
    )


def _fits(grid: BandwidthGrid, shapes: Shapes) -> Array:
    """Log hazard, its variance and leverage, shaped (3, models, widths, times)."""
    problem, cells = grid.problem, grid.cells
    models = np.array([[*row[1:], shapes.slope_ridge, shapes.curvature_ridge] for row in MODELS])
    regressors, emphasis = regressors_for(grid, shapes), recentring(cells, shapes)
    fitted, alike = _worth_fitting(grid), grid.spreads < ALIKE * grid.times
    apart, together = np.flatnonzero(fitted & ~alike), np.flatnonzero(fitted & alike)
    parts = [
        local_fits(
            problem,
            cells,
            grid.times.take(chosen, mode="wrap"),
            grid.bandwidths.take(chosen),
            rows,
            basis,
            emphasis,
            chained=True,
        )
        for chosen, rows, basis in ((apart, models, regressors), (together, models[:3], _line))
    ]
    values = np.concatenate([parts[0], parts[1].take(DEGREES, axis=1)], axis=-1)
    values[1, values[2] > RUNAWAY_LEVERAGE] = LARGEST_LOG_SD**2
    sources = np.full(fitted.shape, -1, dtype=np.intp)
    sources.put(np.concatenate([apart, together]), np.arange(values.shape[-1]))
    return core.fill_widths(values, sources, grid.scale.warp(grid.times), *bounds(cells))


def _line(t: Array) -> Array:
    return t[None]


def _worth_fitting(grid: BandwidthGrid) -> Mask:
    """The times at which each width is fitted."""
    count = len(grid.times)
    strides = np.clip(grid.widths * count / FITS_PER_WIDTH, 1, max(count // FEWEST_FITS, 1))
    index = np.arange(count)
    from_end = np.minimum(index, index[::-1])
    # Fits change fastest at the ends, so there the steps double: 0, 1, 2, 4, …
    doubling = (from_end & (from_end - 1) == 0) & (from_end < strides[:, None])
    return np.asarray((index % strides.astype(int)[:, None] == 0) | doubling)
