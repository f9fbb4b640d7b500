"""Rows that are not independent, or that stand for others: how their counts vary together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from hazardry._input.episodes import chains
from hazardry._input.rows import Rows
from hazardry._likelihood.row_background import RowBackground
from hazardry._recording.description import Recording
from hazardry._util.arrays import Array, Indices, Mask, running
from hazardry._util.checks import USUAL_ALPHA

# The variance between clusters is itself uncertain, and skewed when they differ much. It is given
# this share of their number as its degrees of freedom. Less widens the limits with few clusters.
FREEDOM = 0.4
# Each row's score in each cell, as a sparse matrix times a small one.
Scores = tuple["scipy.sparse.csr_array", Array]
# A time for each row, and a factor on the cumulative hazard up to it.
Reach = tuple[Array, Array | float]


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
    background
        Each row's rates in a population's table, if the hazard is that in excess of them.
    factors, net
        How much each row's event counts beside a background, and whether its time at risk has
        Pohar Perme's weights too.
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
    background: RowBackground | None = None
    factors: Array | None = None
    net: bool = False

    @classmethod
    def of(cls, rows: Rows, recording: Recording | None, scale: float) -> ClusteredRows | None:
        has_table = rows.background is not None and rows.background.table is not None
        unequal = rows.sampling and rows.weights is not None and np.ptp(rows.weights) > 0
        # The sums over a table allow for sampling weights by themselves.
        if rows.cluster is None and (has_table or not unequal):
            return None
        rows = rows.take(np.flatnonzero(rows.ever_at_risk | rows.exits_before_entry))
        exits = rows.bounds.mean(axis=0)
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
            background=RowBackground.of(rows, exits, weights) if has_table else None,
        )

    @property
    def clusters(self) -> int | None:
        return None if self.cluster is None else len(np.unique(self.cluster))

    @property
    def cluster_numbers(self) -> Indices:
        """From 0 up. Without clusters, each row is one."""
        if self.cluster is None:
            return np.arange(len(self.exits))
        return np.unique(self.cluster, return_inverse=True)[1]

    @property
    def entries(self) -> Array:
        """None is after its row's exit."""
        return np.minimum(0.0 if self.entry is None else self.entry, self.exits)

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
        """m / (m − 1)·(t / z)², by which the variance between m clusters gives Student's limits.

        Here m is Kish's count (Σ n)² / Σ n², which is below their number if their sizes n differ.
        """
        sizes = self.weights
        if self.cluster is not None:
            subjects = self.subjects
            episodes = np.bincount(subjects)[subjects]
            sizes = np.bincount(self.cluster_numbers, sizes / episodes).astype(float)
        count = max(sizes.sum() ** 2 / (sizes @ sizes), 2.0)
        student = scipy.special.stdtrit(max(FREEDOM * count, 2.0), USUAL_ALPHA / 2)
        normal = scipy.special.ndtri(USUAL_ALPHA / 2)
        return float(count / (count - 1) * (student / normal) ** 2)

    def count_scores(self, edges: Array) -> Scores:
        """d − r·E·Σ d / Σ r·E: each row's events less those expected, in each cell.

        E is its exposure there, and r its relative risk.
        """
        cells = len(edges) - 1
        begun = (self.exits > edges[0]) | (edges[0] == 0)
        events = self.observed & begun & (self.exits <= edges[-1])
        terms = self._terms(edges, events, self._at_risk())
        deaths, reaching = np.split(self.weights @ terms, [cells])
        at_risk = reaching @ np.tri(cells + 1, cells, -1)
        steps = np.divide(deaths, at_risk, np.zeros(cells), where=at_risk > 0)
        return terms, _to_scores(steps)

    def interval_scores(self, edges: Array, steps: Array) -> Scores:
        """Those of −Λ(entry, lower) + log(1 − exp(−Λ(lower, upper))), given Λ in each cell."""
        assert self.durations is not None
        assert self.lower is not None
        totals = running(steps)
        inside = np.interp(self.durations, edges, totals) - np.interp(self.lower, edges, totals)
        chances = -np.expm1(-inside)
        odds = np.divide(np.exp(-inside), chances, np.zeros_like(inside), where=inside > 0)
        reaches: list[Reach] = [(self.lower, 1 + odds), (self.durations, -odds)]
        if self.entry is not None:
            reaches.append((self.entry, -1.0))
        is_exact = self.observed & (odds == 0)
        return self._terms(edges, is_exact, reaches), _to_scores(steps)

    def _at_risk(self) -> list[Reach]:
        """Times and factors whose Σ factor·1[t ≤ time] is each row's relative risk at t, or 0."""
        drops: list[tuple[float, Array | float]] = [
            (np.inf, 1.0 if self.risk is None else self.risk)
        ]
        if self.background is not None:
            falls = -np.diff(self.background.risks(self.net), axis=0, append=0.0)
            drops = list(zip(self.background.edges[1:], falls, strict=True))
        reaches = [(np.minimum(self.exits, end), drop) for end, drop in drops]
        if self.entry is not None:
            reaches += [(np.minimum(self.entries, end), -drop) for end, drop in drops]
        return reaches

    def _terms(
        self, edges: Array, events: Mask, reaches: Sequence[Reach]
    ) -> scipy.sparse.csr_array:
        """A few entries for each row: the cell of its event, and the edges beside each time."""
        cells = len(edges) - 1
        columns = [edges[1:-1].searchsorted(self.exits)]
        values = [events * self.event_factors]
        for times, factor in reaches:
            cell = edges[1:-1].searchsorted(times)
            share = np.clip((times - edges[cell]) / np.diff(edges)[cell], 0.0, 1.0)
            columns += [cells + cell, cells + cell + 1]
            values += [factor * (1 - share), factor * share]
        row_starts = np.arange(len(events) + 1) * len(values)
        entries = np.stack(values, 1).ravel(), np.stack(columns, 1).ravel(), row_starts
        return scipy.sparse.csr_array(entries, shape=(len(events), 2 * cells + 1))


