"""Drawing, with matplotlib imported on first use."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hazardry._fitting.diagnostics import FEW_EVENTS
from hazardry._fitting.model import Model, Result
from hazardry._input.columns import SECONDS
from hazardry._report.at_risk import add_counts
from hazardry._report.canvas import HEADROOM, Canvas, as_typed
from hazardry._report.peaks import ceiling, label_cut_peaks
from hazardry._report.style import HazardStyle, split
from hazardry._report.tables import crude_rates, drawn_frame, features, trends
from hazardry._util.arrays import SLACK, Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

# More marks of censoring than this would only make a solid bar, so they are thinned evenly.
MOST_MARKS = 5000
# With more features of one kind than this, their names would run together.
MOST_NAMED = 4
TREND_ROW = 0.05  # as a share of the height


def hazard_label(excess: bool, with_population: bool = False) -> str:
    return "Excess hazard" if excess and not with_population else "Hazard"


def rate_label(what: str, per: float, time_unit: str | None) -> str:
    if time_unit is None:
        return what if per == 1 else f"{what} per {per:,g} units of time at risk"
    if per == 1:
        return as_typed(f"{what} per {time_unit[:-1] if time_unit in SECONDS else time_unit}")
    unit = f"person-{time_unit}" if time_unit in SECONDS else time_unit
    return as_typed(f"{what} per {per:,.10g} {unit}")


def plot_hazards(
    results: Sequence[Result], ax: Axes | None, options: dict[str, Any], title: Any = None
) -> Axes:
    style, options = split(HazardStyle, options)
    logx = bool(options.get("logx"))
    frames = [drawn_frame(result, style.per, style.band, logx) for result in results]
    spans = [style.span(result.model.timeline) for result in results]
    frames = [x[x["time"].between(*span)] for x, span in zip(frames, spans, strict=True)]
    canvas = Canvas(ax, options, vars(style))
    lines = []
    ceilings = []
    earlier = list(canvas.extent)
    # A group with next to no events does not get to set the scale for the others.
    events = [result.model.records.table.total_events for result in results]
    for index, (result, frame) in enumerate(zip(results, frames, strict=True)):
        canvas.style_for(index)
        in_view = events[index] >= FEW_EVENTS or max(events) < FEW_EVENTS
        x = frame["time"].to_numpy()
        y = frame["hazard"].to_numpy()
        line = canvas.curve(x, y, result.shown.label, in_view)
        shown = x > 0 if logx else x >= 0
        places = np.log(x[shown]) if logx else x
        ceilings.append(ceiling(places, y[shown], _smooth_events(result.model, x, y)[shown]))
        lines.append(line)
        canvas.shade(frame, "hazard", line, in_view)
        if style.background:
            due = style.per * result.model.population_hazard(x)
            canvas.background(line, due)
        if style.show_censors:
            _mark_censored(canvas.ax, result, line, style)
        if style.crude is not False:
            rates = crude_rates(result, None if style.crude is True else style.crude, style.per)
            bars = rates["rate"], rates["start"], rates["end"]
            canvas.ax.hlines(*bars, line.get_color(), lw=1, alpha=0.7)
            canvas.include(rates["rate"] if in_view else [], frame["hazard"])
    peaks = [np.nanmax(frame["hazard"].to_numpy(), initial=0.0) for frame in frames]
    cut = not options.get("logy") and "ylim" not in options and any(np.less(ceilings, peaks))
    if cut:
        top = max(np.minimum(ceilings, HEADROOM * np.array(peaks)))
        canvas.extent = [*earlier, *np.minimum(canvas.extent, top)]
    unit = results[0].shown.time_unit
    excess = any(result.model.has_background for result in results)
    ax = canvas.finish(
        unit, rate_label(hazard_label(excess, style.background), style.per, unit), title
    )
    if cut:
        label_cut_peaks(ax, lines)
    if style.trends:
        _mark_trends(ax, results, lines)
    if style.features:
        _mark_features(ax, results, lines)
    if style.at_risk_counts:
        add_counts(ax, results, lines, style.rows_to_show)
    return ax


def _smooth_events(model: Model, times: Array, hazard: Array) -> Array:
    starts, ends = model.spikes
    spiked = starts.searchsorted(times, "right") > ends.searchsorted(times)
    spans = np.gradient(times) if len(times) > 1 else np.zeros_like(times)
    return np.asarray(hazard * model.information_at(times) * spans * ~spiked)


def plot_bandwidth(result: Result, ax: Axes | None, options: dict[str, Any]) -> Axes:
    canvas = Canvas(ax, options)
    canvas.curve(result.model.timeline.copy(), result.model.bandwidths.copy(), result.shown.label)
    kernel = as_typed(result.model.method.kernel.name)
    return canvas.finish(result.shown.time_unit, f"Bandwidth of the {kernel} kernel")


def plot_curves(
    frames: Sequence[pd.DataFrame],
    labels: Sequence[Any],
    ax: Axes | None,
    words: tuple[str | None, str, Any],
    options: dict[str, Any],
    null: float | None = None,
) -> Axes:
    """Frames whose first columns are time, an estimate and its limits, and a level for no effect.

    `words` are the unit of time, the label of the y axis and the legend's title.
    """
    canvas = Canvas(ax, options)
    for index, (frame, label) in enumerate(zip(frames, labels, strict=True)):
        whole = frame.sort_values(frame.columns[0])
        frame = whole.iloc[:, :4].set_axis(["time", "estimate", "lower", "upper"], axis=1)
        canvas.style_for(index)
        line = canvas.curve(frame["time"].to_numpy(), frame["estimate"].to_numpy(), label)
        canvas.shade(frame, "estimate", line)
        if "population" in whole:
            canvas.background(line, whole["population"].to_numpy())
    if null is not None:
        canvas.mark_level(null)
    return canvas.finish(*words)


def _mark_censored(ax: Axes, result: Result, line: Line2D, style: HazardStyle) -> None:
    """A mark on the curve at each time of censoring."""
    from matplotlib.cbook import normalize_kwargs

    records = result.model.records
    low, high = style.span(result.model.timeline)
    if records.is_life_table:
        raise ValueError("show_censors needs the times of censoring, which a life table lacks")
    table = records.table
    times = table.times[table.removed > table.events * (1 + SLACK)]
    times = times[(times >= low) & (times <= high)]
    times = times[:: 1 + len(times) // MOST_MARKS]
    marks = {"marker": "+", "markersize": 12, "markeredgewidth": 1, "color": line.get_color()}
    marks |= {"linestyle": "None"} | normalize_kwargs(style.censor_styles or {}, type(line))
    ax.plot(times, style.per * result.model.curve_at(times).hazard, **marks)  # type: ignore[arg-type]


def _mark_features(ax: Axes, results: Sequence[Result], lines: Sequence[Line2D]) -> None:
    """A bar from each one's lower to its upper limit, along the top. Each curve has two rows.

    The first has the names of a few of the features, and the second those of any cycles.
    """
    limits = ax.get_xlim()
    along = ax.get_xaxis_transform()
    for index, (result, line) in enumerate(zip(results, lines, strict=True)):
        table = features(result)
        cycles = table["kind"] == "cycle"
        shown = table[~cycles & table["at"].between(*limits)]
        height = 1 - TREND_ROW * (1.2 + 2 * index)
        style: dict[str, Any] = {"color": line.get_color(), "transform": along}
        for kind, at, lower, upper in shown[["kind", "at", "lower", "upper"]].to_numpy():
            bar = np.clip([lower, at, upper], *limits), [height] * 3
            ax.plot(*bar, marker="v", markevery=[1], lw=1.5, zorder=4, gid=kind, **style)
            if np.count_nonzero(shown["kind"] == kind) <= MOST_NAMED:
                ax.text(at, height + 0.012, f" {kind}", fontsize="small", **style)
        if cycles.any():
            periods = " and ".join(f"{period:.3g}" for period in table["at"][cycles])
            style["transform"] = ax.transAxes
            ax.text(0.01, height - TREND_ROW, f"cycle of {periods}", fontsize="small", **style)
    ax.set_xlim(limits)


def _mark_trends(ax: Axes, results: Sequence[Result], lines: Sequence[Line2D]) -> None:
    """A labelled bar for each stretch, along the foot of the plot. Each curve has two rows."""
    limits = ax.get_xlim()
    along = ax.get_xaxis_transform()
    for index, (result, line) in enumerate(zip(results, lines, strict=True)):
        for start, end, direction in trends(result).to_numpy():
            height = TREND_ROW * (0.5 + 2 * index + (direction == "rising"))
            start, end = np.clip([start, end], *limits)
            style: dict[str, Any] = {"color": line.get_color(), "transform": along}
            bar = [start, end], [height, height]
            ax.plot(*bar, marker="|", lw=1.5, zorder=4, gid=direction, **style)
            if end > start:
                word = "▲ rises" if direction == "rising" else "▼ falls"
                style["bbox"] = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 0}
                ax.text(start, height + 0.012, f" {word}", fontsize="small", va="bottom", **style)
    ax.set_xlim(limits)
