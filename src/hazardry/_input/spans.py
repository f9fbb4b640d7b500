"""Reading the ages and the years of a population's table, which may be numbers or ranges."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from hazardry._input.columns import as_column, is_plain_number, refuse_rows
from hazardry._util.arrays import MARGIN, Array, Indices
from hazardry._util.counts import MOST
from hazardry._util.messages import warn

_NUMBER, _UNIT = r"(\d+(?:\.\d+)?)", r"(?: ?(?:years?|yrs?|y))?"
_RANGE = re.compile(rf"{_NUMBER} ?(?:-+|–|—|to) ?{_NUMBER}{_UNIT}")
_CUT = re.compile(rf"[\[(]{_NUMBER}, ?([\d.]+|inf)([\])])")
_BELOW = re.compile(rf"(?:<|under|less than) ?{_NUMBER}{_UNIT}")
_FROM = re.compile(rf"(>=|≥)? ?{_NUMBER}{_UNIT} ?(\+|plus|(?:and|or) (?:over|older|more))?{_UNIT}")
# Single values that are this many usual steps apart have a gap between them.
GAP = 1.5


def read_spans(name: str, values: Any) -> tuple[Array, Array, Indices]:
    """The starts and the ends of the distinct spans, in order, and each row's span."""
    column = as_column(name, values)
    if column.dtype.kind in "mM":
        raise ValueError(f"{name} must hold numbers of years, such as 70 or 1995, and not dates")
    codes, distinct = pd.factorize(column)
    starts, ends, inclusive = np.array([*map(_span, distinct), (np.nan,) * 3], dtype=float).T
    advice = "Write a number, a range such as '70-74', or an open end such as '110+'."
    refuse_rows(name, ~np.isfinite(starts[codes]), "cannot be read", column, advice)
    starts, first, places = np.unique(starts[:-1], return_index=True, return_inverse=True)
    differs = ~np.isclose(ends[:-1], ends[first][places], equal_nan=True)
    ends, inclusive, following = ends[first], inclusive[first] > 0, np.append(starts[1:], np.inf)
    if not np.any(inclusive & (ends == following)):  # "70-74" reaches to 75, but "70-75" need not
        ends = ends + inclusive
    single = np.isnan(ends)
    steps = np.diff(starts)[single[:-1]]
    step = float(np.median(steps)) if len(steps) else 1.0
    ends = np.where(
        single, np.where(following > starts + GAP * step, starts + step, following), ends
    )
    if len(steps) and np.mean(single & (starts % step == step / 2) & (starts % 1 > 0)) > MOST:
        warn(
            f"{name} looks like the middles of ranges, but each number is read as the start of "
            f"one. If they are middles, subtract {step / 2:g}."
        )
    overlaps = differs | (ends > following + MARGIN)[places]
    advice = "Keep one set of ranges, without any totals."
    refuse_rows(name, overlaps[codes], "overlaps another range", column, advice)
    return starts, np.minimum(ends, following), places[codes]


def _span(value: Any) -> tuple[float, float, float]:
    """The start, the end or NaN, and whether that may be the last whole year within it."""
    if isinstance(value, pd.Interval):
        return value.left, value.right, value.closed == "both"
    if is_plain_number(value):
        return float(value), np.nan, False
    text = " ".join(str(value).casefold().split())
    if (found := _RANGE.fullmatch(text)) and float(found[1]) <= float(found[2]):
        return float(found[1]), float(found[2]), True
    if (found := _CUT.fullmatch(text)) and is_plain_number(found[2]):
        return float(found[1]), float(found[2]), text[0] + found[3] == "[]"
    if found := _BELOW.fullmatch(text):
        return 0.0, float(found[1]), False
    if found := _FROM.fullmatch(text):
        return float(found[2]), np.inf if found[1] or found[3] else np.nan, False
    return np.nan, np.nan, False
