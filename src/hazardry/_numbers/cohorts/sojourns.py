"""One stay in a state: the recursion run over its duration, and then laid out on the calendar."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from hazardry._fitting.model import Model
from hazardry._numbers.cohorts.rates import Hazards, Windows
from hazardry._numbers.errors import Error, product
from hazardry._numbers.panels import Panels
from hazardry._util.arrays import ROUNDING, Array, Indices, over
from hazardry._util.attributes import lazy
from hazardry._util.recursion import Gradient, Graph, Path, Weights


@dataclass(frozen=True, eq=False)
class Calendar:
    """Steps of the time since the start, each of which holds some of the `panels`.

    Those who enter a state do so in cohorts. The first enters at the time `point`, and each of the
    others evenly over one step.
    """

    edges: Array
    point: float
    panels: Panels

    @property
    def span(self) -> float:
        return float(self.edges[-1] - self.edges[0])

    @lazy
    def steps(self) -> Indices:
        """That of each panel."""
        times = self.panels.times
        return self.edges[1:-1].searchsorted((times[1:] + times[:-1]) / 2, "right")

    def summed(self, values: Array) -> Array:
        """Values by panel, along the last axis, added up in each step."""
        return product(values, self._members)

    @lazy
    def _members(self) -> scipy.sparse.csr_array:
        count = len(self.steps)
        entries = np.ones(count), (np.arange(count), self.steps)
        return scipy.sparse.csr_array(entries, shape=(count, len(self.edges) - 1))


@dataclass(frozen=True, eq=False)
class SojournGrid:
    """A stay is followed through the `durations` from each of a few times of entry, the `nodes`.

    A place is a pair of a node and a panel of the durations. `timed` are the transitions that go by
    the duration, and `forward` the others that end the stay.
    """

    calendar: Calendar
    durations: Panels
    nodes: Array
    timed: Sequence[int]
    forward: Sequence[int]

    @property
    def size(self) -> int:
        return len(self.nodes) * len(self.durations)

    @lazy
    def shares(self) -> scipy.sparse.csr_array:
        """The share of each place (rows) that falls to each pair of a cohort and a step.

        A cohort's time of entry and a panel's duration are both even, so their sum has the density
        of a trapezium. Lines join the nodes.
        """
        calendar = self.calendar
        edges = calendar.edges
        count = len(edges) - 1
        entries = np.append(calendar.point, edges[:-1])
        spreads = np.append(0.0, np.diff(edges))
        lengths = np.diff(self.durations.times)

        # Each pair of a cohort and a panel reaches from its first step to its last.
        earliest = entries[:, None] + self.durations.times[:-1]
        cohort, panel = np.nonzero(earliest < edges[-1])
        earliest = earliest[cohort, panel]
        first = edges[1:-1].searchsorted(earliest, "right")
        last = edges[1:-1].searchsorted(earliest + spreads[cohort] + lengths[panel])
        reached = np.maximum(last - first, 0) + 1
        pair = np.arange(len(first)).repeat(reached)
        step = first[pair] + np.arange(len(pair)) - (reached.cumsum() - reached)[pair]
        cohort = cohort[pair]
        panel = panel[pair]

        sides = np.sort([spreads[cohort], lengths[panel]], axis=0)
        sides[1] = np.maximum(sides[1], ROUNDING * calendar.span)
        before, by = _trapezium(edges[[step, step + 1]] - earliest[pair], *sides)

        hats = np.array(
            [np.interp(entries + spreads / 2, self.nodes, x) for x in np.eye(len(self.nodes))]
        )
        node, used = np.nonzero((hats > 0)[:, cohort])
        values = (by - before)[used] * hats[node, cohort[used]]
        places = node * len(lengths) + panel[used], cohort[used] * count + step[used]
        return scipy.sparse.csr_array((values, places), shape=(self.size, (count + 1) * count))

    @lazy
    def overlaps(self) -> Array:
        """The share of each of the calendar's panels (rows) that each place passes through."""
        times = self.calendar.panels.times
        reached = self.nodes[:, None] + self.durations.times
        widths = np.maximum(np.diff(times), ROUNDING * self.calendar.span)[:, None, None]
        passed = np.clip((reached - times[:-1, None, None]) / widths, 0.0, 1.0)
        return np.diff(passed).reshape(len(widths), -1)


def _trapezium(x: Array, short: Array, long: Array) -> Array:
    """The chance that the sum of two uniform variables, from 0 to these lengths, is under x."""

    def integral(x: Array) -> Array:
        return over(x.clip(0, short) ** 2, 2 * short) + (x - short).clip(0)

    x = np.minimum(x, short + long)
    return (integral(x) - integral(x - long)) / long


