"""The error of the paper's estimator for a known hazard k, kernel and sample size m.

These are the results of section 3 of Breuil and Kaakaï, which hold for uncensored samples. Each
function takes the hazard as a function of an array of times, or as a constant rate.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy

from hazardry._input.hazard_function import HazardFunction, KnownHazard
from hazardry._input.timeline import read_times
from hazardry._util.arrays import Array
from hazardry._util.checks import positive, time_interval, whole
from hazardry._util.messages import literal
from hazardry._util.quadrature import gauss_nodes, nodes_around
from hazardry.kernels import Kernel
from hazardry.kernels._base import checked_density, spread_of
from hazardry.kernels._registry import as_kernel

__all__ = [
    "asymptotic_bias",
    "asymptotic_mise",
    "asymptotic_mse",
    "asymptotic_variance",
    "exact_mean",
    "optimal_bandwidth",
]

_STEP = 0.02  # of the quadrature around t
_DIFFERENCE = 2e-3  # finite differences, in kernel standard deviations
_PANELS = 100  # for the integral over an interval, even in √t


def exact_mean(
    hazard: HazardFunction,
    times: Any,
    *,
    bandwidth: float,
    size: int,
    kernel: str | Kernel = "gamma",
) -> Array:
    """Give the mean of Breuil and Kaakaï's estimator over all possible samples.

    It is ∫ (1 − F(s)^m)·k(s)·κ(s) ds, where F is the distribution function of the times.

    Parameters
    ----------
    hazard
        The true hazard k, as a function of an array of times or as a constant rate.
    times
        The times t.
    bandwidth
        The bandwidth b.
    size
        The size m of the sample, which is uncensored.
    kernel
        The kernel κ, by name or as an object.

    Returns
    -------
    numpy.ndarray
        The mean at each time.

    References
    ----------
    Breuil, L. and Kaakaï, S. (2025). Nonparametric hazard rate estimation with associated kernels
    and minimax bandwidth choice.

    Examples
    --------
    >>> from hazardry import theory
    >>> theory.exact_mean(0.5, [0, 1], bandwidth=0.1, size=1000).round(6)
    array([0.5, 0.5])
    """
    known = KnownHazard(hazard)
    size = whole("size", size, 1)
    b = positive("bandwidth", bandwidth)
    chosen = as_kernel(kernel)
    means = []
    for t in read_times("times", times, None):
        s, mass = _kernel_mass(chosen, np.array(t), b)
        s = s[np.abs(mass) > 1e-22]
        mass = mass[np.abs(mass) > 1e-22]
        with np.errstate(divide="ignore"):
            reached = -np.expm1(size * np.log1p(-np.exp(-known.cumulative(s))))
        means.append((mass * reached * np.where(reached > 0, known(s), 0.0)).sum())
    return np.array(means)


def asymptotic_bias(
    hazard: HazardFunction, times: Any, *, bandwidth: float, kernel: str | Kernel = "gamma"
) -> Array:
    """Give the estimator's bias in a large sample, to second order.

    It is k′(t)·E(Z − t) + k″(t)·E(Z − t)²/2, for Z drawn from the kernel. A kernel that reaches
    below time 0 also loses k(t) times its mass there.

    Parameters
    ----------
    hazard
        The true hazard k, as a function of an array of times or as a constant rate.
    times
        The times t.
    bandwidth
        The bandwidth b.
    kernel
        The kernel κ, by name or as an object.

    Returns
    -------
    numpy.ndarray
        The bias at each time.

    References
    ----------
    Breuil, L. and Kaakaï, S. (2025). Nonparametric hazard rate estimation with associated kernels
    and minimax bandwidth choice.

    Examples
    --------
    >>> from hazardry import theory
    >>> theory.asymptotic_bias(lambda t: t**2, [1], bandwidth=0.1).round(6)
    array([0.1])
    """
    t = read_times("times", times, None)
    return _bias(KnownHazard(hazard), as_kernel(kernel), t, positive("bandwidth", bandwidth))


def asymptotic_variance(
    hazard: HazardFunction,
    times: Any,
    *,
    bandwidth: float,
    size: int,
    kernel: str | Kernel = "gamma",
) -> Array:
    """Give the estimator's variance in a large sample.

    It is ∫κ² · k(t) / (m·S(t)), where S is the survival function.

    Parameters
    ----------
    hazard
        The true hazard k, as a function of an array of times or as a constant rate.
    times
        The times t.
    bandwidth
        The bandwidth b.
    size
        The size m of the sample, which is uncensored.
    kernel
        The kernel κ, by name or as an object.

    Returns
    -------
    numpy.ndarray
        The variance at each time.

    References
    ----------
    Breuil, L. and Kaakaï, S. (2025). Nonparametric hazard rate estimation with associated kernels
    and minimax bandwidth choice.

    Examples
    --------
    >>> from hazardry import theory
    >>> theory.asymptotic_variance(0.5, [0], bandwidth=0.1, size=1000).round(6)
    array([0.0025])
    """
    t = read_times("times", times, None)
    b = positive("bandwidth", bandwidth)
    return _variance(KnownHazard(hazard), as_kernel(kernel), t, b) / whole("size", size, 1)


def asymptotic_mse(
    hazard: HazardFunction,
    times: Any,
    *,
    bandwidth: float,
    size: int,
    kernel: str | Kernel = "gamma",
) -> Array:
    """Give the estimator's mean squared error: its squared bias plus its variance.

    Parameters
    ----------
    hazard
        The true hazard k, as a function of an array of times or as a constant rate.
    times
        The times t.
    bandwidth
        The bandwidth b.
    size
        The size m of the sample, which is uncensored.
    kernel
        The kernel κ, by name or as an object.

    Returns
    -------
    numpy.ndarray
        The mean squared error at each time.

    References
    ----------
    Breuil, L. and Kaakaï, S. (2025). Nonparametric hazard rate estimation with associated kernels
    and minimax bandwidth choice.

    Examples
    --------
    >>> from hazardry import theory
    >>> theory.asymptotic_mse(lambda t: 0.5 + t, [0], bandwidth=0.1, size=1000).round(6)
    array([0.0125])
    """
    t = read_times("times", times, None)
    b = positive("bandwidth", bandwidth)
    return _mse(KnownHazard(hazard), as_kernel(kernel), t, b, whole("size", size, 1))


def asymptotic_mise(
    hazard: HazardFunction,
    interval: tuple[float, float],
    *,
    bandwidth: float,
    size: int,
    kernel: str | Kernel = "gamma",
) -> float:
    """Give the integral of `asymptotic_mse` over an interval of time.

    Parameters
    ----------
    hazard
        The true hazard k, as a function of an array of times or as a constant rate.
    interval
        The start and the end of the interval.
    bandwidth
        The bandwidth b.
    size
        The size m of the sample, which is uncensored.
    kernel
        The kernel κ, by name or as an object.

    Returns
    -------
    float
        The mean integrated squared error.

    References
    ----------
    Breuil, L. and Kaakaï, S. (2025). Nonparametric hazard rate estimation with associated kernels
    and minimax bandwidth choice.

    Examples
    --------
    >>> from hazardry import theory
    >>> round(theory.asymptotic_mise(0.5, (0, 2), bandwidth=0.1, size=1000), 3)
    0.002
    """
    t, weights = _interval_nodes(interval)
    return float(weights @ asymptotic_mse(hazard, t, bandwidth=bandwidth, size=size, kernel=kernel))


def optimal_bandwidth(
    hazard: HazardFunction,
    where: float | tuple[float, float],
    *,
    size: int,
    kernel: str | Kernel = "gamma",
) -> float:
    """Find the bandwidth with the least asymptotic error, at a time or over an interval.

    Parameters
    ----------
    hazard
        The true hazard k, as a function of an array of times or as a constant rate.
    where
        One time, or the start and the end of an interval.
    size
        The size m of the sample, which is uncensored.
    kernel
        The kernel κ, by name or as an object.

    Returns
    -------
    float
        The bandwidth. It is infinite if the hazard gives no bias to balance the variance, as a
        constant one does.

    References
    ----------
    Breuil, L. and Kaakaï, S. (2025). Nonparametric hazard rate estimation with associated kernels
    and minimax bandwidth choice.

    Examples
    --------
    >>> from hazardry import theory
    >>> round(theory.optimal_bandwidth(lambda t: 0.2 + t**2, (0, 1.5), size=1000), 2)
    0.03
    """
    known = KnownHazard(hazard)
    chosen = as_kernel(kernel)
    size = whole("size", size, 1)
    if np.ndim(where):
        t, weights = _interval_nodes(where)
    else:
        t = read_times("where", where, None)
        weights = np.ones(1)

    def error(log_b: float) -> float:
        return float(weights @ _mse(known, chosen, t, float(np.exp(log_b)), size))

    scale = t.max() or float(known.inverse(np.ones(1), np.inf)[0])
    if not np.isfinite(scale):
        raise ValueError("the cumulative hazard never reaches 1; give an interval or a later time")
    grid = np.log(chosen.bandwidth_for(t.mean(), scale * np.geomspace(1e-5, 10, 43)))
    errors = np.nan_to_num([error(x) for x in grid], nan=np.inf)
    # The first dip is the one that the expansion describes.
    rises = np.flatnonzero(np.diff(errors) > 0)
    if not len(rises):
        return np.inf
    bounds = grid[max(rises[0] - 1, 0)], grid[rises[0] + 1]
    return float(np.exp(scipy.optimize.minimize_scalar(error, bounds=bounds, method="bounded").x))


def _interval_nodes(interval: Any) -> tuple[Array, Array]:
    ends = time_interval(interval)
    if ends is None:
        raise ValueError(f"interval must be two times with 0 <= start < end; got {literal(None)}")
    roots, weights = gauss_nodes(np.linspace(np.sqrt(ends[0]), np.sqrt(ends[1]), _PANELS + 1))
    return roots**2, 2 * roots * weights


def _kernel_mass(kernel: Kernel, t: Array, b: float) -> tuple[Array, Array]:
    """Nodes from time 0 on, along a last axis, with the kernel's mass at each."""
    support = max(kernel.support[0], 0.0), kernel.support[1]
    s, weights = nodes_around(t, np.where(t > 0, t, b), support, _STEP)
    return s, weights * checked_density(kernel, t[..., None], np.array(b), s, strict=False)


