"""Events that pile up at some times, which may be real or may come from how they were recorded."""

import numpy as np

from hazardry._input.risk_table import RiskTable
from hazardry._input.rounding import EXACT
from hazardry._recording.description import Recording
from hazardry._recording.gaps import CROWDED
from hazardry._recording.lattice import FEWEST_HEAPS, on_lattice
from hazardry._recording.rounded_times import OUTWEIGHED, RoundedTimes
from hazardry._util.arrays import MARGIN, Array, Mask, over, running
from hazardry._util.counts import NEARLY_ALL, SMALLEST_FACTOR
from hazardry._util.quadrature import midpoints

# A heap has a higher rate than this many recorded times on each side, by this many standard errors.
BESIDE = 3
CLEARLY = 3.0
# Visits that only some subjects had make the rates zigzag. So several lesser heaps count too, if
# they are at visits or hold much of the data.
LESSER = 1, 2.0
HEAPED_SHARE = 1 / 3
# The waits between at most this many quantiles are each compared with SIDE waits on either side.
QUANTILES = 400
SIDE = 10
# A wait is a lull if it is this many times the mean on both sides: between single events, and
# between quantiles with many events each. Less finds looser bursts, and more by chance.
LULL = 9.0
STEADY_LULL = 3.5
# A lull spans more than this many recorded periods, so a weekend is none.
PERIODS = 3


def heaps_among_rounded(events: RoundedTimes, recording: Recording) -> Mask:
    """The times whose rates stand out from those before and after. The first never does."""
    heaps = _standing_out(events, recording, BESIDE, CLEARLY)
    if heaps.sum() >= FEWEST_HEAPS or events.ties @ heaps > HEAPED_SHARE * events.ties.sum():
        return heaps
    lesser = heaps | _standing_out(events, recording, *LESSER)
    share = events.ties @ lesser / events.ties.sum()
    if recording.is_schedule:
        return lesser if lesser.sum() > 1 and share > HEAPED_SHARE**2 else heaps
    return lesser if lesser.sum() >= FEWEST_HEAPS and share > HEAPED_SHARE else heaps


def steps_of_schedules(times: Array) -> list[float]:
    """Two or three steps, such as 6 and 9 weeks, if the times are just their multiples."""
    left = times = times[times > 0]
    steps: list[float] = []
    while len(left) and len(steps) < FEWEST_HEAPS:
        steps.append(float(left[0]))
        multiples = times[on_lattice(times, 0.0, steps[-1], EXACT)]
        own = on_lattice(left, 0.0, steps[-1], EXACT)
        if own.sum() < 2 or len(multiples) < NEARLY_ALL * multiples[-1] / steps[-1]:
            return []
        left = left[~own]
    return steps if len(steps) > 1 and not len(left) else []


def _standing_out(events: RoundedTimes, recording: Recording, beside: int, z: float) -> Mask:
    starts, ends = recording.periods_of(events.times)
    widths = ends - starts
    counts = events.ties / events.copies
    totals = [running(x) for x in (events.increments, counts, widths, np.diff(ends, prepend=0.0))]
    places = np.arange(len(counts))
    heaps = (places > 0) & (counts > OUTWEIGHED)
    for side in (places - beside, places), (places + 1, places + 1 + beside):
        first, stop = np.clip(side, 0, len(counts))
        rise, count, width, elapsed = (x[stop] - x[first] for x in totals)
        # Steps between crowded times are empty for a reason, and those between thin ones by chance.
        rate = over(rise, np.where(count > CROWDED * beside, width, elapsed))
        error = np.sqrt(1 / counts + 1 / np.maximum(count, 1))
        heaps &= events.increments / widths > rate * np.maximum(np.exp(z * error), SMALLEST_FACTOR)
    return heaps


def heaps_among_exact(events: RoundedTimes, table: RiskTable) -> Mask:
    """The times with far more rows than most times of exit have. Copies of rows would tie all."""
    usual = 1.0 if table.squared is not None else np.median(table.removed[table.removed > MARGIN])
    return np.asarray(events.ties > OUTWEIGHED * usual)


def count_lulls(table: RiskTable, recording: Recording | None, clustered: bool) -> int:
    """The stretches with next to no events between bursts of them, as between scans."""
    copies = table.tie_overdispersion if recording is None else RoundedTimes.of_events(table).copies
    events = table.total_events / copies
    count = int(min(events + MARGIN, QUANTILES))
    if count < 4 * SIDE:
        return 0
    times = table.event_quantiles(midpoints(count))
    periods = np.zeros(count)
    if recording is not None:
        times = recording.tidied(times)
        periods = (recording.ends - recording.starts)[recording.nearest(times)[0]]
    waits = np.diff(times)[SIDE:-SIDE]
    means = (times[SIDE:] - times[:-SIDE]) / SIDE
    beside = np.maximum(means[: -SIDE - 1], means[SIDE + 1 :])
    factor = LULL if clustered else STEADY_LULL + (LULL - STEADY_LULL) * count / events
    periods = periods[SIDE + 1 : -SIDE]
    # Copies of exact rows have no waits between them at all, and periods have only their own.
    lulls = (waits > factor * beside) & (waits > (1 + EXACT) * PERIODS * periods) & (beside > 0)
    return int(np.count_nonzero(lulls))
