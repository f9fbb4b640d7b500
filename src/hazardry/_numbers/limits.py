"""Estimates that know their limits at any level."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from hazardry._numbers.anchors import Between
from hazardry._numbers.errors import Uncertainty
from hazardry._util.arrays import LARGEST_LOG, Array

# The centre of the limits keeps at least this share of the estimate's events. Nearer to none, the
# error of a factor would have no bound.
LEAST_KEPT = 0.1


@dataclass(frozen=True, eq=False)
class Estimate(ABC):
    value: Array

    @abstractmethod
    def moved(self, z: Array | float) -> Array:
        """The limit at z standard deviations, which is an upper one if z is positive."""

    @property
    def last_known(self) -> float:
        """Of a value beyond this, nothing more is known."""
        return np.inf

    def limits(self, z: float) -> Array:
        """The value, and its lower and upper limit, which are stretched to hold it."""
        lower = np.minimum(self.moved(-z), self.value)
        upper = np.maximum(self.moved(z), self.value)
        return np.stack([self.value, lower, upper])


@dataclass(frozen=True, eq=False)
class WaldEstimate(Estimate):
    """A step estimate, whose limits are symmetric on some scale.

    That is "plain", "log", or "rest" for the log of what the value leaves of `most`. `falls` says
    that the value starts there, and falls with each event.
    """

    deviation: Array
    scale: str
    least: float
    most: Array | float
    falls: bool

    def joined(self, between: Between, other: WaldEstimate) -> WaldEstimate:
        """The `other`, with errors that lie between these ones."""
        way = between.way(self.value, other.value)
        return replace(other, deviation=between.joined(self.deviation, way))

    def moved(self, z: Array | float) -> Array:
        value = self.value
        reach = z * self.deviation
        with np.errstate(all="ignore"):
            if self.scale == "plain":
                limit = value + reach
            elif self.scale == "log":
                limit = value * np.exp(reach / value)
                limit = limit if self.falls else np.where(value == 0, 0.0, limit)
            else:
                rest = self.most - value
                limit = self.most - rest * np.exp(-reach / rest)
        return np.clip(limit, self.least, self.most)


@dataclass(frozen=True, eq=False)
class CountScale:
    """The cumulative hazard c that would give a value between 0 and `most`.

    The value is most·exp(−c) if it `falls`, and otherwise most·(1 − exp(−c)). Without a bound it
    is c itself.
    """

    most: Array | float
    falls: bool

    def count_of(self, value: Array) -> Array:
        if np.isinf(self.most).all():
            return value
        share = value / self.most
        return -np.log(share) if self.falls else -np.log1p(-share)

    def value_of(self, count: Array) -> Array:
        if np.isinf(self.most).all():
            return count
        return self.most * (np.exp(-count) if self.falls else -np.expm1(-count))

    def slope_at(self, count: Array) -> Array | float:
        """The size of the value's derivative."""
        return 1.0 if np.isinf(self.most).all() else self.most * np.exp(-count)


@dataclass(frozen=True, eq=False)
class ScoreEstimate(Estimate):
    """A smooth estimate, whose limits are those of a count on its `scale`.

    Attributes
    ----------
    count, centre
        The fitted value on that scale, and the count that the limits are put around.
    of_counts, of_factors
        Its standard deviations from the noise of events, and from factors such as a mean effect.
    background
        The count of the deaths that were expected anyway. Those share in the noise, so the limits
        can reach to no excess at all.
    """

    scale: CountScale
    count: Array
    centre: Array
    of_counts: Array
    of_factors: Array
    background: Array

    @classmethod
    def of(
        cls, value: Array, fitted: Array, uncertainty: Uncertainty, scale: CountScale
    ) -> ScoreEstimate:
        """The `uncertainty` is that of the `fitted` value, which may stand in for a step's."""
        with np.errstate(all="ignore"):
            count = scale.count_of(fitted)
            slope = scale.slope_at(count)
            of_counts = np.sqrt((uncertainty.variance - uncertainty.of_factors).clip(0)) / slope
            of_factors = np.sqrt(uncertainty.of_factors) / slope
            background = uncertainty.background / slope
            shift = (-1 if scale.falls else 1) * uncertainty.shift / slope

            # The centre is moved, and the variance of a count goes with its size.
            ratio = np.maximum(1 + shift / count, LEAST_KEPT)
            ratio = np.where(np.isfinite(ratio), ratio, 1.0)
            whole_ratio = (count * ratio + background) / (count + background)
            of_counts = of_counts * np.sqrt(np.where(background > 0, whole_ratio, ratio))
            of_factors = of_factors * np.sqrt(ratio)
        return cls(value, scale, count, count * ratio, of_counts, of_factors, background)

    def joined(self, between: Between, other: ScoreEstimate) -> ScoreEstimate:
        """The `other`, with errors that lie between these ones."""
        way = between.way(self.count, other.count)
        with np.errstate(invalid="ignore"):
            shift = between.joined(self.centre - self.count, way)
        return replace(
            other,
            centre=np.maximum(other.count + shift, LEAST_KEPT * other.count),
            of_counts=between.joined(self.of_counts, way),
            of_factors=between.joined(self.of_factors, way),
            background=between.joined(self.background, way),
        )

    def moved(self, z: Array | float) -> Array:
        z = -z if self.scale.falls else z
        with np.errstate(all="ignore"):
            reach = np.hypot(self._reach(z, self.of_counts), z * self.of_factors / self.centre)
            if self.background.any():
                # Factors on an excess are known from counts, so they too can take all of it.
                whole = self._reach(z, np.hypot(self.of_counts, self.of_factors))
                reach = np.where(self.background > 0, np.maximum(reach, whole), reach)
            count = self.centre * np.exp(np.minimum(np.sign(z) * reach, LARGEST_LOG))
            # Without events, the deviation is what one event would give, and the limit z² of those.
            count = np.where(self.centre > 0, count, np.maximum(z, 0.0) ** 2 * self.of_counts)
            limit = self.scale.value_of(count)
        return np.where(np.isfinite(self.centre), limit, self.value)

    def _reach(self, z: Array | float, deviation: Array) -> Array:
        """How far Poisson's score interval goes in the log of the centre.

        With the count c and the background b, it ends at (c + b)·exp(2 arsinh(z·σ / 2(c + b))) − b.
        """
        reach = 2 * np.arcsinh(z * deviation / (self.centre + self.background) / 2)
        if not self.background.any():
            return np.abs(reach)
        excess = np.exp(reach) + self.background / self.centre * np.expm1(reach)
        return np.abs(np.where(self.background > 0, np.log(excess.clip(0)), reach))


def monotone(limits: Array, trend: int) -> Array:
    """A lower and an upper limit at increasing times, made to follow the trend of their quantity.

    What never falls is at least each earlier lower limit, and at most each later upper one.
    """
    forwards = slice(None, None, trend)
    lower, upper = limits[..., forwards]
    lower = np.fmax.accumulate(lower, axis=-1)
    upper = np.fmin.accumulate(upper[..., ::-1], axis=-1)[..., ::-1]
    return np.stack([lower, upper])[..., forwards]
