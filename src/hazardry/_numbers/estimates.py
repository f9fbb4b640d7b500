"""From a cohort to a quantity with its limits. Every number that is reported comes this way."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hazardry._numbers.anchors import Between
from hazardry._numbers.course import Cohort, Course, CurveValues, Outcome
from hazardry._numbers.errors import Error, Links, Uncertainty
from hazardry._numbers.limits import CountScale, Estimate, ScoreEstimate, WaldEstimate, monotone
from hazardry._numbers.panels import at_places
from hazardry._numbers.quantities import HAZARD, INCIDENCE, SURVIVAL, Quantity
from hazardry._util.arrays import Array, Indices, over
from hazardry._util.attributes import lazy
from hazardry._util.work import cached_pieces

# Each of many periods needs about this many anchors.
FEW_ANCHORS = 8


def values_of(cohort: Cohort, quantity: Quantity, starts: Array, times: Array) -> Array:
    """For the first cause, without limits. The arguments and the shape are those of a `Course`."""
    each = courses(cohort, starts, times, len(cohort.panels) + times.shape[1])
    return np.concatenate([Measure(x, quantity, Outcome.of_cause(0)).value for x in each])


def limits_of(
    cohort: Cohort, quantity: Quantity, starts: Array, times: Array, z: float, causes: int = 1
) -> Array:
    """The estimate and its limits, shaped (3, causes, rows, times)."""
    wanted = [(quantity, Outcome.of_cause(cause)) for cause in range(causes)]
    return limits_of_each(cohort, wanted, starts, times, z)


def limits_of_each(
    cohort: Cohort,
    wanted: Sequence[tuple[Quantity, Outcome]],
    starts: Array,
    times: Array,
    z: float,
) -> Array:
    """The same for any pairs of a quantity and an outcome, in place of the causes."""
    links = links_of([cohort])
    basis = cohort.for_limits
    anchors = basis.anchors if len(starts) == 1 else FEW_ANCHORS
    limits = np.empty((3, len(wanted), max(cohort.count, len(starts)), times.shape[1]))
    first = 0
    for course in courses(cohort, starts, times, basis.cost_of_error * anchors + times.shape[1]):
        for place, (quantity, outcome) in enumerate(wanted):
            own = Measure(course, quantity, outcome).limits(z, links)
            stop = first + own.shape[1]
            limits[:, place, first:stop] = own
        first = stop
    return limits


def courses(cohort: Cohort, starts: Array, times: Array, cost: int) -> Iterator[Course]:
    """For a few rows at once, each of which needs this many numbers."""
    for rows in cached_pieces(max(cohort.count, len(starts), len(times)), cost):
        own_starts = starts if len(starts) == 1 else starts[rows]
        own_times = times if len(times) == 1 else times[rows]
        yield Course(cohort.take(rows), own_starts, own_times)


def links_of(cohorts: Sequence[Cohort]) -> Links:
    bases = [cohort.for_limits for cohort in cohorts]
    samples = [sample for basis in bases for sample in basis.samples]
    return Links(samples, [fit for basis in bases for fit in basis.fits])


class Measure:
    """One quantity of a course, for one outcome.

    Its errors are worked out at some points. Those are edges if it `is_anchored`, and otherwise
    places among its times.
    """

    def __init__(self, course: Course, quantity: Quantity, outcome: Outcome) -> None:
        self.quantity = quantity
        self.outcome = outcome
        self.value = quantity.value([x.at_times for x in quantity.curves_of(course, outcome)])
        self._own_course = course

    @lazy
    def course(self) -> Course:
        """The one whose errors it has."""
        return self._own_course.for_limits

    @property
    def is_anchored(self) -> bool:
        return self.course.cohort.anchors > 0 and self.quantity is not HAZARD

    @lazy
    def points(self) -> Indices:
        """All of them, in a row for each start."""
        course = self.course
        if self.is_anchored:
            return course.cohort.panels.anchors(course.first, course.cohort.anchors)
        return np.arange(course.times.shape[1])[None]

    @lazy
    def between(self) -> Between:
        """The points on either side of each time."""
        course = self.course
        if self.is_anchored:
            by_value = self.quantity.trend != 0
            return Between.of(course, self.points, course.places, course.times, by_value)
        return Between(self.points, self.points, np.zeros(self.points.shape), False)

    def limits(self, z: float, links: Links) -> Array:
        """The estimate and its limits. Smooth ones follow the quantity's trend."""
        trend = self.quantity.trend
        if not (trend and self.course.cohort.is_smooth):
            return self.estimate(links).limits(z)

        # Later anchors can tighten a limit only until the estimate itself has passed it.
        last = self.between.after.max(initial=0)
        for count in (2 * last + 2, self.points.shape[1]):
            anchored = self.at_points(self.points[:, :count], links)
            bounds = anchored.limits(z)
            outer = np.fmax.reduce(trend * bounds[1:, :, last])
            if count >= self.points.shape[1] or np.all(trend * bounds[0, :, -1] >= outer):
                break
        value, *limits = self.at_times(anchored, self.between).limits(z)
        lower, upper = self.between.held(np.array(limits), monotone(bounds[1:], trend))
        return np.stack([value, np.minimum(lower, value), np.maximum(upper, value)])

    def estimate(self, links: Links) -> Estimate:
        sides = np.stack([self.between.before, self.between.after])
        used = np.unique(sides)
        before, after = used.searchsorted(sides)
        between = replace(self.between, before=before, after=after)
        return self.at_times(self.at_points(self.points[:, used], links), between)

    def at_points(self, points: Indices, links: Links) -> Estimate:
        (uncertainty,), _ = _uncertainties([self], [points], links)
        return self.with_errors(points, uncertainty)

    def with_errors(self, points: Indices, uncertainty: Uncertainty) -> Estimate:
        times = self.course.edge_times if self.is_anchored else self.course.times
        fitted = self.quantity.value(self._curves_at(points))
        return self.of_values(fitted, fitted, at_places(times, points), uncertainty)

    def at_times(self, at_points: Any, between: Between) -> Estimate:
        """From the estimate at some points, which lie on either side of the times as given."""
        fitted = self.quantity.value([curve.at_times for curve in self._curves])
        return at_points.joined(between, self.of_values(self.value, fitted, self.course.times))

    def errors(self, points: Indices) -> list[Error]:
        slopes = self.quantity.slopes(self._curves_at(points))
        return self.course.cohort.errors(self.course, self.outcome, slopes, points)

    def of_values(
        self, value: Array, fitted: Array, times: Array, uncertainty: Uncertainty | None = None
    ) -> Estimate:
        """The `fitted` value is that of the course whose errors it has."""
        quantity = self.quantity
        cohort = self.course.cohort
        uncertainty = uncertainty or Uncertainty(*np.zeros((4, 1, 1)))
        deviation = np.sqrt(uncertainty.variance)
        falls = quantity.falls
        if cohort.rises is not None:  # Pohar Perme's steps go both ways, and have no bounds
            scale = "log" if quantity.curves == SURVIVAL.curves else "plain"
            return WaldEstimate(value, deviation, scale, -np.inf, np.inf, falls)

        most = quantity.most(np.maximum(times - self.course.edge_times[:, :1], 0.0))
        value = np.clip(value, 0.0, most)
        if cohort.is_smooth:
            fitted = np.clip(fitted, 0.0, most)
            return ScoreEstimate.of(value, fitted, uncertainty, CountScale(most, falls))

        # One cause's incidence alone is what survival leaves, and has what its limits leave.
        models = cohort.samples[0]
        alone = quantity is INCIDENCE and len(models) == 1 and models[0].records.sole_event
        scale = "rest" if alone else quantity.usual_scale
        return WaldEstimate(value, deviation, scale, 0.0, most, falls)

    @lazy
    def _curves(self) -> list[CurveValues]:
        return self.quantity.curves_of(self.course, self.outcome)

    def _curves_at(self, points: Indices) -> list[Array]:
        return [
            at_places(x.at_edges if self.is_anchored else x.at_times, points) for x in self._curves
        ]


