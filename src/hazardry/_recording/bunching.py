"""Noticing events that bunch around visits, whose dates differ a little from subject to subject."""

import numpy as np

from hazardry._input.risk_table import RiskTable
from hazardry._input.rounding import EXACT
from hazardry._util.arrays import MARGIN
from hazardry._util.quadrature import midpoints

# The waits between at most this many quantiles are each compared with SIDE waits on either side.
QUANTILES = 400
SIDE = 10
# A wait is a lull if it is this many times the mean on both sides: between single events, and
# between quantiles with many events each. Less finds looser bunches, and more by chance.
LULL, STEADY_LULL = 9.0, 3.5
# A lull spans more than this many recorded periods, so a weekend is none.
PERIODS = 3
FEWEST_LULLS = 3


def count_bunches(table: RiskTable) -> int:
    """The number of bursts of events with next to none between them, or 0 if there are few."""
    events = table.total_events / table.tie_overdispersion
    count = int(min(events + MARGIN, QUANTILES))
    if count < 4 * SIDE:
        return 0
    times = table.event_quantiles(midpoints(count))
    waits, means = np.diff(times)[SIDE:-SIDE], (times[SIDE:] - times[:-SIDE]) / SIDE
    factor = STEADY_LULL + (LULL - STEADY_LULL) * count / events
    long = np.flatnonzero(waits > factor * np.maximum(means[: -SIDE - 1], means[SIDE + 1 :]))
    if len(long) < FEWEST_LULLS:
        return 0
    # Copies of exact rows have no waits between them at all, and periods have only their own.
    before = times[long + SIDE] - times[long]
    after = times[long + 2 * SIDE + 1] - times[long + SIDE + 1]
    periods = table.period_at(times[long + SIDE + 1])
    spanning = waits[long] > (1 + EXACT) * PERIODS * periods
    lulls = np.count_nonzero(spanning & (np.maximum(before, after) > 0))
    return int(lulls) + 1 if lulls >= FEWEST_LULLS else 0
