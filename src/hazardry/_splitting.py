"""Fitting one hazard for each group of rows, or for each cause."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from hazardry._causes import CauseRegressions, CausesByGroup
from hazardry._fitter import KernelHazardFitter, fitter_with
from hazardry._fitting.competing import Competing
from hazardry._fitting.specification import (
    FIT_OPTIONS,
    Options,
    Specification,
    check_option_names,
    picked,
)
from hazardry._groups import HazardGroups, as_causes
from hazardry._input.background import refuse_with_background
from hazardry._input.columns import as_list, distinct_codes, read_codes, show_codes
from hazardry._input.frames import MOST_GROUPS, refuse_many_groups
from hazardry._input.regression import Source, outcome_of, regression_frame
from hazardry._input.rows import Rows
from hazardry._input.sources import Columns
from hazardry._regression import MODEL_OPTIONS, regressions_on
from hazardry._util.arrays import Indices
from hazardry._util.messages import about_group, group_label, one_warning_each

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
    background: Any = None,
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
    background
        This is as in `KernelHazardFitter.fit_frame`, and gives each group's net hazard.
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
    names = _names_in(by)
    wanted = Columns(
        durations,
        event_observed,
        entry,
        weights,
        upper_bound,
        cluster,
        exposure,
        names,
        background=background,
    )
    columns = wanted.taken_from(data, options)
    rows = columns.read(options)
    title = ", ".join(map(str, names))
    groups = dict(groups_of(names, columns.keys, len(rows.durations)))
    parts = ((key, rows.take(members), members) for key, members in groups.items())
    return fit_parts(rows, parts, title, options, groups.values())


@one_warning_each()
def fit_causes(
    data: Any,
    durations: str,
    event_observed: str | None = None,
    upper_bound: str | None = None,
    by: str | Sequence[str] | None = None,
    formula: str | None = None,
    *,
    causes: str | None = None,
    censored: Any = 0,
    entry: str | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    **options: Any,
) -> Any:
    """Fit the hazard of each of several competing causes.

    For each cause, the others end follow-up. If times are rounded or interval-censored, someone who
    had another cause in a period is taken to have been at risk for only a part of it.

    Parameters
    ----------
    data, durations, upper_bound, by, entry, weights, cluster
        These are as in `fit_groups`. Without `by`, all rows are one sample.
    event_observed, causes
        The name of the column that holds each row's cause, as numbers or as text. These are two
        names for one argument.
    formula
        The covariates, as in `HazardRegressionFitter.fit`. Each cause is then a regression.
    censored
        The code of censoring in that column, or None if nobody is censored.
    **options
        The options of `KernelHazardFitter` and of its `fit`. With a formula they are those of
        `HazardRegressionFitter` and of its `fit`, such as `time_varying` and `strata`.

    Returns
    -------
    HazardGroups, CausesByGroup or CauseRegressions
        A mapping from each cause to its fitter, which also gives `cumulative_incidence`. With `by`
        it is the second, and with a formula the third.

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
    if (event_observed is None) == (causes is None):
        raise ValueError("name the column of causes once, as the third argument")
    if "event_of_interest" in options:
        raise ValueError("fit_causes fits every cause, so it takes no event_of_interest")
    if "background" in options:
        refuse_with_background("competing causes", "Give death from any cause as the event.")
    if "exposure" in options:
        raise ValueError("in a life table, fit each cause's column of events by itself")
    if by is not None and formula is not None:
        raise ValueError("give by or a formula; with a formula, groups are a term or strata=")
    name = causes if event_observed is None else event_observed
    names = [] if by is None else _names_in(by)
    wanted = Columns(durations, name, entry, weights, upper_bound, cluster, None, names)
    if formula is not None:
        check_option_names(options, (*MODEL_OPTIONS, "strata", "robust"))
        named = wanted
        strata = as_list(options.get("strata"))
        frame, wanted = regression_frame(data, wanted, formula, strata, options)
        whole, codes, numbers = _read_causes(wanted.of(frame), censored, options)
        source = Source.of(frame, wanted, whole, formula, strata)
        outcomes = {
            code: (numbers == number, outcome_of(named, options | {"event_of_interest": code}))
            for number, code in enumerate(codes, start=1)
        }
        models = regressions_on(source, outcomes, str(name), options)
        return CauseRegressions(models, str(name))
    check_option_names(options, FITTER_OPTIONS)
    columns = wanted.taken_from(data, options)
    whole, codes, numbers = _read_causes(columns, censored, options)
    groups = (
        dict(groups_of(names, columns.keys, len(numbers)))
        if names
        else {None: np.arange(len(numbers))}
    )
    if len(codes) * len(groups) > MOST_GROUPS:
        raise ValueError(
            f"{len(codes)} causes in {len(groups)} groups are over {MOST_GROUPS} curves"
        )
    keys = {(code, group): (code, group) if names else code for code in codes for group in groups}
    parts = (
        (keys[code, group], whole.take(members).of_cause(numbers[members] == number), members)
        for number, code in enumerate(codes, start=1)
        for group, members in groups.items()
    )
    title = ", ".join(map(str, [name, *names]))
    samples = {}
    fitted = fit_parts(whole, parts, title, options, groups.values())
    paired = columns.counts is None or columns.counts.paired
    for group, members in groups.items():
        sample = HazardGroups({code: fitted[keys[code, group]] for code in codes}, str(name))
        samples[group] = as_causes(
            sample, Competing.of(whole.take(members), numbers[members], paired)
        )
    return CausesByGroup(samples, ", ".join(map(str, names))) if names else samples[None]


