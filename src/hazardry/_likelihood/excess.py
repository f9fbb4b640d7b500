"""Deaths that a known background shares, as the Poisson counts that tell as much of the excess.

Subject i dies at the rate μᵢ + λ, where μᵢ is the population's. Once deaths and time at risk are
weighted, their ratio estimates λ plus a known rate b, with Poisson's variance. So the smoother
needs nothing else. docs/method.md derives the weights.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hazardry._input.background import BlockSums
from hazardry._input.risk_table import SAME_TIME, RiskTable
from hazardry._input.rows import Rows
from hazardry._input.stretches import Stretches
from hazardry._likelihood.cells import Cells
from hazardry._likelihood.clusters import ClusteredRows
from hazardry._recording.description import Recording
from hazardry._util.arrays import LARGEST_LOG, TINY, Array, Indices, Mask, over, running

# Pohar Perme's weights are constant in this many equal blocks of time. Over 20 years, one who dies
# at a rate of 0.1 a year then has a weight that is off by at most 0.8%.
BLOCKS = 128
# The typical background of those who die is a mean over about this many of them on each side. Fewer
# follow its changes sooner, and let each death's own rate bias the excess upwards.
NEARBY_DEATHS = 60
# That mean and the deaths' weights depend on each other, and settle in this many rounds.
ROUNDS = 3
# So many deaths, shared among all, are taken to be surely in excess. That keeps an effect finite
# in a group that has no excess at all.
SURE_DEATHS = 1.0


@dataclass(frozen=True, eq=False)
class Followed:
    """Sums over a cohort whose rates are known at all times.

    Attributes
    ----------
    edges, sums
        The blocks of time, and the rows of their `BlockSums`.
    weights
        Pohar Perme's, of each death: 1 over the chance of surviving until then in the population.
    steps
        For each row of the risk table, Pohar Perme's rise in the cumulative hazard by deaths, and
        its variance. Then come the same two for the deaths expected since the row before.
    """

    edges: Array
    sums: Array
    weights: Array
    steps: Array

    @property
    def blocks(self) -> BlockSums:
        return BlockSums(*self.sums)


@dataclass(frozen=True, eq=False)
class Mortality:
    """The deaths' sorted times, their counts, the variances of those, and their background rates.

    Attributes
    ----------
    end
        That of follow-up.
    followed
        Without it, the excess is taken to be the same for all who are at risk together.
    bounds
        The lower and the upper bounds of the deaths, as two rows, if their intervals overlap.
    """

    times: Array
    counts: Array
    variances: Array
    rates: Array
    end: float
    followed: Followed | None = None
    bounds: Array | None = None

    @classmethod
    def of(
        cls, rows: Rows, table: RiskTable, intervals: RiskTable, recording: Recording | None
    ) -> Mortality | None:
        """The other arguments are as in `Records`."""
        if rows.background is None:
            return None
        rows = rows.take(np.flatnonzero(rows.ever_at_risk | rows.exits_before_entry))
        background = rows.background
        assert background is not None
        exits = true_exits(rows, recording)
        dead = in_order(exits, rows.observed)
        end = max(table.end, intervals.end)
        counts = np.ones(len(exits)) if rows.weights is None else rows.weights / table.weight_scale
        variances = counts**2 if rows.sampling else counts
        rates = background.take(dead).rates(exits[dead])
        deaths = cls(exits[dead], counts[dead], variances[dead], rates, end)
        if rows.has_intervals and recording is None:
            return replace(deaths, bounds=rows.bounds[:, dead])
        if background.table is None or rows.exposure is not None:
            return deaths

        # A death has the weight of its whole period, so no block may split one.
        even = np.linspace(0, end, BLOCKS + 1)
        edges = np.union1d(intervals.cell_edges(even)[1:-1], [0, end])
        cohort = _Cohort.of(rows, exits, counts, variances, edges)
        as_recorded = cohort
        if recording is not None:
            as_recorded = _Cohort.of(rows, rows.durations, counts, variances, even)
        steps = as_recorded.pohar_perme_steps(table)
        followed = Followed(edges, np.array(cohort.sums), cohort.exit_weights[dead], steps)
        return replace(deaths, followed=followed)

    def weighted(self, table: RiskTable, pilot: Array | None, net: bool = True) -> Weighted:
        """`pilot` is a guess at the excess at each death, which a `followed` cohort does not need.

        Unless it is for the `net` hazard, that cohort is not weighted.
        """
        if self.followed is None:
            return self._for_shared_excess(table, pilot)
        return self._for_net_hazard(self.followed) if net else self._unweighted(self.followed)

    def population_hazard(self, pilot: Array) -> Array:
        """Times, and the mean background of those at risk then, as two rows."""
        if self.followed is not None:
            return self._unweighted(self.followed).background
        # Deaths that are weighted by their shares in the excess are a sample of those at risk.
        windows = self._windows
        shares = self.counts * over(pilot, pilot + self.rates)
        middles = (windows.edges[1:] + windows.edges[:-1]) / 2
        return np.stack([middles, windows.mean(self.rates, shares)])

    def _for_net_hazard(self, followed: Followed) -> Weighted:
        """Deaths and exposure count w / φ, where φ = Σ w²·(μ + λ) / Σ w·(μ + λ) over those at risk.

        So the weights w add to the variance even while nobody with a large one has yet died.
        """
        sums = followed.blocks
        block_of_death = _holding(followed.edges, self.times)
        deaths = np.bincount(block_of_death, self.counts * followed.weights, len(sums.exposure))

        # For λ it is enough to take the crude excess from each block on.
        later_excess = np.cumsum((deaths - sums.net_expected)[::-1])[::-1]
        later_exposure = np.cumsum(sums.net_exposure[::-1])[::-1]
        excess = over(later_excess, later_exposure).clip(0)
        variance = sums.squared_expected + excess * sums.squared_exposure
        mean = sums.net_expected + excess * sums.net_exposure
        dispersion = np.where(variance > 0, over(variance, mean), 1.0)
        return Weighted(
            deaths=self,
            factors=followed.weights / dispersion[block_of_death],
            edges=followed.edges,
            scales=over(sums.net_exposure, sums.exposure) / dispersion,
            rates=over(sums.net_expected, sums.net_exposure),
            net=True,
        )

    def _unweighted(self, followed: Followed) -> Weighted:
        rates = followed.blocks.mean_rates
        return Weighted(self, np.ones(len(self.times)), followed.edges, np.ones_like(rates), rates)

    @cached_property
    def _windows(self) -> _Windows:
        return _Windows.of(self)

    def _for_shared_excess(self, table: RiskTable, pilot: Array | None) -> Weighted:
        """A death counts f = (λ + b) / (λ + μ), where b = Σ f²·μ / Σ f² over the deaths nearby."""
        windows = self._windows
        if pilot is None:  # half of the crude rate
            events, _, exposure, _ = table.tally(windows.edges) @ windows.near
            pilot = over(events, exposure)[windows.of_deaths] / 2
        factors = np.ones(len(self.times))
        for _ in range(ROUNDS):
            typical = windows.mean(self.rates, self.counts * factors**2)
            factors = over(pilot + typical[windows.of_deaths], pilot + self.rates)
        return Weighted(self, factors, windows.edges, np.ones(len(typical)), typical)


class MeanWeights(NamedTuple):
    """Over each of some stretches, the means of what a `Weighted` holds."""

    factors: Array
    squared_factors: Array
    scales: Array
    rates: Array


@dataclass(frozen=True, eq=False)
class Weighted:
    """`factors` weigh the deaths. Between the `edges`, `scales` weigh the time at risk.

    The ratio of the two then estimates the excess hazard plus `rates`. `net` says that the weights
    are Pohar Perme's. Those can make a spike of a few heavy deaths, so one must then be among the
    `possible` spikes, which the deaths show without them.
    """

    deaths: Mortality
    factors: Array
    edges: Array
    scales: Array
    rates: Array
    net: bool = False
    possible: Stretches | None = None

    @property
    def background(self) -> Array:
        """Times, and the rates at them, as two rows."""
        middles = (self.edges[1:] + self.edges[:-1]) / 2
        known = self.rates > 0 if self.rates.any() else slice(None)
        return np.stack([middles, self.rates])[:, known]

    def of_rows(self, rows: ClusteredRows) -> ClusteredRows:
        """The rows with the factors of their deaths, and with the same weights while at risk."""
        factors = np.ones(len(rows.exits))
        factors[in_order(rows.exits, rows.observed)] = self.factors
        return replace(rows, factors=factors, net=self.net)

    def cells(self, cells: Cells, table: RiskTable, spikes: Stretches) -> Cells:
        """The weighted cells of this table, from which the spikes have been taken."""
        in_spike = np.append(spikes.certainty, 0.0)[spikes.holding(self.deaths.times + TINY)]
        means = self.means(cells.starts, cells.starts + cells.widths, table, 1 - in_spike)
        return replace(
            cells,
            events=means.factors * cells.events,
            squared=means.squared_factors * cells.squared,
            exposure=means.scales * cells.exposure,
            background=means.rates,
        )

    def spikes(self, spikes: Stretches, table: RiskTable) -> Stretches:
        if not len(spikes):
            return spikes
        means = self.means(spikes.starts, spikes.ends, table)
        return replace(
            spikes,
            events=means.factors * spikes.events,
            squared=means.squared_factors * spikes.squared,
            exposure=means.scales * spikes.exposure,
        )

    def means(
        self, starts: Array, ends: Array, table: RiskTable, kept: Array | float = 1.0
    ) -> MeanWeights:
        """`kept` is the share of each death that counts. Without deaths, a factor is the scale."""
        stretches = Stretches(starts, ends, *np.empty((4, 0)))

        def summed(places: Indices, values: Array) -> Array:
            return np.bincount(1 + places, values, 1 + len(starts))[1:].astype(float)

        # Over the exposure, in pieces that each lie in one stretch and one block.
        edges = np.unique(np.concatenate([starts, ends, self.edges]))
        middles = (edges[1:] + edges[:-1]) / 2
        blocks = _holding(self.edges, middles)
        pieces = stretches.holding(middles * (1 - SAME_TIME) + TINY)
        exposure = table.tally(edges)[2]
        scaled = exposure * self.scales[blocks]
        total = summed(pieces, scaled)
        scales = np.where(total > 0, over(total, summed(pieces, exposure)), 1.0)
        rates = over(summed(pieces, scaled * self.rates[blocks]), total)

        # Over the deaths.
        places = stretches.holding(self.deaths.times * (1 - SAME_TIME) + TINY)

        def mean(values: Array, weights: Array, otherwise: Array) -> Array:
            total = summed(places, weights)
            return np.where(total > 0, over(summed(places, weights * values), total), otherwise)

        factors = mean(self.factors, kept * self.deaths.counts, scales)
        squared = mean(self.factors**2, kept * self.deaths.variances, scales**2)
        return MeanWeights(factors, squared, scales, rates)


@dataclass(frozen=True, eq=False)
class _Windows:
    """Stretches with about as many deaths each, that of each death, and how `near` they are."""

    edges: Array
    of_deaths: Indices
    near: Array

    @classmethod
    def of(cls, deaths: Mortality) -> _Windows:
        times = deaths.times
        totals = np.cumsum(deaths.counts)
        quantiles = np.linspace(0, totals.max(initial=0), BLOCKS + 1)[1:-1]

        # An edge lies halfway between two deaths, and never parts tied ones.
        lasts = times[totals[:-1].searchsorted(quantiles[quantiles > 0])]
        firsts = np.unique(times.searchsorted(lasts * (1 + 2 * SAME_TIME), "right"))
        firsts = firsts[firsts < len(times)]
        edges = np.concatenate([[0.0], (times[firsts - 1] + times[firsts]) / 2, [deaths.end]])

        windows = _holding(edges, times)
        counts = np.bincount(windows, deaths.counts, len(edges) - 1)
        variances = np.bincount(windows, deaths.variances, len(edges) - 1)
        return cls(edges, windows, nearness(over(counts**2, variances)))

    def mean(self, values: Array, weights: Array) -> Array:
        """Of the values of the deaths in and around each window."""
        totals = np.bincount(self.of_deaths, values * weights, len(self.near))
        sizes = np.bincount(self.of_deaths, weights, len(self.near))
        return over(totals @ self.near, sizes @ self.near)


@dataclass(frozen=True, eq=False)
class _Cohort:
    """Rows that are followed through a population's table, with Pohar Perme's weights w."""

    rows: Rows
    counts: Array
    variances: Array
    edges: Array
    sums: BlockSums
    entry_weights: Array
    exit_weights: Array

    @classmethod
    def of(cls, rows: Rows, exits: Array, counts: Array, variances: Array, edges: Array) -> _Cohort:
        assert rows.background is not None
        spans = np.stack([np.minimum(rows.entries, exits), exits])
        sums, (first, last) = rows.background.sums(spans, np.stack([counts, variances]), edges)
        return cls(rows, counts, variances, edges, sums, first, last)

    def pohar_perme_steps(self, table: RiskTable) -> Array:
        """As `Followed.steps`: Σ w·dN / Σ w·Y for the deaths, and ∫ Σ w·μ·Y / Σ w·Y for the rest.

        Their variances have w² in the numerators, and the squares of the denominators.
        """
        rows = self.rows
        sums = self.sums
        size = len(table.times)
        exits = (table.rows_up_to(rows.durations) - 1).clip(0)
        counts = self.counts * rows.ever_at_risk
        weights = counts * self.exit_weights
        squared_weights = self.variances * rows.ever_at_risk * self.exit_weights**2
        deaths = np.bincount(exits, rows.observed * weights, size)
        squared_deaths = np.bincount(exits, rows.observed * squared_weights, size)

        # Σ w·Y is summed from the end, where few are at risk, so that it keeps its digits there.
        drops = np.bincount(1 + exits, weights, 1 + size)
        block_starts = table.times.searchsorted(self.edges[:-1], "right")
        drops -= np.bincount(block_starts, sums.growth, 1 + size)
        if rows.entry is not None:
            entries = table.rows_up_to(rows.entry) * (rows.entry > 0)
            drops -= np.bincount(entries, counts * self.entry_weights, 1 + size)
        at_risk = np.maximum(np.cumsum(drops[:0:-1])[::-1], deaths)

        widths = np.diff(self.edges)

        def since_row_before(rates: Array) -> Array:
            totals = np.interp(table.times, self.edges, running(rates * widths))
            return np.diff(totals, prepend=0.0) * (table.at_risk > 0)

        expected = since_row_before(over(sums.net_expected, sums.net_exposure))
        variance = since_row_before(over(sums.squared_expected * widths, sums.net_exposure**2))
        steps = over(deaths, at_risk), over(squared_deaths, at_risk**2), expected, variance
        return np.vstack(steps)


def sure_share(deaths: float) -> float:
    """The share of each of this many deaths that is taken to be surely in excess."""
    return SURE_DEATHS / (deaths + SURE_DEATHS)


def nearness(deaths: Array) -> Array:
    """How much each of the stretches with these numbers of deaths counts in a mean around each.

    It is a Gaussian kernel in the number of deaths between their middles.
    """
    places = (running(deaths)[1:] - deaths / 2) / NEARBY_DEATHS
    return np.exp(-np.minimum((places[:, None] - places) ** 2 / 2, LARGEST_LOG))


def true_exits(rows: Rows, recording: Recording | None) -> Array:
    """When each row is taken to have left. A death in a period or an interval is in its middle."""
    if rows.exposure is not None and rows.entry is not None:
        return (rows.entry + rows.durations) / 2
    if recording is None:
        return rows.bounds.mean(axis=0)
    starts, ends = recording.periods_of(rows.durations)
    return np.where(rows.observed, (starts + ends) / 2, recording.left_at(rows.durations))


def in_order(exits: Array, dead: Mask) -> Indices:
    """The rows of the deaths, by time."""
    return np.flatnonzero(dead)[np.argsort(exits[dead], kind="stable")]


def _holding(edges: Array, times: Array) -> Indices:
    return edges[1:-1].searchsorted(times)
