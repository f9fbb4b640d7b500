"""The estimator for interval-censored data whose brackets overlap."""

from dataclasses import replace

import numpy as np

from hazardry._estimators.base import FittedState
from hazardry._estimators.covariance import sandwich
from hazardry._estimators.hazard.bandwidths import BandwidthGrid
from hazardry._estimators.hazard.covariance import curve_covariance
from hazardry._estimators.hazard.curve import SmoothCurve
from hazardry._estimators.hazard.estimator import AdaptiveLikelihood, about_spikes
from hazardry._estimators.intervals.fits import Fit, Step, averaged_fit, fixed_fit, pilot_fit
from hazardry._estimators.problem import Problem
from hazardry._input.risk_table import SAME_TIME
from hazardry._likelihood.base import HazardLikelihood
from hazardry._likelihood.brackets import Brackets
from hazardry._likelihood.intervals import IntervalCells, IntervalLikelihood, rough_table
from hazardry._likelihood.scale import cell_count
from hazardry._recording.instants import as_stretches, find_instants, without_events
from hazardry._util.arrays import LARGEST_LOG, TINY, Array, over, running
from hazardry._util.matrices import positive_part
from hazardry._util.messages import setting

# The number of cells is CELLS_PER_ROOT · events^(1/5), within these limits. The cost grows as its
# cube. A fixed bandwidth, which takes one fit in place of dozens, gets FIXED_CELLS.
CELLS_PER_ROOT = 9
CELL_LIMITS = 24, 96
FIXED_CELLS = 128
# The fit has converged when it moves by less than this many standard deviations. The loose
# tolerance does for the pilot, and after PATIENCE rounds. No round moves a log hazard by more than
# LONGEST_MOVE.
TOLERANCE = 0.05
LOOSE_TOLERANCE = 0.3
PATIENCE = 12
LONGEST_MOVE = 1.5
MOST_ROUNDS = 40
LEAST_DEVIATION = 1e-3


class BracketedLikelihood(AdaptiveLikelihood):
    """Local likelihood on the events as the curve itself shares them out among the cells."""

    rules = ("auto", "fixed")
    limits_method = "observed information, which allows for what the intervals hide"

    def _first_overdispersion(self, problem: Problem) -> float:
        return 1.0

    def _fit(
        self, problem: Problem, divisor: float, weighted: object = None
    ) -> tuple[FittedState, float]:
        brackets = problem.records.divided(divisor).overlapping
        assert brackets is not None
        fixed = None if self.rule.needs_events else self.rule.select(problem)
        known = brackets.known
        instants = find_instants(known, problem.records.stated.spikes, alone=True)[0]
        brackets = replace(brackets, known=without_events(known, instants))
        grid, intervals = prepare(problem, brackets, FIXED_CELLS if fixed else None)
        cells, risks = grid.cells, problem.row_risks
        data = (
            intervals
            if risks is None
            else risks.on(intervals.edges, divisor, known.times[instants])
        )
        likelihood = IntervalLikelihood(data, cells, problem.records.clustered_rows, divisor)
        level = np.full(len(cells.centres), np.log(cells.events.sum() / cells.exposure.sum()))
        pilot = converge(pilot_fit(grid), likelihood, level, LOOSE_TOLERANCE)[0].log_hazard
        step = averaged_fit(grid) if fixed is None else fixed_fit(grid, fixed.smallest)
        fit, settled = converge(step, likelihood, pilot[1:-1], TOLERANCE)

        if fit.weighing is not None:
            state = FittedState(grid.times, fit.weighing.bandwidth, fit.weighing.selection)
            none = np.zeros(len(level), dtype=bool)
            errors = curve_covariance(fit.weighing, likelihood, fit.log_hazard[1:-1], 1.0, none)
            curve = SmoothCurve.through(grid, fit.log_hazard, *errors)
        else:
            assert fixed is not None
            state = replace(fixed, times=grid.times, bandwidths=0 * grid.times + fixed.smallest)
            own = _own_covariance(fit, likelihood)
            curve = SmoothCurve.through(grid, fit.log_hazard, grid.times, own)
        hidden = _still_hidden(brackets, curve, grid.times, known.times[instants])
        at_risk, rest = known.at_risk[instants] + hidden, grid.problem.intervals
        spikes = as_stretches(known, instants, at_risk, rest)
        if problem.risk is not None:
            spikes = replace(
                spikes, exposure=spikes.exposure * problem.risk.at(known.times[instants], None)
            )
        curve = curve.with_instants(spikes)
        warnings = (
            f"the fit did not converge in {MOST_ROUNDS} rounds, so the curve and its limits are "
            "approximate. The intervals may be too wide to show a shape.",
        ) * (not settled)
        wanted = problem.records.stated.spikes
        if wanted != "auto" and not len(find_instants(known, "keep", alone=True)[0]):
            warnings += (
                f"{setting('spikes', wanted)} has no effect, since the intervals overlap, and only "
                "an exact time can then be a spike. Leave the option out.",
            )
        state = replace(state, curve=curve, notes=about_spikes(curve.spikes), warnings=warnings)
        design = likelihood.design_effects(fit.log_hazard[1:-1])
        size = 1 / np.median(fit.deviation) ** 2
        return state, 1.0 if design is None else divisor * design.bend_overdispersion(size)


