"""Peaks: a bell of risk that is added to the hazard, log(1 + height·exp(−(t − place)² / 2w²))."""

import numpy as np

from hazardry._terms.axis import Axis
from hazardry._terms.base import Features, no_neighbours
from hazardry._util.arrays import SLACK, Array, Indices

# The widths w, on the working scale and as shares of the well-observed range. Places are one
# width apart.
WIDTHS = np.array([0.012, 0.02, 0.032, 0.052, 0.085, 0.14, 0.23, 0.37])
# The heights of a low and a high peak, over the hazard without it, and their shares of the prior.
HEIGHTS = np.array([1.3, 6.5])
HEIGHT_SHARES = np.array([0.65, 0.35])
# The standard deviation of the factor on that shape, whose mean is 1.
SPREAD = 0.4
# This share of the prior is even on the working scale, and the rest over time.
BY_CELL = 0.3
# A bell ends at this many widths, which spares the search most of its cells.
REACH = 3.7
# A peak that is narrower than this share of a cell or a recorded period is left to the spikes.
NARROWEST = 0.65
# Places go on to this multiple of the well-observed range, so that a peak may straddle its end.
LAST_PLACE = 1.1


def peaks(axis: Axis) -> Features:
    """A peak for each height, width and place. Wider peaks have fewer places."""
    # Each peak has a level, which is the index of its width, and a number within that level.
    end = np.interp(axis.end, axis.times, axis.positions)
    steps = end * WIDTHS
    counts = np.ceil(min(1 / end, LAST_PLACE) / WIDTHS - 1e-3).astype(np.intp)
    levels = np.arange(len(WIDTHS)).repeat(counts)
    firsts = np.cumsum(counts) - counts
    numbers = np.arange(len(levels)) - firsts[levels]

    # Each peak's place and width, from the working scale into time.
    centres = numbers * steps[levels]
    sides = np.clip([centres - steps[levels], centres + steps[levels]], 0.0, 1.0)
    places = np.interp(centres, axis.positions, axis.times)
    lows, highs = np.interp(sides, axis.positions, axis.times)
    widths = (highs - lows) / (sides[1] - sides[0]) * steps[levels]
    widths = np.maximum(widths, SLACK * axis.span)  # two nodes may be at one time

    # The bells are lowered so that they end at 0.
    distances = np.abs(axis.times - places[:, None]) / widths[:, None]
    near = distances < REACH
    bells = np.exp(-(distances[near] ** 2) / 2) - np.exp(-(REACH**2) / 2)
    shapes = np.zeros((len(HEIGHTS), *near.shape))
    for of_height, height in zip(shapes, HEIGHTS, strict=True):
        of_height[near] = np.log1p(height * bells)
    shapes = shapes.reshape(-1, len(axis.times))

    # Each width has the same share of the prior.
    by_time = widths / np.bincount(levels, widths)[levels]
    odds = np.outer(HEIGHT_SHARES, BY_CELL / counts[levels] + (1 - BY_CELL) * by_time).ravel()
    features = Features(
        kind="peak",
        shapes=shapes,
        means=np.ones(len(shapes)),
        deviations=np.full(len(shapes), SPREAD),
        shares=odds / odds.sum(),
        neighbours=_neighbours(levels, numbers, centres, steps, counts),
        places=np.tile(places, len(HEIGHTS)),
        spreads=np.tile(widths, len(HEIGHTS)),
    )
    return features.only(np.tile(widths > NARROWEST * axis.resolution_at(places), len(HEIGHTS)))


def _neighbours(
    levels: Indices, numbers: Indices, centres: Array, steps: Array, counts: Indices
) -> Indices:
    """The peaks' neighbours in place, in width and in height, which are parameters 0, 1 and 2.

    A neighbour in width has the nearest place, or the later of two that are as near.
    """
    firsts = np.cumsum(counts) - counts
    neighbours = no_neighbours(len(levels))
    for side, move in enumerate((-1, 1)):
        neighbours[:, 0, side] = firsts[levels] + np.clip(numbers + move, 0, counts[levels] - 1)
        other = np.clip(levels + move, 0, len(counts) - 1)
        nearest = np.floor(centres / steps[other] + 0.501).astype(np.intp)
        neighbours[:, 1, side] = firsts[other] + np.minimum(nearest, counts[other] - 1)

    # The high peaks follow the low ones, and each is its twin's neighbour in height.
    both = np.concatenate([neighbours, neighbours + len(levels)])
    both[:, 2, 0] = np.tile(np.arange(len(levels)), 2)
    both[:, 2, 1] = both[:, 2, 0] + len(levels)
    return both
