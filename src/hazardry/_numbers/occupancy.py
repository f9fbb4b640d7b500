"""The numbers of a model of states: who is followed from where, and what is counted of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hazardry._fitting.clocks import FORWARD
from hazardry._fitting.curve_limits import pointwise_z
from hazardry._fitting.regression_model import Regression
from hazardry._fitting.states import StateFit, StateModel, Transition
from hazardry._input.episodes import Subjects
from hazardry._input.histories import Histories
from hazardry._input.risk_table import SAME_TIME
from hazardry._likelihood.records import Records
from hazardry._numbers.answers import Question, contrast_each
from hazardry._numbers.cohorts.paths import PathSteps
from hazardry._numbers.cohorts.rows import Predictors
from hazardry._numbers.cohorts.smooth import Averaged, Mixture
from hazardry._numbers.cohorts.transitions import Chain, Terms
from hazardry._numbers.course import Cohort, Course, Outcome
from hazardry._numbers.estimates import limits_of_each
from hazardry._numbers.follow_up import FollowUp
from hazardry._numbers.panels import BEGINNING
from hazardry._numbers.profiles import ROWS_FOR_VARIANCE, hazard_limits, representatives
from hazardry._numbers.quantities import (
    ENTRIES,
    OCCUPANCY,
    TIME_IN_STATE,
    Quantity,
)
from hazardry._numbers.targets import Sample
from hazardry._util.arrays import SLACK, Array, Indices, Mask
from hazardry._util.messages import literal, warn
from hazardry._util.recursion import Graph
from hazardry._util.work import Work

# Where the time in a state matters, each row costs a calendar of its own. So an average is over
# this many rows, evenly spaced in risk and matched to the mean covariates.
ROWS_WITH_DURATIONS = 60
# A result is in doubt if it has more than this share in a state at a time when the data had nobody.
UNSEEN_SHARE = 0.05
# That is checked for this many of the rows.
REVIEWED_ROWS = 20
# For each transition, the terms of some rows, or None if it has no covariates.
Encoded = Sequence[Terms | None]


class Start(NamedTuple):
    """Who is asked about: those under observation at a time, in any `state`, entered at `since`."""

    given: float | None = None
    state: int | None = None
    since: float | None = None


class Population(NamedTuple):
    """The rows to follow, their chances at the start, and how they are averaged, if they are."""

    arms: list[Encoded]
    rows: int
    initial: Array
    mixture: Mixture | None


@dataclass(frozen=True, eq=False)
class StateTarget:
    """One group of a model."""

    model: StateModel
    fit: StateFit
    start: Start
    smooth: bool

    @cached_property
    def graph(self) -> Graph:
        origins, targets = zip(*((x.origin, x.target) for x in self.fit.transitions), strict=True)
        return Graph(origins, targets, len(self.model.names))

    @cached_property
    def follow_up(self) -> FollowUp:
        """The stretches in which anyone is under observation, in whichever state."""
        table = self._followed.as_rows().table()
        return FollowUp.of([Records(table, table)])

    @property
    def time(self) -> float:
        """That from which the recursion counts. Without `given`, even transitions at 0 do."""
        return BEGINNING if self.start.given is None else self.start.given

    def wanted(self, quantity: Quantity) -> dict[int | None, tuple[Quantity, Outcome]]:
        """What is measured, for each state that has such a number, or else for None."""
        graph = self.graph
        final = self.model.final
        if quantity is ENTRIES:
            entered = [state for state in graph.states if graph.arriving(state)]
            return {
                state: (self._entries(state), Outcome((), tuple(graph.arriving(state))))
                for state in entered
            }
        if quantity in (OCCUPANCY, TIME_IN_STATE):
            return {
                state: (self._of_state(quantity, state), Outcome((state,), ()))
                for state in graph.states
            }
        if not final:
            raise ValueError(
                f"{quantity.name!r} needs a state that cannot be left, and there is none"
            )
        alive = tuple(state for state in graph.states if state not in final)
        deaths = tuple(j for j, target in enumerate(graph.targets) if target in final)
        return {None: (quantity, Outcome(alive, deaths))}

    def _entries(self, state: int) -> Quantity:
        """A state that cannot be left is entered once at most."""
        return replace(ENTRIES, most=OCCUPANCY.most) if state in self.model.final else ENTRIES

    def _of_state(self, quantity: Quantity, state: int) -> Quantity:
        """A state that most start in is lost by events, and any other is gained by them."""
        graph = self.graph
        falls = self._usual_chances[state] > 1 / 2
        if quantity is TIME_IN_STATE:
            return replace(quantity, falls=falls)
        trend = int(bool(graph.entering(state))) - int(bool(graph.leaving(state)))
        return replace(quantity, falls=falls, trend=trend)

    @cached_property
    def _present(self) -> Mask:
        """The rows of those who are asked about, as the data has them at the start."""
        histories = self.fit.histories
        present = histories.present_at(self.time)
        return (
            present if self.start.state is None else present & (histories.state == self.start.state)
        )

    @cached_property
    def _followed(self) -> Histories:
        """Steps from one state use only those who were in it, so the past may still matter."""
        histories = self.fit.histories
        if self.smooth or self.start.state is None or not self._present.any():
            return histories
        return histories.take(np.isin(histories.subject, histories.subject[self._present]))

    @cached_property
    def _usual_chances(self) -> Array:
        if self.start.state is not None:
            return np.eye(len(self.graph.states))[self.start.state]
        return _chances_among(self.fit.histories, self._present, len(self.graph.states))

    def cohorts(
        self, arms: Sequence[Encoded], count: int | None, work: Work
    ) -> list[Cohort] | None:
        """One for each arm, or None with a warning if the start cannot be asked about.

        The arms are `count` new rows, or with None the rows of the user's data, to be averaged.
        """
        stretch = self.follow_up.around(self.start.given)
        if stretch is None:
            return None
        needs_subjects = self.start.state is None or not self.smooth
        needs_subjects |= count is None and any(x is not None for x in arms[0])
        if not self._present.any() and (needs_subjects or self.start.since is None):
            where = (
                "under observation"
                if self.start.state is None
                else f"in the state {self._name(self.start.state)}"
            )
            result = (
                "the result is missing"
                if needs_subjects
                else "the result rests on other times alone"
            )
            warn(f"nobody is {where} just after time {max(self.time, 0):g}, so {result}")
            if needs_subjects:
                return None
        if not self.smooth:
            return [PathSteps.of(self.graph, self._followed, self.time)]

        origin, end = stretch
        first = origin if self.start.since is None else self.start.since
        population = self._population(arms, count)
        beginning = None
        if self.start.since is None:
            histories = self.fit.histories
            beginning = _chances_among(
                histories, histories.present_at(origin), len(self.graph.states)
            )[:, None]

        cohorts: list[Cohort] = []
        for arm in population.arms:
            chain = Chain(
                self.fit, self.graph, arm, population.rows, first, max(self.time, origin), end
            )
            members = chain.after(beginning, population.initial)
            if (mixture := population.mixture) is None:
                cohorts.append(members)
            else:
                initial = population.initial @ mixture.weights[:, None]
                parts = members.graph, members.panels, members, mixture, work, self.time
                cohorts.append(Averaged(*parts, fits=members.fits, initial=initial))
        return cohorts

    def _population(self, arms: Sequence[Encoded], count: int | None) -> Population:
        histories = self.fit.histories
        chances = self._usual_chances
        has_covariates = any(x is not None for x in arms[0])
        if count is not None or not (has_covariates or np.count_nonzero(chances) > 1):
            return Population(list(arms), count or 1, chances[:, None], None)

        # Subjects who have the same state and covariates are one row.
        rows = np.flatnonzero(self._present)
        arms = [_taken(arm, histories.sources[rows]) for arm in arms]
        values, risks = self._described(arms, len(rows))
        keys = np.column_stack([histories.state[rows], risks, values])
        _, firsts, places = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        counts = histories.counts[rows]
        weights = np.bincount(places.ravel(), counts) / counts.sum()
        states = np.eye(len(chances))[histories.state[rows[firsts]]]

        has_durations = any(x.clock != FORWARD for x in self.fit.transitions)
        matched = np.column_stack([states, risks[firsts] ** 2, values[firsts]])
        sample, shares = representatives(
            matched, weights, ROWS_WITH_DURATIONS if has_durations else ROWS_FOR_VARIANCE
        )
        if has_durations:
            firsts = firsts[sample]
            states = states[sample]
            weights = shares
            sample = np.arange(len(sample))
        mixture = Mixture(weights, _effective_size(histories, rows, risks), sample, shares)
        return Population([_taken(arm, firsts) for arm in arms], len(firsts), states.T, mixture)

    def _described(self, arms: Sequence[Encoded], count: int) -> tuple[Array, Array]:
        """Each row's terms and strata, on a common scale, and its mean log relative risk."""
        values = [np.zeros(count)]
        risks = [np.zeros(count)]
        for arm in arms:
            for transition, covariates in zip(self.fit.transitions, arm, strict=True):
                if covariates is None:
                    continue
                fit = transition.fit
                assert isinstance(fit, Regression)
                own = transition.own_terms
                scaled = (np.column_stack(covariates.columns) - fit.centres[own]) / fit.scales[own]
                risks.append(scaled @ fit.curves.averages()[0][own])
                values += [x for x in scaled.T if not any(_is_line(x, y) for y in values)]
                if covariates.strata is not None:
                    values += [1.0 * (covariates.strata == k) for k in np.unique(covariates.strata)]
        return np.column_stack(values), np.sum(risks, axis=0) / len(arms)

    def review(self, course: Course) -> None:
        """Warn if the result has many in a state at a time when nobody there was observed."""
        if not self.smooth:
            return
        histories = self.fit.histories
        times = course.edge_times[0]
        reached = times <= course.times.max()
        for state in dict.fromkeys(self.graph.origins):
            own = (histories.state == state) & (histories.counts > 0)
            if self.fit.joint is not None:  # it may be entered at any time between two visits
                own |= histories.to == state
            last = histories.stop[own].max(initial=0.0)
            chances = course.survival(Outcome((state,), ())).at_edges
            unseen = reached & (times > last * (1 + SAME_TIME))
            if chances[:, unseen].max(initial=0.0) > UNSEEN_SHARE:
                warn(
                    f"nobody was followed in the state {self._name(state)} after time {last:.4g}, "
                    "so its hazards are taken as level from then on. Later results may be far out."
                )

    def _name(self, state: int) -> str:
        return literal(self.model.names[state])