def _bias(known: KnownHazard, kernel: Kernel, t: Array, b: float) -> Array:
    if kernel.support[0] < 0:
        s, mass = _kernel_mass(kernel, t, b)
        total, first, second = (((s - t[:, None]) ** n * mass).sum(axis=1) for n in range(3))
    else:
        first = kernel.mean(t, b) - t
        total = (spread_of(kernel, t, b) > 0) * 1.0
        second = kernel.variance(t, b) + first**2
    step = _DIFFERENCE * spread_of(kernel, t, b)
    step = np.where(step > 0, step, 1.0)
    middle = np.maximum(t, step)  # no differences across 0
    below = known(middle + -1 * step)
    centre = known(middle + 0 * step)
    above = known(middle + 1 * step)
    curvature = (above - 2 * centre + below) / step**2
    slope = (above - below) / (2 * step) - curvature * (middle - t)
    return np.asarray(known(t) * (total - 1) + slope * first + curvature * second / 2)


def _variance(known: KnownHazard, kernel: Kernel, t: Array, b: float) -> Array:
    if kernel.support[0] < 0:
        s, mass = _kernel_mass(kernel, t, b)
        density = checked_density(kernel, t[:, None], np.array(b), s, strict=False)
        roughness = (mass * density).sum(axis=1)
    else:
        roughness = kernel.roughness(t, b)
    with np.errstate(over="ignore", invalid="ignore"):
        return np.asarray(roughness * known(t) * np.exp(known.cumulative(t)))


def _mse(known: KnownHazard, kernel: Kernel, t: Array, b: float, size: int) -> Array:
    return _bias(known, kernel, t, b) ** 2 + _variance(known, kernel, t, b) / size
