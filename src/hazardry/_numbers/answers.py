"""From a question to its numbers: the same steps, whatever the quantity and the fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hazardry._fitting.curve_limits import pointwise_z
from hazardry._input.risk_table import SAME_TIME
from hazardry._numbers.cohorts.steps import CountedSteps
from hazardry._numbers.contrasts import Contrast
from hazardry._numbers.course import Cohort, Course, Outcome
from hazardry._numbers.estimates import Measure, limits_of, links_of, paired
from hazardry._numbers.follow_up import FollowUp
from hazardry._numbers.limits import WaldEstimate
from hazardry._numbers.panels import BEGINNING
from hazardry._numbers.quantiles import ALIVE, Quantiles
from hazardry._numbers.quantities import HAZARD, QUANTILE, SURVIVAL, Quantity
from hazardry._numbers.targets import Target
from hazardry._util.arrays import Array, Mask
from hazardry._util.messages import setting, warn, word
from hazardry._util.work import cached_pieces


@dataclass(frozen=True)
class Question:
    """`at` holds times, or for quantiles the shares that have had the event.

    `chosen` is false if the user left them to us.
    """

    quantity: Quantity
    at: Array
    given: float | None
    alpha: float
    chosen: bool = True


@dataclass(frozen=True)
class Reach:
    """A target's cohort, which can be followed from the `start` to the `end` of a stretch."""

    target: Target
    cohort: Cohort
    start: float
    end: float

    def course(self, times: Array) -> Course:
        return Course(self.cohort, np.array([self.start]), times.reshape(1, -1))

    def quantiles(self, shares: Array, rows: slice = slice(None)) -> Quantiles:
        cohort = self.cohort.take(rows)
        quantiles = Quantiles.of(cohort, self.start, self.end, shares, links_of([cohort]))
        if np.isinf(quantiles.value).any():
            self.target.follow_up.review_gap(self.end)
        return quantiles


def answer(target: Target, question: Question) -> Array:
    """The estimate and its limits, shaped (3, causes, estimates, at)."""
    quantity = question.quantity
    at = question.at
    if quantity is HAZARD and (hazards := target.hazard(at, question.alpha)) is not None:
        return np.where(known_hazards(question, hazards[0]), hazards, np.nan)

    z = pointwise_z(question.alpha)
    causes = target.shape[0] if quantity.by_cause else 1
    limits = np.full((3, causes, target.shape[1], len(at)), np.nan)
    known, reaches = _answerable([target], question)
    if not known.any():
        return limits

    (reach,) = reaches
    cohort = reach.cohort
    if quantity is QUANTILE:
        basis = cohort.for_limits
        for rows in cached_pieces(cohort.count, basis.cost_of_error * basis.anchors):
            limits[:, 0, rows] = reach.quantiles(at, rows).limits(z)
    else:
        starts = np.array([reach.start])
        limits[..., known] = limits_of(cohort, quantity, starts, at[None, known], z, causes)
    return limits


def contrast(targets: Sequence[Target], question: Question, kind: str) -> Array:
    """Of the first with the second: the estimate, limits and p-value, shaped (4, causes, at)."""
    quantity = question.quantity
    z = pointwise_z(question.alpha)
    causes = targets[0].shape[0] if quantity.by_cause else 1
    table = np.full((4, causes, len(question.at)), np.nan)
    known, reaches = _answerable(targets, question)
    if not known.any():
        return table
    if quantity is QUANTILE:
        table[:, 0] = _of_quantiles(reaches, question.at, kind, z).table(z)
        return table

    courses = [reach.course(question.at[known]) for reach in reaches]
    wanted = [(quantity, Outcome.of_cause(cause)) for cause in range(causes)]
    table[..., known] = contrast_each(courses, wanted, question, kind)
    return table


