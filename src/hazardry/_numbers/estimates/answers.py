"""From a question to its numbers: the same steps, whatever the quantity and the fit."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hazardry._fitting.curve_limits import pointwise_z
from hazardry._input.risk_table import SAME_TIME
from hazardry._numbers.estimates.course import Course
from hazardry._numbers.estimates.errors import Error, Links
from hazardry._numbers.estimates.followup import FollowUp
from hazardry._numbers.estimates.limits import (
    Contrast,
    Estimate,
    Quantiles,
    Tabulated,
    quantiles_of,
)
from hazardry._numbers.estimates.net import NetSteps
from hazardry._numbers.estimates.quantities import HAZARD, INCIDENCE, QUANTILE, SURVIVAL, Quantity
from hazardry._numbers.estimates.steps import StepSource
from hazardry._numbers.estimates.topics import Basis, Source, Topic
from hazardry._util.arrays import TINY, Array, Mask, over
from hazardry._util.messages import setting, warn, word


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


def answer(topic: Topic, question: Question) -> Array:
    """The estimate and its limits, shaped (3, causes, estimates, at)."""
    quantity = question.quantity
    at = question.at
    z = pointwise_z(question.alpha)
    if quantity is HAZARD and (found := topic.hazard(at, question.alpha)) is not None:
        return np.where(known_hazards(question, found[0]), found, np.nan)
    causes, count = topic.shape
    result = np.full((3, causes if quantity.by_cause else 1, count, len(at)), np.nan)
    known, ranges = _answerable([topic], question)
    if not known.any():
        return result
    first = 0
    links = None
    for source in topic.sources(*ranges[0]):
        links = links or links_of([source])
        if quantity is QUANTILE:
            parts = [_quantiles(source, at, topic, links).limits(z)]
        else:
            each = estimates([source], quantity, at[known], question.given, result.shape[1], links)
            parts = [x.limits(z) for (x,), _ in each]
        rows = slice(first, first := first + len(parts[0][0]))
        result[:, :, rows, known] = np.swapaxes(parts, 0, 1)
    return result


def contrast(topics: Sequence[Topic], question: Question, kind: str) -> Array:
    """Of the first with the second: the estimate, limits and p-value, shaped (4, causes, at)."""
    quantity = question.quantity
    at = question.at
    z = pointwise_z(question.alpha)
    result = np.full((4, topics[0].shape[0] if quantity.by_cause else 1, len(at)), np.nan)
    known, ranges = _answerable(topics, question)
    if not known.any():
        return result
    sources = [next(x.sources(*own)) for x, own in zip(topics, ranges, strict=True)]
    if quantity is QUANTILE:
        first, second = (
            _within_periods(_quantiles(x, at, y, links_of([x])).tabulated(z), x)
            for x, y in zip(sources, topics, strict=True)
        )
        times = [np.minimum(x.value, x.end) for x in (first, second)]
        together = _of_survival([x.for_limits for x in sources], times, 1, links_of(sources))[1]
        result[:, 0] = Contrast(first, second, together[0], kind).table(z)
        return result
    each = estimates(sources, quantity, at[known], question.given, result.shape[1])
    for cause, ((one, other), together) in enumerate(each):
        blind = (one.scale != "counts") & ((one.variance[0] == 0) | (other.variance[0] == 0))
        result[:, cause, known] = Contrast.of(
            one.first_row, other.first_row, together[0], kind
        ).table(z)
        result[1:, cause, np.flatnonzero(known)[blind]] = np.nan
        if blind.any() and question.chosen:
            warn(
                f"at time {at[known][blind][0]:g} a group's step estimate has no variance, since "
                "it has had no such event, or has nobody left. The limits and the p-value are "
                f"missing; to get them, leave out {setting('smooth', False)}."
            )
    return result


def _within_periods(quantiles: Tabulated, source: Source) -> Tabulated:
    """A step stands for a whole period, and the quantile may lie anywhere in that."""
    recording = source.samples[0][0].records.recording if isinstance(source, StepSource) else None
    if recording is None:
        return quantiles
    limits = quantiles.limits
    rows, marked = recording.nearest(recording.tidied(np.minimum(limits, quantiles.end)))
    starts = recording.starts[rows]
    ends = recording.ends[rows]
    inside = np.isfinite(limits) & (marked | ((limits >= starts) & (limits <= ends)))
    lower, upper = (x[:, None] & inside for x in (quantiles.levels < 0, quantiles.levels > 0))
    limits = np.select([lower, upper], [starts, ends], limits)
    return replace(quantiles, limits=np.maximum.accumulate(limits))


def known_hazards(question: Question, hazards: Array) -> Mask:
    """A hazard needs no start: it is missing only where the fit has none, or before `given`."""
    at = question.at
    given = question.given
    early = at < (given or 0.0) * (1 - SAME_TIME)
    missing = np.isnan(hazards).reshape(-1, len(at)).any(axis=0)
    if early.any():
        warn(f"the result is missing before {setting('given', given)}")
    if (missing & ~early).any():
        warn(
            f"nobody is at risk at time {at[missing & ~early][0]:g}, so the hazard is missing "
            "there. Ask for times within follow-up."
        )
    return ~early


def start_of(topics: Sequence[Topic], quantity: Quantity, given: float | None) -> float | None:
    """A population's hazard needs no start, and takes that of the main stretch of follow-up."""
    if quantity is not HAZARD or given is not None:
        return given
    return float(max(x.follow_up.starts[x.follow_up.main] for x in topics)) or None


