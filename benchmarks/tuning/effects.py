"""Retune the prior with which effects are smoothed.

    python -m benchmarks.tuning.effects [MODELS]

It prints the prior, and its error relative to the committed one on models that it has not seen.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from unittest import mock

import numpy as np
from scipy.optimize import minimize

from benchmarks.effect_models import random_model
from benchmarks.scenarios import Array
from hazardry import HazardRegressionFitter, HazardWarning
from hazardry._estimators.effects import smoother as effects
from hazardry._estimators.effects.priors import Prior
from hazardry._estimators.effects.variation import Fits, shares
from hazardry._inference.effects import EffectCurves

SIZES, REPLICATES = (250, 500, 1000, 2000, 5000), 5
# One effect in one sample: its level, each candidate's gain, the constant's errors at the scored
# times, and how each candidate would move those.
Case = tuple[float, Array, Array, Array]


@contextmanager
def listening() -> Iterator[mock.Mock]:
    spy = mock.patch.object(effects, "weigh", wraps=effects.weigh)
    with warnings.catch_warnings(action="ignore", category=HazardWarning), spy as weigh:
        yield weigh


def cases_of(weigh: mock.Mock, curves: EffectCurves, t: Array, truth: Array) -> Iterator[Case]:
    """From the fit's last round. `truth` has a row for each term, on the scale of the fit."""
    hats = curves.between(np.eye(len(curves.times)), t)
    for j, call in enumerate(weigh.call_args_list[-len(truth) :]):
        evidence, fits = call.args[0], Fits.of(*call.args[:2])
        moves = fits.departures @ (hats - evidence.uptake).T
        yield evidence.level, fits.gains, evidence.level - truth[j], moves


def regression_cases(seed: int) -> list[Case]:
    model, cases = random_model(seed), []
    for replicate in range(REPLICATES):
        data, t = model.sample(SIZES[seed % len(SIZES)], replicate), model.grid[::3]
        with listening() as weigh:
            fit = HazardRegressionFitter().fit(data, "time", "event", entry_col="entry")._fit  # noqa: SLF001
        cases += cases_of(weigh, fit.curves, t, model.log_ratios(t) * fit.scales[:, None])
    return cases


def objective(models: list[list[Case]]) -> Callable[[Prior], float]:
    """The mean over the models of the log of their mean squared error."""
    cases = [case for model in models for case in model]
    levels, gains, errors, moves = (np.array(column) for column in zip(*cases, strict=True))

    def score(prior: Prior) -> float:
        weights = shares(gains + prior.log_odds(levels))
        squares = ((weights[:, None] @ moves)[:, 0] + errors) ** 2
        return float(np.log(squares.reshape(len(models), -1).mean(axis=1)).mean())

    return score


def retune(start: Prior, score: Callable[[Prior], float]) -> Prior:
    def prior_at(x: Array) -> Prior:
        x, count = x.tolist(), len(start.kernels)
        kernels, fades = tuple(x[3 : 3 + count]), tuple(x[3 + count :])
        return replace(
            start, constant=x[0], size=x[1], size_spread=x[2], kernels=kernels, fades=fades
        )

    first = np.array([start.constant, start.size, start.size_spread, *start.kernels, *start.fades])
    # No kind of variation may be ruled out, as real effects take shapes that these models lack.
    bounds = [
        (-3, 3),
        (0.05, 1),
        (0.5, 2),
        *[(-2, 2)] * len(start.kernels),
        *[(-5, 0)] * len(start.fades),
    ]
    found = minimize(lambda x: score(prior_at(x)), first, bounds=bounds, options={"maxiter": 30})
    return prior_at(found.x.round(2))


def main(count: int = 300) -> None:
    with ProcessPoolExecutor() as pool:
        models = list(pool.map(regression_cases, range(count + count // 3)))
    found, fresh = retune(Prior(), objective(models[:count])), objective(models[count:])
    print(found, f"error: {np.exp(fresh(found) - fresh(Prior())):.3f}", sep="\n")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
