"""Models of states for R, which makes the design matrices itself and names all things in text."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hazardry._engine.effects.fitting import Design
from hazardry._fitter import fitter_with
from hazardry._fitting.panel import fit_visits
from hazardry._fitting.regression_model import Regression
from hazardry._fitting.specification import FIT_OPTIONS, Options, Specification, picked
from hazardry._fitting.states import ENTERED_TERM, StateModel, fit_transitions, subjects_of
from hazardry._groups import HazardGroups
from hazardry._input.blocks import Block
from hazardry._input.histories import read_histories
from hazardry._input.visits import read_visits
from hazardry._numbers.cohorts.transitions import Terms
from hazardry._numbers.occupancy import Encoded
from hazardry._r.objects import fit_to_r, frame
from hazardry._r.regression import columns_of, design_of, model_to_r, strata_of
from hazardry._r.wire import vector
from hazardry._report import states as tables
from hazardry._report.estimate_plots import axis_label, has_steps
from hazardry._report.states import StateRequest
from hazardry._saved.hazard import FORMAT_VERSION, version_of
from hazardry._saved.states import open_states, save_states
from hazardry._util.arrays import Array, Indices
from hazardry._util.work import Work, thread_count

NO_DESIGN = Design((), [], np.zeros(0, dtype=bool))


def fit(
    columns: dict[str, Any], levels: list[str], clock: Any, design: Any = None, **options: Any
) -> dict[str, Any]:
    """From stays. `clock` is one for all, or a list with the two states and the clock of some."""
    columns = _with_states(columns, levels, "state", "to")
    histories, names = read_histories(columns, None, None, options["weight_type"])
    whole = None if design is None else _without_offsets(design)
    if isinstance(clock, list):
        clock = {(origin, target): own for origin, target, own in clock}

    def designs(rows: Indices, entered: Array | None) -> Design | None:
        own = None if whole is None else _of_rows(whole, rows)
        return own if entered is None else _with_entered(own or NO_DESIGN, entered)

    groups = _groups(options, len(histories.start))
    return _to_r(fit_transitions(_specified(options), histories, names, groups, "", clock, designs))


def fit_panel(
    columns: dict[str, Any], levels: list[str], transitions: Any, design: Any = None, **options: Any
) -> dict[str, Any]:
    columns = _with_states(columns, levels, "state")
    intervals, names, pairs = read_visits(columns, transitions, None, "auto")
    own = None if design is None else _of_rows(_without_offsets(design), np.sort(intervals.sources))
    groups = _groups(options, len(columns["state"]))
    return _to_r(fit_visits(_specified(options), intervals, names, pairs, groups, "", own))


def numbers(
    saved: dict[str, Any],
    designs: list[dict[str, Any]] | None = None,
    new: bool = False,
    scale: str | None = None,
    keys: Any = None,
    group: str | None = None,
    **question: Any,
) -> dict[str, Any]:
    """A quantity's table, or with a `scale` the contrasts of the other `keys` with the first.

    The `designs` are those of `new` rows, of the data's own, or of one arm for each key.
    """
    model = _opened(saved)
    asked = StateRequest.of(model, Work(thread_count(None)), **question)
    asked = asked if group is None else asked.of_group(group)
    arms = [_encoded(model, design) for design in designs or []]
    if scale is not None:
        table = tables.contrasts(asked, keys, scale, arms or None)
    elif new and designs:
        table = tables.estimates(asked, arms[0], pd.Index(1 + np.arange(len(designs[0]["x"]))))
    else:
        table = tables.estimates(asked, arms[0] if arms else None)
    label = axis_label(asked.request, model.time_unit, scale, table)
    steps = not asked.smooth and has_steps(asked.request.quantity)
    return {
        "table": frame(table),
        "label": label.replace("\n", " ").replace("−", "-"),
        "steps": steps,
    }


def hazards(saved: dict[str, Any], design: dict[str, Any] | None = None) -> Any:
    model = _opened(saved)
    curves = tables.hazards(model, None if design is None else _encoded(model, design))
    table = pd.concat(curves, names=["transition"]).reset_index(level=0)
    table["transition"] = table["transition"].str.replace("→", "->")
    return frame(table.rename(columns={"time": "at", "hazard": "estimate"}))


def transition(saved: dict[str, Any], place: int) -> dict[str, Any]:
    """The fit of the transition at this place from 1 up, and for a regression its rows."""
    model = _opened(saved)
    own = {key: fit.transitions[place - 1] for key, fit in model.groups.items()}
    own = {key: x for key, x in own.items() if x.fit is not None}
    if not own:
        raise ValueError("nobody is ever at risk of that transition")
    fitters = {}
    for key, x in own.items():
        if isinstance(x.fit, Regression):
            return {
                "fit": model_to_r(x.fit, subjects_of(model.groups[key], x)),
                "rows": vector(x.sources + 1),
                "entered": None if x.entered is None else vector(x.entered),
            }
        assert x.fit is not None
        fitters[key] = fitter_with(Options(alpha=model.alpha), x.fit)
    return {"fit": fit_to_r(HazardGroups(fitters, "strata"))}


def _with_states(columns: dict[str, Any], levels: list[str], *names: str) -> dict[str, Any]:
    """States come as their places among the `levels` from 1 up, where 0 is none."""
    states = {
        name: pd.Categorical.from_codes(np.ravel(columns[name]) - 1, pd.Index(levels))
        for name in names
    }
    return dict.fromkeys(("since", "weights", "cluster")) | columns | states


def _specified(options: dict[str, Any]) -> Specification:
    common = Options(**picked(options, ("alpha", "n_jobs", "progress")))
    return common.specify(**picked(options, FIT_OPTIONS))


def _groups(options: dict[str, Any], count: int) -> dict[Any, Indices]:
    if options.get("group") is None:
        return {None: np.arange(count)}
    codes = np.ravel(options["group"])
    return {label: np.flatnonzero(codes == k + 1) for k, label in enumerate(options["labels"])}


def _without_offsets(parts: dict[str, Any]) -> Design:
    design = design_of(**parts)
    if design.offsets is not None:
        raise ValueError("offset() is not supported in a model of states")
    return design


def _of_rows(design: Design, rows: Indices) -> Design:
    strata = None if design.strata is None else design.strata[rows]
    return replace(design, columns=[column[rows] for column in design.columns], strata=strata)


def _with_entered(design: Design, entered: Array) -> Design:
    place = len(design.terms)
    return replace(
        design,
        terms=(*design.terms, ENTERED_TERM),
        columns=[*design.columns, entered],
        varying=np.append(design.varying, True),
        blocks=(*design.blocks, Block(np.array([place]))),
        smooth=[*design.smooth, place],
    )


def _encoded(model: StateModel, design: dict[str, Any]) -> Encoded:
    terms = Terms(
        columns_of(design["x"], ["a covariate"] * design["x"].shape[1]),
        strata_of(design.get("group")),
    )
    return [terms if x.own_terms else None for x in model.first.transitions]


def _to_r(model: StateModel) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "states": vector(model.names),
        "groups": None if None in model.groups else vector(list(model.groups)),
        "transitions": frame(tables.summary(model)),
        "description": vector(tables.description(model)),
        "conf.int": 1 - model.alpha,
        "time_unit": model.time_unit,
        "saved": {"format_version": FORMAT_VERSION, "model": save_states(model)},
    }


def _opened(saved: dict[str, Any]) -> StateModel:
    return open_states(saved["model"], version_of(saved))