def _read_causes(
    columns: Columns, censored: Any, options: dict[str, Any]
) -> tuple[Rows, list[Any], Indices]:
    """The rows with any cause as the event, the causes, and each row's from 1 up, or 0."""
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
    numbers = np.zeros(len(codes), dtype=np.intp)
    for number, cause in enumerate(causes, start=1):
        numbers[codes == cause] = number
    return columns.read_causes(numbers, options), causes, numbers


def _names_in(by: Any) -> list[Any]:
    names = list(by) if isinstance(by, list | tuple) else [by]
    if not names or any(name is None for name in names):
        raise ValueError("by must name a column; for one hazard use KernelHazardFitter.fit_frame")
    return names


def groups_of(names: list[Any], columns: list[Any], count: int) -> list[tuple[Any, Indices]]:
    """Each group's key and rows, in order."""
    pairs = enumerate(zip(names, columns, strict=True))
    keys = pd.DataFrame({i: _group_column(*pair, count) for i, pair in pairs})
    members = keys.groupby(list(keys), observed=True, sort=True)
    refuse_many_groups(members.ngroups, names)
    plain = ((tuple(map(_plain, key)), np.asarray(part.index)) for key, part in members)
    return [(key if len(names) > 1 else key[0], part) for key, part in plain]


@one_warning_each()
def fit_parts(
    whole: Rows,
    parts: Iterable[tuple[Any, Rows, Any]],
    name: str,
    options: dict[str, Any],
    groups: Iterable[Any] = (),
) -> HazardGroups:
    """Fit each part, which is a key, its rows, and the places of its group among the `whole`.

    A key of None stands for all of the data. How times were recorded is read once, from the whole
    data set, in which the `groups` of rows may have different schedules.
    """
    common = Options(**picked(options, FITTER_OPTIONS))
    prefix = "" if common.label is None else f"{common.label}, "

    def specified(own: Options) -> Specification:
        used = own if whole.lower is None else own.for_bounds()
        return used.specify(**picked(options, FIT_OPTIONS))

    labels = np.zeros(len(whole.observed), dtype=np.intp)
    for label, members in enumerate(groups):
        labels[members] = label
    reading = specified(common).read(whole, [labels])
    if reading.members is None:
        reading.warn()
    fitters: dict[Any, KernelHazardFitter] = {}
    for key, rows, members in parts:
        own = common if key is None else replace(common, label=prefix + group_label(key))
        with about_group(name, key):
            if reading.members is not None:
                reading.of_group(members).warn()
            result = specified(own).fit_rows(rows, reading.of_group(members))
        fitters[key] = fitter_with(own, result)
    return HazardGroups(fitters, name)


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value


def _group_column(name: str, column: Any, length: int) -> Any:
    codes = read_codes(f"by={name!r}", column)
    if len(codes) != length:
        raise ValueError(f"by={name!r} has {len(codes):,} rows but durations has {length:,}")
    categorical = isinstance(getattr(column, "dtype", None), pd.CategoricalDtype)
    return pd.Categorical(column) if categorical else codes  # categories keep their order
