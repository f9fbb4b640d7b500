"""Finding out whether, and how, times were rounded."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hazardry._data.risk import RiskTable
from hazardry._util.checks import one_of, positive
from hazardry._util.types import Array, Mask

# How far, in steps, the interval behind a recorded time is shifted from (t - step, t].
SHIFTS = {"up": 0.0, "nearest": 0.5, "down": 1.0}
CONVENTIONS = ("auto", *SHIFTS, "none")

# With more distinct event times or steps than these, a step is far finer than any bandwidth.
MOST_EVENT_TIMES = 20_000
MOST_STEPS = 50_000
# Times this close, relative to their size, differ only by floating-point arithmetic.
SAME_TIME = 1e-9
# A gap is a whole number of steps to within this: exactly, or as for calendar months.
EXACT, UNEVEN = 1e-3, 0.15
# An event time is a stray beside one that has this many times its events. Events at 0 are strays,
# and no sign of rounding down, beside this many times as many in the next step.
OUTWEIGHED = 4.01


@dataclass(frozen=True)
class Rounding:
    """Times are recorded to `step`, rounded "up", "down" or to the "nearest"."""

    convention: str
    step: float

    def __str__(self) -> str:
        how = "to the nearest" if self.convention == "nearest" else f"{self.convention} to"
        return f"rounded {how} {self.step:.4g}"


@dataclass(frozen=True)
class RecordingOptions:
    """What the user says of how times were recorded."""

    rounding: str = "auto"
    resolution: float | None = None

    def __post_init__(self) -> None:
        one_of("rounding", self.rounding, CONVENTIONS)
        if self.resolution is not None:
            object.__setattr__(self, "resolution", positive("resolution", self.resolution))
            if self.rounding == "none":
                raise ValueError("resolution is the step of rounded times, but rounding='none'")

    @property
    def stated(self) -> bool:
        return self != RecordingOptions()


def find_rounding(table: RiskTable, convention: str, step: float | None) -> Rounding | None:
    """How the table's times were rounded, or None if they are exact.

    The events decide: entry and censoring are often dated exactly when events are not. "auto"
    reads a time as the end of its interval, unless the events at 0 look like a whole first step's.
    """
    if convention == "none":
        return None
    if step is not None:
        _require_step(table, step)
    elif convention != "auto" or _may_be_rounded(table):
        step = _step_of_heaps(*event_ties(table)) or _step_of_lattice(table)
    if step is None:
        if convention == "auto":
            return None
        raise ValueError(
            f"rounding={convention!r} was asked for, but the times show no common step; "
            "give it as resolution="
        )
    if convention == "auto":
        at_zero = table.events_at_zero
        following = table.events[table.times < 1.49 * step].sum() - at_zero
        convention = "down" if OUTWEIGHED * at_zero > following else "up"
    return Rounding(convention, step)


def firsts_of_equals(times: Array) -> np.ndarray:
    """Where each run of times that are equal but for floating-point error begins."""
    return np.flatnonzero(np.diff(times, prepend=-np.inf) > SAME_TIME * times)


def event_ties(table: RiskTable) -> tuple[Array, Array]:
    """The distinct event times, and how many tie at each: a sampled row counts once."""
    rows = np.flatnonzero(table.events > 0)
    if not len(rows):
        return np.empty(0), np.empty(0)
    firsts = firsts_of_equals(table.times[rows])
    events, squared = (
        np.add.reduceat(x[rows], firsts) for x in (table.events, table.event_variance)
    )
    return table.times[rows][firsts], events * (events / squared)


def on_the_grid(times: Array, ties: Array, step: float) -> Mask:
    """False for the stray event times: within a step of one that far outweighs them."""
    heaps = np.flatnonzero(ties > OUTWEIGHED * ties.min(initial=np.inf))
    kept = np.ones(len(times), dtype=bool)
    if len(heaps):
        following = np.searchsorted(times[heaps], times, side="right")
        for neighbour in (heaps.take(following + side, mode="clip") for side in (-1, 0)):
            close = np.abs(times - times[neighbour]) < (1 - UNEVEN) * step
            kept &= ~(close & (ties[neighbour] > OUTWEIGHED * ties))
    return kept


def _may_be_rounded(table: RiskTable) -> bool:
    """A quick look, which spares large samples of exact times the search."""
    if table.events.max() > 1:
        return (
            len(table.times) < MOST_EVENT_TIMES
            or int(np.count_nonzero(table.events)) < MOST_EVENT_TIMES
        )
    if table.total_events > MOST_EVENT_TIMES:
        return False
    gaps = np.diff(table.times[table.events > 0])
    return not np.any((gaps > SAME_TIME * table.end) & (gaps < gaps.sum() / (MOST_STEPS + 1)))


def _typical_gap(gaps: Array, weights: Array, share: float) -> float:
    order = np.argsort(gaps)
    return float(gaps[order][np.searchsorted(np.cumsum(weights[order]), share * weights.sum())])


def _step_of_heaps(times: Array, ties: Array) -> float | None:
    """Heaps show the step despite strays, and even if it is uneven, as calendar months are."""
    heaped = ties > 1.9
    if np.count_nonzero(heaped) < 3 or ties[heaped].sum() < 0.501 * ties.sum():
        return None
    gaps, weights = np.diff(times[heaped]), ties[heaped][1:]
    steps = gaps / _typical_gap(gaps, weights, 0.2501)
    single = np.abs(steps - 1) < UNEVEN
    regular = (np.abs(steps - np.round(steps)) < UNEVEN) & (steps > 0.5) & (steps < 4.5)
    if weights[regular].sum() < 0.701 * weights.sum():  # exact times that merely carry weights
        return None
    return float(gaps[single].mean())


def _step_of_lattice(table: RiskTable) -> float | None:
    """The smallest gap between exits, or else between events, if all others are its multiples."""
    for counts in (table.removed, table.events):
        times = table.times[counts > 0]
        times = times[firsts_of_equals(times)]
        if len(times) == 2 and table.total_events > 2:
            times = np.union1d(times, [0.0])
        if len(times) > 2:
            gaps = np.diff(times)
            steps = gaps / gaps.min()
            if steps.sum() < MOST_STEPS + 0.5 and np.all(np.abs(steps - np.round(steps)) < EXACT):
                return float(gaps.sum() / np.round(steps).sum())
    return None


def _require_step(table: RiskTable, step: float) -> None:
    times, ties = event_ties(table)
    kept = on_the_grid(times, ties, step)
    usual = table.end - table.start
    if np.count_nonzero(kept) > 1:
        usual = _typical_gap(np.diff(times[kept]), ties[kept][1:], 0.501)
    if usual < 0.6 * step:
        raise ValueError(
            f"resolution={step:g} is the step that times were rounded to, but the events are "
            f"typically only {usual:.3g} apart"
        )
