"""Keeping a tall spike from flattening the rest of a plot."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from hazardry._util.arrays import Array
from hazardry._util.counts import MOST

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

# A spike is cut off, and labelled with its height, if it is over TALL times the level that the
# curve stays below for USUAL of the time, and for most of the events outside spikes. The axis then
# goes to ROOM times that level. What is left in view must hold LEAST_IN_VIEW of the area.
TALL = 15.0
USUAL = 0.9
ROOM = 3.0
LEAST_IN_VIEW = 0.05
# Peaks closer than this share of the axis share the label of the tallest.
LABEL_WIDTH = 0.1


def ceiling(x: Array, y: Array, events: Array) -> float:
    """The height at which to cut off a curve whose spikes would flatten the rest, or infinity.

    `events` are those that the curve's smooth part has around each point.
    """
    known = np.isfinite(y)
    if np.count_nonzero(known) < 3:
        return np.inf
    spans = np.gradient(x[known])
    y = y[known]
    order = np.argsort(y)
    totals = np.cumsum([spans[order], events[known][order]], axis=1)
    level = y[order][np.argmax(np.all(totals >= [[USUAL], [MOST]] * totals[:, -1:], axis=0))]
    in_view = spans @ np.minimum(y, ROOM * level) > LEAST_IN_VIEW * (spans @ y)
    return float(ROOM * level) if y.max() > TALL * level and in_view else np.inf


def label_cut_peaks(ax: Axes, lines: Sequence[Line2D]) -> None:
    """Mark where a curve leaves the top of the axes, and give the heights of the tallest peaks."""
    top = ax.get_ylim()[1]
    left, right = ax.get_xlim()
    for row, line in enumerate(lines):
        x, y = np.asarray(line.get_xydata()).T
        above = np.flatnonzero((y > top) & (x >= left) & (x <= right))
        runs = np.split(above, np.flatnonzero(np.diff(above) > 1) + 1) if len(above) else []
        peaks = sorted((run[y[run].argmax()] for run in runs), key=lambda i: -y[i])
        tops = np.full(len(peaks), top)
        ax.scatter(x[peaks], tops, 25, color=line.get_color(), marker="^", clip_on=False)
        labelled: list[float] = []
        for i in peaks:
            if any(abs(x[i] - other) < LABEL_WIDTH * (right - left) for other in labelled):
                continue
            labelled.append(x[i])
            side = -1 if x[i] > (left + right) / 2 else 1
            ax.annotate(
                f"{float(f'{y[i]:.3g}'):,g}",
                (x[i], top),
                (5 * side, -11 * (row + 1)),
                textcoords="offset points",
                ha="left" if side > 0 else "right",
                color=line.get_color(),
                fontsize="small",
            )
