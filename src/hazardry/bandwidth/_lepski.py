"""The Goldenshluger–Lepski criterion, which the paper's rules and the unit-free ones share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hazardry._checks import positive, require_room
from hazardry._problem import Problem
from hazardry._types import Array
from hazardry.bandwidth._base import CandidateSelector


@dataclass(frozen=True, kw_only=True)
class PenalisedSelector(CandidateSelector):
    penalty: float

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "penalty", positive("penalty", self.penalty))


def estimates(problem: Problem, candidates: Array, times: Array) -> Array:
    """The Nelson–Aalen estimate for each increasing candidate (rows) and time (columns)."""
    require_room(candidates, times)
    sums = problem.smoother.compressed(candidates[0]).sums(times, candidates[:, None])
    return np.maximum(sums[0], 0.0)


def criterion(curves: Array, penalties: Array, weights: Array | None = None) -> Array:
    """A(b) + V(b), where A(b) is the largest (‖h_b' − h_b‖² − V(b'))₊ over the smaller b'.

    With quadrature `weights` the norm is L², and each candidate has one penalty and one result.
    Without, the comparison is made time by time.
    """
    excess = np.zeros(len(curves) if weights is not None else curves.shape)
    for i in range(1, len(curves)):
        distance = (curves[:i] - curves[i]) ** 2
        if weights is not None:
            distance = (distance * weights).sum(axis=1)
        excess[i] = np.maximum((distance - penalties[:i]).max(axis=0), 0.0)
    return excess + penalties