def _own_covariance(fit: Fit, likelihood: IntervalLikelihood) -> Array:
    """That of one local fit, with no allowance for its bias."""
    assert fit.responses is not None
    expansion = likelihood.expand(fit.log_hazard[1:-1])
    roots = np.sqrt(expansion.cells.mean_weights())
    covariance = expansion.information_on((fit.responses * roots).T)
    if (excess := likelihood.excess(expansion)) is not None:
        covariance += positive_part(sandwich(fit.responses, excess))
    return covariance + TINY * np.eye(len(covariance))


def _still_hidden(brackets: Brackets, curve: SmoothCurve, knots: Array, times: Array) -> Array:
    """How many of those in a bracket at each time are expected to have their event later in it."""
    if not len(times):
        return times
    steps = curve.smooth_hazard((knots[1:] + knots[:-1]) / 2) * np.diff(knots)
    totals = running(steps)
    lower, upper = np.interp([brackets.lower, brackets.upper], knots, totals)
    shares = over(brackets.weights, np.expm1(np.minimum(upper - lower, LARGEST_LOG)))
    inside = ((brackets.lower < time) & (time < brackets.upper) for time in times)
    to_come = (
        np.expm1(np.minimum(upper - now, LARGEST_LOG)) for now in np.interp(times, knots, totals)
    )
    return np.array([shares[rows] @ x[rows] for rows, x in zip(inside, to_come, strict=True)])


def prepare(
    problem: Problem, brackets: Brackets, size: int | None
) -> tuple[BandwidthGrid, IntervalCells]:
    """The cells and kernels, placed by where the events would be under a constant hazard."""
    table, support = problem.table, problem.kernel.support
    span = table.start, table.end
    if support[0] > span[0] or support[1] < span[1]:
        raise ValueError(
            f"the kernel's interval {support} must hold all of the bounds, which run from "
            f"{span[0]:g} to {span[1]:g}"
        )
    shared = rough_table(table, brackets)
    size = size or cell_count(table, CELLS_PER_ROOT, *CELL_LIMITS)
    grid = BandwidthGrid.build(problem.with_intervals(shared), span, size=size).holding_events()
    inner = grid.cells.edges
    edges = np.union1d(inner[inner * (1 + SAME_TIME) < span[1]], span)
    return grid, IntervalCells.of(brackets, edges)


def converge(
    step: Step, likelihood: HazardLikelihood, start: Array, tolerance: float
) -> tuple[Fit, bool]:
    """Repeat the step until the fit is the curve that it was expanded around."""
    log_hazard, pace, last = start, 1.0, np.zeros(len(start))
    for turn in range(MOST_ROUNDS):
        expansion = likelihood.expand(log_hazard)
        fit = step(expansion)
        move = fit.log_hazard[1:-1] - log_hazard
        # Where next to nobody is left, the curve is a guess that need not settle.
        standardised = move / np.maximum(fit.deviation[1:-1], LEAST_DEVIATION)
        standardised *= np.minimum(expansion.cells.at_risk, 1)
        if np.abs(standardised).max() < max(tolerance, LOOSE_TOLERANCE * (turn >= PATIENCE)):
            return fit, True
        # A move that undoes much of the last one has overshot.
        pace = pace / 2 if standardised @ last < -0.3 * (last @ last) else min(1.2 * pace, 1.0)
        log_hazard = log_hazard + pace * np.clip(move, -LONGEST_MOVE, LONGEST_MOVE)
        last = standardised
    return fit, False
