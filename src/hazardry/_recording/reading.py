"""The one reading of how a data set's times were recorded.

It is made from all of the rows, before they are split by group, cause or stratum. Whatever is
fitted after that takes its periods from the result, and never asks again.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hazardry._input.risk_table import RiskTable
from hazardry._input.rounding import SHIFTS
from hazardry._input.rows import Rows
from hazardry._recording.bounds import doubts_about_bounds
from hazardry._recording.clumps import Gaps
from hazardry._recording.description import Recording
from hazardry._recording.doubts import doubts_about
from hazardry._recording.guessing import Reader
from hazardry._recording.schedules import split_by_schedule
from hazardry._util.arrays import Array, Indices, Mask
from hazardry._util.messages import Doubt, warn


@dataclass(frozen=True, eq=False)
class Schedule:
    """How some rows' times were recorded, or None if they are exact, and what is in doubt."""

    recording: Recording | None = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Reading:
    """The schedules of a data set. Usually there is only one.

    Attributes
    ----------
    members
        The place of each row's schedule, if there are several.
    peaked
        The places of the labels that set apart some rows whose events all lie in real peaks.
    """

    schedules: tuple[Schedule, ...] = (Schedule(),)
    members: Indices | None = None
    peaked: tuple[int, ...] = ()

    @property
    def recording(self) -> Recording | None:
        """The recording of rows that share one schedule."""
        (schedule,) = self.schedules
        return schedule.recording

    def of_group(self, rows: Mask | Indices | slice) -> Reading:
        """The reading of rows that have one label, and so one schedule."""
        if self.members is None:
            return self
        return Reading((self.schedules[self.members[rows].max(initial=0)],))

    def warn(self) -> None:
        for schedule in self.schedules:
            for message in schedule.warnings:
                warn(Doubt(message))

    def widened(self, rows: Rows) -> Rows | None:
        """Interval-censored rows with their exact events in periods, or None if none is rounded."""
        assert rows.lower is not None
        lower: Array = rows.lower.copy()
        for places, recording in self.rounded(rows):
            dated = places[_are_dated(rows)[places]]
            lower[dated], _ = recording.periods_of(lower[dated])
        lower = np.clip(lower, 0.0 if rows.entry is None else rows.entry, rows.lower)
        return replace(rows, lower=lower) if np.any(lower < rows.lower) else None

    def rounded(self, rows: Rows) -> Iterator[tuple[Indices, Recording]]:
        """The places of each schedule's rows, unless its times are exact."""
        members = np.zeros(len(rows.durations)) if self.members is None else self.members
        for place, schedule in enumerate(self.schedules):
            if schedule.recording is not None:
                yield np.flatnonzero(members == place), schedule.recording


def read_times(
    rows: Rows, reader: Reader, labels: Iterable[Any] = (), table: RiskTable | None = None
) -> Reading:
    """Read how the rows' times were recorded, with a schedule for each part that has its own.

    `labels` are columns that may tell schedules apart. `table` is the rows' own, if any.
    """
    if rows.exposure is not None:  # a life table gives its periods
        return Reading()
    doubts: tuple[str, ...] = ()
    if rows.has_intervals:  # only the events with one date can have been rounded
        _refuse_conventions(reader)
        doubts = doubts_about_bounds(rows)
        reader = replace(reader, among_bounds=True)
        rows = replace(rows, durations=rows.lower, observed=_are_dated(rows), other_cause=None)  # type: ignore[arg-type]
        if not np.any(rows.observed & rows.ever_at_risk & (rows.durations > 0)):
            return Reading((Schedule(None, doubts),))
        table = None
    table = rows.table_for_reading(table, reader.threads)
    rows = rows.of_all_causes
    reader = replace(reader, clustered=rows.cluster is not None)
    parts, peaked = split_by_schedule(rows, table, labels, reader)
    if len(parts) == 1:
        return Reading((_schedule(rows, table, reader, doubts),), peaked=peaked)
    members = np.zeros(len(rows.durations), dtype=np.intp)
    reader = replace(reader, one_of_several=True)
    schedules = []
    for place, part in enumerate(parts):
        members[part] = place
        part_rows = rows.take(part)
        schedules.append(_schedule(part_rows, part_rows.table_for_reading(), reader, doubts))
    return Reading(tuple(schedules), members, peaked)


def _schedule(rows: Rows, table: RiskTable, reader: Reader, doubts: tuple[str, ...]) -> Schedule:
    """The recording of rows that were seen alike, with its warnings after the given `doubts`."""
    guess = reader.guess(table)
    if rows.background is not None and Gaps.of(table, guess.recording).are_usual:
        reader = replace(reader, finds_peaks=False)  # the fit allows for clumps of deaths
    if reader.warns and not reader.among_bounds:
        doubts += doubts_about(guess, table, reader)
    return Schedule(guess.recording, doubts)


def _are_dated(rows: Rows) -> Mask:
    """Among interval-censored rows, the events whose two bounds are equal."""
    return np.asarray(rows.of_all_causes.observed & (rows.lower == rows.durations))


def _refuse_conventions(reader: Reader) -> None:
    if SHIFTS.get(reader.options.rounding) or reader.options.censored_at != "auto":
        raise ValueError(
            "censored_at, and rounding down or to the nearest, do not apply to "
            "interval-censored rows; write the periods into the bounds instead"
        )
