"""The error of effects over time and of bends on random regressions, under any odds."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import ModuleType
from unittest import mock

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.generators.effect_models import random_model
from benchmarks.generators.scenarios import Array
from benchmarks.tuning.odds import Weighed
from hazardry import HazardRegressionFitter, HazardWarning
from hazardry._engine.effects import bending, smoother
from hazardry._engine.effects.variation import Evidence, weigh
from hazardry._engine.fit import fit_quadratic
from hazardry._engine.models import Quadratic
from hazardry._terms.departures import Departures

SIZES = 250, 500, 1000, 2000, 5000
SAMPLES = 4
# A bend's error is taken at these quantiles of its covariate.
LEVELS = np.linspace(0.025, 0.975, 20)


@dataclass(frozen=True)
class DepartureCase:
    """For each fitted curve of a few samples, its models, and their errors at some places."""

    trials: list[tuple[Weighed, Array]]

    def loss(self, changes: Array) -> tuple[float, Array]:
        """The log of the squared error, and its gradient."""
        total = 0.0
        gradient = np.zeros(len(changes))
        for models, errors in self.trials:
            weights = models.weights(changes)
            error = weights @ errors
            total += error @ error
            gradient += models.gradient(weights, 2 * errors @ error)
        return np.log(total), gradient / total


def effect_case(seed: int, index: int) -> DepartureCase:
    model = random_model(10_000 * seed + index)
    times = model.grid[::3]
    trials = []
    for sample in range(SAMPLES):
        data = model.sample(SIZES[index % len(SIZES)], sample)
        with _listening(smoother) as calls:
            fitter = HazardRegressionFitter(n_jobs=1).fit(data, "time", "event", entry_col="entry")
        fit = fitter._fit  # noqa: SLF001
        truths = model.log_ratios(times) * fit.scales[:, None]
        at_times = fit.curves.between(np.eye(len(fit.curves.times)), times)
        for call, truth in zip(calls[-len(truths) :], truths, strict=True):
            evidence, models = _models(*call.args[:2])
            effects = evidence.level + models.curves @ (at_times - evidence.uptake).T
            trials.append((models, effects - truth))
    return DepartureCase(trials)


def bend_case(seed: int, index: int) -> DepartureCase:
    rng = np.random.default_rng([seed, index, 8])
    draw, effect = _random_bend(rng)
    trials = []
    for _ in range(SAMPLES):
        x = draw(SIZES[index % len(SIZES)])
        deaths = rng.exponential(size=len(x)) / np.exp(effect(x) - np.median(effect(x)))
        exits = rng.uniform(0, 2.5, len(x))
        data = pd.DataFrame({"x": x, "time": np.minimum(deaths, exits), "event": deaths < exits})
        with _listening(bending) as calls:
            fitter = HazardRegressionFitter(time_varying=False, n_jobs=1)
            fit = fitter.fit(data, "time", "event", formula="s(x)")._fit  # noqa: SLF001
        _, models = _models(*calls[-1].args[:2])

        # Another bend would move the slope too.
        places = np.quantile(x, LEVELS)
        rows = fit.scaled([places])
        moves = (models.curves - fit.bends.coefficients[0]) @ fit.bends.slopes(rows).T
        errors = rows @ fit.curves.averages()[0] + moves - effect(places)
        trials.append((models, errors - errors.mean(axis=1, keepdims=True)))
    return DepartureCase(trials)


def _random_bend(
    rng: np.random.Generator,
) -> tuple[Callable[[int], Array], Callable[[Array], Array]]:
    """How a positive covariate is drawn, and its log hazard ratio. Two in five are lines."""
    spread = rng.uniform(0.3, 1.1)
    draw = [
        lambda size: rng.normal(5, 1, size).clip(0.5),
        lambda size: rng.uniform(0.05, 1, size),
        lambda size: rng.lognormal(0, spread, size),
        lambda size: rng.gamma(1 / spread**2, size=size) + 0.01,
    ][rng.integers(4)]
    x = np.sort(draw(2000))
    place = np.quantile(x, rng.uniform(0.2, 0.8))
    width = x.std() * rng.uniform(0.2, 0.8)
    shapes = [
        lambda x: x,
        np.log,
        np.sqrt,
        lambda x: np.arcsinh((x - place) / 6 / width) ** 2,
        lambda x: np.maximum(x - place, 0),
        lambda x: np.minimum(x - place, 0),
        lambda x: 1.0 * (x > place),
        lambda x: expit(2 * (x - place) / width),
        lambda x: np.exp(-(((x - place) / width) ** 2) / 2),
    ]
    chances = 0.4, 0.12, 0.08, 0.14, 0.07, 0.06, 0.04, 0.06, 0.03
    shape = shapes[rng.choice(len(shapes), p=chances)]
    size = rng.normal(0, 0.35) / shape(x).std()
    return draw, lambda x: size * shape(x)


@contextmanager
def _listening(module: ModuleType) -> Iterator[list[mock._Call]]:
    """The calls of `weigh` that the module makes."""
    spy = mock.patch.object(module, "weigh", wraps=weigh)
    with warnings.catch_warnings(action="ignore", category=HazardWarning), spy as weighed:
        yield weighed.call_args_list


def _models(evidence: Evidence, departures: Departures) -> tuple[Evidence, Weighed]:
    quadratic = Quadratic(evidence.score, evidence.information)
    return evidence, Weighed.of(fit_quadratic(quadratic, departures.of_effect(evidence.level)))
