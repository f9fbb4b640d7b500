"""Rounded times: finding the step, and reading each time as the interval it stands for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from hazardry._risk import RiskTable
from hazardry._types import Array, Mask

# How far, in steps, the interval behind a recorded time is shifted from (t - step, t].
SHIFTS = {"up": 0.0, "nearest": 0.5, "down": 1.0}
CONVENTIONS = ("auto", *SHIFTS, "none")

# With more distinct times than this, any step is far finer than any bandwidth.
MOST_DISTINCT_TIMES = 20_000
MOST_STEPS = 50_000
# Where this many events share a time, on average over NEIGHBOURS times, they are heaps, as from
# inspections. A heap stands for the gap since the time before, unless that is unusually long.
HEAP = 2.6
NEIGHBOURS = 7
# Times this close, relative to their size, differ only by floating-point arithmetic.
SAME_TIME = 1e-9
SAME_STEP = 1e-5


@dataclass(frozen=True)
class Rounding:
    """Times are recorded to `step`, rounded "up", "down" or to the "nearest"."""

    convention: str
    step: float

    def __str__(self) -> str:
        how = "to the nearest" if self.convention == "nearest" else f"{self.convention} to"
        return f"rounded {how} {self.step:.4g}"

    def ungroup(self, table: RiskTable) -> RiskTable:
        """The grouped table in which every exit is spread over its interval."""
        ends, events, squared, removed = _distinct_exits(table)
        gaps = np.diff(ends, prepend=table.start if ends[0] > 0 else -self.step)
        usual = np.maximum(median_filter(gaps, NEIGHBOURS, mode="mirror"), self.step)
        heaps = _heaps(events, squared)
        widths = np.where(heaps, usual, self.step)
        whole_gap = gaps < np.where(heaps, 3.49, 1.49) * widths
        begins = np.where(whole_gap, np.append(ends[0] - gaps[0], ends[:-1]), ends - widths)
        begins[0] = max(begins[0], ends[0] - gaps[0])

        # Recorded exposure, as if everybody stayed to the end of their interval.
        knots = np.concatenate([[-self.step, 0.0], table.times])
        heights = np.append(table.at_risk[0], table.at_risk)
        exposed = np.append(0.0, np.cumsum(heights * np.diff(knots)))
        bounds = np.unique(np.concatenate([begins, ends, self._gap_bounds(table, begins, ends)]))
        bounds = bounds[np.diff(bounds, append=np.inf) > SAME_STEP * self.step]
        at_risk = np.diff(np.interp(bounds, knots, exposed)) / np.diff(bounds)

        at_risk[at_risk < 1e-6 * heights[heights > 0].min()] = 0.0  # rounding error, in a gap
        rows = np.maximum(np.searchsorted(bounds, ends) - 1, 0)
        lost = (removed - events) / 2
        if self.convention == "up":
            lost[-1] = 0.0  # those censored last were there when the study closed
        elif self.convention == "down" and events[-1] == 0:
            lost[-1] *= 2  # it closed as their interval began
        lost += events * _share_lost(events / (table.at_risk_at(ends) + 1))
        at_risk[rows] *= np.maximum(1 - lost / table.at_risk_at(ends), 0.0)
        columns = np.zeros((3, len(bounds)))  # row 0 is the time before anybody is at risk
        np.add.at(columns[:2].T, rows + 1, np.stack([events, squared], axis=1))
        columns[2, 1:] = at_risk

        times = bounds + SHIFTS[self.convention] * self.step
        first = int(np.argmax(times > SAME_STEP * self.step))
        last = len(times) - int(np.argmax(columns[2, ::-1] > 0))
        events, squared, at_risk = columns[:, first:last]
        return RiskTable(
            times[first:last],
            events,
            at_risk,
            table.subjects,
            squared=None if table.squared is None else squared,
            grouped=True,
        )

    def _gap_bounds(self, table: RiskTable, begins: Array, ends: Array) -> Array:
        """The start of observation, and the entries that fall between the exits' intervals."""
        entries = np.empty(0) if table.entered is None else table.times[table.entered > 0]
        bounds = np.append(table.start or -self.step, entries)
        following = np.minimum(np.searchsorted(ends, bounds), len(ends) - 1)
        return bounds[bounds < begins[following] - SAME_STEP * self.step]


