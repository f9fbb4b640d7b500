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
from hazardry._report.tables import crude_rates, curve_frame

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

# Limits and raw rates may stretch the axis to this multiple of the curve, and are cut beyond.
HEADROOM = 2.0
COLOURS = 10  # in matplotlib's cycle; further curves change their dashes
MOST_ROWS_AT_RISK = 8
LONGEST_ROW_NAME = 18
_AXES_OPTIONS = ("title", "xlabel", "ylabel", "xlim", "ylim")
_CANVAS_OPTIONS = (*_AXES_OPTIONS, "figsize", "grid", "legend", "logx", "logy")
# A legend skips labels that begin with an underscore, unless this invisible joiner comes first.
_JOINER = "\u200d"


@dataclass(frozen=True)
class HazardStyle:
    ci_show: bool = True
    ci_alpha: float = 0.2
    band: bool = False
    per: float = 1.0
    logy: bool = False
    crude: Any = False
    at_risk_counts: bool = False


def as_typed(text: Any) -> str:
    """Text that matplotlib shows as it is, neither as mathematics nor hidden from a legend."""
    text = str(text).replace("$", r"\$")
    return _JOINER + text if text.startswith("_") else text


class Canvas:
    """Axes, with the options that belong to them split from those that belong to a line."""

    def __init__(self, ax: Axes | None, options: dict[str, Any]) -> None:
        import matplotlib.pyplot as plt

        if "bandwidth" in options:
            raise ValueError("the bandwidth is set on the fitter: Result(bandwidth=...)")
        self.own = {name: options[name] for name in _CANVAS_OPTIONS if name in options}
        self.line = {name: value for name, value in options.items() if name not in self.own}
        if ax is None:
            ax = (
                plt.subplots(figsize=self.own["figsize"])[1] if "figsize" in self.own else plt.gca()
            )
        self.ax = ax
        # What is already there stays in view.
        self.extent = list(ax.get_ylim()) if ax.has_data() else []

    def curve(self, x: Any, y: Any, label: Any, in_view: bool = True) -> Line2D:
        options = dict(self.line)
        label = as_typed(options.pop("label", label))
        if len(x) == 1:
            options.setdefault("marker", "o")
        if in_view:
            self.include(y)
        return self.ax.plot(x, y, label=label, **options)[0]

    def shade(
        self, frame: pd.DataFrame, column: str, line: Line2D, alpha: float, in_view: bool = True
    ) -> None:
        """The limits in the frame, around its `column`."""
        values = frame[column].to_numpy()
        seen = np.append(values[np.isfinite(values)], 0.0)
        far = 1e3 * max(np.abs(seen).max(), np.median(_finite(frame["upper"], 1.0)))
        lower, upper = (frame[side].clip(-far, far) for side in ("lower", "upper"))
        self.ax.fill_between(
            frame["time"], lower, upper, color=line.get_color(), alpha=alpha, linewidth=0
        )
        if in_view:
            self.include(np.concatenate([lower, upper]), values)

    def include(self, values: Any, curve: Any = None) -> None:
        """Keep values in view, but not those far beyond the curve that they belong to."""
        values = _finite(values)
        if self.own.get("logy"):
            values = values[values > 0]
        if curve is not None and len(values) and np.any(_finite(curve)):
            curve = _finite(curve)
            if self.own.get("logy"):
                curve = curve[curve > 0]
                values = np.clip(values, curve.min() / HEADROOM**2, curve.max() * HEADROOM**2)
            else:
                reach = max(HEADROOM * np.abs(curve).max(), np.median(np.abs(values)))
                values = np.clip(values, -reach, reach)
        if len(values):
            self.extent += [values.min(), values.max()]

    def finish(self, time_unit: str | None, ylabel: str, title: Any = None) -> Axes:
        from matplotlib import ticker

        ax, own = self.ax, self.own
        if own.get("logx"):
            ax.set_xscale("log")
        ax.margins(x=0)
        if own.get("logy"):
            ax.set_yscale("log")
            positive = [value for value in self.extent if value > 0] or [1.0]
            # A curve that starts from 0 must not squeeze the rest into a line.
            ax.set_ylim(max(min(positive), 1e-6 * max(positive)) / 1.2, max(positive) * 1.2)
            if max(positive) < 200 * min(positive):  # powers of ten alone would be too few
                ax.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
                ax.yaxis.set_major_formatter("{x:g}")
                ax.yaxis.set_minor_formatter(ticker.NullFormatter())
        else:
            ax.set_ylim(1.05 * min([*self.extent, 0.0]), 1.05 * max([*self.extent, 0.0]) or 1.0)
        ax.set_xlabel("Time" if time_unit is None else as_typed(f"Time ({time_unit})"))
        ax.set_ylabel(ylabel)
        ax.set(**{name: own[name] for name in _AXES_OPTIONS if name in own})
        if "grid" in own:
            ax.grid(own["grid"])
        if own.get("legend", True):
            columns = 1 + (len(ax.lines) - 1) // MOST_ROWS_AT_RISK
            ax.legend(title=None if title is None else as_typed(title), ncols=columns)
        return ax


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
    frames = [curve_frame(result, per=style.per, band=style.band) for result in results]
    canvas, lines = Canvas(ax, {**options, "logy": style.logy}), []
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
        lines.append(line)
        if style.ci_show:
            canvas.shade(frame, "hazard", line, style.ci_alpha, in_view)
        if style.crude is not False:
            rates = crude_rates(result, None if style.crude is True else style.crude, style.per)
            canvas.ax.hlines(
                rates["rate"], rates["start"], rates["end"], line.get_color(), lw=1, alpha=0.7
            )
            canvas.include(rates["rate"] if in_view else [], frame["hazard"])
    unit = results[0].shown.time_unit
    ax = canvas.finish(unit, rate_label("Hazard", style.per, unit), title)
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


def _finite(values: Any, otherwise: float | None = None) -> np.ndarray:
    values = np.asarray(values, dtype=float)
    values = values[np.isfinite(values)]
    return values if len(values) or otherwise is None else np.array([otherwise])
