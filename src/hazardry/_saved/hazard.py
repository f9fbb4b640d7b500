"""Saved state: plain data, apart from a kernel of the user's own. See docs/contributing.md."""

from __future__ import annotations

from dataclasses import fields, replace
from typing import Any

import numpy as np

from hazardry._estimators.base import FittedState
from hazardry._estimators.problem import Problem
from hazardry._estimators.settings import Settings
from hazardry._fitting.method import for_intervals, resolve_method
from hazardry._fitting.specification import Options
from hazardry._inference.incidence import Competing
from hazardry._inference.model import Model
from hazardry._inference.result import Presentation, Result
from hazardry._input.period_table import PeriodTable
from hazardry._input.risk_table import RiskTable
from hazardry._likelihood.clusters import ClusteredRows
from hazardry._likelihood.intervals import Brackets
from hazardry._likelihood.records import Records
from hazardry._recording.description import Recording
from hazardry._saved import format1, format2
from hazardry._util.described import describe, rebuild
from hazardry._util.work import Work
from hazardry.bandwidth._registry import RULES
from hazardry.kernels._registry import KERNELS

State = dict[str, Any]

FORMAT_VERSION = 3
# For each earlier format, what turns a model's state into the next format's.
_UPGRADES = {1: format1.upgrade, 2: format2.upgrade}


def save_fitter(options: Options, result: Result | None) -> State:
    fit = None
    if result is not None:
        fit = {"model": save_model(result.model), "presentation": fields_of(result.shown)}
    described = replace(
        options,
        kernel=describe(options.kernel, KERNELS),
        bandwidth=describe(options.bandwidth, RULES),
    )
    return {"format_version": FORMAT_VERSION, "options": fields_of(described), "fit": fit}


def open_fitter(state: State) -> tuple[Options, Result | None]:
    version, fit = version_of(state), state["fit"]
    options = Options(**state["options"] | _rebuilt(state["options"]))
    if fit is None:
        return options, None
    model = open_model(fit["model"], version, options.work)
    return options, Result(model, Presentation(**fit["presentation"]))


def save_groups(fitters: dict[Any, Any], name: str, competing: Competing | None) -> State:
    return {
        "format_version": FORMAT_VERSION,
        "name": name,
        "fitters": fitters,
        "competing": competing and fields_of(competing),
    }


def open_groups(state: State) -> tuple[dict[Any, Any], str, Competing | None]:
    version_of(state)
    competing = state.get("competing")
    return dict(state["fitters"]), state["name"], competing and Competing(**competing)


def version_of(state: State) -> int:
    version = state.get("format_version")
    if version not in (*_UPGRADES, FORMAT_VERSION):
        raise ValueError(
            f"this fit was saved in format {version}, and this hazardry reads formats up to "
            f"{FORMAT_VERSION}; if that is a later one, upgrade hazardry"
        )
    return int(version)


def save_model(model: Model) -> State:
    records, estimator = model.records, model.method.estimator
    return {
        "method": {
            "kernel": describe(model.method.kernel, KERNELS),
            "bandwidth": describe(estimator.rule, RULES),
            "estimator": estimator.name,
        },
        "table": _save_table(records.table),
        "recording": None if records.recording is None else fields_of(records.recording),
        "intervals": None if records.intervals is records.table else _save_table(records.intervals),
        "brackets": _save_brackets(records.brackets),
        "widened": _save_brackets(records.widened),
        "members": None if records.clustered_rows is None else fields_of(records.clustered_rows),
        "reads_intervals": model.problem.reads_intervals,
        "settings": fields_of(model.problem.settings),
        "timeline": model.timeline,
        "fitted": model.state.fitted,
        "selection": model.state.selection,
        "notes": list(model.state.notes),
    }


def open_model(state: State, version: int, work: Work) -> Model:
    for earlier in range(version, FORMAT_VERSION):
        state = _UPGRADES[earlier](state)
    method = resolve_method(**_rebuilt(state["method"]), name=state["method"]["estimator"])
    if format1.has_knots(state):
        method = replace(method, estimator=format1.KnotLikelihood(method.estimator.rule))
    table = _open_table(state["table"])
    records = Records(
        table,
        table if state["intervals"] is None else _open_table(state["intervals"]),
        None if state["recording"] is None else Recording(**state["recording"]),
        brackets=_open_brackets(state["brackets"]),
        widened=_open_brackets(state["widened"]),
        clustered_rows=_open_members(state["members"]),
    )
    if records.brackets is not None:
        method = for_intervals(method, records)
    settings = Settings(**state["settings"])
    problem = Problem(
        records, method.kernel, state["reads_intervals"], state["timeline"], work, settings
    )
    return Model(
        method, problem, FittedState(state["fitted"], state["selection"], tuple(state["notes"]))
    )


def _save_table(table: RiskTable) -> State:
    return fields_of(table) | {"grouped": isinstance(table, PeriodTable)}


def _open_table(state: State) -> RiskTable:
    columns = dict(state)
    return (PeriodTable if columns.pop("grouped") else RiskTable)(**columns)


def _save_brackets(brackets: Brackets | None) -> State | None:
    if brackets is None:
        return None
    return fields_of(brackets) | {"known": _save_table(brackets.known)}


def _open_brackets(state: State | None) -> Brackets | None:
    if state is None:
        return None
    columns = dict(state)
    return Brackets(_open_table(columns.pop("known")), **columns)


def _open_members(state: State | None) -> ClusteredRows | None:
    if state is None:
        return None
    ids = state["cluster"]  # R holds them as floats
    return replace(ClusteredRows(**state), cluster=None if ids is None else ids.astype(np.intp))


def _rebuilt(state: State) -> State:
    return {
        "kernel": rebuild("kernel", state["kernel"], KERNELS),
        "bandwidth": rebuild("bandwidth", state["bandwidth"], RULES),
    }


def fields_of(value: Any) -> State:
    return {field.name: getattr(value, field.name) for field in fields(value)}
