"""The curves of `standardize`, which start when every stratum has, and run through gaps."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hazardry._fitting.curve_limits import pointwise_z
from hazardry._input.episodes import Subjects
from hazardry._input.risk_table import SAME_TIME
from hazardry._numbers.cohorts.rows import Predictors
from hazardry._numbers.estimates import limits_of
from hazardry._numbers.panels import FROM_BEGINNING
from hazardry._numbers.predictions import origin_of
from hazardry._numbers.profiles import Profiles, as_populations
from hazardry._numbers.quantities import HAZARD, SURVIVAL
from hazardry._util.arrays import Array
from hazardry._util.messages import setting, warn
from hazardry._util.work import Work

MOST_TIMES = 10_000
# It is worth a warning if the strata begin more than this share of the follow-up apart.
LATE_START = 0.02
COLUMNS = "hazard", "lower", "upper", "survival", "survival_lower", "survival_upper"


def standardize(
    predictors: Predictors,
    subjects: Subjects,
    times: Array,
    alpha: float,
    work: Work,
    labels: Sequence[str],
) -> dict[str, Array]:
    """The COLUMNS at the times. `labels` name the strata."""
    if len(times) > MOST_TIMES:
        raise ValueError(f"times has {len(times):,} values; the limit here is {MOST_TIMES:,}")
    (population,) = as_populations([Profiles([predictors])], subjects, work)
    origin, end = _shared_follow_up(population.causes[0], times, labels)
    predictors.fit.review_survival()

    known = (times >= origin) | (times <= predictors.fit.blocks[0])
    known &= times <= end * (1 + SAME_TIME)
    hazard, survival = np.full((2, 3, len(times)), np.nan)
    if known.any() and origin < end:
        question = FROM_BEGINNING, times[None, known].clip(origin), pointwise_z(alpha)
        hazard[:, known] = limits_of(population.cohort(origin), HAZARD, *question)[:, 0, 0]
        cohort = population.averaged(origin, repeats=False)
        survival[:, known] = limits_of(cohort, SURVIVAL, *question)[:, 0, 0]
        for model in population.models:
            hazard[:, np.isnan(model.curve_at(times).hazard)] = np.nan
    return dict(zip(COLUMNS, [*hazard, *survival], strict=True))


def _shared_follow_up(
    predictors: Predictors, times: Array, labels: Sequence[str]
) -> tuple[float, float]:
    """Where the curves start and end."""
    blocks = predictors.fit.blocks
    baselines = predictors.baselines
    origin = max(model.records.table.start for model in predictors.models)
    if origin > blocks[0] + LATE_START * (blocks[-1] - blocks[0]):
        warn(
            f"nobody in one stratum is at risk before {origin:g}, so the curves are those of "
            "people who have not had the event by then"
        )
    origin = max(origin, *map(origin_of, baselines.values()))

    end, stratum = min((x.model.records.observed[1, -1], key) for key, x in baselines.items())
    if len(labels) and np.any((times > end * (1 + SAME_TIME)) & (times <= blocks[-1])):
        warn(
            f"follow-up in the stratum {labels[stratum]} ends at {end:g}, so the curves are "
            f"missing after that. Ask for earlier {setting('times')}, or make the strata a "
            "covariate."
        )
    return origin, end
