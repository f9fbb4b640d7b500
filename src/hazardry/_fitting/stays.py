"""The stays in one state, as ordinary rows on the forward clock or the reset one."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hazardry._input.histories import Histories, first_rows
from hazardry._input.rows import Rows
from hazardry._likelihood.brackets import Brackets
from hazardry._recording.description import Recording
from hazardry._recording.reading import Reading, Schedule
from hazardry._util.arrays import MARGIN, Array, Indices, Mask
from hazardry._util.attributes import taken


@dataclass(frozen=True, eq=False)
class Timing:
    """When each row of some histories is taken to have begun and ended.

    Attributes
    ----------
    entry
        When the row is first at risk on the forward clock. A transition is put in the middle of its
        period, or evenly with the others that the subject made in that period.
    lower, upper
        The row's own transition came between these, which are the same if its time is exact.
    since, arrived_by
        The middle and the end of the period in which the stay began, or NaN if that is not known.
        They must not depend on how soon it ends, or they would foretell that.
    waited
        The time in the state before the row is first at risk.
    """

    entry: Array
    lower: Array
    upper: Array
    since: Array
    arrived_by: Array
    waited: Array

    @classmethod
    def of(cls, histories: Histories, reading: Reading) -> Timing:
        start = histories.start.copy()
        lower = histories.stop.copy()
        upper = histories.stop.copy()
        for rows, recording in reading.rounded(histories.as_rows()):
            starts, ends = recording.periods_of(histories.stop[rows])
            left = recording.left_at(histories.stop[rows])
            lower[rows] = np.where(histories.moves[rows], starts, left)
            upper[rows] = np.where(histories.moves[rows], ends, left)
            # Someone who is first seen in a period counts from its end.
            start[rows] = recording.spans_of(start[rows])[1] * (start[rows] > 0)

        # Of m transitions at one recorded time, the kth is at k / (m + 1) of its period.
        same_time = histories.adjoins & (histories.start == histories.stop)
        runs = np.cumsum(~same_time) - 1
        made = np.cumsum(histories.moves)
        numbers: Indices = made - (made - histories.moves)[~same_time][runs]
        moved = lower + (upper - lower) * numbers / (1 + np.bincount(runs, histories.moves)[runs])

        entry = np.where(histories.adjoins, np.roll(moved, 1), start)
        entry = np.where(histories.moves, np.minimum(entry, moved * (1 - MARGIN)), entry)
        before = np.roll([(lower + upper) / 2, upper], 1, axis=1)
        beginnings = np.where(histories.arrives, before, histories.since)
        since, arrived_by = beginnings[:, first_rows(histories)]
        waited = np.where(histories.arrives, 0.0, entry - since)
        return cls(entry, lower, upper, since, arrived_by, waited.clip(0))


@dataclass(frozen=True, eq=False)
class StateRows:
    """The rows that are at risk in one state. `rows` has any transition as its event.

    `sources` are their places in the user's data, and `to` the states that they end in.
    """

    rows: Rows
    timing: Timing
    sources: Indices
    to: Indices
    recording: Recording | None

    @classmethod
    def of(cls, histories: Histories, timing: Timing, own: Mask, reading: Reading) -> StateRows:
        """A subject with several stays in the state is a cluster, as is one who was sampled."""
        stays = own & (histories.arrives | ~histories.follows)
        cluster = histories.cluster
        if cluster is None and (
            histories.sampling or np.any(np.diff(histories.subject[stays]) == 0)
        ):
            cluster = histories.subject
        rows = Rows(
            timing.upper, histories.moves, timing.entry, histories.weights, histories.sampling
        )
        kept = own & (histories.counts > 0) & (histories.moves | (timing.entry < timing.upper))
        return cls(
            rows=replace(rows, cluster=cluster).take(kept),
            timing=taken(timing, kept),
            sources=histories.sources[kept],
            to=histories.to[kept],
            recording=reading.of_group(own).recording,
        )

    @property
    def since(self) -> Array:
        """When each stay began, or else when it was first seen."""
        return np.where(np.isnan(self.timing.since), self.timing.entry, self.timing.since)

    def whole_periods(self, target: int) -> tuple[Rows, Mask]:
        """Rows for comparing the clocks, and which are used. A stay's first period is left out.

        The rest are whole periods on either clock, and each event is in the middle of one.
        """
        timing = self.timing
        entry = np.fmax(timing.entry, timing.arrived_by)
        exits = (timing.lower + timing.upper) / 2
        rows = replace(self.rows, entry=entry, durations=exits, observed=self.to == target)
        return rows, entry < exits

    def forward(self, target: int) -> tuple[Rows, Reading]:
        """Each event is at the end of its period, which is then how its time was rounded."""
        recording = self.recording
        if recording is not None:
            recording = replace(
                recording,
                convention="up",
                censored_at="end",
                marks=recording.ends,
                zero=0.0,
                reach=0.0,
            )
        return _plain_entry(self.rows).of_cause(self.to == target), Reading((Schedule(recording),))

    def reset(self, target: int) -> tuple[Rows, Reading | None]:
        """Exact durations have yet to be read, since looks may be timed from a stay's start."""
        entry = np.nan_to_num(self.timing.waited)
        lower, upper = (np.stack([self.timing.lower, self.timing.upper]) - self.since).clip(0)
        rows = _plain_entry(replace(self.rows, entry=entry, durations=upper))
        own = self.to == target
        if self.recording is None:
            return rows.of_cause(own), None

        bounded = replace(rows, lower=np.maximum(lower, entry))
        brackets = Brackets.of(bounded, 1.0)
        periods = None if brackets is None else brackets.as_schedule()
        if periods is None:
            return bounded.of_cause(own), Reading()
        # All stays share their periods, as on an even step.
        periods = replace(
            periods,
            step=self.recording.step,
            between_visits=np.zeros(len(periods.ends), dtype=bool),
        )
        return rows.of_cause(own), Reading((Schedule(periods),))


def _plain_entry(rows: Rows) -> Rows:
    return rows if rows.entries.any() else replace(rows, entry=None)
