"""Fitting one hazard for each group of rows, or for each cause."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from hazardry._fitter import fitter_with
from hazardry._fitting.specification import FIT_OPTIONS, Options, check_option_names, picked
from hazardry._groups import HazardGroups, as_causes, group_label
from hazardry._inference.incidence import Competing
from hazardry._input.columns import distinct_codes, read_codes, show_codes
from hazardry._input.rows import Rows
from hazardry._input.sources import Columns
from hazardry._util.messages import about

# More groups than this is a continuous variable, not a grouping.
MOST_GROUPS = 100
FITTER_OPTIONS = tuple(field.name for field in fields(Options))


def fit_groups(
    data: Any,
    durations: str,
    event_observed: str | None = None,
    *,
    by: str | Sequence[str],
    upper_bound: str | None = None,
    entry: str | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    exposure: str | None = None,
    **options: Any,
) -> HazardGroups:
    """Fit a hazard for each group of rows.

    Each group is smoothed by itself. How the times were recorded is read once, from all groups
    together.

    Parameters
    ----------
    data
        A data frame, a dict of columns, or a lazy frame, as in `KernelHazardFitter.fit_frame`.
    durations, event_observed, entry, weights, cluster
        Names of columns, with the meanings that they have in `KernelHazardFitter.fit`.
    by
        The name of the column that makes the groups, or a list of names. There may be up to 100
        groups. They are in the order of their categories, or else sorted, and the first is the
        reference in comparisons.
    upper_bound
        For interval-censored rows, the name of the column of upper bounds. `durations` then names
        the lower bounds.
    exposure
        For a life table, the name of the column of person-time, as in `fit_frame`.
    **options
        The options of `KernelHazardFitter` and of its `fit`. A `label` goes before each group's
        name.

    Returns
    -------
    HazardGroups
        A mapping from each group to its fitter, with methods that compare them.

    Examples
    --------
    >>> import numpy as np
    >>> from hazardry import fit_groups
    >>> arm = np.repeat([1, 2], 2000)  # the hazard is 1 in arm 1, and 2 in arm 2
    >>> data = {"arm": arm, "time": np.random.default_rng(0).exponential(1 / arm)}
    >>> groups = fit_groups(data, "time", by="arm")
    >>> groups[2].predict(0.5).round().item()
    2.0
    """
    check_option_names(options, FITTER_OPTIONS)
    names: list[Any] = list(by) if isinstance(by, list | tuple) else [by]
    if not names or any(name is None for name in names):
        raise ValueError("by must name a column; for one hazard use KernelHazardFitter.fit_frame")
    wanted = Columns(
        durations, event_observed, entry, weights, upper_bound, cluster, exposure, names
    )
    columns = wanted.taken_from(data, options)
    rows = columns.read(options)
    pairs = enumerate(zip(names, columns.keys, strict=True))
    keys = pd.DataFrame({i: _group_column(*pair, len(rows.durations)) for i, pair in pairs})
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
    cluster: str | None = None,
    **options: Any,
) -> HazardGroups:
    """Fit the hazard of each of several competing causes.

    For each cause, the others count as censoring.

    Parameters
    ----------
    data, durations, entry, weights, cluster
        These are as in `fit_groups`.
    event_observed
        The name of the column that holds each row's cause, as numbers or as text.
    censored
        The code of censoring in that column, or None if nobody is censored.
    **options
        The options of `KernelHazardFitter` and of its `fit`.

    Returns
    -------
    HazardGroups
        A mapping from each cause to its fitter. It also gives `cumulative_incidence`.

    Examples
    --------
    >>> import numpy as np
    >>> from hazardry import fit_causes
    >>> rng = np.random.default_rng(0)
    >>> data = {"years": rng.exponential(5, 4000), "cause": 1 + rng.binomial(1, 0.3, 4000)}
    >>> causes = fit_causes(data, "years", "cause", censored=None)
    >>> causes.to_frame([5])["hazard"].round(2).tolist()
    [0.14, 0.06]
    """
    if "by" in options:
        raise ValueError("fit_causes takes no by; call it on each group's rows")
    check_option_names(options, FITTER_OPTIONS)
    if "event_of_interest" in options:
        raise ValueError("fit_causes fits every cause, so it takes no event_of_interest")
    wanted = Columns(durations, event_observed, entry, weights, cluster=cluster)
    columns = wanted.taken_from(data, options)
    codes = read_codes("event_observed", columns.event_observed)
    found = distinct_codes(codes)
    if np.ndim(censored):
        raise ValueError(f"censored must be one code; got {censored!r}")
    if censored is not None and censored not in found:
        raise ValueError(
            f"censored={censored!r} is not among the codes {show_codes(codes)}; give the code of "
            "censoring, or None if nobody is censored"
        )
    if isinstance(getattr(columns.event_observed, "dtype", None), pd.CategoricalDtype):
        found = [code for code in columns.event_observed.dtype.categories if code in found]
    causes = [_plain(code) for code in found if code != censored]
    if not 0 < len(causes) <= MOST_GROUPS:
        raise ValueError(
            f"there must be 1 to {MOST_GROUPS} causes; got the codes {show_codes(codes)}"
        )
    rows = columns.read({**options, "event_of_interest": causes[0]})
    numbers = np.zeros(len(codes), dtype=np.intp)
    for number, cause in enumerate(causes, start=1):
        numbers[codes == cause] = number
    whole = replace(rows, observed=numbers > 0, other_cause=None)
    parts = ((x, whole.of_cause(numbers == i)) for i, x in enumerate(causes, start=1))
    competing = Competing.of(whole, numbers, columns.counts is None or columns.counts.paired)
    return as_causes(fit_parts(whole, parts, str(event_observed), options), competing)


def fit_parts(
    whole: Rows, parts: Iterable[tuple[Any, Rows]], name: str, options: dict[str, Any]
) -> HazardGroups:
    """Fit each part's rows, labelled by its key. A key of None stands for all of the data.

    How times were recorded is read once, from the `whole` data set.
    """
    common, fitters, reading = Options(**picked(options, FITTER_OPTIONS)), {}, None
    prefix = "" if common.label is None else f"{common.label}, "
    for key, rows in parts:
        own = common if key is None else replace(common, label=prefix + group_label(key))
        used = own if whole.lower is None else own.for_bounds()
        specification = used.specify(**picked(options, FIT_OPTIONS))
        if (
            key is not None
            and reading is None
            and not whole.has_intervals
            and whole.exposure is None
        ):
            reading = specification.read(whole.table_for_reading(None, specification.work.threads))
        with about(None if key is None else f"{name} {group_label(key)}".strip()):
            fitters[key] = fitter_with(own, specification.fit_rows(rows, reading))
    return HazardGroups(fitters, name)


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value


def _group_column(name: str, column: Any, length: int) -> Any:
    codes = read_codes(f"by={name!r}", column)
    if len(codes) != length:
        raise ValueError(f"by={name!r} has {len(codes):,} rows but durations has {length:,}")
    categorical = isinstance(getattr(column, "dtype", None), pd.CategoricalDtype)
    return pd.Categorical(column) if categorical else codes  # categories keep their order