def _to_scores(steps: Array) -> Array:
    """An event counts 1 in its cell, and reaching an edge takes off the steps before it."""
    return np.vstack([np.eye(len(steps)), -np.tri(len(steps) + 1, len(steps), -1) * steps])


def excess_products(parts: Sequence[ClusteredRows], scores: Sequence[Scores]) -> Array:
    """Σ U·Uᵀ over the clusters' scores U, less the same over any counted subjects one by one.

    That difference cancels most of the noise in both. Each part has its own cells, one part after
    another. Parts may share clusters.
    """
    terms = scipy.sparse.block_diag([terms for terms, _ in scores], "csr")
    to_scores = scipy.linalg.block_diag(*(matrix for _, matrix in scores))

    clusters, subjects, counts = [], [], []
    first = 0
    for part in parts:
        rows = first + np.arange(len(part.exits))
        clusters.append(-1 - rows if part.cluster is None else part.cluster)
        subjects.append(first + part.subjects)
        counts.append(np.zeros(len(rows)) if part.sampling else part.weights)
        first += len(rows)

    def products(groups: Sequence[Indices], weights: Array) -> scipy.sparse.csr_array:
        numbers = np.unique(np.concatenate(groups), return_inverse=True)[1]
        sums = scipy.sparse.csr_array((weights, (numbers, np.arange(len(numbers))))) @ terms
        return sums.T @ sums

    together = products(clusters, np.concatenate([part.weights for part in parts]))
    alone = products(subjects, np.sqrt(np.concatenate(counts)))
    return np.asarray(to_scores.T @ (together - alone).toarray() @ to_scores)


def excess_covariance(parts: Sequence[ClusteredRows], edges: Array) -> Array:
    """By how much the covariance of the cells' counts exceeds that of independent events."""
    scores = [part.count_scores(edges) for part in parts]
    # With sampling weights, no subjects were taken off. Independent events have the variance Σ w².
    variances = np.zeros((len(parts), len(edges) - 1))
    for variance, part, (terms, _) in zip(variances, parts, scores, strict=True):
        if part.sampling:
            variance[:] = ((part.event_factors * part.weights**2) @ terms)[: len(variance)]
    return excess_products(parts, scores) - np.diag(variances.ravel())
