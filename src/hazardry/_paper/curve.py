"""An estimate at some times, with its variance."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np

from hazardry._util.arrays import Array, Mask


@dataclass(frozen=True)
class Curve:
    """A hazard and its variance at some times.

    `unit_variance` is the variance that a hazard of 1 would give. It sets the upper limit where the
    kernel sees no event, and the variance is therefore 0.
    """

    hazard: Array
    variance: Array
    unit_variance: Array

    def only(self, known: Mask) -> Self:
        return type(self)(*(np.where(known, column, np.nan) for column in vars(self).values()))


@dataclass(frozen=True)
class MixedCurve(Curve):
    """A mixture of two readings, which are given as the three rows of a `Curve` each.

    `certainty` is the weight of the reading with spikes.
    """

    smooth: Array
    spiked: Array
    certainty: Array

    @classmethod
    def of(cls, smooth: Array, spiked: Array, certainty: Array) -> MixedCurve:
        hazard, variance, unit = (1 - certainty) * smooth + certainty * spiked
        # A mixture also has the variance between its two means.
        variance += certainty * (1 - certainty) * (spiked[0] - smooth[0]) ** 2
        return cls(hazard, variance, unit, smooth, spiked, certainty)


@dataclass(frozen=True)
class ExcessCurve(Curve):
    """What is left of the `whole` curve without its `background`, which is known."""

    whole: Curve
    background: Array

    @classmethod
    def of(cls, whole: Curve, background: Array) -> ExcessCurve:
        hazard = np.maximum(whole.hazard - background, 0.0)
        return cls(hazard, whole.variance, whole.unit_variance, whole, background)

    def only(self, known: Mask) -> ExcessCurve:
        return self.of(self.whole.only(known), self.background)
