"""The one description of the data that a fit works from."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hazardry._input.columns import refuse_rows
from hazardry._input.period_table import PeriodTable
from hazardry._input.risk_table import SAME_TIME, RiskTable
from hazardry._input.rounding import EXACT, UNEVEN, RecordingOptions
from hazardry._input.rows import Rows
from hazardry._input.stretches import reweighted
from hazardry._likelihood.brackets import Brackets
from hazardry._likelihood.clusters import ClusteredRows
from hazardry._likelihood.excess import Mortality
from hazardry._likelihood.spreading import spread
from hazardry._recording.clumps import Gaps
from hazardry._recording.description import Recording
from hazardry._util.arrays import TINY, Array, Mask, within


@dataclass(frozen=True, eq=False)
class Records:
    """The data as recorded, and as read.

    Attributes
    ----------
    table
        The times as recorded.
    intervals
        The same with rounded times spread over the periods that they stand for. For exact
        times and life tables it is `table`.
    recording
        How times were rounded, if they were.
    stated
        What the user said of how times were rounded.
    brackets
        The bounds of interval-censored events. `table` then has each at its upper bound.
    widened
        The same with the exact events in the periods that they stand for, if they are rounded.
    clustered_rows
        The rows, if they come in clusters or have sampling weights.
    sole_event
        False if other causes compete with the event, or if it can happen again.
    repeats
        Whether some subjects' rows go on after an event of any cause.
    mortality
        The background of the deaths, if the hazard is that in excess of one.
    """

    table: RiskTable
    intervals: RiskTable
    recording: Recording | None = None
    stated: RecordingOptions = field(default_factory=RecordingOptions)
    brackets: Brackets | None = None
    widened: Brackets | None = None
    clustered_rows: ClusteredRows | None = None
    sole_event: bool = True
    repeats: bool = False
    mortality: Mortality | None = None

    @classmethod
    def of_rows(cls, rows: Rows, table: RiskTable, recording: Recording | None) -> Records:
        """The records of rows whose risk table has been made already."""
        if recording is None:
            rows.refuse_early_exits()
            return cls(table, table)
        if rows.entry is None or not rows.exits_before_entry.any():
            return cls(table, spread(table, recording), recording)
        # As recorded, some rows are never at risk. A table with each exit at its period's end has
        # room for them.
        later = replace(rows, durations=rows.durations + recording.shift)
        problem = "is after the end of the period that the exit was rounded from"
        refuse_rows("entry", rows.entry >= later.durations, problem, rows.entry)
        later = later.take(np.flatnonzero(~rows.entry_at_exit))
        return cls(table, spread(later.table(), recording, recording.shift), recording)

    @cached_property
    def gaps(self) -> Gaps | None:
        """The gaps between any clumps of deaths, which matter only beside a background."""
        if self.mortality is None or self.is_life_table:
            return None
        return Gaps.of(self.table, self.recording)

    @property
    def guessed(self) -> bool:
        """Whether the user has said nothing of the step, nor of what periods that stand out are."""
        stated = self.stated.resolution is not None or self.stated.rounding == "none"
        return not stated and self.stated.spikes == "auto" and self.brackets is None

    def divided(self, divisor: float) -> Records:
        """The records as if they had this many times fewer rows, for the smoother."""
        if divisor == 1:
            return self
        if self.overlapping is not None:
            return replace(self, widened=self.overlapping.scaled(1 / divisor))
        weights = np.full(len(self.intervals.times), 1 / divisor)
        return replace(self, intervals=reweighted(self.intervals, weights))

    @property
    def overlapping(self) -> Brackets | None:
        """The brackets, if they overlap, so that no table of periods can hold their events."""
        return None if self.by_period else self.widened or self.brackets

    @property
    def last_seen(self) -> float:
        """The time after which the data says next to nothing, though upper bounds may go on."""
        brackets = self.overlapping
        seen = 0.0 if brackets is None else brackets.known.end
        return seen if seen > self.table.well_observed[0] else self.last_look

    @property
    def last_look(self) -> float:
        """The time after which no event could have been found, though follow-up may go on."""
        if self.recording is None:
            return np.inf
        return self.recording.last_look + UNEVEN * self.recording.step  # its date may vary

    @cached_property
    def observed(self) -> Array:
        """The starts and the ends of the stretches in which anyone is at risk, as two rows."""
        table = self.table
        intervals = self.intervals
        # The times at which the risk set fills and empties, in turn.
        changes = np.array([intervals.start, intervals.end])
        if self.by_period or intervals.entered is not None:
            edges = np.append(0.0, intervals.times)
            changes = edges[np.diff(intervals.at_risk > 0, prepend=False, append=False)]
        changes[0] = min(changes[0], table.start)
        changes[-1] = max(changes[-1], table.end)
        changes[-1] = max(min(changes[-1], self.last_look), intervals.end)
        return changes.reshape(-1, 2).T.copy()

    def is_observed(self, times: Array) -> Mask:
        """Whether each time is in one of those stretches, whose ends count too."""
        return within(self.observed[0], self.observed[1], times, SAME_TIME)

    @property
    def is_life_table(self) -> bool:
        return isinstance(self.table, PeriodTable)

    @property
    def by_period(self) -> bool:
        """Whether events are known only to the period."""
        return isinstance(self.intervals, PeriodTable)

    @property
    def shift(self) -> float:
        """The share of a period that comes after the time that names it."""
        if self.recording is None:
            return float(self.is_life_table)
        return self.recording.shift / self.recording.step

    def inside_periods(self, times: Array) -> Array:
        """The times, with one on the edge of a period moved just into the period that it names."""
        table = self.intervals
        nudge = 4 * SAME_TIME
        nudged = times * (1 + (nudge if self.shift == 1 else -nudge))
        return np.clip(nudged, max(table.start * (1 + nudge), TINY), table.end * (1 - nudge))

    def period_edges(self) -> Array | None:
        """The ends of the periods in which events were recorded, or None if times are exact."""
        table = self.intervals
        if self.recording is not None and len(self.recording.marks):
            edges = self.recording.period_edges(table.start, table.end)
            moved = table.cell_edges(edges)  # arithmetic must not put a row's end after an edge
            return np.where(np.abs(moved - edges) < EXACT * self.recording.step, moved, edges)
        return np.append(0.0, table.times) if self.by_period else None


@dataclass(frozen=True, eq=False)
class RelativeRisk:
    """The mean relative risk of those at risk, as a step function of time.

    `means[k]` holds up to `exits[k]`, the sorted times of exit as they were recorded.
    `bursts` has the starts, ends and certainties of bursts of events that only some subjects have.
    """

    exits: Array
    means: Array
    bursts: Array | None = None

    def at(self, times: Array, recording: Recording | None) -> Array:
        """The mean at these times. A rounded exit is taken to be at the end of its period."""
        ends = self.exits
        if recording is not None:
            starts, ends = recording.periods_of(ends)
            ends = np.maximum.accumulate(np.where(ends > starts, ends, ends + recording.shift))
        return self.means.take(ends.searchsorted(times * (1 - 2 * SAME_TIME)), mode="clip")

    def weigh(self, table: RiskTable, recording: Recording | None) -> RiskTable:
        """The table with each subject counted by its relative risk."""
        times = table.middles if isinstance(table, PeriodTable) else table.times
        return replace(table, at_risk=table.at_risk * self.at(times, recording))
