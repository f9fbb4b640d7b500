"""Hazards that go by the time in a state, as the forward hazards that give the same chances.

Among all who are in a state at the time t, a transition has the mean hazard

    a(t) = ∫ A(u)·S(t − u, u)·λ(t − u, u) du / ∫ A(u)·S(t − u, u) du

where A(u) is the rate of arrivals at u, and S the chance of staying. The one recursion then needs
only a(t). It also gives A, so the two are worked out in turn until they agree.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hazardry._numbers.cohorts.rates import Windows
from hazardry._numbers.cohorts.smooth import Individuals
from hazardry._numbers.cohorts.sojourns import Calendar, Sojourn, SojournGrid
from hazardry._numbers.errors import Error
from hazardry._util.arrays import ROUNDING, TINY, Array, Indices, over
from hazardry._util.attributes import lazy
from hazardry._util.recursion import Gradient, Path, Weights

# The mean hazards have settled when the arrivals change by less than this share, and a gradient
# when it changes by less than the second. Each round allows for one more stay of a subject.
SETTLED = 1e-7
GRADIENT_SETTLED = 1e-3
MOST_ROUNDS = 500
# No increment is larger than this, even where a state is left at once.
LARGEST_INCREMENT = 1e8


@dataclass(frozen=True, eq=False, kw_only=True)
class Renewal(Individuals):
    """Transitions out of the states that have a `SojournGrid` may be hazards of the duration.

    Attributes
    ----------
    grids
        By state. All have the same calendar of entries.
    start
        The time at which the rows have their `initial` chances.
    earlier
        How those who are then in each of these states came to it: their arrivals in each cohort
        of the grid, shaped (rows or 1, cohorts), on any scale. None if all came at the start.
    """

    grids: Mapping[int, SojournGrid]
    start: float
    earlier: Mapping[int, Array] | None = None

    @property
    def cost_of_error(self) -> int:
        return len(self.panels) + sum(grid.size for grid in self.grids.values())

    def take(self, rows: Indices | slice) -> Renewal:
        taken = super().take(rows)
        if self.earlier is None or self.rows == 1:
            return taken
        return replace(
            taken, earlier={s: x if len(x) == 1 else x[rows] for s, x in self.earlier.items()}
        )

    def increments(self, times: Array) -> tuple[Array, Array]:
        places, times = self.panels.located(times)
        whole = self._settled[0]
        parts = np.empty((len(whole), self.rows, times.shape[1]))
        passed = over(times - self.panels.edges[places], self.panels.widths[places])
        for j, hazards in enumerate(self.transitions):
            if j in self._timed:
                parts[j] = whole[j][:, places[0]] * passed
            else:
                parts[j] = hazards.parts(places, times)
        return whole, parts

    def hazards(self, times: Array) -> Array:
        """The mean hazards are joined by lines between the middles of the calendar's steps."""
        edges = self._calendar.edges
        after = edges[1:] > self.start
        middles = (edges[1:] + edges[:-1])[after] / 2
        hazards = np.empty((len(self.transitions), self.rows, times.shape[1]))
        for j, own in enumerate(self.transitions):
            if j in self._timed:
                hazards[j] = [np.interp(times[0], middles, x[after]) for x in self._rates[j]]
            else:
                hazards[j] = own.at(times)
        return hazards

    def arrivals(self, state: int) -> Array:
        """To a state that has a grid, in each cohort. The first has those who start in it."""
        return self._arrivals_in(self._settled[1], state)

    def errors_from(self, gradients: Iterable[Array], windows: Windows) -> list[Error]:
        """The `gradients` are by the mean increments, which depend on all of the hazards."""
        given = [np.array(gradient) for gradient in gradients]
        *shape, points, _ = given[0].shape
        total = self._through_arrivals([x.reshape(self.rows, points, -1) for x in given])

        # Through the time in each state, to the hazards by duration and to the forward ones.
        by_hazard = {j: x for j, x in enumerate(total) if j not in self._timed}
        for state, sojourn in self._sojourns.items():
            of_flows, of_exposure = self._of_sums(state, total)
            for j, gradient in sojourn.gradient(self.arrivals(state), of_flows, of_exposure):
                by_hazard[j] = by_hazard.get(j, 0.0) + gradient
        shaped = (by_hazard[j].reshape(*shape, points, -1) for j in range(len(total)))
        return super().errors_from(shaped, windows)

    def _through_arrivals(self, direct: list[Array]) -> list[Array]:
        """Any increment also moves the later arrivals, and so the mean hazards that follow."""
        graph = self.graph
        total = direct
        for _ in range(MOST_ROUNDS):
            weights = Weights({}, {}, {})
            for state, sojourn in self._sojourns.items():
                of_cohorts = sojourn.by_arrivals(*self._of_sums(state, total))
                of_panels = of_cohorts[..., 1 + self._calendar.steps]
                weights.flows.update(dict.fromkeys(graph.arriving(state), of_panels))
            indirect = Gradient(self._settled[1], weights)
            earlier = total
            total = [x + y * self._counted for x, y in zip(direct, indirect, strict=True)]
            changes = [np.abs(x - y).max() for x, y in zip(total, earlier, strict=True)]
            if max(changes) <= GRADIENT_SETTLED * max(np.abs(x).max() for x in total):
                break
        return total

    def _of_sums(self, state: int, gradients: list[Array]) -> tuple[dict[int, Array], Array]:
        """By the flows f and the exposure e in each step: d(f / e) = df / e − de·f / e²."""
        exposure = self._sojourns[state].exposure(self.arrivals(state))[:, None]
        known = exposure > TINY**0.5
        of_flows = {}
        of_exposure: Any = 0.0
        for j in self.grids[state].timed:
            of_rates = self._calendar.summed(gradients[j] * self._widths)
            of_flows[j] = over(of_rates * known, exposure)
            of_exposure = of_exposure - of_flows[j] * self._rates[j][:, None]
        return of_flows, of_exposure

    @lazy
    def _settled(self) -> tuple[Array, Path]:
        """Every transition's increments in the panels, and the path that they give."""
        increments = np.zeros((len(self.transitions), self.rows, len(self.panels)))
        for j, hazards in enumerate(self.transitions):
            if j not in self._timed:
                increments[j] = hazards.increments
        before = np.zeros(())
        for _ in range(MOST_ROUNDS):
            path = Path(self.graph, (increments * self._counted)[:, :, None], self.chances_at_start)
            arrivals = np.array([self._arrivals_in(path, state) for state in self.grids])
            if np.abs(arrivals - before).max() <= SETTLED * arrivals[..., 1:].max():
                break
            for j, rates in self._rates_in(path).items():
                increments[j] = np.minimum(
                    rates[:, self._calendar.steps] * self._widths, LARGEST_INCREMENT
                )
            before = arrivals
        return increments, path

    @lazy
    def _rates(self) -> dict[int, Array]:
        return self._rates_in(self._settled[1])

    def _rates_in(self, path: Path) -> dict[int, Array]:
        """a(t) in each step of the calendar, given this path's arrivals."""
        rates = {}
        for state, sojourn in self._sojourns.items():
            arrivals = self._arrivals_in(path, state)
            exposure = sojourn.exposure(arrivals)
            for j in self.grids[state].timed:
                flows = sojourn.flow(j, arrivals)
                rates[j] = flows / np.maximum(
                    exposure, ROUNDING * flows * self._calendar.span + TINY
                )
        return rates

    def _arrivals_in(self, path: Path, state: int) -> Array:
        arrivals = self._already_there[state].copy()
        for j in self.graph.arriving(state):
            arrivals[:, 1:] += self._calendar.summed(path.flow(j)[:, 0])
        return arrivals

    @lazy
    def _already_there(self) -> dict[int, Array]:
        """The arrivals before the start, scaled so that the initial chance is left of them."""
        cohorts = {}
        for state, sojourn in self._sojourns.items():
            arrivals = np.zeros((self.rows, len(self._calendar.edges)))
            arrivals[:, 0] = 1.0
            if self.earlier is not None:
                arrivals[:] = self.earlier[state]
                arrivals = over(arrivals, sojourn.present(arrivals, self.start)[:, None])
            cohorts[state] = arrivals * self.chances_at_start[state]
        return cohorts

    @lazy
    def _sojourns(self) -> dict[int, Sojourn]:
        return {s: Sojourn(grid, self.transitions, self.rows) for s, grid in self.grids.items()}

    @lazy
    def _timed(self) -> set[int]:
        return {j for grid in self.grids.values() for j in grid.timed}

    @lazy
    def _calendar(self) -> Calendar:
        return next(iter(self.grids.values())).calendar

    @lazy
    def _counted(self) -> Array:
        first = self.panels.holding(np.array(self.start))
        return (np.arange(len(self.panels)) >= first).astype(float)

    @lazy
    def _widths(self) -> Array:
        return np.diff(self.panels.times) * self._counted
