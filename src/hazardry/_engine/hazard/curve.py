"""The default's curve and covariance: building them from the cells, and reading them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from hazardry._engine.covariance import BIAS_CORRECTION_OF_HAZARDS, Residuals
from hazardry._input.risk_table import RiskTable
from hazardry._input.stretches import Stretches
from hazardry._likelihood.cells import Cells
from hazardry._likelihood.records import Records
from hazardry._likelihood.scale import warp
from hazardry._paper.curve import Curve, ExcessCurve, MixedCurve
from hazardry._terms.short_cycles import Cycle
from hazardry._util.arrays import LARGEST_LOG, ROUNDING, Array, Indices
from hazardry._util.compiled import core

# How much of the gap between two ways to join the cells counts as the error of the shape within a
# period, which the data cannot show.
SHAPE_ERROR = 0.5
# The largest relative error allowed for within a period, and the rise in the log hazard over the
# last cell from which a last period that stands out may be the end of a steep slope.
HIDDEN_SLOPE = 0.5
RISING = 0.15
# The same largest error within a cell of exact times.
HIDDEN_JUMP = 0.75
# Since log t has no value at 0, a cell is taken to start at no less than this share of its end.
EARLIEST_START = 1 / 8


@dataclass(frozen=True, eq=False)
class SmoothCurve:
    """A parabola for the log hazard in each cell, and spikes that keep their own rates.

    Attributes
    ----------
    knee, lows, highs, shapes
        The ends of the cells in `warp`, and the three rows that ext/areas.pxi gives for them.
    centres
        The mean exposed time in each cell.
    knots, covariance
        Times, and the covariance of the log hazard at them. Lines in `warp` join its errors.
    shape_variances, spike_shape_variances
        Of the log hazard within each cell and spike, about its mean.
    residuals
        At the knots, but for one that has been added for outliers.
    background
        Times, and a known rate at each, as two rows. The parabolas are then those of the excess,
        while the spikes, the covariance and the residuals are those of the two together.
    cycle
        A factor on the parabolas, which comes round faster than the cells.
    """

    knee: float
    lows: Array
    highs: Array
    shapes: Array
    centres: Array
    knots: Array
    covariance: Array
    shape_variances: Array
    spikes: Stretches
    spike_shape_variances: Array
    residuals: Residuals | None = None
    background: Array | None = None
    cycle: Cycle | None = None

    @classmethod
    def through(
        cls,
        cells: Cells,
        knee: float,
        knots: Array,
        log_hazard: Array,
        covariance: Array,
        residuals: Residuals | None,
        by_period: bool,
    ) -> SmoothCurve:
        """The curve through a log hazard at the knots: the start, the cells' centres, the stop."""
        ends = cells.starts + cells.widths
        lows = warp(cells.starts, knee)
        highs = warp(ends, knee)
        # A cell's rate is a mean over its exposure, which leans towards where more are at risk.
        # It is moved to the middle along the lesser slope beside it, or not at all at a turn.
        slopes = np.diff(log_hazard) / np.diff(knots)
        least = np.minimum(slopes[1:], slopes[:-1])
        most = np.maximum(slopes[1:], slopes[:-1])
        slopes = np.maximum(least, 0) + np.minimum(most, 0)
        means = log_hazard[1:-1] + slopes * (cells.starts + cells.widths / 2 - cells.centres)
        wide = highs - lows > ROUNDING * highs
        outer = log_hazard[[0, -1]]
        # The data cannot show a turn within an outer period, nor more of a rise than the next has.
        if by_period and len(means) > 1:
            inner = means[[0, -1]]
            steps = inner - means[[1, -2]]
            outer = inner + np.clip(outer - inner, np.minimum(steps, 0), np.maximum(steps, 0))
        elif by_period:
            outer = means[[0, 0]]
        lows = lows[wide]
        highs = highs[wide]
        means = means[wide]
        shapes = core.parabolas(lows, highs, means, outer[0], outer[1])
        if by_period:
            gaps = _other_shapes(cells.starts[wide], ends[wide], means, shapes)
            shape_variances = _shape_variance(gaps)
        else:
            # A jump or a corner may be anywhere within the cells that it bends.
            bends = np.zeros_like(means)
            bends[1:-1] = np.abs(np.diff(means, 2))
            shape_variances = np.minimum(SHAPE_ERROR * bends, HIDDEN_JUMP) ** 2
        return cls(
            knee=knee,
            lows=lows,
            highs=highs,
            shapes=shapes,
            centres=cells.centres[wide],
            knots=knots,
            covariance=covariance,
            shape_variances=shape_variances,
            spikes=Stretches.none(),
            spike_shape_variances=np.empty(0),
            residuals=residuals,
        )

    def carried_on(self, tail: Cells) -> SmoothCurve:
        """The curve carried on through the crude rate of a few far outliers.

        That rate is pulled towards the curve's last value, with the weight of one event. So few
        cannot show an excess over a background, which stays level.
        """
        last = self.shapes[1, -1]
        events = tail.events[-1] + 1
        exposure = tail.exposure[-1] + np.exp(-last)
        end = np.log(events / exposure) if self.background is None else last
        return replace(
            self,
            lows=np.append(self.lows, self.highs[-1]),
            highs=np.append(self.highs, warp(np.array(tail.stop), self.knee)),
            shapes=np.column_stack([self.shapes, [last, end, 0.0]]),
            centres=np.append(self.centres, tail.stop),
            knots=np.append(self.knots, tail.stop),
            covariance=scipy.linalg.block_diag(self.covariance, 1 / events + 1),
            shape_variances=np.append(self.shape_variances, 0.0),
        )

    def with_instants(self, instants: Stretches, others: Stretches | None = None) -> SmoothCurve:
        """The curve with these instants and any `others` as its spikes.

        An instant also gets the events that the curve, or one of the others, has in it anyway.
        """
        others = Stretches.none() if others is None else others
        if not len(instants) and not len(others):
            return self
        rows = others.holding(instants.ends)
        rates = np.where(
            rows < 0, self.whole_hazard(instants.ends), np.append(others.rates, 0)[rows]
        )
        instants = replace(instants, events=instants.events + rates * instants.exposure)
        spikes = instants.joined(others.around(instants))
        return replace(self, spikes=spikes, spike_shape_variances=np.zeros(len(spikes)))

    def with_periods(self, spikes: Stretches, table: RiskTable) -> SmoothCurve:
        """The curve with these periods as its spikes.

        An outer period that stands out may hide a steep slope, as the first year of life does. Its
        shape is in doubt by the gap between its rate and the curve.
        """
        gaps = np.zeros(len(spikes))
        left, right = self.shapes[:2]
        if len(spikes):
            first = spikes.starts[0] <= table.start
            last = spikes.ends[-1] >= table.end
            last &= right[-1] > left[-1] + RISING
            inner = np.log(self.whole_hazard(np.array([spikes.ends[0], spikes.starts[-1]])))
            if self.background is not None:
                left, right = np.log(np.exp([left, right]) + self.background_at(self.centres))
            for row, at_end, level in ((0, first, left[0]), (-1, last, right[-1])):
                if at_end and spikes.events[row] > 0:
                    gaps[row] = np.abs(np.log(spikes.rates[row]) - [level, inner[row]]).max()
        return replace(self, spikes=spikes, spike_shape_variances=_shape_variance(gaps))

    @cached_property
    def for_sums(self) -> tuple[Array, Array]:
        """The move at the knots and the covariance, from which sums over time get their limits."""
        move = np.zeros(len(self.knots))
        covariance = self.covariance.copy()
        if self.residuals is not None:
            fitted = slice(len(self.residuals.score))
            move[fitted], covariance[fitted, fitted] = self.residuals.correction(
                covariance[fitted, fitted], BIAS_CORRECTION_OF_HAZARDS
            )
        return move, covariance

    def smooth_hazard(self, times: Array) -> Array:
        """The hazard without spikes or background. At the share s of a cell in `warp`, its log is

            left + s·(right − left) + 4·bulge·s·(1 − s)

        Any cycle multiplies it.
        """
        y = warp(times, self.knee)
        cells = self.highs[:-1].searchsorted(y)
        s = np.clip((y - self.lows[cells]) / (self.highs - self.lows)[cells], 0.0, 1.0)
        left, right, bulge = self.shapes[:, cells]
        hazard = np.exp(np.minimum(left + s * (right - left + 4 * bulge * (1 - s)), LARGEST_LOG))
        return hazard if self.cycle is None else hazard * self.cycle.at(times)

    @property
    def cycle_edges(self) -> Array:
        return np.empty(0) if self.cycle is None else self.cycle.edges

    def background_at(self, times: Array) -> Array:
        if self.background is None:
            return np.zeros_like(times)
        background_times, rates = self.background
        return np.interp(times, background_times, rates)

    def whole_hazard(self, times: Array) -> Array:
        """The smooth hazard with any background."""
        return self.smooth_hazard(times) + self.background_at(times)

    def at(self, times: Array, records: Records) -> Curve:
        """The hazard λ with its variance, λ²·Var(log λ).

        Var(log λ) adds that of the knots, of the shape within a cell, and of any short cycle.
        """
        times = records.inside_periods(times)
        y = warp(times, self.knee)
        knots = warp(self.knots, self.knee)
        log_variance = np.exp(np.interp(y, knots, np.log(np.diag(self.covariance))))
        shape_variance = np.interp(y, warp(self.centres, self.knee), self.shape_variances)
        excess = self.smooth_hazard(times)
        background = self.background_at(times)
        hazard = excess + background
        log_variance += shape_variance * (excess / hazard) ** 2
        if self.cycle is not None:
            log_variance += (self.cycle.errors**2).sum(axis=1)[self.cycle.bins_of(times)]
        whole = self.with_spikes(
            Curve(hazard, log_variance * hazard**2, log_variance * hazard), times
        )
        return whole if self.background is None else ExcessCurve.of(whole, background)

    def pilot(self, times: Array, records: Records) -> Array:
        """The hazard, but above 0 even in a period that stands out for having few events."""
        smooth = self.smooth_hazard(times)
        if not len(self.spikes):
            return smooth
        return np.maximum(self.at(times, records).hazard, smooth)

    def with_spikes(self, smooth: Curve, times: Array) -> Curve:
        """Within a spike, its own rate d / E replaces the curve, as far as it is certain."""
        spikes = self.spikes
        if not len(spikes):
            return smooth
        variance = spikes.variances + self.spike_shape_variances * spikes.rates**2
        rows = spikes.holding(times)
        # Both have the hazard, its variance and its unit variance as rows.
        of_spikes = [spikes.rates, variance, spikes.overdispersion / spikes.exposure]
        plain = np.array([smooth.hazard, smooth.variance, smooth.unit_variance])
        spiked = np.where(rows < 0, plain, np.take(of_spikes, rows, axis=1))
        if np.all(spikes.certainty == 1):
            return Curve(*spiked)
        return MixedCurve.of(plain, spiked, spikes.certainty[rows])

    def errors(self, times: Array, weights: Array, sums: Indices) -> tuple[Array, Any]:
        """The sources of the errors of sums Σ weight·λ(time). `sums` says which each time is in.

        A sum's error is its row of the first result times the errors at the knots, plus its row of
        the second times an independent standard error for each spike and each term of a cycle.
        """
        count = sums.max(initial=-1) + 1
        spikes = self.spikes
        rows = spikes.holding(times)
        smooth = self.whole_hazard(times)
        certainty = np.append(spikes.certainty, 0.0)[rows]

        # The curve's error in a cell is that at its centre, on the line between two knots.
        knots = warp(self.knots, self.knee)
        cells = self.highs[:-1].searchsorted(warp(times, self.knee))
        place = np.interp(warp(self.centres, self.knee), knots, np.arange(len(knots)))[cells]
        before = place.astype(np.intp)
        terms = weights * smooth * (1 - certainty)
        slopes = np.zeros((count, len(knots) + 1))
        np.add.at(slopes, (sums, before), terms * (before + 1 - place))
        np.add.at(slopes, (sums, before + 1), terms * (place - before))

        # A spike with the certainty c, the rate r and its variance v adds c·v + c·(1 − c)·(r − λ)².
        rates = np.append(spikes.rates, 0.0)[rows]
        variances = np.append(spikes.variances, 0.0)[rows]
        deviations = weights * np.sqrt(
            certainty * (variances + (1 - certainty) * (rates - smooth) ** 2)
        )
        shape = count, len(spikes) + 1
        others = scipy.sparse.csr_array((deviations, (sums, rows + 1)), shape)
        if self.cycle is not None:
            shape = count, len(self.cycle.errors)
            by_bin = scipy.sparse.csr_array((terms, (sums, self.cycle.bins_of(times))), shape)
            of_cycle = scipy.sparse.csr_array(by_bin @ self.cycle.errors)
            others = scipy.sparse.hstack([others, of_cycle], "csr")
        return slopes[:, :-1], others


