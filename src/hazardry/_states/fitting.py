"""Fitting a model of states, from stays or from visits."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from hazardry._fitting.panel import fit_visits
from hazardry._fitting.specification import Options, Specification, picked
from hazardry._fitting.states import ENTERED, fit_transitions
from hazardry._input.columns import as_list
from hazardry._input.covariates import Covariates
from hazardry._input.frames import Frame, as_lazy
from hazardry._input.histories import read_histories
from hazardry._input.visits import read_visits
from hazardry._regression import MODEL_OPTIONS, HazardRegressionFitter, design_for
from hazardry._splitting import groups_of
from hazardry._states.results import HazardStates, covariates_of, states_of
from hazardry._util.arrays import Indices
from hazardry._util.checks import one_of
from hazardry._util.messages import one_warning_each

COMMON_OPTIONS = ("alpha", "n_jobs", "progress", "time_unit", "weight_type")
RECORDING_OPTIONS = ("rounding", "resolution", "censored_at", "spikes")


@one_warning_each()
def fit_states(
    data: Any,
    start: str,
    stop: str,
    state: str,
    to: str,
    *,
    id: str,
    censored: Any = None,
    by: str | Sequence[str] | None = None,
    formula: str | None = None,
    clock: Any = "auto",
    since: str | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    **options: Any,
) -> HazardStates:
    """Fit the hazard of every transition between some states, such as well, ill and dead.

    The transitions are those that the data has. Subjects may return to a state, and a repeated
    event is a move from a state to itself.

    Parameters
    ----------
    data
        A data frame or a dict of columns, with a row for each stay in a state, or part of one.
    start, stop
        The names of the columns with the times at which each row begins and ends.
    state, to
        The names of the columns with each row's state, and with the state that it ends in. That is
        missing if the row ends without a transition. There may be up to 20 states.
    id
        The name of the column that tells the subjects apart.
    censored
        A code in `to` that also stands for no transition.
    by
        The name of a column that makes groups, or a list of names. Each group is fitted by itself.
    formula
        The covariates, as in `HazardRegressionFitter.fit`. Each transition has its own effects.
    clock
        What each hazard depends on. "forward" is the time since the start, and "reset" the time in
        the state. "both" is the time in the state, with a smooth effect of when it was entered.
        "auto" takes the one with the most evidence. A dict gives clocks for some transitions.
    since
        The name of a column with the time at which each row's stay began. It is needed only for
        subjects who are first seen after time 0, in a state whose duration matters.
    weights, cluster
        Names of columns, as in `KernelHazardFitter.fit`. A subject's stays need no cluster.
    **options
        These are alpha, n_jobs, progress, time_unit, weight_type, rounding, resolution, censored_at
        and spikes, as for any fit. With a formula there are also time_varying, nonlinear,
        shrinkage, strata and robust.

    Returns
    -------
    HazardStates
        A mapping from each transition to its fit, with methods for the chances of the states.

    Examples
    --------
    >>> import numpy as np
    >>> from hazardry import fit_states
    >>> onset, end = np.random.default_rng(0).gamma([[1], [5]], 1, (2, 2000)).cumsum(0)
    >>> stays = {"state": np.repeat(["well", "ill"], 2000), "start": np.r_[0 * end, onset]}
    >>> stays |= {"to": np.repeat(["ill", "dead"], 2000), "stop": np.r_[onset, end]}
    >>> stays["id"] = np.tile(np.arange(2000), 2)
    >>> fit_states(stays, "start", "stop", "state", "to", id="id").summary["clock"].tolist()
    ['forward', 'reset']
    """
    of_formula = () if formula is None else (*MODEL_OPTIONS, "strata", "robust")
    specification = _specified(options, (*RECORDING_OPTIONS, *of_formula))
    frame = _in_memory(data)
    needed = {"start": start, "stop": stop, "state": state, "to": to, "id": id}
    roles = _named(needed) | {"since": since, "weights": weights, "cluster": cluster}
    histories, names = read_histories(
        {role: frame[name] for role, name in roles.items()},
        censored,
        options.get("time_unit"),
        options.get("weight_type", "auto"),
    )
    groups, title = _groups(frame, by, formula, len(histories.start))
    covariates = _covariates(frame, formula, as_list(options.get("strata")), roles, (stop, to))
    blank = HazardRegressionFitter(**picked(options, MODEL_OPTIONS))

    def designs(rows: Indices, entered: Any) -> Any:
        own = covariates_of(covariates, rows, entered)
        return None if own is None else design_for(blank, own, options.get("robust", False))

    if covariates is not None:
        design_for(blank, covariates, robust=False)  # mistakes in the options are the user's to see
    model = fit_transitions(specification, histories, names, groups, title, clock, designs)
    return states_of(model, covariates, picked(options, MODEL_OPTIONS))


@one_warning_each()
def fit_panel(
    data: Any,
    time: str,
    state: str,
    *,
    id: str,
    transitions: Sequence[tuple[Any, Any]],
    by: str | Sequence[str] | None = None,
    formula: str | None = None,
    weights: str | None = None,
    **options: Any,
) -> HazardStates:
    """Fit the transitions between states that are seen only at visits, as with scans in a trial.

    Entry to a state that cannot be left, such as death, has its exact time. All other moves happen
    unseen, so someone who was well at one visit may have been ill before they died. Each hazard
    depends on the time since the start alone. The times of visits must not depend on unseen states.

    Parameters
    ----------
    data
        A data frame or a dict of columns, with a row for each time that a subject was seen.
    time, state, id
        The names of the columns with that time, the state that was seen, and the subject.
    transitions
        The moves that can happen directly, as pairs such as ("well", "ill").
    by
        The name of a column that makes groups, or a list of names. Each group is fitted by itself.
    formula
        The covariates, as in `HazardRegressionFitter.fit`. Each holds until the next visit, and has
        a constant effect on each transition.
    weights
        The name of a column with the number of subjects that each stands for.
    **options
        These are alpha, n_jobs, progress and time_unit, as for any fit.

    Returns
    -------
    HazardStates
        A mapping from each transition to its fit, with methods for the chances of the states.

    Examples
    --------
    >>> import numpy as np
    >>> from hazardry import fit_panel
    >>> rng, years = np.random.default_rng(0), np.tile(np.arange(6), 1000)
    >>> onset, cure = rng.exponential([[5], [3]], (2, 1000)).cumsum(axis=0).repeat(6, axis=1)
    >>> seen = np.where((onset < years) & (years < cure), "ill", "well")
    >>> visits = {"id": np.arange(1000).repeat(6), "years": years, "state": seen}
    >>> moves = [("well", "ill"), ("ill", "well")]
    >>> states = fit_panel(visits, "years", "state", id="id", transitions=moves)
    >>> states["well", "ill"].predict(0.5).round(1).item()
    0.2
    """
    specification = _specified(options, ())
    frame = _in_memory(data)
    roles = _named({"time": time, "state": state, "id": id}) | {"weights": weights}
    histories, names, pairs = read_visits(
        {role: frame[name] for role, name in roles.items()},
        transitions,
        options.get("time_unit"),
        options.get("weight_type", "auto"),
    )
    groups, title = _groups(frame, by, formula, len(frame[time]))
    covariates = _covariates(frame, formula, [], roles, (time, state))
    design = None
    model_options = picked(options, MODEL_OPTIONS) | {"time_varying": False}
    if covariates is not None:
        own = covariates.of_rows(np.sort(histories.sources))
        design = design_for(HazardRegressionFitter(**model_options), own, robust=False)
    model = fit_visits(specification, histories, names, pairs, groups, title, design)
    return states_of(model, covariates, model_options)


def _specified(options: dict[str, Any], others: Iterable[str]) -> Specification:
    valid = dict.fromkeys([*COMMON_OPTIONS, *others])
    for name in options:
        one_of("an option", name, valid)
    common = Options(**picked(options, ("alpha", "n_jobs", "progress")))
    return common.specify(**picked(options, ("time_unit", *RECORDING_OPTIONS)))


def _in_memory(data: Any) -> Frame:
    if as_lazy(data) is not None:
        raise ValueError("each subject's rows are needed together, so collect the lazy frame first")
    return Frame(data)


def _named(roles: dict[str, Any]) -> dict[str, Any]:
    for role, name in roles.items():
        if name is None:
            raise ValueError(f"{role} must name a column")
    return roles


def _groups(
    frame: Frame, by: Any, formula: str | None, count: int
) -> tuple[dict[Any, Indices], str]:
    """Each group's rows, and what tells them apart."""
    if by is None:
        return {None: np.arange(count)}, ""
    if formula is not None:
        raise ValueError("give by or a formula; with a formula, groups are a term")
    names = as_list(by)
    return dict(groups_of(names, [frame[name] for name in names], count)), ", ".join(
        map(str, names)
    )


def _covariates(
    frame: Frame, formula: str | None, strata: list[Any], roles: dict[str, Any], outcomes: Any
) -> Covariates | None:
    if formula is None:
        return None
    covariates = Covariates.read(frame, formula, strata, roles.values())
    if used := {*map(str, outcomes)} & {*covariates.variables}:
        raise ValueError(f"{min(used)} is the outcome, so it cannot be a covariate")
    if ENTERED in covariates.columns:
        raise ValueError(f"the term {ENTERED!r} stands for when a stay began; rename that column")
    return covariates
