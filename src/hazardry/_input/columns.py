"""Reading columns of user data, whatever container they come in."""

import datetime
import re
from collections.abc import Iterable, Mapping, Set
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hazardry._util.arrays import Array, Indices, Mask
from hazardry._util.checks import one_of
from hazardry._util.messages import RowsError, listed, literal, setting, warn, word

_UNITS = "milliseconds", "seconds", "minutes", "hours", "days", "weeks"
SECONDS = {unit: datetime.timedelta(**{unit: 1}).total_seconds() for unit in _UNITS}
_YEAR = 365.25 * SECONDS["days"]
SECONDS |= {"months": _YEAR / 12, "years": _YEAR}
_ALIASES = {name[:-1]: name for name in SECONDS} | {
    "ms": "milliseconds",
    "s": "seconds",
    "min": "minutes",
    "h": "hours",
    "d": "days",
    "D": "days",
    "W": "weeks",
    "Y": "years",
}
_PLAIN_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?|[Ii]nf")
_DATE = re.compile(r"\s*(\d{4}-\d\d-\d\d|\d\d?[/.]\d\d?[/.]\d{4})")
# Up to the first, distinct numbers are likely to be codes. Over the second they are counts.
FEW_CODES = 3
MANY_CODES = 9
# Variances hold the square of a time and of a weight, and must stay within floating point.
MAGNITUDES = 1e-60, 1e60


def unit_name(time_unit: str | None) -> str | None:
    """The unit's long name. With plain numbers any text will do, as it only labels the axes."""
    if time_unit is not None and not isinstance(time_unit, str):
        raise ValueError(f"time_unit must be text, such as 'days' or 'years'; got {time_unit!r}")
    return None if time_unit is None else _ALIASES.get(time_unit, time_unit)


def refuse_rows(name: str, bad: Mask, problem: str, values: NDArray[Any], advice: str = "") -> None:
    """Raise if any row is bad, saying how many are and which is first."""
    count = int(np.count_nonzero(bad))
    if count:
        first = int(bad.argmax())
        value = literal(values[first : first + 1].tolist()[0])
        finding = f"{name} {problem} in {count:,} of {len(bad):,} rows; the first is {value}"
        raise RowsError(name, count, first, finding, advice)


def as_column(name: str, values: Any) -> NDArray[Any]:
    """A one-dimensional array, which may share memory with the caller's and is never written."""
    if values is None or isinstance(values, Mapping | Set):
        what = literal(None) if values is None else "a table or a collection without order"
        raise TypeError(f"{name} must be one column of values, but is {what}")
    if np.ma.isMaskedArray(values) and np.ma.is_masked(values):
        values = np.where(values.mask, None, values.data.astype(object))  # type: ignore[call-overload]
    if not hasattr(values, "__len__") and hasattr(values, "__iter__"):
        values = list(values)
    try:
        column = np.asarray(values)
        if isinstance(values, list | tuple) and (column.dtype.kind in "US" or _too_long(column)):
            # Numbers and NaN would have turned into text, or long ids into floats.
            column = np.asarray(values, dtype=object)
    except ValueError:
        raise ValueError(f"{name} must be one column of values, not nested sequences") from None
    if column.ndim == 2 and column.shape[1] == 1:
        column = column[:, 0]
    if column.ndim > 1:
        raise ValueError(f"{name} must be one column of values; got shape {column.shape}")
    return np.atleast_1d(column)


def _too_long(column: NDArray[Any]) -> bool:
    """Whether there are floats among which neighbouring whole numbers are one and the same."""
    if column.dtype.kind != "f":
        return False
    sizes = np.abs(column[np.isfinite(column)])
    return bool(sizes.size and np.spacing(sizes.max()) > 1)


def review_ids(name: str, column: NDArray[Any]) -> None:
    if _too_long(column):
        warn(
            f"{name} holds ids as floating-point numbers that are too long for them, so different "
            "ids may have been merged. Read that column as text or as integers."
        )


