"""Fitting the columns that the R code of formula.R and response.R has read."""

from collections.abc import Iterator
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

# The arguments that are columns of data. All others are options.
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
    """Check the columns from R, and give them as rows.

    `type` is that of a left- or interval-censored Surv object. With `states`, which are 0 for
    censoring, any other of them is the event.
    """
    if type is not None:
        durations, upper = _bounds_of_surv(type, durations, upper, np.ravel(event_observed))
        event_observed = states
    columns = Columns(
        durations,
        event_observed,
        entry,
        weights,
        upper_bound=upper,
        cluster=cluster,
        exposure=exposure,
        for_regression=for_regression,
        background=background_of(background),
    )
    if states is None:
        return columns.read(options)
    return columns.read_causes(np.ravel(states), options)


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
    keys: list[Any] = [None]
    masks: list[Any] = [slice(None)]
    strata = [whole]
    if labels is not None:
        keys = labels
        masks = [np.ravel(group) == i + 1 for i in range(len(labels))]
        strata = [whole.take(mask) for mask in masks]
    if causes is None:
        return _fit_strata(whole, zip(keys, strata, masks, strict=True), options, masks), [], []

    places = [
        Place(sample=sample, cause=cause, group=key, state=name)
        for name, cause in causes.items()
        for sample, key in enumerate(keys)
    ]

    def parts() -> Iterator[tuple[str | None, Rows, Any]]:
        for place in places:
            words = [] if place.group is None else [place.group]
            if len(causes) > 1:
                words.append(place.state)
            mask = masks[place.sample]
            rows = strata[place.sample].of_cause(states[mask] == place.cause)
            yield ", ".join(words) or None, rows, mask

    fitted = _fit_strata(whole, parts(), options, masks)
    competing = [Competing.of(x, states[mask]) for x, mask in zip(strata, masks, strict=True)]
    return fitted, competing, places


def _fit_strata(whole: Rows, parts: Any, options: dict[str, Any], groups: Any) -> HazardGroups:
    return HazardGroups(fit_parts(whole, parts, "", options, groups), "strata")


def _bounds_of_surv(kind: str, first: Any, second: Any, status: Any) -> tuple[Array, Array]:
    """The lower and upper bounds of a Surv object of type "left" or "interval".

    `status` is a place among the `codes`, which say how the `first` time is censored. Only rows
    that lie "between" two times have a `second`. A missing status gives a lower bound of NaN.
    """
    codes = ("left", "exact") if kind == "left" else ("right", "exact", "left", "between")
    side = np.select([status == code for code in range(len(codes))], codes, "")
    lower = np.select([side == "left", side != ""], [0.0, first], np.nan)
    return lower, np.select([side == "right", side == "between"], [np.inf, second], first)
