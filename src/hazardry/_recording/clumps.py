"""Deaths that were recorded in clumps, as when a registry masks the day of the month.

A curve that followed the clumps would fall below the background between them. An excess cannot, so
it would be too high in all. Beside a background, each clump therefore shares a cell with the gap
before it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hazardry._input.risk_table import RiskTable
from hazardry._recording.description import Recording
from hazardry._util.arrays import ASIDE, Array, over, running

# A gap is long if this many deaths were due in it, going by this many times of death on each side.
DUE_IN_GAP = 6.0
NEIGHBOURS = 12
# Clumps are the rule if this share of all deaths were due in such gaps.
USUAL_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Gaps:
    """The long stretches without a death, and the share of all deaths that were due in them."""

    starts: Array
    ends: Array
    share: float

    @classmethod
    def of(cls, table: RiskTable, recording: Recording | None) -> Gaps:
        """`table` has the times as they were recorded."""
        rows = np.flatnonzero(table.events) if table.most_events > 1 else np.empty(0, dtype=np.intp)
        step, shift = (0.0, 0.0) if recording is None else (recording.step, recording.shift)
        times = table.times[rows] + shift
        totals = running(table.ties(rows))
        starts = times[:-1]
        ends = times[1:] - step
        around = np.add.outer([-NEIGHBOURS, NEIGHBOURS + 1], np.arange(len(starts)))
        first, last = around.clip(0, len(times) - 1)
        due = (
            (ends - starts) * (totals[1 + last] - totals[1 + first]) / (times[last] - times[first])
        )
        long = due > DUE_IN_GAP
        return cls(starts[long], ends[long], float(over(due[long].sum(), totals[-1])))

    @property
    def are_usual(self) -> bool:
        return self.share > USUAL_SHARE

    def around(self, edges: Array) -> Array:
        """With each inner edge that is in a gap, or in the clump before one, moved to its start."""
        if not len(self.starts):
            return edges
        inner = edges[1:-1]
        own = self.ends[:-1].searchsorted(inner, "right")
        starts = self.starts[own]
        ends = self.ends[own]
        near = (inner < ends) & (starts - inner < ends - starts) & (starts < edges[-1])
        moved = np.where(near, np.clip(starts * (1 + ASIDE), edges[0], edges[-1]), inner)
        return np.concatenate([edges[:1], np.sort(moved), edges[-1:]])
