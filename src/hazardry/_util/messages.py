"""Warnings, and naming the group that a message is about."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import FrameType

_PACKAGE = str(Path(__file__).parents[1])
SUBJECT_END = " -- "
_subject = ContextVar("subject", default="")


class HazardWarning(UserWarning):
    """The fit went through, but something about the data or the options deserves a look."""


class RowsError(ValueError):
    """Bad values in a column, in parts that R can put together with its own name for the row."""

    def __init__(self, argument: str, count: int, position: int, finding: str, advice: str) -> None:
        super().__init__(argument, count, position, finding, advice)
        self.argument, self.count, self.position = argument, count, position
        self.finding, self.advice = finding, advice

    def __str__(self) -> str:
        return f"{self.finding}, at position {self.position}. {self.advice}".strip()


def warn(message: str) -> None:
    """Warn at the first line of the call stack that is outside hazardry."""
    level = 1
    frame: FrameType | None = inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(_subject.get() + message, HazardWarning, stacklevel=level)


@contextmanager
def about(subject: str | None) -> Iterator[None]:
    """Say which group the warnings and errors raised inside are about."""
    if subject is None:
        yield
        return
    token = _subject.set(subject + SUBJECT_END)
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{subject}{SUBJECT_END}{error}") from error
    finally:
        _subject.reset(token)
