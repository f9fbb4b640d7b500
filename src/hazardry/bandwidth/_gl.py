"""The paper's criterion made free of the unit of time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hazardry._estimators.base import Choice
from hazardry._estimators.problem import Problem
from hazardry._util.types import Array
from hazardry.bandwidth._base import local_selection
from hazardry.bandwidth._grid import SelectionGrid
from hazardry.bandwidth._lepski import (
    PenalisedSelector,
    estimates,
    global_criterion,
    local_criterion,
)

# The local choices are averaged over this share of the grid. Wider gives a steadier curve, and
# adapts less.
LOCAL_SMOOTHING = 0.05


@dataclass(frozen=True, kw_only=True)
class _UnitFreeRule(PenalisedSelector):
    def _compare(self, problem: Problem) -> tuple[SelectionGrid, Array, Array, Array]:
        grid, given = SelectionGrid.over(problem, self.interval), self._given()
        candidates = grid.candidates() if given is None else given
        curves = estimates(problem.with_events_centred(), candidates, grid.cells.centres)
        return grid, candidates, curves, self.penalty * grid.variance(candidates)


@dataclass(frozen=True, kw_only=True)
class GLGlobal(_UnitFreeRule):
    """One Goldenshluger–Lepski bandwidth, with `penalty` times the integrated variance as V(b).

    By default the candidates are geometric and scaled to the data, and `interval` is the range
    where enough subjects are at risk.
    """

    penalty: float = 0.9
    name = "gl-global"

    def select(self, problem: Problem) -> Choice:
        grid, candidates, curves, penalties = self._compare(problem)
        widths = grid.cells.widths
        return Choice.among(
            candidates, global_criterion(curves, (penalties * widths).sum(axis=1), widths)
        )


@dataclass(frozen=True, kw_only=True)
class GLLocal(_UnitFreeRule):
    """A Goldenshluger–Lepski bandwidth at each time, with `penalty`·log(m)·variance as V(b).

    The choice is made on a grid over `interval`, and its logarithm smoothed and interpolated.
    The defaults are those of `GLGlobal`.
    """

    penalty: float = 0.2
    name = "gl-local"

    def select(self, problem: Problem) -> Choice:
        grid, candidates, curves, penalties = self._compare(problem)
        values = local_criterion(curves, np.log(max(problem.table.subjects, 2.0)) * penalties)
        chosen = grid.cells.smooth(np.log(candidates[values.argmin(axis=0)]), LOCAL_SMOOTHING)
        return Choice(
            {"time": grid.cells.centres, "bandwidth": np.exp(chosen)},
            local_selection(grid.cells.centres, candidates, values),
        )
