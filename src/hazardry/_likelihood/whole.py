"""The likelihood of the records under a hazard that is given at all times, as by a formula."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hazardry._input.period_table import PeriodTable
from hazardry._input.risk_table import SAME_TIME, RiskTable
from hazardry._likelihood.clusters import ClusteredRows, excess_covariance
from hazardry._likelihood.design_effects import DesignEffects
from hazardry._likelihood.excess import Weighted, in_order
from hazardry._likelihood.records import Records
from hazardry._likelihood.spreading import survivors
from hazardry._likelihood.table_rates import TableRates
from hazardry._util.arrays import TINY, Array, Indices, over, running
from hazardry._util.matrices import positive_part

# Beyond this cumulative hazard at the first entry, its differences have too few digits left.
UNSURVIVABLE = 1e4


@dataclass(frozen=True, eq=False)
class Events:
    """Events between two of a grid's times, which are the same if one is exact.

    Each has a weight, the variance of that, and a background rate.
    """

    lower: Indices
    upper: Indices
    weights: Array
    variances: Array
    rates: Array


@dataclass(frozen=True, eq=False)
class WholeLikelihood:
    """It takes the cumulative hazard and the log hazard at the `times`, along their last axis.

    Attributes
    ----------
    times
        They start at 0.
    at_risk
        From each time to the next. It leaves out those who have an event in that span, unless the
        events are `counted` as Poisson's, as in a life table.
    events_at_zero
        No law gives those a chance, so they count as events by the next of the times.
    shares
        Of the events that come before each span, or before its middle. A second row has those for
        an exact event at its end.
    net
        The weights that make the hazard a cohort's net hazard, as for its smooth curve.
    """

    records: Records
    times: Array
    at_risk: Array
    events: Events
    events_at_zero: float
    counted: bool
    shares: Array
    net: Weighted | None = None

    @classmethod
    def of(cls, records: Records, reads_intervals: bool) -> WholeLikelihood:
        table = records.intervals if reads_intervals or records.is_life_table else records.table
        if records.overlapping is not None:
            table = records.overlapping.known
        deaths = records.mortality
        net = deaths.weighted(table, None) if deaths is not None and deaths.followed else None
        lower, upper, weights, variances, rates = _event_columns(records, table, net)

        # The time at risk has Pohar Perme's weights, if the deaths have.
        edges = np.zeros(1) if net is None else net.edges[:-1]
        times = np.unique(np.concatenate([edges, table.times, lower, upper]))
        counted = records.is_life_table or (isinstance(table, PeriodTable) and net is not None)
        present = table.at_risk
        if isinstance(table, PeriodTable) and not counted:
            present = survivors(table)
        at_risk = np.append(present, 0.0)[table.times.searchsorted(times[1:])]
        if net is not None:
            at_risk *= net.scales[edges[1:].searchsorted(times[1:])]

        first = times.searchsorted(lower)
        last = np.maximum(times.searchsorted(upper), 1)
        halves = np.bincount(np.append(first, last), np.tile(weights, 2), len(times))
        shares = running(halves)[1:-1] / np.sum(halves)
        return cls(
            records=records,
            times=times,
            at_risk=at_risk,
            events=Events(first, last, weights, variances, rates),
            events_at_zero=table.weight_scale * weights[upper == 0].sum(),
            counted=counted,
            shares=np.tile(shares, (2, 1)),
            net=net,
        )

    @cached_property
    def _table_rates(self) -> TableRates | None:
        table = self.records.intervals
        if self.records.is_life_table and isinstance(table, PeriodTable):
            return TableRates.of(table)
        return None

    def seen(self, curves: Callable[[Array], tuple[Array, Array]]) -> tuple[Array, Array]:
        """The two curves at the `times`, as these records would show them."""
        if (rates := self._table_rates) is None:
            return curves(self.times)
        totals = rates.accumulated(curves(rates.edges.ravel())[0])
        return totals, np.zeros(totals.shape)  # no event has an exact time

    @property
    def unit(self) -> float:
        """A typical time of an event."""
        middles = (self.times[self.events.lower] + self.times[self.events.upper]) / 2
        return float(np.average(middles, weights=self.events.weights))

    @property
    def crude_rate(self) -> float:
        spans = self.times[self.events.upper] - self.times[self.events.lower]
        exposure = self.at_risk @ np.diff(self.times) + self.events.weights @ spans / 2
        return float(self.events.weights.sum() / exposure)

    def value(self, totals: Array, log_hazards: Array) -> Array:
        """Σ w·log L − ∫ Y·dΛ, where L is each event's likelihood if it gets to its span.

        That leaves out the deaths that a background expects, which no model changes.
        """
        with np.errstate(all="ignore"):
            present = np.flatnonzero(self.at_risk)
            exposed = (totals[..., present + 1] - totals[..., present]) @ self.at_risk[present]
            value = self._terms(self.events, totals, log_hazards)[0] @ self.events.weights - exposed
        first = min(present.min(initial=len(self.times)), self.events.lower.min())
        return np.where(np.isnan(value) | (totals[..., first] > UNSURVIVABLE), -np.inf, value)

    def scores(self, curves: Array, moves: Array) -> tuple[Array, Array, Array | None]:
        """The score, its information, and its covariance if that differs.

        `curves` has the two curves as rows, and `moves` has their derivatives in some directions,
        shaped (2, directions, times).
        """
        events = self.events
        slopes = self._slopes(self.events, curves, moves)
        score = slopes @ events.weights - np.diff(moves[0]) @ self.at_risk
        # A span's information is that of its event's score over the chance of outliving it.
        odds = np.exp(np.minimum(self._terms(events, *curves)[2], -np.log(TINY) / 2))
        information = slopes * (events.weights * odds) @ slopes.T
        rows = self.records.clustered_rows
        if rows is not None and self.net is None:
            return score, information, self._between_clusters(rows, curves, moves)
        if rows is None and np.array_equal(events.weights, events.variances):
            return score, information, None
        covariance = slopes * (events.variances * odds) @ slopes.T
        if rows is not None and self.net is not None:
            covariance += self._added_by_clusters(self.net.of_rows(rows), slopes)
        return score, information, covariance

    def _added_by_clusters(self, rows: ClusteredRows, slopes: Array) -> Array:
        """A·C·Aᵀ, where clusters add C to the covariance of the weighted deaths in some cells.

        A has the mean slope of each cell's deaths.
        """
        edges = DesignEffects.of(rows, self.records.intervals).edges
        cells = edges[1:-1].searchsorted(self.times[self.events.upper])
        weights = self.events.weights
        totals = np.array([np.bincount(cells, weights * x, len(edges) - 1) for x in slopes])
        means = over(totals, np.bincount(cells, weights, len(edges) - 1))
        return positive_part(means @ excess_covariance([rows], edges) @ means.T)

    def _terms(
        self, events: Events, totals: Array, log_hazards: Array
    ) -> tuple[Array, Array, Array]:
        """Each event's log likelihood, its slope, and the cumulative hazard within its span.

        With the background μ, and Λ and M as the two hazards' sums over a span of the width h:

            an exact time    log(λ + μ)                  by log λ
            a span           log(1 − exp(−Λ − M))        by Λ
            a count          log((Λ + M) / h)            by Λ
        """
        widths = self.times[events.upper] - self.times[events.lower]
        logs = log_hazards[..., events.upper]
        with np.errstate(all="ignore"):
            whole = np.logaddexp(logs, np.log(events.rates)) if events.rates.any() else logs
            if not widths.any():
                return whole, np.exp(logs - whole), np.zeros_like(widths)
            inside = totals[..., events.upper] - totals[..., events.lower] + widths * events.rates
            if self.counted:
                return np.log(inside / widths), 1 / inside, np.zeros_like(widths)
            values = np.where(widths > 0, np.log(-np.expm1(-inside)), whole)
            return values, np.where(widths > 0, 1 / np.expm1(inside), np.exp(logs - whole)), inside

    def _slopes(self, events: Events, curves: Array, moves: Array) -> Array:
        spans = moves[0][:, events.upper] - moves[0][:, events.lower]
        own = np.where(events.lower == events.upper, moves[1][:, events.upper], spans)
        return np.asarray(own * self._terms(events, *curves)[1])

    def _between_clusters(self, rows: ClusteredRows, curves: Array, moves: Array) -> Array:
        """Σ U·Uᵀ over the clusters, where U adds up the weighted scores of a cluster's rows."""
        recording = self.records.recording
        deaths = self.records.mortality
        if rows.durations is None:
            raise ValueError(
                "an earlier release saved this fit, without its clusters' rows; fit it again"
            )
        lower = rows.durations if rows.lower is None else rows.lower
        upper = rows.durations
        if recording is not None and self.records.brackets is None:
            lower, upper = recording.periods_of(upper)
            lower = np.where(rows.observed, lower, recording.left_at(rows.durations))

        # Every row has −Λ(entry, lower), and an event has its own term too.
        entry = np.minimum(rows.entries, lower)
        scores = np.array(
            [np.interp(entry, self.times, x) - np.interp(lower, self.times, x) for x in moves[0]]
        )
        dead = in_order(rows.exits, rows.observed)
        first = self.times[:-1].searchsorted(lower[dead] * (1 - 2 * SAME_TIME))
        last = self.times[:-1].searchsorted(upper[dead] * (1 - 2 * SAME_TIME))
        weights = rows.weights[dead]
        rates = np.zeros(len(dead)) if deaths is None else deaths.rates
        events = Events(first, np.maximum(last, 1), weights, weights, rates)
        scores[:, dead] += self._slopes(events, curves, moves)

        clusters = rows.cluster_numbers
        sums = np.array([np.bincount(clusters, rows.weights * x) for x in scores])
        return np.asarray(sums @ sums.T)


def _event_columns(records: Records, table: RiskTable, net: Weighted | None) -> Array:
    """The events' lower and upper bounds, weights, variances and background rates, as rows."""
    deaths = records.mortality
    starts = table.lefts if isinstance(table, PeriodTable) else table.times
    if deaths is not None:
        rows = table.times[:-1].searchsorted(deaths.times * (1 - 2 * SAME_TIME))
        bounds = [starts[rows], table.times[rows]] if deaths.bounds is None else deaths.bounds
        if net is None:
            return np.vstack([bounds, deaths.counts, deaths.variances, deaths.rates])
        weights = deaths.counts * net.factors
        rates = net.rates[net.edges[1:-1].searchsorted(deaths.times)]
        return np.vstack([bounds, weights, weights, rates])

    columns = np.array([starts, table.times, table.events, table.event_variance])
    columns = columns[:, table.events != 0]
    if (brackets := records.overlapping) is not None:
        variances = brackets.weights if brackets.squared is None else brackets.squared
        more = np.array([brackets.lower, brackets.upper, brackets.weights, variances])
        columns = np.hstack([columns, more])
    return np.vstack([columns, np.zeros(columns.shape[1])])
