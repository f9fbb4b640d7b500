"""The test that an effect is constant in time."""

import numpy as np
import scipy

from hazardry._engine.effects.system import System
from hazardry._likelihood.nodes import Nodes
from hazardry._util.arrays import MARGIN, TINY, Array

# The test looks for a trend, as Grambsch and Therneau's does, and spends this share of its level
# on bends that a trend would miss. More finds more humps, and fewer steady changes.
BEND_SHARE = 0.1
BENDS = 2


def variation_test(
    system: System, term: int, nodes: Nodes, robust: Array | None
) -> tuple[float, float]:
    """A statistic on the scale of χ² with one degree of freedom, and its p-value.

    Both are NaN if the data has too few distinct times to show any change.
    """
    scores, variance = _patterns(system, term, nodes, robust)
    if not len(scores):
        return np.nan, np.nan
    trend = scores[0] ** 2 / variance[0, 0]
    p_value = scipy.special.chdtrc(1, trend)
    if len(scores) > 1:
        both = scores @ np.linalg.solve(variance, scores)
        bends = scipy.special.chdtrc(len(scores) - 1, max(both - trend, 0.0))
        # The two parts are independent, which makes this combination exact.
        with np.errstate(divide="ignore"):
            logs = np.log1p(-np.array([p_value, bends])) / [1 - BEND_SHARE, BEND_SHARE]
        p_value = -np.expm1(logs.max())
        trend = both
    return float(scipy.special.chdtri(1, p_value) if p_value > TINY else trend), float(p_value)


def trend_overdispersion(system: System, term: int, nodes: Nodes, robust: Array) -> float:
    """How many times the model's the variance of an effect's slow changes is."""
    scores, variance = _patterns(system, term, nodes, robust)
    return float(np.trace(variance)) / len(scores) if len(scores) else 1.0


def _patterns(system: System, term: int, nodes: Nodes, robust: Array | None) -> tuple[Array, Array]:
    """The scores of a line and of bends, made orthonormal under the model, and their covariance."""
    evidence = system.evidence(term)
    own = np.abs(system.derivatives.by_node[:, term, term])
    patterns: list[Array] = []
    place = nodes.shares - np.average(nodes.shares, weights=own + TINY)
    for power in range(1, BENDS + 2):
        pattern = place**power
        possible = own @ pattern**2
        for earlier in patterns:
            pattern = pattern - earlier * (earlier @ evidence.information @ pattern)
        size = pattern @ evidence.information @ pattern
        if size > MARGIN * possible > 0:  # else the data cannot show this pattern
            patterns.append(pattern / np.sqrt(size))
    matrix = np.reshape(patterns, (-1, len(own)))
    if robust is None:
        return matrix @ evidence.score, np.eye(len(matrix))
    influence = system.influence(term, matrix)
    # With few clusters a variance below the model's is mostly chance, and would make false
    # findings. But a group whose sampling weights are all small really has far less.
    values, vectors = np.linalg.eigh(influence @ robust @ influence.T)
    least = 1.0
    if system.basis.directions.sampled and len(values):
        least = np.clip(values.mean(), MARGIN, 1.0)
    return matrix @ evidence.score, (vectors * np.maximum(values, least)) @ vectors.T
