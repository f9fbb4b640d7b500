"""Rows that are not independent, or that stand for others: how their counts vary together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from hazardry._input.episodes import chains
from hazardry._input.rows import Rows
from hazardry._recording.description import Recording
from hazardry._util.arrays import Array, Indices, Mask, running
from hazardry._util.checks import USUAL_ALPHA

# The variance between clusters is itself uncertain, and skewed when they differ much. It is given
# this share of their number as its degrees of freedom. Less widens the limits with few clusters.
FREEDOM = 0.4
# Each row's score in each cell, as a sparse matrix times a small one.
Scores = tuple["scipy.sparse.csr_array", Array]


@dataclass(frozen=True, eq=False)
class ClusteredRows:
    """The rows themselves, which a fit keeps if it has clusters or unequal sampling weights.

    Attributes
    ----------
    exits
        An event in a period or an interval is in its middle, and a rounded censoring at the end.
    weights
        On the scale of the risk table.
    cluster
        None if each row stands alone.
    risk
        Each row's relative risk under a regression, or None.
    durations, lower, other_cause
        As in `Rows`. Fits that were saved before format 4 have none of them.
    factors
        How much each row's event counts beside a background.
    """

    entry: Array | None
    exits: Array
    observed: Mask
    weights: Array
    sampling: bool
    cluster: Indices | None
    risk: Array | None
    durations: Array | None = None
    lower: Array | None = None
    other_cause: Mask | None = None
    factors: Array | None = None

    @classmethod
    def of(cls, rows: Rows, recording: Recording | None, scale: float) -> ClusteredRows | None:
        if rows.cluster is None and (not rows.sampling or np.ptp(rows.weights) == 0):  # type: ignore[arg-type]
            return None
        rows = rows.take(np.flatnonzero(rows.ever_at_risk | rows.exits_before_entry))
        exits = rows.durations if rows.lower is None else (rows.lower + rows.durations) / 2
        if recording is not None:
            starts, ends = recording.periods_of(rows.durations)
            ended = rows.of_all_causes.observed
            exits = np.where(ended, (starts + ends) / 2, rows.durations + recording.shift)
        weights = np.ones(len(exits)) if rows.weights is None else rows.weights / scale
        return cls(
            entry=rows.entry,
            exits=exits,
            observed=rows.observed,
            weights=weights,
            sampling=rows.sampling,
            cluster=rows.cluster,
            risk=rows.risk,
            durations=rows.durations,
            lower=rows.lower,
            other_cause=rows.other_cause,
        )

    @property
    def clusters(self) -> int | None:
        return None if self.cluster is None else len(np.unique(self.cluster))

    @property
    def event_factors(self) -> Array | float:
        return 1.0 if self.factors is None else self.factors

    @property
    def subjects(self) -> Indices:
        """A number for each row. One that carries on from a censored row has that row's."""
        if self.cluster is None or self.entry is None or self.durations is None:
            return np.arange(len(self.exits))
        ended = self.observed if self.other_cause is None else self.observed | self.other_cause
        return chains(self.entry, self.durations, [self.cluster, self.weights], ~ended)

    @property
    def small_sample_factor(self) -> float:
        """The factor on the variance between clusters that stands in for Student's t at 95%.

        It goes by Kish's count of the clusters, which is below their number if their sizes differ.
        """
        sizes = self.weights
        if self.cluster is not None:
            subjects = self.subjects
            sizes = sizes / np.bincount(subjects)[subjects]
            sizes = np.bincount(np.unique(self.cluster, return_inverse=True)[1], sizes)  # type: ignore[assignment]
        count = max(sizes.sum() ** 2 / (sizes @ sizes), 2.0)
        student = scipy.special.stdtrit(max(FREEDOM * count, 2.0), USUAL_ALPHA / 2)
        return float(count / (count - 1) * (student / scipy.special.ndtri(USUAL_ALPHA / 2)) ** 2)

    def count_scores(self, edges: Array) -> Scores:
        """Each row's events less those expected in each cell, at the cell's crude rate."""
        cells = len(edges) - 1
        risk = 1.0 if self.risk is None else self.risk
        inside = ((self.exits > edges[0]) | (edges[0] == 0)) & (self.exits <= edges[-1])
        entry = None if self.entry is None else np.minimum(self.entry, self.exits)
        rows = self._terms(edges, self.observed & inside, [(self.exits, risk), (entry, -risk)])
        totals = self.weights @ rows
        at_risk = totals[cells:] @ np.tri(cells + 1, cells, -1)
        steps = np.divide(totals[:cells], at_risk, np.zeros(cells), where=at_risk > 0)
        return rows, _to_scores(steps)

    def interval_scores(self, edges: Array, steps: Array) -> Scores:
        """Those of −Λ(entry, lower) + log(1 − exp(−Λ(lower, upper))), given Λ in each cell."""
        assert self.durations is not None
        assert self.lower is not None
        totals = running(steps)
        inside = np.interp(self.durations, edges, totals) - np.interp(self.lower, edges, totals)
        odds = np.divide(
            np.exp(-inside), -np.expm1(-inside), np.zeros_like(inside), where=inside > 0
        )
        times = (self.lower, 1 + odds), (self.durations, -odds), (self.entry, -1.0)
        return self._terms(edges, self.observed & (odds == 0), times), _to_scores(steps)

    def _terms(
        self, edges: Array, events: Mask, times: Sequence[tuple[Array | None, Array | float]]
    ) -> scipy.sparse.csr_array:
        """A few entries for each row: the cell of its event, and the edges beside each time."""
        cells = len(edges) - 1
        columns = [edges[1:-1].searchsorted(self.exits)]
        values = [events * self.event_factors]
        for time, factor in times:
            if time is not None:
                cell = edges[1:-1].searchsorted(time)
                share = np.clip((time - edges[cell]) / np.diff(edges)[cell], 0.0, 1.0)
                columns += [cells + cell, cells + cell + 1]
                values += [factor * (1 - share), factor * share]
        bounds = np.arange(len(events) + 1) * len(values)
        entries = np.stack(values, 1).ravel(), np.stack(columns, 1).ravel(), bounds
        return scipy.sparse.csr_array(entries, shape=(len(events), 2 * cells + 1))


