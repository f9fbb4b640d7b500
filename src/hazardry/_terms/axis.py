"""The axis of time on which terms are laid out. It frees them from the unit of time."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hazardry._util.arrays import Array

# Trends level off beyond the well-observed range, and reach this multiple of it. More carries them
# further into the tail.
REACH = 1.4


@dataclass(frozen=True, eq=False)
class Axis:
    """The nodes of a curve, and where its events are.

    Attributes
    ----------
    times
        The nodes: the start, the centre of each cell, and the stop.
    starts, widths
        Of the cells.
    resolutions
        In each cell, the length of time within which the data shows no detail.
    positions
        The nodes on the working scale, from 0 to 1, on which the cells are about even.
    end
        That of the well-observed range.
    decile, median, events
        The first decile and the median of the events' times, and their number.
    """

    times: Array
    starts: Array
    widths: Array
    resolutions: Array
    positions: Array
    end: float
    decile: float
    median: float
    events: float

    @property
    def start(self) -> float:
        return float(self.times[0])

    @property
    def span(self) -> float:
        return self.end - self.start

    def share(self, times: Array | float) -> Array:
        """Times as shares of the well-observed range."""
        return np.asarray((times - self.start) / self.span)

    @cached_property
    def levelled(self) -> Array:
        """The nodes' times, which slow down beyond the well-observed range."""
        room = (REACH - 1) * self.span
        beyond = np.maximum(self.times - self.end, 0.0)
        return np.asarray(self.times - beyond + room * np.tanh(beyond / room))

    def resolution_at(self, times: Array) -> Array:
        return np.interp(times, self.times[1:-1], self.resolutions)

    @property
    def trend_of_resolution(self) -> Array:
        """The coefficients of a parabola for the log of the resolutions, on the working scale.

        Kernels that followed the resolutions themselves would be ragged.
        """
        powers = np.vander(self.positions[1:-1], min(len(self.widths), 3))
        return np.asarray(np.linalg.lstsq(powers, np.log(self.resolutions), rcond=None)[0])

    def log_time(self, shift: float) -> Array:
        """log(t + shift) at the nodes, from its value at the median."""
        return np.log((self.levelled + shift) / (self.median + shift))
