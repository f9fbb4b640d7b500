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
    """The score test that an effect is constant: a statistic on the scale of χ²₁, and its p-value.

    The χ² of all patterns splits into that of the trend, with the p-value p₁, and that of the
    bends given the trend, with p₂. With w as the BEND_SHARE, they are combined as

        p = 1 − max((1 − p₁)^(1 / (1 − w)), (1 − p₂)^(1 / w))

    Both results are NaN if the data has too few distinct times to show any change.
    """
    scores, variance = _pattern_scores(system, term, nodes, robust)
    if not len(scores):
        return np.nan, np.nan
    chi_square = of_trend = scores[0] ** 2 / variance[0, 0]
    p_value = scipy.special.chdtrc(1, of_trend)
    if len(scores) > 1:
        chi_square = scores @ np.linalg.solve(variance, scores)
        p_bends = scipy.special.chdtrc(len(scores) - 1, max(chi_square - of_trend, 0.0))
        # The two parts are independent, which makes this combination exact.
        with np.errstate(divide="ignore"):
            logs = np.log1p(-np.array([p_value, p_bends])) / [1 - BEND_SHARE, BEND_SHARE]
        p_value = -np.expm1(logs.max())
    # A p-value that has underflowed cannot be turned back into a statistic.
    statistic = scipy.special.chdtri(1, p_value) if p_value > TINY else chi_square
    return float(statistic), float(p_value)


def trend_overdispersion(system: System, term: int, nodes: Nodes, robust: Array) -> float:
    """The mean ratio of robust to model variance, over the scores of an effect's slow changes."""
    scores, variance = _pattern_scores(system, term, nodes, robust)
    return float(np.trace(variance)) / len(scores) if len(scores) else 1.0


def _pattern_scores(
    system: System, term: int, nodes: Nodes, robust: Array | None
) -> tuple[Array, Array]:
    """The scores of a line and of bends, made orthonormal under the model, and their covariance."""
    evidence = system.evidence(term)
    by_node = np.abs(system.derivatives.by_node[:, term, term])

    # Gram–Schmidt on the powers of time, which is measured as the share of the events so far.
    patterns: list[Array] = []
    time = nodes.shares - np.average(nodes.shares, weights=by_node + TINY)
    for power in range(1, BENDS + 2):
        pattern = time**power
        unadjusted = by_node @ pattern**2
        for earlier in patterns:
            pattern = pattern - earlier * (earlier @ evidence.information @ pattern)
        information = pattern @ evidence.information @ pattern
        if information > MARGIN * unadjusted > 0:  # else the data cannot show this pattern
            patterns.append(pattern / np.sqrt(information))
    matrix = np.reshape(patterns, (-1, len(by_node)))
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