def contrast_each(
    courses: Sequence[Course],
    wanted: Sequence[tuple[Quantity, Outcome]],
    question: Question,
    kind: str,
) -> Array:
    """Of two courses, for each pair of a quantity and an outcome, shaped (4, pairs, times)."""
    times = courses[0].times[0]
    links = links_of([course.cohort for course in courses])
    tables = []
    for quantity, outcome in wanted:
        one, other = (Measure(course, quantity, outcome) for course in courses)
        first, second, correlation = paired(one, other, links)
        columns = Contrast.of(first, second, correlation, kind).table(pointwise_z(question.alpha))
        for estimate in (first, second):
            if isinstance(estimate, WaldEstimate) and (blind := estimate.deviation[0] == 0).any():
                columns[1:, blind] = np.nan
                if question.chosen:
                    _warn_of_no_variance(times[blind][0])
        tables.append(columns)
    return np.stack(tables, axis=1)


def _warn_of_no_variance(time: float) -> None:
    warn(
        f"at time {time:g} a group's step estimate has no variance, since it has had no such "
        "event, or has nobody left. The limits and the p-value are missing; to get them, leave "
        f"out {setting('smooth', False)}."
    )


def _of_quantiles(reaches: Sequence[Reach], shares: Array, kind: str, z: float) -> Contrast:
    """Two quantiles are correlated as the two curves of survival are at those times."""
    pair = []
    measures = []
    for reach in reaches:
        quantiles = reach.quantiles(shares).tabulated(z)
        recording = reach.target.models[0].records.recording
        if recording is not None and isinstance(reach.cohort, CountedSteps):
            quantiles = quantiles.within_periods(recording)
        pair.append(quantiles)
        course = reach.course(np.minimum(quantiles.value, quantiles.end))
        measures.append(Measure(course, SURVIVAL, ALIVE))
    links = links_of([reach.cohort for reach in reaches])
    *_, correlation = paired(measures[0], measures[1], links)
    return Contrast(pair[0], pair[1], correlation, kind)


def known_hazards(question: Question, hazards: Array) -> Mask:
    """A hazard needs no start: it is missing only where the fit has none, or before `given`."""
    at = question.at
    early = at < (question.given or 0.0) * (1 - SAME_TIME)
    missing = np.isnan(hazards).reshape(-1, len(at)).any(axis=0) & ~early
    if early.any():
        warn(f"the result is missing before {setting('given', question.given)}")
    if missing.any():
        warn(
            f"nobody is at risk at time {at[missing][0]:g}, so the hazard is missing there. Ask "
            "for times within follow-up."
        )
    return ~early


def _answerable(targets: Sequence[Target], question: Question) -> tuple[Mask, list[Reach]]:
    """Which of `at` can be answered, with a warning for the rest."""
    quantity = question.quantity
    none = np.zeros(len(question.at), dtype=bool)
    for target in targets:
        target.review_limits()
        if quantity.of_first_events and not has_chances(target, quantity):
            return none, []

    follow_ups = [target.follow_up for target in targets]
    given = question.given
    if quantity is HAZARD and given is None:  # a population's starts with its main stretch
        given = float(max(own.starts[own.main] for own in follow_ups)) or None
    if len(targets) > 1 and FollowUp.shared(follow_ups).around(given) is None:
        return none, []

    start = BEGINNING if given is None else given
    reaches = []
    for target in targets:
        if (stretch := target.follow_up.around(given)) is None:
            return none, []
        origin, end = stretch
        reaches.append(Reach(target, target.cohort(origin, start), start, end))
        target.review(reaches[-1].cohort, start)
    if quantity is QUANTILE:
        return ~none, reaches
    shortest = min(reaches, key=lambda reach: reach.end)
    return shortest.target.follow_up.reaches(question.at, given, shortest.end), reaches


def has_chances(target: Target, quantity: Quantity, advice: str | None = None) -> bool:
    if any(model.review_repeats() for model in target.models):
        return False
    if not target.has_all_causes:
        warn(
            f"other causes compete with this one, so {quantity.name!r} needs their hazards too, "
            f"and is missing. {advice or word('Ask the result of fit_causes')}. To count the other "
            "causes as censoring, give the event as true or false."
        )
    return target.has_all_causes
