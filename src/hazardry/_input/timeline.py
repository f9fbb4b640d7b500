"""The times at which results are wanted."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hazardry._input.columns import read_amounts
from hazardry._input.risk_table import RiskTable, typical_times
from hazardry._util.arrays import MARGIN, Array
from hazardry._util.checks import MOST_TIMES
from hazardry._util.messages import word

TIMELINE_POINTS = 301
# If half the events fall in this share of the range, the default timeline is geometric.
SKEWED = 0.02


def read_times(name: str, times: Any, time_unit: str | None) -> Array:
    """Times to estimate at, in an array of our own."""
    if getattr(times, "ndim", 1) and hasattr(times, "__len__") and len(times) > MOST_TIMES:
        raise ValueError(f"{name} has {len(times):,} times; the limit is {MOST_TIMES:,}")
    return read_amounts(name, times, time_unit) + 0.0  # this copies, and turns −0 into 0


def read_timeline(timeline: Any, time_unit: str | None) -> Array | None:
    if timeline is None:
        return None
    times = np.sort(read_times(word("timeline"), timeline, time_unit))
    if not len(times):
        raise ValueError(f"{word('timeline')} is empty; leave it out to get one from the data")
    return times


def even_in_log(times: Array, tables: Sequence[RiskTable]) -> Array:
    """Sorted times to draw on a log axis, from the first event after 0 if that is before theirs."""
    positive = times[times > 0]
    if not len(positive):
        return times
    low = positive[0]
    if times[0] == 0:
        firsts = [x.times[(x.events > 0) & (x.times > 0)].min(initial=low) for x in tables]
        low = max(min(firsts), MARGIN * positive[-1])
    return np.geomspace(low, positive[-1], TIMELINE_POINTS)


def default_timeline(table: RiskTable, support: tuple[float, float]) -> Array:
    """Times over the well-observed range, or else all follow-up, within the kernel's `support`."""
    low, high = np.clip(table.well_observed, *support)
    if not low < high:
        low, high = np.clip([table.start, table.end], *support)
    if not low < high:
        raise ValueError(f"the kernel's interval {support} holds none of the data")
    if table.total_events > 0:
        decile, median = typical_times(table)
        if low < decile and median - low < SKEWED * (high - low):
            # The first step goes a tenth of the way to the first decile of the events.
            after = np.geomspace((decile - low) / 10, high - low, TIMELINE_POINTS - 1)
            return np.minimum(low + np.append(0.0, after), high)
    return np.linspace(low, high, TIMELINE_POINTS)
