"""The one recursion: the chances of some states, carried forward through the transition hazards.

Survival, competing causes, net survival and repeated events differ only in their `Graph`. Arrays
are shaped (rows, columns, steps), and each row and column is a chain of steps of its own.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hazardry._util.arrays import ROUNDING, Array
from hazardry._util.attributes import lazy
from hazardry._util.compiled import core

# The target of a transition to a state whose chance is not needed.
OUT = -1
# Below this increment, the differences in `Gradual` have lost more digits than their series omit.
SMALL = 1e-4
# Each sweep over the states allows for one more return to an earlier one.
MOST_SWEEPS = 10_000
NOTHING = np.zeros((1, 1, 1))


@dataclass(frozen=True)
class Graph:
    """Each transition's origin and target. A repeated event has its origin as its target.

    There are at least `size` states, even if some have no transition.
    """

    origins: tuple[int, ...]
    targets: tuple[int, ...]
    size: int = 0

    @classmethod
    def of_causes(cls, count: int, repeats: bool = False) -> Graph:
        """One state, which each cause ends unless the events repeat."""
        return cls((0,) * count, (0 if repeats else OUT,) * count)

    @lazy
    def states(self) -> range:
        return range(max(self.size, 1 + max(self.origins + self.targets)))

    @lazy
    def moves(self) -> list[int]:
        """The transitions that change the state."""
        return [j for j, origin in enumerate(self.origins) if origin != self.targets[j]]

    @lazy
    def has_returns(self) -> bool:
        return any(OUT < self.targets[j] < self.origins[j] for j in self.moves)

    def leaving(self, state: int) -> list[int]:
        return [j for j in self.moves if self.origins[j] == state]

    def entering(self, state: int) -> list[int]:
        return [j for j in self.moves if self.targets[j] == state]

    def arriving(self, state: int) -> list[int]:
        """Those that begin a stay in the state, as a repeated event does too."""
        return [j for j, target in enumerate(self.targets) if target == state]


class Gradual:
    """A step in which a state is left at a constant hazard, whose integral is a.

    Of those present at its start, the share exp(−a) is `staying` at its end, and on average the
    share φ₁ = (1 − exp(−a)) / a is `exposed`. Those who arrive do so evenly over the step.
    """

    def __init__(self, a: Array) -> None:
        self.a = a
        self.staying, self.exposed = core.decay(a.ravel()).reshape(2, *a.shape)

    @property
    def arrivals_staying(self) -> Array:
        return self.exposed

    @lazy
    def arrivals_exposed(self) -> Array:
        """φ₂ = (1 − φ₁) / a."""
        series = 1 / 2 - self.a / 6
        return np.divide(1 - self.exposed, self.a, series, where=np.abs(self.a) > SMALL)

    @lazy
    def exposed_slope(self) -> Array:
        """dφ₁/da = φ₂ − φ₁."""
        return self.arrivals_exposed - self.exposed

    @lazy
    def arrivals_exposed_slope(self) -> Array:
        """dφ₂/da = (φ₁ − 2 φ₂) / a."""
        series = self.a / 12 - 1 / 6
        gap = self.exposed - 2 * self.arrivals_exposed
        return np.divide(gap, self.a, series, where=np.abs(self.a) > SMALL)


class Sudden(Gradual):
    """A step at whose very end the state is left with the chance a, as in Kaplan and Meier's."""

    def __init__(self, a: Array) -> None:
        self.a = a
        self.staying = np.maximum(1 - a, 0.0)
        self.exposed = np.ones_like(a)
        self.arrivals_exposed = NOTHING


class Path:
    """The recursion run forwards. In each step, and for each state:

        chance after = chance before · staying + arrivals · arrivals staying
        exposure     = chance before · exposed + arrivals · arrivals exposed

    A transition's flow is its increment times the exposure of its origin, and a state's arrivals
    are the flows into it. The `chances` are those at the edges of the steps.
    """

    def __init__(
        self,
        graph: Graph,
        increments: Array,
        start: Sequence[Array] | Array,
        kind: type[Gradual] = Gradual,
    ) -> None:
        """`increments` has a first axis for the transitions, and `start` one for the states."""
        self.graph = graph
        self.increments = increments
        self.steps = [kind(self._total(state)) for state in graph.states]
        self.chances = [NOTHING for _ in graph.states]
        self.arrivals = [NOTHING for _ in graph.states]
        for _ in _sweeps(graph, self.arrivals):
            for state in graph.states:
                self._carry(state, start[state])

    def exposure(self, state: int) -> Array:
        """The mean chance of the state in each step."""
        step = self.steps[state]
        exposure = self.chances[state][..., :-1] * step.exposed
        if self.arrivals[state] is NOTHING:
            return exposure
        return exposure + self.arrivals[state] * step.arrivals_exposed

    def flow(self, transition: int) -> Array:
        """The mean number of these transitions in each step."""
        return self.exposure(self.graph.origins[transition]) * self.increments[transition]

    def _total(self, state: int) -> Array:
        leaving = self.graph.leaving(state)
        if not leaving:
            return np.zeros(self.increments.shape[1:])
        return sum((self.increments[j] for j in leaving[1:]), self.increments[leaving[0]])

    def _carry(self, state: int, start: Array) -> None:
        step = self.steps[state]
        reached = [j for j in self.graph.entering(state) if self._has_begun(j)]
        additions = NOTHING
        if reached:
            self.arrivals[state] = sum(map(self.flow, reached), NOTHING)
            additions = self.arrivals[state] * step.arrivals_staying
        self.chances[state] = _carried(start, step.staying, additions)

    def _has_begun(self, transition: int) -> bool:
        return self.chances[self.graph.origins[transition]] is not NOTHING


