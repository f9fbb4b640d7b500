"""The likelihood of events that lie in intervals, which may overlap and cut through cells."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from hazardry._input.period_table import PeriodTable
from hazardry._input.risk_table import RiskTable, typical_times
from hazardry._likelihood.base import (
    Derivatives,
    JointDerivatives,
    at_nodes,
    excess_shares,
    starting_curve,
)
from hazardry._likelihood.brackets import Brackets
from hazardry._likelihood.cells import NEARBY, Cells
from hazardry._likelihood.clusters import ClusteredRows, excess_products
from hazardry._likelihood.design_effects import DesignEffects
from hazardry._likelihood.scale import WorkingScale
from hazardry._util.arrays import ROUNDING, Array, Indices
from hazardry._util.compiled import core

# No cell's cumulative hazard is taken as less than this, so that its exposure can be divided out.
LEAST_INCREMENT = 1e-10
# Nor as more than this, at which all who reach the cell have their event in it.
LARGEST_INCREMENT = 30.0
# The data is given this fraction of an event more, by exposure, to keep logarithms finite.
PRIOR_EVENTS = 0.05
# It is also given this fraction of a subject who survives, shared among the cells, or the hazard
# would grow without end after the last time that anyone is known to have survived.
PRIOR_SURVIVOR = 0.5
# Every pattern in the log hazard keeps at least this share of the information that exact times
# would give. More steadies what the data cannot see, and understates its error.
LEAST_INFORMATION = 1e-6
# The first guess at a curve takes this many rounds of EM.
STARTING_ROUNDS = 6
# The rough table from which the cells are cut has this many.
ROUGH_CELLS = 400


@dataclass(frozen=True, eq=False)
class Shares:
    """What is expected in each cell, given the data and a hazard.

    Attributes
    ----------
    value
        The log likelihood.
    events, squared, exact
        The events, the sum of their squared weights, and the exact ones among them.
    information
        What the brackets tell of the cells' log hazards.
    surplus
        What competing causes add to the score, beyond the events less those that are expected.
    """

    value: float
    events: Array
    squared: Array
    exact: Array
    exposure: Array
    information: Array
    surplus: Array


@dataclass(frozen=True, eq=False)
class Expansion:
    """The likelihood to second order, around a log hazard for each of the cells.

    Attributes
    ----------
    cells
        With the events and the exposure that are expected in them, given the data.
    complete
        The information on each cell's log hazard if times were exact: its fitted count.
    information
        What the data really has, as a matrix.
    """

    log_hazard: Array
    cells: Cells
    complete: Array
    value: float
    score: Array
    information: Array

    @property
    def independent_covariance(self) -> Array:
        """The covariance of the score if rows are independent: J times the events' mean weight."""
        roots = np.sqrt(self.cells.mean_weights())
        return self.information * roots * roots[:, None]

    def information_on(self, basis: Array) -> Array:
        """The information on the coefficients of the columns, which have a row for each cell."""
        return basis.T @ self.information @ basis


class OnCells(Protocol):
    """Interval-censored data on cells."""

    @property
    def edges(self) -> Array: ...

    def shares(self, rates: Array) -> Shares: ...

    def excess_products(self, rates: Array, rows: ClusteredRows) -> Array:
        """The products of the clusters' scores, less those of any counted rows one by one."""


