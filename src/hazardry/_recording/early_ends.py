"""Intervals that the event itself has cut short, as a death does between two scans."""

import numpy as np

from hazardry._input.rounding import UNEVEN
from hazardry._input.rows import Rows
from hazardry._recording.description import STRAYS
from hazardry._recording.spikes import FEWEST_EVENTS
from hazardry._util.counts import MOST, NEARLY_ALL
from hazardry._util.messages import warn


def review_early_ends(rows: Rows) -> None:
    """A visit finds most people clear. So an end that is far from every lower bound is no visit."""
    assert rows.lower is not None
    inexact = rows.of_all_causes.observed & (rows.lower < rows.durations)
    clear = np.sort(rows.lower[(inexact | ~rows.of_all_causes.observed) & (rows.lower > 0)])
    if len(clear) < 2 or not inexact.any():
        return
    near = UNEVEN * np.median((rows.durations - rows.lower)[inexact])
    gaps = np.diff(clear)
    neighbours = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
    if np.mean(neighbours < near / 2) < NEARLY_ALL or gaps @ (gaps > 2 * near) < MOST * gaps.sum():
        return  # the visits follow no common schedule
    ends = rows.durations[inexact & (rows.durations < clear[-1])]
    alone = ends[clear.searchsorted(ends - near) == clear.searchsorted(ends + near)]
    # Ends that lie together are a visit after which everyone came again.
    if len(np.unique(alone // (2 * near))) > FEWEST_EVENTS and len(alone) > STRAYS * len(ends):
        warn(
            f"{len(alone):,} intervals end between the visits that the others share. If the event "
            "itself set that date, as a death does, the curve is biased. Give each such event as "
            "exact, with its date as both bounds."
        )
