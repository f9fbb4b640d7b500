"""Fitting a regression: the effects by partial likelihood, then each baseline by the default."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from hazardry._estimators.effects.cox import fit_constants
from hazardry._estimators.effects.priors import Prior
from hazardry._estimators.effects.smoother import fit_effects
from hazardry._fitting.diagnostics import (
    FEW_EVENTS,
    warn_about_clusters,
    warn_about_data,
    warn_about_episodes,
    warn_about_terms,
)
from hazardry._fitting.specification import Specification
from hazardry._inference.effects import EffectCurves
from hazardry._inference.regression import Baseline, Regression
from hazardry._input.columns import refuse_rows
from hazardry._input.covariates import refuse_many_terms
from hazardry._input.risk_table import RiskTable
from hazardry._input.rows import Rows
from hazardry._input.timeline import default_timeline
from hazardry._likelihood.nodes import Nodes
from hazardry._likelihood.partial import Cohort, PartialLikelihood
from hazardry._likelihood.records import Records, RelativeRisk
from hazardry._likelihood.scale import warp
from hazardry._recording.reading import Reading, read_recording
from hazardry._util.arrays import ASIDE, LARGEST_LOG, MARGIN, Array, Indices, Mask, running
from hazardry._util.compiled import core
from hazardry._util.messages import about, setting, warn

# Cumulative hazards take the effects as constant in this many blocks between two nodes.
BLOCKS_PER_NODE = 4
# More strata than this, with only a few events each, are matched sets.
MATCHED_SETS = 12
# One row with an extreme covariate can hold nearly all the risk for a while, and the baseline would
# take that for a long time without events. So the mean risk at an exit is held to DOMINANT times
# its median over this many exits, and its log follows the effects by at most this much a cell.
DOMINANT = 2.0
NEIGHBOURS = 21
LARGEST_MOVE = 0.5


@dataclass(frozen=True, eq=False)
class Design:
    """A column for each term, which of them may vary in time, and each row's stratum from 0 up."""

    terms: tuple[str, ...]
    columns: list[Array]
    varying: Mask
    strata: Indices | None = None
    labels: Sequence[str] = ()


def fit_regression(
    specification: Specification, rows: Rows, design: Design, robust: bool = False
) -> Regression:
    refuse_many_terms(len(design.terms))
    if rows.entry is not None:
        refuse_rows("entry", rows.exits_before_entry, "is after the exit", rows.entry)
    table = rows.table(specification.work.threads)
    if table.total_events == 0:
        raise ValueError("there are no events, so no effect can be estimated")
    if design.strata is None:  # the baseline will read the times again, and warn
        reading = read_recording(table, specification.recording, "end")
    else:
        reading = specification.read(table)
    if reading.recording is None:
        rows.review_exact_weights(table)
    records = Records.of_rows(rows, table, reading.recording)
    intervals = records.intervals
    nodes = Nodes.over(intervals, len(design.terms))

    cohort = Cohort.of(rows, design.columns, design.strata, robust, table.weight_scale)
    likelihood = PartialLikelihood.of(cohort, nodes, rows, records, specification.work)
    constants, finite = fit_constants(likelihood, design.terms)
    effects = fit_effects(likelihood, nodes, constants, design.varying & finite, Prior())
    if (effects.unsettled & finite).any():
        names = ", ".join(np.array(design.terms)[effects.unsettled & finite])
        warn(
            f"the fit did not converge for {names}; do not rely on it. Set "
            f"{setting('time_varying', False)}."
        )
    curves = EffectCurves(nodes.times, nodes.knee, effects)

    weights = cohort.weights * cohort.observed
    events = weights.sum() if cohort.counted else np.count_nonzero(weights)
    warn_about_data(records)
    warn_about_episodes(rows)
    warn_about_terms(float(events), len(design.terms))
    clusters = None if rows.cluster is None else len(np.unique(cohort.clusters))  # type: ignore[arg-type]
    warn_about_clusters(clusters, len(cohort.exits), len(design.terms))

    blocks = _blocks(nodes, intervals)
    baselines: tuple[Baseline, ...] = ()
    if _has_baselines(rows, design):
        fits = _baselines(specification, rows, design, reading, likelihood, curves, blocks)
        baselines = tuple(fits)
    facts = {
        "rows": len(cohort.exits),
        "subjects": float(cohort.weights.sum() * table.weight_scale),
        "events": float(table.total_events * table.weight_scale),
        "clusters": clusters,
        "strata": len(design.labels) or None,
        "times": "as recorded" if reading.recording is None else str(reading.recording),
        "variance": "from the model" if cohort.clusters is None else "robust",
    }
    shown, timeline = specification.shown, specification.timeline
    timeline = default_timeline(table, (0.0, np.inf)) if timeline is None else timeline
    terms = design.terms, cohort.centres, cohort.scales
    fit = *terms, curves, baselines, blocks, _observed(table, intervals)
    return Regression(*fit, timeline, shown.alpha, shown.time_unit, facts)


