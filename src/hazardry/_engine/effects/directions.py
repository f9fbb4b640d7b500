"""The directions in which effects vary, which do not depend on how the terms were coded.

Each level of a factor has a direction, the reference too. An interaction's directions are what is
left of it after its margins, so the origin of a covariate drops out.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from hazardry._input.blocks import Block
from hazardry._likelihood.base import Derivatives, JointDerivatives, Likelihood
from hazardry._likelihood.partial import SortedRows
from hazardry._util.arrays import MARGIN, Array, Mask

# The penalty on constant effects, as if the log ratio that they give had a standard deviation of
# 100. It moves no estimate that exists, and keeps one finite where the likelihood rises for ever.
RIDGE = 1e-4


@dataclass(frozen=True, eq=False)
class Directions:
    """The terms' effects are `loadings` times those of the directions.

    There is a direction for each term, which has a constant effect, and then any number that only
    vary.

    Attributes
    ----------
    levels
        From the constants to the part of them that belongs to each direction.
    ridge
        The penalty on the constants.
    frame
        The directions that a prior treats alike. The rest are sums of those.
    known
        Any part of each direction's effect that is in the offsets, and not in its constant.
    sampled
        Whether the rows have sampling weights, whose scale may differ from one group to another.
    """

    loadings: Array
    varying: Mask
    levels: Array
    ridge: Array
    frame: Mask
    known: Array | None = None
    sampled: bool = False

    @classmethod
    def of_terms(cls, spread: Array, varying: Mask) -> Directions:
        """Just the terms. `spread` is their covariance among those who are at risk together."""
        same = np.eye(len(spread))
        return cls(same, varying, same, RIDGE * spread, np.ones(len(spread), dtype=bool))

    @classmethod
    def of(
        cls, blocks: Sequence[Block], cohort: SortedRows, spread: Array, varying: Mask, finite: Mask
    ) -> Directions:
        count = len(spread)
        blocks = blocks or [Block(np.array([j])) for j in range(count)]
        own = np.eye(count)
        varies = varying & finite
        frame = np.ones(count, dtype=bool)
        others: list[Array] = []
        others_vary: list[bool] = []
        for block in blocks:
            terms = block.terms
            asked = varying[block.terms]
            # What is taken from a margin varies with it, so a constant margin must be left alone.
            free = [blocks[k].terms for k in block.margins]
            margins = [j for x in free if varying[x].all() or not asked.any() for j in x]
            bare = cohort.two_valued[terms] & (not margins)
            rest = _without(own[:, terms], own[:, margins], spread)
            own[:, terms] = np.where(bare, rest, _standardised(rest, spread))
            if block.levels is None or asked.any() != asked.all():
                continue
            levels = _without(block.levels * cohort.scales[:, None], own[:, margins], spread)
            levels = (
                2 * levels if block.indicators and not margins else _standardised(levels, spread)
            )
            levels = levels[:, _distinct(levels, spread)]
            # Two levels then differ by as much as the two values of a single term do.
            levels /= np.sqrt(2) if levels.shape[1] > len(terms) else 1
            same = _parallel(own[:, terms], levels, spread)
            frame[terms] = same.any(axis=1)
            own[:, terms[frame[terms]]] = levels[:, same.argmax(axis=1)[frame[terms]]]
            others += list(levels.T[~same.any(axis=0)])
            others_vary += [bool(varies[terms].all())] * (len(others) - len(others_vary))
        loadings = np.column_stack([own, *others])
        frame = np.append(frame, [True] * len(others))
        # A factor's levels are measured from their mean, in which the common ones count for more.
        parts = np.linalg.solve(own, loadings)
        weighted = parts * frame / _variances(loadings, spread)
        levels = np.linalg.solve(weighted @ parts.T, weighted).T
        varies = np.append(varies, np.array(others_vary, dtype=bool)) & (frame > 0)
        ridge = RIDGE * own.T @ spread @ own
        return cls(loadings, varies, levels, ridge, frame > 0, sampled=not cohort.counted)

    def with_terms(self, loadings: Array, ridge: Array, known: Array) -> Directions:
        """With more terms after the others, each of which may vary, and has one of these."""
        count, size = self.loadings.shape
        more = len(loadings)
        order = np.concatenate([np.arange(count), size + np.arange(more), np.arange(count, size)])
        joined = scipy.linalg.block_diag
        varying = np.ones(more, dtype=bool)
        return Directions(
            joined(self.loadings, np.diag(loadings))[:, order],
            np.append(self.varying, varying)[order],
            joined(self.levels, np.eye(more))[order],
            joined(self.ridge, np.diag(ridge)),
            np.append(self.frame, varying)[order],
            np.append(np.zeros(size), known)[order],
            self.sampled,
        )

    def constants(self, effects: Array) -> Array:
        """The directions' effects that give these of the terms."""
        count, size = self.loadings.shape
        return np.append(np.linalg.solve(self.loadings[:, :count], effects), np.zeros(size - count))

    def overlapping(self, term: int) -> Mask:
        """The directions without a constant that are partly this term's own."""
        count, size = self.loadings.shape
        return (np.abs(self.parts[term]) > MARGIN) & (np.arange(size) >= count)

    def largest(self, effects: Array) -> float:
        """The largest of these effects, with a factor's levels measured from their mean."""
        return float(np.abs(effects @ self.parts.T @ self.levels.T).max())

    @cached_property
    def parts(self) -> Array:
        """Each direction (columns) as a sum of those that have constants."""
        square = self.loadings[:, : len(self.loadings)]
        return np.asarray(np.linalg.solve(square, self.loadings), dtype=float)


