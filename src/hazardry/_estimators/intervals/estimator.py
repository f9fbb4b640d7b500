"""The estimator for interval-censored data whose brackets overlap."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hazardry._estimators.base import FittedState
from hazardry._estimators.hazard import curve
from hazardry._estimators.hazard.bandwidths import BandwidthGrid
from hazardry._estimators.hazard.estimator import AdaptiveLikelihood, about_spikes
from hazardry._estimators.intervals.fits import Fit, averaged_fit, fixed_fit, pilot_fit
from hazardry._estimators.intervals.linearised import Expansion
from hazardry._estimators.problem import Problem
from hazardry._likelihood.intervals import Brackets, IntervalCells
from hazardry._likelihood.scale import WorkingScale
from hazardry._recording.instants import as_stretches, find_instants, without_events
from hazardry._util.types import Array

# The number of cells is CELLS_PER_ROOT · events^(1/5), within these limits. The cost grows as its
# cube. A fixed bandwidth, which takes one fit in place of dozens, gets FIXED_CELLS.
CELLS_PER_ROOT = 9
CELL_LIMITS = 24, 96
FIXED_CELLS = 128
# The rough table from which the cells are cut has this many.
ROUGH_CELLS = 400
# The fit has converged when it moves by less than this many standard deviations. The loose
# tolerance does for the pilot, and after PATIENCE rounds. No round moves a log hazard by more than
# LONGEST_MOVE.
TOLERANCE = 0.05
LOOSE_TOLERANCE = 0.3
PATIENCE = 12
LONGEST_MOVE = 1.5
MOST_ROUNDS = 40
# Where nobody was seen, the shape is a guess. The log hazard's standard deviation there allows for
# this many times the square of the stretch's share of the cells. More widens the limits.
UNSEEN_DOUBT = 2.0


class BracketedLikelihood(AdaptiveLikelihood):
    """Local likelihood on the events as the curve itself shares them out among the cells."""

    rules = ("auto", "fixed")
    limits_method = "observed information, which allows for what the intervals hide"

    def fit(self, problem: Problem) -> FittedState:
        brackets = problem.records.overlapping
        assert brackets is not None
        fixed = None if self.rule.needs_events else self.rule.select(problem).smallest
        known, instants = brackets.known, find_instants(brackets.known, alone=True)
        brackets = replace(brackets, known=without_events(known, instants))
        grid, intervals = prepare(problem, brackets, FIXED_CELLS if fixed else None)
        start = np.log(grid.cells.events.sum() / grid.cells.exposure.sum())
        pilot = np.full(len(grid.cells.centres), start)
        pilot = converge(pilot_fit(grid), intervals, grid, pilot, LOOSE_TOLERANCE)[0].log_hazard
        step = averaged_fit(grid) if fixed is None else fixed_fit(grid, fixed)
        fit, settled = converge(step, intervals, grid, pilot[1:-1], TOLERANCE)
        smoothed, selection = fit.describe()
        unseen = np.pad(
            _unseen(intervals)[intervals.edges.searchsorted(grid.cells.starts)], 1, mode="edge"
        )
        for name in ("log_variance", "log_band_variance"):
            smoothed[name] = np.log(np.exp(smoothed[name]) + (UNSEEN_DOUBT * unseen**2) ** 2)
        fitted = curve.build(smoothed, grid.cells, grid.scale.knee, False)
        at_risk = known.at_risk[instants] + _still_hidden(brackets, fitted, known.times[instants])
        spikes = curve.on_top(
            fitted, as_stretches(known, instants, at_risk, grid.problem.intervals)
        )
        fitted = curve.with_own_rates(fitted, spikes, None)
        doubt = (
            f"the fit did not converge in {MOST_ROUNDS} rounds, so the curve and its limits are "
            "approximate. The intervals may be too wide to show a shape."
        )
        return FittedState(fitted, selection, about_spikes(spikes), () if settled else (doubt,))


def _unseen(intervals: IntervalCells) -> Array:
    """For each cell, the share of all cells in the stretch around it in which nobody was seen."""
    count, bounds = (
        len(intervals.widths),
        np.append(intervals.lower[intervals.lower > 0], intervals.upper),
    )
    seen = (
        np.bincount(np.ceil(bounds).astype(np.intp).clip(1, count) - 1, minlength=count)
        + intervals.exact
        > 0
    )
    stretch = np.cumsum(seen)
    return np.where(seen, 0.0, np.bincount(stretch, ~seen)[stretch] / count)


def _still_hidden(brackets: Brackets, fitted: curve.Fitted, times: Array) -> Array:
    """How many of those in a bracket at each time are expected to have their event later in it."""
    if not len(times):
        return times
    knots = fitted["time"]
    steps = curve.smooth_hazard(fitted, (knots[1:] + knots[:-1]) / 2) * np.diff(knots)
    totals = np.append(0.0, np.cumsum(steps))
    lower, upper, now = (
        np.interp(t, knots, totals) for t in (brackets.lower, brackets.upper, times)
    )
    shares = brackets.weights / np.maximum(np.expm1(np.minimum(upper - lower, 50)), 1e-300)
    inside = ((brackets.lower < time) & (time < brackets.upper) for time in times)
    return np.array(
        [
            shares[rows] @ np.expm1(np.minimum(upper[rows] - level, 50))
            for rows, level in zip(inside, now, strict=True)
        ]
    )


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
    rough = brackets.on(np.unique(WorkingScale.over(table, *span).grid(ROUGH_CELLS + 1)))
    rate = (
        1 / table.event_quantiles(np.array([0.5]))[0] if table.events_at_zero == 0 else 1 / span[1]
    )
    events, exposure = rough.share_out(np.full(len(rough.widths), rate))
    shared = rough.table(np.full(len(rough.widths), events.sum() / exposure.sum()))
    size = size or int(np.clip(CELLS_PER_ROOT * table.total_events**0.2 + 1e-6, *CELL_LIMITS))
    grid = BandwidthGrid.build(problem.with_intervals(shared), span, size=size)
    cells = grid.cells
    last = np.flatnonzero(cells.starts[1:] > (cells.starts + cells.widths)[:-1] * (1 + 1e-12))
    edges = np.union1d(np.concatenate([cells.starts, span]), (cells.starts + cells.widths)[last])
    return replace(grid, overdispersion=1.0), brackets.on(edges)


def converge(
    step: Callable[[Expansion], Fit],
    intervals: IntervalCells,
    grid: BandwidthGrid,
    start: Array,
    tolerance: float,
) -> tuple[Fit, bool]:
    """Repeat the step until the fit is the curve that it was expanded around."""
    log_hazard, pace, last = start, 1.0, np.zeros(len(start))
    for turn in range(MOST_ROUNDS):
        expansion = Expansion.around(intervals, grid.cells, log_hazard)
        fit = step(expansion)
        move = fit.log_hazard[1:-1] - log_hazard
        # Where next to nobody is left, the curve is a guess that need not settle.
        standardised = (
            move / np.maximum(fit.deviation[1:-1], 1e-3) * np.minimum(expansion.cells.at_risk, 1)
        )
        if np.abs(standardised).max() < max(tolerance, LOOSE_TOLERANCE * (turn >= PATIENCE)):
            return fit, True
        # A move that undoes much of the last one has overshot.
        pace = pace / 2 if standardised @ last < -0.3 * (last @ last) else min(1.2 * pace, 1.0)
        log_hazard = log_hazard + pace * np.clip(move, -LONGEST_MOVE, LONGEST_MOVE)
        last = standardised
    return fit, False
