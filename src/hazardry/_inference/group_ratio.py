"""The ratio of two fits' hazards, smoothed by itself so that the shape they share cancels."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy

from hazardry._estimators.effects.priors import RATIO_PRIOR, Prior
from hazardry._estimators.effects.smoother import fit_effects
from hazardry._estimators.effects.system import at_zero, maximise
from hazardry._estimators.settings import Settings
from hazardry._inference.model import Model
from hazardry._inference.regression import EffectCurves
from hazardry._input.risk_table import RiskTable
from hazardry._likelihood.nodes import Nodes
from hazardry._likelihood.paired import SPAN, PairedLikelihood
from hazardry._likelihood.pairs import Pair
from hazardry._util.counts import beyond_chance, deviance
from hazardry._util.types import Array, Mask

# Groups that were recorded on different schedules are paired only if they share this many periods,
# or as many as either has.
FEWEST_SHARED = 6
SMALLEST_P = 1e-300
# The correction for where in a period the exposure lies holds only while it is about this small.
LARGEST_LEAN = 0.2


@dataclass(frozen=True, eq=False)
class GroupRatio:
    """The log ratio over SPAN, except in the spikes that the groups do not share.

    Attributes
    ----------
    starts, ends
        Of those spikes, in order.
    p_value
        Of the test that the ratio is constant.
    """

    curves: EffectCurves
    starts: Array
    ends: Array
    p_value: float

    @classmethod
    def of(cls, first: Model, second: Model) -> GroupRatio | None:
        """None if the records cannot be paired, or a group has no event while both are at risk."""
        tables = _table_of(first), _table_of(second)
        if any(x.records.overlapping or not x.records.table.total_events for x in (first, second)):
            return None
        pair = Pair.of(*tables)
        if not pair.events.any(axis=1).all() or not pair.span[0] < pair.span[1]:
            return None
        own = [int(np.count_nonzero(x.events[x.times <= pair.ends[-1]])) for x in tables]
        if pair.by_period and (
            len(pair.ends) < min(FEWEST_SHARED, *own)
            or any(map(pair.leaves_out_much, tables, tables[::-1]))
        ):
            return None

        starts, ends = np.hstack([first.spikes, second.spikes])
        spiked = _holding(np.sort(starts), np.sort(ends), pair.middles)
        apart, p_value = np.zeros(len(spiked), dtype=bool), 1.0
        if spiked.any() and pair.take(~spiked).events.any(axis=1).all():
            gaps = _gaps(pair.take(spiked), _smooth(pair.take(~spiked), first, second))
            apart[spiked] = beyond_chance(gaps, len(gaps))
            if apart.any():
                p_value = float(len(gaps) * scipy.special.chdtrc(1, gaps.max()))
        curves = _smooth(pair.take(~apart), first, second)
        marks = pair.middles[apart]
        kept = marks.searchsorted(starts * (1 - 1e-8)) < marks.searchsorted(ends * (1 + 1e-8))
        smooth = curves.effects.p_values[0]
        p_value = np.fmin(smooth, p_value) if apart.any() else smooth
        return cls(curves, np.sort(starts[kept]), np.sort(ends[kept]), float(p_value))

    @property
    def statistic(self) -> float:
        """Of the test, on the scale of χ² with one degree of freedom."""
        if self.p_value < SMALLEST_P:
            return float(
                np.fmax(self.curves.effects.statistics[0], scipy.special.chdtri(1, SMALLEST_P))
            )
        return float(scipy.special.chdtri(1, self.p_value))

    def limits(
        self, times: Array, alpha: float, band: bool, of_curves: Array, settings: Settings
    ) -> Array:
        """The smooth ratio, its lower limit and its upper, as rows.

        The ratio `of_curves` can move it by only a standard error, so their biases stay out of it.
        """
        estimate, *limits = SPAN * self.curves.limits(times, alpha, band)[:, 0]
        reach = 2 * SPAN * np.sqrt(self.curves.variance(times, np.ones((1, 1)))[0])
        varying = 1 - 1 / (1 + np.nan_to_num(self.statistic / settings.ratio_statistic) ** 2)
        with np.errstate(over="ignore", divide="ignore"):
            move = np.clip(np.log(of_curves) - estimate, -reach, reach)
            sides = settings.ratio_widening * (np.array([estimate, *limits]) - estimate)
            return np.exp(estimate + settings.ratio_blend * varying * move + sides)

    def in_spikes(self, times: Array) -> Mask:
        return _holding(self.starts, self.ends, times)


def _table_of(model: Model) -> RiskTable:
    """A life table's rate leans towards where its exposure is. This makes it the period's mean."""
    table = model.records.intervals
    rows = np.flatnonzero(table.at_risk)
    if not model.records.is_life_table or len(rows) < 2 or not table.total_events:
        return table
    middles, widths = table.middles[rows], table.widths[rows]
    thinning = np.gradient(np.log(table.at_risk[rows]), middles) * widths
    early, late = (model.curve_at(middles + side * widths / 4).hazard for side in (-1, 1))
    rise = 2 * np.log(np.maximum(late, 1e-300) / np.maximum(early, 1e-300))
    lean = np.zeros(len(table.times))
    lean[rows] = np.nan_to_num(rise * thinning / 12).clip(-LARGEST_LEAN, LARGEST_LEAN)
    return replace(table, at_risk=table.at_risk * np.exp(lean))


def _holding(starts: Array, ends: Array, times: Array) -> Mask:
    """Whether any of the stretches, which may overlap, holds each time. Both ends count."""
    return starts.searchsorted(times * (1 + 1e-8), "right") > ends.searchsorted(times * (1 - 1e-8))


def _smooth(pair: Pair, first: Model, second: Model) -> EffectCurves:
    nodes = Nodes.over(pair.pooled(), 1)
    likelihood = PairedLikelihood(
        pair, nodes, (first.records.clustered_rows, second.records.clustered_rows)
    )
    system, _ = maximise(likelihood, at_zero(likelihood, len(nodes.times), 1))
    prior = Prior(*saved) if (saved := first.problem.settings.ratio_prior) else RATIO_PRIOR
    effects = fit_effects(likelihood, nodes, system.solution, np.ones(1, dtype=bool), prior)
    return EffectCurves(nodes.times, nodes.knee, effects)


def _gaps(spikes: Pair, curves: EffectCurves) -> Array:
    """The squared number of standard errors between each spike's own log ratio and the curve."""
    times, total = spikes.middles, spikes.events.sum(axis=0)
    odds = np.exp(SPAN * curves.at(times)[:, 0]) * spikes.at_risk[0] / spikes.at_risk[1]
    expected = total * np.stack([odds, 1 + 0 * odds]) / (1 + odds)
    doubt = SPAN**2 * curves.variance(times, np.ones((1, 1)))[0] * expected.prod(axis=0) / total
    overdispersion = spikes.squared.sum(axis=0) / total
    return np.asarray(deviance(spikes.events, expected).sum(axis=0) / (overdispersion + doubt))
