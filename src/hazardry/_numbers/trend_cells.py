"""The cells in which a fit's records are searched for trends."""

from dataclasses import replace

import numpy as np

from hazardry._engine.covariance import sandwich
from hazardry._engine.hazard.cleaning import clean
from hazardry._engine.hazard.counted import CountFitter
from hazardry._fitting.model import Model
from hazardry._input.background import refuse_with_background
from hazardry._input.stretches import without
from hazardry._likelihood.design_effects import DesignEffects
from hazardry._numbers.trends import find_trends
from hazardry._paper.bandwidths import automatic_range
from hazardry._util.arrays import MARGIN, Array
from hazardry._util.messages import setting
from hazardry.kernels import Gamma

# Cells have equal numbers of events: at least CELL_EVENTS, in at most MOST_CELLS. More cells place
# a change more exactly, and make each comparison a little stricter.
CELL_EVENTS = 5
MOST_CELLS = 96
# This many of the largest spikes are cells of their own. The others are passed over.
MOST_SPIKES = 32


def trend_table(model: Model, alpha: float) -> dict[str, Array]:
    if model.has_background:
        refuse_with_background("trends", "Go by the curve's band.")
    records = model.records
    found = []
    starts = ends = np.empty(0)
    if records.table.total_events > 0:
        starts, ends, *counts = (_cells if records.overlapping is None else _from_intervals)(model)
        found = find_trends(*counts, alpha)  # type: ignore[call-arg, arg-type]
    firsts, stops, rising = np.array(found, dtype=np.intp).reshape(-1, 3).T
    directions = np.array(["falling", "rising"], dtype=object)[rising]
    return {"start": starts[firsts], "end": ends[stops - 1], "direction": directions}


def _cells(model: Model) -> tuple[Array, ...]:
    """Starts, ends, events, exposure, and the covariance of the events."""
    records = model.records
    cleaned = clean(model.records)
    whole = records.intervals
    problem = replace(model.problem, given_kernel=Gamma())
    fit = CountFitter(
        problem, cleaned, automatic_range(problem.with_intervals(cleaned.table))
    ).fit()
    table = cleaned.table
    spikes = cleaned.instants
    scatter = cleaned.overdispersion
    if records.by_period:
        spikes = fit.spikes
        table = without(table, spikes)
        scatter *= np.average(fit.detail.overdispersion, weights=fit.periods.events)
    spikes = spikes.take(np.sort(np.argsort(-spikes.events, kind="stable")[:MOST_SPIKES]))
    design = model.state.design_effects
    overdispersion = 1.0 if design is None else design.bend_overdispersion()
    independent = table.total_events / max(table.tie_overdispersion, overdispersion)
    count = int(np.clip(independent / CELL_EVENTS + MARGIN, 1, MOST_CELLS))
    inner = table.event_quantiles(np.arange(1, count) / count)
    inner = inner[(inner > whole.start) & (inner < whole.end) & (spikes.holding(inner) < 0)]
    edges = np.unique(np.concatenate([[whole.start, whole.end], inner, spikes.starts, spikes.ends]))

    events, squared, exposure, _ = table.tally(edges)
    own = edges.searchsorted(spikes.ends) - 1
    events[own] += spikes.events
    squared[own] += spikes.squared
    exposure[own] = spikes.exposure
    covariance = np.diag(scatter * squared)
    if records.clustered_rows is not None:
        covariance += DesignEffects.between(edges, records.clustered_rows, whole).excess
        # A cell that is mostly one cluster fits it too well to show how much clusters vary.
        covariance += np.diag(np.maximum(overdispersion * squared - np.diag(covariance), 0.0))
    kept = exposure > 0
    columns = edges[:-1], edges[1:], events, exposure, covariance[:, kept]
    return tuple(column[kept] for column in columns)


def _from_intervals(model: Model) -> tuple[Array, ...]:
    """The same for events that cannot be counted: those that the curve expects, with its errors."""
    curve = model.with_covariance
    table = model.records.table
    if curve is None or not model.method.estimator.rule.needs_events:
        raise ValueError(
            "trends in intervals that overlap go by the covariance of the default curve; fit again "
            f"with {setting('bandwidth', 'auto')}"
        )
    shared = model.table_between(np.array([table.start, table.end]), smoothed=True)
    count = int(np.clip(np.cbrt(shared.total_events), 2, MOST_CELLS))
    inner = shared.event_quantiles(np.arange(1, count) / count)
    edges = np.unique(np.append(inner, [shared.start, shared.end]))
    cells = edges[1:-1].searchsorted(shared.middles)
    exposure = shared.at_risk * shared.widths
    slopes, of_spikes = curve.errors(shared.middles, exposure, cells)
    rates = np.nan_to_num(model.curve_at(shared.middles).hazard)
    events = np.bincount(cells, exposure * rates).astype(float)
    covariance = sandwich(slopes, curve.covariance) + (of_spikes @ of_spikes.T).toarray()
    exposure = np.bincount(cells, exposure).astype(float)
    kept = exposure > 0
    return tuple(x[kept] for x in (edges[:-1], edges[1:], events, exposure, covariance[:, kept]))
