"""Model formulas, through formulaic. It is slow to import, so that waits until one is used."""

import copy
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from math import prod
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from hazardry._input.blocks import Block, blocks_of
from hazardry._input.columns import refuse_rows
from hazardry._util.arrays import SLACK, Array
from hazardry._util.messages import caller

# The work grows with the square of the number of terms for each row.
MOST_TERMS = 200
# The terms are counted on this many rows, before there is a column of each for all of them.
TRIAL_ROWS = 2 * MOST_TERMS

_OPTIONS = {"strata": "strata=", "cluster": "cluster_col="}
_SMOOTH = re.compile(r"s\(")
_QUOTED = r"""'[^']*'|"[^"]*"|`[^`]*`"""
# A name in Q(), text, a name in backticks, or a name that is no attribute and no argument's own.
_NAME = re.compile(
    r"""\bQ\(\s*(?:'([^']*)'|"([^"]*)")|'[^']*'|"[^"]*"|`([^`]*)`"""
    r"""|(?<![\w.])([^\W\d]\w*)\b(?!\s*=[^=])(\s*\()?"""
)
# formulaic takes a column named 1 for the intercept, and drops a level that begins with "__". It is
# given those with these rare letters in front.
_MARK = "\u01c2\u01c2"


def refuse_many_terms(count: int, culprit: str = "") -> None:
    if count > MOST_TERMS:
        raise ValueError(f"the model has {count:,} terms, and the limit is {MOST_TERMS}{culprit}")


def read_formula(formula: Any, names: Sequence[str], others: Sequence[str]) -> str:
    """The formula with a dot spelt out as the `others`, and names such as ph.ecog in backticks."""
    if not isinstance(formula, str):
        raise TypeError(f"formula must be text, such as 'age + C(stage)'; got {formula!r}")
    for word, option in _OPTIONS.items():
        if re.search(rf"\b{word}\(", formula):
            raise ValueError(f"{word}() does not go in the formula; give the column as {option}")

    def spelt(found: re.Match[str]) -> str:
        if (word := found[0]) == "." and others:
            return f"({' + '.join(f'`{name}`' for name in others)})"
        return f"`{word}`" if "." in word[1:] and word in names else word

    return re.sub(_QUOTED + r"|[\w.]+", spelt, formula)


def variables_of(formula: str, names: Sequence[str]) -> list[str]:
    """The columns that a formula reads."""
    with _explained(formula):
        terms = _parse(formula, [])
    return sorted({name for term in terms for name in _variables(term, names)})


def _variables(term: Any, names: Sequence[str]) -> set[str]:
    """formulaic's own list lacks the arguments of splines, and columns named like its functions."""
    found = set()
    for factor in term.factors:
        if factor.eval_method.value == "lookup":
            found.add(_unmarked(factor.expr))
        elif factor.eval_method.value == "python":
            words = ("".join(x[:-1]) for x in _NAME.findall(factor.expr) if not x[-1])
            found |= {*map(_unmarked, words)} & {*names}
    return found


def objects_of(formula: str, names: Sequence[str], rows: int) -> dict[str, Any]:
    """The caller's own functions and modules that the formula names, and copies of constants."""
    from formulaic.transforms import TRANSFORMS

    found = {}
    scope = caller()[0]
    known = {} if scope is None else scope.f_globals | dict(scope.f_locals)
    for *_, name, called in _NAME.findall(formula):
        if (
            name in known
            and name not in TRANSFORMS
            and not (called and name == "s")
            and (called or name not in names)
        ):
            value = known[name]
            if callable(value) or isinstance(value, ModuleType):
                found[name] = value
            elif np.shape(value)[:1] != (rows,):  # a value for each row belongs in the data
                found[name] = copy.deepcopy(value)
    return found


def is_made_category(name: str, formula: str | None) -> bool:
    return bool(re.search(rf"\bC\(\s*`?{re.escape(name)}`?\s*[,)]", formula or ""))


