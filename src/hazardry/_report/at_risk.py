"""The table of numbers at risk, censored and with the event, under a plot."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from hazardry._fitting.model import Result
from hazardry._likelihood.records import Records
from hazardry._report.canvas import as_typed
from hazardry._util.arrays import Array
from hazardry._util.checks import one_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

ROWS = ("At risk", "Censored", "Events")
# Groups get the table unasked up to this many, and all of its rows up to half as many.
MOST_GROUPS_COUNTED = 8
LONGEST_ROW_NAME = 18


def add_counts(
    ax: Axes, results: Sequence[Result], lines: Sequence[Line2D], rows: Sequence[str] | None
) -> None:
    """Under the ticks, a block for each kind of count, with a row for each curve."""
    from matplotlib.figure import Figure

    low, high = ax.get_xlim()
    ticks = np.array([tick for tick in ax.get_xticks() if max(low, 0) <= tick <= high])
    tabled = any(result.model.records.is_life_table for result in results)
    if rows is None:  # a life table does not say who was censored
        rows = ROWS[:1] if 2 * len(results) > MOST_GROUPS_COUNTED else ROWS[:: 1 + tabled]

    def write(text: str, x: float, row: int, shift: float = 0.0, **style: Any) -> None:
        ax.annotate(
            text,
            (x, 0),
            (shift, -44 - 12 * row),
            xycoords=("axes fraction" if shift else "data", "axes fraction"),
            textcoords="offset points",
            annotation_clip=False,
            fontsize="small",
            va="top",
            **style,
        )

    row = 0
    several = len(results) > 1
    for kind in [rows] if isinstance(rows, str) else rows:
        heading = one_of("each of rows_to_show", kind, ROWS[:: 1 + tabled])
        heading = "Mean at risk" if tabled and kind == ROWS[0] else heading
        write(heading, 0, row, -24, ha="right", fontweight="bold")
        row += several
        for result, line in zip(results, lines, strict=True):
            name = str(result.shown.label)
            name = name if len(name) <= LONGEST_ROW_NAME else name[: LONGEST_ROW_NAME - 1] + "…"
            if several:
                write(as_typed(name), 0, row, -24, ha="right", color=line.get_color())
            for tick, count in zip(ticks, _counts(result.model.records, kind, ticks), strict=True):
                write(f"{count:,.0f}", tick, row, ha="center", color=line.get_color())
            row += 1
    figure = ax.figure
    if isinstance(figure, Figure) and figure.get_layout_engine() is None:
        if len(figure.axes) == 1:  # the table must not squeeze the plot away
            figure.set_figheight(max(figure.get_figheight(), 3.8 + row / 6))
        figure.tight_layout()


def _counts(records: Records, kind: str, times: Array) -> Array:
    """Those at risk at each time, or those who have left by then."""
    table = records.table
    if kind == "At risk":
        return table.headcount(times)
    amounts = table.events if kind == "Events" else table.removed - table.events
    return table.accumulate(amounts, times) * table.weight_scale
