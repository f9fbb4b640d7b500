"""The jumps, peaks, cycles and spikes that a fit has found, as the rows of `features()`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hazardry._engine.fit import Found
from hazardry._input.stretches import Stretches
from hazardry._terms.axis import Axis
from hazardry._terms.cycles import TURNS
from hazardry._terms.short_cycles import Cycle
from hazardry._util.arrays import ASIDE, LARGEST_LOG, TINY, Array, Mask
from hazardry._util.checks import USUAL_ALPHA

# Features that are less likely than this are not reported.
LEAST_PROBABILITY = 0.5
# A period whose own rate is within this share of the curve's is not reported as a spike.
LEAST_SPIKE = 0.1
# Jumps within this share of the working scale are taken for one, whose place is in doubt.
SAME_JUMP = 0.07
# Cycles are taken for one if they differ by less than this many turns in the well-observed range.
SAME_CYCLE = 0.8
# Candidates that are less likely than this are left out of the groups. Less is slower.
NEGLIGIBLE_CHANCE = 1e-4
# A short cycle's crest is taken as this quantile of its factors.
CREST = 0.99


class Feature(NamedTuple):
    """One row. `at` is its time or a cycle's period, and `ratio` is its factor on the hazard."""

    kind: str
    at: float
    lower: float
    upper: float
    ratio: float
    probability: float


def as_columns(features: Iterable[Feature]) -> dict[str, NDArray[Any]]:
    """The columns of the likely features, in order of time, with the cycles last."""
    rows = [x for x in features if x.probability >= LEAST_PROBABILITY]
    rows.sort(key=lambda x: (x.kind == "cycle", x.at))
    columns = {name: np.array([getattr(x, name) for x in rows]) for name in Feature._fields}
    return columns | {"kind": columns["kind"].astype(str)}


def of_spikes(spikes: Stretches, chances: Array, smooth: Array) -> Iterator[Feature]:
    """The spikes that stand out from `smooth`, the hazard that each would have had otherwise."""
    for start, end, ratio, chance in zip(
        spikes.starts, spikes.ends, spikes.rates / smooth, chances, strict=True
    ):
        if abs(ratio - 1) > LEAST_SPIKE and end > start * (1 + 2 * ASIDE):
            yield Feature("spike", (start + end) / 2, start, end, ratio, chance)


def of_short_cycle(cycle: Cycle | None) -> Iterator[Feature]:
    if cycle is not None:
        period, lower, upper = cycle.period
        ratio = np.exp(np.quantile(cycle.log_factors, CREST))
        yield Feature("cycle", period, lower, upper, ratio, cycle.probability)


def of_curve(found: Sequence[Found], curve: Array, axis: Axis) -> Iterator[Feature]:
    """The jumps, cycles and peaks among the features of a fitted curve."""
    kinds = {x.features.kind: x for x in found}
    yield from _jumps(kinds["jump"], axis)
    yield from _cycles(kinds["cycle"], axis)
    yield from _peaks([kinds["peak"], kinds["early risk"]], curve, axis)


def dips(found: Sequence[Found], curve: Array, axis: Axis) -> Iterator[Feature]:
    """The peaks of the curve when it is turned over, which have ratios below 1."""
    kinds = [replace(x, sizes=-x.sizes) for x in found if x.features.kind in ("peak", "early risk")]
    for peak in _peaks(kinds, -curve, axis):
        yield peak._replace(ratio=1 / peak.ratio)


def _groups(chances: Array, places: Array, reach: Array | float) -> Iterator[Mask]:
    """Masks of the candidates that count as one feature each.

    The first is around the place with the most chance within its reach, and so on with the rest.
    """
    left = chances > NEGLIGIBLE_CHANCE
    reaches = np.broadcast_to(reach, places.shape)
    while chances[left].sum() >= LEAST_PROBABILITY:
        centres = np.flatnonzero(left)
        near = (np.abs(places - places[centres, None]) <= reaches[centres, None]) & left
        # Of the windows that hold about as much, the one around the likeliest row is taken.
        best = near[np.argmax(near @ chances + chances[centres] / 10)]
        if chances[best].sum() < LEAST_PROBABILITY:
            return
        yield best
        left &= ~best


