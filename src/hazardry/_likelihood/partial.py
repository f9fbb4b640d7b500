"""Cox's partial likelihood over rows of covariates. The passes are in ext/partial.pxi."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from hazardry._input.risk_table import SAME_TIME, RiskTable
from hazardry._input.rows import Rows
from hazardry._likelihood.base import Derivatives, at_nodes
from hazardry._likelihood.nodes import Nodes
from hazardry._likelihood.records import Records
from hazardry._recording.description import Recording
from hazardry._util.arrays import TINY, Array, Indices, Mask
from hazardry._util.compiled import core
from hazardry._util.work import Work, pieces

# Residuals held at once for a robust variance. More takes more memory, fewer more overhead.
MOST_RESIDUALS = 4_000_000


@dataclass(frozen=True, eq=False)
class SortedRows:
    """Rows sorted by stratum and exit, with covariates that are centred and scaled.

    Attributes
    ----------
    order
        Each row's place in the data.
    x
        A row for each term.
    entries
        Just after each entry, or −1 for those at risk from time 0 inclusive. None if all are.
    strata
        The bounds between strata.
    clusters
        The rows that belong together, for a robust variance. None for the model's own variance.
    counted
        Whether a weight is a number of identical rows, and not a sampling weight.
    centres, scales
        A term's x is (its covariate − centre) / scale.
    """

    order: Indices
    x: Array
    exits: Array
    observed: NDArray[np.uint8]
    weights: Array
    entries: Array | None
    strata: Indices
    clusters: Indices | None
    counted: bool
    centres: Array
    scales: Array
    two_valued: Mask

    @classmethod
    def of(
        cls, rows: Rows, columns: list[Array], strata: Indices | None, robust: bool, unit: float
    ) -> SortedRows:
        """The rows that are ever at risk. Sampling weights are divided by `unit`."""
        kept = np.flatnonzero(rows.ever_at_risk)
        order = kept[np.argsort(rows.durations[kept])]
        exits = rows.durations[order]
        # Exits that differ only by rounding error are tied at the first of them.
        is_new = np.append(True, exits[1:] > exits[:-1] * (1 + SAME_TIME))
        exits = np.maximum.accumulate(np.where(is_new, exits, 0.0))
        bounds = np.array([0, len(order)], dtype=np.intp)
        if strata is not None:
            within = np.argsort(strata[order], kind="stable")
            order = order[within]
            exits = exits[within]
            bounds = np.append(0, np.cumsum(np.bincount(strata[order], minlength=strata.max() + 1)))
        weights = np.ones(len(order)) if rows.weights is None else rows.weights[order] / unit
        observed = rows.observed[order]
        entries = None
        if rows.entry is not None and rows.entry.any():
            entry = rows.entry[order]
            entries = np.minimum(entry * (1 + SAME_TIME), np.nextafter(exits, -1))
            entries[entry == 0] = -1.0

        # A term is centred at its mean among the events. It is scaled by half its range if it has
        # two values, and otherwise by its standard deviation.
        x = np.empty((len(columns), len(order)))
        centres, scales = np.empty((2, len(columns)))
        event_shares = weights * observed / (weights @ observed)
        shares = weights / weights.sum()
        two_valued = np.empty(len(columns), dtype=bool)
        for j, column in enumerate(columns):
            values = np.take(column, order, out=x[j], mode="clip")
            low = values.min()
            high = values.max()
            two_valued[j] = not np.any((values > low) & (values < high))
            centres[j] = values @ event_shares
            values -= centres[j]
            # By its standard deviation, a rare category would be expected to have a large effect.
            scales[j] = (high - low) / 2 or 1.0
            values /= scales[j]
            if not two_valued[j]:
                spread = np.sqrt((values - values @ shares) ** 2 @ shares)
                values /= spread
                scales[j] *= spread

        clusters = None if rows.cluster is None else rows.cluster[order]
        if clusters is None and (robust or rows.sampling):
            clusters = np.arange(len(order))
        return cls(
            order=order,
            x=x,
            exits=exits,
            observed=observed.view(np.uint8),
            weights=weights,
            entries=entries,
            strata=bounds,
            clusters=clusters,
            counted=not rows.sampling,
            centres=centres,
            scales=scales,
            two_valued=two_valued,
        )

    @cached_property
    def stratum(self) -> Indices:
        return np.repeat(np.arange(len(self.strata) - 1), np.diff(self.strata))

    @cached_property
    def prominence(self) -> Array:
        """Each row's share of the events and of the time at risk, which episodes leave alone."""
        entries = 0.0 if self.entries is None else self.entries.clip(0)
        exposure = self.weights * (self.exits - entries)
        events = self.weights * self.observed
        return exposure / exposure.sum() + events / events.sum() + TINY

    @cached_property
    def compiled(self) -> core.RiskRows:
        by_entry = None if self.entries is None else np.lexsort((self.entries, self.stratum))
        return core.RiskRows(
            self.x,
            self.exits,
            self.observed,
            self.weights,
            self.entries,
            by_entry,
            self.strata,
            self.counted,
        )


