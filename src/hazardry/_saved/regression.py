"""A regression's saved state: plain data. See docs/contributing.md."""

from dataclasses import replace
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from hazardry._engine.covariance import Residuals
from hazardry._engine.effects.bends import SplineTerms
from hazardry._engine.effects.smoother import Effects
from hazardry._fitting.effect_curves import EffectCurves
from hazardry._fitting.regression_model import Baseline, Regression
from hazardry._input.background import Background
from hazardry._input.covariates import Covariates
from hazardry._input.episodes import Subjects
from hazardry._input.rate_table import RateTable
from hazardry._saved import format3
from hazardry._saved.earlier import EarlierEffectCurves
from hazardry._saved.hazard import (
    FORMAT_VERSION,
    State,
    open_model,
    opened,
    plain,
    save_model,
    version_of,
)
from hazardry._terms.splines import Spline
from hazardry._util.work import Work

# The first format whose regressions have the covariance of today's.
WITH_COVARIANCE = 4

Fitted = tuple[Regression, Covariates, Subjects]


def save_regression(fit: Regression) -> State:
    return vars(fit) | {
        "terms": list(fit.terms),
        "earlier": isinstance(fit.curves, EarlierEffectCurves),
        "curves": plain(fit.curves),
        "background": plain(fit.background),
        "bends": None
        if fit.bends is None
        else plain(fit.bends) | {"splines": list(map(plain, fit.bends.splines))},
        "baselines": [vars(x) | {"model": save_model(x.model)} for x in fit.baselines],
    }


def open_regression(state: State, version: int) -> Regression:
    state = dict(state) if version >= WITH_COVARIANCE else format3.upgrade_regression(state)
    kind = EarlierEffectCurves if state.pop("earlier") else EffectCurves
    curves = opened(
        kind,
        state["curves"],
        effects=partial(opened, Effects, residuals=partial(opened, Residuals)),
    )
    model = partial(open_model, version=version, work=Work())
    baselines = tuple(opened(Baseline, x, model=model) for x in state["baselines"])
    rebuilt: State = {"terms": tuple(state["terms"]), "curves": curves, "baselines": baselines}
    rebuilt["background"] = opened(
        Background, state.get("background"), table=partial(opened, RateTable)
    )
    parts: State = {
        **dict.fromkeys(("terms", "varying"), lambda x: np.ravel(x).astype(np.intp)),
        "splines": lambda x: tuple(Spline(**y) for y in x),
    }
    return Regression(
        **state | rebuilt | {"bends": opened(SplineTerms, state.get("bends"), **parts)}
    )


def save_fitter(options: State, fitted: Fitted | None) -> State:
    fit = None
    if fitted is not None:
        regression, covariates, subjects = fitted
        fit = {"regression": save_regression(regression), "subjects": plain(subjects)}
        fit |= save_covariates(covariates)
    return {"format_version": FORMAT_VERSION, "options": options, "fit": fit}


def open_fitter(state: State) -> tuple[State, Fitted | None]:
    """The formula learns its levels and knots again from the saved columns, when first needed."""
    version = version_of(state)
    fit = state["fit"]
    if fit is None:
        return state["options"], None
    regression = open_regression(fit["regression"], version)
    covariates = open_covariates(fit)
    if version < WITH_COVARIANCE:
        covariates = replace(covariates, fitted_terms=regression.terms)
    return state["options"], (regression, covariates, Subjects(**fit["subjects"]))


def save_covariates(covariates: Covariates) -> State:
    """A module that the formula uses is saved by its name."""
    columns = {name: _save_column(x) for name, x in covariates.columns.items()}
    modules = {
        name: x.__name__ for name, x in covariates.objects.items() if isinstance(x, ModuleType)
    }
    objects = {name: x for name, x in covariates.objects.items() if name not in modules}
    return {
        "covariates": plain(covariates) | {"columns": columns, "objects": objects},
        "modules": modules,
    }


def open_covariates(state: State) -> Covariates:
    columns = {name: _open_column(x) for name, x in state["covariates"]["columns"].items()}
    covariates = Covariates(**state["covariates"] | {"columns": columns})
    modules = {name: import_module(x) for name, x in state.get("modules", {}).items()}
    return replace(covariates, objects=covariates.objects | modules)


def _save_column(column: Any) -> Any:
    if isinstance(column, np.ndarray):
        return column
    levels = column.categories
    if isinstance(levels, pd.IntervalIndex):  # as pandas.cut makes them
        ends = {"left": levels.left.to_numpy(), "right": levels.right.to_numpy()}
        return {"codes": np.array(column.codes), "intervals": ends | {"closed": levels.closed}}
    return {"codes": np.array(column.codes), "levels": levels.tolist()}


def _open_column(state: Any) -> Any:
    if isinstance(state, np.ndarray):
        return state
    levels = state.get("levels") or pd.IntervalIndex.from_arrays(**state["intervals"])
    return pd.Categorical.from_codes(state["codes"], pd.Index(levels, tupleize_cols=False))
