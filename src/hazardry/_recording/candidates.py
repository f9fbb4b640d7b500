"""The ways in which the times may have been recorded, and the choice among them by their evidence.

Each candidate says which event times stand for periods. The rest are exact.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy

from hazardry._input.risk_table import RiskTable
from hazardry._input.rounding import EXACT, TYPED, UNEVEN, RecordingOptions
from hazardry._recording.description import STRAYS
from hazardry._recording.lattice import (
    FEWEST_HEAPS,
    is_regular,
    on_lattice,
    rounded_off,
    step_of_heaps,
    step_of_lattice,
    typical_gap,
)
from hazardry._recording.multiples import Multiples, find_first_multiples, find_multiples
from hazardry._recording.rounded_times import (
    FEW_VISITS,
    MOST_EVENT_TIMES,
    OUTWEIGHED,
    RoundedTimes,
    share_censored_at,
)
from hazardry._util.arrays import Array, Mask
from hazardry._util.counts import MOST
from hazardry._util.messages import setting

# How much the log hazard may differ between neighbouring visits, as a standard deviation. More
# takes ties at irregular times for visits more readily.
VISIT_DRIFT = 0.7
# The log odds for visits, before the counts are seen, when most events are tied.
VISIT_ODDS = 3.0
# The number of heaps in which a lattice is looked for among exact times.
LATTICE_HEAPS = 8
# The log odds against any one gap in a step's multiples being a wait for a visit.
WAIT_ODDS = 2.0
# Up to this share, events between the heaps are slips of the pen.
SLIPS = 0.002
# If this share of the censored left at the heaps, those are the times at which people were seen.
AT_VISITS = 0.751


def find_rounded_times(table: RiskTable, options: RecordingOptions) -> RoundedTimes | None:
    """The rounded times, on the given step or on the one that they show. None if all are exact.

    The events decide: entry and censoring are often dated exactly when events are not.
    """
    events = RoundedTimes.of_events(table)
    if not len(events.times):
        return None
    unit = step_of_lattice(table) if len(events.times) < MOST_EVENT_TIMES else None
    if options.resolution is not None:
        return _on_stated_step(replace(events, step=options.resolution), table, unit)
    if unit is not None and (found := find_first_multiples(events.times, events.ties, unit)):
        return _gathered(events, found)
    candidates = [x for x in _candidates(events, unit) if x is not None]
    if options.spikes == "keep":  # heaps with other events between them are real
        candidates = [x for x in candidates if not x.exact_share]
    if unit is not None:
        candidates = [x for x in candidates if _could_not_be_seen_between(x, table)]
    if len(candidates) < 2:
        return candidates[0] if candidates else None
    finest = unit or EXACT * float(np.diff(events.times).min())
    return max(candidates, key=lambda x: evidence(x, finest, events.copies))


def _could_not_be_seen_between(rounded: RoundedTimes, table: RiskTable) -> bool:
    """Events that were recorded between the heaps show that others could have been.

    The heaps then stand for longer periods only if the rest are mere slips, or if the censored too
    were seen at the heaps.
    """
    strays = rounded.exact_share * rounded.ties.sum() / (1 - rounded.exact_share) / rounded.copies
    if rounded_off(strays) < FEWEST_HEAPS or rounded.exact_share < SLIPS:
        return True
    return share_censored_at(table, rounded.times, rounded.step, rounded.reach) > AT_VISITS


def _candidates(events: RoundedTimes, unit: float | None) -> Iterator[RoundedTimes | None]:
    few = len(events.times) < MOST_EVENT_TIMES
    found = [_on_step_of_heaps(events), _near_multiples(events, unit)] if few else []
    if 0 < (rounded := _without_strays(events)).exact_share <= STRAYS and _are_visits(rounded):
        found.append(_as_visits(rounded))
    yield from found
    if unit is not None:  # then heaps with many events between them are spikes
        yield _on_unit(events, unit)
    elif _are_visits(events):
        yield _as_visits(events)
    elif not any(found):
        yield _heaps_among_exact(events)


def evidence(rounded: RoundedTimes, finest: float, copies: float) -> float:
    """The log odds of the recorded times under this reading, against all of them being exact.

    Under a smooth hazard, an event is as many times likelier to be written as a rounded time as its
    period is longer than the `finest` unit. Against that stands the chance of the rounded times
    being just where they are: a step fixes them, while each visit could have been at any time.
    """
    ties, share = rounded.ties / copies, rounded.exact_share
    gaps = np.maximum(np.diff(rounded.times, prepend=rounded.start), rounded.step)
    gains = (ties - 1) * np.log(gaps / finest) - 1
    if rounded.on_lattice:
        uneven = not on_lattice(rounded.times, rounded.times[0], rounded.step, EXACT).all()
        on_step = ties * np.log(rounded.step / max(2 * rounded.reach, finest))
        on_step -= uneven * np.log(max(2 * UNEVEN * rounded.step / finest, 1.0))
        gains = np.maximum(on_step, gains - WAIT_ODDS if not rounded.reach else -np.inf)
    mixing = scipy.special.entr([share, 1 - share]).sum() / (1 - share)
    return float(gains.sum() - mixing * ties.sum())


def _on_unit(events: RoundedTimes, unit: float) -> RoundedTimes:
    """Times that were written to a few digits are put back on the unit's multiples."""
    times = events.times
    written = not on_lattice(times, times[0], unit, EXACT).all()
    if written and on_lattice(times, 0.0, unit, 2 * STRAYS).all():
        return events.gathered(unit, 2 * STRAYS * unit)
    return replace(events, step=unit)


