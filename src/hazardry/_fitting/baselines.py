"""Fitting each stratum's baseline by the default, given the effects."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import scipy

from hazardry._engine.effects.fitting import INTERVAL_CENSORED, Design, RegressionData
from hazardry._engine.effects.other_causes import censored_where_expected
from hazardry._fitting.effect_curves import EffectCurves
from hazardry._fitting.regression_model import Baseline
from hazardry._fitting.specification import Specification
from hazardry._input.background import Background
from hazardry._input.rounding import RecordingOptions
from hazardry._likelihood.excess_regression import ExcessLikelihood
from hazardry._likelihood.interval_regression import IntervalRegression
from hazardry._likelihood.interval_rows import RowRisks
from hazardry._likelihood.nodes import LEAST_BURST, Nodes
from hazardry._likelihood.partial import SortedRows
from hazardry._likelihood.records import RelativeRisk
from hazardry._recording.description import Recording
from hazardry._util.arrays import LARGEST_LOG, MARGIN, Array, Indices, Mask, running, running_median
from hazardry._util.counts import certainty
from hazardry._util.messages import about

# One row with an extreme covariate can hold nearly all the risk for a while, and the baseline would
# take that for a long time without events. So the mean risk at an exit is held to DOMINANT times
# its median over this many exits, and its log follows the effects by at most this much a cell.
DOMINANT = 2.0
NEIGHBOURS = 21
LARGEST_MOVE = 0.5


def fit_baselines(
    specification: Specification,
    sample: RegressionData,
    design: Design,
    curves: EffectCurves,
    blocks: Array,
) -> Iterator[Baseline]:
    """Each stratum's baseline, fitted with each subject's exposure times its relative risk.

    As the effects β change, they move the log hazard at the centre x̄ of the risk set. Those moves
    add up to the offset, ∫ x̄·dβ, and the relative risk of covariates x is exp(β·x − offset).
    """
    rows = sample.rows
    likelihood = sample.likelihood
    effects = curves.effects.values
    cohort = likelihood.cohort
    heights = sample.nodes.bursts
    beside_bursts = np.flatnonzero(np.maximum(heights[1:], heights[:-1]) > LEAST_BURST)
    if isinstance(likelihood, IntervalRegression):
        sums = likelihood.expected(effects)
        rows = censored_where_expected(rows, likelihood, effects)
        # Whatever was rounded is in the bounds by now.
        spikes = specification.recording.spikes
        if spikes == "smooth" and sample.times != INTERVAL_CENSORED:
            spikes = "auto"  # it has told the reading that the heaps are visits
        recording = RecordingOptions("none", spikes=spikes)
        specification = replace(specification, recording=recording)
    else:
        mean_risk, sums = likelihood.risk_sets(effects)
    if rows.exposure is not None:  # a table's baseline has its own measure of overdispersion
        rows = replace(rows, cluster=None)
    elif cohort.clusters is not None:
        risk = np.ones(len(rows.durations))
        risk[sample.sources] = np.exp(np.minimum(curves.averages()[0] @ cohort.x, LARGEST_LOG))
        rows = replace(rows, risk=risk)
    for stratum, label in enumerate(design.labels or [None]):
        # The offset at each node, by the trapezoid rule. Beside a burst the step is exact.
        centres = _centres(sums[:, stratum], curves.times)
        moves = ((centres[1:] + centres[:-1]) / 2 * np.diff(effects, axis=0)).sum(axis=1)
        moves = moves.clip(-LARGEST_MOVE, LARGEST_MOVE)
        in_stratum = slice(*cohort.strata[stratum : stratum + 2])
        for k in beside_bursts.tolist():
            moves[k] = _exact_move(cohort, in_stratum, sample.nodes.edges[k], effects[k : k + 2])
        offsets = running(moves)

        # The mean relative risk of those at risk, through time.
        row_risks = None
        if isinstance(likelihood, IntervalRegression):
            coefficients = partial(curves.between, np.column_stack([-offsets, effects]))
            row_risks = RowRisks(likelihood.strata[stratum], coefficients)
            relative = row_risks.means(
                likelihood.edges, likelihood.log_rates[stratum] + offsets[1:-1]
            )
        else:
            exits = cohort.exits[in_stratum]
            nodes_of_exits = 1 + likelihood.cuts.searchsorted(exits)
            means = mean_risk[in_stratum] * np.exp(-offsets[nodes_of_exits])
            if len(means) > NEIGHBOURS and rows.exposure is None:
                medians = running_median(means, NEIGHBOURS)
                means = np.minimum(means, DOMINANT * medians)
            if (rounded := sample.records.recording) is not None:
                means = means[_deciding_exits(exits, cohort.observed[in_stratum] > 0, rounded)]
            relative = RelativeRisk(exits, means, _bursts(sample.nodes, effects))
        if rows.background is not None:
            rows = replace(rows, background=_over_risks(sample, effects, offsets))

        fitting = replace(specification, timeline=None, risk=relative, row_risks=row_risks)
        with about(None if label is None else f"stratum {label}"):
            members = rows if design.strata is None else rows.take(design.strata == stratum)
            model = fitting.fit_rows(members, sample.reading).model
        table = relative.weigh(model.records.intervals, model.records.recording)
        exposure = table.tally(blocks)[2]
        exposure *= np.exp(curves.between(offsets, (blocks[1:] + blocks[:-1]) / 2))
        yield Baseline(model, centres, offsets, exposure)


def _deciding_exits(exits: Array, observed: Mask, recording: Recording) -> Indices:
    """For each of the sorted exits, the last event of its period, or else the exit itself.

    Only there does the mean risk allow for those who were lost in the course of the period.
    """
    events = np.flatnonzero(observed)
    if not len(events):
        return np.arange(len(exits))
    starts, ends = recording.periods_of(exits[events])
    own_ends = recording.periods_of(exits)[1]
    first = ends[:-1].searchsorted(own_ends)
    last = ends.searchsorted(ends[first], "right") - 1
    inside = (starts[last] < own_ends) & (own_ends <= ends[last])
    return np.where(inside, events[last], np.arange(len(exits)))


def _over_risks(sample: RegressionData, effects: Array, offsets: Array) -> Background:
    """Each death's background over its relative risk, which is what the baseline competes with."""
    likelihood = sample.likelihood
    assert isinstance(likelihood, ExcessLikelihood | IntervalRegression)
    dead = np.flatnonzero(likelihood.cohort.observed)
    cells, background = likelihood.background_of_deaths()
    log_risks = np.einsum("ij,ji->i", effects[1 + cells], likelihood.cohort.x[:, dead])
    log_risks = np.clip(log_risks - offsets[1 + cells], -LARGEST_LOG / 4, LARGEST_LOG / 4)
    rates = np.zeros(len(sample.rows.durations))
    rates[sample.sources[dead]] = background * np.exp(-log_risks)
    return Background(rates)


