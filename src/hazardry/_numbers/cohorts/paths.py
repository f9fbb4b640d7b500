"""Aalen and Johansen's estimate for any graph of states, with the jackknife that survfit uses."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hazardry._fitting.competing import Stays
from hazardry._input.histories import Histories
from hazardry._input.risk_table import SAME_TIME
from hazardry._numbers.cohorts.influence import Influence
from hazardry._numbers.cohorts.steps import Steps
from hazardry._numbers.course import Course, Outcome, Slopes
from hazardry._numbers.errors import Error
from hazardry._numbers.panels import Panels
from hazardry._util.arrays import Array, Indices, over
from hazardry._util.recursion import Graph


@dataclass(frozen=True, eq=False)
class PathSteps(Steps):
    """The chances are d / Y, for the transitions of those at risk in each state.

    Attributes
    ----------
    at_risk
        Y, by state and step.
    starters
        The clusters of those who give the initial chances, and how each of them moves those.
    """

    stays: Stays
    at_risk: Array
    starters: tuple[Indices, Array]

    @classmethod
    def of(cls, graph: Graph, histories: Histories, start: float) -> PathSteps:
        """From the states that subjects are in at the start. Transitions at one time take turns."""
        counts = histories.counts
        own = histories.cluster is None and not histories.sampling
        weights = (
            np.sqrt(counts) if own else counts
        )  # w subjects add w times one's squared influence
        ids = histories.subject if histories.cluster is None else histories.cluster
        clusters = np.unique(ids, return_inverse=True)[1]

        present = histories.present_at(start)
        in_state = np.eye(len(graph.states))[histories.state[present]]
        initial = counts[present] @ in_state / counts[present].sum()
        moves = (in_state - initial) * weights[present, None] / counts[present].sum()

        # A step is a pair of a time and a rank among the transitions that a subject makes then.
        times = np.unique([histories.start, histories.stop])
        turns = 1 + histories.ranks.max()
        exits = turns * times.searchsorted(histories.stop) + histories.ranks
        entries = np.where(
            histories.adjoins, np.roll(exits, 1), turns * times.searchsorted(histories.start)
        )
        counted = histories.moves & (counts > 0) & (histories.stop > start * (1 + SAME_TIME))
        steps = np.unique(exits[counted])
        first = steps.searchsorted(entries, "right")
        last = steps.searchsorted(exits, "right") - 1

        size = len(steps) + 2  # the end of follow-up is a step too, and the last panel is empty
        kept = (first <= last) & (counts > 0)
        numbers = np.full((len(graph.states), len(graph.states)), -1)
        numbers[graph.origins, graph.targets] = np.arange(len(graph.origins))
        transitions = np.where(counted, numbers[histories.state, histories.to], -1)
        changes = np.zeros((len(graph.states), size + 1))
        np.add.at(changes, (histories.state[kept], last[kept] + 1), counts[kept])
        np.add.at(changes, (histories.state[kept], first[kept]), -counts[kept])
        at_risk = changes[:, :0:-1].cumsum(axis=1)[:, ::-1].clip(0)
        events = np.zeros((len(graph.origins), size))
        np.add.at(events, (transitions[counted], last[counted]), counts[counted])

        stays = Stays(
            first=first[kept],
            last=last[kept],
            states=histories.state[kept],
            transitions=transitions[kept],
            risks=weights[kept],
            weights=weights[kept],
            clusters=clusters[kept],
        )
        return cls(
            graph=graph,
            panels=Panels.up_to(np.append(times[steps // turns], times[-1]), max(start, 0.0)),
            chances=np.minimum(over(events, at_risk[list(graph.origins)]), 1.0),
            models=[],
            stays=stays,
            at_risk=at_risk,
            starters=(clusters[present], moves),
            initial=initial[:, None],
        )

    def errors(self, course: Course, outcome: Outcome, slopes: Slopes, at: Indices) -> list[Error]:
        influence = Influence(course, outcome, slopes, at[0])
        variance = influence.jackknife(self.stays, self.at_risk, self.chances, self.starters)
        return [Error(self, np.sqrt(variance)[..., None])]
