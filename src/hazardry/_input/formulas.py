"""Model formulas, through formulaic. It is slow to import, so that waits until one is used."""

import copy
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from math import prod
from types import ModuleType
from typing import Any, NamedTuple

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
_NAME = re.compile(
    r"""
    \bQ\(\s*(?:'([^']*)'|"([^"]*)")    # a name in Q()
    | '[^']*' | "[^"]*"                # text, which is passed over
    | `([^`]*)`                        # a name in backticks
    | (?<![\w.])(?P<bare>[^\W\d]\w*)\b # a bare name that is no attribute,
      (?!\s*=[^=])                     # and no keyword of an argument,
      (?P<call>\s*\()?                 # with the bracket that follows if it is called
    """,
    re.VERBOSE,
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

    def spelt(match: re.Match[str]) -> str:
        word = match[0]
        if word == "." and others:
            return f"({' + '.join(f'`{name}`' for name in others)})"
        return f"`{word}`" if "." in word[1:] and word in names else word

    return re.sub(_QUOTED + r"|[\w.]+", spelt, formula)


def variables_of(formula: str, names: Sequence[str]) -> list[str]:
    """The columns that a formula reads."""
    with _explained(formula):
        terms = _parse(formula, [])
    return sorted({name for term in terms for name in _variables(term, names)})


def _variables(term: Any, names: Sequence[str]) -> set[str]:
    """The columns that one part of a formula reads.

    formulaic's own list lacks the arguments of splines, and columns named like its functions.
    """
    variables = set()
    for factor in term.factors:
        if factor.eval_method.value == "lookup":
            variables.add(_unmarked(factor.expr))
        elif _is_code(factor):
            for *spellings, call in _NAME.findall(factor.expr):
                name = _unmarked("".join(spellings))  # at most one of them has matched
                if name in names and not call:
                    variables.add(name)
    return variables


def _is_code(factor: Any) -> bool:
    """Whether a factor is Python code, such as log(x), and not just the name of a column."""
    return factor.eval_method.value == "python"


def objects_of(formula: str, names: Sequence[str], rows: int) -> dict[str, Any]:
    """The caller's own functions and modules that the formula names, and copies of constants."""
    from formulaic.transforms import TRANSFORMS

    objects = {}
    scope = caller()[0]
    known = {} if scope is None else scope.f_globals | dict(scope.f_locals)
    for *_, name, call in _NAME.findall(formula):
        # Our s(), the data's columns and formulaic's functions hide the caller's names.
        hidden = name == "s" if call else name in names
        if hidden or name in TRANSFORMS or name not in known:
            continue
        value = known[name]
        if callable(value) or isinstance(value, ModuleType):
            objects[name] = value
        elif np.shape(value)[:1] != (rows,):  # a value for each row belongs in the data
            objects[name] = copy.deepcopy(value)
    return objects


def is_made_category(name: str, formula: str | None) -> bool:
    """Whether the formula has this column as C(name)."""
    return bool(re.search(rf"\bC\(\s*`?{re.escape(name)}`?\s*[,)]", formula or ""))


class _Part(NamedTuple):
    """What formulaic calls a term, such as a:b, with the positions of the model's terms from it."""

    term: Any
    positions: list[int]
    variables: set[str]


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
        """Our name for one of formulaic's. s(x):z becomes x:z, since only the line interacts."""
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
        """Refuse a formula with too many terms, before their columns are made.

        Each part of it has at least as many terms as the product of its factors'.
        """
        from formulaic.parser.types import Term

        @cache
        def width(factor: Any) -> int:
            if _is_code(factor):
                trial = {name: x[:: 1 + len(x) // TRIAL_ROWS] for name, x in columns.items()}
                with suppress(ValueError):
                    return int(self._matrix([Term([factor])], trial).shape[1] - 1)
            column = columns.get(_unmarked(factor.expr))
            return len(column.categories) - 1 if isinstance(column, pd.Categorical) else 1

        refuse_many_terms(len(terms))
        widths = {_unmarked(str(term)): prod(map(width, term.factors)) for term in terms}
        widest = max(widths, key=widths.__getitem__, default="")
        refuse_many_terms(sum(widths.values()), f": {widest} gives {widths.get(widest, 0):,}")

    @property
    def _parts(self) -> list[_Part]:
        """The parts of the formula. The intercept is left out, so positions fall by one."""
        return [
            _Part(term, [j - 1 for j in positions], _variables(term, self._names))
            for term, positions in list(self._spec.term_indices.items())[1:]
        ]

    @property
    def smooth(self) -> list[int]:
        """The terms that are written as s(x)."""
        return [part.positions[0] for part in self._parts if _line_of(part.term)]

    @property
    def groups(self) -> dict[str, list[int]]:
        """The terms of each part of the formula, and those made of each variable alone."""
        groups: dict[str, list[int]] = {}
        for term, positions, variables in self._parts:
            names = {self._name_of(str(term))}
            if len(variables) == 1:
                names |= variables
            for name in sorted(names):
                groups.setdefault(name, []).extend(positions)
        return groups

    @property
    def computed(self) -> tuple[list[int], set[str]]:
        """The terms that call a function, and the variables that they read."""
        parts = [part for part in self._parts if any(map(_is_code, part.term.factors))]
        positions = [j for part in parts for j in part.positions]
        return positions, {name for part in parts for name in part.variables}

    def blocks(self, columns: dict[str, Any], encoded: list[Array]) -> tuple[Block, ...]:
        """A block for each part of the formula that gives any terms."""

        def every_level(term: Any) -> Array | None:
            """A part's matrix with no reference left out, if a factor has over two levels."""
            states = (self._spec.encoder_state.get(x.expr, (None, {}))[1] for x in term.factors)
            if all(len(state.get("categories", ())) <= 2 for state in states):
                return None
            return np.asarray(self._matrix([term], columns, ensure_full_rank=False), float)[:, 1:]

        parts = [part for part in self._parts if part.positions]
        terms, positions, variables = zip(*parts, strict=True)
        return blocks_of(encoded, positions, variables, map(every_level, terms))

    def _frame(self, columns: dict[str, Any]) -> pd.DataFrame:
        typed = {_marked(name): self._typed(name, x) for name, x in columns.items()}
        return pd.DataFrame(typed, copy=False)

    def _typed(self, name: str, x: Any) -> Any:
        """A column in the type that the formula needs."""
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
        # Whole numbers that are made categories become integers, to be named without a point.
        whole = kind == "int" or is_made_category(name, self._formula)
        exact = whole and np.all(x == np.rint(x)) and np.abs(x).max() < 1 / SLACK
        return x.astype(np.int64) if exact else x

    def encode(self, columns: dict[str, Any]) -> list[Array]:
        """A column for each term, with the levels and knots that were learnt."""
        frame = self._frame(columns)
        for factor, (_, state) in self._spec.encoder_state.items():
            if "categories" in state:
                self._refuse_unseen(factor, state["categories"], frame)
        with _explained(self._formula):
            matrix = self._spec.get_model_matrix(frame, context=self._objects)
            return list(np.asarray(matrix, dtype=float).T[1:])

    def _refuse_unseen(self, factor: str, levels: Any, frame: pd.DataFrame) -> None:
        """Refuse a new level. formulaic would only warn, and take it for the reference."""
        from formulaic.transforms import TRANSFORMS
        from formulaic.utils.stateful_transforms import stateful_eval

        direct = re.match(r"C\(\s*`?([^`,()]+?)`?\s*[,)]", factor)
        name = direct[1] if direct and direct[1] in frame else factor
        if name in frame:
            values = np.asarray(frame[name])
        else:
            scope = {**TRANSFORMS, **self._objects, **frame}
            with _explained(self._formula):
                result = stateful_eval(factor, scope, None, self._spec.transform_state, self._spec)
            values = np.asarray(getattr(result, "__wrapped__", result))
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
    """The x of a term that is s(x), and None for any other."""
    first = term.factors[0]
    smooth = len(term.factors) == 1 and _is_code(first) and _SMOOTH.match(first.expr)
    return first.expr[2:-1].strip("`") if smooth else None


def _sharing_lines(terms: list[Any]) -> list[Any]:
    """The terms with s(x) in place of x everywhere, if they have s(x).

    formulaic then sees it as x's main effect, which decides how factors are coded.
    """
    from formulaic.parser.types import Term

    smooths = {line: term.factors[0] for term in terms if (line := _line_of(term))}
    replaced = [Term([smooths.get(x.expr, x) for x in term.factors]) for term in terms]
    return list(dict.fromkeys(replaced))


def _review_smooth(term: Any, formula: str | None) -> None:
    """Refuse an s() that is in an interaction, or inside another call."""
    for factor in filter(_is_code, term.factors):
        calls = [x for x in _NAME.finditer(factor.expr) if x["bare"] == "s" and x["call"]]
        alone = len(calls) == len(term.factors) == 1 and _SMOOTH.match(factor.expr)
        if calls and not alone:
            raise ValueError(
                f"in {formula!r}, s() must be a term by itself. For an interaction with its line, "
                "write s(x) + z + x:z."
            )


def _marked(name: str) -> str:
    return _MARK + name if name in ("0", "1") else name


def _unmarked(text: str) -> str:
    return text.replace(_MARK, "")


def _parse(formula: str, others: Sequence[str]) -> Any:
    """formulaic's terms for a formula.

    A dot stands for the `others`. Only a fit from before format 4 still has one.
    """
    from formulaic import Formula, SimpleFormula

    def marked(match: re.Match[str]) -> str:
        """A quoted name or level, with the mark that it has in the frame."""
        call = match[1] or ""
        quote = match[2][0]
        text = match[2][1:-1]
        if call or quote == "`":
            text = _marked(text)
        elif text.startswith("__"):
            text = _MARK + text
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
