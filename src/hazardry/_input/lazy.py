"""Checking and counting the rows of a lazy frame in its own engine: Polars, DuckDB, Dask or Spark.

Only counts come back. Where they would be too many, times in one bin of a geometric grid are merged
at their mean, which moves none by more than BIN_WIDTH of itself.
"""

from collections.abc import Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from hazardry._input.columns import refuse_dates, seconds_in
from hazardry._input.frames import Frame, LazyCounts, refuse_many_groups, require_column
from hazardry._input.risk_table import SAME_TIME
from hazardry._input.rounding import SHIFTS
from hazardry._input.rows import (
    SURVEY_WEIGHT,
    about_early_exits,
    first_in_first_out,
    warn_of_entry_at_exit,
)
from hazardry._util.arrays import TINY, Array

# The width of a bin, in the log of the time since the first. Less brings back a larger table.
BIN_WIDTH = 1e-4
# Up to this many rows, or steps of a lattice of times, nothing is merged.
FEW_ROWS = 200_000
MOST_STEPS = 200_000
# The most rows that come back where they cannot be merged.
MOST_ROWS = 2_000_000
# A bin is counted time by time if it is this many standard deviations above its neighbours, since
# its events may share an instant. That is done for this many bins.
CROWDED = 6.0
NEIGHBOURS = 21
MOST_CROWDED = 200
_TIMES = ("durations", "entry", "upper_bound", "exposure")


def count_lazily(
    lazy: Any, names: dict[str, Any], keys: Sequence[Any], options: dict[str, Any]
) -> LazyCounts:
    """Check a lazy frame, and bring back the smallest table that can stand for its rows.

    `names` gives the column for each role that has one, and `keys` the columns that make groups.
    """
    groups = [f"key{i}" for i in range(len(keys))]
    roles = names | dict(zip(groups, keys, strict=True))
    lazy = _select(lazy, roles, options.get("time_unit"))
    rounding = options.get("rounding")
    # An exit that was rounded down, or to the nearest step, may come before its entry.
    early_exits = bool(SHIFTS.get(rounding))  # type: ignore[arg-type]
    summary = _check(lazy, roles, early_exits)
    if groups:
        refuse_many_groups(_count(lazy.select(*groups).unique()), keys)
    heavy = bool(summary["total"] >= SURVEY_WEIGHT * summary["rows"])

    def result(table: pd.DataFrame, paired: bool = True) -> LazyCounts:
        columns = {role: table[role] for role in (*names, "weights") if role in table}
        tied = None
        if "merged" in table and table["merged"].any():
            # Merged times are ties only as far as each row has a weight: Σw² / Σw on average.
            clump = summary["squares"] / summary["total"]
            tied = np.where(table["merged"].to_numpy(bool), clump, table["weights"])
        return LazyCounts(columns, [table[key] for key in groups], tied, paired, heavy)

    # Some kinds of record must keep their times as they are.
    if "exposure" in names:
        amounts = [role for role in ("event_observed", "exposure") if role in names]
        cells = [role for role in roles if role not in amounts]
        sums = lazy.group_by(*cells).agg(nw.col(*amounts).sum())
        return result(_collect(sums, "a table has a row for each interval and group"))
    if "cluster" in names or options.get("weight_type") == "sampling":
        return result(_collect(lazy, "clusters and sampling weights need every row"))
    if "weights" not in names:
        lazy = lazy.with_columns(weights=nw.lit(1.0, nw.Float64()))
    if summary["rows"] <= FEW_ROWS or "upper_bound" in names or ("entry" in names and early_exits):
        return result(_exactly(lazy, [role for role in roles if role != "weights"]))

    # Otherwise only the risk sets matter, so exits and entries are each counted by themselves.
    lazy = lazy.filter(nw.col("weights") > 0)
    rounded = rounding in SHIFTS or options.get("resolution") is not None
    codes = ["event_observed"] if "event_observed" in names else []
    if "entry" not in names:
        return result(_by_time(lazy, "durations", summary, groups + codes, exact=rounded))
    at_risk = (nw.col("entry") * (1 + SAME_TIME) < nw.col("durations")) | (nw.col("entry") == 0)
    warn_of_entry_at_exit(_count(lazy.filter(~at_risk)), None)
    lazy = lazy.filter(at_risk)
    exits = _by_time(lazy, "durations", summary, groups + codes, exact=rounded)
    entries = _by_time(lazy, "entry", summary, groups)
    return result(_joined(exits, entries, groups), paired=False)