@dataclass(frozen=True, eq=False)
class IntervalCells:
    """Interval-censored data on cells that each have a constant hazard.

    The exact events and the known exposure are by cell. The brackets' bounds are positions: the
    index of a cell, plus the share of it that has passed.
    """

    edges: Array
    exact: Array
    exact_squared: Array
    exposure: Array
    lower: Array
    upper: Array
    weights: Array
    squared: Array | None

    @classmethod
    def of(cls, brackets: Brackets, edges: Array) -> IntervalCells:
        """The brackets on the cells between these edges, which must span all of them."""
        known = brackets.known
        places = np.arange(len(edges))
        lower = np.interp(brackets.lower, edges, places)
        upper = np.interp(brackets.upper, edges, places)
        events, squared, exposure, _ = known.tally(edges)
        return cls(
            edges, events, squared, exposure, lower, upper, brackets.weights, brackets.squared
        )

    @property
    def widths(self) -> Array:
        return np.diff(self.edges)

    def log_likelihood(self, rates: Array) -> tuple[float, Array, Array]:
        """Σ d·log λ − Σ E·λ + Σ w·log(1 − exp(−Λ)), where Λ is the hazard's sum over a bracket.

        A cell has the rate λ, d exact events and the known exposure E. A bracket has the weight w.
        Also given are the last sum's derivative by each rate, and the brackets' expected events.
        """
        rates = self.floored(rates)
        value, (slope, events) = core.bracket_shares(
            self.lower, self.upper, self.weights, rates * self.widths
        )
        value += float(self.exact @ np.log(rates) - rates @ self.exposure)
        return value, slope * self.widths, events

    def floored(self, rates: Array) -> Array:
        return np.maximum(rates, LEAST_INCREMENT / self.widths)

    def share_out(self, rates: Array) -> tuple[float, Array, Array]:
        """The log likelihood, and each cell's expected events and exposure, given the data.

        By Fisher's identity, the score is the expected events over the rate, less the exposure.
        """
        value, slope, events = self.log_likelihood(rates)
        exposure = np.maximum(events / self.floored(rates) - slope, 0.0)
        return value, self.exact + events, self.exposure + exposure

    def table(self, rates: Array) -> PeriodTable:
        """The expected events and exposure as a life table."""
        _, events, exposure = self.share_out(rates)
        exposure[exposure < ROUNDING * exposure.sum()] = 0.0  # nobody is expected to get that far
        events[exposure == 0] = 0.0
        return PeriodTable.of(self.edges[:-1], self.edges[1:], events, exposure, 0.0)

    def shares(self, rates: Array) -> Shares:
        value, events, exposure = self.share_out(rates)
        squared = events
        increments = self.floored(rates) * self.widths
        if self.squared is not None:
            with_squared_weights = replace(self, exact=self.exact_squared, weights=self.squared)
            _, squared, _ = with_squared_weights.share_out(rates)
        matrix = core.bracket_information(self.lower, self.upper, self.weights, increments)
        return Shares(
            value=value,
            events=events,
            squared=squared,
            exact=self.exact,
            exposure=exposure,
            information=matrix * increments * increments[:, None],
            surplus=np.zeros_like(events),
        )

    def excess_products(self, rates: Array, rows: ClusteredRows) -> Array:
        return excess_products([rows], [rows.interval_scores(self.edges, rates * self.widths)])