class Encoder:
    """A formula that has learnt its levels and knots from the data. None means every column.

    Numbers come as floats, and categories without an order. If the formula needs more, as ~flag
    does, each column is given the type that `kinds` has for it.
    """

    def __init__(
        self,
        formula: str | None,
        columns: dict[str, Any],
        kinds: dict[str, str],
        objects: dict[str, Any],
    ) -> None:
        from formulaic.parser.types import Factor, Term

        self._formula = formula
        self._objects = objects | {"s": _as_line}
        self._names = list(columns)
        self._kinds: dict[str, str] = {}
        self._text = {name: kinds.get(name) == "text" for name in columns}
        with _explained(formula):
            if formula is None:
                terms = [Term([Factor(_marked(name), eval_method="lookup")]) for name in columns]
            else:
                terms = [term for term in _parse(formula, list(columns)) if term.degree]
        for term in terms:
            _review_smooth(term, formula)
        terms = _sharing_lines(terms)
        self._refuse_wide(terms, columns)
        try:
            self._spec = self._matrix(terms, columns).model_spec
        except ValueError:
            if not kinds:
                raise
            self._kinds = kinds
            self._spec = self._matrix(terms, columns).model_spec
        self.terms: tuple[str, ...] = tuple(map(self._name_of, self._spec.column_names[1:]))

    def _name_of(self, text: str) -> str:
        """What interacts is only a smooth's line."""
        for term in self._spec.term_indices:
            if (line := _line_of(term)) and text != str(term):
                text = line.join(re.split(rf"(?<![^:]){re.escape(str(term))}(?![^:])", text))
        return _unmarked(text)

    def _matrix(self, terms: list[Any], columns: dict[str, Any], **options: Any) -> Any:
        from formulaic import Formula
        from formulaic.parser.types import Factor, Term

        # With an intercept, which the baseline then takes, a factor leaves out its reference.
        whole = Formula([Term([Factor("1", eval_method="literal")]), *terms])
        options |= {"context": self._objects, "output": "numpy", "na_action": "ignore"}
        frame = self._frame(columns)
        with _explained(self._formula):
            return whole.get_model_matrix(frame, **options)

    def _refuse_wide(self, terms: list[Any], columns: dict[str, Any]) -> None:
        """Each part of the formula has at least as many terms as the product of its factors'."""
        from formulaic.parser.types import Term

        @cache
        def width(factor: Any) -> int:
            if factor.eval_method.value == "python":
                some = {name: x[:: 1 + len(x) // TRIAL_ROWS] for name, x in columns.items()}
                with suppress(ValueError):
                    return int(self._matrix([Term([factor])], some).shape[1] - 1)
            column = columns.get(_unmarked(factor.expr))
            return len(column.categories) - 1 if isinstance(column, pd.Categorical) else 1

        refuse_many_terms(len(terms))
        widths = {_unmarked(str(term)): prod(map(width, term.factors)) for term in terms}
        widest = max(widths, key=widths.__getitem__, default="")
        refuse_many_terms(sum(widths.values()), f": {widest} gives {widths.get(widest, 0):,}")

    @property
    def _parts(self) -> list[tuple[Any, list[int], set[str]]]:
        """Each part of the formula, with its terms and its variables."""
        parts = list(self._spec.term_indices.items())[1:]
        return [(x, [j - 1 for j in own], _variables(x, self._names)) for x, own in parts]

    @property
    def smooth(self) -> list[int]:
        """The terms that are written as s(x)."""
        return [own[0] for part, own, _ in self._parts if _line_of(part)]

    @property
    def groups(self) -> dict[str, list[int]]:
        """The columns of each term of the formula, and of the terms made of one variable."""
        groups: dict[str, list[int]] = {}
        for part, own, names in self._parts:
            for name in {self._name_of(str(part)), *(names if len(names) == 1 else ())}:
                groups.setdefault(name, []).extend(own)
        return groups

    @property
    def computed(self) -> tuple[list[int], set[str]]:
        """The terms that call a function, and the variables that they read."""
        parts = [
            x for x in self._parts if any(f.eval_method.value == "python" for f in x[0].factors)
        ]
        return [j for x in parts for j in x[1]], {name for x in parts for name in x[2]}

    def blocks(self, columns: dict[str, Any], encoded: list[Array]) -> tuple[Block, ...]:
        def every_level(part: Any) -> Array | None:
            states = (self._spec.encoder_state.get(x.expr, (None, {}))[1] for x in part.factors)
            if all(len(state.get("categories", ())) <= 2 for state in states):
                return None
            return np.asarray(self._matrix([part], columns, ensure_full_rank=False), float)[:, 1:]

        parts, terms, variables = zip(*(x for x in self._parts if x[1]), strict=True)
        return blocks_of(encoded, terms, variables, map(every_level, parts))

    def _frame(self, columns: dict[str, Any]) -> pd.DataFrame:
        typed = {_marked(name): self._typed(name, x) for name, x in columns.items()}
        return pd.DataFrame(typed, copy=False)

    def _typed(self, name: str, x: Any) -> Any:
        """Whole numbers that are made categories become integers, to be named without a point."""
        kind = self._kinds.get(name)
        if isinstance(x, pd.Categorical):
            if any(str(level).startswith("__") for level in x.categories):
                x = x.rename_categories(lambda y: _MARK + y if str(y).startswith("__") else y)
            # A method such as map() would turn categories into categories, and text into numbers.
            method = rf"(?<![\w.])`?{re.escape(name)}`?\.\w+\("
            if self._text[name] and re.search(method, self._formula or ""):
                return np.asarray(x, dtype=object)
            return x.as_ordered() if kind in ("ordered", "text") else x
        if kind == "bool":
            refuse_rows(name, (x != 0) & (x != 1), "is neither true nor false", x)
            return x.astype(bool)
        whole = kind == "int" or is_made_category(name, self._formula)
        exact = whole and np.all(x == np.rint(x)) and np.abs(x).max() < 1 / SLACK
        return x.astype(np.int64) if exact else x

    def encode(self, columns: dict[str, Any]) -> list[Array]:
        frame = self._frame(columns)
        for factor, (_, state) in self._spec.encoder_state.items():
            if "categories" in state:
                self._refuse_unseen(factor, state["categories"], frame)
        with _explained(self._formula):
            matrix = self._spec.get_model_matrix(frame, context=self._objects)
            return list(np.asarray(matrix, dtype=float).T[1:])

    def _refuse_unseen(self, factor: str, levels: Any, frame: pd.DataFrame) -> None:
        """formulaic would only warn, and take an unseen level for the reference."""
        from formulaic.transforms import TRANSFORMS
        from formulaic.utils.stateful_transforms import stateful_eval

        direct = re.match(r"C\(\s*`?([^`,()]+?)`?\s*[,)]", factor)
        name = direct[1] if direct and direct[1] in frame else factor
        if name in frame:
            values = np.asarray(frame[name])
        else:
            scope = {**TRANSFORMS, **self._objects, **frame}
            with _explained(self._formula):
                found = stateful_eval(factor, scope, None, self._spec.transform_state, self._spec)
            values = np.asarray(getattr(found, "__wrapped__", found))
        unseen = ~pd.Index(values).isin(levels)
        refuse_rows(_unmarked(name), unseen, "is a level that the model does not have", values)


def _as_line(x: Any, *others: Any, **options: Any) -> Any:
    """What s() gives to the matrix. The fit adds the bend."""
    if others or options:
        raise ValueError("s() takes one covariate and no options, since the data chooses its bend")
    if np.ndim(x) != 1 or not pd.api.types.is_numeric_dtype(getattr(x, "dtype", object)):
        raise ValueError("s() takes a column of numbers")
    return np.asarray(x, dtype=float)


def _line_of(term: Any) -> str | None:
    """The x of a term that is s(x)."""
    first = term.factors[0]
    smooth = (
        len(term.factors) == 1 and first.eval_method.value == "python" and _SMOOTH.match(first.expr)
    )
    return first.expr[2:-1].strip("`") if smooth else None


def _sharing_lines(terms: list[Any]) -> list[Any]:
    """With s(x) for x everywhere. As x's main effect, it decides how factors are coded."""
    from formulaic.parser.types import Term

    smooths = {line: term.factors[0] for term in terms if (line := _line_of(term))}
    return list(
        dict.fromkeys(Term([smooths.get(x.expr, x) for x in term.factors]) for term in terms)
    )


def _review_smooth(term: Any, formula: str | None) -> None:
    for factor in term.factors:
        calls = (
            [x for x in _NAME.finditer(factor.expr) if x[4] == "s" and x[5]]
            if factor.eval_method.value == "python"
            else []
        )
        if calls and (len(calls) + len(term.factors) > 2 or not _SMOOTH.match(factor.expr)):
            raise ValueError(
                f"in {formula!r}, s() must be a term by itself. For an interaction with its line, "
                "write s(x) + z + x:z."
            )


def _marked(name: str) -> str:
    return _MARK + name if name in ("0", "1") else name


def _unmarked(text: str) -> str:
    return text.replace(_MARK, "")


def _parse(formula: str, others: Sequence[str]) -> Any:
    """A dot stands for the `others`. Only a fit from before format 4 still has one."""
    from formulaic import Formula, SimpleFormula

    def marked(found: re.Match[str]) -> str:
        call = found[1] or ""
        quote = found[2][0]
        text = found[2][1:-1]
        text = _marked(text) if call or quote == "`" else _MARK * text.startswith("__") + text
        return call + quote + text + quote

    formula = re.sub(rf"(\bQ\(\s*)?({_QUOTED})", marked, formula)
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
        cause = re.sub(r"\x1b\[[0-9;]*m", "", _unmarked(str(error))).split("\n\n")[0]
        raise ValueError(f"the formula {formula!r} cannot be used: {cause}") from error
