"""The fitted hazard averaged over periods."""

import numpy as np

from hazardry._estimators.curve import Curve
from hazardry._inference.limits import pointwise_z
from hazardry._inference.model import Model
from hazardry._inference.rates import tally
from hazardry._util.arrays import Array
from hazardry._util.quadrature import gauss_nodes

# The curve is integrated over at least this many panels, even in √t, with NODES nodes each.
PANELS = 1000
NODES = 3


def period_table(model: Model, edges: Array, alpha: float) -> dict[str, Array]:
    """The counts, the curve's mean and its limits, between each pair of increasing edges."""
    table, z = model.table_between(edges, smoothed=True), pointwise_z(alpha)
    scale = model.records.table.weight_scale
    low, high = np.sqrt(np.clip(edges[[0, -1]], table.start, table.end))
    cuts = [edges, np.linspace(low, high, PANELS + 1) ** 2, *model.breaks]
    panels = np.unique(np.clip(np.concatenate(cuts), edges[0], edges[-1]))
    events, squared, exposure = table.tally(panels)[:3].repeat(NODES, axis=1)
    at_risk = exposure / np.diff(panels).repeat(NODES)
    nodes, weights = gauss_nodes(panels, NODES)
    curve, period = model.curve_at(nodes), edges.searchsorted(panels[:-1], "right").repeat(NODES)
    known = np.isfinite(curve.hazard) & (exposure > 0)

    def integral(values: Array | float) -> Array:
        terms = np.where(known, values * weights, 0.0)
        return np.bincount(period, terms, len(edges))[1:].astype(float)

    def around(centre: Array, variance: Array, unit: Array) -> tuple[Array, Array]:
        lower, upper = model.limits(Curve(centre, variance, unit), z)
        return np.minimum(lower, hazard), np.maximum(upper, hazard)

    with np.errstate(divide="ignore", invalid="ignore"):
        length = integral(1.0)
        hazard, unit = integral(curve.hazard) / length, integral(1 / at_risk) / length**2
        if (smooth := model.with_covariance) is not None:
            slopes, variance = smooth.errors(nodes, known * weights, period - 1)
            variance = (variance + ((slopes @ smooth.covariance) * slopes).sum(axis=1)) / length**2
            lower, upper = around(hazard, variance, np.where(hazard > 0, variance / hazard, unit))
        else:
            # The mean of the pointwise limits is too wide for a long period. There the limits of
            # the period's own Nelson–Aalen increment take over.
            pointwise = *model.limits(curve, z), np.sqrt(curve.variance)
            lower, upper, deviation = (integral(x) / length for x in pointwise)
            design = model.state.design_effects
            factor = (1.0 if design is None else design.in_periods(edges)) / length**2
            variance = factor * integral(squared / exposure / at_risk)
            due = factor * integral(curve.hazard / at_risk)
            long = np.sqrt(np.maximum(variance, due)) < deviation
            long &= model.records.overlapping is None  # events that were shared out are not counts
            own = around(integral(events / exposure) / length, variance, unit)
            lower, upper = np.where(long, own, (lower, upper))
        expected = scale * integral(curve.hazard * at_risk)
    means = {"expected": expected, "hazard": hazard, "lower": lower, "upper": upper}
    return tally(table, edges, scale) | means
