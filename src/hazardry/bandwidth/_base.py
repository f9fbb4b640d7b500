"""What a bandwidth rule is."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hazardry._paper.base import FittedState
from hazardry._paper.problem import Problem
from hazardry._util.arrays import Array
from hazardry._util.checks import candidate_set, positive, time_interval
from hazardry._util.messages import setting
from hazardry.kernels import Kernel

# A lognormal or Weibull kernel wider than this has almost none of its mass near t.
WIDEST_RELATIVE = 3.0


def local_selection(times: Array, candidates: Array, criterion: Array) -> dict[str, NDArray[Any]]:
    """The `selection` of a rule whose criterion has a row a candidate and a column a time."""
    columns = {"time": times[:, None], "bandwidth": candidates, "criterion": criterion.T}
    return columns | {"selected": criterion.argmin(axis=0)[:, None] == np.arange(len(candidates))}


class Selector(ABC):
    """The base of the bandwidth rules in this module, for `isinstance` and annotations.

    Apart from `name`, its members are for the estimators, and may change in any release.

    Attributes
    ----------
    needs_events
        Whether the rule has nothing to go on in data without events.
    follows_records
        Whether rounded times are read as intervals without being asked, and the estimate is NaN
        where nobody is at risk.
    """

    name: ClassVar[str]
    needs_events: ClassVar[bool] = True
    follows_records: ClassVar[bool] = False

    def check_kernel(self, kernel: Kernel) -> None:
        """Refuse a kernel that the rule makes no sense with."""
        return

    @abstractmethod
    def select(self, problem: Problem) -> FittedState: ...

    def bandwidth_at(self, state: FittedState, problem: Problem, times: Array) -> Array:
        """The bandwidth at each time. Between the knots, log b is linear in √t."""
        knots = state.times
        bandwidths = state.bandwidths
        if len(knots) == 1:
            return np.full(len(times), bandwidths[0])
        return np.exp(np.interp(np.sqrt(times), np.sqrt(knots), np.log(bandwidths)))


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
    needs_events = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "value", positive("bandwidth", self.value))

    def select(self, problem: Problem) -> FittedState:
        kernel = problem.kernel
        if kernel.time_power == 0 and kernel.gamma == 1 and self.value > WIDEST_RELATIVE:
            raise ValueError(
                f"{setting('bandwidth', self.value)} is too wide: for "
                f"{setting('kernel', kernel.name)} it is not a time but a relative spread, usually "
                f"0.05 to 1 and at most {WIDEST_RELATIVE:g}"
            )
        return FittedState.constant(self.value)
