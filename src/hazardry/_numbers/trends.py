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
    """
    firsts, stops = _windows(len(events))
    earlier, later = _pairs(firsts, stops)
    if not len(earlier):
        return []
    cells = np.arange(len(events))
    windows = ((cells >= firsts[:, None]) & (cells < stops[:, None])) * 1.0
    counts = (windows @ events)[[earlier, later],]
    exposed = (windows @ exposure)[[earlier, later],]
    expected = counts.sum(axis=0) * exposed / exposed.sum(axis=0)

    # Each window's relative error, with half an event in each cell so that none is without one.
    padded = events + 0.5
    means = windows / (windows @ padded)[:, None]
    scale = max(np.trace(covariance) / events.sum(), 1.0)
    between = means @ (covariance + 0.5 * scale * np.eye(len(events))) @ means.T
    own = np.diag(between)
    variances = own[earlier] + own[later] - 2 * between[earlier, later]
    poisson = 1 / (windows @ padded)
    overdispersion = np.maximum(variances / (poisson[earlier] + poisson[later]), 1.0)
    scores = np.sqrt(deviance(counts, expected).sum(axis=0) / overdispersion)

    widths = stops - firsts
    shares = np.minimum(widths[earlier], widths[later]) ** WIDTH_POWER
    levels = SPENT * alpha * shares / shares.sum()
    independent = (means * padded) @ means.T
    sure = scores > -scipy.special.ndtri(levels / _overlap(levels, independent, earlier, later) / 2)
    rising = counts[1] > expected[1]
    found = []
    for direction in (True, False):
        pairs = sure & (rising == direction)
        found += [(*x, direction) for x in _joined(firsts[earlier][pairs], stops[later][pairs])]
    return sorted(found)


def _windows(count: int) -> tuple[Indices, Indices]:
    """Windows whose widths double, and that overlap by half, counted from both ends."""
    found = set()
    for width in (2**power for power in range(max(count - 1, 1).bit_length())):
        for first in (*range(0, count - width, max(width // 2, 1)), count - width):
            found.add((first, first + width))
    firsts, stops = np.array(sorted(found), dtype=np.intp).T
    return firsts, stops


def _pairs(firsts: Indices, stops: Indices) -> tuple[Indices, ...]:
    widths = stops - firsts
    gaps = firsts - stops[:, None]
    wider = np.maximum.outer(widths, widths)
    narrower = np.minimum.outer(widths, widths)
    return np.nonzero((gaps >= 0) & (gaps <= GAP * wider) & (wider <= WIDTH_RATIO * narrower))


def _overlap(levels: Array, covariance: Array, earlier: Indices, later: Indices) -> float:
    """The chance that any pair errs, over the sum of their chances.

    Each draw makes one pair err, and counts how many others then do. The answer is the mean of one
    over that count. It is smaller at higher levels, so using it to raise them is safe.
    """
    rng, columns = np.random.RandomState(0), np.arange(DRAWS)  # its stream never changes
    root = np.linalg.cholesky(covariance + SLACK * np.diag(np.diag(covariance)))
    errors = root @ rng.standard_normal((len(root), DRAWS))
    own = np.diag(covariance)
    deviations = np.sqrt(own[earlier] + own[later] - 2 * covariance[earlier, later])
    chosen = np.cumsum(levels).searchsorted(midpoints(DRAWS) * levels.sum())
    a = earlier[chosen]
    b = later[chosen]
    wanted = -scipy.special.ndtri(levels[chosen] / 2 * (1 - rng.random_sample(DRAWS)) * (1 - SLACK))
    missing = wanted * deviations[chosen] - (errors[b, columns] - errors[a, columns])
    errors += (covariance[:, b] - covariance[:, a]) * missing / deviations[chosen] ** 2
    bounds = -deviations * scipy.special.ndtri(levels / 2)
    erring = np.abs(errors[later] - errors[earlier]) >= bounds[:, None]
    return float(np.mean(1 / np.maximum(erring.sum(axis=0), 1)))


def _joined(firsts: Indices, stops: Indices) -> list[tuple[int, int]]:
    """The stretches that hold no shorter one, with those that overlap made into one."""
    joined: list[tuple[int, int]] = []
    latest = -1
    for stop, minus_first in sorted(zip(stops.tolist(), (-firsts).tolist(), strict=True)):
        if -minus_first > latest:
            latest = -minus_first
            overlaps = bool(joined) and latest < joined[-1][1]
            joined.append((joined.pop()[0] if overlaps else latest, stop))
    return joined
