"""Rows of subjects: from the user's columns to a risk table."""

from __future__ import annotations

from dataclasses import dataclass, replace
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
from hazardry._data.recording.description import SHIFTS
from hazardry._data.risk import SAME_TIME, RiskTable, build_risk_table
from hazardry._util.checks import one_of
from hazardry._util.messages import warn
from hazardry._util.types import Array, Indices, Mask

WEIGHT_TYPES = ("frequency", "sampling")
# Times below this share of the median are rounding error around 0, if all others are at least
# NOISE_GAP times that.
ZERO_NOISE = 1e-13
NOISE_GAP = 1e6


@dataclass(frozen=True)
class Rows:
    """Checked columns of equal length.

    With interval censoring, `durations` is when an event was found or the subject last seen, and
    `lower` is when the subject was last seen without it.
    """

    durations: Array
    observed: Mask
    entry: Array | None
    weights: Array | None
    sampling: bool
    lower: Array | None = None

    def take(self, rows: Mask | Indices) -> Rows:
        optional = self.entry, self.weights, self.lower
        entry, weights, lower = (None if x is None else x[rows] for x in optional)
        return Rows(self.durations[rows], self.observed[rows], entry, weights, self.sampling, lower)

    @property
    def exits_before_entry(self) -> Mask:
        return np.asarray(self.entry is not None and self.entry > self.durations * (1 + SAME_TIME))

    @property
    def has_intervals(self) -> bool:
        return self.lower is not None and bool(np.any(self.durations > self.lower))

    @property
    def ever_at_risk(self) -> Mask:
        keep = (
            np.ones(len(self.durations), dtype=bool) if self.weights is None else self.weights > 0
        )
        if self.entry is not None:
            keep &= (self.entry * (1 + SAME_TIME) < self.durations) | (self.entry == 0)
        return keep

    @property
    def entry_at_exit(self) -> Mask:
        if self.entry is None:
            return np.asarray(False)
        return (np.abs(self.entry - self.durations) <= SAME_TIME * self.entry) & (self.entry > 0)

    def table_for_reading(self, table: RiskTable | None = None, threads: int = 1) -> RiskTable:
        """The risk table, but with the exits that rounding took to before their entry."""
        if self.entry is not None and (early := self.exits_before_entry).any():
            entry = np.where(early, self.durations * (1 - 1e-6), self.entry)
            return replace(self, entry=entry).table(threads)
        return table or self.table(threads)

    def refuse_early_exits(self) -> None:
        if self.entry is not None:
            advice = "If entry is exact and exits were rounded down, set rounding='down'."
            problem = "is after the exit in durations"
            refuse_rows("entry", self.exits_before_entry, problem, self.entry, advice)

    def review(self) -> None:
        """Warn about rows that are left out, and about weights that may be misread."""
        weights = None if self.sampling else self.weights
        if weights is not None and np.any(weights != np.rint(weights)):
            warn(
                "weights are read as counts of identical rows, but some are not whole numbers. "
                "For survey or inverse-probability weights pass weight_type='sampling'."
            )
        if (never := self.entry_at_exit).any():
            warn(
                f"{np.count_nonzero(never):,} rows, with "
                f"{np.count_nonzero(never & self.observed):,} events, have entry equal to "
                "exit. They are never at risk and are left out. If entry is exact and exits were "
                "rounded down, add one step to the exits instead, and set rounding='up'."
            )

    def table(self, threads: int = 1) -> RiskTable:
        """The risk table of the rows that are ever at risk, with their times as recorded."""
        everyone = self.weights is None and self.entry is None
        rows = self if everyone or (keep := self.ever_at_risk).all() else self.take(keep)
        if not len(rows.durations):
            raise ValueError("nobody is ever at risk: every row has no weight or no follow-up")
        if rows.weights is not None and not rows.sampling:
            require_magnitude("weights", rows.weights.max())
        table = build_risk_table(
            rows.durations, rows.observed, rows.entry, rows.weights, rows.sampling, threads
        )
        if table.times[0] < (noise := ZERO_NOISE * table.times[len(table.times) // 2]):
            table = _without_noise_at_zero(rows, table, noise, threads)
        if table.end == 0:
            raise ValueError("durations are all 0: a hazard needs some time at risk")
        require_magnitude("durations", table.end)
        return table


def _without_noise_at_zero(rows: Rows, table: RiskTable, noise: float, threads: int) -> RiskTable:
    """Tie with 0 what a subtraction left of it, such as 0.1 + 0.2 − 0.3."""
    count = int(table.times.searchsorted(noise))
    if table.times[count - 1] == 0 or table.times[count] < NOISE_GAP * noise:
        return table  # the times go on without a break, so they really are that small
    durations = np.where(rows.durations < noise, 0.0, rows.durations)
    entry = None if rows.entry is None else np.where(rows.entry < noise, 0.0, rows.entry)
    return build_risk_table(durations, rows.observed, entry, rows.weights, rows.sampling, threads)


def is_sampling(weight_type: str, weights: Any) -> bool:
    sampling = one_of("weight_type", weight_type, WEIGHT_TYPES) == "sampling"
    if sampling and weights is None:
        raise ValueError("weight_type='sampling' needs weights=")
    return sampling


def read_rows(
    durations: Any,
    event_observed: Any = None,
    entry: Any = None,
    weights: Any = None,
    *,
    event_of_interest: Any = None,
    time_unit: str | None = None,
    weight_type: str = "frequency",
    rounding: str = "auto",
) -> Rows:
    sampling = is_sampling(weight_type, weights)
    if event_of_interest is not None and event_observed is None:
        raise ValueError("event_of_interest needs the event codes, in event_observed")
    require_same_index(
        durations=durations, event_observed=event_observed, entry=entry, weights=weights
    )
    exits = read_amounts("durations", durations, time_unit)
    entry = None if entry is None else read_amounts("entry", entry, time_unit)
    rows = Rows(
        exits,
        np.ones(len(exits), dtype=bool)
        if event_observed is None
        else read_events(event_observed, event_of_interest),
        entry,
        None if weights is None else read_amounts("weights", weights),
        sampling,
    )
    require_same_length(
        durations=exits, event_observed=rows.observed, entry=rows.entry, weights=rows.weights
    )
    if not SHIFTS.get(rounding):  # rounding may have taken an exit to before its exact entry
        rows.refuse_early_exits()
    rows.review()
    return rows