def _on_step_of_heaps(events: RoundedTimes) -> RoundedTimes | None:
    if (step := step_of_heaps(events.times, events.ties)) is None:
        return None
    rounded = _without_strays(events, step)
    fits = rounded.exact_share <= STRAYS and is_regular(rounded.times, step)
    return replace(rounded, step=step) if fits else None


def _near_multiples(events: RoundedTimes, unit: float | None) -> RoundedTimes | None:
    """Times that are all but multiples of a step, as the days between dates that lack their day."""
    found = find_multiples(events.times, events.ties / events.copies, unit, share=1 - STRAYS)
    if found is None:
        return None
    if on_lattice(events.times[found.holds(events.times)], 0.0, found.step, EXACT).all():
        return None  # that is the step of the heaps
    return _gathered(events, found)


def _gathered(events: RoundedTimes, found: Multiples) -> RoundedTimes:
    rounded = events.gathered(found.step, found.reach)
    return rounded.only(found.holds(rounded.times))


def _without_strays(events: RoundedTimes, step: float | None = None) -> RoundedTimes:
    """Leave out the few exact times among heaps, but none that lie on the lattice of a step."""
    times, ties = events.times, events.ties
    heavy = ties > OUTWEIGHED * events.copies
    heaps = np.flatnonzero(heavy)
    if not len(heaps):
        return events
    following = np.minimum(np.searchsorted(heaps, np.arange(len(times))), len(heaps) - 1)
    between = np.bincount(following, ties * ~heavy * (times < times[heaps[-1]]))
    stray = ~heavy & (times < times[heaps[-1]]) & (OUTWEIGHED * between < ties[heaps])[following]
    if step is not None:
        stray &= ~on_lattice(times, times[heaps[following]], step, EXACT)
        # A time that is less than a step from a heap cannot be a rounded time too, unless it has
        # events in proportion to the wait for it.
        waits = np.minimum(np.diff(times, prepend=events.start) / step, 1)
        after = np.searchsorted(times[heaps], times, side="right")
        for neighbour in (heaps.take(after + side, mode="clip") for side in (-1, 0)):
            close = np.abs(times - times[neighbour]) < (1 - UNEVEN) * step
            close &= ties < OUTWEIGHED**2 * events.copies
            stray |= close & (np.where(heavy, waits, 1) * ties[neighbour] > OUTWEIGHED * ties)
    return events.only(~stray)


def _heaps_among_exact(events: RoundedTimes) -> RoundedTimes | None:
    """Times that many events share, between which the other events have exact times."""
    times, ties = events.times, events.ties
    tied = rounded_off(ties / ties.min()) > 1
    if (
        np.count_nonzero(tied) < FEWEST_HEAPS
        or ties[tied].sum() <= STRAYS * ties.sum()
        or tied.mean() > 0.75
    ):
        return None
    # The largest show the lattice best, since exact times may tie by chance.
    heaps = np.sort(np.argsort(ties, kind="stable")[-min(LATTICE_HEAPS, int(tied.sum())) :])
    step = float(np.diff(times[heaps]).min())
    for part in (step, step / 2, step / 3):
        shared = on_lattice(times, times[heaps[0]], part)
        # Times that are exact to a fine unit lie on a lattice too, but it has few of their ties.
        if shared[heaps].all() and ties[shared & tied].sum() > (1 - STRAYS) * ties[tied].sum():
            rounded = _on_multiples(events, times[heaps[0]], part)
            if rounded.exact_share > STRAYS:
                return rounded
    # On a schedule, each heap holds a like share of the events since the one before.
    tied &= _beyond_chance_ties(rounded_off(ties / ties.min()))
    if np.count_nonzero(tied) < FEWEST_HEAPS:
        return None
    rounded = events.only(tied)
    totals = np.diff(np.cumsum(ties)[tied], prepend=0.0)
    share = rounded.ties.sum() / totals.sum()
    due = share * totals
    scatter = (rounded.ties - due) ** 2 / (due * (1 - share) + (due / 3) ** 2)
    fits = rounded.exact_share > STRAYS and np.median(scatter) < 2
    visits = fits and _are_visits(rounded, rounded.ties.mean() > 3 * OUTWEIGHED)
    return _as_visits(rounded) if visits else None


