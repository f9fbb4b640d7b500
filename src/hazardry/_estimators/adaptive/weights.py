"""Weights for the candidates, from how well they predict the events nearby.

The constants were tuned by gradient descent on simulated hazards of many shapes and sizes, and
then rounded. docs/method.md describes the rule, and docs/accuracy.md how it is judged.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hazardry._data.cells import Cells
from hazardry._estimators.adaptive.ladder import Ladder
from hazardry._estimators.local_likelihood import dispersion
from hazardry._util.types import Array
from hazardry.kernels._base import finite_roughness

# A candidate's log weight is its prior, less these multiples of its Poisson loss and of its
# optimism (the leave-one-out correction): once in a window on the ruler, and once over all the
# data. More weight on optimism gives smoother curves and lower peaks.
WINDOW = 0.085
LOCAL_LOSS, LOCAL_OPTIMISM = 1.1, 2.9
GLOBAL_LOSS, GLOBAL_OPTIMISM = 0.85, 0.75
# Beyond this much, the term over all the data grows only as a logarithm, so that one sharp feature
# cannot rule out wide kernels everywhere else.
GLOBAL_LIMIT = 3.0
WEIGHT_KNOTS = 41
# The log prior of each model is level + slope·x − PRIOR_CURVATURE·x², with x the log of the rung
# over PRIOR_RUNG. It steers simple models to wide kernels and flexible ones to narrow kernels.
PRIOR_LEVELS = np.array([1.2, 0.6, 0.1, -1.4, 0.3])
PRIOR_SLOPES = np.array([1.6, 0.4, -0.8, 1.7, 0.3])
PRIOR_CURVATURE = 0.35
PRIOR_RUNG = 0.135

# The variance of the log hazard, for the limits, is a sum of allowances. More of any gives wider
# intervals that miss less often at peaks and corners.
OWN_VARIANCE = 0.7  # of the chosen fits
FINER_VARIANCE = 0.45  # of the same fits one rung narrower
BAND_VARIANCE = 0.4  # of the same two rungs narrower, for bands alone
DISAGREEMENT = 1.2  # the variance between the candidates: the choice of bandwidth
# The move to one rung narrower estimates the bias. This share of it shifts the limits, and this
# share of its square, averaged over BIAS_WINDOW of the cells, widens them.
BIAS_SHARE = 0.6
BIAS_WINDOW = 0.03
# A fit that sees no event has a huge variance on the log scale, which says nothing about how high
# the hazard could be. These bound what one candidate can add.
LARGEST_LOG_GAP = 2.0
LARGEST_LOG_SD = 1.5
# Until this many events have happened, a hazard whose logarithm rises by more than SMALL_RISE may
# have started from 0, and the lower limit allows for that.
FIRST_EVENTS = 15
SMALL_RISE = 0.4

COLUMNS = ("log_hazard", "log_centre", "log_variance", "log_band_variance", "log_unit_variance")


@dataclass(frozen=True)
class Weighing:
    """The candidates' fits and weights, shaped (models, rungs, times), with a report on them."""

    ladder: Ladder
    fits: Array
    weights: Array
    bandwidth: Array
    selection: dict[str, NDArray[Any]]


def weigh(ladder: Ladder, fits: Array, names: Sequence[str]) -> Weighing:
    """Weigh the fits of the named models, on every rung of the ladder."""
    fits = _tame(fits, ladder.cells)
    knots = np.linspace(0, 1, WEIGHT_KNOTS)
    places = ladder.ruler.position(ladder.times)
    criterion = _criterion(ladder, fits, places[1:-1], knots)
    knot_weights = np.exp(criterion.min(axis=(0, 1)) - criterion)
    knot_weights /= knot_weights.sum(axis=(0, 1))
    hats = np.maximum(1 - np.abs(places - knots[:, None]) * (WEIGHT_KNOTS - 1), 0.0)
    weights = (knot_weights.reshape(-1, WEIGHT_KNOTS) @ hats).reshape(fits.shape[1:])
    bandwidth = np.exp((weights.sum(axis=0) * np.log(ladder.bandwidths)).sum(axis=0))
    nearest = np.minimum(np.searchsorted(places, knots), len(places) - 1)
    selection = {
        "time": ladder.ruler.grid(WEIGHT_KNOTS)[:, None, None],
        "model": np.array(names)[:, None],
        "bandwidth": ladder.bandwidths[:, nearest].T[:, None],
        "criterion": np.moveaxis(criterion, -1, 0),
        "weight": np.moveaxis(knot_weights, -1, 0),
    }
    return Weighing(ladder, fits, weights, bandwidth, selection)


