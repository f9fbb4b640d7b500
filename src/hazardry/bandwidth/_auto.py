"""The automatic rule."""

from __future__ import annotations

from dataclasses import dataclass

from hazardry._paper.base import FittedState
from hazardry._paper.increments import choose_bandwidths
from hazardry._paper.problem import Problem
from hazardry.bandwidth._base import Selector


@dataclass(frozen=True)
class Auto(Selector):
    """The default rule, "auto", which averages over bandwidths.

    The default estimator weighs them by their marginal likelihood, and `bandwidth_` is their
    weighted geometric mean. With estimator="nelson-aalen" they are weighed by how well they predict
    nearby events, and the result is that estimator at `bandwidth_`.

    Examples
    --------
    >>> from hazardry import KernelHazardFitter
    >>> from hazardry.bandwidth import Auto
    >>> from hazardry.simulation import simulate
    >>> times = simulate(lambda t: 0.2 + t**2, 500, seed=0)["duration"]
    >>> fitter = KernelHazardFitter(bandwidth=Auto()).fit(times)
    >>> fitter.bandwidth_.nunique() > 1
    True
    """

    name = "auto"
    follows_records = True

    def select(self, problem: Problem) -> FittedState:
        return choose_bandwidths(problem)
