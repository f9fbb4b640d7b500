"""The tables and the plot of parametric models."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hazardry._fitting.curve_limits import pointwise_z
from hazardry._fitting.model import Model
from hazardry._input.timeline import TIMELINE_POINTS, read_times
from hazardry._numbers.answers import Question
from hazardry._numbers.parametric.comparison import Compared
from hazardry._numbers.parametric.fitting import NOT_CONVERGED
from hazardry._numbers.parametric.laws import FAMILIES
from hazardry._numbers.parametric.numbers import MEAN, parameter
from hazardry._numbers.quantities import QUANTILE, quantity_named
from hazardry._report.canvas import HEADROOM, Canvas, as_typed
from hazardry._report.effect_plots import panels_of
from hazardry._report.estimates import Request
from hazardry._report.peaks import ceiling
from hazardry._report.plots import hazard_label, rate_label
from hazardry._report.tables import drawn_frame, long_by
from hazardry._util.checks import positive
from hazardry._util.messages import about_group, group_label, one_warning_each, word

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Samples = Mapping[Any, Compared]
# Okabe and Ito's colours, which people with colour blindness can tell apart, and a dash for each.
COLOURS = "#999999", "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00"
DASHES = ":", "-", "--", "-.", "--", "-.", "-"
# Panels are this many times their usual size, as each holds many curves.
PANEL_SCALE = 1.3
LEGEND_WIDTH = 2.4  # inches
# The axis leaves room for each model over this share of the times drawn, and for the smooth curve's
# upper limit over this share. More shows more of them, and flattens the rest.
MODEL_IN_VIEW = 0.8
LIMIT_IN_VIEW = 0.9


@one_warning_each()
def by_group(
    samples: Samples, name: str, table: Callable[[Compared], pd.DataFrame]
) -> pd.DataFrame:
    """One table for all of the samples, with a column for the group if there are groups."""
    tables = []
    for key, sample in samples.items():
        with about_group(name, key):
            tables.append(table(sample))
    return tables[0] if None in samples else long_by("group", list(samples), tables, "group")


def summary(sample: Compared) -> pd.DataFrame:
    rows = [
        {
            "model": name,
            "parameters": {key: float(x) for key, x in fit.law.named(fit.free).items()},
            "log_likelihood": fit.log_likelihood,
            "aic": fit.criterion(2),
            "bic": fit.criterion(np.log(sample.size)),
            "p_value": fit.p_value,
            "converged": fit.note != NOT_CONVERGED,
            "note": fit.note,
        }
        for name, fit in sample.fits.items()
    ]
    return pd.DataFrame(rows)


def parameters(sample: Compared, alpha: float | None = None) -> pd.DataFrame:
    z = pointwise_z(sample.result.shown.read_alpha(alpha))
    rows = [
        (name, key, *parameter(fit, key, z))
        for name, fit in sample.fits.items()
        for key in fit.law.named(fit.free)
    ]
    return pd.DataFrame(rows, columns=["model", "parameter", "estimate", "lower", "upper"])


def estimates(sample: Compared, quantity: Any, at: Any, given: Any, alpha: Any) -> pd.DataFrame:
    shown = sample.result.shown
    is_mean = quantity_named(quantity, MEAN) is MEAN
    if is_mean and at is not None:
        raise ValueError(f"the mean takes no {word('at')}; up to a time, it is 'restricted_mean'")
    request = Request.of(
        "survival" if is_mean else quantity, at, given, shown.read_alpha(alpha), shown.time_unit
    )
    at = request.at
    if is_mean:
        at = np.array([np.inf])
    elif at is None:
        timeline = sample.result.model.timeline
        at = timeline[timeline >= (request.given or 0.0)]
    question = Question(MEAN if is_mean else request.quantity, at, request.given, request.alpha)
    table = pd.DataFrame(
        {"model": np.repeat(list(sample.fits), len(at)), "at": np.tile(at, len(sample.fits))}
    )
    table[["estimate", "lower", "upper"]] = sample.answer(question).reshape(3, -1).T
    times = table["estimate" if request.quantity is QUANTILE else "at"]
    return table.assign(extrapolated=times > sample.end)


def read_until(samples: Samples, until: Any) -> float:
    """The time at which a plot ends. By default it is the last time of any smooth curve."""
    if until is None:
        return max(float(x.result.model.timeline[-1]) for x in samples.values())
    times = read_times("until", until, next(iter(samples.values())).result.shown.time_unit)
    if len(times) != 1 or times[0] <= max(x.result.model.timeline[0] for x in samples.values()):
        raise ValueError("until must be one time, after the start of the curves")
    return float(times[0])


def drawn(
    sample: Compared, until: float, per: float, logx: bool = False
) -> tuple[pd.DataFrame, pd.DataFrame, float]:
    """The smooth hazard, a column for each model's by time, and the height that shows them best."""
    smooth = drawn_frame(sample.result, per, logx=logx).query("time <= @until")
    start = sample.result.model.timeline[0]
    times = start + (until - start) * np.linspace(0, 1, 2 * TIMELINE_POINTS)[1:] ** 2
    if logx:
        times = np.geomspace(smooth["time"][smooth["time"] > 0].min(), until, len(times))
    with np.errstate(over="ignore"):
        curves = {
            label_of(name, fit.note): per * sample.hazard(name, times)
            for name, fit in sample.fits.items()
        }
    models = pd.DataFrame(curves, times)
    return smooth, models, _height(sample.result.model, smooth, models, until)


