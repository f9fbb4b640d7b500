"""Spikes: single periods whose counts are far beyond those around them.

Such a count is a fact about the records, as on the day when subscriptions renew. It keeps its own
rate, and the rest is smoothed without it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy

from hazardry._input.risk_table import RiskTable
from hazardry._input.rounding import UNEVEN
from hazardry._recording.lattice import FEWEST_HEAPS, rounded_off
from hazardry._util.arrays import SLACK, Array, Indices, Mask, over
from hazardry._util.attributes import taken
from hazardry._util.counts import SMALLEST_FACTOR, certainty, deviance, threshold

# A period is compared with at least this many periods and events on each side. More is steadier,
# and takes more bends of a smooth hazard for spikes.
SIDE_PERIODS = 3
SIDE_EVENTS = 20
FEWEST_PERIODS = 5
# A spike has at least this many events, and a dip lacks at least this many.
FEWEST_EVENTS = 5
FEWEST_MISSING = 25
# It must differ by SMALLEST_FACTOR from the level and the trend on both sides, or by this factor if
# it has only one side or the table is short.
END_FACTOR = 1.5
# This share of the difference must come in one step, or it is the top of a smooth peak.
SHARPNESS = 0.7
MOST_ROUNDS = 8
# Counts that scatter more than Poisson's are taken as noise up to this many times its variance.
# Beyond that the curve follows them. It takes this many periods to measure the scatter.
MOST_OVERDISPERSION = 4.0
FEWEST_FOR_OVERDISPERSION = 30


@dataclass(frozen=True)
class Stretches:
    """Sorted stretches of time that do not overlap, with their events and exposure.

    A spike's `certainty`, up to 1, is the weight of its own rate against that of the smooth curve.
    """

    starts: Array
    ends: Array
    events: Array
    squared: Array
    exposure: Array
    certainty: Array

    @classmethod
    def of_periods(cls, table: RiskTable) -> Stretches:
        """The periods with exposure. Neighbours without events are joined."""
        busy, exposed = table.events > 0, table.at_risk > 0
        first = np.flatnonzero(busy | np.append(True, busy[:-1] | (exposed[1:] != exposed[:-1])))
        columns = table.events, table.event_variance, table.at_risk * table.widths
        starts = table.lefts[first]
        sums = (np.add.reduceat(column, first) for column in columns)
        ends = np.append(starts[1:], table.end)
        return cls(starts, ends, *sums, np.ones(len(first))).take(exposed[first])  # type: ignore[call-arg]

    @classmethod
    def none(cls) -> Stretches:
        return cls(*np.empty((6, 0)))

    def __len__(self) -> int:
        return len(self.starts)

    def take(self, rows: Mask | Indices) -> Stretches:
        return taken(self, rows)

    def believed(self, certainty: Array) -> Stretches:
        """Those whose certainty is above 0."""
        return replace(self, certainty=certainty).take(certainty > 0)

    def joined(self, other: Stretches) -> Stretches:
        both = Stretches(*map(np.append, vars(self).values(), vars(other).values()))
        return both.take(np.argsort(both.starts))

    def holding(self, times: Array) -> Indices:
        """The stretch that each time is in, counting its end but not its start, or −1."""
        rows = self.ends.searchsorted(times)
        return np.where(times > np.append(self.starts, np.inf)[rows], rows, -1)

    @property
    def rates(self) -> Array:
        return self.events / self.exposure

    @property
    def variances(self) -> Array:
        return self.squared / self.exposure**2

    @property
    def overdispersion(self) -> Array:
        """How many times Poisson's the variance of each count is."""
        overall = self.squared.sum() / self.events.sum() if self.events.any() else 1.0
        return np.maximum(over(self.squared, self.events), overall)


