"""Errors between the anchors, the few edges at which they are worked out.

That makes a time cost next to nothing, and lets limits be monotone whichever times are asked for.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hazardry._numbers.course import Course
from hazardry._numbers.panels import at_places
from hazardry._util.arrays import Array, Indices, over


@dataclass(frozen=True, eq=False)
class Between:
    """The anchors `before` and `after` some times, as places in a row of anchors.

    Attributes
    ----------
    elapsed
        The share of the time between the two that has gone.
    by_value
        Whether errors go with the value, as they do if it is monotone, and not with the time.
    """

    before: Indices
    after: Indices
    elapsed: Array
    by_value: bool

    @classmethod
    def of(
        cls, course: Course, anchors: Indices, places: Indices, times: Array, by_value: bool
    ) -> Between:
        """For times that lie in these panels. Each array has a row, or one for each start."""
        rows = max(len(anchors), len(places))
        pairs = zip(
            *(np.broadcast_to(x, (rows, x.shape[1])) for x in (anchors, places)), strict=True
        )
        before = np.array([own[1:].searchsorted(asked, "right") for own, asked in pairs])
        after = np.minimum(before + 1, anchors.shape[1] - 1)
        anchor_times = at_places(course.edge_times, anchors)
        earlier = at_places(anchor_times, before)
        elapsed = over(np.maximum(times - earlier, 0.0), at_places(anchor_times, after) - earlier)
        return cls(before, after, elapsed.clip(0, 1), by_value)

    def way(self, at_anchors: Array, at_times: Array) -> Array:
        """The share of the way from the one to the other, given the values there and here.

        At the start there is no error, and from there it grows in proportion to the value. Where
        the value stays as it is, for want of events, the later error holds throughout. A rate
        that is infinite at the start, for the events at that instant, has no error there either.
        """
        earlier = at_places(_finite(at_anchors), self.before)
        with np.errstate(all="ignore"):
            way = (at_times - earlier) / (at_places(at_anchors, self.after) - earlier)
        way = np.where(np.isfinite(way), way, self.elapsed > 0)
        if self.by_value:
            return way.clip(0, 1)
        return np.where(earlier == 0, way, self.elapsed)

    def joined(self, at_anchors: Array, way: Array) -> Array:
        known = _finite(at_anchors)
        return (1 - way) * at_places(known, self.before) + way * at_places(known, self.after)

    def held(self, at_times: Array, at_anchors: Array) -> Array:
        """Values at the times, held between those at the anchors on either side."""
        earlier = at_places(at_anchors, self.before)
        later = at_places(at_anchors, self.after)
        return np.clip(at_times, np.fmin(earlier, later), np.fmax(earlier, later))


def _finite(values: Array) -> Array:
    """With 0 for any that are missing or infinite."""
    return np.nan_to_num(values, posinf=0.0, neginf=0.0)
