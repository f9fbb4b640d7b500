"""What a fit asks of the records: a value, a score, an information, and the scores of clusters.

Every likelihood is one of some curves over time, which are given at the nodes, with a column each.
They are either a log hazard alone, or the effects of terms. There are three kinds:

    counts       events and exposure in each cell          counts.py
    partial      who had the event, among those at risk    partial.py, paired.py
    intervals    events that may be in several cells       intervals.py, interval_regression.py

A background, offsets, weights, clusters, scatter and other causes only modify those.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hazardry._likelihood.cells import Cells
from hazardry._util.arrays import TINY, Array, Indices

# A covariate with two values is coded as ±1, and any other is scaled to a standard deviation of 1.
# So a log hazard ratio between two groups is this many times the effect.
SPAN = 2.0
# With a background, the first guess takes at least this share of the deaths for the excess.
LEAST_EXCESS = 0.1


@dataclass(frozen=True)
class Derivatives:
    """A log likelihood, with its score (nodes, terms) and information (nodes, terms, terms)."""

    value: float
    score: Array
    information: Array

    def times(self, effects: Array) -> Array:
        """The product of the information with these effects."""
        return np.asarray((self.information @ effects[..., None])[..., 0])

    def of_term(self, term: int) -> Array:
        """The information between all effects and this term's, shaped (nodes, terms, nodes)."""
        return np.eye(len(self.score))[:, None] * self.information[:, term, :, None]

    def on_shapes(self, shapes: Array, terms: Indices) -> Array:
        """The information between each term and node, and each column of the shapes.

        `terms` has the term to which each column belongs.
        """
        return self.information.transpose(1, 0, 2)[..., terms] * shapes

    @property
    def by_node(self) -> Array:
        """Each node's part of the information on constant effects, shaped (nodes, terms, terms)."""
        return self.information

    @property
    def sharpness(self) -> Array:
        """The share of each node's part that is its alone: 1/k if an event may be in k cells."""
        return np.ones(len(self.score))

    @property
    def of_one_curve(self) -> Array:
        """The information if there is one curve: a matrix over the nodes, or only its diagonal."""
        return self.information[:, 0, 0]


class JointDerivatives(Derivatives):
    """The same where an event may be at any of several nodes: (nodes, terms, nodes, terms)."""

    def times(self, effects: Array) -> Array:
        return np.tensordot(self.information, effects)

    def of_term(self, term: int) -> Array:
        return self.information[..., term]

    def on_shapes(self, shapes: Array, terms: Indices) -> Array:
        result = np.empty((*self.score.shape, len(terms)))
        for term in range(self.score.shape[1]):
            result[..., terms == term] = self.of_term(term) @ shapes[:, terms == term]
        return result.transpose(1, 0, 2)

    @property
    def by_node(self) -> Array:
        return np.asarray(self.information.sum(axis=2))

    @property
    def sharpness(self) -> Array:
        # Both are traces over the terms.
        alone = np.einsum("kjkj->k", self.information) + TINY
        with_all_nodes = np.einsum("kjj->k", self.by_node)
        return np.asarray(alone / np.maximum(with_all_nodes, alone))

    @property
    def of_one_curve(self) -> Array:
        return self.information[:, 0, :, 0]


class Likelihood(Protocol):
    """A log likelihood of curves that are shaped (nodes, terms)."""

    def derivatives(self, curves: Array, /) -> Derivatives: ...

    def score_covariance(self, curves: Array, /) -> Array | None:
        """The flattened score's covariance, from the clusters. None if it is the information."""


class HazardLikelihood(Likelihood, Protocol):
    """A likelihood whose only curve is a log hazard. Unlike an effect, that may be far from 0."""

    @property
    def cells(self) -> Cells:
        """The cells whose centres are the inner nodes, with any background."""

    def start(self) -> tuple[float, Array]:
        """The log of the crude rate, and a first guess at the log hazard at the nodes."""

    def bounds(self) -> tuple[float, float]:
        """The least and the greatest log hazard that could make sense of the data."""

    def remainder(self, log_hazard: Array, derivatives: Derivatives, moves: Array) -> Array:
        """What the quadratic there misses of the log likelihood after each of the moves (rows)."""

    def exposure(self, log_hazard: Array) -> Array:
        """The exposure in each cell, on the scale on which an exact event has information 1."""


def starting_curve(cells: Cells, rate: float, rates: Array) -> tuple[float, Array]:
    """What `start` gives, from the crude rate of all events and their rates near each cell."""
    if cells.background is not None:
        mean_background = np.average(cells.background, weights=cells.exposure)
        rate = max(rate - mean_background, LEAST_EXCESS * rate)
        rates = np.maximum(rates - cells.background, LEAST_EXCESS * rates)
    return float(np.log(rate)), np.pad(np.log(rates), 1, mode="edge")


def excess_shares(cells: Cells, log_hazard: Array) -> Array:
    """p = λ / (λ + b) at each node, which is the derivative of log(λ + b) by log λ."""
    return np.exp(log_hazard - cells.with_background(log_hazard))


def at_nodes(values: Array, axes: int = 1) -> Array:
    """Values for the cells along the first axes, with zeros for the two outer nodes."""
    padded = np.zeros([size + 2 if axis < axes else size for axis, size in enumerate(values.shape)])
    padded[(slice(1, -1),) * axes] = values
    return padded
