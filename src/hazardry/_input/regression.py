"""Reading the rows and the covariates of a regression from a frame."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from hazardry._input.columns import require_same_index, require_same_length
from hazardry._input.covariates import Covariates
from hazardry._input.formulas import read_formula, variables_of
from hazardry._input.frames import Frame, LazyCounts, as_lazy
from hazardry._input.rows import Rows
from hazardry._input.sources import READ_OPTIONS, Columns

# Any call but a category's or an elementwise one may learn from the rows.
_LEARNS = re.compile(r"\b(?!(?:C|I|s|log|log1p|log2|log10|exp|sqrt|treatment)\()\w+\(")


@dataclass(frozen=True, eq=False)
class Source:
    """The checked rows and covariates of a regression.

    `outcome` has the names of the columns that the rows were read from, and the options.
    """

    rows: Rows
    covariates: Covariates
    outcome: dict[str, Any] | None = None

    @classmethod
    def read(
        cls,
        data: Any,
        names: Columns,
        formula: str | None,
        strata: Sequence[Any],
        options: dict[str, Any],
    ) -> Source:
        frame, in_frame = regression_frame(data, names, formula, strata, options)
        rows = in_frame.of(frame).read(options)
        source = cls.of(frame, in_frame, rows, formula, strata)
        return replace(source, outcome=outcome_of(names, options))

    @classmethod
    def of(
        cls, frame: Frame, names: Columns, rows: Rows, formula: str | None, strata: Sequence[Any]
    ) -> Source:
        """Read the covariates for rows that have already been read from the same frame."""
        taken = [*names.roles.values(), names.background_name]
        covariates = Covariates.read(frame, formula, strata, taken)
        outcomes = names.durations, names.event_observed, names.upper_bound
        if used := {*map(str, outcomes)} & {*covariates.variables}:
            raise ValueError(
                f"{min(used)} is the outcome, so it cannot be a covariate. Effects change over "
                "time by themselves: see time_varying."
            )
        given = {str(name): frame[name] for name in frame.names if str(name) in covariates.columns}
        require_same_index(**{**given, str(names.durations): frame[names.durations]})
        require_same_length(**{str(names.durations): rows.durations, **covariates.columns})
        if names.counts is not None:
            rows = replace(rows, weights_guessed=False)
        return cls(rows, covariates)


def outcome_of(names: Columns, options: dict[str, Any]) -> dict[str, Any]:
    """The names and options with which the same outcome can be read from other data."""
    kept = {name: options[name] for name in READ_OPTIONS if name in options}
    return {"columns": names.roles | {"cluster": None}, "options": kept}


def regression_frame(
    data: Any, names: Columns, formula: str | None, strata: Sequence[Any], options: dict[str, Any]
) -> tuple[Frame, Columns]:
    """The frame in memory, and the names of its columns. Of a lazy frame only those needed come.

    Its engine adds up identical rows, unless their number would change the result: as sampling
    weights do, and terms such as splines that learn from the rows.
    """
    names = replace(names, for_regression=True)
    if (lazy := as_lazy(data)) is None:
        return Frame(data, "df"), names
    names.review_lazy()
    from hazardry._input.lazy import collect_columns, has_fractions  # narwhals is slow to import

    present = lazy.collect_schema().names()
    roles = [x for x in names.roles.values() if x is not None]
    rest = [name for name in present if name not in (*roles, *strata)]
    formula = None if formula is None else read_formula(formula, present, rest)
    variables = rest if formula is None else variables_of(formula, present)
    needed = list(dict.fromkeys([*roles, *variables, *strata]))

    weight_type = options.get("weight_type", "auto")
    sampling = weight_type == "sampling"
    if weight_type == "auto" and names.weights is not None:
        sampling = has_fractions(lazy, names.weights)
    learns = _LEARNS.search(formula or "")
    if sampling or learns or names.exposure is not None or names.weights in variables:
        return Frame(collect_columns(lazy, needed), "df"), names

    # A new column of counts gets a name that is longer than any of the user's.
    weights = names.weights or "_" * max(map(len, present)) + "count"
    counted = collect_columns(lazy, needed, weights)
    counts = LazyCounts(columns={}, keys=[], tied=None, paired=True, heavy=False)
    return Frame(counted, "df"), replace(names, weights=weights, counts=counts)