def _height(model: Model, smooth: pd.DataFrame, models: pd.DataFrame, until: float) -> float:
    """The top of the axis.

    A model far above the smooth curve is cut off, and so is that curve's spike or steep start.
    """
    start = model.timeline[0]
    times, hazard, upper = smooth[["time", "hazard", "upper"]].to_numpy().T
    weights = np.nan_to_num(hazard) * model.information_at(times)
    later = hazard[times >= start + (model.timeline[-1] - start) / 100]
    highest = np.nanmax(later if len(later) else hazard, initial=0.0)
    peak = min(highest, ceiling(times, hazard, weights))

    # Each model stays in view for most of the time, unless most of the others are far below it.
    heights = models[models.index > start + (until - start) / 50].quantile(MODEL_IN_VIEW).dropna()
    wanted = max(np.nanquantile(upper, LIMIT_IN_VIEW), heights.max() if len(heights) else 0.0)
    room = HEADROOM * max(peak, heights.median() if len(heights) else 0.0)
    return float(np.clip(wanted, peak, room))


def label_of(name: str, note: str) -> str:
    label = FAMILIES[name].label if name in FAMILIES else name
    return f"{label} ({note})" if note else label


def plot(
    samples: Samples, name: str, until: Any, ax: Any, per: float, options: dict[str, Any]
) -> Any:
    """Draw the models over the smooth hazard, in a panel for each sample."""
    until = read_until(samples, until)
    per = positive("per", per)
    options = dict(options)
    parts = [drawn(x, until, per, bool(options.get("logx"))) for x in samples.values()]
    own_figure = ax is None
    legend = options.pop("legend", True)
    panels = panels_of(ax, len(samples), options, PANEL_SCALE, LEGEND_WIDTH if legend else 0.0)
    top = max(height for _, _, height in parts)
    for panel, (key, sample), (smooth, models, _) in zip(
        panels, samples.items(), parts, strict=True
    ):
        title = {} if key is None else {"title": as_typed(f"{name} {group_label(key)}".strip())}
        _panel(panel, sample, smooth, models, top, per, {**title, "legend": False, **options})
    handles = {x.get_label(): x for panel in panels for x in panel.get_legend_handles_labels()[0]}
    if legend and own_figure:
        panels[0].figure.legend(
            handles.values(), handles, loc="outside right center", frameon=False
        )
    elif legend:
        panels[0].legend(handles.values(), handles, fontsize="small", ncols=2)
    return panels[0] if None in samples else panels


def _panel(
    ax: Axes,
    sample: Compared,
    smooth: pd.DataFrame,
    models: pd.DataFrame,
    top: float,
    per: float,
    options: dict[str, Any],
) -> None:
    canvas = Canvas(ax, {"color": "black", "linewidth": 2.5} | options)
    times = models.index
    unit = sample.result.shown.time_unit
    line = canvas.curve(
        smooth["time"].to_numpy(), smooth["hazard"].to_numpy(), "Smooth hazard", False
    )
    canvas.shade(smooth, "hazard", line, False)
    # A standard family keeps its colour and dashes, whichever others are drawn.
    places = {family.label: k for k, family in enumerate(FAMILIES.values())}
    for index, label in enumerate(models):
        k = places.get(str(label).partition(" (")[0])
        style = (
            {"color": f"C{index}", "dashes": (6, 1.5, 1, 1.5, 1, 1.5)}
            if k is None
            else {"color": COLOURS[k], "linestyle": DASHES[k]}
        )
        ax.plot(times, models[label], label=as_typed(label), linewidth=1.5, **style)
    if times[-1] > sample.end:
        ax.axvspan(sample.end, times[-1], facecolor="#FDF3DC", zorder=0, label="Extrapolation")
        ax.axvline(sample.end, color="0.4", linewidth=0.8)
    if options.get("logy"):
        top *= HEADROOM
    canvas.include([smooth["hazard"].min() / HEADROOM, models.iloc[-1].median() / HEADROOM, top])
    canvas.finish(unit, rate_label(hazard_label(sample.result.model.has_background), per, unit))
