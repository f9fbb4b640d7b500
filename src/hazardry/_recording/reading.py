"""Reading how times were recorded, and keeping note of the other readings that fit too."""

from dataclasses import dataclass, replace

import numpy as np

from hazardry._input.risk_table import RiskTable
from hazardry._input.rounding import EXACT, TYPED, RecordingOptions
from hazardry._recording.candidates import find_rounded_times
from hazardry._recording.conventions import DECISIVE, Verdict, choose_convention, misfit
from hazardry._recording.description import STRAYS, Recording
from hazardry._recording.gaps import find_periods
from hazardry._recording.lattice import FEWEST_HEAPS, rounded_off
from hazardry._recording.renewals import (
    may_be_renewals,
    must_ask,
    visits_or_renewals,
    without_waits,
)
from hazardry._recording.rounded_times import MOST_EVENT_TIMES, NUDGE, RoundedTimes, may_be_rounded
from hazardry._util.arrays import SLACK
from hazardry._util.counts import MOST
from hazardry._util.messages import setting, warn, word

_HOW = {"up": "rounded up", "down": "rounded down", "nearest": "rounded to the nearest"}


@dataclass(frozen=True)
class Rival:
    """Another reading that fits the data, and what to say if it would change the curve."""

    option: str
    recording: Recording
    message: str


@dataclass(frozen=True)
class Reading:
    """The reading that is used, its rivals, and the doubts that no second fit could settle."""

    recording: Recording | None = None
    rivals: tuple[Rival, ...] = ()
    warnings: tuple[str, ...] = ()


def read_recording(table: RiskTable, options: RecordingOptions, usual_censoring: str) -> Reading:
    """`usual_censoring` is what censored_at="auto" stands for."""
    if table.tied is not None:  # only times that show no step are merged
        return Reading()
    if options.rounding == "none" or not (options.say_rounded or may_be_rounded(table)):
        return Reading()
    rounded = find_rounded_times(table, options)
    if rounded is None:
        if options.say_rounded and table.total_events > 0:
            raise ValueError(
                f"{setting('rounding', options.rounding)} was asked for, but the times show no "
                f"common step. Give it as {setting('resolution')}, or if the times are exact, set "
                f"{setting('rounding', 'none')}."
            )
        return Reading()
    rounded, verdict = _settle_convention(rounded, options.rounding)
    censored_at = usual_censoring if options.censored_at == "auto" else options.censored_at
    stated = options.resolution is not None or None
    recording = _describe(rounded, verdict.convention, censored_at, stated)
    if recording is None:
        return Reading()
    if recording.convention == "up" and not stated:
        recording = _with_visits_of_the_censored(recording, table)
    renewing = may_be_renewals(recording, table, options)
    if options.spikes == "keep" and stated and not recording.shift:
        recording = without_waits(recording)
    elif options.spikes == "keep" and renewing:
        return Reading()

    rivals = []
    if not recording.is_schedule or rounded.times[0] == 0:
        for name in () if _has_exact_entry(table, recording) else verdict.rivals:
            message = (
                f"times were read as {_HOW[verdict.convention]}, but they may be {_HOW[name]}, "
                f"which gives a different curve. Set {setting('rounding', verdict.convention)} or "
                f"{setting('rounding', name)}."
            )
            if (other := _describe(rounded, name, censored_at, stated)) is not None:
                rivals.append(Rival("rounding", other, message))
    if options.censored_at == "auto" and table.removed.sum() > table.total_events * (1 + SLACK):
        rivals.append(_other_censoring(recording))
    if not stated and verdict.convention == "up":
        rivals += _other_gaps(rounded, recording)
    warnings = [verdict.doubt] if verdict.doubt else []
    if recording.exact_share > STRAYS and not options.say_rounded:
        warnings.append(
            f"{1 - recording.exact_share:.0%} of the events fall on a few shared times, and the "
            f"rest do not. The shared times were read as {_HOW[verdict.convention]}; confirm that "
            f"with {setting('rounding', verdict.convention)}, or set {setting('rounding', 'none')} "
            "if the events really happened at those instants."
        )
    if (rounded.hides_finer and not options.say_rounded) or (
        renewing and must_ask(recording, table, options)
    ):
        warnings.append(visits_or_renewals())
    return Reading(recording, tuple(rivals), tuple(warnings))


def read_upwards(table: RiskTable, options: RecordingOptions) -> Recording | None:
    """The recording of times that are either exact or rounded up, with no rivals to it."""
    if options.rounding == "none" or not (options.say_rounded or may_be_rounded(table)):
        return None
    rounded = find_rounded_times(table, options)
    if rounded is None or (
        np.count_nonzero(rounded.times) < FEWEST_HEAPS and options.resolution is None
    ):
        return None  # one or two shared times are instants
    return _describe(rounded, "up", "end", options.resolution is not None or None)


