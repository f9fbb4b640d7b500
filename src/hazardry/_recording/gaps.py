"""What a gap between two rounded times means: a wait for a visit, or steps without an event.

If the counts on either side predict dozens of events in the empty steps, they are not empty by
chance. Then either nobody looked, and the time after the gap holds the events of all of it, or
nothing could happen, and it holds those of one step. Its count tells which. The first kind of gap
is called a wait, and the second quiet.
"""

from dataclasses import dataclass
from math import comb

import numpy as np
import scipy

from hazardry._input.rounding import SHIFTS, UNEVEN
from hazardry._recording.description import is_schedule
from hazardry._recording.lattice import LONGEST_GAP, rounded_off
from hazardry._recording.rounded_times import OUTWEIGHED, RoundedTimes
from hazardry._util.arrays import Array, Indices, Mask, running_median
from hazardry._util.counts import FALSE_FINDINGS

# Rounded times are crowded where this many events share each, on average over NEIGHBOURS of them.
CROWDED = 2.601
NEIGHBOURS = 7
# Empty steps are no accident if they should have held this many events. Less finds thin schedules
# sooner, and takes more chance gaps for waits between visits.
SURPRISE = 16.0
# With fewer events than this at its end, the two readings of a gap give much the same curve.
FEW = 20
# Censoring beyond this multiple of its usual rate is a study closing, not people dropping out.
CLOSING = 3.0
# Looks may repeat after these many steps. Where the counts leave it open, these are the log odds
# that events go on happening between them.
CYCLES = np.arange(3, 15)
WAIT_LEAD = 2.0
# A gap interrupts others if it is this many times as long: twice, with room for uneven steps.
INTERRUPTION = 1.9
# A gap is a close call if its count is within this of halfway between a wait's and a quiet gap's.
# More warns of more gaps.
CLOSE_CALL = 0.25
# A hazard that is carried back to the start is held to a power of time between these.
LOWEST_POWER = -0.8
HIGHEST_POWER = 4.0


@dataclass(frozen=True, eq=False)
class Periods:
    """The period of each rounded time, and which rounded times' periods rest on a close call."""

    starts: Array
    ends: Array
    between_visits: Mask
    doubtful: Mask


def find_periods(rounded: RoundedTimes, convention: str, step_stated: bool = False) -> Periods:
    """The period that each rounded time stands for, under this convention.

    A step that was stated settles the close calls: every step of such a gap was observed.
    """
    times = rounded.times
    step = rounded.step
    shift = SHIFTS[convention]
    gaps = np.diff(times, prepend=rounded.start if times[0] > rounded.start else times[0] - step)

    # A gap that may be chance is one period if it is an uneven step, or short and among crowded
    # times. Before the first event it may be time in which the hazard really was next to 0.
    crowded = _mean_ties(rounded.ties) > CROWDED
    usual_gaps = np.where(crowded, np.maximum(median_nearby(gaps), step), step)
    short = rounded_off(gaps / usual_gaps) < np.where(np.append(False, crowded[1:]), LONGEST_GAP, 2)
    # A spike has far more events than its gap could explain, so it stays in its own step.
    spike = rounded.ties * usual_gaps > OUTWEIGHED * gaps * median_nearby(rounded.ties)
    short[1:] &= ~(spike & (gaps > (1 + UNEVEN) * usual_gaps))[1:]
    widths = np.where(short, gaps, usual_gaps)
    if shift:
        widths[0] = max(widths[0], step)

    # A gap is no chance if many events were expected in its empty steps, or if it lies between
    # visits. The first goes with a schedule of the others, but needs several events or to be short.
    surprising = _events_per_step(rounded.ties / rounded.copies) * (gaps / step - 1) > SURPRISE
    if not rounded.on_lattice:
        surprising[1:] = True
    surprising[0] |= is_schedule(surprising)
    surprising[0] &= rounded.ties[0] > 2 * CROWDED or short[0]
    surprising &= gaps > (1 + UNEVEN) * step

    # Each such gap is a wait, which is one period, or quiet, and then only its end is.
    quiet, doubtful, nearby_gaps = _quiet_gaps(rounded, gaps, surprising, rounded_up=shift == 0)
    if step_stated:
        quiet |= doubtful
    waits = surprising & ~quiet
    widths[quiet] = nearby_gaps[quiet]
    widths[waits] = gaps[waits]

    # Days that are empty every week are judged together, since each alone may show nothing.
    if shift == 0 and (cycle := _cycle_of_looks(rounded)) is not None:
        closed_steps, are_waits = cycle
        cyclic = (closed_steps > 0) & (~surprising | (rounded_off(gaps / step) == closed_steps + 1))
        since_last_look = np.clip(step * (1 + closed_steps), widths, gaps)
        widths[cyclic] = since_last_look[cyclic] if are_waits else step
        waits[cyclic] = are_waits
        doubtful[cyclic] = False

    # The events of a wait are dated to the time after it, the time before it, or the nearer one.
    last_width = gaps[-1] if waits[-1] and len(times) > 1 else step
    ends = times + shift * np.append(np.where(waits[1:], gaps[1:], step), last_width)
    starts = np.where(waits, times - (1 - shift) * widths, times + shift * step - widths)
    if shift:  # each period then reaches into the gap after its time
        waits = np.append(waits[1:], last_width > step)
    return Periods(np.maximum(starts, 0.0), ends, waits, doubtful)


