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
        The matrix that takes the constants to the part of them that belongs to each direction.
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
        """One direction for each term. `spread` is the terms' covariance within the risk sets."""
        identity = np.eye(len(spread))
        return cls(
            loadings=identity,
            varying=varying,
            levels=identity,
            ridge=RIDGE * spread,
            frame=np.ones(len(spread), dtype=bool),
        )

    @classmethod
    def of(
        cls, blocks: Sequence[Block], cohort: SortedRows, spread: Array, varying: Mask, finite: Mask
    ) -> Directions:
        """The directions of a formula's blocks. A term varies only if its estimate is `finite`.

        A direction is a column of multiples of the terms. Its variance, and its correlation with
        another, are those within the risk sets, where the terms have the covariance `spread`.
        """
        count = len(spread)
        blocks = blocks or [Block(np.array([j])) for j in range(count)]
        square = np.eye(count)  # the directions that have a constant, one for each term
        varies = varying & finite
        frame = np.ones(count, dtype=bool)
        extra: list[Array] = []  # those that only vary, such as a reference level's
        extra_varies: list[bool] = []
        for block in blocks:
            terms = block.terms
            asked = varying[terms]

            # Take the margins out of the block's terms, and scale them. A term with two values and
            # no margins keeps its coding as ±1. What is taken from a margin varies with it, so a
            # constant margin must be left alone.
            of_margins = [blocks[k].terms for k in block.margins]
            margins = [j for x in of_margins if varying[x].all() or not asked.any() for j in x]
            keeps_coding = cohort.two_valued[terms] & (not margins)
            residual = _without(square[:, terms], square[:, margins], spread)
            square[:, terms] = np.where(keeps_coding, residual, _standardised(residual, spread))
            if block.levels is None or asked.any() != asked.all():
                continue

            # Do the same for each level of a factor. Doubling gives an indicator the range of ±1.
            levels = _without(block.levels * cohort.scales[:, None], square[:, margins], spread)
            if block.indicators and not margins:
                levels = 2 * levels
            else:
                levels = _standardised(levels, spread)
            levels = levels[:, _distinct(levels, spread)]
            if levels.shape[1] > len(terms):
                # Two levels then differ by as much as the two values of a single term do.
                levels /= np.sqrt(2)

            # A level that is parallel to a term takes its place. The other levels are extra, and a
            # term that matches no level is left out of the frame.
            parallel = _parallel(square[:, terms], levels, spread)
            matched = parallel.any(axis=1)
            frame[terms] = matched
            square[:, terms[matched]] = levels[:, parallel.argmax(axis=1)[matched]]
            for level in levels.T[~parallel.any(axis=0)]:
                extra.append(level)
                extra_varies.append(bool(varies[terms].all()))
        loadings = np.column_stack([square, *extra])
        frame = np.append(frame, np.ones(len(extra), dtype=bool))

        # A factor's levels are measured from their mean, in which the common ones count for more.
        # Of the effects e of the frame that give the same constants, that has the least Σ e²·var.
        parts = np.linalg.solve(square, loadings)
        weighted = parts * frame / _variances(loadings, spread)
        return cls(
            loadings=loadings,
            varying=np.append(varies, np.array(extra_varies, dtype=bool)) & frame,
            levels=np.linalg.solve(weighted @ parts.T, weighted).T,
            ridge=RIDGE * square.T @ spread @ square,
            frame=frame,
            sampled=not cohort.counted,
        )

    def with_terms(self, loadings: Array, ridge: Array, known: Array) -> Directions:
        """Add terms that may vary, each with its own loading, ridge and known part.

        Their directions go after those that have constants, and before those that only vary.
        """
        count, size = self.loadings.shape
        more = len(loadings)
        order = np.concatenate([np.arange(count), size + np.arange(more), np.arange(count, size)])
        joined = scipy.linalg.block_diag
        varying = np.ones(more, dtype=bool)
        return Directions(
            loadings=joined(self.loadings, np.diag(loadings))[:, order],
            varying=np.append(self.varying, varying)[order],
            levels=joined(self.levels, np.eye(more))[order],
            ridge=joined(self.ridge, np.diag(ridge)),
            frame=np.append(self.frame, varying)[order],
            known=np.append(np.zeros(size), known)[order],
            sampled=self.sampled,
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
    """A likelihood of the terms' effects, as one of the directions'.

    With the loadings L, the score U becomes Lᵀ·U and the information J becomes Lᵀ·J·L.
    """

    likelihood: Likelihood
    loadings: Array

    def derivatives(self, effects: Array) -> Derivatives:
        loadings = self.loadings
        of_terms = self.likelihood.derivatives(effects @ loadings.T)
        if isinstance(of_terms, JointDerivatives):
            information = at_each_node(loadings.T, of_terms.information)
        else:
            information = loadings.T @ of_terms.information @ loadings
        return type(of_terms)(of_terms.value, of_terms.score @ loadings, information)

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
    """The part of the directions D that is uncorrelated with the margins M.

    With S as the spread, that is D − M·(Mᵀ·S·M)⁻¹·Mᵀ·S·D.
    """
    if not margins.size:
        return directions
    cross = margins.T @ spread
    return np.asarray(directions - margins @ np.linalg.solve(cross @ margins, cross @ directions))


def _parallel(first: Array, second: Array, spread: Array) -> Mask:
    """Whether each of the first directions (rows) has a correlation of ±1 with each second one."""
    correlations = _standardised(first, spread).T @ spread @ _standardised(second, spread)
    return np.asarray(np.abs(correlations) > 1 - MARGIN)


def _distinct(directions: Array, spread: Array) -> Mask:
    """Which directions repeat no earlier one. In a factor with two levels, the second repeats."""
    return np.asarray(~np.tril(_parallel(directions, directions, spread), -1).any(axis=1))
