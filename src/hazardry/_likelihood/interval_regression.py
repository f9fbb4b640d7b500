"""The likelihood of effects on interval-censored rows, with the baselines profiled out."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import ClassVar

import numpy as np

from hazardry._input.rows import Rows
from hazardry._likelihood.base import Derivatives, JointDerivatives, at_nodes
from hazardry._likelihood.interval_rows import OWN, ClusterProducts, IntervalRows
from hazardry._likelihood.partial import SortedRows
from hazardry._util.arrays import MOST_HALVINGS, ROUNDING, SLACK, TINY, Array, Indices, over
from hazardry._util.attributes import taken
from hazardry._util.matrices import positive_part, scaled_inverse

# A baseline is constant in each cell. Intervals cannot tell neighbouring cells apart, so its
# logarithm is taken for a random walk with this standard deviation over all of them. That is weak
# enough to leave the effects alone.
BASELINE_SPREAD = 4.0
# A baseline is at its best when the next step would gain less than this. That step is then allowed
# for without another pass. Beyond MANY_EVENTS it errs so little that a far larger gain may be left.
TOLERANCE = 3e-4
MANY_EVENTS = 1500
MOST_STEPS = 100


@dataclass(frozen=True, eq=False)
class _Sums:
    """One stratum's penalised likelihood, by the log rate in each cell and then by the effects.

    `expected` has, for each cell, the expected events and their sum of each covariate. `steering`
    is the log rates' information with all of its diagonal part, by which they are searched for.
    """

    value: float
    score: Array
    information: Array
    expected: Array
    steering: Array

    def step(self, pull: Array | float = 0.0) -> Array:
        """Newton's, for the log rates, if their score were less by `pull`."""
        step = scaled_inverse(self.steering) @ (self.score[: len(self.steering)] - pull)
        return np.asarray(step / max(1.0, np.abs(step).max() / BASELINE_SPREAD))


