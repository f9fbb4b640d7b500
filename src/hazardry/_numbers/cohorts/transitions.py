"""From a fit's transitions, and some rows of covariates, to the cohort that they make."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hazardry._fitting.clocks import BOTH, FORWARD
from hazardry._fitting.model import Model
from hazardry._fitting.regression_model import Regression
from hazardry._fitting.states import ENTERED_TERM, StateFit, Transition
from hazardry._numbers.cohorts.rates import Hazards, Windows, cell_cuts, panels_for, rates_of
from hazardry._numbers.cohorts.renewal import Renewal
from hazardry._numbers.cohorts.rows import Predictors
from hazardry._numbers.cohorts.smooth import Individuals
from hazardry._numbers.cohorts.sojourns import ByEntry, Calendar, SojournGrid
from hazardry._numbers.errors import Error
from hazardry._numbers.panels import Panels
from hazardry._util.arrays import MARGIN, ROUNDING, Array, Indices, distinct
from hazardry._util.attributes import lazy
from hazardry._util.recursion import Graph

# The calendar of entries to a state has this many even steps. It has up to the second number of
# edges from the forward curves' cells, and as many from the durations' cells, after the start.
# Its cost grows as the square of its steps, and its error falls as that.
EVEN_STEPS = 48
FOLLOWING_STEPS = 24
# A stay whose hazards depend on when it began is followed from this many even times of entry, and
# as many quantiles of those that were seen.
ENTRY_NODES = 6


class Terms(NamedTuple):
    """Some rows as one transition's terms, without the time of entry, and their strata."""

    columns: list[Array]
    strata: Indices | None

    def take(self, rows: Indices) -> Terms:
        strata = None if self.strata is None else self.strata[rows]
        return Terms([column[rows] for column in self.columns], strata)


@dataclass(frozen=True, eq=False)
class NoHazard(Hazards):
    """That of a transition of which nobody was at risk."""

    panels: Panels

    @property
    def increments(self) -> Array:
        return np.zeros((1, len(self.panels)))

    def parts(self, places: Indices, times: Array) -> Array:
        return np.zeros(times.shape)

    def at(self, times: Array) -> Array:
        return np.zeros(times.shape)

    def errors(self, gradient: Array, windows: Windows) -> list[Error]:
        return []


@dataclass(frozen=True, eq=False, kw_only=True)
class JointlyFitted(Individuals):
    """Transitions that were fitted together, so that their errors have the covariance in `fit`."""

    fit: StateFit

    def errors_from(self, gradients: Iterable[Array], windows: Windows) -> list[Error]:
        errors = {error.origin: error for error in super().errors_from(gradients, windows)}
        joint = []
        apart = []
        for transition in self.fit.transitions:
            (model,) = transition.models
            assert model.state.curve is not None
            knots = len(model.state.curve.knots)
            gradient = errors[model].gradient
            joint.append(gradient[..., :knots])
            apart.append(Error(model, gradient[..., knots:]))  # the shapes within its cells
            if isinstance(transition.fit, Regression):
                joint.append(errors[transition.fit].by_cell[transition.fit](np.empty(0)))
        return [Error(self.fit, np.concatenate(joint, axis=-1), self.fit.joint), *apart]


