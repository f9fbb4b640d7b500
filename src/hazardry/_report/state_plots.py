"""Drawing a model of states: its transitions' hazards, and its occupancy in layers."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hazardry._report.canvas import Canvas, as_typed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Of the layers, so that a grid shows through them.
OPACITY = 0.85


def plot_layers(
    table: pd.DataFrame, ax: Axes | None, options: dict[str, Any], unit: str | None, steps: bool
) -> Axes:
    """The states' chances on top of one another, with the first at the bottom."""
    canvas = Canvas(ax, options)
    states = list(dict.fromkeys(table["state"]))
    layers = table["estimate"].to_numpy().reshape(len(states), -1)
    times = table["at"].to_numpy()[: layers.shape[1]]
    order = np.argsort(times)
    canvas.ax.stackplot(
        times[order],
        layers[:, order],
        labels=[as_typed(state) for state in states],
        colors=canvas.line.get("color"),
        alpha=canvas.line.get("alpha", OPACITY),
        step="post" if steps else None,
        linewidth=0,
    )
    canvas.own.setdefault("ylim", (0, 1))
    return canvas.finish(unit, "Share in each state")
