"""Two groups' events and numbers at risk, side by side."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hazardry._input.period_table import PeriodTable
from hazardry._input.risk_table import SAME_TIME, RiskTable
from hazardry._input.rounding import TYPED
from hazardry._util.arrays import MARGIN, Array, Mask, distinct, running
from hazardry._util.attributes import taken
from hazardry._util.counts import log_survival_drop

# The share of a group's events that a pairing may leave out.
MOST_UNPAIRED = 0.05


@dataclass(frozen=True, eq=False)
class Pair:
    """The instants, or the periods, that have events while both groups are at risk.

    `events`, `squared` and `at_risk` have a row for each group. Events over the number at risk is
    the step in the cumulative hazard, so the latter allows for those who leave along the way.
    """

    starts: Array
    ends: Array
    events: Array
    squared: Array
    at_risk: Array
    span: tuple[float, float]
    by_period: bool

    @classmethod
    def of(cls, first: RiskTable, second: RiskTable) -> Pair:
        """The tables side by side: in their common periods if either has periods."""
        tables = first, second
        span = max(first.start, second.start), min(first.end, second.end)
        by_period = isinstance(first, PeriodTable) or isinstance(second, PeriodTable)
        if by_period:
            edges = _common_edges(tables)
            starts = edges[:-1]
            ends = edges[1:]
            columns = [_in_periods(table, edges) for table in tables]
        else:
            times = np.concatenate([table.times[table.events > 0] for table in tables])
            starts = ends = distinct(times, 2 * SAME_TIME)
            columns = [_at_instants(table, ends) for table in tables]
        events, squared, at_risk = np.stack(columns, axis=1)
        pair = cls(starts, ends, events, squared, at_risk, span, by_period)
        inside = (starts >= span[0] * (1 - MARGIN)) & (ends <= span[1] * (1 + MARGIN))
        return pair.take(inside & pair.events.any(axis=0) & pair.at_risk.all(axis=0))

    def take(self, kept: Mask) -> Pair:
        return taken(self, kept)

    def divided(self, divisor: float) -> Pair:
        """The pair with all of its counts, and so its information, divided by this."""
        return replace(
            self,
            events=self.events / divisor,
            squared=self.squared / divisor,
            at_risk=self.at_risk / divisor,
        )

    @property
    def middles(self) -> Array:
        return (self.starts + self.ends) / 2

    def leaves_out_much(self, table: RiskTable, other: RiskTable) -> bool:
        """Whether several of a table's periods, with a fair share of its events, found no partner.

        That happens where the two tables' periods have no edge in common up to the end of the span.
        """
        rows = np.flatnonzero(table.events)
        middles = table.middles[rows]
        events = np.where(other.at_risk_at(middles) > 0, table.events[rows], 0.0)
        paired = self.starts.searchsorted(middles) > self.ends.searchsorted(middles)
        lost = events[~paired]
        return bool(np.count_nonzero(lost) > 2 and lost.sum() > MOST_UNPAIRED * events.sum())

    def pooled(self) -> RiskTable:
        """A table of both groups together, which is right wherever there are events."""
        low = min(self.span[0], self.starts[0])
        high = max(self.span[1], self.ends[-1])
        times = np.unique(np.concatenate([self.starts, self.ends, [low, high]]))
        if (self.by_period or self.ends[0] > 0) and times[0] == 0:
            times = times[1:]
        events = np.zeros(len(times))
        events[times.searchsorted(self.ends)] = self.events.sum(axis=0)
        at_risk = self.at_risk.sum(axis=0).take(self.ends.searchsorted(times), mode="clip")
        if low > 0 and events[0] == 0:  # the first row only leads up to the start
            at_risk[0] = 0.0
        kind = PeriodTable if self.by_period else RiskTable
        return kind(times, events, at_risk, float(at_risk.max()), entered=np.zeros_like(events))


def _common_edges(tables: tuple[RiskTable, RiskTable]) -> Array:
    """The times that split no period of either table."""
    periods = [table for table in tables if isinstance(table, PeriodTable)]
    edges = np.unique(np.concatenate([[0.0], *(table.times for table in periods)]))
    slack = TYPED * min(x.widths.min(initial=np.inf, where=x.events > 0) for x in periods)
    for table in periods:
        edges = edges[np.abs(_moved(table, edges) - edges) <= slack]
    return edges[np.diff(edges, prepend=-np.inf) > 2 * slack]


def _moved(table: RiskTable, edges: Array) -> Array:
    """The nearest edges between which the table's events can be counted."""
    return table.cell_edges(np.append(edges, table.end))[:-1]


def _in_periods(table: RiskTable, edges: Array) -> Array:
    """The events, their variance and the number at risk between the edges, as rows.

    That number is the events over the rise in the cumulative hazard, or else the mean over time.
    """
    moved = _moved(table, edges)

    def in_each(amounts: Array) -> Array:
        # The first period also takes any events at time 0.
        return np.diff(table.accumulate(amounts, moved[1:]), prepend=0.0)

    events = in_each(table.events)
    rises = in_each(table.hazard_steps)
    exposure = running(table.at_risk * table.widths)
    mean_at_risk = np.diff(np.interp(moved, np.append(0.0, table.times), exposure)) / np.diff(edges)
    at_risk = np.divide(events, rises, out=mean_at_risk, where=rises > 0)
    return np.stack([events, in_each(table.event_variance), at_risk])


def _at_instants(table: RiskTable, times: Array) -> Array:
    """The events, their variance and the number at risk at these times, as rows.

    With d events among n, that number is d / −log(1 − d / n), which allows for ties.
    """
    rows = table.times.searchsorted(times * (1 - 2 * SAME_TIME))
    columns = np.array([table.events, table.event_variance, table.at_risk])
    events, squared, at_risk = np.pad(columns, [(0, 0), (0, 1)])[:, rows]  # nobody after the end
    between_rows = table.times.take(rows, mode="clip") > times * (1 + 2 * SAME_TIME)
    events[between_rows] = squared[between_rows] = 0.0
    died = events > 0
    weight = squared[died] / events[died]
    at_risk[died] = events[died] / log_survival_drop(events[died], at_risk[died], weight)
    return np.stack([events, squared, at_risk])
