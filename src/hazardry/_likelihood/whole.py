"""The likelihood of the records under a hazard that is given at all times, as by a formula."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hazardry._input.period_table import PeriodTable
from hazardry._input.risk_table import SAME_TIME
from hazardry._likelihood.excess import in_order
from hazardry._likelihood.records import Records
from hazardry._likelihood.spreading import survivors
from hazardry._likelihood.table_rates import TableRates
from hazardry._util.arrays import TINY, Array, Indices, running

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
    """

    records: Records
    times: Array
    at_risk: Array
    events: Events
    events_at_zero: float
    counted: bool
    shares: Array

    @classmethod
    def of(cls, records: Records, reads_intervals: bool) -> WholeLikelihood:
        brackets = records.overlapping
        deaths = records.mortality
        table = records.intervals if reads_intervals or records.is_life_table else records.table
        table = table if brackets is None else brackets.known
        rows = np.flatnonzero(table.events)
        edges = np.zeros(1)
        scales = np.ones(1)
        counts = [table.events[rows], table.event_variance[rows], np.zeros(len(rows))]
        if deaths is not None:
            rows = table.times[:-1].searchsorted(deaths.times * (1 - 2 * SAME_TIME))
            counts = [deaths.counts, deaths.variances, deaths.rates]
        net = deaths is not None and deaths.followed is not None
        if net and deaths is not None:
            weighted = deaths.weighted(table, None)  # as for the smooth curve of the net hazard
            edges = weighted.edges[:-1]
            scales = weighted.scales
            weights = counts[0] * weighted.factors
            counts = [weights, weights, weighted.rates[edges[1:].searchsorted(deaths.times)]]
        grouped = isinstance(table, PeriodTable)
        columns = np.array(
            [(table.lefts if grouped else table.times)[rows], table.times[rows], *counts]
        )
        if brackets is not None:
            variances = brackets.weights if brackets.squared is None else brackets.squared
            more = (
                brackets.lower,
                brackets.upper,
                brackets.weights,
                variances,
                np.zeros_like(variances),
            )
            columns = np.hstack([columns, more])
        times = np.unique(np.concatenate([edges, table.times, *columns[:2]]))
        counted = grouped and (records.is_life_table or net)
        present = survivors(table) if grouped and not counted else table.at_risk
        at_risk = np.append(present, 0.0)[table.times.searchsorted(times[1:])]
        at_risk *= scales[edges[1:].searchsorted(times[1:])]
        lower, upper = times.searchsorted(columns[:2])
        events = Events(lower, np.maximum(upper, 1), *columns[2:])
        at_zero = columns[2, upper == 0]
        halves = np.bincount(
            np.append(events.lower, events.upper), np.tile(events.weights, 2), len(times)
        )
        shares = np.tile(running(halves)[1:-1] / np.sum(halves), (2, 1))
        zeros = table.weight_scale * at_zero.sum()
        return cls(records, times, at_risk, events, zeros, counted, shares)

    @cached_property
    def _table_rates(self) -> TableRates | None:
        table = self.records.intervals
        is_table = self.records.is_life_table and isinstance(table, PeriodTable)
        return TableRates.of(table) if is_table else None  # type: ignore[arg-type]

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
        """Apart from the deaths that a background expects, which no model changes."""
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
        if self.records.clustered_rows is not None:
            return score, information, self._between_clusters(curves, moves)
        if np.array_equal(events.weights, events.variances):
            return score, information, None
        return score, information, slopes * (events.variances * odds) @ slopes.T

    def _terms(
        self, events: Events, totals: Array, log_hazards: Array
    ) -> tuple[Array, Array, Array]:
        """Each event's log likelihood, its slope, and the cumulative hazard within its span.

        The slope is by the log hazard at an exact time, and otherwise by that cumulative hazard.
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

    def _between_clusters(self, curves: Array, moves: Array) -> Array:
        """Σ U·Uᵀ over the clusters, where U adds up the weighted scores of a cluster's rows."""
        rows = self.records.clustered_rows
        recording = self.records.recording
        deaths = self.records.mortality
        assert rows is not None
        if rows.durations is None:
            raise ValueError(
                "an earlier release saved this fit, without its clusters' rows; fit it again"
            )
        lower = rows.durations if rows.lower is None else rows.lower
        upper = rows.durations
        if recording is not None and self.records.brackets is None:
            lower, upper = recording.periods_of(upper)
            lower = np.where(rows.observed, lower, recording.left_at(rows.durations))
        dead = in_order(rows.exits, rows.observed)
        first, last = self.times[:-1].searchsorted(
            np.array([lower, upper])[:, dead] * (1 - 2 * SAME_TIME)
        )
        rates = np.zeros(len(dead)) if deaths is None else deaths.rates
        entry = np.zeros_like(lower) if rows.entry is None else np.minimum(rows.entry, lower)
        scores: Array = -np.array(
            [np.diff(np.interp([entry, lower], self.times, x), axis=0)[0] for x in moves[0]]
        )
        scores[:, dead] += self._slopes(
            Events(first, np.maximum(last, 1), rates, rates, rates), curves, moves
        )
        ids = (
            np.arange(len(lower))
            if rows.cluster is None
            else np.unique(rows.cluster, return_inverse=True)[1]
        )
        sums = np.array([np.bincount(ids, rows.weights * x) for x in scores])
        return np.asarray(sums @ sums.T)