def collect_columns(lazy: Any, names: list[Any], weights: str | None = None) -> pd.DataFrame:
    """Bring these columns into memory.

    With `weights`, identical rows come as one, with their sum or their count under that name.
    """
    for name in names:
        require_column(name, lazy.collect_schema().names())
    lazy = lazy.select(*names)
    if weights is None:
        return _collect(lazy, "this regression needs every row")
    if weights in names:
        # A bad weight would be lost in a sum.
        roles = {"weights": weights}
        _check(_select(lazy, roles, None), roles, early_exits=False)
        amount = nw.col(weights).sum()
    else:
        amount = nw.len().alias(weights)
    counted = lazy.group_by(*(name for name in names if name != weights)).agg(amount)
    return _collect(counted, "a regression needs each distinct row")


def has_fractions(lazy: Any, weights: Any) -> bool:
    """Whether any weight is not a whole number."""
    column = nw.col("weights")
    selected = _select(lazy, {"weights": weights}, None)
    return _count(selected.filter(column != column.floor())) > 0


def _count(lazy: Any) -> int:
    return int(_collect(lazy.select(rows=nw.len()))["rows"].item())


def _amounts(roles: dict[str, Any]) -> tuple[str, ...]:
    """The roles whose columns hold numbers that are not negative. A table's events are counts."""
    counts = ["event_observed"] if "exposure" in roles else []
    return (*_TIMES, "weights", *counts)


def _select(lazy: Any, roles: dict[str, Any], time_unit: str | None) -> Any:
    """The columns under the names of their roles, with amounts as floats."""
    schema = lazy.collect_schema()
    columns = {}
    for role, name in roles.items():
        require_column(name, schema.names())
        column = nw.col(name)
        dtype = schema[name]
        if role in _TIMES and dtype == nw.Duration:
            microseconds = column.dt.total_microseconds().cast(nw.Float64())
            column = microseconds / 1e6 / seconds_in(role, time_unit)
        elif role in _amounts(roles):
            if dtype in (nw.Date, nw.Datetime):
                refuse_dates(role)
            if not dtype.is_numeric():
                raise ValueError(
                    f"{role} must hold numbers, but {name!r} is {dtype}; cast it first"
                )
            column = column.cast(nw.Float64())
        columns[role] = column
    return lazy.select(**columns)


def _check(lazy: Any, roles: dict[str, Any], early_exits: bool) -> Any:
    """Refuse bad rows, and summarise the frame in the same pass.

    The summary has the number of `rows`, the `total` Σw and the `squares` Σw² of their weights, and
    the least value of each column of times, under its role.
    """
    schema = lazy.collect_schema()
    # Each problem, with its advice, has an expression that marks the rows which have it.
    faults = {}
    for role, name in roles.items():
        column = nw.col(role)
        what = f"{'by' if role.startswith('key') else role}={name!r}"
        missing = column.is_null()
        if schema[role].is_float():
            missing |= column.is_nan()
        faults[f"{what} is missing", "Drop or fill those rows."] = missing
        if role in _amounts(roles):
            faults[f"{what} is negative", ""] = column < 0
            if role != "upper_bound":
                faults[f"{what} is infinite", ""] = column == np.inf
    if "entry" in roles and "upper_bound" not in roles and not early_exits:
        late = nw.col("entry") > nw.col("durations") * (1 + SAME_TIME)
        faults[f"entry={roles['entry']!r} is after the exit", about_early_exits()] = late
    flags = (x.fill_null(False).cast(nw.Int64()) for x in faults.values())
    sums = {f"fault{i}": flag.sum() for i, flag in enumerate(flags)}
    totals = {"rows": nw.len(), "total": nw.len(), "squares": nw.len()}
    if "weights" in roles:
        totals |= {"total": nw.col("weights").sum(), "squares": (nw.col("weights") ** 2).sum()}
    totals |= {role: nw.col(role).min() for role in _TIMES if role in roles}
    summary = _collect(lazy.select(**totals, **sums)).iloc[0]
    if not summary["rows"]:
        raise ValueError("data has no rows")
    for (problem, advice), count in zip(faults, summary[list(sums)], strict=True):
        if count:
            raise ValueError(
                f"{problem} in {count:,.0f} of {summary['rows']:,.0f} rows. {advice}".strip()
            )
    return summary


