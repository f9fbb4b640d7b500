"""The numbers of a parametric fit at any times, with their limits."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from hazardry._numbers.parametric.fitting import STEP, Parametric
from hazardry._numbers.parametric.laws import Law
from hazardry._numbers.quantities import QUANTILE, RESTRICTED_MEAN, Quantity
from hazardry._util.arrays import TINY, Array
from hazardry._util.recursion import Graph, Path
from hazardry._util.work import pieces
from hazardry.kernels._sums import PYTHON_COST

MEAN = replace(RESTRICTED_MEAN, name="mean", label="Mean", net_label="Net mean")
# Times are followed up to exp of this many typical ones. Beyond, a tail is taken as a power.
REACH = 80.0
# Survival is integrated between the times at which the cumulative hazard reaches these, and in
# steps of at most a factor of e.
LEVELS = np.geomspace(1e-6, 50, 40)
# So many halvings of the range of log times find a quantile to about its last digit.
HALVINGS = 60
# The area is taken with each of those stretches cut into this many steps. Romberg's weights then
# cancel the errors that go with the square and the fourth power of a step.
ROMBERG = {2: 1 / 45, 4: -20 / 45, 8: 64 / 45}


def numbers(
    fit: Parametric, quantity: Quantity, at: Array, given: float, unit: float, z: float
) -> Array:
    """The estimate and its limits, as rows, given survival to a time. `unit` is a typical time."""
    law = fit.law
    if quantity is QUANTILE:
        levels = -np.log1p(-at)
        return with_limits(fit, partial(_reaching, law, given, unit, levels), len(at), z)
    edges = np.array([given])
    if "area" in quantity.curves:
        drops = _reaching(law, given, unit, LEVELS, fit.free[:, None])
        steps = given + unit * np.exp(np.arange(-REACH / 4, REACH + 1))
        edges = np.unique(np.concatenate([edges, drops[np.isfinite(drops)], steps]))

    def value(times: Array, free: Array) -> Array:
        curves = _curves(law, free, times, edges)
        return quantity.value([curves[name] for name in quantity.curves])

    parts = [at[piece] for piece in pieces(len(at), PYTHON_COST * len(edges))]
    return np.hstack([with_limits(fit, partial(value, times), len(times), z) for times in parts])


def parameter(fit: Parametric, name: str, z: float) -> Array:
    """The estimate and the two limits of one of the parameters that users know."""
    return with_limits(fit, lambda free: fit.law.named(free)[name], 1, z)[:, 0]


def with_limits(fit: Parametric, value: Callable[[Array], Array], count: int, z: float) -> Array:
    """The estimates, lower limits and upper limits of a function of the free parameters, as rows.

    `value` takes one column of parameters, or one for each of its `count` results.

    Each limit is the value z standard errors away, in the direction in which it changes fastest.
    That is at θ ± z·C·g / √(gᵀ·C·g), with C the covariance and g the gradient. So it is in range
    on any scale, and is infinite if the mean may be.
    """
    centre = fit.free[:, None]
    covariance = fit.covariance
    estimate = value(centre) + np.zeros(count)
    if np.isnan(covariance).any():
        return np.vstack([estimate, np.full((2, count), np.nan)])

    steps = STEP * np.eye(len(centre))[..., None]
    with np.errstate(all="ignore"):
        gradient = np.array([value(centre + step) - value(centre - step) for step in steps])
        unknown = np.isnan(gradient).any(axis=0) & np.isfinite(estimate)
        gradient = gradient / np.abs(gradient).max(axis=0)  # only its direction matters
        direction = covariance @ gradient
        move = np.nan_to_num(z * direction / np.sqrt((direction * gradient).sum(axis=0)))
    candidates = [estimate, value(centre - move), value(centre + move)]

    if np.isinf(estimate).any():
        # It has no gradient there. So each principal axis of the errors is tried, and the
        # direction in which each parameter changes fastest.
        variances, axes = np.linalg.eigh(covariance)
        moves = z * np.hstack(
            [axes * np.sqrt(variances), covariance / np.sqrt(np.diag(covariance))]
        )
        for move in np.hstack([-moves, moves]).T:
            candidates.append(np.where(np.isinf(estimate), value(centre + move[:, None]), estimate))
    limits = np.fmin.reduce(candidates), np.fmax.reduce(candidates)
    return np.vstack([estimate, np.where(unknown, np.nan, limits)])


@np.errstate(all="ignore")
def _curves(law: Law, free: Array, times: Array, edges: Array) -> dict[str, Array]:
    """The curves that a `Quantity` is made of, given survival to the first of the edges.

    The area under survival is among them if there are more edges to integrate between.
    """
    has_area = len(edges) > 1
    ends = np.minimum(times, edges[-1]) if has_area else times
    cumulative, log_hazard = law.curves(free, ends)
    cumulative = cumulative - law.curves(free, edges[:1])[0]
    path = _path(np.minimum(cumulative, 1 / TINY)[:, None])
    survival = path.chances[0][:, 0, -1]
    hazard = np.exp(log_hazard)
    curves = {
        "survival": survival,
        "incidence": path.flow(0)[:, 0, 0],
        "cumulative_hazard": cumulative,
        "hazard": hazard,
    }
    if has_area:
        # Beyond the last edge t, survival is taken to fall as time to the power of −t·λ(t).
        # That adds the area t·S(t) / (t·λ(t) − 1).
        power = ends * hazard
        beyond = np.where(power > 1, survival * ends / (power - 1), np.inf)
        beyond = np.where((times > ends) & (survival > 0), beyond, 0.0)
        curves["area"] = _area(law, free, ends, edges) + beyond
    return curves


def _area(law: Law, free: Array, ends: Array, edges: Array) -> Array:
    """∫ S up to each end, by the recursion on ever finer steps and Romberg's extrapolation."""
    finest = max(ROMBERG)
    cuts = np.minimum(edges[: edges.searchsorted(ends.max()) + 1], ends[:, None])
    nodes = cuts[:, :-1, None] + np.diff(cuts)[..., None] * np.arange(finest) / finest
    nodes = np.column_stack([nodes.reshape(len(ends), -1), ends])
    cumulative = np.fmin(law.curves(free[..., None], nodes)[0], 1 / TINY)

    area = np.zeros(len(ends))
    for steps, weight in ROMBERG.items():
        used = np.s_[:, :: finest // steps]
        exposure = _path(np.diff(cumulative[used]).clip(0)).exposure(0)[:, 0]
        area += weight * (exposure * np.diff(nodes[used])).sum(axis=1)
    return area


def _path(increments: Array) -> Path:
    """The recursion for survival, with a row of increments of Λ for each time."""
    return Path(Graph.of_causes(1), increments[None, :, None], [np.ones((1, 1))])


def _reaching(law: Law, given: float, unit: float, levels: Array, free: Array) -> Array:
    """The time t at which Λ(t) − Λ(given) reaches each level, or inf if it never does.

    It is found by bisection in log((t − given) / unit).
    """
    levels = levels + law.curves(free, np.array(given))[0]
    high = np.full(len(levels), REACH)
    low = -high
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        short = law.curves(free, given + unit * np.exp(middle))[0] < levels
        low = np.where(short, middle, low)
        high = np.where(short, high, middle)
    return np.where(high < REACH, given + unit * np.exp(high), np.inf)
