"""What a gap between two rounded times means: a wait for a visit, or steps without an event.

If the counts on either side predict dozens of events in the empty steps, they are not empty by
chance. Then either nobody looked, and the time after the gap holds the events of all of it, or
nothing could happen, and it holds those of one step. Its count tells which.
"""

from dataclasses import dataclass
from math import comb

import numpy as np
import scipy

from hazardry._input.rounding import SHIFTS, UNEVEN
from hazardry._recording.description import is_schedule
from hazardry._recording.lattice import LONGEST_GAP, rounded_off
from hazardry._recording.rounded_times import OUTWEIGHED, RoundedTimes
from hazardry._util.arrays import Array, Indices, Mask
from hazardry._util.counts import FALSE_FINDINGS

# Rounded times are crowded where this many events share each, on average over NEIGHBOURS rounded
# times.
CROWDED = 2.601
NEIGHBOURS = 7
# Empty steps are no accident if they should have held this many events. Less finds thin schedules
# sooner, and takes more chance gaps for waits between visits.
SURPRISE = 16.0
# With fewer events than this at the rounded time, the two readings of a gap give much the same
# curve.
FEW = 20
# Censoring beyond this multiple of its usual rate is a study closing, not people dropping out.
CLOSING = 3.0
# Looks may repeat after these many steps. Where the counts leave it open, these are the log odds
# that events go on happening between them.
CYCLES = np.arange(3, 15)
WAIT_LEAD = 2.0


@dataclass(frozen=True, eq=False)
class Periods:
    """The period of each rounded time, and which rounded times' periods rest on a close call."""

    starts: Array
    ends: Array
    between_visits: Mask
    doubtful: Mask


def find_periods(rounded: RoundedTimes, convention: str, step_stated: bool = False) -> Periods:
    """A step that was stated settles the close calls: every step of such a gap was observed."""
    times = rounded.times
    step = rounded.step
    shift = SHIFTS[convention]
    gaps = np.diff(times, prepend=rounded.start if times[0] > rounded.start else times[0] - step)
    crowded = _mean_ties(rounded.ties) > CROWDED
    # A gap that may be chance counts if it is an uneven step, or short and among crowded rounded
    # times. Before the first event it may be time in which the hazard really was next to 0.
    usual = np.where(crowded, np.maximum(median_nearby(gaps), step), step)
    short = rounded_off(gaps / usual) < np.where(np.append(False, crowded[1:]), LONGEST_GAP, 2)
    # A spike has far more events than its gap could explain, so it stays in its own step.
    spike = rounded.ties * usual > OUTWEIGHED * gaps * median_nearby(rounded.ties)
    short[1:] &= ~(spike & (gaps > (1 + UNEVEN) * usual))[1:]
    widths = np.where(short, gaps, usual)
    widths[0] = max(widths[0], step if shift else 0.0)

    surprising = _events_per_step(rounded.ties / rounded.copies) * (gaps / step - 1) > SURPRISE
    surprising[1:] |= not rounded.on_lattice
    surprising[0] |= is_schedule(surprising)
    surprising[0] &= rounded.ties[0] > 2 * CROWDED or short[0]
    surprising &= gaps > (1 + UNEVEN) * step
    quiet, doubtful, beside = _quiet_gaps(rounded, gaps, surprising, shift == 0)
    quiet |= doubtful & step_stated
    waits = surprising & ~quiet
    widths = np.where(waits, gaps, np.where(quiet, beside, widths))

    # Days that are empty every week are judged together, since each alone may show nothing.
    if shift == 0 and (cycle := _cycle_of_looks(rounded)) is not None:
        closed, waited = cycle
        alike = (closed > 0) & (~surprising | (rounded_off(gaps / step) == closed + 1))
        whole = np.clip(step * (1 + closed), widths, gaps)
        widths = np.where(alike, whole if waited else step, widths)
        waits = np.where(alike, waited, waits)
        doubtful &= ~alike

    # The events of a wait are dated to the time after it, the time before it, or
    # the nearer one.
    last = gaps[-1] if waits[-1] and len(times) > 1 else step
    ends = times + shift * np.append(np.where(waits[1:], gaps[1:], step), last)
    starts = np.where(waits, times - (1 - shift) * widths, times + shift * step - widths)
    if shift:
        waits = np.append(waits[1:], last > step)
    return Periods(np.maximum(starts, 0.0), ends, waits, doubtful)


