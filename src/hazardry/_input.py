"""From the user's columns to a risk table."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hazardry._checks import MOST_TIMES, one_of
from hazardry._columns import as_column, read_amounts, read_events, refuse_rows
from hazardry._messages import warn
from hazardry._risk import RiskTable, build_risk_table, grouped_table
from hazardry._rounding import SAME_TIME
from hazardry._types import Array, Indices, Mask

WEIGHT_TYPES = ("frequency", "sampling")
# Variances hold the square of a time and of a weight, and must stay within floating point.
MAGNITUDES = 1e-60, 1e60


@dataclass(frozen=True)
class Rows:
    """Checked columns of equal length."""

    durations: Array
    observed: Mask
    entry: Array | None
    weights: Array | None
    sampling: bool

    def take(self, rows: Mask | Indices) -> Rows:
        entry, weights = (None if x is None else x[rows] for x in (self.entry, self.weights))
        return Rows(self.durations[rows], self.observed[rows], entry, weights, self.sampling)

    def table(self, threads: int = 1) -> RiskTable:
        keep = None if self.weights is None else self.weights > 0
        if self.entry is not None:
            never = (self.entry == self.durations) & (self.entry > 0)
            if never.any():
                warn(
                    f"{np.count_nonzero(never):,} rows, with "
                    f"{np.count_nonzero(never & self.observed):,} events, have entry equal to "
                    "exit. They are never at risk and are left out."
                )
                keep = ~never if keep is None else keep & ~never
        rows = self if keep is None or keep.all() else self.take(keep)
        if not len(rows.durations):
            raise ValueError("nobody is ever at risk: every row has no weight or no follow-up")
        if rows.weights is not None and not rows.sampling:
            _require_magnitude("weights", rows.weights.max())
        table = build_risk_table(
            rows.durations, rows.observed, rows.entry, rows.weights, rows.sampling, threads
        )
        if table.end == 0:
            raise ValueError("durations are all 0: a hazard needs some time at risk")
        _require_magnitude("durations", table.end)
        return table


def read_rows(
    durations: Any,
    event_observed: Any = None,
    entry: Any = None,
    weights: Any = None,
    *,
    event_of_interest: Any = None,
    time_unit: str | None = None,
    weight_type: str = "frequency",
) -> Rows:
    sampling = one_of("weight_type", weight_type, WEIGHT_TYPES) == "sampling"
    if sampling and weights is None:
        raise ValueError("weight_type='sampling' needs weights=")
    if event_of_interest is not None and event_observed is None:
        raise ValueError("event_of_interest needs the event codes, in event_observed")
    require_same_index(
        durations=durations, event_observed=event_observed, entry=entry, weights=weights
    )
    exits = read_amounts("durations", durations, time_unit)
    rows = Rows(
        exits,
        np.ones(len(exits), dtype=bool)
        if event_observed is None
        else read_events(event_observed, event_of_interest),
        None if entry is None else read_amounts("entry", entry, time_unit),
        None if weights is None else read_amounts("weights", weights),
        sampling,
    )
    require_same_length(
        durations=exits, event_observed=rows.observed, entry=rows.entry, weights=rows.weights
    )
    if rows.entry is not None:
        refuse_rows("entry", rows.entry > exits, "is after the exit in durations", rows.entry)
    if rows.weights is not None and not sampling and np.any(rows.weights != np.rint(rows.weights)):
        warn(
            "weights are read as counts of identical rows, but some are not whole numbers. "
            "For survey or inverse-probability weights pass weight_type='sampling'."
        )
    return rows


def read_life_table(
    starts: Any, ends: Any, events: Any, exposure: Any, time_unit: str | None = None
) -> RiskTable:
    """A grouped table. Rows may come in any order, and rows for the same interval are added up."""
    require_same_index(starts=starts, ends=ends, events=events, exposure=exposure)
    if np.any(as_column("ends", ends) == np.inf):
        raise ValueError(
            "ends is infinite: close the last interval, at 110 for ages 85+, or drop it"
        )
    starts, ends = read_amounts("starts", starts, time_unit), read_amounts("ends", ends, time_unit)
    events, exposure = read_amounts("events", events), read_amounts("exposure", exposure, time_unit)
    require_same_length(starts=starts, ends=ends, events=events, exposure=exposure)
    refuse_rows("ends", ends <= starts * (1 + 2 * SAME_TIME), "is not after starts", ends)
    refuse_rows("exposure", (exposure == 0) & (events > 0), "is 0 despite events", exposure)
    _require_magnitude("ends", ends.max())
    _require_magnitude("exposure", exposure.max())

    bounds = np.union1d(starts, ends)  # 0.1 * 3 and 0.3 are the same bound
    bounds = bounds[np.diff(bounds, prepend=-np.inf) > SAME_TIME * bounds]
    first, last = (np.searchsorted(bounds, x, side="right") - 1 for x in (starts, ends))
    refuse_rows("starts", last != first + 1, "begins an interval that overlaps another", starts)
    events, exposure = (np.bincount(first, x, len(bounds) - 1) for x in (events, exposure))
    used = exposure > 0
    starts, ends, events, exposure = (x[used] for x in (bounds[:-1], bounds[1:], events, exposure))
    gaps = starts[1:] - ends[:-1]
    if len(gaps) > 1 and np.allclose(gaps, 1):
        warn("each interval ends 1 before the next starts; ages 60–64 run from 60 to 65")
    # The table does not say how many people are behind it, only that there are at least these.
    subjects = float(max(events.sum(), (exposure / (ends - starts)).max()))
    return grouped_table(starts, ends, events, exposure, subjects)


def read_times(name: str, times: Any, time_unit: str | None) -> Array:
    """Times to estimate at, in an array of our own."""
    if getattr(times, "ndim", 1) and hasattr(times, "__len__") and len(times) > MOST_TIMES:
        raise ValueError(f"{name} has {len(times):,} times; the limit is {MOST_TIMES:,}")
    return read_amounts(name, times, time_unit) + 0.0


def read_timeline(timeline: Any, time_unit: str | None) -> Array | None:
    if timeline is None:
        return None
    times = np.sort(read_times("timeline", timeline, time_unit))
    if not len(times):
        raise ValueError("timeline is empty; leave it out to get one from the data")
    return times


def require_same_index(**columns: Any) -> None:
    indexed = [(k, v.index) for k, v in columns.items() if isinstance(v, pd.Series | pd.DataFrame)]
    for name, index in indexed[1:]:
        if len(index) == len(indexed[0][1]) and not index.equals(indexed[0][1]):
            raise ValueError(
                f"{indexed[0][0]} and {name} have different indexes, so their rows may not belong "
                "together. Align them, or pass .to_numpy() to pair them by position."
            )


def require_same_length(**columns: Any) -> None:
    (first, reference), *others = columns.items()
    if not len(reference):
        raise ValueError(f"{first} has no rows")
    for name, column in others:
        if column is not None and len(column) != len(reference):
            raise ValueError(
                f"{name} has {len(column):,} rows but {first} has {len(reference):,}; "
                "they must be the same length"
            )


def _require_magnitude(name: str, largest: float) -> None:
    if not MAGNITUDES[0] <= largest <= MAGNITUDES[1]:
        raise ValueError(
            f"the largest of {name} is {largest:g}; it must be between {MAGNITUDES[0]:g} and "
            f"{MAGNITUDES[1]:g}"
        )
