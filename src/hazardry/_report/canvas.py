"""Axes with their options, their range and their labels."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hazardry._report.style import Limits, split
from hazardry._util.arrays import MARGIN, Array
from hazardry._util.checks import one_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

# Limits and raw rates may stretch the axis to this multiple of the curve, and are cut beyond.
HEADROOM = 2.0
LEGEND_ROWS = 8
# A log axis that spans less than this factor gets evenly spaced ticks, and margins to suit.
NARROW_RANGE = 3.0
COLOURS = 10  # in matplotlib's cycle
_AXES_OPTIONS = ("title", "xlabel", "ylabel", "xlim", "ylim")
_CANVAS_OPTIONS = (*_AXES_OPTIONS, "figsize", "grid", "legend", "logx", "logy", "rot", "fontsize")
# A legend skips labels that begin with an underscore, unless this invisible joiner comes first.
_JOINER = "\u200d"


def as_typed(text: Any) -> str:
    """Text that matplotlib shows as it is, neither as mathematics nor hidden from a legend."""
    text = str(text).replace("$", r"\$")
    return _JOINER + text if text.startswith("_") else text


class Canvas:
    """Axes, with the options that belong to them split from those that belong to a line."""

    def __init__(
        self, ax: Axes | None, options: dict[str, Any], others: Iterable[str] = ()
    ) -> None:
        """`others` are options that the caller has taken, to be named if one is misspelt."""
        import matplotlib.pyplot as plt
        from matplotlib.lines import Line2D

        if "bandwidth" in options:
            raise ValueError(
                "the bandwidth is set on the fitter: KernelHazardFitter(bandwidth=...)"
            )
        self.limits, options = split(Limits, options)
        self.own = {name: options[name] for name in _CANVAS_OPTIONS if name in options}
        self.line = {name: value for name, value in options.items() if name not in self.own}
        valid = *others, *vars(self.limits), *_CANVAS_OPTIONS
        for name in self.line:
            if not hasattr(Line2D, f"set_{name}") and name not in ("scalex", "scaley"):
                one_of("a plot's option", name, valid, ", or a property of a matplotlib line")
        if ax is None:
            size = self.own.get("figsize")
            ax = plt.subplots(figsize=size)[1] if "figsize" in self.own else plt.gca()
        self.ax = ax
        self._given = options
        # What is already there stays in view.
        self.extent = list(ax.get_ylim()) if ax.has_data() else []

    def style_for(self, index: int) -> None:
        """Take the next curve's colour from a list, and dash it once the colours run out."""
        colors = self._given.get("color")
        if isinstance(colors, list) and not all(isinstance(part, Real) for part in colors):
            self.line["color"] = colors[index % len(colors)]
        if index >= COLOURS and "linestyle" not in self._given and "ls" not in self._given:
            self.line["linestyle"] = ("--", ":", "-.")[(index // COLOURS - 1) % 3]

    def mark_level(self, level: float) -> None:
        self.ax.axhline(level, color="0.4", linewidth=0.8, linestyle="--")
        self.include([level])

    def curve(self, x: Any, y: Any, label: Any, in_view: bool = True) -> Line2D:
        options = dict(self.line)
        label = as_typed(options.pop("label", label))
        if len(x) == 1:
            options.setdefault("marker", "o")
        if in_view:
            self.include(y)
        return self.ax.plot(x, y, label=label, **options)[0]

    def background(self, line: Line2D, rates: Array) -> None:
        """The population's hazard that goes with a curve of the excess."""
        label = f"{line.get_label()}, population"
        self.ax.plot(line.get_xdata(), rates, ":", color=line.get_color(), label=label)
        self.include(rates)

    def shade(self, frame: pd.DataFrame, column: str, line: Line2D, in_view: bool = True) -> None:
        """The limits in the frame, around its `column`."""
        style = self.limits
        if not style.ci_show:
            return
        values = frame[column].to_numpy()
        seen = np.append(values[np.isfinite(values)], 0.0)
        far = 1e3 * max(np.abs(seen).max(), np.median(_finite(frame["upper"], 1.0)))
        lower = frame["lower"].clip(-far, far)
        upper = frame["upper"].clip(-far, far)
        label = f"{line.get_label()}, limits" if style.ci_legend else None
        drawn: dict[str, Any] = {"color": line.get_color(), "label": label}
        if style.shaded:
            drawn["step"] = line.get_drawstyle().partition("-")[2] or None
            self.ax.fill_between(frame["time"], lower, upper, alpha=style.ci_alpha, lw=0, **drawn)
        else:
            drawn |= {"linestyle": "--", "linewidth": 1, "drawstyle": line.get_drawstyle()}
            self.ax.plot(frame["time"], lower, **drawn)
            drawn["label"] = None
            self.ax.plot(frame["time"], upper, **drawn)
        if in_view:
            known = np.isfinite(frame[["lower", "upper"]].to_numpy().T)
            self.include(np.array([lower, upper])[known], values)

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

        ax = self.ax
        own = self.own
        if own.get("logx"):
            ax.set_xscale("log")
        ax.margins(x=0)
        if own.get("logy"):
            ax.set_yscale("log")
            positive = [value for value in self.extent if value > 0] or [1.0]
            # A curve that starts from 0 must not squeeze the rest into a line.
            factor = max(positive) / min(positive)
            narrow = 1 < factor < NARROW_RANGE
            margin = factor**0.08 if narrow else 1.2
            ax.set_ylim(max(min(positive), MARGIN * max(positive)) / margin, max(positive) * margin)
            if factor < 200:  # powers of ten alone would be too few
                even = ticker.MaxNLocator(7, steps=[1, 2, 5, 10])  # these steps put a tick at 1
                ticks = even if narrow else ticker.LogLocator(subs=(1, 2, 5))
                ax.yaxis.set_major_locator(ticks)
                ax.yaxis.set_major_formatter("{x:g}")
                ax.yaxis.set_minor_formatter(ticker.NullFormatter())
        else:
            ax.set_ylim(1.05 * min([*self.extent, 0.0]), 1.05 * max([*self.extent, 0.0]) or 1.0)
        ax.set_xlabel("Time" if time_unit is None else as_typed(f"Time ({time_unit})"))
        ax.set_ylabel(ylabel)
        ax.set(**{name: own[name] for name in _AXES_OPTIONS if name in own})
        if "rot" in own:
            ax.tick_params("x", labelrotation=own["rot"])
        if "fontsize" in own:
            ax.tick_params(labelsize=own["fontsize"])
        if "grid" in own:
            ax.grid(own["grid"])
        if own.get("legend", True):
            columns = 1 + max(len(ax.get_legend_handles_labels()[0]) - 1, 0) // LEGEND_ROWS
            ax.legend(title=None if title is None else as_typed(title), ncols=columns)
        return ax


def _finite(values: Any, otherwise: float | None = None) -> np.ndarray:
    values = np.asarray(values, dtype=float)
    values = values[np.isfinite(values)]
    return values if len(values) or otherwise is None else np.array([otherwise])
