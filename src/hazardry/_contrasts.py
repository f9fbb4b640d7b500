"""The ratio and the difference of two independent hazard estimates.

Limits are recovered from each curve's own (Zou and Donner's method), so they keep its asymmetry
and its allowance for bias.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hazardry._intervals import pointwise_z
from hazardry._model import TIMELINE_POINTS, Model
from hazardry._types import Array

_Limited = tuple[Array, Array, Array]  # estimate, lower, upper


def shared_times(first: Model, second: Model) -> Array:
    timelines = first.problem.timeline, second.problem.timeline
    if np.array_equal(*timelines):
        return timelines[0].copy()
    low, high = max(t[0] for t in timelines), min(t[-1] for t in timelines)
    if not low < high:
        raise ValueError("the two groups' timelines do not overlap; give times=")
    return np.linspace(low, high, TIMELINE_POINTS)


def limited_curves(
    models: tuple[Model, Model], times: Array, alpha: float, band: bool
) -> list[_Limited]:
    curves, z = [model.curve_at(times) for model in models], pointwise_z(alpha)
    if band:  # the contrast turns no faster than the rougher of the two curves
        z = max(model.band_z(alpha, times) for model in models)
        curves = [replace(curve, variance=curve.band_variance) for curve in curves]
    return [(curve.hazard, *curve.limits(z)) for curve in curves]


def difference(first: _Limited, second: _Limited) -> _Limited:
    (a, a_low, a_high), (b, b_low, b_high) = first, second
    gap = a - b
    return gap, gap - np.hypot(a - a_low, b_high - b), gap + np.hypot(a_high - a, b - b_low)


def ratio(first: _Limited, second: _Limited) -> _Limited:
    """The limits are the r for which the interval of a − r·b just reaches 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return first[0] / second[0], _least_ratio(first, second), 1 / _least_ratio(second, first)


def _least_ratio(first: _Limited, second: _Limited) -> Array:
    (a, a_low, _), (b, _, b_high) = first, second
    # The smaller root of (a − r·b)² = (a − a_low)² + r²·(b_high − b)².
    constant = a_low * (2 * a - a_low)
    root = np.sqrt(np.maximum((a * b) ** 2 - constant * b_high * (2 * b - b_high), 0.0))
    return np.where(constant == 0, 0.0 * b, constant / (a * b + root))