def _has_baselines(rows: Rows, design: Design) -> bool:
    """Matched sets get none. Strata with few events get one, with a warning."""
    if design.strata is None:
        return True
    count, counted = len(design.labels), rows.weights if not rows.sampling else None
    events = rows.observed * rows.ever_at_risk * (1.0 if counted is None else counted)
    few = np.bincount(design.strata, events, count) < FEW_EVENTS
    if count > core.MOST_STRATA or (count > MATCHED_SETS and events.sum() < FEW_EVENTS * count / 2):
        return False
    empty = np.bincount(design.strata, rows.ever_at_risk, count) == 0
    if empty.any():
        raise ValueError(
            f"nobody is ever at risk in the stratum {design.labels[int(empty.argmax())]}"
        )
    if few.any():
        more = f" and in {few.sum() - 1} more" * bool(few.sum() > 1)
        warn(
            f"there are under {FEW_EVENTS} events in the stratum {design.labels[int(few.argmax())]}"
            f"{more}, so predicted hazards there say little; go by their limits"
        )
    return True


def _blocks(nodes: Nodes, table: RiskTable) -> Array:
    count = len(nodes.times)
    places = np.arange(BLOCKS_PER_NODE * (count - 1) + 1) / BLOCKS_PER_NODE
    y = np.interp(places[1:-1], np.arange(count), warp(nodes.times, nodes.knee))
    inner = nodes.knee * np.sinh(y) ** 2
    inner = inner[(inner > table.start * (1 + MARGIN)) & (inner < table.end * (1 - MARGIN))]
    return np.unique(np.append(inner * (1 + ASIDE), [table.start, table.end]))


def _observed(table: RiskTable, intervals: RiskTable) -> Array:
    edges = np.append(0.0, intervals.times)
    changes = edges[np.diff(intervals.at_risk > 0, prepend=False, append=False)]
    changes[0], changes[-1] = min(changes[0], table.start), max(changes[-1], table.end)
    return changes.reshape(-1, 2).T.copy()


def _baselines(
    specification: Specification,
    rows: Rows,
    design: Design,
    reading: Reading,
    likelihood: PartialLikelihood,
    curves: EffectCurves,
    blocks: Array,
) -> Iterator[Baseline]:
    cohort, values = likelihood.cohort, curves.effects.values
    mean_risk, sums = likelihood.risk_sets(values)
    if cohort.clusters is not None:
        risk = np.ones(len(rows.durations))
        risk[cohort.order] = np.exp(np.minimum(curves.averages()[0] @ cohort.x, LARGEST_LOG))
        rows = replace(rows, risk=risk)

    for stratum, label in enumerate(design.labels or [None]):
        own = slice(*cohort.strata[stratum : stratum + 2])
        exits, centres = cohort.exits[own], _centres(sums[:, stratum], curves.times)
        moves = ((centres[1:] + centres[:-1]) / 2 * np.diff(values, axis=0)).sum(axis=1)
        offsets = running(moves.clip(-LARGEST_MOVE, LARGEST_MOVE))
        means = mean_risk[own] * np.exp(-offsets[1 + likelihood.cuts.searchsorted(exits)])
        if len(means) > NEIGHBOURS:
            medians = scipy.ndimage.median_filter(means, NEIGHBOURS, mode="mirror")
            means = np.minimum(means, DOMINANT * medians)
        relative = RelativeRisk(exits, means)
        fitting = replace(specification, timeline=None, risk=relative)
        with about(None if label is None else f"stratum {label}"):
            if design.strata is None:
                model = fitting.fit_rows(rows).model
            else:
                model = fitting.fit_rows(rows.take(design.strata == stratum), reading).model
        table = relative.weigh(model.records.intervals, model.records.recording)
        exposure = table.tally(blocks)[2]
        exposure *= np.exp(curves.between(offsets, (blocks[1:] + blocks[:-1]) / 2))
        yield Baseline(model, centres, offsets, exposure)


def _centres(sums: Array, times: Array) -> Array:
    """At each node, from each cell's events and their sum of the risk set's mean covariates."""
    busy = sums[:, 0] > 0
    if not busy.any():
        return np.zeros((len(times), sums.shape[1] - 1))
    means = sums[busy, 1:] / sums[busy, :1]
    return np.column_stack([np.interp(times, times[1:-1][busy], column) for column in means.T])
