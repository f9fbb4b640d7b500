"""Finding the step of times that lie a whole number of steps apart."""

from __future__ import annotations

import numpy as np

from hazardry._input.risk_table import RiskTable
from hazardry._input.rounding import EXACT, UNEVEN
from hazardry._util.types import Array, Mask

# With more steps than these, a step is far finer than any bandwidth.
MOST_STEPS = 50_000


def on_lattice(times: Array, origin: Array | float, step: float, tolerance: float = 1e-7) -> Mask:
    steps = (times - origin) / step
    return np.abs(steps - np.rint(steps)) < tolerance


def is_regular(times: Array, step: float) -> bool:
    """Whether nearly all gaps are one or more steps, which may be uneven as calendar months are."""
    gaps = np.diff(times)
    whole = on_lattice(gaps, 0.0, step, UNEVEN) | (gaps > 4.5 * step)
    return bool(np.count_nonzero(whole & (gaps > step / 2)) >= 0.949 * len(gaps))


def typical_gap(gaps: Array, weights: Array, share: float) -> float:
    order = np.argsort(gaps)
    return float(gaps[order][np.searchsorted(np.cumsum(weights[order]), share * weights.sum())])


def step_of_heaps(times: Array, ties: Array) -> float | None:
    """Heaps show the step despite strays, and even if it is uneven, as calendar months are."""
    heaped = ties > 1.9
    if np.count_nonzero(heaped) < 3 or ties[heaped].sum() < 0.501 * ties.sum():
        return None
    gaps, weights = np.diff(times[heaped]), ties[heaped][1:]
    steps = gaps / typical_gap(gaps, weights, 0.2501)
    single = np.abs(steps - 1) < UNEVEN
    regular = (np.abs(steps - np.round(steps)) < UNEVEN) & (steps > 0.5) & (steps < 4.5)
    if weights[regular].sum() < 0.701 * weights.sum():  # exact times that merely carry weights
        return None
    return float(gaps[single].mean())


def step_of_lattice(table: RiskTable) -> float | None:
    """The smallest gap between exits, or else between events, if all others are its multiples."""
    for counts in (table.removed, table.events):
        times = table.times[counts > 0]
        if len(times) == 2 and table.total_events > 2:
            times = np.union1d(times, [0.0])
        if len(times) > 2:
            gaps = np.diff(times)
            steps = gaps / gaps.min()
            if steps.sum() < MOST_STEPS + 0.5 and np.all(np.abs(steps - np.round(steps)) < EXACT):
                return float(gaps.sum() / np.round(steps).sum())
    return None
