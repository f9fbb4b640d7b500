"""Fitting a regression: the effects by partial likelihood, then each baseline by the default."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hazardry._engine.effects.fitting import Design, RegressionData, with_exact_events
from hazardry._engine.effects.other_causes import only_others_are_coarse
from hazardry._engine.effects.scatter import fit_table
from hazardry._fitting.background import warn_about_background, warn_about_excess
from hazardry._fitting.baselines import fit_baselines
from hazardry._fitting.diagnostics import (
    FEW_EVENTS,
    warn_about_clusters,
    warn_about_data,
    warn_about_episodes,
    warn_about_terms,
    warn_about_unseen_events,
)
from hazardry._fitting.effect_curves import EffectCurves
from hazardry._fitting.regression_model import Regression
from hazardry._fitting.specification import Specification
from hazardry._input.background import refuse_with_background
from hazardry._input.columns import refuse_rows
from hazardry._input.formulas import TRIAL_ROWS, refuse_many_terms
from hazardry._input.frames import MOST_GROUPS
from hazardry._input.risk_table import RiskTable
from hazardry._input.rows import Rows
from hazardry._input.timeline import default_timeline
from hazardry._likelihood.excess_regression import ExcessLikelihood
from hazardry._likelihood.interval_regression import IntervalRegression
from hazardry._likelihood.nodes import Nodes
from hazardry._likelihood.scale import warp
from hazardry._recording.reading import Reading
from hazardry._util.arrays import ASIDE, MARGIN, Array, Indices, distinct
from hazardry._util.compiled import core
from hazardry._util.messages import one_warning_each, warn

# Cumulative hazards take the effects as constant in this many blocks between two nodes.
BLOCKS_PER_NODE = 4
# More strata than this, with only a few events each, are matched sets.
MATCHED_SETS = 12
# A covariate can have a schedule of visits for each of this many values.
MOST_SCHEDULES = 12
# Ids below this stand for rows. No cluster has them, and nor has a row of a curve.
ROW_IDS = -(2**50)


def read_for_regression(specification: Specification, rows: Rows, design: Design) -> Reading:
    """How the times were recorded. That may differ by stratum, or by a covariate's few values."""
    strata = [design.strata] if 0 < len(design.labels) <= MOST_GROUPS else []
    reading = specification.read(rows, chain(strata, _few_valued(design.columns)))
    reading.warn()
    if any(place >= len(strata) for place in reading.peaked):
        warn(
            "in one group the events fall only on a few times, so its hazard ratio is 0 "
            "in between, and its predictions are wrong. Make that covariate the strata."
        )
    return reading


def _few_valued(columns: list[Array]) -> Iterator[NDArray[Any]]:
    """The columns with few values, and then their combination.

    A factor's levels may share a schedule, which no one column would show.
    """
    columns = [x for x in columns if _has_few_values(x)]
    yield from columns
    codes: NDArray[Any] = np.zeros(1, dtype=np.intp)
    for column in columns:
        codes = pd.factorize(codes * MOST_SCHEDULES + pd.factorize(column)[0])[0]
        if codes.max() >= MOST_GROUPS:
            return
    if len(columns) > 2:
        yield codes


