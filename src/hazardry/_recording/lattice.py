"""Finding the step of times that lie a whole number of steps apart, and counting on them."""

from typing import Any

import numpy as np

from hazardry._input.risk_table import RiskTable
from hazardry._input.rounding import EXACT
from hazardry._recording.description import STRAYS
from hazardry._util.arrays import ASIDE, Array, Indices, Mask, running
from hazardry._util.counts import MOST

# With more steps than these, a step is far finer than any bandwidth.
MOST_STEPS = 50_000
# It takes this many shared times to show a step or a schedule.
FEWEST_HEAPS = 3
# Beyond this many uneven steps, such as calendar months, a gap no longer shows their length.
LONGEST_GAP = 4


def on_lattice(times: Array, origin: Array | float, step: float, tolerance: float = ASIDE) -> Mask:
    """Whether each time is a whole number of steps from the origin, to this share of a step."""
    steps = (times - origin) / step
    return np.abs(steps - np.rint(steps)) < tolerance


def step_of_lattice(table: RiskTable) -> float | None:
    """The unit of the exits, or else that of the events."""
    exits = table.times[table.removed > 0]
    events = table.times[table.events > 0]
    return step_of(exits, table.total_events) or step_of(events, table.total_events)


def step_of(times: Array, rows: float) -> float | None:
    """The smallest gap between the times of this many rows, if all others are its multiples.

    Times that were written to a few digits miss the multiples a little. That is allowed as far as
    so many gaps would not all do it by chance. If the largest miss is m steps, and the gaps have k
    lengths besides the smallest, that chance is (2m)ᵏ.
    """
    if len(times) == 2 and rows > 2:
        times = np.union1d(times, [0.0])
    gaps = np.sort(np.diff(times))
    if len(gaps) < 2 or rounded_off(gaps.sum() / gaps[0]) > MOST_STEPS:
        return None
    # Refine the step on ever longer gaps, so that its error never miscounts their steps.
    step = gaps[0]
    for stop in gaps.searchsorted(step * np.geomspace(LONGEST_GAP, 2 * MOST_STEPS, LONGEST_GAP)):
        step = gaps[:stop].sum() / np.rint(gaps[:stop] / step).sum()
    steps = np.rint(gaps / step)
    miss = np.abs(gaps / step - steps).max()
    chance = (2 * miss) ** max(len(np.unique(steps)) - 1, 1)
    return float(step) if miss < STRAYS and chance < 2 * EXACT else None


def rounded_off(amounts: Any) -> Any:
    """The nearest whole numbers of steps or of rows. Halves go up, whatever the rounding error."""
    return np.floor(amounts + MOST)


def sums_between(values: Array | Mask, ranges: Indices) -> Array:
    """The sum of values[first:stop], for each column (first, stop) of the ranges."""
    before, through = running(values)[ranges]
    return through - before
