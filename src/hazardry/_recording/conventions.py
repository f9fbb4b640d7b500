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

# The laws are fitted to this many times. More show the trend better, but need a law to hold longer.
FIRST_TIMES = 8
# The smooth laws: Weibull's with these powers, and Gompertz's with hazards that change by these log
# factors over the first periods.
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
    rivals: tuple[str, ...] = ()
    adequate: bool = True
    doubt: str = ""


def settle_convention(rounded: RoundedTimes, rounding: str) -> tuple[RoundedTimes, Verdict]:
    """The times, with the first moved to 0 if that is what it stands for, and the verdict."""
    zeroed = None if rounding == "up" else rounded.with_first_as_zero()
    if rounding != "auto":
        return zeroed or rounded, Verdict(rounding)
    if zeroed is None:
        return rounded, choose_convention(rounded)
    if_zero = choose_convention(zeroed)
    if not if_zero.adequate or if_zero.convention == "up":
        return rounded, choose_convention(rounded)
    if zeroed.zero < (NUDGE + TYPED) * zeroed.step:
        return zeroed, if_zero
    verdict = choose_convention(rounded)  # half a step may as well be a real time of steep risk
    if misfit(zeroed, if_zero.convention) + DECISIVE / 2 < misfit(rounded, "up"):
        doubt = (
            f"the time {zeroed.zero:g} was read as a period of its own; confirm that with "
            f"{setting('rounding', 'up')}. If it stands for 0, set "
            f"{setting('rounding', if_zero.convention)}."
        )
        verdict = replace(verdict, doubt=doubt)
    return rounded, verdict


def choose_convention(rounded: RoundedTimes) -> Verdict:
    """The convention whose misfit and handicap are least, with those that are not far behind."""
    if rounded.times[0] > 0:
        return _without_zeros(rounded)
    zeros = rounded.ties[0]
    following = rounded.ties[1:2].sum()
    misfits = {name: misfit(rounded, name) for name in ("down", "nearest")}
    if OUTWEIGHED * zeros <= following:  # a few zeros may be strays among times rounded up
        misfits["up"] = misfit(rounded.only(rounded.times > 0), "up") + min(2 * zeros, ADEQUATE)
    best = min(misfits, key=lambda name: misfits[name] + HANDICAPS[name])
    adequate = misfits[best] < ADEQUATE
    # This lead rules out the others. Many zeros usually come from rounding down, so nothing else is
    # taken for granted.
    if best == "down" and adequate:
        lead = DECISIVE
    elif best == "up" and zeros <= OUTWEIGHED:
        lead = DECISIVE * _overdispersion(misfits[best])
    else:
        lead = np.inf
    rivals = [name for name in misfits if name != best and misfits[name] < misfits[best] + lead]
    return Verdict(best, tuple(rivals), adequate)


def _without_zeros(rounded: RoundedTimes) -> Verdict:
    """The verdict if no event is at time 0: rounded up, unless the times are midpoints.

    They could also be rounded down, if no event was to be expected in the first step.
    """
    if not rounded.on_lattice or rounded.exact_share > MOST:
        return Verdict("up")
    steps = rounded.times[:3] / rounded.step
    if len(steps) > 2 and abs(steps[0] % 1 - 0.5) < EXACT and np.ptp(steps % 1) < UNEVEN:
        return _at_half_steps(rounded, none_skipped=steps[2] < 3)
    if rounded.start > 0:  # nobody was there to have an event at 0
        return Verdict("up", ("down",))
    if rounded_off(steps[0]) <= 1 and rounded.ties[0] > SUDDEN:
        return Verdict("up")
    as_up = misfit(rounded, "up")
    fits_too = misfit(rounded, "down") < as_up + DECISIVE / 2 * _overdispersion(as_up)
    return Verdict("up", ("down",) if fits_too else (), adequate=as_up < ADEQUATE)


def _at_half_steps(rounded: RoundedTimes, none_skipped: bool) -> Verdict:
    """The verdict on times such as 0.5, 1.5 and 2.5 steps, which may be midpoints.

    If none of those three is skipped they are, however steep the early risk. But whole numbers,
    such as months 1, 3 and 5, may as well be visits.
    """
    from_zero = rounded.start == 0
    lead = misfit(rounded, "up") - misfit(rounded, "nearest") if from_zero else 0.0
    midpoints_fit = lead > -DECISIVE / 2
    whole = on_lattice(rounded.times, 0.0, 1.0).all()
    if none_skipped and whole and from_zero and rounded.ties.max() > 1:
        doubt = (
            "the first time is half a step, so the times may be visits or the middles of periods. "
            f"They were read as {'middles' if midpoints_fit else 'visits'}. Set "
            f"{setting('rounding', 'up')} for visits, or {setting('rounding', 'nearest')} for "
            "middles."
        )
        return Verdict("nearest" if midpoints_fit else "up", doubt=doubt)
    if midpoints_fit or none_skipped:
        return Verdict("nearest", ("up",) if lead < DECISIVE else ())
    return Verdict("up", ("nearest",) if lead > -DECISIVE else ())


def _overdispersion(best_misfit: float) -> float:
    """The deviance for each period, or 1 if that is less. Where no law fits, leads count less."""
    return max(best_misfit / FIRST_TIMES, 1)


def misfit(rounded: RoundedTimes, convention: str) -> float:
    """The deviance of the first periods' counts from the best of the smooth laws.

    A law's cumulative hazard is a multiple of tᵖ or of exp(b t). A period's expected count E is the
    rise in that, times its mean number at risk, and is scaled to give the observed total. With O
    events observed, the period adds its Poisson deviance over 1 + LAW_ERROR² max(O, E).
    """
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
    # The stretch before the first period, if there is one, had as many at risk but no events.
    edges = np.concatenate([[0.0, begin], ends]) / ends[-1]
    observed = np.append(0.0, first.ties / rounded.copies)
    at_risk = first.ties / first.increments
    at_risk = np.append(at_risk[0], at_risk)
    cumulative_hazards = np.vstack([edges**POWERS, np.exp(TRENDS * edges)])
    expected = np.abs(np.diff(cumulative_hazards)) * at_risk
    expected *= observed.sum() / expected.sum(axis=1, keepdims=True)
    deviances = deviance(observed, expected) / (1 + LAW_ERROR**2 * np.maximum(observed, expected))
    return float(deviances.sum(axis=1).min())
