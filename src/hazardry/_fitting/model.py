"""A fitted hazard, in arrays: what the fitter, the array functions and R all stand on."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from hazardry._engine.hazard.curve import SmoothCurve
from hazardry._fitting.curve_limits import path_length, pointwise_z, score_limits, simultaneous_z
from hazardry._fitting.raw_rates import most_likely_rates
from hazardry._fitting.turnbull import Turnbull, turnbull
from hazardry._input.risk_table import SAME_TIME, RiskTable
from hazardry._input.rounding import EXACT
from hazardry._input.stretches import Stretches
from hazardry._input.timeline import read_times
from hazardry._likelihood.excess import Weighted
from hazardry._likelihood.intervals import IntervalCells
from hazardry._likelihood.records import Records
from hazardry._paper.base import FittedState, Method
from hazardry._paper.curve import Curve
from hazardry._paper.nelson_aalen import unit_variance
from hazardry._paper.problem import Problem
from hazardry._recording.instants import INSTANT_WIDTH
from hazardry._util.arrays import ASIDE, MARGIN, Array, Mask
from hazardry._util.checks import MOST_TIMES, error_rate
from hazardry._util.messages import setting, warn, word
from hazardry.kernels._base import spread_of


@dataclass(frozen=True, eq=False)
class Model:
    """How a hazard was fitted, to what, and what the fit decided."""

    method: Method
    problem: Problem
    state: FittedState
    is_earlier: ClassVar[bool] = False

    @property
    def records(self) -> Records:
        return self.problem.records

    @property
    def timeline(self) -> Array:
        return self.problem.timeline

    @property
    def has_events(self) -> bool:
        return self.records.table.total_events > 0

    @property
    def has_background(self) -> bool:
        return self.records.mortality is not None

    @cached_property
    def weighted(self) -> Weighted | None:
        """With a background, the weights under which the deaths show this curve."""
        if (deaths := self.records.mortality) is None:
            return None
        is_net = self.state.unweighted is None or self.state.curve is not self.state.unweighted
        return deaths.weighted(self.records.intervals, self._pilot, is_net)

    def population_hazard(self, times: Array) -> Array:
        """The mean background of those at risk."""
        if (deaths := self.records.mortality) is None:
            raise ValueError(
                f"this fit has no background to show; fit it with {setting('background')}"
            )
        rates = np.interp(times, *deaths.population_hazard(self._pilot))
        return np.where(self._known(times), rates, np.nan)

    @property
    def _pilot(self) -> Array:
        deaths = self.records.mortality
        curve = self.state.curve
        if deaths is None or curve is None:
            return np.empty(0)
        return curve.pilot(deaths.times, self.records)

    @property
    def spikes(self) -> tuple[Array, Array]:
        """The starts and ends of the stretches in which the curve is a crude rate."""
        spikes = Stretches.none() if self.state.curve is None else self.state.curve.spikes
        return spikes.starts, spikes.ends

    @property
    def instants(self) -> Array:
        """The start, the end and the true time of each spike that is an instant, as rows."""
        starts, ends = self.spikes
        records = self.records
        exact = not records.by_period
        has_instant_at_zero = records.table.events_at_zero > 0 and (records.shift != 0 or exact)
        at_zero = (starts == 0) & has_instant_at_zero
        narrow = ends - starts <= INSTANT_WIDTH * records.table.end * (1 + MARGIN)
        # A narrow burst of distinct times is no instant.
        table = records.intervals
        tied = table.events[table.times[:-1].searchsorted(ends * (1 - SAME_TIME))] > 1 + MARGIN
        tied |= table.squared is not None or records.brackets is not None
        is_instant = narrow & (at_zero | (tied & exact)) & (not self.is_earlier)
        return np.stack([starts, ends, np.where(at_zero, 0.0, ends)])[:, is_instant]

    @property
    def with_covariance(self) -> SmoothCurve | None:
        """The curve, if it has a covariance between times."""
        return self.state.curve

    @property
    def breaks(self) -> list[Array]:
        """Times at which the curve, or the number at risk in a table of periods, may jump."""
        periods = [self.records.intervals.times] if self.records.by_period else []
        return [*self.spikes, self.cycle_edges, *periods, self.state.times]

    @property
    def cycle_edges(self) -> Array:
        """The edges of the bins of any cycle that is shorter than the curve's cells."""
        return np.empty(0) if self.state.curve is None else self.state.curve.cycle_edges

    @property
    def has_detail(self) -> bool:
        """Whether the curve has spikes or a cycle that could fall between the times of a plot."""
        return bool(len(self.spikes[0]) or len(self.cycle_edges))

    def with_spikes(self, times: Array) -> Array:
        """The times, and within their range both sides of each spike, and a short cycle's bins."""
        starts, ends = self.spikes
        if not self.has_detail or not len(times):
            return times
        margin = np.maximum(EXACT * (ends - starts), ASIDE * ends)
        sides = np.concatenate([starts - margin, starts + margin, ends - margin, ends + margin])
        sides = np.append(sides, (self.cycle_edges[1:] + self.cycle_edges[:-1]) / 2)
        return np.union1d(times, sides[(sides > times.min()) & (sides < times.max())])[:MOST_TIMES]

    @cached_property
    def bandwidths(self) -> Array:
        return self.bandwidth_at(self.timeline)

    @cached_property
    def curve(self) -> Curve:
        return self.curve_at(self.timeline, self.bandwidths)

    @cached_property
    def turnbull(self) -> Turnbull:
        assert self.records.brackets is not None
        return turnbull(self.records.brackets)

    def review_repeats(self) -> bool:
        """Whether subjects' rows go on after an event, which is worth a warning about survival."""
        if self.records.repeats:
            warn(
                "subjects' rows go on after an event, so survival has no meaning. Keep each "
                "subject's rows only up to its first event, or go by the cumulative hazard, which "
                "is the mean number of events unless death ends follow-up. If no event does "
                f"repeat, give each subject's id as {setting('cluster')}."
            )
        return self.records.repeats

    def review_survival(self) -> bool:
        """Whether this hazard's survival has any meaning. It warns if that is not the usual one."""
        if not self.records.sole_event and not self.records.repeats:
            warn(
                "other causes compete with this one, and its survival takes them for censoring, "
                f"as if they could not happen. {word('Ask the result of fit_causes')} for real "
                "chances. To count the other causes as censoring, give the event as true or false."
            )
        return not self.review_repeats()

    def table_between(self, edges: Array, smoothed: bool) -> RiskTable:
        """A table whose events can be counted between the edges.

        Events in brackets are shared out: under the fitted curve if `smoothed`, and otherwise
        under the unsmoothed rates that fit best.
        """
        table = self.records.intervals
        brackets = self.records.overlapping
        if brackets is None:
            return table
        cuts = [edges, np.array([table.start, table.end]), *self.breaks]
        edges = np.unique(np.concatenate(cuts).clip(table.start, table.end))
        grid = IntervalCells.of(brackets, edges)
        if not smoothed:
            return grid.table(most_likely_rates(grid))
        return grid.table(self.whole_hazard(grid.edges[1:] - grid.widths / 2))

    def whole_hazard(self, times: Array) -> Array:
        """The curve with any background, or 0 where it is not known."""
        hazard = self.curve_at(times).hazard
        if self.has_background:
            hazard = hazard + self.population_hazard(times)
        return np.nan_to_num(hazard)

    def bandwidth_at(self, times: Array) -> Array:
        if not self.has_events:
            return np.full(len(times), self.state.bandwidths[0])
        return self.method.estimator.bandwidth_at(self.state, self.problem, times)

    def curve_at(self, times: Array, bandwidths: Array | None = None) -> Curve:
        bandwidths = self.bandwidth_at(times) if bandwidths is None else bandwidths
        curve = self._estimate(times, bandwidths)
        known = self._known(times)
        return curve if known.all() else curve.only(known)

    def _estimate(self, times: Array, bandwidths: Array) -> Curve:
        table = self.records.table
        design = self.state.design_effects
        if table.total_events == 0:
            nothing = np.zeros(len(times))
            exposure = float(table.at_risk @ table.widths)
            # No local limit can be tighter than all of the exposure allows.
            unit = np.maximum(unit_variance(self.problem, times, bandwidths), 1 / exposure)
            return Curve(nothing, nothing, unit)
        curve = self.method.estimator.curve(self.state, self.problem, times, bandwidths)
        if design is None or self.with_covariance is not None:
            return curve
        factor = design.of_estimates(times, curve.hazard, curve.variance)
        return replace(curve, variance=factor * curve.variance)

    def information_at(self, times: Array) -> Array:
        """The number at risk, in rows. It is above 0, so that it can serve as a weight."""
        return np.maximum(self.records.intervals.at_risk_at(times), 1e-3)

    def limits(self, curve: Curve, z: float, band: bool = False) -> tuple[Array, Array]:
        return score_limits(curve, z, band, self.problem.settings.largest_relative_sd)

    def band_z(self, alpha: float, times: Array) -> float:
        """The number of standard deviations that makes limits simultaneous over the times."""
        times = times[self._known(times)]
        if not len(times):
            return pointwise_z(alpha)
        low = times.min()
        high = times.max()
        starts, ends = self.spikes
        # Each spike has an error of its own, at a right angle to the others.
        length = np.pi / 2 * np.count_nonzero((ends >= low) & (starts <= high))
        if (curve := self.with_covariance) is not None:
            length += path_length(curve.knots, curve.covariance, low, high)
        else:
            even = np.linspace(np.sqrt(low), np.sqrt(high), self.problem.settings.length_points)
            edges = np.union1d(even**2, np.clip(self.state.times, low, high))
            middles = (edges[1:] + edges[:-1]) / 2
            spreads = spread_of(self.problem.kernel, middles, self.bandwidth_at(middles))
            # A kernel estimate's error turns through one radian in √2 of its standard deviations.
            with np.errstate(divide="ignore"):
                length += float((np.diff(edges) / spreads).sum() / np.sqrt(2))

        z = simultaneous_z(alpha, length, len(times))
        # The default's error has longer tails than the normal law.
        tails = 0.0 if self.state.features is None else self.problem.settings.band_tails
        return z + tails * (z - pointwise_z(alpha))

    def _known(self, times: Array) -> Mask:
        """Where there is an estimate. The paper's estimators follow their formula everywhere."""
        low, high = self.method.kernel.support
        observed = self.method.estimator.observed(self.problem, times)
        return (times >= low) & (times <= high) & observed


@dataclass(frozen=True)
class Presentation:
    """How one fit's results are named and indexed."""

    label: Any
    alpha: float
    ci_labels: tuple[str, str] | None
    time_unit: str | None
    timeline_given: bool

    def read_times(self, times: Any) -> Array:
        return read_times("times", times, self.time_unit)

    def read_alpha(self, alpha: float | None) -> float:
        return self.alpha if alpha is None else error_rate(alpha)


@dataclass(frozen=True)
class Result:
    model: Model
    shown: Presentation
