"""Jumps, bends and corners: the level or the slope of the curve changes at one time."""

import numpy as np

from hazardry._terms.axis import Axis
from hazardry._terms.base import Features
from hazardry._util.arrays import Array

# The standard deviations of a usual jump, which is about a doubling or a halving, and of a cliff,
# and their shares of the prior.
JUMPS = np.array([[0.7], [3.0]])
JUMP_SHARES = np.array([[0.93], [0.07]])
# This share of the prior is even over the cells, and the rest over time.
BY_CELL = 0.25
# The standard deviation of a change of slope, over the well-observed range.
BEND = 3.0
# A bend may be at these shares of that range, and take these shares of it to turn.
BEND_PLACES = np.linspace(0.05, 1, 12)
BEND_WIDTHS = np.array([0.04, 0.12])
# The slopes of a risk that is added from a corner on, over the range and the hazard without it.
CORNER_SLOPES = np.array([2.5, 10.0, 50.0, 400.0])
CORNER_SIZE = 1.0, 0.35


def jumps(axis: Axis, by_cell: float = BY_CELL) -> Features:
    """A jump is 0 before the start of a cell, and 1 from there on."""
    places = axis.starts[1:]
    gaps = np.diff(axis.share(axis.levelled[1:-1]))
    odds = (1 - by_cell) * gaps + by_cell / max(len(places), 1)
    shapes = np.triu(np.ones((len(places), len(axis.times))), 2)
    both = np.array([shapes, shapes])
    return Features.on_grid("jump", both, places, (0.0, JUMPS), JUMP_SHARES * odds, distinct=1)


def bends(axis: Axis) -> Features:
    """A bend is w·log(1 + exp(±(x − place) / w)): flat on one side and a line on the other."""
    widths = BEND_WIDTHS[:, None, None]
    distances = (axis.share(axis.levelled) - BEND_PLACES[:, None]) / widths
    # log(1 + exp(d)) = max(d, 0) + log(1 + exp(−|d|)), which cannot overflow.
    rounded = np.log1p(np.exp(-np.abs(distances)))
    shapes = widths * (np.maximum([distances, -distances], 0.0) + rounded)
    return Features.on_grid("bend", shapes, _places(axis), (0.0, BEND), distinct=1)


def corners(axis: Axis) -> Features:
    """A corner is log(1 + slope·max(±(x − place), 0)): a line of risk, on one side or both."""
    distances = axis.share(axis.levelled) - BEND_PLACES[:, None]
    sides = np.maximum([distances, -distances, np.abs(distances)], 0.0)[:, None]
    shapes = np.log1p(CORNER_SLOPES[:, None, None] * sides)
    return Features.on_grid("corner", shapes, _places(axis), CORNER_SIZE, distinct=1)


def _places(axis: Axis) -> Array:
    return axis.start + axis.span * BEND_PLACES
