"""Results as pandas objects, in lifelines' conventions."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from hazardry._model import Model
from hazardry._risk import RiskTable
from hazardry._types import Array


def on_times(times: Array, columns: dict[Any, Array]) -> pd.DataFrame:
    """A frame of copies, so that nothing a user does to it reaches the fit."""
    index = pd.Index(times, name="timeline", copy=True)
    return pd.DataFrame(np.column_stack(list(columns.values())), index, list(columns))


def event_table(table: RiskTable) -> pd.DataFrame:
    """lifelines' table, whose `at_risk` also counts those who enter at that very time."""
    if table.grouped:  # a life table does not say who left or entered
        unknown = np.full(len(table.times), np.nan)
        times, counts = table.times, [unknown, table.events, unknown, unknown, table.at_risk]
    else:
        entered = np.zeros(len(table.times)) if table.entered is None else table.entered
        times, removed = table.times, table.removed
        rows = np.stack(
            [removed, table.events, removed - table.events, entered, table.at_risk + entered]
        )
        if table.at_risk[0] > 0:
            if times[0] > 0:
                times, rows = np.append(0.0, times), np.hstack([np.zeros((5, 1)), rows])
            rows[3:, 0] = table.at_risk[0]
        rows *= table.weight_scale
        whole = rows.max() < 2**53 and np.all(rows == np.rint(rows))
        counts = list(rows.astype(np.int64) if whole else rows)
    names = ["removed", "observed", "censored", "entrance", "at_risk"]
    index = pd.Index(times, name="event_at", copy=True)
    return pd.DataFrame(dict(zip(names, counts, strict=True)), index)


def step_functions(table: RiskTable, times: Array) -> tuple[Array, Array]:
    """The Nelson–Aalen cumulative hazard and the Kaplan–Meier survival function."""
    risk = np.divide(
        table.events, table.at_risk, np.zeros(len(table.times)), where=table.events > 0
    )
    cumulative = np.append(0.0, np.cumsum(risk))
    if table.grouped:  # the hazard is constant within each interval
        cumulative = np.interp(times, np.append(0.0, table.times), cumulative)
        return cumulative, np.exp(-cumulative)
    reached = np.searchsorted(table.times, times, side="right")
    return cumulative[reached], np.cumprod(np.append(1.0, np.maximum(1 - risk, 0.0)))[reached]


def selection(model: Model) -> pd.DataFrame:
    columns = model.choice.selection
    spread = np.broadcast_arrays(*columns.values())
    return pd.DataFrame({name: x.flatten() for name, x in zip(columns, spread, strict=True)})


def summary(model: Model, alpha: float) -> dict[str, Any]:
    problem, method = model.problem, model.method
    table = problem.table
    low, high = model.bandwidths.min(), model.bandwidths.max()
    if table.grouped:
        times = "life table"
    elif problem.rounding and problem.reads_intervals:
        times = str(problem.rounding)
    else:
        times = "as recorded"
    subjects = table.subjects if table.squared is None else table.removed.sum() * table.weight_scale
    return {
        "subjects": None if table.grouped else _count(subjects),
        "events": _count(table.total_events * table.weight_scale),
        "times": times,
        "kernel": method.kernel.name,
        "estimator": method.estimator,
        "rule": method.rule.name,
        "bandwidth": float(low) if low == high else " to ".join(map(_three_digits, (low, high))),
        "interval": f"{100 * (1 - alpha):g}% pointwise, from the "
        + method.rule._interval_method(method.estimator),
    }


def as_text(value: Any) -> str:
    if value is None:
        return "unknown"
    if isinstance(value, int):
        return f"{value:,}"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _three_digits(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"


def _count(value: float) -> int | float:
    return round(value) if abs(value - round(value)) <= 1e-9 * value else float(value)
