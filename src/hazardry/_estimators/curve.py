"""An estimate at some times, with its variance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hazardry._util.types import Array, Mask


@dataclass(frozen=True)
class Curve:
    """An estimate at some times, with what it takes to put limits around it.

    Attributes
    ----------
    variance, band_variance
        For pointwise limits and for a band. They may hold allowances for bias.
    unit_variance
        The variance that a hazard of 1 would give. It sets the upper limit where the kernel sees
        no event, and the observed variance is therefore 0.
    centre
        The estimate corrected for bias, which the limits are built around.
    slack
        An extra standard deviation on the lower side.
    """

    hazard: Array
    variance: Array
    unit_variance: Array
    band_variance: Array
    centre: Array
    slack: Array

    @classmethod
    def plain(cls, hazard: Array, variance: Array, unit_variance: Array) -> Curve:
        """An estimate whose limits make no allowance for bias."""
        return cls(hazard, variance, unit_variance, variance, hazard, np.zeros(len(hazard)))

    def only(self, known: Mask) -> Curve:
        return Curve(*(np.where(known, column, np.nan) for column in vars(self).values()))

    def limits(self, z: float, band: bool, largest_relative_sd: float) -> tuple[Array, Array]:
        """The hazards λ within z standard deviations, taking the variance as proportional to λ.

        This is the score interval of a Poisson count: never negative, and longer on the upper
        side when there are few events. A band's lower limit keeps the full z deviations, so that
        it can reach 0 where the hazard may.
        """
        variance = self.band_variance if band else self.variance
        slope = np.divide(variance, self.centre, out=np.zeros_like(variance), where=self.centre > 0)
        # A kernel with negative parts can bring the estimate near 0 with its variance intact.
        shift = z * z * np.minimum(slope, largest_relative_sd * np.sqrt(variance)) / 2
        half = np.sqrt(z * z * variance + shift**2)
        lower = self.centre - z * self.slack - (z * np.sqrt(variance) if band else half - shift)
        upper = np.maximum(self.centre + shift + half, z * z * self.unit_variance)
        return np.clip(lower, 0.0, self.hazard), np.maximum(upper, self.hazard)
