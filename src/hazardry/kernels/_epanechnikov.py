"""Epanechnikov's kernel with the boundary kernels of Müller and Wang (1994)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hazardry._util.arrays import Array
from hazardry.kernels._base import IntervalKernel, floats


def _parabola(u: Array, q: Array) -> Array:
    """The kernel on [−1, q]. At q = 1 it is 3(1 − u²)/4."""
    return 12 * (1 + u) / (1 + q) ** 4 * (u * (1 - 2 * q) + (3 * q**2 - 2 * q + 1) / 2)


@dataclass(frozen=True)
class Epanechnikov(IntervalKernel):
    """The Epanechnikov kernel, corrected near both ends. Its name is "epanechnikov".

    Its density is 3(1 − u²)/(4b) with u = (t − s)/b, so b is a time, the half-width. Within b of an
    end of the interval it is corrected, and has negative parts; a negative estimate becomes 0.
    Within b of both ends the left one is corrected. Outside a fit, the default is to correct at 0
    only.

    Parameters
    ----------
    interval
        The start and the end of the kernel's range. By default a fit takes the range of
        observation.

    References
    ----------
    Müller, H.-G. and Wang, J.-L. (1994). Hazard rate estimation under random censoring with varying
    kernels and bandwidths. Biometrics 50, 61–76.

    Examples
    --------
    >>> from hazardry.kernels import Epanechnikov
    >>> round(float(Epanechnikov(interval=(0, 10)).density(t=5, b=1, s=5)), 2)
    0.75
    """

    name = "epanechnikov"
    gamma = 1.0
    smooth = False

    def _reach(self, t: Array, b: Array) -> tuple[Array, Array]:
        """q, the distance to the corrected end in bandwidths, and that end's side (1 is left)."""
        low, high = self.support
        left = t - b < low
        return np.clip(np.where(left, t - low, high - t) / b, 0, 1), np.where(left, 1.0, -1.0)

    def density(self, t: ArrayLike, b: ArrayLike, s: ArrayLike) -> Array:
        t, b, s = floats(t, b, s)
        q, side = self._reach(t, b)
        u = side * (t - s) / b
        inside = (u >= -1) & (u <= q) & (t >= self.support[0]) & (t <= self.support[1])
        return np.where(inside, _parabola(u, q) / b, 0.0)

    def mean(self, t: ArrayLike, b: ArrayLike) -> Array:
        return floats(t, b)[0].copy()

    def variance(self, t: ArrayLike, b: ArrayLike) -> Array:
        """The second moment about t, which is negative near an end."""
        t, b = floats(t, b)
        return b**2 * self._exact_integral(t, b, 2, 1)

    def roughness(self, t: ArrayLike, b: ArrayLike) -> Array:
        t, b = floats(t, b)
        return self._exact_integral(t, b, 0, 2) / b

    def bandwidth_for(self, t: ArrayLike, spread: ArrayLike) -> Array:
        return np.asarray(np.sqrt(5) * floats(t, spread)[1])

    def _exact_integral(self, t: Array, b: Array, moment: int, power: int) -> Array:
        """∫ u^moment K(u)^power du. Three Gauss–Legendre nodes are exact for these quartics."""
        x, weights = np.polynomial.legendre.leggauss(3)
        q = self._reach(t, b)[0][..., None]
        u = (q - 1) / 2 + (q + 1) / 2 * x
        return np.asarray(((q + 1) / 2 * weights * u**moment * _parabola(u, q) ** power).sum(-1))

    def _spread(self, t: ArrayLike, b: ArrayLike) -> Array:
        return np.asarray(floats(t, b)[1] / np.sqrt(5))

    def _ends(self, corrected: bool) -> tuple[float, float]:
        return self.support if corrected else (-np.inf, np.inf)
