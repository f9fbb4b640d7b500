"""Deaths that a known background shares, as the Poisson counts that tell as much of the excess.

Once deaths and time at risk are weighted, their ratio estimates the excess plus a known rate, with
Poisson's variance. So the smoother needs nothing else. docs/method.md derives the weights.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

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


@dataclass(frozen=True, eq=False)
class Followed:
    """Sums over a cohort whose rates are known at all times.

    Attributes
    ----------
    edges, sums
        The blocks of time, and the rows that `Background.sums` gives for them.
    weights
        Of each death: 1 over the chance of having survived until then in the population.
    steps
        For each row of the risk table, Pohar Perme's rise in the cumulative hazard by deaths, and
        its variance. Then come the same two for the deaths expected since the row before.
    """

    edges: Array
    sums: Array
    weights: Array
    steps: Array


@dataclass(frozen=True, eq=False)
class Mortality:
    """The deaths' sorted times, their counts, the variances of those, and their background rates.

    `end` is that of follow-up. Without `followed`, the excess is taken to be the same for all who
    are at risk together.
    """

    times: Array
    counts: Array
    variances: Array
    rates: Array
    end: float
    followed: Followed | None = None

    @classmethod
    def of(
        cls, rows: Rows, table: RiskTable, intervals: RiskTable, recording: Recording | None
    ) -> Mortality | None:
        """The other arguments are as in `Records`."""
        if rows.background is None:
            return None
        rows = rows.take(np.flatnonzero(rows.ever_at_risk | rows.exits_before_entry))
        background = rows.background
        exits = true_exits(rows, recording)
        followed = None
        assert background is not None
        counts = np.ones(len(exits)) if rows.weights is None else rows.weights / table.weight_scale
        weights = np.stack([counts, counts ** (1 + rows.sampling)])
        dead = in_order(exits, rows.observed)
        end = max(table.end, intervals.end)
        if background.table is not None and rows.exposure is None:
            # A death has the weight of its whole period, so no block may split one.
            edges = np.linspace(0, end, BLOCKS + 1)
            found = _sums(
                rows, exits, weights, np.union1d(intervals.cell_edges(edges)[1:-1], [0, end])
            )
            recorded = found if recording is None else _sums(rows, rows.durations, weights, edges)
            steps = _steps(rows, table, weights, *recorded)
            followed = Followed(*found[:2], found[2][1, dead], steps)
        rates = background.take(dead).rates(exits[dead])
        return cls(exits[dead], weights[0, dead], weights[1, dead], rates, end, followed)

    def weighted(self, table: RiskTable, pilot: Array | None, net: bool = True) -> Weighted:
        """`pilot` is a guess at the excess at each death, which a `followed` cohort does not need.

        Unless it is for the `net` hazard, that cohort is not weighted.
        """
        if self.followed is None:
            return self._by_rates(table, pilot)
        if not net:
            return self._unweighted(self.followed)
        edges = self.followed.edges
        sums = self.followed.sums
        exposure = sums[2]
        due = sums[3]
        weights = self.followed.weights
        blocks = _holding(edges, self.times)
        seen = np.bincount(blocks, self.counts * weights, len(due))
        later = over(*np.cumsum([(seen - due)[::-1], exposure[::-1]], axis=1))[::-1].clip(0)
        # The weights add to the variance even while nobody with a large one has yet died.
        dispersion = over(sums[5] + later * sums[4], due + later * exposure)
        dispersion = np.where(dispersion > 0, dispersion, 1.0)
        scales = over(exposure, sums[0]) / dispersion
        return Weighted(self, weights / dispersion[blocks], edges, scales, over(due, exposure))

    def population_hazard(self, pilot: Array) -> Array:
        """Times, and the mean background of those at risk then, as two rows."""
        if self.followed is not None:
            return self._unweighted(self.followed).background
        # Deaths that are weighted by their shares in the excess are a sample of those at risk.
        windows = self._windows
        shares = self.counts * over(pilot, pilot + self.rates)
        middles = (windows.edges[1:] + windows.edges[:-1]) / 2
        return np.stack([middles, windows.mean(self.rates, shares)])

    def _unweighted(self, followed: Followed) -> Weighted:
        rates = over(followed.sums[1], followed.sums[0])
        return Weighted(self, np.ones(len(self.times)), followed.edges, np.ones_like(rates), rates)

    @cached_property
    def _windows(self) -> _Windows:
        return _Windows.of(self)

    def _by_rates(self, table: RiskTable, pilot: Array | None) -> Weighted:
        """A death counts for more where its own background is lower than is typical."""
        windows = self._windows
        if pilot is None:
            totals = table.tally(windows.edges)[[0, 2]] @ windows.near
            pilot = over(*totals)[windows.own] / 2
        factors = np.ones(len(self.times))
        for _ in range(3):
            typical = windows.mean(self.rates, self.counts * factors**2)
            factors = over(pilot + typical[windows.own], pilot + self.rates)
        return Weighted(self, factors, windows.edges, np.ones(len(typical)), typical)


@dataclass(frozen=True, eq=False)
class Weighted:
    """`factors` weigh the deaths. Between the `edges`, `scales` weigh the time at risk.

    The ratio of the two then estimates the excess hazard plus `rates`.
    """

    deaths: Mortality
    factors: Array
    edges: Array
    scales: Array
    rates: Array

    @property
    def background(self) -> Array:
        """Times, and the rates at them, as two rows."""
        middles = (self.edges[1:] + self.edges[:-1]) / 2
        return np.stack([middles, self.rates])[:, (self.rates > 0) | (not self.rates.any())]

    def of_rows(self, rows: ClusteredRows) -> ClusteredRows:
        """With the factors of their deaths."""
        factors = np.ones(len(rows.exits))
        factors[in_order(rows.exits, rows.observed)] = self.factors
        return replace(rows, factors=factors)

    def cells(self, cells: Cells, table: RiskTable, spikes: Stretches) -> Cells:
        """The cells of this table, from which the spikes have been taken."""
        kept = 1 - np.append(spikes.certainty, 0.0)[spikes.holding(self.deaths.times + TINY)]
        first, second, scales, rates = self.means(
            cells.starts, cells.starts + cells.widths, table, kept
        )
        counts = {"events": first * cells.events, "squared": second * cells.squared}
        return replace(cells, **counts, exposure=scales * cells.exposure, background=rates)

    def spikes(self, spikes: Stretches, table: RiskTable) -> Stretches:
        if not len(spikes):
            return spikes
        first, second, scales, _ = self.means(spikes.starts, spikes.ends, table)
        counts = {"events": first * spikes.events, "squared": second * spikes.squared}
        return replace(spikes, **counts, exposure=scales * spikes.exposure)

    def means(
        self, starts: Array, ends: Array, table: RiskTable, kept: Array | float = 1.0
    ) -> Array:
        """Of the factors, their squares, the scales and the rates (rows) in each stretch."""
        stretches = Stretches(starts, ends, *np.empty((4, 0)))
        deaths = self.deaths

        def totals(times: Array, *values: Array) -> list[Array]:
            own = 1 + stretches.holding(times * (1 - SAME_TIME) + TINY)
            return [np.bincount(own, x, 1 + len(starts))[1:].astype(float) for x in values]

        edges = np.unique(np.concatenate([starts, ends, self.edges]))
        middles = (edges[1:] + edges[:-1]) / 2
        blocks = _holding(self.edges, middles)
        exposure = table.tally(edges)[2]
        scaled = exposure * self.scales[blocks]
        exposure, scaled, due = totals(middles, exposure, scaled, scaled * self.rates[blocks])
        scales = np.where(scaled > 0, over(scaled, exposure), 1.0)
        counts = kept * deaths.counts
        variances = kept * deaths.variances
        parts = counts * self.factors, variances * self.factors**2, counts, variances
        sums = np.reshape(totals(deaths.times, *parts), (2, 2, -1))
        factors = np.where(sums[1] > 0, over(*sums), [scales, scales**2])
        return np.vstack([factors, scales, over(due, scaled)])


@dataclass(frozen=True, eq=False)
class _Windows:
    """Stretches with about as many deaths each, each death's `own`, and how `near` they are."""

    edges: Array
    own: Indices
    near: Array

    @classmethod
    def of(cls, deaths: Mortality) -> _Windows:
        times = deaths.times
        totals = np.cumsum(deaths.counts)
        levels = np.linspace(0, totals.max(initial=0), BLOCKS + 1)[1:-1]
        lasts = times[totals[:-1].searchsorted(levels[levels > 0])]
        firsts = np.unique(times.searchsorted(lasts * (1 + 2 * SAME_TIME), "right"))
        firsts = firsts[firsts < len(times)]
        edges = np.concatenate([[0.0], (times[firsts - 1] + times[firsts]) / 2, [deaths.end]])
        own = _holding(edges, deaths.times)
        counts = np.bincount(own, deaths.counts, len(edges) - 1)
        variances = np.bincount(own, deaths.variances, len(edges) - 1)
        return cls(edges, own, nearness(over(counts**2, variances)))

    def mean(self, values: Array, weights: Array) -> Array:
        """Of the deaths in and around each window."""
        sums = [np.bincount(self.own, x, len(self.near)) for x in (values * weights, weights)]
        return over(*(sums @ self.near))


