"""The functions of a covariate that its bend is made of."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from hazardry._util.arrays import SLACK, Array

DEGREE = 2
# The share of the scale for the knots that follows the ranks. More suits thresholds among the bulk
# of the values, and less suits the tails.
RANK_SHARE = 0.5
# The weight that is spread over the gaps between the values, against 1 for the values themselves.
FILLING = 1e-3
# The log scale starts this share of the way from the nearer end of the range to the median. The way
# is measured in values or in ranks, whichever is shorter.
LOG_SHIFT = 0.1
# Shapes are worked out at about this many values of the covariate, if it has more.
MOST_VALUES = 5000
# The tame scale turns from a line into a logarithm at about this many interquartile ranges from the
# median. Less gives a long tail fewer knots.
TAME_RANGES = 4


@dataclass(frozen=True, eq=False)
class Spline:
    """Functions of a scaled covariate, each with a variance of 1 and no part that is a line.

    They are B-splines on the `knots` times `mixture`, whose spare columns are 0.
    """

    knots: Array
    mixture: Array

    def __call__(self, x: Array) -> Array:
        return np.asarray(_b_splines(self.knots, x) @ self.mixture)

    def bend(self, x: Array, coefficients: Array) -> Array:
        """The sum of the functions at x, each times its coefficient."""
        return np.asarray(_b_splines(self.knots, x) @ (self.mixture @ coefficients))

    def unresolved(self, coefficients: Array) -> Array:
        """A covariance for detail that is too fine for the knots, such as the edge of a step.

        Each B-spline may be out by as much as it stands off the line through its two neighbours.
        With the gaps g₁ and g₂ to their sites, that is the change of slope over 1/g₁ + 1/g₂.
        """
        gaps = np.diff(_sites(self.knots))
        slopes = np.diff(self.mixture @ coefficients) / gaps
        kinks = np.diff(slopes) / (1 / gaps[1:] + 1 / gaps[:-1])
        factor = np.linalg.pinv(self.mixture)[:, 1:-1] * kinks
        return np.asarray(factor @ factor.T)

    @property
    def span(self) -> tuple[float, float]:
        return float(self.knots[0]), float(self.knots[-1])


def _sites(knots: Array) -> Array:
    """Greville's sites, at which a function's values are near to its B-spline coefficients.

    For a line they are equal.
    """
    return np.asarray(np.convolve(knots[1:-1], np.ones(DEGREE) / DEGREE, "valid"))


def _b_splines(knots: Array, x: Array) -> scipy.sparse.csr_array:
    return scipy.interpolate.BSpline.design_matrix(x.clip(knots[0], knots[-1]), knots, DEGREE)


@dataclass(frozen=True, eq=False)
class SplineBasis:
    """A spline for one covariate, and the least-squares fits of other shapes by it.

    Shapes are rows, with an entry for each of the `values`.

    Attributes
    ----------
    scales
        Each rises from 0 to 1 over the values. The "tame" one is the covariate itself among the
        middle half of the rows, and turns into its logarithm in a long tail.
    weighted, gram
        The B-splines at the values times the `weights`, and their products with each other.
    """

    spline: Spline
    values: Array
    weights: Array
    scales: dict[str, Array]
    weighted: scipy.sparse.csr_array
    gram: Array

    @classmethod
    def of(cls, x: Array, weights: Array, size: int) -> SplineBasis:
        """Build a spline with at most `size` functions for a covariate x with these weights."""
        values, places = np.unique(x, return_inverse=True)
        weights = np.bincount(places, weights) / weights.sum()
        scales = _scales(values, weights)
        values, weights, scales = _thinned(values, weights, scales)

        # These knots give count + DEGREE − 1 B-splines, of which a line takes up two.
        count = min(size, len(values)) + 3 - DEGREE
        inner = np.interp(np.linspace(0, 1, count), scales["mixed"], values)
        knots = np.pad(inner, DEGREE, mode="edge")
        values, weights, scales = _with_gaps_filled(values, weights, scales, inner)
        b_splines = _b_splines(knots, values)
        weighted = b_splines * weights[:, None]
        gram = (b_splines.T @ weighted).toarray()

        # The functions are the principal components of what the B-splines have beyond a line.
        line = _line(knots)
        residual = np.eye(len(line)) - line @ np.linalg.solve(line.T @ gram @ line, line.T @ gram)
        variances, vectors = np.linalg.eigh(residual.T @ gram @ residual)
        kept = np.flatnonzero(variances > SLACK * variances[-1])[::-1][:size]  # the largest first
        mixture = np.zeros((len(line), size))
        mixture[:, : len(kept)] = residual @ vectors[:, kept] / np.sqrt(variances[kept])
        return cls(Spline(knots, mixture), values, weights, scales, weighted, gram)

    def bends(self, shapes: Array) -> Array:
        """Each shape's least-squares coefficients on the spline's orthonormal functions."""
        return np.asarray(shapes @ self.weighted @ self.spline.mixture)

    def slopes(self, shapes: Array) -> Array:
        """The slope of each shape's least-squares line."""
        line = _line(self.spline.knots)
        sums = shapes @ self.weighted @ line
        return np.asarray(np.linalg.solve(line.T @ self.gram @ line, sums.T)[1])

    def at_sites(self, shape: Array) -> Array:
        """About the B-spline coefficients of a shape that is smooth."""
        return np.interp(_sites(self.spline.knots), self.values, shape)

    def bends_of_splines(self, coefficients: Array) -> Array:
        """As `bends`, from rows of B-spline coefficients."""
        return np.asarray(coefficients @ self.gram @ self.spline.mixture)


