"""Pointwise intervals and simultaneous bands."""

from __future__ import annotations

import numpy as np
import scipy


def pointwise_z(alpha: float) -> float:
    return float(-scipy.special.ndtri(alpha / 2))


def simultaneous_z(alpha: float, length: float, points: int) -> float:
    """The level that a smooth Gaussian process exceeds anywhere with probability alpha.

    Solves the tube formula 2(1 − Φ(z)) + length·exp(−z²/2)/π = alpha by bisection. Bonferroni's
    level over the points is an upper bound.
    """
    low, high = pointwise_z(alpha), pointwise_z(alpha / max(points, 1))
    for _ in range(50):
        z = (low + high) / 2
        if 2 * scipy.special.ndtr(-z) + length * np.exp(-z * z / 2) / np.pi < alpha:
            high = z
        else:
            low = z
    return high
