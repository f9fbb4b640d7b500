"""Whether times were rounded up, down or to the nearest, as far as the first periods can tell.

Each convention gives the first recorded times different periods. Under the right one their rates
follow a smooth law. Under a wrong one the first is too high or too low for the rest.
"""

from dataclasses import dataclass, replace

import numpy as np

from hazardry._input.rounding import EXACT, SHIFTS, TYPED, UNEVEN
from hazardry._recording.gaps import find_periods
from hazardry._recording.lattice import on_lattice, rounded_off
from hazardry._recording.rounded_times import NUDGE, OUTWEIGHED, RoundedTimes
from hazardry._util.counts import MOST, deviance
from hazardry._util.messages import setting

FIRST_TIMES = 8
# The smooth laws: powers of time, and exponentials that change by these log factors over the
# rounded times.
POWERS = np.geomspace(0.1, 8, 160)[:, None]
TRENDS = np.linspace(-6, 6, 120)[:, None]
# No law is trusted to better than this share, however many events there are.
LAW_ERROR = 0.03
# In units of deviance: a fit that is good enough, a lead that settles the matter, and the start
# that the more usual conventions get.
ADEQUATE = 20.0
DECISIVE = 8.0
HANDICAPS = {"up": 0.0, "down": 2.0, "nearest": 8.0}
# Rounded down, a first step without any event cannot come before one with more than this many.
SUDDEN = 100


@dataclass(frozen=True)
class Verdict:
    """The best convention, the others that fit too, and whether the best one fits well.

    `doubt` is a warning, if only the user can tell.
    """

    convention: str
    rivals: tuple[str, ...]
    adequate: bool
    doubt: str = ""


def settle_convention(rounded: RoundedTimes, rounding: str) -> tuple[RoundedTimes, Verdict]:
    """The verdict, and the times with the first moved to 0 if that is what it stands for."""
    zeroed = None if rounding == "up" else rounded.with_first_as_zero()
    if rounding != "auto":
        return zeroed or rounded, Verdict(rounding, (), True)
    other = None if zeroed is None else choose_convention(zeroed)
    if zeroed is None or other is None or not other.adequate or other.convention == "up":
        return rounded, choose_convention(rounded)
    if zeroed.zero < (NUDGE + TYPED) * zeroed.step:
        return zeroed, other
    verdict = choose_convention(rounded)  # half a step may as well be a real time of steep risk
    if misfit(zeroed, other.convention) + DECISIVE / 2 < misfit(rounded, "up"):
        doubt = (
            f"the time {zeroed.zero:g} was read as a period of its own; confirm that with "
            f"{setting('rounding', 'up')}. If it stands for 0, set "
            f"{setting('rounding', other.convention)}."
        )
        verdict = replace(verdict, doubt=doubt)
    return rounded, verdict


def choose_convention(rounded: RoundedTimes) -> Verdict:
    if rounded.times[0] > 0:
        return _without_zeros(rounded)
    zeros = rounded.ties[0]
    following = rounded.ties[1:2].sum()
    misfits = {name: misfit(rounded, name) for name in ("down", "nearest")}
    if OUTWEIGHED * zeros <= following:  # a few zeros may be strays among times rounded up
        misfits["up"] = misfit(rounded.only(rounded.times > 0), "up") + min(2 * zeros, ADEQUATE)
    best = min(misfits, key=lambda name: misfits[name] + HANDICAPS[name])
    adequate = misfits[best] < ADEQUATE
    # Many zeros usually come from rounding down, so nothing else is taken for granted.
    lead = DECISIVE if adequate and best == "down" else np.inf
    if best == "up" and zeros <= OUTWEIGHED:
        lead = DECISIVE * max(misfits[best] / FIRST_TIMES, 1)
    rivals = [name for name in misfits if name != best and misfits[name] < misfits[best] + lead]
    return Verdict(best, tuple(rivals), adequate)


def _without_zeros(rounded: RoundedTimes) -> Verdict:
    """Times are taken as rounded up. They could be rounded down if no event was due at first."""
    if not rounded.on_lattice or rounded.exact_share > MOST:
        return Verdict("up", (), True)
    steps = rounded.times[:3] / rounded.step
    if len(steps) > 2 and abs(steps[0] % 1 - 0.5) < EXACT and np.ptp(steps % 1) < UNEVEN:
        # The times may be midpoints. If none is skipped they are, however steep the early risk.
        lead = misfit(rounded, "up") - misfit(rounded, "nearest") if rounded.start == 0 else 0.0
        in_a_row = steps[2] < len(steps)
        whole = on_lattice(rounded.times, 0.0, 1.0).all()
        if in_a_row and whole and rounded.start == 0 and rounded.ties.max() > 1:  # or visits
            best, read = ("nearest", "middles") if lead > -DECISIVE / 2 else ("up", "visits")
            doubt = (
                "the first time is half a step, so the times may be visits or the middles of "
                f"periods. They were read as {read}. Set {setting('rounding', 'up')} for visits, "
                f"or {setting('rounding', 'nearest')} for middles."
            )
            return Verdict(best, (), True, doubt)
        if lead > -DECISIVE / 2 or in_a_row:
            return Verdict("nearest", ("up",) if lead < DECISIVE else (), True)
        return Verdict("up", ("nearest",) if lead > -DECISIVE else (), True)
    if rounded.start > 0:  # nobody was there to have an event at 0
        return Verdict("up", ("down",), True)
    if rounded_off(rounded.times[0] / rounded.step) <= 1 and rounded.ties[0] > SUDDEN:
        return Verdict("up", (), True)
    up = misfit(rounded, "up")
    down = misfit(rounded, "down")
    fits_too = down < up + DECISIVE / 2 * max(up / FIRST_TIMES, 1)
    return Verdict("up", ("down",) if fits_too else (), up < ADEQUATE)


def misfit(rounded: RoundedTimes, convention: str) -> float:
    """The deviance of the first periods' counts from the best of the smooth laws."""
    first = rounded.only(np.arange(len(rounded.times)) < FIRST_TIMES)
    if rounded.on_lattice:
        periods = find_periods(first, convention)
        begin = periods.starts[0]
        ends = periods.ends
    else:
        gaps = np.diff(first.times)
        begin = 0.0
        ends = first.times + SHIFTS[convention] * np.append(gaps, gaps[-1:].sum())
    if ends[0] <= begin:
        return np.inf
    # The stretch before the first period, if there is one, had no events.
    edges = np.concatenate([[0.0, begin], ends]) / ends[-1]
    counts = np.append(0.0, first.ties / rounded.copies)
    exposed = np.append(0.0, first.ties / first.increments)
    exposed[0] = exposed[1]
    areas = np.abs(np.diff(np.vstack([edges**POWERS, np.exp(TRENDS * edges)]))) * exposed
    expected = areas * (counts.sum() / areas.sum(axis=1, keepdims=True))
    misfits = deviance(counts, expected) / (1 + LAW_ERROR**2 * np.maximum(counts, expected))
    return float(misfits.sum(axis=1).min())
