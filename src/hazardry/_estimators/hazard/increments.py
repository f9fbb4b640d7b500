"""The automatic rule for the Nelson–Aalen estimator, which smooths the increments d/Y.

It shares the default's ladder, but has one model and a plainer criterion. Its constants are its
own, so retuning the default leaves its results alone.
"""

from __future__ import annotations

import numpy as np

from hazardry._estimators.base import Choice
from hazardry._estimators.hazard import knots
from hazardry._estimators.hazard.bandwidths import Ladder, automatic_range
from hazardry._estimators.hazard.candidates import bounds, loss_and_optimism
from hazardry._estimators.hazard.tuning import Widths
from hazardry._estimators.nelson_aalen import NelsonAalen
from hazardry._estimators.problem import Problem
from hazardry._util.types import Array
from hazardry.kernels._base import checked_density
from hazardry.kernels._sums import Smoother

# Each of these trades what its namesake in tuning.py does.
WIDTHS = Widths(cluster_factor=8.0, origin_shift=0.35, fine_rung=0.03)
WINDOW = 0.085
LOCAL_LOSS, LOCAL_OPTIMISM = 1.1, 2.9
GLOBAL_LOSS, GLOBAL_OPTIMISM = 0.85, 0.75
GLOBAL_LIMIT = 3.0
LEVEL, SLOPE, CURVATURE = 1.2, 1.6, 0.35
MIDDLE_RUNG = 0.135


def choose_bandwidths(problem: Problem) -> Choice:
    """The geometric mean of the rungs' bandwidths, weighted by how well each predicts nearby."""
    ladder = Ladder.build(problem, automatic_range(problem), WIDTHS)
    criterion = _criterion(ladder)[None]
    weights = knots.shares(criterion)
    bandwidth = knots.mean_bandwidth(ladder, knots.at_times(ladder, weights))
    selection = knots.report(ladder, [NelsonAalen.name], criterion, weights)
    return Choice({"time": ladder.times, "bandwidth": bandwidth}, selection)


def _criterion(ladder: Ladder) -> Array:
    """Minus the log weight of each rung, at each knot."""
    loss, optimism = loss_and_optimism(ladder, *_fits(ladder))
    total = (LOCAL_LOSS * loss + LOCAL_OPTIMISM * optimism) @ knots.windows(ladder, WINDOW)
    overall = (GLOBAL_LOSS * loss + GLOBAL_OPTIMISM * optimism).sum(axis=1, keepdims=True)
    total += GLOBAL_LIMIT * np.log1p((overall - overall.min()) / GLOBAL_LIMIT)
    x = np.log(ladder.rungs / MIDDLE_RUNG)
    return np.asarray(total - (LEVEL + SLOPE * x - CURVATURE * x**2)[:, None])


def _fits(ladder: Ladder) -> tuple[Array, Array]:
    """The log hazard and the leverage, shaped (rungs, times)."""
    kernel, cells = ladder.problem.kernel, ladder.cells
    places = cells.within(ladder.times)
    at_risk = np.interp(places, cells.centres, cells.at_risk)
    # A narrow kernel on wide cells would not sum to 1, so the cells are split for the sums.
    parts = (np.arange(4) - 1.5) / 4
    nodes = np.sort((cells.centres[:, None] + parts * cells.widths[:, None]).ravel())
    share = np.repeat(cells.events / cells.at_risk / 4, 4)
    smoother = Smoother(kernel, np.maximum(nodes, 0), share, share, ladder.problem.work)
    own = np.maximum(checked_density(kernel, places, ladder.bandwidths, places, strict=False), 0)
    floor = 1e-3 * (cells.events.sum() + 1) / cells.exposure.sum()
    hazard = np.maximum(smoother.sums(places, ladder.bandwidths)[0], 0) + floor
    lowest, highest = bounds(cells)
    # fmin and fmax also replace the NaN of a rung whose kernel saw no cell at all.
    return (
        np.fmax(np.fmin(np.log(hazard), highest[0]), lowest[0]),
        np.fmax(np.fmin(own / at_risk / hazard, highest[2]), lowest[2]),
    )
