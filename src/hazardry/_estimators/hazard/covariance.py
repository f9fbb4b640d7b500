"""The covariance of the default's log hazard between times. docs/method.md derives it."""

import numpy as np

from hazardry._estimators.covariance import JUMP_SIZE, Residuals, possible_jumps, sandwich
from hazardry._estimators.hazard.candidates import LARGEST_LOG_SD
from hazardry._estimators.hazard.weights import Weighing
from hazardry._likelihood.base import Expansion, HazardLikelihood
from hazardry._util.arrays import SLACK, TINY, Array, Indices, Mask, running
from hazardry._util.matrices import hat_functions, positive_part, scaled_inverse

# The covariance is kept at this many even knots, and at two more in each kernel's width.
# More follows it more closely, at a cost that grows as their cube.
FEWEST_KNOTS = 20
# Knots that are closer than this on the working scale would make the penalty singular.
CLOSEST_KNOTS = 1e-3
# The jumps that a hazard is expected to have over follow-up, and in each kernel's width besides,
# since narrow kernels are a sign of one. More widens the limits. See benchmarks/limits.py.
JUMPS = 1.5
JUMPS_PER_WIDTH = 0.3


def curve_covariance(
    weighing: Weighing,
    likelihood: HazardLikelihood,
    log_hazard: Array,
    overdispersion: float,
    own: Mask,
) -> tuple[Array, Array, Residuals]:
    """The times of the knots, the mean square of the log hazard's errors there, and the residuals.

    `log_hazard` is the estimate in each cell. The cells marked as `own` keep their crude rates.
    """
    grid, expansion = weighing.grid, likelihood.expand(log_hazard)
    # A cubic smoothing spline with this bandwidth gives each event the same weight as the kernels.
    # One that is far narrower than the cells would say nothing of the start and the stop.
    bandwidths = np.maximum(np.sqrt(np.pi) / 2 / weighing.sharpness, np.gradient(grid.places) / 4)
    chosen = _knots(grid.places, bandwidths, own)
    places, overdispersions = grid.places[chosen], overdispersion * expansion.cells.mean_weights()
    hats = hat_functions(grid.places[1:-1], places)
    information = expansion.information_on(hats / np.sqrt(overdispersions)[:, None])
    score = expansion.score / overdispersions @ hats
    stiffness = expansion.complete / overdispersions @ hats * bandwidths[chosen] ** 4
    spline = scaled_inverse(information + _penalty(places, stiffness))

    # The spline would move from the estimate by this, and leave the rest of the score.
    move, density = spline @ score, JUMPS + JUMPS_PER_WIDTH / bandwidths[chosen]
    gaps = np.diff(np.clip(places, grid.places[1], grid.places[-2]))
    left, expected = score - information @ move, gaps * (density[1:] + density[:-1]) / 2
    missed = np.eye(len(score)) - spline @ information
    jumps = missed @ possible_jumps(
        information @ missed, np.abs(information).sum(), left, expected, JUMP_SIZE
    )
    factor = np.column_stack([move, jumps, weighing.departures(chosen).T])
    covariance, robust = spline + factor @ factor.T, None
    if (excess := likelihood.excess(expansion)) is not None:
        scaled = hats / overdispersions[:, None]
        more = scaled.T @ excess @ scaled
        between = positive_part(smoothed := sandwich(spline, more))
        covariance += between
        robust = positive_part(information + more + sandwich(information, between - smoothed))
    crude = own * overdispersions / np.maximum(expansion.cells.events, 1.0)
    covariance += np.diag(crude @ hats)
    largest = _largest_variances(expansion, overdispersions)[np.clip(chosen - 1, 0, len(own) - 1)]
    scales = np.sqrt(np.minimum(largest / np.diag(covariance), 1.0))
    return (
        grid.times[chosen],
        covariance * scales * scales[:, None],
        Residuals(score, information, robust),
    )


def _largest_variances(expansion: Expansion, overdispersions: Array) -> Array:
    """Where events are scarce, the stretch that holds one of them bounds the hazard from above.

    The spline's own variance there says only how far the log of next to nothing could be off.
    """
    exposure = expansion.cells.exposure
    totals = running(expansion.complete / overdispersions)
    size = min(1.0, totals[-1])
    first = np.clip((totals[1:] + totals[:-1] - size) / 2, 0.0, totals[-1] - size)
    before, by = np.interp([first, first + size], totals, running(exposure / overdispersions))
    rates = expansion.complete / exposure
    return LARGEST_LOG_SD**2 * np.maximum(1 / np.maximum(rates * (by - before), TINY), 1.0)


def _knots(places: Array, bandwidths: Array, own: Mask) -> Indices:
    """Which of the start, the cells and the stop are knots."""
    if len(own) == 1:
        return np.array([1])
    density = FEWEST_KNOTS + 2 / bandwidths
    counts = running(np.diff(places) * (density[1:] + density[:-1]) / 2)
    # A time is a knot if the count has passed a whole number since the one before.
    whole = np.floor(counts / counts[-1] * np.ceil(counts[-1]) + SLACK)
    chosen = np.convolve(own, [1, 1, 1]) > 0
    chosen[1:] |= whole[1:] > whole[:-1]
    chosen[[0, -1]] = True
    knots = np.flatnonzero(chosen)
    return knots[np.append(True, np.diff(places[knots]) > CLOSEST_KNOTS)]


def _penalty(places: Array, stiffness: Array) -> Array:
    """The integral of the squared second derivative, weighted by each knot's share of a total."""
    gaps = np.diff(places)
    bends = np.diff(np.diff(np.eye(len(places)), axis=0) / gaps[:, None], axis=0)
    return (bends.T * (stiffness[1:-1] / ((gaps[1:] + gaps[:-1]) / 2) ** 2)) @ bends