def read_amounts(
    name: str, values: Any, time_unit: str | None = None, endless: bool = False
) -> Array:
    """Read non-negative numbers as contiguous float64, finite unless they may be `endless`.

    Timedeltas are divided by the unit.
    """
    column = as_column(name, values)
    if column.dtype.kind in "OUST":
        column = _from_objects(name, column.astype(object))
    kind = column.dtype.kind
    if kind == "M":  # dates
        refuse_dates(name)
    if kind == "m":  # time spans
        unit = seconds_in(name, time_unit)
        if np.datetime_data(column.dtype)[0] in "YM":
            column = column / np.timedelta64(1, "M") * (SECONDS["months"] / unit)
        else:
            column = column / np.timedelta64(1, "s") / unit
    elif kind not in "iuf":
        raise ValueError(f"{name} must hold numbers; got values of type {column.dtype}")
    numbers = np.require(column, np.float64, ["C", "A"])
    if len(numbers) and not (numbers.min() >= 0 and numbers.max() < np.inf):
        if endless:
            advice = "Write inf where no event was seen."
            if kind == "m":
                advice += " Time spans cannot be infinite, so divide them by their unit first."
        elif kind == "m":
            advice = "If those subjects are still followed, end their time at the last date seen."
        else:
            advice = "Drop or fill those rows."
        refuse_rows(name, np.isnan(numbers), f"is {word('missing (NaN)')}", numbers, advice)
        if not endless:
            refuse_rows(name, np.isinf(numbers), "is infinite", numbers)
        refuse_rows(name, numbers < 0, "is negative", numbers)
    return numbers


def refuse_dates(name: str) -> None:
    raise ValueError(
        f"{name} holds dates; parse them if they are text, subtract the origin (such as the "
        f"date of diagnosis) to get time spans, and give {setting('time_unit')}"
    )


def seconds_in(name: str, time_unit: str | None) -> float:
    """The length of the unit that a column of time spans is to be read in."""
    if time_unit is None:
        example = setting("time_unit", "days")
        raise ValueError(f"{name} holds time spans; give their unit, such as {example}")
    return SECONDS[one_of("time_unit", unit_name(time_unit), SECONDS)]


def _from_objects(name: str, column: NDArray[Any]) -> NDArray[Any]:
    """Convert text or Python objects to floats or time spans, and refuse dates."""
    missing = np.asarray(pd.isna(column))
    present = column[~missing]
    if len(present) and isinstance(present[0], datetime.date | np.datetime64):
        refuse_dates(name)
    if len(present) and all(isinstance(x, datetime.timedelta | np.timedelta64) for x in present):
        return np.asarray(pd.to_timedelta(np.where(missing, None, column)))  # type: ignore[call-overload]
    readable = missing | np.fromiter(map(is_plain_number, column), bool, len(column))
    if not readable.all() and _DATE.match(str(column[readable.argmin()])):
        refuse_dates(name)
    advice = "Write numbers with a decimal point, and without units or thousands separators."
    refuse_rows(name, ~readable, "is not a number", column, advice)
    return np.where(missing, np.nan, column).astype(float)


def is_plain_number(value: object) -> bool:
    """Whether a value is a real number, or text that is just one. A truth value is neither."""
    if isinstance(value, str):
        return _PLAIN_NUMBER.fullmatch(value.strip()) is not None
    return isinstance(value, Real | Decimal) and not isinstance(value, bool | np.timedelta64)


def read_codes(name: str, values: Any) -> NDArray[Any]:
    """A column of codes or labels, none of them missing."""
    column = as_column(name, values)
    kind = column.dtype.kind
    # Whole numbers cannot be missing, and among floats any NaN shows in the maximum.
    if kind not in "biu" and (kind != "f" or np.isnan(column.max(initial=0))):
        refuse_rows(name, np.asarray(pd.isna(column)), "is missing", column, "Drop or fill them.")
    if kind in "OUT":
        texts = [code for code in distinct_codes(column) if isinstance(code, str)]
        if any(map(_is_blank, texts)):
            blank = np.array([_is_blank(code) for code in column])
            refuse_rows(name, blank, "is missing", column, "Drop or fill them.")
        spellings: dict[str, str] = {}
        for text in texts:
            other = spellings.setdefault(text.strip().casefold(), text)
            if other != text:
                warn(f"{name} has both {other!r} and {text!r}, which are taken as different")
    return column


def _is_blank(value: Any) -> bool:
    return isinstance(value, str) and not value.strip()