def _to_scores(steps: Array) -> Array:
    """An event counts 1 in its cell, and reaching an edge takes off the steps before it."""
    return np.vstack([np.eye(len(steps)), -np.tri(len(steps) + 1, len(steps), -1) * steps])


def excess_products(parts: Sequence[ClusteredRows], scores: Sequence[Scores]) -> Array:
    """The products of the clusters' scores, less those of any counted subjects taken one by one.

    That difference cancels most of the noise in both. Each part has its own cells, one part after
    another. Parts may share clusters.
    """
    rows = scipy.sparse.block_diag([rows for rows, _ in scores], "csr")
    to_scores = scipy.linalg.block_diag(*(matrix for _, matrix in scores))
    weights = np.concatenate([part.weights for part in parts])
    counts = np.concatenate([part.weights * (not part.sampling) for part in parts])
    ids = np.concatenate(
        [-np.ones_like(x.exits) if x.cluster is None else x.cluster for x in parts]
    )
    ids = np.unique(np.where(ids < 0, -1 - np.arange(len(ids)), ids), return_inverse=True)[1]
    sums = scipy.sparse.csr_array((weights, (ids, np.arange(len(ids))))) @ rows
    firsts = running(np.array([len(x.exits) for x in parts])).astype(np.intp)
    subjects = np.concatenate([x.subjects + k for x, k in zip(parts, firsts, strict=False)])
    alone = scipy.sparse.csr_array((np.sqrt(counts), (subjects, np.arange(len(ids))))) @ rows
    return np.asarray(to_scores.T @ (sums.T @ sums - alone.T @ alone).toarray() @ to_scores)


def excess_covariance(parts: Sequence[ClusteredRows], edges: Array) -> Array:
    """By how much the covariance of the cells' counts exceeds that of independent events."""
    scores = [part.count_scores(edges) for part in parts]
    squared = [
        (part.sampling * part.event_factors * part.weights**2 @ rows)[: len(edges) - 1]
        for part, (rows, _) in zip(parts, scores, strict=True)
    ]
    return excess_products(parts, scores) - np.diag(np.concatenate(squared))
