"""Estimates that know their limits at any level, and the contrast of two of them.

An estimate's `moved(z)` is its limit at z standard deviations, above it if z is positive.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy

from hazardry._util.arrays import LARGEST_LOG, MOST_HALVINGS, SLACK, Array

# Beyond this many standard deviations, a p-value is 0 in floating point.
FARTHEST = 38.0
# A contrast's limits are looked for at this many angles, and then twice more around the best.
ANGLES = 16
REFINEMENTS = 2
# For a contrast, a quantile's limits are tabulated at this many levels.
LEVELS = 201
# The centre of the limits keeps at least this share of the estimate's events. Nearer to none, the
# error of a factor would have no bound.
LEAST_KEPT = 0.1


@dataclass(frozen=True, eq=False)
class Estimate:
    """Values between 0 and `most`, with their variance.

    Attributes
    ----------
    centre
        What the limits are put around. They are then stretched to hold the value.
    multiplied
        The part of the variance that comes from factors, and not from counts.
    falls
        Whether the values start at `most`, and fall with each event.
    scale
        "counts" for smooth curves. For steps it is the scale on which the limits are symmetric:
        "plain", "log", or "rest" for the log of what the value leaves of `most`.
    background
        How far the values would move if the deaths that were expected anyway counted too. Those
        share in the noise of a count, so its limits can reach to no excess at all.
    least
        The least possible value. Only Pohar Perme's steps can go below 0.
    """

    value: Array
    centre: Array
    variance: Array
    multiplied: Array
    most: Array
    falls: bool
    scale: str
    background: Array | float = 0.0
    least: float = 0.0

    def shifted(self, shift: Array) -> Estimate:
        """With its centre moved by about this. The variance of a count goes with its size."""
        if not shift.any():
            return self
        with np.errstate(all="ignore"):
            lost, slope = self.as_count()
            ratio = np.maximum(1 + (-shift if self.falls else shift) / slope / lost, LEAST_KEPT)
            ratio = np.where(np.isfinite(ratio) & np.isfinite(lost), ratio, 1.0)
            moved = replace(
                self, centre=np.where(ratio == 1, self.centre, self._of_count(lost * ratio))
            )
            stretch = np.where(ratio == 1, 1.0, moved.as_count()[1] / slope)
            factor = ratio * stretch**2
            due = self.background / slope
            whole = np.where(due > 0, (lost * ratio + due) / (lost + due) * stretch**2, factor)
        variance = whole * self.variance + (factor - whole) * self.multiplied
        parts = {"multiplied": factor * self.multiplied, "background": stretch * self.background}
        return replace(moved, variance=variance, **parts)

    def limits(self, z: float) -> Array:
        """The value, and its lower and upper limit."""
        return np.stack(
            [
                self.value,
                np.minimum(self.moved(-z), self.value),
                np.maximum(self.moved(z), self.value),
            ]
        )

    def moved(self, z: Array | float) -> Array:
        centre = self.centre
        reach = z * np.sqrt(self.variance)
        with np.errstate(all="ignore"):
            if self.scale == "counts":
                limit = np.where(
                    self.variance > 0, self._score_limit(-z if self.falls else z), centre
                )
            elif self.scale == "plain":
                limit = centre + reach
            elif self.scale == "log":
                limit = np.where(
                    (centre == 0) & (not self.falls), 0.0, centre * np.exp(reach / centre)
                )
            else:
                limit = self.most - (self.most - centre) * np.exp(reach / (centre - self.most))
        return np.asarray(np.clip(limit, self.least, self.most))

    def at_least(self, z: Array) -> Array:
        return self.moved(z)

    @property
    def first_row(self) -> Estimate:
        rows = self.value[0], self.centre[0], self.variance[0], self.multiplied[0]
        background = (self.background + 0 * self.value)[0]
        return Estimate(*rows, self.most, self.falls, self.scale, background, self.least)

    def _score_limit(self, z: Array | float) -> Array:
        """From Poisson's score interval for the count, and from the log for the factors."""
        lost, slope = self.as_count()
        counted = np.sqrt(np.maximum(self.variance - self.multiplied, 0.0)) / slope
        due = self.background / slope

        def of_count(deviation: Array) -> Array:
            reach = 2 * np.arcsinh(z * deviation / (lost + due) / 2)
            excess = np.maximum(np.exp(reach) + due / lost * np.expm1(reach), 0.0)
            return np.abs(np.where(due > 0, np.log(excess), reach))

        reach = np.hypot(of_count(counted), z * np.sqrt(self.multiplied) / slope / lost)
        # Factors on an excess are themselves known from counts, so they too can take all of it.
        whole = of_count(np.sqrt(self.variance) / slope)
        reach = np.where(due > 0, np.maximum(reach, whole), reach)
        moved = lost * np.exp(np.sign(z) * np.minimum(reach, LARGEST_LOG))
        # Without events, the deviation is what one event would give, and the limit is z² of those.
        moved = np.where(lost > 0, moved, np.maximum(z, 0.0) ** 2 * counted)
        return self._of_count(np.where(np.isinf(lost), lost, moved))

    def as_count(self) -> tuple[Array, Array]:
        """The cumulative hazard that would give the centre, and the centre's slope in that."""
        bounded = np.isfinite(self.most)
        share = self.centre / self.most
        lost = np.where(bounded, -np.log(share) if self.falls else -np.log1p(-share), self.centre)
        return lost, np.where(bounded, self.most * np.exp(-lost), 1.0)

    def _of_count(self, lost: Array) -> Array:
        share = np.exp(-lost) if self.falls else -np.expm1(-lost)
        return np.where(np.isfinite(self.most), self.most * share, lost)


