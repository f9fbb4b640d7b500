"""The course under smooth hazards, for single rows or averaged over a population."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import scipy

from hazardry._fitting.model import Model
from hazardry._fitting.regression_model import Regression
from hazardry._input.risk_table import SAME_TIME
from hazardry._numbers.estimates.course import Course, receivers, senders, sums_before
from hazardry._numbers.estimates.errors import Error
from hazardry._numbers.estimates.hazards import Hazards, OnSpans
from hazardry._numbers.estimates.panels import Panels
from hazardry._numbers.estimates.rates import PANELS_PER_SPIKE
from hazardry._util.arrays import TINY, Array, Indices, over
from hazardry._util.compiled import core
from hazardry._util.work import Work, pieces
from hazardry.kernels._sums import PYTHON_COST

# Rows times spans times times whose derivatives are held at once.
HELD_AT_ONCE = 2_000_000
# Each time adds two spans, so the work on one piece grows with the square of this.
MOST_TIMES_AT_ONCE = 160
# For quantiles, survival's variance is worked out at about this many times, and joined between.
VARIANCE_TIMES = 20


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
class SmoothSource:
    """Each cause's hazards. Without a `population`, each row has an estimate of its own.

    If events do not `deplete` the population, because they repeat, its hazard is a plain mean.
    """

    causes: Sequence[Hazards]
    panels: Panels
    population: Mixture | None = None
    deplete: bool = True
    work: Work = Work()  # noqa: RUF009 (it is frozen)
    scale: str | None = "counts"
    sudden = False

    @property
    def for_limits(self) -> SmoothSource:
        return self

    @property
    def samples(self) -> list[list[Model]]:
        strata = {stratum for x in self.causes for stratum in x.rates}
        return [[x.rates[s].model for x in self.causes if s in x.rates] for s in sorted(strata)]

    @property
    def fits(self) -> list[Regression]:
        return [x.fit for x in self.causes if x.fit is not None]

    @property
    def times_at_once(self) -> int:
        size = HELD_AT_ONCE // (len(self._members[0].rows) * len(self.panels.edges))
        return int(np.clip(size, 1, MOST_TIMES_AT_ONCE))

    def course(self, times: Array) -> Course:
        """Shaped (causes, estimates, times)."""
        count = int(self.panels.holding(times)[0].max(initial=self.panels.first))
        return self._follow(self._steps(times, count), times, 1.0)[1]

    def survival(self) -> tuple[Array, Array, Indices]:
        """Times, survival at them, and the places of those at which its variance is needed."""
        panels = self.panels
        none = np.empty(0)
        steps = self._steps(none, len(panels.edges) - 1)
        times = panels.times[panels.first :]
        # Of times that are the same but for rounding error, the last stands for all.
        apart = np.flatnonzero(np.diff(times, append=np.inf) > SAME_TIME * times)
        # The errors change fastest at the start, and within any outer period that stands out.
        ends = np.arange(PANELS_PER_SPIKE + 1)
        even = np.linspace(0, len(apart) - 1, VARIANCE_TIMES).astype(np.intp)
        chosen = np.concatenate([even, ends, len(apart) - 1 - ends[::2]]).clip(0, len(apart) - 1)
        chosen = apart[np.unique(chosen)]
        return times, self._follow(steps, none, 1.0)[0].survival[0, :, panels.first :], chosen

    def errors(self, times: Array, slopes: Course, cause: int) -> list[Error]:
        """Of the quantity that has these derivatives, each shaped (estimates, times)."""
        panels = self.panels
        population = self.population
        places = panels.holding(times)[0]
        count = int(places.max())
        spans = self._on_spans(times, count, for_sums=not slopes.hazard.any())
        weights = np.ones(1) if population is None else population.sample_weights
        steps = np.stack([x.steps() for x in spans])
        steps = steps.reshape(len(spans), -1, len(weights), steps.shape[-1])

        def mean(values: Array) -> Array:
            return np.asarray(weights @ values)[..., None, :]

        def shares(survival: Array) -> Array:
            """Each row's part in those who are left, over its part at first."""
            if population is None or not self.deplete:
                return np.ones_like(survival)
            return (survival + TINY) / mean(survival + TINY)

        start = shares(np.exp(-steps[..., : panels.first].sum(axis=(0, -1))[..., None]))
        along, reached = (x.of_cause(cause) for x in self._follow(steps, times, start))
        early = along.at(np.append(np.arange(count), places))
        late = along.at(slice(1, None)).map(lambda *x: np.concatenate(x, axis=-1), reached)
        then = early.map(lambda a, b: (a + b) / 2, late)
        # The population's hazard moves with who is left: by how far each row is from the mean.
        left = shares(then.survival)
        now = shares(reached.survival)
        own = steps[cause]
        gaps = left * (own[..., : -len(times)] - mean(left * own[..., : -len(times)]))
        gaps[..., : panels.first] = 0.0
        sums = np.cumsum(np.insert(gaps[..., :count], 0, 0.0, axis=-1), axis=-1)
        sums = np.concatenate([sums[..., :-1], sums[..., places]], axis=-1)
        then = replace(then, cumulative_hazard=sums + gaps / 2)
        reached = replace(
            reached,
            cumulative_hazard=(sums + gaps)[..., count:],
            hazard=now * (reached.hazard - mean(now * reached.hazard)),
        )

        slopes = slopes.map(lambda x: x[:, None])
        ends = np.moveaxis(receivers(slopes, reached), 0, -1) * weights[:, None, None]
        influence = slopes.dot(reached) - start * mean(slopes.dot(reached))
        direct, depleting = (np.moveaxis(x, 0, -2) for x in senders(then, left, then.survival))
        same = np.eye(len(times))
        within = np.hstack([np.arange(count) < places[:, None], same, 0 * same])

        def pulls_on(own: bool) -> Array:
            """The derivatives by the steps of this cause, or by those of any other."""
            sent = own * direct + self.deplete * depleting
            pulls = ends @ np.concatenate([sent, 0 * sent[..., : len(times)]], axis=-1)
            pulls *= within
            pulls[..., : panels.first] = -self.deplete * (weights[:, None] * influence)[..., None]
            if own:
                at_times = weights[:, None] * slopes.hazard * now
                pulls[..., -len(times) :] = at_times[..., None] * same
            return np.asarray(pulls)

        pulls = {own: pulls_on(own) for own in {number == cause for number in range(len(spans))}}
        errors = [x for k, span in enumerate(spans) for x in span.errors(pulls[k == cause])]
        if population is not None:  # its rows are themselves a sample
            roots = np.sqrt(weights / population.size)
            errors.append(Error(population, influence.swapaxes(1, 2) * roots))
        return errors

    def _on_spans(self, times: Array, count: int, for_sums: bool) -> list[OnSpans]:
        """Each cause's. The last are kept, since the other causes will ask for them too."""
        key = times.tobytes(), for_sums
        if key not in self._latest:
            stretches = replace(self.panels.spans(times, count), for_sums=for_sums)
            self._latest.clear()
            self._latest[key] = [hazards.on(stretches) for hazards in self._members]
        return self._latest[key]

    @cached_property
    def _latest(self) -> dict[tuple[bytes, bool], list[OnSpans]]:
        return {}

    @cached_property
    def _members(self) -> Sequence[Hazards]:
        """The rows that the variance goes by."""
        population = self.population
        return (
            self.causes if population is None else [x.take(population.sample) for x in self.causes]
        )

    def _follow(self, steps: Array, times: Array, start: Array | float) -> tuple[Course, Course]:
        """At the edges and at the times, from amounts in the spans of `Panels.spans`."""
        panels = self.panels
        count = steps.shape[-1] - 2 * len(times)
        whole, parts, points = np.split(steps, [count, count + len(times)], axis=-1)
        along = Course.through(whole * panels.counted(count), panels.widths(count), start, False)
        places = panels.holding(times)[0]
        widths = np.maximum(times - panels.times[places], 0.0)
        return along, along.at(places).advanced(parts, widths, points)

    def _steps(self, times: Array, count: int) -> Array:
        """Each estimate's amounts in the spans. A population's are those of its mean curves."""
        spans = [hazards.on(self.panels.spans(times, count)) for hazards in self.causes]
        if self.population is None:
            return np.stack([x.steps() for x in spans])
        weights = self.population.weights
        places = self.panels.holding(times)[0]
        if not self.deplete:
            parts = pieces(len(weights), PYTHON_COST * (count + 2 * len(times)))
            return np.sum([[weights[rows] @ x.steps(rows) for x in spans] for rows in parts], 0)[
                :, None
            ]
        totals = self._totals(spans, weights, places, count)
        before = np.append(np.arange(count), places)
        (survival, left), (events, rates) = (
            np.split(x, [len(before)], -1) for x in (totals[0], totals[1:])
        )
        drops = np.log(
            np.append(weights.sum(), survival)[before] / np.maximum(survival, TINY)
        ).clip(0)
        events = events.clip(0)
        return np.hstack([drops * over(events, events.sum(axis=0)), over(rates, left)])[:, None]

    def _totals_by_row(
        self, spans: Sequence[OnSpans], weights: Array, places: Indices, count: int
    ) -> Array:
        """The same as `_totals`, for rows whose hazards are no multiples of a baseline."""

        def sums(rows: slice) -> Array:
            steps = np.stack([x.steps(rows) for x in spans])
            steps, points = np.split(steps, [count + len(places)], axis=-1)
            total = steps.sum(axis=0)
            before = np.exp(-sums_before(total[:, :count]))[:, np.append(np.arange(count), places)]
            after = before * np.exp(-total)
            events = (before - after) * over(steps, total)
            left = after[:, count:]
            return weights[rows] @ np.concatenate(
                [np.hstack([after, left])[None], np.concatenate([events, left * points], axis=-1)]
            )

        parts = pieces(len(weights), PYTHON_COST * (count + 2 * len(places)))
        return np.asarray(np.sum(self.work.map(sums, parts, "averaging"), axis=0))

    def _totals(
        self, spans: Sequence[OnSpans], weights: Array, places: Indices, count: int
    ) -> Array:
        """What ext/averages.pxi gives. Each cause has its own columns among the rows."""
        if not all(x.proportional for x in spans):
            return self._totals_by_row(spans, weights, places, count)
        rows = np.hstack([x.rows for x in self.causes]) if len(spans) > 1 else self.causes[0].rows
        effects = scipy.linalg.block_diag(*(x.effects.T for x in spans)).reshape(
            len(spans), -1, rows.shape[1]
        )
        turns = np.append(np.full(count, len(places)), np.tile(np.arange(len(places)), 2))
        order = np.lexsort((turns, np.concatenate([np.arange(count), places, places])))
        strata = np.array([x.strata for x in self.causes])
        firsts = np.flatnonzero(np.diff(strata, prepend=-1).any(axis=0))
        edges = np.union1d(firsts, [x.start for x in pieces(len(rows), PYTHON_COST * len(order))])

        def sums(ends: tuple[int, int]) -> Array:
            own = slice(*ends)
            amounts = np.array(
                [x.amounts[s] for x, s in zip(spans, strata[:, ends[0]], strict=True)]
            )
            return core.average_course(
                np.ascontiguousarray(rows[own]), weights[own], effects, amounts, order, count
            )

        return np.asarray(
            np.sum(self.work.map(sums, list(pairwise([*edges, len(rows)])), "averaging"), axis=0)
        )
