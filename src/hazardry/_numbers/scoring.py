"""How well a regression predicts rows, which need not be those that it was fitted to."""

import numpy as np

from hazardry._fitting.model import Model
from hazardry._input.background import refuse_with_background
from hazardry._input.risk_table import SAME_TIME
from hazardry._input.rows import Rows
from hazardry._numbers.cohorts.rows import Predictors
from hazardry._numbers.course import Cohort
from hazardry._numbers.estimates import values_of
from hazardry._numbers.panels import BEGINNING, FROM_BEGINNING
from hazardry._numbers.predictions import cohorts
from hazardry._numbers.quantities import CUMULATIVE_HAZARD, HAZARD
from hazardry._util.arrays import TINY, Array, Indices, Mask, distinct, running
from hazardry._util.checks import one_of
from hazardry._util.messages import setting, word


def score(predictors: Predictors, rows: Rows, method: str) -> float:
    """`predictors` has the covariates of the rows."""
    one_of(word("scoring_method"), method, ("log_likelihood", "concordance_index"))
    fit = predictors.fit
    if fit.background is not None:
        refuse_with_background("a score", "Nobody knows which of the deaths were in excess.")
    kept = np.flatnonzero(rows.ever_at_risk)
    if not len(kept):
        raise ValueError("none of these rows is ever at risk, so there is nothing to score")
    predictors = predictors.take(kept)
    rows = rows.take(kept)
    if method == "concordance_index":
        if rows.has_intervals or rows.exposure is not None:
            raise ValueError(
                "concordance needs the order of the events, which intervals and life tables lack; "
                f"use {setting('scoring_method', 'log_likelihood')}"
            )
        return concordance(predictors.log_risks, rows, predictors.strata)
    terms = np.empty(len(kept))
    for baseline, own, cohort in cohorts(predictors, fine=False):
        terms[own] = _log_likelihoods(baseline.model, cohort, rows.take(own))
    return float(np.average(terms, weights=rows.weights if rows.exposure is None else None))


def _log_likelihoods(model: Model, cohort: Cohort, rows: Rows) -> Array:
    """−Λ(entry, lower), and for an event log λ(upper) or log(1 − exp(−Λ(lower, upper))).

    The model says nothing of times outside its own follow-up, so those count for nothing.
    """
    entry = rows.entries
    lower, upper = _bounds(model, rows)
    lower = np.maximum(lower, entry)
    # An instant that many events share has a chance, and no rate.
    shared = rows.observed & (upper == lower) & _at_instants(model, upper)
    lower = np.where(shared, np.where(upper > 0, upper * (1 - 4 * SAME_TIME), BEGINNING), lower)

    times = np.column_stack([np.where(entry > 0, entry, BEGINNING), lower, upper])
    totals = values_of(cohort, CUMULATIVE_HAZARD, FROM_BEGINNING, times)
    survived, within = np.diff(totals).T
    followed = upper <= model.records.observed[1, -1] * (1 + SAME_TIME)
    if rows.exposure is not None:
        due = rows.exposure * (survived + within) / (upper - entry)
        return np.where(followed, rows.weights * np.log(due + TINY) - due, 0.0)

    rates = values_of(cohort, HAZARD, FROM_BEGINNING, upper[:, None])[:, 0]
    chances = np.where(upper > lower, -np.expm1(-within.clip(0)), rates)
    followed &= np.isfinite(model.curve_at((lower.clip(0) + upper) / 2).hazard)
    return np.log(np.where(rows.observed & followed, chances, 1.0) + TINY) - survived


def _bounds(model: Model, rows: Rows) -> tuple[Array, Array]:
    """Those of each event, read as the model's own times were. The lower is a censoring's time."""
    recording = model.records.recording
    upper = rows.durations
    lower = upper if rows.lower is None else rows.lower
    if recording is None or model.records.brackets is not None:
        return lower, upper
    starts, ends = recording.periods_of_new(upper)
    exact = lower == upper
    lower = np.where(exact, np.where(rows.observed, starts, recording.left_at(upper)), lower)
    return lower, np.where(exact & rows.observed, ends, upper)


def _at_instants(model: Model, times: Array) -> Mask:
    instants = np.append(model.instants[2], np.inf)
    return instants[instants.searchsorted(times * (1 - SAME_TIME))] <= times * (1 + SAME_TIME)


def concordance(risks: Array, rows: Rows, strata: Indices | None) -> float:
    """Harrell's: how often an event's risk is above that of another row at risk in its stratum.

    Equal risks count for a half, and events at one time are not compared.
    """
    weights = np.ones(len(risks)) if rows.weights is None else rows.weights
    events = rows.observed
    marks = distinct(np.append(rows.durations, [] if rows.entry is None else rows.entry), SAME_TIME)
    first = 0 if strata is None else strata * (2 * len(marks) + 2)

    def place(times: Array) -> Indices:
        return first + 2 * marks.searchsorted(times, "right")

    # Each row is at risk for the places after its start, and before its stop.
    starts = (
        first + np.zeros(len(risks), np.intp)
        if rows.entry is None
        else np.where(rows.entry > 0, place(rows.entry), first)
    )
    stops = place(rows.durations) + ~events
    ranks = np.unique(risks, return_inverse=True)[1]
    changes = np.append(starts + 1, stops), np.tile(ranks, 2), np.append(weights, -weights)
    limits = ranks[events], ranks[events] + 1, np.full(events.sum(), ranks.max() + 1)
    below, up_to, every = (
        _sums_below(*changes, np.tile(stops[events], 3), np.concatenate(limits)).reshape(3, -1)
        @ weights[events]
    )
    if not every > SAME_TIME * weights.sum():
        raise ValueError("no event has another row at risk beside it, so there is no concordance")
    return float((below + up_to) / (2 * every))


def _sums_below(
    places: Indices, ranks: Indices, weights: Array, at: Indices, limits: Indices
) -> Array:
    """For each question, the sum of the weights up to its place whose rank is below its limit.

    Those ranks are a few blocks, one for each binary digit of the limit that is 1.
    """
    sums = np.zeros(len(at))
    size = max(places.max(), at.max(initial=0)) + 1
    for digit in range(int(limits.max(initial=0)).bit_length()):
        keys = (ranks >> digit) * size + places
        order = np.argsort(keys)
        block = ((limits >> digit) - 1) * size
        totals = running(weights[order])
        keys = keys[order]
        sums += ((limits >> digit) & 1) * (
            totals[keys.searchsorted(block + at, "right")] - totals[keys.searchsorted(block)]
        )
    return sums
