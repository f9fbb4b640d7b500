"""Rows of subjects: from the user's columns to a risk table."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from hazardry._data.columns import (
    read_amounts,
    read_events,
    refuse_rows,
    require_magnitude,
    require_same_index,
    require_same_length,
)
from hazardry._data.risk import RiskTable, build_risk_table
from hazardry._util.checks import one_of
from hazardry._util.messages import warn
from hazardry._util.types import Array, Indices, Mask

WEIGHT_TYPES = ("frequency", "sampling")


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
            require_magnitude("weights", rows.weights.max())
        table = build_risk_table(
            rows.durations, rows.observed, rows.entry, rows.weights, rows.sampling, threads
        )
        if table.end == 0:
            raise ValueError("durations are all 0: a hazard needs some time at risk")
        require_magnitude("durations", table.end)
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
