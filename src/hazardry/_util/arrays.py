"""Array types, and guards against floating-point error. No guard is a statistical choice."""

from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]


# A floor for what is divided by, or has its logarithm taken.
TINY = 1e-300
# Exponents are held within this, so that products of a few exponentials stay finite.
LARGEST_LOG = 200.0
# Shares by which values that should be equal may differ: after a few operations, after long sums,
# and as times that went through a change of scale.
ROUNDING = 1e-12
SLACK = 1e-9
MARGIN = 1e-6
# An edge is moved by this share, so that rounding error never decides on which side an event falls.
ASIDE = 1e-7
# A search along a line halves its step at most this often.
MOST_HALVINGS = 30


def over(above: NDArray[Any], below: NDArray[Any] | float) -> Array:
    """A ratio of amounts that are not negative, which is 0 where both are."""
    return np.asarray(above / np.maximum(below, TINY))


def distinct(times: Array, share: float) -> Array:
    """The sorted times, without those that are within this share of the one before."""
    times = np.unique(times)
    return times[np.diff(times, prepend=-np.inf) > share * times]


def within(starts: Array, ends: Array, times: Array, share: float) -> Mask:
    """Whether any of some stretches holds each time, give or take this share of it.

    They may overlap, but the starts and the ends are each sorted.
    """
    begun = starts.searchsorted(times * (1 + share), "right")
    return begun > ends.searchsorted(times * (1 - share))


def running_median(values: Array, size: int) -> Array:
    """Of an odd number of values around each, mirrored at the ends.

    SciPy's own mirror reads outside an array that is half as long as the window, so this pads it.
    """
    reach = size // 2
    medians = scipy.ndimage.median_filter(np.pad(values, reach, "reflect"), size)
    return medians[reach : reach + len(values)]


def running(steps: NDArray[Any]) -> Array:
    """The totals before each step, and after the last."""
    return np.append(0.0, np.cumsum(steps))
