"""Stretches of time with their events and exposure, such as recorded periods and spikes."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hazardry._input.risk_table import SAME_TIME, RiskTable
from hazardry._util.arrays import Array, Indices, Mask, over
from hazardry._util.attributes import taken


@dataclass(frozen=True)
class Stretches:
    """Sorted stretches of time that do not overlap, with their events and exposure.

    `squared` is the variance of each count of events, which is the sum of their squared weights.
    A spike's `certainty`, up to 1, is the weight of its own rate against that of the smooth curve.
    """

    starts: Array
    ends: Array
    events: Array
    squared: Array
    exposure: Array
    certainty: Array

    @classmethod
    def of_periods(cls, table: RiskTable, edges: Array | None = None) -> Stretches:
        """The periods with exposure. Neighbours without events are joined, but not over an edge."""
        if edges is not None:
            table = _cut_where_empty(table, edges)
        has_events = table.events > 0
        exposed = table.at_risk > 0
        # A stretch begins at a row with events, after one, and where exposure starts or stops.
        begins = has_events | np.append(True, has_events[:-1] | (exposed[1:] != exposed[:-1]))
        if edges is not None:
            begins[table.lefts[:-1].searchsorted(edges[:-1] * (1 - SAME_TIME))] = True
        first = np.flatnonzero(begins)
        starts = table.lefts[first]
        return cls(
            starts=starts,
            ends=np.append(starts[1:], table.end),
            events=np.add.reduceat(table.events, first),
            squared=np.add.reduceat(table.event_variance, first),
            exposure=np.add.reduceat(table.at_risk * table.widths, first),
            certainty=np.ones(len(first)),
        ).take(exposed[first])

    @classmethod
    def none(cls) -> Stretches:
        return cls(*np.empty((6, 0)))

    def __len__(self) -> int:
        return len(self.starts)

    def take(self, rows: Mask | Indices) -> Stretches:
        return taken(self, rows)

    def believed(self, certainty: Array) -> Stretches:
        """The stretches with these certainties, leaving out those for which it is 0."""
        return replace(self, certainty=certainty).take(certainty > 0)

    def joined(self, other: Stretches) -> Stretches:
        """Our stretches and the others together, in order of time."""
        both = Stretches(*map(np.append, vars(self).values(), vars(other).values()))
        return both.take(np.argsort(both.starts))

    def around(self, other: Stretches) -> Stretches:
        """Our parts that are outside the other stretches, with the same rates."""
        edges = np.unique(np.concatenate([self.starts, self.ends, other.starts, other.ends]))
        middles = (edges[1:] + edges[:-1]) / 2
        rows = self.holding(middles)
        kept = (rows >= 0) & (other.holding(middles) < 0)
        whole = self.take(rows[kept])
        shares = np.diff(edges)[kept] / (whole.ends - whole.starts)
        return Stretches(
            starts=edges[:-1][kept],
            ends=edges[1:][kept],
            events=shares * whole.events,
            squared=shares * whole.squared,
            exposure=shares * whole.exposure,
            certainty=whole.certainty,
        )

    def holding(self, times: Array) -> Indices:
        """The stretch that each time is in, counting its end but not its start, or −1."""
        rows = self.ends.searchsorted(times)
        return np.where(times > np.append(self.starts, np.inf)[rows], rows, -1)

    def overlapping(self, starts: Array, ends: Array) -> Mask:
        """Whether each of these other stretches shares any time with one of ours."""
        before_end = self.starts.searchsorted(ends * (1 - SAME_TIME))
        return before_end > self.ends.searchsorted(starts * (1 + SAME_TIME), "right")

    @property
    def middles(self) -> Array:
        return (self.starts + self.ends) / 2

    @property
    def rates(self) -> Array:
        return self.events / self.exposure

    @property
    def variances(self) -> Array:
        """The variance of each rate D/E, which is var(D) / E² for D events in the exposure E."""
        return self.squared / self.exposure**2

    @property
    def overdispersion(self) -> Array:
        """Each count's variance over Poisson's, var(D) / D, but at least that of their total."""
        overall = self.squared.sum() / self.events.sum() if self.events.any() else 1.0
        return np.maximum(over(self.squared, self.events), overall)


def _cut_where_empty(table: RiskTable, edges: Array) -> RiskTable:
    """The table of periods with a row ending at each edge. No edge may split a row's events."""
    rows = table.times[:-1].searchsorted(edges * (1 - SAME_TIME))
    new = (edges > table.lefts[rows]) & (edges < table.times[rows] * (1 - SAME_TIME))
    new &= table.events[rows] == 0
    rows = rows[new]
    return replace(
        table,
        times=np.insert(table.times, rows, edges[new]),
        events=np.insert(table.events, rows, 0.0),
        at_risk=np.insert(table.at_risk, rows, table.at_risk[rows]),
        squared=None if table.squared is None else np.insert(table.squared, rows, 0.0),
    )


def without(table: RiskTable, spikes: Stretches) -> RiskTable:
    """The table of periods without the spikes' events and exposure, as far as they are certain."""
    if not len(spikes):
        return table
    # A period that no spike holds has the index −1, and so gets the 0 at the end.
    certainty = np.append(spikes.certainty, 0.0)[spikes.holding(table.middles)]
    return reweighted(table, 1 - certainty)


def reweighted(table: RiskTable, weights: Array) -> RiskTable:
    """The table of periods with each one's information multiplied by its weight.

    It ends at the last period that still has exposure.
    """
    rows = slice(np.flatnonzero(weights * table.at_risk).max(initial=0) + 1)
    events = (weights * table.events)[rows]
    at_risk = (weights * table.at_risk)[rows]
    squared = None if table.squared is None else (weights * table.squared)[rows]
    return replace(table, times=table.times[rows], events=events, at_risk=at_risk, squared=squared)
