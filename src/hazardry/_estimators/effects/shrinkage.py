"""Shrinkage: a prior on the constant effects, whose size the data chooses."""

from dataclasses import dataclass

import numpy as np
import scipy

from hazardry._estimators.covariance import sandwich
from hazardry._estimators.effects.directions import Directions
from hazardry._estimators.effects.priors import SIZES
from hazardry._estimators.effects.system import System
from hazardry._util.arrays import SLACK, TINY, Array
from hazardry._util.matrices import scaled_inverse

# The sizes are weighed this often for each step of the effects.
SWEEPS = 5


@dataclass(frozen=True)
class Expectation:
    """Each direction's effect is normal around 0, with a size of its own. See docs/tuning.md."""

    # The typical size, in log hazard for each standard deviation of a covariate, and the standard
    # deviation of its logarithm between data sets. They matter most if there are few terms.
    size: float = 0.15
    size_spread: float = 0.7
    # That of the log sizes within one data set. More spares strong effects, and pulls weak ones
    # less evenly.
    spread: float = 0.5


EXPECTATION = Expectation()


def _student(gaps: Array) -> Array:
    """A log density with tails that leave room for an effect that is far larger than the rest."""
    return np.asarray(-3 * np.log1p(gaps**2 / 5))


def first_variances(directions: Directions) -> Array:
    return np.full(np.count_nonzero(directions.frame), EXPECTATION.size**2)


def precision(directions: Directions, variances: Array) -> Array:
    """The penalty on the constants, if the directions' effects have these variances."""
    parts = directions.parts[:, directions.frame]
    return scaled_inverse((parts * variances) @ parts.T)


def weigh_sizes(system: System, variances: Array, overdispersion: float) -> Array:
    """For each direction, the variance that shrinks it as much as the average over its sizes does.

    The sizes, and the typical size, are weighted by their marginal likelihood given the others.
    """
    directions, logs, expected = system.basis.directions, np.log(SIZES), EXPECTATION
    parts, count = directions.parts[:, directions.frame], len(directions.ridge)
    information = (
        sandwich(parts.T, system.derivatives.by_node.sum(axis=0)[:count, :count]) / overdispersion
    )
    pull = system.pull.sum(axis=0)[:count] @ parts / overdispersion
    within = scipy.special.softmax(_student((logs - logs[:, None]) / expected.spread), axis=1)
    between = _student((logs - np.log(expected.size)) / expected.size_spread)
    for _ in range(SWEEPS):
        covariance = scaled_inverse(information + np.diag(1 / variances))
        own = np.diag(covariance)
        known = np.maximum(1 / own - 1 / variances, SLACK / variances)[:, None]
        scores, signal = (covariance @ pull / own)[:, None], SIZES**2 * known
        gains = (scores**2 * SIZES**2 / (1 + signal) - np.log1p(signal)) / 2
        likelihoods = np.exp(gains - gains.max(axis=1, keepdims=True))
        by_typical = np.log(likelihoods @ within.T + TINY)
        others = scipy.special.softmax(between + by_typical.sum(axis=0) - by_typical, axis=1)
        weights = others @ within * likelihoods / (1 + signal)
        variances = np.sqrt(variances * (weights @ SIZES**2) / weights.sum(axis=1))
    return variances
