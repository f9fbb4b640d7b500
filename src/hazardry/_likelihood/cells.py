"""Cells of events and exposure: the few hundred numbers that a likelihood needs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hazardry._input.risk_table import SAME_TIME, RiskTable
from hazardry._util.arrays import MARGIN, Array
from hazardry._util.compiled import core
from hazardry._util.counts import without_spikes

# With fewer second differences than this, a zigzag cannot be told from chance.
FEWEST_BENDS = 16
# The share of the cells over which the make-up of the events is averaged.
NEARBY = 0.05
# The first guess at a curve pools about this many events on each side of a time.
POOLED_EVENTS = 10


@dataclass(frozen=True)
class Cells:
    """Consecutive stretches of time that have exposure, each placed at its mean exposed time.

    `squared` is the sum of the events' squared weights, which is the variance of their count.
    With a `background` rate in each, the events are those of that and of the hazard together.
    """

    centres: Array
    widths: Array
    events: Array
    squared: Array
    exposure: Array
    starts: Array
    stop: float
    background: Array | None = None

    @classmethod
    def tally(cls, table: RiskTable, edges: Array) -> Cells:
        """Cells near the given edges that never cut through an interval with events."""
        return cls.split(table, table.cell_edges(edges))

    @classmethod
    def split(cls, table: RiskTable, edges: Array) -> Cells:
        """Cells between exactly these edges."""
        edges = np.unique(edges)
        events, squared, exposure, centres = table.tally(edges)
        kept = exposure > 0
        return cls(
            centres=centres[kept],
            widths=np.diff(edges)[kept],
            events=events[kept],
            squared=squared[kept],
            exposure=exposure[kept],
            starts=edges[:-1][kept],
            stop=float(edges[-1]),
        )

    @property
    def at_risk(self) -> Array:
        return self.exposure / self.widths

    @property
    def edges(self) -> Array:
        """The edges of the cells, and of any gaps between them."""
        ends = self.starts + self.widths
        before_gap = ends * (1 + SAME_TIME) < np.append(self.starts[1:], np.inf)
        return np.union1d(self.starts, ends[before_gap])

    def mean_weights(self) -> Array:
        """Σ w² / Σ w of the events near each cell: how many times Poisson's their variance is."""
        if np.array_equal(self.squared, self.events):
            return np.ones(len(self.events))
        squared = self.smooth(self.squared, NEARBY)
        events = self.smooth(self.events, NEARBY)
        one_event = 1 / (NEARBY * len(events))  # pulls a stretch without events towards 1
        weights = (squared + one_event) / (events + one_event)
        # Weights against a background have the variance of 1 even where no heavy one was seen.
        return np.asarray(weights if self.background is None else np.maximum(weights, 1.0))

    def with_background(self, log_hazards: Array) -> Array:
        """The log of the whole hazard from that of the excess, at the start, cells and stop."""
        if self.background is None:
            return log_hazards
        return np.log(np.exp(log_hazards) + np.pad(self.background, 1, mode="edge"))

    @property
    def bounds(self) -> tuple[float, float]:
        """The least and the greatest log hazard that a fit may have, however wild."""
        lowest = np.log(MARGIN / self.exposure.sum())
        highest = np.log(((self.events + 1) / self.exposure).max()) + 3
        return float(lowest), float(highest)

    def within(self, times: Array) -> Array:
        """The times, held between the outermost centres: some kernels collapse at 0."""
        return np.clip(times, self.centres[0], self.centres[-1])

    def local_rates(self) -> Array:
        """A moving average of the events over one of the exposure, as a first guess at a curve."""
        total = max(self.events.sum(), MARGIN)
        width = min(POOLED_EVENTS / total, 0.2) + 0.5 / len(self.events)
        # A tenth of an event in each window, at the crude rate, keeps the rates above 0.
        prior_events = 0.1 / (width * len(self.events))
        events = self.smooth(self.events, width) + prior_events
        exposure = self.smooth(self.exposure, width)
        return np.asarray(events / (exposure + prior_events * self.exposure.sum() / total))

    def overdispersion(self) -> float:
        """How many times Poisson's the variance of the counts is, if they clearly zigzag, or 1.

        People favour round numbers, and the comb that this leaves is noise, not hazard. Second
        differences of white noise have a lag-one covariance of −4 times its variance, while those
        of a smooth curve covary positively. Their own variance is 6 times the noise's, so with z
        for them over their Poisson standard errors, the estimate is −(6/4) · mean(zₖ·zₖ₊₁).
        """
        rates = self.events / self.exposure
        level = (rates[:-2] + rates[1:-1] + rates[2:]) / 3
        # Only cells that expect an event are used.
        used = level * self.exposure[1:-1] > 1 - MARGIN  # whole counts often give exactly 1
        variances = 1 / self.exposure[:-2] + 4 / self.exposure[1:-1] + 1 / self.exposure[2:]
        bends = np.diff(rates, 2)[used] / np.sqrt((level * variances)[used])
        if len(bends) < FEWEST_BENDS:
            return 1.0
        bends = without_spikes(bends)  # a single true spike is no comb
        ratio = -1.5 * float(np.mean(bends[1:] * bends[:-1]))
        # The ratio's standard error is about 2.5/√cells. Beyond three it counts, by degrees.
        threshold = 1 + 7.5 / np.sqrt(len(bends))
        return float(np.clip(1 + 3 * (ratio - threshold), 1.0, max(ratio, 1.0)))

    def smooth(self, values: Array, width: float) -> Array:
        """A moving average, whose standard deviation is this share of the cells."""
        return core.moving_average(np.ascontiguousarray(values), width * len(self.centres), 4)
