"""What the tuning minimises: one score for each case.

The scores are logarithms, so a change of 0.01 is about 1%, and every case counts alike whatever
its size or unit.
"""

from __future__ import annotations

import numpy as np

from benchmarks.tuning.trials import Case, Trial
from hazardry._estimators.hazard.tuning import Tuning

# The weight of the loss in prediction, beside 1 for the squared error. Prediction counts where the
# events are, as in a brief early risk, and squared error counts evenly over time.
PREDICTION = 1.0


def errors(trial: Trial, tuning: Tuning) -> tuple[float, float]:
    """The mean squared error, and the log likelihood lost in predicting a like sample."""
    weighing, study = trial.weighing(tuning), trial.study
    grid, cells = weighing.grid, weighing.grid.cells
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


def summary(case: Case, tuning: Tuning) -> dict[str, float]:
    """The score, and the plainer figure behind it."""
    squared = np.mean([errors(trial, tuning)[0] for trial in case.trials])
    return {"curve objective": curve_score(case, tuning), "log squared error": np.log(squared)}
