"""What the tuning minimises: one score a case, for the curve and for its limits.

The scores are logarithms, so a change of 0.01 is about 1%, and every case counts alike whatever
its size or unit.
"""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from benchmarks.scenarios import Array
from benchmarks.tuning.studies import GRID_POINTS
from benchmarks.tuning.trials import Case, Trial
from hazardry._estimators.hazard.tuning import Tuning

# The weight of the loss in prediction, beside 1 for the squared error. Prediction counts where the
# events are, as in a brief early risk, and squared error counts evenly over time.
PREDICTION = 1.0
# Missing the truth at 1% more of the times costs as much as this many per cent of width.
MISS_COST = 7.0
# The same for a band that fails in 1% more of the samples.
BAND_MISS_COST = 4.5
# A miss is counted by degrees, over this share of the width, so that the score has a slope.
SOFTNESS = 0.04
# Each time's share in the score of the intervals. Half is even in t and half in √t, so that the
# start of the curve counts.
_EVEN = np.linspace(0, 1, GRID_POINTS + 1)
SHARES = np.diff(_EVEN + np.sqrt(_EVEN)) / 2


def errors(trial: Trial, tuning: Tuning) -> tuple[float, float]:
    """The mean squared error, and the log likelihood lost in predicting a like sample."""
    weighing, study = trial.weighing(tuning), trial.study
    grid, cells = weighing.candidates.grid, weighing.candidates.grid.cells
    squares = (np.exp(trial.on_grid(grid, weighing.log_hazard)) - study.truth) ** 2
    before, after = (
        np.interp(cells.centres + half * cells.widths, study.times, study.cumulative)
        for half in (-0.5, 0.5)
    )
    rate = np.maximum((after - before) / cells.widths, 1e-12)
    gap = weighing.log_hazard[1:-1] - np.log(rate)
    trapezium = squares.sum() - (squares[0] + squares[-1]) / 2
    return trapezium / len(squares), float((rate * cells.exposure) @ (np.expm1(gap) - gap))


def curve_score(case: Case, tuning: Tuning) -> float:
    squared, lost = np.mean([errors(trial, tuning) for trial in case.trials], axis=0)
    return float(np.log(squared) + PREDICTION * np.log1p(lost))


def limits_score(case: Case, tuning: Tuning) -> float:
    """The log widths of the intervals and the band, plus the cost of their misses."""
    total = 0.0
    for trial in case.trials:
        (width, outside), (band_width, band_outside) = (
            _width_and_excess(limits, case.study.truth) for limits in trial.limits(tuning)
        )
        total += SHARES @ (np.log(width) + MISS_COST * expit(outside / SOFTNESS))
        total += np.log(band_width.mean()) + BAND_MISS_COST * expit(band_outside.max() / SOFTNESS)
    return float(total / len(case.trials))


def _width_and_excess(limits: tuple[Array, Array], truth: Array) -> tuple[Array, Array]:
    """The width, and how far the truth lies outside, in widths: below 0 if it is inside."""
    lower, upper = limits
    below = np.where(lower > 0, lower - truth, -np.inf)
    return upper - lower, np.maximum(below, truth - upper) / (upper - lower)


def summary(case: Case, tuning: Tuning) -> dict[str, float]:
    """Both scores, and the plainer figures behind them."""
    truth = case.study.truth
    limits = np.array([trial.limits(tuning) for trial in case.trials])
    inside = (limits[:, :, 0] <= truth) & (truth <= limits[:, :, 1])
    return {
        "curve objective": curve_score(case, tuning),
        "limits objective": limits_score(case, tuning),
        "log squared error": np.log(np.mean([errors(trial, tuning)[0] for trial in case.trials])),
        "coverage": inside[:, 0].mean(),
        "band coverage": inside[:, 1].all(axis=1).mean(),
    }