def paired(first: Measure, second: Measure, links: Links) -> tuple[Estimate, Estimate, Array]:
    """Two measures of one row each, and their correlation, at as many times."""
    measures = first, second
    sides = [x.points[0, np.append(x.between.before, x.between.after)] for x in measures]
    points, places = np.unique(sides, axis=1, return_inverse=True)
    before, after = places.reshape(2, 1, -1)
    uncertainties, covariance = _uncertainties(measures, points[:, None], links)

    estimates = []
    for measure, own, uncertainty in zip(measures, points[:, None], uncertainties, strict=True):
        between = replace(measure.between, before=before, after=after)
        estimates.append(measure.at_times(measure.with_errors(own, uncertainty), between))

    way = (first.between.elapsed + second.between.elapsed) / 2
    deviations = np.sqrt(uncertainties[0].variance) * np.sqrt(uncertainties[1].variance)
    correlation = over(
        between.joined(covariance * (deviations > 0), way), between.joined(deviations, way)
    )
    return estimates[0], estimates[1], correlation.clip(-1, 1)


def _uncertainties(
    measures: Sequence[Measure], points: Sequence[Indices] | Indices, links: Links
) -> tuple[list[Uncertainty], Array]:
    """By the delta method: each one's at its own points, and the covariance of any pair."""
    rows = len(measures[0].value)
    count = points[0].shape[1]
    parts = np.empty((len(measures), len(Uncertainty._fields), rows, count))
    covariance = np.zeros((rows, count))
    for piece in cached_pieces(count, rows * max(x.course.cohort.cost_of_error for x in measures)):
        errors = [x.errors(own[:, piece]) for x, own in zip(measures, points, strict=True)]
        parts[..., piece] = [links.uncertainty(own) for own in errors]
        if len(errors) > 1:
            covariance[:, piece] = links.covariance(*errors)
    return [Uncertainty(*own) for own in parts], covariance
