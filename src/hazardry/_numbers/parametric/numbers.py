"""The numbers of a parametric fit at any times, with their limits."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from hazardry._numbers.parametric.fitting import STEP, Parametric
from hazardry._numbers.parametric.laws import Law
from hazardry._numbers.quantities import (
    QUANTILE,
    RESTRICTED_MEAN,
    Quantity,
)
from hazardry._numbers.states import Graph, Path
from hazardry._util.arrays import TINY, Array
from hazardry._util.work import pieces
from hazardry.kernels._sums import PYTHON_COST

MEAN = replace(RESTRICTED_MEAN, name="mean", label="Mean", net_label="Net mean")
# Times are followed up to exp of this many typical ones. Beyond, a tail is taken as a power.
REACH = 80.0
# Survival is integrated between the times at which the cumulative hazard reaches these, and in
# steps of at most a factor of e.
LEVELS = np.geomspace(1e-6, 50, 40)
HALVINGS = 60
# The area is taken with each of those stretches cut into this many steps. Romberg's weights then
# cancel the errors that go with the square and the fourth power of a step.
ROMBERG = {2: 1 / 45, 4: -20 / 45, 8: 64 / 45}


def numbers(
    fit: Parametric, quantity: Quantity, at: Array, given: float, unit: float, z: float
) -> Array:
    """The estimate and its limits, as rows. `unit` is a typical time."""
    law = fit.law
    if quantity is QUANTILE:
        return with_limits(fit, partial(_reaching, law, given, unit, -np.log1p(-at)), len(at), z)
    edges = np.array([given])
    if "area" in quantity.curves:
        drops = _reaching(law, given, unit, LEVELS, fit.free[:, None])
        steps = given + unit * np.exp(np.arange(-REACH / 4, REACH + 1))
        edges = np.unique(np.concatenate([edges, drops[np.isfinite(drops)], steps]))

    def part(times: Array) -> Array:
        def value(free: Array) -> Array:
            curves = _curves(law, free, times, edges)
            return quantity.value([curves[name] for name in quantity.curves])

        return with_limits(fit, value, len(times), z)

    return np.hstack([part(at[own]) for own in pieces(len(at), PYTHON_COST * len(edges))])


def with_limits(fit: Parametric, value: Callable[[Array], Array], count: int, z: float) -> Array:
    """`value` takes one column of parameters, or one for each of its `count` results.

    Each limit is the value z standard errors away, in the direction in which it changes fastest. So
    it is in range on any scale, and is infinite if the mean may be.
    """
    centre = fit.free[:, None]
    estimate = value(centre) + np.zeros(count)
    if np.isnan(fit.covariance).any():
        return np.stack([estimate, *np.full((2, count), np.nan)])
    with np.errstate(all="ignore"):
        slopes = np.array(
            [value(centre + x) - value(centre - x) for x in STEP * np.eye(len(centre))[..., None]]
        )
        unknown = np.isnan(slopes).any(axis=0) & np.isfinite(estimate)
        slopes = slopes / np.abs(slopes).max(axis=0)
        pulls = fit.covariance @ slopes
        moves = z * pulls / np.sqrt((pulls * slopes).sum(axis=0))
    ends = [value(centre + side * np.nan_to_num(moves)) for side in (-1, 1)]
    if np.isinf(estimate).any():  # it has no slope there, so each axis of the errors is tried
        variances, axes = np.linalg.eigh(fit.covariance)
        axes = np.hstack([axes, fit.covariance / np.sqrt(np.diag(fit.covariance))]) * np.append(
            np.sqrt(variances), np.ones_like(variances)
        )
        tried = (value(centre + side * x[:, None]) for x in axes.T for side in (-z, z))
        ends += [np.where(np.isinf(estimate), x, estimate) for x in tried]
    limits = np.fmin.reduce([estimate, *ends]), np.fmax.reduce([estimate, *ends])
    return np.vstack([estimate, np.where(unknown, np.nan, limits)])


@np.errstate(all="ignore")
def _curves(law: Law, free: Array, times: Array, edges: Array) -> dict[str, Array]:
    """Those of a `Course`, from the first of the edges. With more edges, the area is among them."""
    ends = np.minimum(times, edges[-1]) if len(edges) > 1 else times
    totals, log_hazards = law.curves(free, ends)
    totals = totals - law.curves(free, edges[:1])[0]
    path = _path(np.minimum(totals, 1 / TINY)[:, None])
    survival = path.chances[0][:, 0, -1]
    hazard = np.exp(log_hazards)
    curves = {
        "survival": survival,
        "incidence": path.flow(0)[:, 0, 0],
        "cumulative_hazard": totals,
        "hazard": hazard,
    }
    if len(edges) > 1:
        # Beyond the last edge, survival is taken to fall as t to the power of −t·λ(t).
        beyond = np.where(ends * hazard > 1, survival * ends / (ends * hazard - 1), np.inf)
        beyond = np.where((times > ends) & (survival > 0), beyond, 0.0)
        curves["area"] = _area(law, free, ends, edges) + beyond
    return curves


def _area(law: Law, free: Array, ends: Array, edges: Array) -> Array:
    """∫ S up to each end, by the recursion on ever finer steps and Romberg's extrapolation."""
    finest = max(ROMBERG)
    cuts = np.minimum(edges[: edges.searchsorted(ends.max()) + 1], ends[:, None])
    nodes = cuts[:, :-1, None] + np.diff(cuts)[..., None] * np.arange(finest) / finest
    nodes = np.column_stack([nodes.reshape(len(ends), -1), ends])
    totals = np.fmin(law.curves(free[..., None], nodes)[0], 1 / TINY)

    area = np.zeros(len(ends))
    for steps, weight in ROMBERG.items():
        used = np.s_[:, :: finest // steps]
        exposure = _path(np.diff(totals[used]).clip(0)).exposure(0)[:, 0]
        area += weight * (exposure * np.diff(nodes[used])).sum(axis=1)
    return area


def _path(increments: Array) -> Path:
    """For a row of increments for each time."""
    return Path(Graph.of_causes(1), increments[None, :, None], [np.ones((1, 1))])


def _reaching(law: Law, given: float, unit: float, levels: Array, free: Array) -> Array:
    """When the cumulative hazard from `given` reaches each level, or inf if it never does."""
    levels = levels + law.curves(free, np.array(given))[0]
    low, high = np.full((2, len(levels)), [[-REACH], [REACH]])
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        short = law.curves(free, given + unit * np.exp(middle))[0] < levels
        low = np.where(short, middle, low)
        high = np.where(short, high, middle)
    return np.where(high < REACH, given + unit * np.exp(high), np.inf)
