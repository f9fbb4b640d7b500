"""Bends: what a smooth effect adds to its line, and the shapes that it may have."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from hazardry._estimators.effects.priors import STRENGTHS, Candidates, Prior, kernel_factor
from hazardry._util.arrays import MARGIN, SLACK, TINY, Array, Indices, over

DEGREE = 2
# Each kernel keeps this many components.
RANK = 12
# The share of the scale for the knots that follows the ranks. More suits thresholds among the bulk
# of the values, and less suits the tails.
RANK_SHARE = 0.5
# The weight that is spread over the gaps between the values, against 1 for the values themselves.
FILLING = 1e-3
# The log scale starts this share of the way from the nearer end of the range to the median. The way
# is measured in values or in ranks, whichever is shorter.
LOG_SHIFT = 0.1
# Each kernel's scale and width, as in priors.py. The "tame" scale is the covariate itself among the
# middle half of its values, and turns into its logarithm in a long tail.
KERNELS = (("log", np.inf), ("tame", 0.6), ("log", 0.6), ("mixed", 0.25), ("mixed", 0.0))
# Single shapes of any size come after those: a parabola, and a corner and a step at these
# quantiles.
THRESHOLDS = np.arange(2, 19) / 20
# The whole effect may also have one shape, with about the mean slope that it has: a line on one of
# these scales, a line on just one side of a threshold, or a step.
LINES = "log", "tame", "rank"


def prior_of(kernels: Sequence[float], lines: Sequence[float], **others: Any) -> Prior:
    """From log weights, of which the last two in each are for all corners and for all steps."""

    def spread(weights: Sequence[float], corners: int) -> tuple[float, ...]:
        counts = np.array([corners, 1]) * len(THRESHOLDS)
        return *weights[:-2], *np.repeat(weights[-2:] - np.log(counts), counts).tolist()

    return Prior(kernels=spread(kernels, 1), fades=spread(lines, 2), faint=0.1, **others)


# See docs/tuning.md.
PRIOR = prior_of(
    (-0.4, 1.0, 0.8, -0.8, -2.5, 1.7, -0.5, -1.2),
    (-1.5, -3.2, -2.3, -1.2, -3.3),
    constant=0.8,
    size=0.22,
    size_spread=0.3,
)
# The limits come from a prior that always expects some bend, and mostly a rough one.
PRIOR_FOR_LIMITS = prior_of(
    (-3, -3, -3, -2, 0, -3, -0.5, 1.0), (-9,) * 5, constant=-5.0, size=0.35, size_spread=0.3
)


@dataclass(frozen=True, eq=False)
class Spline:
    """Functions of a scaled covariate, each with a variance of 1 and no part that is a line.

    They are B-splines on the `knots` times `mixture`, whose spare columns are 0.
    """

    knots: Array
    mixture: Array

    def __call__(self, x: Array) -> Array:
        return np.asarray(_b_splines(self.knots, x) @ self.mixture)

    def unresolved(self, coefficients: Array) -> Array:
        """A covariance for detail that is too fine for the knots, such as the edge of a step.

        Each B-spline may be out by as much as it stands off the line through its two neighbours.
        """
        slopes = np.diff(self.mixture @ coefficients) / (gaps := np.diff(_sites(self.knots)))
        kinks = np.diff(slopes) / (1 / gaps[1:] + 1 / gaps[:-1])
        factor = np.linalg.pinv(self.mixture)[:, 1:-1] * kinks
        return np.asarray(factor @ factor.T)

    @property
    def span(self) -> tuple[float, float]:
        return float(self.knots[0]), float(self.knots[-1])


def _sites(knots: Array) -> Array:
    """A function's B-spline coefficients are near to its values at these, and for a line equal."""
    return np.asarray(np.convolve(knots[1:-1], np.ones(DEGREE) / DEGREE, "valid"))


def _b_splines(knots: Array, x: Array) -> scipy.sparse.csr_array:
    return scipy.interpolate.BSpline.design_matrix(x.clip(knots[0], knots[-1]), knots, DEGREE)


