"""The fitted hazard averaged over periods."""

import numpy as np

from hazardry._fitting.curve_limits import pointwise_z
from hazardry._fitting.model import Model
from hazardry._fitting.raw_rates import tally
from hazardry._input.period_table import PeriodTable
from hazardry._paper.curve import Curve, ExcessCurve
from hazardry._util.arrays import Array, over
from hazardry._util.counts import beyond_chance, deviance
from hazardry._util.quadrature import gauss_nodes

# The curve is integrated over at least this many panels, even in √t, with NODES nodes each.
PANELS = 1000
NODES = 3


def period_table(model: Model, edges: Array, alpha: float) -> dict[str, Array]:
    """The counts, the curve's mean and its limits, between each pair of increasing edges."""
    table = model.table_between(edges, smoothed=True)
    z = pointwise_z(alpha)
    scale = model.records.table.weight_scale
    low, high = np.sqrt(np.clip(edges[[0, -1]], table.start, table.end))
    cuts = [edges, np.linspace(low, high, PANELS + 1) ** 2, *model.breaks]
    panels = np.unique(np.clip(np.concatenate(cuts), edges[0], edges[-1]))
    smooth = model.with_covariance
    levelled = table
    if smooth is not None and model.records.is_life_table and isinstance(table, PeriodTable):
        levelled = table.levelled()
    events, squared, exposure = levelled.tally(panels)[:3].repeat(NODES, axis=1)
    at_risk = exposure / np.diff(panels).repeat(NODES)
    nodes, weights = gauss_nodes(panels, NODES)
    curve = model.curve_at(nodes)
    period = edges.searchsorted(panels[:-1], "right").repeat(NODES)
    known = np.isfinite(curve.hazard) & (exposure > 0)

    def integral(values: Array | float) -> Array:
        terms = np.where(known, values * weights, 0.0)
        return np.bincount(period, terms, len(edges))[1:].astype(float)

    def around(
        centre: Array, variance: Array, unit: Array, due: Array | None = None
    ) -> tuple[Array, Array]:
        mean = Curve(centre, variance, unit)
        if due is not None:
            mean = ExcessCurve.of(Curve(centre + due, variance, unit), due)
        lower, upper = model.limits(mean, z)
        return np.minimum(lower, hazard), np.maximum(upper, hazard)

    with np.errstate(divide="ignore", invalid="ignore"):
        length = integral(1.0)
        hazard = integral(curve.hazard) / length
        unit = integral(1 / at_risk) / length**2
        crude = integral(events / exposure) / length
        spread = integral(squared / exposure / at_risk)
        expected = integral(curve.hazard * at_risk)
        design = model.state.design_effects
        factor = (1.0 if design is None else design.in_periods(edges)) / length**2
        own = around(crude, factor * spread, unit)
        if smooth is not None:
            slopes, of_spikes = smooth.errors(nodes, known * weights, period - 1)
            variance = (of_spikes**2).sum(axis=1)
            if not model.records.by_period and model.records.overlapping is None:
                at_edges = smooth.edge_variances(edges)
                variance = variance + at_edges[1:] + at_edges[:-1]
            variance = (variance + ((slopes @ smooth.covariance) * slopes).sum(axis=1)) / length**2
            due = integral(smooth.background_at(nodes)) / length
            unit = np.where(hazard + due > 0, variance / (hazard + due), unit)
            lower, upper = around(
                hazard, variance, unit, None if smooth.background is None else due
            )
            # A curve that has smoothed over a cliff cannot vouch for the period beside it.
            seen, variance = table.tally(edges)[:2]
            dispersion = np.maximum(over(variance, seen), 1.0) * factor * length**2
            misfit = np.nan_to_num(deviance(seen, expected) / dispersion)
            by_count = beyond_chance(misfit, len(seen))
            own = np.minimum(own[0], lower), np.maximum(own[1], upper)
        else:
            # The mean of the pointwise limits is too wide for a long period. There the limits of
            # the period's own Nelson–Aalen increment take over.
            pointwise = *model.limits(curve, z), np.sqrt(curve.variance)
            lower, upper, deviation = (integral(x) / length for x in pointwise)
            due = integral(curve.hazard / at_risk)
            by_count = np.sqrt(factor * np.maximum(spread, due)) < deviation
        by_count &= model.records.overlapping is None  # events that were shared out are not counts
        if model.has_background:
            by_count &= smooth is None
            expected = expected + integral(model.population_hazard(nodes) * at_risk)
        lower, upper = np.where(by_count, own, (lower, upper))
    means = {"expected": scale * expected, "hazard": hazard, "lower": lower, "upper": upper}
    return tally(table, edges, scale) | means