def _tame(fits: Array, cells: Cells) -> Array:
    """Bound the fits that extrapolated wildly, so that a small weight makes them harmless."""
    lowest = np.log(1e-6 / cells.exposure.sum())
    highest = np.log(((cells.events + 1) / cells.exposure).max()) + 3
    # fmin and fmax also replace the NaN of a rung whose kernel saw no cell at all.
    np.fmax(np.fmin(fits[0], highest), lowest, out=fits[0])
    np.fmax(np.fmin(fits[1], LARGEST_LOG_SD**2), 1e-30, out=fits[1])
    np.fmax(np.fmin(fits[2], 1.0), 0.0, out=fits[2])
    return fits


def _criterion(ladder: Ladder, fits: Array, places: Array, knots: Array) -> Array:
    """Minus the log weight of each model and rung, at each knot on the ruler."""
    cells, (models, rungs) = ladder.cells, fits.shape[1:3]
    log_hazard, _, leverage = fits[..., 1:-1].reshape(3, models * rungs, -1)
    expected = np.exp(log_hazard) * cells.exposure
    # Half the Poisson deviance, whose terms are small even when the counts are large.
    crude = np.log(np.maximum(cells.events, 1e-300)) - np.log(cells.exposure)
    loss = expected - cells.events + cells.events * (crude - log_hazard)
    loss /= ladder.heaping
    optimism = expected * leverage
    window = np.exp(-0.5 * ((places[:, None] - knots) / WINDOW) ** 2)
    total = (LOCAL_LOSS * loss + LOCAL_OPTIMISM * optimism) @ window
    overall = (GLOBAL_LOSS * loss + GLOBAL_OPTIMISM * optimism).sum(axis=1, keepdims=True)
    total += GLOBAL_LIMIT * np.log1p((overall - overall.min()) / GLOBAL_LIMIT)
    x = np.log(ladder.rungs / PRIOR_RUNG)
    prior = PRIOR_LEVELS[:models, None] + PRIOR_SLOPES[:models, None] * x - PRIOR_CURVATURE * x**2
    return np.asarray(total.reshape(models, rungs, -1) - prior[..., None])


def average(weighing: Weighing) -> dict[str, Array]:
    """The averaged log hazard, and the ingredients of its limits."""
    ladder, fits, weights = weighing.ladder, weighing.fits, weighing.weights
    cells, times, bandwidth = ladder.cells, ladder.times, weighing.bandwidth

    def mean(values: Array, narrower: int = 0) -> Array:
        rungs = np.maximum(np.arange(len(ladder.rungs)) - narrower, 0)
        return np.asarray(
            np.einsum("mrt,mrt->t", weights, values[:, rungs] if narrower else values)
        )

    log_hazard, deviations = mean(fits[0]), np.sqrt(fits[1])
    own, finer, finest = (mean(deviations, narrower) ** 2 for narrower in range(3))
    gaps = np.clip(fits[0] - log_hazard, -LARGEST_LOG_GAP, LARGEST_LOG_GAP)
    bias = np.clip(mean(fits[0], 1) - log_hazard, -LARGEST_LOG_GAP, LARGEST_LOG_GAP)
    excess = ladder.heaping * dispersion(ladder.problem, cells, times, bandwidth)
    variance = (
        excess * (OWN_VARIANCE * own + FINER_VARIANCE * finer)
        + DISAGREEMENT * mean(gaps**2)
        + BIAS_SHARE * own * cells.smooth(bias**2 / own, BIAS_WINDOW)
    )
    enough = min(FIRST_EVENTS, cells.events.sum() / 2) * (1 - 1e-9)
    settled = 1 + int(np.searchsorted(np.cumsum(cells.events), enough))
    rise = (log_hazard[settled] - log_hazard) * (np.arange(len(times)) < settled)
    slack = np.maximum(rise - SMALL_RISE, 0.0)
    places = cells.within(times)
    at_risk = np.interp(places, cells.centres, cells.at_risk)
    unit = finite_roughness(ladder.problem.kernel, places, bandwidth) / at_risk
    columns = (
        log_hazard,
        log_hazard + BIAS_SHARE * bias,
        np.log(variance),
        np.log(variance + BAND_VARIANCE * excess * finest),
        np.log(np.maximum(unit, 1 / cells.exposure.sum())),
    )
    return dict(zip(COLUMNS, columns, strict=True)) | {"slack": slack}
