"""Drawing the tables of `estimate` and `contrast`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hazardry._input.columns import SECONDS
from hazardry._numbers.quantities import (
    AVERAGE_HAZARD,
    HAZARD,
    OVERALL_HAZARD,
    QUANTILE,
    RESTRICTED_MEAN,
    TIME_IN_STATE,
    Quantity,
)
from hazardry._report.canvas import as_typed
from hazardry._report.estimates import Request
from hazardry._report.plots import plot_curves
from hazardry._util.messages import group_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# More curves than this cannot be told apart.
MOST_CURVES = 30


def plot_table(
    table: pd.DataFrame,
    request: Request,
    ax: Axes | None,
    options: dict[str, Any],
    unit: str | None,
    title: Any = None,
    scale: str | None = None,
    steps: bool = False,
) -> Axes:
    """`title` heads the legend. A contrast has its `scale`, and its reference in the table."""
    quantity = request.quantity
    keys = list(table.columns[: list(table).index("at")])
    parts = list(table.groupby(keys, sort=False)) if keys else [((request.label,), table)]
    if len(parts) > MOST_CURVES:
        raise ValueError(f"that is {len(parts):,} curves, and a plot takes at most {MOST_CURVES}")
    words = axis_label(request, unit, scale, table)
    usual = {"legend": bool(keys)}
    settings: dict[str, Any] = {"logy": scale == "ratio", **usual}
    if quantity is QUANTILE:
        settings["xlabel"] = "Share that has had the event"
    elif steps and has_steps(quantity):
        settings["drawstyle"] = "steps-post"
    frames = [part.drop(columns=keys) for _, part in parts]
    frames = [x.assign(estimate=x["estimate"].where(np.isfinite(x["estimate"]))) for x in frames]
    null = None if scale is None else float(scale == "ratio")
    labels = [group_label(key) for key, _ in parts]
    return plot_curves(frames, labels, ax, (unit, as_typed(words), title), settings | options, null)


def has_steps(quantity: Quantity) -> bool:
    """Whether its step estimate is level between events."""
    return quantity not in (RESTRICTED_MEAN, TIME_IN_STATE, AVERAGE_HAZARD, QUANTILE)


def axis_label(request: Request, unit: str | None, scale: str | None, table: pd.DataFrame) -> str:
    quantity = request.quantity
    words = request.label
    if (
        unit is not None
        and scale != "ratio"
        and quantity in (HAZARD, OVERALL_HAZARD, AVERAGE_HAZARD)
    ):
        words += f" per {unit[:-1] if unit in SECONDS else unit}"
    elif (
        unit is not None
        and scale != "ratio"
        and quantity in (RESTRICTED_MEAN, TIME_IN_STATE, QUANTILE)
    ):
        words += f" ({unit})"
    words += "" if request.given is None else f", from {request.given:g}"
    return words if scale is None else f"{words},\n{table.columns.name}"