@dataclass(frozen=True, eq=False)
class Chain:
    """A fit's transitions for some rows, to be followed from the `start` to the `end`.

    Attributes
    ----------
    covariates
        For each transition, or None for one that has none.
    first
        The earliest time that matters. Whoever is in a state then has just entered it.
    """

    fit: StateFit
    graph: Graph
    covariates: Sequence[Terms | None]
    rows: int
    first: float
    start: float
    end: float

    def cohort(self, initial: Array) -> Individuals:
        """Of those who have these chances at the start, and entered their states then."""
        fits = [x.fit for x in self.fit.transitions if isinstance(x.fit, Regression)]
        hazards = [self._hazards(j) for j in range(len(self.fit.transitions))]
        parts = self.graph, self._panels, hazards, self.rows
        if self.fit.joint is not None:
            return JointlyFitted(*parts, fits=fits, initial=initial, fit=self.fit)
        if not self._grids:
            return Individuals(*parts, fits=fits, initial=initial)
        return Renewal(*parts, fits=fits, initial=initial, grids=self._grids, start=self.start)

    def after(self, beginning: Array | None, initial: Array) -> Individuals:
        """The same for those who have come to their states since the `first` time.

        They then had the chances `beginning`. With None, they have stayed where they are since.
        """
        cohort = self.cohort(initial)
        if not isinstance(cohort, Renewal) or self.start <= self.first:
            return cohort
        edges = self._calendar.edges
        stayed = np.eye(1, len(edges))
        earlier = dict.fromkeys(self._grids, stayed)
        if beginning is not None:
            before = replace(cohort, initial=beginning, start=self.first)
            in_time = np.append(True, edges[:-1] < self.start)
            # If the model lets nobody reach a state by then, they are taken to have just done so.
            latest = ROUNDING * (np.arange(len(edges)) == in_time.sum() - 1)
            earlier = {state: before.arrivals(state) * in_time + latest for state in self._grids}
        return replace(cohort, earlier=earlier)

    def _hazards(self, j: int) -> Hazards:
        transition = self.fit.transitions[j]
        panels = self._panels
        if transition.clock != FORWARD:
            panels = self._grids[transition.origin].durations
        if transition.fit is None:
            return NoHazard(panels)
        if not isinstance(transition.fit, Regression):
            return rates_of(transition.fit.model, panels, carried=True)
        covariates = self.covariates[j]
        if transition.clock != BOTH:
            assert covariates is not None
            return Predictors.of(transition.fit, *covariates).on(panels, carried=True)

        # A row for each row and node. Beyond the entries that were seen, their effect is level.
        assert transition.entered is not None
        nodes = self._grids[transition.origin].nodes.clip(
            transition.entered.min(), transition.entered.max()
        )
        rows = np.arange(self.rows).repeat(len(nodes))
        columns, strata = (covariates or Terms([], None)).take(rows)
        columns.insert(transition.fit.terms.index(ENTERED_TERM), np.tile(nodes, self.rows))
        hazards = Predictors.of(transition.fit, columns, strata).on(panels, carried=True)
        return ByEntry(hazards, len(nodes))

    @lazy
    def _forward(self) -> list[Transition]:
        return [x for x in self.fit.transitions if x.clock == FORWARD]

    @lazy
    def _timed(self) -> list[Transition]:
        return [x for x in self.fit.transitions if x.clock != FORWARD]

    @lazy
    def _edges(self) -> Array:
        """Those of the calendar. They are close together where any hazard may change fast."""
        span = self.end - self.first
        cuts = [self.first + span * np.linspace(0, 1, EVEN_STEPS + 1)]
        if self._timed:
            durations = _thinned(_models(self._timed))
            cuts += [_thinned(_models(self._forward)), self.start + durations]
            cuts.append(self.start + span * MARGIN * np.ones(1))
        edges = distinct(np.concatenate(cuts).clip(self.first, self.end), MARGIN / 10)
        edges = edges[np.abs(edges - self.start) > span * MARGIN / 2]
        return np.union1d(edges, [self.first, self.start])

    @lazy
    def _panels(self) -> Panels:
        return _panels_of(self._forward, [self._edges], self.first, self.end)

    @lazy
    def _calendar(self) -> Calendar:
        return Calendar(self._edges, self.first, self._panels)

    @lazy
    def _grids(self) -> dict[int, SojournGrid]:
        grids = {}
        span = self.end - self.first
        for state in dict.fromkeys(x.origin for x in self._timed):
            exits = {j: x for j, x in enumerate(self.fit.transitions) if x.origin == state}
            timed = [j for j, x in exits.items() if x.clock != FORWARD]
            forward = [j for j in exits if j not in timed]
            even = span * np.linspace(0, 1, EVEN_STEPS + 1)
            durations = _panels_of([exits[j] for j in timed], [even], 0.0, span)

            nodes = np.array([self.first])
            entered = [x.entered for x in exits.values() if x.entered is not None]
            if forward or entered:
                shares = np.linspace(0, 1, ENTRY_NODES)
                seen = [np.quantile(times, shares) for times in entered[:1]]
                nodes = np.concatenate([self.first + span * shares, *seen])
                nodes = np.unique(nodes.clip(self.first, self.end))
            grids[state] = SojournGrid(self._calendar, durations, nodes, timed, forward)
        return grids


def _models(transitions: Iterable[Transition]) -> list[Model]:
    return [model for transition in transitions for model in transition.models]


def _thinned(models: Sequence[Model]) -> Array:
    """Some of the edges of these curves' cells."""
    cuts = np.unique(np.concatenate([np.zeros(1), *map(cell_cuts, models)]))
    return cuts[np.linspace(0, len(cuts) - 1, FOLLOWING_STEPS).astype(np.intp)]


def _panels_of(
    transitions: Sequence[Transition], cuts: list[Array], start: float, end: float
) -> Panels:
    """Many curves need no more panels than one does."""
    models = _models(transitions)
    if not models:
        return Panels.between(np.concatenate(cuts), np.empty(0), np.empty((3, 0)), start, end)
    blocks = [x.fit.blocks for x in transitions if isinstance(x.fit, Regression)]
    return panels_for(models, [*cuts, *blocks], start, end, len(models) + 1)
