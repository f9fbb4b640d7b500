"""The likelihood of effects on an excess hazard. Without a background it is Cox's.

A death's excess hazard is the mean of those at risk, times its own relative risk among them. That
mean has a level in each cell and stratum, which is profiled out. docs/method.md has the formulas.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import scipy

from hazardry._input.rows import Rows
from hazardry._likelihood.base import Derivatives, JointDerivatives, at_nodes
from hazardry._likelihood.excess import nearness, sure_share, true_exits
from hazardry._likelihood.partial import PartialLikelihood
from hazardry._likelihood.records import Records
from hazardry._util.arrays import LARGEST_LOG, MARGIN, TINY, Array, Indices, over

# The log of the mean excess is expected to wander by this much over all of follow-up. More lets it
# follow the noise, and fall to nothing in some cells; less hides a change in it.
WANDER = 2.0
# The levels have settled when a step would gain less than this, and take at most this many steps,
# none of which is longer than this.
TOLERANCE = 2e-3
MOST_STEPS = 100
LONGEST_STEP = 2.0


@dataclass(frozen=True, eq=False)
class Levels:
    """What the mean excess is fitted to. Its places run through the cells of each stratum in turn.

    Attributes
    ----------
    places
        Of each of the cohort's rows.
    own, weights, rates
        Each death's place, its weight and its background.
    exposure
        Shaped (strata, cells).
    logs
        The latest levels, from which the next search starts.
    """

    places: Indices
    own: Indices
    weights: Array
    rates: Array
    exposure: Array
    logs: Array

    @cached_property
    def sure(self) -> float:
        return sure_share(self.weights.sum())

    @cached_property
    def penalty(self) -> Array:
        """A random walk's precision: its band above the diagonal, and the diagonal."""
        links = np.full(self.exposure.shape, self.exposure.shape[1] / WANDER**2)
        links[:, 0] = 0.0
        return np.stack([-links.ravel(), links.ravel() + np.roll(links.ravel(), -1)])

    @cached_property
    def prior(self) -> Array:
        """A trace of a death, which gives a level even to a stratum without any."""
        return (MARGIN * self.exposure / self.exposure.sum(axis=1, keepdims=True)).ravel()

    @cached_property
    def members(self) -> list[Indices | slice]:
        """The deaths in each cell."""
        strata, count = self.exposure.shape
        cells = self.own % count
        order = np.argsort(cells, kind="stable")
        bounds = cells[order].searchsorted(np.arange(count + 1))
        parts = map(slice, bounds[:-1], bounds[1:])
        return [part if strata == 1 else order[part] for part in parts]

    def totals(self, values: Array) -> Array:
        """Of the deaths' values, which run along the last axis, in each place."""
        totals = np.zeros((*values.shape[:-1], self.exposure.size))
        totals[..., self.own[self._firsts]] = np.add.reduceat(values, self._firsts, axis=-1)
        return totals

    @cached_property
    def _firsts(self) -> Indices:
        return np.flatnonzero(np.diff(self.own, prepend=-1))

    def solve(self, information: Array, scores: Array) -> Array:
        bands = self.penalty.copy()
        bands[1] += information + self.prior + MARGIN
        if len(information) == 1:
            return np.asarray(scores / bands[1, 0])
        return scipy.linalg.solveh_banded(bands, scores, check_finite=False)

    def fit(self, log_risks: Array) -> tuple[float, Array, Array]:
        """The best log likelihood, each death's chance of being in excess, and one more step."""
        logs = self.logs
        sure = self.sure
        exposure = self.exposure.ravel()
        risks = np.exp(log_risks.clip(-LARGEST_LOG, LARGEST_LOG))
        deaths = self.totals(self.weights)
        for turn in range(MOST_STEPS):
            levels = np.exp(logs)
            bends = self.penalty[0] * np.diff(logs, prepend=0.0)
            excess = levels[self.own] * risks
            whole = excess + self.rates
            chances = excess / whole
            weighted = self.weights * chances
            first = self.totals(weighted)
            second = self.totals(weighted * chances)
            due = levels * exposure
            score = first + sure * (deaths - first) + self.prior - due + bends - np.roll(bends, -1)
            step = self.solve(np.maximum(due - first, 0.0) + second, score)
            if step @ score < TOLERANCE or turn == MOST_STEPS - 1:
                break
            logs += step.clip(-LONGEST_STEP, LONGEST_STEP)
        value = self.weights @ ((1 - sure) * np.log(whole) + sure * log_risks) - due.sum()
        value += (sure * deaths + self.prior) @ logs + bends @ np.diff(logs, prepend=0.0) / 2
        return float(value + step @ score / 2), chances, step


