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
# With fewer events than this at a time on average, those odds are against visits instead.
VISIT_TIES = 2.5
# The log odds against any one gap in a step's multiples being a wait for a visit.
WAIT_ODDS = 2.0
# Up to this share, events between the heaps are slips of the pen.
SLIPS = 0.002
# If this share of the censored left at the heaps, those are the times at which people were seen.
AT_VISITS = 0.751
# Times that were cut to a few digits miss their unit's multiples by at most this share of it.
DIGITS_ERROR = 0.1
# No one bend in the rates adds more than this to a χ², so that a spike does not decide.
LARGEST_TERM = 25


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
    # Two readings are taken whenever they fit. The others compete by their evidence.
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
    """Whether the heaps may stand for longer periods, though some events lie between them.

    Events that were recorded between the heaps show that others could have been. So they must be
    mere slips, or else the censored too must have been seen at the heaps.
    """
    strays = rounded.exact_share * rounded.ties.sum() / (1 - rounded.exact_share) / rounded.copies
    if rounded_off(strays) < FEWEST_HEAPS or rounded.exact_share < SLIPS:
        return True
    return share_censored_at(table, rounded.times, rounded.step, rounded.reach) > AT_VISITS


def evidence(rounded: RoundedTimes, finest: float, copies: float) -> float:
    """The log odds of the recorded times under this reading, against all of them being exact.

    Under a smooth hazard, an event is as many times likelier to be written as a rounded time as its
    period is longer than the `finest` unit u. Against that stands the chance of the rounded times
    being just where they are: a step fixes them, while each visit could have been at any time.
    So a time with n events adds

        as a visit:   (n − 1) log(gap / u) − 1
        on a step:    n log(step / max(2 reach, u))

    On a step without windows, a gap may also be a wait for a visit, if that gains more. If a share
    s of all N events is exact, saying which costs N (−s log s − (1 − s) log(1 − s)).
    """
    ties = rounded.ties / copies
    gaps = np.maximum(np.diff(rounded.times, prepend=rounded.start), rounded.step)
    log_odds = (ties - 1) * np.log(gaps / finest) - 1
    if rounded.on_lattice:
        on_step = ties * np.log(rounded.step / max(2 * rounded.reach, finest))
        log_odds = on_step if rounded.reach else np.maximum(on_step, log_odds - WAIT_ODDS)
    share = rounded.exact_share
    entropy = scipy.special.entr([share, 1 - share]).sum()
    return float(log_odds.sum() - entropy / (1 - share) * ties.sum())


def _on_unit(events: RoundedTimes, unit: float) -> RoundedTimes:
    """The times with the unit as their step, put back on its multiples if cut to a few digits."""
    times = events.times
    uneven = not on_lattice(times, times[0], unit, EXACT).all()
    if uneven and on_lattice(times, 0.0, unit, DIGITS_ERROR).all():
        return events.gathered(unit, DIGITS_ERROR * unit)
    return replace(events, step=unit)


def _on_multiples(events: RoundedTimes, unit: float | None) -> RoundedTimes | None:
    """The times on a step that has nearly all events, or nearly all ties among exact times."""
    counts = events.ties / events.copies
    tied = rounded_off(counts) > 1
    if np.count_nonzero(tied) < FEWEST_HEAPS:
        return None
    if events.times[0] <= MOST * events.times[1]:  # the first time may be a part of a step
        counts[0] = 0.0
    multiples = find_multiples(events.times, counts, unit, share=1 - STRAYS if unit else STRAYS)
    if multiples is None:
        return None
    rounded = _gathered(events, multiples)
    among_exact = (
        multiples.reach < EXACT * multiples.step
        and np.average(multiples.holds(events.times[tied]), weights=counts[tied]) > NEARLY_ALL
    )
    return rounded if rounded.exact_share <= STRAYS or among_exact else None


def _gathered(events: RoundedTimes, multiples: Multiples) -> RoundedTimes:
    """The times in the windows as their multiples, with no windows if they are just there."""
    step = multiples.step
    inside = multiples.holds(events.times)
    reach = 0.0 if on_lattice(events.times[inside], 0.0, step, SLACK).all() else multiples.reach
    rounded = events.gathered(step, reach)
    kept = multiples.holds(rounded.times)
    # One crowded time before the first step is a shorter period, or stands for 0.
    early = np.count_nonzero(rounded.times < step)
    if early == 1 and rounded.ties[0] > events.copies and len(kept) > NEIGHBOURS:
        kept[0] = True
    return rounded.only(kept)


def _evened(events: RoundedTimes) -> RoundedTimes | None:
    """The times on an even lattice, if uneven gaps are equal steps as far as the rates show.

    Months written as 0.08, 0.17 and 0.25 years are equally long, but calendar months are not. The
    right lengths give the smoother rates. With n₋, n and n₊ events at three times in a row, their
    roughness is

        χ² = Σ (second difference of the log rate)² / (1 / n₋ + 4 / n + 1 / n₊).
    """
    times = events.times
    if not NEIGHBOURS < len(times) < MOST_EVENT_TIMES:
        return None
    # Number the times by a rough step, and then fit the step by least squares.
    gaps = np.diff(times)
    step = np.median(gaps[1:] + gaps[:-1]) / 2
    steps = np.rint(gaps / step)
    places = np.rint(times[0] / step) + running(steps)
    step = times @ places / (places @ places)
    reach = np.abs(step * places - times).max()
    if steps.min() < 1 or not EXACT * step < reach < 2 * UNEVEN * step:
        return None
    # Compare the roughness under the gaps as written, and under whole steps.
    variance = np.convolve(1 / events.ties[1:], [1, 4, 1], "valid")
    bends = np.diff(np.log(events.increments[1:] / [gaps, steps]), 2)
    as_written, as_even = np.minimum(bends**2 / variance, LARGEST_TERM).sum(axis=1)
    return events.gathered(step, reach * (1 + EXACT)) if as_even + SURPRISE < as_written else None


