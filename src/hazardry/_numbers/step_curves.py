"""Step estimates under other packages' names. They start at the first entry, and skip gaps."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hazardry._fitting.curve_limits import pointwise_z
from hazardry._fitting.model import Model
from hazardry._input.risk_table import SAME_TIME
from hazardry._numbers.cohorts.steps import CountedSteps
from hazardry._numbers.course import Course
from hazardry._numbers.estimates import Measure, limits_of, links_of, values_of
from hazardry._numbers.limits import WaldEstimate
from hazardry._numbers.panels import BEGINNING, FROM_BEGINNING, NO_TIMES
from hazardry._numbers.quantiles import ALIVE, HALF, Survival
from hazardry._numbers.quantities import CUMULATIVE_HAZARD, INCIDENCE, SURVIVAL
from hazardry._numbers.targets import Sample
from hazardry._util.arrays import LARGEST_LOG, TINY, Array, over


def step_cumulative_hazard(model: Model, times: Array) -> Array:
    cohort = Sample([model], smooth=False).cohort()
    return values_of(cohort, CUMULATIVE_HAZARD, FROM_BEGINNING, times[None])[0]


def step_survival(model: Model, times: Array) -> Array:
    model.review_survival()
    sample = Sample([model], smooth=False)
    cohort = sample.cohort()
    sample.review(cohort, BEGINNING, option=None)
    return values_of(cohort, SURVIVAL, FROM_BEGINNING, times[None])[0]


def step_median(model: Model) -> float:
    """The first time at which the step estimate is at most a half."""
    sample = Sample([model], smooth=False)
    cohort = sample.cohort()
    sample.review(cohort, BEGINNING)
    return float(Survival.of(Course(cohort, FROM_BEGINNING, NO_TIMES)).crossing(HALF).item())


def step_limits(model: Model, times: Array, alpha: float) -> Array:
    """Of the step estimate of survival. They are symmetric in log(−log), as in lifelines."""
    z = pointwise_z(alpha)
    sample = Sample([model], smooth=False)
    sample.review_limits()
    cohort = sample.cohort()
    sample.review(cohort, BEGINNING)
    if cohort.for_limits.is_smooth or model.has_background:  # net survival may pass 1
        survival, *limits = limits_of(cohort, SURVIVAL, FROM_BEGINNING, times[None], z)[:, 0, 0]
        return np.where(np.isnan(limits) & (survival == 0), 0.0, limits)

    course = Course(cohort, FROM_BEGINNING, times[None])
    estimate = Measure(course, SURVIVAL, ALIVE).estimate(links_of([cohort]))
    assert isinstance(estimate, WaldEstimate)
    survival = estimate.value
    # The deviation of log(−log S) is that of S over −S·log S.
    reach = z * over(estimate.deviation, -survival * np.log(np.maximum(survival, TINY)))
    return survival ** np.exp([[1], [-1]] * np.minimum(reach, LARGEST_LOG))


def cumulative_incidence(
    sample: Sample, times: Array | None, alpha: float
) -> list[dict[str, Array]]:
    """Each cause's, by Aalen and Johansen, or from the smooth curves if intervals overlap."""
    competing = sample.competing
    assert competing is not None
    first = sample.curves[0]
    sample = replace(sample, smooth=any(model.records.overlapping for model in sample.curves))
    if sample.smooth:
        sample.review_limits()
    cohort = sample.cohort()
    end = first.records.table.end
    usual = first.timeline.copy()
    if isinstance(cohort, CountedSteps):
        competing.review()
        sample.review(cohort, BEGINNING, option=None)
        table = cohort.table
        usual = np.union1d(table.start, table.times[table.events > 0])
        end = np.inf if table.survival[-1] == 0 else table.end

    times = usual if times is None else times
    causes = len(sample.curves)
    limits = limits_of(cohort, INCIDENCE, FROM_BEGINNING, times[None], pointwise_z(alpha), causes)
    limits[..., times > end * (1 + SAME_TIME)] = np.nan
    return [
        {"time": times, "incidence": incidence, "lower": lower, "upper": upper}
        for incidence, lower, upper in limits[:, :, 0].swapaxes(0, 1)
    ]
