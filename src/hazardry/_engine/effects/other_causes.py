"""The hazard of competing causes, which says where in an interval an event is likely to lie."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hazardry._engine.effects.directions import Directions
from hazardry._engine.effects.system import CONSTANT_NODES, Basis, System, maximise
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
    """The likelihood with a rough hazard of the other causes, whose effects are constant.

    There are two sides: the event, and the other causes. One `side` is fitted while the other is
    `waiting`, and then they change places. An even number of turns ends on the event's side.
    """
    if not any(np.any(part.kinds == OTHER) for part in likelihood.strata):
        return likelihood
    side = likelihood.constant()
    terms = len(likelihood.strata[0].z) - 1
    opposite = np.array([CENSORED, OTHER, OWN], dtype=np.uint8)  # of CENSORED, OWN and OTHER
    waiting = side.restarted([replace(x, kinds=opposite[x.kinds]) for x in side.strata])
    effects = waiting_effects = np.zeros((CONSTANT_NODES, terms))
    for turn in range(2 * ROUNDS):
        if turn:  # at first both sides have level hazards
            _, effects = best_constants(side, effects)
        strata = [
            part.swapped(
                side.edges, side.coefficients(s, effects), waiting.coefficients(s, waiting_effects)
            )
            for s, part in enumerate(side.strata)
        ]
        side, waiting = replace(waiting, strata=strata), side
        effects, waiting_effects = waiting_effects, effects
    return replace(side, groups=likelihood.groups)


def best_constants(
    likelihood: IntervalRegression, start: Array | None = None
) -> tuple[IntervalRegression, Array]:
    """The likelihood of constant effects with its baselines at their best, and those effects."""
    constant = likelihood.constant()
    terms = len(likelihood.strata[0].z) - 1
    effects = np.zeros((CONSTANT_NODES, terms)) if start is None else start
    derivatives = constant.derivatives(effects)
    if terms:
        directions = Directions.of_terms(np.eye(terms), np.zeros(terms, dtype=bool))
        basis = Basis.without_variation(CONSTANT_NODES, directions)
        system, _ = maximise(constant, System(basis, effects, derivatives))
        effects = system.effects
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
    return replace(
        rows,
        durations=np.where(rows.other_cause, exits, rows.durations),
        lower=np.where(rows.other_cause, exits, rows.lower),  # type: ignore[arg-type]
        other_cause=None,
    )


def as_coarse_as_the_event(rows: Rows) -> Rows:
    """The rows with each exact event of another cause in a bracket like those of the event nearby.

    A bracket's likelihood says nothing of the hazard's shape within it. Exact times of other causes
    would seem to, since whoever had them is known to have been free of the event until then.
    """
    if rows.other_cause is None or rows.lower is None:
        return rows

    # The donors are an even sample of the event's own brackets, by weight.
    events = np.flatnonzero(rows.observed & rows.ever_at_risk)
    events = events[np.lexsort((rows.durations[events], rows.lower[events]))]
    totals = np.cumsum(np.ones(len(events)) if rows.weights is None else rows.weights[events])
    donors = events[totals.searchsorted(midpoints(DONORS) * totals[-1])]
    lower = rows.lower[donors]
    upper = rows.durations[donors]

    # Each donor gets a time within its bracket, and each row the next donor in time, or the last.
    times = lower + (upper - lower) * (GOLDEN * np.arange(1, DONORS + 1) % 1)
    order = np.argsort(times, kind="stable")
    nearest = order[times[order][:-1].searchsorted(rows.durations)]
    exact = MUCH_LONGER * (rows.durations - rows.lower) < np.mean(upper - lower)
    lower = lower[nearest]
    upper = upper[nearest]

    # The new bracket holds the row's own times, and does not begin before its entry.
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
    The parts are at the shares uᵖ of the bracket, for evenly spaced u. Those have the mean
    1 / (1 + p), so p = width / (exit − lower) − 1.
    """
    assert rows.lower is not None
    count = len(exits)
    split = np.flatnonzero((rows.durations > rows.lower) & rows.ever_at_risk)
    sources = np.append(np.arange(count), np.repeat(split, NODES - 1))
    lower = rows.lower[split, None]
    width = (rows.durations - rows.lower)[split, None]
    powers = width / np.maximum(exits[split, None] - lower, MARGIN * width) - 1
    places = midpoints(NODES) ** powers
    times = lower + width * np.maximum(places, MARGIN)

    # The first part stays in its row's place, and the others go after all of the rows.
    weights = np.ones(count) if rows.weights is None else rows.weights.copy()
    durations = np.append(rows.durations, times[:, 1:])
    durations[split] = times[:, 0]
    weights[split] = weights[split] / NODES
    parts = rows.take(sources)
    cluster = sources if rows.sampling and rows.cluster is None else parts.cluster
    parts = replace(parts, durations=durations, weights=weights[sources], cluster=cluster)
    return replace(parts, lower=None, other_cause=None, weights_guessed=False), sources
