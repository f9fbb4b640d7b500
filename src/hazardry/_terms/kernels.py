"""The smooth term: a trend, and the associated kernels of one bandwidth at a few knots.

    curve(t) = trend(t) + size · Σ_k u_k · w_k(t) / √(Σ_k w_k(t)²),    w_k(t) = κ_{t,b}(s_k)·Δs_k

This is the paper's estimator applied to independent normal increments u_k at the knots s_k. The
divisor gives it the same prior variance at every time.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from hazardry._terms.axis import Axis
from hazardry._terms.base import Smooth
from hazardry._terms.laws import GENTLE_SHIFT, LEVEL
from hazardry._util.arrays import TINY, Array
from hazardry.kernels import Kernel
from hazardry.kernels._base import checked_density

# A kernel's standard deviation is in proportion to (t + c)^p, with p = 0, ½ or 1. These are
# those of the Gaussian, the Gamma and the lognormal kernel at a fixed bandwidth.
SCALES = "kernels even in t", "kernels even in root t", "kernels even in log t"
# The c of the last, as a share of the events' median.
LOG_SHIFT = 0.01
# For each width, which is the kernels' standard deviation as a share of their scale: the sizes
# that they may have, with each one's share of the prior, and the events that it takes to try them.
WIDTHS = {
    "very wide kernels": (0.45, {1.0: 0.45, 2.5: 0.55}, 0),
    "wide kernels": (0.2, {0.5: 0.5, 1.4: 0.5}, 0),
    "middling kernels": (0.09, {0.35: 0.65, 1.1: 0.35}, 0),
    "narrow kernels": (0.04, {0.35: 0.9, 1.5: 0.1}, 0),
    "very narrow kernels": (0.018, {0.1: 0.5, 0.7: 0.5}, 10_000),
}
# No standard deviation is below this share of a cell, or of an interval that holds events.
FINEST = 0.4
# Knots are this many standard deviations apart. Kernels with corners need them closer.
SPACING = 1.2
SPACING_WITH_CORNERS = 0.6
# The first knot is this share of a spacing from the start, and the last at most this many standard
# deviations beyond the stop. More knots there cost time, and add next to nothing.
FIRST_KNOT = 0.4
OVERHANG = 2
# The standard deviations of the trends beside the kernels: along their scale, and in log t.
TREND = 0.8
POWER = 0.3


class Scales:
    """Three coordinates x, from 0 at the start to 1 at the end: even in t, in √t and in log(t + c).

    Their values are along the first axis of an array.
    """

    def __init__(self, axis: Axis) -> None:
        self.shift = LOG_SHIFT * axis.median
        ends = self._warp(np.array([axis.start, axis.end]))
        self.lows = ends[:, :1]
        self.ranges = np.diff(ends)

    def positions(self, times: Array) -> Array:
        return np.asarray((self._warp(times) - self.lows) / self.ranges)

    def times(self, positions: Array) -> Array:
        even, root, log = self.lows + positions * self.ranges
        return np.array([even, root**2, np.exp(log) - self.shift])

    def lengths(self, positions: Array, width: float) -> Array:
        """The time that this width of x stands for, around each position."""
        lows = np.maximum(positions - width / 2, 0.0)
        highs = positions + width / 2
        return np.asarray((self.times(highs) - self.times(lows)) * width / (highs - lows))

    def _warp(self, times: Array) -> Array:
        return np.array([times, np.sqrt(times), np.log(times + self.shift)])


def kernel_terms(axis: Axis, kernel: Kernel) -> Iterator[Smooth]:
    """A smooth candidate for each width of the kernels, each scale of time and each size."""
    scales = Scales(axis)
    times = np.maximum(axis.levelled, axis.times[1])  # some kernels collapse at 0
    positions = scales.positions(axis.levelled)
    finest = FINEST * np.exp(np.polyval(axis.trend_of_resolution, axis.positions))

    # The trend has a level and a line along the scale. Unless that is t itself, it has log t too.
    level = np.full(len(times), LEVEL)
    in_t, in_root, in_log = TREND * (positions - scales.positions(np.array([axis.median])))
    log_time = POWER * axis.log_time(GENTLE_SHIFT * axis.decile)
    trends = [level, in_t], [level, in_root, log_time], [level, in_log, log_time]

    for width_name, (width, sizes, fewest_events) in WIDTHS.items():
        if axis.events < fewest_events:
            continue
        spreads = np.hypot(scales.lengths(positions, width), finest)
        bandwidths = kernel.bandwidth_for(times, spreads)
        step = width * (SPACING if kernel.smooth else SPACING_WITH_CORNERS)
        ends = positions[:, -1] + OVERHANG * width
        knots = np.arange(FIRST_KNOT * step, ends.max(), step)
        # The weights w_k(t) are shaped (scales, knots, nodes).
        weights = checked_density(
            kernel, times, bandwidths[:, None], scales.times(knots)[..., None], strict=False
        )
        weights *= scales.lengths(knots, step)[..., None]
        for k, scale_name in enumerate(SCALES):
            rows = weights[k, knots < ends[k]]
            rows /= np.sqrt(np.einsum("kt,kt->t", rows, rows)) + TINY
            for size, share in sizes.items():
                yield Smooth(
                    name=scale_name,
                    basis=np.concatenate([trends[k], size * rows]),
                    factors=(scale_name, width_name),
                    log_share=math.log(share),
                    bandwidths=bandwidths[k],
                )
