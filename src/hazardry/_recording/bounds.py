"""Bounds of interval-censored rows that do not mean what the likelihood takes them for."""

import numpy as np

from hazardry._input.rounding import UNEVEN
from hazardry._input.rows import Rows
from hazardry._recording.description import STRAYS
from hazardry._util.counts import MOST, NEARLY_ALL
from hazardry._util.messages import word

# Ends between the visits must lie in more than this many places, to be no visits themselves.
FEWEST_PLACES = 5
# An upper bound that is this many times any other time stands for "never".
FAR_BEYOND = 2.0


def doubts_about_bounds(rows: Rows) -> tuple[str, ...]:
    rows = rows.take(np.flatnonzero(rows.ever_at_risk))
    doubt = _about_endless(rows) or _about_early_ends(rows)
    return (doubt,) if doubt else ()


def _about_endless(rows: Rows) -> str:
    """Some programs cannot write inf, so their users give the censored a large upper bound."""
    assert rows.lower is not None
    last = rows.durations.max()
    far = rows.of_all_causes.observed & (rows.durations == last) & (rows.lower < last)
    others = max(rows.lower.max(), rows.durations[~far].max(initial=0))
    # A real last visit would have found someone clear, or would not be so far from the rest.
    if not far.any() or not last > FAR_BEYOND * others > 0:
        return ""
    count = far.sum() if rows.weights is None or rows.sampling else rows.weights @ far
    return (
        f"{count:,.0f} events have the upper bound {last:g}, though nothing else is seen after "
        f"{others:g}. If that number stands for an event that was never found, write "
        f"{word('inf')} in its place: as it is, those subjects count as events."
    )


def _about_early_ends(rows: Rows) -> str:
    """A visit finds most people clear. So an end that is far from every lower bound is no visit."""
    assert rows.lower is not None
    ended = rows.of_all_causes.observed
    inexact = ended & (rows.lower < rows.durations)
    clear = np.sort(rows.lower[(inexact | ~ended) & (rows.lower > 0)])
    if len(clear) < 2 or not inexact.any():
        return ""
    near = UNEVEN * np.median((rows.durations - rows.lower)[inexact])
    gaps = np.diff(clear)
    neighbours = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
    if np.mean(neighbours < near / 2) < NEARLY_ALL or gaps @ (gaps > 2 * near) < MOST * gaps.sum():
        return ""  # the visits follow no common schedule
    ends = rows.durations[inexact & (rows.durations < clear[-1])]
    alone = ends[clear.searchsorted(ends - near) == clear.searchsorted(ends + near)]
    # Ends that lie together are a visit after which everyone came again.
    if len(np.unique(alone // (2 * near))) <= FEWEST_PLACES or len(alone) <= STRAYS * len(ends):
        return ""
    return (
        f"{len(alone):,} intervals end between the visits that the others share. If the event "
        "itself set that date, as a death does, the curve is biased. Give each such event as "
        "exact, with its date as both bounds."
    )
