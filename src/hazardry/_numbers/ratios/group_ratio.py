"""The ratio of two fits' hazards, smoothed by itself so that the shape they share cancels."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np
import scipy

from hazardry._engine.effects.directions import Directions
from hazardry._engine.effects.fitting import Design, RegressionData
from hazardry._engine.effects.scatter import TableCounts, with_scatter
from hazardry._engine.effects.smoother import Effects, fit_effects
from hazardry._engine.effects.system import at_constants, maximise
from hazardry._fitting.effect_curves import EffectCurves
from hazardry._fitting.model import Model
from hazardry._input.period_table import PeriodTable
from hazardry._input.risk_table import RiskTable
from hazardry._input.rows import Rows
from hazardry._likelihood.base import SPAN
from hazardry._likelihood.nodes import Nodes
from hazardry._likelihood.paired import PairedLikelihood
from hazardry._likelihood.pairs import Pair
from hazardry._likelihood.spreading import as_intervals
from hazardry._recording.guessing import Reader
from hazardry._recording.reading import Reading, Schedule, read_times
from hazardry._util.arrays import ASIDE, TINY, Array, Mask, within
from hazardry._util.counts import beyond_chance, deviance
from hazardry._util.work import Work

# Groups that were recorded on different schedules are paired only if they share this many periods,
# or as many as either has.
FEWEST_SHARED = 6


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
    def of(
        cls, first: Model, second: Model, smooth: Callable[[Pair, Mask], EffectCurves]
    ) -> GroupRatio | None:
        """None if the records cannot be paired, or a group has no event while both are at risk.

        `smooth` gives the log ratio over SPAN, without the events of the periods in its mask.
        """
        pair = _paired(first, second)
        if pair is None:
            return None

        # Each fit's spikes are tested against the ratio that is smoothed without any of them.
        starts, ends = np.hstack([first.spikes, second.spikes])
        spiked = within(np.sort(starts), np.sort(ends), pair.middles, ASIDE)
        outlying = np.zeros_like(spiked)
        p_value = np.nan
        if spiked.any() and pair.take(~spiked).events.any(axis=1).all():
            deviances = _deviances(pair.take(spiked), smooth(pair, spiked))
            # The spikes were picked from all periods of both groups, upwards and downwards.
            outlying[spiked] = beyond_chance(deviances, 4 * len(spiked))
            if outlying.any():  # Bonferroni's bound
                p_value = float(len(deviances) * scipy.special.chdtrc(1, deviances.max()))

        curves = smooth(pair, outlying)
        # A spike keeps its own ratio if it holds the middle of an outlying period.
        middles = pair.middles[outlying]
        kept = middles.searchsorted(starts * (1 - ASIDE)) < middles.searchsorted(ends * (1 + ASIDE))
        p_value = np.fmin(curves.effects.p_values[0], p_value)
        return cls(curves, np.sort(starts[kept]), np.sort(ends[kept]), float(p_value))

    @property
    def statistic(self) -> float:
        """The test's statistic, on the scale of χ² with one degree of freedom."""
        if self.p_value < TINY:
            return float(np.fmax(self.curves.effects.statistics[0], scipy.special.chdtri(1, TINY)))
        return float(scipy.special.chdtri(1, self.p_value))

    def in_spikes(self, times: Array) -> Mask:
        return within(self.starts, self.ends, times, ASIDE)


def _paired(first: Model, second: Model) -> Pair | None:
    """The two fits' records side by side, or None if they have too little in common."""
    tables = _table_of(first), _table_of(second)
    if any(x.records.overlapping or not x.records.table.total_events for x in (first, second)):
        return None
    pair = Pair.of(*tables)
    if not pair.events.any(axis=1).all() or not pair.span[0] < pair.span[1]:
        return None
    if pair.by_period:
        periods = [int(np.count_nonzero(x.events[x.times <= pair.ends[-1]])) for x in tables]
        if len(pair.ends) < min(FEWEST_SHARED, *periods):
            return None
        if any(pair.leaves_out_much(table, other) for table, other in permutations(tables)):
            return None
    return pair


