"""Finding a step at whose multiples events gather, give or take a little.

Months that are written in days fall near the multiples of 30.44, and not on those of any whole
number. The spectrum of the times proposes steps. Each is judged by how much likelier it makes the
events' places within its cycles, which a smooth hazard leaves even.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy

from hazardry._input.rounding import EXACT
from hazardry._recording.lattice import FEWEST_HEAPS
from hazardry._util.arrays import ASIDE, Array, Mask, running
from hazardry._util.counts import FALSE_FINDINGS, SMALLEST_FACTOR, deviance, threshold

# The spectrum has at most this many points, and proposes this many steps.
MOST_POINTS = 2**16
PROPOSALS = 3
# The times' own outline, which is taken off first, is level between this many quantiles.
OUTLINE = 8
# A window around the multiples reaches at most this share of a step, as calendar months need, and
# at most this many recorded units. Wider ones would take a season for rounding.
WIDEST = 1 / 8
MOST_UNITS = 4
# A step that is within this share of a usual number of days is that.
CALENDAR = 365.25 / np.array([1, 2, 4, 12])
NEAR = 2e-3


@dataclass(frozen=True)
class Multiples:
    """The times within `reach` of a multiple of the step.

    Attributes
    ----------
    share
        Of the events, those that are at such times.
    heaps
        The number of multiples that have clearly more than their due.
    evidence
        The log odds for all this against a smooth hazard, less the cost of having looked.
    """

    step: float
    reach: float
    share: float = 0.0
    heaps: int = 0
    evidence: float = -np.inf

    def holds(self, times: Array) -> Mask:
        nearest = self.step * np.maximum(np.rint(times / self.step), times > 0)
        return np.asarray(np.abs(times - nearest) <= self.reach)


def find_multiples(
    times: Array, counts: Array, unit: float | None, step: float | None = None, share: float = 0.0
) -> Multiples | None:
    """The best for these sorted times, which may be whole numbers of a `unit`, if it beats chance.

    A `step` that is given is refined, unless it is a whole number of units. The windows must hold
    this `share` of the events.
    """
    if len(times) <= FEWEST_HEAPS:
        return None
    least = unit or float(np.diff(times).min()) / 4
    steps = _proposals(times, counts, least) if step is None else [step]
    windows = [x for guess in steps for x in _refined(times, counts, guess, unit)]
    if step is not None and _is_whole(step, unit):
        windows = [Multiples(step, reach) for reach in sorted({x.reach for x in windows})]
    found = [_judged(times, counts, x, unit) for x in windows]
    found = [x for x in found if x.evidence > 0 and x.share >= share]
    if not found:
        return None
    best = max(found, key=lambda x: x.evidence)
    return _with_skirts(best, sorted({x.reach for x in windows}), times, counts)


def find_first_multiples(times: Array, counts: Array, unit: float) -> Multiples | None:
    """A step of which there are too few cycles for a spectrum, such as a year at days 365 and 366.

    All times must be near a multiple, and several near the same one. One alone shows a step only if
    that is a quarter or more of the calendar's year.
    """
    most = (MOST_UNITS - 0.5) * unit
    steps = (unit * CALENDAR[:-1]).tolist()
    first = times < times[0] + 2 * most
    cycles = np.rint(times / max(np.average(times[first], weights=counts[first]), unit)).clip(1)
    if 1 < cycles[-1] <= FEWEST_HEAPS:
        steps.append(float(counts * cycles @ times / (counts @ cycles**2)))
    for step in steps:
        cycles = np.rint(times / step).clip(1)
        reach = float(np.abs(times - step * cycles).max()) + EXACT * unit
        if reach < min(most, WIDEST * step) and np.any(np.diff(cycles) == 0):
            chance = (2 * reach + unit) / step
            return Multiples(step, reach) if chance < ASIDE ** (1 / counts.sum()) else None
    return None


def _with_skirts(core: Multiples, reaches: list[float], times: Array, counts: Array) -> Multiples:
    """The window, widened while there are too many events just outside it, as for February."""
    apart = np.abs(times - core.step * np.rint(times / core.step))
    later = counts * (times > core.step / 2)
    far = WIDEST * core.step
    density = (later @ (apart > far) + 1) / (core.step / 2 - far)
    for reach in (x for x in reaches if core.reach < x < far):
        seen = later @ ((apart > core.reach) & (apart <= reach))
        due = density * (reach - core.reach)
        if seen > SMALLEST_FACTOR * due and deviance(seen, due) > threshold(1):
            core = replace(core, reach=reach, share=counts @ (apart <= reach) / counts.sum())
    return core


def _is_whole(step: float, unit: float | None) -> bool:
    return unit is not None and abs(step / unit - round(step / unit)) < EXACT


def _proposals(times: Array, counts: Array, least: float) -> list[float]:
    """The spectrum's tallest peaks, and the longest steps with tall ones."""
    totals = running(counts)
    knots = times[totals[1:].searchsorted(np.linspace(0, 1 - EXACT, OUTLINE + 1) * totals[-1])]
    width = max(least, 4 * knots[-1] / MOST_POINTS)
    kept = times <= knots[-1]
    sums = np.bincount(np.rint(times[kept] / width).astype(np.intp), counts[kept])
    levels = np.interp(knots, times, totals[1:] - counts / 2)
    sums = sums - np.diff(np.interp(width * (np.arange(len(sums) + 1) - 0.5), knots, levels))
    sums[: round(knots[1] / width) + 1] = 0.0  # the start is often too steep for the outline
    size = 2 * scipy.fft.next_fast_len(2 * len(sums), real=True)
    heights = np.pad(scipy.fft.rfft(sums, size).real, (0, 1), mode="reflect")
    peaks = 1 + np.flatnonzero((heights[1:-1] > heights[:-2]) & (heights[1:-1] >= heights[2:]))
    peaks = peaks[peaks * len(sums) >= FEWEST_HEAPS * size]
    # Chance alone gives heights with this standard deviation, and seldom over three of them.
    least_height = max(3 * np.sqrt(totals[-1] / 2), heights[peaks].max(initial=0.0) / 2)
    peaks = peaks[heights[peaks] > least_height]
    chosen = np.union1d(peaks[:PROPOSALS], peaks[np.argsort(heights[peaks])[-PROPOSALS:]])
    return [size * width / peak for peak in chosen.tolist()]


