"""Reading the ages and the years of a population's table, which may be numbers or ranges."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hazardry._input.columns import as_column, is_plain_number, refuse_rows
from hazardry._util.arrays import MARGIN, Array, Indices, Mask
from hazardry._util.counts import MOST
from hazardry._util.messages import warn

_NUMBER = r"(\d+(?:\.\d+)?)"
_UNIT = r"(?: ?(?:years?|yrs?|y))?"
# In turn, these read "70-74", "[70,75)", "under 1", "110+" or "70 years", and "2002-04".
_RANGE = re.compile(rf"(?:from )?{_NUMBER} ?(?:-+|–|—|to?) ?{_NUMBER}{_UNIT}")
_CUT = re.compile(rf"[\[(]{_NUMBER}, ?([\d.]+|inf)([\])])")
_BELOW = re.compile(rf"(?:<|under|less than) ?{_NUMBER}{_UNIT}")
_FROM = re.compile(rf"(>=|≥)? ?{_NUMBER}{_UNIT} ?(\+|plus|(?:and|or) (?:over|older|more))?{_UNIT}")
_SHORT_YEARS = re.compile(r"(\d{4})[-–](\d\d)")
# The codes of Eurostat and the WHO, such as Y_GE95 and AGEGROUP_YEARS01-04.
_CODE = re.compile(r"(?:agegroup_)?(?:years|age|y)_?(lt|ge)?(?=\d)")
_SIGNS = {"lt": "<", "ge": ">=", None: ""}
# Single values that are this many usual steps apart have a gap between them.
GAP = 1.5


class Spans(NamedTuple):
    """The starts and the ends of the distinct spans, in order, and which of them each row has."""

    starts: Array
    ends: Array
    of_row: Indices


def read_spans(name: str, values: Any, are_ages: bool) -> Spans:
    """Read a column of ages or of years as spans that do not overlap."""
    column = as_column(name, values)
    if column.dtype.kind in "mM":
        raise ValueError(f"{name} must hold numbers of years, such as 70 or 1995, and not dates")

    # Read each distinct label. A missing one has the code −1, and so gets the NaNs at the end.
    codes, distinct = pd.factorize(column)
    starts, ends, inclusive = np.array([*map(_span, distinct), (np.nan,) * 3], dtype=float).T
    advice = "Write a number, a range such as '70-74', or an open end such as '110+'."
    refuse_rows(name, ~np.isfinite(starts[codes]), "cannot be read", column, advice)

    # Labels with the same start are one span, and must agree on its end.
    starts, first, places = np.unique(starts[:-1], return_index=True, return_inverse=True)
    differs = ~np.isclose(ends[:-1], ends[first][places], equal_nan=True)
    following = np.append(starts[1:], np.inf)
    ends = _with_last_years(ends[first], inclusive[first] > 0, following)
    if not are_ages:
        starts, ends = _middles_if_rolling(starts, ends)
        following = np.append(starts[1:], np.inf)

    # A single number reaches to the next start, or for one usual step if a gap follows.
    single = np.isnan(ends)
    steps = np.diff(starts)[single[:-1]]
    step = float(np.median(steps)) if len(steps) else 1.0
    reach = np.where(following > starts + GAP * step, starts + step, following)
    ends = np.where(single, reach, ends)
    if len(steps):
        _review_middles(name, starts, single, step, are_ages)

    overlaps = differs | (ends > following + MARGIN)[places]
    advice = "Keep one set of ranges, without any totals."
    refuse_rows(name, overlaps[codes], "overlaps another range", column, advice)
    return Spans(starts, np.minimum(ends, following), places[codes])


def _with_last_years(ends: Array, inclusive: Mask, following: Array) -> Array:
    """The ends of ranges, with the last year added where a label includes it.

    "70-74" reaches to 75. "70-75" gains no year if 75 starts the next range, or if most end so.
    """
    touching = inclusive & (ends == following)
    if touching.sum() > np.sum(inclusive & (ends + 1 == following)):
        return ends
    return np.where(inclusive & ~touching, ends + 1, ends)


def _middles_if_rolling(starts: Array, ends: Array) -> tuple[Array, Array]:
    """Cut periods of one length that overlap, as 2000-2002 and 2001-2003 do, to their middles."""
    lengths = ends - starts
    step = np.diff(starts).min(initial=np.inf)
    same_length = np.isfinite(lengths).all() and np.ptp(lengths) < MARGIN
    if not (same_length and lengths[0] - step > MARGIN):
        return starts, ends
    middles = (starts + ends) / 2
    return middles - step / 2, middles + step / 2


def _review_middles(name: str, starts: Array, single: Mask, step: float, are_ages: bool) -> None:
    """Warn if single numbers look like the middles of their bands, and not the starts.

    Bands of five years may be labelled 2.5, 7.5 and so on, or in whole years 2, 7 and so on.
    """
    offsets = starts % step
    # Ages such as 0, 1, 5, 15 and 25 are starts, and so may any whole calendar years be.
    may_be_rounded = are_ages and step > 1 and not (starts[0] == 0 and step % 2 == 0)
    near_middle = (offsets > 0) & (offsets >= step / 2 - 1) & (offsets <= (step + 1) / 2)
    at_middle = (offsets == step / 2) & (starts % 1 > 0)
    middles = single & (at_middle | (may_be_rounded & near_middle))
    if middles.mean() > MOST:
        warn(
            f"{name} looks like the middles of ranges, but each number is read as the start of "
            f"one. If they are middles, subtract {np.median(offsets[middles]):g}. If they are "
            "starts, write each as a range, such as '65-74'."
        )


def _span(value: Any) -> tuple[float, float, float]:
    """One label's start, its end, and whether that may be the last whole year within it.

    A single number has the end NaN, and a label that cannot be read has that start too.
    """
    if isinstance(value, pd.Interval):
        return value.left, value.right, value.closed == "both"
    if is_plain_number(value):
        return float(value), np.nan, False
    text = " ".join(str(value).casefold().split())
    if match := _SHORT_YEARS.fullmatch(text):
        first = int(match[1])
        return first, first + (int(match[2]) - first) % 100, True
    if match := _CODE.match(text):
        text = _SIGNS[match[1]] + text[match.end() :]
    if (match := _RANGE.fullmatch(text)) and float(match[1]) <= float(match[2]):
        return float(match[1]), float(match[2]), True
    if (match := _CUT.fullmatch(text)) and is_plain_number(match[2]):
        return float(match[1]), float(match[2]), text[0] + match[3] == "[]"
    if match := _BELOW.fullmatch(text):
        return 0.0, float(match[1]), False
    if match := _FROM.fullmatch(text):
        sign, number, and_over = match.groups()
        return float(number), np.inf if sign or and_over else np.nan, False
    return np.nan, np.nan, False
