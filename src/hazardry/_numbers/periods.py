"""The fitted hazard as a life table, and the raw rates beside it."""

from __future__ import annotations

import numpy as np

from hazardry._fitting.curve_limits import pointwise_z
from hazardry._fitting.model import Model
from hazardry._fitting.raw_rates import tally
from hazardry._input.period_table import PeriodTable
from hazardry._input.risk_table import RiskTable
from hazardry._input.rounding import UNEVEN
from hazardry._numbers.estimates import limits_of
from hazardry._numbers.panels import BEGINNING
from hazardry._numbers.quantities import CUMULATIVE_HAZARD
from hazardry._numbers.targets import Sample
from hazardry._paper.curve import Curve
from hazardry._util.arrays import Array, running
from hazardry._util.quadrature import gauss_nodes

# Sums that are weighted by those at risk take at least this many panels, even in √t, with NODES
# nodes each.
PANELS = 1000
NODES = 3


def period_table(model: Model, edges: Array, alpha: float) -> dict[str, Array]:
    """The counts, the curve's mean and its limits, between each pair of increasing edges."""
    z = pointwise_z(alpha)
    table = model.table_between(edges, smoothed=True)
    sums = _PeriodSums(model, table, edges)
    expected = sums.of(model.whole_hazard(sums.times) * sums.at_risk)

    with np.errstate(divide="ignore", invalid="ignore"):
        if model.is_earlier or (model.with_covariance is None and model.has_events):
            hazard, lower, upper = _without_covariance(model, sums, z)
        else:
            hazard, lower, upper = _cumulative_hazards(model, edges, z) / sums.time_at_risk
    scale = model.records.table.weight_scale
    means = {"expected": scale * expected, "hazard": hazard, "lower": lower, "upper": upper}
    return tally(table, edges, scale) | means


def probabilities(model: Model, table: dict[str, Array], chosen: bool) -> Array:
    """1 − exp(−hazard × length). The user's `chosen` periods may span time that was not seen."""
    lengths = table["end"] - table["start"]
    chances = -np.expm1(-table["hazard"] * lengths)
    known = np.full(len(lengths), model.records.sole_event)
    if chosen and not model.is_earlier:
        stretches = model.records.observed
        seen_by = running(stretches[1] - stretches[0]).repeat(2)[1:-1]
        before, after = np.interp([table["start"], table["end"]], stretches.T.ravel(), seen_by)
        known &= after - before >= (1 - UNEVEN) * lengths
    return np.where(known, chances, np.nan)


def raw_rates(model: Model, edges: Array) -> dict[str, Array]:
    """Events over exposure where anyone is at risk, or with a background the excess of that."""
    table = model.table_between(edges, smoothed=False)
    counts = tally(table, edges, model.records.table.weight_scale)
    counts = {name: column[counts["exposure"] > 0] for name, column in counts.items()}
    rates = counts["events"] / counts["exposure"]
    if model.weighted is not None:
        means = model.weighted.means(counts["start"], counts["end"], table)
        rates = rates * means.factors / means.scales - means.rates
    return counts | {"rate": rates}


def _cumulative_hazards(model: Model, edges: Array, z: float) -> Array:
    """Over each period, with limits. The first holds any events at time 0."""
    starts = np.where(edges[:-1] > 0, edges[:-1], BEGINNING)
    cohort = Sample([model]).cohort()
    return limits_of(cohort, CUMULATIVE_HAZARD, starts, edges[1:, None], z)[:, 0, :, 0]


class _PeriodSums:
    """Integrals over the time in each period in which anyone is at risk."""

    def __init__(self, model: Model, table: RiskTable, edges: Array) -> None:
        low, high = np.sqrt(np.clip(edges[[0, -1]], table.start, table.end))
        even = np.linspace(low, high, PANELS + 1) ** 2
        cuts = [edges, even, *model.breaks, *model.records.observed]
        panels = np.unique(np.clip(np.concatenate(cuts), edges[0], edges[-1]))
        is_levelled = model.with_covariance is not None and model.records.is_life_table
        if is_levelled and isinstance(table, PeriodTable):
            table = table.levelled()

        self.edges = edges
        self.times, self._weights = gauss_nodes(panels, NODES)
        self.events, self.squared, self.exposure = table.tally(panels)[:3].repeat(NODES, axis=1)
        self.at_risk = self.exposure / np.diff(panels).repeat(NODES)
        self.curve = model.curve_at(self.times)
        self._periods = edges.searchsorted(panels[:-1], "right").repeat(NODES)
        self.time_at_risk = np.bincount(self._periods, self._weights * (self.exposure > 0))[1:]
        self._known = np.isfinite(self.curve.hazard) & (self.exposure > 0)

    def of(self, values: Array | float) -> Array:
        terms = np.where(self._known, values * self._weights, 0.0)
        return np.bincount(self._periods, terms, len(self.edges))[1:].astype(float)


def _without_covariance(model: Model, sums: _PeriodSums, z: float) -> Array:
    """The mean of the pointwise limits, or those of the period's own count if they are tighter."""
    curve = sums.curve
    length = sums.of(1.0)
    hazard = sums.of(curve.hazard) / length
    mean_limits = np.array([sums.of(limit) for limit in model.limits(curve, z)]) / length
    mean_deviation = sums.of(np.sqrt(curve.variance)) / length

    # Nelson and Aalen's increment Σ d / Y has the variance Σ d / Y².
    design = model.state.design_effects
    factor = (1.0 if design is None else design.in_periods(sums.edges)) / length**2
    seen = factor * sums.of(sums.squared / sums.exposure / sums.at_risk)
    due = factor * sums.of(curve.hazard / sums.at_risk)
    raw = sums.of(sums.events / sums.exposure) / length
    lower, upper = model.limits(Curve(raw, seen, sums.of(1 / sums.at_risk) / length**2), z)
    own_limits = np.minimum(lower, hazard), np.maximum(upper, hazard)

    by_count = np.sqrt(np.maximum(seen, due)) < mean_deviation
    by_count &= model.records.overlapping is None  # events that were shared out are not counts
    return np.vstack([hazard, np.where(by_count, own_limits, mean_limits)])
