"""How one effect varies: the average of the candidates, weighted by their marginal likelihood."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hazardry._estimators.effects.priors import SIZES, Candidates
from hazardry._util.arrays import LARGEST_LOG, SLACK, Array

# Components of a variation that the data could move by less than this share are left out.
NEGLIGIBLE = 1e-4


@dataclass(frozen=True)
class Evidence:
    """What the data says of one effect's departure d from a constant, given the other effects.

    Its log likelihood is score·d − d·information·d / 2. `level` is the best constant, and
    `uptake`·d is how much it falls with d.
    """

    score: Array
    information: Array
    level: float
    uptake: Array


@dataclass(frozen=True)
class Variation:
    """The penalty that smooths one effect, and what its limits must allow for.

    Attributes
    ----------
    offset, factor
        The departure from a constant is offset + factor·a, at the penalty a·a / 2.
    disagreement
        The covariance between the effects that the candidates give.
    departure
        Their average.
    """

    offset: Array
    factor: Array
    disagreement: Array
    departure: Array

    @classmethod
    def none(cls, nodes: int) -> Variation:
        flat = np.zeros(nodes)
        return cls(flat, np.empty((nodes, 0)), np.zeros((nodes, nodes)), flat)


@dataclass(frozen=True)
class Fits:
    """Every candidate's departure (rows), and its log marginal likelihood against a constant.

    The kernels come first, in each size, and then the fades. A kernel's covariance is `bases` with
    `variances` along their columns.
    """

    departures: Array
    gains: Array
    bases: Array
    variances: Array

    @classmethod
    def of(cls, evidence: Evidence, candidates: Candidates) -> Fits:
        score, information, factors = evidence.score, evidence.information, candidates.factors
        values, vectors = np.linalg.eigh(factors.swapaxes(1, 2) @ information @ factors)
        bases = factors @ vectors
        pulls, squares = (score @ bases)[:, None], SIZES[:, None] ** 2
        signal = squares * np.maximum(values, 0.0)[:, None]
        variances = squares / (1 + signal)
        gains = (variances * pulls**2 - np.log1p(signal)).sum(axis=2) / 2
        departures = ((variances * pulls) @ bases.swapaxes(1, 2)).reshape(-1, len(score))
        fades = evidence.level * candidates.fades
        gains = np.append(gains, fades @ score - ((fades @ information) * fades).sum(axis=1) / 2)
        return cls(np.vstack([departures, fades]), gains, bases, variances)

    @classmethod
    def with_bursts(cls, evidence: Evidence, candidates: Candidates) -> tuple[Fits, Array]:
        """The same and a constant, each with effects in the bursts too, and their covariance."""
        score, information, bursts = evidence.score, evidence.information, candidates.bursts
        precision = np.eye(bursts.shape[1]) + bursts.T @ information @ bursts
        covariance = bursts @ np.linalg.solve(precision, bursts.T)
        left, own = np.eye(len(score)) - covariance @ information, covariance @ score
        fits = cls.of(
            replace(evidence, score=score @ left, information=information @ left), candidates
        )
        gain = (own @ score - np.linalg.slogdet(precision)[1]) / 2
        departures = np.vstack([own + fits.departures @ left.T, own])
        gains = np.append(fits.gains, 0.0) + gain
        return cls(departures, gains, left @ fits.bases, fits.variances), covariance

    def covariance(self, weights: Array) -> Array:
        """The weighted sum of the kernels' covariances."""
        kernels, sizes = self.variances.shape[:2]
        variances = weights[: kernels * sizes].reshape(kernels, 1, sizes) @ self.variances
        return np.asarray((self.bases * variances @ self.bases.swapaxes(1, 2)).sum(axis=0))


def shares(log_odds: Array) -> Array:
    """The weights along the last axis. What they leave of 1 is the constant's."""
    top = np.maximum(log_odds.max(axis=-1, keepdims=True), 0.0)
    weights = np.exp(np.maximum(log_odds - top, -LARGEST_LOG))
    return np.asarray(weights / (weights.sum(axis=-1, keepdims=True) + np.exp(-top)))


def weigh(
    evidence: Evidence, candidates: Candidates, overdispersion: float, least: float = 0.0
) -> Variation:
    """`overdispersion` is how many times its information the variance of the score is.

    Components that the data moves by less than the share `least` keep their values and variances,
    but are left out of the factor, and so are not refitted together with the other effects.
    """
    score, information = evidence.score / overdispersion, evidence.information / overdispersion
    evidence, prior = replace(evidence, score=score, information=information), candidates.prior
    fits, odds = Fits.of(evidence, candidates), prior.log_odds(np.array(evidence.level))
    departures, log_odds = fits.departures, fits.gains + odds
    if candidates.bursts.size:
        more, in_bursts = Fits.with_bursts(evidence, candidates)
        departures = np.vstack([departures, more.departures])
        log_odds = np.append(log_odds, more.gains + np.append(odds, 0.0) + prior.bursts)
    weights = shares(log_odds)
    departure = weights @ departures
    apart = np.vstack([departures, 0 * departure]) - departure
    apart -= (apart @ evidence.uptake)[:, None]
    disagreement = (apart.T * np.append(weights, max(1 - weights.sum(), 0.0))) @ apart

    covariance = fits.covariance(weights)
    if len(rest := weights[len(odds) :]):
        covariance += more.covariance(rest) + rest.sum() * in_bursts
    # The one penalty whose fit has this covariance and this departure.
    values, vectors = np.linalg.eigh(covariance)
    kept = values * np.trace(information) > NEGLIGIBLE
    root = vectors[:, kept] * np.sqrt(values[kept])
    used, vectors = np.linalg.eigh(root.T @ information @ root)
    joint = used.clip(0) >= least
    factor, alone = (
        (root @ vectors[:, joint]) / np.sqrt(np.maximum(1 - used[joint], SLACK)),
        root @ vectors[:, ~joint],
    )
    root = root @ vectors[:, joint]
    rest = departure - root @ (score @ root)
    offset = rest + factor @ (rest @ information @ factor)
    alone -= evidence.uptake @ alone
    return Variation(
        offset, factor / np.sqrt(overdispersion), disagreement + alone @ alone.T, departure
    )
