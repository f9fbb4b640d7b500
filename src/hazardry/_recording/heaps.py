"""Events that pile up at some times, which may be real or may come from how they were recorded."""

import numpy as np

from hazardry._input.risk_table import RiskTable
from hazardry._input.rounding import EXACT
from hazardry._recording.description import Recording
from hazardry._recording.gaps import CROWDED
from hazardry._recording.lattice import FEWEST_HEAPS, on_lattice, sums_between
from hazardry._recording.rounded_times import OUTWEIGHED, RoundedTimes
from hazardry._util.arrays import MARGIN, Array, Mask, over
from hazardry._util.counts import NEARLY_ALL, SMALLEST_FACTOR
from hazardry._util.quadrature import midpoints

# A heap has a higher rate than this many recorded times on each side, by this many standard errors.
HEAP_NEIGHBOURS = 3
HEAP_Z = 3.0
# Visits that only some subjects had make the rates zigzag. So several lesser heaps count too, if
# they are at visits or hold much of the data.
LESSER_NEIGHBOURS = 1
LESSER_Z = 2.0
HEAPED_SHARE = 1 / 3
# A mix of more schedules than this is not looked for.
MOST_SCHEDULES = 3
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
    heaps = _standing_out(events, recording, HEAP_NEIGHBOURS, HEAP_Z)
    if heaps.sum() >= FEWEST_HEAPS or events.ties @ heaps > HEAPED_SHARE * events.ties.sum():
        return heaps
    lesser = heaps | _standing_out(events, recording, LESSER_NEIGHBOURS, LESSER_Z)
    share = events.ties @ lesser / events.ties.sum()
    if recording.is_schedule:
        return lesser if lesser.sum() > 1 and share > HEAPED_SHARE**2 else heaps
    return lesser if lesser.sum() >= FEWEST_HEAPS and share > HEAPED_SHARE else heaps


def steps_of_schedules(times: Array) -> list[float]:
    """Two or three steps, such as 6 and 9 weeks, if the times are just their multiples."""
    times = times[times > 0]
    unexplained = times
    steps: list[float] = []
    while len(unexplained) and len(steps) < MOST_SCHEDULES:
        # The next step must explain a second time, and nearly all of its multiples must be there.
        step = float(unexplained[0])
        multiples = times[on_lattice(times, 0.0, step, EXACT)]
        explained = on_lattice(unexplained, 0.0, step, EXACT)
        if explained.sum() < 2 or len(multiples) < NEARLY_ALL * multiples[-1] / step:
            return []
        steps.append(step)
        unexplained = unexplained[~explained]
    return steps if len(steps) > 1 and not len(unexplained) else []


def _standing_out(events: RoundedTimes, recording: Recording, neighbours: int, z: float) -> Mask:
    """The times whose rate is z standard errors above that of their neighbours on each side.

    With n events at the time and m on one side, the log of the ratio has the variance 1/n + 1/m.
    """
    starts, ends = recording.periods_of(events.times)
    widths = ends - starts
    counts = events.ties / events.copies
    places = np.arange(len(counts))
    heaps = (places > 0) & (counts > OUTWEIGHED)
    for first in places - neighbours, places + 1:
        side = np.clip([first, first + neighbours], 0, len(counts))
        side_counts = sums_between(counts, side)
        # Steps between crowded times are empty for a reason, and those between thin ones by chance.
        side_widths = np.where(
            side_counts > CROWDED * neighbours,
            sums_between(widths, side),
            sums_between(np.diff(ends, prepend=0.0), side),
        )
        side_rates = over(sums_between(events.increments, side), side_widths)
        error = np.sqrt(1 / counts + 1 / np.maximum(side_counts, 1))
        least_ratio = np.maximum(np.exp(z * error), SMALLEST_FACTOR)
        heaps &= events.increments / widths > side_rates * least_ratio
    return heaps


def heaps_among_exact(events: RoundedTimes, table: RiskTable) -> Mask:
    """The times with far more rows than most times of exit have. Copies of rows would tie all."""
    usual = 1.0 if table.squared is not None else np.median(table.removed[table.removed > MARGIN])
    return np.asarray(events.ties > OUTWEIGHED * usual)


def count_lulls(table: RiskTable, recording: Recording | None, clustered: bool) -> int:
    """The number of stretches with next to no events between bursts of them, as between scans."""
    copies = table.tie_overdispersion if recording is None else RoundedTimes.of_events(table).copies
    events = table.total_events / copies
    count = int(min(events + MARGIN, QUANTILES))
    if count < 4 * SIDE:
        return 0
    times = table.event_quantiles(midpoints(count))
    widths = np.zeros(count)
    if recording is not None:
        times = recording.tidied(times)
        rows, _ = recording.nearest(times)
        widths = (recording.ends - recording.starts)[rows]

    # Compare each wait with the longer of the mean waits before and after it.
    waits = np.diff(times)[SIDE:-SIDE]
    mean_waits = (times[SIDE:] - times[:-SIDE]) / SIDE
    usual = np.maximum(mean_waits[: -SIDE - 1], mean_waits[SIDE + 1 :])
    factor = LULL if clustered else STEADY_LULL + (LULL - STEADY_LULL) * count / events
    # Copies of exact rows have no waits between them at all, and periods have only their own.
    shortest = (1 + EXACT) * PERIODS * widths[SIDE + 1 : -SIDE]
    return int(np.count_nonzero((waits > factor * usual) & (waits > shortest) & (usual > 0)))
