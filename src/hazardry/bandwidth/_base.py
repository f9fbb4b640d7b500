"""What a bandwidth rule is, and what it hands back."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hazardry._checks import candidate_set, positive, time_interval
from hazardry._estimators import ESTIMATORS
from hazardry._intervals import Curve
from hazardry._problem import Problem
from hazardry._types import Array
from hazardry.kernels import Kernel


@dataclass(frozen=True)
class Choice:
    """A rule's decision, as plain arrays.

    `fitted` is what it takes to give the bandwidth at any time: for most rules, "bandwidth" at the
    knots "time". `selection` holds the columns of `selection_`, which broadcast together.
    """

    fitted: dict[str, Array]
    selection: dict[str, NDArray[Any]]

    @classmethod
    def constant(cls, b: float) -> Choice:
        return cls.among(np.array([b]), np.array([np.nan]), 0)

    @classmethod
    def among(cls, candidates: Array, criterion: Array, best: int | None = None) -> Choice:
        """One bandwidth for all times: the first, and so the smallest, of the best."""
        best = int(np.argmin(criterion)) if best is None else best
        selected = np.arange(len(candidates)) == best
        return cls(
            {"time": np.zeros(1), "bandwidth": candidates[selected]},
            {"bandwidth": candidates, "criterion": criterion, "selected": selected},
        )


def local_selection(times: Array, candidates: Array, criterion: Array) -> dict[str, NDArray[Any]]:
    """The `selection` of a rule whose criterion has a row a candidate and a column a time."""
    return {
        "time": times[:, None],
        "bandwidth": candidates,
        "criterion": criterion.T,
        "selected": criterion.argmin(axis=0)[:, None] == np.arange(len(candidates)),
    }


class Selector(ABC):
    """The base of the bandwidth rules in this module, for `isinstance` and annotations."""

    name: ClassVar[str]
    _estimators: ClassVar[tuple[str, ...]] = ("nelson-aalen",)  # the first is the default

    def _check_kernel(self, kernel: Kernel) -> None:
        """Refuse a kernel that the rule makes no sense with."""
        return

    @abstractmethod
    def _select(self, problem: Problem) -> Choice: ...

    def _bandwidth_at(self, choice: Choice, problem: Problem, times: Array) -> Array:
        knots, bandwidths = choice.fitted["time"], choice.fitted["bandwidth"]
        if len(knots) == 1:
            return np.full(len(times), bandwidths[0])
        return np.exp(np.interp(np.sqrt(times), np.sqrt(knots), np.log(bandwidths)))

    def _estimate(self, choice: Choice, problem: Problem, times: Array, bandwidths: Array) -> Curve:
        known = choice.fitted.get("bandwidth", choice.fitted.get("candidates"))
        smallest = 0.0 if known is None else float(known.min())
        return ESTIMATORS[problem.estimator](problem, times, bandwidths, smallest)

    def _interval_method(self, estimator: str) -> str:
        variance = "sandwich" if estimator == "local-likelihood" else "martingale"
        return f"{variance} variance, with no allowance for smoothing bias"


@dataclass(frozen=True, kw_only=True)
class CandidateSelector(Selector):
    """A rule that compares candidates over an interval. Either may be left to the rule."""

    candidates: ArrayLike | None = None
    interval: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "candidates", candidate_set(self.candidates))
        object.__setattr__(self, "interval", time_interval(self.interval))

    def _given(self) -> Array | None:
        return None if self.candidates is None else np.asarray(self.candidates, dtype=float)


@dataclass(frozen=True)
class Fixed(Selector):
    """What a number given as the bandwidth becomes."""

    value: float
    name = "fixed"
    _estimators = ("nelson-aalen", "local-likelihood", "ratio")

    def __post_init__(self) -> None:
        object.__setattr__(self, "value", positive("bandwidth", self.value))

    def _select(self, problem: Problem) -> Choice:
        return Choice.constant(self.value)
