"""The paper's criterion made free of the unit of time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hazardry._paper.base import FittedState
from hazardry._paper.problem import Problem
from hazardry._util.arrays import Array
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
        """The grid, the candidates, and each candidate's estimate and penalty in each cell."""
        grid = SelectionGrid.over(problem, self.interval)
        given = self._given()
        candidates = grid.candidates() if given is None else given
        curves = estimates(problem.with_events_centred(), candidates, grid.cells.centres)
        return grid, candidates, curves, self.penalty * grid.variance(candidates)


@dataclass(frozen=True, kw_only=True)
class GLGlobal(_UnitFreeRule):
    """The rule "gl-global": one bandwidth by Goldenshluger and Lepski's method, in any unit.

    Parameters
    ----------
    candidates
        The bandwidths to compare. By default they are geometric, and scaled to the data.
    interval
        The start and the end of the range of time on which they are compared. By default it is the
        range in which enough subjects are at risk.
    penalty
        The multiple of the integrated variance that is charged. A larger one smooths more.

    References
    ----------
    Breuil, L. and Kaakaï, S. (2025). Nonparametric hazard rate estimation with associated kernels
    and minimax bandwidth choice.

    Examples
    --------
    >>> from hazardry import KernelHazardFitter
    >>> from hazardry.bandwidth import GLGlobal
    >>> from hazardry.simulation import simulate
    >>> times = simulate(lambda t: 0.2 + t**2, 500, seed=0)["duration"]
    >>> fitter = KernelHazardFitter(bandwidth=GLGlobal(candidates=[0.01, 0.03, 0.1])).fit(times)
    >>> fitter.bandwidth_.nunique()
    1
    """

    penalty: float = 0.9
    name = "gl-global"

    def select(self, problem: Problem) -> FittedState:
        grid, candidates, curves, penalties = self._compare(problem)
        widths = grid.cells.widths
        criterion = global_criterion(curves, (penalties * widths).sum(axis=1), widths)
        return FittedState.among(candidates, criterion)


@dataclass(frozen=True, kw_only=True)
class GLLocal(_UnitFreeRule):
    """The rule "gl-local": a bandwidth for each time by Goldenshluger and Lepski's method.

    The choice is made on a grid of times, and its logarithm is smoothed and interpolated.

    Parameters
    ----------
    candidates
        The bandwidths to compare. By default they are geometric, and scaled to the data.
    interval
        The start and the end of the range of time on which they are compared. By default it is the
        range in which enough subjects are at risk.
    penalty
        The multiple of log(m) times the variance that is charged, for m subjects. A larger one
        smooths more.

    References
    ----------
    Breuil, L. and Kaakaï, S. (2025). Nonparametric hazard rate estimation with associated kernels
    and minimax bandwidth choice.

    Examples
    --------
    >>> from hazardry import KernelHazardFitter
    >>> from hazardry.bandwidth import GLLocal
    >>> from hazardry.simulation import simulate
    >>> times = simulate(lambda t: 0.2 + t**2, 500, seed=0)["duration"]
    >>> fitter = KernelHazardFitter(bandwidth=GLLocal(penalty=0.1)).fit(times)
    >>> fitter.bandwidth_.nunique() > 1
    True
    """

    penalty: float = 0.2
    name = "gl-local"

    def select(self, problem: Problem) -> FittedState:
        grid, candidates, curves, penalties = self._compare(problem)
        values = local_criterion(curves, np.log(max(problem.table.subjects, 2.0)) * penalties)
        chosen = grid.cells.smooth(np.log(candidates[values.argmin(axis=0)]), LOCAL_SMOOTHING)
        selection = local_selection(grid.cells.centres, candidates, values)
        return FittedState(grid.cells.centres, np.exp(chosen), selection)
