"""Model formulas, through formulaic. It is slow to import, so that waits until one is used."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from hazardry._input.columns import refuse_rows
from hazardry._util.arrays import SLACK, Array

_OPTIONS = {"strata": "strata=", "cluster": "cluster_col="}
# Text, a name in backticks, or a name that is not a function, an attribute or an argument's own.
_NAME = re.compile(r"""'[^']*'|"[^"]*"|`([^`]*)`|(?<![\w.])([^\W\d]\w*)\b(?!\s*(?:\(|=[^=]))""")


def read_formula(formula: Any, names: Sequence[str]) -> str:
    """The formula with any names such as ph.ecog in backticks, where Python would split them."""
    if not isinstance(formula, str):
        raise TypeError(f"formula must be text, such as 'age + C(stage)'; got {formula!r}")
    for word, option in _OPTIONS.items():
        if re.search(rf"\b{word}\(", formula):
            raise ValueError(f"{word}() does not go in the formula; give the column as {option}")
    dotted = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`|[\w.]+""")
    return dotted.sub(lambda x: f"`{x[0]}`" if "." in x[0][1:] and x[0] in names else x[0], formula)


def variables_of(formula: str, names: Sequence[str], others: Sequence[str]) -> list[str]:
    """The columns that a formula reads. A dot in it stands for the `others`."""
    with _explained(formula):
        factors = [factor for term in _parse(formula, others) for factor in term.factors]
    # formulaic's own list lacks the arguments of splines, and columns named like its functions.
    found = {factor.expr for factor in factors if factor.eval_method.value == "lookup"}
    for factor in factors:
        if factor.eval_method.value == "python":
            found |= {quoted or bare for quoted, bare in _NAME.findall(factor.expr)} & set(names)
    return sorted(found)


def is_made_category(name: str, formula: str | None) -> bool:
    return bool(re.search(rf"\bC\(\s*`?{re.escape(name)}`?\s*[,)]", formula or ""))


class Encoder:
    """A formula that has learnt its levels and knots from the data. None means every column."""

    def __init__(self, formula: str | None, columns: dict[str, Any]) -> None:
        from formulaic import Formula
        from formulaic.parser.types import Factor, Term

        self._formula = formula
        with _explained(formula):
            if formula is None:
                terms = [Term([Factor(name, eval_method="lookup")]) for name in columns]
            else:
                terms = [term for term in _parse(formula, list(columns)) if term.degree]
            # With an intercept, which the baseline then takes, a factor leaves out its reference.
            whole = Formula([Term([Factor("1", eval_method="literal")]), *terms])
            self._spec: Any = whole.get_model_matrix(
                self._frame(columns), context={}, output="numpy", na_action="ignore"
            ).model_spec
        self.terms: tuple[str, ...] = tuple(self._spec.column_names[1:])

    @property
    def groups(self) -> dict[str, list[int]]:
        """The columns of each term of the formula, and of the terms made of one variable."""
        groups: dict[str, list[int]] = {}
        for term, columns in list(self._spec.term_indices.items())[1:]:
            own = [v for v in self._spec.term_variables[term] if v.source == "data"]
            for name in {str(term), *map(str, own if len(own) == 1 else ())}:
                groups.setdefault(name, []).extend(column - 1 for column in columns)
        return groups

    def _frame(self, columns: dict[str, Any]) -> pd.DataFrame:
        """Whole numbers that are made categories become integers, to be named without a point."""
        frame = pd.DataFrame(columns, copy=False)
        for name, x in columns.items():
            numbers = isinstance(x, np.ndarray) and is_made_category(name, self._formula)
            if numbers and np.all(x == np.rint(x)) and np.abs(x).max() < 1 / SLACK:
                frame[name] = x.astype(np.int64)
        return frame

    def encode(self, columns: dict[str, Any]) -> list[Array]:
        from formulaic.errors import DataMismatchWarning

        for name, (_, state) in self._spec.encoder_state.items():
            direct = re.match(r"C\(\s*`?([^`,()]+?)`?\s*[,)]", name)
            if direct and direct[1] in columns and "categories" in state:
                values = np.asarray(columns[direct[1]])
                unseen = ~pd.Index(values).isin(state["categories"])
                refuse_rows(direct[1], unseen, "is a level that the model does not have", values)
        with _explained(self._formula), warnings.catch_warnings():
            warnings.simplefilter("error", DataMismatchWarning)
            matrix = self._spec.get_model_matrix(self._frame(columns), context={})
            return list(np.asarray(matrix, dtype=float).T[1:])


def _parse(formula: str, others: Sequence[str]) -> Any:
    from formulaic import Formula, SimpleFormula

    parsed = Formula(formula, _context={"__formulaic_variables_available__": list(others)})
    if not isinstance(parsed, SimpleFormula):
        raise ValueError("give only its right side; the times and events have their own arguments")
    return parsed


@contextmanager
def _explained(formula: str | None) -> Iterator[None]:
    """Say that an error is about the formula. Values such as log(0) are refused later, by name."""
    try:
        with np.errstate(all="ignore"):
            yield
    except Exception as error:
        cause = re.sub(r"\x1b\[[0-9;]*m", "", str(error)).split("\n\n")[0]
        raise ValueError(f"the formula {formula!r} cannot be used: {cause}") from error
