"""The penalised likelihood of all effects together, and Newton's method on it.

The effects β, shaped (nodes, terms), are sums of shapes B with the coefficients a. Newton's method
maximises

    log likelihood(β) − a·P·a / 2        where β = offsets + B·a

and P is the penalty. U is the score and J the information. In this file a "term" is a column of β,
which is the effect of one of the `Directions`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hazardry._engine.effects.directions import Directions
from hazardry._engine.effects.variation import Evidence, Variation
from hazardry._likelihood.base import Derivatives, Likelihood
from hazardry._util.arrays import MOST_HALVINGS, SLACK, Array, Indices
from hazardry._util.matrices import scaled_inverse

# Newton's method stops when its next step, which is then taken, gains less than this.
TOLERANCE = 1e-3
MOST_STEPS = 60
# That step must also move no effect by this much, since a flat likelihood gains little from any.
LONGEST_LAST_STEP = 0.1
# No step moves a log hazard ratio by more than this, or than its own size.
LONGEST_STEP = 3.0
# A likelihood of constant effects has one cell, so its nodes are the start, that cell and the stop.
# The cell, at index 1, has all of the score and the information.
CONSTANT_NODES = 3


@dataclass(frozen=True, eq=False)
class Basis:
    """The effects as `offsets` plus sums of shapes. The first shapes are the constants.

    Shape c belongs to direction `terms[c]`, and has the values `shapes[:, c]` at the nodes.
    """

    shapes: Array
    terms: Indices
    offsets: Array
    directions: Directions

    @classmethod
    def of(cls, variations: Sequence[Variation], directions: Directions) -> Basis:
        """The shapes are the constants, and then the columns of each variation's factor."""
        factors = [variation.factor for variation in variations]
        constants = len(directions.ridge)
        sizes = [factor.shape[1] for factor in factors]
        terms = np.append(np.arange(constants), np.repeat(np.arange(len(factors)), sizes))
        offsets = np.column_stack([variation.offset for variation in variations])
        shapes = np.hstack([np.ones((len(offsets), constants)), *factors])
        return cls(shapes, terms, offsets, directions)

    @classmethod
    def without_variation(cls, nodes: int, directions: Directions) -> Basis:
        return cls.of([Variation.none(nodes)] * len(directions.varying), directions)

    @property
    def count(self) -> int:
        """The number of directions, of which the first `constants` have a constant effect."""
        return self.offsets.shape[1]

    @property
    def constants(self) -> int:
        return len(self.directions.ridge)

    @cached_property
    def penalty(self) -> Array:
        """P is the ridge for the constants, and the identity for the other shapes."""
        penalty = np.eye(len(self.terms))
        penalty[: self.constants, : self.constants] = self.directions.ridge
        return penalty

    def cost(self, coefficients: Array) -> float:
        return float(coefficients @ self.penalty @ coefficients / 2)

    @cached_property
    def members(self) -> Array:
        """Whether each shape (rows) belongs to each term (columns)."""
        return (self.terms[:, None] == np.arange(self.count)).astype(float)

    @cached_property
    def matrix(self) -> Array:
        """The matrix B takes the shapes' coefficients to the flattened effects."""
        return (self.shapes[:, None] * self.members.T).reshape(self.offsets.size, len(self.terms))

    def effects(self, coefficients: Array) -> Array:
        return self.offsets + (self.shapes * coefficients) @ self.members

    def collect(self, values: Array) -> Array:
        """Bᵀ·values, which takes a score by node and term to the score of the coefficients."""
        return np.asarray((self.shapes * values[:, self.terms]).sum(axis=0))


