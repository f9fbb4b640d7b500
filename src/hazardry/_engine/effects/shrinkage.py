"""Shrinkage: the engine's fit of the constant effects, as a penalty beside the others."""

import numpy as np

from hazardry._engine.covariance import sandwich
from hazardry._engine.effects.directions import Directions
from hazardry._engine.effects.system import System
from hazardry._engine.fit import fit_quadratic
from hazardry._engine.models import Quadratic
from hazardry._terms.constants import SIZES, TYPICAL_SIZE, shrinkage_terms
from hazardry._util.arrays import Array
from hazardry._util.matrices import scaled_inverse


def first_variances(directions: Directions) -> Array:
    """The prior variances to start from, with one for each direction of the frame."""
    return np.full(np.count_nonzero(directions.frame), TYPICAL_SIZE**2)


def precision(directions: Directions, variances: Array) -> Array:
    """The penalty on the constants, if the directions' effects have these variances.

    It is (A·diag(variances)·Aᵀ)⁻¹, where A has the `parts` of the directions of the frame.
    """
    parts = directions.parts[:, directions.frame]
    return scaled_inverse((parts * variances) @ parts.T)


def fitted_variances(system: System, overdispersion: float) -> Array:
    """For each direction, the variance of one normal prior that shrinks it as the models do.

    That is E(β²) / E(λ·β²), where λ is a model's prior precision for the effect β. With the
    posterior mean m and covariance Σ, Stein's identity gives E(λ·β²) = 1 − J·Σ + m·(b − J·m).
    Here J is the information, and b is the score at no effects.
    """
    directions = system.basis.directions
    parts = directions.parts[:, directions.frame]
    count = len(directions.ridge)
    information = sandwich(parts.T, system.derivatives.by_node.sum(axis=0)[:count, :count])
    information /= overdispersion
    score = system.score_at_zero.sum(axis=0)[:count] @ parts / overdispersion
    fit = fit_quadratic(Quadratic(score, information), shrinkage_terms(len(score)))

    means = fit.curve
    squares = means**2 + np.diag(fit.response)
    penalties = 1 - np.diag(information @ fit.response) + means * (score - information @ means)
    # The floor holds each variance to E(β²) plus the largest common variance.
    return np.asarray(squares / np.maximum(penalties, squares / (SIZES[-1] ** 2 + squares)))
