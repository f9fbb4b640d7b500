"""What follow-up can answer. For the rest, the user gets NaN and is told what can be asked."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hazardry._input.risk_table import SAME_TIME
from hazardry._likelihood.records import Records
from hazardry._util.arrays import Array, Mask
from hazardry._util.messages import setting, warn, word


@dataclass(frozen=True)
class FollowUp:
    """The stretches of time in which all of some samples have anyone at risk.

    `main` is the one that holds the middle of the samples' well-observed ranges, or is next.
    """

    starts: Array
    ends: Array
    main: int

    @classmethod
    def of(cls, samples: Sequence[Records]) -> FollowUp:
        parts = []
        for records in samples:
            starts, ends = records.observed
            middle = np.mean(records.table.well_observed)
            parts.append(cls(starts, ends, int(ends[:-1].searchsorted(middle))))
        return cls.shared(parts)

    @classmethod
    def shared(cls, parts: Sequence[FollowUp]) -> FollowUp:
        starts, ends = np.sort(np.hstack([(x.starts, x.ends) for x in parts]))
        # Stretches of one part never overlap, so all have begun if so many more have than ended.
        closes = ends.searchsorted(starts, "right")
        shared = np.arange(1, len(starts) + 1) - closes == len(parts)
        starts = starts[shared]
        ends = ends[closes[shared]]
        if not len(starts):
            raise ValueError("there is no time at which all groups or strata have anyone at risk")
        return cls(
            starts, ends, int(ends[:-1].searchsorted(max(x.starts[x.main] for x in parts), "right"))
        )

    def around(self, given: float | None) -> tuple[float, float] | None:
        """The stretch that survival from this time lies in. If there is none, it warns."""
        time = given or 0.0
        own = (self.starts * (1 - SAME_TIME) <= time) & (time <= self.ends * (1 + SAME_TIME))
        if own.any():
            return float(self.starts[own][-1]), float(self.ends[own][-1])
        start = _inwards(self.starts[self.main], 1)
        end = _inwards(self.ends[self.main], -1)
        warn(
            f"nobody is at risk at time {time:g}, so the result is missing. Ask about those who "
            f"are still free of the event at a time from {start:g} to {end:g}, as with "
            f"{setting('given', start)}."
        )
        return None

    def reaches(self, times: Array, given: float | None, end: float) -> Mask:
        """Which of the times can be answered, from `given` in a stretch with this end."""
        early = times < (given or 0.0) * (1 - SAME_TIME)
        late = times > end * (1 + SAME_TIME)
        if early.any():
            warn(
                f"the result is missing before {setting('given', given)}. The times in "
                f"{word('at')} count from time 0, and not from then."
            )
        if late.any() and not self.review_gap(end):
            warn(
                f"follow-up ends at {_inwards(end, -1):g}, so the result is missing after that. "
                "Ask for times up to then."
            )
        return ~(early | late)

    def review_gap(self, end: float) -> bool:
        """Whether follow-up goes on after a gap that begins then, which is worth a warning."""
        later = self.starts[self.starts >= end]
        if len(later):
            resumed = _inwards(max(later[0], self.starts[self.main]), 1)
            warn(
                f"nobody is at risk just after {_inwards(end, -1):g}, so nothing later can be "
                "told. Ask for times up to then, or start after the gap, with "
                f"{setting('given', resumed)}."
            )
        return bool(len(later))


def _inwards(time: float, side: int) -> float:
    """A time in six digits, rounded up or down so that it can be asked for as it is shown."""
    shown = float(f"{time:.6g}")
    if side * (time - shown) > SAME_TIME * time:
        shown += side * 10.0 ** (np.floor(np.log10(time)) - 5)
    return float(shown)
