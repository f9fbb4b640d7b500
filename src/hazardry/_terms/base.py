"""What the engine asks of a term. A curve is one smooth candidate plus a few features.

    curve = level + Σ u_r·basis_r + Σ size_j·shape_j,    u_r ~ N(0, 1),  size_j ~ N(mean_j, sd_j²)

Bases and shapes are given at the nodes: the start, one time in each cell, and the stop.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from hazardry._util.arrays import Array, Indices, Mask

# A feature has at most this many parameters besides its size, as in ext/search.pxi.
PARAMETERS = 3
# A model usually has at most this many features. A curve that needs more has narrow kernels.
MOST_FEATURES = 6


@dataclass(frozen=True, eq=False)
class Smooth:
    """A Gaussian prior for the whole curve, whose covariance is basisᵀ·basis.

    Its log prior odds are the sum of those of its `factors`, which name tuned constants.
    `bandwidths` are those of its kernels at the nodes, if it has any.
    """

    name: str
    basis: Array
    factors: tuple[str, ...]
    log_share: float = 0.0
    bandwidths: Array | None = None


@dataclass(frozen=True, eq=False)
class Features:
    """All of the places and forms that one kind of feature may take, with a row for each.

    Attributes
    ----------
    kind
        Names the tuned constant that says how many of them a curve is expected to have.
    means, deviations
        Of the normal prior of each one's size.
    shares
        Each one's share of the prior.
    neighbours
        For each parameter, the rows that have its value before and after, shaped (rows, 3, 2).
    places
        The value of the first parameter: a time, or a period.
    spreads
        If the features are like kernels, their standard deviations in time.
    """

    kind: str
    shapes: Array
    means: Array
    deviations: Array
    shares: Array
    neighbours: Indices
    places: Array
    spreads: Array | None = None

    @classmethod
    def on_grid(
        cls,
        kind: str,
        shapes: Array,
        places: Array,
        size: tuple[float, Array | float],
        odds: Array | float = 1.0,
        distinct: int = 0,
    ) -> Features:
        """Make the features of one kind from a grid of shapes.

        `shapes` has an axis for each parameter, the place last, and then one for the nodes. `size`
        is the mean and the standard deviation. `places` and `odds` broadcast over the grid. The
        first axes, as many as are `distinct`, list forms that have nothing between them.
        """
        mean, deviation = size
        grid = shapes.shape[:-1]
        ones = np.ones(grid)
        rows = np.arange(ones.size).reshape(grid)
        neighbours = no_neighbours(ones.size)
        for parameter, axis in enumerate(reversed(range(distinct, len(grid)))):
            steps = np.arange(grid[axis])
            neighbours[:, parameter, 0] = rows.take(steps - 1, axis, mode="clip").ravel()
            neighbours[:, parameter, 1] = rows.take(steps + 1, axis, mode="clip").ravel()
        shares = (odds * ones).ravel()
        return cls(
            kind=kind,
            shapes=shapes.reshape(ones.size, shapes.shape[-1]),
            means=mean * ones.ravel(),
            deviations=(deviation * ones).ravel(),
            shares=shares / shares.sum(),
            neighbours=neighbours,
            places=(places * ones).ravel(),
        )

    def either_way(self, scale: float) -> Features:
        """The same shapes with the prior N(0, scale²·(mean² + sd²)), which allows either sign."""
        deviations = scale * np.hypot(self.means, self.deviations)
        return replace(self, means=np.zeros_like(deviations), deviations=deviations)

    def only(self, kept: Mask) -> Features:
        """These rows, with the shares that they had. A row stands in for a neighbour that goes."""
        if kept.all():
            return self
        neighbours = np.where(kept[self.neighbours], self.neighbours, no_neighbours(len(kept)))
        new_numbers = np.cumsum(kept) - 1
        columns = vars(self) | {"neighbours": new_numbers[neighbours]}
        rows: dict[str, Any] = {x: y[kept] for x, y in columns.items() if isinstance(y, np.ndarray)}
        return replace(self, **rows)


@dataclass(frozen=True, eq=False)
class Terms:
    """Everything that a curve may be made of, with the prior odds of each kind by its name."""

    level: float
    smooths: Sequence[Smooth]
    features: Sequence[Features]
    odds: dict[str, float]
    most_features: int = MOST_FEATURES

    @cached_property
    def log_priors(self) -> list[float]:
        """The log prior odds of each smooth candidate."""
        return [
            smooth.log_share + sum(math.log(self.odds[name]) for name in smooth.factors)
            for smooth in self.smooths
        ]

    @property
    def prior_covariance(self) -> Array:
        """Σ odds·covariance over the smooth candidates and the features."""
        pairs = zip(self.smooths, self.log_priors, strict=True)
        rows = [math.exp(log_prior / 2) * smooth.basis for smooth, log_prior in pairs]
        for kind in self.features:
            squares = self.odds[kind.kind] * kind.shares * (kind.means**2 + kind.deviations**2)
            rows.append(np.sqrt(squares)[:, None] * kind.shapes)
        root = np.concatenate(rows)
        return np.asarray(root.T @ root)


def no_neighbours(count: int) -> Indices:
    """Each of this many features is its own neighbour."""
    return np.arange(count).repeat(2 * PARAMETERS).reshape(count, PARAMETERS, 2)