def _cycle_of_looks(rounded: RoundedTimes) -> tuple[Indices, bool] | None:
    """Steps that are closed in every cycle, as a weekend's two days are, if there are any.

    It gives how many come just before each time, and whether their events are found at that time.
    If all n events lie on u of a cycle's p steps, the log odds against chance are

        n log(p / u) − log C(p, u).

    An event after c closed steps has the chance (1 + c) / p of being on its step of the cycle if
    they are a wait, and 1 / u if they are quiet. So it adds log((1 + c) u / p) to the log odds
    for waits.
    """
    steps = (rounded.times - rounded.times[0]) / rounded.step
    places = np.rint(steps).astype(np.intp)
    if not rounded.on_lattice or np.abs(steps - places).max() > UNEVEN:
        return None

    # Find the likeliest cycle that comes round twice between the first and the last decile.
    events = np.minimum(rounded.ties / rounded.copies, CROWDED)  # a spike is no evidence
    span = places[-1 - len(places) // 10] - places[len(places) // 10]
    log_odds = {}
    for cycle in CYCLES[span >= 2 * CYCLES].tolist():
        totals = np.bincount(places % cycle, events)
        totals = totals[totals > 0]
        used = len(totals)
        if OUTWEIGHED * totals.min() > totals.mean():  # a few strays make no day of visits
            log_odds[cycle] = totals.sum() * np.log(cycle / used) - np.log(comb(cycle, used))
    if max(log_odds.values(), default=0) < np.log(len(CYCLES) / FALSE_FINDINGS):
        return None
    cycle = max(log_odds, key=log_odds.__getitem__)

    # Judge whether its closed steps are waits.
    phases, of_time = np.unique(places % cycle, return_inverse=True)
    closed_steps = np.diff(phases, prepend=phases[-1] - cycle)[of_time] - 1
    counts = np.minimum(rounded.ties, cycle * median_nearby(rounded.ties))
    for_waits = counts @ np.log((1 + closed_steps) * len(phases) / cycle) + WAIT_LEAD
    # Steps on which nothing can happen are a short break in a run of others: under a third of all.
    return closed_steps, bool(for_waits > 0 or 3 * len(phases) <= 2 * cycle)


def _quiet_gaps(
    rounded: RoundedTimes, gaps: Array, surprising: Mask, rounded_up: bool
) -> tuple[Mask, Mask, Array]:
    """Which gaps are quiet, which are close calls, and the longest of the gaps near each.

    Only a gap that interrupts an even run of others, half as long or less, can be quiet. If times
    are rounded up, the count at its end then decides. Otherwise it is taken to be quiet.
    """
    # The run is the gap before and the three after. The first gap has only those after.
    padded = np.concatenate([gaps[1:2], gaps, np.full(4, np.inf)])
    run = np.stack([padded[offset : offset + len(gaps)] for offset in (0, 2, 3, 4)])
    nearby_gaps = run.max(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        even = rounded_off(nearby_gaps / run.min(axis=0)) == 1
    if rounded.on_lattice and not even[0] and not is_schedule(surprising):
        nearby_gaps[0] = rounded.step  # the next gaps are uneven by chance
        even[0] = True
    interrupts = surprising & even & (gaps > INTERRUPTION * nearby_gaps) & rounded.on_lattice
    if not rounded_up or not interrupts.any():
        return interrupts, np.zeros_like(interrupts), nearby_gaps

    waited = _share_waited(rounded, gaps, nearby_gaps, interrupts)
    doubtful = np.abs(waited - 0.5) < CLOSE_CALL
    if rounded.ties[0] < FEW and doubtful[0]:  # as it would be read with fewer still
        waited[0] = 0.0
    doubtful[0] = True  # with nothing before it, a first visit and a lock-in can look the same
    doubtful &= interrupts & (rounded.ties >= FEW)
    return interrupts & (waited < 0.5), doubtful, nearby_gaps


def _mean_ties(ties: Array) -> Array:
    """The mean ties near each rounded time, in which one large heap does not count for much."""
    return scipy.ndimage.uniform_filter1d(np.minimum(ties, 2 * CROWDED), NEIGHBOURS, mode="mirror")


def _events_per_step(ties: Array) -> Array:
    """A cautious estimate of the Poisson mean μ of a step's events, near each rounded time.

    Only steps with events are seen. Their mean count is m = μ / (1 − exp(−μ)), so μ ≈ m − 1 / m.
    """
    capped = _mean_ties(ties)
    # Count the events nearby beyond the first at each time, and take off two standard errors.
    count = min(NEIGHBOURS, len(ties))
    extra = np.maximum(capped - 1, 0.0) * count
    mean = 1 + np.maximum(extra - 2 * np.sqrt(extra), 0.0) / count
    # Among crowded times the cap makes that far too low.
    mean = np.where(capped > CROWDED, np.maximum(mean, median_nearby(ties)), mean)
    return mean - 1 / mean


def _share_waited(rounded: RoundedTimes, gaps: Array, nearby_gaps: Array, asked: Mask) -> Array:
    """Where each time's count lies on a log scale, from one short period's (0) to its gap's (1).

    With H the rise in the cumulative hazard at the time, and H(gap) and H(short) the rises that the
    neighbouring rates predict for the whole gap and for a short period at its end, that is

        1 + log(H / H(gap)) / log(H(gap) / H(short)).
    """
    waited = np.ones(len(gaps))
    log_rates = np.log(rounded.increments / gaps)
    inner = 1 + np.flatnonzero(asked[1:])
    predicted = (log_rates[inner - 1] + log_rates[inner + 1]) / 2
    waited[inner] = 1 + (log_rates[inner] - predicted) / np.log(gaps[inner] / nearby_gaps[inner])
    if asked[0]:
        # Carry the following rates back, with a Weibull hazard in the time since the start.
        ends = (rounded.times - rounded.start)[: NEIGHBOURS + 1]
        x = np.log((ends[1:] + ends[:-1]) / 2)
        y = log_rates[1 : len(ends)]
        slope = np.polyfit(x, y, 1)[0] if len(x) > 1 else 0.0
        shape = 1 + np.clip(slope, LOWEST_POWER, HIGHEST_POWER)
        log_of_gap = y.mean() - (shape - 1) * x.mean() + shape * np.log(ends[0]) - np.log(shape)
        log_gap_over_short = -np.log1p(-((1 - nearby_gaps[0] / ends[0]) ** shape))
        waited[0] = 1 + (np.log(rounded.increments[0]) - log_of_gap) / log_gap_over_short
    return waited


def median_nearby(values: Array) -> Array:
    return running_median(values, NEIGHBOURS)