def for_part(recording: Recording, table: RiskTable, options: RecordingOptions) -> Recording | None:
    """A data set's recording as it applies to one group, which may have skipped some visits."""
    events = RoundedTimes.of_events(table).gathered(recording.step, recording.reach)
    times = recording.tidied(events.times)
    rows, shared = recording.nearest(times)
    if not shared.any():
        return None
    rounded, rows = replace(events, times=times, step=recording.step).only(shared), rows[shared]
    own = find_periods(rounded, recording.convention, recording.step_stated or None)
    # A small group cannot show the data set's visits, and a large one may show that it had fewer.
    starts, ends = recording.starts[rows], recording.ends[rows]
    visited = recording.between_visits[rows]
    longer = own.between_visits & (own.ends - own.starts > ends - starts)
    inherit = (visited | recording.is_schedule) & ~longer
    starts, ends = np.where(inherit, starts, own.starts), np.where(inherit, ends, own.ends)
    starts = np.maximum(starts, np.append(0.0, ends[:-1])) if inherit.any() else starts
    part = replace(recording, marks=rounded.times, starts=starts, ends=ends)
    visited |= own.between_visits & ~inherit
    part = replace(part, between_visits=visited, exact_share=rounded.exact_share)
    renewing = may_be_renewals(part, table, options)
    renewing &= not may_be_renewals(recording, table, options)
    if options.spikes == "keep" and (renewing or recording.step_stated) and not recording.shift:
        return without_waits(part)
    if renewing and must_ask(part, table, options):
        warn(visits_or_renewals())
    return part


def _settle_convention(rounded: RoundedTimes, rounding: str) -> tuple[RoundedTimes, Verdict]:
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


def _describe(
    rounded: RoundedTimes, convention: str, censored_at: str, step_observed: bool | None
) -> Recording | None:
    if convention == "up" and rounded.times[0] == 0:  # events at 0 join the first period
        if len(rounded.times) == 1:
            return None
        rounded = replace(rounded.only(rounded.times > 0), exact_share=rounded.exact_share)
    periods = find_periods(rounded, convention, step_observed)
    own = rounded.times, periods.starts, periods.ends, periods.between_visits
    others = rounded.exact_share, rounded.zero, bool(step_observed), rounded.reach
    return Recording(convention, rounded.step, censored_at, *own, *others)


def _with_visits_of_the_censored(recording: Recording, table: RiskTable) -> Recording:
    """Where events are too few to show the schedule, those who left at the visits may show it."""
    if table.squared is not None or len(table.times) > MOST_EVENT_TIMES or recording.exact_share:
        return recording
    exits = replace(table, events=table.removed * (table.times > 0))
    visits = RoundedTimes.of_events(exits).gathered(recording.step, recording.reach)
    periods, rows = find_periods(visits, "up"), visits.times.searchsorted(recording.marks)
    waited = periods.between_visits[rows] & ~recording.between_visits & (rows > 0)
    waited &= rounded_off(visits.ties[rows]) > 1
    starts = np.where(waited, periods.starts[rows], recording.starts)
    return replace(recording, starts=starts, between_visits=waited | recording.between_visits)


def _has_exact_entry(table: RiskTable, recording: Recording) -> bool:
    """If so, and exits were rounded down, some would have come before their entry."""
    if table.entered is None or recording.marks[0] == 0:
        return False
    steps = (table.times[table.entered > 0] - recording.marks[0]) / recording.step
    return bool(np.mean(np.abs(steps - np.rint(steps)) > EXACT) > MOST)


def _other_censoring(recording: Recording) -> Rival:
    ways = {
        "end": "completed their last period, as Kaplan–Meier takes it",
        "middle": "left during their last period, as actuaries take it",
    }
    ours = recording.censored_at
    (other,) = set(ways) - {ours}
    message = (
        f"the curve assumes that censored subjects {ways[ours]}. If they {ways[other]}, it would "
        f"be outside its limits. Set {setting('censored_at', ours)} or "
        f"{setting('censored_at', other)}."
    )
    return Rival("censored_at", replace(recording, censored_at=other), message)


def _other_gaps(rounded: RoundedTimes, recording: Recording) -> list[Rival]:
    """The opposite reading of the first gap that was a close call."""
    rounded = rounded.only(rounded.times > 0)
    doubtful = np.flatnonzero(find_periods(rounded, "up").doubtful)
    if not len(doubtful):
        return []
    k, option = doubtful[0], f"{setting('resolution', recording.step)}"
    before = rounded.times[k - 1] if k else rounded.start
    waited, end = bool(recording.between_visits[k]), rounded.times[k]
    message = f"no event is recorded between {before:g} and {end:g}. "
    if waited:
        message += (
            f"Those at {end:g} were read as found at a visit, having happened at any time in "
            f"between. If they belong to the last step alone, set {option}."
        )
    else:
        message += (
            f"That was read as a time in which none could happen; confirm it with {option}. If "
            "nobody was looked at in that time, give its two ends, with "
            f"{word('fit_interval_censoring')}."
        )
    other = _describe(rounded, "up", recording.censored_at, waited)
    return [] if other is None else [Rival("resolution", other, message)]
