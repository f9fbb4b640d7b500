"""The likelihood of events that lie in intervals, which may overlap and cut through cells."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hazardry._input.period_table import PeriodTable
from hazardry._likelihood.base import Expansion
from hazardry._likelihood.brackets import Brackets
from hazardry._likelihood.cells import NEARBY, Cells
from hazardry._likelihood.clusters import ClusteredRows, excess_products
from hazardry._likelihood.design_effects import DesignEffects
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
        """The edges must span all of the brackets."""
        known, places = brackets.known, np.arange(len(edges))
        lower, upper = (np.interp(t, edges, places) for t in (brackets.lower, brackets.upper))
        events, squared, exposure, _ = known.tally(edges)
        weights = brackets.weights, brackets.squared
        return cls(edges, events, squared, exposure, lower, upper, *weights)

    @property
    def widths(self) -> Array:
        return np.diff(self.edges)

    def share_out(self, rates: Array) -> tuple[Array, Array]:
        """The events and the exposure that each cell is expected to have had, given the data."""
        increments = np.maximum(rates * self.widths, LEAST_INCREMENT)
        slope, events = core.bracket_shares(self.lower, self.upper, self.weights, increments)[1]
        exposure = np.maximum(events / increments - slope, 0.0) * self.widths
        return self.exact + events, self.exposure + exposure

    def table(self, rates: Array) -> PeriodTable:
        """The same as a table."""
        events, exposure = self.share_out(rates)
        exposure[exposure < ROUNDING * exposure.sum()] = 0.0  # nobody is expected to get that far
        events[exposure == 0] = 0.0
        return PeriodTable.of(self.edges[:-1], self.edges[1:], events, exposure, 0.0)

    def information(self, rates: Array) -> Array:
        """What the brackets tell of the cells' log hazards."""
        increments = np.maximum(rates * self.widths, LEAST_INCREMENT)
        matrix = core.bracket_information(self.lower, self.upper, self.weights, increments)
        return matrix * increments * increments[:, None]

    def log_likelihood(self, rates: Array) -> tuple[float, Array]:
        """Its value, and its derivative by each rate."""
        rates = np.maximum(rates, LEAST_INCREMENT / self.widths)
        increments = rates * self.widths
        value, (slope, _) = core.bracket_shares(self.lower, self.upper, self.weights, increments)
        value += float(self.exact @ np.log(rates) - rates @ self.exposure)
        return value, slope * self.widths + self.exact / rates - self.exposure


@dataclass(frozen=True, eq=False)
class IntervalLikelihood:
    """Louis's (1982) observed information, on the `cells` in which anyone is at risk.

    The weights in `intervals` are those of the `rows`, divided by `divisor`.
    """

    intervals: IntervalCells
    cells: Cells
    rows: ClusteredRows | None = None
    divisor: float = 1.0

    def expand(self, log_hazard: Array) -> Expansion:
        intervals, cells, (used, rates) = self.intervals, self.cells, self._rates(log_hazard)
        events, exposure = (column[used] for column in intervals.share_out(rates))
        survivor = PRIOR_SURVIVOR / len(used) * cells.widths / (1 + rates[used] * cells.widths)
        exposure += survivor
        squared = events
        if intervals.squared is not None:
            squares = replace(intervals, exact=intervals.exact_squared, weights=intervals.squared)
            squared = squares.share_out(rates)[0][used]
        complete, counts = rates[used] * exposure, events + PRIOR_EVENTS * exposure / exposure.sum()
        # Exact events have their usual information, and so has a stretch that is known to be empty.
        exact, total = (cells.smooth(x, NEARBY) for x in (intervals.exact[used], counts))
        own = exact / total * complete + (1 - exact / total) * np.maximum(complete - 2 * counts, 0)
        information = intervals.information(rates)[np.ix_(used, used)]
        information += np.diag(own + rates[used] * survivor + LEAST_INFORMATION * complete)
        cells = replace(cells, events=events, squared=squared, exposure=exposure)
        return Expansion(log_hazard, cells, complete, counts - complete, information)

    def excess(self, expansion: Expansion) -> Array | None:
        if self.rows is None:
            return None
        edges, (used, rates) = self.intervals.edges, self._rates(expansion.log_hazard)
        scores = self.rows.interval_scores(edges, rates * self.intervals.widths)
        excess = excess_products([self.rows], [scores])[np.ix_(used, used)] / self.divisor**2
        roots = np.sqrt(expansion.cells.mean_weights())
        independent = expansion.information * roots * roots[:, None]
        if self.rows.sampling:
            excess -= independent / self.divisor
        return self.rows.small_sample_factor * excess + independent * (1 / self.divisor - 1)

    def design_effects(self, log_hazard: Array) -> DesignEffects | None:
        """Those of the scores, since visits that a cluster shares would feign others in counts."""
        if self.rows is None or (excess := self.excess(near := self.expand(log_hazard))) is None:
            return None
        roots, edges = (
            np.sqrt(near.cells.mean_weights()),
            np.append(self.cells.starts, self.cells.stop),
        )
        return DesignEffects(
            edges, near.complete, near.information * roots * roots[:, None], excess
        )

    def _rates(self, log_hazard: Array) -> tuple[Indices, Array]:
        used = self.intervals.edges.searchsorted(self.cells.starts)
        rates = np.zeros(len(self.intervals.widths))
        rates[used] = np.exp(log_hazard)
        return used, rates