def read_clusters(name: str, values: Any) -> Indices:
    """A number for each id, which is the same in every data set and exact as a float."""
    column = as_column(name, values)
    review_ids(name, column)
    codes, ids = pd.factorize(column)
    missing = codes < 0
    if column.dtype.kind in "OUT":
        # The last entry is for the code −1, which a missing id has.
        missing |= np.array([*map(_is_blank, ids), True])[codes]
    refuse_rows(name, missing, "is missing", column, "Give each such row an id of its own.")
    if len(ids) == 1 and len(column) > 1:
        raise ValueError(f"{name} is {column[:1].tolist()[0]!r} in every row; that is one cluster")
    ids = ids if ids.dtype.kind in "iuf" else ids.astype(str).astype(object)
    # A float can hold the top 52 of the hash's 64 bits.
    return (pd.util.hash_array(ids) >> np.uint64(12)).astype(np.intp)[codes]


def distinct_codes(column: NDArray[Any]) -> list[Any]:
    """The codes that occur, sorted where they can be."""
    codes = list(pd.Series(column).drop_duplicates())
    try:
        return sorted(codes)
    except TypeError:
        return codes


def show_codes(column: NDArray[Any]) -> str:
    """The codes that occur, as a message lists them."""
    codes = distinct_codes(column)
    shown = listed([f"{c:g}" if isinstance(c, float) else repr(c) for c in codes])
    digits = all(isinstance(code, str) and code.strip().isdigit() for code in codes)
    return f"{shown} (as text, not numbers)" if digits else shown


def read_events(codes: NDArray[Any], event_of_interest: Any = None) -> Mask:
    """Whether each row ended in the event."""
    if codes.dtype.kind not in "biuf":
        codes = codes.astype(object)
    if event_of_interest is not None:
        if np.ndim(event_of_interest):
            raise ValueError(
                f"{word('event_of_interest')} must be one code; got {literal(event_of_interest)}"
            )
        observed = np.asarray(codes == event_of_interest, dtype=bool)
        if len(codes) and not observed.any():
            raise ValueError(
                f"{setting('event_of_interest', event_of_interest)} never occurs; "
                f"{word('event_observed')} has the codes {show_codes(codes)}"
            )
        return observed
    if codes.dtype.kind == "b":
        return np.ascontiguousarray(codes)
    observed = np.asarray(codes == 1, dtype=bool)
    if np.count_nonzero(observed) + np.count_nonzero(codes == 0) != len(codes):
        naming = (
            f"name the code of the event with {setting('event_of_interest')}; the others count as "
            "censored."
        )
        counting = (
            f"give them as {setting('weights')}, with one row for the events at each time and one "
            "for the censored."
        )
        kind = "codes"
        advice = f"If they are codes, {naming} If they are numbers of events, {counting}"
        if _look_like_counts(codes):
            kind = "values"
            advice = f"If they are numbers of events, {counting} If they are codes, {naming}"
        raise ValueError(
            f"{word('event_observed')} must be 0/1 or boolean, but has the "
            f"{kind} {show_codes(codes)}. {advice}"
        )
    return observed


def _look_like_counts(codes: NDArray[Any]) -> bool:
    """Whether these are counts of events, and not causes, which have a few codes in many rows."""
    if codes.dtype.kind not in "iuf":
        return False
    distinct = len(np.unique(codes))
    return distinct > FEW_CODES and (distinct > MANY_CODES or distinct**2 > len(codes) / 2)


def require_same_index(**columns: Any) -> None:
    """Refuse pandas columns that are as long as the first, but have another index."""
    indexed = [(k, v.index) for k, v in columns.items() if isinstance(v, pd.Series | pd.DataFrame)]
    if not indexed:
        return
    (first, reference), *others = indexed
    for name, index in others:
        if len(index) == len(reference) and not index.equals(reference):
            raise ValueError(
                f"{first} and {name} have different indexes, so their rows may not belong "
                "together. Align them, or pass .to_numpy() to pair them by position."
            )


def require_same_length(**columns: Any) -> None:
    (first, reference), *others = columns.items()
    if not len(reference):
        raise ValueError(f"{word(first)} has no rows")
    for name, column in others:
        if column is not None and len(column) != len(reference):
            raise ValueError(
                f"{word(name)} has {len(column):,} rows but {word(first)} has {len(reference):,}; "
                "they must be the same length"
            )


def require_magnitude(name: str, largest: float) -> None:
    low, high = MAGNITUDES
    if not low <= largest <= high:
        raise ValueError(
            f"the largest of {name} is {largest:g}; it must be between {low:g} and {high:g}"
        )


def as_list(names: Any) -> list[Any]:
    if names is None:
        return []
    return list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
