"""Scatter: counts that vary from period to period by more than Poisson's law allows.

It is noise, so it widens the limits and stays out of the curve. A count with the mean μ is negative
binomial, with the variance μ·(1 + s) if events come in batches, or μ·(1 + s·μ / m) if each period's
rate has a random factor. There m is the count that a typical event is part of.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from hazardry._util.arrays import Array, over

# The prior chance of any scatter, and the values of s, whose odds fall as this power.
CHANCE = 0.2
SIZES = np.array([0.4, 1.0, 2.5, 6.0, 15.0, 50.0, 200.0, 1500.0])
DECAY = 0.3
# No mean is taken as known to a smaller relative variance than this.
LEAST_VARIANCE = 1e-7


@dataclass(frozen=True, eq=False)
class Scatter:
    """Candidates (rows) for how many times Poisson's the variance of each count is."""

    overdispersions: Array
    log_priors: Array

    @classmethod
    def of_periods(cls, means: Array, copies: Array) -> Scatter:
        """A count may be that of several `copies` of a period, which scatter independently."""
        each = means / copies
        typical = over(means @ each, means.sum())
        excess = [
            0 * means,
            *np.outer(SIZES, np.ones(len(means))),
            *np.outer(SIZES, each / typical),
        ]
        odds = np.tile(SIZES**-DECAY, 2)
        return cls(1 + np.array(excess), np.log([1 - CHANCE, *CHANCE * odds / odds.sum()]))

    @classmethod
    def of_ties(cls, count: int, ties: float) -> Scatter:
        """Exact times have no periods. They scatter only if events come this many at once."""
        if ties == 1:
            return cls(np.ones((1, count)), np.zeros(1))
        return cls(np.outer([1, ties], np.ones(count)), np.log([1 - CHANCE, CHANCE]))

    def log_likelihoods(self, counts: Array, means: Array, doubts: Array) -> Array:
        """Of each count under each candidate. `doubts` are the relative variances of the means."""
        relative = np.maximum(doubts + (self.overdispersions - 1) / means, LEAST_VARIANCE)
        shapes = 1 / relative
        gammaln = scipy.special.gammaln
        return np.asarray(
            gammaln(counts + shapes)
            - gammaln(shapes)
            - gammaln(counts + 1)
            + counts * np.log(means * relative)
            - (counts + shapes) * np.log1p(means * relative)
        )
