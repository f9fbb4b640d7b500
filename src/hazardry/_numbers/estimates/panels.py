"""The stretches of time over which smooth hazards are added up."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hazardry._input.risk_table import SAME_TIME
from hazardry._util.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class Spans:
    """Stretches whose hazard is integrated, and then `points` at which it is read.

    `for_sums` is false if the quantity is a hazard at one time, which has the curve's own limits.
    """

    starts: Array
    ends: Array
    points: Array
    for_sums: bool = True

    @property
    def middles(self) -> Array:
        return np.append((self.starts + self.ends) / 2, self.points)


@dataclass(frozen=True, eq=False)
class Panels:
    """They depend on the fit and on the start alone, so no result depends on the other times asked.

    Attributes
    ----------
    edges
        On the curves, which draw an instant that many events share as a narrow spike.
    times
        The same as they really are, with both ends of such a spike at its instant.
    first
        The edge from which the quantities count.
    """

    edges: Array
    times: Array
    first: int

    @classmethod
    def of(
        cls, cuts: Sequence[Array], instants: Array, start: float, end: float, given: float | None
    ) -> Panels:
        """`instants` has the start, the end and the true time of each spike of that kind."""
        edges = np.unique(np.concatenate([*cuts, *instants[:2], [start, end]]).clip(start, end))
        times = edges.copy()
        for low, high, time in instants.T:
            times[(edges >= low) & (edges <= high)] = time
        panels = cls(edges, np.maximum.accumulate(times.clip(start, end)), 0)
        if given is None:
            return panels
        (place,), (edge,) = panels.holding(np.array([given]))
        time = max(given, panels.times[place])
        return cls(
            np.insert(edges, place + 1, edge), np.insert(panels.times, place + 1, time), place + 1
        )

    def holding(self, times: Array) -> tuple[Indices, Array]:
        """The last edge that each time has reached, and where the time is on the curves."""
        places = np.maximum(self.times.searchsorted(times * (1 + SAME_TIME), "right") - 1, 0)
        return places, np.clip(times, self.edges[places], self.edges.take(places + 1, mode="clip"))

    def spans(self, times: Array, count: int) -> Spans:
        """This many panels, then the part of a panel that leads up to each time, then the times."""
        places, ends = self.holding(times)
        starts = np.append(self.edges[:count], self.edges[places])
        return Spans(starts, np.append(self.edges[1 : count + 1], ends), times)

    def widths(self, count: int) -> Array:
        return np.diff(self.times[: count + 1]) * self.counted(count)

    def counted(self, count: int) -> Array:
        return (np.arange(count) >= self.first).astype(float)
