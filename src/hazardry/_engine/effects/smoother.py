"""Fitting the effects: constants first, then as much variation as the data supports."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hazardry._engine.covariance import Residuals, sandwich
from hazardry._engine.effects.directions import Along, Directions, at_each_node
from hazardry._engine.effects.features import effect_features, unresolved
from hazardry._engine.effects.proportionality import trend_overdispersion, variation_test
from hazardry._engine.effects.system import Basis, System, at_constants, maximise
from hazardry._engine.effects.variation import Variation, require_finite, weigh
from hazardry._likelihood.base import JointDerivatives, Likelihood
from hazardry._likelihood.nodes import Nodes
from hazardry._terms.departures import Departures
from hazardry._terms.effect import axis_of, effect_terms
from hazardry._util.arrays import MARGIN, TINY, Array, Mask
from hazardry._util.work import Work

# The models are weighed again, around the latest fit, until no effect would move by more than
# SETTLED, in squared standard errors, or for MOST_ROUNDS. Less is nearer the limit, and slower.
SETTLED = 0.1
MOST_ROUNDS = 12
# Two effects whose estimates are correlated by more than this never change in the same round, or
# each could explain the other's variation in turn.
COUPLED = 0.5
# The work of fitting all effects together grows as the cube of their components. So for each other
# effect that there is, a component must be known from the data by this much more to be among them.
KNOWN_PER_EFFECT = 3e-4
# Between rounds, a step that would gain less than this is not worth a pass over the rows.
WORTHWHILE = 1.0
# In the test of one effect, another is let vary if its own p-value is below this. More keeps its
# variation from being blamed on a correlated term sooner, and loses power when both vary.
SURE = 1e-6
# A shape whose size has this standard deviation is as good as free.
FREE = 10.0


@dataclass(frozen=True)
class Effects:
    """Log hazard ratios at the nodes, shaped (nodes, terms), with the covariance of them flattened.

    Attributes
    ----------
    means, mean_covariance
        The effects' means over time, weighted by their information, and the covariance of those.
    statistics, p_values
        Of the test that each effect is constant.
    unsettled
        The terms that were still moving when Newton's method gave up.
    residuals
        None if nothing has been smoothed or shrunk.
    features
        As `effect_features` gives them. None in a fit that was saved before they were looked for.
    freedom, complexity
        The effective number of coefficients, and the variations' Occam factors. 0 in such a fit.
    """

    values: Array
    covariance: Array
    means: Array
    mean_covariance: Array
    statistics: Array
    p_values: Array
    unsettled: Mask
    residuals: Residuals | None = None
    features: dict[str, NDArray[Any]] | None = None
    freedom: float = 0.0
    complexity: float = 0.0

    def with_offset(self) -> Effects:
        """With one more column, whose effect is exactly 1."""
        shape = self.values.shape
        residuals = self.residuals

        def padded(covariance: Array) -> Array:
            more = np.pad(covariance.reshape(2 * shape), [(0, 0), (0, 1)] * 2)
            return more.reshape(self.values.size + len(more), -1)

        if residuals is not None:
            score = np.pad(residuals.score.reshape(shape), [(0, 0), (0, 1)])
            information = residuals.information
            information = (
                padded(information)
                if information.ndim == 2
                else np.pad(information, [(0, 0), (0, 1), (0, 1)])
            )
            robust = residuals.score_covariance
            residuals = Residuals(
                score.ravel(), information, None if robust is None else padded(robust)
            )
        values = np.insert(self.values, shape[1], 1.0, axis=1)
        means = np.append(self.means, 1.0)
        covariances = padded(self.covariance), np.pad(self.mean_covariance, (0, 1))
        return replace(
            self,
            values=values,
            means=means,
            covariance=covariances[0],
            mean_covariance=covariances[1],
            residuals=residuals,
        )


class Varied(NamedTuple):
    """The system with the variation that the data supports, and the `plain` one without any."""

    plain: System
    system: System
    variations: list[Variation]
    overdispersion: Array
    robust: Array | None
    settled: bool


def varied(
    likelihood: Along,
    nodes: Nodes,
    constants: Array,
    directions: Directions,
    work: Work,
) -> Varied:
    """`constants` are the best constant effects, from which the `directions` may depart."""
    varying = directions.varying
    size = len(nodes.times)
    count = len(directions.varying)
    variations = [Variation.none(size)] * count
    plain = system = at_constants(likelihood, size, directions, directions.constants(constants))
    overdispersion = np.ones(count)
    settled = True
    if varying.any():
        departures = effect_terms(nodes, axis_of(nodes, plain.derivatives.sharpness[1:-1]))
        system, variations, settled = _vary(likelihood, system, departures, overdispersion, work)
    robust = likelihood.score_covariance(system.effects)
    if robust is not None and varying.any():
        overdispersion[:] = [trend_overdispersion(system, j, nodes, robust) for j in range(count)]
        system, variations, settled = _vary(likelihood, plain, departures, overdispersion, work)
    return Varied(plain, system, variations, overdispersion, robust, settled)


def fit_effects(
    likelihood: Likelihood,
    nodes: Nodes,
    constants: Array,
    directions: Directions,
    work: Work | None = None,
    shrunk: bool = False,
) -> Effects:
    """As `varied`, with their covariance and tests."""
    loadings = directions.loadings
    along = Along(likelihood, directions.loadings)
    found = varied(along, nodes, constants, directions, work or Work())
    plain, system, variations, overdispersion, robust, settled = found
    basis = system.basis
    inner = system.covariance
    if robust is not None:
        # What the penalty may have smoothed away stays in the variance, as it does without
        # clusters.
        roots = np.sqrt(overdispersion[basis.terms])
        smoothed_away = basis.penalty * np.outer(roots, roots)
        inner = sandwich(inner, sandwich(basis.matrix.T, robust) + smoothed_away)
    values = basis.effects(system.solution)
    shares = np.maximum(np.einsum("kjj->kj", plain.derivatives.by_node), 0.0) + TINY
    shares /= shares.sum(axis=0)
    means = loadings @ (shares * values).sum(axis=0)
    of_means = sandwich(loadings, sandwich(basis.members.T * basis.collect(shares), inner))
    covariance = sandwich(basis.matrix, inner)
    for j, variation in enumerate(variations):
        own = slice(j, None, len(variations))
        covariance[own, own] += variation.disagreement() + unresolved(variation, nodes)

    require_finite(covariance)
    statistics, p_values = _tests(plain, system, variations, nodes, robust)
    moves = np.abs((values - system.effects) @ loadings.T).max(axis=0)
    unsettled = (moves >= moves.max() / 2) & (not settled)
    residuals = _residuals(system, values, robust) if shrunk or directions.varying.any() else None
    values = values @ loadings.T
    covariance = at_each_node(loadings, covariance).reshape(values.size, -1)
    return Effects(
        values=values,
        covariance=covariance,
        means=means,
        mean_covariance=of_means,
        statistics=statistics,
        p_values=p_values,
        unsettled=unsettled,
        residuals=residuals,
        features=effect_features(variations, loadings, nodes),
        freedom=len(inner) - float(np.vdot(system.covariance, basis.penalty)),
        complexity=float(sum(variation.complexity for variation in variations)),
    )


def _residuals(system: System, values: Array, robust: Array | None) -> Residuals:
    """Of the terms, at these effects of the directions."""
    derivatives = system.derivatives
    count, size = system.basis.directions.loadings.shape
    back = np.linalg.inv(system.basis.directions.loadings[:, :count].T) @ np.eye(count, size)
    score = ((derivatives.score - derivatives.times(values - system.effects)) @ back.T).ravel()
    if isinstance(derivatives, JointDerivatives):
        information = at_each_node(back, derivatives.information).reshape(len(score), -1)
    else:
        information = back @ derivatives.information @ back.T
    return Residuals(
        score,
        information,
        None if robust is None else at_each_node(back, robust).reshape(len(score), -1),
    )


def _tests(
    plain: System, system: System, variations: list[Variation], nodes: Nodes, robust: Array | None
) -> Array:
    """Each effect's statistic and p-value, as rows. The others vary only if they surely do."""

    directions = system.basis.directions
    none = Variation.none(len(nodes.times))
    terms = range(system.basis.constants)

    def each(free: Mask) -> Array:
        chosen = [x if wanted else none for x, wanted in zip(variations, free, strict=True)]
        usual = replace(system, basis=Basis.of(chosen, directions))
        systems = (_beside_other_levels(usual, chosen, j) for j in terms)
        return np.transpose([variation_test(x, j, nodes, robust) for j, x in enumerate(systems)])

    if system is not plain and len(terms) > 1:
        p_values = [variation_test(system, j, nodes, robust)[1] for j in range(len(variations))]
        if (sure := np.less(p_values, SURE) & directions.varying).any():
            return each(sure)
    return np.transpose([variation_test(plain, j, nodes, robust) for j in terms])


