"""What every kernel knows, with numerical defaults for a kernel that gives only its density."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from hazardry._util.arrays import Array
from hazardry._util.checks import time_interval
from hazardry._util.compiled import core
from hazardry._util.quadrature import nodes_around

# Quadrature step for the numerical moments: smaller is slower, and matters only for kernels with
# corners or jumps.
MOMENT_STEP = 0.15
# The search for the bandwidth with a given spread takes at most this many steps, each a quadrature.
SECANT_STEPS = 8
# Pairs (t, b) that are integrated together. More takes more memory, fewer more overhead.
PAIRS_AT_ONCE = 2_000


def floats(*values: ArrayLike) -> list[Array]:
    """The values as arrays of floats, broadcast to one shape."""
    return list(np.broadcast_arrays(*(np.asarray(value, dtype=float) for value in values)))


class Kernel(ABC):
    """An associated kernel: for each time t and bandwidth b, a density that is gathered near t.

    To bring your own, make a subclass with a `density` method. Its moments, its roughness and the
    bandwidth for a given spread are then found numerically. Override those methods if you have
    formulas.

    Attributes
    ----------
    gamma
        The paper's exponent γ: the kernel's standard deviation is of order b^γ.
    time_power
        The unit of b, as a power of time: 1 if b is a time, and 0 if it has no unit.
    smooth
        Whether the density is analytic in s > 0. If so, large samples are summed faster.

    References
    ----------
    Breuil, L. and Kaakaï, S. (2025). Nonparametric hazard rate estimation with associated kernels
    and minimax bandwidth choice.

    Examples
    --------
    >>> import numpy as np
    >>> from hazardry.kernels import Kernel
    >>> class Triangle(Kernel):
    ...     gamma = 1.0
    ...     def density(self, t, b, s):
    ...         return np.maximum(1 - np.abs(s - t) / b, 0) / b
    >>> round(float(Triangle().mean(5, 1)), 1)
    5.0
    """

    gamma: ClassVar[float] = 0.5
    time_power: ClassVar[float] = 1.0
    smooth: ClassVar[bool] = False

    @property
    def name(self) -> str:
        """The name that summaries and plots show."""
        return type(self).__name__

    @property
    def support(self) -> tuple[float, float]:
        """The interval outside which the density is zero."""
        return 0.0, np.inf

    @abstractmethod
    def density(self, t: ArrayLike, b: ArrayLike, s: ArrayLike) -> Array:
        """Give the weight that an event at time s has in the estimate at time t.

        Parameters
        ----------
        t
            The times at which the hazard is estimated.
        b
            The bandwidths.
        s
            The times of the events.

        Returns
        -------
        numpy.ndarray
            The density, in the shape to which the arguments broadcast.

        Examples
        --------
        >>> from hazardry.kernels import Gamma
        >>> float(Gamma().density(t=0, b=0.5, s=0))
        2.0
        """

    def mean(self, t: ArrayLike, b: ArrayLike) -> Array:
        """Give the mean of the kernel's density.

        Parameters
        ----------
        t
            The times at which the hazard is estimated.
        b
            The bandwidths.

        Returns
        -------
        numpy.ndarray
            The mean, in the shape to which the arguments broadcast.

        Examples
        --------
        >>> from hazardry.kernels import Gamma
        >>> float(Gamma().mean(t=4, b=0.5))
        4.0
        """
        return np.add(t, integral(self, t, b, lambda gap, k: gap * k))

    def variance(self, t: ArrayLike, b: ArrayLike) -> Array:
        """Give the variance of the kernel's density.

        Parameters
        ----------
        t
            The times at which the hazard is estimated.
        b
            The bandwidths.

        Returns
        -------
        numpy.ndarray
            The variance, in the shape to which the arguments broadcast.

        Examples
        --------
        >>> from hazardry.kernels import Gamma
        >>> float(Gamma().variance(t=4, b=0.5))
        2.0
        """
        first, second = integral(self, t, b, lambda gap, k: np.stack([gap * k, gap * gap * k]))
        return np.asarray(second - first**2)

    def roughness(self, t: ArrayLike, b: ArrayLike) -> Array:
        """Give the integral of the squared density, which scales the estimator's variance.

        Parameters
        ----------
        t
            The times at which the hazard is estimated.
        b
            The bandwidths.

        Returns
        -------
        numpy.ndarray
            The integral, in the shape to which the arguments broadcast.

        Examples
        --------
        >>> from hazardry.kernels import Gamma
        >>> round(float(Gamma().roughness(t=0, b=0.5)), 6)
        1.0
        """
        return integral(self, t, b, lambda _, k: k * k)

    def bandwidth_for(self, t: ArrayLike, spread: ArrayLike) -> Array:
        """Find the bandwidth at which the kernel has about a given standard deviation.

        Parameters
        ----------
        t
            The times at which the hazard is estimated.
        spread
            The standard deviation, in the unit of time.

        Returns
        -------
        numpy.ndarray
            The bandwidth, in the shape to which the arguments broadcast.

        Examples
        --------
        >>> from hazardry.kernels import Gamma
        >>> round(float(Gamma().bandwidth_for(t=100, spread=10)), 1)
        1.0
        """
        t, spread = floats(t, spread)
        reach = np.maximum(t, spread)
        # The secant method on log b. It starts from dimensional analysis, with the slope γ. Slopes
        # and steps are held within bounds, since a user's kernel may have no such bandwidth.
        start = self.time_power * np.log(reach) + np.log(spread / reach) / self.gamma
        log_b = start
        slope = np.full(t.shape, self.gamma)
        last = None
        for _ in range(SECANT_STEPS):
            with np.errstate(all="ignore"):
                miss = np.log(self._spread(t, np.exp(log_b)) / spread)
                miss = np.clip(np.nan_to_num(miss, nan=1.0), -30, 30)
                if last is not None:
                    last_log_b, last_miss = last
                    secant = (miss - last_miss) / (log_b - last_log_b)
                    slope = np.where(secant > 0.2, np.minimum(secant, 4.0), slope)
            if np.all(np.abs(miss) < 1e-10):
                break
            last = log_b, miss
            log_b = log_b - np.clip(miss / slope, -3, 3)
        # Where no bandwidth gives that spread, dimensional analysis is the better guess.
        return np.asarray(np.exp(np.where(np.abs(miss) < 0.5, log_b, start)))

    def _spread(self, t: ArrayLike, b: ArrayLike) -> Array:
        return np.sqrt(np.maximum(self.variance(t, b), 0.0))

    def _detail(self, s: Array, b: float) -> Array:
        return self._spread(s, b)

    def _for_data(self, start: float, end: float) -> Self:
        return self

    def _nodes(self, s: Array, cut: float, corrected: bool = True) -> core.KernelNodes | None:
        return None


class CompiledKernel(Kernel):
    """A kernel that ext/kernels.pxi evaluates, under its `name`."""

    smooth: ClassVar[bool] = True

    def _nodes(self, s: Array, cut: float, corrected: bool = True) -> core.KernelNodes | None:
        # A subclass that rewrites the density is no longer the compiled kernel.
        if not type(self).density.__module__.startswith(f"{__package__}."):
            return None
        # A user's subclass may have another name, so take that of the built-in kernel.
        built_in = next(x for x in type(self).__mro__ if x.__module__.startswith(f"{__package__}."))
        return core.KernelNodes(vars(built_in)["name"], *self._ends(corrected), s, cut)

    def _ends(self, corrected: bool) -> tuple[float, float]:
        """The ends of the interval for the compiled kernel, with or without boundary correction."""
        return self.support


@dataclass(frozen=True)
class IntervalKernel(CompiledKernel):
    """A kernel that lives on an interval, which comes from the data unless it is given."""

    interval: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "interval", time_interval(self.interval))

    @property
    def support(self) -> tuple[float, float]:
        return self.interval or (0.0, np.inf)

    def _for_data(self, start: float, end: float) -> Self:
        return self if self.interval else replace(self, interval=self._around(start, end))

    def _around(self, start: float, end: float) -> tuple[float, float]:
        return start, end


def solve_gamma_spread(t: ArrayLike, spread: ArrayLike) -> Array:
    """The b for which t·b + b² = spread²."""
    t, spread = floats(t, spread)
    return np.asarray(2 * spread**2 / (t + np.sqrt(t**2 + 4 * spread**2)))


# What the rest of the package asks of a kernel. These are functions rather than public methods,
# which could clash with the names in a kernel of the user's own.


def checked_density(kernel: Kernel, t: Array, b: Array, s: Array, strict: bool = True) -> Array:
    """The density, held to its contract. What is not finite is zero at t = 0, where many
    kernels collapse, and anywhere unless strict.
    """
    with np.errstate(all="ignore"):
        values = np.asarray(kernel.density(t, b, s), dtype=float)
    shape = np.broadcast(t, b, s).shape
    if values.shape != shape:
        raise ValueError(
            f"{kernel.name}.density must broadcast t, b and s: "
            f"expected shape {shape}, got {values.shape}"
        )
    inside = (s >= kernel.support[0]) & (s <= kernel.support[1])
    finite = np.isfinite(values)
    if strict and np.any(inside & ~finite & (t > 0)):
        t, b, s = floats(t, b, s)
        at = np.unravel_index(np.argmax(inside & ~finite & (t > 0)), s.shape)
        raise ValueError(
            f"{kernel.name}.density returned {values[at]} at t={t[at]:g}, b={b[at]:g}, "
            f"s={s[at]:g}; it must be finite"
        )
    return np.where(inside & finite, values, 0.0)


def integral(
    kernel: Kernel,
    t: ArrayLike,
    b: ArrayLike,
    integrand: Callable[[Array, Array], Array],
    step: float = MOMENT_STEP,
) -> Array:
    """∫ integrand(s − t, κ_{t,b}(s)) ds over the support."""
    t, b = floats(t, b)
    parts = []
    for first in range(0, max(t.size, 1), PAIRS_AT_ONCE):
        times = t.ravel()[first : first + PAIRS_AT_ONCE]
        widths = b.ravel()[first : first + PAIRS_AT_ONCE]
        s, weights = nodes_around(times, np.where(times > 0, times, widths), kernel.support, step)
        values = checked_density(kernel, times[:, None], widths[:, None], s, strict=False)
        parts.append((integrand(s - times[:, None], values) * weights).sum(axis=-1))
    total = np.concatenate(parts, axis=-1)
    return np.asarray(total.reshape(total.shape[:-1] + t.shape))


def spread_of(kernel: Kernel, t: ArrayLike, b: ArrayLike) -> Array:
    """The kernel's standard deviation, ignoring any negative parts."""
    return kernel._spread(t, b)


def finite_roughness(kernel: Kernel, t: ArrayLike, b: ArrayLike) -> Array:
    """∫κ², capped for kernels with a pole at 0, which no data can resolve."""
    with np.errstate(divide="ignore"):
        return np.fmin(kernel.roughness(t, b), 4 / spread_of(kernel, t, b))


def detail_of(kernel: Kernel, s: Array, b: float) -> Array:
    """The distance over which any of the kernels changes much near s."""
    return kernel._detail(s, b)


def for_data(kernel: Kernel, start: float, end: float) -> Kernel:
    """The kernel with whatever it takes from the range of observation filled in."""
    return kernel._for_data(start, end)


def compiled_nodes(
    kernel: Kernel, s: Array, cut: float, corrected: bool = True
) -> core.KernelNodes | None:
    """The compiled form over sorted times s, if there is one."""
    return kernel._nodes(s, cut, corrected)