def _place(found: Found, rows: Mask, lows: Array, highs: Array) -> Array:
    """The median and the 95% limits, if each row's chance is spread evenly from its low to high."""
    chances = found.chances[rows] / found.chances[rows].sum()
    times = np.unique([lows[rows], highs[rows]])
    shares = np.clip((times[:, None] - lows[rows]) / (highs - lows + TINY)[rows], 0.0, 1.0)
    return np.interp([0.5, USUAL_ALPHA / 2, 1 - USUAL_ALPHA / 2], shares @ chances, times)


def _jumps(found: Found, axis: Axis) -> Iterator[Feature]:
    """The jumps upwards, and then those downwards.

    A jump at the start of a cell may really be anywhere in the cells on either side.
    """
    places = found.features.places
    positions = np.interp(places, axis.times, axis.positions)
    after = axis.starts.searchsorted(places)
    for sign in (1, -1):
        for rows in _groups(found.chances * (sign * found.sizes > 0), positions, SAME_JUMP):
            at = _place(found, rows, axis.times[after], axis.times[after + 1])[0]
            _, lower, upper = _place(
                found, rows, axis.starts[after - 1], places + axis.widths[after]
            )
            # Two jumps that are this close count as one, of their joint size.
            probability = min(found.chances[rows].sum(), 1.0)
            size = float(found.chances[rows] @ found.sizes[rows] / probability)
            yield Feature("jump", at, lower, upper, np.exp(min(size, LARGEST_LOG)), probability)


def _cycles(found: Found, axis: Axis) -> Iterator[Feature]:
    """The slow cycles. They are placed by their number of turns, so the limits change order."""
    turns = axis.span / found.features.places
    step = TURNS[1] - TURNS[0]
    moved = turns + step * found.shifts
    for rows in _groups(found.chances, turns, SAME_CYCLE):
        at, upper, lower = axis.span / _place(found, rows, moved - step / 2, moved + step / 2)
        size = np.average(np.abs(found.sizes[rows]), weights=found.chances[rows])
        probability = min(found.chances[rows].sum(), 1.0)
        yield Feature("cycle", at, lower, upper, np.exp(min(size, LARGEST_LOG)), probability)


def _peaks(kinds: list[Found], curve: Array, axis: Axis) -> Iterator[Feature]:
    """The peaks that these kinds of features make together.

    A bell may only be making up for the smooth term, so the curve must have its top there too.
    The limits are the times between which the peak adds at least half of its greatest excess.
    """
    shapes = np.concatenate([x.features.shapes for x in kinds])
    sizes = np.concatenate([x.sizes for x in kinds])
    chances = np.concatenate([x.chances for x in kinds]) * (sizes > 0)
    if chances.sum() < LEAST_PROBABILITY:
        return
    shapes = shapes - shapes.min(axis=1, keepdims=True)
    tops = shapes.argmax(axis=1)
    half_widths = np.count_nonzero(shapes > shapes.max(axis=1, keepdims=True) / 2, axis=1) / 2
    # The stretch of each node: the two outer ones are points, and the others are cells.
    starts = np.concatenate([[axis.start], axis.starts, axis.times[-1:]])
    ends = np.concatenate([[axis.start], axis.starts + axis.widths, axis.times[-1:]])
    for rows in _groups(chances, tops.astype(float), np.maximum(half_widths, 1.0)):
        probability = min(chances[rows].sum(), 1.0)
        added = (chances * sizes)[rows] @ shapes[rows] / probability
        excess = np.expm1(added)
        within = np.flatnonzero(excess >= excess.max() / 2)
        top = within[curve[within].argmax()]
        if top < len(curve) - 2 and curve[top] >= curve[max(top - 1, 0) : top + 2].max():
            lower = starts[within[0]]
            upper = ends[within[-1]]
            yield Feature("peak", axis.times[top], lower, upper, np.exp(added[top]), probability)