@dataclass(frozen=True, eq=False)
class Along:
    """A likelihood of the terms' effects, as one of the directions'."""

    likelihood: Likelihood
    loadings: Array

    def derivatives(self, effects: Array) -> Derivatives:
        loadings = self.loadings
        found = self.likelihood.derivatives(effects @ loadings.T)
        if isinstance(found, JointDerivatives):
            information = at_each_node(loadings.T, found.information)
        else:
            information = loadings.T @ found.information @ loadings
        return type(found)(found.value, found.score @ loadings, information)

    def score_covariance(self, effects: Array) -> Array | None:
        covariance = self.likelihood.score_covariance(effects @ self.loadings.T)
        if covariance is None:
            return None
        return at_each_node(self.loadings.T, covariance).reshape(effects.size, -1)


def at_each_node(matrix: Array, covariance: Array) -> Array:
    """The covariance, shaped (nodes, rows, nodes, rows), of the matrix times each node's values."""
    rows, columns = matrix.shape
    nodes = round(np.sqrt(covariance.size)) // columns
    half = matrix @ covariance.reshape(nodes, columns, -1)
    return (half.reshape(-1, columns) @ matrix.T).reshape(nodes, rows, nodes, rows)


def _variances(directions: Array, spread: Array) -> Array:
    return np.asarray((directions * (spread @ directions)).sum(axis=0))


def _standardised(directions: Array, spread: Array) -> Array:
    return np.asarray(directions / np.sqrt(_variances(directions, spread)))


def _without(directions: Array, margins: Array, spread: Array) -> Array:
    """The part of the directions that is uncorrelated with the margins."""
    if not margins.size:
        return directions
    pulls = margins.T @ spread
    return np.asarray(directions - margins @ np.linalg.solve(pulls @ margins, pulls @ directions))


def _parallel(first: Array, second: Array, spread: Array) -> Mask:
    correlations = _standardised(first, spread).T @ spread @ _standardised(second, spread)
    return np.asarray(np.abs(correlations) > 1 - MARGIN)


def _distinct(directions: Array, spread: Array) -> Mask:
    """Not those that repeat an earlier one, as the second level of a factor with two does."""
    return np.asarray(~np.tril(_parallel(directions, directions, spread), -1).any(axis=1))
