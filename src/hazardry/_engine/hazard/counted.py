"""The fit to events that can be counted: the curve, and the terms that are finer than its cells.

Those are spikes, scatter and a short cycle. They are fitted given the curve, and the curve given
them, in turn. Nearly always the first curve leaves none of them, and is the answer.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy

from hazardry._engine.hazard.cleaning import Cleaned, leaving_some
from hazardry._engine.hazard.curve import SmoothCurve
from hazardry._engine.hazard.grid import Grid, copies_of
from hazardry._engine.hazard.smoothing import Smoothing
from hazardry._input.stretches import Stretches
from hazardry._likelihood.cells import Cells
from hazardry._likelihood.counts import CountLikelihood
from hazardry._likelihood.excess import Weighted
from hazardry._paper.problem import Problem
from hazardry._recording.instants import INSTANT_EVENTS
from hazardry._terms import spikes
from hazardry._terms.scatter import Scatter
from hazardry._terms.short_cycles import Cycle, short_cycles
from hazardry._terms.spikes import Counts, Noise, certainty
from hazardry._util.arrays import MARGIN, SLACK, TINY, Array, Indices, Mask, over, running_median
from hazardry._util.quadrature import mean_between

MOST_TURNS = 5
# The curve is fitted again if the spikes have changed by this many squared standard errors, or the
# overdispersion by this factor. A smaller change of that only rescales the covariance.
CHANGE_IN_SPIKES = 1.0
CHANGE_IN_SCATTER = 1.3
# A period is taken to decide at most this share of the curve at its own time.
LARGEST_LEVERAGE = 0.95
# Leaving a period out is a linear step, which is trusted up to this change in its log mean. The
# variance of that log counts up to the same.
LARGEST_LEFT_OUT = 2.0
# Among exact times a short cycle is looked for in bins of this many events, within these limits.
EVENTS_PER_BIN = 4
BIN_LIMITS = 256, 4096
# Recorded periods are the bins, unless there are more than this.
MOST_PERIODS = 20_000
# The standard deviation of the moving average that the search starts from, on the working scale.
STIFF = 0.05
# If spikes are rarer than this, they are left out of that search. Commoner ones may be the cycle.
RARE = 0.05


@dataclass(frozen=True, eq=False)
class Detail:
    """The terms that are finer than the cells, with an entry for each period.

    `chances` are those of being a spike, and `certainty` is the share that is taken out as one.
    """

    chances: Array
    certainty: Array
    overdispersion: Array
    cycle: Cycle | None = None


@dataclass(frozen=True, eq=False)
class CountFit:
    """The curve, and the periods with their detail. For exact times, those are the cells.

    `cells` have the events that the curve is fitted to, and `overdispersion` is that of each.
    """

    smoothing: Smoothing
    curve: SmoothCurve
    cells: Cells
    overdispersion: Array
    periods: Stretches
    detail: Detail

    @property
    def spikes(self) -> Stretches:
        return self.periods.believed(self.detail.certainty)


class CountFitter:
    """Fits the curve and the detail in turn.

    `cleaned` has the counts over `divisor`. `apart` has what was taken out of them before. A run of
    empty periods is one of the `periods`, with that many `copies`.
    """

    def __init__(
        self,
        problem: Problem,
        cleaned: Cleaned,
        interval: tuple[float, float],
        divisor: float = 1.0,
        weighted: Weighted | None = None,
        apart: Stretches | None = None,
    ) -> None:
        self.problem = problem
        self.records = records = problem.records
        self.cleaned = cleaned
        self.table = table = cleaned.table
        self.divisor = divisor
        self.least_overdispersion = 1.0
        self.weighted = weighted
        self.apart = Stretches.none() if apart is None else apart
        self.grid = Grid.over(table, *interval, records.gaps)
        cells = self.grid.cells
        if records.by_period:
            periods = Stretches.of_periods(table, cells.edges)
            self.periods = periods.take(
                (periods.starts < cells.stop) & (periods.ends > interval[0])
            )
            widths = self.periods.ends - self.periods.starts
            runs = np.maximum(np.rint(widths / table.period_at(self.periods.middles)), 1.0)
            self.copies = np.where(self.periods.events > 0, 1.0, runs)
        else:
            self.periods = Stretches(
                cells.starts,
                cells.starts + cells.widths,
                cells.events,
                cells.squared,
                cells.exposure,
                np.ones(len(cells.starts)),
            )
            self.copies = np.ones(len(self.periods))
        self.period_cells: Indices = cells.starts[1:].searchsorted(self.periods.middles)
        odds = {"auto": spikes.ODDS, "keep": spikes.ODDS_IF_STATED, "smooth": 0.0}
        self.odds = odds[records.stated.spikes]
        # Counts and exposure on the scale on which the counts have Poisson's variance.
        observed = self.periods if weighted is None else weighted.spikes(self.periods, table)
        scales = 1 / observed.overdispersion
        self.counts = observed.events * scales
        self.exposure = observed.exposure * scales

    def fit(self) -> CountFit:
        """The curve and the detail, once another turn would change them little."""
        detail = self._first_detail()
        for turn in range(MOST_TURNS):
            fit = self._given(detail)
            if self.cleaned.clumped:
                return fit
            updated, change = self._detail_of(fit, detail)
            ratios = self._by_cell(updated.overdispersion) / self._by_cell(detail.overdispersion)
            log_range = np.ptp(np.log(np.append(ratios, 1.0)))
            settled = change < CHANGE_IN_SPIKES and log_range < np.log(CHANGE_IN_SCATTER)
            if settled or turn == MOST_TURNS - 1:
                break
            detail = updated

        # The last change in the overdispersion only rescales the covariance.
        smoothing = fit.smoothing.with_variance_times(self.cleaned.overdispersion * ratios)
        curve = replace(fit.curve, covariance=smoothing.covariance, residuals=smoothing.residuals)
        return replace(
            fit,
            smoothing=smoothing,
            curve=curve,
            overdispersion=fit.overdispersion * ratios,
            detail=replace(updated, cycle=detail.cycle) if settled else detail,
        )

    def _first_detail(self) -> Detail:
        """A guess at the detail before there is a curve, from how the neighbours compare."""
        ones = np.ones(len(self.counts))
        zeros = np.zeros(len(self.counts))
        if self.cleaned.clumped:
            return Detail(zeros, zeros, ones)
        counts = self.counts / copies_of(self.table)
        single = self.copies == 1
        outlying = spikes.standing_out(counts, self.exposure) & single
        if self.odds > 0:
            cycle = self._short_cycle(self._moving_average(~outlying), outlying.astype(float))
            if cycle is not None:
                outlying = spikes.standing_out(counts, self._cycled(self.exposure, cycle)) & single
            chances = outlying.astype(float)
            return Detail(chances, self._certainty(chances), ones, cycle)

        # The user wants no spikes, so what stands out counts as scatter.
        rates = running_median(over(self.counts, self.exposure), 2 * spikes.SIDE + 1)
        means = np.maximum(rates * self.exposure, 1.0)
        self.least_overdispersion = spikes.as_noise(self.counts, means, outlying)
        return Detail(zeros, zeros, self.least_overdispersion * ones)

    def _cycled(self, values: Array, cycle: Cycle | None) -> Array:
        """The periods' values, times the mean factor that any cycle has in each."""
        if cycle is None:
            return values
        return values * cycle.mean_between(self.periods.starts, self.periods.ends)

    def _moving_average(self, used: Mask) -> Callable[[Array], Array]:
        """A hazard from these periods that is too stiff to follow a short cycle."""
        cells = self.grid.cells
        events = self._sum(used * self.periods.events)
        exposure = self._sum(used * self.periods.exposure)
        positions = self.grid.axis.positions[1:-1]
        near = np.exp(-(((positions[:, None] - positions) / STIFF) ** 2) / 2)
        logs = np.log(over(near @ events + MARGIN, near @ exposure + SLACK * exposure.sum()))
        return lambda times: np.exp(np.interp(times, cells.centres, logs))

    def _certainty(self, chances: Array) -> Array:
        """The share of each period that is taken out as a spike, given its chance of being one."""
        shares = certainty(chances)
        if self.records.stated.spikes == "keep":
            # A crowded period with no event on either side has no level to stand out from.
            neighbours = np.convolve(self.counts, [1, 0, 1])[1:-1]
            alone = (neighbours == 0) & (self.counts >= INSTANT_EVENTS) & self.records.by_period
            shares = np.maximum(np.ceil(shares), alone)
        if self.weighted is not None and self.weighted.possible is not None:
            shares = shares * (self.weighted.possible.holding(self.periods.middles) >= 0)
        return leaving_some(shares, self.counts)

    def _given(self, detail: Detail) -> CountFit:
        """The curve without the spikes. A cell that is all spike keeps a trace of its exposure."""
        periods = self.periods
        cells = self.grid.cells
        kept = 1 - detail.certainty
        exposure = self._cycled(periods.exposure * np.maximum(kept, SLACK), detail.cycle)
        cells = replace(
            cells,
            events=self._sum(kept * periods.events),
            squared=self._sum(kept * periods.squared),
            exposure=np.maximum(self._sum(exposure), SLACK * cells.exposure),
        )
        if self.weighted is not None:
            out = periods.believed(detail.certainty).joined(self.apart)
            cells = self.weighted.cells(cells, self.table, out)
        overdispersion = self._by_cell(detail.overdispersion) * cells.mean_weights()
        likelihood = CountLikelihood(
            cells, overdispersion, self.records, self.divisor, self.weighted
        )
        smoothing = Smoothing.of(
            likelihood, self.grid, self.problem.kernel, self.divisor * overdispersion
        )
        curve = smoothing.curve(self.records.by_period)
        background = None if self.weighted is None else self.weighted.background
        curve = replace(curve, background=background, cycle=detail.cycle)
        return CountFit(smoothing, curve, cells, overdispersion, periods, detail)

    def _detail_of(self, fit: CountFit, used: Detail) -> tuple[Detail, float]:
        """The detail that this curve leaves, and how far that is from what it `used`."""
        periods = self.periods
        smooth = replace(fit.curve, cycle=None)
        shapes = mean_between(smooth.whole_hazard, periods.starts, periods.ends)
        smooth_means = self.exposure * shapes
        # Within each cell these add up to the fit's own count, whatever shape was drawn through it.
        rates = np.exp(fit.cells.with_background(fit.smoothing.log_hazard)[1:-1])
        factors = over(rates * self._sum(self.exposure), self._sum(smooth_means))
        smooth_means *= factors[self.period_cells]
        largest = (self.counts.sum() + 1) / MARGIN  # however wild the fit
        smooth_means = np.minimum(smooth_means, largest)

        # A cycle is looked for again only if the first guess had one.
        cycle = used.cycle and self._short_cycle(smooth.smooth_hazard, used.certainty)
        fitted = self._cycled(smooth_means, used.cycle)
        means = self._cycled(smooth_means, cycle)

        # Each period is left out of its own mean. Say that it has the count y, the fitted mean μ
        # and the weight w, and that log μ has the variance v. Its leverage is h = w·μ·v. Without
        # it, log μ is less by h / (1 − h)·(y/μ − 1), and has the variance v / (1 − h).
        variances = np.diag(fit.smoothing.response)[1:-1][self.period_cells]
        weights = (1 - used.certainty) / used.overdispersion
        leverages = np.minimum(weights * fitted * variances, LARGEST_LEVERAGE)
        influence = leverages / (1 - leverages) * (over(self.counts, fitted) - 1)
        influence = np.clip(influence, -LARGEST_LEFT_OUT, LARGEST_LEFT_OUT)
        left_out = np.maximum(means * np.exp(-influence), SLACK * TINY**0.5)
        doubts = np.expm1(np.minimum(variances / (1 - leverages), LARGEST_LEFT_OUT))
        numbers = periods.ends / (self.table.usual_period or np.inf)
        noise = self._noise(Counts(self.counts, left_out, doubts, self.copies, numbers))

        overdispersion = np.maximum(noise.overdispersion, self.least_overdispersion)
        chances = noise.chances
        if self.weighted is not None:
            # Fewer deaths than a background gives are no dip, and get a warning of their own.
            chances = np.where(self.counts > left_out, chances, 0.0)
        updated = Detail(chances, self._certainty(chances), overdispersion, cycle)

        # The change in the spikes and in the cycle, in squared standard errors.
        residuals = (self.counts - means) * (updated.certainty - used.certainty)
        moves = (residuals**2 + (means - fitted) ** 2) / overdispersion
        return updated, float(np.sum(moves / np.maximum(np.maximum(means, self.counts), 1.0)))

    def _noise(self, periods: Counts) -> Noise:
        """The spikes and the scatter of these counts around their means."""
        if self.records.by_period:
            batch = self.table.tie_overdispersion if self.odds > 0 else np.inf
            scatter = Scatter.of_periods(periods.means, periods.copies, batch)
            return Noise.of(periods, scatter, self.odds)
        # Ties may be repeated rows. Clusters and sampling weights have their own measure of that.
        may_repeat = self.records.guessed and self.records.clustered_rows is None
        ties = copies_of(self.table) if may_repeat else 1.0
        return Noise.of(periods, Scatter.of_ties(len(periods.counts), ties), self.odds)

    def _short_cycle(self, hazard: Callable[[Array], Array], spiked: Array) -> Cycle | None:
        """The likeliest short cycle, if it explains the counts better than spikes and scatter.

        `spiked` is the share of each period that is taken for a spike.
        """
        if self.odds == 0 or self.weighted is not None:
            return None
        table = self.table
        axis = self.grid.axis
        stop = self.grid.cells.stop

        # The bins are even, and are whole periods if times were recorded in those.
        size = int(np.clip(axis.events / EVENTS_PER_BIN + MARGIN, *BIN_LIMITS))
        step = (stop - axis.start) / size
        if period := table.usual_period:
            step = period * np.ceil((stop - axis.start) / MOST_PERIODS / period - MARGIN)
        edges = np.append(np.arange(axis.start, stop - step / 2, step), stop)
        edges = np.unique(table.cell_edges(edges))
        if len(edges) < 3:
            return None

        # Their counts and means, on the scale on which the counts have Poisson's variance.
        events, squared, exposure, centres = table.tally(edges)
        scale = over(events.sum(), squared.sum())
        counts = scale * events
        means = np.maximum(scale * exposure * hazard(centres), SLACK)
        kept = np.ones(len(counts))
        if spiked @ self.copies < RARE * self.copies.sum() or not period:
            out = self.periods.believed(spiked).joined(self.apart)
            kept -= out.overlapping(edges[:-1], edges[1:])
        # The hazard may have been fitted without spikes that are in these counts.
        means *= (kept @ counts + MARGIN) / (kept @ means + MARGIN)

        def evidence(log_factors: Array | float) -> float:
            expected = means * np.exp(log_factors)
            ones = np.ones(np.count_nonzero(kept))
            zeros = np.zeros_like(ones)
            bins = Counts(
                counts[kept > 0], expected[kept > 0], doubts=zeros, copies=ones, numbers=zeros
            )
            return self._noise(bins).log_evidence

        cycles = short_cycles(edges, step, kept * counts, kept * means, axis.span, period > 0)
        weighed = [(evidence(cycle.log_factors) + log_odds, cycle) for cycle, log_odds in cycles]
        if not weighed:
            return None
        best, cycle = max(weighed, key=lambda pair: pair[0])
        probability = scipy.special.expit(best - evidence(0.0))
        weight = float(certainty(np.asarray(probability)))
        return cycle.believed(float(probability), weight) if weight else None

    def _sum(self, values: Array) -> Array:
        """The sum over the periods in each cell."""
        return np.bincount(self.period_cells, values, len(self.grid.cells.centres)).astype(float)

    def _by_cell(self, values: Array) -> Array:
        """The mean overdispersion of the periods in each cell, by their exposure."""
        return np.maximum(over(self._sum(values * self.exposure), self._sum(self.exposure)), 1.0)
