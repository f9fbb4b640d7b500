"""Warnings and errors, in the language of the caller: Python's, unless R has called."""

import contextlib
import inspect
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import FrameType
from typing import Any

import numpy as np

# Frames of these files are not the caller's own.
_INSIDE = str(Path(__file__).parents[1]), contextlib.__file__
_SUBJECT_END = " -- "
_NUMBER = re.compile(r"(?<!\w)\d[\d.,]*(e[+-]?\d+)?( events?\b)?")
_subject = ContextVar("subject", default="")
# The subject and the text of each warning that is being held back.
_held: ContextVar[list[tuple[str, str]] | None] = ContextVar("held", default=None)


class HazardWarning(UserWarning):
    """The fit went through, but something about the data or the options deserves a look."""


class Doubt(str):
    """The text of a warning about how times were recorded."""


class RowsError(ValueError):
    """Bad values in a column, in parts that R can put together with its own name for the row."""

    def __init__(self, argument: str, count: int, position: int, finding: str, advice: str) -> None:
        super().__init__(argument, count, position, finding, advice)
        self.argument = argument
        self.count = count
        self.position = position
        self.finding = finding
        self.advice = advice

    def __str__(self) -> str:
        return f"{self.finding}, at position {self.position}. {self.advice}".strip()


def caller() -> tuple[FrameType | None, int]:
    """The first frame of the call stack that is outside hazardry, and how many are inside."""
    frame: FrameType | None = inspect.currentframe()
    inside = 0
    while frame is not None and frame.f_code.co_filename.startswith(_INSIDE):
        frame = frame.f_back
        inside = inside + 1
    return frame, inside


def warn(message: str) -> None:
    """Warn at the caller's own line."""
    _warn_of(_subject.get(), message)


def _warn_of(subject: str, message: str) -> None:
    held = _held.get()
    if held is not None:
        held.append((subject, message))
        return
    if subject:
        message = subject + _SUBJECT_END + message
    warnings.warn(message, HazardWarning, stacklevel=caller()[1])


@contextmanager
def held_warnings() -> Iterator[list[tuple[str, str]]]:
    """Keep our warnings back. Unlike Python's filters, this leaves other threads alone."""
    held: list[tuple[str, str]] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


@contextmanager
def one_warning_each() -> Iterator[None]:
    """Give one warning for each cause at the end, which names all the groups that have it."""
    if _held.get() is not None:
        yield
        return
    held: list[tuple[str, str]] = []
    try:
        with held_warnings() as held:
            yield
    finally:
        for messages in _by_cause(held):
            _warn_of_all(messages)


def _by_cause(held: list[tuple[str, str]]) -> list[dict[str, str]]:
    """Each cause's message by subject. Two groups' messages may differ in their numbers."""
    causes: list[tuple[str, dict[str, str]]] = []
    for subject, message in dict.fromkeys(held):
        wording = _NUMBER.sub("", message)
        alike = [x for words, x in causes if words == wording and subject not in x]
        if alike:
            alike[0][subject] = message
        else:
            causes.append((wording, {subject: message}))
    return [messages for _, messages in causes]


def _warn_of_all(messages: dict[str, str]) -> None:
    first = next(iter(messages.values()))
    same = [subject for subject, message in messages.items() if subject and message == first]
    others = [subject for subject, message in messages.items() if subject and message != first]
    if others:
        first = f"{first.removesuffix('.')}. Much the same holds for {'; '.join(others)}."
    _warn_of("; ".join(same), first)


@contextmanager
def about(subject: str | None) -> Iterator[None]:
    """Say which group the warnings and errors raised inside are about."""
    if subject is None:
        yield
        return
    token = _subject.set(subject)
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{subject}{_SUBJECT_END}{error}") from error
    finally:
        _subject.reset(token)


def group_label(key: Any) -> str:
    return ", ".join(map(group_label, key)) if isinstance(key, tuple) else str(key)


def about_group(name: str, key: Any) -> AbstractContextManager[None]:
    """`name` is what tells the groups apart. A key of None stands for the only sample."""
    return about(None if key is None else f"{name} {group_label(key)}".strip())


_IN_R = {
    "durations": "time",
    "event_observed": "status",
    "event_of_interest": "cause",
    "lower_bound": "the left bound",
    "upper_bound": "the right bound",
    "timeline": "times",
    "at": "times",
    "quantity": "type",
    "scoring_method": "method",
    "the shares in at": "the shares in p",
    "crude_rates": "crude_rates()",
    "Ask the result of fit_causes": "Name all of the causes in cause =",
    "starts": "start",
    "ends": "end",
    "cluster_col": "id",
    "fit_interval_censoring": "Surv(left, right, type = 'interval2')",
    "the result of Population.match": "ratetable = and rmap =",
    "by=": "rmap",
    "as rate=": "'rate'",
    "as probability=": "'qx'",
    "fit_states": "hazard_states()",
    "fit_panel": "hazard_panel()",
    "inf": "NA",
    "a dict": "a named list",
    "its entry": "the start in Surv(start, stop, event)",
    "missing (NaN)": "missing",
    "a selector object from hazardry.bandwidth": "the result of bandwidth_rule()",
    "an instance of a subclass of hazardry.kernels.Kernel": "the result of hazard_kernel()",
    "PaperGlobal(candidates=...)": "bandwidth_rule('paper-global', candidates = ...)",
}
MOST_LISTED = 10
_from_r = ContextVar("from_r", default=False)


@contextmanager
def speaking_r() -> Iterator[None]:
    token = _from_r.set(True)
    try:
        yield
    finally:
        _from_r.reset(token)


def word(name: str) -> str:
    """What the caller calls an argument or a function of ours. Never give it a user's own text."""
    return _IN_R.get(name, name) if _from_r.get() else name


def literal(value: Any) -> str:
    """A value as the caller would type it."""
    if not _from_r.get():
        return repr(value)
    if isinstance(value, np.ndarray | list | tuple):
        values = value.ravel().tolist() if isinstance(value, np.ndarray) else value
        return f"c({', '.join(map(literal, values))})"
    if isinstance(value, float):
        return "NA" if np.isnan(value) else f"{value:.15g}".replace("inf", "Inf")
    shown = str(value).upper() if isinstance(value, bool) else repr(value)
    return "NULL" if value is None else shown


def setting(name: str, value: Any = ...) -> str:
    """An argument as the caller would set it, with its value if one is given."""
    shown = "" if value is ... else f"{value:.6g}" if isinstance(value, float) else literal(value)
    return f"{word(name)} = {shown}".rstrip() if _from_r.get() else f"{name}={shown}"


def listed(items: Sequence[str], most: int = MOST_LISTED) -> str:
    """The first few, and how many more there are."""
    more = len(items) - most
    shown = ", ".join(items[:most])
    return f"{shown} and {more:,} more" if more > 0 else shown


def level(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}%"
