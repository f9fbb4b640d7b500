"""The limits of fits that were saved before format 4. No new fit is made with these formulas."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from hazardry._fitting.effect_curves import EffectCurves
from hazardry._fitting.model import Model
from hazardry._likelihood.scale import warp
from hazardry._numbers.ratios.comparison import Comparison
from hazardry._numbers.ratios.curves import Limited
from hazardry._paper.curve import Curve
from hazardry._saved import format1
from hazardry._util.arrays import Array

# Bands around effects were widened by up to this share.
BAND_ALLOWANCE = 0.12


@dataclass(frozen=True)
class EarlierCurve(Curve):
    """Its limits are built around `centre`, with `slack` as an extra deviation below."""

    band_variance: Array
    centre: Array
    slack: Array


@dataclass(frozen=True, eq=False)
class EarlierModel(Model):
    """A fit that was saved before format 4, with the arrays that its limits were made from."""

    earlier: dict[str, Any]
    is_earlier: ClassVar[bool] = True

    @property
    def with_covariance(self) -> None:
        return None

    def limits(self, curve: Curve, z: float, band: bool = False) -> tuple[Array, Array]:
        if not isinstance(curve, EarlierCurve):
            return super().limits(curve, z, band)
        variance = curve.band_variance if band else curve.variance
        lower, upper = super().limits(Curve(curve.centre, variance, curve.unit_variance), z, band)
        return np.clip(lower - z * curve.slack, 0.0, curve.hazard), np.maximum(upper, curve.hazard)

    def _estimate(self, times: Array, bandwidths: Array) -> Curve:
        columns = self.earlier
        smooth = self.state.curve
        design = self.state.design_effects
        if "log_hazard" in columns:
            known = self.records.table.at_risk_at(times) > 0
            return EarlierCurve(*format1.curve(columns, times)).only(known)
        if smooth is None:
            return super()._estimate(times, bandwidths)
        y = warp(times, smooth.knee)
        knots = warp(self.state.times, smooth.knee)
        names = "bias", "log_variance", "log_band_variance", "log_unit_variance"
        bias, variance, band, unit = (np.exp(np.interp(y, knots, columns[x])) for x in names)
        inside = self.records.inside_periods(times)
        centre = smooth.smooth_hazard(inside) * bias
        own = smooth.with_spikes(Curve(centre / bias, variance * centre**2, unit), inside)
        spiked = smooth.spikes.holding(inside) >= 0
        centre, band = np.where(spiked, [own.hazard, own.variance], [centre, band * centre**2])
        slack = np.interp(y, knots, columns["slack"]) * centre * ~spiked
        more = np.zeros_like(centre)
        if design is not None:
            divisor = columns["noise"][0]
            factor = design.of_estimates(times, centre, own.variance / divisor) / divisor
            more = np.maximum(factor - 1, 0.0) * own.variance
        variance = own.variance + more
        band = band + more
        return EarlierCurve(own.hazard, variance, own.unit_variance, band, centre, slack)


class EarlierEffectCurves(EffectCurves):
    def _blocks(self, node: int, share: Array) -> list[tuple[Array, Array]]:
        (rest, before), (_, after) = super()._blocks(node, share)
        cross = self.covariance[node, :, node + 1]
        return [(rest**2, before), (rest * share, cross + cross.T), (share**2, after)]

    def _band_z(self, term: int, times: Array, alpha: float) -> float:
        widening = 1 + BAND_ALLOWANCE * np.tanh(self._length(term, times))
        return widening * super()._band_z(term, times, alpha)


class EarlierComparison(Comparison):
    """Its fits have no rows. Before format 3, a ratio was that of the two curves."""

    @cached_property
    def _rows(self) -> None:
        return None

    @property
    def _saved(self) -> dict[str, Any]:
        return next(x.earlier for x in (self.first, self.second) if isinstance(x, EarlierModel))

    @property
    def _is_smoothed(self) -> bool:
        return super()._is_smoothed and len(self._saved["ratio_prior"]) > 0

    def _limited(self, model: Model, curve: Curve, z: float, band: bool) -> Limited:
        if band and isinstance(curve, EarlierCurve):
            curve = replace(curve, variance=curve.band_variance)
        return super()._limited(model, curve, z, band)


def compare(first: Model, second: Model, alike: bool) -> Comparison:
    earlier = isinstance(first, EarlierModel) or isinstance(second, EarlierModel)
    return (EarlierComparison if earlier else Comparison)(first, second, alike)
