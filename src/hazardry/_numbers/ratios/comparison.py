"""Comparing two fits."""

from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from typing import NamedTuple

import numpy as np
import scipy

from hazardry._engine.hazard.estimator import AdaptiveLikelihood
from hazardry._fitting.curve_limits import pointwise_z
from hazardry._fitting.effect_curves import EffectCurves
from hazardry._fitting.model import Model
from hazardry._input.rows import Rows
from hazardry._input.timeline import TIMELINE_POINTS
from hazardry._likelihood.base import SPAN
from hazardry._likelihood.pairs import Pair
from hazardry._likelihood.pooling import pooled_rows
from hazardry._numbers.periods import period_table
from hazardry._numbers.ratios import curves as contrasts
from hazardry._numbers.ratios.curves import Limited
from hazardry._numbers.ratios.group_ratio import (
    GroupRatio,
    reading_of_both,
    smooth_pair,
    smooth_rows,
)
from hazardry._paper.curve import Curve
from hazardry._recording.reading import Reading
from hazardry._terms.effect import LAST_SHARE
from hazardry._util.arrays import Array, Mask, over, running
from hazardry._util.checks import USUAL_ALPHA
from hazardry._util.messages import setting, warn

# The test in three stretches finds their ends among this many steps.
STRETCH_STEPS = 200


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
    """The first fit's hazard against the second's.

    `alike` says that the hazards may share their shape, as groups do and causes do not.
    """

    first: Model
    second: Model
    alike: bool

    @property
    def times(self) -> Array:
        """The default times of a contrast, which lie within both timelines."""
        timelines = self.first.timeline, self.second.timeline
        if np.array_equal(*timelines):
            return timelines[0].copy()
        low = max(t[0] for t in timelines)
        high = min(t[-1] for t in timelines)
        if not low < high:
            raise ValueError(f"the two groups' timelines do not overlap; give {setting('times')}")
        return np.linspace(low, high, TIMELINE_POINTS)

    def contrast(self, kind: str, times: Array, alpha: float, band: bool) -> Limited:
        """The "ratio" or the "difference", with its limits."""
        first, second = self._curves(times, alpha, band)
        of_curves: Limited = getattr(contrasts, kind)(first, second)
        if not self._is_smoothed or self._ratio is None:
            return of_curves
        smoothed = self._smoothed(self._ratio, times, alpha, band)
        if kind == "difference":
            information = self.first.information_at(times)
            share = information / (information + self.second.information_at(times))
            smoothed = contrasts.difference_from(smoothed, first, second, share)
        unsmoothed = self._ratio.in_spikes(times) | np.isnan(first[0] + second[0])
        return tuple(np.where(unsmoothed, of_curves, smoothed))

    def test(self) -> ProportionalityTest:
        """The test that the ratio of the hazards is constant."""
        ratio = self._ratio
        if ratio is None:
            p_value = self._in_thirds()
            result = ProportionalityTest(float(scipy.special.chdtri(1, p_value)), p_value)
        else:
            result = ProportionalityTest(ratio.statistic, ratio.p_value)
        if np.isnan(result.p_value):
            warn("the groups share too few times with events, so proportionality cannot be tested")
        return result

    @property
    def _is_smoothed(self) -> bool:
        """Whether the ratio is smoothed by itself, and is not that of the two curves."""
        estimators = (model.method.estimator for model in (self.first, self.second))
        return self.alike and all(
            isinstance(x, AdaptiveLikelihood) and x.rule.needs_events for x in estimators
        )

    @cached_property
    def _ratio(self) -> GroupRatio | None:
        """The smoothed ratio, or None if the records can be neither paired nor pooled."""
        if self.first.has_background or self.second.has_background:
            return None  # a regression's ratio is not that of two net hazards
        ratio = GroupRatio.of(self.first, self.second, self._smooth)
        if ratio is not None or not self.alike or not self._share_risk_sets or self._rows is None:
            return ratio
        # Records that cannot be paired, such as intervals that overlap, can still be pooled.
        curves = smooth_rows(*self._rows, self.first.problem.work)
        no_spikes = np.empty(0)
        return GroupRatio(curves, no_spikes, no_spikes, float(curves.effects.p_values[0]))

    @property
    def _share_risk_sets(self) -> bool:
        """Whether each group has events while both are at risk."""
        tables = self.first.records.table, self.second.records.table
        return all(
            other.at_risk_at(table.times[table.events > 0]).any()
            for table, other in permutations(tables)
        )

    @cached_property
    def _rows(self) -> tuple[Rows, Array, Reading] | None:
        """Both groups' rows, which of them are the first's, and how their times were read."""
        pooled = pooled_rows(self.first.records, self.second.records)
        if pooled is None:
            return None
        rows, group = pooled
        return rows, group, reading_of_both(rows, group, self.first, self.second)

    def _smooth(self, pair: Pair, left_out: Mask) -> EffectCurves:
        """The regression on the group, without the events of some of the pair's periods."""
        if self._rows is None:
            return smooth_pair(pair.take(~left_out), self.first, self.second)
        return smooth_rows(*self._rows, self.first.problem.work, pair.take(left_out))

    def _smoothed(self, ratio: GroupRatio, times: Array, alpha: float, band: bool) -> Limited:
        with np.errstate(over="ignore"):
            return tuple(np.exp(SPAN * ratio.curves.limits(times, alpha, band)[:, 0]))

    def _curves(self, times: Array, alpha: float, band: bool) -> list[Limited]:
        models = self.first, self.second
        # A contrast turns no faster than the rougher of the two curves.
        z = max(model.band_z(alpha, times) for model in models) if band else pointwise_z(alpha)
        return [self._limited(model, model.curve_at(times), z, band) for model in models]

    def _limited(self, model: Model, curve: Curve, z: float, band: bool) -> Limited:
        return curve.hazard, *model.limits(curve, z)

    def _in_thirds(self) -> float:
        """The p-value of a Wald test that the ratio is the same in three stretches of time.

        The stretches say equally much about the ratio, and leave out the ends, which say little.
        With the log ratios y and their variances v, Σ (y − ȳ)² / v is χ² with two degrees of
        freedom, where ȳ has the weights 1 / v.
        """
        models = self.first, self.second
        low = max(model.records.table.start for model in models)
        high = min(min(model.records.table.end, model.records.last_seen) for model in models)
        if not low < high:
            return np.nan

        # Expected events e₁ and e₂ give the information e₁·e₂ / (e₁ + e₂) on a log ratio.
        edges = np.linspace(np.sqrt(low), np.sqrt(high), STRETCH_STEPS + 1) ** 2
        first = period_table(self.first, edges, USUAL_ALPHA)["expected"]
        second = period_table(self.second, edges, USUAL_ALPHA)["expected"]
        information = running(over(first * second, first + second))
        if not information[-1] > 0:
            return np.nan
        shares = np.linspace(LAST_SHARE, 1 - LAST_SHARE, 4)
        cuts = np.interp(shares * information[-1], information, edges)

        # The variance of a log mean hazard comes from the width of its limits.
        log_ratios, variances = np.zeros((2, 3))
        for sign, model in zip((1, -1), models, strict=True):
            means = period_table(model, cuts, USUAL_ALPHA)
            if not np.all(means["hazard"] > 0):
                return np.nan
            width = (means["upper"] - means["lower"]) / means["hazard"]
            log_ratios += sign * np.log(means["hazard"])
            variances += (width / (2 * pointwise_z(USUAL_ALPHA))) ** 2
        residuals = log_ratios - np.average(log_ratios, weights=1 / variances)
        return float(scipy.special.chdtrc(2, np.sum(residuals**2 / variances)))