def find_rounding(table: RiskTable, convention: str, step: float | None) -> Rounding | None:
    """How the table's times were rounded, or None if they are exact.

    "auto" reads a time as the end of its interval, unless some exit is at 0: then times can only
    have been rounded down.
    """
    if convention == "none" or table.grouped:
        return None
    if step is None and (convention != "auto" or len(table.times) <= MOST_DISTINCT_TIMES):
        step = _find_step(table)
    elif step is not None:
        _require_step(table, step)
    if step is None:
        if convention == "auto":
            return None
        raise ValueError(
            f"rounding={convention!r} was asked for, but the times show no common step; "
            "give it as resolution="
        )
    if convention == "auto":
        convention = "down" if table.times[0] == 0 else "up"
    if convention == "up" and table.times[0] == 0:
        raise ValueError("times rounded up cannot be 0, but some are; try rounding='down'")
    return Rounding(convention, step)


def _require_step(table: RiskTable, step: float) -> None:
    gaps = np.diff(_distinct_exits(table)[0])
    usual = np.median(gaps) if len(gaps) else table.end - table.start
    if usual < 0.6 * step:
        raise ValueError(
            f"resolution={step:g} is the step that times were rounded to, but they are typically "
            f"only {usual:.3g} apart"
        )


def _distinct_exits(table: RiskTable) -> tuple[Array, Array, Array, Array]:
    """Exit times with their events, squared event weights and exits, near-equal times merged."""
    removed = table.removed
    leaves = removed > 0
    times = table.times[leaves]
    firsts = np.flatnonzero(np.diff(times, prepend=-np.inf) > SAME_TIME * times)
    events, squared, removed = (
        np.add.reduceat(column[leaves], firsts)
        for column in (table.events, table.event_variance, removed)
    )
    return times[firsts], events, squared, removed


def _heaps(events: Array, squared: Array) -> Mask:
    """Where events tie heavily, a sampled row counting once whatever its weight."""
    ties = np.divide(events * events, squared, out=np.zeros(len(events)), where=squared > 0)
    average = uniform_filter1d(np.minimum(ties, 2 * HEAP), NEIGHBOURS, mode="mirror")
    return np.asarray(average > HEAP + 1e-3)


def _find_step(table: RiskTable) -> float | None:
    if table.entered is None and table.events.max() < 2:  # a quick answer for exact times
        gaps = np.diff(table.times)
        if np.any((gaps > SAME_TIME * table.end) & (gaps < gaps.sum() / (MOST_STEPS + 1))):
            return None
    times, events, squared, _ = _distinct_exits(table)
    if len(times) < 3:
        return None
    gaps = np.diff(times)
    # Heaps show the step even when it is uneven: calendar months, or years to two decimals.
    heaped = np.where(_heaps(events, squared), events, 0.0)[1:]
    if np.count_nonzero(heaped) >= 2 and heaped.sum() > 0.5 * events[1:].sum():
        order = np.argsort(gaps)
        quartile = gaps[order][np.searchsorted(np.cumsum(heaped[order]), 0.2501 * heaped.sum())]
        near = (gaps > 0.81 * quartile) & (gaps < 1.23 * quartile)
        return float(gaps[near].mean())
    steps = gaps / gaps.min()
    if steps.sum() < MOST_STEPS + 0.5 and np.all(np.abs(steps - np.round(steps)) < 1e-3):
        return float(gaps.sum() / np.round(steps).sum())
    return None


def _share_lost(risk: Array) -> Array:
    """The share of an interval that comes after an event in it, if its hazard is constant."""
    x = np.maximum(-np.log1p(-risk), 1e-4)
    return 1 - 1 / x + 1 / np.expm1(x)
