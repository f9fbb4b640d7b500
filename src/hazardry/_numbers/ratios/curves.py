"""The ratio and the difference of two independent hazard estimates.

Limits are recovered from each curve's own (Zou and Donner's method), so they keep its asymmetry
and its allowance for bias.
"""

import numpy as np

from hazardry._util.arrays import LARGEST_LOG, Array

Limited = tuple[Array, Array, Array]  # estimate, lower, upper


def difference(first: Limited, second: Limited) -> Limited:
    """The difference a − b, with its limits.

    The lower one is a − b − √((a − a_low)² + (b_high − b)²), and the upper one mirrors that.
    """
    a, a_low, a_high = first
    b, b_low, b_high = second
    gap = a - b
    return gap, gap - np.hypot(a - a_low, b_high - b), gap + np.hypot(a_high - a, b - b_low)


def ratio(first: Limited, second: Limited) -> Limited:
    """The ratio a / b. Its limits are the r for which the interval of a − r·b just reaches 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return first[0] / second[0], _least_ratio(first, second), 1 / _least_ratio(second, first)


def _least_ratio(first: Limited, second: Limited) -> Array:
    """The lower limit: the smaller root r of (a − r·b)² = (a − a_low)² + r²·(b_high − b)²."""
    a, a_low, _ = first
    b, _, b_high = second
    constant = a_low * (2 * a - a_low)
    root = np.sqrt(np.maximum((a * b) ** 2 - constant * b_high * (2 * b - b_high), 0.0))
    # Where that limit is 0, a missing b must still give NaN.
    return np.where(constant == 0, 0.0 * b, constant / (a * b + root))


def difference_from(ratios: Limited, first: Limited, second: Limited, share: Array) -> Limited:
    """The difference that goes with a ratio. Its limits leave out 0 just where those leave out 1.

    The two curves give only its scale: their mean m = s·a + (1 − s)·b, with the `share` s of the
    weight on the first. A ratio r then makes the difference m · (r − 1) / (s·r + 1 − s).
    """
    a, a_low, a_high = first
    b, b_low, b_high = second
    rest = 1 - share
    mean = share * a + rest * b
    down = np.hypot(share * (a - a_low), rest * (b - b_low))
    up = np.hypot(share * (a_high - a), rest * (b_high - b))
    r = np.minimum(ratios, np.exp(LARGEST_LOG))
    relative, lower, upper = (r - 1) / (share * r + rest)

    def limit(end: Array, side: int) -> Array:
        """The limit on this side, from that of the relative difference."""
        outwards = side * relative > 0
        # The error of the mean counts in full away from 0, and not at all once 0 is reached.
        of_mean = np.where(outwards, up**2 * end**2, down**2 * np.maximum(relative * end, 0.0))
        of_ratio = (mean * (end - relative)) ** 2
        bound = mean * relative + side * np.sqrt(of_ratio + of_mean)
        # If the ratio's limit stops short of 1, this one does not pass 0.
        return np.where(side * end < 0, side * np.minimum(side * bound, 0.0), bound)

    return mean * relative, limit(lower, -1), limit(upper, 1)
