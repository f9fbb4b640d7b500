"""The nearest-neighbour bandwidth."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hazardry._paper.base import FittedState
from hazardry._paper.problem import Problem
from hazardry._util.arrays import MARGIN, SLACK, Array, running
from hazardry._util.checks import whole
from hazardry._util.messages import setting
from hazardry.bandwidth._base import Selector

# k is this times events^(2/3). More is steadier, and flattens peaks.
NEIGHBOR_FACTOR = 0.7


@dataclass(frozen=True)
class NearestNeighbors(Selector):
    """The rule "knn": the kernel's standard deviation is the distance to the k-th nearest event.

    Parameters
    ----------
    k
        The number of events. Weighted events count by their weight. By default it is 0.7 times the
        number of events to the power 2/3.

    References
    ----------
    Breuil, L. and Kaakaï, S. (2025). Nonparametric hazard rate estimation with associated kernels
    and minimax bandwidth choice.

    Examples
    --------
    >>> from hazardry import KernelHazardFitter
    >>> from hazardry.bandwidth import NearestNeighbors
    >>> from hazardry.simulation import simulate
    >>> times = simulate(lambda t: 0.2 + t**2, 500, seed=0)["duration"]
    >>> fitter = KernelHazardFitter(bandwidth=NearestNeighbors(k=50)).fit(times)
    >>> fitter.bandwidth_.nunique() > 1
    True
    """

    k: int | None = None
    name = "knn"

    def __post_init__(self) -> None:
        if self.k is not None:
            object.__setattr__(self, "k", whole("k", self.k, 1))

    def select(self, problem: Problem) -> FittedState:
        events = problem.table.total_events
        if self.k is not None and self.k > events * (1 + SLACK):
            raise ValueError(
                f"{setting('k', self.k)} is more than the {events:g} events in the data"
            )
        usual = min(np.ceil(NEIGHBOR_FACTOR * events ** (2 / 3) - MARGIN), events)
        k = np.array([self.k or usual], float)
        return FittedState(times=np.empty(0), bandwidths=np.empty(0), selection={"k": k})

    def bandwidth_at(self, state: FittedState, problem: Problem, times: Array) -> Array:
        table = problem.points
        s = problem.smoother.s
        reached = running(table.events[table.events > 0])
        # A hair under k, so that rounding in the running total never asks for one event more.
        k = state.selection["k"][0] - 1e-10 * reached[-1]
        last_start = max(int(np.searchsorted(reached, reached[-1] - k, side="right")) - 1, 0)

        def run_end(first: np.ndarray) -> Array:
            """Where the shortest run of k events that starts at each event ends."""
            last = np.searchsorted(reached, reached[first] + k) - 1
            return s[np.clip(last, first, len(s) - 1)]

        # The k nearest events are a run. Bisect for the first run whose middle is not before t:
        # the best is that one or the one before it.
        low = np.zeros(len(times), np.intp)
        high = np.full(len(times), min(last_start, len(s) - 1))
        while np.any(low < high):
            middle = (low + high) // 2
            later = (s[middle] + run_end(middle) < 2 * times) & (middle < high)
            low = np.where(later, middle + 1, low)
            high = np.where(later, high, middle)
        runs = np.stack([np.maximum(low - 1, 0), low])
        distance = np.maximum(times - s[runs], run_end(runs) - times).min(axis=0)

        # No kernel is narrower than the rounding allows, or for exact times, than a tiny floor.
        least = problem.settings.steps_resolved * problem.intervals.period_at(times)
        least[least == 0] = problem.settings.least_distance * (table.well_observed[1] - table.start)
        return problem.kernel.bandwidth_for(times, np.maximum(distance, least))
