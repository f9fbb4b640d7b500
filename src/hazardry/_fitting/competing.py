"""The rows of a sample with competing causes, which their step estimates need."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hazardry._input.repeats import goes_on_after_events
from hazardry._input.risk_table import RiskTable
from hazardry._input.rows import Rows
from hazardry._likelihood.clusters import ClusteredRows
from hazardry._util.arrays import TINY, Array, Indices
from hazardry._util.messages import warn


class Stays(NamedTuple):
    """Rows by the steps of a risk table: the `first` and the `last` at which each is at risk.

    Each is in one of the `states`, and ends in one of the `transitions`, or in −1 if censored. It
    counts with its `risks` while it is at risk, and with its `weights` in its transition.
    """

    first: Indices
    last: Indices
    states: Indices
    transitions: Indices
    risks: Array
    weights: Array
    clusters: Indices


@dataclass(frozen=True, eq=False)
class Competing:
    """One sample's rows, each with its cause from 1 up, or 0 if it is censored.

    `paired` is false if the entries are not with their own exits, and `bracketed` is true if
    some events are known only to lie in intervals.
    """

    durations: Array
    causes: Indices
    entry: Array | None
    weights: Array | None
    sampling: bool
    cluster: Indices | None
    paired: bool = True
    bracketed: bool = False

    @classmethod
    def of(cls, rows: Rows, causes: Indices, paired: bool = True) -> Competing:
        kept = np.flatnonzero(rows.ever_at_risk)
        rows = rows.take(kept)
        return cls(
            durations=rows.durations,
            causes=causes[kept].astype(np.intp),
            entry=rows.entry,
            weights=rows.weights,
            sampling=rows.sampling,
            cluster=rows.cluster,
            paired=paired,
            bracketed=rows.has_intervals,
        )

    @classmethod
    def of_clusters(cls, rows: ClusteredRows | None) -> Competing | None:
        """The rows that a fit with clusters or sampling weights has kept, with its one cause."""
        if rows is None:
            return None
        if rows.durations is None:
            raise ValueError(
                "these limits need the rows of the clusters, which this fit lacks, since an "
                "earlier release saved it; fit it again"
            )
        whole = Rows(rows.durations, rows.observed, rows.entry, rows.weights, rows.sampling)
        return cls.of(replace(whole, cluster=rows.cluster), rows.observed.astype(np.intp))

    def renumbered(self, numbers: Sequence[int]) -> Competing:
        """With these causes as 1, 2 and so on, and all others as the one after them."""
        new = np.full(max(self.causes.max(), *numbers) + 1, len(numbers) + 1)
        new[[0, *numbers]] = np.arange(len(numbers) + 1)
        return replace(self, causes=new[self.causes])

    def tabulated(self, count: int) -> tuple[RiskTable, Array]:
        """The table of all causes, and a row with the events of each of this many."""
        table = Rows(
            self.durations, self.causes > 0, self.entry, self.weights, self.sampling
        ).table()
        places = table.rows_up_to(self.durations) - 1
        size = len(table.times)
        weights = None if self.weights is None else self.weights / table.weight_scale
        events = np.bincount(self.causes * size + places, weights, (count + 1) * size)
        return table, events.reshape(-1, size)[1:].astype(float)

    def stays(self, table: RiskTable) -> Stays:
        """The rows by the steps of this table, with their weights on its scale."""
        count = len(self.causes)
        weights = np.ones(count) if self.weights is None else self.weights
        weights = weights * table.total_events / max(float(weights @ (self.causes > 0)), TINY)
        if self.cluster is not None:
            clusters = np.unique(self.cluster, return_inverse=True)[1]
        else:
            clusters = np.arange(count)
            if not self.sampling:  # w subjects add w times the square of one's influence
                weights = np.sqrt(weights)
        first = np.zeros(count, dtype=np.intp)
        if self.entry is not None:
            first = np.where(self.entry > 0, table.rows_up_to(self.entry), 0)
        return Stays(
            first=first,
            last=table.rows_up_to(self.durations) - 1,
            states=np.zeros(count, dtype=np.intp),
            transitions=self.causes.astype(np.intp) - 1,
            risks=weights,
            weights=weights,
            clusters=clusters,
        )

    def review(self) -> None:
        rows = Rows(self.durations, self.causes > 0, self.entry, None, False, cluster=self.cluster)
        if self.paired and goes_on_after_events(rows):
            warn(
                "some subjects' rows go on after an event, so these are not competing risks, and "
                "the result is no probability. Keep each subject's rows only up to its first event."
            )
