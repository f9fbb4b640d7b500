"""The local log-linear fit at a fixed bandwidth, for events that lie in intervals.

Local EM shares the events out under the current curve, fits a local line to those counts, and
repeats (Betensky, Lindsey, Ryan and Wand, 1999). Near a curve both steps are linear, so the point
at which they settle is found by solving one system. The same matrices give the fit's variance, from
the observed information (Louis, 1982). docs/method.md has the formulas.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hazardry._engine.covariance import sandwich
from hazardry._engine.fit import OVERSHOOT
from hazardry._engine.hazard.grid import Grid
from hazardry._likelihood.intervals import Expansion, IntervalLikelihood
from hazardry._paper.problem import Problem
from hazardry._util.arrays import ROUNDING, SLACK, TINY, Array
from hazardry._util.matrices import positive_part
from hazardry.kernels._base import checked_density

# The fit has converged when it moves by less than this many standard deviations, or by the loose
# tolerance after PATIENCE rounds. No round moves a log hazard by more than LONGEST_MOVE.
TOLERANCE = 0.05
LOOSE_TOLERANCE = 0.3
PATIENCE = 12
LONGEST_MOVE = 1.5
MOST_ROUNDS = 40
# A standard deviation counts as at least this, or next to no move would be small enough.
LEAST_DEVIATION = 1e-3
# Steps that were halved for overshooting grow again by this factor in each round.
RECOVERY = 1.2
# A fit is trusted this far from the log hazard that it was expanded around.
REACH = 5.0
# The kernel's variance keeps this share of its squared mean, as in ext/local.pxi. That limits
# extrapolation where nearly all of the weight is on one side.
MEAN_KEPT = 1 / 16


@dataclass(frozen=True)
class LocalLine:
    """The log hazard at the nodes, and its covariance, which makes no allowance for bias."""

    log_hazard: Array
    covariance: Array
    settled: bool

    @classmethod
    def fit(
        cls, likelihood: IntervalLikelihood, grid: Grid, problem: Problem, b: float, start: Array
    ) -> LocalLine:
        """The fit with the bandwidth b, from a guess at the log hazard in the cells."""
        kernel = _kernel_weights(grid, problem, b)
        distances = grid.cells.centres - grid.axis.times[:, None]
        log_hazard = start
        pace = 1.0
        last = np.zeros(len(start))
        for turn in range(MOST_ROUNDS):
            expansion = likelihood.expand(log_hazard)
            smoother = _smoother(kernel, expansion, distances, problem.settings.slope_ridge)
            fitted, responses = _settle(expansion, smoother)
            centre = np.pad(log_hazard, 1, mode="edge")
            fitted = np.clip(np.clip(fitted, centre - REACH, centre + REACH), *likelihood.bounds())
            move = fitted[1:-1] - log_hazard
            variances = np.diag(expansion.information_on(responses.T))[1:-1]
            standardised = move / np.sqrt(np.maximum(variances, LEAST_DEVIATION**2))
            # Where next to nobody is left, the curve is a guess that need not settle.
            standardised *= np.minimum(expansion.cells.at_risk, 1)
            tolerance = TOLERANCE if turn < PATIENCE else LOOSE_TOLERANCE
            if settled := bool(np.abs(standardised).max() < tolerance):
                break
            overshot = standardised @ last < -OVERSHOOT * (last @ last)
            pace = pace / 2 if overshot else min(RECOVERY * pace, 1.0)
            log_hazard = log_hazard + pace * np.clip(move, -LONGEST_MOVE, LONGEST_MOVE)
            last = standardised
        return cls(fitted, _covariance(likelihood, fitted, responses), settled)


def _covariance(likelihood: IntervalLikelihood, log_hazard: Array, responses: Array) -> Array:
    """A·J·Aᵀ for the `responses` A, and what weights and clusters add to it."""
    expansion = likelihood.expand(log_hazard[1:-1])
    roots = np.sqrt(expansion.cells.mean_weights())
    covariance = expansion.information_on((responses * roots).T)
    if (excess := likelihood.excess(expansion)) is not None:
        covariance += positive_part(sandwich(responses, excess))
    return covariance + TINY * np.eye(len(covariance))


def _settle(expansion: Expansion, smoother: Array) -> tuple[Array, Array]:
    """The log hazard θ at which local EM settles, and its response A to the score:

        θ = A·(U + J·θ₀)        A = P·(I − (W − J)·P)⁻¹

    U is the score at θ₀, J the observed information, W that of exact times, and P the `smoother`.
    Both θ and θ₀ are measured from the mean level of θ₀.
    """
    missing = np.diag(expansion.complete) - expansion.information
    responses = smoother @ np.linalg.inv(np.eye(len(missing)) - missing @ smoother[1:-1])
    level = np.average(expansion.log_hazard, weights=expansion.complete)
    pull = expansion.score + expansion.information @ (expansion.log_hazard - level)
    return level + responses @ pull, responses


def _smoother(kernel: Array, expansion: Expansion, distances: Array, ridge: float) -> Array:
    """The local line's response at each node (rows) to one more event in each cell.

    This is the fit of ext/local.pxi, made linear. For the kernel k and the scaled distance x, it is

        k·(1 − x̄·(x − x̄) / (s² + ridge / n)) / n

    Here n = Σ k·μ over the cells' Poisson means μ, and x has the mean x̄ and the variance s² under
    the weights k·μ.
    """

    def mean(weights: Array, values: Array) -> Array:
        return np.asarray(np.average(values, axis=1, weights=weights, keepdims=True))

    # The ridge is on the slope in the kernel's standard deviations.
    exposed = kernel * expansion.cells.exposure
    variance = mean(exposed, distances**2) - (1 - MEAN_KEPT) * mean(exposed, distances) ** 2
    x = distances / np.sqrt(np.maximum(variance, ROUNDING * np.ptp(distances) ** 2 + TINY))
    weights = kernel * expansion.complete
    count = weights.sum(axis=1, keepdims=True)
    centre = mean(weights, x)
    spread = mean(weights, (x - centre) ** 2) + ridge / count
    return np.asarray(kernel * (1 - centre * (x - centre) / spread) / count)


def _kernel_weights(grid: Grid, problem: Problem, b: float) -> Array:
    """The kernel k at each node (rows) and cell, scaled so that Σ k²·exposure = Σ k·exposure."""
    cells = grid.cells
    places = cells.within(grid.axis.times)[:, None]
    # A kernel that is narrower than the cells could fall between them.
    least = problem.kernel.bandwidth_for(places, np.interp(places, cells.centres, cells.widths) / 2)
    bandwidths = np.maximum(b, least)
    weights = checked_density(problem.kernel, places, bandwidths, cells.centres, strict=False)
    # A kernel with negative parts, or one that misses every cell, still needs a cell to stand on.
    nearest = np.abs(places - cells.centres).argmin(axis=1)
    is_nearest = nearest[:, None] == np.arange(len(cells.centres))
    reaches_a_cell = weights.max(axis=1, keepdims=True) > 0
    weights = np.where(reaches_a_cell, np.maximum(weights, 0.0), is_nearest)
    weights /= weights.max(axis=1, keepdims=True)
    weights[weights < SLACK] = 0.0
    return weights * ((weights @ cells.exposure) / (weights**2 @ cells.exposure))[:, None]
