"""What the smoothing of effects needs from the data: a likelihood, cell by cell."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy

from hazardry._input.risk_table import RiskTable
from hazardry._likelihood.base import at_nodes
from hazardry._likelihood.scale import WorkingScale, cell_count, outlier_limit, warp
from hazardry._recording.clumps import Gaps
from hazardry._util.arrays import ASIDE, MARGIN, SLACK, Array, Mask, distinct, over
from hazardry._util.counts import deviance, threshold

# The number of cells is CELLS_PER_ROOT · events^(1/5), within these limits. More cells follow
# faster changes in an effect, and each takes a pass over the rows at risk.
CELLS_PER_ROOT = 6.0
CELL_LIMITS = 16, 64
# Cells times terms is held to this, as the work grows with the cube of it.
MOST_UNKNOWNS = 1600
# So many spikes get cells of their own, as far as that leaves room.
FEWEST_SPIKES = 2
MOST_SPIKES = 40
# A burst of events may take up to half of this many cells.
BURST_WINDOW = 7
# From this log height a burst has cells that fit it, and may be kept out of a baseline.
LEAST_BURST = np.log(2)


@dataclass(frozen=True)
class Nodes:
    """The times at which effects are estimated: the start, one in each cell, and the end.

    Attributes
    ----------
    edges
        Of the cells. The two outer nodes have no cell, and so no information.
    knee
        Effects are joined by lines in `warp(times, knee)`.
    shares
        The share of the events that come before each node.
    bursts
        The log of how many times its neighbours' rate each node's cell surely has, or 0.
    """

    times: Array
    edges: Array
    knee: float
    shares: Array
    bursts: Array
    events: float

    @classmethod
    def over(
        cls,
        table: RiskTable,
        terms: int,
        fit_bursts: bool = True,
        gaps: Gaps | None = None,
        by_period: bool = False,
    ) -> Nodes:
        """`table` has the events where they are taken to be. No cell lies within the `gaps`.

        With `by_period`, its periods are those that were recorded, and one that is a spike gets a
        cell of its own, as far as there is room.
        """
        size = cell_count(table, CELLS_PER_ROOT, *CELL_LIMITS)
        scale = WorkingScale.over(table, table.start, outlier_limit(table))
        edges = scale.grid(min(size, MOST_UNKNOWNS // terms) + 1)
        edges = table.cell_edges(edges if gaps is None else gaps.around(edges))
        inner = edges[(edges > table.start) & (edges < scale.stop * (1 - SLACK))] * (1 + ASIDE)
        edges = np.concatenate([[table.start], np.unique(inner[inner < table.end]), [table.end]])
        room = np.clip((MOST_UNKNOWNS // terms - len(edges)) // 2, FEWEST_SPIKES, MOST_SPIKES)
        spikes = _spikes(table, edges)[:, :room] if by_period and fit_bursts else np.empty((2, 0))
        if fit_bursts:
            edges = _fitted_to_bursts(table, _around(spikes, edges), spikes)

        rows = np.flatnonzero(table.events)
        places = table.event_times[rows]
        events = table.events[rows]
        cells = edges[1:-1].searchsorted(places)
        count = len(edges) - 1
        totals = np.bincount(cells, events * 1, count)
        times = np.bincount(cells, events * places, count)
        busy = totals > 0
        times = np.where(busy, times / np.where(busy, totals, 1), (edges[1:] + edges[:-1]) / 2)
        shares = (np.cumsum(totals) - totals / 2) / totals.sum()
        times = np.r_[table.start, times, table.end]
        shares = np.r_[0.0, shares, 1.0]
        bursts = at_nodes(_bursts(table, edges, spikes))
        return cls(times, edges, scale.knee, shares, bursts, table.total_events)

    def merged(self, cells: int) -> tuple[Nodes, Mask]:
        """With about this many cells, besides any bursts', and which inner edges are kept."""
        groups = np.arange(len(self.edges) - 1) * cells // (len(self.edges) - 1)
        kept = (np.diff(groups) > 0) | np.diff(self.bursts[1:-1] > LEAST_BURST)
        firsts = np.flatnonzero(np.concatenate([[True, True], kept, [True]]))
        sizes = np.diff(firsts, append=len(self.times))
        times, shares, bursts = np.add.reduceat([self.times, self.shares, self.bursts], firsts, 1)
        merged = replace(
            self,
            times=times / sizes,
            edges=self.edges[np.pad(kept, 1, constant_values=True)],
            shares=shares / sizes,
            bursts=bursts / sizes,
        )
        return merged, kept

    @property
    def burst_runs(self) -> Mask:
        """A row for each run of neighbouring bursts with a high one, which marks its nodes."""
        labels, _ = scipy.ndimage.label(self.bursts > 0)
        return np.asarray(labels == np.unique(labels[self.bursts > LEAST_BURST])[:, None])

    @property
    def steps(self) -> Array:
        """Times just inside and outside each burst's cell, and their places among the nodes.

        The likelihood has one effect for the whole cell. A line through it to the next node would
        give a burst's events the wrong effect, so the higher the burst, the more it is a step.
        """
        edges = self.edges[1:-1]
        heights = np.maximum(self.bursts[1:-2], self.bursts[2:-1])
        nodes = warp(self.times, self.knee)
        places = np.interp(warp(edges, self.knee), nodes, np.arange(len(nodes)))
        before = np.arange(1, len(edges) + 1)
        sharp = np.tanh(heights) ** 2
        sides = [places + sharp * (before + side - places) for side in (0, 1)]
        steps = np.array([[edges, edges * (1 + ASIDE)], sides])
        return steps[..., heights > 0].reshape(2, -1)


