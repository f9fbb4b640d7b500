"""The default's average of its candidates, by how well they predict.

docs/method.md describes the rule, and docs/accuracy.md how it is judged.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hazardry._estimators.hazard import knots
from hazardry._estimators.hazard.bandwidths import MIDDLE_WIDTH, BandwidthGrid
from hazardry._estimators.hazard.candidates import MODELS, QUADRATIC, Candidates
from hazardry._estimators.hazard.tuning import TUNED, Weights
from hazardry._util.arrays import Array, Indices

# The tilt for size stops at the largest studies of the tuning. Beyond, it would smooth too much.
MOST_EVENTS = 150_000
# The fits on this many of the widest kernels are nearly parametric. Detail is what they miss.
WIDE_KERNELS = 4
# The start's own tilt fades over this much of the working scale. More reaches later risk.
NEAR_START = np.exp(-knots.KNOTS / 0.15)
# The move that is sharpened counts up to this many standard deviations. More raises peaks, and
# takes the curve further from counts that are so large as to need no smoothing.
LARGEST_MOVE = 4.0
# The most that the gap between two log hazards can add to the limits. More lets a fit that saw no
# event widen them without saying how high the hazard could be.
LARGEST_LOG_GAP = 2.0


@dataclass(frozen=True)
class Weighing:
    """The candidates' weights, and their weighted means at each of the grid's times.

    Attributes
    ----------
    log_hazards, weights
        Shaped (models, widths, times). `knot_weights` has the knots in place of the times.
    mean, log_hazard
        The weighted mean, and the same with some of its bias at peaks undone.
    deviation
        The mean of the candidates' own standard deviations.
    """

    grid: BandwidthGrid
    log_hazards: Array
    knot_weights: Array
    weights: Array
    mean: Array
    log_hazard: Array
    deviation: Array

    def departures(self, times: Indices | slice) -> Array:
        """Each candidate's gap from the mean (rows), times the root of its weight."""
        gaps = self.log_hazards[..., times] - self.mean[times]
        gaps = np.sqrt(self.weights[..., times]) * np.clip(gaps, -LARGEST_LOG_GAP, LARGEST_LOG_GAP)
        return gaps.reshape(-1, gaps.shape[-1])

    @property
    def sharpness(self) -> Array:
        """The mean of 1 over the kernel's width. A quadratic gives an event 3/2 of the weight."""
        each = (1 + QUADRATIC[:, None] / 2) / self.grid.widths
        return each.ravel() @ self.weights.reshape(each.size, -1)

    @cached_property
    def bandwidth(self) -> Array:
        return knots.mean_bandwidth(self.grid, self.weights)

    @property
    def selection(self) -> dict[str, NDArray[Any]]:
        criterion = -np.log(self.knot_weights)
        return knots.report(self.grid, MODELS, criterion, self.knot_weights)


def weigh(candidates: Candidates, tuned: Weights = TUNED.weights) -> Weighing:
    criterion = _criterion(candidates, tuned)
    sharp = knots.shares(np.minimum(criterion - criterion.min(axis=(0, 1)), knots.NEGLIGIBLE))
    knot_weights = sharp @ knots.moving_average(tuned.smoothing)
    weights = knots.at_times(candidates.grid, knot_weights)
    fits, total = candidates.log_hazards, partial(np.einsum, "mwt,mwt->t")
    mean, deviation = total(weights, fits), total(weights, candidates.deviations)
    wider = total(weights[:, :-1], fits[:, 1:]) + total(weights[:, -1:], fits[:, -1:])
    move = np.clip(mean - wider, -LARGEST_MOVE * deviation, LARGEST_MOVE * deviation)
    log_hazard = mean + tuned.sharpening * move
    return Weighing(candidates.grid, fits, knot_weights, weights, mean, log_hazard, deviation)


def _criterion(candidates: Candidates, tuned: Weights) -> Array:
    """Minus the log weight of each model and width, at each knot."""
    grid = candidates.grid
    overall = tuned.global_loss * candidates.loss.sum(axis=2)
    overall += tuned.global_optimism * candidates.optimism.sum(axis=2)
    detail = _detail(overall, tuned.detail_lead)
    overall = tuned.global_limit * np.log1p((overall - overall.min()) / tuned.global_limit)

    windows = knots.windows(grid, tuned.window)
    loss, optimism = candidates.loss @ windows, candidates.optimism @ windows
    penalty = tuned.local_optimism * optimism
    total = tuned.local_loss * loss + penalty
    total -= tuned.easing * _detail(total, tuned.detail_lead) * penalty

    x = np.log(grid.widths / MIDDLE_WIDTH)
    events = min(max(grid.cells.events.sum() / grid.overdispersion, 1.0), MOST_EVENTS)
    tilt = tuned.size_tilt * np.log(events / MOST_EVENTS) - tuned.detail_tilt * detail
    levels, slopes, curvatures = np.array([tuned.levels, tuned.slopes, tuned.curvatures])[..., None]
    prior = levels + (slopes + tilt) * x - curvatures * x**2
    prior -= tuned.detail_flatness * detail * QUADRATIC[:, None]
    total += ((1 - detail) * overall - prior)[..., None]
    total += tuned.start_tilt * x[:, None] * NEAR_START
    # Each candidate is also weighted by the inverse of its own variance.
    return np.asarray(total + 2 * np.log(candidates.deviations.take(knots.nearest(grid), axis=2)))


def _detail(scores: Array, half: float) -> Array:
    """From 0 if a wide kernel has the least score, towards 1 as a narrower one leads by more."""
    lead = scores[:, -WIDE_KERNELS:].min(axis=(0, 1)) - scores.min(axis=(0, 1))
    return np.asarray(lead / (lead + half))