def _collect(lazy: Any, reason: str | None = None) -> pd.DataFrame:
    """Bring a frame into memory. If its rows may be too many, `reason` says why they are needed."""
    if reason and (count := _count(lazy)) > MOST_ROWS:
        raise ValueError(
            f"{reason}, which would bring back {count:,} rows from the lazy frame, and the limit "
            f"is {MOST_ROWS:,}. Collect the columns yourself if they fit in memory."
        )
    # Integers with more than 64 bits would come back as floats, in which long ids are merged.
    long = [name for name, kind in lazy.collect_schema().items() if _is_long(kind)]
    if long:
        lazy = lazy.with_columns(nw.col(*long).cast(nw.String()))
    table = lazy.collect() if lazy.implementation.is_polars() else lazy.collect("pandas")
    frame = Frame(table.to_native())
    columns = {name: frame[name] for name in frame.names}
    for name in long:
        columns[name] = [int(x) if isinstance(x, str) else None for x in columns[name]]
    return pd.DataFrame(columns).reset_index(drop=True)


def _is_long(kind: Any) -> bool:
    return kind in (nw.Int128, nw.UInt128) or (kind == nw.Decimal and kind.scale == 0)


def _exactly(lazy: Any, columns: list[str]) -> pd.DataFrame:
    """The total weight of each distinct combination of these columns."""
    counted = lazy.group_by(*columns).agg(nw.col("weights").sum())
    return _collect(counted, "these times must be kept exactly")


def _by_time(
    lazy: Any, time: str, least: Any, others: list[str], exact: bool = False
) -> pd.DataFrame:
    """The weight at each time, for each combination of the other columns.

    Unless they must be `exact`, times t are put in the bins ⌊log(t − t₀) / BIN_WIDTH⌋, where t₀ is
    the `least` time. Those in a bin are merged at their mean Σw·t / Σw.
    """
    if exact:
        return _exactly(lazy, [*others, time])
    t = nw.col(time)
    place = ((t - float(least[time])).clip(TINY).log() / BIN_WIDTH).floor()
    lazy = lazy.with_columns(bin=place, moment=t * nw.col("weights"), low=t, high=t)
    sums = nw.col("weights", "moment").sum(), nw.col("low").min(), nw.col("high").max()
    bins = _collect(lazy.group_by(*others, "bin").agg(*sums)).sort_values("bin", ignore_index=True)
    spans = bins["high"] - bins["low"]
    merged = spans > SAME_TIME * bins["high"]
    # The narrowest merged bin may span one step of a lattice. If such steps are few, keep them all.
    if merged.any() and bins["high"].max() - bins["low"].min() <= MOST_STEPS * spans[merged].min():
        return _exactly(lazy, [*others, time])
    bins[time] = np.where(merged, bins["moment"] / bins["weights"], bins["low"])
    bins = bins.assign(merged=merged)
    if merged.any() and len(crowded := _crowded(bins)):
        apart = _exactly(lazy.filter(nw.col("bin").is_in(crowded.tolist())), [*others, time])
        bins = pd.concat([bins[~bins["bin"].isin(crowded)], apart.assign(merged=False)])
    return bins[[*others, time, "weights", "merged"]].reset_index(drop=True)


def _crowded(bins: pd.DataFrame) -> Array:
    """The merged bins that stand out most from their neighbours.

    A bin's count n is in units of the lightest bin. If the running median is m, its excess is the
    Poisson residual (n − m) / √(m + 1).
    """
    totals = bins.groupby("bin").agg(weights=("weights", "sum"), merged=("merged", "any"))
    weights = totals["weights"] / totals["weights"].min()
    usual = weights.rolling(NEIGHBOURS, center=True, min_periods=1).median()
    excess = ((weights - usual) / np.sqrt(usual + 1))[totals["merged"]]
    return excess[excess > CROWDED].nlargest(MOST_CROWDED).index.to_numpy(float)


def _joined(exits: pd.DataFrame, entries: pd.DataFrame, groups: list[str]) -> pd.DataFrame:
    """Rows in which the first to enter are the first to leave, in each group."""
    parts = []
    entries_of: Any = (
        dict(list(entries.groupby(groups, observed=True))) if groups else {(): entries}
    )
    for key, leaving in exits.groupby(groups, observed=True) if groups else [((), exits)]:
        leaving = leaving.sort_values("durations")
        entering = entries_of[key].sort_values("entry")
        entry_rows, exit_rows, weights = first_in_first_out(
            entering["weights"].to_numpy(), leaving["weights"].to_numpy()
        )
        rows = leaving.iloc[exit_rows]
        entry = entering["entry"].to_numpy()[entry_rows]
        # Merging may have moved an entry past its exit, and the row must still be at risk.
        entry = np.minimum(entry, rows["durations"].to_numpy() * (1 - 10 * SAME_TIME))
        parts.append(rows.assign(entry=entry, weights=weights))
    return pd.concat(parts, ignore_index=True)
