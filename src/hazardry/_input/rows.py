"""Rows of subjects: from the user's columns to a risk table."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hazardry._input.background import Background
from hazardry._input.columns import refuse_rows, require_magnitude
from hazardry._input.period_table import PeriodTable
from hazardry._input.risk_table import SAME_TIME, RiskTable, build_risk_table
from hazardry._input.rounding import EXACT
from hazardry._util.arrays import MARGIN, ROUNDING, Array, Indices, Mask
from hazardry._util.attributes import taken
from hazardry._util.counts import NEARLY_ALL
from hazardry._util.messages import setting, warn, word

# Whole-number weights look like a survey's from this mean, on more than this many untied events.
SURVEY_WEIGHT = 10
FEWEST_SURVEYED = 20


@dataclass(frozen=True)
class Rows:
    """Checked columns of equal length.

    With interval censoring, `durations` is when an event was found or the subject last seen, and
    `lower` is when the subject was last seen without it. `risk` is each row's relative risk, for
    the baseline of a regression. If rows stand for many times close together, `tied` is how many of
    each truly share one.

    `other_cause` marks the rows that ended in a competing event, and `several_codes` says that
    there are some, though they may not be marked. In a life table, each row is the interval from
    `entry` to `durations`, with `weights` events in its `exposure`. With a `background`, the
    hazard to estimate is that in excess of it.
    """

    durations: Array
    observed: Mask
    entry: Array | None
    weights: Array | None
    sampling: bool
    lower: Array | None = None
    cluster: Indices | None = None
    risk: Array | None = None
    weights_guessed: bool = False
    tied: Array | None = None
    other_cause: Mask | None = None
    exposure: Array | None = None
    several_codes: bool = False
    background: Background | None = None

    def take(self, rows: Mask | Indices) -> Rows:
        background = None if self.background is None else self.background.take(rows)
        return replace(taken(self, rows), background=background)

    @property
    def of_all_causes(self) -> Rows:
        """The rows with any cause as the event."""
        if self.other_cause is None:
            return self
        return replace(self, observed=self.observed | self.other_cause, other_cause=None)

    def of_cause(self, own: Mask) -> Rows:
        """The rows with only these of their events as the event, and the rest as other causes."""
        others = self.of_all_causes.observed & ~own
        return replace(self, observed=own, other_cause=others if others.any() else None)

    @property
    def entries(self) -> Array:
        """The times of entry, which are all 0 without delayed entry."""
        return np.zeros_like(self.durations) if self.entry is None else self.entry

    @property
    def bounds(self) -> Array:
        """The lower and the upper bounds of the exits, as two rows."""
        return np.stack([self.durations if self.lower is None else self.lower, self.durations])

    @property
    def exits_before_entry(self) -> Mask:
        return np.asarray(self.entry is not None and self.entry > self.durations * (1 + SAME_TIME))

    @property
    def has_intervals(self) -> bool:
        return self.lower is not None and bool(
            np.any((self.durations > self.lower) & self.ever_at_risk)
        )

    @property
    def has_fractions(self) -> bool:
        return self.weights is not None and bool(np.any(self.weights != np.rint(self.weights)))

    @property
    def ever_at_risk(self) -> Mask:
        """The rows that have some weight and some follow-up. An exit at time 0 counts as some."""
        if self.exposure is not None:
            return self.exposure > 0
        keep = np.ones(len(self.observed), bool) if self.weights is None else self.weights > 0
        if self.entry is not None:
            keep &= (self.entry * (1 + SAME_TIME) < self.durations) | (self.entry == 0)
        return keep

    @property
    def entry_at_exit(self) -> Mask:
        if self.entry is None:
            return np.asarray(False)
        return (np.abs(self.entry - self.durations) <= SAME_TIME * self.entry) & (self.entry > 0)

    def table_for_reading(self, table: RiskTable | None = None, threads: int = 1) -> RiskTable:
        """The risk table of all causes, with the exits that rounding took to before their entry."""
        if self.entry is not None and (early := self.exits_before_entry).any():
            entry = np.where(early, self.durations * (1 - MARGIN), self.entry)
            return replace(self, entry=entry).table(threads).of_all_causes
        return (table or self.table(threads)).of_all_causes

    def refuse_early_exits(self) -> None:
        if self.entry is not None:
            problem = f"is after the exit in {word('durations')}"
            refuse_rows("entry", self.exits_before_entry, problem, self.entry, about_early_exits())

    def review(self, weight_type: str) -> None:
        """Warn about rows that are left out, and about weights that may be misread."""
        if weight_type == "auto" and self.has_fractions and not self.sampling:
            warn(
                "weights are read as counts of identical rows, but some are not whole numbers. "
                "For survey or inverse-probability weights pass "
                f"{setting('weight_type', 'sampling')}, and otherwise "
                f"{setting('weight_type', 'frequency')}."
            )
        if (never := self.entry_at_exit).any():
            warn_of_entry_at_exit(int(never.sum()), int((never & self.observed).sum()))

    def review_exact_weights(self, table: RiskTable) -> None:
        """Warn of large counts on many exact times, which subjects seldom share."""
        if self.weights is None or not self.weights_guessed:
            return
        weights = self.weights[self.observed & (self.weights > 0)]
        gaps = np.diff(table.times[table.events > 0])
        untied = len(gaps) >= max(NEARLY_ALL * len(weights), FEWEST_SURVEYED)
        if not untied or weights.mean() < SURVEY_WEIGHT:
            return
        steps = gaps / gaps.min()  # counts by day have one row for each time too
        if np.all(weights == np.rint(weights)) and np.abs(steps - np.rint(steps)).max() > EXACT:
            warn(
                "weights are read as counts of identical rows, but they average "
                f"{weights.mean():,.0f} on times that are never tied, as survey weights would. If "
                "they are, the limits may be far too tight: set "
                f"{setting('weight_type', 'sampling')}. Otherwise set "
                f"{setting('weight_type', 'frequency')}."
            )

    def table(self, threads: int = 1) -> RiskTable:
        """The risk table of the rows that are ever at risk, with their times as recorded."""
        if self.exposure is not None:
            return PeriodTable.pooled(self.entry, self.durations, self.weights, self.exposure)  # type: ignore[arg-type]
        rows = self
        if self.weights is not None or self.entry is not None:
            kept = self.ever_at_risk
            rows = self if kept.all() else self.take(kept)
        if not len(rows.durations):
            raise ValueError("nobody is ever at risk: every row has no weight or no follow-up")
        if rows.weights is not None and not rows.sampling:
            require_magnitude("weights", rows.weights.max())
        table = build_risk_table(
            rows.durations, rows.observed, rows.entry, rows.weights, rows.sampling, threads
        )
        noise = ROUNDING * table.times[len(table.times) // 2]
        if table.times[0] < noise:
            table = _without_noise_at_zero(rows, table, noise, threads)
        if table.end == 0:
            raise ValueError(f"{word('durations')} are all 0: a hazard needs some time at risk")
        require_magnitude(word("durations"), table.end)
        if rows.tied is None and rows.other_cause is None:
            return table

        # Add the columns that only some tables have.
        places = table.rows_up_to(rows.durations) - 1

        def by_time(amounts: Any) -> Array:
            return np.bincount(places.clip(0), amounts, len(table.times)).astype(float)

        if rows.tied is not None:
            table = replace(table, tied=by_time(rows.tied * rows.observed))
        if rows.other_cause is not None:
            scaled = 1.0 if rows.weights is None else rows.weights / table.weight_scale
            weights = np.where(rows.other_cause, scaled, 0.0)
            variances = weights**2 if rows.sampling else weights
            table = replace(table, other_causes=np.stack([by_time(weights), by_time(variances)]))
        return table


def about_early_exits() -> str:
    return f"If entry is exact and exits were rounded down, set {setting('rounding', 'down')}."


def warn_of_entry_at_exit(rows: int, events: int | None) -> None:
    if rows:
        counted = "" if events is None else f", with {events:,} events,"
        warn(
            f"{rows:,} rows{counted} have entry equal to exit. They are never at risk and are left "
            "out. If entry is exact and exits were rounded down, add one step to the exits "
            f"instead, and set {setting('rounding', 'up')}. If a subject had two events at once, "
            "move the second a little later."
        )


def _without_noise_at_zero(rows: Rows, table: RiskTable, noise: float, threads: int) -> RiskTable:
    """Tie with 0 what a subtraction left of it, such as 0.1 + 0.2 − 0.3."""
    count = int(table.times.searchsorted(noise))
    if table.times[count - 1] == 0 or table.times[count] < noise / MARGIN:
        return table  # the times go on without a break, so they really are that small
    durations = np.where(rows.durations < noise, 0.0, rows.durations)
    entry = None if rows.entry is None else np.where(rows.entry < noise, 0.0, rows.entry)
    return build_risk_table(durations, rows.observed, entry, rows.weights, rows.sampling, threads)


def first_in_first_out(entering: Array, leaving: Array) -> tuple[Indices, Indices, Array]:
    """Pair weights in order of entry with those in order of exit: the two places, and a weight.

    The numbers at risk are the same whoever it is that leaves.
    """
    entered = np.cumsum(entering)
    left = np.cumsum(leaving)
    # Cut the total weight wherever either order passes from one row to the next.
    totals = np.union1d(left, entered[entered < left[-1]])
    weights = np.diff(totals, prepend=0.0)
    real = weights > ROUNDING * totals  # not a sliver of rounding error
    middles = (totals - weights / 2)[real]
    return entered[:-1].searchsorted(middles), left.searchsorted(middles), weights[real]
