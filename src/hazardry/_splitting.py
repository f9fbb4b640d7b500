"""Fitting one hazard for each group of rows, or for each cause."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from hazardry._data.bounds import read_bounds
from hazardry._data.columns import distinct_codes, read_codes, show_codes
from hazardry._data.rows import Rows, read_rows
from hazardry._fit.specification import Options
from hazardry._fitter import fitter_with
from hazardry._groups import HazardGroups, group_label
from hazardry._util.checks import one_of
from hazardry._util.messages import about

# More groups than this is a continuous variable, not a grouping.
MOST_GROUPS = 100
_FITTER_OPTIONS = tuple(field.name for field in fields(Options))
_READ_OPTIONS = ("event_of_interest", "time_unit", "weight_type")
_FIT_OPTIONS = ("timeline", "rounding", "resolution", "censored_at")


def fit_groups(
    data: Any,
    durations: str,
    event_observed: str | None = None,
    *,
    by: str | Sequence[str],
    upper_bound: str | None = None,
    entry: str | None = None,
    weights: str | None = None,
    **options: Any,
) -> HazardGroups:
    """Fit a hazard for each value of the column, or combination of the columns, `by`.

    `data` is a pandas or Polars frame, or a dict of columns, and the next arguments name its
    columns. `options` are those of `KernelHazardFitter` and its `fit`. Each group gets its own
    bandwidth. How the times were recorded is read once, from all groups together.

    For interval-censored rows, `upper_bound` names the upper bounds and `durations` the lower.

    >>> from hazardry.simulation import simulate
    >>> frame = pd.concat([simulate(rate, 900, seed=rate).assign(arm=rate) for rate in (1, 2)])
    >>> groups = fit_groups(frame, "duration", "event", by="arm")
    >>> groups.ratio(times=[0.5])["ratio"].round().item()
    2.0
    """
    names: list[Any] = list(by) if isinstance(by, list | tuple) else [by]
    columns = [_column(data, name) for name in (durations, event_observed, entry, weights)]
    rows = read_columns(columns, options, _column(data, upper_bound))
    keys = pd.DataFrame(
        {i: _group_column(data, name, len(rows.durations)) for i, name in enumerate(names)}
    )
    members = keys.groupby(list(keys), observed=True, sort=True)
    title = ", ".join(map(str, names))
    if members.ngroups > MOST_GROUPS:
        raise ValueError(
            f"{title} has {members.ngroups:,} values, and the limit is {MOST_GROUPS} groups; "
            "cut a continuous variable into a few first, with pandas.cut or pandas.qcut"
        )
    parts = (
        (key if len(names) > 1 else key[0], rows.take(np.asarray(part.index)))
        for key, part in ((tuple(map(_plain, key)), part) for key, part in members)
    )
    return fit_parts(rows, parts, title, options)


def fit_causes(
    data: Any,
    durations: str,
    event_observed: str,
    *,
    censored: Any = 0,
    entry: str | None = None,
    weights: str | None = None,
    **options: Any,
) -> HazardGroups:
    """Fit the cause-specific hazard of each code in `event_observed` other than `censored`.

    Pass censored=None if nobody is. The other arguments are those of `fit_groups`.
    """
    if "event_of_interest" in options:
        raise ValueError("fit_causes fits every cause, so it takes no event_of_interest")
    codes = read_codes("event_observed", _column(data, event_observed))
    found = distinct_codes(codes)
    if np.ndim(censored):
        raise ValueError(f"censored must be one code; got {censored!r}")
    if censored is not None and censored not in found:
        raise ValueError(
            f"censored={censored!r} is not among the codes {show_codes(codes)}; give the code of "
            "censoring, or None if nobody is censored"
        )
    causes = [_plain(code) for code in found if code != censored]
    if not 0 < len(causes) <= MOST_GROUPS:
        raise ValueError(
            f"there must be 1 to {MOST_GROUPS} causes; got the codes {show_codes(codes)}"
        )
    columns = [_column(data, name) for name in (durations, event_observed, entry, weights)]
    rows = read_columns(columns, {**options, "event_of_interest": causes[0]})
    parts = ((cause, replace(rows, observed=np.asarray(codes == cause))) for cause in causes)
    whole = replace(rows, observed=np.isin(codes, causes))
    return fit_parts(whole, parts, str(event_observed), options)


def read_columns(columns: Sequence[Any], options: dict[str, Any], upper_bound: Any = None) -> Rows:
    """Check the options, and read the columns of durations, events, entry and weights."""
    for name in options:
        one_of("an option", name, (*_FITTER_OPTIONS, *_READ_OPTIONS, *_FIT_OPTIONS))
    if upper_bound is not None:
        if options.get("event_of_interest") is not None:
            raise ValueError("event_of_interest does not apply to interval-censored rows")
        return read_bounds(
            columns[0], upper_bound, *columns[1:], **_pick(options, _READ_OPTIONS[1:])
        )
    return read_rows(*columns, **_pick(options, (*_READ_OPTIONS, "rounding")))


def fit_parts(
    whole: Rows, parts: Iterable[tuple[Any, Rows]], name: str, options: dict[str, Any]
) -> HazardGroups:
    """Fit each part's rows, labelled by its key. A key of None stands for all of the data.

    How times were recorded is read once, from the `whole` data set.
    """
    common, fitters, reading = Options(**_pick(options, _FITTER_OPTIONS)), {}, None
    for key, rows in parts:
        own = common if key is None else replace(common, label=group_label(key))
        used = own if whole.lower is None else own.for_bounds()
        specification = used.specify(**_pick(options, (*_FIT_OPTIONS, "time_unit")))
        if key is not None and reading is None and not whole.has_intervals:
            reading = specification.read(whole.table_for_reading(None, specification.work.threads))
        with about(None if key is None else f"{name} {own.label}".strip()):
            fitters[key] = fitter_with(own, specification.fit_rows(rows, reading))
    return HazardGroups(fitters, name)


def _pick(options: dict[str, Any], names: Iterable[str]) -> dict[str, Any]:
    return {name: options[name] for name in names if name in options}


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value


def _column(data: Any, name: str | None) -> Any:
    if name is None:
        return None
    if not hasattr(data, "columns") and not hasattr(data, "keys"):
        raise TypeError(
            f"data must be a data frame or a dict of columns; got {type(data).__name__}"
        )
    available = list(data.columns if hasattr(data, "columns") else data.keys())
    if np.ndim(name) or name not in available:
        wanted = f"a {type(name).__name__}" if np.ndim(name) else repr(name)
        raise ValueError(f"{wanted} is not the name of a column; data has {available}")
    return data[name]


def _group_column(data: Any, name: str, length: int) -> Any:
    column = _column(data, name)
    codes = read_codes(f"by={name!r}", column)
    if len(codes) != length:
        raise ValueError(f"by={name!r} has {len(codes):,} rows but durations has {length:,}")
    categorical = isinstance(getattr(column, "dtype", None), pd.CategoricalDtype)
    return pd.Categorical(column) if categorical else codes  # categories keep their order