def answer(target: StateTarget, cohort: Cohort, question: Question) -> Array:
    """The estimate and its limits, shaped (3, states, rows, times)."""
    wanted = list(target.wanted(question.quantity).values())
    known = _known([target], question)
    limits = np.full((3, len(wanted), cohort.count, len(question.at)), np.nan)
    if known.any():
        starts = np.array([target.time])
        times = question.at[None, known]
        target.review(Course(cohort.take(slice(REVIEWED_ROWS)), starts, times.max(keepdims=True)))
        limits[..., known] = limits_of_each(
            cohort, wanted, starts, times, pointwise_z(question.alpha)
        )
    return limits


def contrast(
    targets: Sequence[StateTarget], cohorts: Sequence[Cohort], question: Question, kind: str
) -> Array:
    """Of the first with the second: the estimate, limits and p-value, shaped (4, states, times)."""
    wanted = list(targets[0].wanted(question.quantity).values())
    known = _known(targets, question)
    table = np.full((4, len(wanted), len(question.at)), np.nan)
    if known.any():
        starts = np.array([targets[0].time])
        courses = [Course(cohort, starts, question.at[None, known]) for cohort in cohorts]
        for target, course in zip(targets, courses, strict=True):
            target.review(course)
        table[..., known] = contrast_each(courses, wanted, question, kind)
    return table