class Weights(NamedTuple):
    """Those of a sum of a path's chances and exposures, by state, and its flows, by transition."""

    chances: dict[int, Array]
    exposure: dict[int, Array]
    flows: dict[int, Array]


class Gradient:
    """The recursion run backwards, which gives the derivatives of a weighted sum of a `Path`.

    A unit of exposure in a state is worth its own weight, and the increments of the transitions
    out of it times what each gains. That gives what a unit of chance is worth at each edge:

        worth before    = weight + worth after · staying + worth of exposure · exposed
        worth of arrival = worth after · arrivals staying + worth of exposure · arrivals exposed

    A transition gains the weight of its flow, and the worth of an arrival in its target.
    """

    def __init__(self, path: Path, weights: Weights) -> None:
        graph = path.graph
        self.path = path
        self.weights = weights
        self.worth = [NOTHING for _ in graph.states]
        self._of_exposure = [NOTHING for _ in graph.states]
        self._of_arrival = [NOTHING for _ in graph.states]
        for _ in _sweeps(graph, self._of_arrival):
            for state in reversed(graph.states):
                self._carry(state)

    def __iter__(self) -> Iterator[Array]:
        """The derivative by each transition's increment in each step."""
        graph = self.path.graph
        of_leaving = [self._of_leaving(state) for state in graph.states]
        for transition, origin in enumerate(graph.origins):
            gradient = NOTHING if graph.targets[transition] == origin else of_leaving[origin]
            gain = self._gain(transition)
            yield gradient if gain is NOTHING else gradient + gain * self.path.exposure(origin)

    def _gain(self, transition: int) -> Array:
        graph = self.path.graph
        gain = self.weights.flows.get(transition, NOTHING)
        target = graph.targets[transition]
        if target in (OUT, graph.origins[transition]):
            return gain
        return gain + self._of_arrival[target]

    def _carry(self, state: int) -> None:
        path = self.path
        step = path.steps[state]
        of_exposure = self.weights.exposure.get(state, NOTHING)
        for transition, origin in enumerate(path.graph.origins):
            if origin == state and (gain := self._gain(transition)) is not NOTHING:
                of_exposure = of_exposure + gain * path.increments[transition]

        additions = of_exposure * step.exposed
        last = NOTHING[..., 0]
        if state in self.weights.chances:
            additions = additions + self.weights.chances[state][..., :-1]
            last = self.weights.chances[state][..., -1]
        worth = _carried(last, step.staying[..., ::-1], additions[..., ::-1])[..., ::-1]

        self.worth[state] = worth
        self._of_exposure[state] = of_exposure
        if path.graph.entering(state):
            staying = worth[..., 1:] * step.arrivals_staying
            self._of_arrival[state] = staying + of_exposure * step.arrivals_exposed

    def _of_leaving(self, state: int) -> Array:
        """Any increment out of a state lowers both its exposure and its chance after the step."""
        step = self.path.steps[state]
        before = self.path.chances[state][..., :-1]
        arrivals = self.path.arrivals[state]
        exposure_slope = before * step.exposed_slope + arrivals * step.arrivals_exposed_slope
        chance_slope = arrivals * step.exposed_slope - before * step.staying
        of_chance = chance_slope * self.worth[state][..., 1:]
        if self._of_exposure[state] is NOTHING:
            return of_chance
        return of_chance + exposure_slope * self._of_exposure[state]


def _sweeps(graph: Graph, watched: list[Array]) -> Iterator[None]:
    """Once, or if there are returns, until a sweep leaves the `watched` arrays as they were."""
    yield
    for _ in range(MOST_SWEEPS if graph.has_returns else 0):
        earlier = list(watched)
        yield
        changes = [np.abs(new - old).max() for new, old in zip(watched, earlier, strict=True)]
        if max(changes) <= ROUNDING * max(np.abs(new).max() for new in watched):
            return


def _carried(start: Array, factors: Array, additions: Array) -> Array:
    """x[0] = start, and x[k + 1] = factors[k] · x[k] + additions[k]."""
    rows, columns, steps = np.broadcast_shapes((*start.shape, 1), factors.shape, additions.shape)
    values = np.empty((rows, columns, steps + 1))
    core.carry(
        np.broadcast_to(start, (rows, columns)),
        np.broadcast_to(factors, (rows, columns, steps)),
        np.broadcast_to(additions, (rows, columns, steps)),
        values,
    )
    return values