def _answerable(
    topics: Sequence[Topic], question: Question
) -> tuple[Mask, list[tuple[float, float, float | None]]]:
    """Which of `at` can be answered, with a warning for the rest, and each topic's follow-up."""
    quantity = question.quantity
    at = question.at
    none = np.zeros(len(question.at), dtype=bool)
    for topic in topics:
        topic.review_limits()
        if quantity.of_first_events and not has_chances(topic, quantity):
            return none, []
    given = start_of(topics, quantity, question.given)
    ranges = []
    if len(topics) > 1 and FollowUp.shared([x.follow_up for x in topics]).around(given) is None:
        return none, []
    for topic in topics:
        if (stretch := topic.follow_up.around(given)) is None:
            return none, []
        ranges.append((*stretch, given))
    if quantity is QUANTILE:
        return ~none, ranges
    shortest = int(np.argmin([end for _, end, _ in ranges]))
    return topics[shortest].follow_up.reaches(at, given, ranges[shortest][1]), ranges


def has_chances(topic: Topic, quantity: Quantity, advice: str | None = None) -> bool:
    if any(model.review_repeats() for model in topic.models):
        return False
    if not topic.has_all_causes:
        warn(
            f"other causes compete with this one, so {quantity.name!r} needs their hazards too, "
            f"and is missing. {advice or word('Ask the result of fit_causes')}. To count the other "
            "causes as censoring, give the event as true or false."
        )
    return topic.has_all_causes


def estimates(
    sources: Sequence[Source],
    quantity: Quantity,
    times: Array,
    given: float | None,
    causes: int,
    links: Links | None = None,
) -> Iterator[tuple[list[Estimate], Array]]:
    """For each cause, each source's estimates, and the correlation of the first with the last."""
    bases = [source.for_limits for source in sources]
    courses = {x: x.course(times) for x in {*sources, *bases}}
    links = links or links_of(sources)
    least = 0.0
    most = quantity.most(times - (given or 0.0)) + 0 * times
    if any(isinstance(source, NetSteps) for source in sources):
        least = -np.inf
        most = most + np.inf
    slopes = [[quantity.slopes(courses[x].of_cause(k)) for x in bases] for k in range(causes)]
    for cause, (errors, together) in enumerate(_errors(bases, slopes, [times] * len(bases), links)):
        values = {
            x: np.clip(quantity.read(own.of_cause(cause)), least, most)
            for x, own in courses.items()
        }
        found = [
            Estimate(
                values[x],
                values[base],
                own[0],
                own[1],
                most,
                not quantity.by_cause,
                _scale(base, quantity),
                own[3],
                least,
            ).shifted(own[2])
            for x, base, own in zip(sources, bases, errors, strict=True)
        ]
        yield found, together


