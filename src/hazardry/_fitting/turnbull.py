"""Turnbull's estimate: the survival function that makes interval-censored data most likely.

The likelihood is concave in the jumps of the cumulative hazard, with or without delayed entry. It
is maximised by turns of the EM algorithm and the iterative convex minorant, as in Wellner and Zhan
(1997).
"""

from dataclasses import dataclass

import numpy as np

from hazardry._input.risk_table import SAME_TIME
from hazardry._likelihood.brackets import Brackets
from hazardry._util.arrays import (
    LARGEST_LOG,
    MARGIN,
    MOST_HALVINGS,
    ROUNDING,
    SLACK,
    Array,
    Indices,
    distinct,
    running,
)
from hazardry._util.compiled import core
from hazardry._util.messages import warn

# It has converged when no jump's gain and loss in likelihood differ by more than this share.
TOLERANCE = 1e-6
MOST_ROUNDS = 2000


@dataclass(frozen=True)
class Turnbull:
    """The intervals that can hold events, and the jump in −log survival over each."""

    lefts: Array
    rights: Array
    jumps: Array


def turnbull(brackets: Brackets) -> Turnbull:
    """Find the intervals that can hold events, and then the most likely jump over each."""
    known = brackets.known
    times = distinct(np.concatenate([known.times, brackets.lower, brackets.upper]), SAME_TIME)

    def place(values: Array) -> Indices:
        """Twice a time's rank, so that the odd numbers can stand for just after it."""
        return 2 * (times.searchsorted(values, "right") - 1)

    # Each event lies between the place at which its bracket opens and that at which it closes.
    exact = place(known.times[known.events > 0])
    opens = np.append(exact, place(brackets.lower) + 1)
    closes = np.append(exact, place(brackets.upper))
    weights = np.append(known.events[known.events > 0], brackets.weights)
    # A jump can gain most just after someone was last seen, and before someone is found or enters.
    entries = known.times[:0] if known.entered is None else known.times[known.entered > 0]
    lefts = np.union1d(opens, place(known.times[known.removed > known.events]) + 1)
    rights = np.union1d(closes, place(entries))
    # Keep the innermost intervals: each left end with a right end before the next left one.
    nearest, first = np.unique(lefts.searchsorted(rights, "right") - 1, return_index=True)
    lefts = lefts[nearest[nearest >= 0]]
    rights = rights[first[nearest >= 0]]

    # Those who are known to have lived through each interval.
    rows = known.times.searchsorted(times[rights // 2] * (1 - SAME_TIME))
    at_risk = np.append(known.at_risk, 0.0)[rows]
    events = np.append(known.events, 0.0)[rows]
    survivors = at_risk - np.where(lefts == rights, events, 0.0)
    survivors[survivors < SLACK * at_risk] = 0.0
    starts = lefts.searchsorted(opens)
    stops = rights.searchsorted(closes, "right")
    jumps = _jumps(starts, stops, weights, survivors)
    return Turnbull(times[lefts // 2], times[rights // 2], jumps)


def _jumps(first: Indices, stop: Indices, weights: Array, survivors: Array) -> Array:
    """Maximise Σ weights·log(1 − exp(−Σ jumps[first:stop])) − Σ survivors·jumps."""
    jumps = np.zeros(len(survivors))
    coverage = _cover(first, stop, np.ones(len(first)), len(survivors))
    # An interval that nobody is known to survive takes all who reach it.
    final = (survivors == 0) & (coverage > 0)
    jumps[final] = np.inf
    # A bracket that holds such an interval has the chance 1, and says nothing of the others.
    passed = np.append(0, np.cumsum(final))
    informative = passed[stop] == passed[first]
    first = first[informative]
    stop = stop[informative]
    weights = weights[informative]
    free = _cover(first, stop, np.ones(len(first)), len(survivors)) > 0
    if free.any():
        rank = np.append(0, np.cumsum(free))
        jumps[free] = _maximise(rank[first], rank[stop], weights, survivors[free])
    return jumps


def _cover(first: Indices, stop: Indices, amounts: Array, count: int) -> Array:
    """For each jump, the total over the rows whose bracket holds it."""
    steps = np.bincount(first, amounts, count + 1) - np.bincount(stop, amounts, count + 1)
    return np.cumsum(steps, dtype=float)[:-1]


def _maximise(first: Indices, stop: Indices, weights: Array, survivors: Array) -> Array:
    """The jumps of `_jumps`, where all are finite and each is in some bracket.

    A jump's score is Σ w·odds − survivors, summed over the brackets that hold it.
    """
    count = len(survivors)
    bracketed_weight = _cover(first, stop, weights, count)
    at_risk = survivors + bracketed_weight  # at most

    def evaluate(jumps: Array) -> tuple[float, Array]:
        """The log likelihood, and each row's odds against an event in its bracket."""
        totals = running(jumps)
        chances = -np.expm1(np.minimum(totals[first] - totals[stop], -np.exp(-LARGEST_LOG)))
        return float(weights @ np.log(chances) - survivors @ jumps), 1 / chances - 1

    # To start with, each event is shared evenly among the jumps of its bracket.
    events = _cover(first, stop, weights / (stop - first), count)
    jumps = events / (survivors + bracketed_weight / 2)
    odds = evaluate(jumps)[1]
    for _ in range(MOST_ROUNDS):
        # An EM step multiplies each jump by Σ w·(odds + 1) / (survivors + Σ w).
        jumps *= (_cover(first, stop, weights * odds, count) + bracketed_weight) / at_risk
        log_likelihood, odds = evaluate(jumps)
        scores = _cover(first, stop, weights * odds, count) - survivors
        if np.all(np.where(jumps > 0, np.abs(scores), scores) < TOLERANCE * at_risk):
            return jumps

        # A convex minorant step: Newton's for the cumulative hazard, with only the diagonal of the
        # information, made increasing again. It is halved until the likelihood does not fall.
        ends = np.append(first, stop)
        information = np.tile(weights * odds * (1 + odds), 2)
        curvature = np.bincount(ends, information, count + 1)[1:] + MARGIN * at_risk
        target = np.cumsum(jumps) - np.diff(scores, append=0.0) / curvature
        proposal = np.diff(np.maximum(core.isotonic(target, curvature), 0.0), prepend=0.0)
        for _ in range(MOST_HALVINGS):
            proposed, new_odds = evaluate(proposal)
            if proposed >= log_likelihood - ROUNDING * abs(log_likelihood):
                jumps = proposal
                odds = new_odds
                break
            proposal = (proposal + jumps) / 2
    warn(f"Turnbull's estimate did not converge in {MOST_ROUNDS:,} rounds, and is approximate")
    return jumps