def bend_for(x: Array, weights: Array, size: int) -> tuple[Spline, Candidates]:
    """With at most this many functions. The candidates are in terms of their coefficients."""
    values, places = np.unique(x, return_inverse=True)
    weights = np.bincount(places, weights) / weights.sum()
    scales = _scales(values, weights)
    inner = np.interp(
        np.linspace(0, 1, min(size, len(values)) + 3 - DEGREE), scales["mixed"], values
    )
    knots = np.pad(inner, DEGREE, mode="edge")
    values, weights, scales = _with_gaps_filled(values, weights, scales, inner)
    basis = _b_splines(knots, values)
    gram = (basis.T @ (basis * weights[:, None])).toarray()
    sites = _sites(knots)
    line = np.column_stack([np.ones(len(sites)), sites])
    fitted = np.linalg.solve(line.T @ gram @ line, line.T @ gram)
    rest = np.eye(len(sites)) - line @ fitted
    variances, vectors = (x[..., ::-1] for x in np.linalg.eigh(rest.T @ gram @ rest))
    kept = np.flatnonzero(variances[:size] > SLACK * variances[0])
    mixture = np.zeros((len(sites), size))
    mixture[:, : len(kept)] = rest @ vectors[:, kept] / np.sqrt(variances[kept])

    to_bend = mixture.T @ gram
    at_sites = {name: np.interp(sites, values, scale) for name, scale in scales.items()}
    tame, cuts = scales["tame"], np.interp(THRESHOLDS, scales["rank"], scales["tame"])

    def of_data(shapes: Array) -> Array:
        """The B-spline coefficients (columns) of the nearest splines, times `gram`."""
        return np.asarray(basis.T @ (shapes * weights[:, None]))

    gaps = tame[:, None] - cuts
    above, below, steps = (
        of_data(x) for x in (gaps.clip(0), gaps.clip(None, 0), np.sign(gaps.round(9)))
    )
    parabola = of_data((tame - weights @ tame)[:, None] ** 2)
    single = mixture.T @ np.hstack([parabola, above - below, steps])
    factors = np.zeros((len(KERNELS) + single.shape[1], size, RANK))
    factors[len(KERNELS) :, :, 0] = single.T
    for own, (name, width) in zip(factors, KERNELS, strict=False):
        own[:, : len(sites)] = to_bend @ kernel_factor(at_sites[name], width, min(RANK, len(sites)))
    factors /= np.maximum(np.linalg.norm(factors, axis=(1, 2), keepdims=True), MARGIN)
    whole = np.hstack([of_data(np.column_stack([scales[x] for x in LINES])), above, below, steps])
    slopes = np.linalg.solve(line.T @ gram @ line, line.T @ whole)[1]
    lines = over(mixture.T @ whole * (slopes > SLACK), slopes).T
    lines = (lines[:, None] * STRENGTHS[:, None]).reshape(-1, size)
    return Spline(knots, mixture), Candidates(factors, lines, np.empty((size, 0)), PRIOR)


def _with_gaps_filled(
    values: Array, weights: Array, scales: dict[str, Array], knots: Array
) -> tuple[Array, Array, dict[str, Array]]:
    """With light values between the knots, so that no function is free to swing where none lie."""
    added = np.linspace(knots[:-1], knots[1:], 2 * DEGREE + 1).ravel()
    every, places = np.unique(np.append(values, added), return_inverse=True)
    every_weight = np.bincount(
        places, np.append(weights, np.full(len(added), FILLING / len(added)))
    )
    return (
        every,
        every_weight / every_weight.sum(),
        {k: np.interp(every, values, x) for k, x in scales.items()},
    )


def _scales(values: Array, weights: Array) -> dict[str, Array]:
    """Each rises from 0 to 1 over the distinct values. None depends on their origin or unit."""
    ranks = np.cumsum(weights) - weights / 2
    low, median, high = np.interp([0.25, 0.5, 0.75], ranks, values)
    side = 1.0 if weights @ (values - weights @ values) ** 3 >= -SLACK else -1.0
    distances = np.abs(values - values[0 if side > 0 else -1])
    typical = np.interp(0.5, ranks, distances)
    near = np.interp(ranks[0 if side > 0 else -1] + side * LOG_SHIFT / 2, ranks, distances)
    scales = {
        "rank": ranks,
        "tame": np.arcsinh((values - median) / (high - low) / 4),
        "log": side * np.log(distances + min(near, LOG_SHIFT * max(typical, (high - low) / 2))),
    }
    scales = {name: (x - x[0]) / (x[-1] - x[0]) for name, x in scales.items()}
    return scales | {"mixed": RANK_SHARE * scales["rank"] + (1 - RANK_SHARE) * scales["tame"]}


@dataclass(frozen=True, eq=False)
class Bends:
    """The bends of some terms, with a row of `coefficients` for each.

    Attributes
    ----------
    covariance
        Of the coefficients, flattened.
    uptake
        How much each term's effect (columns) falls with each coefficient.
    p_values
        Of the tests that each effect is a line.
    varying
        The places of the bends that are columns too, after the terms', so that they may fade or
        grow over time. Their effects there are on top of those that they have in the offsets.
    """

    terms: Indices
    splines: tuple[Spline, ...]
    coefficients: Array
    covariance: Array
    uptake: Array
    p_values: Array
    varying: Indices

    def held(self, rows: Array) -> Array:
        """The rows with each of these terms held within the range of the data."""
        low, high = np.transpose([spline.span for spline in self.splines])
        rows = rows.copy()
        rows[:, self.terms] = rows[:, self.terms].clip(low, high)
        return rows

    def at(self, rows: Array) -> Array:
        """What each adds to each row's log hazard, shaped (bends, rows)."""
        parts = zip(self.terms, self.splines, self.coefficients, strict=True)
        return np.array(
            [_b_splines(x.knots, rows[:, j]) @ (x.mixture @ own) for j, x, own in parts]
        )

    @property
    def sizes(self) -> Array:
        """Their standard deviations in the data."""
        return np.asarray(np.linalg.norm(self.coefficients, axis=1))

    def columns(self, values: Array) -> Array:
        """Those that are `varying`, from the values of all."""
        return np.asarray((values / self.sizes[:, None].clip(TINY))[self.varying])

    def slopes(self, rows: Array) -> Array:
        """How each row's log hazard moves with the coefficients, once the effects have followed."""
        own = np.hstack([x(rows[:, j]) for j, x in zip(self.terms, self.splines, strict=True)])
        return np.asarray(own - rows[:, : self.uptake.shape[1]] @ self.uptake.T)

    @property
    def spilt(self) -> Array:
        """What their errors add to the covariance of the terms' effects."""
        return np.asarray(self.uptake.T @ self.covariance @ self.uptake)
