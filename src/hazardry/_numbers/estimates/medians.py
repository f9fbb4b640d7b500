"""Medians and limits of `survival_function_` and of predictions, from the first entry on."""

from collections.abc import Iterator

import numpy as np

from hazardry._fitting.curve_limits import pointwise_z
from hazardry._fitting.model import Model
from hazardry._fitting.regression_model import Regression
from hazardry._numbers.estimates.answers import estimates
from hazardry._numbers.estimates.hazards import Hazards
from hazardry._numbers.estimates.limits import crossing
from hazardry._numbers.estimates.quantities import CUMULATIVE_HAZARD, SURVIVAL
from hazardry._numbers.estimates.smooth import SmoothSource
from hazardry._numbers.estimates.topics import People, Sample
from hazardry._numbers.prediction import origin_of
from hazardry._util.arrays import LARGEST_LOG, TINY, Array, Indices, over
from hazardry._util.messages import held_warnings

HALF = np.array([0.5])


def step_median(model: Model) -> float:
    """The first time at which the step estimate is at most a half."""
    table = model.records.table
    source = next(Sample([model], smooth=False).sources(table.start, table.end, None))
    times, survival, _ = source.survival()
    return float(crossing(times, survival, HALF, source.sudden).item())


def step_limits(model: Model, times: Array, alpha: float) -> Array:
    """Of the step estimate of survival. They are symmetric in log(−log), as in lifelines."""
    sample = Sample([model], smooth=False)
    table = model.records.table
    z = pointwise_z(alpha)
    sample.review_limits()
    source = next(sample.sources(table.start, table.end, None))
    (found,), _ = next(estimates([source], SURVIVAL, times.clip(table.start, table.end), None, 1))
    if found.scale == "counts" or model.has_background:  # net survival may pass 1
        limits = found.limits(z)[1:, 0]
        return np.where(np.isnan(limits) & (found.value[0] == 0), 0.0, limits)
    survival = found.value[0]
    reach = z * over(np.sqrt(found.variance[0]), -survival * np.log(np.maximum(survival, TINY)))
    return np.asarray(survival ** np.exp(np.outer([1, -1], np.minimum(reach, LARGEST_LOG))))


def row_medians(
    fit: Regression, rows: Array, strata: Indices | None, starts: Array | None
) -> Array:
    """Of `predict_survival_function`, or with `starts` of the time that remains after each."""
    medians = np.empty(len(rows))
    for own, source in _sources(fit, rows, strata, starts is None):
        times, survival, _ = source.survival()
        if starts is not None:
            logs = np.log(np.maximum(survival, TINY))
            then = [np.interp(s, times, x) for s, x in zip(starts[own], logs, strict=True)]
            survival = np.exp(np.minimum(logs - np.array(then)[:, None], 1.0))
        medians[own] = crossing(times, survival, HALF, False)[:, 0]
    return medians if starts is None else medians - starts


def row_limits(
    fit: Regression, rows: Array, strata: Indices | None, times: Array, alpha: float
) -> Array:
    """Of `predict_cumulative_hazard`, shaped (2, rows, times)."""
    limits = np.empty((2, len(rows), len(times)))
    z = pointwise_z(alpha)
    with held_warnings():  # the estimate has warned
        for own, source in _sources(fit, rows, strata, True) if len(times) else ():
            inside = times.clip(*source.panels.times[[0, -1]])
            (found,), _ = next(estimates([source], CUMULATIVE_HAZARD, inside, None, 1))
            limits[:, own] = found.limits(z)[1:]
    return limits


def _sources(
    fit: Regression, rows: Array, strata: Indices | None, from_origin: bool
) -> Iterator[tuple[Indices, SmoothSource]]:
    """With the places of their rows. They start with the first entry, and run through gaps."""
    for places, people in People([Hazards.of_rows(fit, rows, strata)]).by_stratum():
        first, last = people.models[0].records.observed
        done = 0
        origin = origin_of(fit.baselines[people.causes[0].strata[0]]) if from_origin else 0.0
        for source in people.sources(max(first[0], origin), last[-1], None):
            yield places[done : (done := done + len(source.causes[0].rows))], source
