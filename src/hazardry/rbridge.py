"""hazardry and an R session embedded by rpy2. R is started by the first call, not by the import."""

from __future__ import annotations

import atexit
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from hazardry._fitter import KernelHazardFitter
from hazardry._groups import HazardGroups
from hazardry._input.columns import unit_name
from hazardry._r import wire
from hazardry._r.entry import call
from hazardry._r.fitting import fit_columns
from hazardry._r.objects import any_frame, fit_to_r
from hazardry._util.checks import one_of
from hazardry._util.messages import warn

__all__ = ["activate", "fit_formula", "fit_surv", "to_r"]

# The R package's own code for reading formulas. A wheel has a copy, so that Python users need only
# R's survival, and a clone has the original.
_R_FILES = "conditions.R", "response.R", "formula.R"
_R_FOLDERS = Path(__file__).with_name("_r"), Path(__file__).parents[2] / "r_bridge" / "R"


def fit_surv(surv: Any, **options: Any) -> KernelHazardFitter:
    """Fit a hazard to an R `Surv` object.

    Parameters
    ----------
    surv
        A right-, left- or interval-censored, (start, stop] or multi-state response. A missing value
        is an error.
    **options
        The options of `KernelHazardFitter` and of its `fit`. For a multi-state response,
        `event_of_interest` names the state.

    Returns
    -------
    KernelHazardFitter
        The fitted hazard.

    Examples
    --------
    >>> from rpy2.robjects import r
    >>> from hazardry import rbridge
    >>> lung = r("with(survival::lung, survival::Surv(time, status))")
    >>> rbridge.fit_surv(lung).summary["events"]
    165
    """
    return _fit(surv, None, {}, options)[None]


def fit_formula(
    formula: Any,
    data: Any,
    *,
    weights: str | None = None,
    cluster: str | None = None,
    **options: Any,
) -> KernelHazardFitter | HazardGroups:
    """Fit hazards from an R formula, which is read as the R package reads it.

    Rows with missing values are dropped, with a warning.

    Parameters
    ----------
    formula
        Text such as "Surv(time, status) ~ sex", or an R formula.
    data
        An R or pandas data frame.
    weights, cluster
        Names of columns of `data`.
    **options
        The options of `KernelHazardFitter` and of its `fit`.

    Returns
    -------
    KernelHazardFitter or HazardGroups
        A fitter if the right side is 1, and otherwise groups that are named as by R's survfit.

    Examples
    --------
    >>> from rpy2.robjects import r
    >>> from hazardry import rbridge
    >>> list(rbridge.fit_formula("Surv(time, status) ~ sex", r("survival::lung")))
    ['sex=1', 'sex=2']
    """
    columns = {k: x for k, x in (("weights", weights), ("cluster", cluster)) if x is not None}
    for role, name in columns.items():
        if not isinstance(name, str):
            raise TypeError(f"{role} must be the name of a column of data")
    if isinstance(options.get("background"), str):
        columns["background"] = options.pop("background")
    groups = _fit(formula, data, columns, options)
    return groups.get(None, groups)


def to_r(fit: KernelHazardFitter | HazardGroups) -> Any:
    """Hand a fit to R.

    Parameters
    ----------
    fit
        A fitted `KernelHazardFitter`, or `HazardGroups`.

    Returns
    -------
    rpy2.rinterface.Sexp
        An R object of class kernel_hazard, like those that R's `kernel_hazard()` returns.

    Examples
    --------
    >>> from rpy2.robjects import r
    >>> from hazardry import rbridge
    >>> fit = rbridge.fit_formula("Surv(time, status) ~ 1", r("survival::lung"))
    >>> list(rbridge.to_r(fit).rclass)
    ['kernel_hazard']
    """
    if not isinstance(fit, KernelHazardFitter | HazardGroups):
        raise TypeError(f"expected a KernelHazardFitter or HazardGroups; got {type(fit).__name__}")
    return _in_r(fit_to_r(fit))


