"""From a frame's columns, or a formula over them, to the numbers that a regression works on."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hazardry._input.blocks import Block
from hazardry._input.columns import as_column, is_plain_number, read_codes, refuse_rows, review_ids
from hazardry._input.formulas import (
    Encoder,
    is_made_category,
    objects_of,
    read_formula,
    refuse_many_terms,
    variables_of,
)
from hazardry._input.frames import Frame, require_column
from hazardry._util.arrays import MARGIN, SLACK, Array, Indices, Mask
from hazardry._util.checks import one_of
from hazardry._util.messages import warn, word

# By default, standardised curves are drawn for each of up to this many values, or for quartiles.
MOST_DEFAULT_VALUES = 6
# An effect is shown at this many even values, between these quantiles.
EFFECT_POINTS = 101
EFFECT_RANGE = (0.01, 0.99)
# New rows are labelled by their values if they differ in up to this many columns. More would make
# the labels too long to read.
MOST_DESCRIBED = 3
_FILL = "Drop or fill those rows."

Column = Array | pd.Categorical


def read_covariate(name: str, values: Any, names_groups: bool = False) -> Column:
    """A copy of a column as finite numbers, or as categories in their own order or else sorted.

    If it only `names_groups`, whole numbers that a float cannot hold are categories too.
    """
    if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
        categories = pd.Categorical(values)
        missing = np.asarray(categories.isna())
        refuse_rows(name, missing, "is missing", np.full(len(missing), np.nan), _FILL)
        return categories.remove_unused_categories().as_unordered()
    column = as_column(name, values)
    if names_groups:
        review_ids(name, column)
        if column.dtype.kind in "iuO" and _are_long_ids(column):
            return pd.Categorical(column)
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


def _are_long_ids(column: NDArray[Any]) -> bool:
    ids = pd.unique(column).tolist()
    return all(isinstance(x, Integral | Decimal) for x in ids) and any(float(x) != x for x in ids)


def _kind_of(values: Any) -> str | None:
    """The part of a column's type that reading it loses: "ordered", "bool", "int" or "text"."""
    if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
        return "ordered" if values.dtype.ordered else None
    first = as_column("", values)[:1].tolist()
    kinds = {bool: "bool", np.bool_: "bool", int: "int", str: "text"}
    return kinds.get(type(first[0])) if first else None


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
    kinds, objects
        For the formula: the columns' own types, and what it takes from the caller.
    totals
        Each term's sum, if a function of the caller's is behind it and so could change.
    fitted_terms
        The terms that a fit from before format 4 had, which may lack one that is made now.
    """

    columns: dict[str, Column]
    variables: tuple[str, ...]
    strata: tuple[str, ...]
    formula: str | None
    kinds: dict[str, str] = field(default_factory=dict)
    objects: dict[str, Any] = field(default_factory=dict)
    totals: Array | None = None
    fitted_terms: tuple[str, ...] | None = None

    @classmethod
    def read(
        cls, frame: Frame, formula: str | None, strata: Sequence[Any], others: Iterable[Any]
    ) -> Covariates:
        """Read the columns that a formula names, or else all but the strata and the `others`."""
        names = {str(name): name for name in frame.names}
        rest = [str(name) for name in frame.names if name not in (*others, *strata)]
        formula = None if formula is None else read_formula(formula, list(names), rest)
        variables = rest if formula is None else variables_of(formula, list(names))
        if not variables:
            raise ValueError("there are no covariates; for one hazard use KernelHazardFitter")
        given = {x: frame[names.get(x, x)] for x in (*variables, *map(str, strata))}
        columns = {}
        for name, values in given.items():
            names_groups = name not in variables or is_made_category(name, formula)
            columns[name] = read_covariate(name, values, names_groups)
        covariates = cls(columns, tuple(variables), tuple(map(str, strata)), formula)
        if formula is None:
            return covariates
        kinds = {name: kind for name in variables if (kind := _kind_of(given[name]))}
        objects = objects_of(formula, list(names), len(columns[variables[0]]))
        covariates = replace(covariates, kinds=kinds, objects=objects)
        if not objects:
            return covariates
        return replace(covariates, totals=np.sum(covariates.encode(), axis=1))

    def of_rows(self, rows: Indices, more: Covariates | None = None) -> Covariates:
        """Those of some of the data's rows, with the terms of any `more` for the same rows."""
        own = replace(self, columns={name: column[rows] for name, column in self.columns.items()})
        if more is not None:
            own = replace(
                own,
                columns=own.columns | more.columns,
                variables=own.variables + more.variables,
                formula=f"{own.formula} + {more.formula}",
            )
        return own if own.totals is None else replace(own, totals=np.sum(own.encode(), axis=1))

    def _used(self, columns: dict[str, Column] | None = None) -> dict[str, Column]:
        """The covariates without the strata, for the data's own rows or for others."""
        return {name: (columns or self.columns)[name] for name in self.variables}

    @cached_property
    def _encoder(self) -> Encoder | None:
        """What makes the terms from the columns, or None if they are just the columns."""
        used = self._used()
        if self.formula is None and all(isinstance(x, np.ndarray) for x in used.values()):
            return None
        for name, column in used.items():
            if isinstance(column, pd.Categorical) or is_made_category(name, self.formula):
                levels = len(pd.unique(column))
                refuse_many_terms(levels - 1, f": {name} has {levels:,} categories")
                if levels == 1:
                    raise ValueError(
                        f"{name} is the same in every row, so it has no effect; drop it"
                    )
        return Encoder(self.formula, used, self.kinds, self.objects)

    @property
    def terms(self) -> tuple[str, ...]:
        made = self.variables if self._encoder is None else self._encoder.terms
        return self.fitted_terms or made

    @property
    def smooth(self) -> list[int]:
        return [] if self._encoder is None else self._encoder.smooth

    def blocks(self, encoded: list[Array]) -> tuple[Block, ...]:
        return () if self._encoder is None else self._encoder.blocks(self._used(), encoded)

    def encode(self, columns: dict[str, Column] | None = None) -> list[Array]:
        """A column for each term, for the data's own rows or for others."""
        used = self._used(columns)
        if self._encoder is None:
            return list(used.values())  # type: ignore[arg-type]
        if columns is not None and self._unstable:
            raise ValueError(
                f"{self._unstable[0]} depends on the other rows, so it cannot be worked out for "
                "new ones. Use center() or scale(), or make it a column of the data, and fit "
                "again."
            )
        if columns is not None and self.totals is not None:
            changed = ~np.isclose(np.sum(self.encode(), axis=1), self.totals, SLACK, SLACK)
            if changed.any():
                raise ValueError(
                    f"{self.terms[int(changed.argmax())]} no longer has the values that it was "
                    "fitted with, so a function in it has changed. Restore that, or fit again."
                )
        pairs = zip(self._encoder.terms, self._encoder.encode(used), strict=True)
        return [require_finite(term, column) for term, column in pairs if term in self.terms]

    @cached_property
    def _unstable(self) -> list[str]:
        """The terms that come out differently for a row by itself, as x − x.mean() does."""
        encoder = self._encoder
        if self.formula is None or encoder is None:
            return []
        terms, variables = encoder.computed
        if not terms:
            return []
        used = self._used()
        whole = encoder.encode(used)
        # Try the rows at both extremes of each such term and variable, since a cap moves only them.
        tried = [whole[j] for j in terms] + [getattr(used[x], "codes", used[x]) for x in variables]
        extremes = {int(row) for x in tried for row in (x.argmin(), x.argmax())}
        moved = np.zeros(len(whole), dtype=bool)
        for row in extremes:
            alone = encoder.encode({name: column[[row]] for name, column in used.items()})
            moved |= ~np.isclose(np.ravel(alone), [x[row] for x in whole], MARGIN, SLACK)
        return [term for term, changes in zip(encoder.terms, moved, strict=True) if changes]

    def chosen(self, names: Iterable[Any], option: str = "time_varying") -> Mask:
        """The terms that these names stand for: a term, or all terms of a covariate."""
        groups = {term: [j] for j, term in enumerate(self.terms)}
        if self._encoder is not None:
            # The encoder may make a term that is not among the `fitted_terms`, so go by name.
            made = self._encoder.terms
            fitted = dict(groups)
            for name, positions in self._encoder.groups.items():
                groups[name] = [k for j in positions for k in fitted.get(made[j], [])]
        mask = np.zeros(len(self.terms), dtype=bool)
        for name in names:
            mask[groups[one_of(f"each name in {option}", str(name), groups)]] = True
        return mask

    @cached_property
    def _strata(self) -> tuple[Indices, pd.MultiIndex]:
        """The number of each row's stratum, and the values that each number stands for."""
        keys = pd.MultiIndex.from_arrays([self.columns[name] for name in self.strata])
        return keys.factorize(sort=True)  # type: ignore[return-value]

    @property
    def strata_labels(self) -> list[str]:
        keys: Any = self._strata[1] if self.strata else []
        return [_in_words(self.strata, key) for key in keys]

    def strata_of(self, columns: dict[str, Column] | None = None) -> Indices | None:
        """The number of each row's stratum, for the data's own rows or for others."""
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
        """Read the model's columns for new rows. A single value stands for all rows."""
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
        if not 0 < len(columns) <= MOST_DESCRIBED:
            return []
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        return [_in_words(columns, row) for row in rows]

    def with_value(self, name: str, value: Any) -> dict[str, Column]:
        """The data's rows, all with this value of one column."""
        everyone = np.zeros(len(self.columns[name]), dtype=np.intp)
        return self.columns | {name: self._like(name, [value])[everyone]}

    def around_typical(
        self, name: str, values: Any, weights: Array
    ) -> tuple[list[Any], dict[str, Column]]:
        """The values, and a typical row followed by that row with each of them in this column.

        A typical row has each median and each commonest level, but the first level of this column.
        """
        require_column(name, list(self.variables), "the model")
        typical = {key: column[[_typical(column, weights)]] for key, column in self.columns.items()}
        column = self.columns[name]
        if isinstance(column, pd.Categorical):
            usual = column.categories.tolist()
            typical[name] = self._like(name, usual[:1])
        else:
            usual = np.unique(column).tolist()
            if len(usual) == 2 or is_made_category(name, self.formula):
                typical[name] = np.array(usual[:1])
            elif len(usual) > MOST_DEFAULT_VALUES:
                low, high = column[quantile_rows(column, weights, EFFECT_RANGE)]
                if low == high:
                    low = usual[0]
                    high = usual[-1]
                usual = np.linspace(low, high, EFFECT_POINTS).tolist()
        values = usual if values is None else as_column("values", values).tolist()
        if not values:
            raise ValueError("values is empty; leave it out to get some from the data")
        columns = {key: x[np.zeros(1 + len(values), dtype=np.intp)] for key, x in typical.items()}
        return values, columns | {name: self._like(name, [typical[name][0], *values])}

    def usual_values(self, name: str) -> list[Any]:
        """The values of a column to standardise at: all of them if few, or else its quartiles."""
        require_column(name, list(self.columns), "the model")
        column = self.columns[name]
        if isinstance(column, pd.Categorical):
            return column.categories.tolist()
        values = np.unique(column)
        if len(values) > MOST_DEFAULT_VALUES:
            values = np.unique(np.quantile(column, [0.25, 0.5, 0.75], method="inverted_cdf"))
        if self.kinds.get(name) == "bool":
            return [bool(value) for value in values]
        return [int(value) if value.is_integer() else value for value in values.tolist()]

    def _like(self, name: str, values: Any) -> Column:
        """New values of a column, as the same kind of column."""
        old = self.columns[name]
        given = as_column(name, values)
        if isinstance(old, pd.Categorical):
            codes = old.categories.get_indexer(pd.Index(read_codes(name, given), dtype=object))
            advice = f"It had {', '.join(map(repr, old.categories))}."
            refuse_rows(name, codes < 0, "is a level that the data did not have", given, advice)
            return pd.Categorical.from_codes(codes, old.categories)
        new = read_covariate(name, given)
        if isinstance(new, pd.Categorical):
            raise ValueError(f"{name} held numbers when fitted, but now has {new[0]!r}")
        return new


def quantile_rows(column: Array, weights: Array, shares: Sequence[float]) -> Indices:
    """The rows that hold these weighted quantiles of a column."""
    order = np.argsort(column)
    totals = np.cumsum(weights[order])
    return order[totals.searchsorted(np.multiply(shares, totals[-1] * (1 - SLACK)))]


def _typical(column: Column, weights: Array) -> int:
    """A row that has the column's commonest level, or its median."""
    if isinstance(column, pd.Categorical):
        commonest = np.bincount(column.codes, weights).argmax()
        return int(np.argmax(column.codes == commonest))
    return int(quantile_rows(column, weights, [0.5])[0])


def _in_words(names: Iterable[str], values: Iterable[Any]) -> str:
    return ", ".join(f"{name}={show(value)}" for name, value in zip(names, values, strict=True))


def show(value: Any) -> str:
    return f"{value:.15g}" if isinstance(value, float) else str(value)
