"""Cells of events and exposure: the few hundred numbers that a local likelihood needs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from hazardry._data.risk import RiskTable
from hazardry._util.compiled import core
from hazardry._util.types import Array

# The share of the ruler that follows the events. More resolves dense peaks better, less keeps the
# quiet stretches in view.
EVENT_SHARE = 0.25
# The rest is even in √t up to this many times the first decile of the events, and in log t beyond.
KNEE_DECILES = 100.0
# Quantiles that describe where the events are.
RULER_KNOTS = 48
# If the last exit is this many times later than all but the last FEW, it is an outlier, and the
# cells stop halfway to that limit.
OUTLIER_FACTOR = 3.0
FEW = 4
FEWEST_FOR_HEAPING = 16


def typical_times(table: RiskTable) -> tuple[float, float]:
    """The first decile and the median of the event times after 0."""
    at_zero = table.events_at_zero / table.total_events
    if at_zero > 1 - 1e-9:
        return table.end / 10, table.end / 2
    decile, median = table.event_quantiles(at_zero + (1 - at_zero) * np.array([0.1, 0.5]))
    return float(decile), float(median)


def warp(times: Array, knee: float) -> Array:
    return np.arcsinh(np.sqrt(times / knee))


@dataclass(frozen=True)
class Ruler:
    """A coordinate u from 0 to 1 over the data, piecewise linear in y = asinh √(t / knee).

    Cells, windows and candidate bandwidths are all even in u, which is what frees them from the
    unit of time and from its order of magnitude.
    """

    start: float
    stop: float
    knee: float
    knots: Array
    positions: Array

    @classmethod
    def over(cls, table: RiskTable, start: float, stop: float) -> Ruler:
        knee = max(KNEE_DECILES * typical_times(table)[0], 1e-12 * stop)
        count = int(min(RULER_KNOTS, table.total_events / 4 + 1e-6))
        shares = (np.arange(count) + 0.5) / max(count, 1)
        y = warp(np.append(table.event_quantiles(shares), [start, stop]), knee)
        y, low, high = y[:-2], y[-2], y[-1]
        margin = 1e-7 * (high - low)
        keep = (np.diff(y, prepend=low) > margin) & (y > low + margin) & (y < high - margin)
        y = np.concatenate([[low], y[keep], [high]])
        shares = np.concatenate([[0.0], shares[keep], [1.0]])
        positions = EVENT_SHARE * shares + (1 - EVENT_SHARE) * (y - low) / (high - low)
        return cls(start, stop, knee, y, positions)

    def warp(self, times: Array) -> Array:
        """The smooth coordinate y."""
        return warp(times, self.knee)

    def position(self, times: Array) -> Array:
        return np.interp(self.warp(times), self.knots, self.positions)

    def grid(self, size: int) -> Array:
        """Times from start to stop, even in u."""
        y = np.interp(np.linspace(0, 1, size), self.positions, self.knots)
        times = np.clip(self.knee * np.sinh(y) ** 2, self.start, self.stop)
        times[0], times[-1] = self.start, self.stop
        return times


def outlier_limit(table: RiskTable) -> float:
    """The end of observation, or earlier if the last few subjects are far beyond the rest."""
    bulk = table.last_with(FEW)
    reach = OUTLIER_FACTOR * (bulk - table.start)
    return table.start + reach / 2 if 0 < 1.0001 * reach < table.end - table.start else table.end


@dataclass(frozen=True)
class Cells:
    """Consecutive stretches of time that have exposure, each placed at its mean exposed time."""

    centres: Array
    widths: Array
    events: Array
    squared: Array
    exposure: Array
    starts: Array
    stop: float

    @classmethod
    def tally(cls, table: RiskTable, edges: Array) -> Cells:
        """Cells near the given edges that never cut through an interval with events."""
        return cls.split(table, table.cell_edges(edges))

    @classmethod
    def split(cls, table: RiskTable, edges: Array) -> Cells:
        """Cells between exactly these edges."""
        edges = np.unique(edges)
        events, squared, exposure, centres = core.tally_cells(
            table.times, table.events, table.event_variance, table.at_risk, edges
        )
        keep = exposure > 0
        columns = centres, np.diff(edges), events, squared, exposure, edges[:-1]
        centres, widths, events, squared, exposure, starts = (column[keep] for column in columns)
        return cls(centres, widths, events, squared, exposure, starts, float(edges[-1]))

    @property
    def at_risk(self) -> Array:
        return self.exposure / self.widths

    def within(self, times: Array) -> Array:
        """The times, held between the outermost centres: some kernels collapse at 0."""
        return np.clip(times, self.centres[0], self.centres[-1])

    def heaping(self) -> float:
        """How many times Poisson's the variance of the counts is, if they clearly zigzag, or 1.

        People favour round numbers, and the comb that this leaves is noise, not hazard. Second
        differences of white noise have a lag-one covariance of −4 times its variance, while those
        of a smooth curve covary positively.
        """
        rates = self.events / self.exposure
        level = (rates[:-2] + rates[1:-1] + rates[2:]) / 3
        used = level * self.exposure[1:-1] > 1
        variances = 1 / self.exposure[:-2] + 4 / self.exposure[1:-1] + 1 / self.exposure[2:]
        bends = np.diff(rates, 2)[used] / np.sqrt((level * variances)[used])
        if len(bends) < FEWEST_FOR_HEAPING:
            return 1.0
        limit = 2 * np.quantile(np.abs(bends), 0.75)  # a single true spike is no comb
        bends = np.clip(bends, -limit, limit)
        ratio = -1.5 * float(np.mean(bends[1:] * bends[:-1]))
        # The ratio's standard error is about 2.5/√cells. Beyond three it counts, by degrees.
        threshold = 1 + 7.5 / np.sqrt(len(bends))
        return float(np.clip(1 + 3 * (ratio - threshold), 1.0, max(ratio, 1.0)))

    def smooth(self, values: Array, width: float) -> Array:
        """Moving averages along the last axis, over a Gaussian window of `width` of all cells."""
        return np.asarray(scipy.ndimage.gaussian_filter1d(values, width * len(self.centres)))