def find_spikes(periods: Stretches, looks: float, at_visits: bool = False) -> tuple[Array, Array]:
    """The certainty that each period is far above those on both sides, and that it is far below."""
    high, low = np.zeros((2, len(periods)), dtype=bool)
    if len(periods) < FEWEST_PERIODS:
        return 1.0 * high, 1.0 * low
    for _ in range(MOST_ROUNDS):
        out = high | low
        above, below, evidence = _stand_out(periods, out)
        found = ~out & (evidence > threshold(looks, int(out.sum())))
        # Beside a spike that is still in the data, ordinary periods look like dips.
        if np.any(found & above):
            high |= found & above
        elif np.any(found & below):
            low |= found & below
        else:
            break
    if not (out := high | low).any():
        return 1.0 * high, 1.0 * low
    judged = _without_late_finds(periods, high, out) if at_visits else periods
    evidence, busy = _stand_out(judged, out)[2], ~out & (periods.events > SIDE_EVENTS)
    if np.count_nonzero(busy) >= FEWEST_FOR_OVERDISPERSION:
        # Where all counts scatter widely, it takes more to stand out.
        typical = np.median(evidence[busy]) / scipy.special.chdtri(1, 0.5)
        evidence /= np.clip(typical, 1, MOST_OVERDISPERSION)
    sure = certainty(evidence, threshold(looks, int(out.sum()) - 1))
    high, low = high & (sure > 0), low & (sure > 0)
    # The top of a peak or the bottom of a trough has a neighbour like itself that is not flagged.
    rest = np.flatnonzero(~(high | low))
    if 0 < len(rest) < len(periods):
        after = rest.searchsorted(np.arange(len(periods)))
        beside = periods.rates[rest.take([after - 1, after], mode="clip")]
        high &= periods.rates > SMALLEST_FACTOR * beside.max(axis=0)
        low &= periods.rates * SMALLEST_FACTOR < beside.min(axis=0)
    counts = certainty(periods.events / periods.overdispersion, FEWEST_EVENTS - 1)
    return np.maximum(high * sure * counts, _in_step_with(high, periods, high | low)), low * sure


def _without_late_finds(periods: Stretches, high: Mask, out: Mask) -> Stretches:
    """Events that one visit lacks may have been found at the next, and make no spike there."""
    near = _sides(periods, out)[0].sum(axis=1)
    excess = periods.events - over(near[0], near[1]) * periods.exposure
    late = high * np.clip(np.append(0.0, -excess[:-1]), 0.0, np.maximum(excess, 0.0))
    return replace(periods, events=periods.events - late)


def _in_step_with(high: Mask, periods: Stretches, out: Mask) -> Array:
    """The certainty of a regular run of spikes, with its weak ones, at each period of the run."""
    none, widths = np.zeros(len(periods)), periods.ends - periods.starts
    if np.count_nonzero(high) < FEWEST_HEAPS:
        return none
    step = np.median(widths[high])
    places = np.rint((periods.ends - periods.ends[high][0]) / step).astype(np.int64)
    spacings, counts = np.unique(np.diff(places[high]), return_counts=True)
    spacing = spacings[counts.argmax()]
    if counts.max() < 2 or spacing < 3:
        return none
    phase = np.median(places[high] % spacing)
    run = (high | ~out) & (places % spacing == phase) & (np.abs(widths / step - 1) < UNEVEN)
    near, events = (
        _sides(periods, out | run)[0].sum(axis=1),
        periods.events / periods.overdispersion,
    )
    expected = over(near[0], near[1]) * periods.exposure / periods.overdispersion

    def together(chosen: Mask) -> Array:
        seen, due = events[chosen].sum(), expected[chosen].sum()
        return (
            chosen * certainty(deviance(seen, due), threshold(1)) * (seen > SMALLEST_FACTOR * due)
        )

    # Steps without any event are not among the periods, so thin stretches cannot be judged.
    height = over(events[high].sum(), expected[high].sum())
    return together(run & high) + together(run & ~high & (height * expected > FEWEST_EVENTS))