def _refined(times: Array, counts: Array, step: float, unit: float | None) -> list[Multiples]:
    """The step that fits the times in each window, from the widest down."""
    if unit is None:
        reaches = WIDEST * step / 2.0 ** np.arange(-np.log2(ASIDE) / 2)
    else:
        reaches = unit * (np.arange(MOST_UNITS)[::-1] + 0.5 + EXACT)
        reaches = reaches[
            (reaches < WIDEST * step) | ((reaches < unit) & (step > 2 * unit * (1 - NEAR)))
        ]
    step = _sharpest(times, counts, step)
    found = []
    for reach in reaches.tolist():
        multiples = np.rint(times / step) * Multiples(step, reach).holds(times)
        if counts @ multiples > 0:
            step = float(counts * multiples @ times / (counts @ multiples**2))
        found.append(Multiples(step, reach))
        if unit is not None:
            usual = unit * np.append(CALENDAR, np.rint(step / unit))
            found += [Multiples(x, reach) for x in usual[np.abs(usual / step - 1) < NEAR].tolist()]
    return found


def _sharpest(times: Array, counts: Array, step: float) -> float:
    """The step nearby, within half a cycle over the times' mean, whose phases agree best."""
    cycles = max(np.average(times, weights=counts) / step, FEWEST_HEAPS)
    steps = step / (1 + np.linspace(-WIDEST, WIDEST, 2 * OUTLINE + 1) / cycles)
    agreement = (1 + np.cos(2 * np.pi * times / steps[:, None])) ** MOST_UNITS @ counts
    return float(steps[agreement.argmax()])


def _judged(times: Array, counts: Array, window: Multiples, unit: float | None) -> Multiples:
    step = window.step
    reach = window.reach
    cycles = np.rint(times / step)
    inside = window.holds(times)
    due = 2 * reach / step
    share, later = float(counts @ inside / counts.sum()), cycles > 0  # the start is often steep
    beside = Multiples(step, 3 * reach).holds(times) & ~inside
    places = np.unique(cycles[later], return_inverse=True)[1]
    columns = counts * inside, counts * ~inside, counts * beside, inside
    within, outside, flanks, distinct = (np.bincount(places, x[later]) for x in columns)
    factor = SMALLEST_FACTOR if unit is not None and reach < unit else 2.0
    if not within.sum() > factor * flanks.sum() / min(2, 1 / due - 1):
        return window
    seen = (within.sum() + due) / (counts @ later + 1)
    odds = within * np.log(seen / due) + outside * np.log((1 - seen) / (1 - due))
    # However many events share a time, that it lies in a window is only one coincidence.
    most = np.maximum(distinct, 1) * -np.log(due)
    looks = step / unit if unit is not None and _is_whole(step, unit) else cycles.max() / due
    evidence = np.clip(odds, -most, most).sum() - np.log(looks / FALSE_FINDINGS)
    expected = (within + outside) * due
    heaps = int(np.count_nonzero(within - expected > 2 * np.sqrt(expected * (1 - due))))
    # Among steps that are all certain, the one that explains the most is the best.
    return Multiples(step, reach, share, heaps, float(odds.sum() if evidence > 0 else evidence))
