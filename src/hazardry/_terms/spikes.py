"""Spikes: single periods whose rate is their own, as on the day when subscriptions renew.

A spike's rate is that of the curve times exp(h), where the height h has long tails. The prior is so
wide that a count y ≥ 1 has about the likelihood g(log(y / μ)) / y, where g is the density of h.
There may be thousands of spikes, so each is integrated out, given the curve without its period.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from hazardry._terms.scatter import Scatter
from hazardry._util.arrays import TINY, Array, Mask, over
from hazardry._util.counts import deviance

# The prior odds of one spike against none. The odds of k of them fall as 1/k².
ODDS = 0.02
# The same if the user has said that spikes are real.
ODDS_IF_STATED = 0.5
# A short table is held to the standard of this many periods, as a false spike costs more there.
FEWEST_PERIODS = 25
# The share of spikes that are dips, and the height below which one is next to impossible.
DIPS = 0.2
SMALL_HEIGHT = 0.15
# A chance below this is taken for none, and one within this of 1 for certainty.
NEXT_TO_NONE = 0.1
# The search starts from periods that are beyond most of this many on each side, by this many times
# the gap from those to the median, and by this deviance.
SIDE = 3
SPREADS = 4.0
DEVIANCE = 20.0
# It takes this many spikes at one spacing to make others at that spacing likely.
FEWEST_IN_STEP = 3
# The spikes' chances and their prior odds are worked out from each other this many times. More lets
# a long run of faint spikes build up further.
ROUNDS = 6


@dataclass(frozen=True, eq=False)
class Counts:
    """Periods' counts, and what the curve would expect of each if it had not seen it.

    `doubts` are the relative variances of those `means`. A run of empty periods is one entry, with
    that many `copies`. `numbers` count the periods from the start.
    """

    counts: Array
    means: Array
    doubts: Array
    copies: Array
    numbers: Array


@dataclass(frozen=True, eq=False)
class Noise:
    """Each period's chance of being a spike, its overdispersion if it is not, and the evidence."""

    chances: Array
    overdispersion: Array
    log_evidence: float

    @classmethod
    def of(cls, periods: Counts, scatter: Scatter, odds: float) -> Noise:
        """Scatter and spikes are rivals, so each scatter is weighed with its best sets of spikes.

        A period's Bayes factor is its likelihood as a spike over that as an ordinary count. With
        Bₖ as the product of the k largest of those, a scatter has the evidence

            prior · Π ordinary likelihoods · (1 + Σₖ Bₖ·(prior odds of one set of k spikes))
        """
        ordinary = scatter.log_likelihoods(periods.counts, periods.means, periods.doubts)
        log_factors = _log_likelihoods(periods) - ordinary
        looks = max(periods.copies.sum(), FEWEST_PERIODS)
        # k spikes have the odds `odds` / k², shared among the ways to choose them.
        k = np.arange(1, len(periods.counts) // 2 + 1)
        log_ways = np.cumsum(np.log(np.maximum(looks / k - 1, 1.0)))
        log_priors = np.log(odds / k**2 + TINY) - log_ways
        largest = -np.sort(-log_factors, axis=1)[:, : len(k)]
        of_spikes = np.logaddexp.reduce(largest.cumsum(axis=1) + log_priors, axis=1, initial=0.0)
        evidence = scatter.log_priors + ordinary.sum(axis=1) + of_spikes
        weights = scipy.special.softmax(evidence)
        chances = np.zeros(len(periods.counts))
        if odds > 0:
            chances = _chances(weights @ log_factors, periods.numbers, looks, odds)
        overdispersion = np.exp(weights @ np.log(scatter.overdispersions))
        return cls(chances, overdispersion, float(np.logaddexp.reduce(evidence)))


def certainty(chances: Array) -> Array:
    """The weight of a spike's own rate against that of the curve."""
    return np.clip((chances - NEXT_TO_NONE) / (1 - 2 * NEXT_TO_NONE), 0.0, 1.0)


def standing_out(counts: Array, exposure: Array) -> Mask:
    """The periods that are plainly spikes. A curve that had seen them would bend to meet them."""
    if len(counts) <= SIDE + 1:
        return np.zeros(len(counts), dtype=bool)
    log_rates = np.log((counts + 0.5) / exposure)
    spikes = np.zeros(len(counts), dtype=bool)
    for _ in range(2):  # one spike may hide another
        # A usual rate lies between the two that rank next to the median of those around it.
        padded = np.pad(log_rates, SIDE, "reflect")
        windows = np.sort(np.lib.stride_tricks.sliding_window_view(padded, 2 * SIDE + 1), axis=1)
        low, median, high = windows[:, SIDE - 1 : SIDE + 2].T
        usual = np.clip(log_rates, low, high)
        far = np.abs(log_rates - usual) > np.maximum(SPREADS * np.abs(usual - median), SMALL_HEIGHT)
        far &= deviance(counts, np.exp(usual) * exposure) > DEVIANCE
        if not far.any():
            break
        spikes |= far
        log_rates = np.where(far, usual, log_rates)
    return spikes


def _log_likelihoods(periods: Counts) -> Array:
    """The log likelihood of each count y if it is a spike, which is log(g(h) / y) at h = log(y/μ).

    The density of the height is taken as

        g(h) = (the share of spikes with the sign of h) / (1 + |h|)² · h² / (h² + SMALL_HEIGHT²)
    """
    counts = np.maximum(periods.counts, 1.0)
    heights = np.log(counts / periods.means)
    density = np.where(heights > 0, 1 - DIPS, DIPS) / (1 + np.abs(heights)) ** 2
    density *= heights**2 / (heights**2 + SMALL_HEIGHT**2)
    # No event is seen if the dip is deep enough to leave less than one to expect.
    of_none = DIPS / (1 + np.abs(heights)) / periods.copies**2
    return np.log(np.where(periods.counts > 0, density / counts, of_none) + TINY)


def _chances(log_factors: Array, numbers: Array, looks: float, odds: float) -> Array:
    """Each period's posterior chance of being a spike, from the log of its Bayes factor.

    Each spike that is found raises the odds of the others, most of all those in step with it. A
    period's prior odds are about (`odds` + the other spikes) / (the periods without one), counted
    apart for the periods that are in step and for the rest.
    """
    chances = np.zeros(len(log_factors))
    for _ in range(ROUNDS):
        spikes = certainty(chances)
        prior_odds = (odds + spikes.sum() - spikes) / (looks - spikes.sum() + 1)
        in_step = _in_step(numbers, spikes == 1)
        if in_step.any():
            others = spikes[in_step].sum() - spikes[in_step]
            prior_odds = np.full(len(spikes), (odds + spikes[~in_step].sum()) / looks)
            prior_odds[in_step] = (odds + others) / (np.count_nonzero(in_step) - others)
        chances = scipy.special.expit(log_factors + np.log(prior_odds))
        if not certainty(chances).any():
            break
    return chances


def _in_step(numbers: Array, sure: Mask) -> Mask:
    """The periods at the commonest spacing and phase of the sure spikes."""
    whole = np.rint(numbers).astype(np.int64)
    spacings, counts = np.unique(np.diff(whole[sure]), return_counts=True)
    if counts.max(initial=0) + 1 < FEWEST_IN_STEP or spacings[counts.argmax()] <= 2:
        return np.zeros(len(numbers), dtype=bool)
    phases = whole % spacings[counts.argmax()]
    values, counts = np.unique(phases[sure], return_counts=True)
    return np.asarray(phases == values[counts.argmax()])


def as_noise(counts: Array, means: Array, spikes: Mask) -> float:
    """The overdispersion at which these spikes would be no more than two deviations out."""
    return float(np.max(over((counts - means) ** 2, means)[spikes] / 4, initial=1.0))
