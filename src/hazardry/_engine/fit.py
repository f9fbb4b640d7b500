"""Fitting a sum of terms: Newton's method on the average of the models, and its covariance.

Near a curve the log likelihood is a quadratic, under which each model's fit and marginal likelihood
have closed forms. Their average is the next curve. docs/method.md has the equations.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hazardry._engine.covariance import sandwich
from hazardry._engine.models import Models, Quadratic, Searcher
from hazardry._likelihood.base import HazardLikelihood
from hazardry._terms.base import Features, Terms
from hazardry._util.arrays import TINY, Array

# The curve has settled when its last move d has Σ information·|d|³ below this. That is six times
# what the quadratic misses of the log likelihood. A larger score counts in place of the
# information, as it does where events far outnumber those expected. Less takes more rounds.
SETTLED = 0.5
# The same for the rounds without features, which only find where to start.
ROUGHLY_SETTLED = 10.0
MOST_ROUNDS = 30
# A fit has failed if that sum is over this, and so is its last move in squared standard errors.
UNSETTLED = 10.0
# A move that undoes more than this share of the last one has overshot, and halves the steps.
OVERSHOOT = 0.3
# A curve that swings between two models is left between them, once its steps are this short.
SLOWEST = 0.1
# No round moves the curve by more than this, and no model is trusted further than the second.
LONGEST_MOVE = 2.0
REACH = 10.0
# After its first search for features, a smooth candidate with less weight than this gets no other.
NEGLIGIBLE_WEIGHT = 1e-3
# A term with less weight than this is left out of a covariance.
NEGLIGIBLE_TERM = 1e-7
# Limits weigh the smooth candidates by this power of their chances. None is quite true, so the data
# never rules out the others as firmly as their likelihoods say. Less widens the limits.
POWER_FOR_LIMITS = 0.45


@dataclass(frozen=True, eq=False)
class Found:
    """The posterior of one kind of feature, with an entry for each of its rows.

    `chances` are the expected numbers of each in the curve. Given that it is there, `sizes` is its
    mean size, and `shifts` how far its place is from that on the grid, in steps.
    """

    features: Features
    chances: Array
    sizes: Array
    shifts: Array


@dataclass(frozen=True, eq=False)
class Fit:
    """A curve at the nodes, and its covariance there.

    Attributes
    ----------
    smooth_weights
        The posterior chance of each smooth candidate.
    within
        The mean of the covariances that the models have, given their features.
    response
        How the curve moves with the score: the covariance of the posterior itself.
    """

    terms: Terms
    curve: Array
    covariance: Array
    within: Array
    response: Array
    smooth_weights: Array
    found: list[Found]
    models: Models
    settled: bool

    @property
    def log_evidence(self) -> float:
        """The log of the marginal likelihood, over the likelihood at the terms' level."""
        log_sum = np.logaddexp.reduce
        return float(log_sum(self.models.log_weights) - log_sum(self.terms.log_priors))


def fit_terms(likelihood: HazardLikelihood, terms: Terms, start: Array) -> Fit:
    """The posterior mean of the curve, with its covariance. `start` is a guess at the curve."""
    searcher = Searcher(terms)
    start = _settle(likelihood, searcher, start, rough=True).curve
    _, quadratic, models, settled = _settle(likelihood, searcher, start, rough=False)
    return _average(searcher, quadratic, models, settled)


def fit_quadratic(quadratic: Quadratic, terms: Terms) -> Fit:
    """The fit under one fixed quadratic, for a curve that is fitted in turn with others."""
    searcher = Searcher(terms)
    models = searcher.search(quadratic, [True] * len(terms.smooths))
    return _average(searcher, quadratic, models, settled=True)


def _average(searcher: Searcher, quadratic: Quadratic, models: Models, settled: bool) -> Fit:
    """The fit that averages the models by their posterior chances."""
    weights = models.weights()
    totals = models.with_descendants(weights)
    curve = weights @ models.curves
    covariance = _covariance(searcher, quadratic.information, models, curve)
    within = _products(models.rows, totals[models.row_models])
    return Fit(
        terms=searcher.terms,
        curve=curve,
        covariance=covariance,
        within=within,
        response=within + _products(models.curves - curve, weights),
        smooth_weights=totals[models.roots],
        found=_found(searcher, models, totals),
        models=models,
        settled=settled,
    )


