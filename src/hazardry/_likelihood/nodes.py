"""The cells of time in which a regression has its effects, and the bursts of events in them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy

from hazardry._input.risk_table import RiskTable
from hazardry._likelihood.base import at_nodes
from hazardry._likelihood.scale import WorkingScale, cell_count, outlier_limit, warp
from hazardry._recording.clumps import Gaps
from hazardry._util.arrays import ASIDE, MARGIN, SLACK, Array, Mask, distinct, over, running_median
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
# Spikes are held as a row of their starts and a row of their ends.
NO_SPIKES = np.empty((2, 0))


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
    events
        Their total number.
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
        """The nodes for the effects of this many terms.

        `table` has the events where they are taken to be. No cell lies within the `gaps`.
        With `by_period`, its periods are those that were recorded, and one that is a spike gets a
        cell of its own, as far as there is room.
        """
        # The cells are even on the working scale, as far as the records allow.
        most_cells = MOST_UNKNOWNS // terms
        size = min(cell_count(table, CELLS_PER_ROOT, *CELL_LIMITS), most_cells)
        scale = WorkingScale.over(table, table.start, outlier_limit(table))
        edges = scale.grid(size + 1)
        edges = table.cell_edges(edges if gaps is None else gaps.around(edges))
        inner = edges[(edges > table.start) & (edges < scale.stop * (1 - SLACK))] * (1 + ASIDE)
        edges = np.r_[table.start, np.unique(inner[inner < table.end]), table.end]

        spikes = NO_SPIKES
        if fit_bursts:
            if by_period:
                room = np.clip((most_cells - len(edges)) // 2, FEWEST_SPIKES, MOST_SPIKES)
                spikes = _spikes(table, edges)[:, :room]
            edges = _fitted_to_bursts(table, _with_spikes(edges, spikes), spikes)

        # A node is at the mean time of its cell's events, or if there are none, at its middle.
        rows = np.flatnonzero(table.events)
        event_times = table.event_times[rows]
        events = table.events[rows]
        cells = edges[1:-1].searchsorted(event_times)
        totals = np.bincount(cells, events, len(edges) - 1)
        time_sums = np.bincount(cells, events * event_times, len(totals))
        times = np.divide(time_sums, totals, out=(edges[1:] + edges[:-1]) / 2, where=totals > 0)
        shares = (np.cumsum(totals) - totals / 2) / totals.sum()
        return cls(
            times=np.r_[table.start, times, table.end],
            edges=edges,
            knee=scale.knee,
            shares=np.r_[0.0, shares, 1.0],
            bursts=at_nodes(_bursts(table, edges, spikes)),
            events=table.total_events,
        )

    def merged(self, cells: int) -> tuple[Nodes, Mask]:
        """The nodes of about this many cells, besides any bursts', and the inner edges kept."""
        groups = np.arange(len(self.edges) - 1) * cells // (len(self.edges) - 1)
        kept = (np.diff(groups) > 0) | np.diff(self.bursts[1:-1] > LEAST_BURST)
        # Each new node is the mean of a run of old ones. The two outer nodes stay alone.
        firsts = np.flatnonzero(np.concatenate([[True, True], kept, [True]]))
        sizes = np.diff(firsts, append=len(self.times))
        sums = np.add.reduceat([self.times, self.shares, self.bursts], firsts, axis=1)
        times, shares, bursts = sums / sizes
        edges = self.edges[np.pad(kept, 1, constant_values=True)]
        return replace(self, times=times, edges=edges, shares=shares, bursts=bursts), kept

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
        # An edge's two sides move towards the nodes before and after it.
        before = np.arange(1, len(edges) + 1)
        sharpness = np.tanh(heights) ** 2
        sides = places + sharpness * (np.array([before, before + 1]) - places)
        steps = np.array([[edges, edges * (1 + ASIDE)], sides])
        return steps[..., heights > 0].reshape(2, -1)


def _with_spikes(edges: Array, spikes: Array) -> Array:
    """The edges, with more at both ends of each spike."""
    sides = spikes.ravel() * (1 + ASIDE)
    sides = sides[(sides > edges[0] * (1 + MARGIN)) & (sides < edges[-1] * (1 - MARGIN))]
    return distinct(np.append(edges, sides), MARGIN) if len(sides) else edges


