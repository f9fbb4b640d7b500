"""What estimators and bandwidth rules work from."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

from hazardry._risk import RiskTable
from hazardry._rounding import Rounding
from hazardry._smoother import Smoother
from hazardry._types import Array
from hazardry._work import Work
from hazardry.kernels import Kernel

# Rows compressed at once. More takes more memory, fewer more overhead.
BLOCK_ROWS = 200_000


@dataclass(frozen=True, eq=False)
class Problem:
    """The data, the kernel and the estimator, with what is derived from them computed once.

    `intervals` is the table with rounded times spread over the intervals they stand for, and
    `centred` puts the events of rounded times in the middle of their intervals for the
    Nelson–Aalen sums. Otherwise those sums take the times as recorded, as the paper does.
    """

    table: RiskTable
    intervals: RiskTable
    given_kernel: Kernel
    estimator: str
    rounding: Rounding | None
    centred: bool
    timeline: Array
    work: Work
    _compressed: dict[float, Smoother] = field(default_factory=dict, init=False)

    @property
    def reads_intervals(self) -> bool:
        """Whether the estimate itself treats rounded times as intervals."""
        return self.centred or self.estimator == "local-likelihood"

    @cached_property
    def kernel(self) -> Kernel:
        """The kernel, with any interval that it lacks taken from the data."""
        end = max(self.table.end, self.intervals.end) if self.reads_intervals else self.table.end
        return self.given_kernel._for_data(self.table.start, end)

    @property
    def points(self) -> RiskTable:
        """The table whose increments the Nelson–Aalen estimator smooths."""
        return self.intervals if self.centred else self.table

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

    def with_events_centred(self) -> Problem:
        """The problem on which a unit-free rule chooses, which should not see the rounding."""
        return self if self.centred or self.rounding is None else replace(self, centred=True)