def _cycle_of_looks(rounded: RoundedTimes) -> tuple[Indices, bool] | None:
    """Steps that are empty in every cycle, as a weekend's two days are, if there are any.

    It gives how many come just before each time, and whether their events are found at that time.
    If all n events lie on u of a cycle's p steps, the log odds against chance are
    n log(p / u) − log C(p, u).
    """
    steps = (rounded.times - rounded.times[0]) / rounded.step
    places = np.rint(steps).astype(np.intp)
    if not rounded.on_lattice or np.abs(steps - places).max() > UNEVEN:
        return None
    events = np.minimum(rounded.ties / rounded.copies, CROWDED)  # a spike is no evidence
    span = places[-1 - len(places) // 10] - places[len(places) // 10]
    odds = {}
    for cycle in CYCLES[span >= 2 * CYCLES].tolist():
        totals = np.bincount(places % cycle, events)
        totals = totals[totals > 0]
        if OUTWEIGHED * totals.min() > totals.mean():  # a few strays make no day of visits
            odds[cycle] = totals.sum() * np.log(cycle / len(totals)) - np.log(
                comb(cycle, len(totals))
            )
    if max(odds.values(), default=0) < np.log(len(CYCLES) / FALSE_FINDINGS):
        return None
    cycle = max(odds, key=odds.__getitem__)
    used = np.unique(places % cycle)
    closed = np.diff(used, prepend=used[-1] - cycle)[used.searchsorted(places % cycle)] - 1
    # If they are, a time has 1 + closed steps' events, and the cycle has p / u times as many.
    counts = np.minimum(rounded.ties, cycle * median_nearby(rounded.ties))
    for_waiting = counts @ np.log((1 + closed) * len(used) / cycle) + WAIT_LEAD
    # Steps on which nothing can happen are a short break in a run of others.
    return closed, bool(for_waiting > 0 or 3 * len(used) <= 2 * cycle)


def _quiet_gaps(
    rounded: RoundedTimes, gaps: Array, surprising: Mask, countable: bool
) -> tuple[Mask, Mask, Array]:
    """The gaps in which nothing could happen, the close calls, and the length of the gaps beside.

    Only a gap that interrupts an even run of shorter ones can be such a stretch.
    """
    padded = np.concatenate([gaps[1:2], gaps, np.full(4, np.inf)])
    around = np.stack([padded[shift : shift + len(gaps)] for shift in (0, 2, 3, 4)])
    beside = around.max(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        even = rounded_off(beside / around.min(axis=0)) == 1
    if rounded.on_lattice and not is_schedule(surprising):  # the next gaps are uneven by chance
        beside[0] = beside[0] if even[0] else rounded.step
        even[0] = True
    interrupts = surprising & even & (gaps > 1.9 * beside) & rounded.on_lattice
    if not countable or not interrupts.any():
        return interrupts, np.zeros(len(gaps), dtype=bool), beside
    waited = _share_waited(rounded, gaps, beside, interrupts)
    doubtful = np.abs(waited - 0.5) < 0.25
    if rounded.ties[0] < FEW and doubtful[0]:  # as it would be read with fewer still
        waited[0] = 0.0
    doubtful[0] = True  # with nothing before it, a first visit and a lock-in can look the same
    return interrupts & (waited < 0.5), doubtful & interrupts & (rounded.ties >= FEW), beside


def _mean_ties(ties: Array) -> Array:
    """The mean near each rounded time, in which one large heap does not count for much."""
    return scipy.ndimage.uniform_filter1d(np.minimum(ties, 2 * CROWDED), NEIGHBOURS, mode="mirror")


def _events_per_step(ties: Array) -> Array:
    """A cautious estimate, from how often events are tied near each rounded time."""
    capped = _mean_ties(ties)
    count = min(NEIGHBOURS, len(ties))
    extra = np.maximum(capped - 1, 0.0) * count
    mean = 1 + np.maximum(extra - 2 * np.sqrt(extra), 0.0) / count
    typical = median_nearby(ties)
    mean = np.where(capped > CROWDED, np.maximum(mean, typical), mean)
    return mean - 1 / mean  # nearly the Poisson mean whose positive counts have this mean


def _share_waited(rounded: RoundedTimes, gaps: Array, beside: Array, asked: Mask) -> Array:
    """Where each time's count lies on a log scale, from one short period's (0) to its gap's (1)."""
    waited = np.ones(len(gaps))
    rows = np.flatnonzero(asked)
    rates = np.log(rounded.increments / gaps)
    inner = rows[rows > 0]
    longer = np.log(gaps[inner] / beside[inner])
    waited[inner] = 1 + (rates[inner] - (rates[inner - 1] + rates[inner + 1]) / 2) / longer
    if asked[0]:  # carry the following rates back, as a power of the time since the start
        ends = (rounded.times - rounded.start)[: NEIGHBOURS + 1]
        x = np.log((ends[1:] + ends[:-1]) / 2)
        y = rates[1 : len(ends)]
        slope = np.polyfit(x, y, 1)[0] if len(x) > 1 else 0.0
        power = 1 + np.clip(slope, -0.8, 4.0)
        all_of_it = y.mean() - (power - 1) * x.mean() + power * np.log(ends[0]) - np.log(power)
        longer = -np.log1p(-((1 - beside[0] / ends[0]) ** power))
        waited[0] = 1 + (np.log(rounded.increments[0]) - all_of_it) / longer
    return waited


def median_nearby(values: Array) -> Array:
    return scipy.ndimage.median_filter(values, NEIGHBOURS, mode="mirror")
