"""The prior odds of terms that give the least error on random cases.

A change of the odds only reweighs the models that a fit has found. So each sample is fitted once,
and the error and its gradient then follow from the models' curves.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy

from benchmarks.generators.scenarios import Array
from hazardry._engine.fit import Fit

# The penalty on the squared change of each log odds, which holds those that hardly matter.
RESTRAINT = 0.002
# Models with less weight than this could hardly matter under any odds.
LEAST_WEIGHT = 1e-5


@dataclass(frozen=True)
class Weighed:
    """A fit's models, with a row each. `counts` has how often each of the odds is in its prior."""

    curves: Array
    log_weights: Array
    counts: Array

    @classmethod
    def of(cls, fit: Fit) -> Weighed:
        models = fit.models
        names = list(fit.terms.odds)
        counts = np.zeros((len(models.parents), len(names)))
        for root, smooth in zip(models.roots, fit.terms.smooths, strict=True):
            counts[root, [names.index(name) for name in smooth.factors]] = 1
        kinds = [names.index(kind.kind) for kind in fit.terms.features for _ in kind.shares]
        counts += models.moments[:, 0] @ np.eye(len(names))[kinds]
        for model, parent in enumerate(models.parents):
            if parent >= 0:
                counts[model] += counts[parent]
        likely = models.weights() > LEAST_WEIGHT
        return cls(models.curves[likely], models.log_weights[likely], counts[likely])

    def weights(self, changes: Array) -> Array:
        """After these changes of the log odds."""
        return scipy.special.softmax(self.log_weights + self.counts @ changes)

    def gradient(self, weights: Array, by_weight: Array) -> Array:
        """In the changes, from that in the weights."""
        return (by_weight * weights) @ (self.counts - weights @ self.counts)


class Case(Protocol):
    def loss(self, changes: Array) -> tuple[float, Array]:
        """In logarithms, so that 0.01 is about 1%, and cases of every size count alike."""


def objective(changes: Array, cases: Sequence[Case]) -> tuple[float, Array]:
    """The mean loss, and its gradient."""
    values, gradients = zip(*(case.loss(changes) for case in cases), strict=True)
    return float(np.mean(values)), np.mean(gradients, axis=0)


def best_changes(cases: Sequence[Case], count: int) -> Array:
    """Of this many log odds."""

    def restrained(changes: Array) -> tuple[float, Array]:
        value, gradient = objective(changes, cases)
        return value + RESTRAINT * changes @ changes, gradient + 2 * RESTRAINT * changes

    options = {"maxiter": 20}
    return scipy.optimize.minimize(
        restrained, np.zeros(count), method="L-BFGS-B", jac=True, options=options
    ).x
