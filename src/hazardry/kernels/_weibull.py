"""The Weibull kernel."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike

from hazardry._util.arrays import MARGIN, Array
from hazardry.kernels._base import CompiledKernel, floats

# From b = 1 on the density has its mode at 0, so the rules stay below it.
WIDEST = 0.9


@dataclass(frozen=True)
class Weibull(CompiledKernel):
    """The Weibull density with scale t and shape 1/b. Its name is "weibull".

    b has no unit, and the spread is about 1.28·t·b. The mean, t·Γ(1 + b), is off by order b, which
    gives a bias of first order. At t = 0 the kernel collapses, and the estimate is 0.

    References
    ----------
    Breuil, L. and Kaakaï, S. (2025). Nonparametric hazard rate estimation with associated kernels
    and minimax bandwidth choice.

    Examples
    --------
    >>> from hazardry.kernels import Weibull
    >>> round(float(Weibull().mean(t=10, b=0.1)), 2)
    9.51
    """

    name = "weibull"
    gamma = 1.0
    time_power = 0.0

    def density(self, t: ArrayLike, b: ArrayLike, s: ArrayLike) -> Array:
        t, b, s = floats(t, b, s)
        with np.errstate(all="ignore"):
            z = np.log(s / t) / b
            return np.where((s > 0) & (t > 0), np.exp(z - np.exp(z)) / (s * b), 0.0)

    def mean(self, t: ArrayLike, b: ArrayLike) -> Array:
        t, b = floats(t, b)
        return np.asarray(t * scipy.special.gamma(1 + b))

    def variance(self, t: ArrayLike, b: ArrayLike) -> Array:
        t, b = floats(t, b)
        excess = np.expm1(scipy.special.gammaln(1 + 2 * b) - 2 * scipy.special.gammaln(1 + b))
        excess = np.where(b < MARGIN, np.pi**2 / 6 * b**2, excess)  # where the logarithms cancel
        return np.asarray(self.mean(t, b) ** 2 * excess)

    def roughness(self, t: ArrayLike, b: ArrayLike) -> Array:
        t, b = floats(t, b)
        with np.errstate(all="ignore"):
            return np.where(b < 2, scipy.special.gamma(2 - b) * 2 ** (b - 2) / (t * b), np.inf)

    def bandwidth_for(self, t: ArrayLike, spread: ArrayLike) -> Array:
        t, spread = floats(t, spread)
        # For small b the spread is t·b·π/√6. The floor on t keeps this finite at t = 0.
        relative = spread / np.maximum(t, 1e-3 * spread) * np.sqrt(6) / np.pi
        return np.asarray(WIDEST * np.tanh(relative / WIDEST))

    def _detail(self, s: Array, b: float) -> Array:
        return 0.5 * s * b  # the right flank falls doubly exponentially
