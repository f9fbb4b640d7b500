"""The reciprocal inverse Gaussian kernel of Scaillet (2004)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike

from hazardry._util.arrays import Array
from hazardry.kernels._base import CompiledKernel, floats, solve_gamma_spread


@dataclass(frozen=True)
class ReciprocalInverseGaussian(CompiledKernel):
    """The reciprocal inverse Gaussian kernel. Its name is "rig".

    Its density is exp(−(s − m)² / (2bs)) / √(2πbs) with m = t − b, and b is a time. The formula
    needs t > b. For t ≤ b the kernel is its limit at t = b, so the estimate is constant on [0, b].

    References
    ----------
    Breuil, L. and Kaakaï, S. (2025). Nonparametric hazard rate estimation with associated kernels
    and minimax bandwidth choice.

    Examples
    --------
    >>> from hazardry.kernels import ReciprocalInverseGaussian
    >>> round(float(ReciprocalInverseGaussian().mean(t=10, b=1)), 2)
    10.0
    """

    name = "rig"

    def density(self, t: ArrayLike, b: ArrayLike, s: ArrayLike) -> Array:
        t, b, s = floats(t, b, s)
        inside = np.where(s > 0, s, 1.0)
        exponent = (inside - np.maximum(t - b, 0)) ** 2 / (2 * b * inside)
        return np.where(s > 0, np.exp(-exponent) / np.sqrt(2 * np.pi * b * inside), 0.0)

    def mean(self, t: ArrayLike, b: ArrayLike) -> Array:
        return np.maximum(*floats(t, b))

    def variance(self, t: ArrayLike, b: ArrayLike) -> Array:
        t, b = floats(t, b)
        return np.asarray(b * (np.maximum(t, b) + b))

    def roughness(self, t: ArrayLike, b: ArrayLike) -> Array:
        t, b = floats(t, b)
        return np.asarray(scipy.special.k0e(2 * np.maximum(t - b, 0) / b) / (np.pi * b))

    def bandwidth_for(self, t: ArrayLike, spread: ArrayLike) -> Array:
        return solve_gamma_spread(t, spread)

    def _detail(self, s: Array, b: float) -> Array:
        return np.sqrt(s * b)