@dataclass(frozen=True, eq=False)
class System:
    """The penalised likelihood as a quadratic around the `effects` β₀. Its maximum is at

    a = Σ·Bᵀ·b        where Σ = (Bᵀ·J·B + P)⁻¹ and b = U + J·(β₀ − offsets)
    """

    basis: Basis
    effects: Array
    derivatives: Derivatives

    @cached_property
    def coupling(self) -> Array:
        """J·B is the information between effects and shapes, shaped (terms, nodes, shapes)."""
        return self.derivatives.on_shapes(self.basis.shapes, self.basis.terms)

    @cached_property
    def covariance(self) -> Array:
        """Σ is the covariance of the shapes' coefficients."""
        basis = self.basis
        hessian = basis.penalty.copy()
        for term, coupling in enumerate(self.coupling):
            in_term = basis.terms == term
            hessian[in_term] += basis.shapes[:, in_term].T @ coupling
        return scaled_inverse(hessian)

    @cached_property
    def score_at_zero(self) -> Array:
        """b is the score of the quadratic where all coefficients are 0."""
        return self.derivatives.score + self.derivatives.times(self.effects - self.basis.offsets)

    @cached_property
    def solution(self) -> Array:
        """The coefficients a at the maximum of the quadratic."""
        return self.covariance @ self.basis.collect(self.score_at_zero)

    @property
    def fitted_effects(self) -> Array:
        """The effects at that maximum, which are one Newton step on from β₀."""
        return self.basis.effects(self.solution)

    def response(self, term: int, scores: Array) -> Array:
        """How the coefficients move with these scores (rows) if this term's effect is constant.

        That is scores·Σ₀, where Σ₀ is the covariance given that the term's varying shapes v are 0:

            Σ₀ = Σ − Σ[:, v]·Σ[v, v]⁻¹·Σ[v, :]
        """
        varying = np.flatnonzero(self.basis.terms == term)
        varying = varying[varying >= self.basis.constants]
        moves = scores @ self.covariance
        if len(varying):
            rows = self.covariance[varying]
            moves -= np.linalg.solve(rows[:, varying], moves[:, varying].T).T @ rows
        return moves

    def evidence(self, term: int) -> Evidence:
        """The profile likelihood of this term's departure from a constant.

        The term's constant and all other effects are profiled out. With C as the rows of J·B for
        the term j, Σ₀ as in `response`, and b taken without the term's own offset,

            score = bⱼ − C·Σ₀·Bᵀ·b        information = Jⱼⱼ − C·Σ₀·Cᵀ
        """
        basis = self.basis
        coupling = self.coupling[term]
        information = self.derivatives.of_term(term)
        score = self.score_at_zero + information @ basis.offsets[:, term]
        moves = self.response(term, np.vstack([basis.collect(score), coupling]))
        coefficients = moves[0]  # the best ones without a departure
        slopes = moves[1:]  # how they fall with the departure at each node

        to_level = basis.directions.levels[term]
        levels = moves[:, : basis.constants] @ to_level
        if basis.directions.known is not None:
            levels[0] += basis.directions.known[term]
        return Evidence(
            score=score[:, term] - coupling @ coefficients,
            information=information[:, term] - slopes @ coupling.T,
            level=levels[0],
            uptake=levels[1:],
        )

    def influence(self, term: int, patterns: Array) -> Array:
        """How these sums (rows) of the score of `evidence(term)` depend on the flattened score."""
        influence = -self.response(term, patterns @ self.coupling[term]) @ self.basis.matrix.T
        influence[:, term :: self.basis.count] += patterns
        return influence


def maximise(
    likelihood: Likelihood, start: System, tolerance: float = TOLERANCE, steps: int = MOST_STEPS
) -> tuple[System, bool]:
    """The quadratic at the maximum, and whether the steps came to an end.

    They end once the next would gain less than the tolerance. That step is in `solution`.
    """
    basis = start.basis
    system = start
    largest = basis.directions.largest
    # The start may have been fitted with other shapes, so it is first expressed in these.
    coefficients = _nearest(start)
    reached = None  # the penalised log likelihood at the coefficients
    for _ in range(steps):
        move = system.fitted_effects - system.effects
        gain = squared_length(move, system.derivatives)
        if gain < tolerance and largest(move) < LONGEST_LAST_STEP:
            return system, True
        guessed = reached is None
        if reached is None:
            reached = _guess_value(system, coefficients)
        longest = max(LONGEST_STEP, largest(system.effects))
        step = (system.solution - coefficients) * min(1.0, longest / largest(move))

        # Halve the step until the penalised likelihood does not fall.
        for _ in range(MOST_HALVINGS):
            effects = basis.effects(coefficients + step)
            derivatives = likelihood.derivatives(effects)
            value = derivatives.value - basis.cost(coefficients + step)
            no_worse = value >= reached - SLACK * abs(reached)
            if no_worse and np.isfinite(derivatives.information).all():
                break
            if guessed:  # the guess may be out of reach
                exact = likelihood.derivatives(basis.effects(coefficients)).value
                reached = min(reached, exact - basis.cost(coefficients))
                guessed = False
            step /= 2
        else:
            break
        coefficients = coefficients + step
        reached = value
        system = System(basis, effects, derivatives)
    return system, False


def at_constants(
    likelihood: Likelihood, nodes: int, directions: Directions, constants: Array
) -> System:
    """The system without variation, around these constant effects of the directions."""
    effects = np.tile(constants, (nodes, 1))
    basis = Basis.without_variation(nodes, directions)
    return System(basis, effects, likelihood.derivatives(effects))


def squared_length(move: Array, derivatives: Derivatives) -> float:
    """move·J·move is the size of a move of the effects, in squared standard errors."""
    return float(np.vdot(move, derivatives.times(move)))


def _guess_value(system: System, coefficients: Array) -> float:
    """The quadratic's penalised log likelihood at the coefficients, less 1 for its error.

    It spares a pass over the rows.
    """
    derivatives = system.derivatives
    move = system.basis.effects(coefficients) - system.effects
    value = derivatives.value + (derivatives.score * move).sum()
    value -= squared_length(move, derivatives) / 2
    return value - (system.basis.cost(coefficients) + 1)


def _nearest(system: System) -> Array:
    """The coefficients whose effects are nearest to the system's: Σ·Bᵀ·J·(β₀ − offsets)."""
    score = system.score_at_zero - system.derivatives.score
    return system.covariance @ system.basis.collect(score)
