"""The default's average of its candidates, by how well they predict.

docs/method.md describes the rule, and docs/accuracy.md how it is judged.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hazardry._estimators.hazard import knots
from hazardry._estimators.hazard.candidates import DEGREES, MODELS, Candidates
from hazardry._estimators.hazard.tuning import TUNED, Weights
from hazardry._util.types import Array, Indices

# The priors are centred on this width and this many events, which only fixes their scale.
MIDDLE_WIDTH = 0.135
MIDDLE_EVENTS = 500
# The tilt for size stops at the largest studies of the tuning. Beyond, it would smooth too much.
MOST_EVENTS = 150_000
# The fits on this many of the widest widths are nearly parametric. Detail is what they miss.
WIDE_KERNELS = 4
QUADRATIC = np.equal(DEGREES, 2)
# The start's own tilt fades over this much of the working scale. More reaches later
# risk, and adds noise.
START_REACH = 0.15
NEAR_START = np.exp(-knots.KNOTS / START_REACH)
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
    knot_weights, weights
        Shaped (models, widths, knots), and (models, widths, times).
    mean, log_hazard
        The weighted mean, and the same with some of its bias at peaks undone.
    deviation
        The mean of the candidates' own standard deviations.
    """

    candidates: Candidates
    knot_weights: Array
    weights: Array
    mean: Array
    log_hazard: Array
    deviation: Array

    def departures(self, times: Indices | slice) -> Array:
        """Each candidate's gap from the mean (rows), times the root of its weight."""
        gaps = self.candidates.log_hazards[..., times] - self.mean[times]
        gaps = np.sqrt(self.weights[..., times]) * np.clip(gaps, -LARGEST_LOG_GAP, LARGEST_LOG_GAP)
        return gaps.reshape(-1, gaps.shape[-1])

    @property
    def sharpness(self) -> Array:
        """The mean of 1 over the kernel's width. A quadratic gives an event 3/2 of the weight."""
        each = (1 + QUADRATIC[:, None] / 2) / self.candidates.grid.widths
        return np.tensordot(each, self.weights)

    @cached_property
    def bandwidth(self) -> Array:
        return knots.mean_bandwidth(self.candidates.grid, self.weights)

    @property
    def selection(self) -> dict[str, NDArray[Any]]:
        names = [model[0] for model in MODELS]
        criterion = -np.log(self.knot_weights)
        return knots.report(self.candidates.grid, names, criterion, self.knot_weights)


def weigh(candidates: Candidates, tuned: Weights = TUNED.weights) -> Weighing:
    criterion = _criterion(candidates, tuned)
    sharp = knots.shares(np.minimum(criterion - criterion.min(axis=(0, 1)), knots.NEGLIGIBLE))
    knot_weights = sharp @ knots.moving_average(tuned.smoothing)
    weights = knots.at_times(candidates.grid, knot_weights)
    fits = candidates.log_hazards
    wider = np.concatenate([fits[:, 1:], fits[:, -1:]], axis=1)
    mean, wider, deviation = (
        np.einsum("mwt,mwt->t", weights, x) for x in (fits, wider, candidates.deviations)
    )
    move = np.clip(mean - wider, -LARGEST_MOVE * deviation, LARGEST_MOVE * deviation)
    log_hazard = mean + tuned.sharpening * move
    return Weighing(candidates, knot_weights, weights, mean, log_hazard, deviation)


def _criterion(candidates: Candidates, tuned: Weights) -> Array:
    """Minus the log weight of each model and width, at each knot."""
    grid = candidates.grid
    everywhere = np.ones(len(grid.cells.centres))
    overall = tuned.global_loss * (candidates.loss @ everywhere)
    overall += tuned.global_optimism * (candidates.optimism @ everywhere)
    detail = _detail(overall, tuned.detail_lead)
    overall = tuned.global_limit * np.log1p((overall - overall.min()) / tuned.global_limit)

    windows = knots.windows(grid, tuned.window * tuned.plain_window ** float(1 - detail))
    loss, optimism = (
        (terms.reshape(-1, len(windows)) @ windows).reshape(*overall.shape, -1)
        for terms in (candidates.loss, candidates.optimism)
    )
    penalty = tuned.local_optimism * optimism
    total = tuned.local_loss * loss + penalty
    total -= tuned.easing * _detail(total, tuned.easing_lead) * penalty

    x = np.log(grid.widths / MIDDLE_WIDTH)
    events = min(max(grid.cells.events.sum() / grid.overdispersion, 1.0), MOST_EVENTS)
    size = np.log(events / MIDDLE_EVENTS)
    tilt = tuned.size_tilt * size - tuned.detail_tilt * detail
    levels, slopes, curvatures = np.array([tuned.levels, tuned.slopes, tuned.curvatures])[..., None]
    prior = levels + (slopes + tilt) * x - curvatures * x**2
    prior -= tuned.detail_flatness * detail * QUADRATIC[:, None]
    total += ((1 - detail) * overall - prior)[..., None]
    total += tuned.start_tilt * x[:, None] * NEAR_START
    deviations = candidates.deviations.take(knots.nearest(grid), axis=2)
    return np.asarray(total + 2 * tuned.steadiness * np.log(deviations))


def _detail(scores: Array, half: float) -> Array:
    """From 0 if a wide kernel has the least score, towards 1 as a narrower one leads by more."""
    lead = scores[:, -WIDE_KERNELS:].min(axis=(0, 1)) - scores.min(axis=(0, 1))
    return np.asarray(lead / (lead + half))
