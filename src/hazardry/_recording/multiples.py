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
# The outline of the times' density, which is taken off first, is level between this many quantiles.
OUTLINE = 8
# A window around the multiples reaches at most this share of a step, as calendar months need, and
# at most this many recorded units. Wider ones would take a season for rounding.
WIDEST = 1 / 8
MOST_UNITS = 4
# A window must be this many times as dense as its flanks, unless it holds just one recorded unit.
OVER_FLANKS = 2.0
# A step that is within this share of a usual number of days is that.
CALENDAR = 365.25 / np.array([1, 2, 4, 12])
NEAR = 2e-3
# A proposed step is tried with up to this share of a cycle more or less before the mean time.
CYCLE_OFFSETS = np.linspace(-1 / 8, 1 / 8, 17)


@dataclass(frozen=True)
class Multiples:
    """The times within `reach` of a multiple of the step.

    Attributes
    ----------
    heaps
        The number of multiples that have clearly more events than a smooth hazard would give.
    evidence
        The log odds for all this against a smooth hazard, less the cost of having looked.
    """

    step: float
    reach: float
    heaps: int = 0
    evidence: float = -np.inf

    def holds(self, times: Array) -> Mask:
        """Whether each time is in a window. The one at 0 holds only the time 0 itself."""
        nearest = self.step * np.maximum(np.rint(times / self.step), np.sign(times))
        return np.asarray(np.abs(times - nearest) <= self.reach)


def find_multiples(
    times: Array, counts: Array, unit: float | None, step: float | None = None, share: float = 0.0
) -> Multiples | None:
    """The step and window with the most evidence, or None if none beats chance.

    The times are sorted, and may be whole numbers of a `unit`. A `step` that is given is refined,
    unless it is a whole number of units. The windows must hold this `share` of the events.
    """
    if len(times) <= FEWEST_HEAPS:
        return None
    finest = unit or float(np.diff(times).min()) / 4
    steps = _proposals(times, counts, finest) if step is None else [step]
    windows = [x for guess in steps for x in _refined(times, counts, guess, unit)]
    reaches = sorted({x.reach for x in windows})
    if step is not None and _is_whole(step, unit):
        windows = [Multiples(step, reach) for reach in reaches]
    windows = [x for x in windows if counts @ x.holds(times) / counts.sum() >= share]
    windows = [_judged(times, counts, x, unit) for x in windows]
    windows = [x for x in windows if x.evidence > 0]
    if not windows:
        return None
    best = max(windows, key=lambda x: x.evidence)
    return _widened(best, reaches, times, counts)


def find_first_multiples(times: Array, counts: Array, unit: float) -> Multiples | None:
    """A step of which there are too few cycles for a spectrum, such as a year at days 365 and 366.

    All times must be near a multiple, and several near the same one. One alone shows a step only if
    that is a quarter or more of the calendar's year. If the windows cover the share f of a cycle,
    the chance fⁿ that they hold all n events by accident must be negligible.
    """
    most_reach = (MOST_UNITS - 0.5) * unit
    steps = (unit * CALENDAR[:-1]).tolist()
    # The first heap proposes a step too, if the last is two or three times as late.
    in_first_heap = times < times[0] + 2 * most_reach
    first_heap = np.average(times[in_first_heap], weights=counts[in_first_heap])
    cycles = np.rint(times / max(first_heap, unit)).clip(1)
    if 1 < cycles[-1] <= FEWEST_HEAPS:
        steps.append(_least_squares_step(times, counts, cycles))
    for step in steps:
        cycles = np.rint(times / step).clip(1)
        reach = float(np.abs(times - step * cycles).max()) + EXACT * unit
        if reach < min(most_reach, WIDEST * step) and np.any(np.diff(cycles) == 0):
            covered = (2 * reach + unit) / step
            return Multiples(step, reach) if covered < ASIDE ** (1 / counts.sum()) else None
    return None


def _least_squares_step(times: Array, counts: Array, cycles: Array) -> float:
    """The step Σ n k t / Σ n k² that best puts the n events at each time t on its multiple k."""
    return float(counts * cycles @ times / (counts @ cycles**2))


def _widened(window: Multiples, reaches: list[float], times: Array, counts: Array) -> Multiples:
    """The window, widened while there are too many events just outside it, as for February.

    The number that is expected there comes from the density of events beyond the widest window.
    """
    step = window.step
    distances = np.abs(times - step * np.rint(times / step))
    counts = np.where(times > step / 2, counts, 0.0)
    widest = WIDEST * step
    density = (counts[distances > widest].sum() + 1) / (step / 2 - widest)
    for reach in reaches:
        if window.reach < reach < widest:
            observed = counts[(distances > window.reach) & (distances <= reach)].sum()
            expected = density * (reach - window.reach)
            if observed > SMALLEST_FACTOR * expected and deviance(observed, expected) > threshold(
                1
            ):
                window = replace(window, reach=reach)
    return window


def _is_whole(step: float, unit: float | None) -> bool:
    return unit is not None and abs(step / unit - round(step / unit)) < EXACT


