"""Saved state: plain data, apart from a kernel of the user's own. See docs/contributing.md."""

from collections.abc import Callable
from dataclasses import fields, is_dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hazardry._engine.covariance import Residuals
from hazardry._engine.hazard.curve import SmoothCurve
from hazardry._fitting.competing import Competing
from hazardry._fitting.method import for_intervals, resolve_method
from hazardry._fitting.model import Model, Presentation, Result
from hazardry._fitting.specification import Options
from hazardry._input.period_table import PeriodTable
from hazardry._input.risk_table import RiskTable
from hazardry._input.rounding import RecordingOptions
from hazardry._input.stretches import Stretches
from hazardry._likelihood.brackets import Brackets
from hazardry._likelihood.clusters import ClusteredRows
from hazardry._likelihood.design_effects import DesignEffects
from hazardry._likelihood.excess import Followed, Mortality
from hazardry._likelihood.records import Records
from hazardry._likelihood.row_background import RowBackground
from hazardry._paper.base import FittedState
from hazardry._paper.problem import Problem
from hazardry._paper.settings import Settings
from hazardry._recording.description import Recording
from hazardry._saved import format1, format3, format4
from hazardry._saved.earlier import EarlierModel
from hazardry._terms.short_cycles import Cycle
from hazardry._util.described import describe, rebuild
from hazardry._util.work import Work
from hazardry.bandwidth._registry import RULES
from hazardry.kernels._registry import KERNELS

State = dict[str, Any]

# For each earlier format in turn, what turns a model's state into the next format's.
_UPGRADES = format1.upgrade, format3.upgrade_format2, format3.upgrade, format4.upgrade
FORMAT_VERSION = 5


def save_fitter(options: Options, result: Result | None) -> State:
    fit = None
    if result is not None:
        fit = {"model": save_model(result.model), "presentation": plain(result.shown)}
    kernel = describe(options.kernel, KERNELS)
    bandwidth = describe(options.bandwidth, RULES)
    described = replace(options, kernel=kernel, bandwidth=bandwidth)
    return {"format_version": FORMAT_VERSION, "options": vars(described), "fit": fit}


def open_fitter(state: State) -> tuple[Options, Result | None]:
    version = version_of(state)
    fit = state["fit"]
    options = Options(**state["options"] | _rebuilt(state["options"]))
    if fit is None:
        return options, None
    model = open_model(fit["model"], version, options.work)
    return options, Result(model, Presentation(**fit["presentation"]))


def save_groups(fitters: dict[Any, Any], name: str, competing: Competing | None) -> State:
    state = {"name": name, "fitters": fitters, "competing": plain(competing)}
    return {"format_version": FORMAT_VERSION, **state}


def open_groups(state: State) -> tuple[dict[Any, Any], str, Competing | None]:
    version_of(state)
    return dict(state["fitters"]), state["name"], opened(Competing, state.get("competing"))


def version_of(state: State) -> int:
    version = state.get("format_version")
    if version not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"this fit was saved in format {version}, and this hazardry reads formats up to "
            f"{FORMAT_VERSION}; if that is a later one, upgrade hazardry"
        )
    return int(state["format_version"])


def save_model(model: Model) -> State:
    records = model.records
    estimator = model.method.estimator
    return {
        "method": {
            "kernel": describe(model.method.kernel, KERNELS),
            "bandwidth": describe(estimator.rule, RULES),
            "estimator": estimator.name,
        },
        "table": plain(records.table),
        "recording": plain(records.recording),
        "stated": plain(records.stated),
        "intervals": None if records.intervals is records.table else plain(records.intervals),
        "brackets": plain(records.brackets),
        "widened": plain(records.widened),
        "members": plain(records.clustered_rows),
        "sole_event": records.sole_event,
        "repeats": records.repeats,
        "mortality": plain(records.mortality),
        "reads_intervals": model.problem.reads_intervals,
        "settings": plain(model.problem.settings),
        "timeline": model.timeline,
        "state": plain(replace(model.state, warnings=())),
        "earlier": model.earlier if isinstance(model, EarlierModel) else None,
    }


def open_model(state: State, version: int, work: Work) -> Model:
    for upgrade in _UPGRADES[version - 1 :]:
        state = upgrade(state)
    table = _open_table(state["table"])
    records = Records(
        table,
        table if state["intervals"] is None else _open_table(state["intervals"]),
        opened(Recording, state["recording"]),
        RecordingOptions(**state["stated"]),
        opened(Brackets, state["brackets"], known=_open_table),
        opened(Brackets, state["widened"], known=_open_table),
        # R holds the ids as floats.
        opened(
            ClusteredRows,
            state["members"],
            cluster=lambda ids: ids.astype(np.intp),
            background=partial(opened, RowBackground),
        ),
        state["sole_event"],
        state.get("repeats", False),
        opened(Mortality, state.get("mortality"), followed=partial(opened, Followed)),
    )
    method = resolve_method(**_rebuilt(state["method"]), name=state["method"]["estimator"])
    method = for_intervals(method, records)
    settings = Settings(**state["settings"])
    reads = state["reads_intervals"]
    timeline = state["timeline"]
    problem = Problem(records, method.kernel, reads, timeline, work, settings)
    curve = partial(
        opened,
        SmoothCurve,
        spikes=partial(opened, Stretches),
        residuals=partial(opened, Residuals),
        cycle=partial(opened, Cycle),
    )
    design = partial(opened, DesignEffects)
    fitted = opened(
        FittedState,
        state["state"],
        curve=curve,
        unweighted=curve,
        design_effects=design,
        notes=tuple,
    )
    if state["earlier"] is None:
        return Model(method, problem, fitted)
    return EarlierModel(method, problem, fitted, state["earlier"])


def plain(value: Any) -> Any:
    """A record as a dict, and likewise the records within it."""
    if not is_dataclass(value):
        return value
    state = {field.name: plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, RiskTable):
        state["grouped"] = isinstance(value, PeriodTable)
    return state


def opened(kind: type, state: State | None, /, **parts: Callable[[Any], Any]) -> Any:
    """The record again. `parts` open the fields of their names, unless those are None."""
    if state is None:
        return None
    return kind(
        **state | {x: part(state[x]) for x, part in parts.items() if state.get(x) is not None}
    )


def _open_table(state: State) -> RiskTable:
    columns = dict(state)
    return (PeriodTable if columns.pop("grouped") else RiskTable)(**columns)


def _rebuilt(state: State) -> State:
    kernel = rebuild("kernel", state["kernel"], KERNELS)
    return {"kernel": kernel, "bandwidth": rebuild("bandwidth", state["bandwidth"], RULES)}
