"""A smooth, positive curve that has a given mean over each cell.

In each cell the log hazard is a parabola in the smooth coordinate `warp`. Its ends come from a
monotone cubic through the neighbouring cells, and its bulge is set so that the area is right.
"""

from __future__ import annotations

import numpy as np

from hazardry._util.quadrature import gauss_nodes
from hazardry._util.types import Array, Indices

# A step between two cells is a jump if it is this many times as steep as those beside it, and this
# large on the log scale. The curve then breaks there, rather than ring on either side.
JUMP_STEEPNESS = 4.0
SMALLEST_JUMP = 0.15
ROUNDS = 2
_NODES, _WEIGHTS = gauss_nodes(np.array([0.0, 1.0]), 6)
_BULGE = 4 * _NODES * (1 - _NODES)


def parabolas(lows: Array, highs: Array, log_means: Array, first: float, last: float) -> Array:
    """Each cell's log hazard at its two ends, and its bulge, as rows.

    The cells run from `lows` to `highs` in y = asinh √(t / knee). `first` and `last` are the log
    hazard at the two ends of them all, on the same footing as `log_means`.
    """
    widths = highs - lows
    weights = _WEIGHTS * np.sinh(2 * (lows[:, None] + widths[:, None] * _NODES))  # dt/dy
    weights /= weights.sum(axis=1, keepdims=True)
    # A first guess takes each mean for the value at the cell's middle in time.
    places = np.arcsinh(np.sqrt((np.sinh(lows) ** 2 + np.sinh(highs) ** 2) / 2))
    x, values, share = (
        np.concatenate([lows[:1], places, highs[-1:]]),
        log_means,
        (places - lows) / widths,
    )
    bulge = np.zeros(len(lows))
    for _ in range(ROUNDS):
        moved = values - log_means
        ends = first + moved[0], last + moved[-1]
        left, right = _edge_values(x, np.concatenate([ends[:1], values, ends[1:]]), lows, highs)
        line = (left - log_means)[:, None] + (right - left)[:, None] * _NODES
        for _ in range(50):  # Newton's method on a convex, increasing function
            terms = weights * np.exp(line + bulge[:, None] * _BULGE)
            total = terms.sum(axis=1)
            step = np.log(total) * total / (terms @ _BULGE)
            bulge = np.clip(bulge - step, -200, 200)
            if not np.abs(step).max() > 1e-4:
                break
        inside = left + (right - left) * share + bulge * 4 * share * (1 - share)
        values = np.clip(inside, log_means - 1, log_means + 0.1)
    return np.stack([left, right, bulge])


def _edge_values(x: Array, values: Array, lows: Array, highs: Array) -> tuple[Array, Array]:
    """A monotone cubic through the points (x, values), at the ends of each inner point's cell."""
    spans, rises = np.diff(x), np.diff(values)
    slopes = rises / spans
    a, b = slopes[:-1], slopes[1:]
    # The slope of the parabola through three points, held back as in Steffen's method.
    central = (a * spans[1:] + b * spans[:-1]) / (spans[1:] + spans[:-1])
    tangents = (np.sign(a) + np.sign(b)) * np.minimum(
        np.minimum(np.abs(a), np.abs(b)), np.abs(central) / 2
    )
    steep = np.abs(slopes)
    jump = (steep[1:-1] > JUMP_STEEPNESS * np.maximum(steep[:-2], steep[2:])) & (
        np.abs(rises[1:-1]) > SMALLEST_JUMP
    )

    def between(at: Array) -> Array:
        s = (at - x[1:-2]) / spans[1:-1]
        bend = (tangents[:-1] - slopes[1:-1]) * (1 - s) - (tangents[1:] - slopes[1:-1]) * s
        return values[1:-2] + spans[1:-1] * s * (slopes[1:-1] + (1 - s) * bend)

    right, left = between(highs[:-1]), between(lows[1:])
    right = np.where(jump, values[1:-2] + slopes[:-2] * (highs[:-1] - x[1:-2]), right)
    left = np.where(jump, values[2:-1] + slopes[2:] * (lows[1:] - x[2:-1]), left)
    return (
        np.append(values[0], left),
        np.append(right, values[-1]),
    )


def evaluate(lows: Array, highs: Array, shapes: Array, y: Array, cells: Indices) -> Array:
    """The log hazard at y, each in its given cell."""
    s = np.clip((y - lows[cells]) / (highs - lows)[cells], 0.0, 1.0)
    left, right, bulge = shapes[:, cells]
    return left + s * (right - left + 4 * bulge * (1 - s))


def other_shapes(starts: Array, ends: Array, log_means: Array, shapes: Array) -> Array:
    """How far the log hazard at the ends of each cell is from where other curves would put it.

    The data says nothing of the shape within a period. The other curves are lines through the two
    nearest cells, in t and in log t, and at the far ends also those through the next two.
    """
    count, middles = len(starts), (starts + ends) / 2
    if count < 2:
        return np.abs(shapes[1] - shapes[0])
    cells = np.arange(count)
    # Each row pairs an end of the cells with the first of two cells that a line is drawn through.
    before, after = np.maximum(cells - 1, 0), np.minimum(cells, count - 2)
    further_before = np.where(cells == 0, min(1, count - 2), before)
    further_after = np.where(cells == count - 1, max(count - 3, 0), after)
    first = np.stack([before, further_before, after, further_after])
    nearly = np.maximum(starts, ends / 8)  # log t has no value at 0
    at, ours = np.stack([nearly, nearly, ends, ends]), shapes[[0, 0, 1, 1]]
    gaps = []
    for x, target in ((middles, at), (np.log(middles), np.log(at))):
        slopes = (np.diff(log_means) / np.diff(x))[first]
        gaps.append(np.abs(log_means + slopes * (target - x) - ours))
    return np.max(gaps, axis=(0, 1))