class CellSums(NamedTuple):
    """Each cell's log likelihood, score, lower triangle of information, and centres."""

    values: Array
    scores: Array
    triangles: Array
    centres: Array


@dataclass(frozen=True, eq=False)
class PartialLikelihood:
    """The likelihood of effects that are constant between the `cuts`, which are recorded times.

    Without ties, ℓ = Σ w·(x·β − log Σ w·exp(x·β)). The outer sum is over the events, the inner one
    over each event's risk set, and β is the effect in the event's cell.

    With `by_row`, a weight counts rows that are each a cluster.
    """

    cohort: SortedRows
    cuts: Array
    work: Work
    by_row: bool
    # Whether the information joins different cells.
    joint: ClassVar[bool] = False

    @classmethod
    def of(
        cls, cohort: SortedRows, nodes: Nodes, rows: Rows, records: Records, work: Work
    ) -> PartialLikelihood:
        cuts = _as_recorded(nodes.edges[1:-1], records.table, records.recording)
        return cls(cohort, cuts, work, by_row=rows.cluster is None and not rows.sampling)

    def constant(self) -> Self:
        """The likelihood of effects that are the same at all times."""
        return replace(self, cuts=np.empty(0))

    def with_columns(self, x: Array) -> Self:
        """The likelihood with these rows in place of the cohort's `x`."""
        return replace(self, cohort=replace(self.cohort, x=x))

    def divided(self, divisor: float) -> Self:
        """The likelihood with all of the information divided by this."""
        return replace(self, cohort=replace(self.cohort, weights=self.cohort.weights / divisor))

    def derivatives(self, effects: Array) -> Derivatives:
        sums = self._passes(effects)
        terms = effects.shape[1]
        rows, columns = np.tril_indices(terms)
        information = np.zeros((len(effects), terms, terms))
        information[1:-1, rows, columns] = information[1:-1, columns, rows] = sums.triangles
        return Derivatives(float(sums.values.sum()), at_nodes(sums.scores), information)

    def risk_sets(self, effects: Array) -> tuple[Array, Array]:
        """The mean relative risk of those at risk at each exit, and the cells' centres.

        Those are each stratum's events, and their sum of the risk set's mean covariates.
        """
        mean_risk = np.ones(len(self.cohort.exits))
        centres = self._passes(effects, mean_risk).centres
        return mean_risk, centres

    def score_covariance(self, effects: Array) -> Array | None:
        """Σ U·Uᵀ over the clusters' scores U, or None if there are no clusters."""
        if self.cohort.clusters is None:
            return None
        products = sum(self._by_clusters(effects, lambda scores: scores.T @ scores))
        return np.pad(products, effects.shape[1])

    def cluster_scores(self, effects: Array) -> Array:
        """Each cluster's score as a row, in the order of their ids, without the two outer nodes."""
        return np.vstack(list(self._by_clusters(effects, lambda scores: scores)))

    def _by_clusters(self, effects: Array, function: Callable[[Array], Array]) -> Iterator[Array]:
        """The function of the scores of some of the clusters at a time.

        A cluster's score is the weighted sum of its rows' score residuals. A row's is that of its
        own event, less Σ exp(x·β)·(x − x̄)·dΛ₀ over the times that it lives through, where x̄ is
        the mean of the risk set.
        """
        cohort = self.cohort
        nodes, terms = effects.shape
        assert cohort.clusters is not None
        details = self._details(effects)
        cumulative = details[:, : 1 + terms]
        np.cumsum(cumulative, axis=0, out=cumulative)  # the running totals of dΛ₀ and x̄·dΛ₀
        of_events = details[:, 1 + terms :]
        betas = effects[1:-1].copy()
        cells = self.cuts.searchsorted(cohort.exits)
        blocks = cohort.stratum * nodes + cells
        cell_ends = blocks.searchsorted(blocks, "right")
        spans = self._spans()
        # w rows that are each a cluster add w·U·Uᵀ, and not w²·U·Uᵀ.
        weights = np.sqrt(cohort.weights) if self.by_row else cohort.weights

        # Each piece has whole clusters, and at most `size` of them.
        _, clusters = np.unique(cohort.clusters, return_inverse=True)
        rows = np.argsort(clusters, kind="stable")
        size = max(MOST_RESIDUALS // effects.size, 1)
        bounds = clusters[rows].searchsorted(np.arange(0, clusters.max() + size + 1, size))

        def of_piece(piece: tuple[int, int]) -> Array:
            chosen = rows[slice(*piece)]
            ids = clusters[chosen] - clusters[chosen[0]]
            count = ids[-1] + 1
            scores = core.score_residuals(
                cohort.x,
                betas,
                cells,
                cell_ends,
                cumulative,
                of_events,
                chosen,
                spans[chosen],
                weights[chosen],
                ids,
                count,
            )
            return function(scores.reshape(count, -1))

        todo = list(pairwise(bounds))
        threads = self.work.threads
        for first in range(0, len(todo), threads):
            yield from self.work.map(of_piece, todo[first : first + threads], "variance")

    def _details(self, effects: Array) -> Array:
        """For each row: dΛ₀, then x̄·dΛ₀, and then the score residual of its own event.

        The first two are in the first row at each time, as ext/partial.pxi describes.
        """
        details = np.zeros((len(self.cohort.exits), 1 + 2 * effects.shape[1]))
        self._passes(effects, details=details)
        return details

    def _spans(self) -> Indices:
        """For each row, the first and the stop of the rows whose steps dΛ₀ it lives through."""
        cohort = self.cohort
        times = np.unique(cohort.exits)

        def keys(values: Array) -> Indices:
            """Whole numbers that sort by stratum, and then by time."""
            return cohort.stratum * (len(times) + 1) + times.searchsorted(values, "right")

        exits = keys(cohort.exits)
        first = cohort.strata[cohort.stratum]
        if cohort.entries is not None:
            first = exits.searchsorted(keys(cohort.entries), "right")
        # An event's own time is in its own residual. The step is in the first row at each time.
        stop = exits.searchsorted(exits)
        stop[cohort.observed == 0] += 1
        return np.column_stack([first, stop])

    def _passes(
        self,
        effects: Array,
        mean_risk: Array | None = None,
        details: Array | None = None,
        relative: Array | None = None,
    ) -> CellSums:
        """The sums over the risk sets in each cell, at these effects.

        Any arrays that are given are filled in, as `RiskRows.cells` describes.
        """
        edges = np.concatenate([[-np.inf], self.cuts, [np.inf]])
        betas = np.ascontiguousarray(effects[1:-1])
        compiled = self.cohort.compiled

        def run(piece: slice) -> tuple[Array, ...]:
            bounds = edges[piece.start : piece.stop + 1]
            return compiled.cells(bounds, betas[piece], mean_risk, details, relative)

        parts = self.work.map(run, pieces(len(betas), self.cohort.x.size), "effects")
        return CellSums._make(map(np.concatenate, zip(*parts, strict=True)))


def _as_recorded(times: Array, table: RiskTable, recording: Recording | None) -> Array:
    """The recorded times that part the events as these times do."""
    if recording is None:
        return times
    recorded = table.times[table.events > 0]
    middles = np.maximum.accumulate(np.mean(recording.periods_of(recorded), axis=0))
    # The map from middles to recorded times is pinned at a time beyond each end of the data.
    ends = -recording.step, 2 * (table.end + recording.step)
    return np.interp(times, np.insert(ends, 1, middles), np.insert(ends, 1, recorded))
