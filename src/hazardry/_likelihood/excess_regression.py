"""The likelihood of effects on an excess hazard. Without a background it is Cox's.

A death's excess hazard is the mean of those at risk, times its own relative risk among them. That
mean has a level in each cell and stratum, which is profiled out. With the population's rate μ,
the mean excess ρ, the relative risk r and the exposure E, the log likelihood is

    Σ log(μ + ρ·r) − Σ ρ·E        over the deaths, and over the levels

A death is in excess with the chance p = ρ·r / (μ + ρ·r). A small share s of each is taken to be
surely in excess, which keeps the effects finite. docs/method.md has more.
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
from hazardry._likelihood.partial import CellSums, PartialLikelihood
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
    """The data to which the log mean excess α = log ρ is fitted.

    There is a level at each place. The places run through the cells of each stratum in turn.

    Attributes
    ----------
    places
        The place of each of the cohort's rows.
    death_places, weights, background
        Each death's place, its weight w and its population rate μ.
    exposure
        The time at risk E, shaped (strata, cells).
    logs
        The latest α. `fit` starts from it, and overwrites it.
    """

    places: Indices
    death_places: Indices
    weights: Array
    background: Array
    exposure: Array
    logs: Array

    @cached_property
    def sure(self) -> float:
        """The share s of each death that counts as surely in excess."""
        return sure_share(self.weights.sum())

    @cached_property
    def penalty(self) -> Array:
        """The random walk's precision P as two rows: its upper band, and its diagonal."""
        links = np.full(self.exposure.shape, self.exposure.shape[1] / WANDER**2)
        links[:, 0] = 0.0  # the strata are not linked to each other
        return np.stack([-links.ravel(), links.ravel() + np.roll(links.ravel(), -1)])

    @cached_property
    def prior(self) -> Array:
        """A trace of a death, which gives a level even to a stratum without any."""
        return (MARGIN * self.exposure / self.exposure.sum(axis=1, keepdims=True)).ravel()

    @cached_property
    def members(self) -> list[Indices | slice]:
        """The deaths in each cell, of all strata."""
        strata, count = self.exposure.shape
        cells = self.death_places % count
        order = np.argsort(cells, kind="stable")
        bounds = cells[order].searchsorted(np.arange(count + 1))
        parts = map(slice, bounds[:-1], bounds[1:])
        return [part if strata == 1 else order[part] for part in parts]

    def totals(self, values: Array) -> Array:
        """The sum at each place of the deaths' values, which run along the last axis."""
        totals = np.zeros((*values.shape[:-1], self.exposure.size))
        totals[..., self.death_places[self._firsts]] = np.add.reduceat(
            values, self._firsts, axis=-1
        )
        return totals

    @cached_property
    def _firsts(self) -> Indices:
        """The first death at each place that has any."""
        return np.flatnonzero(np.diff(self.death_places, prepend=-1))

    def solve(self, information: Array, scores: Array) -> Array:
        """(J + P)⁻¹·scores, where the levels' information J is diagonal and P is the penalty."""
        bands = self.penalty.copy()
        bands[1] += information + self.prior + MARGIN
        if len(information) == 1:
            return np.asarray(scores / bands[1, 0])
        return scipy.linalg.solveh_banded(bands, scores, check_finite=False)

    def fit(self, log_risks: Array) -> tuple[float, Array, Array]:
        """Maximise over α by Newton's method, given the deaths' log relative risks:

            Σ w·((1 − s)·log(μ + ρ·r) + s·log(ρ·r)) − Σ ρ·E + prior·α − α·P·α / 2

        It gives the maximum, each death's chance p of being in excess, and the next step. That
        step is not taken, but the maximum includes its gain.
        """
        logs = self.logs
        sure = self.sure
        exposure = self.exposure.ravel()
        risks = np.exp(log_risks.clip(-LARGEST_LOG, LARGEST_LOG))
        deaths = self.totals(self.weights)
        for turn in range(MOST_STEPS):
            mean_excess = np.exp(logs)
            excess = mean_excess[self.death_places] * risks
            hazard = excess + self.background
            chances = excess / hazard
            weighted = self.weights * chances
            in_excess = self.totals(weighted)
            expected = mean_excess * exposure
            score = in_excess + sure * (deaths - in_excess) + self.prior - expected

            # Each increment of the walk pulls its two ends together, which adds −P·α.
            increments = np.diff(logs, prepend=0.0)
            tension = self.penalty[0] * increments
            score = score + tension - np.roll(tension, -1)

            # The observed information ρ·E − Σ w·p + Σ w·p², which is kept from going negative.
            information = np.maximum(expected - in_excess, 0.0) + self.totals(weighted * chances)
            step = self.solve(information, score)
            if step @ score < TOLERANCE or turn == MOST_STEPS - 1:
                break
            logs += step.clip(-LONGEST_STEP, LONGEST_STEP)
        value = self.weights @ ((1 - sure) * np.log(hazard) + sure * log_risks) - expected.sum()
        value += (sure * deaths + self.prior) @ logs + tension @ increments / 2
        return float(value + step @ score / 2), chances, step


