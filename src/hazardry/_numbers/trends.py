"""Where a hazard surely rises or falls, from comparisons of windows at many places and widths.

If the hazard never rises over a stretch, no window in it has a higher mean rate than an earlier
one. That holds whatever the shape, so no smoothing and no bandwidth come into it.
"""

import numpy as np
import scipy

from hazardry._util.arrays import SLACK, Array, Indices
from hazardry._util.counts import deviance
from hazardry._util.quadrature import midpoints

# Two windows are compared if one is at most WIDTH_RATIO times the other, and at most GAP times the
# wider lies between them. More pairs find more kinds of change, and each must then be clearer.
WIDTH_RATIO = 4
GAP = 3
# A pair's share of the error rate grows as this power of its narrower window. More favours slow
# changes over sharp ones.
WIDTH_POWER = 1.5
# This share of the error rate is spent, since counts are not quite normal in their tails.
SPENT = 0.7
# Fixed draws that measure how much the pairs' errors overlap.
DRAWS = 400


def find_trends(
    events: Array, exposure: Array, covariance: Array, alpha: float
) -> list[tuple[int, int, bool]]:
    """The first cell of each stretch, the one after its last, and whether the hazard rises in it.

    `covariance` is that of the cells' counts. The chance of any false statement is at most alpha.

    Two windows are compared by z = √(D / φ). D is the deviance of their counts against a common
    rate, and φ is how many times Poisson's the variance of their log rate ratio is.
    """
    firsts, stops = _windows(len(events))
    earlier, later = _pairs(firsts, stops)
    if not len(earlier):
        return []
    cells = np.arange(len(events))
    windows = ((cells >= firsts[:, None]) & (cells < stops[:, None])).astype(float)
    pairs = np.array([earlier, later])
    observed = (windows @ events)[pairs]
    exposed = (windows @ exposure)[pairs]
    expected = observed.sum(axis=0) * exposed / exposed.sum(axis=0)

    # The covariance of the windows' log counts. Half an event keeps a cell from being empty.
    padded = events + 0.5
    totals = windows @ padded
    gradients = windows / totals[:, None]
    per_event = max(np.trace(covariance) / events.sum(), 1.0)
    of_logs = gradients @ (covariance + 0.5 * per_event * np.eye(len(events))) @ gradients.T
    poisson_variances = 1 / totals[earlier] + 1 / totals[later]
    overdispersion = np.maximum(_pair_variances(of_logs, earlier, later) / poisson_variances, 1.0)
    z = np.sqrt(deviance(observed, expected).sum(axis=0) / overdispersion)

    # Bonferroni's rule shares alpha among the pairs. Their errors overlap, so each can have more.
    widths = stops - firsts
    shares = np.minimum(widths[earlier], widths[later]) ** WIDTH_POWER
    levels = SPENT * alpha * shares / shares.sum()
    poisson_covariance = (gradients * padded) @ gradients.T
    levels = levels / _overlap(levels, poisson_covariance, earlier, later)
    significant = z > -scipy.special.ndtri(levels / 2)

    rising = observed[1] > expected[1]
    trends = []
    for direction in (True, False):
        chosen = significant & (rising == direction)
        for first, stop in _joined(firsts[earlier[chosen]], stops[later[chosen]]):
            trends.append((first, stop, direction))
    return sorted(trends)


def _windows(count: int) -> tuple[Indices, Indices]:
    """The first cell of each window, and the one after its last.

    The widths double. Windows of one width overlap by half, and one of them ends at the last cell.
    """
    windows = set()
    for power in range(max(count - 1, 1).bit_length()):
        width = 2**power
        for first in (*range(0, count - width, max(width // 2, 1)), count - width):
            windows.add((first, first + width))
    firsts, stops = np.array(sorted(windows), dtype=np.intp).T
    return firsts, stops


def _pairs(firsts: Indices, stops: Indices) -> tuple[Indices, ...]:
    """The earlier and the later window of each pair that is compared."""
    widths = stops - firsts
    gaps = firsts - stops[:, None]
    wider = np.maximum.outer(widths, widths)
    narrower = np.minimum.outer(widths, widths)
    return np.nonzero((gaps >= 0) & (gaps <= GAP * wider) & (wider <= WIDTH_RATIO * narrower))


def _pair_variances(covariance: Array, earlier: Indices, later: Indices) -> Array:
    """The variance of the difference within each pair of windows."""
    variances = np.diag(covariance)
    return variances[earlier] + variances[later] - 2 * covariance[earlier, later]


def _overlap(levels: Array, covariance: Array, earlier: Indices, later: Indices) -> float:
    """The chance that any pair errs, over the sum of their chances.

    Each draw makes one pair err, and counts how many others then do. The answer is the mean of one
    over that count. It is smaller at higher levels, so using it to raise them is safe.
    """
    rng = np.random.RandomState(0)  # its stream never changes
    root = np.linalg.cholesky(covariance + SLACK * np.diag(np.diag(covariance)))
    errors = root @ rng.standard_normal((len(root), DRAWS))
    deviations = np.sqrt(_pair_variances(covariance, earlier, later))

    # Each draw chooses a pair in proportion to its level, and a z from beyond that pair's bound.
    chosen = np.cumsum(levels).searchsorted(midpoints(DRAWS) * levels.sum())
    z = -scipy.special.ndtri(levels[chosen] / 2 * (1 - rng.random_sample(DRAWS)) * (1 - SLACK))

    # All windows' errors are conditioned on that z, by their regression on the pair's difference.
    a = earlier[chosen]
    b = later[chosen]
    draws = np.arange(DRAWS)
    shortfall = z * deviations[chosen] - (errors[b, draws] - errors[a, draws])
    errors += (covariance[:, b] - covariance[:, a]) * shortfall / deviations[chosen] ** 2

    bounds = -deviations * scipy.special.ndtri(levels / 2)
    erring = np.abs(errors[later] - errors[earlier]) >= bounds[:, None]
    return float(np.mean(1 / np.maximum(erring.sum(axis=0), 1)))


def _joined(firsts: Indices, stops: Indices) -> list[tuple[int, int]]:
    """The stretches that hold no shorter one, with those that overlap made into one."""
    joined: list[tuple[int, int]] = []
    latest_first = -1
    order = np.lexsort((-firsts, stops))  # by stop, and then the shortest first
    for first, stop in zip(firsts[order].tolist(), stops[order].tolist(), strict=True):
        if first <= latest_first:  # it holds one that came before
            continue
        latest_first = first
        if joined and first < joined[-1][1]:
            first, _ = joined.pop()
        joined.append((first, stop))
    return joined
