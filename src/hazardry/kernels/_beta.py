"""The Beta kernel of Chen (1999)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike

from hazardry._util.arrays import Array
from hazardry.kernels._base import IntervalKernel, floats, solve_gamma_spread

# The kernel is 0 at its ends, so the default interval reaches this share beyond the last exit.
BEYOND = 1e-3


@dataclass(frozen=True)
class Beta(IntervalKernel):
    """The Beta kernel, for times in a bounded interval. Its name is "beta".

    It is the Beta(x/b + 1, (1 − x)/b + 1) density, where x is the place of t in the interval, from
    0 to 1. b has no unit. Outside a fit, the default interval is [0, 1].

    Parameters
    ----------
    interval
        The start and the end of the kernel's range. By default a fit takes the range of
        observation.

    References
    ----------
    Breuil, L. and Kaakaï, S. (2025). Nonparametric hazard rate estimation with associated kernels
    and minimax bandwidth choice.

    Examples
    --------
    >>> from hazardry.kernels import Beta
    >>> round(float(Beta(interval=(0, 10)).mean(t=5, b=0.1)), 2)
    5.0
    """

    name = "beta"
    time_power = 0.0

    @property
    def _bounds(self) -> tuple[float, float]:
        return self.interval or (0.0, 1.0)

    @property
    def _width(self) -> float:
        return self._bounds[1] - self._bounds[0]

    def _place(self, t: ArrayLike) -> Array:
        return np.clip((np.asarray(t, dtype=float) - self._bounds[0]) / self._width, 0.0, 1.0)

    def _shapes(self, t: ArrayLike, b: ArrayLike) -> tuple[Array, Array]:
        x, b = floats(self._place(t), b)
        return x / b + 1, (1 - x) / b + 1

    def density(self, t: ArrayLike, b: ArrayLike, s: ArrayLike) -> Array:
        t, b, s = floats(t, b, s)
        p, q = self._shapes(t, b)
        x = self._place(s)
        log_value = scipy.special.xlogy(p - 1, x) + scipy.special.xlog1py(q - 1, -x)
        value = np.exp(log_value - scipy.special.betaln(p, q)) / self._width
        inside = (np.minimum(s, t) >= self._bounds[0]) & (np.maximum(s, t) <= self._bounds[1])
        return np.where(inside, value, 0.0)

    def mean(self, t: ArrayLike, b: ArrayLike) -> Array:
        p, q = self._shapes(t, b)
        return self._bounds[0] + self._width * p / (p + q)

    def variance(self, t: ArrayLike, b: ArrayLike) -> Array:
        p, q = self._shapes(t, b)
        return self._width**2 * p * q / ((p + q) ** 2 * (p + q + 1))

    def roughness(self, t: ArrayLike, b: ArrayLike) -> Array:
        p, q = self._shapes(t, b)
        log_value = scipy.special.betaln(2 * p - 1, 2 * q - 1) - 2 * scipy.special.betaln(p, q)
        return np.asarray(np.exp(log_value) / self._width)

    def bandwidth_for(self, t: ArrayLike, spread: ArrayLike) -> Array:
        x = self._place(t)
        # For small b the variance is about x·(1 − x)·b, and b² at an end, as for a Gamma kernel.
        return solve_gamma_spread(x * (1 - x), np.divide(spread, self._width))

    def _ends(self, corrected: bool) -> tuple[float, float]:
        return self._bounds

    def _around(self, start: float, end: float) -> tuple[float, float]:
        return start, end + BEYOND * (end - start)
