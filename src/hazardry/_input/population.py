"""A general population's table of death rates, and the subjects' places in it."""

from __future__ import annotations

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hazardry._input.columns import (
    as_column,
    as_list,
    is_plain_number,
    read_amounts,
    read_codes,
    refuse_rows,
    require_same_index,
    require_same_length,
)
from hazardry._input.frames import Frame, require_column
from hazardry._input.rate_table import OLDEST, RateTable, read_values
from hazardry._util.arrays import Array, Indices
from hazardry._util.messages import listed, literal, setting, warn, word

AGE_NAMES = "age", "agegroup", "age_group"
RATE_NAMES = "rate", "mx", "nmx", "haz"
CHANCE_NAMES = "probability", "qx", "nqx"
SEXES = "female", "male"


class Population:
    """The death rates of a general population, by age, calendar year and any further columns.

    Give the result of `match` to a fit as `background`, to estimate the hazard in excess of these
    rates.

    Parameters
    ----------
    table
        A data frame or a dict of columns, with a row for each age, year and stratum. Tables of the
        Human Mortality Database need no other argument.
    age, year
        The names of the columns, in upper or lower case. They may hold numbers, ranges such as
        "70-74", open ends such as "110+", or the codes of Eurostat and the WHO. A number stands for
        the time up to the next one. Rolling periods, such as "2000-2002" and "2001-2003", stand for
        their middle years. A table without years holds at all times.
    rate
        The name of the column of deaths per person-year. If each sex has a column of its own, give
        a dict from each code in your data to the name of its column.
    probability
        In place of `rate`, the same for the chance of dying within each age or range of ages. By
        default a column named rate, mx, haz, probability or qx is taken, or else Female and Male.
    by
        The name of a further column that the rates depend on, such as sex, or a list of names.

    Examples
    --------
    >>> from hazardry import Population
    >>> table = {"age": ["0-59", "60-79", "80+"], "rate": [0.002, 0.02, 0.1]}
    >>> Population(table)
    <Population; ages 0 and over; all years>
    """

    def __init__(
        self,
        table: Any,
        age: str = "age",
        year: str | None = "year",
        rate: str | Mapping[Any, str] | None = None,
        probability: str | Mapping[Any, str] | None = None,
        by: str | Sequence[str] | None = None,
    ) -> None:
        # An index whose levels all have names of their own holds further columns.
        if isinstance(table, pd.DataFrame) and not {None, *table.columns} & {*table.index.names}:
            table = table.reset_index()
        frame = Frame(table, "table")
        known = {_folded(name): name for name in frame.names}

        def name_of(name: Any) -> Any:
            return name if np.ndim(name) or name in frame.names else known.get(_folded(name), name)

        # Find the columns. A wide table has one of values for each level of a stratum, such as sex.
        wanted, are_chances = _values_wanted(rate, probability, known)
        wide = isinstance(wanted, Mapping)
        self._by = [name_of(x) for x in as_list(by)]
        sources = {code: name_of(x) for code, x in (wanted if wide else {None: wanted}).items()}
        if age == "age":
            age = next((name for name in AGE_NAMES if name in known), age)
        age = name_of(age)
        year = None if year == "year" and "year" not in known else name_of(year)

        # Read them. Any that are left over may be what tells two rows for one cell apart.
        columns = {x: as_column(str(x), frame[x]) for x in (age, year) if x is not None}
        for name in self._by:
            if name in frame.names or not wide:
                columns[name] = read_codes(str(name), frame[name])
        values = {x: read_values(str(x), frame[x]) for x in sources.values()}
        require_same_length(**{str(name): x for name, x in (columns | values).items()})
        advice = ""
        if unused := [repr(x) for x in frame.names if x not in columns and x not in values]:
            advice = f"If one of {listed(unused)} tells them apart, name it in {word('by=')}."

        # Make a wide table long. Its new column has the name in `by` that the table lacks, or sex.
        count = len(columns[age])
        columns = {name: np.tile(x, len(sources)) for name, x in columns.items()}
        rates = np.concatenate([values[x] for x in sources.values()])
        if wide:
            if all(name in columns for name in self._by):
                self._by.append("sex")
            absent = [x for x in self._by if x not in columns]
            if not absent:
                raise ValueError(
                    "the table has a column of rates for each sex, and also a column 'sex'. Drop "
                    f"that, or name one column as {word('rate=')}."
                )
            if len(absent) > 1:
                require_column(absent[-1], frame.names, frame.what)
            columns[absent[0]] = np.repeat(np.array(list(sources), dtype=object), count)

        # The strata are the combinations of levels that occur.
        self._levels = [list(dict.fromkeys(map(_key, pd.unique(columns[x])))) for x in self._by]
        self._strata, strata = np.unique(self._places(columns, len(rates)), return_inverse=True)
        self._table = RateTable.of(
            columns[age], columns.get(year), strata, rates, are_chances, advice
        )

    def match(self, age: Any, year: Any = None, **by: Any) -> Matched:
        """Find each subject's place in the table at time 0, such as at diagnosis.

        From there they grow older, and move through the calendar, as they are followed.

        Parameters
        ----------
        age
            Each row's age in years. If you have only whole years, add 0.5.
        year
            Each row's date, or its calendar year as a number such as 2005.5.
        **by
            Each row's value in each of the table's further columns, such as `sex`. Any argument may
            also be one value for all rows.

        Returns
        -------
        object
            What a fit takes as `background`, for rows in this order.

        Examples
        --------
        >>> from hazardry import Population
        >>> table = {"age": ["0-79", "80+"], "Female": [0.005, 0.1], "Male": [0.008, 0.15]}
        >>> Population(table).match(age=[63.2, 81.5], sex=["male", "female"])
        <2 rows matched to a population>
        """
        names = {_folded(name): name for name in self._by}
        if sorted(map(_folded, by)) != sorted(names):
            raise ValueError(
                f"beside age and year, the table needs {listed([*map(str, self._by)]) or 'nothing'}"
                f"; got {listed(list(by)) or 'nothing'}"
            )
        timeless = len(self._table.years) == 1
        if year is None and not timeless:
            raise ValueError(f"the table has calendar years, so give each row's {setting('year')}")

        # Read the columns. One with a single value stands for all rows.
        given = {"age": age, "year": 0 if year is None else year, **by}
        require_same_index(**given)
        columns = {"age": read_amounts("age", age, "years"), "year": _years(given["year"])}
        columns |= {names[_folded(name)]: read_codes(name, x) for name, x in by.items()}
        full = {str(name): x for name, x in columns.items() if len(x) != 1}
        if full:
            require_same_length(**full)
        advice = "Ages must be in years. If they are in days, divide them by 365.25."
        refuse_rows("age", columns["age"] > OLDEST, f"is over {OLDEST:g}", columns["age"], advice)

        # Find each row's stratum.
        places = self._places(columns, max(map(len, columns.values())))
        if (absent := ~np.isin(places, self._strata)).any():
            row = {x: columns[x].take([absent.argmax()], mode="clip").item() for x in self._by}
            raise ValueError(f"the table has no rates for {row}")
        strata = self._strata.searchsorted(places)
        rows = np.broadcast_arrays(columns["age"], columns["year"], strata)
        index = next((x.index for x in given.values() if isinstance(x, pd.Series)), None)
        return Matched(self._table, np.array(rows, dtype=float), index)

    def __repr__(self) -> str:
        young, old = self._table.covered(axis=1)
        first, last = self._table.covered(axis=2)
        ages = f"ages {young:g} " + ("and over" if np.isinf(old) else f"up to {old:g}")
        years = "all years" if np.isinf(first) else f"years {first:g} up to {last:g}"
        by = [f"by {', '.join(map(str, self._by))}"] if self._by else []
        return f"<{'; '.join(['Population', ages, years, *by])}>"

    def __getstate__(self) -> dict[str, Any]:
        parts = {"by": self._by, "levels": self._levels, "strata": self._strata}
        return {"format_version": 4, "table": vars(self._table), **parts}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._by = state["by"]
        self._levels = state["levels"]
        self._strata = state["strata"]
        self._table = RateTable(**state["table"])

    def _places(self, columns: Mapping[Any, NDArray[Any]], count: int) -> Indices:
        """A number for each row's combination of levels, with a digit for each column in `by`."""
        places = np.zeros(count, dtype=np.intp)
        for name, levels in zip(self._by, self._levels, strict=True):
            codes, values = pd.factorize(columns[name])
            numbers = {level: k for k, level in enumerate(levels)}
            digits = np.array([numbers.get(_key(x), -1) for x in values])[codes]
            advice = f"The table has {listed([*map(literal, levels)])}; code both in the same way."
            refuse_rows(str(name), digits < 0, "is not in the table", columns[name], advice)
            places = places * len(levels) + digits
        return places


