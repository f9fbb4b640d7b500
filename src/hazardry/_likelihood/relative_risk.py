"""The mean relative risk of those at risk, which turns exposure into that of a baseline."""

from dataclasses import dataclass, replace

import numpy as np

from hazardry._input.period_table import PeriodTable
from hazardry._input.risk_table import SAME_TIME, RiskTable
from hazardry._recording.description import Recording
from hazardry._util.arrays import Array


@dataclass(frozen=True, eq=False)
class RelativeRisk:
    """`means[k]` holds up to `exits[k]`, the sorted times of exit as they were recorded."""

    exits: Array
    means: Array

    def at(self, times: Array, recording: Recording | None) -> Array:
        ends = self.exits
        if recording is not None:
            starts, ends = recording.periods_of(ends)
            ends = np.maximum.accumulate(np.where(ends > starts, ends, ends + recording.shift))
        return self.means.take(ends.searchsorted(times * (1 - 2 * SAME_TIME)), mode="clip")

    def weigh(self, table: RiskTable, recording: Recording | None) -> RiskTable:
        """The table with each subject counted by its relative risk."""
        times = table.middles if isinstance(table, PeriodTable) else table.times
        return replace(table, at_risk=table.at_risk * self.at(times, recording))