@dataclass(frozen=True, eq=False)
class IntervalRegression:
    """`groups` has a row for each cell, with a 1 in the column of the node whose effects it has.

    `log_rates` holds the baselines that were last found, from which the next search starts. `_last`
    holds the effects, log rates and sums of that search for each stratum.
    """

    cohort: SortedRows
    strata: list[IntervalRows]
    edges: Array
    groups: Array
    log_rates: list[Array] = field(default_factory=list)
    _last: dict[int, tuple[Array, Array, _Sums]] = field(default_factory=dict, init=False)
    joint: ClassVar[bool] = True

    @classmethod
    def of(cls, cohort: SortedRows, rows: Rows, edges: Array, unit: float) -> IntervalRegression:
        whole = IntervalRows.of(rows.take(cohort.order), cohort.x, unit)
        parts = [
            taken(whole, slice(*bounds))
            for bounds in zip(cohort.strata, cohort.strata[1:], strict=False)
        ]
        return cls(cohort, parts, edges, np.eye(len(edges) - 1)).restarted()

    def restarted(self, strata: list[IntervalRows] | None = None) -> IntervalRegression:
        """With these rows, and with baselines that are level at a rough rate."""
        strata = strata or self.strata
        log_rates = []
        for part in strata:
            exposure = part.weights @ (part.times[1:].mean(axis=0) - part.times[0])
            rate = max(part.weights @ (part.kinds == OWN), TINY) / (exposure or self.edges[-1])
            log_rates.append(np.full(len(self.groups), np.log(rate)))
        return replace(self, strata=strata, log_rates=log_rates)

    def constant(self) -> IntervalRegression:
        return replace(self, groups=np.ones((len(self.groups), 1)))

    def with_columns(self, x: Array) -> IntervalRegression:
        """With these rows in place of the cohort's `x`."""
        z = np.vstack([np.ones(x.shape[1]), x])
        bounds = pairwise(self.cohort.strata)
        strata = [
            replace(part, z=z[:, slice(*own)])
            for part, own in zip(self.strata, bounds, strict=True)
        ]
        return replace(
            self, cohort=replace(self.cohort, x=x), strata=strata, log_rates=list(self.log_rates)
        )

    def derivatives(self, effects: Array) -> Derivatives:
        cells = len(self.groups)
        size = effects[1:-1].size
        value = 0.0
        score = np.zeros(size)
        information = np.zeros((size, size))
        for stratum in self._with_events():
            sums = self._profile(stratum, effects)
            own = sums.information[:cells, :cells]
            across = sums.information[:cells, cells:]
            step, response = np.hsplit(
                scaled_inverse(own) @ np.column_stack([sums.score[:cells], across]), [1]
            )
            value += sums.value + float(sums.score[:cells] @ step[:, 0]) / 2
            score += sums.score[cells:] - sums.score[:cells] @ response
            information += sums.information[cells:, cells:] - across.T @ response
        joint = np.zeros(2 * effects.shape)
        # Patterns that the intervals hide have an observed information that is noise around 0.
        if size and np.isfinite(information).all():
            root, inverse = (np.kron(np.eye(len(effects) - 2), x) for x in self._roots)
            information = root @ positive_part(inverse @ information @ inverse) @ root
        joint[1:-1, :, 1:-1] = information.reshape(2 * effects[1:-1].shape)
        return JointDerivatives(value, at_nodes(score.reshape(effects[1:-1].shape)), joint)

    @cached_property
    def _roots(self) -> tuple[Array, Array]:
        """The square root of the terms' covariance over the time at risk, and its inverse.

        Measured in those, what is noise does not depend on how the terms were coded.
        """
        cohort = self.cohort
        spans = cohort.exits - (0.0 if cohort.entries is None else cohort.entries.clip(0))
        covariance = np.cov(cohort.x, aweights=cohort.weights * spans, ddof=0)
        values, vectors = np.linalg.eigh(np.atleast_2d(covariance))
        roots = np.sqrt(np.maximum(values, SLACK))
        return (vectors * roots) @ vectors.T, (vectors / roots) @ vectors.T

    def score_covariance(self, effects: Array) -> Array | None:
        if self.cohort.clusters is None:
            return None
        count = max(
            0 if x.clusters is None else int(x.clusters.max(initial=0)) + 1 for x in self.strata
        )
        products = ClusterProducts(effects[1:-1].size, count)
        for stratum, rows, scores in self._row_scores(effects):
            products.add(self.strata[stratum], rows, scores)
        return np.pad(products.total, effects.shape[1])

    def cluster_scores(self, effects: Array) -> Array:
        """As `PartialLikelihood.cluster_scores`."""
        assert self.cohort.clusters is not None
        ids = np.unique(self.cohort.clusters, return_inverse=True)[1]
        sums = np.zeros((ids.max() + 1, effects[1:-1].size))
        for stratum, rows, scores in self._row_scores(effects):
            own = ids[slice(*self.cohort.strata[stratum : stratum + 2])][rows]
            np.add.at(sums, own, scores * self.strata[stratum].weights[rows, None])
        return sums

    def _row_scores(self, effects: Array) -> Iterator[tuple[int, slice, Array]]:
        """Some of a stratum's rows at a time, with their scores once the baseline has followed."""
        cells = len(self.groups)
        for stratum in self._with_events():
            part = self.strata[stratum]
            information = self._profile(stratum, effects).information
            response = scaled_inverse(information[:cells, :cells]) @ information[:cells, cells:]
            for rows, scores in part.scores(self.edges, self.coefficients(stratum, effects)):
                yield stratum, rows, self._by_effect(scores, part.z[1:, rows]) - scores @ response

    def expected(self, effects: Array) -> Array:
        """For each cell and stratum, the expected events and their sum of each covariate."""
        sums = np.zeros((len(self.groups), len(self.strata), 1 + effects.shape[1]))
        for stratum in self._with_events():
            sums[:, stratum] = self._profile(stratum, effects).expected
        return sums

    def excess_deaths(self, effects: Array) -> float:
        """The sum of the deaths' chances of being in excess of the background."""
        total = 0.0
        for stratum in self._with_events():
            part = self.strata[stratum]
            for terms in part.terms(self.edges, self.coefficients(stratum, effects)):
                total += part.weights[terms.rows] @ terms.events.sum(axis=1)
        return total

    def background_of_deaths(self) -> tuple[Indices, Array]:
        """The cell in the middle of each death's bounds, and its population rate there."""
        middles, rates = [], []
        for part in self.strata:
            assert part.background is not None
            middles.append(part.times[1:, part.kinds == OWN].mean(axis=0))
            rates.append(part.background[part.kinds == OWN])
        return self.edges[1:-1].searchsorted(np.concatenate(middles)), np.concatenate(rates)

    def coefficients(self, stratum: int, effects: Array) -> Array:
        return np.column_stack([self.log_rates[stratum], self.groups @ effects[1:-1]])

    def _with_events(self) -> list[int]:
        return [s for s, part in enumerate(self.strata) if np.any(part.kinds == OWN)]

    def _by_effect(self, by_cell: Array, x: Array) -> Array:
        """Each row's values for the cells, times each of its covariates, in the effects' order."""
        return ((by_cell @ self.groups)[..., None] * x.T[:, None]).reshape(len(by_cell), -1)

    def _profile(self, stratum: int, effects: Array) -> _Sums:
        """The sums where the baseline is at its best for these effects, by Newton's method."""
        part = self.strata[stratum]
        coefficients = self.coefficients(stratum, effects)
        if stratum in self._last:  # the baseline is expected to follow the effects as it did there
            before, rates, sums = self._last[stratum]
            if np.array_equal(before, effects):
                self.log_rates[stratum] = rates
                return sums
            pull = sums.information[: len(rates), len(rates) :] @ (effects - before)[1:-1].ravel()
            step = sums.step(pull)
            if np.isfinite(step).all():
                coefficients[:, 0] = rates + step
        events = part.weights @ (part.kinds == OWN)
        tolerance = min(TOLERANCE * max(events / MANY_EVENTS, 1.0) ** 2, 1.0)
        sums = self._sums(part, coefficients)
        for _ in range(MOST_STEPS):
            move = np.zeros_like(coefficients)
            move[:, 0] = sums.step()
            if not move[:, 0] @ sums.score[: len(move)] > tolerance:
                break
            for _ in range(MOST_HALVINGS):
                better = self._sums(part, coefficients + move)
                if better.value >= sums.value:
                    break
                move /= 2
            else:
                break
            coefficients = coefficients + move
            sums = better
        self.log_rates[stratum] = coefficients[:, 0]
        self._last[stratum] = effects.copy(), coefficients[:, 0], sums
        return sums

    def _sums(self, part: IntervalRows, coefficients: Array) -> _Sums:
        """A row's information is the outer product of its pulls, less its scores as a diagonal."""
        cells, nodes = self.groups.shape
        count = len(part.z)
        size = cells + nodes * (count - 1)
        value = 0.0
        information = np.zeros((size, size))
        sharp = 0.0
        moments = np.zeros((cells, count, count))
        expected = np.zeros((cells, count))
        of_effects = np.arange(cells, size).reshape(nodes, count - 1)
        for terms in part.terms(self.edges, coefficients):
            weights = part.weights[terms.rows]
            z = part.z[:, terms.rows]
            value += float(weights @ terms.values)
            due = terms.exposed * terms.increments
            if part.background is not None:  # a death tells of the excess by the square of its part
                due = terms.events * terms.events.sum(axis=1, keepdims=True)
            products = (weights * z[:, None] * z).reshape(-1, len(weights))
            moments[terms.cells] += (terms.scores.T @ products.T).reshape(-1, count, count)
            expected[terms.cells] += due.T @ products[:count].T
            if (own := part.kinds[terms.rows] == OWN).any():
                span = terms.busy
                roots = np.sqrt(weights[own])
                events = terms.events[own, span].T * roots
                pulls = terms.pulls[own, span].T * roots
                sharp += np.vdot(events, events)
                used = np.flatnonzero(self.groups[span].any(axis=0))
                by_effect = (self.groups[span, used].T @ pulls)[:, None] * z[1:, own]
                pulls = np.vstack([pulls, by_effect.reshape(-1, len(roots))])
                places = np.append(np.arange(cells)[span], of_effects[used])
                information[np.ix_(places, places)] += pulls @ pulls.T
        score = np.append(moments[:, 0, 0], self.groups.T @ moments[:, 0, 1:])
        differences = np.diff(np.eye(cells), axis=0) * np.sqrt(cells) / BASELINE_SPREAD
        penalty = differences.T @ differences + ROUNDING * np.eye(cells)
        steering = information[:cells, :cells] + np.diag(np.maximum(-score[:cells], 0.0)) + penalty
        # The diagonal part has a mean of 0. It cancels the noise in the other part as far as the
        # events are in single cells. Beyond that its own noise would drown what intervals show
        # only faintly.
        if nodes > 1 or part.background is not None:
            moments *= (sharp / (part.weights @ (part.kinds == OWN))) ** 2
        # A cell whose rate is too low would have a negative information. It gets its events' own.
        centres = over(expected, expected[:, :1])
        outer = centres[..., None] * centres[:, None]
        bends = np.maximum(moments[:, :1, :1], 0.0) * outer - moments
        across = (self.groups[..., None] * bends[:, None, 0, 1:]).reshape(cells, -1)
        within = np.zeros(2 * (nodes, count - 1))
        each = np.arange(nodes)
        within[each, :, each] = np.tensordot(self.groups.T, bends[:, 1:, 1:], 1)
        own = np.diag(bends[:, 0, 0]) + penalty
        information += np.block(
            [[own, across], [across.T, within.reshape(size - cells, size - cells)]]
        )
        pull = differences.T @ (differences @ coefficients[:, 0])
        score[:cells] -= pull
        return _Sums(
            value - float(coefficients[:, 0] @ pull) / 2, score, information, expected, steering
        )
