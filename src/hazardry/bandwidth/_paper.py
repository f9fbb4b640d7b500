"""The two rules as Breuil and Kaakaï's program runs them. docs/paper.md has the details."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from hazardry._paper.base import FittedState
from hazardry._paper.problem import Problem
from hazardry._util.arrays import Array
from hazardry._util.checks import MOST_CANDIDATES
from hazardry._util.messages import setting, warn, word
from hazardry.bandwidth._base import local_selection
from hazardry.bandwidth._lepski import (
    PenalisedSelector,
    estimates,
    global_criterion,
    local_criterion,
)
from hazardry.kernels import Kernel

# The constants were tuned on data whose median event time lay between 35 and 130.
TUNED_MEDIANS = 10.0, 400.0
# The global rule's norm takes midpoints, even in √t, two standard deviations of the narrowest
# kernel apart, which is good to about 0.5%. Their number is held within these limits. On the
# paper's scale the upper one binds from 100,000 subjects, and leaves an error of a few per cent.
NORM_POINTS = 300, 1_200


@dataclass(frozen=True, kw_only=True)
class _PaperRule(PenalisedSelector):
    def check_kernel(self, kernel: Kernel) -> None:
        if (kernel.gamma, kernel.time_power) != (0.5, 1.0):
            raise ValueError(
                f"{setting('bandwidth', self.name)} is built for {setting('kernel', 'gamma')}, and "
                f"also takes 'gamma1' and 'rig'. With {kernel.name!r} use "
                f"{self.name.replace('paper', 'gl')!r}."
            )

    @abstractmethod
    def _published(self, m: float, largest: float) -> Array:
        """The published candidates for a sample of m, up to about `largest`."""

    def _candidates(self, problem: Problem) -> Array:
        given = self._given()
        m = problem.table.subjects
        if m < 2:
            raise ValueError(f"{setting('bandwidth', self.name)} needs at least 2 subjects")
        if given is not None:
            return given
        median = problem.table.event_quantiles(np.array([0.5]))[0]
        if not TUNED_MEDIANS[0] <= median <= TUNED_MEDIANS[1]:
            warn(
                f"{setting('bandwidth', self.name)} depends on the unit of time, and was tuned on "
                f"median event times near 50; here the median is {median:.3g}. Rescale the times, "
                f"or use {self.name.replace('paper', 'gl')!r}, which is free of the unit."
            )
        largest = min(1.0, 6 / np.log(m)) ** 2
        candidates = self._published(m, largest)
        return candidates[candidates <= largest]

    def _peak(self, problem: Problem, smallest: float, times: Array) -> float:
        """K, the largest estimate at the smallest candidate."""
        if self.interval is not None:
            times = times[(times >= self.interval[0]) & (times <= self.interval[1])]
            times = times if len(times) else np.linspace(*self.interval, NORM_POINTS[0])
        return float(estimates(problem, np.array([smallest]), times).max())


@dataclass(frozen=True, kw_only=True)
class PaperGlobal(_PaperRule):
    """The rule "paper-global": the published global rule, which depends on the unit of time.

    For m subjects it charges `penalty`·K/(m√b), where K is the largest estimate on the timeline at
    the smallest candidate.

    Parameters
    ----------
    candidates
        The bandwidths to compare. By default they are i/m^(2/3) for i = 1, 11, 21, … ≤ 10√m, with
        √b ≤ min(1, 6/log m).
    interval
        The range of time over which the norm is taken. By default it runs from 0 to the end of the
        timeline.
    penalty
        The constant of the penalty.

    References
    ----------
    Breuil, L. and Kaakaï, S. (2025). Nonparametric hazard rate estimation with associated kernels
    and minimax bandwidth choice.

    Examples
    --------
    >>> from hazardry import KernelHazardFitter
    >>> from hazardry.bandwidth import PaperGlobal
    >>> from hazardry.simulation import simulate
    >>> times = simulate(lambda t: 0.007 + t / 5000, 500, seed=0)["duration"]
    >>> fitter = KernelHazardFitter(bandwidth=PaperGlobal()).fit(times)
    >>> fitter.bandwidth_.nunique()
    1
    """

    penalty: float = 45.0
    name = "paper-global"

    def _published(self, m: float, largest: float) -> Array:
        last = min(10 * np.sqrt(m), largest * m ** (2 / 3) + 1)
        if last > 10 * MOST_CANDIDATES:
            raise ValueError(
                f"the published candidates for {m:,.0f} subjects are over the limit of "
                f"{MOST_CANDIDATES:,}; pass {word('PaperGlobal(candidates=...)')} or use "
                "'gl-global'"
            )
        return np.asarray(np.arange(1, int(last) + 1, 10) / m ** (2 / 3))

    def select(self, problem: Problem) -> FittedState:
        candidates = self._candidates(problem)
        peak = self._peak(problem, candidates[0], problem.timeline)
        ends = self.interval or (0.0, problem.timeline[-1])
        low = np.sqrt(ends[0])
        high = np.sqrt(ends[1])
        count = int(np.clip((high - low) / np.sqrt(candidates[0]), *NORM_POINTS))
        edges = np.linspace(low, high, count + 1)
        curves = estimates(problem, candidates, ((edges[1:] + edges[:-1]) / 2) ** 2)
        penalties = self.penalty * peak / (problem.table.subjects * np.sqrt(candidates))
        return FittedState.among(candidates, global_criterion(curves, penalties, np.diff(edges**2)))


@dataclass(frozen=True, kw_only=True)
class PaperLocal(_PaperRule):
    """The rule "paper-local": the published local rule, which depends on the unit of time.

    For m subjects it charges `penalty`·K·log(m)/(m√b), where K is the largest estimate at the
    smallest candidate.

    Parameters
    ----------
    candidates
        The bandwidths to compare. By default they are i·log(m)²/m for i = 1, 5, 9, … ≤ 20 log m,
        with √b ≤ min(1, 6/log m).
    interval
        The part of the timeline on which K is taken. By default it is all of it.
    penalty
        The constant of the penalty.

    References
    ----------
    Breuil, L. and Kaakaï, S. (2025). Nonparametric hazard rate estimation with associated kernels
    and minimax bandwidth choice.

    Examples
    --------
    >>> from hazardry import KernelHazardFitter
    >>> from hazardry.bandwidth import PaperLocal
    >>> from hazardry.simulation import simulate
    >>> times = simulate(lambda t: 0.007 + t / 5000, 500, seed=0)["duration"]
    >>> fitter = KernelHazardFitter(bandwidth=PaperLocal()).fit(times)
    >>> fitter.bandwidth_.nunique() > 1
    True
    """

    penalty: float = 0.03
    name = "paper-local"

    def _published(self, m: float, largest: float) -> Array:
        return np.asarray(np.arange(1, int(20 * np.log(m)) + 1, 4) * np.log(m) ** 2 / m)

    def select(self, problem: Problem) -> FittedState:
        candidates = self._candidates(problem)
        m = problem.table.subjects
        peak = self._peak(problem, candidates[0], problem.timeline)
        penalties = self.penalty * peak * np.log(m) / (m * np.sqrt(candidates))
        curves = estimates(problem, candidates, problem.timeline)
        values = local_criterion(curves, penalties[:, None])
        selection = local_selection(problem.timeline, candidates, values)
        return FittedState(np.empty(0), candidates, selection, penalties)

    def bandwidth_at(self, state: FittedState, problem: Problem, times: Array) -> Array:
        candidates = state.bandwidths
        penalties = state.penalties
        assert penalties is not None
        if np.array_equal(times, problem.timeline):
            return candidates[state.selection["selected"].argmax(axis=1)]
        values = local_criterion(estimates(problem, candidates, times), penalties[:, None])
        return candidates[values.argmin(axis=0)]
