"""The estimator for interval-censored data whose brackets overlap."""

from dataclasses import replace

import numpy as np

from hazardry._engine import features
from hazardry._engine.covariance import sandwich
from hazardry._engine.hazard.curve import SmoothCurve
from hazardry._engine.hazard.estimator import AdaptiveLikelihood, about_spikes
from hazardry._engine.hazard.grid import Grid
from hazardry._engine.hazard.smoothing import Smoothing, within_reason
from hazardry._engine.intervals.local_line import LocalLine
from hazardry._input.risk_table import SAME_TIME, RiskTable
from hazardry._likelihood.base import excess_shares
from hazardry._likelihood.brackets import Brackets
from hazardry._likelihood.excess import Weighted
from hazardry._likelihood.intervals import Expansion, IntervalCells, IntervalLikelihood, rough_table
from hazardry._likelihood.scale import cell_count
from hazardry._paper.base import FittedState
from hazardry._paper.problem import Problem
from hazardry._recording.instants import as_stretches, find_instants, without_events
from hazardry._util.arrays import LARGEST_LOG, Array, over, running
from hazardry._util.matrices import positive_part
from hazardry._util.messages import setting

# The number of cells is CELLS_PER_ROOT · events^(1/5), within these limits. The cost grows as its
# square. A fixed bandwidth, which may be narrow, gets FIXED_CELLS.
CELLS_PER_ROOT = 12
CELL_LIMITS = 32, 96
FIXED_CELLS = 128
# The limits allow for a hidden change of the log hazard with this standard deviation, made of
# Gaussian kernels with this width on the working scale. Narrower ones would widen them for all.
HIDDEN_SIZE = 3.5
HIDDEN_WIDTH = 0.25


class BracketedLikelihood(AdaptiveLikelihood):
    """The same terms under the likelihood of intervals, or a local line at a fixed bandwidth."""

    rules = ("auto", "fixed")
    limits_method = "observed information, which allows for what the intervals hide"

    def _first_overdispersion(self, problem: Problem) -> float:
        return 1.0

    def _fit(
        self, problem: Problem, divisor: float, weighted: Weighted | None = None
    ) -> tuple[FittedState, float]:
        """The fit to the weights over `divisor`, and the overdispersion of bends at its width."""
        brackets = problem.records.divided(divisor).overlapping
        assert brackets is not None
        fixed = None if self.rule.needs_events else self.rule.select(problem)

        # Instants that many exact times share are taken out first.
        known = brackets.known
        instants = find_instants(known, problem.records.stated.spikes, alone=True)[0]
        instant_times = known.times[instants]
        brackets = replace(brackets, known=without_events(known, instants))

        # The likelihood on cells. The rows of a regression each have a risk of their own.
        shared = rough_table(problem.table, brackets)
        grid, intervals = _prepare(problem, brackets, shared, FIXED_CELLS if fixed else 0)
        cells = grid.cells
        background = None if weighted is None else weighted.background
        if background is not None:
            cells = replace(cells, background=np.interp(cells.centres, *background))
        risks = problem.row_risks
        data = intervals if risks is None else risks.on(intervals.edges, divisor, instant_times)
        clustered_rows = problem.records.clustered_rows
        likelihood = IntervalLikelihood(data, cells, clustered_rows, divisor, intervals)
        level = np.log(cells.events.sum() / cells.exposure.sum())
        plain = IntervalLikelihood(intervals, grid.cells)
        grid = with_resolutions(grid, plain, np.full(len(cells.events), level))

        # The default is fitted in any case, since a local line starts from it.
        smoothing = Smoothing.of(likelihood, grid, problem.kernel)
        times = grid.axis.times
        if fixed is None:
            bandwidths, selection = smoothing.bandwidths(problem.kernel)
            state = FittedState(times, bandwidths, selection)
            log_hazard = smoothing.log_hazard
            expansion = likelihood.expand(log_hazard[1:-1])
            hidden = hidden_shapes(grid, expansion, excess_shares(cells, log_hazard))
            whole = cells.with_background(log_hazard)
            covariance = within_reason(
                smoothing.covariance + hidden, whole, expansion.cells.exposure
            )
            residuals = smoothing.residuals
            settled = smoothing.fit.settled
        else:
            start = smoothing.log_hazard[1:-1]
            line = LocalLine.fit(likelihood, grid, problem, fixed.smallest, start)
            state = replace(fixed, times=times, bandwidths=np.full(len(times), fixed.smallest))
            log_hazard = line.log_hazard
            covariance = line.covariance
            residuals = None
            settled = line.settled
        curve = SmoothCurve.through(
            cells, grid.scale.knee, times, log_hazard, covariance, residuals, by_period=False
        )
        curve = replace(curve, background=background)

        # The instants come back as spikes, whose risk sets include some of the bracketed rows.
        in_brackets = _at_risk_in_brackets(brackets, curve, times, instant_times)
        spikes = as_stretches(known, instants, known.at_risk[instants] + in_brackets, shared)
        if problem.risk is not None:
            exposure = spikes.exposure * problem.risk.at(instant_times, None)
            spikes = replace(spikes, exposure=exposure)
        curve = curve.with_instants(spikes)
        if fixed is None:
            spikes = curve.spikes
            found = features.of_spikes(spikes, spikes.certainty, curve.whole_hazard(spikes.ends))
            columns = features.as_columns([*found, *smoothing.features()])
            state = replace(state, features=columns)
        warnings = _warnings(settled, problem.records.stated.spikes, known)
        state = replace(state, curve=curve, notes=about_spikes(curve.spikes), warnings=warnings)
        design = likelihood.design_effects(log_hazard[1:-1])
        if design is None:
            return state, 1.0
        typical_events = 1 / np.median(np.diag(covariance))
        return state, divisor * design.bend_overdispersion(typical_events)


