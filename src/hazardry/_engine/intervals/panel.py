"""Fitting the transitions between states that are seen only at visits.

Each curve is a sum of terms, which the engine fits while the others are held. Visits cannot tell
the transitions wholly apart, so the moves d of those fits are then combined. If M has each fit's
covariance and K the information between different ones, the joint move and covariance are

    (I + M·K)⁻¹·d        and        (I + M·K)⁻¹·M
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import scipy

from hazardry._engine.covariance import sandwich
from hazardry._engine.hazard.grid import Grid
from hazardry._engine.hazard.smoothing import Smoothing, within_reason
from hazardry._engine.intervals.estimator import hidden_shapes, with_resolutions
from hazardry._likelihood.intervals import IntervalLikelihood
from hazardry._likelihood.visits import OneTransition, VisitLikelihood
from hazardry._util.arrays import MARGIN, Array
from hazardry._util.matrices import positive_part
from hazardry.kernels import Kernel

# The fit has settled when no curve's move is more than this many of its standard errors. No round
# moves anything by more than the second number.
SETTLED = 0.1
LONGEST_MOVE = 1.0
MOST_ROUNDS = 25
# Far from the answer, I + M·K may be nearly singular. These are added to its diagonal in turn,
# until the move is short and lowers the log likelihood by less than the second number.
DAMPINGS = (0.0, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2)
LARGEST_FALL = 1.0
# Level hazards give the start, after this many rounds of EM.
STARTING_ROUNDS = 12
# The effect of a scaled covariate has a normal prior with this standard deviation. That only keeps
# it finite in a group without events.
EFFECT_SPREAD = 2.5


@dataclass(frozen=True, eq=False)
class _Continued(IntervalLikelihood):
    """One whose fit starts from the `guess` at the nodes."""

    guess: Array = field(kw_only=True)

    def start(self) -> tuple[float, Array]:
        return float(np.log(self.cells.events.sum() / self.cells.exposure.sum())), self.guess


class PanelFit(NamedTuple):
    """Each transition's smoothing and effects, and the covariance of them all.

    That has each one's log hazard at the nodes, followed by its effects.
    """

    smoothings: list[Smoothing]
    effects: Array
    covariance: Array
    settled: bool


def fit_panel(likelihood: VisitLikelihood, grid: Grid, kernel: Kernel) -> PanelFit:
    nodes = len(grid.axis.times)
    count = len(likelihood.graph.origins)
    values = np.zeros((count, nodes + likelihood.x.shape[1]))
    values[:, :nodes] = _level_start(likelihood, grid)[:, None]
    pace = 1.0
    last = np.zeros(values.size)
    for _ in range(MOST_ROUNDS):
        here = _Expansion(likelihood, grid, values)
        fits = [here.smoothing(j, kernel) for j in range(count)]
        alone, covariances = here.separate_moves([smoothing for smoothing, _ in fits])
        own = scipy.linalg.block_diag(*covariances)
        coupling = np.eye(values.size) + own @ here.information_between
        response: Any = np.linalg.inv(coupling)
        move = response @ alone
        standardised = move / np.sqrt(np.abs(np.diag(response @ own)) + MARGIN)
        if settled := bool(np.abs(standardised).max() < SETTLED):
            break
        # A move that undoes much of the last one has overshot.
        pace = pace / 2 if standardised @ last < -0.3 * (last @ last) else min(1.2 * pace, 1.0)
        if settled := pace * np.abs(standardised).max() < SETTLED / 2:
            break
        values = here.moved(coupling, pace * alone)
        last = standardised

    # Each curve has more error than its models' own, from the choice among them.
    covariance = response @ own
    beyond = np.zeros((count, values.shape[1], values.shape[1]))
    for j, (smoothing, own_likelihood) in enumerate(fits):
        expansion = own_likelihood.expand(smoothing.log_hazard[1:-1])
        beyond[j, :nodes, :nodes] = positive_part(smoothing.fit.covariance - smoothing.fit.within)
        beyond[j, :nodes, :nodes] += hidden_shapes(smoothing.grid, expansion, np.ones(nodes))
    covariance = positive_part((covariance + covariance.T) / 2)
    covariance += sandwich(response, scipy.linalg.block_diag(*beyond))

    scales = np.ones(values.shape)
    variances = np.diag(covariance).reshape(values.shape)[:, :nodes]
    for j, (smoothing, own_likelihood) in enumerate(fits):
        bounded = within_reason(
            np.diag(variances[j]), smoothing.log_hazard, own_likelihood.cells.exposure
        )
        scales[j, :nodes] = np.sqrt(np.diag(bounded) / variances[j])
    covariance *= np.outer(scales, scales)
    return PanelFit([smoothing for smoothing, _ in fits], values[:, nodes:], covariance, settled)


class _Expansion:
    """The joint score and information at some `values`, which have a row for each transition."""

    def __init__(self, likelihood: VisitLikelihood, grid: Grid, values: Array) -> None:
        self.likelihood = likelihood
        self.grid = grid
        self.values = values
        self.nodes = len(grid.axis.times)
        self.curves, self.effects = np.split(values, [self.nodes], axis=1)
        used = likelihood.edges.searchsorted(grid.cells.starts)
        self.rates = self._rates(values)

        self.score: Array = np.zeros(values.shape)
        self.exposure = np.zeros((len(values), len(used)))
        self.information = np.zeros((values.size, values.size))
        for piece in likelihood.scores(self.rates, self.effects, list(range(len(values)))):
            scores = np.zeros((len(piece.weights), *values.shape))
            for j, own in enumerate(piece.scores):
                scores[:, j, 1 : self.nodes - 1] = own[:, used]
                scores[:, j, self.nodes :] = (
                    own.sum(axis=1, keepdims=True) * likelihood.x[piece.rows]
                )
            flat = scores.reshape(len(scores), -1)
            self.score += (piece.weights @ flat).reshape(values.shape)
            self.information += (flat.T * piece.weights) @ flat
            self.exposure += np.array(piece.exposure)[:, used]

    @property
    def events(self) -> Array:
        """Those that each transition is expected to have had in each cell."""
        expected = np.exp(self.curves[:, 1:-1]) * self.exposure
        return np.maximum(self.score[:, 1 : self.nodes - 1] + expected, 0.0)

    @property
    def information_between(self) -> Array:
        """K, which leaves out the information within each curve, and within each's effects."""
        count, size = self.score.shape
        parts = 2 * np.arange(count)[:, None] + (np.arange(size) >= self.nodes)
        return np.where(parts.reshape(-1, 1) == parts.ravel(), 0.0, self.information)

    def smoothing(self, j: int, kernel: Kernel) -> tuple[Smoothing, IntervalLikelihood]:
        """One transition's fit, while the others are held."""
        cells = self.grid.cells
        events = self.events[j] + MARGIN / len(cells.starts)
        exposure = np.maximum(self.exposure[j], MARGIN * cells.exposure)
        cells = replace(cells, events=events, squared=events, exposure=exposure)
        one = OneTransition(self.likelihood, self.rates, self.effects, j)
        likelihood = _Continued(one, cells, guess=self.curves[j])
        axis = replace(self.grid.axis, events=max(events.sum(), 1.0))
        grid = with_resolutions(
            replace(self.grid, cells=cells, axis=axis), likelihood, self.curves[j, 1:-1]
        )
        return Smoothing.of(likelihood, grid, kernel), likelihood

    def moved(self, coupling: Array, alone: Array) -> Array:
        """The values after the joint move, damped as Levenberg and Marquardt do."""
        floor = self._log_likelihood(self.values) - LARGEST_FALL
        for damping in DAMPINGS:
            move = np.linalg.solve(coupling + damping * np.eye(len(alone)), alone)
            values = self.values + move.clip(-LONGEST_MOVE, LONGEST_MOVE).reshape(self.values.shape)
            if np.abs(move).mean() < LONGEST_MOVE / 2 and self._log_likelihood(values) > floor:
                break
        return values

    def _log_likelihood(self, values: Array) -> float:
        pieces = self.likelihood.scores(self._rates(values), values[:, self.nodes :], [])
        return sum(float(piece.weights @ piece.values) for piece in pieces)

    def _rates(self, values: Array) -> Array:
        """Between the likelihood's edges. They are 0 in any gap."""
        edges = self.likelihood.edges
        rates = np.zeros((len(values), len(edges) - 1))
        rates[:, edges.searchsorted(self.grid.cells.starts)] = np.exp(values[:, 1 : self.nodes - 1])
        return rates

    def separate_moves(self, smoothings: list[Smoothing]) -> tuple[Array, list[Array]]:
        """d, and the blocks of M: for each transition, of its curve and then of its effects."""
        count, size = self.score.shape
        information = self.information.reshape(count, size, count, size)
        prior = np.eye(size - self.nodes) / EFFECT_SPREAD**2
        moves = []
        covariances: list[Any] = []
        for j, smoothing in enumerate(smoothings):
            of_effects = np.linalg.inv(information[j, self.nodes :, j, self.nodes :] + prior)
            score = self.score[j, self.nodes :] - prior @ self.effects[j]
            moves += [smoothing.fit.curve - self.curves[j], of_effects @ score]
            covariances += [smoothing.fit.within, of_effects]
        return np.concatenate(moves), covariances


def _level_start(likelihood: VisitLikelihood, grid: Grid) -> Array:
    """Each transition's log hazard if it were level. Half an event keeps it finite."""
    count = len(likelihood.graph.origins)
    rates = np.full(count, grid.cells.events.sum() / grid.cells.exposure.sum())
    effects = np.zeros((count, likelihood.x.shape[1]))
    for _ in range(STARTING_ROUNDS):
        by_cell = rates[:, None] * np.ones(len(likelihood.edges) - 1)
        score, exposure = np.zeros((2, count))
        for piece in likelihood.scores(by_cell, effects, list(range(count))):
            score += [piece.weights @ own.sum(axis=1) for own in piece.scores]
            exposure += np.sum(piece.exposure, axis=1)
        exposure += MARGIN * grid.cells.exposure.sum()
        rates = np.maximum(score + rates * exposure, 1 / 2) / exposure
    return np.asarray(np.log(rates))
