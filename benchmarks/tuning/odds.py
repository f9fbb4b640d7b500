"""The prior odds of a hazard's terms that give the least error on random studies.

A change of the odds only reweighs the models that a fit has found. So each sample is fitted once,
and the error and its gradient then follow from the models' curves.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace

import numpy as np
import scipy

from benchmarks.scenarios import Array
from benchmarks.tuning.studies import Study
from hazardry import HazardWarning, KernelHazardFitter
from hazardry._engine.fit import Fit, fit_terms
from hazardry._estimators.hazard.bandwidths import automatic_range
from hazardry._estimators.hazard.grid import Grid
from hazardry._estimators.hazard.smoothing import SKEW
from hazardry._fitter import result_of
from hazardry._likelihood.counts import CountLikelihood
from hazardry._terms.hazard import hazard_terms

SAMPLES_A_STUDY = 3
# The weight of the loss in prediction, beside 1 for the squared error. Prediction counts where the
# events are, as in a brief early risk, and squared error counts evenly over time.
PREDICTION = 1.0
# The penalty on the squared change of each log odds, which holds those that hardly matter.
RESTRAINT = 0.002
# Models with less weight than this could hardly matter under any odds.
LEAST_WEIGHT = 1e-5


@dataclass(frozen=True)
class Trial:
    """The models of one sample, with a row each.

    `counts` has how often each of the odds enters a model's prior. `errors` are the log of its
    hazard over the truth at the study's times, and `misses` the same in the cells, in which
    `due` events are expected.
    """

    truth: Array
    log_weights: Array
    counts: Array
    errors: Array
    misses: Array
    due: Array

    @classmethod
    def of(cls, study: Study, rng: np.random.Generator, odds: dict[str, float]) -> Trial:
        durations, observed, entry = study.sample(rng)
        # A fixed bandwidth reads the records as the default does, and fits nothing until asked.
        fitter = KernelHazardFitter(bandwidth=1.0, estimator="local-likelihood", n_jobs=1)
        with warnings.catch_warnings(action="ignore", category=HazardWarning):
            fitter.fit(durations, observed, study.grid[:1], entry)
        problem = result_of(fitter).model.problem
        grid = Grid.over(problem.intervals, *automatic_range(problem))
        cells = grid.cells
        likelihood = CountLikelihood(cells, np.ones(len(cells.events)), problem.records, 1.0)
        level, start = likelihood.start()
        terms = replace(hazard_terms(grid.axis, problem.kernel, level), odds=odds)
        fit = fit_terms(likelihood, terms, start)

        likely = fit.models.weights() > LEAST_WEIGHT
        curves = fit.models.curves[likely] - SKEW * np.minimum(np.diag(fit.response), 1.0)
        on_grid = [np.interp(np.sqrt(study.grid), np.sqrt(grid.axis.times), x) for x in curves]
        ends = [cells.starts, cells.starts + cells.widths]
        before, after = np.interp(ends, study.times, study.cumulative)
        rates = np.maximum((after - before) / cells.widths, 1e-9)
        return cls(
            truth=study.truth,
            log_weights=fit.models.log_weights[likely],
            counts=_counts(fit, list(odds))[likely],
            errors=np.array(on_grid) - np.log(np.maximum(study.truth, 1e-9)),
            misses=curves[:, 1:-1] - np.log(rates),
            due=rates * cells.exposure,
        )

    def losses(self, changes: Array) -> Array:
        """The squared error and the loss in prediction (rows), each followed by its gradient."""
        weights = scipy.special.softmax(self.log_weights + self.counts @ changes)
        ratios = np.exp(weights @ self.errors)
        gaps = weights @ self.misses
        trapezium = np.pad(np.ones(len(ratios) - 2), 1, constant_values=0.5) * self.truth**2
        values = [trapezium @ (ratios - 1) ** 2, self.due @ (np.expm1(gaps) - gaps)]
        by_weight = np.array(
            [
                self.errors @ (2 * trapezium * (ratios - 1) * ratios),
                self.misses @ (self.due * np.expm1(gaps)),
            ]
        )
        gradients = (by_weight * weights) @ (self.counts - weights @ self.counts)
        return np.column_stack([values, gradients])


def _counts(fit: Fit, names: list[str]) -> Array:
    models = fit.models
    counts = np.zeros((len(models.parents), len(names)))
    for root, smooth in zip(models.roots, fit.terms.smooths, strict=True):
        counts[root, [names.index(name) for name in smooth.factors]] = 1
    kinds = [names.index(kind.kind) for kind in fit.terms.features for _ in kind.shares]
    counts += models.moments[:, 0] @ np.eye(len(names))[kinds]
    for model, parent in enumerate(models.parents):
        if parent >= 0:
            counts[model] += counts[parent]
    return counts


def trials(seed: int, index: int, odds: dict[str, float]) -> list[Trial]:
    """A few samples of one random study."""
    rng = np.random.default_rng([seed, index])
    study = Study.random(index, rng)
    return [Trial.of(study, rng, odds) for _ in range(SAMPLES_A_STUDY)]


def objective(changes: Array, studies: list[list[Trial]]) -> tuple[float, Array]:
    """The mean of log(squared error) + log(1 + loss in prediction), and its gradient.

    In logarithms a change of 0.01 is about 1%, and every study counts alike whatever its size.
    """
    value, gradient = 0.0, np.zeros(len(changes))
    for study in studies:
        squared, lost = np.mean([trial.losses(changes) for trial in study], axis=0)
        value += np.log(squared[0]) + PREDICTION * np.log1p(lost[0])
        gradient += squared[1:] / squared[0] + PREDICTION * lost[1:] / (1 + lost[0])
    return value / len(studies), gradient / len(studies)


def best_changes(studies: list[list[Trial]]) -> Array:
    """Of the log odds."""

    def restrained(changes: Array) -> tuple[float, Array]:
        value, gradient = objective(changes, studies)
        return value + RESTRAINT * changes @ changes, gradient + 2 * RESTRAINT * changes

    start = np.zeros(studies[0][0].counts.shape[1])
    options = {"maxiter": 20}
    return scipy.optimize.minimize(
        restrained, start, method="L-BFGS-B", jac=True, options=options
    ).x
