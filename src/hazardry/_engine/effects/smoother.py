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
        """The same effects with one more column, for the offsets, whose effect is exactly 1."""
        shape = self.values.shape
        residuals = self.residuals

        def padded(covariance: Array) -> Array:
            """A flattened covariance gets a row and a column of zeros at each node."""
            blocks = np.pad(covariance.reshape(*shape, *shape), [(0, 0), (0, 1)] * 2)
            return blocks.reshape(self.values.size + len(blocks), -1)

        if residuals is not None:
            score = np.pad(residuals.score.reshape(shape), [(0, 0), (0, 1)])
            if residuals.information.ndim == 2:
                information = padded(residuals.information)
            else:  # only its block at each node
                information = np.pad(residuals.information, [(0, 0), (0, 1), (0, 1)])
            robust = residuals.score_covariance
            residuals = Residuals(
                score.ravel(), information, None if robust is None else padded(robust)
            )
        return replace(
            self,
            values=np.insert(self.values, shape[1], 1.0, axis=1),
            means=np.append(self.means, 1.0),
            covariance=padded(self.covariance),
            mean_covariance=np.pad(self.mean_covariance, (0, 1)),
            residuals=residuals,
        )


class Varied(NamedTuple):
    """The system with the variation that the data supports, and the `plain` one without any.

    With clusters or sampling weights, `robust` is the covariance of the flattened score, and each
    direction's `overdispersion` is how many times its information that is.
    """

    plain: System
    system: System
    variations: list[Variation]
    overdispersion: Array
    robust: Array | None
    settled: bool


def fit_variations(
    likelihood: Along,
    nodes: Nodes,
    constants: Array,
    directions: Directions,
    work: Work,
) -> Varied:
    """Fit how the effects of the directions depart from `constants`, the best constant effects."""
    size = len(nodes.times)
    count = len(directions.varying)
    variations = [Variation.none(size)] * count
    plain = system = at_constants(likelihood, size, directions, directions.constants(constants))
    overdispersion = np.ones(count)
    settled = True
    if directions.varying.any():
        departures = effect_terms(nodes, axis_of(nodes, plain.derivatives.sharpness[1:-1]))
        system, variations, settled = _vary(likelihood, plain, departures, overdispersion, work)

    # Clusters may make the score noisier than its information says. The fit then starts again.
    robust = likelihood.score_covariance(system.effects)
    if robust is not None and directions.varying.any():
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
    """Fit the terms' effects over time, with their covariance and the tests that they are constant.

    In the symbols of `System`, the coefficients have the covariance Σ. If the score has the robust
    covariance V, and the overdispersion of each shape's direction is on the diagonal of Φ, it is

        Σ·(Bᵀ·V·B + √Φ·P·√Φ)·Σ

    The effective number of coefficients is the trace of I − Σ·P.
    """
    loadings = directions.loadings
    plain, system, variations, overdispersion, robust, settled = fit_variations(
        Along(likelihood, loadings), nodes, constants, directions, work or Work()
    )
    basis = system.basis
    values = system.fitted_effects
    of_coefficients = system.covariance
    if robust is not None:
        # What the penalty may have smoothed away stays in the variance, as it does without
        # clusters.
        roots = np.sqrt(overdispersion[basis.terms])
        smoothed_away = basis.penalty * np.outer(roots, roots)
        of_score = sandwich(basis.matrix.T, robust) + smoothed_away
        of_coefficients = sandwich(system.covariance, of_score)

    # The means over time weigh each node by its share of the information.
    shares = np.maximum(np.einsum("kjj->kj", plain.derivatives.by_node), 0.0) + TINY
    shares /= shares.sum(axis=0)
    to_means = basis.members.T * basis.collect(shares)

    # The curves' covariance also allows for the choice of model, and for detail between the nodes.
    covariance = sandwich(basis.matrix, of_coefficients)
    for j, variation in enumerate(variations):
        entries = slice(j, None, len(variations))
        covariance[entries, entries] += variation.disagreement() + unresolved(variation, nodes)
    require_finite(covariance)

    statistics, p_values = _tests(plain, system, variations, nodes, robust)
    # A failure to converge is blamed on the terms that the last step moved most.
    moves = np.abs((values - system.effects) @ loadings.T).max(axis=0)
    unsettled = (moves >= moves.max() / 2) & (not settled)
    residuals = _residuals(system, values, robust) if shrunk or directions.varying.any() else None

    # The loadings take all of this from the directions to the terms.
    of_terms = values @ loadings.T
    return Effects(
        values=of_terms,
        covariance=at_each_node(loadings, covariance).reshape(of_terms.size, -1),
        means=loadings @ (shares * values).sum(axis=0),
        mean_covariance=sandwich(loadings, sandwich(to_means, of_coefficients)),
        statistics=statistics,
        p_values=p_values,
        unsettled=unsettled,
        residuals=residuals,
        features=effect_features(variations, loadings, nodes),
        freedom=len(basis.terms) - float(np.vdot(system.covariance, basis.penalty)),
        complexity=float(sum(variation.complexity for variation in variations)),
    )