def _warnings(settled: bool, spikes: str, known: RiskTable) -> tuple[str, ...]:
    """The warnings of a fit that has not settled, and of a `spikes` option that has no effect."""
    warnings = []
    if not settled:
        warnings.append(
            "the fit did not converge, so the curve and its limits are approximate. The "
            "intervals may be too wide to show a shape."
        )
    if spikes != "auto" and not len(find_instants(known, "keep", alone=True)[0]):
        warnings.append(
            f"{setting('spikes', spikes)} has no effect, since the intervals overlap, and only "
            "an exact time can then be a spike. Leave the option out."
        )
    return tuple(warnings)


def with_resolutions(grid: Grid, likelihood: IntervalLikelihood, log_hazard: Array) -> Grid:
    """The grid, with the length of time that the intervals can resolve at each cell.

    Intervals that are k cells long leave each cell about 1/k of its information.
    """
    expansion = likelihood.expand(log_hazard)
    kept = np.minimum(np.diag(expansion.information) / expansion.complete, 1.0)
    resolutions = grid.cells.widths / kept
    return replace(grid, axis=replace(grid.axis, resolutions=resolutions))


def hidden_shapes(grid: Grid, expansion: Expansion, shares: Array) -> Array:
    """The covariance of a slow change that the intervals would hide, and exact times would show.

    The fit takes the simplest shape within a long interval, of which the data says nothing. The
    `shares` are those of the hazard in its sum with any background, whose log this is about.

    The change is B·u with u ~ N(0, I). Let J be the information, and W that of exact times. Then
    the intervals add the positive part of (I + Bᵀ·J·B)⁻¹ − (I + Bᵀ·W·B)⁻¹ to the covariance of u.
    """
    knots = np.arange(-2 * HIDDEN_WIDTH, 1 + 2.5 * HIDDEN_WIDTH, HIDDEN_WIDTH)
    basis = np.exp(-(((grid.axis.positions[:, None] - knots) / HIDDEN_WIDTH) ** 2) / 2)
    basis *= HIDDEN_SIZE / np.linalg.norm(basis, axis=1, keepdims=True)
    inner = basis[1:-1]
    if_bracketed = np.eye(len(knots)) + expansion.information_on(inner)
    if_exact = np.eye(len(knots)) + (inner.T * shares[1:-1] * expansion.complete) @ inner
    lost = positive_part(np.linalg.inv(if_bracketed) - np.linalg.inv(if_exact))
    return sandwich(shares[:, None] * basis, lost)


def _at_risk_in_brackets(
    brackets: Brackets, curve: SmoothCurve, knots: Array, times: Array
) -> Array:
    """How many of those in a bracket at each time t are expected to have their event later in it.

    It is Σ w·(exp(Λ(t, R)) − 1) / (exp(Λ(L, R)) − 1) over the brackets from L to R that hold t,
    where w is their weight and Λ is the cumulative hazard.
    """
    if not len(times):
        return times
    steps = curve.whole_hazard((knots[1:] + knots[:-1]) / 2) * np.diff(knots)
    totals = running(steps)
    lower, upper = np.interp([brackets.lower, brackets.upper], knots, totals)
    shares = over(brackets.weights, np.expm1(np.minimum(upper - lower, LARGEST_LOG)))
    at_risk = []
    for time, cumulative in zip(times, np.interp(times, knots, totals), strict=True):
        inside = (brackets.lower < time) & (time < brackets.upper)
        to_come = np.minimum(upper[inside] - cumulative, LARGEST_LOG)
        at_risk.append(shares[inside] @ np.expm1(to_come))
    return np.array(at_risk)


def _prepare(
    problem: Problem, brackets: Brackets, shared: RiskTable, size: int
) -> tuple[Grid, IntervalCells]:
    """The cells, placed by the events as they would be `shared` out under a constant hazard."""
    table = problem.table
    support = problem.kernel.support
    if support[0] > table.start or support[1] < table.end:
        raise ValueError(
            f"the kernel's interval {support} must hold all of the bounds, which run from "
            f"{table.start:g} to {table.end:g}"
        )
    size = size or cell_count(table, CELLS_PER_ROOT, *CELL_LIMITS)
    grid = Grid.over(shared, table.start, table.end, size=size)
    inner = grid.cells.edges
    edges = np.union1d(inner[inner * (1 + SAME_TIME) < table.end], [table.start, table.end])
    return grid, IntervalCells.of(brackets, edges)
