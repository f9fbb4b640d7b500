"""The one function that R calls: a request in, and a value, warnings and an error out."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hazardry import theory
from hazardry._arrays import estimate_hazard, kernel_sums, risk_table
from hazardry._data.rows import Rows
from hazardry._fitter import KernelHazardFitter
from hazardry._groups import HazardGroups
from hazardry._r import wire
from hazardry._r.objects import bounds_of_surv, fit_to_r, fitter_from_r, frame
from hazardry._splitting import fit_parts, read_columns
from hazardry._util.described import rebuild
from hazardry._util.messages import SUBJECT_END
from hazardry._version import __version__
from hazardry.bandwidth._registry import NAMED_RULES
from hazardry.kernels._check import check_kernel
from hazardry.kernels._registry import KERNELS
from hazardry.simulation import simulate

# Python's words in messages, and R's.
_IN_R = {
    r"\bdurations\b": "time",
    r"\blower_bound\b": "the left bound",
    r"\bupper_bound\b": "the right bound",
    r"\bfit_interval_censoring\b": "Surv(left, right, type = 'interval2')",
    r"\bevent_observed\b": "status",
    r"\bevent_of_interest\b": "cause",
    r"(?<!the )\btimeline\b": "times",
    r"\bNone\b": "NULL",
    r"\bTrue\b": "TRUE",
    r"\bFalse\b": "FALSE",
    r" \(NaN\)": "",
    r"\bnan\b": "NA",
    r"\b(start|end)s\b(?= (is|has|must|begins)|;| in )": r"\1",
    r"array\(\[(.*?)\]\)": r"c(\1)",
    r"^\w+\(\) missing \d+ required keyword-only": "missing",
    r"a selector object from hazardry\.bandwidth": "the result of bandwidth_rule()",
    r"an instance of a subclass of hazardry\.kernels\.Kernel": "the result of hazard_kernel()",
    r"PaperGlobal\(": "bandwidth_rule('paper-global', ",
    r"\b([a-z_]+)=(?=[\0\d .,;]|$)": r"\1 = ",
    r" = ([ .,;]|$)": r" =\1",
}


def call(request: Any, callback: Callable[[bytearray], Any] | None = None) -> bytearray:
    """Run one serialised request. Nothing is raised: rpy2 would only print it.

    `callback` evaluates the R functions among the arguments, which travel as their names.
    """
    value = error = None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            message = wire.loads(request)
            arguments = dict(message["arguments"] or {})
            for name in message["functions"]:
                arguments[name] = _r_function(name, callback)
            for name, registry in (("kernel", KERNELS), ("bandwidth", NAMED_RULES)):
                if name in arguments:
                    arguments[name] = rebuild(name, arguments[name], registry)
            value = _OPERATIONS[message["operation"]](**arguments)
        except Exception as failure:
            error = _translate(str(failure) or type(failure).__name__)
    messages = [_translate(str(warning.message)) for warning in caught]
    return wire.dumps({"value": value, "warnings": messages, "error": error})


def _translate(message: str) -> str:
    """Reword a message for R, leaving the name of its group and quoted values as they are."""
    group, separator, text = message.rpartition(SUBJECT_END)
    quoted = re.findall(r"'[^' ]*'", text)
    text = re.sub(r"'[^' ]*'", "\0", text)
    for python, r in _IN_R.items():
        text = re.sub(python, r, text)
    for value in quoted:
        text = text.replace("\0", value, 1)
    return group + separator + text


def _r_function(name: str, callback: Callable[[bytearray], Any] | None) -> Callable[[Any], Any]:
    def evaluate(times: Any) -> Any:
        assert callback is not None
        reply = wire.loads(callback(wire.dumps({"name": name, "times": wire.vector(times)})))
        if reply.get("error") is not None:
            raise RuntimeError(f"{name} failed: {reply['error']}")
        return reply["value"]

    return evaluate


def fit_strata(
    durations: Any,
    event_observed: Any = None,
    entry: Any = None,
    weights: Any = None,
    group: Any = None,
    labels: Any = None,
    upper_bound: Any = None,
    **options: Any,
) -> HazardGroups:
    """A fit for each label, `group` holding each row's from 1 up. Without, one keyed by None."""
    rows = read_columns([durations, event_observed, entry, weights], options, upper_bound)
    if labels is None:
        return fit_parts(rows, [(None, rows)], "strata", options)
    return HazardGroups(fit_parts(rows, _strata(rows, group, labels), "", options), "strata")


