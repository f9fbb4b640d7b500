"""Fits as R objects of class kernel_hazard, and back."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from hazardry._fit.result import Result
from hazardry._fit.saved import FORMAT_VERSION
from hazardry._fitter import KernelHazardFitter, result_of
from hazardry._groups import HazardGroups, group_label
from hazardry._r.wire import RValue, data_frame, vector
from hazardry._report.tables import as_text, drawn_frame
from hazardry._util.types import Array


def frame(table: pd.DataFrame) -> RValue:
    return data_frame({str(name): table[name].to_numpy() for name in table})


def bounds_of_surv(kind: str, first: Any, second: Any, status: Any) -> tuple[Array, Array]:
    """The bounds of a Surv object of type "left" or "interval", from its columns.

    For "interval" the status is 0 if right-censored, 1 if exact, 2 if left-censored, and 3 for an
    event between the two times. For "left" it is 0 if left-censored and 1 if exact.
    """
    status = 2 - np.ravel(status) if kind == "left" else np.ravel(status)
    lower = np.select([status == 2, np.isin(status, (0, 1, 3))], [0.0, first], np.nan)
    return lower, np.select([status == 0, status == 3], [np.inf, second], first)


def fit_to_r(fit: KernelHazardFitter | HazardGroups) -> RValue:
    """Everything that printing and plotting need, and the state that predicting does."""
    fitters = list(fit.values()) if isinstance(fit, HazardGroups) else [fit]
    strata = None
    if isinstance(fit, HazardGroups) and list(fit) != [None]:
        strata = vector([group_label(key) for key in fit])
    fields = {
        "format_version": FORMAT_VERSION,
        "strata": strata,
        "conf.int": 1 - result_of(fitters[0]).shown.alpha,
        "time_unit": result_of(fitters[0]).shown.time_unit,
        "curves": [_curve(fitter) for fitter in fitters],
    }
    return RValue(fields, {"class": "kernel_hazard"})


def fitter_from_r(state: dict[str, Any]) -> KernelHazardFitter:
    fitter = KernelHazardFitter.__new__(KernelHazardFitter)
    fitter.__setstate__(state)
    return fitter


def _drawn(result: Result) -> dict[str, RValue] | None:
    """The curve with both sides of each spike, for plots. None if the timeline is enough."""
    if not len(result.model.spikes[0]):
        return None
    band = drawn_frame(result, band=True)[["lower", "upper"]]
    return {"table": frame(drawn_frame(result)), "band": frame(band)}


def _curve(fitter: KernelHazardFitter) -> dict[str, Any]:
    state = fitter.__getstate__()
    if not isinstance(state["fit"]["model"]["method"]["kernel"], dict):
        raise TypeError("a fit with a kernel of your own cannot be turned into an R object")
    facts = {
        str(name): [np.nan if value is None else value]
        if name in ("subjects", "events")
        else [as_text(value)]
        for name, value in fitter.summary.to_dict().items()
    }
    return {
        "table": frame(fitter.to_frame()),
        "band": frame(fitter.to_frame(band=True)[["lower", "upper"]]),
        "drawn": _drawn(result_of(fitter)),
        "facts": data_frame(facts),
        "state": state,
    }
