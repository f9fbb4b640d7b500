"""The automatic rule."""

from __future__ import annotations

from dataclasses import dataclass

from hazardry._estimators.adaptive.increments import choose_bandwidths
from hazardry._estimators.base import Choice
from hazardry._estimators.problem import Problem
from hazardry.bandwidth._base import Selector


@dataclass(frozen=True)
class Auto(Selector):
    """The default: bandwidths weighted by how well they predict the events nearby.

    `bandwidth_` is their weighted geometric mean. The default estimator averages its fits with
    those weights. With estimator="nelson-aalen" the candidates are Nelson–Aalen estimates, and the
    result is that estimator at `bandwidth_`.
    """

    name = "auto"
    follows_records = True

    def select(self, problem: Problem) -> Choice:
        return choose_bandwidths(problem)
