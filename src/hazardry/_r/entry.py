"""The one function that R calls: a request in, and a value, warnings and an error out."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from hazardry import theory
from hazardry._arrays import estimate_hazard, kernel_sums, risk_table
from hazardry._fitter import KernelHazardFitter
from hazardry._fitting.competing import Competing
from hazardry._numbers.step_curves import cumulative_incidence
from hazardry._numbers.targets import Sample
from hazardry._r import estimates, parametric, regression, states, wire
from hazardry._r.fitting import fit_for_r
from hazardry._r.objects import drawn, fit_to_r, fitter_from_r, frame, result_from_r
from hazardry._report.tables import contrast_frame
from hazardry._saved.earlier import compare
from hazardry._util.described import rebuild
from hazardry._util.messages import RowsError, one_warning_each, speaking_r
from hazardry._version import __version__
from hazardry.bandwidth._registry import NAMED_RULES
from hazardry.kernels._check import check_kernel
from hazardry.kernels._registry import KERNELS
from hazardry.simulation import simulate


def call(request: Any, callback: Callable[[bytearray], Any] | None = None) -> bytearray:
    """Run one serialised request. Nothing is raised: rpy2 would only print it.

    `callback` evaluates the R functions among the arguments, which travel as their names.
    """
    value = error = None
    with warnings.catch_warnings(record=True) as caught, speaking_r():
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", DeprecationWarning)  # between libraries, and not for users
        try:
            message = wire.loads(request)
            arguments = dict(message["arguments"] or {})
            for name in message["functions"]:
                arguments[name] = _r_function(name, callback)
            for name, registry in (("kernel", KERNELS), ("bandwidth", NAMED_RULES)):
                if name in arguments:
                    arguments[name] = rebuild(name, arguments[name], registry)
            with one_warning_each():
                value = _OPERATIONS[message["operation"]](**arguments)
        except Exception as failure:
            kind = type(failure).__name__
            error = {"message": str(failure) or kind, "type": kind}
            if isinstance(failure, RowsError):  # R words it anew, with its own name for the row
                error |= vars(failure)
    messages = [str(warning.message) for warning in caught]
    return wire.dumps({"value": value, "warnings": messages, "error": error})


def _r_function(name: str, callback: Callable[[bytearray], Any] | None) -> Callable[[Any], Any]:
    """A function of times that calls back to R for the values of its argument of this name."""

    def evaluate(times: Any) -> Any:
        assert callback is not None
        reply = wire.loads(callback(wire.dumps({"name": name, "times": wire.vector(times)})))
        if reply.get("error") is not None:
            raise RuntimeError(f"{name} failed: {reply['error']}")
        return reply["value"]

    return evaluate


def _fit_life_table(table: dict[str, Any], **options: Any) -> Any:
    """Fit a life table. R sends the options of the constructor and of the fit together."""
    names = "timeline", "time_unit", "spikes", "background"
    fit_options = {name: options.pop(name) for name in names if name in options}
    return fit_to_r(KernelHazardFitter(**options).fit_life_table(**table, **fit_options))


def _contrast(states: list[dict[str, Any]], alike: bool, kind: str, **options: Any) -> Any:
    """The "ratio" or "difference" of two hazards, or the "test" that they are proportional."""
    first = result_from_r(states[0])
    second = result_from_r(states[1])
    if kind == "test":
        return compare(first.model, second.model, alike).test()._asdict()
    return frame(contrast_frame(first, second, alike, kind, **options))


def _incidence(
    states: list[Any], place: int, rows: Any, causes: Any, times: Any, alpha: float
) -> Any:
    """The cumulative incidence of one cause, with its limits.

    `states` are the fitted causes of one sample, and `place` is that of this one, from 1 up.
    """
    results = [result_from_r(state) for state in states]
    competing = Competing(**rows)
    at = None if times is None else results[0].shown.read_times(times)
    models = [x.model for x in results]
    if competing.bracketed and len(models) < np.count_nonzero(np.unique(competing.causes)):
        raise ValueError("the incidence of interval-censored causes needs all of them as cause =")
    sample = Sample(models, competing, [int(x) for x in np.ravel(causes)])
    return wire.data_frame(cumulative_incidence(sample, at, alpha)[place - 1])


def _kernel_sums(**arguments: Any) -> Any:
    sums = kernel_sums(**arguments)
    named = zip(("sum", "variance"), sums, strict=True)
    return {name: x if x.ndim > 1 else wire.vector(x) for name, x in named}


def _theory(quantity: str, **arguments: Any) -> Any:
    function = getattr(theory, quantity)
    inspect.signature(function).bind(**arguments)  # its errors do not name Python's function
    return wire.vector(function(**arguments))


def _check_option(kernel: Any = None, bandwidth: Any = None) -> None:
    """Rebuilding the option, which `call` has done, was the check."""


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "version": lambda: __version__,
    "check_option": _check_option,
    "fit": fit_for_r,
    "fit_life_table": _fit_life_table,
    "predict": lambda state, **options: frame(fitter_from_r(state).to_frame(**options)),
    "on_log_times": lambda state: drawn(result_from_r(state), logx=True),
    "crude_rates": lambda state, **options: frame(fitter_from_r(state).crude_rates(**options)),
    "periods": lambda state, **options: frame(fitter_from_r(state).periods(**options)),
    "trends": lambda state, alpha: frame(fitter_from_r(state).trends(alpha)),
    "features": lambda state: frame(fitter_from_r(state).features()),
    "selection": lambda state: frame(fitter_from_r(state).selection_),
    "contrast": _contrast,
    "incidence": _incidence,
    "estimate": estimates.of_samples,
    "estimate_rows": estimates.of_models,
    "parametric": parametric.fit,
    "parametric_parameters": parametric.parameters,
    "parametric_numbers": parametric.numbers,
    "parametric_curves": parametric.curves,
    "regress": regression.fit,
    "effects": regression.hazard_ratios,
    "effect": regression.effect,
    "model_features": regression.features,
    "score": regression.scored,
    "predict_rows": regression.predict,
    "standardize": regression.standardized,
    "fit_states": states.fit,
    "fit_panel": states.fit_panel,
    "state_numbers": states.numbers,
    "state_hazards": states.hazards,
    "state_transition": states.transition,
    "risk_table": lambda **arguments: wire.data_frame(risk_table(**arguments)._asdict()),
    "estimate_hazard": lambda **arguments: wire.data_frame(estimate_hazard(**arguments)._asdict()),
    "kernel_sums": _kernel_sums,
    "check_kernel": lambda **arguments: frame(check_kernel(**arguments).to_frame()),
    "simulate": lambda **arguments: frame(simulate(**arguments)),
    "theory": _theory,
}
