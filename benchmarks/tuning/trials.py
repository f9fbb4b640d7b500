"""The package's default fit to one sample, under any constants, at the least cost."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from benchmarks.scenarios import Array
from benchmarks.tuning.studies import Study
from hazardry import HazardWarning, KernelHazardFitter
from hazardry._estimators.hazard.bandwidths import BandwidthGrid, automatic_range
from hazardry._estimators.hazard.candidates import Candidates
from hazardry._estimators.hazard.tuning import Shapes, Tuning, Weights
from hazardry._estimators.hazard.weights import Weighing, weigh
from hazardry._fitter import result_of

SAMPLES_A_STUDY = 3


class Trial:
    """One sample. Each stage of its fit is kept, and redone only if its own constants change."""

    def __init__(self, study: Study, rng: np.random.Generator) -> None:
        durations, observed, entry = study.sample(rng)
        with warnings.catch_warnings(action="ignore", category=HazardWarning):
            fitter = KernelHazardFitter(n_jobs=1).fit(durations, observed, study.grid, entry)
        self.study, self._model = study, result_of(fitter).model

    def weighing(self, tuning: Tuning) -> Weighing:
        return _weighing(self, tuning.shapes, tuning.weights)

    def on_grid(self, grid: BandwidthGrid, values: Array) -> Array:
        """Values at the grid's times, joined by lines in √t."""
        return np.interp(np.sqrt(self.study.grid), np.sqrt(grid.times), values)

    @cached_property
    def grid(self) -> BandwidthGrid:
        problem = self._model.problem
        grid = BandwidthGrid.build(problem, automatic_range(problem))
        measured = grid.cells.overdispersion() if problem.records.by_period else 1.0
        return replace(grid, overdispersion=measured)


@lru_cache(maxsize=2 * SAMPLES_A_STUDY)
def _candidates(trial: Trial, shapes: Shapes) -> Candidates:
    return Candidates.fit(trial.grid, shapes)


@lru_cache(maxsize=2 * SAMPLES_A_STUDY)
def _weighing(trial: Trial, shapes: Shapes, weights: Weights) -> Weighing:
    return weigh(_candidates(trial, shapes), weights)


@dataclass(frozen=True)
class Case:
    """A study, with a few samples of it."""

    study: Study
    trials: list[Trial]


def cases(seed: int, stream: int) -> Iterator[Case]:
    """Endless random cases. Different streams of one seed share no hazard and no sample."""
    index = 0
    while True:
        rng = np.random.default_rng([seed, stream, index])
        study = Study.random(index, rng)
        yield Case(study, [Trial(study, rng) for _ in range(SAMPLES_A_STUDY)])
        index += 1
