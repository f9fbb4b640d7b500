"""Drawing a regression's results."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hazardry._report.canvas import Canvas, as_typed
from hazardry._report.plots import plot_curves

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PANEL_COLUMNS = 3
PANEL_SIZE = 4.0, 3.0


def plot_long(
    frame: pd.DataFrame,
    labels: Sequence[Any],
    ax: Axes | None,
    words: tuple[str | None, str, Any],
    options: dict[str, Any],
    null: float | None = None,
) -> Axes:
    """A long table with a key in its first column, and equally many rows for each label."""
    size = len(frame) // len(labels)
    frames = [frame.iloc[first : first + size, 1:] for first in range(0, len(frame), size)]
    return plot_curves(frames, labels, ax, words, options, null)


def plot_ratios(
    frame: pd.DataFrame, terms: Sequence[str], ax: Any, unit: str | None, options: dict[str, Any]
) -> Any:
    """A panel for each term, or all in one if `ax` is a single Axes."""
    options = {"logy": True, **options}
    words = (unit, "Hazard ratio", None)
    if np.ndim(ax) == 0 and (ax is not None or len(terms) == 1):
        return plot_long(frame, terms, ax, words, options, 1.0)
    panels = panels_of(ax, len(terms), options)
    for panel, term in zip(panels, terms, strict=True):
        own = {"title": as_typed(term), "legend": False, **options}
        plot_long(frame[frame["covariate"] == term], [term], panel, words, own, 1.0)
    return panels


def panels_of(
    ax: Any, count: int, options: dict[str, Any], scale: float = 1.0, margin: float = 0.0
) -> Any:
    """This many Axes: the user's, or those of a new figure, which takes its own options away."""
    import matplotlib.pyplot as plt

    if ax is None:
        across = min(count, PANEL_COLUMNS - (count == 4))
        down = -(-count // across)
        size = scale * PANEL_SIZE[0] * across + margin, scale * PANEL_SIZE[1] * down
        figure, ax = plt.subplots(
            down, across, figsize=options.pop("figsize", size), layout="constrained"
        )
        for spare in np.ravel(ax)[count:]:
            spare.remove()
        if "title" in options and count > 1:
            figure.suptitle(options.pop("title"))
    if np.size(ax) < count:
        raise ValueError(f"ax has {np.size(ax)} Axes, but there are {count} panels to draw")
    return np.ravel(ax)[:count]


def plot_effect(
    table: pd.DataFrame, name: str, levels: bool, ax: Axes | None, options: dict[str, Any]
) -> Axes:
    """Numbers get a curve, and `levels` a point each."""
    options = {"logy": True, "legend": False, "xlabel": as_typed(name), **options}
    if not levels:
        return plot_curves([table], [name], ax, (None, "Hazard ratio", None), options, 1.0)
    canvas = Canvas(ax, {"marker": "o", "linestyle": "none", **options})
    places = np.arange(len(table))
    line = canvas.curve(places, table["ratio"].to_numpy(), name)
    if canvas.limits.ci_show:
        canvas.ax.vlines(places, table["lower"], table["upper"], line.get_color())
        canvas.include(table[["lower", "upper"]].to_numpy().ravel(), table["ratio"])
    canvas.mark_level(1.0)
    canvas.ax.set_xticks(places, list(map(as_typed, table["value"])))
    canvas.ax.set_xlim(-1 / 2, len(places) - 1 / 2)
    return canvas.finish(None, "Hazard ratio")