def _strata(rows: Rows, group: Any, labels: Any) -> Iterator[tuple[str, Rows]]:
    return ((label, rows.take(np.ravel(group) == i)) for i, label in enumerate(labels, start=1))


def _fit_causes(
    durations: Any,
    event_observed: Any,
    causes: list[str],
    entry: Any = None,
    weights: Any = None,
    group: Any = None,
    labels: Any = None,
    **options: Any,
) -> Any:
    """Each cause within each group. The codes run from 1 up, with 0 for censoring."""
    codes = np.ravel(event_observed)
    whole = read_columns([durations, codes > 0, entry, weights], options)

    def parts() -> Iterator[tuple[str, Rows]]:
        for code, cause in enumerate(causes, start=1):
            rows = replace(whole, observed=codes == code)
            if labels is None:
                yield cause, rows
            else:
                yield from _strata(rows, group, [f"{label}, {cause}" for label in labels])

    return fit_to_r(fit_parts(whole, parts(), "", options))


def _fit_bounds(type: str, durations: Any, upper: Any, event_observed: Any, **others: Any) -> Any:
    lower, upper = bounds_of_surv(type, durations, upper, event_observed)
    return fit_to_r(fit_strata(lower, upper_bound=upper, **others))


def _fit_life_table(table: dict[str, Any], timeline: Any, time_unit: Any, **options: Any) -> Any:
    fitter = KernelHazardFitter(**options)
    return fit_to_r(fitter.fit_life_table(**table, timeline=timeline, time_unit=time_unit))


def _contrast(states: list[dict[str, Any]], kind: str, **options: Any) -> Any:
    pair = HazardGroups(dict(enumerate(map(fitter_from_r, states))))
    return frame((pair.ratio if kind == "ratio" else pair.difference)(0, 1, **options))


def _kernel_sums(**arguments: Any) -> Any:
    sums = kernel_sums(**arguments)
    return {
        k: x if x.ndim > 1 else wire.vector(x)
        for k, x in zip(("sum", "variance"), sums, strict=True)
    }


def _theory(quantity: str, **arguments: Any) -> Any:
    return wire.vector(getattr(theory, quantity)(**arguments))


def _check_option(kernel: Any = None, bandwidth: Any = None) -> None:
    """Rebuilding the option, which `call` has done, was the check."""


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "version": lambda: __version__,
    "check_option": _check_option,
    "fit": lambda **arguments: fit_to_r(fit_strata(**arguments)),
    "fit_bounds": _fit_bounds,
    "fit_causes": _fit_causes,
    "fit_life_table": _fit_life_table,
    "predict": lambda state, **options: frame(fitter_from_r(state).to_frame(**options)),
    "crude_rates": lambda state, **options: frame(fitter_from_r(state).crude_rates(**options)),
    "periods": lambda state, **options: frame(fitter_from_r(state).periods(**options)),
    "selection": lambda state: frame(fitter_from_r(state).selection_),
    "contrast": _contrast,
    "risk_table": lambda **arguments: wire.data_frame(risk_table(**arguments)._asdict()),
    "estimate_hazard": lambda **arguments: wire.data_frame(estimate_hazard(**arguments)._asdict()),
    "kernel_sums": _kernel_sums,
    "check_kernel": lambda **arguments: frame(check_kernel(**arguments).to_frame()),
    "simulate": lambda **arguments: frame(simulate(**arguments)),
    "theory": _theory,
}