def _beside_other_levels(system: System, variations: list[Variation], term: int) -> System:
    """In which a factor's other levels may do what this one and its reference were found to do."""
    directions = system.basis.directions
    dropped = directions.overlapping(term)
    if not dropped.any():
        return system
    shapes = np.transpose([variations[j].departure for j in [term, *np.flatnonzero(dropped)]])
    variations = list(variations)
    for j in np.flatnonzero(dropped):
        variations[j] = Variation.none(len(shapes))
    for j in np.flatnonzero((np.abs(directions.parts[:, dropped]) > MARGIN).any(axis=1)):
        factor = np.hstack([variations[j].factor, FREE * shapes[:, shapes.any(axis=0)]])
        variations[j] = replace(variations[j], factor=factor)
    return replace(system, basis=Basis.of(variations, directions))


def _vary(
    likelihood: Likelihood,
    system: System,
    departures: Departures,
    overdispersion: Array,
    work: Work,
) -> tuple[System, list[Variation], bool]:
    """Weigh each effect's models given the other effects, and refit, until little changes."""
    directions = system.basis.directions
    count = len(overdispersion)
    covariance = sandwich(directions.levels, system.covariance)
    deviations = np.sqrt(np.diag(covariance))
    coupled = np.abs(covariance) > COUPLED * np.outer(deviations, deviations)
    variations = [Variation.none(len(system.effects))] * count
    settled = True
    for turn in work.follow(range(MOST_ROUNDS), "effects over time"):
        proposals = list(variations)
        moves = np.zeros(count)
        for j in np.flatnonzero(directions.varying).tolist():
            evidence = system.evidence(j)
            proposals[j] = weigh(
                evidence, departures, overdispersion[j], KNOWN_PER_EFFECT * (count - 1)
            )
            move = proposals[j].departure - variations[j].departure
            moves[j] = move @ evidence.information @ move / overdispersion[j]
        waiting = np.zeros(count, dtype=bool)
        for j in np.argsort(-moves):
            if not (waiting[j] and moves[j] > SETTLED):
                variations[j] = proposals[j]
                waiting |= coupled[j] & (moves[j] > SETTLED)
        system = replace(system, basis=Basis.of(variations, directions))
        last = moves.max() <= SETTLED or turn == MOST_ROUNDS - 1
        # Between rounds one step is enough, since the penalty is about to change again.
        if last:
            system, settled = maximise(likelihood, system)
            break
        system, _ = maximise(likelihood, system, WORTHWHILE, 1)
    return system, variations, settled
