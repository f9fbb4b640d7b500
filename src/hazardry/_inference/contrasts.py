"""The ratio and the difference of two independent hazard estimates.

Limits are recovered from each curve's own (Zou and Donner's method), so they keep its asymmetry
and its allowance for bias.
"""

from __future__ import annotations

import numpy as np

from hazardry._util.types import Array

Limited = tuple[Array, Array, Array]  # estimate, lower, upper


def difference(first: Limited, second: Limited) -> Limited:
    (a, a_low, a_high), (b, b_low, b_high) = first, second
    gap = a - b
    return gap, gap - np.hypot(a - a_low, b_high - b), gap + np.hypot(a_high - a, b - b_low)


def ratio(first: Limited, second: Limited) -> Limited:
    """The limits are the r for which the interval of a − r·b just reaches 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return first[0] / second[0], _least_ratio(first, second), 1 / _least_ratio(second, first)


def _least_ratio(first: Limited, second: Limited) -> Array:
    (a, a_low, _), (b, _, b_high) = first, second
    # The smaller root of (a − r·b)² = (a − a_low)² + r²·(b_high − b)².
    constant = a_low * (2 * a - a_low)
    root = np.sqrt(np.maximum((a * b) ** 2 - constant * b_high * (2 * b - b_high), 0.0))
    return np.where(constant == 0, 0.0 * b, constant / (a * b + root))