def _scale(source: Basis, quantity: Quantity) -> str:
    """One cause's incidence alone is what survival leaves, and has what its limits leave."""
    if isinstance(source, NetSteps):  # they may fall as well as rise
        return "log" if quantity is SURVIVAL else "plain"
    first, *others = source.samples[0]
    alone = quantity is INCIDENCE and not others and first.records.sole_event
    return source.scale or ("rest" if alone else quantity.usual_scale)


def links_of(sources: Sequence[Source]) -> Links:
    bases = [source.for_limits for source in sources]
    return Links((x for own in bases for x in own.samples), (x for own in bases for x in own.fits))


def _errors(
    sources: Sequence[Basis],
    slopes: Sequence[Sequence[Course]],
    times: Sequence[Array],
    links: Links,
) -> list[tuple[Array, Array]]:
    """For each cause, what `_errors_of_cause` gives. The causes share the work on each piece."""
    size = min(source.times_at_once for source in sources)
    parts: list[list[tuple[Array, Array]]] = [[] for _ in slopes]
    for first in range(0, len(times[0]), size):
        piece = slice(first, first + size)
        for cause, own in enumerate(slopes):
            errors = [
                source.errors(at[piece], x.at(piece), cause)
                for source, x, at in zip(sources, own, times, strict=True)
            ]
            parts[cause].append(_errors_of_cause(errors, links))
    return [
        (np.concatenate([x for x, _ in own], -1), np.concatenate([x for _, x in own], -1))
        for own in parts
    ]


def _errors_of_cause(errors: Sequence[list[Error]], links: Links) -> tuple[Array, Array]:
    """Each source's variance, its part from factors, shift and background, and the correlation."""
    whole = [np.maximum(links.covariance(x, x), 0.0) for x in errors]
    none = np.zeros_like(whole[0])
    factors = [sum(map(_of_factors, own), none) for own in errors]
    shifts = [sum((x.shift for x in own), none) for own in errors]
    due = [np.abs(sum((x.background for x in own), none)) for own in errors]
    covariance = whole[0] if len(errors) == 1 else links.covariance(*errors)
    deviations = np.sqrt(whole[0]) * np.sqrt(whole[-1])
    correlation = over(covariance * (deviations > 0), deviations).clip(-1, 1)
    return np.array([whole, factors, shifts, due]).swapaxes(0, 1), correlation


def _of_factors(error: Error) -> Array | float:
    return np.minimum(error.variance, error.of_factors) if np.any(error.of_factors) else 0.0


def _of_survival(
    sources: Sequence[Basis], times: Sequence[Array], count: int, links: Links
) -> tuple[Array, Array]:
    """`_errors` for this many estimates of survival, whose derivatives are the same everywhere."""
    slopes = SURVIVAL.slopes(Course(*np.ones((5, count, len(times[0])))))
    return _errors(sources, [[slopes] * len(sources)], times, links)[0]


def _quantiles(source: Source, shares: Array, topic: Topic, links: Links) -> Quantiles:
    times, survival, chosen = source.survival()
    basis = source.for_limits
    value = quantiles_of(times, survival, shares, source.sudden)
    if np.isinf(value).any():
        topic.follow_up.review_gap(times[-1])
    if basis is not source:
        times, survival, chosen = basis.survival()
    errors = _of_survival([basis], [times[chosen]], len(survival), links)[0][0]
    if len(chosen) < len(times):  # the errors of its log are joined by lines in the log itself
        logs = -np.log(np.maximum(survival, TINY))
        relative = over(np.vstack([np.sqrt(errors[:2]), errors[2:]]), survival[:, chosen])
        errors = survival * [
            [
                np.interp(x, np.append(0.0, x[chosen]), np.append(0.0, y))
                for x, y in zip(logs, part, strict=True)
            ]
            for part in relative
        ]
        errors[:2] **= 2
    scale = _scale(basis, SURVIVAL)
    estimate = Estimate(
        survival, survival, errors[0], errors[1], np.ones(()), True, scale, errors[3]
    )
    return Quantiles(value, times, estimate.shifted(errors[2]), shares, basis.sudden)
