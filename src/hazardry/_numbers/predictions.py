"""Predictions under lifelines' names. They start at the first entry, and skip gaps."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hazardry._fitting.curve_limits import pointwise_z
from hazardry._fitting.regression_model import Baseline
from hazardry._input.risk_table import SAME_TIME
from hazardry._numbers.cohorts.rows import Predictors
from hazardry._numbers.course import Cohort
from hazardry._numbers.estimates import courses, limits_of, values_of
from hazardry._numbers.panels import BEGINNING, FROM_BEGINNING, NO_TIMES
from hazardry._numbers.profiles import Profiles
from hazardry._numbers.quantiles import HALF, Survival
from hazardry._numbers.quantities import HAZARD, Quantity
from hazardry._util.arrays import Array, Indices, Mask
from hazardry._util.checks import MOST_ESTIMATES
from hazardry._util.messages import setting, warn


def require_room(rows: int, times: int) -> None:
    if rows * times > MOST_ESTIMATES:
        raise ValueError(
            f"{rows:,} rows at {times:,} times is too much to hold; the limit for their product is "
            f"{MOST_ESTIMATES:,}. Give fewer {setting('times')}, or a part of the rows at once."
        )


def predict(
    predictors: Predictors, quantity: Quantity, times: Array, starts: Array | None = None
) -> Array:
    """Shaped (rows, times). With `starts`, the times count from each row's own."""
    require_room(len(predictors.rows), len(times))
    values = np.empty((len(predictors.rows), len(times)))
    for baseline, own, cohort in cohorts(predictors, fine=False):
        at = times[None] if starts is None else starts[own, None] + times
        if quantity is HAZARD:
            values[own] = values_of(cohort, quantity, FROM_BEGINNING, at)
            continue
        begun = np.array([origin_of(baseline)]) if starts is None else starts[own]
        found = values_of(cohort, quantity, begun, at)
        values[own] = np.where(_unknown(predictors, baseline, begun[:, None], at), np.nan, found)
    if starts is not None:
        values[~_review_starts(predictors, starts)] = np.nan
    return values


def predict_limits(predictors: Predictors, quantity: Quantity, times: Array, alpha: float) -> Array:
    """`predict` with its limits, shaped (3, rows, times)."""
    require_room(len(predictors.rows), len(times))
    limits = np.empty((3, len(predictors.rows), len(times)))
    for baseline, own, cohort in cohorts(predictors, fine=True):
        origin = np.array([origin_of(baseline)])
        found = limits_of(cohort, quantity, origin, times[None], pointwise_z(alpha))[:, 0]
        limits[:, own] = np.where(_unknown(predictors, baseline, origin, times), np.nan, found)
    return limits


def predict_medians(predictors: Predictors, starts: Array | None) -> Array:
    """With `starts`, they are of the time that remains after each."""
    medians = np.empty(len(predictors.rows))
    for baseline, own, cohort in cohorts(predictors, fine=True):
        begun = np.array([origin_of(baseline)]) if starts is None else starts[own]
        each = courses(cohort, begun, NO_TIMES, len(cohort.panels))
        medians[own] = np.concatenate([Survival.of(x).quantiles(HALF)[:, 0] for x in each])
    if starts is None:
        return medians
    return np.where(_review_starts(predictors, starts), medians - starts, np.nan)


def cohorts(predictors: Predictors, fine: bool) -> Iterator[tuple[Baseline, Indices, Cohort]]:
    """For each stratum, with the places of its rows."""
    for baseline, own in predictors.by_stratum():
        yield baseline, own, Profiles([predictors.take(own)]).individuals(fine=fine)


def origin_of(baseline: Baseline) -> float:
    """Where survival starts, if not with the first row.

    A few events that come before a time with nobody at risk would decide all of it.
    """
    model = baseline.model
    table = model.records.intervals
    gaps = np.flatnonzero((table.at_risk == 0) & (table.times <= table.well_observed[0]))
    if not len(gaps) or not table.events[: gaps[-1]].any() or model.with_covariance is None:
        return BEGINNING
    origin = float(table.times[gaps[-1]])
    warn(
        f"nobody is at risk just before {origin:g}, and only a few are earlier, so survival is "
        "that of people who have not had the event by then"
    )
    return origin


def _unknown(predictors: Predictors, baseline: Baseline, starts: Array, times: Array) -> Mask:
    """After follow-up, and between the first entry and a later origin."""
    records = baseline.model.records
    late = times > max(records.intervals.end, records.table.end) * (1 + SAME_TIME)
    return late | ((times < starts) & (times > predictors.fit.blocks[0]))


def _review_starts(predictors: Predictors, starts: Array) -> Mask:
    """Whether anyone in each row's stratum is at risk at its start. It warns if not."""
    known = np.ones(len(starts), dtype=bool)
    for baseline, own in predictors.by_stratum():
        known[own] = baseline.model.records.is_observed(starts[own])
    if not known.all():
        observed = predictors.fit.observed
        warn(
            f"nobody is at risk at {setting('conditional_after', float(starts[~known][0]))}, so "
            f"such rows are missing. Follow-up runs from {observed[0, 0]:g} to {observed[1, -1]:g}."
        )
    return known
