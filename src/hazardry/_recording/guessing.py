"""The likeliest way in which the times of one schedule were recorded, and the others that fit."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hazardry._input.risk_table import RiskTable
from hazardry._input.rounding import EXACT, UNEVEN, RecordingOptions
from hazardry._recording.candidates import find_rounded_times
from hazardry._recording.conventions import Verdict, settle_convention
from hazardry._recording.description import Recording, to_multiples
from hazardry._recording.gaps import CROWDED, SURPRISE, find_periods
from hazardry._recording.lattice import FEWEST_HEAPS, on_lattice, rounded_off
from hazardry._recording.rounded_times import (
    FEW_VISITS,
    MOST_EVENT_TIMES,
    RoundedTimes,
    may_be_rounded,
)
from hazardry._util.counts import MOST
from hazardry._util.messages import setting


@dataclass(frozen=True, eq=False)
class Guess:
    """The `recording` that is used, which is None for exact times, and what speaks against it.

    Attributes
    ----------
    rounded
        The event times that stand for periods.
    rivals
        The recordings under the other conventions that fit too.
    doubt
        A warning about the convention, if only the user can tell.
    close_call
        The place of the first rounded time whose gap might be read the other way.
    may_be_peaks
        Whether the few times of the events may be real peaks, and not visits.
    unreached
        Whether follow-up may have ended before the last step or two could have any event.
    """

    recording: Recording | None = None
    rounded: RoundedTimes | None = None
    rivals: tuple[Recording, ...] = ()
    doubt: str = ""
    close_call: int | None = None
    may_be_peaks: bool = False
    unreached: bool = False


@dataclass(frozen=True)
class Reader:
    """What is known before the times are looked at.

    Attributes
    ----------
    usual_censoring
        What censored_at="auto" stands for.
    finds_peaks
        Whether the fit would follow heaps of events, so that the user should be asked about them.
    clustered
        Whether the rows come in clusters, whose events may come together.
    one_of_several
        Whether other rows have other schedules, so that no one resolution would suit all.
    warns
        False for a fit that takes the times as recorded, whatever they stand for.
    among_bounds
        Whether the times are the exact ones of interval-censored rows. Those are never rounded
        down.
    """

    options: RecordingOptions
    usual_censoring: str = "end"
    time_unit: str | None = None
    finds_peaks: bool = True
    clustered: bool = False
    one_of_several: bool = False
    warns: bool = True
    among_bounds: bool = False
    threads: int = 1

    def guess(self, table: RiskTable) -> Guess:
        """The likeliest recording of a table that has the events of all causes."""
        rounded = self._rounded_times(table)
        if rounded is None:
            return Guess()
        rounding = "up" if self.among_bounds else self.options.rounding
        rounded, verdict = settle_convention(rounded, rounding)
        guess = self._with_rivals(verdict, rounded, table)
        recording = guess.recording
        if recording is None or recording.shift or self.among_bounds:
            return guess

        # Times that are rounded up may be those of visits or renewals. The censored say more.
        keeps_peaks = self.options.spikes == "keep"
        if not recording.step_stated:
            recording = _with_visits_of_the_censored(recording, table)
        elif keeps_peaks:
            recording = recording.without_waits()

        # If they left between the events' times, a few crowded times may be real peaks, and
        # follow-up may go on after the last chance of an event.
        if _censored_between(recording, table):
            may_be_peaks = bool(len(rounded.times) <= FEW_VISITS and rounded.ties.mean() > CROWDED)
            if may_be_peaks and keeps_peaks and not recording.step_stated:
                return Guess(may_be_peaks=True)
            recording = replace(recording, last_look=_last_look(recording, rounded, table.end))
            return replace(guess, recording=recording, may_be_peaks=may_be_peaks)

        # If they were rounded too, their last step may be one that nobody completed.
        unreached = not keeps_peaks and _ends_empty(recording, rounded, table)
        if unreached and self.options.censored_at == "middle":
            recording = replace(recording, last_look=float(recording.ends[-1]))
        return replace(guess, recording=recording, unreached=unreached)

    def _rounded_times(self, table: RiskTable) -> RoundedTimes | None:
        """The event times that stand for periods, or None if all are exact."""
        options = self.options
        if table.tied is not None or options.rounding == "none":  # only exact times are merged
            return None
        if not options.say_rounded and not may_be_rounded(table):
            return None
        rounded = find_rounded_times(table, options)
        if self.among_bounds and rounded is not None and options.resolution is None:
            # Untied times need no periods, and one or two shared times are instants.
            shown = table.most_events > 1 or options.say_rounded
            return rounded if shown and np.count_nonzero(rounded.times) >= FEWEST_HEAPS else None
        if rounded is None and options.say_rounded and table.total_events and not self.among_bounds:
            raise ValueError(
                f"{setting('rounding', options.rounding)} was asked for, but the times show no "
                f"common step. Give it as {setting('resolution')}, or if the times are exact, set "
                f"{setting('rounding', 'none')}."
            )
        return rounded

    def _with_rivals(self, verdict: Verdict, rounded: RoundedTimes, table: RiskTable) -> Guess:
        """The guess under the verdict's convention, with the recordings under its rivals."""
        guess = self._under(verdict.convention, rounded)
        recording = guess.recording
        if recording is None:
            return guess
        rivals = []
        # A schedule of visits settles the convention, unless there are events at 0.
        convention_is_open = not recording.is_schedule or rounded.times[0] == 0
        if convention_is_open and not _has_exact_entry(table, recording):
            rivals = [self._under(name, rounded).recording for name in verdict.rivals]
        return replace(
            guess, rounded=rounded, rivals=tuple(filter(None, rivals)), doubt=verdict.doubt
        )

    def _under(self, convention: str, rounded: RoundedTimes) -> Guess:
        """A guess that has only the recording under this convention, and its first close call."""
        if convention == "up" and rounded.times[0] == 0:  # events at 0 join the first period
            if len(rounded.times) == 1:
                return Guess()
            rounded = replace(rounded.only(rounded.times > 0), exact_share=rounded.exact_share)
        step_stated = self.options.resolution is not None
        periods = find_periods(rounded, convention, step_stated)
        censored_at = self.options.censored_at
        recording = Recording(
            convention=convention,
            step=rounded.step,
            censored_at=self.usual_censoring if censored_at == "auto" else censored_at,
            marks=rounded.times,
            starts=periods.starts,
            ends=periods.ends,
            between_visits=periods.between_visits,
            exact_share=rounded.exact_share,
            zero=rounded.zero,
            step_stated=step_stated,
            reach=rounded.reach,
        )
        if step_stated or not periods.doubtful.any():
            return Guess(recording)
        return Guess(recording, close_call=int(periods.doubtful.argmax()))


