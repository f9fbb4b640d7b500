"""The working scale, on which cells, windows and bandwidths are laid out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hazardry._input.risk_table import RiskTable, typical_times
from hazardry._util.arrays import ASIDE, MARGIN, ROUNDING, SLACK, Array
from hazardry._util.quadrature import midpoints

# The share of the working scale that follows the events. More resolves dense peaks better, less
# keeps the quiet stretches in view.
EVENT_SHARE = 0.25
# The rest is even in √t up to this many times the first decile of the events, and in log t beyond.
KNEE_DECILES = 100.0
# Quantiles that describe where the events are.
EVENT_QUANTILES = 48
# If the last exit is this many times later than all but the last FEW, it is an outlier, and the
# cells stop halfway to that limit.
OUTLIER_FACTOR = 3.0
FEW = 4


def cell_count(table: RiskTable, per_root: float, fewest: int, most: int) -> int:
    """The number of cells, per_root · events^(1/5), within limits.

    The best bandwidth shrinks as the fifth root of the number of events, and so do the cells.
    """
    return int(min(max(per_root * table.total_events**0.2 * (1 + SLACK), fewest), most))


def warp(times: Array, knee: float) -> Array:
    """y = asinh √(t / knee), which is even in √t before the knee and in log t beyond it."""
    return np.arcsinh(np.sqrt(times / knee))


@dataclass(frozen=True)
class WorkingScale:
    """A coordinate u from 0 to 1 over the data, piecewise linear in y = asinh √(t / knee).

    Cells, windows and candidate bandwidths are all even in u, which is what frees them from the
    unit of time and from its order of magnitude. The `knots` are values of y, at which u is the
    `positions`, and the share of the events so far is the `event_shares`.
    """

    start: float
    stop: float
    knee: float
    knots: Array
    positions: Array
    event_shares: Array

    @classmethod
    def over(cls, table: RiskTable, start: float, stop: float) -> WorkingScale:
        """u = s·F(t) + (1 − s)·(y − y₀) / (y₁ − y₀), where F is the share of events so far."""
        knee = max(KNEE_DECILES * typical_times(table)[0], ROUNDING * stop)
        count = int(min(EVENT_QUANTILES, table.total_events / 4 + MARGIN))
        shares = midpoints(count)
        y = warp(table.event_quantiles(shares), knee)
        low, high = warp(np.array([start, stop]), knee)
        # Knots that fall together, as with ties, or at the ends are left out.
        margin = ASIDE * (high - low)
        keep = (np.diff(y, prepend=low) > margin) & (y > low + margin) & (y < high - margin)
        y = np.concatenate([[low], y[keep], [high]])
        shares = np.concatenate([[0.0], shares[keep], [1.0]])
        positions = EVENT_SHARE * shares + (1 - EVENT_SHARE) * (y - low) / (high - low)
        return cls(start, stop, knee, y, positions, shares)

    def blend(self, knots: Array, event_shares: Array, even: Array) -> WorkingScale:
        """The scale with other knots, and another part that does not follow the events."""
        positions = EVENT_SHARE * event_shares + (1 - EVENT_SHARE) * even
        return WorkingScale(self.start, self.stop, self.knee, knots, positions, event_shares)

    def warp(self, times: Array) -> Array:
        """The smooth coordinate y."""
        return warp(times, self.knee)

    def position(self, times: Array) -> Array:
        """The coordinate u."""
        return np.interp(self.warp(times), self.knots, self.positions)

    def grid(self, size: int) -> Array:
        """Times from start to stop, even in u."""
        y = np.interp(np.linspace(0, 1, size), self.positions, self.knots)
        times = np.clip(self.knee * np.sinh(y) ** 2, self.start, self.stop)
        times[0] = self.start
        times[-1] = self.stop
        return times


def outlier_limit(table: RiskTable) -> float:
    """The end of observation, or earlier if the last few subjects are far beyond the rest."""
    bulk = table.last_with(FEW)
    reach = OUTLIER_FACTOR * (bulk - table.start)
    far = 0 < (1 + MARGIN) * reach < table.end - table.start
    return table.start + reach / 2 if far else table.end