@dataclass(frozen=True, eq=False)
class Quantiles:
    """The times at which survival has lost each of the `shares`, shaped (rows, shares).

    Their limits are where its limits have (Brookmeyer and Crowley, 1982). `survival` is given at
    the `times`, of which the last is the end of follow-up.
    """

    value: Array
    times: Array
    survival: Estimate
    shares: Array
    sudden: bool

    def limits(self, z: float) -> Array:
        return np.stack(
            [
                self.value,
                np.minimum(self.moved(-z), self.value),
                np.maximum(self.moved(z), self.value),
            ]
        )

    def moved(self, z: float) -> Array:
        found = crossing(self.times, self.survival.moved(z), self.shares, self.sudden)
        # A step estimate that has fallen to 0 has no limits there.
        return np.minimum(found, self.value) if self.sudden and z <= 0 else found

    def tabulated(self, z: float) -> Tabulated:
        even = np.sinh(np.linspace(-1, 1, LEVELS) * np.arcsinh(FARTHEST))
        levels = np.union1d(even, [-z, z])
        limits = np.array([self.moved(level)[0] for level in levels])
        return Tabulated(self.value[0], levels, np.maximum.accumulate(limits), self.times[-1])


def quantiles_of(times: Array, survival: Array, shares: Array, sudden: bool) -> Array:
    """As in survfit, a step that lies at the very level gives its middle."""
    first = crossing(times, survival, shares, sudden)
    if not sudden:
        return first
    last = np.minimum(crossing(times, survival, shares, sudden, -SLACK), times[-1])
    return np.where(np.isinf(first), first, (first + last) / 2)


def crossing(
    times: Array, survival: Array, shares: Array, sudden: bool, slack: float = SLACK
) -> Array:
    """When each row of survival has first lost each share, or inf if it never has.

    Between two times, a smooth curve has a constant hazard. Steps count within the `slack`.
    """
    levels = (1 - shares) * (1 + slack * sudden)
    lowest = np.fmin.accumulate(survival, axis=-1)
    after = np.array([np.searchsorted(-row, -levels) for row in lowest])
    places = np.clip([after - 1, after], 0, len(times) - 1)
    early, found = times[places]
    if not sudden:
        with np.errstate(divide="ignore", invalid="ignore"):
            high, low = np.log([np.take_along_axis(lowest, x, -1) for x in places])
            found = early + (found - early) * np.nan_to_num(
                (high - np.log(levels)) / (high - low), posinf=0, neginf=0
            )
    return np.where(after < len(times), found, np.inf)


