"""The Gaussian kernel."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hazardry._util.arrays import Array
from hazardry.kernels._base import CompiledKernel, floats


@dataclass(frozen=True)
class Gaussian(CompiledKernel):
    """The normal density with mean t and standard deviation b. Its name is "gaussian".

    It is not an associated kernel: at time 0 half of it lies before the data, so the Nelson–Aalen
    estimate is halved there. It is here for comparison.

    Examples
    --------
    >>> from hazardry.kernels import Gaussian
    >>> round(float(Gaussian().variance(t=5, b=2)), 2)
    4.0
    """

    name = "gaussian"
    gamma = 1.0

    @property
    def support(self) -> tuple[float, float]:
        return -np.inf, np.inf

    def density(self, t: ArrayLike, b: ArrayLike, s: ArrayLike) -> Array:
        t, b, s = floats(t, b, s)
        return np.asarray(np.exp(-0.5 * ((s - t) / b) ** 2) / (b * np.sqrt(2 * np.pi)))

    def mean(self, t: ArrayLike, b: ArrayLike) -> Array:
        return floats(t, b)[0].copy()

    def variance(self, t: ArrayLike, b: ArrayLike) -> Array:
        return floats(t, b)[1] ** 2

    def roughness(self, t: ArrayLike, b: ArrayLike) -> Array:
        return np.asarray(1 / (2 * np.sqrt(np.pi) * floats(t, b)[1]))

    def bandwidth_for(self, t: ArrayLike, spread: ArrayLike) -> Array:
        return floats(t, spread)[1].copy()
