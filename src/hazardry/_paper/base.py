"""What an estimator is, and what it asks of a bandwidth rule."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

import numpy as np
from numpy.typing import NDArray

from hazardry._likelihood.design_effects import DesignEffects
from hazardry._paper.curve import Curve
from hazardry._paper.problem import Problem
from hazardry._util.arrays import Array, Mask
from hazardry.kernels import Kernel

if TYPE_CHECKING:
    from hazardry._engine.hazard.curve import SmoothCurve


@dataclass(frozen=True)
class FittedState:
    """What a fit decided.

    Attributes
    ----------
    times, bandwidths
        Knots, and the bandwidth at each. A rule that chooses afresh at each time has no knots, and
        may keep its candidates here, with their `penalties`.
    selection
        The columns of `selection_`, which broadcast together.
    curve
        The default's curve and covariance. The other estimators work theirs out when asked.
    unweighted
        For a net hazard, the curve of the excess among those who are still alive.
    design_effects
        Of any clusters or sampling weights.
    features
        The columns of `features()`, if the estimator looks for any.
    limits_method
        Where the limits came from, if the fit was saved when the estimator had another way.
    notes, warnings
        Sentences for the summary, and for the user at once.
    """

    times: Array
    bandwidths: Array
    selection: dict[str, NDArray[Any]]
    penalties: Array | None = None
    curve: SmoothCurve | None = None
    design_effects: DesignEffects | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    unweighted: SmoothCurve | None = None
    features: dict[str, NDArray[Any]] | None = None
    limits_method: str | None = None

    @classmethod
    def constant(cls, b: float) -> FittedState:
        return cls.among(np.array([b]), np.array([np.nan]), 0)

    @classmethod
    def among(cls, candidates: Array, criterion: Array, best: int | None = None) -> FittedState:
        """One bandwidth for all times: the first, and so the smallest, of the best."""
        best = int(np.argmin(criterion)) if best is None else best
        selected = np.arange(len(candidates)) == best
        selection = {"bandwidth": candidates, "criterion": criterion, "selected": selected}
        return cls(np.zeros(1), candidates[selected], selection)

    @property
    def smallest(self) -> float:
        """A bandwidth that none is below, or 0 if that is not known."""
        return float(self.bandwidths.min()) if len(self.bandwidths) else 0.0


class Rule(Protocol):
    """A bandwidth rule. `hazardry.bandwidth.Selector` documents the members."""

    name: ClassVar[str]
    needs_events: ClassVar[bool]
    follows_records: ClassVar[bool]

    def check_kernel(self, kernel: Kernel) -> None: ...

    def select(self, problem: Problem) -> FittedState: ...

    def bandwidth_at(self, state: FittedState, problem: Problem, times: Array) -> Array: ...


@dataclass(frozen=True)
class Estimator(ABC):
    """A way to estimate the hazard, together with the rule that gives its bandwidths.

    Attributes
    ----------
    name
        The value of `estimator=` that asks for it.
    rules
        The names of the rules that it takes, or None for all.
    limits_method
        Where its limits come from, in words for the summary.
    usual_censoring
        What censored_at="auto" stands for.
    """

    rule: Rule
    name: ClassVar[str]
    rules: ClassVar[tuple[str, ...] | None] = None
    limits_method: ClassVar[str]
    usual_censoring: ClassVar[str] = "end"

    @property
    def follows_records(self) -> bool:
        """Whether it reads rounded times as intervals unasked, and is NaN where nobody is at risk.

        The paper's estimators keep to their formula instead.
        """
        return self.rule.follows_records

    def check_kernel(self, kernel: Kernel) -> None:
        """Refuse a kernel that makes no sense here."""
        self.rule.check_kernel(kernel)

    def review(self, problem: Problem) -> None:
        """Warn about data or a kernel that this estimator would misuse."""
        return

    def observed(self, problem: Problem, times: Array) -> Mask:
        """Where the data gives an estimate."""
        if self.follows_records:
            return problem.table.at_risk_at(times) > 0
        return np.ones(len(times), dtype=bool)

    def fit(self, problem: Problem) -> FittedState:
        return self.rule.select(problem)

    def bandwidth_at(self, state: FittedState, problem: Problem, times: Array) -> Array:
        return self.rule.bandwidth_at(state, problem, times)

    @abstractmethod
    def curve(self, state: FittedState, problem: Problem, times: Array, bandwidths: Array) -> Curve:
        """The estimate at the times, given the bandwidth at each."""


@dataclass(frozen=True)
class Method:
    """A kernel and an estimator that make sense together."""

    kernel: Kernel
    estimator: Estimator