def _on_visits(events: RoundedTimes, unit: float | None) -> RoundedTimes | None:
    """The times of visits at any distances, with a few strays, nothing, or exact times between."""
    heaps = _without_strays(events)
    # Where most times follow on one another, a thin one between them is no stray.
    spaced = len(heaps.times) > 1 and np.median(np.diff(heaps.times)) > (1 + MOST) * (unit or 0)
    visits: RoundedTimes | None
    if spaced and 0 < heaps.exact_share <= STRAYS and _are_visits(heaps):
        visits = heaps
    elif unit is not None:  # then the gaps say which steps are visits
        return None
    elif _are_visits(events):
        visits = events
    else:
        visits = _visits_among_exact(events)
    if visits is None:
        return None
    return replace(visits, step=float(np.diff(visits.times).min()), on_lattice=False)


def _without_strays(events: RoundedTimes) -> RoundedTimes:
    """The times without those thin ones that, all together, the next heap far outweighs."""
    heavy = events.ties > OUTWEIGHED * events.copies
    heaps = np.flatnonzero(heavy)
    if not len(heaps):
        return events
    next_heap = heaps[heaps[:-1].searchsorted(np.arange(len(heavy)))]
    thin = ~heavy & (events.times < events.times[heaps[-1]])
    thin_events = np.bincount(next_heap, events.ties * thin)[next_heap]
    strays = thin & (OUTWEIGHED * thin_events < events.ties[next_heap])
    return events.only(~strays)


def _visits_among_exact(events: RoundedTimes) -> RoundedTimes | None:
    """The times of visits that many events share, where other events have exact times.

    Each visit must hold about the same share p of the N events since the one before. Its count has
    the mean N p and the variance N p (1 − p) + (N p / 3)², which lets the share vary by a third.
    """
    ties = rounded_off(events.ties / events.ties.min())
    # Times on a fine unit tie now and then. Each further event is as rare as a second one is.
    tie_chance = np.count_nonzero(ties == 2) / np.count_nonzero(ties <= 2)
    beyond_chance = (ties > 1) & (len(ties) * tie_chance ** (ties - 1) < 1)
    if np.count_nonzero(beyond_chance) < FEWEST_HEAPS or np.mean(ties > 1) > AT_VISITS:
        return None
    visits = events.only(beyond_chance)
    totals = np.diff(np.cumsum(events.ties)[beyond_chance], prepend=0.0)
    share = visits.ties.sum() / totals.sum()
    expected = share * totals
    pearson = (visits.ties - expected) ** 2 / (expected * (1 - share) + (expected / 3) ** 2)
    fits = STRAYS < visits.exact_share < 1 - STRAYS and np.median(pearson) < 2
    if fits and _are_visits(visits, trust_ties=visits.ties.mean() > 3 * OUTWEIGHED):
        return visits
    return None


def _are_visits(events: RoundedTimes, trust_ties: bool = True) -> bool:
    """Whether tied events at irregular times are visits, rather than copies of exact rows.

    A visit finds events in proportion to the wait for it, so the rates are smooth. The log ratio x
    of neighbouring rates, with n₁ and n₂ events, is then taken to be Laplace. For exact times the
    waits are exponential, and x is logistic. The two log densities are

        visits:   −|x| / b − log 2b,  with the variance 2b² = 1 / n₁ + 1 / n₂ + VISIT_DRIFT²
        exact:    −|x| − 2 log(1 + exp(−|x|))

    With `trust_ties`, many ties speak for visits in themselves.
    """
    later = events.times > events.start
    times = events.times[later]
    ties = events.ties[later]
    if not 2 <= len(times) < MOST_EVENT_TIMES:
        return False
    if ties[rounded_off(ties) > 1].sum() < MOST * ties.sum():
        return False
    if trust_ties and len(times) <= FEW_VISITS and np.median(ties) > OUTWEIGHED and ties.std() > 0:
        return True
    rates = events.increments[later] / np.diff(times, prepend=events.start)
    x = np.abs(np.diff(np.log(rates)))
    scale = np.sqrt((1 / ties[1:] + 1 / ties[:-1] + VISIT_DRIFT**2) / 2)
    as_visits = -x / scale - np.log(2 * scale)
    as_exact = -x - 2 * np.log1p(np.exp(-x))
    prior_log_odds = VISIT_ODDS if trust_ties and ties.mean() > VISIT_TIES else -VISIT_ODDS
    return bool((as_visits - as_exact).sum() + prior_log_odds > 0)


def _on_stated_step(events: RoundedTimes, unit: float | None) -> RoundedTimes:
    """All of the times if they are about a step apart, and else those at its multiples."""
    if np.all(np.diff(events.times) > (1 - UNEVEN) * events.step):  # periods may be uneven
        return events
    multiples = find_multiples(events.times, events.ties / events.copies, unit, events.step)
    # A step such as 30/365.25 is typed to a few digits, so it only comes near its multiples.
    typed = Multiples(events.step, TYPED * events.times[-1])
    heaps = typed.holds(events.times) & (events.ties > events.copies)
    if multiples is not None or heaps.sum() >= FEWEST_HEAPS:
        return _gathered(events, multiples or typed)
    rounded = _without_strays(events)
    usual_gap = np.median(np.diff(rounded.times, prepend=rounded.start))
    if usual_gap < MOST * events.step:
        raise ValueError(
            f"{setting('resolution', events.step)} is the step that times were rounded to, but the "
            f"events are typically only {usual_gap:.3g} apart, and do not gather at its multiples"
        )
    return rounded
