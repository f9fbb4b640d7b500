"""The course under Pohar Perme's step estimate, which rises between deaths and may pass 1."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hazardry._fitting.model import Model
from hazardry._fitting.steps import PoharPerme
from hazardry._input.risk_table import RiskTable
from hazardry._likelihood.excess import BLOCKS
from hazardry._numbers.estimates.course import Course, receivers, senders, sums_before
from hazardry._numbers.estimates.errors import Error
from hazardry._numbers.estimates.steps import Staircase
from hazardry._util.arrays import SLACK, Array
from hazardry._util.checks import MOST_TIMES


@dataclass(frozen=True, eq=False)
class NetSteps(Staircase):
    """`deaths` has the rise in the cumulative hazard at each place, and its variance."""

    model: Model
    steps: PoharPerme
    deaths: Array
    scale: str | None = None
    times_at_once = MOST_TIMES
    fits = ()

    @classmethod
    def of(cls, model: Model, start: float, end: float, given: float | None) -> NetSteps:
        steps = model.steps
        assert isinstance(steps, PoharPerme)
        times = steps.table.times
        # The rise between deaths is followed in short steps too, for the area under the curve.
        places = np.union1d(times, np.append(np.linspace(start, times[-1], BLOCKS), given or start))
        deaths = np.zeros((2, len(places)))
        deaths[:, places.searchsorted(times)] = steps.steps[:2]
        chances = 1 - (1 - deaths[0]) * np.exp(np.diff(steps.expected(places), prepend=0.0))
        return cls(places, chances[None], start, end, given, model, steps, deaths)

    @property
    def for_limits(self) -> NetSteps:
        return self

    @property
    def table(self) -> RiskTable:
        return self.steps.table

    @property
    def samples(self) -> list[list[Model]]:
        return [[self.model]]

    def course(self, times: Array) -> Course:
        rows = self.reached(times)
        expected = self.steps.expected
        since = np.minimum(self.times[rows], times)
        first = np.minimum(self.times[0], times)
        fall = (expected(since) - expected(times))[None]
        found = self.along.at(rows).advanced(fall, times - since, 0 * fall)
        total = sums_before(self.deaths[0] * self.counted)[rows] + expected(first) - expected(times)
        return replace(found, cumulative_hazard=total[None]).map(lambda x: x[:, None])

    def errors(self, times: Array, slopes: Course, cause: int) -> list[Error]:
        """Greenwood's variance, with that of the weighted deaths in place of their number.

        It is at least what the population's deaths would give, as before any has been seen.
        """
        along = self.along.of_cause(0)
        left = 1 - self.deaths[0]
        reached = replace(self.course(times).of_cause(0), cumulative_hazard=0 * times)
        then = replace(along.at(slice(1, None)), cumulative_hazard=0 * left)
        direct, other = senders(then, 1.0, along.survival[:-1])
        sent = direct + np.divide(other, left, 0 * other, where=left > SLACK)
        ends = receivers(slopes, reached)[:, 0]
        rows = self.reached(times)
        due = np.diff(self.steps.expected(self.places, variance=True), prepend=0.0)
        noise = np.stack([self.deaths[1] * left, due]) * self.counted
        used = np.flatnonzero(ends.any(axis=1))
        terms = (
            ends[i] * ends[j] * sums_before(noise * sent[i] * sent[j])[:, rows]
            for i in used
            for j in used
        )
        variance = sum(terms, np.zeros((2, len(times)))).max(axis=0, initial=0.0)
        return [Error(self, np.sqrt(variance)[None, :, None])]
