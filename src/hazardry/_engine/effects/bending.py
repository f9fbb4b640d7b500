"""Fitting the bends. Each is weighed as a variation is, over a covariate in place of time."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import scipy

from hazardry._engine.covariance import sandwich
from hazardry._engine.effects.bends import SplineTerms
from hazardry._engine.effects.directions import Directions
from hazardry._engine.effects.smoother import KNOWN_PER_EFFECT, SETTLED
from hazardry._engine.effects.system import (
    CONSTANT_NODES,
    LONGEST_STEP,
    Basis,
    System,
    squared_length,
)
from hazardry._engine.effects.variation import Variation, weigh
from hazardry._likelihood.base import JointDerivatives
from hazardry._likelihood.offsets import OverRows
from hazardry._terms.bend import bend_terms
from hazardry._terms.departures import Departures
from hazardry._terms.splines import Spline, SplineBasis
from hazardry._util.arrays import MARGIN, TINY, Array, Indices

# Each bend has at most this many functions, and at least FEWEST. In between they share
# MOST_COLUMNS, or if the information joins all cells, MOST_JOINED over the number of cells.
MOST_FUNCTIONS = 20
FEWEST_FUNCTIONS = 3
MOST_COLUMNS = 600
MOST_JOINED = 2000
# The test of a bend looks for this many of its likeliest shapes. More finds sharper bends, and
# fewer gentle ones.
SHAPES_TESTED = 3
# No step adds to a bend a shape whose standard deviation is more than this. More is quicker, and
# trusts the quadratic further.
LONGEST_BEND_STEP = 0.5


@dataclass(frozen=True, eq=False)
class BendQuadratic:
    """The profile likelihood of the bends' coefficients, which are shaped (functions, bends).

    The effects of the terms have been profiled out.

    Attributes
    ----------
    uptake
        How much each term's mean effect falls with each coefficient, bend by bend.
    slopes
        Each bend's term's mean effect.
    """

    coefficients: Array
    derivatives: JointDerivatives
    uptake: Array
    slopes: Array

    def system(self, variations: list[Variation]) -> System:
        """The system in which each bend is a direction, with its functions in place of nodes."""
        count = len(variations)
        without_constants = Directions(
            loadings=np.eye(count),
            varying=np.ones(count, bool),
            levels=np.empty((count, 0)),
            ridge=np.empty((0, 0)),
            frame=np.ones(count, bool),
        )
        return System(Basis.of(variations, without_constants), self.coefficients, self.derivatives)


@dataclass(eq=False)
class Bending:
    """The state of the search for some terms' bends. It works with two sets of columns:

        wide      the terms, the offset, and then the functions of each bend in turn
        narrow    the terms, and then each bend that is `varying`, as one column

    The effects are fitted on the narrow columns, with the bends so far in the offsets. The wide
    ones then give the score and the information for a step of the bends.

    Attributes
    ----------
    terms
        The places of the terms that may bend.
    coefficients
        Those of the splines' functions, shaped (functions, bends).
    varying
        The places of the bends whose size may change over time.
    last_step, latest
        The last change in the coefficients, and the quadratic that it came from.
    """

    terms: Indices
    splines: tuple[Spline, ...]
    departures: tuple[Departures, ...]
    wide: OverRows
    coefficients: Array
    variations: list[Variation]
    overdispersion: Array
    varying: Indices
    last_step: Array
    latest: BendQuadratic = field(init=False)

    @classmethod
    def of(cls, likelihood: OverRows, terms: Indices, cells: int) -> Bending:
        """Start from no bends. The likelihood's last column is the offset."""
        x = likelihood.cohort.x
        count = len(terms)
        room = MOST_JOINED // cells if likelihood.joint else MOST_COLUMNS
        size = int(np.clip(room // count, FEWEST_FUNCTIONS, MOST_FUNCTIONS))
        bases = [SplineBasis.of(x[j], likelihood.cohort.prominence, size) for j in terms]
        splines = tuple(basis.spline for basis in bases)
        columns = np.empty((len(x) + size * count, x.shape[1]))
        columns[: len(x)] = x
        for k, spline in enumerate(splines):
            first = len(x) + k * size
            columns[first : first + size] = spline(x[terms[k]]).T
        return cls(
            terms=terms,
            splines=splines,
            departures=tuple(map(bend_terms, bases)),
            wide=likelihood.with_columns(columns),
            coefficients=np.zeros((size, count)),
            variations=[Variation.none(size)] * count,
            overdispersion=np.ones(count),
            varying=np.empty(0, dtype=np.intp),
            last_step=np.zeros((size, count)),
        )

    @property
    def offsets(self) -> Array:
        """Each row's own offset, plus all of its bends."""
        return np.asarray(self._fixed_effects @ self.wide.cohort.x[self._first - 1 :])

    @property
    def _fixed_effects(self) -> Array:
        """The effects of the wide columns after the terms: 1, and then the coefficients."""
        return np.append(1.0, self.coefficients.T)

    @property
    def narrow(self) -> Array:
        """The terms, and then the bends that are `varying`, each with a standard deviation of 1."""
        return np.asarray(self._mixtures.T @ self.wide.cohort.x)

    @property
    def sizes(self) -> Array:
        """The bends' standard deviations in the data, in which their functions are orthonormal."""
        return np.asarray(np.linalg.norm(self.coefficients, axis=0))

    @property
    def _first(self) -> int:
        """The place of the first function among the wide columns."""
        return len(self.wide.cohort.x) - self.coefficients.size

    @property
    def _mixtures(self) -> Array:
        """The `narrow` columns, as sums of the wide ones."""
        of_unit_size = self.coefficients / self.sizes.clip(TINY)
        bends = scipy.linalg.block_diag(*of_unit_size.T).T
        return scipy.linalg.block_diag(np.eye(self._first, self._first - 1), bends[:, self.varying])

    def quadratic(self, system: System) -> BendQuadratic:
        """The bends' profile likelihood, given a system of the `narrow` columns and the `offsets`.

        Let θ be the bends' coefficients, and a the system's, with the covariance Σ and the penalty
        P. With the score U and the information J of both, profiling out a leaves

            score = U_θ − J_θa·Σ·(U_a − P·a)        information = J_θθ − J_θa·Σ·J_aθ

        A bend that varies keeps its course over time, which multiplies each of its functions.
        """
        basis = system.basis
        size, count = self.coefficients.shape
        first = self._first
        terms = first - 1
        loadings = basis.directions.loadings
        nodes = len(system.effects)
        mixtures = self._mixtures
        effects = system.fitted_effects @ loadings.T

        # A bend's course is 1 + (the effect of its narrow column) / (its size).
        courses = np.ones((nodes, count))
        courses[:, self.varying] += effects[:, terms:] / self.sizes[self.varying].clip(TINY)
        courses = courses.repeat(size, axis=1)

        # The information between θ and each wide column at each node.
        likelihood = self.wide.constant() if nodes == CONSTANT_NODES else self.wide
        wide_effects = effects @ mixtures.T + np.pad(self._fixed_effects, (terms, 0))
        wide = likelihood.derivatives(wide_effects)
        if isinstance(wide, JointDerivatives):
            coupling = np.einsum("kjlm,lm->kjm", wide.information[..., first:], courses)
        else:
            coupling = wide.information[..., first:] * courses[:, None]

        # Profile out a. The cross information is J_aθ, and a falls with θ by the response Σ·J_aθ.
        to_directions = mixtures @ loadings
        cross = basis.matrix.T @ (to_directions.T @ coupling).reshape(len(basis.matrix), -1)
        response = system.covariance @ cross
        score_of_a = basis.collect(wide.score @ to_directions) - basis.penalty @ system.solution
        score = (wide.score[:, first:] * courses).sum(axis=0) - score_of_a @ response
        information = np.einsum("kjm,kj->jm", coupling[:, first:], courses) - cross.T @ response

        # The terms' mean effects weigh each node by its share of their information.
        shares = np.einsum("kjj->k", wide.by_node[:, :terms, :terms]).clip(0)
        shares /= shares.sum()
        uptake = loadings @ (basis.members.T * (shares @ basis.shapes)) @ response

        # θ runs bend by bend, but a system has the functions first.
        information = information.reshape(count, size, count, size).transpose(1, 0, 3, 2)
        derivatives = JointDerivatives(
            wide.value, score.reshape(count, size).T, np.ascontiguousarray(information)
        )
        slopes = (shares @ effects)[self.terms]
        return BendQuadratic(self.coefficients, derivatives, uptake.T, slopes)

    def step(self, system: System) -> bool:
        """Weigh each bend given the others, and take Newton's step. Say if that was the last."""
        self.latest = quadratic = self.quadratic(system)
        least = KNOWN_PER_EFFECT * (len(self.terms) - 1)
        for j, departures in enumerate(self.departures):
            evidence = quadratic.system(self.variations).evidence(j)
            # A bend has no constant. The effect that its features reshape is its term's slope.
            evidence = replace(evidence, level=float(quadratic.slopes[j]))
            self.variations[j] = weigh(evidence, departures, self.overdispersion[j], least)
        move = quadratic.system(self.variations).fitted_effects - self.coefficients

        # The step is cut short if it is too long at any value, which the B-splines' coefficients
        # bound, or over the data as a whole.
        longest = max(np.abs(x.mixture @ move[:, j]).max() for j, x in enumerate(self.splines))
        widest = np.linalg.norm(move, axis=0).max()
        # Going back on the last step, the secant between the two says how far.
        last = self.last_step
        reversal = -np.vdot(move, last) / (np.vdot(last, last) + TINY)
        damping = max(1.0, 1 + reversal, longest / LONGEST_STEP, widest / LONGEST_BEND_STEP)
        self.last_step = move / damping
        self.coefficients = self.coefficients + self.last_step
        length = squared_length(move, quadratic.derivatives)
        return bool(length < SETTLED * self.overdispersion.min())

    def measure_overdispersion(self, constants: Array) -> Array | None:
        """With clusters or sampling weights, set each bend's overdispersion at these effects.

        It is the mean robust variance of the scores of the bend's tested shapes, or 1 if that is
        less. The result has the covariance of those scores for each bend, padded with zeros.
        """
        likelihood = self.wide.constant()
        terms = len(constants)
        first = terms + 1
        effects = np.tile(np.append(constants, self._fixed_effects), (CONSTANT_NODES, 1))
        robust = likelihood.score_covariance(effects)
        if robust is None:
            return None

        # The efficient score of the bends θ, given the terms β, is U_θ − J_θβ·J_ββ⁻¹·U_β.
        width = effects.shape[1]
        information = likelihood.derivatives(effects).by_node[1]
        inverse = np.linalg.pinv(information[:terms, :terms], hermitian=True)
        efficient = np.eye(width)[first:]
        efficient[:, :terms] = -information[first:, :terms] @ inverse
        information = sandwich(efficient, information)
        robust = sandwich(efficient, robust[width:-width, width:-width])  # at the middle node

        size = len(self.coefficients)
        covariances = []
        for j, departures in enumerate(self.departures):
            block = slice(j * size, (j + 1) * size)
            shapes = _tested_shapes(departures, information[block, block])
            covariance = sandwich(shapes, robust[block, block])
            covariances.append(np.pad(covariance, (0, SHAPES_TESTED - len(shapes))))
            self.overdispersion[j] = max(np.trace(covariance) / max(len(shapes), 1), 1.0)
        return np.array(covariances)

    def p_values(self, robust: Array | None) -> Array:
        """The p-values of score tests that each effect is a line. No bend may be `varying` yet.

        The statistic is u·V⁻¹·u, where u has the scores of the tested shapes. Their covariance V is
        the identity, or else the `robust` one with no eigenvalue taken as less than 1.
        """
        p_values = np.full(len(self.terms), np.nan)
        system = self.latest.system(self.variations)
        for j, departures in enumerate(self.departures):
            evidence = system.evidence(j)
            scores = _tested_shapes(departures, evidence.information) @ evidence.score
            if count := len(scores):
                covariance = np.eye(count) if robust is None else robust[j, :count, :count]
                variances, vectors = np.linalg.eigh(covariance)
                statistic = (scores @ vectors) ** 2 @ (1 / np.maximum(variances, 1.0))
                p_values[j] = _p_value(statistic, count, self.wide.cohort.clusters)
        return p_values

    def bends(self, p_values: Array) -> SplineTerms:
        """The fitted bends, whose covariance allows for the choice of model and for the knots."""
        size, count = self.coefficients.shape
        system = self.latest.system(self.variations)
        roots = np.sqrt(self.overdispersion[system.basis.terms])
        covariance = sandwich(system.basis.matrix * roots, system.covariance)
        covariance = covariance.reshape(size, count, size, count)
        for j, variation in enumerate(self.variations):
            covariance[:, j, :, j] += variation.disagreement()
            covariance[:, j, :, j] += self.splines[j].unresolved(variation.departure)
        return SplineTerms(
            terms=self.terms,
            splines=self.splines,
            coefficients=self.coefficients.T.copy(),
            covariance=covariance.transpose(1, 0, 3, 2).reshape(size * count, -1),
            uptake=self.latest.uptake,
            p_values=p_values,
            varying=self.varying,
        )


def _p_value(statistic: float, count: int, clusters: Indices | None) -> float:
    """The tail of χ² with k = `count` degrees of freedom, or Hotelling's if there are n clusters.

    In Hotelling's test, statistic·(1/k − 1/n) has the law F(k, n − k).
    """
    if clusters is None:
        return float(scipy.special.chdtrc(count, statistic))
    number = len(np.unique(clusters))
    return float(scipy.special.fdtrc(count, number - count, statistic * (1 / count - 1 / number)))


def _tested_shapes(departures: Departures, information: Array) -> Array:
    """The shapes (rows) that the data is expected to show best, each with an information of 1.

    With the prior covariance R·Rᵀ and the information J, they are R times the leading eigenvectors
    of Rᵀ·J·R.
    """
    values, vectors = np.linalg.eigh(departures.terms.prior_covariance)
    root = vectors * np.sqrt(values.clip(0))
    values, vectors = np.linalg.eigh(root.T @ information @ root)
    best = np.flatnonzero(values > MARGIN * max(values[-1], MARGIN))[::-1][:SHAPES_TESTED]
    return np.asarray((root @ vectors[:, best] / np.sqrt(values[best])).T)