def _exact_move(cohort: SortedRows, rows: slice, time: float, effects: Array) -> float:
    """The change in the log of the mean risk at this time, from the first effects to the second."""
    weights = cohort.weights[rows] * (cohort.exits[rows] >= time * (1 - MARGIN))
    if cohort.entries is not None:
        weights = weights * (cohort.entries[rows] <= time)
    if not weights.any():
        return 0.0
    return float(np.diff(scipy.special.logsumexp(effects @ cohort.x[:, rows], 1, weights))[0])


def _bursts(nodes: Nodes, effects: Array) -> Array | None:
    """The start, end and certainty of the cells whose bursts have their own effects, as rows.

    Smoothing the baseline would spread such a burst to all subjects.
    """
    heights = nodes.bursts[1:-1]
    in_cells = effects[1:-1]
    if not heights.any():
        return None
    times = nodes.times[1:-1]
    quiet = heights == 0
    around = np.column_stack([np.interp(times, times[quiet], x[quiet]) for x in in_cells.T])
    departures = np.abs(in_cells - around).max(axis=1)
    certainties = certainty(np.minimum(heights, 2 * departures), LEAST_BURST)
    if not certainties.any():
        return None
    return np.array([nodes.edges[:-1], nodes.edges[1:], certainties])[:, certainties > 0]


def _centres(sums: Array, times: Array) -> Array:
    """The risk set's mean covariates at each node.

    Each cell's row of `sums` has its events, and then their sum of those means.
    """
    has_events = sums[:, 0] > 0
    if not has_events.any():
        return np.zeros((len(times), sums.shape[1] - 1))
    means = sums[has_events, 1:] / sums[has_events, :1]
    known = times[1:-1][has_events]
    return np.column_stack([np.interp(times, known, column) for column in means.T])
