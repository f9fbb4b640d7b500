"""The curves of `standardize`, which start when every stratum has, and run through gaps."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hazardry._fitting.curve_limits import pointwise_z
from hazardry._fitting.regression_model import Baseline, Regression
from hazardry._input.episodes import Subjects
from hazardry._input.risk_table import SAME_TIME
from hazardry._numbers.estimates.answers import estimates
from hazardry._numbers.estimates.hazards import Hazards
from hazardry._numbers.estimates.quantities import HAZARD, SURVIVAL
from hazardry._numbers.estimates.topics import People, averaged
from hazardry._numbers.prediction import by_stratum, origin_of
from hazardry._util.arrays import Array, Indices
from hazardry._util.messages import setting, warn
from hazardry._util.work import Work

MOST_TIMES = 10_000
# It is worth a warning if the strata begin more than this share of the follow-up apart.
LATE_START = 0.02
COLUMNS = "hazard", "lower", "upper", "survival", "survival_lower", "survival_upper"


def shared_origin(
    fit: Regression, strata: Indices | None, subjects: Subjects, times: Array, labels: Sequence[str]
) -> tuple[float, list[tuple[Baseline, Indices]]]:
    """Where the curves start, and the strata that they need. `labels` name the strata."""
    if len(times) > MOST_TIMES:
        raise ValueError(f"times has {len(times):,} values; the limit here is {MOST_TIMES:,}")
    weights = subjects.weights
    needed = [x for x in by_stratum(fit, strata, len(weights)) if weights[x[1]].any()]
    origin = max(baseline.model.records.table.start for baseline, _ in needed)
    if origin > fit.blocks[0] + LATE_START * (fit.blocks[-1] - fit.blocks[0]):
        warn(
            f"nobody in one stratum is at risk before {origin:g}, so the curves are those of "
            "people who have not had the event by then"
        )
    origin = max(origin, *(origin_of(baseline) for baseline, _ in needed))
    ends = np.array([x.model.records.observed[1, -1] for x, _ in needed]) * (1 + SAME_TIME)
    if np.any((times > ends.min()) & (times <= fit.blocks[-1])) and len(labels):
        label = labels[fit.baselines.index(needed[int(ends.argmin())][0])]
        warn(
            f"follow-up in the stratum {label} ends at {ends.min():g}, so the curves are missing "
            f"after that. Ask for earlier {setting('times')}, or make the strata a covariate."
        )
    return origin, needed


def standardize(
    fit: Regression,
    rows: Array,
    strata: Indices | None,
    subjects: Subjects,
    times: Array,
    alpha: float,
    work: Work,
    labels: Sequence[str],
) -> dict[str, Array]:
    """The COLUMNS at the times, for rows of scaled covariates."""
    origin, needed = shared_origin(fit, strata, subjects, times, labels)
    fit.review_survival()
    end = min(baseline.model.records.observed[1, -1] for baseline, _ in needed)
    known = (times <= end * (1 + SAME_TIME)) & ((times >= origin) | (times <= fit.blocks[0]))
    columns = np.full((2, 3, len(times)), np.nan)
    if known.any() and origin < end:
        (people,) = averaged([People([Hazards.of_rows(fit, rows, strata)])], subjects, work)
        rates = next(people.sources(origin, end, None))
        sources = {HAZARD: rates, SURVIVAL: replace(rates, deplete=True)}
        for own, (quantity, source) in zip(columns, sources.items(), strict=True):
            (found,), _ = next(estimates([source], quantity, times[known].clip(origin), None, 1))
            own[:, known] = found.limits(pointwise_z(alpha))[:, 0]
        columns[0] += sum(0 * baseline.model.curve_at(times).hazard for baseline, _ in needed)
    return dict(zip(COLUMNS, columns.reshape(len(COLUMNS), -1), strict=True))
