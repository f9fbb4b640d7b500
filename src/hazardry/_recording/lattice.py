"""Finding the step of times that lie a whole number of steps apart."""

from typing import Any

import numpy as np

from hazardry._input.risk_table import RiskTable
from hazardry._input.rounding import EXACT, UNEVEN
from hazardry._recording.description import STRAYS
from hazardry._util.arrays import ASIDE, SLACK, Array, Mask
from hazardry._util.counts import MOST

# With more steps than these, a step is far finer than any bandwidth.
MOST_STEPS = 50_000
# It takes this many shared times to show a step or a schedule.
FEWEST_HEAPS = 3
# Beyond this many uneven steps, such as calendar months, a gap no longer shows their length.
LONGEST_GAP = 4


def on_lattice(times: Array, origin: Array | float, step: float, tolerance: float = ASIDE) -> Mask:
    steps = (times - origin) / step
    return np.abs(steps - np.rint(steps)) < tolerance


def is_regular(times: Array, step: float, longest: float = LONGEST_GAP) -> bool:
    """Whether nearly all gaps are one or more steps, which may be uneven as calendar months are."""
    gaps = np.diff(times)
    steps = rounded_off(gaps / step)
    even = on_lattice(gaps, 0.0, step, UNEVEN) | (steps > longest)
    return bool(np.mean(even & (steps > 0)) >= 1 - STRAYS - SLACK if len(gaps) else True)


def typical_gap(gaps: Array, weights: Array, share: float) -> float:
    order = np.argsort(gaps)
    return float(gaps[order][np.searchsorted(np.cumsum(weights[order]), share * weights.sum())])


def step_of_heaps(times: Array, ties: Array) -> float | None:
    """Heaps show the step despite strays, and even if it is uneven, as calendar months are."""
    heaped = rounded_off(ties) > 1
    if np.count_nonzero(heaped) < FEWEST_HEAPS or ties[heaped].sum() < MOST * ties.sum():
        return None
    gaps, weights = np.diff(times[heaped]), ties[heaped][1:]
    steps = gaps / typical_gap(gaps, weights, MOST / 2)
    single = np.abs(steps - 1) < UNEVEN
    regular = np.abs(steps - rounded_off(steps).clip(1, LONGEST_GAP)) < UNEVEN
    if weights[regular].sum() < 0.701 * weights.sum():  # exact times that merely carry weights
        return None
    return float(gaps[single].mean())


def step_of_lattice(table: RiskTable) -> float | None:
    """The smallest gap between exits, or else between events, if all others are its multiples.

    Times that were written to a few digits miss the multiples a little. That is allowed as far as
    so many gaps would not all do it by chance.
    """
    for counts in (table.removed, table.events):
        times = table.times[counts > 0]
        if len(times) == 2 and table.total_events > 2:
            times = np.union1d(times, [0.0])
        gaps = np.sort(np.diff(times))
        if len(gaps) < 2 or rounded_off(gaps.sum() / gaps[0]) > MOST_STEPS:
            continue
        step = gaps[0]
        for stop in gaps.searchsorted(
            step * np.geomspace(LONGEST_GAP, 2 * MOST_STEPS, LONGEST_GAP)
        ):
            step = gaps[:stop].sum() / np.rint(gaps[:stop] / step).sum()
        miss = np.abs(gaps / step - np.rint(gaps / step)).max()
        if (
            miss < STRAYS
            and (2 * miss) ** (len(np.unique(np.rint(gaps / step))) - 1 or 1) < 2 * EXACT
        ):
            return float(step)
    return None


def rounded_off(amounts: Any) -> Any:
    """The nearest whole numbers of steps or of rows. Halves go up, whatever the rounding error."""
    return np.floor(amounts + MOST)
