"""The ways in which the times may have been recorded, and the choice among them by their evidence.

Each candidate says which event times stand for periods. The rest are exact.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy

from hazardry._input.risk_table import RiskTable
from hazardry._input.rounding import EXACT, TYPED, UNEVEN, RecordingOptions
from hazardry._recording.description import STRAYS
from hazardry._recording.gaps import NEIGHBOURS, SURPRISE
from hazardry._recording.lattice import (
    FEWEST_HEAPS,
    on_lattice,
    rounded_off,
    step_of,
    step_of_lattice,
)
from hazardry._recording.multiples import Multiples, find_first_multiples, find_multiples
from hazardry._recording.rounded_times import (
    FEW_VISITS,
    MOST_EVENT_TIMES,
    OUTWEIGHED,
    RoundedTimes,
    share_censored_at,
)
from hazardry._util.arrays import SLACK, running
from hazardry._util.counts import MOST, NEARLY_ALL
from hazardry._util.messages import setting

# How much the log hazard may differ between neighbouring visits, as a standard deviation. More
# takes ties at irregular times for visits more readily.
VISIT_DRIFT = 0.7
# The log odds for visits, before the counts are seen, when most events are tied.
VISIT_ODDS = 3.0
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
        return _on_stated_step(replace(events, step=options.resolution), unit)
    if unit is not None and (first := find_first_multiples(events.times, events.ties, unit)):
        return _gathered(events, first)
    if (evened := _evened(events)) is not None:
        return evened
    candidates = [x for x in (_on_multiples(events, unit), _on_visits(events, unit)) if x]
    if unit is not None:
        candidates = [x for x in candidates if _could_not_be_seen_between(x, table)]
        candidates.append(_on_unit(events, step_of(events.times, table.total_events) or unit))
        candidates.append(_on_unit(events, unit))
    if options.spikes == "keep":  # heaps with other events between them are real
        candidates = [x for x in candidates if not x.exact_share]
    finest = unit or EXACT * float(np.diff(events.times).min(initial=np.inf))
    return max(candidates, key=lambda x: evidence(x, finest, events.copies), default=None)


def _could_not_be_seen_between(rounded: RoundedTimes, table: RiskTable) -> bool:
    """Events that were recorded between the heaps show that others could have been.

    The heaps then stand for longer periods only if the rest are mere slips, or if the censored too
    were seen at the heaps.
    """
    strays = rounded.exact_share * rounded.ties.sum() / (1 - rounded.exact_share) / rounded.copies
    if rounded_off(strays) < FEWEST_HEAPS or rounded.exact_share < SLIPS:
        return True
    return share_censored_at(table, rounded.times, rounded.step, rounded.reach) > AT_VISITS


def evidence(rounded: RoundedTimes, finest: float, copies: float) -> float:
    """The log odds of the recorded times under this reading, against all of them being exact.

    Under a smooth hazard, an event is as many times likelier to be written as a rounded time as its
    period is longer than the `finest` unit. Against that stands the chance of the rounded times
    being just where they are: a step fixes them, while each visit could have been at any time.
    """
    ties = rounded.ties / copies
    share = rounded.exact_share
    gaps = np.maximum(np.diff(rounded.times, prepend=rounded.start), rounded.step)
    gains = (ties - 1) * np.log(gaps / finest) - 1
    if rounded.on_lattice:
        on_step = ties * np.log(rounded.step / max(2 * rounded.reach, finest))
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


def _on_multiples(events: RoundedTimes, unit: float | None) -> RoundedTimes | None:
    """A step whose multiples have nearly all events, or nearly all ties among exact times."""
    counts = events.ties / events.copies
    tied = rounded_off(counts) > 1
    if np.count_nonzero(tied) < FEWEST_HEAPS:
        return None
    counts[0] *= events.times[0] > MOST * events.times[1]  # it may be a part of a step
    found = find_multiples(events.times, counts, unit, share=1 - STRAYS if unit else STRAYS)
    if found is None:
        return None
    on_step = found.holds(events.times)[tied]
    among_exact = (
        found.reach < EXACT * found.step and np.average(on_step, None, counts[tied]) > NEARLY_ALL
    )
    rounded = _gathered(events, found)
    return rounded if rounded.exact_share <= STRAYS or among_exact else None


def _gathered(events: RoundedTimes, found: Multiples) -> RoundedTimes:
    """The times in the windows as their multiples, with no windows if they are just there."""
    step = found.step
    near = found.holds(events.times)
    reach = 0.0 if on_lattice(events.times[near], 0.0, step, SLACK).all() else found.reach
    rounded = events.gathered(step, reach)
    kept = found.holds(rounded.times)
    # One crowded time before the first step is a shorter period, or stands for 0.
    early = np.count_nonzero(rounded.times < step)
    kept[0] |= rounded.ties[0] > events.copies and early == 1 and len(kept) > NEIGHBOURS
    return rounded.only(kept)


def _evened(events: RoundedTimes) -> RoundedTimes | None:
    """The times on an even lattice, if uneven gaps are equal steps as far as the rates show.

    Months written as 0.08, 0.17 and 0.25 years are equally long, but calendar months are not.
    """
    times = events.times
    if not NEIGHBOURS < len(times) < MOST_EVENT_TIMES:
        return None
    gaps = np.diff(times)
    step = np.median(gaps[1:] + gaps[:-1]) / 2
    steps = np.rint(gaps / step)
    places = np.rint(times[0] / step) + running(steps)
    step = times @ places / (places @ places)
    reach = np.abs(step * places - times).max()
    if steps.min() < 1 or not EXACT * step < reach < 2 * UNEVEN * step:
        return None
    variance = np.convolve(1 / events.ties[1:], [1, 4, 1], "valid")
    bends = np.diff(np.log(events.increments[1:] / [gaps, steps]), 2)
    as_written, as_even = np.minimum(bends**2 / variance, 25).sum(axis=1)
    return events.gathered(step, reach * (1 + EXACT)) if as_even + SURPRISE < as_written else None


def _on_visits(events: RoundedTimes, unit: float | None) -> RoundedTimes | None:
    """Shared times at any distances, with a few strays, nothing else, or exact times between."""
    without = _without_strays(events)
    rounded: RoundedTimes | None = without
    # Where most times follow on one another, a thin one between them is no stray.
    spaced = len(without.times) > 1 and np.median(np.diff(without.times)) > (1 + MOST) * (unit or 0)
    if not (spaced and 0 < without.exact_share <= STRAYS and _are_visits(without)):
        if unit is not None:  # then the gaps say which steps are visits
            return None
        rounded = events if _are_visits(events) else _heaps_among_exact(events)
    if rounded is None:
        return None
    return replace(rounded, step=float(np.diff(rounded.times).min()), on_lattice=False)


def _without_strays(events: RoundedTimes) -> RoundedTimes:
    """Leave out the few thin times between heaps."""
    heavy = events.ties > OUTWEIGHED * events.copies
    heaps = np.flatnonzero(heavy)
    if not len(heaps):
        return events
    following = heaps[heaps[:-1].searchsorted(np.arange(len(heavy)))]
    thin = ~heavy & (events.times < events.times[heaps[-1]])
    between = np.bincount(following, events.ties * thin)[following]
    return events.only(~(thin & (OUTWEIGHED * between < events.ties[following])))


def _heaps_among_exact(events: RoundedTimes) -> RoundedTimes | None:
    """Visits that many events share. Each holds a like share of the events since the one before."""
    ties = rounded_off(events.ties / events.ties.min())
    # Times on a fine unit tie now and then. Each further event is as rare as a second one is.
    odds = np.count_nonzero(ties == 2) / np.count_nonzero(ties <= 2)
    tied = (ties > 1) & (len(ties) * odds ** (ties - 1) < 1)
    if np.count_nonzero(tied) < FEWEST_HEAPS or np.mean(ties > 1) > AT_VISITS:
        return None
    rounded = events.only(tied)
    totals = np.diff(np.cumsum(events.ties)[tied], prepend=0.0)
    share = rounded.ties.sum() / totals.sum()
    due = share * totals
    scatter = (rounded.ties - due) ** 2 / (due * (1 - share) + (due / 3) ** 2)
    fits = STRAYS < rounded.exact_share < 1 - STRAYS and np.median(scatter) < 2
    return rounded if fits and _are_visits(rounded, rounded.ties.mean() > 3 * OUTWEIGHED) else None


def _are_visits(events: RoundedTimes, trust_few: bool = True) -> bool:
    """Whether tied events at irregular times are visits, rather than copies of exact rows.

    A visit finds events in proportion to the wait for it, so the rates are smooth. For exact times
    the waits are exponential, and the log ratio of neighbouring rates is logistic.
    """
    later = events.times > events.start
    times = events.times[later]
    ties = events.ties[later]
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


def _on_stated_step(events: RoundedTimes, unit: float | None) -> RoundedTimes:
    """All of the times if they are about a step apart, and else those at its multiples."""
    if np.all(np.diff(events.times) > (1 - UNEVEN) * events.step):  # periods may be uneven
        return events
    found = find_multiples(events.times, events.ties / events.copies, unit, events.step)
    # A step such as 30/365.25 is typed to a few digits, so it only comes near its multiples.
    typed = Multiples(events.step, TYPED * events.times[-1])
    heaps = typed.holds(events.times) & (events.ties > events.copies)
    if found is not None or heaps.sum() >= FEWEST_HEAPS:
        return _gathered(events, found or typed)
    rounded = _without_strays(events)
    usual = np.median(np.diff(rounded.times, prepend=rounded.start))
    if usual < MOST * events.step:
        raise ValueError(
            f"{setting('resolution', events.step)} is the step that times were rounded to, but the "
            f"events are typically only {usual:.3g} apart, and do not gather at its multiples"
        )
    return rounded
