"""The difference or the ratio of two estimates, with limits and a p-value that agree."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy

from hazardry._numbers.limits import Estimate, WaldEstimate
from hazardry._util.arrays import MOST_HALVINGS, Array, Mask

# Beyond this many standard deviations, a p-value is 0 in floating point.
FARTHEST = 38.0
# A contrast's limits are looked for at this many angles, and then twice more around the best.
ANGLES = 16
REFINEMENTS = 2


@dataclass(frozen=True, eq=False)
class Contrast:
    """The "difference" or the "ratio" of two estimates whose errors have this correlation.

    Its limits at z are its least and its greatest value while the two errors together are z
    standard deviations long. So they stay in range, and leave out no change just when p < α. All
    arrays have one row.
    """

    first: Estimate
    second: Estimate
    correlation: Array
    kind: str

    @classmethod
    def of(cls, first: Estimate, second: Estimate, correlation: Array, kind: str) -> Contrast:
        """Step estimates get Wald's limits for the difference or the log ratio, as is usual."""
        scale = "log" if kind == "ratio" else "plain"
        if isinstance(first, WaldEstimate):
            first = replace(first, scale=scale)
        if isinstance(second, WaldEstimate):
            second = replace(second, scale=scale)
        return cls(first, second, correlation, kind)

    def table(self, z: float) -> Array:
        """The estimate, its lower and upper limit, and the p-value, as rows."""
        value = self._combined(self.first.value, self.second.value)
        ones = np.ones(value.shape)
        lower = self._limit(z * ones, -ones)
        upper = self._limit(z * ones, ones)
        reach = self._reach_to_no_change(value, z, (lower > self._null) | (upper < self._null))

        known = np.isfinite(self.first.value) | np.isfinite(self.second.value)
        known &= ~np.isnan(lower) & ~np.isnan(upper)
        p_value = np.where(known, 2 * scipy.special.ndtr(-reach), np.nan)
        return np.vstack([value, np.fmin(lower, value), np.fmax(upper, value), p_value])

    @property
    def _null(self) -> float:
        return float(self.kind == "ratio")

    def _reach_to_no_change(self, value: Array, z: float, beyond: Mask) -> Array:
        """The z at which a limit is at no change. It is `beyond` this z where that is true."""
        centre = self._combined(self.first.moved(0.0), self.second.moved(0.0))
        side = np.where(centre > self._null, -1.0, 1.0)
        low = np.where(beyond, z, 0.0)
        high = np.where(beyond, FARTHEST, z)
        for _ in range(MOST_HALVINGS):
            middle = (low + high) / 2
            reached = side * (self._limit(middle, side) - self._null) >= 0
            low = np.where(reached, low, middle)
            high = np.where(reached, middle, high)
        # The limits are stretched to hold the value, which may be on the other side of no change.
        return np.where(side * (value - self._null) >= 0, 0.0, low)

    def _combined(self, first: Array, second: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return first / second if self.kind == "ratio" else first - second

    def _limit(self, radius: Array, side: Array) -> Array:
        """The greatest value where `side` is 1, and the least where it is −1.

        The two standardised errors go round the ellipse (r cos θ, r cos(θ − arccos ρ)).
        """
        lag = np.arccos(self.correlation)
        best = np.zeros(radius.shape)
        width = 2 * np.pi
        for _ in range(1 + REFINEMENTS):
            angles = best + width * np.linspace(-0.5, 0.5, ANGLES + 1)[:, None]
            first = _bound(self.first, radius * np.cos(angles), side > 0)
            second = _bound(self.second, radius * np.cos(angles - lag), side < 0)
            values = side * self._combined(first, second)
            places = np.where(np.isnan(values), -np.inf, values).argmax(axis=0, keepdims=True)
            best = np.take_along_axis(angles, places, 0)
            width *= 2 / ANGLES
        return side * np.fmax.reduce(values)


def _bound(estimate: Estimate, z: Array, upper: Mask) -> Array:
    """The most that the estimate can be at z where `upper` is true, and elsewhere the least."""
    moved = estimate.moved(z)
    return np.where(upper, moved, np.minimum(moved, estimate.last_known))