def _line(knots: Array) -> Array:
    """The B-spline coefficients of 1 and of x, as columns."""
    sites = _sites(knots)
    return np.column_stack([np.ones(len(sites)), sites])


def _thinned(
    values: Array, weights: Array, scales: dict[str, Array]
) -> tuple[Array, Array, dict[str, Array]]:
    """Neighbours that are close on the mixed scale become their mean. The two ends stay."""
    if len(values) <= MOST_VALUES:
        return values, weights, scales
    steps = np.ceil(MOST_VALUES * scales["mixed"])
    steps[-1] += 1
    groups = np.unique(steps, return_inverse=True)[1]
    totals = np.bincount(groups, weights).astype(float)

    def means(x: Array) -> Array:
        return np.bincount(groups, weights * x) / totals

    return means(values), totals, {name: means(x) for name, x in scales.items()}


def _with_gaps_filled(
    values: Array, weights: Array, scales: dict[str, Array], knots: Array
) -> tuple[Array, Array, dict[str, Array]]:
    """Add light values between the knots, so that no function is free to swing where none lie."""
    added = np.linspace(knots[:-1], knots[1:], 2 * DEGREE + 1).ravel()
    filled, places = np.unique(np.append(values, added), return_inverse=True)
    totals = np.bincount(places, np.append(weights, np.full(len(added), FILLING / len(added))))
    scales = {name: np.interp(filled, values, scale) for name, scale in scales.items()}
    return filled, totals / totals.sum(), scales


def _scales(values: Array, weights: Array) -> dict[str, Array]:
    """Four scales that rise from 0 to 1 over the distinct values, whatever their origin or unit."""
    ranks = np.cumsum(weights) - weights / 2
    low, median, high = np.interp([0.25, 0.5, 0.75], ranks, values)

    # The log scale is that of the distance from the end opposite the long tail, plus a shift.
    third_moment = weights @ (values - weights @ values) ** 3
    side = 1.0 if third_moment >= -SLACK else -1.0
    end = 0 if side > 0 else -1
    distances = np.abs(values - values[end])
    to_median = np.interp(0.5, ranks, distances)
    shift_by_value = LOG_SHIFT * max(to_median, (high - low) / 2)
    shift_by_rank = np.interp(ranks[end] + side * LOG_SHIFT / 2, ranks, distances)
    scales = {
        "rank": ranks,
        "tame": np.arcsinh((values - median) / (high - low) / TAME_RANGES),
        "log": side * np.log(distances + min(shift_by_rank, shift_by_value)),
    }
    scales = {name: (x - x[0]) / (x[-1] - x[0]) for name, x in scales.items()}
    return scales | {"mixed": RANK_SHARE * scales["rank"] + (1 - RANK_SHARE) * scales["tame"]}