class _Fit(NamedTuple):
    """The deaths at some effects, with the levels at their best.

    Attributes
    ----------
    gaps
        Their covariates, less the means of their risk sets.
    chances, shares, squares
        Each one's chance of being in excess, and how much it counts in the score and information.
    passes
        What the core gives for Cox's likelihood.
    """

    value: float
    gaps: Array
    chances: Array
    shares: Array
    squares: Array
    step: Array
    passes: list[Array]


@dataclass(frozen=True, eq=False)
class ExcessLikelihood(PartialLikelihood):
    levels: Levels
    joint = True

    @classmethod
    def beside(
        cls,
        plain: PartialLikelihood,
        rows: Rows,
        sources: Indices,
        strata: Indices | None,
        records: Records,
        edges: Array,
    ) -> ExcessLikelihood:
        """`sources` has the place among the rows of each of the cohort's."""
        assert rows.background is not None
        cohort = plain.cohort
        exits = true_exits(rows, records.recording)
        dead = np.flatnonzero(cohort.observed)
        rates = rows.background.take(sources[dead]).rates(exits[sources[dead]])
        exposure = _exposure(rows, exits, strata, edges) / records.table.weight_scale
        exposure += MARGIN * exposure.mean()
        places = cohort.stratum * (len(edges) - 1) + plain.cuts.searchsorted(cohort.exits)
        deaths = np.bincount(places[dead], cohort.weights[dead], exposure.size) + 1 / len(edges)
        logs = np.log(deaths / (exposure + exposure.mean() / deaths.sum()).ravel() / 2)
        levels = Levels(places, places[dead], cohort.weights[dead], rates, exposure, logs)
        return cls(cohort, plain.cuts, plain.work, plain.by_row, levels)

    def divided(self, divisor: float) -> Self:
        levels = self.levels
        levels = replace(
            levels,
            weights=levels.weights / divisor,
            exposure=levels.exposure / divisor,
            logs=levels.logs.copy(),
        )
        return replace(super().divided(divisor), levels=levels)

    def excess_deaths(self, effects: Array) -> float:
        """As the latest fit expects them, which was at these effects."""
        return float(np.exp(self.levels.logs) @ self.levels.exposure.ravel())

    def background_of_deaths(self) -> tuple[Indices, Array]:
        """Each death's cell and population rate, in the cohort's order."""
        return self.levels.own % self.levels.exposure.shape[1], self.levels.rates

    def derivatives(self, effects: Array) -> Derivatives:
        """Of the effects β, with the baseline's levels α profiled out.

        The information is then J_ββ − J_βα·J_αα⁻¹·J_αβ. Three nodes stand for constant effects.
        """
        fit = self._fit(effects)
        levels = self.levels
        nodes, terms = effects.shape
        members = levels.members if nodes > 3 else [slice(None)]
        scored = levels.weights * fit.shares
        left, sure = self._parted(fit, members)
        score = np.zeros((nodes, terms))
        cox, outer = np.zeros((2, nodes, terms, terms))
        rows, columns = np.tril_indices(terms)
        cox[1:-1, rows, columns] = cox[1:-1, columns, rows] = fit.passes[2] * sure[:, None]
        for k, own in enumerate(members, start=1):
            gaps = fit.gaps[:, own]
            outer[k] = gaps * left[own] @ gaps.T
            score[k] = gaps @ scored[own]
        across = levels.totals(left * fit.gaps).T
        if nodes == 3:
            outer[1] -= across.T @ levels.solve(levels.totals(levels.weights * fit.squares), across)
            return Derivatives(fit.value, score - at_nodes((fit.step @ across)[None]), cox + outer)

        shape = levels.exposure.shape
        spreading, whole = self._spreading(fit, left)
        across = across.reshape(*shape, terms)
        score[1:-1] -= (across * fit.step.reshape(*shape, 1)).sum(axis=0)
        outer[1:-1] = np.tensordot(spreading, outer[1:-1], 1)
        across = spreading @ across
        inverse = levels.solve(whole, np.tile(np.eye(nodes - 2), (len(across), 1)))
        follows = inverse.reshape(*shape, -1, 1) * across[:, None]
        joint = np.zeros((nodes, terms, nodes, terms))
        joint[1:-1, :, 1:-1] = -np.einsum("skj,sklm->kjlm", across, follows)
        joint[np.arange(nodes), :, np.arange(nodes)] += cox + outer
        return JointDerivatives(fit.value, score, joint)

    def _parted(self, fit: _Fit, members: Sequence[Indices | slice]) -> tuple[Array, Array]:
        """Each death's weight in the outer product of the scores, and each cell's on Cox's part.

        The information is Cox's as far as all deaths in a cell are surely in excess.
        """
        weights = self.levels.weights
        ratios = fit.squares / fit.shares
        scored = weights * fit.shares
        left = weights * fit.squares
        sure = np.zeros(len(members))
        for k, own in enumerate(members):
            least = ratios[own].min(initial=1.0)
            left[own] -= least * scored[own]
            sure[k] = least * scored[own].sum() / (weights[own].sum() + TINY)
        return left, sure

    def _spreading(self, fit: _Fit, left: Array) -> tuple[Array, Array]:
        """How the cells' outer products (columns) are shared out, and the levels' information then.

        A few young deaths make most of such a product, and of the score too. Information that rose
        and fell with them would bias the effects, so nearby cells get it as they are due it.
        """
        levels = self.levels
        shape = self.levels.exposure.shape
        doubts = levels.weights * fit.chances * (1 - fit.chances)
        whole = levels.totals(levels.weights * fit.squares).reshape(shape)
        own = levels.totals(left).reshape(shape)
        doubts = levels.totals(doubts).reshape(shape)
        means = np.exp(levels.logs).reshape(shape)
        near = nearness(whole.sum(axis=0))
        due = (means * levels.exposure).sum(axis=0)
        typical = over(near @ (means * doubts).sum(axis=0), near @ whole.sum(axis=0))
        shares = near * (due * due / (due + typical * levels.exposure.sum(axis=0)))[:, None]
        shares = over(shares, shares.sum(axis=0))
        return shares, (whole - own + own @ shares.T).ravel()

    def risk_sets(self, effects: Array) -> tuple[Array, Array]:
        """The centres lean towards the young, whose deaths say more of the excess."""
        mean_risk = np.ones(len(self.cohort.exits))
        fit = self._fit(effects, mean_risk)
        sums = fit.passes[3]
        leans = self._leans(fit).reshape(*self.levels.exposure.shape, -1)
        sums[..., 1:] += sums[..., :1] * leans.swapaxes(0, 1)
        return mean_risk, sums

    def _details(self, effects: Array) -> Array:
        """Each death counts by its share, and the hazard's steps by the mean share around them."""
        levels = self.levels
        terms = effects.shape[1]
        dead = self.cohort.observed > 0
        details = np.zeros((len(dead), 1 + 2 * terms))
        fit = self._fit(effects, None, details)
        means = over(levels.totals(levels.weights * fit.shares), levels.totals(levels.weights))
        leans = self._leans(fit)
        details *= means[levels.places, None]
        details[:, 1 : 1 + terms] += details[:, :1] * leans[levels.places]
        own = (fit.shares - means[levels.own]) * fit.gaps - fit.shares * leans[levels.own].T
        details[dead, 1 + terms :] += own.T
        return details

    def _leans(self, fit: _Fit) -> Array:
        """From the risk sets' mean covariates to those at which each level is best known."""
        levels = self.levels
        left = self._parted(fit, levels.members)[0]
        spreading, whole = self._spreading(fit, left)
        across = levels.totals(left * fit.gaps).T.reshape(*levels.exposure.shape, -1)
        return levels.solve(whole, (spreading @ across).reshape(len(whole), -1))

    def _fit(
        self, effects: Array, mean_risk: Array | None = None, details: Array | None = None
    ) -> _Fit:
        relative = np.empty((1 + effects.shape[1], len(self.levels.own)))
        sure = self.levels.sure
        passes = self._passes(effects, mean_risk, details, relative)
        value, chances, step = self.levels.fit(relative[0])
        shares = sure + (1 - sure) * chances
        squares = sure + (1 - sure) * chances**2
        return _Fit(value, relative[1:], chances, shares, squares, step, passes)


def _exposure(rows: Rows, exits: Array, strata: Indices | None, edges: Array) -> Array:
    """The time at risk, shaped (strata, cells)."""
    weights = rows.ever_at_risk * (1.0 if rows.weights is None else rows.weights)
    if rows.exposure is not None and rows.entry is not None:
        weights = rows.exposure / (rows.durations - rows.entry)
        exits = rows.durations
    count = len(edges) - 1
    first = 0 if strata is None else strata * (len(edges) - 1)
    size = int(np.max(first)) + count

    def up_to(times: Array) -> Array:
        cells = edges[1:-1].searchsorted(times)
        parts = weights, weights * np.maximum(times - edges[cells], 0.0)
        leaving, own = (np.bincount(first + cells, x, size).reshape(-1, count) for x in parts)
        return np.asarray(
            own + (leaving[:, ::-1].cumsum(axis=1)[:, ::-1] - leaving) * np.diff(edges)
        )

    before = 0.0 if rows.entry is None else up_to(np.minimum(rows.entry, exits))
    return np.maximum(up_to(exits) - before, 0.0)
