"""The default's average of its candidates, by how well they predict, and its limits.

docs/method.md describes the rule, and docs/accuracy.md how it is judged.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from hazardry._estimators.hazard import knots
from hazardry._estimators.hazard.candidates import DEGREES, MODELS, Candidates
from hazardry._estimators.hazard.tuning import TUNED, Limits, Weights
from hazardry._estimators.local_likelihood import overdispersion
from hazardry._util.compiled import core
from hazardry._util.types import Array
from hazardry.kernels._base import finite_roughness

# The priors are centred on this width and this many events, which only fixes their scale.
MIDDLE_WIDTH = 0.135
MIDDLE_EVENTS = 500
# The tilt for size stops at the largest studies of the tuning. Beyond, it would smooth too much.
MOST_EVENTS = 150_000
# The fits on this many of the widest widths are nearly parametric. Detail is what they miss.
WIDE_KERNELS = 4
QUADRATIC = np.equal(DEGREES, 2)
# The start's own tilt and allowance fade over this much of the working scale. More reaches later
# risk, and adds noise.
START_REACH = 0.15
NEAR_START = np.exp(-knots.KNOTS / START_REACH)
# The move that is sharpened counts up to this many standard deviations. More raises peaks, and
# takes the curve further from counts that are so large as to need no smoothing.
LARGEST_MOVE = 4.0
# The most that the gap between two log hazards can add to the limits. More lets a fit that saw no
# event widen them without saying how high the hazard could be.
LARGEST_LOG_GAP = 2.0
# The move to one width narrower estimates the bias, and this share of it shifts the limits. More
# centres them at peaks and troughs, and makes them noisier everywhere.
BIAS_SHARE = 0.25
# Until this many events have happened, a hazard whose logarithm rises by more than SMALL_RISE may
# have started from 0, and the lower limit allows for that.
FIRST_EVENTS = 15
SMALL_RISE = 0.4
# A band looks this share of the cells to either side for signs of a jump, and counts events twice
# as far. More widens it over a longer stretch.
BAND_REACH = 0.03
# The misfit of those events counts by half at this many squared standard errors.
CLEAR_MISFIT = 6.0
# Their variance is taken as that of at least this many. Fewer widens the band in quiet stretches.
FEWEST_IN_WINDOW = 12.0

COLUMNS = ("log_hazard", "log_centre", "log_variance", "log_band_variance", "log_unit_variance")


@dataclass(frozen=True)
class Weighing:
    """The candidates' weights, and their weighted means at each of the grid's times.

    Attributes
    ----------
    knot_weights, weights
        Shaped (models, widths, knots), and (models, widths, times).
    bias
        The move in the mean log hazard if every weight went one width narrower.
    variances
        Of the log hazard: as weighted, one width narrower, and two widths narrower.
    disagreement
        The variance between the candidates.
    """

    candidates: Candidates
    knot_weights: Array
    weights: Array
    log_hazard: Array
    bias: Array
    variances: Array
    disagreement: Array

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
    means = core.blend(candidates.log_hazards, candidates.deviations, weights, LARGEST_LOG_GAP)
    (mean, narrower, wider), deviations, disagreement = means[:3], means[3:6], means[6]
    log_hazard = mean + tuned.sharpening * _within(mean - wider, LARGEST_MOVE * deviations[0])
    bias = _within(narrower - mean, LARGEST_LOG_GAP)
    return Weighing(
        candidates, knot_weights, weights, log_hazard, bias, deviations**2, disagreement
    )


def _within(values: Array, limit: Array | float) -> Array:
    return np.maximum(np.minimum(values, limit), -limit)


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


def average(weighing: Weighing, tuned: Limits = TUNED.limits) -> dict[str, Array]:
    """The averaged log hazard, and the ingredients of its limits."""
    grid, log_hazard, bias = weighing.candidates.grid, weighing.log_hazard, weighing.bias
    cells, times, bandwidth = grid.cells, grid.times, weighing.bandwidth
    own, finer, _ = weighing.variances
    excess = grid.overdispersion * overdispersion(grid.problem, cells, times, bandwidth)
    share = tuned.finer_variance + tuned.start_variance * np.exp(-grid.places / START_REACH)
    variance = excess * (tuned.own_variance * own + share * finer)
    variance += tuned.disagreement * weighing.disagreement
    extra = _band_allowance(weighing, excess, tuned)
    enough = min(FIRST_EVENTS, cells.events.sum() / 2) * (1 - 1e-9)
    settled = 1 + int(np.searchsorted(np.cumsum(cells.events), enough))
    rise = (log_hazard[settled] - log_hazard) * (np.arange(len(times)) < settled)
    slack = np.maximum(rise - SMALL_RISE, 0.0)
    places = cells.within(times)
    at_risk = np.interp(places, cells.centres, cells.at_risk)
    unit = finite_roughness(grid.problem.kernel, places, bandwidth) / at_risk
    columns = (
        log_hazard,
        log_hazard + BIAS_SHARE * bias,
        np.log(variance),
        np.log(variance + extra),
        np.log(np.maximum(unit, 1 / cells.exposure.sum())),
    )
    return dict(zip(COLUMNS, columns, strict=True)) | {"slack": slack}


def _band_allowance(weighing: Weighing, excess: Array | float, tuned: Limits) -> Array:
    """What a band adds to the variance of the log hazard, so that it holds where the curve is off.

    Smoothing turns a jump into a slope, and the narrower fits then differ from it on both sides but
    not in the middle. So each time takes the largest difference that is found nearby.
    """
    candidates, log_hazard = weighing.candidates, weighing.log_hazard
    cells, widths = candidates.grid.cells, len(candidates.grid.widths)
    finest = candidates.log_hazards[:, np.maximum(np.arange(widths) - 2, 0)]
    move = np.minimum((np.einsum("mrt,mrt->t", weighing.weights, finest) - log_hazard) ** 2, 1.0)
    width = int(2 * BAND_REACH * len(log_hazard)) | 1
    nearby = tuned.band_disagreement * scipy.ndimage.maximum_filter1d(weighing.disagreement, width)
    nearby += tuned.band_move * scipy.ndimage.maximum_filter1d(move, width)

    counts = np.stack([cells.events, np.exp(log_hazard[1:-1]) * cells.exposure])
    totals, places = np.pad(counts.cumsum(axis=1), ((0, 0), (1, 0))), np.arange(len(log_hazard))
    first, stop = (np.clip(x, 0, len(cells.events)) for x in (places - width, places + width - 1))
    seen, due = 1 + totals[:, stop] - totals[:, first]
    gap = np.log(seen / due) ** 2
    misfit = np.minimum(gap, 1.0) * scipy.special.expit((gap * due / excess - CLEAR_MISFIT) / 2)
    nearby += tuned.band_misfit * scipy.ndimage.maximum_filter1d(misfit, 2 * width + 1)
    unseen = tuned.band_window / np.maximum(due, FEWEST_IN_WINDOW)
    return np.asarray(nearby + excess * (unseen + tuned.band_variance * weighing.variances[2]))