def _beyond_chance_ties(ties: Array) -> Mask:
    """Times on a fine unit tie now and then. Each further event is as rare as a second one is."""
    odds = np.count_nonzero(ties == 2) / np.count_nonzero(ties <= 2)
    return np.asarray(len(ties) * odds ** (ties - 1) < 1)


def _on_multiples(events: RoundedTimes, origin: float, step: float) -> RoundedTimes:
    """The times on a lattice. Of several that are all but on one point, it is the most crowded."""
    times = events.times
    rows = np.flatnonzero(on_lattice(times, origin, step) & ((times == 0) | (times > EXACT * step)))
    rows = rows[np.argsort(-events.ties[rows], kind="stable")]
    kept = np.zeros(len(times), dtype=bool)
    kept[rows[np.unique(np.rint((times[rows] - origin) / step), return_index=True)[1]]] = True
    return replace(events, step=step).only(kept)


def _as_visits(rounded: RoundedTimes) -> RoundedTimes:
    return replace(rounded, step=float(np.diff(rounded.times).min()), on_lattice=False)


def _are_visits(events: RoundedTimes, trust_few: bool = True) -> bool:
    """Whether tied events at irregular times are visits, rather than copies of exact rows.

    A visit finds events in proportion to the wait for it, so the rates are smooth. For exact times
    the waits are exponential, and the log ratio of neighbouring rates is logistic.
    """
    later = events.times > events.start
    times, ties = events.times[later], events.ties[later]
    if (
        not 2 <= len(times) < MOST_EVENT_TIMES
        or ties[rounded_off(ties) > 1].sum() < MOST * ties.sum()
    ):
        return False
    if len(times) <= FEW_VISITS and trust_few and np.median(ties) > OUTWEIGHED and ties.std() > 0:
        return True
    moves = np.abs(np.diff(np.log(events.increments[later] / np.diff(times, prepend=events.start))))
    scale = np.sqrt((1 / ties[1:] + 1 / ties[:-1] + VISIT_DRIFT**2) / 2)
    as_visits = -moves / scale - np.log(2 * scale)
    as_exact = -moves - 2 * np.log1p(np.exp(-moves))
    odds = VISIT_ODDS if ties.mean() > 2.5 and trust_few else -VISIT_ODDS
    return bool((as_visits - as_exact).sum() + odds > 0)


def _on_stated_step(events: RoundedTimes, table: RiskTable, unit: float | None) -> RoundedTimes:
    found = find_multiples(events.times, events.ties / events.copies, unit, events.step)
    if found is not None:
        near = events.times[found.holds(events.times)]
        several = len(np.unique(np.rint(near / found.step))) < len(near)
        # With one time at each multiple and few others, the gaps are periods of uneven length.
        uneven = not on_lattice(near, 0.0, found.step, EXACT).all()
        if several or (uneven and found.share < 1 - STRAYS):
            return _gathered(events, found)
    rounded = _without_strays(events, events.step)
    usual = table.end - table.start
    if len(rounded.times) > 1:
        usual = typical_gap(np.diff(rounded.times), rounded.ties[1:], MOST)
    if (coarse := usual >= 0.6 * events.step) and rounded.exact_share <= STRAYS:
        return rounded
    # Only some of the times were rounded to the step, and the rest more finely or not at all.
    # A step such as 30/365.25 is typed to a few digits, so the largest heap says what it really is.
    steps = events.times / events.step
    near = (np.abs(steps - np.rint(steps)) < TYPED * steps) & (rounded_off(steps) > 0)
    heap = int(np.argmax(events.ties * near))
    step = float(events.times[heap] / np.rint(steps[heap])) if near.any() else events.step
    multiples = _on_multiples(events, 0.0, step)
    if multiples.exact_share < 1 - STRAYS and len(multiples.times) > 2:
        return multiples
    if not coarse:
        raise ValueError(
            f"{setting('resolution', events.step)} is the step that times were rounded to, but the "
            f"events are typically only {usual:.3g} apart, and do not gather at its multiples"
        )
    return rounded