@dataclass(frozen=True, eq=False, repr=False)
class Matched:
    """The subjects' places in a population's table.

    `subjects` has three rows: the age and the year at time 0, and the stratum.
    """

    table: RateTable
    subjects: Array
    index: pd.Index | None

    def __repr__(self) -> str:
        return f"<{self.subjects.shape[1]:,} rows matched to a population>"


def _folded(name: Any) -> str:
    """A name in lower case, without the spaces, underscores or byte order mark around it."""
    return str(name).strip().strip("\ufeff_").casefold()


def _key(value: Any) -> Any:
    """A level, whatever its case, and whether a number comes as text or not."""
    if not (is_plain_number(value) or isinstance(value, bool | np.bool_)):
        return _folded(value)
    return int(float(value)) if float(value).is_integer() else float(value)


def _values_wanted(rate: Any, probability: Any, known: Mapping[str, Any]) -> tuple[Any, bool]:
    """The column or columns to read, and whether they hold probabilities."""
    if rate is not None and probability is not None:
        raise ValueError(f"give {setting('rate')} or {setting('probability')}, and not both")
    if rate is None and probability is None:
        for name in (*RATE_NAMES, *CHANCE_NAMES):
            if name in known:
                return known[name], name in CHANCE_NAMES
        if not all(sex in known for sex in SEXES):
            raise ValueError(
                f"name the table's column of death rates {word('as rate=')}, or that of the "
                f"chances of dying {word('as probability=')}"
            )
        rate = [known[sex] for sex in SEXES]
    are_chances = probability is not None
    wanted = probability if are_chances else rate
    if isinstance(wanted, list | tuple | Mapping):
        if not wanted:
            raise ValueError("no column of rates or of probabilities is named")
        return wanted if isinstance(wanted, Mapping) else {x: x for x in wanted}, are_chances
    if _folded(wanted) in (RATE_NAMES if are_chances else CHANCE_NAMES):
        other = setting("rate" if are_chances else "probability", wanted)
        warn(f"by its name, the table's column {wanted!r} should be given as {other}")
    return wanted, are_chances


def _years(values: Any) -> Array:
    """Calendar years with their fractions, from those or from dates."""
    column = as_column("year", values)
    if column.dtype.kind == "m":
        raise ValueError("year must hold dates or calendar years, and not time spans")
    first = next(iter(column[~np.asarray(pd.isna(column))]), 0)
    if not isinstance(first, datetime.date | np.datetime64 | str) or is_plain_number(first):
        return read_amounts("year", column)
    dates = pd.DatetimeIndex(pd.to_datetime(column, errors="coerce", format="ISO8601"))
    advice = "Parse dates first, or write them as 2005-06-30."
    refuse_rows("year", np.asarray(dates.isna()), "is not a date", column, advice)
    return np.asarray(
        dates.year + (dates.day_of_year - 1) / (365 + dates.is_leap_year), dtype=float
    )
