"""What a smoother asks of the records: a score, an information, and the scores of clusters."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hazardry._likelihood.cells import Cells
from hazardry._util.arrays import TINY, Array, Indices

# A covariate with two values is coded as ±1, and any other is scaled to a standard deviation of 1.
# So a log hazard ratio between two groups is this many times the effect.
SPAN = 2.0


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
        """Between each term and node, and each column of shapes, which belongs to one term."""
        return self.information.transpose(1, 0, 2)[..., terms] * shapes

    @property
    def by_node(self) -> Array:
        """Each node's part of the information on constant effects, shaped (nodes, terms, terms)."""
        return self.information

    @property
    def sharpness(self) -> Array:
        """The share of each node's part that is its alone: 1/k if an event may be in k cells."""
        return np.ones(len(self.score))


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
        own = np.einsum("kjkj->k", self.information) + TINY
        return np.asarray(own / np.maximum(np.einsum("kjj->k", self.by_node), own))


class Likelihood(Protocol):
    """A concave log likelihood of the effects at the nodes, shaped (nodes, terms)."""

    def derivatives(self, effects: Array) -> Derivatives: ...

    def score_covariance(self, effects: Array) -> Array | None:
        """The covariance of the flattened score, or None if it is the information."""


@dataclass(frozen=True, eq=False)
class Expansion:
    """The likelihood of a hazard to second order, around a log hazard for each of the cells.

    Attributes
    ----------
    cells
        With the events and the exposure that are expected in them, given the data.
    complete
        The information on each cell's log hazard if times were exact: its fitted count.
    score, information
        The first derivatives of the log likelihood, and the information that the data really has.
        That is a matrix, or only its diagonal if the cells' counts are known.
    """

    log_hazard: Array
    cells: Cells
    complete: Array
    score: Array
    information: Array

    @property
    def information_by_cell(self) -> Array:
        """The part of the information on a common level that each cell has."""
        if self.information.ndim == 1:
            return self.information
        return np.asarray(np.maximum(self.information.sum(axis=1), np.diag(self.information)))

    @property
    def information_matrix(self) -> Array:
        return np.diag(self.information) if self.information.ndim == 1 else self.information

    def times(self, log_hazard: Array) -> Array:
        """The product of the information with these values."""
        if self.information.ndim == 1:
            return self.information * log_hazard
        return self.information @ log_hazard

    def information_on(self, basis: Array) -> Array:
        """The information on the coefficients of the columns, which have a row for each cell."""
        diagonal = self.information.ndim == 1
        return (basis.T * self.information if diagonal else basis.T @ self.information) @ basis


class HazardLikelihood(Protocol):
    """A log likelihood of the log hazard in each cell."""

    def start(self) -> tuple[float, Array]:
        """The log of the crude rate, and a first guess at the log hazard in each cell."""

    def bounds(self) -> tuple[float, float]:
        """The least and the greatest log hazard that could make sense of the data."""

    def expand(self, log_hazard: Array) -> Expansion: ...

    def remainder(self, expansion: Expansion, moves: Array) -> Array:
        """What the expansion misses of the log likelihood after each of these moves (rows)."""

    def of_whole(self, log_hazard: Array) -> tuple[Expansion, Array]:
        """Given the nodes' log hazard: the expansion in that with any background, and its share."""

    def excess(self, expansion: Expansion) -> Array | None:
        """What clusters and sampling weights add to the covariance of the score, if anything."""