def _around(spikes: Array, edges: Array) -> Array:
    """With the ends of the spikes too."""
    sides = spikes.ravel() * (1 + ASIDE)
    sides = sides[(sides > edges[0] * (1 + MARGIN)) & (sides < edges[-1] * (1 - MARGIN))]
    return distinct(np.append(edges, sides), MARGIN) if len(sides) else edges


def _within(spikes: Array, edges: Array) -> Mask:
    """Which cells are spikes."""
    middles = (edges[1:] + edges[:-1]) / 2
    return np.asarray(((spikes[0, :, None] < middles) & (middles < spikes[1, :, None])).any(axis=0))


def _log_rates(table: RiskTable, edges: Array, spikes: Array) -> tuple[Array, Array, Array]:
    """Each cell's, the median of those around it but for spikes, and the error of their gap."""
    events, variances, exposure = table.tally(edges)[:3]
    rates = over(events + 1 / 2, exposure)
    logs = np.log(np.where(exposure > 0, rates, np.median(rates)))
    ordinary = np.flatnonzero(~_within(spikes, edges))
    # A high rate at the start is a burst, but one at the end is only a hazard that has risen.
    padded = np.pad(logs[ordinary], (0, BURST_WINDOW), mode="edge")
    around = scipy.ndimage.median_filter(padded, BURST_WINDOW, mode="mirror")[: len(ordinary)]
    errors = np.sqrt((variances + 1) / (events + 1) ** 2 + 1 / (np.median(events) + 1))
    return logs, np.interp(np.arange(len(logs)), ordinary, around), errors


def _bursts(table: RiskTable, edges: Array, spikes: Array) -> Array:
    """How far each cell's log rate is above those around it, less two standard errors."""
    logs, around, errors = _log_rates(table, edges, spikes)
    return np.asarray(np.maximum(logs - around - 2 * errors, 0.0))


def _spikes(table: RiskTable, edges: Array) -> Array:
    """The starts and the ends of the periods that are bursts by themselves, the clearest first."""
    rows = np.flatnonzero(table.events)
    events = table.events[rows]
    _, around, _ = _log_rates(table, edges, np.empty((2, 0)))
    usual = np.exp(around[edges[1:-1].searchsorted(table.event_times[rows])])
    least = np.exp(LEAST_BURST) * usual * table.at_risk[rows] * table.widths[rows]
    evidence = deviance(events, least) * (events > least) * events / table.event_variance[rows]
    clearest = np.argsort(-evidence, kind="stable")
    rows = rows[clearest[evidence[clearest] > threshold(len(rows))]]
    rows = rows[: len(events) // 2]
    return np.array([table.times[rows] - table.widths[rows], table.times[rows]])


def _fitted_to_bursts(table: RiskTable, edges: Array, spikes: Array) -> Array:
    """The edges at which bursts begin or end, moved to where two constant rates fit best."""
    edges = edges.copy()
    tall = _bursts(table, edges, spikes) > LEAST_BURST
    fixed = _within(spikes, edges)
    for k in (1 + np.flatnonzero(np.diff(tall) & ~fixed[1:] & ~fixed[:-1])).tolist():
        rows = slice(*table.times.searchsorted(edges[[k - 1, k + 1]] * [1, 1 + ASIDE]))
        times = table.times[rows][table.events[rows] > 0]
        sides = np.multiply.outer(times, [1 - 2 * ASIDE, 1]).ravel()
        cuts = np.unique(table.cell_edges(np.append(sides, edges[k + 1]))[:-1]) * (1 + ASIDE)
        cuts = cuts[(cuts > edges[k - 1] * (1 + MARGIN)) & (cuts < edges[k + 1] * (1 - MARGIN))]
        ties = table.events[rows]  # a burst at one instant is a spike, which has its own width
        if len(cuts) and ties.max() < ties.sum() / 2:
            sums = table.tally(np.r_[edges[k - 1], cuts, edges[k + 1]])[[0, 2]].cumsum(axis=1)
            events, exposure = np.stack([sums[:, :-1], sums[:, -1:] - sums[:, :-1]], axis=1)
            # A little more exposure keeps an instant from having all the likelihood.
            rates = over(events, exposure + sums[1, -1] / sums[0, -1] ** 2)
            edges[k] = cuts[scipy.special.xlogy(events, rates).sum(axis=0).argmax()]
    return edges
