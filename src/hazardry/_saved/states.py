"""The saved state of a model of states: plain data. See docs/contributing.md."""

from typing import Any

import numpy as np

from hazardry._fitting.model import Presentation, Result
from hazardry._fitting.regression_model import Regression
from hazardry._fitting.states import StateFit, StateModel, Transition
from hazardry._input.histories import Histories
from hazardry._saved.hazard import State, open_model, opened, plain, save_model
from hazardry._saved.regression import open_regression, save_regression
from hazardry._util.work import Work


def save_states(model: StateModel) -> State:
    groups = [
        {
            "key": key,
            "histories": plain(fit.histories),
            "transitions": [_save_transition(x) for x in fit.transitions],
            "joint": fit.joint,
        }
        for key, fit in model.groups.items()
    ]
    return vars(model) | {"groups": groups, "notes": list(model.notes)}


def open_states(state: State, version: int) -> StateModel:
    # R holds whole numbers as floats.
    whole = dict.fromkeys(("sources", "subject", "state", "to", "cluster"), _as_indices)
    groups = {}
    for group in state["groups"]:
        histories = opened(Histories, group["histories"], **whole)
        transitions = tuple(_open_transition(x, version) for x in group["transitions"])
        groups[group["key"]] = StateFit(histories, transitions, group["joint"])
    final = [int(k) for k in state["final"]]
    rebuilt: State = {"groups": groups, "final": final, "notes": tuple(state["notes"])}
    return StateModel(**state | rebuilt)


def _save_transition(transition: Transition) -> State:
    fit = transition.fit
    saved: State | None = None
    if isinstance(fit, Regression):
        saved = {"regression": save_regression(fit)}
    elif fit is not None:
        saved = {"model": save_model(fit.model), "presentation": plain(fit.shown)}
    return vars(transition) | {"fit": saved}


def _open_transition(state: State, version: int) -> Transition:
    def open_fit(fit: State) -> Result | Regression:
        if "regression" in fit:
            return open_regression(fit["regression"], version)
        return Result(
            open_model(fit["model"], version, Work()), Presentation(**fit["presentation"])
        )

    transition: Transition = opened(
        Transition, state, fit=open_fit, origin=int, target=int, sources=_as_indices
    )
    return transition


def _as_indices(values: Any) -> Any:
    return np.ravel(values).astype(np.intp)