def _shape_variance(gaps: Array) -> Array:
    return np.minimum(SHAPE_ERROR * gaps, HIDDEN_SLOPE) ** 2


def _other_shapes(starts: Array, ends: Array, log_means: Array, shapes: Array) -> Array:
    """How far the log hazard at the ends of each cell is from where other curves would put it.

    The data says nothing of the shape within a period. The other curves are lines through the two
    nearest cells, in t and in log t, and at the far ends also those through the next two.
    """
    count = len(starts)
    middles = (starts + ends) / 2
    if count < 2:
        return np.abs(shapes[1] - shapes[0])
    cells = np.arange(count)
    # Each row pairs an end of the cells with the first of two cells that a line is drawn through.
    before = np.maximum(cells - 1, 0)
    after = np.minimum(cells, count - 2)
    further_before = np.where(cells == 0, min(1, count - 2), before)
    further_after = np.where(cells == count - 1, max(count - 3, 0), after)
    first = np.stack([before, further_before, after, further_after])
    beginnings = np.maximum(starts, EARLIEST_START * ends)
    at = np.stack([beginnings, beginnings, ends, ends])
    ours = shapes[[0, 0, 1, 1]]
    gaps = []
    for x, target in ((middles, at), (np.log(middles), np.log(at))):
        slopes = (np.diff(log_means) / np.diff(x))[first]
        gaps.append(np.abs(log_means + slopes * (target - x) - ours))
    return np.max(gaps, axis=(0, 1))
