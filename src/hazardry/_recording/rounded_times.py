"""The recorded event times that stand for periods."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hazardry._input.risk_table import RiskTable
from hazardry._input.rounding import EXACT, TYPED, UNEVEN
from hazardry._recording.description import to_multiples
from hazardry._recording.lattice import MOST_STEPS
from hazardry._util.arrays import Array, Mask, over
from hazardry._util.attributes import taken
from hazardry._util.counts import MOST, log_survival_drop

# With more distinct event times than these, a step is far finer than any bandwidth.
MOST_EVENT_TIMES = 20_000
# A time is a heap beside one that has less than 1/OUTWEIGHED of its events.
OUTWEIGHED = 4.01
# Up to this many distinct times with many events each are visits, whatever their rates.
FEW_VISITS = 20
# A first time below this share of a step is likely to have been written in place of 0.
NUDGE = 0.1


@dataclass(frozen=True, eq=False)
class RoundedTimes:
    """Sorted event times that stand for periods.

    Attributes
    ----------
    ties
        The number of rows with an event at each.
    increments
        The rise in the cumulative hazard at each, −log(1 − events / at risk).
    start
        When observation begins.
    on_lattice
        Whether they lie a whole number of steps apart. If not, they are the dates of visits.
    exact_share, zero, reach
        As in `Recording`.
    """

    times: Array
    ties: Array
    increments: Array
    start: float
    step: float = 0.0
    on_lattice: bool = True
    exact_share: float = 0.0
    zero: float = 0.0
    reach: float = 0.0

    @classmethod
    def of_events(cls, table: RiskTable) -> RoundedTimes:
        """Every event time, with no step yet."""
        rows = np.flatnonzero(table.events > 0)
        events = table.events[rows]
        ties = table.ties(rows)
        increments = log_survival_drop(events, table.at_risk[rows], events / ties)
        return cls(table.times[rows], ties, increments, table.start)

    @property
    def copies(self) -> float:
        """How many times over every row seems to be in the data.

        That is the smallest number of ties, if most of many times have just that number.
        """
        least = self.ties.min()
        common = len(self.ties) > FEW_VISITS and np.mean(self.ties < (1 + EXACT) * least) > MOST
        return float(least) if common else 1.0

    def only(self, kept: Mask) -> RoundedTimes:
        """The times that are kept, with the others taken as exact."""
        exact = self.exact_share + float(self.ties[~kept].sum() / self.ties.sum())
        return replace(taken(self, kept), exact_share=exact)

    def gathered(self, step: float, reach: float) -> RoundedTimes:
        """The times on this step, with those within reach of each of its multiples as one."""
        times, places = np.unique(to_multiples(self.times, step, reach), return_inverse=True)
        ties = np.bincount(places, self.ties).astype(float)
        increments = np.bincount(places, self.increments).astype(float)
        return replace(self, times=times, ties=ties, increments=increments, step=step, reach=reach)

    def with_first_as_zero(self) -> RoundedTimes | None:
        """The times with the first moved to 0, if that is up to half a step, and crowded."""
        times = self.times
        if len(times) < 5 or not self.on_lattice or not 0 < times[0] < (MOST + TYPED) * self.step:
            return None
        if abs(times[1] / self.step - 1) > UNEVEN or OUTWEIGHED * self.ties[0] < self.ties[1]:
            return None
        span = times[-1] - times[1]
        step = span / max(np.rint(span / self.step), 1)
        return replace(self, times=np.append(0.0, times[1:]), step=step, zero=float(times[0]))


def share_censored_at(table: RiskTable, times: Array, step: float, reach: float) -> float:
    """Of those who were censored before follow-up closed, the share that left at these times."""
    censored = (table.removed - table.events)[:-1]
    exits = to_multiples(table.times[:-1], step, reach)
    return float(over(censored @ np.isin(exits, times), censored.sum()))


def may_be_rounded(table: RiskTable) -> bool:
    """Whether the times may be rounded. This quick look spares large exact samples the search."""
    if table.most_events > 1:
        if len(table.times) < MOST_EVENT_TIMES:
            return True
        # Small ties among this many events leave too many event times.
        if table.most_events <= OUTWEIGHED and table.total_events > OUTWEIGHED * MOST_EVENT_TIMES:
            return False
        # Among very many event times, only a heap of ten times the mean is worth the search.
        count = int(np.count_nonzero(table.events))
        return count < MOST_EVENT_TIMES or table.most_events > 10 * table.total_events / count
    # Without ties, the smallest gap must be long enough to be a step.
    if table.total_events > MOST_EVENT_TIMES:
        return False
    gaps = np.diff(table.times[table.events > 0])
    return not np.any(gaps < gaps.sum() / (MOST_STEPS + 1))
