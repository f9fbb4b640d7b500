"""The candidates of the automatic rule: a ladder of kernel widths, and the fits on each rung."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from hazardry._data.cells import Cells, Ruler, outlier_limit, typical_times
from hazardry._estimators.local_likelihood import local_fits
from hazardry._estimators.problem import Problem
from hazardry._util.compiled import core
from hazardry._util.types import Array
from hazardry.kernels._base import checked_density
from hazardry.kernels._sums import Smoother

# The number of cells is CELLS_PER_ROOT · events^(1/5), within these limits. More cells resolve
# sharper features, at proportional cost.
CELLS_PER_ROOT = 36
CELL_LIMITS = 64, 320
# Rungs, as the kernel's standard deviation on the ruler: from the widest down to a part of a cell.
WIDEST = 1.5
RUNG_RATIO = 1.6
NARROWEST_IN_CELLS = 0.6
# A rung's width in time follows the ruler's pace averaged over WIDE_PACE of its length, so that it
# varies slowly. In a tight cluster of events it is held to CLUSTER_FACTOR times the local pace.
WIDE_PACE = 0.4
LOCAL_PACE = 0.03
CLUSTER_FACTOR = 8.0
# At time 0 a Gamma kernel is far narrower than a little later, and its fit far noisier. Kernels
# there are widened as if they stood at this share of the knee, less so on rungs below FINE_RUNG.
ORIGIN_SHIFT = 0.35
FINE_RUNG = 0.03
# No kernel's standard deviation is below this share of the cell it stands on.
CELL_FLOOR = 0.4
# A wide rung is fitted at this many times to its standard deviation, and interpolated between.
FITS_PER_WIDTH = 1.0
FEWEST_FITS = 16

# The log hazard as a polynomial: name, regressor, degree. The regressors are t, log(t + a small
# share of the first decile) and log(t + a share of the median). On the widest rung the first,
# second and fourth are the exponential, Gompertz and Weibull laws.
MODELS = (
    ("constant", 0, 0),
    ("linear in t", 0, 1),
    ("quadratic in t", 0, 2),
    ("linear in log t", 1, 1),
    ("quadratic in log t", 2, 2),
)
LOG_SHIFTS = 0.02, 0.1
# The kernel is divided by this power of the number at risk, which recentres it
# where the risk set falls steeply. More reduces bias in the tail and adds variance.
RECENTRING = 0.25
RECENTRING_FLOOR = 0.02


@dataclass(frozen=True)
class Ladder:
    """Bandwidths for each rung (rows) at the start, each cell's centre, and the stop (columns)."""

    problem: Problem
    ruler: Ruler
    cells: Cells
    times: Array
    rungs: Array
    bandwidths: Array
    heaping: float

    @classmethod
    def build(cls, problem: Problem, interval: tuple[float, float]) -> Ladder:
        table = problem.intervals
        ruler = Ruler.over(table, *interval)
        size = int(np.clip(CELLS_PER_ROOT * table.total_events**0.2 + 1e-6, *CELL_LIMITS))
        edges = ruler.grid(size + 1)
        cells = Cells.tally(table, edges)
        first = min(ruler.start, problem.table.start if ruler.start == table.start else np.inf)
        times = np.concatenate([[min(first, cells.centres[0] * (1 - 1e-9))], cells.centres])
        times = np.append(times, max(cells.stop, times[-1] * (1 + 1e-9)))

        count = int(np.log(WIDEST * size / NARROWEST_IN_CELLS) / np.log(RUNG_RATIO)) + 1
        rungs = WIDEST * RUNG_RATIO ** np.arange(1.0 - count, 1.0)
        # The pace dy/du, from which a width h on the ruler is 2·h·pace·√(t·(t + knee)) in time.
        log_pace = np.log(np.maximum(np.diff(ruler.warp(edges)) * size, 1e-300))
        wide, local = (
            gaussian_filter1d(log_pace, w * size, truncate=3) for w in (WIDE_PACE, LOCAL_PACE)
        )
        pace = 1 / (np.exp(-wide) + np.exp(-local) / CLUSTER_FACTOR)
        pace = np.interp(ruler.position(times) * size - 0.5, np.arange(size), pace)
        h = rungs[:, None]
        scale = 4 * (h * pace) ** 2 * (times + ruler.knee)
        shift = ORIGIN_SHIFT * ruler.knee * np.tanh(pace) ** 2 * h / (h + FINE_RUNG)
        floor = CELL_FLOOR * np.interp(times, cells.centres, cells.smooth(cells.widths, LOCAL_PACE))
        spreads = np.sqrt(scale * (times + scale + shift) + floor**2)
        bandwidths = problem.kernel.bandwidth_for(cells.within(times), spreads)
        heaping = cells.heaping() if problem.records.by_period else 1.0
        return cls(problem, ruler, cells, times, rungs, bandwidths, heaping)

    def likelihood_fits(self) -> Array:
        """Log hazard, its variance and leverage, shaped (3, models, rungs, times)."""
        shifts = np.multiply(LOG_SHIFTS, typical_times(self.problem.intervals))[:, None]
        count, settings = len(self.times), self.problem.settings
        ridges = settings.slope_ridge, settings.curvature_ridge
        strides = np.clip(self.rungs * count / FITS_PER_WIDTH, 1, max(count // FEWEST_FITS, 1))
        index = np.arange(count)
        from_end = np.minimum(index, index[::-1])
        # Fits change fastest at the ends, so there the steps double: 0, 1, 2, 4, …
        fitted = (index % strides.astype(int)[:, None] == 0) | (
            (from_end & (from_end - 1) == 0) & (from_end < strides[:, None])
        )
        fits = np.full((3, len(MODELS), *fitted.shape), np.nan)
        fits[:, :, fitted] = local_fits(
            self.problem,
            self.cells,
            np.broadcast_to(self.times, fitted.shape)[fitted],
            self.bandwidths[fitted],
            np.array([[regressor, degree, *ridges] for _, regressor, degree in MODELS]),
            lambda t: np.vstack([t, np.log(t + shifts)]),
            recentring(self.cells),
        )
        y = self.ruler.warp(self.times)
        core.fill_gaps(fits[0].reshape(-1, count), y, True)
        core.fill_gaps(fits[1:].reshape(-1, count), y, False)
        return fits

    def nelson_aalen_fits(self) -> Array:
        """The same for the Nelson–Aalen estimator, as the one model."""
        kernel, cells = self.problem.kernel, self.cells
        places = cells.within(self.times)
        at_risk = np.interp(places, cells.centres, cells.at_risk)
        # A narrow kernel on wide cells would not sum to 1, so the cells are split for the sums.
        parts = (np.arange(4) - 1.5) / 4
        nodes = np.sort((cells.centres[:, None] + parts * cells.widths[:, None]).ravel())
        share = np.repeat(cells.events / cells.at_risk / 4, 4)
        smoother = Smoother(kernel, np.maximum(nodes, 0), share, share, self.problem.work)
        own = (
            np.maximum(checked_density(kernel, places, self.bandwidths, places, strict=False), 0)
            / at_risk
        )
        floor = 1e-3 * (cells.events.sum() + 1) / cells.exposure.sum()
        hazard = np.maximum(smoother.sums(places, self.bandwidths)[0], 0) + floor
        return np.stack([np.log(hazard), own / hazard, own / hazard])[:, None]


def recentring(cells: Cells) -> Array:
    return np.asarray((cells.at_risk / cells.at_risk.max() + RECENTRING_FLOOR) ** -RECENTRING)


def automatic_range(problem: Problem) -> tuple[float, float]:
    """All of observation that the kernel covers, short of any far outliers."""
    table, support = problem.intervals, problem.kernel.support
    if table.start >= support[1] or table.end <= support[0]:
        raise ValueError(f"the kernel's interval {support} holds none of the data")
    start = max(table.start, support[0])
    stop = outlier_limit(table)
    return start, min(stop if stop > start else table.end, support[1])
