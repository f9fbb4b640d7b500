"""Fits as R objects of class kernel_hazard, and back."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from hazardry._causes import Place, competing_of
from hazardry._fitter import KernelHazardFitter, result_of
from hazardry._fitting.competing import Competing
from hazardry._fitting.model import Result
from hazardry._groups import HazardGroups
from hazardry._input.columns import SECONDS
from hazardry._input.frames import Frame
from hazardry._r.wire import NA_INTEGER, RValue, data_frame, vector
from hazardry._report.tables import as_text, drawn_frame
from hazardry._saved.hazard import FORMAT_VERSION, plain
from hazardry._util.messages import group_label


def frame(table: pd.DataFrame) -> RValue:
    """One of our own tables as an R data frame, without its index."""
    return data_frame({str(name): table[name].to_numpy() for name in table})


def any_frame(data: Any) -> RValue:
    """A user's frame for R. Categories keep their order, and time spans become difftimes."""
    source = Frame(data)
    return data_frame({str(name): _any_column(pd.Series(source[name])) for name in source.names})


def _any_column(column: pd.Series) -> RValue:
    """A column as R's difftime, POSIXct, logical or numeric vector, or else as a factor."""
    kinds = pd.api.types
    column = column.infer_objects()
    if column.dtype.kind == "m":
        days = column.dt.total_seconds().to_numpy(float, na_value=np.nan) / SECONDS["days"]
        return RValue(days, {"class": "difftime", "units": "days"})
    if column.dtype.kind == "M":
        since = column - pd.Timestamp(0, tz=column.dt.tz)
        return RValue(since.dt.total_seconds().to_numpy(), {"class": vector(["POSIXct", "POSIXt"])})
    if kinds.is_numeric_dtype(column.dtype) or kinds.infer_dtype(column) in ("boolean", "decimal"):
        if column.dtype.kind == "b" and not column.hasnans:
            return vector(column.to_numpy(bool))
        return vector(column.to_numpy(float, na_value=np.nan))
    if not isinstance(column.dtype, pd.CategoricalDtype):
        column = column.map(str, na_action="ignore")
    factor = pd.Categorical(column)
    codes = np.where(factor.codes < 0, NA_INTEGER, factor.codes.astype(np.int64) + 1)
    levels = vector(np.array([str(level) for level in factor.categories], dtype=str))
    return RValue(codes, {"levels": levels, "class": "factor"})


def fit_to_r(
    fit: KernelHazardFitter | HazardGroups,
    competing: Sequence[Competing] = (),
    places: Sequence[Place] = (),
) -> RValue:
    """Everything that printing and plotting need, and the state that predicting does.

    For competing causes, `places` has each curve's rows among the `competing`, and its cause there.
    """
    if isinstance(fit, HazardGroups) and not competing:
        competing, places = competing_of(fit)
    fitters = list(fit.values()) if isinstance(fit, HazardGroups) else [fit]
    strata = None
    if isinstance(fit, HazardGroups) and list(fit) != [None]:
        strata = vector([group_label(key) for key in fit])
    curves = [_curve(fitter) for fitter in fitters]
    for curve, place in zip(curves, places, strict=False):
        curve |= {"sample": place.sample + 1, "cause": place.cause}
        curve["names"] = {"group": place.group, "cause": place.state}
    fields = {
        "format_version": FORMAT_VERSION,
        "strata": strata,
        "conf.int": 1 - result_of(fitters[0]).shown.alpha,
        "time_unit": result_of(fitters[0]).shown.time_unit,
        "curves": curves,
        "competing": [plain(rows) for rows in competing] or None,
    }
    return RValue(fields, {"class": "kernel_hazard"})


def fitter_from_r(state: dict[str, Any]) -> KernelHazardFitter:
    fitter = KernelHazardFitter.__new__(KernelHazardFitter)
    fitter.__setstate__(state)
    return fitter


def result_from_r(state: dict[str, Any]) -> Result:
    """The fitted model and its presentation, from the state that an R curve holds."""
    return result_of(fitter_from_r(state))


def drawn(result: Result, logx: bool = False) -> dict[str, RValue] | None:
    """The curve with both sides of each spike, for plots. None if the timeline is enough."""
    if not logx and not result.model.has_detail:
        return None
    band = drawn_frame(result, band=True, logx=logx)[["lower", "upper"]]
    return {"table": frame(drawn_frame(result, logx=logx)), "band": frame(band)}


def _curve(fitter: KernelHazardFitter) -> dict[str, Any]:
    """One item of an R fit's `curves`: its tables, its summary as `facts`, and its saved state."""
    state = KernelHazardFitter.__getstate__(fitter)
    state.pop("attributes", None)  # those of a subclass mean nothing in R
    if not isinstance(state["fit"]["model"]["method"]["kernel"], dict):
        raise TypeError("a fit with a kernel of your own cannot be turned into an R object")
    model = result_of(fitter).model
    counts = ("subjects", "rows", "clusters", "events")
    summary = fitter.summary.to_dict()
    facts: dict[str, Any] = {str(name): [as_text(value)] for name, value in summary.items()}
    for name in counts:  # these stay numbers
        if name in summary:
            facts[name] = [np.nan if summary[name] is None else summary[name]]
    return {
        "table": frame(fitter.to_frame()),
        "band": frame(fitter.to_frame(band=True)[["lower", "upper"]]),
        "drawn": drawn(result_of(fitter)),
        "facts": data_frame(facts),
        "state": state,
        "population": model.population_hazard(model.timeline) if model.has_background else None,
    }
