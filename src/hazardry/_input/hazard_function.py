"""A hazard given as a function: its values, its integral, and the inverse of that."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hazardry._util.arrays import LARGEST_LOG, Array
from hazardry._util.checks import is_number
from hazardry._util.quadrature import mean_between

HazardFunction = Callable[[Array], Any] | float

# The integral is tabulated in octaves of time, so no unit has to be known. This many cells to an
# octave follow features down to about 0.2% of their time, to about 1e-7.
CELLS_PER_OCTAVE = 1024
# Times below 2^-30 get a coarser table, which starts at 2^-300 for hazards infinite at 0.
FINE_FROM = -30
LAST_OCTAVE = 200
_COARSE_EDGES = np.append(0.0, np.exp2(np.arange(-300, FINE_FROM + 1 / 32, 1 / 16)))


class KnownHazard:
    """A hazard λ(t) that the user gives as a function or a constant, with checks of its values."""

    def __init__(self, function: HazardFunction, name: str = "hazard") -> None:
        if not callable(function) and not (is_number(function) and function >= 0):
            raise ValueError(f"{name} must be a function of time or a rate; got {function!r}")
        self.function = function
        self.name = name
        self._edges = [np.zeros(1)]
        self._totals = [np.zeros(1)]

    def __call__(self, times: Array) -> Array:
        flat = times.ravel()
        values = self._evaluate(flat)
        if values.shape not in ((), (1,), flat.shape):
            raise ValueError(f"{self.name} returned {values.size} values for {flat.size} times")
        values = np.broadcast_to(values, flat.shape)
        bad = ~(values >= 0)
        if bad.any():
            raise ValueError(
                f"{self.name} is {values[bad][0]:g} at time {flat[bad][0]:g}; it must not be "
                "negative or NaN"
            )
        return values.reshape(times.shape)

    def cumulative(self, times: Array) -> Array:
        """The cumulative hazard Λ(t) = ∫₀ᵗ λ(s) ds at each time."""
        edges, totals = self._table(times.max(initial=0.0), np.inf)
        return np.interp(times, edges, totals)

    def inverse(self, levels: Array, horizon: float) -> Array:
        """When the cumulative hazard reaches each level: infinity if it does not by `horizon`."""
        edges, totals = self._table(horizon, levels.max(initial=0.0))
        return np.interp(levels, totals, edges, right=np.inf)

    def _evaluate(self, times: Array) -> Array:
        if not callable(self.function):
            return np.array(float(self.function))
        with np.errstate(all="ignore"):
            try:
                return np.asarray(self.function(times), dtype=float)
            except (TypeError, ValueError):  # written for one time at once
                return np.vectorize(self.function, otypes=[float])(times)

    def _table(self, until: float, level: float) -> tuple[Array, Array]:
        """Edges of cells and Λ at each, extended an octave at a time to `until` or past `level`."""
        until = min(until, 2.0**LAST_OCTAVE)
        while (reached := self._edges[-1][-1]) < until and self._totals[-1][-1] <= level:
            edges = reached * np.linspace(1, 2, CELLS_PER_OCTAVE + 1) if reached else _COARSE_EDGES
            if edges[-1] > until:
                edges = np.append(edges[edges < until], until)
            pieces = mean_between(self, edges[:-1], edges[1:]) * np.diff(edges)
            pieces = np.minimum(pieces, np.exp(2 * LARGEST_LOG))  # so that their sum stays finite
            self._totals.append(self._totals[-1][-1] + np.cumsum(pieces))
            self._edges.append(edges[1:])
        return np.concatenate(self._edges), np.concatenate(self._totals)
