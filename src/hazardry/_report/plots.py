"""Drawing, with matplotlib imported on first use."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hazardry._data.columns import SECONDS
from hazardry._fit.diagnostics import FEW_EVENTS
from hazardry._fit.result import Result
from hazardry._report.canvas import HEADROOM, Canvas, as_typed
from hazardry._report.peaks import ceiling, label_cut_peaks
from hazardry._report.tables import crude_rates, drawn_frame

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

COLOURS = 10  # in matplotlib's cycle; further curves change their dashes
MOST_ROWS_AT_RISK = 8
LONGEST_ROW_NAME = 18


@dataclass(frozen=True)
class HazardStyle:
    ci_show: bool = True
    ci_alpha: float = 0.2
    band: bool = False
    per: float = 1.0
    logy: bool = False
    crude: Any = False
    at_risk_counts: bool = False


def rate_label(what: str, per: float, time_unit: str | None) -> str:
    if time_unit is None:
        return what if per == 1 else f"{what} per {per:,g} units of time at risk"
    if per == 1:
        return as_typed(f"{what} per {time_unit[:-1] if time_unit in SECONDS else time_unit}")
    return as_typed(f"{what} per {per:,.10g} {'person-' * (time_unit in SECONDS)}{time_unit}")


def plot_hazards(
    results: Sequence[Result],
    ax: Axes | None,
    style: HazardStyle,
    options: dict[str, Any],
    title: Any = None,
) -> Axes:
    frames = [drawn_frame(result, style.per, style.band) for result in results]
    canvas, lines, ceilings = Canvas(ax, {**options, "logy": style.logy}), [], []
    earlier = list(canvas.extent)
    # A group with next to no events does not get to set the scale for the others.
    events = [result.model.records.table.total_events for result in results]
    colors = options.get("color")
    listed = isinstance(colors, list) and not all(isinstance(part, Real) for part in colors)
    for index, (result, frame) in enumerate(zip(results, frames, strict=True)):
        if listed:
            canvas.line["color"] = options["color"][index % len(options["color"])]
        if index >= COLOURS and "linestyle" not in options and "ls" not in options:
            canvas.line["linestyle"] = ("--", ":", "-.")[(index // COLOURS - 1) % 3]
        in_view = events[index] >= FEW_EVENTS or max(events) < FEW_EVENTS
        x, y = frame["time"].to_numpy(), frame["hazard"].to_numpy()
        line = canvas.curve(x, y, result.shown.label, in_view)
        ceilings.append(
            ceiling(np.log(x + 1e-300)[x > 0], y[x > 0]) if options.get("logx") else ceiling(x, y)
        )
        lines.append(line)
        if style.ci_show:
            canvas.shade(frame, "hazard", line, style.ci_alpha, in_view)
        if style.crude is not False:
            rates = crude_rates(result, None if style.crude is True else style.crude, style.per)
            canvas.ax.hlines(
                rates["rate"], rates["start"], rates["end"], line.get_color(), lw=1, alpha=0.7
            )
            canvas.include(rates["rate"] if in_view else [], frame["hazard"])
    peaks = [np.nanmax(frame["hazard"].to_numpy(), initial=0.0) for frame in frames]
    cut = not style.logy and "ylim" not in options and any(np.less(ceilings, peaks))
    if cut:
        top = max(np.minimum(ceilings, HEADROOM * np.array(peaks)))
        canvas.extent = [*earlier, *np.minimum(canvas.extent, top)]
    unit = results[0].shown.time_unit
    ax = canvas.finish(unit, rate_label("Hazard", style.per, unit), title)
    if cut:
        label_cut_peaks(ax, lines)
    if style.at_risk_counts:
        _add_numbers_at_risk(ax, results, lines)
    return ax


def plot_bandwidth(result: Result, ax: Axes | None, options: dict[str, Any]) -> Axes:
    canvas = Canvas(ax, options)
    canvas.curve(result.model.timeline.copy(), result.model.bandwidths.copy(), result.shown.label)
    kernel = as_typed(result.model.method.kernel.name)
    return canvas.finish(result.shown.time_unit, f"Bandwidth of the {kernel} kernel")


def plot_contrast(
    frame: pd.DataFrame,
    ax: Axes | None,
    labels: tuple[str, str, str | None],
    null: float,
    ci_alpha: float,
    options: dict[str, Any],
) -> Axes:
    """A ratio or a difference, whose frame has the estimate in its second column."""
    label, ylabel, time_unit = labels
    column = str(frame.columns[1])
    canvas = Canvas(ax, options)
    line = canvas.curve(frame["time"].to_numpy(), frame[column].to_numpy(), label)
    canvas.shade(frame, column, line, ci_alpha)
    canvas.ax.axhline(null, color="0.4", linewidth=0.8, linestyle="--")
    canvas.include([null])
    return canvas.finish(time_unit, ylabel)


def _add_numbers_at_risk(ax: Axes, results: Sequence[Result], lines: Sequence[Line2D]) -> None:
    """A row of counts for each curve, under the ticks."""
    from matplotlib.figure import Figure

    low, high = ax.get_xlim()
    ticks = np.array([tick for tick in ax.get_xticks() if max(low, 0) <= tick <= high])

    def write(text: str, x: float, row: int, shift: float = 0.0, **style: Any) -> None:
        ax.annotate(
            text,
            (x, 0),
            (shift, -44 - 13 * row),
            xycoords=("axes fraction" if shift else "data", "axes fraction"),
            textcoords="offset points",
            annotation_clip=False,
            fontsize="small",
            va="top",
            **style,
        )

    averaged = any(result.model.records.is_life_table for result in results)
    write("Mean at risk" if averaged else "At risk", 0, 0, -24, ha="right", fontweight="bold")
    for row, (result, line) in enumerate(zip(results, lines, strict=True), start=1):
        name = str(result.shown.label) if len(results) > 1 else ""
        name = name if len(name) <= LONGEST_ROW_NAME else name[: LONGEST_ROW_NAME - 1] + "…"
        write(as_typed(name), 0, row, -24, ha="right", color=line.get_color())
        for tick, count in zip(ticks, result.model.records.table.headcount(ticks), strict=True):
            write(f"{count:,.0f}", tick, row, ha="center", color=line.get_color())
    if isinstance(ax.figure, Figure) and ax.figure.get_layout_engine() is None:
        ax.figure.tight_layout()
