"""The lognormal kernel."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hazardry._util.arrays import Array
from hazardry.kernels._base import CompiledKernel, floats


@dataclass(frozen=True)
class Lognormal(CompiledKernel):
    """The lognormal density with mode t. Its name is "lognormal".

    b is the standard deviation of the log, so it has no unit, and the spread is about t·b. At t = 0
    the kernel collapses, and the estimate is its limit, 0.

    References
    ----------
    Breuil, L. and Kaakaï, S. (2025). Nonparametric hazard rate estimation with associated kernels
    and minimax bandwidth choice.

    Examples
    --------
    >>> from hazardry.kernels import Lognormal
    >>> round(float(Lognormal().mean(t=10, b=0.1)), 2)
    10.15
    """

    name = "lognormal"
    gamma = 1.0
    time_power = 0.0

    def density(self, t: ArrayLike, b: ArrayLike, s: ArrayLike) -> Array:
        t, b, s = floats(t, b, s)
        with np.errstate(all="ignore"):
            value = np.exp(-0.5 * (np.log(s / t) / b - b) ** 2) / (s * b * np.sqrt(2 * np.pi))
        return np.where((s > 0) & (t > 0), value, 0.0)

    def mean(self, t: ArrayLike, b: ArrayLike) -> Array:
        t, b = floats(t, b)
        return np.asarray(t * np.exp(1.5 * b**2))

    def variance(self, t: ArrayLike, b: ArrayLike) -> Array:
        return np.asarray(self.mean(t, b) ** 2 * np.expm1(np.square(b)))

    def roughness(self, t: ArrayLike, b: ArrayLike) -> Array:
        t, b = floats(t, b)
        with np.errstate(divide="ignore"):
            return np.asarray(np.exp(-0.75 * b**2) / (2 * np.sqrt(np.pi) * t * b))

    def bandwidth_for(self, t: ArrayLike, spread: ArrayLike) -> Array:
        t, spread = floats(t, spread)
        relative = spread / np.maximum(t, 1e-3 * spread)  # finite at t = 0
        # b is about the relative spread while that is small, and grows only slowly beyond.
        return np.asarray(np.sqrt(np.log1p(4 * relative**2)) / 2)

    def _detail(self, s: Array, b: float) -> Array:
        return s * b
