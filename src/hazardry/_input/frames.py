"""Taking columns from any data frame that narwhals knows, or from a dict."""

import difflib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hazardry._util.arrays import Array

MOST_NAMES_SHOWN = 30
# More groups than this is a continuous variable, not a grouping.
MOST_GROUPS = 100
_SEPARATORS = {";": "semicolons", "\t": "tabs", ",": "commas", "|": "bars", " ": "spaces"}


class Frame:
    """A table in memory. Its columns come out as pandas or NumPy holds them."""

    def __init__(self, data: Any, what: str = "data") -> None:
        self.what = what
        if isinstance(data, np.ndarray) and data.dtype.names:
            data = {name: data[name] for name in data.dtype.names}
        self._native = isinstance(data, pd.DataFrame | Mapping)
        self._data = data if self._native else _through_narwhals(data, what)
        self.names: list[Any] = list(data if self._native else self._data.columns)

    @property
    def index(self) -> pd.Index | None:
        return self._data.index if isinstance(self._data, pd.DataFrame) else None

    def __getitem__(self, name: Any) -> Any:
        """The column, or None for the name None. Categories keep their order."""
        if name is None:
            return None
        require_column(name, self.names, self.what)
        return self._data[name] if self._native else _as_pandas(self._data[name])


@dataclass(frozen=True, eq=False)
class LazyCounts:
    """A small table that stands for the rows of a lazy frame.

    Attributes
    ----------
    tied
        If any of its rows stand for several times, how many of each row truly share one.
    paired
        Whether each entry is with its own exit. The numbers at risk are right either way.
    heavy
        Whether the frame's own weights were as large as a survey's.
    """

    columns: dict[str, Any]
    keys: list[Any]
    tied: Array | None
    paired: bool
    heavy: bool


def require_column(name: Any, names: Sequence[Any], what: str = "data") -> None:
    """Refuse a name that is not that of just one column."""
    if np.ndim(name) and not isinstance(name, tuple):
        problem = f"a {type(name).__name__}"
        advice = ""
    elif name in names:
        if list(names).count(name) > 1:
            raise ValueError(f"{what} has several columns named {name!r}")
        return
    else:
        problem = repr(name)
        advice = _advice(str(name), names)
    shown = [repr(name) for name in names[:MOST_NAMES_SHOWN]]
    if len(names) > MOST_NAMES_SHOWN:
        shown.append("…")
    raise ValueError(
        f"{problem} is not the name of a column; {what} has [{', '.join(shown)}]{advice}"
    )


def _advice(name: str, names: Sequence[Any]) -> str:
    """A guess at why a column is not found, to end a message with."""

    def bare(text: Any) -> str:
        """The text in lower case, without quotes or a byte order mark, however that was decoded."""
        return str(text).strip().strip("\ufeff\"'").removeprefix("ï»¿").casefold()

    known = {bare(other): other for other in names}
    for separator, word in _SEPARATORS.items():
        joined = any(bare(name) in map(bare, other.split(separator)) for other in known)
        # Names often have spaces, so those count only if the whole header became one column.
        if joined and bare(name) not in known and (len(known) == 1 or separator != " "):
            return f". The file seems to be separated by {word}: read it with that separator"
    close = difflib.get_close_matches(bare(name), known, 1)
    return f". Did you mean {known[close[0]]!r}?" if close else ""


def as_lazy(data: Any) -> Any:
    """The data as narwhals' LazyFrame, or None if it is not lazy."""
    if isinstance(data, pd.DataFrame | Mapping | np.ndarray):
        return None
    import narwhals.stable.v2 as nw

    frame = nw.from_native(data, pass_through=True)
    return frame if isinstance(frame, nw.LazyFrame) else None


def _through_narwhals(data: Any, what: str) -> Any:
    import narwhals.stable.v2 as nw

    frame = nw.from_native(data, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise TypeError(f"{what} is a lazy frame, and every row is needed here; collect it first")
    if not isinstance(frame, nw.DataFrame):
        raise TypeError(
            f"{what} must be a data frame or a dict of columns; got {type(data).__name__}"
        )
    return frame


def _as_pandas(column: Any) -> Any:
    import narwhals.stable.v2 as nw

    if column.dtype == nw.Enum or nw.is_ordered_categorical(column):
        return pd.Categorical(column.to_list(), column.cat.get_categories().to_list())
    if column.dtype == nw.Categorical:
        column = column.cast(nw.String)
    return column.to_numpy()


def refuse_many_groups(count: int, names: Sequence[Any]) -> None:
    if count > MOST_GROUPS:
        raise ValueError(
            f"{', '.join(map(str, names))} has {count:,} values, and the limit is {MOST_GROUPS} "
            "groups; cut a continuous variable into a few first, with pandas.cut or pandas.qcut"
        )
