"""How one effect departs from a constant, or a bend from a line, as a penalty beside the others."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hazardry._engine.covariance import sandwich
from hazardry._engine.fit import Found, fit_quadratic
from hazardry._engine.models import Quadratic
from hazardry._terms.departures import Departures
from hazardry._util.arrays import SLACK, Array
from hazardry._util.matrices import positive_part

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
    departure, found
        The average of the models, and its features.
    complexity
        Occam's factor: by how much the log likelihood at the departure overstates its evidence.
    disagreement
        Works out the part of the effect's covariance that the penalty does not give.
    """

    offset: Array
    factor: Array
    departure: Array
    found: Sequence[Found]
    complexity: float
    disagreement: Callable[[], Array]

    @classmethod
    def none(cls, nodes: int) -> Variation:
        """The variation of an effect that is constant."""
        return cls(
            offset=np.zeros(nodes),
            factor=np.empty((nodes, 0)),
            departure=np.zeros(nodes),
            found=[],
            complexity=0.0,
            disagreement=partial(np.zeros, (nodes, nodes)),
        )


def require_finite(covariance: Array) -> None:
    if not np.isfinite(covariance).all():
        raise ValueError(
            "the fit broke down, as it may when a few events are completely separated by the "
            "covariates. Use fewer terms, or fewer that bend or vary."
        )


def weigh(
    evidence: Evidence, departures: Departures, overdispersion: float, least: float = 0.0
) -> Variation:
    """Average the models of one departure, and find one normal prior that gives the same fit.

    The score U and the information J are first divided by the `overdispersion`, which is how many
    times its information the score's variance is. Say that the average is d, and that the mean
    covariance within the models is R·Rᵀ, with R such that Rᵀ·J·R is a diagonal matrix K. Then the
    prior with the mean `offset` and the covariance F·Fᵀ has that posterior, where

        F = R·(I − K)^(−½)        offset = (I + F·Fᵀ·J)·(d − R·Rᵀ·U)

    Components that the data moves by less than the share `least` keep their values and variances,
    but are left out of the factor, and so are not refitted together with the other effects.
    """
    score = evidence.score / overdispersion
    information = evidence.information / overdispersion
    quadratic = Quadratic(score, information)
    terms = departures.of_effect(evidence.level)
    fit = fit_quadratic(quadratic, terms)
    departure = fit.curve
    require_finite(fit.within)
    require_finite(information)

    # The fit under a prior F·Fᵀ has the covariance (J + (F·Fᵀ)⁻¹)⁻¹. That is solved for F, along
    # the components in which J is diagonal. K has the share of each that is `known` from the data.
    values, vectors = np.linalg.eigh(fit.within)
    kept = values * np.trace(information) > NEGLIGIBLE
    root = vectors[:, kept] * np.sqrt(values[kept])
    known, vectors = np.linalg.eigh(root.T @ information @ root)
    joint = known.clip(0) >= least
    root = root @ vectors[:, joint]
    factor = root / np.sqrt(np.maximum(1 - known[joint], SLACK))

    # The prior's mean is such that its fit is the engine's curve.
    rest = departure - root @ (score @ root)
    offset = rest + factor @ (rest @ information @ factor)

    def disagreement() -> Array:
        """What the mean squared error about d exceeds R·Rᵀ by, under the wary prior."""
        wary = fit_quadratic(quadratic, replace(terms, odds=terms.odds | departures.wary_odds))
        gap = wary.curve - departure
        beyond = wary.covariance + np.outer(gap, gap) - root @ root.T
        # An error d in the departure is one of d − uptake·d in the effect.
        return positive_part(sandwich(np.eye(len(gap)) - evidence.uptake, beyond))

    log_likelihood = departure @ (score - information @ departure / 2)
    return Variation(
        offset=offset,
        factor=factor / np.sqrt(overdispersion),
        departure=departure,
        found=fit.found,
        complexity=float(log_likelihood) - fit.log_evidence,
        disagreement=disagreement,
    )
