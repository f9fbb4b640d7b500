"""`estimate` and `contrast` for R. Causes, groups and rows travel as their places from 1 up."""

from dataclasses import replace
from typing import Any

import pandas as pd

from hazardry._fitting.competing import Competing
from hazardry._input.episodes import Subjects
from hazardry._numbers.cohorts.background import CAUSES, refuse_matched_covariate
from hazardry._numbers.profiles import Profiles, as_populations
from hazardry._numbers.targets import Sample
from hazardry._r.fitting import background_of
from hazardry._r.objects import frame, result_from_r
from hazardry._r.regression import open_state, predictors_of, strata_of
from hazardry._report import estimates
from hazardry._report.estimate_plots import axis_label, has_steps
from hazardry._report.estimates import Request
from hazardry._util.work import Work, thread_count


def of_samples(
    samples: list[dict[str, Any]],
    by_cause: bool,
    smooth: Any,
    scale: str | None = None,
    **question: Any,
) -> dict[str, Any]:
    """The table of a quantity in each sample, or with a `scale`, its contrasts with the first.

    Each sample has its `name`, its curves' `states`, and any competing `rows` and `causes`.
    """
    by_name = {}
    for sample in samples:
        results = [result_from_r(state) for state in sample["states"]]
        rows = Competing(**sample["rows"]) if sample.get("rows") else None
        numbers = [int(x) for x in sample["causes"] or [1]]
        by_name[sample.get("name")] = Sample([x.model for x in results], rows, numbers)
    unit = results[0].shown.time_unit
    causes = _places(len(results)) if by_cause else None
    request = Request.of(**question, unit=unit).about(by_name.values())
    targets, causes = estimates.targets_of(request, by_name, causes, smooth)
    if scale is None:
        table = estimates.of_samples(request, targets, causes)
    else:
        table = estimates.contrasts(request, targets, next(iter(targets)), scale, causes)
    steps = (
        not smooth and has_steps(request.quantity) and not results[0].model.records.is_life_table
    )
    return _reply(table, list(targets), request, unit, scale) | {"steps": steps}


def of_models(
    states: list[dict[str, Any]],
    designs: list[dict[str, Any]],
    all_causes: bool,
    average: bool,
    names: Any = (),
    scale: str | None = None,
    background: Any = None,
    changed: dict[str, Any] | None = None,
    **question: Any,
) -> dict[str, Any]:
    """The table of a quantity under a regression, for each row or for their `average`.

    `states` has a model for each cause. With a `scale`, the other `designs` are compared with the
    first. `changed` has the covariate in which they differ, as the ranks of the subjects' values.
    """
    fits = [open_state(state) for state in states]
    fit = fits[0]
    strata = strata_of(designs[0].get("group"))
    request = replace(Request.of(**question, unit=fit.time_unit), net=fit.background is not None)
    causes: list[Any] | None = _places(len(fits)) if len(fits) > 1 else None
    other_causes = None  # the population's hazard, which crude chances of death need
    if request.is_crude:
        for name, ranks in (changed or {}).items():
            refuse_matched_covariate(fit, name, ranks)
        causes = CAUSES
        other_causes = fit.background
        if background is not None:
            other_causes = fit.background_of(
                background_of(background), len(designs[0]["x"]), request.at
            )

    arms = []
    for design in designs:
        predictors = [predictors_of(model, design["x"], design.get("group")) for model in fits]
        arms.append(Profiles(predictors, all_causes, other_causes))
    if not average:
        rows = pd.Index(_places(len(designs[0]["x"])))
        table = estimates.of_profiles(request, arms[0], causes, fit.timeline.copy(), rows)
        return _reply(table, [], request, fit.time_unit, scale)
    subjects = Subjects(**states[0]["subjects"])
    subjects.review()
    arms = as_populations(arms, subjects, Work(thread_count(None)))
    if scale is None:
        table = estimates.of_profiles(request, arms[0], causes, fit.shared_timeline(strata))
    else:
        named = dict(zip(names, arms, strict=True))
        table = estimates.contrasts(
            request, named, names[0], scale, causes, fit.shared_timeline(strata)
        )
    return _reply(table, list(names), request, fit.time_unit, scale)


def _places(count: int) -> list[int]:
    return list(range(1, count + 1))


def _reply(
    table: pd.DataFrame, groups: list[Any], request: Request, unit: str | None, scale: str | None
) -> dict[str, Any]:
    """The table for R, with groups and causes as their places, and the label of its y axis."""
    label = axis_label(request, unit, scale, table).replace("\n", " ").replace("−", "-")
    if "group" in table:
        table["group"] = pd.Index(groups).get_indexer(table["group"]) + 1
    if request.is_crude:
        table["cause"] = pd.Index(CAUSES).get_indexer(pd.Index(table["cause"])) + 1
    return {"table": frame(table), "label": label, "causes": CAUSES if request.is_crude else None}
