"""Quadrature rules."""

from collections.abc import Callable
from functools import cache

import numpy as np
import scipy

from hazardry._util.arrays import Array, running

# Nodes come within exp(-REACH) of the point and of a finite end, and go exp(REACH) scales away.
REACH = 24.0
# Nodes on a panel that is short enough for a curve to be nearly a polynomial on it.
NODES = 4


def nodes_around(
    centre: Array, scale: Array, support: tuple[float, float], step: float
) -> tuple[Array, Array]:
    """Nodes and weights over `support`, along a new last axis.

    This is the trapezoid rule in the logarithm of the distance from `centre`. It converges
    exponentially in 1/step for a smooth integrand, whatever its width.
    """
    x = np.arange(-REACH, REACH + step / 2, step)
    centre = np.clip(centre, *support)[..., None]
    scale = scale[..., None]
    nodes = []
    weights = []
    for side, end in zip((-1, 1), support, strict=True):
        if np.isfinite(end):
            nodes.append(end + (centre - end) * scipy.special.expit(-x))
            slope = scipy.special.expit(x) * scipy.special.expit(-x)
            weights.append(np.abs(end - centre) * slope * step)
        else:
            nodes.append(centre + side * scale * np.exp(x))
            weights.append(scale * np.exp(x) * step)
    return np.concatenate(nodes, axis=-1), np.concatenate(weights, axis=-1)


_legendre = cache(np.polynomial.legendre.leggauss)


def gauss_nodes(edges: Array, order: int = NODES) -> tuple[Array, Array]:
    """Gauss–Legendre nodes and weights on each panel between the edges, in one flat array each."""
    x, weights = _legendre(order)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (x + 1)).ravel(), (half * weights).ravel()


def mean_between(function: Callable[[Array], Array], starts: Array, ends: Array) -> Array:
    nodes, weights = gauss_nodes(np.array([0.0, 1.0]))
    at = starts[:, None] + (ends - starts)[:, None] * nodes
    return np.asarray(function(at.ravel()).reshape(at.shape) @ weights)


class Integral:
    """A function's integral from the first of some edges, between which it is smooth."""

    def __init__(self, function: Callable[[Array], Array], edges: Array) -> None:
        self.function = function
        self.edges = edges
        self.totals = running(mean_between(function, edges[:-1], edges[1:]) * np.diff(edges))

    def __call__(self, times: Array) -> Array:
        inside = np.clip(times, self.edges[0], self.edges[-1])
        panels = self.edges.searchsorted(inside, "right") - 1
        result = self.totals[panels]
        beyond = np.flatnonzero(inside > self.edges[panels])
        starts = self.edges[panels[beyond]]
        ends = inside[beyond]
        result[beyond] += mean_between(self.function, starts, ends) * (ends - starts)
        return result


def midpoints(count: int) -> Array:
    """The middles of this many equal parts of the range from 0 to 1."""
    return (np.arange(count) + 0.5) / count
