"""Comparing two fits."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from hazardry._data.timeline import TIMELINE_POINTS
from hazardry._estimators.adaptive.estimator import AdaptiveLikelihood
from hazardry._fit.model import Model
from hazardry._fit.ratio import Ratio
from hazardry._inference import contrasts
from hazardry._inference.contrasts import Limited
from hazardry._inference.limits import pointwise_z
from hazardry._util.messages import warn
from hazardry._util.types import Array
from hazardry._util.words import setting

SMALLEST_P = 1e-15


class ProportionalityTest(NamedTuple):
    """The result of `HazardGroups.test_proportionality`.

    Attributes
    ----------
    statistic
        The test statistic, on the scale of χ² with one degree of freedom.
    p_value
        The p-value, which is small if the hazards are not proportional.
    """

    statistic: float
    p_value: float


@dataclass(frozen=True, eq=False)
class Comparison:
    """`alike` says that the hazards may share their shape, as groups do and causes do not."""

    first: Model
    second: Model
    alike: bool

    @property
    def times(self) -> Array:
        timelines = self.first.timeline, self.second.timeline
        if np.array_equal(*timelines):
            return timelines[0].copy()
        low, high = max(t[0] for t in timelines), min(t[-1] for t in timelines)
        if not low < high:
            raise ValueError(f"the two groups' timelines do not overlap; give {setting('times')}")
        return np.linspace(low, high, TIMELINE_POINTS)

    def contrast(self, kind: str, times: Array, alpha: float, band: bool) -> Limited:
        """The "ratio" or the "difference", with its limits."""
        curves = self._curves(times, alpha, band)
        apart: Limited = getattr(contrasts, kind)(*curves)
        if self._ratio is None:
            return apart
        of_curves, settings = contrasts.ratio(*curves)[0], self.first.problem.settings
        ratio, lower, upper = self._ratio.limits(times, alpha, band, of_curves, settings)
        direct = ratio, lower, upper
        if kind == "difference":
            first, second = (model.information_at(times) for model in (self.first, self.second))
            direct = contrasts.difference_from(
                direct, curves[0], curves[1], first / (first + second)
            )
        own = self._ratio.in_spikes(times) | np.isnan(curves[0][0] + curves[1][0])
        return tuple(np.where(own, apart, direct))

    def test(self) -> ProportionalityTest:
        ratio = self._ratio or Ratio.of(self.first, self.second)
        if ratio is None:
            p_value = self._least_alpha()
            return ProportionalityTest(float(scipy.special.chdtri(1, p_value)), p_value)
        if np.isnan(ratio.p_value):
            warn("the groups share events at only one time, so proportionality cannot be tested")
        return ProportionalityTest(ratio.statistic, ratio.p_value)

    @cached_property
    def _ratio(self) -> Ratio | None:
        """The smoothed ratio, if both fits are the default's."""
        for model in (self.first, self.second):
            default = isinstance(model.method.estimator, AdaptiveLikelihood)
            if not (self.alike and default and len(model.problem.settings.ratio_prior)):
                return None
        return Ratio.of(self.first, self.second)

    def _curves(self, times: Array, alpha: float, band: bool) -> list[Limited]:
        models, curves = (self.first, self.second), []
        # A contrast turns no faster than the rougher of the two curves.
        z = max(model.band_z(alpha, times) for model in models) if band else pointwise_z(alpha)
        for model in models:
            curve = model.curve_at(times)
            if band:
                curve = replace(curve, variance=curve.band_variance)
            curves.append((curve.hazard, *model.limits(curve, z)))
        return curves

    def _least_alpha(self) -> float:
        """The least alpha at which no level line fits in the band around the curves' ratio."""
        low, high, times = np.log(SMALLEST_P), 0.0, self.times
        for _ in range(14):
            middle = (low + high) / 2
            _, lower, upper = contrasts.ratio(*self._curves(times, np.exp(middle), True))
            fits = np.nanmax(lower, initial=0.0) <= np.nanmin(upper, initial=np.inf)
            low, high = (middle, high) if fits else (low, middle)
        return float(np.exp(high))
