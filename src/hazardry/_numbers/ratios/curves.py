"""The ratio and the difference of two independent hazard estimates.

Limits are recovered from each curve's own (Zou and Donner's method), so they keep its asymmetry
and its allowance for bias.
"""

import numpy as np

from hazardry._util.arrays import LARGEST_LOG, Array

Limited = tuple[Array, Array, Array]  # estimate, lower, upper


def difference(first: Limited, second: Limited) -> Limited:
    a, a_low, a_high = first
    b, b_low, b_high = second
    gap = a - b
    return gap, gap - np.hypot(a - a_low, b_high - b), gap + np.hypot(a_high - a, b - b_low)


def ratio(first: Limited, second: Limited) -> Limited:
    """The limits are the r for which the interval of a − r·b just reaches 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return first[0] / second[0], _least_ratio(first, second), 1 / _least_ratio(second, first)


def _least_ratio(first: Limited, second: Limited) -> Array:
    a, a_low, _ = first
    b, _, b_high = second
    # The smaller root of (a − r·b)² = (a − a_low)² + r²·(b_high − b)².
    constant = a_low * (2 * a - a_low)
    root = np.sqrt(np.maximum((a * b) ** 2 - constant * b_high * (2 * b - b_high), 0.0))
    return np.where(constant == 0, 0.0 * b, constant / (a * b + root))


def difference_from(ratios: Limited, first: Limited, second: Limited, share: Array) -> Limited:
    """The difference that goes with a ratio. Its limits leave out 0 just where those leave out 1.

    The two curves give only its scale: their mean, with this share of the weight on the first.
    """
    a, a_low, a_high = first
    b, b_low, b_high = second
    rest = 1 - share
    level = share * a + rest * b
    down = np.hypot(share * (a - a_low), rest * (b - b_low))
    up = np.hypot(share * (a_high - a), rest * (b_high - b))
    gap, low, high = ((r - 1) / (share * r + rest) for r in np.minimum(ratios, np.exp(LARGEST_LOG)))

    def limit(end: Array, side: int) -> Array:
        outwards = side * gap > 0
        # The doubt about the level counts in full away from 0, and not at all once 0 is reached.
        doubt = np.where(outwards, up**2 * end**2, down**2 * np.maximum(gap * end, 0.0))
        found = level * gap + side * np.sqrt((level * (end - gap)) ** 2 + doubt)
        return np.where(side * end < 0, side * np.minimum(side * found, 0.0), found)

    return level * gap, limit(low, -1), limit(high, 1)
