"""Design effects: how much clusters and sampling weights add to the variance of a count."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hazardry._input.risk_table import RiskTable
from hazardry._likelihood.clusters import ClusteredRows, excess_covariance
from hazardry._likelihood.scale import WorkingScale
from hazardry._util.arrays import ASIDE, MARGIN, Array, over, running
from hazardry._util.checks import MOST_TIMES

# The counts' covariance is taken in up to this many cells. A window within one cell gets the design
# effect of the whole cell, so fewer widens the limits of very large samples.
MOST_CELLS = 128
# Places at which the noise of bends is measured.
BEND_PLACES = 32
# Unless a fit has a width of its own, a bend is judged in windows with this share of the events.
BEND_WINDOW = 0.05
# A design effect below this is not worth acting on. Less follows its estimate, errors and all.
MATERIAL = 1.25


@dataclass(frozen=True, eq=False)
class DesignEffects:
    """The events in the cells between some edges, and what the design adds to their covariance.

    `squared` is their variance or covariance if they were independent, and `excess` is the rest.
    """

    edges: Array
    events: Array
    squared: Array
    excess: Array

    @classmethod
    def of(cls, rows: ClusteredRows, table: RiskTable) -> DesignEffects:
        """The design effects in cells of about two events or more, even on the working scale."""
        size = int(np.clip(table.total_events / 2 + MARGIN, 4, MOST_CELLS))
        even = WorkingScale.over(table, table.start, table.end).grid(size + 1)
        edges = np.unique(table.cell_edges(even))
        edges[1:] *= 1 + ASIDE
        return cls.between(edges, rows, table)

    @classmethod
    def between(cls, edges: Array, rows: ClusteredRows, table: RiskTable) -> DesignEffects:
        excess = rows.small_sample_factor * excess_covariance([rows], edges)
        events, squared = table.tally(edges)[:2]
        return cls(edges, events, squared, excess)

    @cached_property
    def _totals(self) -> Array:
        """The number of events before each edge. Windows are placed and measured on this scale."""
        return running(self.events)

    def design_effect(self, times: Array, sizes: Array) -> Array:
        """The design effect of a window of this many events around each time. It is at least 1."""
        sizes = np.clip(np.nan_to_num(sizes), MARGIN, self._totals[-1])
        first = np.interp(times, self.edges, self._totals) - sizes / 2
        return self._of_windows(np.clip(first, 0.0, self._totals[-1] - sizes), sizes)

    def of_estimates(self, times: Array, hazard: Array, variance: Array) -> Array:
        """The design effect of each estimate of a hazard.

        It is that of a window whose mean rate has the same variance, so of λ² / Var(λ) events.
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.design_effect(times, hazard**2 / variance)

    def in_periods(self, edges: Array) -> Array:
        """The design effect of the events between each pair of these edges."""
        totals = np.interp(edges, self.edges, self._totals)
        return self._of_windows(totals[:-1], np.maximum(np.diff(totals), MARGIN))

    def bend_overdispersion(self, size: float | None = None) -> float:
        """The design effect of a bend: a window of this many events against those beside it.

        Whatever moves the whole curve, such as a frailty, cancels. The rest could pass for shape.
        """
        size = min(size or BEND_WINDOW * self._totals[-1], self._totals[-1] / 3)
        first = np.linspace(0, self._totals[-1] - 3 * size, BEND_PLACES)
        left = self._shares(first, size)
        middle = self._shares(first + size, size)
        right = self._shares(first + 2 * size, size)
        return float(self._ratio(middle - (left + right) / 2, pooled=True))

    def _of_windows(self, first: Array, sizes: Array) -> Array:
        """The design effect of each window, worked out in parts to bound the memory."""
        count = 1 + len(first) * len(self.events) // MOST_TIMES
        parts = np.array_split(np.arange(len(first)), count)
        return np.concatenate([self._ratio(self._shares(first[k], sizes[k])) for k in parts])

    def _shares(self, first: Array, sizes: Array | float) -> Array:
        """The share of each cell (columns) in each window of events (rows)."""
        lows = self._totals[:-1]
        highs = self._totals[1:]
        last = (first + sizes)[:, None]
        first = first[:, None]
        overlap = np.maximum(np.minimum(last, highs) - np.maximum(first, lows), 0.0)
        # A cell without events is either wholly in a window or not at all.
        inside = (lows >= first) & (highs <= last)
        return np.divide(overlap, self.events, out=inside.astype(float), where=self.events > 0)

    def _ratio(self, weights: Array, pooled: bool = False) -> Array:
        """The design effect 1 + wᵀ·C·w / wᵀ·V·w of each row of weights w, or of them all.

        V is the covariance of independent counts, and C what clusters add to it.
        """
        independent = np.diag(self.squared) if self.squared.ndim == 1 else self.squared
        excess = (weights @ self.excess * weights).sum(axis=1)
        variance = (weights @ independent * weights).sum(axis=1)
        if pooled:
            excess = excess.sum()
            variance = variance.sum()
        return 1 + over(np.maximum(excess, 0.0), variance)