def _proposals(times: Array, counts: Array, finest: float) -> list[float]:
    """The steps at the spectrum's tallest peaks, and the longest steps with tall ones.

    The height at a step s is Σ r cos(2π t / s), with r the events in the bin at t less those of the
    outline. It is large if events gather at the multiples of s.
    """
    # Bin the events, without the last few, which may be far out.
    totals = running(counts)
    knots = times[totals[1:].searchsorted(np.linspace(0, 1 - EXACT, OUTLINE + 1) * totals[-1])]
    width = max(finest, 4 * knots[-1] / MOST_POINTS)
    kept = times <= knots[-1]
    binned = np.bincount(np.rint(times[kept] / width).astype(np.intp), counts[kept])

    # Take off the outline, whose cumulative count is linear between the knots.
    midranks = np.interp(knots, times, totals[1:] - counts / 2)
    edges = width * (np.arange(len(binned) + 1) - 0.5)
    residuals = binned - np.diff(np.interp(edges, knots, midranks))
    residuals[: round(knots[1] / width) + 1] = 0.0  # the start is often too steep for the outline

    # A peak at the index j is the step size · width / j, which must come round a few times.
    size = 2 * scipy.fft.next_fast_len(2 * len(residuals), real=True)
    heights = np.pad(scipy.fft.rfft(residuals, size).real, (0, 1), mode="reflect")
    peaks = 1 + np.flatnonzero((heights[1:-1] > heights[:-2]) & (heights[1:-1] >= heights[2:]))
    peaks = peaks[peaks * len(residuals) >= FEWEST_HEAPS * size]

    # By chance alone, n events give heights with the standard deviation √(n / 2), and seldom over
    # three times that.
    least_height = max(3 * np.sqrt(totals[-1] / 2), heights[peaks].max(initial=0.0) / 2)
    peaks = peaks[heights[peaks] > least_height]
    chosen = np.union1d(peaks[:PROPOSALS], peaks[np.argsort(heights[peaks])[-PROPOSALS:]])
    return [size * width / peak for peak in chosen.tolist()]


def _refined(times: Array, counts: Array, step: float, unit: float | None) -> list[Multiples]:
    """Windows from the widest down, each with the step that best fits the times in it.

    Where that is near a usual number of days or a whole number of units, those are tried too.
    """
    if unit is None:  # each is half as wide as the one before
        reaches = WIDEST * step / 2.0 ** np.arange(-np.log2(ASIDE) / 2)
    else:  # each reaches one unit less, and the narrowest suits any step of two units or more
        reaches = unit * (np.arange(MOST_UNITS)[::-1] + 0.5 + EXACT)
        reaches = reaches[
            (reaches < WIDEST * step) | ((reaches < unit) & (step > 2 * unit * (1 - NEAR)))
        ]
    step = _sharpest(times, counts, step)
    windows = []
    for reach in reaches.tolist():
        cycles = np.where(Multiples(step, reach).holds(times), np.rint(times / step), 0.0)
        if counts @ cycles > 0:
            step = _least_squares_step(times, counts, cycles)
        windows.append(Multiples(step, reach))
        if unit is not None:
            usual = unit * np.append(CALENDAR, np.rint(step / unit))
            windows += [Multiples(x, reach) for x in usual.tolist() if abs(x / step - 1) < NEAR]
    return windows


def _sharpest(times: Array, counts: Array, step: float) -> float:
    """The nearby step s that maximizes Σ n (1 + cos(2π t / s))⁴, with n events at each time t."""
    cycles = max(np.average(times, weights=counts) / step, FEWEST_HEAPS)
    steps = step / (1 + CYCLE_OFFSETS / cycles)
    agreement = (1 + np.cos(2 * np.pi * times / steps[:, None])) ** 4 @ counts
    return float(steps[agreement.argmax()])


def _judged(times: Array, counts: Array, window: Multiples, unit: float | None) -> Multiples:
    """The window with its evidence and its number of heaps.

    The windows cover the share f of a cycle, and hold the share p of the events. A cycle with w
    events within its window and o outside has the binomial log likelihood ratio

        w log(p / f) + o log((1 − p) / (1 − f)).
    """
    step = window.step
    reach = window.reach
    covered = 2 * reach / step
    inside = window.holds(times)
    cycles = np.rint(times / step)
    later = cycles > 0  # the start is often steep
    places = np.unique(cycles[later], return_inverse=True)[1]
    within = np.bincount(places, (counts * inside)[later])
    outside = np.bincount(places, (counts * ~inside)[later])

    # The windows must be denser than their flanks, which are twice as wide if the cycle has room.
    in_flanks = later & ~inside & Multiples(step, 3 * reach).holds(times)
    factor = SMALLEST_FACTOR if unit is not None and reach < unit else OVER_FLANKS
    if not within.sum() > factor * counts[in_flanks].sum() / min(2, 1 / covered - 1):
        return window

    held = (within.sum() + covered) / (counts @ later + 1)
    log_ratios = within * np.log(held / covered) + outside * np.log((1 - held) / (1 - covered))
    # However many events share a time, that it lies in a window is only one coincidence.
    distinct_times = np.bincount(places, inside[later])
    cap = np.maximum(distinct_times, 1) * -np.log(covered)
    # The more steps could have been chosen, the more evidence is needed.
    looks = step / unit if unit is not None and _is_whole(step, unit) else cycles.max() / covered
    evidence = np.clip(log_ratios, -cap, cap).sum() - np.log(looks / FALSE_FINDINGS)
    if evidence > 0:  # among steps that are all certain, the one that explains the most is the best
        evidence = log_ratios.sum()

    # A heap is two binomial standard deviations above its expected count.
    expected = (within + outside) * covered
    heaps = np.count_nonzero(within - expected > 2 * np.sqrt(expected * (1 - covered)))
    return replace(window, heaps=int(heaps), evidence=float(evidence))
