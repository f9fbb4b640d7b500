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
    """The start, the end and the direction of each stretch in which the hazard surely changes."""
    if model.has_background:
        refuse_with_background("trends", "Go by the curve's band.")
    records = model.records
    trends = []
    starts = ends = np.empty(0)
    if records.table.total_events > 0:
        cells = _counted_cells if records.overlapping is None else _expected_cells
        edges, events, exposure, covariance = cells(model)
        kept = exposure > 0
        starts = edges[:-1][kept]
        ends = edges[1:][kept]
        trends = find_trends(events[kept], exposure[kept], covariance[np.ix_(kept, kept)], alpha)
    firsts, stops, rising = np.array(trends, dtype=np.intp).reshape(-1, 3).T
    directions = np.array(["falling", "rising"], dtype=object)[rising]
    return {"start": starts[firsts], "end": ends[stops - 1], "direction": directions}


def _counted_cells(model: Model) -> tuple[Array, Array, Array, Array]:
    """The cells' edges, events and exposure, and the covariance of the events."""
    records = model.records
    whole = records.intervals

    # Spikes and scatter are found as the default finds them, whichever estimator was fitted.
    cleaned = clean(records)
    problem = replace(model.problem, given_kernel=Gamma())
    bandwidths = automatic_range(problem.with_intervals(cleaned.table))
    fit = CountFitter(problem, cleaned, bandwidths).fit()
    table = cleaned.table
    spikes = cleaned.instants
    scatter = cleaned.overdispersion
    if records.by_period:
        spikes = fit.spikes
        table = without(table, spikes)
        scatter *= np.average(fit.detail.overdispersion, weights=fit.periods.events)
    spikes = spikes.take(np.sort(np.argsort(-spikes.events, kind="stable")[:MOST_SPIKES]))

    # The edges are at quantiles of the other events, and at the ends of the spikes.
    design = model.state.design_effects
    design_effect = 1.0 if design is None else design.bend_overdispersion()
    effective_events = table.total_events / max(table.tie_overdispersion, design_effect)
    count = int(np.clip(effective_events / CELL_EVENTS + MARGIN, 1, MOST_CELLS))
    inner = table.event_quantiles(np.arange(1, count) / count)
    inner = inner[(inner > whole.start) & (inner < whole.end) & (spikes.holding(inner) < 0)]
    edges = np.unique(np.concatenate([[whole.start, whole.end], inner, spikes.starts, spikes.ends]))

    events, squared, exposure, _ = table.tally(edges)
    spiked = edges.searchsorted(spikes.ends) - 1
    events[spiked] += spikes.events
    squared[spiked] += spikes.squared
    exposure[spiked] = spikes.exposure
    covariance = np.diag(scatter * squared)
    if records.clustered_rows is not None:
        covariance += DesignEffects.between(edges, records.clustered_rows, whole).excess
        # A cell that is mostly one cluster fits it too well to show how much clusters vary.
        covariance += np.diag(np.maximum(design_effect * squared - np.diag(covariance), 0.0))
    return edges, events, exposure, covariance


def _expected_cells(model: Model) -> tuple[Array, Array, Array, Array]:
    """Cells for intervals that overlap, as `_counted_cells` gives them for other records.

    The events cannot be counted. So they are those that the curve expects, and their covariance
    comes from the curve's by the delta method.
    """
    curve = model.with_covariance
    table = model.records.table
    if curve is None or not model.method.estimator.rule.needs_events:
        raise ValueError(
            "trends in intervals that overlap go by the covariance of the default curve; fit again "
            f"with {setting('bandwidth', 'auto')}"
        )
    smoothed = model.table_between(np.array([table.start, table.end]), smoothed=True)
    count = int(np.clip(np.cbrt(smoothed.total_events), 2, MOST_CELLS))
    inner = smoothed.event_quantiles(np.arange(1, count) / count)
    edges = np.unique(np.append(inner, [smoothed.start, smoothed.end]))
    cells = edges[1:-1].searchsorted(smoothed.middles)
    exposure = smoothed.at_risk * smoothed.widths
    gradients, of_spikes = curve.errors(smoothed.middles, exposure, cells)
    rates = np.nan_to_num(model.curve_at(smoothed.middles).hazard)
    events = np.bincount(cells, exposure * rates).astype(float)
    covariance = sandwich(gradients, curve.covariance) + (of_spikes @ of_spikes.T).toarray()
    return edges, events, np.bincount(cells, exposure).astype(float), covariance
