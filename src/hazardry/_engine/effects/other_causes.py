"""The hazard of competing causes, which says where in an interval an event is likely to lie."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hazardry._engine.effects.directions import Directions
from hazardry._engine.effects.system import Basis, System, maximise
from hazardry._engine.effects.variation import Variation
from hazardry._input.rows import Rows
from hazardry._likelihood.interval_regression import IntervalRegression
from hazardry._likelihood.interval_rows import CENSORED, OTHER, OWN
from hazardry._util.arrays import MARGIN, Array, Indices
from hazardry._util.quadrature import NODES, midpoints

# The two sides are fitted in turn, each given the other, this many times.
ROUNDS = 3
# Brackets for exact events of other causes are chosen among this many of the event's own.
DONORS = 4096
# A period is as good as an exact time beside brackets that are this many times longer, as a day is.
MUCH_LONGER = 10
# The multiples of this fill the range from 0 to 1 most evenly.
GOLDEN = (np.sqrt(5) - 1) / 2


def with_other_causes(likelihood: IntervalRegression) -> IntervalRegression:
    """The likelihood with a rough hazard of the other causes, whose effects are constant."""
    if not any(np.any(part.kinds == OTHER) for part in likelihood.strata):
        return likelihood
    side = likelihood.constant()
    terms = len(likelihood.strata[0].z) - 1
    codes = np.array([CENSORED, OTHER, OWN], dtype=np.uint8)
    waiting = side.restarted([replace(x, kinds=codes[x.kinds]) for x in side.strata])
    effects = np.zeros((2, 3, terms))
    for turn in range(2 * ROUNDS):
        if turn:  # at first both sides have level hazards
            effects[0] = best_constants(side, effects[0])[1]
        rows = [
            part.swapped(
                side.edges, side.coefficients(s, effects[0]), waiting.coefficients(s, effects[1])
            )
            for s, part in enumerate(side.strata)
        ]
        side, waiting, effects = replace(waiting, strata=rows), side, effects[::-1]
    return replace(side, groups=likelihood.groups)


def best_constants(
    likelihood: IntervalRegression, start: Array | None = None
) -> tuple[IntervalRegression, Array]:
    """The likelihood of constant effects with its baselines at their best, and those effects."""
    constant = likelihood.constant()
    terms = len(likelihood.strata[0].z) - 1
    effects = np.zeros((3, terms)) if start is None else start
    derivatives = constant.derivatives(effects)
    if terms:
        directions = Directions.of_terms(np.eye(terms), np.zeros(terms, dtype=bool))
        system = System(Basis.of([Variation.none(3)] * terms, directions), effects, derivatives)
        effects = maximise(constant, system)[0].effects
    return constant, effects


def censored_where_expected(rows: Rows, likelihood: IntervalRegression, effects: Array) -> Rows:
    """The rows with each event of another cause as censoring at the time when it is expected."""
    if rows.other_cause is None:
        return rows
    exits = rows.durations.copy()
    exits[likelihood.cohort.order] = np.concatenate(
        [
            part.expected_exits(likelihood.edges, likelihood.coefficients(s, effects))
            for s, part in enumerate(likelihood.strata)
        ]
    )
    lower, upper = (np.where(rows.other_cause, exits, x) for x in (rows.lower, rows.durations))  # type: ignore[arg-type]
    return replace(rows, durations=upper, lower=lower, other_cause=None)


def as_coarse_as_the_event(rows: Rows) -> Rows:
    """The rows with each exact event of another cause in a bracket like those of the event nearby.

    A bracket's likelihood says nothing of the hazard's shape within it. Exact times of other causes
    would seem to, since whoever had them is known to have been free of the event until then.
    """
    if rows.other_cause is None or rows.lower is None:
        return rows
    own = np.flatnonzero(rows.observed & rows.ever_at_risk)
    own = own[np.lexsort((rows.durations[own], rows.lower[own]))]
    totals = np.cumsum(np.ones(len(own)) if rows.weights is None else rows.weights[own])
    donors = own[totals.searchsorted(midpoints(DONORS) * totals[-1])]
    lower = rows.lower[donors]
    upper = rows.durations[donors]
    times = lower + (upper - lower) * (GOLDEN * np.arange(1, DONORS + 1) % 1)
    order = np.argsort(times, kind="stable")
    nearest = order[times[order][:-1].searchsorted(rows.durations)]
    exact = MUCH_LONGER * (rows.durations - rows.lower) < np.mean(upper - lower)
    lower = lower[nearest]
    upper = upper[nearest]
    moved = rows.other_cause & exact & (upper > lower)
    lower = np.maximum(np.minimum(lower, rows.lower), 0.0 if rows.entry is None else rows.entry)
    upper = np.maximum(upper, rows.durations)
    return replace(
        rows,
        lower=np.where(moved, lower, rows.lower),
        durations=np.where(moved, upper, rows.durations),
    )


def only_others_are_coarse(rows: Rows, wider: Rows | None) -> bool:
    """Whether the event's own times are exact. `wider` has any rounded ones in their periods."""
    if rows.other_cause is None or not rows.has_intervals or rows.take(rows.observed).has_intervals:
        return False
    widths = rows.durations - (wider or rows).lower  # type: ignore[operator]
    return bool(
        MUCH_LONGER * widths[rows.observed].max(initial=0) < widths[rows.other_cause].mean()
    )


def spread_over_brackets(rows: Rows, exits: Array) -> tuple[Rows, Indices]:
    """Exact rows, and where each came from, if only other causes lie in brackets.

    Each of those is censored in equal parts along its bracket, with these `exits` as their mean.
    """
    assert rows.lower is not None
    count = len(exits)
    split = np.flatnonzero((rows.durations > rows.lower) & rows.ever_at_risk)
    sources = np.append(np.arange(count), np.repeat(split, NODES - 1))
    lower = rows.lower[split, None]
    width = (rows.durations - rows.lower)[split, None]
    places = midpoints(NODES) ** (
        width / np.maximum(exits[split, None] - lower, MARGIN * width) - 1
    )
    times = lower + width * np.maximum(places, MARGIN)
    weights = np.ones(count) if rows.weights is None else rows.weights.copy()
    durations = np.append(rows.durations, times[:, 1:])
    durations[split] = times[:, 0]
    weights[split] = weights[split] / NODES
    parts = rows.take(sources)
    cluster = sources if rows.sampling and rows.cluster is None else parts.cluster
    parts = replace(parts, durations=durations, weights=weights[sources], cluster=cluster)
    return replace(parts, lower=None, other_cause=None, weights_guessed=False), sources
