"""Patterns in the counts that come from the recording, and not from the hazard."""

from dataclasses import replace

import numpy as np
import scipy

from hazardry._input.risk_table import RiskTable
from hazardry._recording.lattice import MOST_STEPS
from hazardry._util.arrays import TINY, Array, over
from hazardry._util.counts import NEARLY_ALL, deviance

# People favour the multiples of these many steps. So do contracts, but a favoured number draws its
# events from the periods beside it and leaves dips there. Without dips, only DECIMAL ones count.
ROUND_NUMBERS = (2, 4, 5, 6, 7, 10, 12)
DECIMAL = (2, 5, 10)
# The number of heaps that it takes, with dips and without, and the share of them that must have
# STANDING_HEIGHT times the local mean.
HEAPS_WITH_DIPS = 4
HEAPS = 8
STANDING = 0.75
STANDING_HEIGHT = 1.1
# The periods beside the heaps are dips if they have under this share of the others' rate.
DIP = 0.85
DIP_DEVIANCE = 12.0


def favoured_multiple(table: RiskTable, shift: float) -> tuple[int, bool] | None:
    """The number of steps whose multiples are favoured, if any is, and whether dips confirm it.

    `shift` is the share of a period that comes after the time that names it.
    """
    step = table.usual_period
    count = round(table.end / step - shift) + 1
    names = table.times[table.events > 0] / step - shift
    if count > MOST_STEPS or np.mean(np.abs(names - np.rint(names)) < 0.01) < NEARLY_ALL:
        return None
    edges = step * (np.arange(count + 1) + shift - 1)
    places = np.rint(names).astype(np.intp).clip(0)
    events = np.bincount(places, table.ties()[table.events > 0], count)
    exposure = np.diff(table.accumulate(table.at_risk * table.widths, edges))
    found = {n: _heaps_at(events[:count].astype(float), exposure, n) for n in ROUND_NUMBERS}
    # Heaps at the multiples of 5 are heaps at those of 10 too.
    best = max(found, key=lambda n: (found[n][0] > 0, n < 10, found[n][0]))
    return (best, found[best][1]) if found[best][0] else None


def _heaps_at(events: Array, exposure: Array, multiple: int) -> tuple[float, bool]:
    """The multiples' rate over the local mean, or 0 unless favoured, and whether there are dips."""
    window = np.ones(multiple + 1 - multiple % 2)
    window[[0, -1]] = 1.0 if multiple % 2 else 0.5
    near, exposed = scipy.ndimage.convolve1d([events, exposure], window, mode="constant")
    expected = near * exposure / np.maximum(exposed, TINY)
    expected[: multiple // 2 + 1] = 0.0  # the start is often steep, and 0 is no heap
    phase = np.arange(len(events)) % multiple
    seen = np.bincount(phase, events * (expected > 0), multiple)
    due = np.bincount(phase, expected * (expected > 0), multiple)
    ratios = over(seen, due)
    heaps = (phase == 0) & (expected > 1)
    standing = np.count_nonzero(events[heaps] > STANDING_HEIGHT * expected[heaps])
    if standing < max(HEAPS_WITH_DIPS, STANDING * heaps.sum()) or ratios.argmax() != 0:
        return 0.0, False
    dipped = False
    if multiple > 2:
        dips = seen[[1, -1]].sum()
        level = np.median(ratios[2:-1]) * due[[1, -1]].sum()
        dipped = bool(dips < DIP * level and deviance(dips, level) > DIP_DEVIANCE)
    usual = multiple in DECIMAL and standing >= HEAPS
    return float(ratios[0]) * (dipped or usual), dipped


def pooled_around(table: RiskTable, multiple: int, shift: float) -> RiskTable:
    """The table with each favoured number joined to the periods that it drew its events from."""
    step = table.usual_period
    block = np.floor((table.times / step - shift + (multiple - 1) // 2 + 0.25) / multiple)
    exposed = table.at_risk > 0
    first = np.flatnonzero(np.append(True, (np.diff(block) > 0) | (exposed[1:] != exposed[:-1])))
    starts = table.lefts[first]
    ends = np.append(starts[1:], table.end)
    events, exposure = np.add.reduceat([table.events, table.at_risk * table.widths], first, axis=1)
    squared = None if table.squared is None else np.add.reduceat(table.squared, first)
    at_risk = exposure / (ends - starts)
    return replace(table, times=ends, events=events, at_risk=at_risk, squared=squared)
