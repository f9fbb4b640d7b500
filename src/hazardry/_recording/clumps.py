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

# A gap is long if this many deaths were expected in it, by this many times of death on each side.
EXPECTED_IN_GAP = 6.0
NEIGHBOURS = 12
# Clumps are the rule if this share of all deaths were expected in such gaps.
USUAL_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Gaps:
    """The long stretches without a death, and the share of all deaths expected in them."""

    starts: Array
    ends: Array
    share: float

    @classmethod
    def of(cls, table: RiskTable, recording: Recording | None) -> Gaps:
        """The long gaps of a table that has the times as they were recorded."""
        rows = np.flatnonzero(table.events) if table.most_events > 1 else np.empty(0, dtype=np.intp)
        times = table.times[rows]
        step = 0.0
        if recording is not None:  # a gap runs from the end of one period to the start of the next
            times = times + recording.shift
            step = recording.step
        starts = times[:-1]
        ends = times[1:] - step
        # The expected deaths are a gap's length times the deaths per unit of time around it.
        totals = running(table.ties(rows))
        places = np.arange(len(starts))
        first = np.maximum(places - NEIGHBOURS, 0)
        last = np.minimum(places + NEIGHBOURS + 1, len(starts))
        deaths_around = totals[1 + last] - totals[1 + first]
        expected = (ends - starts) * deaths_around / (times[last] - times[first])
        long = expected > EXPECTED_IN_GAP
        return cls(starts[long], ends[long], float(over(expected[long].sum(), totals[-1])))

    @property
    def are_usual(self) -> bool:
        return self.share > USUAL_SHARE

    def around(self, edges: Array) -> Array:
        """The edges, with each inner one that is in a gap or its clump moved to the gap's start.

        An edge is in the clump before a gap if it is less than that gap's length before its start.
        """
        if not len(self.starts):
            return edges
        inner = edges[1:-1]
        next_gap = self.ends[:-1].searchsorted(inner, "right")
        starts = self.starts[next_gap]
        ends = self.ends[next_gap]
        near = (inner < ends) & (starts - inner < ends - starts) & (starts < edges[-1])
        moved = np.where(near, np.clip(starts * (1 + ASIDE), edges[0], edges[-1]), inner)
        return np.concatenate([edges[:1], np.sort(moved), edges[-1:]])
