"""The Gamma kernels of Chen (2000)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, poch, xlogy

from hazardry._util.types import Array
from hazardry.kernels._base import CompiledKernel, floats, solve_gamma_spread


@dataclass(frozen=True)
class Gamma(CompiledKernel):
    """The Gamma density with scale b and shape t/b, or (t/b)²/4 + 1 for t < 2b. The paper's kernel.

    b is a time, and the spread at t is about √(t·b).
    """

    name = "gamma"

    def _shape(self, t: ArrayLike, b: ArrayLike) -> Array:
        ratio = np.divide(t, b)
        return np.where(ratio >= 2, ratio, np.minimum(ratio, 2) ** 2 / 4 + 1)

    def density(self, t: ArrayLike, b: ArrayLike, s: ArrayLike) -> Array:
        shape, x = self._shape(t, b), np.divide(s, b)
        log_value = xlogy(shape - 1, np.abs(x)) - np.abs(x) - gammaln(shape)
        return np.where(x >= 0, np.exp(log_value) / np.asarray(b), 0.0)

    def mean(self, t: ArrayLike, b: ArrayLike) -> Array:
        return np.multiply(self._shape(t, b), b)

    def variance(self, t: ArrayLike, b: ArrayLike) -> Array:
        return np.multiply(self._shape(t, b), np.square(b))

    def roughness(self, t: ArrayLike, b: ArrayLike) -> Array:
        # Γ(2ρ − 1) / (b 2^(2ρ − 1) Γ(ρ)²), shortened by the duplication formula.
        return np.divide(poch(self._shape(t, b), -0.5) / (2 * np.sqrt(np.pi)), b)

    def bandwidth_for(self, t: ArrayLike, spread: ArrayLike) -> Array:
        t, spread = floats(t, spread)
        variance = spread**2
        near = np.sqrt(np.abs(variance - t**2 / 4))
        return np.asarray(np.divide(variance, t, out=np.array(near), where=2 * variance <= t**2))


@dataclass(frozen=True)
class Gamma1(Gamma):
    """The Gamma density with scale b and shape t/b + 1, whose mode is t. b is a time."""

    name = "gamma1"

    def _shape(self, t: ArrayLike, b: ArrayLike) -> Array:
        return np.asarray(np.divide(t, b) + 1)

    def bandwidth_for(self, t: ArrayLike, spread: ArrayLike) -> Array:
        return solve_gamma_spread(t, spread)