def _has_few_values(column: Array) -> bool:
    trial = column[:: 1 + len(column) // TRIAL_ROWS]
    return len(np.unique(trial)) <= MOST_SCHEDULES and len(pd.unique(column)) <= MOST_SCHEDULES


@one_warning_each()
def fit_regression(
    specification: Specification, rows: Rows, design: Design, reading: Reading | None = None
) -> Regression:
    """Check the rows, fit the effects, and then fit each stratum's baseline.

    The regressions of several causes come with the `reading` that they share.
    """
    refuse_many_terms(len(design.terms))
    specification = specification.for_rows(rows)
    if rows.entry is not None:
        refuse_rows("entry", rows.exits_before_entry, "is after the exit", rows.entry)
    count = int(rows.ever_at_risk.sum())
    reading = reading or read_for_regression(specification, rows, design)
    warn_about_unseen_events(rows, reading)
    if rows.has_intervals and only_others_are_coarse(rows, reading.widened(rows)):
        rows, design = with_exact_events(rows, design)
    matched = design.strata is not None and _are_matched_sets(rows, design.strata)
    if matched and rows.has_intervals:
        raise ValueError(
            f"interval-censored rows need a baseline in each stratum, and {len(design.labels):,} "
            "strata have too few events for that. Merge them, or make them clusters."
        )
    if rows.background is not None:
        if matched:
            advice = "Each stratum needs a baseline, and so several deaths. Merge them."
            refuse_with_background(f"{len(design.labels):,} small strata", advice)
        warn_about_background(rows)

    # The effects.
    sample = RegressionData.of(rows, design, reading, specification.work)
    records = sample.records
    nodes = sample.nodes
    kept = rows.ever_at_risk
    table = records.table
    counted = rows.weights is not None and not rows.sampling
    if not records.by_period:
        rows.review_exact_weights(table)
    if rows.exposure is not None and rows.cluster is None:
        fitted, overdispersion = fit_table(sample, design, specification.work)
    else:
        fitted = sample.fit(design, specification.work)
        overdispersion = 1.0
    curves = EffectCurves.at_nodes(nodes, fitted.effects)
    sample = replace(sample, likelihood=fitted.likelihood)

    # Whether the data can bear them.
    warn_about_data(records, rows)
    warn_about_episodes(rows)
    events = table.total_events if counted else np.count_nonzero(rows.observed & kept)
    excess = None
    if rows.background is not None:
        assert isinstance(sample.likelihood, ExcessLikelihood | IntervalRegression)
        excess_deaths = overdispersion * sample.likelihood.excess_deaths(curves.effects.values)
        excess = min(excess_deaths / table.total_events, 1.0)
        warn_about_excess(float(events), excess, len(design.terms))
    elif not design.shrunk:
        warn_about_terms(float(events), len(design.terms))
    clusters = None if rows.cluster is None else len(np.unique(rows.cluster[kept]))
    warn_about_clusters(clusters, count, len(design.terms))

    # The baselines.
    blocks = _blocks(nodes, records.intervals)
    baselines = []
    if not matched:
        _review_strata(rows, design)
        baselines = list(fit_baselines(specification, sample, design, curves, blocks))

    # What the summary and the predictions need.
    cohort = sample.likelihood.cohort
    weighed = rows.weights is not None and rows.exposure is None
    facts = {
        "rows": count,
        "subjects": float(rows.weights[kept].sum() if weighed else kept.sum()),  # type: ignore[index]
        "events": float(table.total_events * table.weight_scale),
        "clusters": clusters,
        "strata": len(design.labels) or None,
        "times": sample.times,
        "variance": _about_variance(overdispersion) if cohort.clusters is None else "robust",
        "shrunk": design.shrunk,
        "in excess": excess,
    }
    shown = specification.shown
    timeline = specification.timeline
    if timeline is None:
        timeline = default_timeline(table, (0.0, records.last_seen))
    observed = records.observed
    if records.is_life_table and observed.shape[1] > 1:
        warn(
            f"the table has no exposure between {observed[1, 0]:g} and {observed[0, 1]:g}. "
            "Predicted survival takes the hazard there as 0, so it is too high from then on."
        )
    return Regression(
        terms=design.terms,
        centres=cohort.centres,
        scales=cohort.scales,
        curves=curves,
        baselines=tuple(baselines),
        blocks=blocks,
        observed=observed,
        timeline=timeline,
        alpha=shown.alpha,
        time_unit=shown.time_unit,
        facts=facts,
        bends=fitted.bends,
        offset_centre=fitted.offset_centre,
        influences=None if specification.sole_event else _influences(sample, curves),
        background=rows.background and replace(rows.background, at_exit=None),
    )


def _about_variance(overdispersion: float) -> str:
    if overdispersion == 1:
        return "from the model"
    return f"{overdispersion:,.1f} times that of Poisson counts, since the rows scatter"


def _influences(sample: RegressionData, curves: EffectCurves) -> Array | None:
    """Each cluster's id and its influence J⁻¹·U on constant effects, where U is its score.

    A row without a cluster goes by its place in the data.
    """
    likelihood = sample.likelihood.constant()
    # A constant likelihood has one cell, and so three nodes.
    effects = np.tile(curves.averages()[0], (3, 1))
    clusters = likelihood.cohort.clusters
    if clusters is None:
        return None
    ids, first_rows = np.unique(clusters, return_index=True)
    if sample.rows.cluster is None:
        ids = ROW_IDS - sample.sources[first_rows]
    # A slight ridge stands in for any shrinkage. These only give correlations.
    information = likelihood.derivatives(effects).by_node[1] + np.eye(effects.shape[1])
    influences = np.linalg.solve(information, likelihood.cluster_scores(effects).T).T
    return np.column_stack([ids, influences])


def _events_by_stratum(rows: Rows, strata: Indices) -> NDArray[Any]:
    counts = 1.0 if rows.weights is None or rows.sampling else rows.weights
    return np.bincount(strata, rows.observed * rows.ever_at_risk * counts)


def _are_matched_sets(rows: Rows, strata: Indices) -> bool:
    """Whether the strata are too many and too small to get baselines."""
    events = _events_by_stratum(rows, strata)
    many = len(events) > MATCHED_SETS and events.mean() < FEW_EVENTS / 2
    return bool(many or len(events) > core.MOST_STRATA)


def _review_strata(rows: Rows, design: Design) -> None:
    if design.strata is None:
        return
    count = len(design.labels)
    few = _events_by_stratum(rows, design.strata) < FEW_EVENTS
    empty = np.bincount(design.strata, rows.ever_at_risk, count) == 0
    if empty.any():
        raise ValueError(
            f"nobody is ever at risk in the stratum {design.labels[int(empty.argmax())]}"
        )
    if few.any():
        more = f" and in {few.sum() - 1} more" if few.sum() > 1 else ""
        warn(
            f"there are under {FEW_EVENTS} events in the stratum {design.labels[int(few.argmax())]}"
            f"{more}, so predicted hazards there say little; go by their limits"
        )


def _blocks(nodes: Nodes, table: RiskTable) -> Array:
    """The edges of the blocks: even between the nodes on their warped scale, and at any steps."""
    count = len(nodes.times)
    places = np.arange(BLOCKS_PER_NODE * (count - 1) + 1) / BLOCKS_PER_NODE
    y = np.interp(places[1:-1], np.arange(count), warp(nodes.times, nodes.knee))
    # t = knee·sinh²(y) undoes `warp`.
    inner = np.append(nodes.knee * np.sinh(y) ** 2, nodes.steps[0])
    inner = inner[(inner > table.start * (1 + MARGIN)) & (inner < table.end * (1 - MARGIN))]
    return distinct(np.append(inner * (1 + ASIDE), [table.start, table.end]), MARGIN)