def _residuals(system: System, values: Array, robust: Array | None) -> Residuals:
    """The score and the information of the terms, where the directions' effects are `values`.

    The score is the quadratic's, U − J·(values − β₀). The directions' score is the terms' times the
    loadings, so the square part of the loadings is enough to take it back.
    """
    derivatives = system.derivatives
    loadings = system.basis.directions.loadings
    count, size = loadings.shape
    to_terms = np.linalg.inv(loadings[:, :count].T) @ np.eye(count, size)
    score = derivatives.score - derivatives.times(values - system.effects)
    score = (score @ to_terms.T).ravel()
    if isinstance(derivatives, JointDerivatives):
        information = at_each_node(to_terms, derivatives.information).reshape(len(score), -1)
    else:
        information = to_terms @ derivatives.information @ to_terms.T
    if robust is not None:
        robust = at_each_node(to_terms, robust).reshape(len(score), -1)
    return Residuals(score, information, robust)


def _tests(
    plain: System, system: System, variations: list[Variation], nodes: Nodes, robust: Array | None
) -> Array:
    """Test that each effect is constant, and give a row of statistics and a row of p-values.

    In each test the other effects are held constant, unless they surely vary.
    """
    directions = system.basis.directions
    terms = range(system.basis.constants)
    if system is not plain and len(terms) > 1:
        # A first round of tests, with all effects free to vary, finds those that surely do.
        p_values = [variation_test(system, j, nodes, robust)[1] for j in range(len(variations))]
        surely_vary = np.less(p_values, SURE) & directions.varying
        if surely_vary.any():
            none = Variation.none(len(nodes.times))
            kept = [x if sure else none for x, sure in zip(variations, surely_vary, strict=True)]
            system = replace(system, basis=Basis.of(kept, directions))
            tests = [
                variation_test(_with_other_levels_free(system, kept, j), j, nodes, robust)
                for j in terms
            ]
            return np.transpose(tests)
    return np.transpose([variation_test(plain, j, nodes, robust) for j in terms])


def _with_other_levels_free(system: System, variations: list[Variation], term: int) -> System:
    """The system in which to test one level of a factor against the reference.

    The reference's direction is partly this term's, so it would take up what is being tested. It
    is held constant, and the other levels are free to follow the departures of these two instead.
    """
    directions = system.basis.directions
    dropped = directions.overlapping(term)
    if not dropped.any():
        return system
    shapes = np.transpose([variations[j].departure for j in [term, *np.flatnonzero(dropped)]])
    variations = list(variations)
    for j in np.flatnonzero(dropped):
        variations[j] = Variation.none(len(shapes))
    in_factor = (np.abs(directions.parts[:, dropped]) > MARGIN).any(axis=1)
    for j in np.flatnonzero(in_factor):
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
        # Propose a variation for each effect, and measure its move in squared standard errors.
        proposals = list(variations)
        moves = np.zeros(count)
        for j in np.flatnonzero(directions.varying).tolist():
            evidence = system.evidence(j)
            proposals[j] = weigh(
                evidence, departures, overdispersion[j], KNOWN_PER_EFFECT * (count - 1)
            )
            move = proposals[j].departure - variations[j].departure
            moves[j] = move @ evidence.information @ move / overdispersion[j]

        # Accept the largest moves first. An effect that is coupled to one of those waits a round.
        waiting = np.zeros(count, dtype=bool)
        for j in np.argsort(-moves):
            if not (waiting[j] and moves[j] > SETTLED):
                variations[j] = proposals[j]
                waiting |= coupled[j] & (moves[j] > SETTLED)
        system = replace(system, basis=Basis.of(variations, directions))

        if moves.max() <= SETTLED or turn == MOST_ROUNDS - 1:
            system, settled = maximise(likelihood, system)
            break
        # Between rounds one step is enough, since the penalty is about to change again.
        system, _ = maximise(likelihood, system, tolerance=WORTHWHILE, steps=1)
    return system, variations, settled