def _stand_out(periods: Stretches, out: Mask) -> tuple[Mask, Mask, Array]:
    """Whether each period is sharply above or below its sides, and the deviance from them."""
    events, exposure, rates = periods.events, periods.exposure, periods.rates
    near, far = _sides(periods, out)
    with np.errstate(divide="ignore", invalid="ignore"):
        levels = near[0] / near[1]
        # Where each side's trend leads, as a power of time. A side that has none goes on level.
        places = np.log([near[2] / near[1], far[2] / far[1]])
        reach = (np.log((periods.starts + periods.ends) / 2) - places[0]) / (places[0] - places[1])
        rise = np.log((near[0] + 1) / near[1] * far[1] / (far[0] + 1))
        rise = np.sign(rise) * np.maximum(np.abs(rise) - np.sqrt(1 / near[0] + 1 / far[0]), 0.0)
        trends = levels * np.exp(np.clip(np.nan_to_num(rise * reach), -3, 3))
        highest, lowest = np.fmax(*np.fmax(levels, trends)), np.fmin(*np.fmin(levels, trends))
        side_events, at_end = near[0].sum(axis=0), np.isnan(levels).any(axis=0)
        # The evidence is against the level or the trend, whichever comes nearer.
        level, trend = np.nansum([levels * near[1], trends * near[1]], axis=1) / near[1].sum(axis=0)
        usual = np.clip(rates, np.minimum(level, trend), np.maximum(level, trend))
        side_exposure = np.where(usual > 0, side_events / usual, near[1].sum(axis=0))
        pooled = (events + side_events) / (exposure + side_exposure)
        evidence = deviance(events, pooled * exposure)
        evidence += deviance(side_events, pooled * side_exposure)
        missing = lowest * exposure - events

    def beside(values: Array) -> Array:
        return np.stack([np.append(np.nan, values[:-1]), np.append(values[1:], np.nan)])

    widths, has_trend = periods.ends - periods.starts, (far[1] > 0).any(axis=0)
    narrow = rounded_off(widths / np.fmax(*beside(widths))) <= 1
    factor = np.where(at_end | (len(periods) < 2 * FEWEST_PERIODS), END_FACTOR, SMALLEST_FACTOR)
    above = has_trend & (rates > factor * highest)
    above &= rates - np.fmin(*beside(rates)) > SHARPNESS * (rates - highest)
    above &= (rounded_off(events / periods.overdispersion) >= FEWEST_EVENTS) & narrow
    below = has_trend & (rates * factor < lowest) & (narrow | (events == 0))
    below &= ~at_end | ((events == 0) & (np.fmax(*beside(events)) > FEWEST_MISSING))
    below &= np.fmax(*beside(rates)) - rates > SHARPNESS * (lowest - rates)
    below &= missing > FEWEST_MISSING * periods.overdispersion
    return above, below, evidence / periods.overdispersion


def _sides(periods: Stretches, out: Mask) -> tuple[Array, Array]:
    """The windows next to each period, and those beyond them, without the periods that are `out`.

    Each is shaped (3, 2, periods): events, exposure and exposure × time, on the left and the right.
    """
    middles = (periods.starts + periods.ends) / 2
    columns = periods.events, periods.exposure, periods.exposure * middles
    totals = np.zeros((3, np.count_nonzero(~out) + 1))
    np.cumsum(np.stack(columns)[:, ~out], axis=1, out=totals[:, 1:])
    last, enough = totals.shape[1] - 1, SIDE_EVENTS * (1 - SLACK)
    reach = int(np.clip(len(periods) // 6, 1, SIDE_PERIODS))

    def outwards(bounds: Indices) -> Indices:
        left = totals[0].searchsorted(totals[0, bounds[0]] - enough, "right") - 1
        right = totals[0].searchsorted(totals[0, bounds[1]] + enough)
        further = [np.minimum(bounds[0] - reach, left), np.maximum(bounds[1] + reach, right)]
        return np.clip(further, 0, last)

    after = np.cumsum(~out, dtype=np.intp)
    inner = np.stack([after - ~out, after])
    middle = outwards(inner)
    near, far = np.abs(np.diff(totals[:, [inner, middle, outwards(middle)]], axis=1)).swapaxes(0, 1)
    return near, far


def as_noise(periods: Stretches, out: Mask) -> float:
    """The overdispersion at which these periods would be no more than two deviations out."""
    near = _sides(periods, out)[0].sum(axis=1)
    expected = (near[0] + 1) / near[1] * periods.exposure
    squares = (periods.events - expected) ** 2 / (expected * periods.overdispersion)
    return max(float(squares[out].max()) / 4, 1.0)


def without(table: RiskTable, spikes: Stretches) -> RiskTable:
    """The table of periods without the spikes' events and exposure, as far as they are certain."""
    if not len(spikes):
        return table
    return reweighted(table, 1 - np.append(spikes.certainty, 0.0)[spikes.holding(table.middles)])


def reweighted(table: RiskTable, weights: Array) -> RiskTable:
    """The table of periods with each one's information multiplied by its weight."""
    rows = slice(np.flatnonzero(weights * table.at_risk).max(initial=0) + 1)
    events, at_risk = (weights * table.events)[rows], (weights * table.at_risk)[rows]
    squared = None if table.squared is None else (weights * table.squared)[rows]
    return replace(table, times=table.times[rows], events=events, at_risk=at_risk, squared=squared)


def taken_for_noise(overdispersion: float) -> float:
    """All of it up to MOST_OVERDISPERSION, and none from twice that, with a line between in logs.

    So the curve comes by degrees to follow counts that scatter too much for noise.
    """
    corners = np.log([1, MOST_OVERDISPERSION, 2 * MOST_OVERDISPERSION])
    return float(np.exp(np.interp(np.log(overdispersion), corners, [0, corners[1], 0])))