def _with_visits_of_the_censored(recording: Recording, table: RiskTable) -> Recording:
    """The recording with the further waits for visits that the times of all exits show.

    Where events are too few to show the schedule, those who left at the visits may show it.
    """
    if table.squared is not None or len(table.times) > MOST_EVENT_TIMES or recording.exact_share:
        return recording
    exits = replace(table, events=table.removed * (table.times > 0))
    visits = RoundedTimes.of_events(exits).gathered(recording.step, recording.reach)
    periods = find_periods(visits, "up")
    rows = visits.times.searchsorted(recording.marks)
    waited = periods.between_visits[rows] & (periods.starts[rows] < recording.starts) & (rows > 0)
    waited &= rounded_off(visits.ties[rows]) > 1
    starts = np.where(waited, periods.starts[rows], recording.starts)
    return replace(recording, starts=starts, between_visits=waited | recording.between_visits)


def _censored_between(recording: Recording, table: RiskTable) -> bool:
    """Whether most of the censored left at many times at which no event could have been found."""
    if recording.is_partly_exact:
        return False
    reach = UNEVEN * recording.step if recording.reach else 0.0  # visits that are a few days off
    times = to_multiples(table.times[:-1], recording.step, reach)  # the close says nothing
    censored = (table.removed - table.events)[:-1]
    starts, ends = recording.spans_of(times)
    rows, marked = recording.nearest(times)
    waiting = recording.between_visits[rows] & (times > recording.starts[rows])
    between = ~marked & (waiting | (starts == ends)) & (times > 0) & (censored > 0)
    many = np.count_nonzero(between) > FEWEST_HEAPS
    return bool(many and censored @ between > MOST * censored.sum())


def _ends_empty(recording: Recording, rounded: RoundedTimes, table: RiskTable) -> bool:
    """Whether follow-up ends with a step or two in which chance would have given many events."""
    last = recording.ends[-1]
    if table.end > last + (2 + UNEVEN) * recording.step or recording.is_partly_exact:
        return False
    exposure = (table.at_risk * table.widths) @ (table.times > last + UNEVEN * recording.step)
    # The lesser of the last two periods gives a cautious rate, and caps the expected events.
    rate = rounded.increments[-2:].min() / np.max((recording.ends - recording.starts)[-2:])
    return bool(min(rate * exposure, rounded.ties[-2:].min()) > SURPRISE / 2)


def _last_look(recording: Recording, rounded: RoundedTimes, end: float) -> float:
    """The last visit or renewal that anyone is known to have reached, when follow-up ends."""
    last = float(recording.ends[-1])
    if recording.censored_at == "middle" or end <= last:
        return np.inf
    if recording.between_visits[-1]:  # another visit would have found events, if they are common
        return last if rounded.ties[-1] > CROWDED else np.inf
    # Steps may be uneven, so one that follow-up only just reaches may not have come.
    return last + recording.step * max(np.floor((end - last) / recording.step - UNEVEN), 0.0)


def _has_exact_entry(table: RiskTable, recording: Recording) -> bool:
    """Whether most times of entry lie off the step, where no event is at 0.

    If so, and exits were rounded down, some would have come before their entry.
    """
    if table.entered is None or recording.marks[0] == 0:
        return False
    entries = table.times[table.entered > 0]
    return bool(np.mean(~on_lattice(entries, recording.marks[0], recording.step, EXACT)) > MOST)
