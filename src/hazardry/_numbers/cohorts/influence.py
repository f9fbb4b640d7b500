"""The variances of step estimates, from the derivative of the recursion run forwards.

There may be as many steps as rows, and as many times as steps. So each sum of squares is carried
along with the steps, and is not worked out afresh for each time.
"""

from __future__ import annotations

import numpy as np

from hazardry._fitting.competing import Stays
from hazardry._numbers.course import Course, Outcome, Slopes
from hazardry._util.arrays import Array, Indices, over
from hazardry._util.attributes import lazy
from hazardry._util.compiled import core
from hazardry._util.recursion import OUT

NONE = np.zeros(1)


class Influence:
    """How a quantity of one row's `Course` depends on the chances a of its sudden steps.

    The vector z has the chance of each state, and then those running sums that the quantity is
    made of. A step turns z into z·M, and a change in transition j's chance adds B_j·da to that.
    """

    def __init__(self, course: Course, outcome: Outcome, slopes: Slopes, at: Indices) -> None:
        """`at` has the places of the slopes among the course's times."""
        self.course = course
        self.outcome = outcome
        self.graph = course.cohort.graph
        self.chances = course.increments.whole[:, 0]
        self.before = np.array([chances[0, 0, :-1] for chances in course.path.chances])
        sums = [name for name in slopes if name != "survival"]
        self.columns = {name: len(self.graph.states) + place for place, name in enumerate(sums)}
        self.size = len(self.graph.states) + len(sums)
        self.places = course.places[0, at]

        # The quantity's derivatives by z at the last edge before each time.
        self.slopes = np.zeros((len(at), self.size))
        for name, column in self.columns.items():
            self.slopes[:, column] = slopes[name][0]
        for state in outcome.states:
            step = course.last.steps[state]
            staying = step.staying[0, at, 0]
            self.slopes[:, state] = (
                slopes.get("survival", NONE)[0] * staying
                + slopes.get("area", NONE)[0] * step.exposed[0, at, 0] * course.part_widths[0, at]
                + slopes.get("incidence", NONE)[0] * (1 - staying)
            )

    def independent(self, variances: Array) -> Array:
        """Σ v·B², if the chances are independent and have these variances v."""
        transitions, steps = np.nonzero(variances)
        changes = self._pushes(transitions, steps) * np.sqrt(variances[transitions, steps, None])
        return self._summed_squares(self._matrices(self.size), changes, steps + 1)

    def greenwood(self, at_risk: Array) -> Array:
        """Σ (a / Y)·(B − Σ a·B)² over each state's transitions, and over staying, where B is 0.

        That is the multinomial variance. `at_risk` has the Y of each state and step.
        """
        origins = np.array(self.graph.origins)
        mean = self._mean_pushes(self.chances)
        transitions, steps = np.nonzero(self.chances)
        shares = over(self.chances[transitions, steps], at_risk[origins[transitions], steps])
        of_events = self._pushes(transitions, steps) - mean[origins[transitions], steps]

        taken = np.array([self.chances[origins == s].sum(axis=0) for s in self.graph.states])
        states, busy = np.nonzero(taken)
        rest = over((1 - taken[states, busy]).clip(0), at_risk[states, busy])
        changes = np.vstack([of_events, mean[states, busy]])
        changes *= np.sqrt(np.append(shares, rest))[:, None]
        return self._summed_squares(self._matrices(self.size), changes, np.append(steps, busy) + 1)

    def jackknife(
        self,
        stays: Stays,
        at_risk: Array,
        event_shares: Array,
        starters: tuple[Indices, Array] | None = None,
    ) -> Array:
        """The infinitesimal jackknife's: the sum over clusters of their squared influence on z.

        A row with the weight w adds w·B / Y at its event. With the risk r, it takes off r·Σ a·B / Y
        at each step at which it is at risk, where a is the share of the events in Y. To
        keep count of the latter, z is extended by a cluster's risk in each state. So its influence
        has to be changed only as its rows enter and leave. Any `starters` have some clusters, and
        their influence on the initial chances.
        """
        size = self.size
        count = len(stays.weights)
        shares = event_shares * self.course.counted
        matrices = self._matrices(size + len(self.graph.states))
        matrices[:, size:, :size] = -over(self._mean_pushes(shares), at_risk[..., None]).swapaxes(
            0, 1
        )

        on_entry = np.zeros((count, matrices.shape[1]))
        on_entry[np.arange(count), size + stays.states] = stays.risks
        on_exit = -on_entry
        ended = np.flatnonzero(stays.transitions >= 0)
        steps = stays.last[ended]
        parts = over(stays.weights[ended], at_risk[stays.states[ended], steps])
        on_exit[ended, :size] = self._pushes(stays.transitions[ended], steps) * parts[:, None]

        edges = np.append(stays.first, stays.last + 1)
        changes = np.vstack([on_entry, on_exit])
        clusters = np.tile(stays.clusters, 2)
        if starters is not None:
            members, moves = starters
            edges = np.append(edges, np.zeros_like(members))
            changes = np.vstack([changes, np.pad(moves, [(0, 0), (0, size)])])
            clusters = np.unique(np.append(clusters, members), return_inverse=True)[1]
        return self._summed_squares(matrices, changes, edges, clusters)

    def _matrices(self, size: int) -> Array:
        """M for each step. Any columns beyond those of z are left as they are."""
        matrices = np.tile(np.eye(size), (self.chances.shape[1], 1, 1))
        moves = self._means(self.chances, self._directions)
        matrices[:, self.graph.states, : self.size] += moves.swapaxes(0, 1)
        if "area" in self.columns:
            matrices[:, self.outcome.states, self.columns["area"]] = self.course.widths.T
        return matrices

    @lazy
    def _directions(self) -> Array:
        """What one transition does to z."""
        graph = self.graph
        directions = np.zeros((len(graph.origins), self.size))
        for j in graph.moves:
            directions[j, graph.origins[j]] = -1.0
            if graph.targets[j] != OUT:
                directions[j, graph.targets[j]] = 1.0
        if "incidence" in self.columns:
            directions[self.outcome.transitions, self.columns["incidence"]] = 1.0
        return directions

    @lazy
    def _rises(self) -> Array:
        """What a transition's chance adds to z, whoever is present."""
        rises = np.zeros_like(self._directions)
        if "cumulative_hazard" in self.columns:
            rises[self.outcome.transitions, self.columns["cumulative_hazard"]] = 1.0
        return rises

    def _pushes(self, transitions: Indices, steps: Indices) -> Array:
        """B, for pairs of a transition and a step."""
        present = self.before[np.array(self.graph.origins)[transitions], steps]
        pushes = present[:, None] * self._directions[transitions] + self._rises[transitions]
        return pushes * self.course.counted[0, steps, None]

    def _mean_pushes(self, chances: Array) -> Array:
        """Σ a·B."""
        moves = self.before[..., None] * self._means(chances, self._directions)
        return moves + self._means(chances, self._rises)

    def _means(self, chances: Array, vectors: Array) -> Array:
        """Σ a·v over the transitions out of each state, by state and step."""
        is_origin = np.equal.outer(self.graph.states, self.graph.origins)
        return chances.T @ (is_origin[..., None] * vectors)

    def _summed_squares(
        self, matrices: Array, changes: Array, edges: Indices, clusters: Indices | None = None
    ) -> Array:
        """As in ext/states.pxi. Without `clusters`, each change is one of its own."""
        clusters = np.arange(len(edges)) if clusters is None else clusters
        order = np.argsort(edges, kind="stable")
        places = self.places
        asked = np.argsort(places, kind="stable")
        slopes = np.zeros((len(places), matrices.shape[1]))
        slopes[:, : self.size] = self.slopes[asked]
        variances = np.empty((1, len(places)))
        variances[0, asked] = core.summed_squares(
            matrices, changes[order], edges[order], clusters[order], slopes, places[asked]
        )
        return variances.clip(0)
