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
from hazardry._util.arrays import MARGIN, ROUNDING, Array, Mask
from hazardry._util.compiled import core

# The log hazard as a polynomial. With the widest kernel the first, second and fourth are the
# exponential, Gompertz and Weibull laws. The last two follow steep early risk.
MODELS = (
    "constant",
    "linear in t",
    "quadratic in t",
    "linear in log t",
    "quadratic in log t",
    "quadratic in early log t",
    "quadratic in 1/t",
)
DEGREES = [("constant", "linear", "quadratic").index(name.split()[0]) for name in MODELS]
QUADRATIC = np.array([name.startswith("quadratic") for name in MODELS])
# Each model's row of `regressors_for`. The first three share t, and the others have their own.
REGRESSORS = np.cumsum(["log" in name or "1/" in name for name in MODELS])
# A fit leaves out cells whose weight is below exp(-CUT) of the largest. Less is faster.
CUT = 5.0
# Under a kernel whose standard deviation is below this share of t, every regressor is nearly a
# line in t, so the first three models stand for all. More is faster, and blurs the models.
ALIKE = 0.4
# A wide kernel is fitted once in each of its standard deviations, and at no fewer than this many
# times, and interpolated between. More follows the fits better, and takes longer.
FEWEST_FITS = 10
# Kernels that span many cells are fitted to about this many longer ones, which is faster. Near the
# start, where the regressors bend most, no such cell is over 1/FEWEST_FITS of the time before it.
LONG_CELLS = 56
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
    seen the cell's own events. With a background, `log_hazards` include it, and `deviations` are
    those of the log of the excess.
    """

    grid: BandwidthGrid
    log_hazards: Array
    deviations: Array
    loss: Array
    optimism: Array

    @classmethod
    def fit(cls, grid: BandwidthGrid, shapes: Shapes = TUNED.shapes) -> Candidates:
        excess, variances, leverages = _fits(grid, shapes)
        log_hazards = grid.cells.with_background(excess)
        loss, optimism = loss_and_optimism(grid, log_hazards, leverages)
        return cls(grid, log_hazards, np.sqrt(variances, out=variances), loss, optimism)


def loss_and_optimism(grid: BandwidthGrid, log_hazards: Array, leverages: Array) -> Array:
    """Each fit's two terms in each cell. They are small even when the counts are large."""
    cells, fits = grid.cells, (x.reshape(-1, len(grid.times)) for x in (log_hazards, leverages))
    terms = core.loss_and_optimism(next(fits), next(fits), cells.events, cells.exposure)
    terms[0] /= grid.overdispersion
    return terms.reshape(2, *log_hazards.shape[:-1], -1)


def bounds(cells: Cells) -> tuple[Array, Array]:
    """The least and greatest log hazard, variance and leverage that a fit may have.

    A fit that extrapolated wildly is then harmless once its weight is small.
    """
    lowest = np.log(MARGIN / cells.exposure.sum())
    highest = np.log(((cells.events + 1) / cells.exposure).max()) + 3
    return np.array([lowest, ROUNDING**2, 0.0]), np.array([highest, LARGEST_LOG_SD**2, 1.0])


def regressors_for(grid: BandwidthGrid, shapes: Shapes) -> Callable[[Array], Array]:
    """The function that gives the models' regressors at any times, as rows."""
    decile, median = typical_times(grid.problem.intervals)
    shifts = shapes.power_shift * decile, shapes.hump_shift * median, shapes.early_shift * decile
    fading = shapes.fading_shift * decile
    return lambda t: np.array([t, *np.log(np.add.outer(shifts, t)), fading / (t + fading)])


def recentring(cells: Cells, shapes: Shapes) -> Array:
    """The factor on the kernel that keeps it centred where the risk set falls steeply."""
    return (cells.at_risk / cells.at_risk.max() + RECENTRING_FLOOR) ** -shapes.recentring


def _fits(grid: BandwidthGrid, shapes: Shapes) -> Array:
    """Log hazard, its variance and leverage, shaped (3, models, widths, times)."""
    problem, cells = grid.problem, grid.cells
    models = np.column_stack([REGRESSORS, DEGREES, [problem.settings.ridges] * len(MODELS)])
    regressors, count = regressors_for(grid, shapes), len(cells.centres)
    index, length = np.arange(count), max(count // LONG_CELLS, 1)
    long_cells = cells.merged(index[index % np.minimum(1 + index // FEWEST_FITS, length) == 0])
    fitted, wide = _worth_fitting(grid), grid.widths[:, None] * count > 2 * length
    alike = grid.spreads < ALIKE * grid.times
    parts, places = [], []
    for wanted, used, rows, basis in (
        (~alike & wide, long_cells, models, regressors),
        (~alike & ~wide, cells, models, regressors),
        (alike, cells, models[:3], np.atleast_2d),
    ):
        places.append(chosen := np.flatnonzero(fitted & wanted))
        where = grid.times.take(chosen, mode="wrap"), grid.bandwidths.take(chosen)
        emphasis = recentring(used, shapes)
        parts.append(local_fits(problem, used, *where, rows, basis, emphasis, CUT, chained=True))
    values = np.concatenate([*parts[:2], parts[2].take(DEGREES, axis=1)], axis=-1)
    values[1, values[2] > RUNAWAY_LEVERAGE] = LARGEST_LOG_SD**2
    sources = np.full(fitted.shape, -1, dtype=np.intp)
    sources.put(np.concatenate(places), np.arange(values.shape[-1]))
    return core.fill_widths(values, sources, grid.scale.warp(grid.times), *bounds(cells))


def _worth_fitting(grid: BandwidthGrid) -> Mask:
    """The times at which each width is fitted."""
    count = len(grid.times)
    strides = np.clip(grid.widths * count, 1, max(count // FEWEST_FITS, 1))
    index = np.arange(count)
    from_end = np.minimum(index, index[::-1])
    # Fits change fastest at the ends, so there the steps double: 0, 1, 2, 4, …
    doubling = (from_end & (from_end - 1) == 0) & (from_end < strides[:, None])
    return np.asarray((index % strides.astype(int)[:, None] == 0) | doubling)
