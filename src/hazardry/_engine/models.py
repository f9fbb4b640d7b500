"""The models that the data supports: a smooth candidate each, with any features."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hazardry._terms.base import Terms
from hazardry._util.arrays import LARGEST_LOG, Array, Indices
from hazardry._util.compiled import core

# A smooth candidate gets no features if a simpler one has a log weight that is this much higher.
# Features would only leave it less to do. More is slower.
OUTWEIGHED = 4.0
# A rough search tries one in this many of the smooth candidates.
ROUGH_STRIDE = 3


class Quadratic(NamedTuple):
    """The log likelihood b·f − f·J·f / 2 of a curve f at the nodes, from the terms' level.

    The `pull` is b, and the `information` is J or just its diagonal.
    """

    pull: Array
    information: Array

    @classmethod
    def around(cls, curve: Array, score: Array, information: Array) -> Quadratic:
        """The quadratic that has the score U at the curve f₀, for which b = U + J·f₀."""
        return cls(score + cls(score, information).times(curve), information)

    def times(self, curve: Array) -> Array:
        """J·f"""
        information = self.information
        return information * curve if information.ndim == 1 else information @ curve

    @property
    def information_by_node(self) -> Array:
        """The part of the information on a common level that each node has."""
        if self.information.ndim == 1:
            return self.information
        return np.asarray(np.maximum(self.information.sum(axis=1), np.diag(self.information)))


@dataclass(frozen=True, eq=False)
class Models:
    """A tree of models, in which each child has one more feature than its parent.

    The attributes are those of `Search.results` in ext/search.pxi. The roots are the smooth
    candidates, in their order, and each is followed by its descendants.

    Attributes
    ----------
    parents
        The index of each model's parent, or −1 for a root.
    curves, added, shifts
        Its fit, the feature that it adds, and how far that is from its place on the grid, in steps.
    moments
        Shaped (models, 3, features): each feature's chance of being the one that is added, and
        that times its size, and times the square of its size.
    rows, row_models
        Vectors r, and the model that each belongs to. Given its features, a model has the
        covariance Σ r·rᵀ over its own rows and those of its ancestors.
    """

    parents: Indices
    log_weights: Array
    curves: Array
    added: Array
    moments: Array
    shifts: Array
    rows: Array
    row_models: Indices

    @property
    def roots(self) -> Indices:
        return np.flatnonzero(self.parents < 0)

    def weights(self) -> Array:
        """The posterior chances of the models."""
        log_weights = self.log_weights - self.log_weights.max()
        weights = np.exp(np.maximum(log_weights, -LARGEST_LOG))
        return np.asarray(weights / weights.sum())

    def tempered(self, power: float) -> Array:
        """The models' chances, with each smooth candidate's whole chance raised to this power."""
        totals = np.logaddexp.reduceat(self.log_weights, self.roots)
        own_totals = totals[np.cumsum(self.parents < 0) - 1]
        return replace(self, log_weights=self.log_weights + (power - 1) * own_totals).weights()

    def with_descendants(self, weights: Array) -> Array:
        """Each model's weight together with those of the models that extend it."""
        totals = weights.tolist()
        for model, parent in reversed(list(enumerate(self.parents.tolist()))):
            if parent >= 0:
                totals[parent] += totals[model]
        return np.array(totals)


class Searcher:
    """Finds the models for one set of terms, under each expansion of the likelihood in turn."""

    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        kinds = terms.features
        counts = [len(kind.shares) for kind in kinds]
        self.firsts = np.cumsum([0, *counts])
        self.shapes = np.concatenate([kind.shapes for kind in kinds])
        self._search = core.Search(
            self.shapes,
            np.concatenate([kind.means for kind in kinds]),
            np.concatenate([kind.deviations for kind in kinds]),
            np.log(np.concatenate([terms.odds[kind.kind] * kind.shares for kind in kinds])),
            np.arange(len(kinds)).repeat(counts),
            np.concatenate([x.neighbours + k for x, k in zip(kinds, self.firsts, strict=False)]),
            [len(smooth.basis) for smooth in terms.smooths],
            terms.most_features,
        )

    def search(self, quadratic: Quadratic, with_features: Sequence[bool]) -> Models:
        """The models that the quadratic supports. Only some smooth candidates may get features.

        The candidates come in the order of their ranks. The result shares memory with the searcher,
        so it lasts only until the next search.
        """
        self._search.observe(quadratic.information, quadratic.pull)
        best = -np.inf  # the highest log weight so far
        best_simpler = -np.inf  # the same among the candidates of a lower rank
        rank = 0
        terms = self.terms
        for smooth, log_prior, wanted in zip(
            terms.smooths, terms.log_priors, with_features, strict=True
        ):
            if len(smooth.basis) > rank:
                rank = len(smooth.basis)
                best_simpler = best
            least = best_simpler - OUTWEIGHED if wanted else np.inf
            best = max(best, self._search.explore(smooth.basis, log_prior, least))
        return self._results()

    def sketch(self, quadratic: Quadratic) -> Models:
        """A rough search, among a few of the smooth candidates and no features."""
        self._search.observe(quadratic.information, quadratic.pull)
        # The stride is counted back from the last candidate, so that it is always tried.
        for k in reversed(range(len(self.terms.smooths) - 1, -1, -ROUGH_STRIDE)):
            self._search.explore(self.terms.smooths[k].basis, self.terms.log_priors[k], np.inf)
        return self._results()

    def _results(self) -> Models:
        models = Models(*self._search.results())
        np.add(models.curves, self.terms.level, out=models.curves)
        return models
