"""The penalised likelihood of all effects together, and Newton's method on it."""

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
# No step moves a log hazard ratio by more than this, or than its own size.
LONGEST_STEP = 3.0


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
        factors = [variation.factor for variation in variations]
        constants = len(directions.ridge)
        sizes = [factor.shape[1] for factor in factors]
        terms = np.append(np.arange(constants), np.repeat(np.arange(len(factors)), sizes))
        offsets = np.column_stack([variation.offset for variation in variations])
        return cls(
            np.hstack([np.ones((len(offsets), constants)), *factors]), terms, offsets, directions
        )

    @property
    def count(self) -> int:
        return self.offsets.shape[1]

    @property
    def constants(self) -> int:
        return len(self.directions.ridge)

    @cached_property
    def penalty(self) -> Array:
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
        """From the shapes' coefficients to the flattened effects."""
        return (self.shapes[:, None] * self.members.T).reshape(self.offsets.size, len(self.terms))

    def effects(self, coefficients: Array) -> Array:
        return self.offsets + (self.shapes * coefficients) @ self.members

    def collect(self, values: Array) -> Array:
        """Each shape's sum of values that are given by node and term."""
        return np.asarray((self.shapes * values[:, self.terms]).sum(axis=0))


@dataclass(frozen=True, eq=False)
class System:
    """The likelihood as a quadratic around some effects, with a penalty."""

    basis: Basis
    effects: Array
    derivatives: Derivatives

    @cached_property
    def coupling(self) -> Array:
        """The information between each term and node, and each shape."""
        return self.derivatives.on_shapes(self.basis.shapes, self.basis.terms)

    @cached_property
    def covariance(self) -> Array:
        """Of the shapes' coefficients."""
        basis = self.basis
        hessian = self.basis.penalty.copy()
        for term, coupling in enumerate(self.coupling):
            own = basis.terms == term
            hessian[own] += basis.shapes[:, own].T @ coupling
        return scaled_inverse(hessian)

    @cached_property
    def pull(self) -> Array:
        """The score of the quadratic where all coefficients are 0."""
        return self.derivatives.score + self.derivatives.times(self.effects - self.basis.offsets)

    @cached_property
    def solution(self) -> Array:
        return self.covariance @ self.basis.collect(self.pull)

    def response(self, term: int, scores: Array) -> Array:
        """How the coefficients move with these scores (rows) if this term's effect is constant."""
        own = np.flatnonzero(self.basis.terms == term)
        own = own[own >= self.basis.constants]
        moves = scores @ self.covariance
        if len(own):
            part = self.covariance[own]
            moves -= np.linalg.solve(part[:, own], moves[:, own].T).T @ part
        return moves

    def evidence(self, term: int) -> Evidence:
        coupling = self.coupling[term]
        information = self.derivatives.of_term(term)
        pull = self.pull + information @ self.basis.offsets[:, term]
        moves = self.response(term, np.vstack([self.basis.collect(pull), coupling]))
        parts = self.basis.directions.levels[term]
        levels = moves[:, : len(parts)] @ parts
        if (known := self.basis.directions.known) is not None:
            levels[0] += known[term]
        own = information[:, term] - moves[1:] @ coupling.T
        return Evidence(pull[:, term] - coupling @ moves[0], own, levels[0], levels[1:])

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
    largest = start.basis.directions.largest
    # The start may have been fitted with other shapes, so it is first expressed in these.
    coefficients = _nearest(start)
    reached = None
    for _ in range(steps):
        move = basis.effects(system.solution) - system.effects
        gain = np.vdot(move, system.derivatives.times(move))
        if gain < tolerance and largest(move) < 0.1:
            return system, True
        guessed = reached is None
        if reached is None:  # the quadratic's guess at the start's value, which spares a pass
            here = basis.effects(coefficients) - system.effects
            reached = system.derivatives.value + (system.derivatives.score * here).sum()
            reached -= np.vdot(here, system.derivatives.times(here)) / 2
            reached -= basis.cost(coefficients) + 1
        longest = max(LONGEST_STEP, largest(system.effects))
        step = (system.solution - coefficients) * min(1.0, longest / largest(move))
        for _ in range(MOST_HALVINGS):
            effects = basis.effects(coefficients + step)
            derivatives = likelihood.derivatives(effects)
            value = derivatives.value - basis.cost(coefficients + step)
            if (
                value >= reached - SLACK * abs(reached)
                and np.isfinite(derivatives.information).all()
            ):
                break
            if guessed:  # the guess may be out of reach
                own = likelihood.derivatives(basis.effects(coefficients)).value
                reached = min(reached, own - basis.cost(coefficients))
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
    """The system of constant effects, around these of the directions."""
    effects = np.tile(constants, (nodes, 1))
    none = [Variation.none(nodes)] * len(constants)
    return System(Basis.of(none, directions), effects, likelihood.derivatives(effects))


def _nearest(system: System) -> Array:
    """The coefficients whose effects are nearest to those of the system."""
    pull = system.pull - system.derivatives.score
    return system.covariance @ system.basis.collect(pull)
