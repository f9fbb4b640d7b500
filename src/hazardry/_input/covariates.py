"""From a frame's columns, or a formula over them, to the numbers that a regression works on."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hazardry._input.columns import as_column, is_plain_number, read_codes, refuse_rows
from hazardry._input.formulas import Encoder, is_made_category, read_formula, variables_of
from hazardry._input.frames import Frame, require_column
from hazardry._util.arrays import MARGIN, SLACK, Array, Indices, Mask
from hazardry._util.checks import one_of
from hazardry._util.messages import warn, word

# The work grows with the square of the number of terms for each row.
MOST_TERMS = 200
# By default, standardised curves are drawn for each of up to this many values, or for quartiles.
MOST_DEFAULT_VALUES = 6
# A formula is tried on this many single rows before it is trusted with new ones.
ROWS_TRIED = 16

Column = Array | pd.Categorical


def refuse_many_terms(count: int, culprit: str = "") -> None:
    if count > MOST_TERMS:
        raise ValueError(f"the model has {count:,} terms, and the limit is {MOST_TERMS}{culprit}")


def read_covariate(name: str, values: Any) -> Column:
    """Finite numbers, or categories in their own order and otherwise sorted. It is a copy."""
    if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
        categories = pd.Categorical(values)
        missing = np.asarray(categories.isna())
        refuse_rows(name, missing, "is missing", np.full(len(missing), np.nan), _FILL)
        return categories.remove_unused_categories().as_unordered()
    column = as_column(name, values)
    if column.dtype.kind in "OUST":
        column = read_codes(name, column.astype(object))
        distinct = pd.unique(column)
        if any(isinstance(value, str) for value in distinct):
            numbers = sum(map(is_plain_number, map(_with_decimal_point, distinct)))
            if numbers > max(len(distinct) / 2, MOST_DEFAULT_VALUES):
                warn(
                    f"{name} holds numbers as text, so each value is taken as a category. Convert "
                    "it with pandas.to_numeric, or with astype('category') if that is meant."
                )
            return pd.Categorical(column.astype(str))
        if all(isinstance(x, bool | np.bool_) or is_plain_number(x) for x in distinct):
            column = column.astype(float)
    if column.dtype.kind not in "biuf":
        raise ValueError(
            f"{name} must hold numbers or categories, but has values such as {column[0]!r}; "
            "convert dates and time spans to numbers, or leave the column out"
        )
    return require_finite(name, np.array(column, dtype=float))


_FILL = "Drop or fill those rows."


def _with_decimal_point(value: Any) -> Any:
    return value.replace(",", ".") if isinstance(value, str) else value


def require_finite(name: str, numbers: Array) -> Array:
    if not np.isfinite(numbers).all():
        refuse_rows(name, np.isnan(numbers), f"is {word('missing (NaN)')}", numbers, _FILL)
        refuse_rows(name, np.isinf(numbers), "is infinite", numbers)
    return numbers


@dataclass(frozen=True, eq=False)
class Covariates:
    """The columns that a model reads, as they were in the data, and how they become its terms.

    Attributes
    ----------
    columns
        The covariates and the strata.
    variables
        The names of the covariates.
    """

    columns: dict[str, Column]
    variables: tuple[str, ...]
    strata: tuple[str, ...]
    formula: str | None

    @classmethod
    def read(
        cls, frame: Frame, formula: str | None, strata: Sequence[Any], others: Iterable[Any]
    ) -> Covariates:
        """Without a formula, every column is a covariate but the strata and the `others`."""
        names = {str(name): name for name in frame.names}
        rest = [str(name) for name in frame.names if name not in (*others, *strata)]
        formula = None if formula is None else read_formula(formula, list(names))
        variables = rest if formula is None else variables_of(formula, list(names), rest)
        if not variables:
            raise ValueError("there are no covariates; for one hazard use KernelHazardFitter")
        wanted = [*variables, *map(str, strata)]
        columns = {name: read_covariate(name, frame[names.get(name, name)]) for name in wanted}
        return cls(columns, tuple(variables), tuple(map(str, strata)), formula)

    @cached_property
    def _encoder(self) -> Encoder | None:
        """None if the terms are just the columns."""
        used = {name: self.columns[name] for name in self.variables}
        if self.formula is None and all(isinstance(x, np.ndarray) for x in used.values()):
            return None
        for name, column in used.items():
            if isinstance(column, pd.Categorical) or is_made_category(name, self.formula):
                many = len(pd.unique(column))
                refuse_many_terms(many - 1, f": {name} has {many:,} categories")
                if many == 1:
                    raise ValueError(
                        f"{name} is the same in every row, so it has no effect; drop it"
                    )
        return Encoder(self.formula, used)

    @property
    def terms(self) -> tuple[str, ...]:
        return self.variables if self._encoder is None else self._encoder.terms

    def encode(self, columns: dict[str, Column] | None = None) -> list[Array]:
        """A column for each term, for the data's own rows or for others."""
        used = {name: (columns or self.columns)[name] for name in self.variables}
        if self._encoder is None:
            return list(used.values())  # type: ignore[arg-type]
        if columns is not None and self._unstable:
            raise ValueError(
                f"{self._unstable[0]} depends on the other rows, so it cannot be worked out for "
                "new ones. Use center() or scale(), or make it a column of the data, and fit "
                "again."
            )
        encoded = self._encoder.encode(used)
        return [require_finite(*pair) for pair in zip(self.terms, encoded, strict=True)]

    @cached_property
    def _unstable(self) -> list[str]:
        """The terms that come out differently for a row by itself, as x − x.mean() does."""
        if self.formula is None or self._encoder is None:
            return []
        whole = self.encode()
        extremes = {int(row) for x in whole for row in (x.argmin(), x.argmax())}
        moved = np.zeros(len(whole), dtype=bool)
        for row in sorted(extremes)[:: 1 + len(extremes) // ROWS_TRIED]:
            alone = self._encoder.encode({x: self.columns[x][[row]] for x in self.variables})
            moved |= ~np.isclose(np.ravel(alone), [x[row] for x in whole], MARGIN, SLACK)
        return [term for term, changes in zip(self.terms, moved, strict=True) if changes]

    def chosen(self, names: Iterable[Any], option: str = "time_varying") -> Mask:
        """The terms that these names stand for: a term, or all terms of a covariate."""
        groups = {term: [j] for j, term in enumerate(self.terms)}
        groups |= {} if self._encoder is None else self._encoder.groups
        mask = np.zeros(len(self.terms), dtype=bool)
        for name in names:
            mask[groups[one_of(f"each name in {option}", str(name), groups)]] = True
        return mask

    @cached_property
    def _strata(self) -> tuple[Indices, pd.MultiIndex]:
        keys = pd.MultiIndex.from_arrays([self.columns[name] for name in self.strata])
        return keys.factorize(sort=True)  # type: ignore[return-value]

    @property
    def strata_labels(self) -> list[str]:
        keys: Any = self._strata[1] if self.strata else []
        return [_in_words(self.strata, key) for key in keys]

    def strata_of(self, columns: dict[str, Column] | None = None) -> Indices | None:
        if not self.strata:
            return None
        if columns is None:
            return self._strata[0]
        keys = pd.MultiIndex.from_arrays([columns[name] for name in self.strata])
        codes = self._strata[1].get_indexer(keys)
        problem = "is a stratum that the data did not have"
        refuse_rows(", ".join(self.strata), codes < 0, problem, keys.to_numpy())
        return codes

    def read_new(self, frame: Frame) -> dict[str, Column]:
        names = {str(name): name for name in frame.names}
        columns = {name: self._like(name, frame[names.get(name, name)]) for name in self.columns}
        lengths = {len(column) for column in columns.values()}
        size = max(lengths)
        if not size or lengths - {1, size}:
            raise ValueError("X must have at least one row, and columns of equal length")
        return {name: column[np.arange(size) % len(column)] for name, column in columns.items()}

    def describe(self, frame: Frame) -> list[str]:
        """New rows in words, by the columns in which they differ, if those are few."""
        columns = {k: x for k, x in self.read_new(frame).items() if len(pd.unique(x)) > 1}
        if not 0 < len(columns) <= 3:
            return []
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        return [_in_words(columns, row) for row in rows]

    def with_value(self, name: str, value: Any) -> dict[str, Column]:
        """The data's rows, all with this value of one column."""
        everyone = np.zeros(len(self.columns[name]), dtype=np.intp)
        return self.columns | {name: self._like(name, [value])[everyone]}

    def usual_values(self, name: str) -> list[Any]:
        require_column(name, list(self.columns), "the model")
        column = self.columns[name]
        if isinstance(column, pd.Categorical):
            return column.categories.tolist()
        values = np.unique(column)
        if len(values) > MOST_DEFAULT_VALUES:
            values = np.unique(np.quantile(column, [0.25, 0.5, 0.75], method="inverted_cdf"))
        return [int(value) if value.is_integer() else value for value in values.tolist()]

    def _like(self, name: str, values: Any) -> Column:
        """New values of a column, as the same kind of column."""
        old, given = self.columns[name], as_column(name, values)
        if isinstance(old, pd.Categorical):
            codes = old.categories.get_indexer(pd.Index(read_codes(name, given), dtype=object))
            advice = f"It had {', '.join(map(repr, old.categories))}."
            refuse_rows(name, codes < 0, "is a level that the data did not have", given, advice)
            return pd.Categorical.from_codes(codes, old.categories)
        new = read_covariate(name, given)
        if isinstance(new, pd.Categorical):
            raise ValueError(f"{name} held numbers when fitted, but now has {new[0]!r}")
        return new


def _in_words(names: Iterable[str], values: Iterable[Any]) -> str:
    return ", ".join(f"{name}={show(value)}" for name, value in zip(names, values, strict=True))


def show(value: Any) -> str:
    return f"{value:.15g}" if isinstance(value, float) else str(value)