def nearness(deaths: Array) -> Array:
    """How much each of the stretches with these numbers of deaths counts in a mean around each."""
    places = (running(deaths)[1:] - deaths / 2) / NEARBY_DEATHS
    return np.exp(-np.minimum((places[:, None] - places) ** 2 / 2, LARGEST_LOG))


def true_exits(rows: Rows, recording: Recording | None) -> Array:
    """When each row is taken to have left. A death that is known to a period is in its middle."""
    if rows.exposure is not None and rows.entry is not None:
        return (rows.entry + rows.durations) / 2
    if recording is None:
        return rows.durations
    starts, ends = recording.periods_of(rows.durations)
    return np.where(rows.observed, (starts + ends) / 2, recording.left_at(rows.durations))


def in_order(exits: Array, dead: Mask) -> Indices:
    """The rows of the deaths, by time."""
    return np.flatnonzero(dead)[np.argsort(exits[dead], kind="stable")]


def _holding(edges: Array, times: Array) -> Indices:
    return edges[1:-1].searchsorted(times)


def _sums(rows: Rows, exits: Array, weights: Array, edges: Array) -> tuple[Array, Array, Array]:
    """The blocks, their sums, and each row's first and last weight."""
    assert rows.background is not None
    entry = np.minimum(rows.entries, exits)
    return edges, *rows.background.sums(np.stack([entry, exits]), weights, edges)


