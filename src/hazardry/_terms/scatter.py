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
# Beyond this s, scatter is at most this share of the rates. Larger swings are facts about their
# periods, and keep their own rates as spikes.
USUAL_SIZE = 3.0
LARGEST_SHARE = 0.18
# No mean is taken as known to a smaller relative variance than this.
LEAST_VARIANCE = 1e-7


@dataclass(frozen=True, eq=False)
class Scatter:
    """Candidates (rows) for how many times Poisson's the variance of each count is."""

    overdispersions: Array
    log_priors: Array

    @classmethod
    def of_periods(cls, means: Array, copies: Array, batch: float) -> Scatter:
        """The candidates are no scatter, batches of each size s, and random rates of each size.

        A count may be that of several `copies` of a period, which scatter independently. `batch` is
        the number of events that are known to come at once.
        """
        each = means / copies
        typical = over(means @ each, means.sum())
        largest = max(USUAL_SIZE, LARGEST_SHARE**2 * float(typical), 2 * batch)
        sizes = SIZES[largest >= SIZES]
        excess = [
            np.zeros_like(means),
            *np.outer(sizes, np.ones(len(means))),
            *np.outer(sizes, each / typical),
        ]
        odds = np.tile(sizes**-DECAY, 2)
        return cls(1 + np.array(excess), np.log([1 - CHANCE, *CHANCE * odds / odds.sum()]))

    @classmethod
    def of_ties(cls, count: int, ties: float) -> Scatter:
        """Exact times have no periods. They scatter only if events come this many at once."""
        if ties == 1:
            return cls(np.ones((1, count)), np.zeros(1))
        return cls(np.outer([1, ties], np.ones(count)), np.log([1 - CHANCE, CHANCE]))

    def log_likelihoods(self, counts: Array, means: Array, doubts: Array) -> Array:
        """The negative binomial log likelihood of each count y under each candidate.

        `doubts` are the relative variances of the means μ. The variance of y is μ + v·μ², where
        v = doubt + (overdispersion − 1) / μ. With the shape k = 1 / v, the likelihood is

            Γ(y + k) / (Γ(k)·y!) · (v·μ)^y / (1 + v·μ)^(y + k)
        """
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
