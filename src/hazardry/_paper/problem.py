"""What estimators and bandwidth rules work from."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

from hazardry._input.risk_table import RiskTable
from hazardry._likelihood.design_effects import DesignEffects
from hazardry._likelihood.interval_rows import RowRisks
from hazardry._likelihood.records import Records, RelativeRisk
from hazardry._paper.settings import Settings
from hazardry._util.arrays import Array
from hazardry._util.work import Work
from hazardry.kernels import Kernel
from hazardry.kernels._base import for_data
from hazardry.kernels._sums import Smoother

# Rows compressed at once. More takes more memory, fewer more overhead.
BLOCK_ROWS = 200_000


@dataclass(frozen=True, eq=False)
class Problem:
    """The data and the kernel, with what is derived from them computed once.

    With `reads_intervals`, the estimate treats rounded times as the intervals that they stand for.
    Otherwise the Nelson–Aalen sums take the times as recorded, as the paper does. With `risk`,
    the hazard is the baseline of a regression. Interval-censored rows that each have their own
    hazard, or that compete with other causes, come as `row_risks`.
    """

    records: Records
    given_kernel: Kernel
    reads_intervals: bool
    timeline: Array
    work: Work
    settings: Settings
    risk: RelativeRisk | None = None
    row_risks: RowRisks | None = None
    _compressed: dict[float, Smoother] = field(default_factory=dict, init=False)

    @property
    def table(self) -> RiskTable:
        return self.records.table

    @property
    def intervals(self) -> RiskTable:
        return self.records.intervals

    @cached_property
    def design_effects(self) -> DesignEffects | None:
        clustered_rows = self.records.clustered_rows
        if clustered_rows is None or self.table.total_events == 0:
            return None
        return DesignEffects.of(clustered_rows, self.intervals)

    @cached_property
    def kernel(self) -> Kernel:
        """The kernel, with any interval that it lacks taken from the data."""
        end = max(self.table.end, self.intervals.end) if self.reads_intervals else self.table.end
        return for_data(self.given_kernel, self.table.start, end)

    @property
    def points(self) -> RiskTable:
        """The table whose increments the Nelson–Aalen estimator smooths."""
        return self.intervals if self.reads_intervals else self.table

    @cached_property
    def smoother(self) -> Smoother:
        return Smoother(self.kernel, *self.points.increments(), self.work)

    def smoother_from(self, b: float) -> Smoother:
        """A smoother for the bandwidths from b up, without ever holding all of the increments."""
        table = self.points
        if len(table.times) <= BLOCK_ROWS or not self.kernel.smooth:
            return self.smoother.compressed(b)
        if b not in self._compressed:

            def block(first: int) -> Smoother:
                increments = table.increments(slice(first, first + BLOCK_ROWS))
                return Smoother(self.kernel, *increments, self.work).compressed(b)

            blocks = self.work.map(block, range(0, len(table.times), BLOCK_ROWS), "compression")
            self._compressed[b] = Smoother.joined(blocks, b)
        return self._compressed[b]

    def with_intervals(self, intervals: RiskTable) -> Problem:
        """The problem with a part of its data, and the same kernel."""
        if intervals is self.intervals:
            return self
        records = replace(self.records, intervals=intervals)
        return replace(self, records=records, given_kernel=self.kernel)

    def with_events_centred(self) -> Problem:
        """The problem on which a unit-free rule chooses, which should not see the rounding."""
        return self if self.points is self.intervals else replace(self, reads_intervals=True)