def _is_spike(edges: Array, spikes: Array) -> Mask:
    """Whether each cell lies in a spike."""
    starts, ends = spikes[..., None]
    middles = (edges[1:] + edges[:-1]) / 2
    return np.asarray(((starts < middles) & (middles < ends)).any(axis=0))


def _log_rates(table: RiskTable, edges: Array, spikes: Array) -> tuple[Array, Array, Array]:
    """Each cell's log rate, the median of those around it, and the standard error of their gap.

    The median leaves out the spikes.
    """
    events, variances, exposure, _ = table.tally(edges)
    rates = over(events + 1 / 2, exposure)
    log_rates = np.log(np.where(exposure > 0, rates, np.median(rates)))
    ordinary = np.flatnonzero(~_is_spike(edges, spikes))
    # A high rate at the start is a burst, but one at the end is only a hazard that has risen.
    padded = np.pad(log_rates[ordinary], (0, BURST_WINDOW), mode="edge")
    medians = running_median(padded, BURST_WINDOW)[: len(ordinary)]
    errors = np.sqrt((variances + 1) / (events + 1) ** 2 + 1 / (np.median(events) + 1))
    return log_rates, np.interp(np.arange(len(rates)), ordinary, medians), errors


def _bursts(table: RiskTable, edges: Array, spikes: Array) -> Array:
    """How far each cell's log rate is above those around it, less two standard errors."""
    log_rates, medians, errors = _log_rates(table, edges, spikes)
    return np.maximum(log_rates - medians - 2 * errors, 0.0)


def _spikes(table: RiskTable, edges: Array) -> Array:
    """The starts and the ends of the periods that are bursts by themselves, the clearest first.

    A period's evidence is the deviance of its count above the Poisson mean of the least burst,
    over the count's overdispersion. At most half of the periods with events can be spikes.
    """
    rows = np.flatnonzero(table.events)
    events = table.events[rows]
    _, medians, _ = _log_rates(table, edges, NO_SPIKES)
    usual_rates = np.exp(medians[edges[1:-1].searchsorted(table.event_times[rows])])
    least = np.exp(LEAST_BURST) * usual_rates * table.at_risk[rows] * table.widths[rows]
    evidence = deviance(events, least) * events / table.event_variance[rows]
    evidence[events <= least] = 0.0
    clearest = np.argsort(-evidence, kind="stable")
    clearest = clearest[evidence[clearest] > threshold(len(rows))]
    rows = rows[clearest[: len(rows) // 2]]
    return np.array([table.times[rows] - table.widths[rows], table.times[rows]])


def _fitted_to_bursts(table: RiskTable, edges: Array, spikes: Array) -> Array:
    """The edges, with those at which bursts begin or end moved to where they fit best."""
    edges = edges.copy()
    is_burst = _bursts(table, edges, spikes) > LEAST_BURST
    is_spike = _is_spike(edges, spikes)
    for k in 1 + np.flatnonzero(np.diff(is_burst) & ~is_spike[1:] & ~is_spike[:-1]):
        low = edges[k - 1]
        high = edges[k + 1]
        rows = slice(*table.times.searchsorted([low, high * (1 + ASIDE)]))
        events = table.events[rows]
        # The edge may go just before or just after any event between its two neighbours.
        sides = np.outer(table.times[rows][events > 0], [1 - 2 * ASIDE, 1])
        cuts = np.unique(table.cell_edges(np.append(sides, high))[:-1]) * (1 + ASIDE)
        cuts = cuts[(cuts > low * (1 + MARGIN)) & (cuts < high * (1 - MARGIN))]
        # A burst at one instant is a spike, which has its own width.
        if len(cuts) and events.max() < events.sum() / 2:
            edges[k] = _change_point(table, low, cuts, high)
    return edges


def _change_point(table: RiskTable, low: float, cuts: Array, high: float) -> float:
    """The cut at which two constant rates fit best, from `low` to `high`.

    It has the largest Σ d·log(d / E) over its two sides, with their events d and exposure E.
    """
    events, _, exposure, _ = table.tally(np.r_[low, cuts, high]).cumsum(axis=1)

    def on_each_side(totals: Array) -> Array:
        return np.array([totals[:-1], totals[-1] - totals[:-1]])

    # A little more exposure keeps an instant from having all the likelihood.
    padding = exposure[-1] / events[-1] ** 2
    counts = on_each_side(events)
    rates = over(counts, on_each_side(exposure) + padding)
    return cuts[scipy.special.xlogy(counts, rates).sum(axis=0).argmax()]
