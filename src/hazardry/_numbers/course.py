"""A cohort followed from a start to some times: the curves that all quantities are made of."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np

from hazardry._fitting.model import Model
from hazardry._fitting.regression_model import Regression
from hazardry._numbers.errors import Error
from hazardry._numbers.panels import Panels, at_places
from hazardry._util.arrays import Array, Indices, over
from hazardry._util.attributes import lazy
from hazardry._util.recursion import Gradient, Gradual, Graph, Path, Weights

# A quantity's derivative by each of the curves of a `Course` that it is made of, by name.
Slopes = Mapping[str, Array]


class Outcome(NamedTuple):
    """The states that count as survival, and the transitions that count as the event."""

    states: tuple[int, ...]
    transitions: tuple[int, ...]

    @classmethod
    def of_cause(cls, cause: int) -> Outcome:
        return cls((0,), (cause,))


@dataclass(frozen=True, eq=False)
class Cohort(ABC):
    """The transition hazards of some estimates, on panels of time. Each estimate is a row.

    Attributes
    ----------
    kind
        How a state is left within a panel.
    rises
        The steps of the cumulative hazards, if those are not the increments.
    is_smooth
        Whether its limits are those of smooth curves, and not those of R's survfit.
    fits
        Any regressions behind it.
    initial
        The chance of each state at the start, shaped (states, rows or 1), if not all are in the
        first.
    """

    graph: Graph
    panels: Panels

    kind: ClassVar[type[Gradual]] = Gradual
    rises: Array | None = field(default=None, kw_only=True)
    is_smooth: bool = field(default=True, kw_only=True)
    fits: Sequence[Regression] = field(default=(), kw_only=True)
    initial: Array | None = field(default=None, kw_only=True)

    @property
    def chances_at_start(self) -> Array:
        """Shaped (states, rows or 1, 1)."""
        initial = np.eye(len(self.graph.states), 1) if self.initial is None else self.initial
        return initial[..., None]

    @property
    @abstractmethod
    def samples(self) -> Sequence[Sequence[Model]]:
        """The curves behind it. Those of one sample share their rows."""

    @abstractmethod
    def increments(self, times: Array) -> tuple[Array, Array]:
        """The hazards' integrals over each panel, and from the start of each time's panel to it.

        Both are shaped (transitions, rows, ...), and `times` is shaped (rows or 1, times).
        """

    @abstractmethod
    def errors(self, course: Course, outcome: Outcome, slopes: Slopes, at: Indices) -> list[Error]:
        """Of the quantity that has these slopes, `at` edges that are shaped (rows or 1, edges).

        For a hazard, or without `anchors`, they are places among the course's times instead.
        """

    def hazards(self, times: Array) -> Array:
        """Shaped (transitions, rows, times)."""
        raise NotImplementedError

    def take(self, rows: slice) -> Cohort:
        """Some of the rows. A single one stands for all."""
        return self

    @property
    def count(self) -> int:
        """The number of rows."""
        return 1

    @property
    def anchors(self) -> int:
        """The number of even edges at which errors are worked out, or 0 if it is at each time."""
        return 0

    @property
    def cost_of_error(self) -> int:
        """The number of derivatives that `errors` holds for each row and edge."""
        return len(self.panels)

    @property
    def for_limits(self) -> Cohort:
        return self


class Increments(NamedTuple):
    """Those after the start, in the `whole` panels and in the `parts` that end at the times."""

    whole: Array
    parts: Array
    uncut: Array


class CurveValues(NamedTuple):
    """Shaped (rows, edges) and (rows, times)."""

    at_edges: Array
    at_times: Array


class Course:
    """Of those who have the cohort's initial chances at their start.

    The recursion runs through the whole panels once, and then takes one more step to each time.
    """

    def __init__(self, cohort: Cohort, starts: Array, times: Array) -> None:
        """`starts` has a time for each row, and `times` a row. One of either stands for all."""
        self.cohort = cohort
        self.starts = starts[:, None]
        self.times = times
        self.places = cohort.panels.holding(times)
        self.first = cohort.panels.holding(self.starts)
        self.edge_times = np.maximum(cohort.panels.times, self.starts)
        self.widths = np.diff(self.edge_times)
        self.part_widths = np.maximum(times - at_places(self.edge_times, self.places), 0.0)

    def survival(self, outcome: Outcome) -> CurveValues:
        """S(t), the chance of being in the outcome's states."""
        at_edges = _total([self.path.chances[state][:, 0] for state in outcome.states])
        return CurveValues(at_edges, _total([self.last.chances[s][..., 1] for s in outcome.states]))

    def area(self, outcome: Outcome) -> CurveValues:
        """R(t) = ∫ S, the mean time spent in them."""
        whole = _total([self.path.exposure(state)[:, 0] for state in outcome.states])
        parts = _total([self.last.exposure(state)[..., 0] for state in outcome.states])
        return self._summed(whole * self.widths, parts * self.part_widths)

    def incidence(self, outcome: Outcome) -> CurveValues:
        """F(t) = ∫ p dΛ, the mean number of its transitions. p is the chance of their origin."""
        whole = _total([self.path.flow(j)[:, 0] for j in outcome.transitions])
        parts = _total([self.last.flow(j)[..., 0] for j in outcome.transitions])
        return self._summed(whole, parts)

    def cumulative_hazard(self, outcome: Outcome) -> CurveValues:
        """Λ(t), the sum of their increments."""
        rises = self.cohort.rises
        whole = self.increments.whole if rises is None else rises * self.counted[None]
        parts = _total([self.increments.parts[j] for j in outcome.transitions])
        return self._summed(_total([whole[j] for j in outcome.transitions]), parts)

    def hazard(self, outcome: Outcome) -> CurveValues:
        """λ(t), the sum of their hazards. It has no value at an edge, where it may jump."""
        at_times = _total([self._hazards[j] for j in outcome.transitions])
        return CurveValues(at_times[:, :0], at_times)

    def density(self, outcome: Outcome) -> CurveValues:
        """f(t) = Σ p·λ, the rate of its transitions. An edge has the mean over the next panel."""
        origins = self.cohort.graph.origins
        flows = _total([self.path.flow(j)[:, 0] for j in outcome.transitions])
        rates = [
            self.last.chances[origins[j]][..., 1] * self._hazards[j] for j in outcome.transitions
        ]
        return CurveValues(
            over(flows, self.cohort.panels.widths)[:, self._next_panels], _total(rates)
        )

    @lazy
    def _next_panels(self) -> Indices:
        """For each edge. The last ones have the last panel that has any width."""
        count = len(self.cohort.panels)
        return np.arange(count + 1).clip(0, max(count - 2, 0))

    @lazy
    def for_limits(self) -> Course:
        """That of the cohort whose errors this one borrows."""
        basis = self.cohort.for_limits
        return self if basis is self.cohort else Course(basis, self.starts[:, 0], self.times)

    @lazy
    def counted(self) -> Array:
        """1 for the panels that end after the start, and 0 for the others."""
        return (np.arange(len(self.cohort.panels)) >= self.first).astype(float)

    @lazy
    def increments(self) -> Increments:
        rows = max(len(self.starts), len(self.times))
        asked = np.empty((rows, 1 + self.times.shape[1]))
        asked[:, :1] = self.starts
        asked[:, 1:] = self.times
        uncut, parts = self.cohort.increments(asked)
        skipped = parts[..., :1]
        if not self.first.any() and not skipped.any():
            return Increments(uncut, parts[..., 1:], uncut)

        is_first = np.arange(uncut.shape[-1]) == self.first
        whole = uncut * self.counted - skipped * is_first
        parts = parts[..., 1:] - skipped * (self.places == self.first)
        return Increments(whole, parts * (self.times > self.starts), uncut)

    @lazy
    def path(self) -> Path:
        """Through the whole panels."""
        cohort = self.cohort
        increments = self.increments.whole[:, :, None]
        return Path(cohort.graph, increments, cohort.chances_at_start, cohort.kind)

    @lazy
    def last(self) -> Path:
        """From the last edge to each time."""
        start = [at_places(chances[:, 0], self.places) for chances in self.path.chances]
        return Path(self.cohort.graph, self.increments.parts[..., None], start)

    def gradient(self, outcome: Outcome, slopes: Slopes, edges: Indices) -> Iterator[Array]:
        """Of a quantity at some edges, by each transition's increments in the panels.

        Each is shaped (rows, edges, panels).
        """
        passed = np.arange(len(self.cohort.panels)) < edges[..., None]
        for j, gradient in enumerate(self.backwards(outcome, slopes, edges)):
            if "cumulative_hazard" in slopes and j in outcome.transitions:
                gradient = gradient + slopes["cumulative_hazard"][..., None] * passed
            yield np.broadcast_to(gradient * self._shares[j][:, None], self._shape(edges))

    def backwards(self, outcome: Outcome, slopes: Slopes, edges: Indices) -> Gradient:
        """The recursion run backwards from a quantity at some edges."""
        places = np.arange(len(self.cohort.panels) + 1)
        passed = places[:-1] < edges[..., None]
        weights = Weights({}, {}, {})
        if "survival" in slopes:
            at_end = slopes["survival"][..., None] * (places == edges[..., None])
            weights.chances.update(dict.fromkeys(outcome.states, at_end))
        if "area" in slopes:
            in_time = slopes["area"][..., None] * (passed * self.widths[:, None])
            weights.exposure.update(dict.fromkeys(outcome.states, in_time))
        if "incidence" in slopes:
            in_time = slopes["incidence"][..., None] * passed
            weights.flows.update(dict.fromkeys(outcome.transitions, in_time))
        if "density" in slopes:
            is_next = places[:-1] == self._next_panels[edges][..., None]
            in_next = slopes["density"][..., None] * over(is_next, self.cohort.panels.widths)
            weights.flows.update(dict.fromkeys(outcome.transitions, in_next))
        return Gradient(self.path, weights)

    def _shape(self, edges: Indices) -> tuple[int, int, int]:
        return self.increments.whole.shape[1], edges.shape[1], len(self.cohort.panels)

    @lazy
    def _shares(self) -> Array:
        """Of each increment that comes after the start, or where it is 0, of its panel's time."""
        whole, _, uncut = self.increments
        of_time = over(self.widths, np.diff(self.cohort.panels.times))
        return np.where(uncut > 0, over(whole, uncut), of_time)

    @lazy
    def _hazards(self) -> Array:
        return self.cohort.hazards(self.times)

    def _summed(self, whole: Array, parts: Array) -> CurveValues:
        totals = np.zeros((len(whole), whole.shape[1] + 1))
        np.cumsum(whole, axis=1, out=totals[:, 1:])
        return CurveValues(totals, at_places(totals, self.places) + parts)


def _total(arrays: Sequence[Array]) -> Array:
    return sum(arrays[1:], arrays[0])
