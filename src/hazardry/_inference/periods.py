"""The fitted hazard averaged over periods."""

from __future__ import annotations

import numpy as np

from hazardry._estimators.curve import Curve
from hazardry._inference.limits import pointwise_z
from hazardry._inference.model import Model
from hazardry._inference.rates import tally
from hazardry._util.compiled import core
from hazardry._util.quadrature import gauss_nodes
from hazardry._util.types import Array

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
    columns = table.times, table.events, table.event_variance, table.at_risk
    events, squared, exposure = core.tally_cells(*columns, panels)[:3].repeat(NODES, axis=1)
    at_risk = exposure / np.diff(panels).repeat(NODES)
    nodes, weights = gauss_nodes(panels, NODES)
    curve, period = model.curve_at(nodes), edges.searchsorted(panels[:-1], "right").repeat(NODES)
    known = np.isfinite(curve.hazard) & (exposure > 0)

    def integral(values: Array | float) -> Array:
        terms = np.where(known, values * weights, 0.0)
        return np.bincount(period, terms, len(edges))[1:].astype(float)

    with np.errstate(divide="ignore", invalid="ignore"):
        length = integral(1.0)
        smoothed = curve.hazard, *model.limits(curve, z), np.sqrt(curve.variance)
        hazard, lower, upper, deviation = (integral(x) / length for x in smoothed)
        # The mean of the pointwise limits is too wide for a long period. There the limits of the
        # period's own Nelson–Aalen increment take over.
        unit = integral(1 / at_risk) / length**2
        design = 1.0 if model.design_effects is None else model.design_effects.in_periods(edges)
        variance = design * integral(squared / exposure / at_risk) / length**2
        crude = integral(events / exposure) / length
        own = Curve(hazard, variance, unit, variance, crude, np.zeros(len(crude)))
        due = design * integral(curve.hazard / at_risk) / length**2
        long = np.sqrt(np.maximum(variance, due)) < deviation
        long &= model.records.overlapping is None  # events that were shared out are not counts
        lower, upper = np.where(long, model.limits(own, z), (lower, upper))
        expected = scale * integral(curve.hazard * at_risk)
    means = {"expected": expected, "hazard": hazard, "lower": lower, "upper": upper}
    return tally(table, edges, scale) | means