class Settled(NamedTuple):
    """The average of the models, and the quadratic under which they were found."""

    curve: Array
    quadratic: Quadratic
    models: Models
    settled: bool


def _settle(likelihood: HazardLikelihood, searcher: Searcher, curve: Array, rough: bool) -> Settled:
    """Repeat the search until the average of the models is the curve that it was made around."""
    tolerance = ROUGHLY_SETTLED if rough else SETTLED
    with_features = [True] * len(searcher.terms.smooths)
    pace = 1.0
    last_move = np.zeros(len(curve))
    for _ in range(MOST_ROUNDS):
        derivatives = likelihood.derivatives(curve[:, None])
        score = derivatives.score[:, 0]
        quadratic = Quadratic.around(curve - searcher.terms.level, score, derivatives.of_one_curve)
        models = searcher.sketch(quadratic) if rough else searcher.search(quadratic, with_features)
        moves = np.clip(models.curves - curve, -REACH, REACH)
        # The evidence took the log likelihood for a quadratic, so what that misses is put back. Far
        # from the answer that would only favour the models that stay put.
        if not rough:
            remainders = likelihood.remainder(curve, derivatives, moves)
            np.add(models.log_weights, remainders, out=models.log_weights)
        weights = models.weights()
        move = np.clip(weights @ moves, -LONGEST_MOVE, LONGEST_MOVE)
        information = quadratic.information_by_node
        missed = np.maximum(information, np.abs(score)) @ np.abs(move) ** 3
        if (information * move) @ last_move < -OVERSHOOT * (information @ last_move**2):
            pace /= 2
        curve = curve + pace * move
        last_move = move
        if missed < tolerance or pace < SLOWEST:
            break
        if not rough:
            alive = models.with_descendants(weights)[models.roots] > NEGLIGIBLE_WEIGHT
            with_features = alive.tolist()
    settled = min(missed, move @ quadratic.times(move)) < UNSETTLED
    return Settled(curve, quadratic, models, bool(settled))


def _covariance(searcher: Searcher, information: Array, models: Models, curve: Array) -> Array:
    """The mean square of the error: within the models, between them, and from features' places.

    A feature x moves the curve by (I − Σ·J)·x, where Σ is the covariance of the terms before it.
    One mean of those serves for all models. So if S is the covariance of the added features about
    the averages that stand for them, the last part is (I − Σ·J)·S·(I − Σ·J)ᵀ.
    """
    weights = models.tempered(POWER_FOR_LIMITS)
    totals = models.with_descendants(weights)
    within = _products(models.rows, totals[models.row_models])
    between = _products(models.curves - curve, weights)

    shapes = searcher.shapes
    squared_sizes = models.moments[:, 2]
    scatter = _products(shapes, totals @ squared_sizes) - _products(models.added, totals)

    # Each model counts in Σ by its own feature's part of the trace of S. The terms before that
    # feature are those of its ancestors.
    mean_squares = squared_sizes @ np.einsum("ij,ij->i", shapes, shapes)
    squared_means = np.einsum("ij,ij->i", models.added, models.added)
    traces = totals * np.maximum(mean_squares - squared_means, 0.0)
    as_ancestor = (models.with_descendants(traces) - traces) / (traces.sum() + TINY)
    earlier = _products(models.rows, as_ancestor[models.row_models])

    absorbed = earlier * information if information.ndim == 1 else earlier @ information
    return np.asarray(within + between + sandwich(np.eye(len(curve)) - absorbed, scatter))


def _products(rows: Array, weights: Array) -> Array:
    """Σ weight·row·rowᵀ"""
    used = np.flatnonzero(weights > NEGLIGIBLE_TERM)
    scaled = rows[used]
    scaled *= np.sqrt(weights[used, None])
    return np.asarray(scaled.T @ scaled)


def _found(searcher: Searcher, models: Models, totals: Array) -> list[Found]:
    """Each kind of feature's posterior. `totals` are the weights with those of descendants."""
    chances = totals @ models.moments[:, 0]
    sizes = totals @ models.moments[:, 1] / (chances + TINY)
    shifts = (totals * models.shifts) @ models.moments[:, 0] / (chances + TINY)
    spans = map(slice, searcher.firsts, searcher.firsts[1:])
    return [
        Found(features, chances[span], sizes[span], shifts[span])
        for features, span in zip(searcher.terms.features, spans, strict=True)
    ]
