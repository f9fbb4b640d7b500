"""The Goldenshluger–Lepski criterion, which the paper's rules and the unit-free ones share."""

from dataclasses import dataclass

import numpy as np

from hazardry._paper.problem import Problem
from hazardry._util.arrays import Array
from hazardry._util.checks import positive, require_room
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
    sums = problem.smoother_from(candidates[0]).sums(times, candidates[:, None])
    return np.maximum(sums[0], 0.0)


def global_criterion(curves: Array, penalties: Array, weights: Array) -> Array:
    """A(b) + V(b), where A(b) is the largest (‖h_b' − h_b‖² − V(b'))₊ over the smaller b'."""
    scaled = (curves - curves[-1]) * np.sqrt(weights)  # centred, so that little cancels below
    products = scaled @ scaled.T
    distances = np.diag(products)[:, None] + np.diag(products) - 2 * products
    return np.tril(distances - penalties, -1).max(axis=1) + penalties


def local_criterion(curves: Array, penalties: Array) -> Array:
    """A(b) + V(b) as in `global_criterion`, but at each time, with the absolute value as norm."""
    excess = np.zeros(curves.shape)
    for i in range(1, len(curves)):
        excess[i] = ((curves[:i] - curves[i]) ** 2 - penalties[:i]).max(axis=0, initial=0.0)
    return excess + penalties
