"""Patterns in the counts that come from the recording, and not from the hazard."""

from dataclasses import replace

import numpy as np
import scipy

from hazardry._input.risk_table import RiskTable
from hazardry._recording.lattice import MOST_STEPS, on_lattice
from hazardry._util.arrays import Array, over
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
# The periods beside the heaps are dips if they have under this share of the others' rate, with a
# deviance over this.
DIP = 0.85
DIP_DEVIANCE = 12.0
# Periods are regular if nearly all with events end within this share of a step of their place.
REGULAR = 0.01


def favoured_multiple(table: RiskTable, shift: float) -> tuple[int, bool] | None:
    """The number of steps whose multiples are favoured, if any is, and whether dips confirm it.

    `shift` is the share of a period that comes after the time that names it.
    """
    step = table.usual_period
    count = round(table.end / step - shift) + 1
    busy = table.events > 0
    recorded = table.times[busy] / step - shift
    if count > MOST_STEPS or on_lattice(recorded, 0.0, 1.0, REGULAR).mean() < NEARLY_ALL:
        return None
    places = np.rint(recorded).astype(np.intp).clip(0)
    events = np.bincount(places, table.ties()[busy], count)[:count].astype(float)
    edges = step * (np.arange(count + 1) + shift - 1)
    exposure = np.diff(table.accumulate(table.at_risk * table.widths, edges))
    heights = {}
    has_dips = {}
    for n in ROUND_NUMBERS:
        heights[n], has_dips[n] = _heaps_at(events, exposure, n)
    # Heaps at the multiples of 5 are heaps at those of 10 too, so the smaller numbers come first.
    best = max(heights, key=lambda n: (heights[n] > 0, n < 10, heights[n]))
    return (best, has_dips[best]) if heights[best] else None


def _heaps_at(events: Array, exposure: Array, multiple: int) -> tuple[float, bool]:
    """The multiples' rate over the local mean, or 0 unless favoured, and whether there are dips."""
    # The expected counts come from the rate in a centred window of one whole cycle.
    window = np.ones(multiple // 2 * 2 + 1)
    if multiple % 2 == 0:
        window[[0, -1]] = 0.5
    local_events, local_exposure = scipy.ndimage.convolve1d(
        [events, exposure], window, mode="constant"
    )
    expected = over(local_events * exposure, local_exposure)
    expected[: multiple // 2 + 1] = 0.0  # the start is often steep, and 0 is no heap

    # Most multiples must stand out, and together have the highest ratio of any phase of the cycle.
    phase = np.arange(len(events)) % multiple
    counted = expected > 0
    observed_by_phase = np.bincount(phase[counted], events[counted], multiple)
    expected_by_phase = np.bincount(phase[counted], expected[counted], multiple)
    ratios = over(observed_by_phase, expected_by_phase)
    heaps = (phase == 0) & (expected > 1)
    standing = np.count_nonzero(events[heaps] > STANDING_HEIGHT * expected[heaps])
    if standing < max(HEAPS_WITH_DIPS, STANDING * heaps.sum()) or ratios.argmax() != 0:
        return 0.0, False

    # Compare the two phases beside the multiples with those further off.
    if multiple > 2:
        in_dips = observed_by_phase[[1, -1]].sum()
        if_level = np.median(ratios[2:-1]) * expected_by_phase[[1, -1]].sum()
        if in_dips < DIP * if_level and deviance(in_dips, if_level) > DIP_DEVIANCE:
            return float(ratios[0]), True
    if multiple in DECIMAL and standing >= HEAPS:
        return float(ratios[0]), False
    return 0.0, False


def pooled_around(table: RiskTable, multiple: int, shift: float) -> RiskTable:
    """The table with each favoured number joined to the periods that it drew its events from."""
    step = table.usual_period
    # Each block is centred on a multiple. The quarter step keeps its edges clear of rounding error.
    block = np.floor((table.times / step - shift + (multiple - 1) // 2 + 0.25) / multiple)
    exposed = table.at_risk > 0
    first = np.flatnonzero(np.append(True, (np.diff(block) > 0) | (exposed[1:] != exposed[:-1])))
    starts = table.lefts[first]
    ends = np.append(starts[1:], table.end)
    events, exposure = np.add.reduceat([table.events, table.at_risk * table.widths], first, axis=1)
    squared = None if table.squared is None else np.add.reduceat(table.squared, first)
    at_risk = exposure / (ends - starts)
    return replace(table, times=ends, events=events, at_risk=at_risk, squared=squared)