@dataclass(frozen=True, eq=False)
class IntervalLikelihood:
    """The likelihood of a log hazard, with Louis's (1982) observed information.

    The `cells` are those of the `intervals` in which anyone is at risk.
    The weights in `intervals` are those of the `rows`, divided by `divisor`. If each row has a
    risk of its own, the `pooled` ones have none, which is far quicker and will do for a start.
    """

    intervals: OnCells
    cells: Cells
    rows: ClusteredRows | None = None
    divisor: float = 1.0
    pooled: OnCells | None = None
    _latest: list[Expansion] = field(default_factory=list, init=False)

    def start(self) -> tuple[float, Array]:
        """The log of the crude rate, and a curve from a few rounds of EM.

        Each round takes a moving average. Unlike Newton's steps, they never overshoot.
        """
        rate = self.cells.events.sum() / self.cells.exposure.sum()
        log_hazard = np.full(len(self.cells.events), np.log(rate))
        pooled = self.pooled or self.intervals
        # Beside a background, only the pooled rows share out the deaths of all causes.
        last = self.intervals if self.cells.background is None else pooled
        for data in [pooled] * (STARTING_ROUNDS - 1) + [last]:
            used, rates = self._rates(log_hazard)
            shares = data.shares(rates)
            cells = replace(self.cells, events=shares.events[used], exposure=shares.exposure[used])
            log_hazard = np.log(cells.local_rates())
        return starting_curve(self.cells, rate, np.exp(log_hazard))

    def bounds(self) -> tuple[float, float]:
        return self.cells.bounds[0], float(np.log(LARGEST_INCREMENT / self.cells.widths.min()))

    def derivatives(self, curves: Array) -> Derivatives:
        expansion = self.expand(curves[1:-1, 0])
        information = at_nodes(expansion.information, 2)[:, None, :, None]
        return JointDerivatives(expansion.value, at_nodes(expansion.score)[:, None], information)

    def score_covariance(self, curves: Array) -> Array | None:
        expansion = self.expand(curves[1:-1, 0])
        excess = self.excess(expansion)
        return None if excess is None else at_nodes(expansion.information + excess, 2)

    def exposure(self, log_hazard: Array) -> Array:
        return self.expand(log_hazard[1:-1]).cells.exposure

    def remainder(self, log_hazard: Array, derivatives: Derivatives, moves: Array) -> Array:
        """What the quadratic misses after each move, reckoned with no pass over the rows.

        The stretch that the information joins to each cell is taken for one count. An interval
        shows only the sum of its cells' hazards, so a move d raises it by the share r, the mean of
        exp(d) − 1. Its log rises by log(1 + r), which the quadratic takes for the mean m of d.
        Beside a background only the part p of it moves, which gives g = log(1 + p·r) / p. With the
        stretches' information J and scores U, the result is

            Σ J·((g − r) / p + m² / 2) + Σ U·(g − m)
        """
        moves = moves[:, 1:-1]
        score = derivatives.score[1:-1, 0]
        parts = excess_shares(self.cells, log_hazard)[1:-1]
        joined = np.maximum(derivatives.of_one_curve[1:-1, 1:-1], 0.0)
        information = joined.sum(axis=0)
        averaging = joined / information
        rises = np.expm1(moves) @ averaging
        log_rises = np.log1p(parts * rises) / parts
        mean_moves = moves @ averaging
        beyond_quadratic = (log_rises - rises) / parts + mean_moves**2 / 2
        return np.asarray(beyond_quadratic @ information + (log_rises - mean_moves) @ score)

    def expand(self, log_hazard: Array) -> Expansion:
        """The expansion around this log hazard. The latest is kept, as each takes a pass."""
        if not (self._latest and np.array_equal(self._latest[0].log_hazard, log_hazard)):
            self._latest[:] = [self._expanded(log_hazard.copy())]
        return self._latest[0]

    def _expanded(self, log_hazard: Array) -> Expansion:
        cells = self.cells
        used, rates = self._rates(log_hazard)
        shares = self.intervals.shares(rates)
        events = shares.events[used]
        squared = shares.squared[used]
        exposure = shares.exposure[used]

        # The score is events − λ·exposure, once both have their priors.
        survivor = PRIOR_SURVIVOR / len(used) * cells.widths / (1 + rates[used] * cells.widths)
        exposure += survivor
        complete = rates[used] * exposure
        counts = events + PRIOR_EVENTS * exposure / exposure.sum()
        score = counts - complete + shares.surplus[used]

        # Exact events have their usual information, and so has a stretch that is known to be empty.
        exact_share = cells.smooth(shares.exact[used], NEARBY) / cells.smooth(counts, NEARBY)
        of_emptiness = np.maximum(complete - 2 * counts, 0)
        diagonal = exact_share * complete + (1 - exact_share) * of_emptiness
        information = shares.information[np.ix_(used, used)]
        information += np.diag(diagonal + rates[used] * survivor + LEAST_INFORMATION * complete)
        cells = replace(cells, events=events, squared=squared, exposure=exposure)
        return Expansion(log_hazard, cells, complete, shares.value, score, information)

    def excess(self, expansion: Expansion) -> Array | None:
        """What clusters and sampling weights add to the covariance of the score, if anything."""
        if self.rows is None:
            return None
        used, rates = self._rates(expansion.log_hazard)
        products = self.intervals.excess_products(rates, self.rows)
        excess = products[np.ix_(used, used)] / self.divisor**2
        independent = expansion.independent_covariance
        if self.rows.sampling:
            excess -= independent / self.divisor
        return self.rows.small_sample_factor * excess + independent * (1 / self.divisor - 1)

    def design_effects(self, log_hazard: Array) -> DesignEffects | None:
        """The design effects of the scores, as shared visits would feign others in counts."""
        if self.rows is None:
            return None
        expansion = self.expand(log_hazard)
        excess = self.excess(expansion)
        if excess is None:
            return None
        edges = np.append(self.cells.starts, self.cells.stop)
        return DesignEffects(edges, expansion.complete, expansion.independent_covariance, excess)

    def _rates(self, log_hazard: Array) -> tuple[Indices, Array]:
        """The indices of our cells among the intervals', and the rates there with 0 elsewhere."""
        used = self.intervals.edges.searchsorted(self.cells.starts)
        rates = np.zeros(len(self.intervals.edges) - 1)
        rates[used] = np.exp(log_hazard)
        return used, rates


def rough_table(table: RiskTable, brackets: Brackets) -> PeriodTable:
    """Where the events would be under a constant hazard. `table` has them at their upper bounds."""
    edges = np.unique(WorkingScale.over(table, table.start, table.end).grid(ROUGH_CELLS + 1))
    rough = IntervalCells.of(brackets, edges)
    rate = 1 / (table.end if table.events_at_zero else typical_times(table)[1])
    _, events, exposure = rough.share_out(np.full(len(rough.widths), rate))
    return rough.table(np.full(len(rough.widths), events.sum() / exposure.sum()))
