"""Regressions for R, which makes the design matrices itself."""

from typing import Any

import numpy as np

from hazardry._engine.effects.fitting import Design
from hazardry._fitting.regression import fit_regression, read_for_regression
from hazardry._fitting.regression_model import Regression
from hazardry._fitting.specification import FIT_OPTIONS, Options, picked
from hazardry._input.blocks import Block, blocks_of, smooth_terms
from hazardry._input.covariates import require_finite
from hazardry._input.episodes import Subjects
from hazardry._input.rows import Rows
from hazardry._numbers.cohorts.rows import Predictors
from hazardry._numbers.effects import coefficients
from hazardry._numbers.predictions import predict as predict_values
from hazardry._numbers.predictions import predict_limits
from hazardry._numbers.quantities import CUMULATIVE_HAZARD, SURVIVAL
from hazardry._numbers.scoring import score
from hazardry._numbers.standardized import standardize
from hazardry._r.fitting import read_response
from hazardry._r.objects import frame
from hazardry._r.wire import RValue, vector
from hazardry._report import effects
from hazardry._saved.hazard import FORMAT_VERSION, plain, version_of
from hazardry._saved.regression import open_regression, save_regression
from hazardry._util.arrays import Array, Indices
from hazardry._util.checks import is_auto
from hazardry._util.messages import about
from hazardry._util.work import Work, thread_count


def design_of(
    x: Array, terms: list[str], varying: Any, group: Any = None, labels: Any = (), **options: Any
) -> Design:
    columns = columns_of(x, terms)
    offsets = columns[len(terms) :]
    columns = columns[: len(terms)]
    blocks = _blocks(columns, options["blocks"])
    named_smooth = np.flatnonzero(options["smooth"]).tolist()
    nonlinear = is_auto("nonlinear", options["nonlinear"])
    return Design(
        terms=tuple(terms),
        columns=columns,
        varying=np.ravel(varying),
        strata=strata_of(group),
        labels=labels,
        robust=options["robust"],
        blocks=blocks,
        smooth=smooth_terms(terms, columns, blocks, named_smooth, nonlinear),
        shrunk=is_auto("shrinkage", options["shrinkage"]),
        offsets=offsets[0] if offsets else None,
    )


def fit(**options: Any) -> list[RValue]:
    """Fit a model for each cause, or just one. `options` holds the design and the response too."""
    whole = read_response(**options, for_regression=True)
    common = Options(**picked(options, ("alpha", "n_jobs", "progress")))
    design = design_of(**options)
    specification = common.specify(**picked(options, FIT_OPTIONS))
    causes = options.get("causes") or {}
    if len(causes) < 2:
        rows = _of_cause(whole, options)
        return [_model(fit_regression(specification, rows, design), rows, design)]
    reading = read_for_regression(specification, whole, design)
    models = []
    for name, state in causes.items():
        rows = whole.of_cause(np.ravel(options["states"]) == state)
        with about(name):
            result = fit_regression(specification, rows, design, reading)
            models.append(_model(result, rows, design))
    return models


def _model(result: Regression, rows: Rows, design: Design) -> RValue:
    return model_to_r(result, Subjects.of(rows, design.columns, design.strata))


def model_to_r(result: Regression, subjects: Subjects) -> RValue:
    """A fit as an R object of class hazard_regression, which regression.R then completes."""
    summary = effects.summary(result)
    band = effects.hazard_ratios(result, times=None, band=True, alpha=None)
    fields = {
        "format_version": FORMAT_VERSION,
        "coefficients": RValue(summary["coef"].to_numpy(), {"names": vector(list(result.terms))}),
        "var": coefficients(result)[1],
        "tests": frame(summary.loc[:, "z":]),
        "ratios": frame(effects.hazard_ratios(result, times=None, band=False, alpha=None)),
        "band": frame(band[["lower", "upper"]]),
        "description": effects.description(result),
        "conf.int": 1 - result.alpha,
        "time_unit": result.time_unit,
        "n": result.facts["rows"],
        "nevent": result.facts["events"],
        "state": {
            "format_version": FORMAT_VERSION,
            "regression": save_regression(result),
            "subjects": plain(subjects),
        },
    }
    return RValue(fields, {"class": "hazard_regression"})


def hazard_ratios(state: dict[str, Any], times: Any, band: bool, alpha: float) -> RValue:
    return frame(effects.hazard_ratios(open_state(state), times, band, alpha))


