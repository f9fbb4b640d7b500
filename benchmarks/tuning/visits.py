"""The default's random hazards, seen through random schedules of visits."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from benchmarks.scenarios import Array
from benchmarks.tuning.hazards import log_uniform
from benchmarks.tuning.studies import GRID_POINTS, Study
from benchmarks.tuning.trials import SAMPLES_A_STUDY, Case, Trial
from hazardry import HazardWarning, KernelHazardFitter
from hazardry._estimators.hazard.weights import Weighing
from hazardry._estimators.intervals.estimator import prepare
from hazardry._estimators.intervals.fits import candidate_fits, weigh_pooled
from hazardry._estimators.intervals.linearised import effective_length
from hazardry._estimators.intervals.tuning import BracketTuning
from hazardry._fitter import result_of
from hazardry._likelihood.intervals import IntervalLikelihood

# A fixed number keeps the score smooth in the constants.
ROUNDS = 3


@dataclass(frozen=True)
class VisitStudy(Study):
    visits: int = 1  # planned until the end of follow-up; 1 is a single visit at a random time
    jitter: float = 0.0  # the standard deviation of a visit's date, in gaps between visits
    missed: float = 0.0
    exact: float = 0.0  # the share of subjects who are watched all the time

    @classmethod
    def random(cls, index: int, rng: Generator) -> VisitStudy:
        study = Study.random(index, rng)
        # Visits stop soon after the last of the times that are scored.
        kept = study.times <= study.origin + rng.uniform(1.1, 1.6) * np.ptp(study.grid)
        study = replace(
            study,
            times=study.times[kept],
            cumulative=study.cumulative[kept],
            size=int(np.clip(study.size, 150, 20_000)),
            max_entry=study.max_entry * study.times[kept][-1] / study.times[-1],
        )
        single = rng.random() < 0.25
        return cls(
            **{field.name: getattr(study, field.name) for field in fields(Study)},
            visits=1 if single else round(log_uniform(rng, 3, 30)),
            jitter=rng.uniform(0.05, 0.4),
            missed=rng.uniform(0.02, 0.3),
            exact=0.0 if single or rng.random() < 0.75 else rng.uniform(0.1, 0.7),
        )

    @cached_property
    def grid(self) -> Array:
        """As for exact times, but without the very start, which no visit can show."""
        times = Study.grid.func(self)
        return np.linspace(times[0] + 0.02 * np.ptp(times), times[-1], GRID_POINTS)

    def bounds(self, rng: Generator) -> tuple[Array, Array, Array]:
        """Lower bounds, upper bounds and entry times."""
        exits, observed, entry = (x[:, None] for x in replace(self, step=0, dropout=0).sample(rng))
        death, span = np.where(observed, exits, np.inf), self.times[-1] - self.origin
        if self.visits == 1:
            dates = entry + rng.random(entry.shape) * (self.times[-1] - entry)
            end = np.full(entry.shape, self.times[-1])
        else:
            end = entry + rng.exponential(size=entry.shape) / max(self.dropout, 1e-9)
            end = np.minimum(end, self.times[-1])
            planned = np.arange(1, self.visits + 1) + rng.normal(
                0, self.jitter, (self.size, self.visits)
            )
            dates = self.origin + planned * span / self.visits
            dates[(rng.random(dates.shape) < self.missed) | (dates > end) | (dates <= entry)] = (
                np.nan
            )
        lower = np.where(dates < death, dates, entry).max(axis=1, keepdims=True)
        upper = np.where(dates >= death, dates, np.inf).min(axis=1, keepdims=True)
        watched = rng.random(entry.shape) < self.exact
        lower = np.where(watched, np.minimum(death, end), lower)
        upper = np.where(watched, np.where(death <= end, death, np.inf), upper)
        seen = (lower > entry) | (upper < np.inf)
        return lower[seen], upper[seen], entry[seen]


class VisitTrial(Trial):
    """One sample. Other constants take a few rounds from the curve that the committed ones give."""

    def __init__(self, study: VisitStudy, rng: Generator) -> None:
        lower, upper, entry = study.bounds(rng)
        with warnings.catch_warnings(action="ignore", category=HazardWarning):
            fitter = KernelHazardFitter(n_jobs=1).fit_interval_censoring(lower, upper, entry=entry)
        self.study, self._model = study, result_of(fitter).model
        self._grid, intervals = prepare(self._model.problem, self._model.records.brackets, None)
        self._likelihood = IntervalLikelihood(intervals, self._grid.cells)
        self._start = np.nan_to_num(np.log(self._model.curve_at(self._grid.cells.centres).hazard))

    def weighing(self, tuning: BracketTuning) -> Weighing:
        log_hazard, candidates_of = self._start, candidate_fits(self._grid, tuning)
        for _ in range(ROUNDS):
            expansion = self._likelihood.expand(log_hazard)
            weighing = weigh_pooled(candidates_of(expansion), effective_length(expansion), tuning)
            log_hazard = weighing.log_hazard[1:-1]
        return weighing


def cases(seed: int, stream: int) -> Iterator[Case]:
    """Endless random cases. Different streams of one seed share no hazard and no sample."""
    index = 0
    while True:
        rng = np.random.default_rng([seed, stream, index, 1])
        study = VisitStudy.random(index, rng)
        yield Case(study, [VisitTrial(study, rng) for _ in range(SAMPLES_A_STUDY)])
        index += 1
