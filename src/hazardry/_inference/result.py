"""A fit's result: the model, and how it is to be shown."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from hazardry._inference.model import Model
from hazardry._input.timeline import read_times
from hazardry._util.checks import error_rate
from hazardry._util.types import Array


@dataclass(frozen=True)
class Presentation:
    """How one fit's results are named and indexed."""

    label: Any
    alpha: float
    ci_labels: tuple[str, str] | None
    time_unit: str | None
    timeline_given: bool

    def read_times(self, times: Any) -> Array:
        return read_times("times", times, self.time_unit)

    def read_alpha(self, alpha: float | None) -> float:
        return self.alpha if alpha is None else error_rate(alpha)


@dataclass(frozen=True)
class Result:
    model: Model
    shown: Presentation
