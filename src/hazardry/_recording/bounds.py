"""Bounds of interval-censored rows that do not mean what the likelihood takes them for."""

import numpy as np

from hazardry._input.rounding import UNEVEN
from hazardry._input.rows import Rows
from hazardry._recording.description import STRAYS
from hazardry._recording.lattice import FEWEST_HEAPS
from hazardry._util.counts import MOST, NEARLY_ALL
from hazardry._util.messages import listed, word

# Ends between the visits must lie in more than this many places, to be no visits themselves.
FEWEST_PLACES = 5
# An upper bound after everyone was last seen stands for "never" if its interval is this many times
# as long as any other. If some rows do have inf, it must be beyond follow-up by the square of this.
FAR_BEYOND = 4.0


def doubts_about_bounds(rows: Rows) -> tuple[str, ...]:
    """The warning about the bounds of interval-censored rows, if there is one."""
    rows = rows.take(np.flatnonzero(rows.ever_at_risk))
    doubt = _about_endless(rows) or _about_early_ends(rows)
    return (doubt,) if doubt else ()


def _about_endless(rows: Rows) -> str:
    """The warning that some upper bounds may stand for infinity.

    Some programs cannot write inf, so their users give the censored a large upper bound.
    """
    assert rows.lower is not None
    ended = rows.of_all_causes.observed
    last_seen = rows.lower.max()
    widths = rows.durations - rows.lower
    widest_other = widths[rows.durations <= last_seen].max(initial=last_seen / FAR_BEYOND**2)
    horizon = last_seen if ended.all() else last_seen * FAR_BEYOND**2
    far = (rows.durations > horizon) & (widths > FAR_BEYOND * widest_other)
    if not far.any() or not last_seen > 0:
        return ""
    bounds = listed([f"{x:g}" for x in np.unique(rows.durations[far])], FEWEST_HEAPS)
    count = far.sum() if rows.weights is None or rows.sampling else rows.weights @ far
    return (
        f"{count:,.0f} events have the upper bound {bounds}, though nobody is seen after "
        f"{last_seen:g}. If that stands for an event that was never found, write "
        f"{word('inf')} in its place: as it is, those subjects count as events."
    )


def _about_early_ends(rows: Rows) -> str:
    """The warning that some intervals were ended by the event itself, and not by a visit.

    A visit finds most people clear. So an end that is far from every lower bound is no visit.
    """
    assert rows.lower is not None
    ended = rows.of_all_causes.observed
    inexact = ended & (rows.lower < rows.durations)
    visits = np.sort(rows.lower[(inexact | ~ended) & (rows.lower > 0)])
    if len(visits) < 2 or not inexact.any():
        return ""
    # On a common schedule, nearly all visits have a close neighbour, and most time is in long gaps.
    near = UNEVEN * np.median((rows.durations - rows.lower)[inexact])
    gaps = np.diff(visits)
    to_nearest = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
    in_long_gaps = gaps[gaps > 2 * near].sum()
    if np.mean(to_nearest < near / 2) < NEARLY_ALL or in_long_gaps < MOST * gaps.sum():
        return ""
    ends = rows.durations[inexact & (rows.durations < visits[-1])]
    alone = ends[visits.searchsorted(ends - near) == visits.searchsorted(ends + near)]
    # Ends that lie together are a visit after which everyone came again.
    if len(np.unique(alone // (2 * near))) <= FEWEST_PLACES or len(alone) <= STRAYS * len(ends):
        return ""
    return (
        f"{len(alone):,} intervals end between the visits that the others share. If the event "
        "itself set that date, as a death does, the curve is biased. Give each such event as "
        "exact, with its date as both bounds."
    )