def activate() -> None:
    """Attach the R package in the embedded R, and have it compute in this Python process.

    Call this before `kernel_hazard()` in a notebook's %%R cell. It replaces reticulate, which
    cannot run inside rpy2.

    Examples
    --------
    >>> from rpy2.robjects import r
    >>> from hazardry import rbridge
    >>> rbridge.activate()
    >>> r("nobs(kernel_hazard(Surv(time, status) ~ 1, survival::veteran))")[0] == 137
    True
    """
    r = _r()
    if not r.evalr('requireNamespace("hazardry", quietly = TRUE)')[0]:
        raise ImportError(
            "the R package hazardry is not installed; in a clone of the project run "
            "`R CMD INSTALL r_bridge`"
        )
    r.evalr("function(f) {options(hazardry.python = f); library(hazardry)}")(_entry_point())


@cache
def _r() -> Any:
    try:
        import rpy2.robjects  # noqa: F401  (starts R)
        from rpy2 import rinterface
    except ModuleNotFoundError as error:
        raise ImportError("hazardry.rbridge needs rpy2 and R: pip install rpy2") from error
    except Exception as error:
        raise ImportError(
            f"rpy2 could not start R ({error}). Check that R is on the PATH. With R before 4.5, "
            "recent releases of rpy2 do not load: pip install rpy2==3.5.17"
        ) from error
    return rinterface


@cache  # also keeps the function alive for as long as R may call it
def _entry_point() -> Any:
    atexit.register(_entry_point.cache_clear)  # rpy2 cannot release it once Python shuts down

    def entry(request: Any, callback: Any) -> Any:
        return _raw(call(_bytes(request), lambda reply: _bytes(callback(_raw(reply)))))

    return _r().rternalize(entry)


# rpy2 gives a view of integer vectors, but goes through raw ones byte by byte.
def _raw(data: bytearray) -> Any:
    r = _r()
    words = r.baseenv["integer"](float(-(-len(data) // 4)))
    np.asarray(words.memoryview()).view(np.uint8)[: len(data)] = np.frombuffer(data, np.uint8)
    return r.evalr("function(words) writeBin(words, raw())")(words)


def _in_r(value: Any) -> Any:
    return _r().baseenv["unserialize"](_raw(wire.dumps(value)))


def _bytes(raw: Any) -> bytes:
    as_words = 'function(x) readBin(c(x, raw(3)), "integer", ceiling(length(x) / 4))'
    words = _r().evalr(as_words)(raw)
    return bytes(words.memoryview())


def _fit(response: Any, data: Any, named: dict[str, str], options: dict[str, Any]) -> HazardGroups:
    r = _r()
    if not isinstance(response, str | r.Sexp):
        raise TypeError(
            f"expected an R Surv object or a formula; got {type(response).__name__}. If rpy2 "
            "converted it, fetch it again with its NumPy and pandas converters off."
        )
    if data is not None and not isinstance(data, r.Sexp):
        data = _in_r(any_frame(data))
    options = dict(options)
    cause = options.pop("event_of_interest", None)
    unit = unit_name(options.get("time_unit"))
    arguments = response, data, _in_r(named), None if cause is None else str(cause), unit
    reply = wire.loads(_bytes(_reader()(*(r.NULL if x is None else x for x in arguments))))
    if "error" in reply:
        if "states" in reply:
            one_of("event_of_interest", str(cause), reply["states"])
        raise ValueError(reply["error"])
    for message in reply["warnings"]:
        warn(message)
    if reply["dropped"]:
        warn(f"{reply['dropped']:,} rows with missing values are left out")
    columns = {name: x for name, x in reply["columns"].items() if x is not None}
    return fit_columns(**options | columns | {"time_unit": reply["unit"]})[0]


@cache
def _reader() -> Any:
    folder = next(folder for folder in _R_FOLDERS if (folder / _R_FILES[0]).exists())
    code = "\n".join((folder / name).read_text("utf-8") for name in _R_FILES)
    return _r().evalr(f"local({{\n{code}\nread_for_python\n}}, new.env(parent = baseenv()))")