@dataclass(frozen=True, eq=False)
class Tabulated:
    """Quantiles with their limits at some levels, shaped (levels, shares)."""

    value: Array
    levels: Array
    limits: Array
    end: float

    def moved(self, z: Array) -> Array:
        place = np.interp(z, self.levels, np.arange(len(self.levels)))
        columns = np.arange(len(self.value))
        low, high = (self.limits[x(place).astype(np.intp), columns] for x in (np.floor, np.ceil))
        with np.errstate(invalid="ignore"):
            return np.where(np.isinf(high), high, low + (high - low) * (place % 1))

    def at_least(self, z: Array) -> Array:
        """Of a quantile that is not reached, we know only that it is after the end."""
        return np.asarray(np.minimum(self.moved(z), self.end))


@dataclass(frozen=True, eq=False)
class Contrast:
    """The "difference" or the "ratio" of two estimates whose errors have this correlation.

    Its limits at z are its least and its greatest value while the two errors together are z
    standard deviations long. So they stay in range, and leave out no change just when p < α.
    """

    first: Estimate | Tabulated
    second: Estimate | Tabulated
    correlation: Array
    kind: str

    @classmethod
    def of(cls, first: Estimate, second: Estimate, correlation: Array, kind: str) -> Contrast:
        """Step estimates get Wald's limits for the difference or the log ratio, as is usual."""
        if first.scale != "counts" or second.scale != "counts":
            scale = "log" if kind == "ratio" else "plain"
            first, second = (replace(x, scale=scale) for x in (first, second))
        return cls(first, second, correlation, kind)

    def table(self, z: float) -> Array:
        """The estimate, its lower and upper limit, and the p-value."""
        value = self._combined(self.first.value, self.second.value)
        null = float(self.kind == "ratio")
        radius = np.full(value.shape, z)
        lower, upper = (self._limit(radius, np.full(value.shape, side)) for side in (-1.0, 1.0))
        centre = self._combined(*(x.moved(0 * radius) for x in (self.first, self.second)))
        side = np.where(centre > null, -1.0, 1.0)
        outside = (lower > null) | (upper < null)
        low = np.where(outside, z, 0.0)
        high = np.where(outside, FARTHEST, z)
        for _ in range(MOST_HALVINGS):
            middle = (low + high) / 2
            reached = side * (self._limit(middle, side) - null) >= 0
            low = np.where(reached, low, middle)
            high = np.where(reached, middle, high)
        # The limits are stretched to hold the value, which may be on the other side of no change.
        low = np.where(side * (value - null) >= 0, 0.0, low)
        known = np.isfinite(self.first.value) | np.isfinite(self.second.value)
        p_value = np.where(
            known & ~np.isnan(lower) & ~np.isnan(upper), 2 * scipy.special.ndtr(-low), np.nan
        )
        return np.stack([value, np.fmin(lower, value), np.fmax(upper, value), p_value])

    def _combined(self, first: Array, second: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return first / second if self.kind == "ratio" else first - second

    def _limit(self, radius: Array, side: Array) -> Array:
        """The greatest value where `side` is 1, and the least where it is −1."""
        lag = np.arccos(self.correlation)
        best = np.zeros((1, len(radius)))
        width = 2 * np.pi
        for _ in range(1 + REFINEMENTS):
            angles = best + width * np.linspace(-0.5, 0.5, ANGLES + 1)[:, None]
            one = radius * np.cos(angles)
            other = radius * np.cos(angles - lag)
            first = np.where(side > 0, self.first.moved(one), self.first.at_least(one))
            second = np.where(side > 0, self.second.at_least(other), self.second.moved(other))
            values = side * self._combined(first, second)
            places = np.where(np.isnan(values), -np.inf, values).argmax(axis=0)[None]
            best = np.take_along_axis(angles, places, 0)
            width = 2 * width / ANGLES
        return np.asarray(side * np.fmax.reduce(values))
