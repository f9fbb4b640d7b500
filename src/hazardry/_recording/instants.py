"""Spikes among exact times: instants that many events share."""

from dataclasses import replace

import numpy as np

from hazardry._input.risk_table import RiskTable
from hazardry._input.stretches import Stretches
from hazardry._recording.lattice import rounded_off
from hazardry._util.arrays import Array, Indices
from hazardry._util.counts import MOST, certainty, log_survival_drop

# Among exact times, an instant is a spike if it has this many events, and this many times those of
# most of its neighbours. It is given this share of the well-observed range as its width.
INSTANT_EVENTS = 8
INSTANT_FACTOR = 5
INSTANT_NEIGHBOURS = 10
INSTANT_WIDTH = 1e-3
# Spikes raise the mean ties, so an instant with this many times the fewest is looked at as well.
OVER_FEWEST = 50


def find_instants(table: RiskTable, spikes: str, alone: bool = False) -> tuple[Indices, Array]:
    """The rows of a table of exact times that are spikes, and the certainty of each.

    With `alone`, a few crowded times need no neighbours: other events are in the data too, or the
    user has said that the times are exact.
    """
    none = np.empty(0, dtype=np.intp), np.empty(0)
    least = 2 if spikes == "keep" else INSTANT_EVENTS
    if spikes == "smooth" or (table.squared is None and table.most_events < least):
        return none
    busy = np.flatnonzero(table.events > 0)
    ties = table.ties(busy)
    crowded = rounded_off(ties) >= INSTANT_EVENTS
    window = 2 * INSTANT_NEIGHBOURS + 1
    if len(busy) < window:
        if not alone:
            return none
        thin_are_real = spikes == "keep" and len(busy) < MOST * ties.sum()
        rows = busy if thin_are_real else busy[crowded]
        return rows, np.ones(len(rows))

    # Spikes are the exception, so under a quarter of the times may be tall.
    usual = min(INSTANT_FACTOR * ties.mean(), OVER_FEWEST * ties.min())
    tall = np.flatnonzero(crowded & (ties > usual))
    if not 0 < len(tall) < len(busy) / 4:
        return none
    # Each is compared with the upper quartile of the ties around it.
    first = np.clip(tall - INSTANT_NEIGHBOURS, 0, len(busy) - window)
    quartiles = np.quantile(ties[first[:, None] + np.arange(window)], 0.75, axis=1)
    certainties = certainty(ties[tall], np.maximum(INSTANT_FACTOR * quartiles, INSTANT_EVENTS - 1))
    if spikes == "keep":
        certainties = np.ceil(certainties)
    return busy[tall[certainties > 0]], certainties[certainties > 0]


def without_events(table: RiskTable, rows: Indices, shares: Array | float = 1.0) -> RiskTable:
    """The table with these shares of the events of these rows taken as censoring."""
    if not len(rows):
        return table
    kept = np.ones(len(table.times))
    kept[rows] = 1 - shares
    squared = None if table.squared is None else kept * table.squared
    return replace(table, events=kept * table.events, squared=squared)


def as_stretches(table: RiskTable, rows: Indices, at_risk: Array, rest: RiskTable) -> Stretches:
    """The events of these rows as narrow stretches. The `rest` give them their scale."""
    if not len(rows):
        return Stretches.none()
    times = table.times[rows]
    events = table.events[rows]
    low, high = rest.well_observed
    # A stretch takes at most half of the gap on either side. One at time 0 lies after its instant,
    # so it must also be short beside the first decile of the other events.
    gaps = np.diff(times, prepend=rest.start if times[0] > 0 else -np.inf, append=np.inf)
    widths = np.minimum(np.minimum(gaps[1:], gaps[:-1]) / 2, INSTANT_WIDTH * (high - low))
    first_decile = rest.event_quantiles(np.array([0.1]))[0] - rest.start
    widths[times == 0] = np.minimum(widths[times == 0], first_decile / 10 or np.inf)
    starts = np.maximum(times - widths, 0.0)
    # This exposure makes the area of a spike equal to the drop in the log of survival.
    exposure = widths * events / log_survival_drop(events, at_risk, events / table.ties(rows))
    return Stretches(
        starts=starts,
        ends=starts + widths,
        events=events,
        squared=table.event_variance[rows],
        exposure=exposure,
        certainty=np.ones(len(rows)),
    )
