"""The stretches of time that are the steps of the recursion."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hazardry._input.risk_table import SAME_TIME
from hazardry._util.arrays import Array, Indices

# A start before all times, from which even the events at time 0 count.
BEGINNING = -1.0
FROM_BEGINNING = np.array([BEGINNING])
# The times of a course that is needed only at the edges of its panels.
NO_TIMES = np.empty((1, 0))
# Errors are worked out at a few edges, the anchors, and joined by lines between them. They change
# fastest just after the start, so these edges after it are among the anchors.
FIRST_ANCHORS = (0, 1, 2, 3, 4, 6, 9)


@dataclass(frozen=True, eq=False)
class Panels:
    """They depend on the fit alone, so no result depends on which other times are asked for.

    The last panel has no width. It holds the end of follow-up, and any later time.

    Attributes
    ----------
    edges
        On the curves, which draw an instant that many events share as a narrow spike.
    times
        The same as they really are, with both ends of such a spike at its instant.
    marks
        The edges at which errors may change suddenly, as at a spike.
    """

    edges: Array
    times: Array
    marks: Indices

    @classmethod
    def between(
        cls, cuts: Array, marks: Array, instants: Array, start: float, end: float
    ) -> Panels:
        """`instants` has the start, the end and the true time of each spike of that kind."""
        marks = np.concatenate([marks, [start, end]]).clip(start, end)
        edges = np.append(np.union1d(cuts.clip(start, end), marks), end)
        times = edges.copy()
        for low, high, time in instants.T:
            times[(edges >= low) & (edges <= high)] = time
        times = np.maximum.accumulate(times.clip(start, end))
        return cls(edges, times, np.unique(edges.searchsorted(marks)))

    @classmethod
    def up_to(cls, ends: Array, start: float) -> Panels:
        """One for each of the ends, even if some of those are the same."""
        edges = np.maximum.accumulate(np.concatenate([[start], ends, ends[-1:]]))
        return cls(edges, edges, np.empty(0, dtype=np.intp))

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def widths(self) -> Array:
        return np.diff(self.edges)

    @property
    def middles(self) -> Array:
        return (self.edges[1:] + self.edges[:-1]) / 2

    def anchors(self, first: Indices, count: int) -> Indices:
        """For each start in a column of `first` panels, a row of edges from there to the last.

        They are this many even ones, those just after the start, and up to half as many marks.
        """
        last = len(self)
        even = first + np.linspace(0, 1, min(count, last + 1)) * (last - first)
        marks = self.marks[:: 1 + 2 * len(self.marks) // count]
        parts = np.rint(even).astype(np.intp), first + FIRST_ANCHORS, np.maximum(marks, first)
        anchors = np.sort(np.hstack(parts).clip(0, last))
        return anchors[:, np.diff(anchors, prepend=-1).any(axis=0)]

    def holding(self, times: Array) -> Indices:
        """The panel that each time is in. An edge belongs to the panel that it begins."""
        return self.times[1:-1].searchsorted(times * (1 + SAME_TIME), "right")

    def located(self, times: Array) -> tuple[Indices, Array]:
        """The panel of each time, and where the time is on the curves."""
        places = self.holding(times)
        return places, np.clip(times, self.edges[places], self.edges[places + 1])


def at_places(values: Array, places: Indices) -> Array:
    """Values by panel or edge, at places that are shaped (rows or 1, times)."""
    if len(places) == 1:
        return values[..., places[0]]
    return np.take_along_axis(values, np.expand_dims(places, tuple(range(values.ndim - 2))), -1)