def features(state: dict[str, Any], labels: Any = ()) -> RValue:
    return frame(effects.features(open_state(state), labels))


def predict(
    state: dict[str, Any],
    x: Array,
    group: Any,
    times: Any,
    type: str,
    drawn: bool,
    limits: bool = False,
    **options: Any,
) -> RValue:
    """The hazard, cumulative hazard or survival of each row of `x`, by row and then by time.

    `drawn` says that the times are the fit's own, so that those which a plot needs may be added.
    """
    result = open_state(state)
    predictors = predictors_of(result, x, group)
    at = result.read_times(times)
    names = np.arange(len(x)) + 1
    if type == "hazard":
        at = effects.drawn_times(result, at) if drawn else at
        return frame(effects.hazard_frame(predictors, names, at, **options))

    quantity = CUMULATIVE_HAZARD if type == "cumhaz" else SURVIVAL
    meaningful = quantity is CUMULATIVE_HAZARD or result.review_survival()
    if limits and meaningful and not predictors.models[0].is_earlier:
        values, lower, upper = predict_limits(predictors, quantity, at, options["alpha"])
        columns = {type: values, "lower": lower, "upper": upper}
    else:
        columns = {type: predict_values(predictors, quantity, at)}
    return frame(effects.long_table("row", names, at, columns))


def standardized(
    state: dict[str, Any],
    designs: list[dict[str, Any]],
    times: Any,
    per: float,
    alpha: float,
    labels: Any = (),
) -> RValue:
    """The sample's hazard and survival if its rows were those of each of the `designs` in turn."""
    result = open_state(state)
    subjects = Subjects(**state["subjects"])
    subjects.review()
    arms = [predictors_of(result, design["x"], design.get("group")) for design in designs]
    at = result.read_times(times)
    if times is None:
        strata = np.concatenate([arm.strata for arm in arms])
        at = effects.drawn_times(result, result.shared_timeline(strata))
    work = Work(thread_count(None))
    curves = [standardize(arm, subjects, at, alpha, work, labels) for arm in arms]
    return frame(effects.standardized_frame(list(range(1, len(curves) + 1)), curves, at, per))


def effect(state: dict[str, Any], x: Array, time: Any, alpha: float, group: Any = None) -> RValue:
    """The hazard ratio of each later row of `x` to the first."""
    result = open_state(state)
    rows = result.scaled(columns_of(x, result.terms))
    return frame(effects.effect_frame(result, rows, time, alpha))


def scored(
    state: dict[str, Any], x: Array, method: str, group: Any = None, **options: Any
) -> float:
    """The score of a model on new rows, whose response is among the `options`."""
    result = open_state(state)
    rows = _of_cause(read_response(**options, for_regression=True), options)
    return score(predictors_of(result, x, group), rows, method)


def _of_cause(rows: Rows, options: dict[str, Any]) -> Rows:
    """The rows with the one cause among the `options` as their event, if there is one."""
    for state in options.get("causes", {}).values():
        rows = rows.of_cause(np.ravel(options["states"]) == state)
    return rows


def open_state(state: dict[str, Any]) -> Regression:
    return open_regression(state["regression"], version_of(state))


def predictors_of(fit: Regression, x: Array, group: Any) -> Predictors:
    return Predictors.of(fit, columns_of(x, fit.terms), strata_of(group))


def columns_of(x: Array, terms: Any) -> list[Array]:
    """The columns of a design matrix, checked. One after those of the terms holds the offsets."""
    names = [*terms, "the offset"] if x.shape[1] > len(terms) else terms
    return [require_finite(name, column) for name, column in zip(names, x.T, strict=True)]


def _blocks(columns: list[Array], parts: list[dict[str, Any]]) -> tuple[Block, ...]:
    """The blocks of terms, from the parts of the formula that design.R describes."""
    terms = [(np.ravel(part["terms"]).astype(np.intp) - 1).tolist() for part in parts]
    variables = [part["variables"] for part in parts]
    every_level = (part.get("levels") for part in parts)
    return blocks_of(columns, terms, variables, every_level)


def strata_of(group: Any) -> Indices | None:
    """Each row's stratum from 0 up, where R counts from 1."""
    return None if group is None else np.ravel(group).astype(np.intp) - 1