def _table_of(model: Model) -> RiskTable:
    """A fit's events and exposure, with a life table's rates turned into means over time."""
    table = model.records.table
    if not isinstance(table, PeriodTable) or not table.total_events:
        return model.records.intervals
    middles = table.middles[table.at_risk > 0]
    widths = table.widths[table.at_risk > 0]
    # The log hazard rises over a period by twice its rise over the middle half.
    early = model.curve_at(middles - widths / 4).hazard
    late = model.curve_at(middles + widths / 4).hazard
    return table.levelled(2 * np.log(np.maximum(late, TINY) / np.maximum(early, TINY)))


def reading_of_both(rows: Rows, group: Array, first: Model, second: Model) -> Reading:
    """The reading that the two fits share. If they share none, their rows are read together."""
    one = first.records.recording
    other = second.records.recording
    if rows.has_intervals:  # any exact events that are rounded have been widened already
        return Reading()
    if one is other or (one is not None and one.equals(other)):
        return Reading((Schedule(one),))
    return read_times(rows, Reader(first.records.stated), [group])


def smooth_rows(
    rows: Rows, group: Array, reading: Reading, work: Work, left_out: Pair | None = None
) -> EffectCurves:
    """The effect of the group, fitted as `HazardRegressionFitter` does it so that the two agree.

    Events in the periods that are `left_out` count as those of another cause.
    """
    design = Design(("the group",), [group], np.array([True]))
    if not rows.has_intervals and left_out is not None and len(left_out.ends):
        periods = as_intervals(rows, reading)
        middles = (periods.durations + periods.lower) / 2  # type: ignore[operator]
        is_left_out = within(left_out.starts, left_out.ends, middles, ASIDE)
        rows = rows.of_cause(rows.observed & ~is_left_out)
    sample = RegressionData.of(rows, design, reading, work)
    return EffectCurves.at_nodes(sample.nodes, sample.fit(design, work).effects)


def smooth_pair(pair: Pair, first: Model, second: Model) -> EffectCurves:
    """The effect of the group in the common periods of records that no regression takes."""
    nodes = Nodes.over(pair.pooled(), 1, by_period=pair.by_period)
    rows = [x.records.clustered_rows for x in (first, second)]
    varying = Directions.of_terms(np.ones((1, 1)), np.array([True]))
    steady = Directions.of_terms(np.ones((1, 1)), np.array([False]))
    likelihood = PairedLikelihood(pair, nodes, rows)
    start = at_constants(likelihood, len(nodes.times), varying, np.zeros(1))
    constant = maximise(likelihood, start)[0].solution

    def fit(divisor: float, directions: Directions = varying) -> tuple[Effects, TableCounts]:
        """The fit with the counts divided by an overdispersion, and the counts that it expects."""
        divided = replace(likelihood, pair=pair.divided(divisor))
        effects = fit_effects(divided, nodes, constant, directions)
        shares = likelihood.shares(effects.values)
        expected = shares * pair.events.sum(axis=0)
        return effects, TableCounts(pair.events.ravel(), expected.ravel(), shares.ravel(), effects)

    if first.records.is_life_table or second.records.is_life_table:
        _, under_constant = fit(1.0, steady)
        effects, _ = with_scatter(under_constant, fit)
    else:
        effects, _ = fit(1.0)
    return EffectCurves.at_nodes(nodes, effects)


def _deviances(spikes: Pair, curves: EffectCurves) -> Array:
    """The squared number of standard errors between each spike's own log ratio and the curve.

    It is D / (φ + v·n·p·(1 − p)). D is the deviance of the spike's n events, of which the curve
    gives the first group the share p. φ is their overdispersion, and v the variance of the curve.
    """
    times = spikes.middles
    total = spikes.events.sum(axis=0)
    odds = np.exp(SPAN * curves.at(times)[:, 0]) * spikes.at_risk[0] / spikes.at_risk[1]
    expected = total * np.stack([odds, np.ones_like(odds)]) / (1 + odds)
    variance = SPAN**2 * curves.variance(times, np.ones((1, 1)))[0]
    overdispersion = spikes.squared.sum(axis=0) / total
    inflation = overdispersion + variance * expected.prod(axis=0) / total
    return deviance(spikes.events, expected).sum(axis=0) / inflation
