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
    known = brackets.known
    times = distinct(np.concatenate([known.times, brackets.lower, brackets.upper]), SAME_TIME)

    def place(values: Array) -> Indices:
        """Twice a time's rank, so that the odd numbers can stand for just after it."""
        return 2 * (times.searchsorted(values, "right") - 1)

    exact = place(known.times[known.events > 0])
    opens = np.append(exact, place(brackets.lower) + 1)
    closes = np.append(exact, place(brackets.upper))
    weights = np.append(known.events[known.events > 0], brackets.weights)
    # A jump can gain most just after someone was last seen, and before someone is found or enters.
    entries = known.times[:0] if known.entered is None else known.times[known.entered > 0]
    lefts = np.union1d(opens, place(known.times[known.removed > known.events]) + 1)
    rights = np.union1d(closes, place(entries))
    nearest, first = np.unique(lefts.searchsorted(rights, "right") - 1, return_index=True)
    lefts = lefts[nearest[nearest >= 0]]
    rights = rights[first[nearest >= 0]]

    rows = known.times.searchsorted(times[rights // 2] * (1 - SAME_TIME))
    at_risk = np.append(known.at_risk, 0.0)[rows]
    events = np.append(known.events, 0.0)[rows]
    survivors = at_risk - events * (lefts == rights)
    survivors[survivors < SLACK * at_risk] = 0.0
    spans = lefts.searchsorted(opens), rights.searchsorted(closes, "right")
    jumps = _jumps(*spans, weights, survivors)
    return Turnbull(times[lefts // 2], times[rights // 2], jumps)


def _jumps(first: Indices, stop: Indices, weights: Array, survivors: Array) -> Array:
    """Maximise Σ weights·log(1 − exp(−Σ jumps[first:stop])) − Σ survivors·jumps."""
    jumps = np.zeros(len(survivors))
    covered = _cover(first, stop, np.ones(len(first)), len(survivors))
    # An interval that nobody is known to survive takes all who reach it.
    final = (survivors == 0) & (covered > 0)
    jumps[final] = np.inf
    passed = np.append(0, np.cumsum(final))
    open_ = passed[stop] == passed[first]
    first = first[open_]
    stop = stop[open_]
    weights = weights[open_]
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
    count = len(survivors)
    holding = _cover(first, stop, weights, count)

    def evaluate(jumps: Array) -> tuple[float, Array]:
        """The log likelihood, and each row's odds against an event in its bracket."""
        totals = running(jumps)
        chances = -np.expm1(np.minimum(totals[first] - totals[stop], -np.exp(-LARGEST_LOG)))
        return float(weights @ np.log(chances) - survivors @ jumps), 1 / chances - 1

    jumps = _cover(first, stop, weights / (stop - first), count) / (survivors + holding / 2)
    odds = evaluate(jumps)[1]
    for _ in range(MOST_ROUNDS):
        jumps *= (_cover(first, stop, weights * odds, count) + holding) / (survivors + holding)
        value, odds = evaluate(jumps)
        slopes = _cover(first, stop, weights * odds, count) - survivors
        if np.all(np.where(jumps > 0, np.abs(slopes), slopes) < TOLERANCE * (survivors + holding)):
            return jumps
        ends = np.append(first, stop)
        bends = np.tile(weights * odds * (1 + odds), 2)
        curvature = np.bincount(ends, bends, count + 1)[1:] + MARGIN * (survivors + holding)
        target = np.cumsum(jumps) - np.diff(slopes, append=0.0) / curvature
        proposal = np.diff(np.maximum(core.isotonic(target, curvature), 0.0), prepend=0.0)
        for _ in range(MOST_HALVINGS):
            better, new_odds = evaluate(proposal)
            if better >= value - ROUNDING * abs(value):
                jumps = proposal
                odds = new_odds
                break
            proposal = (proposal + jumps) / 2
    warn(f"Turnbull's estimate did not converge in {MOST_ROUNDS:,} rounds, and is approximate")
    return jumps
