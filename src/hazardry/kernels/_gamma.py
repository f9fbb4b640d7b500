"""The Gamma kernels of Chen (2000)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike

from hazardry._util.arrays import Array
from hazardry.kernels._base import CompiledKernel, floats, solve_gamma_spread


@dataclass(frozen=True)
class Gamma(CompiledKernel):
    """The paper's Gamma kernel, which is the default. Its name is "gamma".

    It is the Gamma density with scale b and shape t/b, or shape (t/b)²/4 + 1 for t < 2b. b is a
    time, and the standard deviation at t is about √(t·b).

    References
    ----------
    Breuil, L. and Kaakaï, S. (2025). Nonparametric hazard rate estimation with associated kernels
    and minimax bandwidth choice.

    Examples
    --------
    >>> from hazardry.kernels import Gamma
    >>> round(float(Gamma().variance(t=100, b=1)), 2)
    100.0
    """

    name = "gamma"

    def _shape(self, t: ArrayLike, b: ArrayLike) -> Array:
        ratio = np.divide(t, b)
        return np.where(ratio >= 2, ratio, np.minimum(ratio, 2) ** 2 / 4 + 1)

    def density(self, t: ArrayLike, b: ArrayLike, s: ArrayLike) -> Array:
        shape = self._shape(t, b)
        x = np.divide(s, b)
        log_value = scipy.special.xlogy(shape - 1, np.abs(x)) - np.abs(x)
        log_value = log_value - scipy.special.gammaln(shape)
        return np.where(x >= 0, np.exp(log_value) / np.asarray(b), 0.0)

    def mean(self, t: ArrayLike, b: ArrayLike) -> Array:
        return np.multiply(self._shape(t, b), b)

    def variance(self, t: ArrayLike, b: ArrayLike) -> Array:
        return np.multiply(self._shape(t, b), np.square(b))

    def roughness(self, t: ArrayLike, b: ArrayLike) -> Array:
        # Γ(2ρ − 1) / (b 2^(2ρ − 1) Γ(ρ)²), shortened by the duplication formula.
        return np.divide(scipy.special.poch(self._shape(t, b), -0.5) / (2 * np.sqrt(np.pi)), b)

    def bandwidth_for(self, t: ArrayLike, spread: ArrayLike) -> Array:
        t, spread = floats(t, spread)
        # The variance is t·b for t ≥ 2b, and t²/4 + b² nearer to 0.
        variance = spread**2
        near = np.sqrt(np.abs(variance - t**2 / 4))
        return np.asarray(np.divide(variance, t, out=np.array(near), where=2 * variance <= t**2))


@dataclass(frozen=True)
class Gamma1(Gamma):
    """The Gamma kernel whose mode is t. Its name is "gamma1".

    It is the Gamma density with scale b and shape t/b + 1. b is a time.

    References
    ----------
    Breuil, L. and Kaakaï, S. (2025). Nonparametric hazard rate estimation with associated kernels
    and minimax bandwidth choice.

    Examples
    --------
    >>> from hazardry.kernels import Gamma1
    >>> round(float(Gamma1().mean(t=100, b=1)), 2)
    101.0
    """

    name = "gamma1"

    def _shape(self, t: ArrayLike, b: ArrayLike) -> Array:
        return np.asarray(np.divide(t, b) + 1)

    def bandwidth_for(self, t: ArrayLike, spread: ArrayLike) -> Array:
        return solve_gamma_spread(t, spread)
