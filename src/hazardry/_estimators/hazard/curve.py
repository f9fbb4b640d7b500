"""The default's curve as plain arrays: building it from the smoothed cells, and reading it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hazardry._estimators.curve import Curve
from hazardry._estimators.hazard import areas
from hazardry._input.risk_table import SAME_TIME
from hazardry._likelihood.cells import Cells
from hazardry._likelihood.scale import warp
from hazardry._recording.spikes import Stretches
from hazardry._util.types import Array

Fitted = dict[str, Array]

# How much of the gap between two ways to join the cells counts as the error of the shape within a
# period, which the data cannot show.
SHAPE_DOUBT = 0.5
# The largest relative error allowed for within a period, and the rise in the log hazard over the
# last cell from which a last period that stands out may be the end of a steep slope.
HIDDEN_SLOPE = 0.5
RISING = 0.15
# The least width of a cell in the smooth coordinate, relative to its place, that can be shaped.
NARROWEST = 1e-12


def build(smoothed: Fitted, cells: Cells, knee: float, by_period: bool) -> Fitted:
    """`smoothed` has the estimate and its variances at the start, in each cell, and at the stop."""
    times, log_hazard = smoothed["time"], smoothed["log_hazard"]
    ends = cells.starts + cells.widths
    lows, highs = warp(cells.starts, knee), warp(ends, knee)
    # A cell's rate is a mean over its exposure, which leans towards where more are at risk.
    slopes = np.diff(log_hazard) / np.diff(times)
    slopes = np.maximum(np.minimum(slopes[1:], slopes[:-1]), 0) + np.minimum(
        np.maximum(slopes[1:], slopes[:-1]), 0
    )
    means = log_hazard[1:-1] + slopes * (cells.starts + cells.widths / 2 - cells.centres)
    wide = highs - lows > NARROWEST * highs
    outer = log_hazard[[0, -1]]
    if by_period and len(means) > 1:  # the data cannot show a turn within the first or last period
        inner = means[[0, -1]]
        outer = np.where((outer - inner) * (inner - means[[1, -2]]) < 0, inner, outer)
    shapes = areas.parabolas(lows[wide], highs[wide], means[wide], *outer)
    doubt = np.zeros(len(times))
    if by_period:
        unseen = areas.doubts(cells.starts[wide], ends[wide], means[wide], shapes)
        doubt[1:-1][wide] = np.minimum(SHAPE_DOUBT * unseen, HIDDEN_SLOPE) ** 2
        doubt[[0, -1]] = doubt[[1, -2]]
    return {
        "time": times,
        "bandwidth": smoothed["bandwidth"],
        "knee": np.array([knee]),
        "lows": lows[wide],
        "highs": highs[wide],
        "shapes": shapes,
        "bias": smoothed["log_centre"] - log_hazard,
        "log_variance": np.log(np.exp(smoothed["log_variance"]) + doubt),
        "log_band_variance": np.log(np.exp(smoothed["log_band_variance"]) + doubt),
        "log_unit_variance": smoothed["log_unit_variance"],
        "slack": smoothed["slack"],
    }


def carried_on(fitted: Fitted, tail: Cells) -> Fitted:
    """The curve carried on through the crude rate of a few far outliers.

    That rate is pulled towards the curve's last value, with the weight of one event.
    """
    last = fitted["shapes"][1, -1]
    events, exposure = tail.events[-1] + 1, tail.exposure[-1] + np.exp(-last)
    variance = np.log(1 / events + 1)
    more = {
        "time": tail.stop,
        "bandwidth": fitted["bandwidth"][-1],
        "lows": fitted["highs"][-1],
        "highs": warp(np.array(tail.stop), fitted["knee"][0]),
        "bias": 0.0,
        "log_variance": variance,
        "log_band_variance": variance,
        "log_unit_variance": -np.log(exposure),
        "slack": 0.0,
    }
    shapes = np.column_stack([fitted["shapes"], [last, np.log(events / exposure), 0.0]])
    return (
        fitted | {name: np.append(fitted[name], x) for name, x in more.items()} | {"shapes": shapes}
    )


def with_own_rates(fitted: Fitted, kept: Stretches, span: tuple[float, float] | None) -> Fitted:
    """`span` is that of the periods, if the stretches are periods and not instants.

    A first or last period that stands out may hide a steep slope, as the first year of life does.
    Its limits allow for that.
    """
    doubt = np.zeros(len(kept))
    if len(kept) and span is not None:
        first, last = kept.starts[0] <= span[0], kept.ends[-1] >= span[1]
        last &= fitted["shapes"][1, -1] > fitted["shapes"][0, -1] + RISING
        for row, at_end, level in (
            (0, first, fitted["shapes"][0, 0]),
            (-1, last, fitted["shapes"][1, -1]),
        ):
            if at_end and kept.events[row] > 0:
                doubt[row] = min(abs(np.log(kept.rates[row]) - level) / 2, HIDDEN_SLOPE) ** 2
    return fitted | {"own_rates": np.stack([*vars(kept).values(), doubt])}


def on_top(fitted: Fitted, instants: Stretches) -> Stretches:
    """The instants with the events added that the smooth curve has in their stretches anyway."""
    if not len(instants):
        return instants
    due = smooth_hazard(fitted, instants.ends) * instants.exposure
    return replace(instants, events=instants.events + due)


def own_rates(fitted: Fitted) -> Stretches:
    """The stretches that keep their own rate."""
    return Stretches(*fitted["own_rates"][:-1]) if "own_rates" in fitted else Stretches.none()


def smooth_hazard(fitted: Fitted, times: Array) -> Array:
    y, highs = warp(times, fitted["knee"][0]), fitted["highs"]
    cells = np.minimum(highs.searchsorted(y), len(highs) - 1)
    return np.exp(areas.evaluate(fitted["lows"], highs, fitted["shapes"], y, cells))


def read(fitted: Fitted, times: Array, span: tuple[float, float], shift: float) -> Curve:
    """The curve at the times. One on the edge of a period goes to the period that it names."""
    start, end = span
    nudged = times * (1 + (4 if shift == 1 else -4) * SAME_TIME)
    nudged = np.clip(nudged, max(start * (1 + 4 * SAME_TIME), 1e-300), end * (1 - 4 * SAME_TIME))
    hazard = smooth_hazard(fitted, nudged)
    knots, y = (warp(t, fitted["knee"][0]) for t in (fitted["time"], times))
    names = "bias", "log_variance", "log_band_variance", "log_unit_variance"
    bias, variance, band, unit = (np.exp(np.interp(y, knots, fitted[name])) for name in names)
    centre = hazard * bias
    slack = np.interp(y, knots, fitted["slack"]) * centre
    variance, band = variance * centre**2, band * centre**2
    if len(kept := own_rates(fitted)):
        rows = kept.holding(nudged)
        inside, rows = rows >= 0, rows[rows >= 0]
        hazard[inside] = centre[inside] = kept.rates[rows]
        variance[inside] = band[inside] = (
            kept.squared / kept.exposure**2 + fitted["own_rates"][-1] * kept.rates**2
        )[rows]
        unit[inside], slack[inside] = (kept.overdispersion / kept.exposure)[rows], 0.0
    return Curve(hazard, variance, unit, band, centre, slack)
