"""The one description of the data that a fit works from."""

from __future__ import annotations

from dataclasses import dataclass

from hazardry._data.periods import PeriodTable
from hazardry._data.risk import RiskTable
from hazardry._data.rounding import RecordingOptions, Rounding, find_rounding
from hazardry._data.spreading import spread


@dataclass(frozen=True, eq=False)
class Records:
    """The data as recorded, and as read.

    Attributes
    ----------
    table
        The times as recorded.
    intervals
        The same with rounded times spread over the intervals that they stand for. For exact
        times and life tables it is `table`.
    rounding
        How times were rounded, if they were.
    """

    table: RiskTable
    intervals: RiskTable
    rounding: Rounding | None = None

    @classmethod
    def read(cls, table: RiskTable, options: RecordingOptions) -> Records:
        """The records of rows of subjects."""
        found = find_rounding(table, options.rounding, options.resolution)
        return cls(table, table if found is None else spread(table, found), found)

    @property
    def is_life_table(self) -> bool:
        return isinstance(self.table, PeriodTable)

    @property
    def by_period(self) -> bool:
        """Whether events are known only to the period."""
        return isinstance(self.intervals, PeriodTable)
