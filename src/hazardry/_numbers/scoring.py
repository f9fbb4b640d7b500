"""How well a regression predicts rows, which need not be those that it was fitted to."""

import numpy as np

from hazardry._fitting.regression_model import Baseline, Regression
from hazardry._input.background import refuse_with_background
from hazardry._input.risk_table import SAME_TIME
from hazardry._input.rows import Rows
from hazardry._numbers.prediction import Accumulation, baseline_limits, by_stratum
from hazardry._util.arrays import LARGEST_LOG, TINY, Array, Indices, distinct, running
from hazardry._util.checks import one_of
from hazardry._util.messages import setting, word
from hazardry._util.work import pieces
from hazardry.kernels._sums import PYTHON_COST


def score(fit: Regression, x: Array, strata: Indices | None, rows: Rows, method: str) -> float:
    """`x` has the scaled covariates of the rows."""
    one_of(word("scoring_method"), method, ("log_likelihood", "concordance_index"))
    if fit.background is not None:
        refuse_with_background("a score", "Nobody knows which of the deaths were in excess.")
    kept = np.flatnonzero(rows.ever_at_risk)
    if not len(kept):
        raise ValueError("none of these rows is ever at risk, so there is nothing to score")
    x = x[kept]
    strata = None if strata is None else strata[kept]
    rows = rows.take(kept)
    if method == "concordance_index":
        if rows.has_intervals or rows.exposure is not None:
            raise ValueError(
                "concordance needs the order of the events, which intervals and life tables lack; "
                f"use {setting('scoring_method', 'log_likelihood')}"
            )
        return concordance(x @ fit.curves.averages()[0], rows, strata)
    terms = np.empty(len(x))
    for baseline, chosen in by_stratum(fit, strata, len(x)):
        for piece in pieces(len(chosen), PYTHON_COST * len(fit.blocks)):
            own = chosen[piece]
            terms[own] = _log_likelihoods(fit, baseline, x[own], rows.take(own))
    return float(np.average(terms, weights=rows.weights if rows.exposure is None else None))


def _log_likelihoods(fit: Regression, baseline: Baseline, x: Array, rows: Rows) -> Array:
    """The model says nothing of times outside its own follow-up, so the rows' count for nothing."""
    records = baseline.model.records
    upper = rows.durations
    entry = 0 * upper if rows.entry is None else rows.entry
    lower = upper if rows.lower is None else rows.lower
    if records.recording is not None and records.brackets is None:
        starts, ends = records.recording.periods_of_new(upper)
        exact = lower == upper
        lower = np.where(
            exact, np.where(rows.observed, starts, records.recording.left_at(upper)), lower
        )
        upper = np.where(exact & rows.observed, ends, upper)
    end = records.observed[1, -1]
    times = np.column_stack([entry, np.maximum(lower, entry), upper])
    totals = Accumulation(fit, baseline, times.clip(0, end).ravel()).of_each(x)
    totals[entry == 0, 0] = 0.0  # events at time 0 count
    if rows.exposure is not None:
        due = rows.exposure * (totals[:, 2] - totals[:, 0]) / (upper - entry)
        return np.where(
            upper <= end * (1 + SAME_TIME), rows.weights * np.log(due + TINY) - due, 0.0
        )
    logs = (x * fit.curves.at(upper)).sum(axis=1).clip(-LARGEST_LOG, LARGEST_LOG)
    rates = baseline_limits(fit, baseline, upper, None)[0] * np.exp(logs)
    inside = totals[:, 2] - totals[:, 1]
    chances = np.where(upper > times[:, 1], -np.expm1(-inside.clip(0)), rates)
    # An instant that many events share has a chance, and no rate.
    before = Accumulation(fit, baseline, (upper * (1 - 4 * SAME_TIME)).clip(0, end)).of_each(x)[
        :, 0
    ] * (upper > 0)
    shared = rows.observed & (upper == lower) & _at_instants(baseline, upper)
    chances = np.where(shared, -np.expm1((before - totals[:, 2]).clip(None, 0)), chances)
    totals[shared, 1] = before[shared]
    counted = (
        rows.observed
        & (upper <= end * (1 + SAME_TIME))
        & np.isfinite(baseline_limits(fit, baseline, (times[:, 1] + upper) / 2, None)[0])
    )
    return np.asarray(np.log(np.where(counted, chances, 1.0) + TINY) + totals[:, 0] - totals[:, 1])


def _at_instants(baseline: Baseline, times: Array) -> Array:
    true = np.append(baseline.model.instants[2], np.inf)
    return np.asarray(true[true.searchsorted(times * (1 - SAME_TIME))] <= times * (1 + SAME_TIME))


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