@dataclass(frozen=True, eq=False)
class ByEntry(Hazards):
    """A hazard of the duration, whose `hazards` have a row for each row and time of entry."""

    hazards: Hazards
    nodes: int

    @property
    def models(self) -> dict[int, Model]:
        return self.hazards.models

    @property
    def increments(self) -> Array:
        """Shaped (rows, places)."""
        increments = self.hazards.increments
        return increments.reshape(len(increments) // self.nodes, -1)

    def parts(self, places: Indices, times: Array) -> Array:
        raise NotImplementedError

    def take(self, rows: Indices | slice) -> ByEntry:
        count = len(self.increments)
        if count == 1:
            return self
        own = np.arange(count * self.nodes).reshape(count, -1)[rows]
        return replace(self, hazards=self.hazards.take(own.ravel()))

    def errors(self, gradient: Array, windows: Windows) -> list[Error]:
        estimates, size, points, _ = gradient.shape
        by_node = gradient.reshape(estimates, size, points, self.nodes, -1).swapaxes(2, 3)
        return self.hazards.errors(
            by_node.reshape(estimates, size * self.nodes, points, -1), windows
        )


class Sojourn:
    """For some rows, what one arrival in each cohort gives in each step of the calendar."""

    def __init__(self, grid: SojournGrid, transitions: Sequence[Hazards], rows: int) -> None:
        self.grid = grid
        self.exits = [*grid.timed, *grid.forward]
        nodes = len(grid.nodes)
        panels = len(grid.durations)
        increments = np.empty((len(self.exits), rows, nodes, panels))
        for own, j in zip(increments, self.exits, strict=True):
            values = transitions[j].increments
            if j in grid.forward:
                values = values @ grid.overlaps
            own[:] = values.reshape(len(values), -1, panels)
        self._by_entry = [isinstance(transitions[j], ByEntry) for j in self.exits]
        self._lengths = np.diff(grid.durations.times)
        chains = increments.reshape(len(self.exits), rows * nodes, 1, panels)
        self._path = Path(Graph.of_causes(len(self.exits)), chains, [np.ones((1, 1))])

        def on_calendar(values: Array) -> Array:
            steps = len(grid.calendar.edges) - 1
            return (values.reshape(rows, -1) @ grid.shares).reshape(rows, steps + 1, steps)

        self._exposure = on_calendar(self._path.exposure(0) * self._lengths)
        self._flows = {j: on_calendar(self._path.flow(k)) for k, j in enumerate(grid.timed)}

    def exposure(self, arrivals: Array) -> Array:
        """The time spent in the state in each step, given the arrivals in each cohort."""
        return np.einsum("rc,rcs->rs", arrivals, self._exposure)

    def flow(self, transition: int, arrivals: Array) -> Array:
        return np.einsum("rc,rcs->rs", arrivals, self._flows[transition])

    def present(self, arrivals: Array, time: float) -> Array:
        """How many are left at an edge of the calendar, from the short step after it."""
        edges = self.grid.calendar.edges
        step = edges[1:-1].searchsorted(time, "right")
        leaving = sum(self.flow(j, arrivals)[:, step] for j in self._flows)
        return self.exposure(arrivals)[:, step] / (edges[step + 1] - edges[step]) + leaving / 2

    def by_arrivals(self, of_flows: Mapping[int, Array], of_exposure: Array) -> Array:
        """The derivative of a weighted sum of the flows and the exposure, by each cohort."""
        total = of_exposure @ self._exposure.swapaxes(1, 2)
        for j, weights in of_flows.items():
            total += weights @ self._flows[j].swapaxes(1, 2)
        return total

    def gradient(
        self, arrivals: Array, of_flows: Mapping[int, Array], of_exposure: Array
    ) -> Iterator[tuple[int, Array]]:
        """Its derivative by the increments of each transition that ends the stay."""
        grid = self.grid
        rows, points, steps = of_exposure.shape
        nodes = len(grid.nodes)

        # From the calendar's steps back to the places, through each row's own arrivals.
        wanted = np.concatenate([of_exposure, *of_flows.values()], axis=1)
        shares = grid.shares
        cohorts, own_steps = np.divmod(shares.indices, steps)
        by_place: Array = np.empty((rows, grid.size, wanted.shape[1]))
        for row in range(rows):
            entries = shares.data * arrivals[row, cohorts], own_steps, shares.indptr
            by_place[row] = scipy.sparse.csr_array(entries, (grid.size, steps)) @ wanted[row].T
        by_place = by_place.reshape(rows * nodes, len(grid.durations), -1, points)
        exposure, *flows = by_place.transpose(2, 0, 3, 1)

        weights = Weights({}, {0: exposure * self._lengths}, dict(enumerate(flows)))
        gradients = Gradient(self._path, weights)
        for j, by_entry, gradient in zip(self.exits, self._by_entry, gradients, strict=True):
            by_node = gradient.reshape(rows, nodes, points, -1).swapaxes(1, 2)
            if j in grid.forward:
                yield j, product(by_node.reshape(rows, points, -1), grid.overlaps.T)
            else:
                yield j, by_node.reshape(rows, points, -1) if by_entry else by_node.sum(axis=2)
