"""The error of a hazard's fit on random studies, under any odds."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.generators.scenarios import Array
from benchmarks.generators.studies import Study
from benchmarks.tuning.odds import Weighed
from hazardry import HazardWarning, KernelHazardFitter
from hazardry._engine.fit import fit_terms
from hazardry._engine.hazard.grid import Grid
from hazardry._engine.hazard.smoothing import SKEW
from hazardry._fitter import result_of
from hazardry._likelihood.counts import CountLikelihood
from hazardry._paper.bandwidths import automatic_range
from hazardry._terms.hazard import ODDS, hazard_terms

SAMPLES_A_STUDY = 3
# The weight of the loss in prediction, beside 1 for the squared error. Prediction counts where the
# events are, as in a brief early risk, and squared error counts evenly over time.
PREDICTION = 1.0


@dataclass(frozen=True)
class Trial:
    """The models of one sample, with a row each.

    `errors` are the log of a model's hazard over the truth at the study's times, and `misses` the
    same in the cells, in which `due` events are expected.
    """

    models: Weighed
    truth: Array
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

        models = Weighed.of(fit)
        curves = models.curves - SKEW * np.minimum(np.diag(fit.response), 1.0)
        on_grid = [np.interp(np.sqrt(study.grid), np.sqrt(grid.axis.times), x) for x in curves]
        ends = [cells.starts, cells.starts + cells.widths]
        before, after = np.interp(ends, study.times, study.cumulative)
        rates = np.maximum((after - before) / cells.widths, 1e-9)
        return cls(
            truth=study.truth,
            models=models,
            errors=np.array(on_grid) - np.log(np.maximum(study.truth, 1e-9)),
            misses=curves[:, 1:-1] - np.log(rates),
            due=rates * cells.exposure,
        )

    def losses(self, changes: Array) -> Array:
        """The squared error and the loss in prediction (rows), each followed by its gradient."""
        weights = self.models.weights(changes)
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
        return np.column_stack([values, self.models.gradient(weights, by_weight)])


@dataclass(frozen=True)
class HazardCase:
    """A few samples of one random study."""

    trials: list[Trial]

    @classmethod
    def random(cls, seed: int, index: int, odds: dict[str, float] = ODDS) -> HazardCase:
        rng = np.random.default_rng([seed, index])
        study = Study.random(index, rng)
        return cls([Trial.of(study, rng, odds) for _ in range(SAMPLES_A_STUDY)])

    def loss(self, changes: Array) -> tuple[float, Array]:
        """log(squared error) + log(1 + loss in prediction), and its gradient."""
        squared, lost = np.mean([trial.losses(changes) for trial in self.trials], axis=0)
        value = np.log(squared[0]) + PREDICTION * np.log1p(lost[0])
        return value, squared[1:] / squared[0] + PREDICTION * lost[1:] / (1 + lost[0])
