"""Cohorts with smooth hazards: rows that are each an estimate, and the mean of a population."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hazardry._fitting.model import Model
from hazardry._numbers.cohorts.rates import Hazards, Windows
from hazardry._numbers.course import Cohort, Course, Outcome, Slopes
from hazardry._numbers.errors import Error
from hazardry._numbers.panels import BEGINNING, NO_TIMES
from hazardry._util.arrays import ROUNDING, TINY, Array, Indices, over
from hazardry._util.attributes import lazy
from hazardry._util.recursion import Gradient, Path, Weights
from hazardry._util.work import Work, cached_pieces

# The even edges at which errors are worked out. More follow them more closely, and cost more for
# each row and cause. So a sample's causes share the first number, and a regression has the second.
ANCHORS_OF_CURVES = 192
FEWEST_ANCHORS = 24
# The sums over this many pieces of a population are held at once.
PIECES_AT_ONCE = 64
# Many times are split, so that each piece still has this many members to share their cost.
FEWEST_MEMBERS = 32


@dataclass(frozen=True, eq=False)
class Individuals(Cohort):
    """`transitions` has the hazards of each transition of the graph, for the same rows."""

    transitions: Sequence[Hazards]
    rows: int = 1

    @property
    def count(self) -> int:
        return self.rows

    @property
    def anchors(self) -> int:
        if not self.is_smooth:
            return 2 * len(self.panels)
        return max(FEWEST_ANCHORS, 0 if self.fits else ANCHORS_OF_CURVES // len(self.transitions))

    @property
    def samples(self) -> list[list[Model]]:
        by_stratum: dict[int, list[Model]] = {}
        for hazards in self.transitions:
            for stratum, model in hazards.models.items():
                by_stratum.setdefault(stratum, []).append(model)
        return list(by_stratum.values())

    def take(self, rows: Indices | slice) -> Self:
        if self.rows == 1:
            return self
        count = len(range(self.rows)[rows] if isinstance(rows, slice) else rows)
        initial = self.initial
        if initial is not None and initial.shape[1] > 1:
            initial = initial[:, rows]
        transitions = [hazards.take(rows) for hazards in self.transitions]
        return replace(self, transitions=transitions, rows=count, initial=initial)

    def increments(self, times: Array) -> tuple[Array, Array]:
        places, times = self.panels.located(times)
        whole = [hazards.increments for hazards in self.transitions]
        parts = [hazards.parts(places, times) for hazards in self.transitions]
        return _stacked(whole, self.rows), _stacked(parts, self.rows)

    def hazards(self, times: Array) -> Array:
        return _stacked([hazards.at(times) for hazards in self.transitions], self.rows)

    def errors(self, course: Course, outcome: Outcome, slopes: Slopes, at: Indices) -> list[Error]:
        gradients = (gradient[:, None] for gradient in course.gradient(outcome, slopes, at))
        return self.errors_from(gradients, Windows(course.starts, self.panels.times[at]))

    def errors_from(self, gradients: Iterable[Array], windows: Windows) -> list[Error]:
        errors = []
        for hazards, gradient in zip(self.transitions, gradients, strict=True):
            errors += hazards.errors(gradient, windows)
        return errors


@dataclass(frozen=True, eq=False)
class Mixture:
    """The weights of rows that are averaged over, which add up to 1.

    Attributes
    ----------
    size
        The number of independent subjects that they are worth.
    sample, sample_weights
        The rows that stand for all of them in the variance.
    """

    weights: Array
    size: float
    sample: Indices
    sample_weights: Array


@dataclass(frozen=True, eq=False)
class Averaged(Cohort):
    """One row, whose hazards are those that give the mean chances of all the `members`.

    Its increment in a panel is their mean flow over their mean exposure. They are followed from
    the `start`.
    """

    members: Individuals
    mixture: Mixture
    work: Work
    start: float = BEGINNING

    @property
    def samples(self) -> list[list[Model]]:
        return self.members.samples

    @property
    def anchors(self) -> int:
        return self.members.anchors

    @property
    def cost_of_error(self) -> int:
        return len(self.mixture.sample) * self.members.cost_of_error

    def increments(self, times: Array) -> tuple[Array, Array]:
        pieces = cached_pieces(times.shape[1], FEWEST_MEMBERS)
        whole, parts = zip(*(self._increments(times[:, piece]) for piece in pieces), strict=True)
        return whole[0], np.concatenate(parts, axis=-1)

    def _increments(self, times: Array) -> tuple[Array, Array]:
        places, located = self.panels.located(times[0])
        inside = located > self.panels.edges[places]

        def sums(course: Course, weights: Array) -> Array:
            return np.hstack([_sums(course.path, weights), _sums(course.last, weights)])

        increments = self._mean_increments(self._over_members(sums, times[:, inside]))
        count = len(self.panels)
        parts = np.zeros((len(increments), 1, len(inside)))
        parts[:, 0, inside] = increments[:, count:]
        return increments[:, None, :count], parts

    def hazards(self, times: Array) -> Array:
        """Σ w·p·λ / Σ w·p, where p is each member's chance of the transition's origin."""

        def sums(course: Course, weights: Array) -> Array:
            present = np.array([course.last.chances[s][..., 1] for s in self.graph.origins])
            flows = present * course.cohort.hazards(course.times)
            return np.stack([weights @ flows, weights @ present])

        pieces = cached_pieces(times.shape[1], FEWEST_MEMBERS)
        means = [over(*self._over_members(sums, times[:, piece])) for piece in pieces]
        return np.concatenate(means, axis=-1)[:, None]

    def errors(self, course: Course, outcome: Outcome, slopes: Slopes, at: Indices) -> list[Error]:
        """Through the members of the sample: d(f / e) = df / e − de·f / e²."""
        graph = self.graph
        path = self._sample.path
        weights = self.mixture.sample_weights
        exposure = [weights @ path.exposure(state)[:, 0] for state in graph.states]
        flows = [weights @ path.flow(j)[:, 0] for j in range(len(graph.origins))]
        increments = [over(flows[j], exposure[origin]) for j, origin in enumerate(graph.origins)]

        if "hazard" in slopes:
            windows, gradients = self._at_points(course, outcome, at[0], increments)
        else:
            windows = Windows(course.starts, self.panels.times[at])
            gradients = list(course.gradient(outcome, slopes, at))

        of_flows = {}
        of_exposure: dict[int, Array] = {}
        for j, origin in enumerate(graph.origins):
            of_flows[j] = over(gradients[j] * (exposure[origin] > TINY**0.5), exposure[origin])
            of_exposure[origin] = of_exposure.get(origin, 0.0) - of_flows[j] * increments[j]
        by_member = Gradient(path, Weights({}, of_exposure, of_flows))
        weighted = ((weights[:, None, None] * gradient)[None] for gradient in by_member)
        errors = self._members_of_sample.errors_from(weighted, windows)

        # The members are themselves a sample, and each has its own influence on the mean.
        influence = sum(x[0] @ path.flow(j)[:, 0].T for j, x in of_flows.items())
        influence += sum(x[0] @ path.exposure(state)[:, 0].T for state, x in of_exposure.items())
        if self.initial is not None:  # and each has its own state at the start
            worth = course.backwards(outcome, slopes, at).worth
            surplus = self._members_of_sample.chances_at_start[..., 0] - self.initial
            influence += sum(x[0, :, :1] * own for x, own in zip(worth, surplus, strict=True))
        deviations = influence * np.sqrt(weights / self.mixture.size)
        return [*errors, Error(self.mixture, deviations[None])]

    def _at_points(
        self, course: Course, outcome: Outcome, at: Indices, increments: Sequence[Array]
    ) -> tuple[Windows, list[Array]]:
        """A hazard has the relative error of the increment in its panel."""
        times = course.times[:, at]
        points = self.panels.edges[1:-2].searchsorted(
            self.samples[0][0].records.inside_periods(times)
        )
        is_own = np.arange(len(self.panels)) == points[..., None]
        gradients = []
        for j, own in enumerate(increments):
            hazard = np.nan_to_num(course.hazard(Outcome(outcome.states, (j,))).at_times[:, at])
            slope = over(np.ones(1), self.panels.widths[points])
            slope = np.divide(hazard, own[points], slope, where=own[points] > 0)
            gradients.append(is_own * slope[..., None] * (j in outcome.transitions))
        return Windows(course.starts, times, points), gradients

    @lazy
    def _members_of_sample(self) -> Individuals:
        return self.members.take(self.mixture.sample)

    @lazy
    def _sample(self) -> Course:
        return Course(self._members_of_sample, np.array([self.start]), NO_TIMES)

    def _over_members(self, sums: Callable[[Course, Array], Array], times: Array) -> Array:
        def of_piece(rows: slice) -> Array:
            course = Course(self.members.take(rows), np.array([self.start]), times)
            return sums(course, self.mixture.weights[rows])

        pieces = cached_pieces(self.members.count, self.members.cost_of_error + times.shape[1])
        quiet = Work(self.work.threads)
        total = np.zeros(())
        for first in self.work.follow(range(0, len(pieces), PIECES_AT_ONCE), "averaging"):
            total = total + sum(quiet.map(of_piece, pieces[first : first + PIECES_AT_ONCE], ""))
        return total

    def _mean_increments(self, sums: Array) -> Array:
        """From the rows that `_sums` gives."""
        graph = self.graph
        before, exposure, flows = np.split(sums, len(graph.states) * np.array([1, 2]))
        increments = over(flows, exposure[list(graph.origins)])
        for state in graph.states:
            leaving = graph.leaving(state)
            if not graph.entering(state):  # then the mean chance can be matched exactly
                lost = over(flows[leaving].sum(axis=0), before[state]).clip(0, 1 - ROUNDING)
                increments[leaving] *= over(-np.log1p(-lost), increments[leaving].sum(axis=0))
        return increments


def _sums(path: Path, weights: Array) -> Array:
    """Each state's chance before the steps, each one's exposure, and each transition's flow."""
    graph = path.graph
    exposure = [path.exposure(state) for state in graph.states]
    flows = [exposure[origin] * path.increments[j] for j, origin in enumerate(graph.origins)]
    before = [chances[..., :-1] for chances in path.chances]
    return np.array([weights @ x.reshape(len(weights), -1) for x in (*before, *exposure, *flows)])


def _stacked(arrays: Sequence[Array], rows: int) -> Array:
    """A hazard without covariates has one row, which stands for all."""
    arrays = [x if len(x) >= rows else np.broadcast_to(x, (rows, x.shape[1])) for x in arrays]
    return arrays[0][None] if len(arrays) == 1 else np.stack(arrays)
