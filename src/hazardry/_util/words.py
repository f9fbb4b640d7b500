"""The words of messages, in the language of the caller: Python's, unless R has called."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

_IN_R = {
    "durations": "time",
    "event_observed": "status",
    "event_of_interest": "cause",
    "lower_bound": "the left bound",
    "upper_bound": "the right bound",
    "timeline": "times",
    "starts": "start",
    "ends": "end",
    "cluster_col": "id",
    "fit_interval_censoring": "Surv(left, right, type = 'interval2')",
    "its entry": "the start in Surv(start, stop, event)",
    "missing (NaN)": "missing",
    "a selector object from hazardry.bandwidth": "the result of bandwidth_rule()",
    "an instance of a subclass of hazardry.kernels.Kernel": "the result of hazard_kernel()",
    "PaperGlobal(candidates=...)": "bandwidth_rule('paper-global', candidates = ...)",
}
_from_r = ContextVar("from_r", default=False)


@contextmanager
def speaking_r() -> Iterator[None]:
    token = _from_r.set(True)
    try:
        yield
    finally:
        _from_r.reset(token)


def word(name: str) -> str:
    """What the caller calls an argument or a function of ours. Never give it a user's own text."""
    return _IN_R.get(name, name) if _from_r.get() else name


def literal(value: Any) -> str:
    """A value as the caller would type it."""
    if not _from_r.get():
        return repr(value)
    if isinstance(value, np.ndarray | list | tuple):
        values = value.ravel().tolist() if isinstance(value, np.ndarray) else value
        return f"c({', '.join(map(literal, values))})"
    if isinstance(value, float):
        return "NA" if np.isnan(value) else f"{value:.15g}".replace("inf", "Inf")
    return (
        "NULL" if value is None else str(value).upper() if isinstance(value, bool) else repr(value)
    )


def setting(name: str, value: Any = ...) -> str:
    """An argument as the caller would set it, with its value if one is given."""
    shown = "" if value is ... else f"{value:.6g}" if isinstance(value, float) else literal(value)
    return f"{word(name)} = {shown}".rstrip() if _from_r.get() else f"{name}={shown}"
