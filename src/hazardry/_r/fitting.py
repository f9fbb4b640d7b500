"""Fitting the columns that the R code of formula.R and response.R has read."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hazardry._causes import Place
from hazardry._fitting.competing import Competing
from hazardry._fitting.specification import check_option_names
from hazardry._groups import HazardGroups
from hazardry._input.population import Population
from hazardry._input.rows import Rows
from hazardry._input.sources import ROLES, Columns
from hazardry._r.objects import fit_to_r
from hazardry._r.wire import RValue
from hazardry._splitting import FITTER_OPTIONS, fit_parts
from hazardry._util.arrays import Array

_RESPONSE = {*ROLES, "upper", "type", "states", "background"} - {"upper_bound"}


def fit_for_r(**arguments: Any) -> RValue:
    return fit_to_r(*fit_columns(**arguments))


def read_response(
    durations: Any,
    event_observed: Any = None,
    entry: Any = None,
    weights: Any = None,
    cluster: Any = None,
    upper: Any = None,
    exposure: Any = None,
    type: str | None = None,
    states: Any = None,
    for_regression: bool = False,
    background: Any = None,
    **options: Any,
) -> Rows:
    """With `states`, which are 0 for censoring, any other of them is the event."""
    if type is not None:
        durations, upper = _bounds_of_surv(type, durations, upper, np.ravel(event_observed))
        event_observed = states
    columns = Columns(durations, event_observed, entry, weights, upper, cluster, exposure)
    columns = replace(columns, for_regression=for_regression, background=background_of(background))
    return (
        columns.read(options) if states is None else columns.read_causes(np.ravel(states), options)
    )


def background_of(given: Any) -> Any:
    """Rates as they are, or the rows that population.R has matched to a table."""
    if not isinstance(given, dict):
        return given
    by = [name for name in given["subjects"] if name not in ("age", "year")]
    return Population(given["table"], by=by).match(**given["subjects"])


def fit_columns(
    group: Any = None,
    labels: list[str] | None = None,
    causes: dict[str, int] | None = None,
    **arguments: Any,
) -> tuple[HazardGroups, list[Competing], list[Place]]:
    """A fit for each of the `causes` in each group, or else one whose key is None.

    `group` holds each row's place among the `labels`, from 1 up. `causes` are the states to fit.
    """
    options = {name: x for name, x in arguments.items() if name not in _RESPONSE}
    check_option_names(options, FITTER_OPTIONS)
    whole = read_response(**arguments)
    states = np.ravel(arguments.get("states", ()))
    chosen = [np.ravel(group) == i + 1 for i in range(len(labels or ()))] or [slice(None)]
    strata = [whole] if labels is None else [whole.take(rows) for rows in chosen]
    if causes is None:
        keys = [None] if labels is None else labels
        return _named(whole, zip(keys, strata, chosen, strict=True), options, chosen), [], []

    places = [(stratum, state) for state in causes.values() for stratum in range(len(strata))]
    names = {state: name for name, state in causes.items()}

    def parts() -> Iterator[tuple[str | None, Rows, Any]]:
        for stratum, state in places:
            words = [labels[stratum]] if labels else []
            if len(names) > 1:
                words.append(names[state])
            rows = strata[stratum].of_cause(states[chosen[stratum]] == state)
            yield ", ".join(words) or None, rows, chosen[stratum]

    fitted = _named(whole, parts(), options, chosen)
    competing = [Competing.of(x, states[rows]) for x, rows in zip(strata, chosen, strict=True)]
    return (
        fitted,
        competing,
        [Place(s, k, labels[s] if labels else None, names[k]) for s, k in places],
    )


def _named(whole: Rows, parts: Any, options: dict[str, Any], groups: Any) -> HazardGroups:
    return HazardGroups(fit_parts(whole, parts, "", options, groups), "strata")


def _bounds_of_surv(kind: str, first: Any, second: Any, status: Any) -> tuple[Array, Array]:
    """The bounds of a Surv object of type "left" or "interval", from its columns."""
    codes = ("left", "exact") if kind == "left" else ("right", "exact", "left", "between")
    side = np.select([status == code for code in range(len(codes))], codes, "")
    lower = np.select([side == "left", side != ""], [0.0, first], np.nan)
    return lower, np.select([side == "right", side == "between"], [np.inf, second], first)