def _steps(
    rows: Rows, table: RiskTable, weights: Array, edges: Array, sums: Array, ends: Array
) -> Array:
    """As `Followed.steps`. Those at risk are summed from the end, where they are few."""
    size = len(table.times)
    counts = weights[0] * rows.ever_at_risk
    exits = (table.rows_up_to(rows.durations) - 1).clip(0)
    changes = np.bincount(1 + exits, counts * ends[1], 1 + size)
    changes -= np.bincount(table.times.searchsorted(edges[:-1], "right"), sums[7], 1 + size)
    if rows.entry is not None:
        entries = table.rows_up_to(rows.entry) * (rows.entry > 0)
        changes -= np.bincount(entries, counts * ends[0], 1 + size)
    terms = counts * ends[1], weights[1] * rows.ever_at_risk * ends[1] ** 2
    deaths, squared = (np.bincount(exits, rows.observed * x, size) for x in terms)
    at_risk = np.maximum(np.cumsum(changes[:0:-1])[::-1], deaths)
    rates = over(sums[3], sums[2]), over(sums[5] * np.diff(edges), sums[2] ** 2)
    totals = [np.interp(table.times, edges, running(x * np.diff(edges))) for x in rates]
    due = np.diff(totals, prepend=0.0) * (table.at_risk > 0)
    return np.vstack([over(deaths, at_risk), over(squared, at_risk**2), due])
