"""The likelihood of effects on interval-censored rows, with the baselines profiled out.

A row with the covariates x has the log hazard α + x·β in each cell, where α is its stratum's log
rate and β are the effects. U is the score and J the observed information, with blocks for α and β.
"""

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
    """One stratum's penalised log likelihood, with its derivatives by α and then by β.

    `expected` has, for each cell, the expected events and their sum of each covariate. `steering`
    is J_αα with all of its diagonal part, which Newton's method uses to search for α.
    """

    value: float
    score: Array
    information: Array
    expected: Array
    steering: Array

    def step(self, pull: Array | float = 0.0) -> Array:
        """Newton's step for α, if its score were less by `pull`. A long step is shortened."""
        step = scaled_inverse(self.steering) @ (self.score[: len(self.steering)] - pull)
        return np.asarray(step / max(1.0, np.abs(step).max() / BASELINE_SPREAD))


@dataclass(frozen=True, eq=False)
class IntervalRegression:
    """The profile likelihood of the effects, as a sum over the strata.

    `groups` has a row for each cell, with a 1 in the column of the node whose effects it has.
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
        parts = [taken(whole, slice(first, stop)) for first, stop in pairwise(cohort.strata)]
        return cls(cohort, parts, edges, np.eye(len(edges) - 1)).restarted()

    def restarted(self, strata: list[IntervalRows] | None = None) -> IntervalRegression:
        """The likelihood of these rows, with each baseline constant at its crude rate."""
        strata = strata or self.strata
        log_rates = []
        for part in strata:
            exposure = part.weights @ (part.times[1:].mean(axis=0) - part.times[0])  # to midpoints
            rate = max(part.weights @ (part.kinds == OWN), TINY) / (exposure or self.edges[-1])
            log_rates.append(np.full(len(self.groups), np.log(rate)))
        return replace(self, strata=strata, log_rates=log_rates)

    def constant(self) -> IntervalRegression:
        """The likelihood of effects that are the same at all times."""
        return replace(self, groups=np.ones((len(self.groups), 1)))

    def with_columns(self, x: Array) -> IntervalRegression:
        """The likelihood with these rows in place of the cohort's `x`."""
        z = np.vstack([np.ones(x.shape[1]), x])
        bounds = pairwise(self.cohort.strata)
        strata = [
            replace(part, z=z[:, first:stop])
            for part, (first, stop) in zip(self.strata, bounds, strict=True)
        ]
        return replace(
            self, cohort=replace(self.cohort, x=x), strata=strata, log_rates=list(self.log_rates)
        )

    def derivatives(self, effects: Array) -> Derivatives:
        """The value ℓ, score and information of β, allowing for one more Newton step in α:

        ℓ + U_α·J_αα⁻¹·U_α / 2        U_β − J_βα·J_αα⁻¹·U_α        J_ββ − J_βα·J_αα⁻¹·J_αβ
        """
        cells = len(self.groups)
        size = effects[1:-1].size
        value = 0.0
        score = np.zeros(size)
        information = np.zeros((size, size))
        for stratum in self._with_events():
            sums = self._profile(stratum, effects)
            baseline_score = sums.score[:cells]
            inverse = scaled_inverse(sums.information[:cells, :cells])
            across = sums.information[:cells, cells:]
            solved = inverse @ np.column_stack([baseline_score, across])
            step = solved[:, 0]
            response = solved[:, 1:]
            value += sums.value + float(baseline_score @ step) / 2
            score += sums.score[cells:] - baseline_score @ response
            information += sums.information[cells:, cells:] - across.T @ response
        joint = np.zeros(2 * effects.shape)
        # Patterns that the intervals hide have an observed information that is noise around 0.
        if size and np.isfinite(information).all():
            root_at_node, inverse_at_node = self._roots
            each_node = np.eye(len(effects) - 2)
            root = np.kron(each_node, root_at_node)
            inverse_root = np.kron(each_node, inverse_at_node)
            information = root @ positive_part(inverse_root @ information @ inverse_root) @ root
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
        """Σ U·Uᵀ over the clusters' scores U, or None if there are no clusters."""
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
        """Each cluster's score as a row, in the order of their ids, without the two outer nodes."""
        assert self.cohort.clusters is not None
        ids = np.unique(self.cohort.clusters, return_inverse=True)[1]
        sums = np.zeros((ids.max() + 1, effects[1:-1].size))
        for stratum, rows, scores in self._row_scores(effects):
            first, stop = self.cohort.strata[stratum : stratum + 2]
            clusters = ids[first:stop][rows]
            np.add.at(sums, clusters, scores * self.strata[stratum].weights[rows, None])
        return sums

    def _row_scores(self, effects: Array) -> Iterator[tuple[int, slice, Array]]:
        """Some of a stratum's rows at a time, with their efficient scores U_β − J_βα·J_αα⁻¹·U_α."""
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
        middles = []
        rates = []
        for part in self.strata:
            assert part.background is not None
            middles.append(part.times[1:, part.kinds == OWN].mean(axis=0))
            rates.append(part.background[part.kinds == OWN])
        return self.edges[1:-1].searchsorted(np.concatenate(middles)), np.concatenate(rates)

    def coefficients(self, stratum: int, effects: Array) -> Array:
        """The stratum's log rate and the effects, as a row for each cell."""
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
        if stratum in self._last:
            before, rates, sums = self._last[stratum]
            if np.array_equal(before, effects):
                self.log_rates[stratum] = rates
                return sums
            # The baseline is expected to follow as it did there: U_α falls by J_αβ·Δβ.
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
        """The stratum's sums at these coefficients, from one pass over its rows.

        A row with the weight w has the scores s for its log hazards in the cells, and on those the
        information g·gᵀ − diag(s), where g are its `pulls`. With z = (1, x), each cell's α and β
        then have the score Σ w·s·z, and the diagonal part of their information is −Σ w·s·z·zᵀ.
        """
        cells, nodes = self.groups.shape
        count = len(part.z)
        size = cells + nodes * (count - 1)
        value = 0.0
        information = np.zeros((size, size))
        concentration = 0.0  # Σ w·e² over the chances e that an event was in each cell
        moments = np.zeros((cells, count, count))  # Σ w·s·z·zᵀ
        expected = np.zeros((cells, count))
        effect_indices = np.arange(cells, size).reshape(nodes, count - 1)
        for terms in part.terms(self.edges, coefficients):
            weights = part.weights[terms.rows]
            z = part.z[:, terms.rows]
            value += float(weights @ terms.values)
            if part.background is None:
                means = terms.exposed * terms.increments
            else:  # a death tells of the excess by the square of its part
                means = terms.events * terms.events.sum(axis=1, keepdims=True)
            products = (weights * z[:, None] * z).reshape(-1, len(weights))
            moments[terms.cells] += (terms.scores.T @ products.T).reshape(-1, count, count)
            expected[terms.cells] += means.T @ products[:count].T

            # The part Σ w·g·gᵀ, which only the events have, and only in the cells that they span.
            has_event = part.kinds[terms.rows] == OWN
            if has_event.any():
                busy = terms.busy
                roots = np.sqrt(weights[has_event])
                events = terms.events[has_event, busy].T * roots
                pulls = terms.pulls[has_event, busy].T * roots
                concentration += np.vdot(events, events)
                used = np.flatnonzero(self.groups[busy].any(axis=0))
                by_effect = (self.groups[busy, used].T @ pulls)[:, None] * z[1:, has_event]
                pulls = np.vstack([pulls, by_effect.reshape(-1, len(roots))])
                indices = np.append(np.arange(cells)[busy], effect_indices[used])
                information[np.ix_(indices, indices)] += pulls @ pulls.T
        score = np.append(moments[:, 0, 0], self.groups.T @ moments[:, 0, 1:])

        # The random walk takes |D·α|² / 2 from the log likelihood, where D gives the differences.
        differences = np.diff(np.eye(cells), axis=0) * np.sqrt(cells) / BASELINE_SPREAD
        penalty = differences.T @ differences + ROUNDING * np.eye(cells)
        steering = information[:cells, :cells] + np.diag(np.maximum(-score[:cells], 0.0)) + penalty
        penalty_slope = differences.T @ (differences @ coefficients[:, 0])
        value -= float(coefficients[:, 0] @ penalty_slope) / 2
        score[:cells] -= penalty_slope

        # The diagonal part has a mean of 0. It cancels the noise in the other part as far as the
        # events are in single cells. Beyond that its own noise would drown what intervals show
        # only faintly.
        if nodes > 1 or part.background is not None:
            moments *= (concentration / (part.weights @ (part.kinds == OWN))) ** 2
        # A cell whose rate is too low would have a negative information. It gets its events' own.
        centres = over(expected, expected[:, :1])
        outer = centres[..., None] * centres[:, None]
        diagonal = np.maximum(moments[:, :1, :1], 0.0) * outer - moments

        # That part is by cell, and is gathered into the blocks αα, αβ and ββ.
        of_rates = np.diag(diagonal[:, 0, 0]) + penalty
        across = (self.groups[..., None] * diagonal[:, None, 0, 1:]).reshape(cells, -1)
        by_node = np.zeros(2 * (nodes, count - 1))
        each = np.arange(nodes)
        by_node[each, :, each] = np.tensordot(self.groups.T, diagonal[:, 1:, 1:], 1)
        of_effects = by_node.reshape(size - cells, size - cells)
        information += np.block([[of_rates, across], [across.T, of_effects]])
        return _Sums(value, score, information, expected, steering)
