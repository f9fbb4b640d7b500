"""Checks of options: each returns the value in canonical form or says what is valid."""

import difflib
import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from hazardry._util.arrays import Array
from hazardry._util.messages import literal

USUAL_ALPHA = 0.05
MOST_CANDIDATES = 2_000
MOST_TIMES = 1_000_000
# Estimates that a rule may hold at once, one for each candidate and time.
MOST_ESTIMATES = 20_000_000


def is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def one_of(
    name: str,
    value: object,
    valid: Iterable[str],
    others: str = "",
    meant: Mapping[str, str] | None = None,
) -> str:
    """`meant` has the valid name for any of another tool that looks more like a wrong one."""
    valid = list(valid)
    if isinstance(value, str) and value in valid:
        return value
    close = []
    if isinstance(value, str):
        close = difflib.get_close_matches((meant or {}).get(value, value).lower(), valid, 1)
    raise ValueError(
        f"{name} must be one of {', '.join(map(repr, valid))}{others}; got {literal(value)}"
        + (f". Did you mean {close[0]!r}?" if close else "")
    )


def is_auto(name: str, value: object) -> bool:
    """For an option that is "auto" or false. True means "auto" too."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    return bool(one_of(name, value, ["auto"], f", or {literal(False)}"))


def positive(name: str, value: Any) -> float:
    if not is_number(value) or value <= 0:
        raise ValueError(f"{name} must be a positive number; got {literal(value)}")
    return float(value)


def whole(name: str, value: Any, least: int) -> int:
    if not is_number(value) or value < least or value != int(value):
        raise ValueError(f"{name} must be a whole number, at least {least}; got {literal(value)}")
    return int(value)


def error_rate(alpha: Any) -> float:
    if not is_number(alpha) or not 0 < alpha < 1:
        raise ValueError(
            f"alpha must be between 0 and 1 (0.05 for 95% intervals); got {literal(alpha)}"
        )
    return float(alpha)


def time_interval(value: Any) -> tuple[float, float] | None:
    if value is None:
        return None
    ends = list(value) if isinstance(value, Iterable) else []
    if len(ends) != 2 or not all(map(is_number, ends)) or not 0 <= ends[0] < ends[1]:
        raise ValueError(f"interval must be two times with 0 <= start < end; got {literal(value)}")
    return float(ends[0]), float(ends[1])


def candidate_set(values: Any) -> tuple[float, ...] | None:
    if values is None:
        return None
    if hasattr(values, "__len__") and len(values) > MOST_CANDIDATES:
        raise ValueError(f"candidates has {len(values):,} values; the limit is {MOST_CANDIDATES:,}")
    listed = list(values) if isinstance(values, Iterable) else [values]
    if not listed:
        raise ValueError("candidates is empty; give at least one bandwidth")
    return tuple(sorted({positive("each of the candidates", value) for value in listed}))


def require_room(candidates: Array, times: Array) -> None:
    if np.size(candidates) * np.size(times) > MOST_ESTIMATES:
        raise ValueError(
            f"{np.size(candidates):,} candidates at {np.size(times):,} times is too much to hold; "
            f"the limit for their product is {MOST_ESTIMATES:,}"
        )
