"""Fitting the bends. Each is weighed as a variation is, over a covariate in place of time."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import scipy

from hazardry._engine.covariance import sandwich
from hazardry._engine.effects.bends import SplineTerms
from hazardry._engine.effects.directions import Directions
from hazardry._engine.effects.smoother import KNOWN_PER_EFFECT, SETTLED
from hazardry._engine.effects.system import LONGEST_STEP, Basis, System
from hazardry._engine.effects.variation import Evidence, Variation, weigh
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


@dataclass(frozen=True, eq=False)
class BendQuadratic:
    """The likelihood of the bends' coefficients, shaped (functions, bends), once the terms follow.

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
        count = len(variations)
        none = Directions(
            np.eye(count),
            np.ones(count, bool),
            np.empty((count, 0)),
            np.empty((0, 0)),
            np.ones(count, bool),
        )
        return System(Basis.of(variations, none), self.coefficients, self.derivatives)


@dataclass(eq=False)
class Bending:
    """The search for some terms' bends, whose latest step was `last`, under the `latest` quadratic.

    `wide` has their functions after the other columns.
    """

    terms: Indices
    splines: tuple[Spline, ...]
    departures: tuple[Departures, ...]
    wide: OverRows
    coefficients: Array
    variations: list[Variation]
    overdispersion: Array
    varying: Indices
    last: Array
    latest: BendQuadratic = field(init=False)

    @classmethod
    def of(cls, likelihood: OverRows, terms: Indices, cells: int) -> Bending:
        """The likelihood's last column is the offset."""
        x = likelihood.cohort.x
        room = MOST_JOINED // cells if likelihood.joint else MOST_COLUMNS
        size = int(np.clip(room // len(terms), FEWEST_FUNCTIONS, MOST_FUNCTIONS))
        bases = [SplineBasis.of(x[j], likelihood.cohort.prominence, size) for j in terms]
        splines = tuple(basis.spline for basis in bases)
        columns = np.empty((len(x) + size * len(terms), x.shape[1]))
        columns[: len(x)] = x
        for k, (j, spline) in enumerate(zip(terms, splines, strict=True)):
            columns[len(x) + k * size :][:size] = spline(x[j]).T
        start = (
            np.zeros((size, len(terms))),
            [Variation.none(size)] * len(terms),
            np.ones(len(terms)),
        )
        return cls(
            terms,
            splines,
            tuple(map(bend_terms, bases)),
            likelihood.with_columns(columns),
            *start,
            terms[:0],
            start[0],
        )

    @property
    def offsets(self) -> Array:
        """Each row's own offset, and all of its bends."""
        return np.asarray(self._fixed @ self.wide.cohort.x[-len(self._fixed) :])

    @property
    def _fixed(self) -> Array:
        return np.append(1.0, self.coefficients.T)

    @property
    def narrow(self) -> Array:
        """The terms, and then the bends that are `varying`, each with a standard deviation of 1."""
        return np.asarray(self._mixtures.T @ self.wide.cohort.x)

    @property
    def sizes(self) -> Array:
        return np.asarray(np.linalg.norm(self.coefficients, axis=0))

    @property
    def _first(self) -> int:
        """The place of the first function among the columns."""
        return len(self.wide.cohort.x) - self.coefficients.size

    @property
    def _mixtures(self) -> Array:
        """The `narrow` columns, as sums of the wide ones."""
        units = scipy.linalg.block_diag(*(self.coefficients / self.sizes.clip(TINY)).T).T
        return scipy.linalg.block_diag(np.eye(self._first, self._first - 1), units[:, self.varying])

    def quadratic(self, system: System) -> BendQuadratic:
        """Around the effects of a system of the `narrow` columns and the `offsets`.

        A bend that varies keeps its course over time, which multiplies each of its functions.
        """
        basis = system.basis
        size, count = self.coefficients.shape
        first = self._first
        loadings = basis.directions.loadings
        nodes = len(system.effects)
        mixtures = self._mixtures
        effects = basis.effects(system.solution) @ loadings.T
        courses = np.ones((nodes, count))
        courses[:, self.varying] += effects[:, first - 1 :] / self.sizes[self.varying].clip(TINY)
        courses = courses.repeat(size, axis=1)
        wide = self.wide.constant() if nodes == 3 else self.wide
        found = wide.derivatives(effects @ mixtures.T + np.pad(self._fixed, (first - 1, 0)))
        if isinstance(found, JointDerivatives):
            pulls = np.einsum("kjlm,lm->kjm", found.information[..., first:], courses)
        else:
            pulls = found.information[..., first:] * courses[:, None]
        to_directions = mixtures @ loadings
        across = basis.matrix.T @ (to_directions.T @ pulls).reshape(len(basis.matrix), -1)
        follows = system.covariance @ across
        left = basis.collect(found.score @ to_directions) - basis.penalty @ system.solution
        score = (found.score[:, first:] * courses).sum(axis=0) - left @ follows
        information = np.einsum("kjm,kj->jm", pulls[:, first:], courses) - across.T @ follows
        shares = np.einsum("kjj->k", found.by_node[:, : first - 1, : first - 1]).clip(0)
        shares /= shares.sum()
        uptake = loadings @ (basis.members.T * (shares @ basis.shapes)) @ follows
        information = information.reshape(count, size, count, size).transpose(1, 0, 3, 2)
        derivatives = JointDerivatives(
            found.value, score.reshape(count, size).T, np.ascontiguousarray(information)
        )
        return BendQuadratic(
            self.coefficients, derivatives, uptake.T, (shares @ effects)[self.terms]
        )

    def step(self, system: System) -> bool:
        """Weigh each bend given the others, and take Newton's step. Say if that was the last."""
        self.latest = quadratic = self.quadratic(system)
        least = KNOWN_PER_EFFECT * (len(self.terms) - 1)
        for j, departures in enumerate(self.departures):
            evidence = _evidence(quadratic, quadratic.system(self.variations), j)
            self.variations[j] = weigh(evidence, departures, self.overdispersion[j], least)
        fitted = quadratic.system(self.variations)
        move = fitted.basis.effects(fitted.solution) - self.coefficients
        longest = max(
            np.abs(x.mixture @ own).max() for x, own in zip(self.splines, move.T, strict=True)
        )
        # Going back on the last step, the secant between the two says how far.
        back = -np.vdot(move, self.last) / (np.vdot(self.last, self.last) + TINY)
        self.last = move / max(
            1.0, 1 + back, longest / LONGEST_STEP, 2 * np.linalg.norm(move, axis=0).max()
        )
        self.coefficients = self.coefficients + self.last
        return bool(
            np.vdot(move, quadratic.derivatives.times(move)) < SETTLED * self.overdispersion.min()
        )

    def measure_overdispersion(self, effects: Array) -> Array | None:
        """With clusters or sampling weights, the covariance of the bends' score and its excess."""
        constant = self.wide.constant()
        first = len(effects) + 1
        effects = np.tile(np.append(effects, self._fixed), (3, 1))
        robust = constant.score_covariance(effects)
        if robust is None:
            return None
        width = effects.shape[1]
        information = constant.derivatives(effects).by_node[1]
        own = np.delete(np.eye(width), np.arange(first), axis=0)
        own[:, : first - 1] = -information[first:, : first - 1] @ np.linalg.pinv(
            information[: first - 1, : first - 1], hermitian=True
        )
        plain = sandwich(own, information)
        robust = sandwich(own, robust[width:-width, width:-width])
        size = len(self.coefficients)
        ratios = []
        for j, departures in enumerate(self.departures):
            block = slice(j * size, (j + 1) * size)
            shapes = _likeliest(departures, plain[block, block])
            spread = sandwich(shapes, robust[block, block])
            ratios.append(np.pad(spread, (0, SHAPES_TESTED - len(shapes))))
            self.overdispersion[j] = max(np.trace(spread) / max(len(shapes), 1), 1.0)
        return np.array(ratios)

    def p_values(self, robust: Array | None) -> Array:
        """Of score tests that each effect is a line. No bend may be a column of the system yet."""
        quadratic = self.latest
        found = np.full(len(self.terms), np.nan)
        fitted = quadratic.system(self.variations)
        for j, departures in enumerate(self.departures):
            evidence = _evidence(quadratic, fitted, j)
            scores = _likeliest(departures, evidence.information) @ evidence.score
            if count := len(scores):
                spread = np.eye(count) if robust is None else robust[j, :count, :count]
                variances, vectors = np.linalg.eigh(spread)
                statistic = (scores @ vectors) ** 2 @ (1 / np.maximum(variances, 1.0))
                found[j] = _tail(statistic, count, self.wide.cohort.clusters)
        return found

    def bends(self, p_values: Array) -> SplineTerms:
        quadratic = self.latest
        size, count = self.coefficients.shape
        fitted = quadratic.system(self.variations)
        roots = np.sqrt(self.overdispersion[fitted.basis.terms])
        covariance = sandwich(fitted.basis.matrix * roots, fitted.covariance)
        covariance = covariance.reshape(size, count, size, count)
        for j, variation in enumerate(self.variations):
            covariance[:, j, :, j] += variation.disagreement()
            covariance[:, j, :, j] += self.splines[j].unresolved(variation.departure)
        flat = covariance.transpose(1, 0, 3, 2).reshape(size * count, -1)
        return SplineTerms(
            self.terms,
            self.splines,
            self.coefficients.T.copy(),
            flat,
            quadratic.uptake,
            p_values,
            self.varying,
        )


def _evidence(quadratic: BendQuadratic, system: System, j: int) -> Evidence:
    return replace(system.evidence(j), level=float(quadratic.slopes[j]))


def _tail(statistic: float, count: int, clusters: Indices | None) -> float:
    """Chi-squared's, or Hotelling's if the variance was measured from clusters."""
    if clusters is None:
        return float(scipy.special.chdtrc(count, statistic))
    number = len(np.unique(clusters))
    return float(scipy.special.fdtrc(count, number - count, statistic * (1 / count - 1 / number)))


def _likeliest(departures: Departures, information: Array) -> Array:
    """The shapes (rows) that the data is expected to show best, each with an information of 1."""
    values, vectors = np.linalg.eigh(departures.terms.prior_covariance)
    root = vectors * np.sqrt(values.clip(0))
    values, vectors = np.linalg.eigh(root.T @ information @ root)
    best = np.flatnonzero(values > MARGIN * max(values[-1], MARGIN))[::-1][:SHAPES_TESTED]
    return np.asarray((root @ vectors[:, best] / np.sqrt(values[best])).T)