class _Fit(NamedTuple):
    """The deaths at some effects, with the levels at their best.

    Attributes
    ----------
    centred
        Their covariates less the means of their risk sets, x − x̄, with a column for each death.
    chances
        Each one's chance p of being in excess.
    shares, squares
        How much it counts in the score, s + (1 − s)·p, and in the information, s + (1 − s)·p².
    step
        The levels' next Newton step, which was not taken.
    cox
        The sums of Cox's likelihood.
    """

    value: float
    centred: Array
    chances: Array
    shares: Array
    squares: Array
    step: Array
    cox: CellSums


@dataclass(frozen=True, eq=False)
class ExcessLikelihood(PartialLikelihood):
    """The profile likelihood of the effects. The levels' random walk joins its cells."""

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
        """The likelihood of the `plain` one's cohort, beside the background of the `rows`.

        `sources` has the index among the rows of each of the cohort's.
        """
        assert rows.background is not None
        cohort = plain.cohort
        exits = true_exits(rows, records.recording)
        dead = np.flatnonzero(cohort.observed)
        rates = rows.background.take(sources[dead]).rates(exits[sources[dead]])
        exposure = _exposure(rows, exits, strata, edges) / records.table.weight_scale
        exposure += MARGIN * exposure.mean()
        places = cohort.stratum * (len(edges) - 1) + plain.cuts.searchsorted(cohort.exits)

        # The levels start at half the crude rates, which a trace of data keeps finite.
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
        """Σ ρ·E: the excess deaths that the latest fit expects, which was at these effects."""
        return float(np.exp(self.levels.logs) @ self.levels.exposure.ravel())

    def background_of_deaths(self) -> tuple[Indices, Array]:
        """Each death's cell and population rate, in the cohort's order."""
        return self.levels.death_places % self.levels.exposure.shape[1], self.levels.background

    def derivatives(self, effects: Array) -> Derivatives:
        """The score and information of the effects β, with the levels α profiled out:

            U_β − J_βα·J_αα⁻¹·U_α        and        J_ββ − J_βα·J_αα⁻¹·J_αβ

        Here J_αα⁻¹·U_α is the levels' next step. J_ββ is partly Cox's information, and partly the
        outer product of the deaths' scores. Three nodes stand for constant effects.
        """
        fit = self._fit(effects)
        levels = self.levels
        nodes, terms = effects.shape
        members = levels.members if nodes > 3 else [slice(None)]
        score_weights = levels.weights * fit.shares
        outer_weights, cox_weights = self._information_weights(fit, members)

        # U_β and the two parts of J_ββ in each cell, and then J_αβ, which is `across`.
        score = np.zeros((nodes, terms))
        cox = np.zeros((nodes, terms, terms))
        outer = np.zeros_like(cox)
        rows, columns = np.tril_indices(terms)
        triangles = fit.cox.triangles * cox_weights[:, None]
        cox[1:-1, rows, columns] = cox[1:-1, columns, rows] = triangles
        for node, deaths in enumerate(members, start=1):
            centred = fit.centred[:, deaths]
            outer[node] = centred * outer_weights[deaths] @ centred.T
            score[node] = centred @ score_weights[deaths]
        across = levels.totals(outer_weights * fit.centred).T
        if nodes == 3:
            outer[1] -= across.T @ levels.solve(levels.totals(levels.weights * fit.squares), across)
            return Derivatives(fit.value, score - at_nodes((fit.step @ across)[None]), cox + outer)

        # Effects that vary have their outer products shared among nearby cells.
        shape = levels.exposure.shape
        spreading, level_information = self._spreading(fit, outer_weights)
        across = across.reshape(*shape, terms)
        score[1:-1] -= (across * fit.step.reshape(*shape, 1)).sum(axis=0)
        outer[1:-1] = np.tensordot(spreading, outer[1:-1], 1)
        across = spreading @ across

        # J_αα⁻¹ has a block for each stratum s, which joins the cells k and l of the terms j and m.
        inverse = levels.solve(level_information, np.tile(np.eye(nodes - 2), (len(across), 1)))
        response = inverse.reshape(*shape, -1, 1) * across[:, None]
        joint = np.zeros((nodes, terms, nodes, terms))
        joint[1:-1, :, 1:-1] = -np.einsum("skj,sklm->kjlm", across, response)
        joint[np.arange(nodes), :, np.arange(nodes)] += cox + outer
        return JointDerivatives(fit.value, score, joint)

    def _information_weights(
        self, fit: _Fit, members: Sequence[Indices | slice]
    ) -> tuple[Array, Array]:
        """Each death's weight in the outer product of the scores, and each cell's on Cox's part.

        The information is Cox's as far as all deaths in a cell are surely in excess. With c as the
        least ratio of square to share in the cell, the weights are

            w·(square − c·share)        and        c·Σ w·share / Σ w
        """
        weights = self.levels.weights
        ratios = fit.squares / fit.shares
        score_weights = weights * fit.shares
        outer_weights = weights * fit.squares
        cox_weights = np.zeros(len(members))
        for cell, deaths in enumerate(members):
            least = ratios[deaths].min(initial=1.0)
            outer_weights[deaths] -= least * score_weights[deaths]
            cox_weights[cell] = least * score_weights[deaths].sum() / (weights[deaths].sum() + TINY)
        return outer_weights, cox_weights

    def _spreading(self, fit: _Fit, outer_weights: Array) -> tuple[Array, Array]:
        """How the cells' outer products (columns) are shared out, and the levels' information then.

        A few young deaths make most of such a product, and of the score too. Information that rose
        and fell with them would bias the effects. So nearby cells get it in proportion to their
        expected information (ρ·E)² / (ρ·E + b·E), where b is a typical background.
        """
        levels = self.levels
        shape = levels.exposure.shape
        information = levels.totals(levels.weights * fit.squares).reshape(shape)
        outer = levels.totals(outer_weights).reshape(shape)
        mean_excess = np.exp(levels.logs).reshape(shape)
        near = nearness(information.sum(axis=0))

        # One death has μ / r = ρ·p·(1 − p) / p². For b, both parts are summed over nearby deaths.
        variances = levels.totals(levels.weights * fit.chances * (1 - fit.chances)).reshape(shape)
        numerators = (mean_excess * variances).sum(axis=0)
        background = over(near @ numerators, near @ information.sum(axis=0))

        excess_deaths = (mean_excess * levels.exposure).sum(axis=0)
        all_deaths = excess_deaths + background * levels.exposure.sum(axis=0)
        shares = near * (excess_deaths**2 / all_deaths)[:, None]
        shares = over(shares, shares.sum(axis=0))
        return shares, (information - outer + outer @ shares.T).ravel()

    def risk_sets(self, effects: Array) -> tuple[Array, Array]:
        """As for Cox's, but the centres lean to the young, whose deaths say more of the excess."""
        mean_risk = np.ones(len(self.cohort.exits))
        fit = self._fit(effects, mean_risk)
        centres = fit.cox.centres
        leans = self._leans(fit).reshape(*self.levels.exposure.shape, -1)
        centres[..., 1:] += centres[..., :1] * leans.swapaxes(0, 1)
        return mean_risk, centres

    def _details(self, effects: Array) -> Array:
        """The parts of the score residuals, as `PartialLikelihood._details` lays them out.

        Each death counts by its share, and the hazard's steps by the mean share around them. The
        covariates are centred at x̄ + lean.
        """
        levels = self.levels
        terms = effects.shape[1]
        dead = self.cohort.observed > 0
        details = np.zeros((len(dead), 1 + 2 * terms))
        fit = self._fit(effects, details=details)
        shares = over(levels.totals(levels.weights * fit.shares), levels.totals(levels.weights))
        leans = self._leans(fit)
        details *= shares[levels.places, None]
        details[:, 1 : 1 + terms] += details[:, :1] * leans[levels.places]

        # So far each death has the mean share of its place, and no lean.
        places = levels.death_places
        corrections = (fit.shares - shares[places]) * fit.centred - fit.shares * leans[places].T
        details[dead, 1 + terms :] += corrections.T
        return details

    def _leans(self, fit: _Fit) -> Array:
        """J_αα⁻¹·J_αβ: from the risk sets' mean covariates to where each level is best known."""
        levels = self.levels
        outer_weights, _ = self._information_weights(fit, levels.members)
        spreading, information = self._spreading(fit, outer_weights)
        across = levels.totals(outer_weights * fit.centred).T.reshape(*levels.exposure.shape, -1)
        return levels.solve(information, (spreading @ across).reshape(len(information), -1))

    def _fit(
        self, effects: Array, mean_risk: Array | None = None, details: Array | None = None
    ) -> _Fit:
        # The pass fills this with each death's log r, and below that its x − x̄.
        relative = np.empty((1 + effects.shape[1], len(self.levels.death_places)))
        sure = self.levels.sure
        cox = self._passes(effects, mean_risk, details, relative)
        value, chances, step = self.levels.fit(relative[0])
        shares = sure + (1 - sure) * chances
        squares = sure + (1 - sure) * chances**2
        return _Fit(value, relative[1:], chances, shares, squares, step, cox)


def _exposure(rows: Rows, exits: Array, strata: Indices | None, edges: Array) -> Array:
    """The time at risk, shaped (strata, cells)."""
    weights = rows.ever_at_risk * (1.0 if rows.weights is None else rows.weights)
    if rows.exposure is not None and rows.entry is not None:
        # A life table's row counts as the mean number at risk in its period.
        weights = rows.exposure / (rows.durations - rows.entry)
        exits = rows.durations
    count = len(edges) - 1
    first = 0 if strata is None else strata * count
    size = int(np.max(first)) + count

    def up_to(times: Array) -> Array:
        """The time from 0 until these: a part of the last cell, and all of each earlier one."""
        cells = edges[1:-1].searchsorted(times)
        in_last = weights * np.maximum(times - edges[cells], 0.0)
        part_time = np.bincount(first + cells, in_last, size).reshape(-1, count)
        leaving = np.bincount(first + cells, weights, size).reshape(-1, count)
        passing = leaving[:, ::-1].cumsum(axis=1)[:, ::-1] - leaving
        return np.asarray(part_time + passing * np.diff(edges))

    before = 0.0 if rows.entry is None else up_to(np.minimum(rows.entry, exits))
    return np.maximum(up_to(exits) - before, 0.0)
