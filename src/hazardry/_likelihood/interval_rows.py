"""Interval-censored rows that each have their own hazard: with covariates, or competing causes."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy
from numpy.typing import NDArray

from hazardry._input.risk_table import SAME_TIME
from hazardry._input.rows import Rows
from hazardry._likelihood.clusters import ClusteredRows
from hazardry._likelihood.excess import sure_share
from hazardry._likelihood.intervals import LEAST_INCREMENT, Shares
from hazardry._likelihood.records import RelativeRisk
from hazardry._util.arrays import TINY, Array, Indices, over
from hazardry._util.compiled import core, exp_in_place

# Rows times cells that are worked on at once. More takes more memory, and fewer more overhead.
AT_ONCE = 100_000
# How a row ended: in censoring, in the event of interest, or in another cause.
CENSORED, OWN, OTHER = range(3)
# The hazard that all rows would share is found in this many rounds of EM.
POOLED_ROUNDS = 2


@dataclass(frozen=True, eq=False)
class RowTerms:
    """What ext/interval_rows.pxi gives for some of the rows, with their hazards in each cell.

    The arrays have a column for each of the `cells` that any of these rows reaches. Their events
    lie in the `busy` ones.

    Attributes
    ----------
    values
        Each row's log likelihood.
    events, exposed
        The chance that its event was in the cell, and the expected share of the cell at risk.
    pulls
        A vector g for which g·gᵀ is what its event adds to the information on the log hazards.
    scores, increments
        The score of its log hazard in the cell, and its cumulative hazard over the whole cell.
    """

    rows: slice
    cells: slice
    busy: slice
    values: Array
    events: Array
    exposed: Array
    pulls: Array
    scores: Array
    increments: Array


@dataclass(frozen=True, eq=False)
class IntervalRows:
    """One stratum's rows.

    Attributes
    ----------
    times
        The entries, the lower bounds and the upper bounds, as rows.
    kinds
        CENSORED, OWN or OTHER: how each row ended.
    z
        A row of ones, and one for each scaled covariate.
    clusters
        Numbered from 0 up over all strata, or None if each row stands alone.
    others
        Two rows, if there are other causes: their cumulative hazard over each bracket, and the
        factor on the odds that the event comes first there, which is 1 for proportional hazards.
    background, sure
        Each row's mean population rate between its bounds, if there is one. An event may then have
        been the population's, but for the `sure` share of it.
    """

    times: Array
    kinds: NDArray[np.uint8]
    weights: Array
    sampling: bool
    z: Array
    clusters: Indices | None
    others: Array | None = None
    background: Array | None = None
    sure: float = 1.0

    @classmethod
    def of(cls, rows: Rows, x: Array, unit: float) -> IntervalRows:
        """The rows with a row of `x` for each covariate. Sampling weights are divided by `unit`."""
        assert rows.lower is not None
        ones = np.ones(len(rows.lower))
        times = np.stack([rows.entries, rows.lower, rows.durations])
        kinds = np.select([rows.observed, rows.of_all_causes.observed], [OWN, OTHER], CENSORED)
        weights = ones if rows.weights is None else rows.weights / unit
        clusters = None if rows.cluster is None else np.unique(rows.cluster, return_inverse=True)[1]
        z = np.vstack([ones, x])
        plain = cls(times, kinds.astype(np.uint8), weights, rows.sampling, z, clusters)
        if rows.background is None:
            return plain
        rates = rows.background.mean_rates(rows.bounds)
        return replace(plain, background=rates, sure=sure_share(weights[rows.observed].sum()))

    def variance_weights(self, rows: slice) -> Array:
        """What a row's squared score counts for: w² if it was sampled, and w if it is a count."""
        return self.weights[rows] ** 2 if self.sampling else self.weights[rows]

    def swapped(self, edges: Array, own: Array, others: Array) -> IntervalRows:
        """The rows with the other causes as the event, given both sides' coefficients as now.

        Say that a cell adds a and b to the two cumulative hazards in a bracket, and is reached with
        the chance S. The first side's event then has the chance Σ a·S·(1 − exp(−a − b)) / (a + b).
        That over Σ a is its yield, and the factor on the odds is the ratio of the two yields.
        """
        rivals = np.ones((2, len(self.kinds)))
        cells = np.arange(len(edges) - 1)
        bracketed = np.flatnonzero(self.times[2] > self.times[1])
        for rows in np.array_split(bracketed, 1 + len(bracketed) * len(cells) // AT_ONCE):
            places = np.interp(self.times[1:, rows], edges, np.arange(len(edges)))
            lengths = np.diff(np.clip(places[..., None] - cells, 0, 1), axis=0)[0] * np.diff(edges)
            # These are shaped (sides, rows, cells).
            increments = lengths * exp_in_place(self.z[:, rows].T @ np.stack([own.T, others.T]))
            both = increments.sum(axis=0)
            survival = np.exp(both - both.cumsum(axis=1))
            chances = increments * over(survival * -np.expm1(-both), both)
            cumulative = np.maximum(increments.sum(axis=2), TINY)
            own_yield, other_yield = np.maximum(chances.sum(axis=2), TINY) / cumulative
            rivals[:, rows] = cumulative[0], other_yield / own_yield
        kinds = np.array([CENSORED, OTHER, OWN], dtype=np.uint8)[self.kinds]
        return replace(self, kinds=kinds, others=rivals)

    def terms(self, edges: Array, coefficients: Array) -> Iterator[RowTerms]:
        """The likelihood's terms, for some of the rows at a time.

        `coefficients` has the log rate and the effects as a row for each cell.
        """
        size = max(AT_ONCE // (len(coefficients) + len(self.z) ** 2), len(coefficients))
        logs = coefficients.T.copy()
        logs[0] += np.log(np.diff(edges))
        for first in range(0, len(self.kinds), size):
            rows = slice(first, first + size)
            places = np.interp(self.times[:, rows], edges, np.arange(len(edges)))
            cells = slice(0, max(math.ceil(places[2].max()), 1))
            earliest = places[1].min(where=self.kinds[rows] == OWN, initial=cells.stop)
            busy = slice(max(math.ceil(earliest) - 1, 0), cells.stop)
            increments = exp_in_place(self.z[:, rows].T @ logs[:, cells])
            others = self._others(rows, edges)
            values, arrays = core.interval_terms(
                places, self.kinds[rows], increments, others, self.sure
            )
            events, exposed, pulls, scores = arrays
            yield RowTerms(rows, cells, busy, values, events, exposed, pulls, scores, increments)

    def _others(self, rows: slice, edges: Array) -> Array | None:
        """These rows' `others`, or the background in the same form.

        For an exact time, the background comes as its increment over the whole cell.
        """
        if self.background is None:
            return None if self.others is None else np.ascontiguousarray(self.others[:, rows])
        _, lower, upper = self.times[:, rows]
        widths = np.diff(edges)[edges[1:-1].searchsorted(upper)]
        lengths = np.where(upper > lower, upper - lower, widths)
        return np.stack([self.background[rows] * lengths, np.ones_like(lengths)])

    def scores(self, edges: Array, coefficients: Array) -> Iterator[tuple[slice, Array]]:
        """Some of the rows at a time, with their scores in every cell."""
        for terms in self.terms(edges, coefficients):
            beyond = len(coefficients) - terms.cells.stop
            yield terms.rows, np.pad(terms.scores, [(0, 0), (0, beyond)])

    def expected_exits(self, edges: Array, coefficients: Array) -> Array:
        """Each row's entry plus its expected time at risk, given its bounds."""
        lengths = [x.exposed @ np.diff(edges)[x.cells] for x in self.terms(edges, coefficients)]
        return np.clip(self.times[0] + np.concatenate(lengths), self.times[1], self.times[2])


class ClusterProducts:
    """Adds up the products of the clusters' scores, as the rows' scores come in."""

    def __init__(self, size: int, clusters: int) -> None:
        self._alone = np.zeros((size, size))
        self._sums = np.zeros((clusters, size))

    def add(self, part: IntervalRows, rows: slice, scores: Array) -> None:
        """A row without a cluster is one by itself, or as many as it counts."""
        if part.clusters is None:
            self._alone += (scores.T * part.variance_weights(rows)) @ scores
        else:
            weights = part.weights[rows]
            present, local = np.unique(part.clusters[rows], return_inverse=True)
            members = scipy.sparse.csr_array((weights, (local, np.arange(len(local)))))
            self._sums[present] += np.asarray(members @ scores)

    @property
    def total(self) -> Array:
        return self._alone + self._sums.T @ self._sums


@dataclass(frozen=True, eq=False)
class RowsOnCells:
    """What `IntervalCells` gives, for the baseline of such rows.

    `coefficients` has a row for each cell: an offset to the log rate, and the effects. The weights
    count as divided by `divisor`.
    """

    rows: IntervalRows
    edges: Array
    coefficients: Array
    divisor: float

    @property
    def widths(self) -> Array:
        return np.diff(self.edges)

    def shares(self, rates: Array) -> Shares:
        """The rows' terms at these rates of the baseline, summed in each cell."""
        sums = np.zeros((5, len(rates)))
        events, squared, exact, expected, score = sums  # views of its rows
        information = np.zeros((len(rates), len(rates)))
        value = 0.0
        for terms in self.rows.terms(self.edges, self._coefficients(rates)):
            cells = terms.cells
            busy = terms.busy
            weights = self.rows.weights[terms.rows]
            _, lower, upper = self.rows.times[:, terms.rows]
            value += float(weights @ terms.values) / self.divisor
            # An exact event that is in excess with the chance p has the information p².
            informative = weights * (lower == upper) * terms.pulls[:, busy].sum(axis=1)
            counts = np.stack([weights, self.rows.variance_weights(terms.rows), informative])
            of_events, of_squared, of_exact = counts @ terms.events[:, busy]
            events[busy] += of_events
            squared[busy] += of_squared
            exact[busy] += of_exact
            expected[cells] += weights @ (terms.exposed * terms.increments)
            score[cells] += weights @ terms.scores
            pulls = terms.pulls[:, busy] * np.sqrt(weights * (lower < upper))[:, None]
            information[busy, busy] += pulls.T @ pulls
        sums /= self.divisor
        exposure = expected / self._floored(rates)
        surplus = score - events + expected
        return Shares(value, events, squared, exact, exposure, information / self.divisor, surplus)

    def excess_products(self, rates: Array, _: ClusteredRows) -> Array:
        """The products of the clusters' scores, less those of any counted rows one by one."""
        clusters = self.rows.clusters
        products = ClusterProducts(len(rates), 0 if clusters is None else int(clusters.max()) + 1)
        counted = np.zeros((len(rates), len(rates)))
        for rows, scores in self.rows.scores(self.edges, self._coefficients(rates)):
            products.add(self.rows, rows, scores)
            counted += (scores.T * self.rows.weights[rows]) @ scores
        return products.total if self.rows.sampling else products.total - counted

    def _floored(self, rates: Array) -> Array:
        return np.maximum(rates, LEAST_INCREMENT / self.widths)

    def _coefficients(self, rates: Array) -> Array:
        coefficients = self.coefficients.copy()
        coefficients[:, 0] += np.log(self._floored(rates))
        return coefficients


@dataclass(frozen=True, eq=False)
class RowRisks:
    """The rows behind a baseline. `coefficients` gives those of `RowsOnCells` at any times."""

    rows: IntervalRows
    coefficients: Callable[[Array], Array] | None = None

    def on(self, edges: Array, divisor: float, spikes: Array) -> RowsOnCells:
        """The rows on the cells between the edges, without exact events at the `spikes`' times."""
        rows = self.rows
        middles = (edges[1:] + edges[:-1]) / 2
        if rows.background is not None:  # a curve has priors of its own, which keep it finite
            rows = replace(rows, sure=0.0)
        if len(spikes):
            _, lower, upper = rows.times
            near = spikes.take(spikes.searchsorted(upper * (1 - 2 * SAME_TIME)), mode="clip")
            spiked = (lower == upper) & (np.abs(near - upper) <= 2 * SAME_TIME * upper)
            rows = replace(rows, kinds=np.where(spiked, np.uint8(CENSORED), rows.kinds))
        coefficients = np.zeros((len(middles), 1))
        if self.coefficients is not None:
            coefficients = self.coefficients(middles)
        return RowsOnCells(rows, edges, coefficients, divisor)

    def means(self, edges: Array, log_rates: Array) -> RelativeRisk:
        """The mean relative risk of those at risk in each of these cells, under this baseline.

        It will multiply the exposure of a table, which puts each event where it would be if all had
        one hazard. So it is the expected events over those of that exposure at the baseline.
        """
        coefficients = self.on(edges, divisor=1.0, spikes=np.empty(0)).coefficients.copy()
        coefficients[:, 0] += log_rates
        exposure, expected = self._expected(edges, coefficients)
        for _ in range(POOLED_ROUNDS):
            pooled = np.zeros_like(coefficients)
            pooled[:, 0] = np.log(over(expected, exposure) + TINY)
            exposure = self._expected(edges, pooled)[0]
        at_baseline = exposure * exp_in_place(log_rates.copy())
        means = np.divide(expected, at_baseline, np.ones_like(expected), where=at_baseline > 0)
        return RelativeRisk(edges[1:], means)

    def _expected(self, edges: Array, coefficients: Array) -> tuple[Array, Array]:
        """The time at risk in each cell given the data, and the events that it should have."""
        exposed, expected = np.zeros((2, len(coefficients)))
        for terms in self.rows.terms(edges, coefficients):
            weights = self.rows.weights[terms.rows]
            exposed[terms.cells] += weights @ terms.exposed
            expected[terms.cells] += weights @ (terms.exposed * terms.increments)
        return exposed * np.diff(edges), expected