def own_hazard(transition: Transition, terms: Terms | None, alpha: float) -> Array:
    """Times, and the hazard with its limits, as rows. Terms not given are a typical event's."""
    fit = transition.fit
    model = transition.models[0]
    if not isinstance(fit, Regression):
        times = model.with_spikes(model.timeline)
        return np.vstack([times, Sample([model]).hazard(times, alpha)[:, 0, 0]])
    columns = list(fit.centres[: len(fit.terms), None])
    if terms is not None:
        if len(terms.columns[0]) > 1:
            raise ValueError("the hazards are those of one subject, so give one row of covariates")
        for place, column in zip(transition.own_terms, terms.columns, strict=True):
            columns[place] = column
    predictors = Predictors.of(fit, columns, None if terms is None else terms.strata)
    times = predictors.models[0].with_spikes(fit.timeline)
    return np.vstack([times, hazard_limits(predictors, times, alpha)[:, 0]])


def _known(targets: Sequence[StateTarget], question: Question) -> Mask:
    """Which of the times lie in every target's follow-up, with a warning for the rest."""
    ends = []
    for target in targets:
        stretch = target.follow_up.around(question.given)
        assert stretch is not None
        ends.append(stretch[1])
    shortest = int(np.argmin(ends))
    return targets[shortest].follow_up.reaches(question.at, question.given, ends[shortest])


def _is_line(first: Array, second: Array) -> bool:
    """Whether the first is a straight line in the second, as one term is in each transition."""
    first = first - first.mean()
    second = second - second.mean()
    return bool(
        second.any() and (first @ second) ** 2 >= (1 - SLACK) * (first @ first) * (second @ second)
    )


def _taken(arm: Encoded, rows: Indices) -> Encoded:
    return [None if covariates is None else covariates.take(rows) for covariates in arm]


def _chances_among(histories: Histories, rows: Mask, size: int) -> Array:
    counts = np.bincount(histories.state[rows], histories.counts[rows], size)
    return counts / counts.sum() if counts.any() else np.eye(size)[0]


def _effective_size(histories: Histories, rows: Indices, risks: Array) -> float:
    """The number of independent subjects that these rows are worth, for a mean of their risks."""
    cluster = None if histories.cluster is None else histories.cluster[rows]
    subjects = Subjects(histories.counts[rows], histories.sampling, cluster, doubtful=False)
    return subjects.size_for(risks + histories.state[rows])
