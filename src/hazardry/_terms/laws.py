"""Parametric laws: smooth candidates with a level and one or two trends."""

from collections.abc import Iterator

import numpy as np
import scipy

from hazardry._terms.axis import Axis
from hazardry._terms.base import Features, Smooth
from hazardry._util.arrays import Array

# The standard deviation of the log hazard at the median time, about the log of the crude rate.
LEVEL = 3.0
# Powers of time count from a little before 0, by these shares of the events' first decile. Less
# follows a steeper start, and overshoots more at time 0. The second is for a power with company.
POWER_SHIFT = 0.06
GENTLE_SHIFT = 0.2
# So few cells may have rates that no curve would join.
FEW_CELLS = 8
# The medians of lognormal laws, as shares of the end of the well-observed range, and their σ.
HUMP_MEDIANS = np.geomspace(0.08, 2, 9)
HUMP_SPREADS = np.geomspace(0.3, 1.7, 5)
HUMP_SIZE = 1.0, 0.15
# A hump starts from this share of its height.
HUMP_FLOOR = 0.003


def laws(axis: Axis) -> Iterator[Smooth]:
    """The parametric candidates. Each trend is multiplied by its coefficient's standard deviation.

    A law that is listed more than once divides its odds among those sizes, by its `share`. For a
    log hazard, "linear in t" is Gompertz's law and "linear in log t" is Weibull's.
    """
    line = axis.share(axis.levelled) - axis.share(axis.median)
    power = axis.log_time(POWER_SHIFT * axis.decile)
    if axis.start > 0:  # a late start leaves log t little range, and its power may be high
        power = power * max(3 / np.ptp(power), 1.0)
    gentle = axis.log_time(GENTLE_SHIFT * axis.decile)
    hump = axis.log_time(0.1 * axis.median)

    def law(name: str, share: float, *trends: Array) -> Smooth:
        basis = np.array([np.full(len(line), LEVEL), *trends])
        return Smooth(name, basis, (name,), np.log(share))

    yield law("constant", 1.0)
    yield law("linear in t", 0.33, 0.7 * line)
    yield law("linear in t", 0.62, 3 * line)
    yield law("linear in t", 0.05, 10 * line)
    yield law("linear in log t", 0.47, 0.3 * power)
    yield law("linear in log t", 0.5, 1.2 * power)
    yield law("linear in log t", 0.03, 5 * power)
    yield law("linear in log(t + c)", 0.4, 0.8 * hump)
    yield law("linear in log(t + c)", 0.6, 1.5 * axis.log_time(0.7 * axis.median))
    yield law("quadratic in t", 1.0, 3 * line, 2 * line**2)
    yield law("quadratic in log t", 1.0, hump, 0.3 * hump**2)
    yield law("linear in t and log t", 1.0, 2 * line, 0.7 * gentle)
    yield law("rising and falling powers", 1.0, 1.2 * power, 2 * axis.log_time(axis.median))
    if len(axis.widths) <= FEW_CELLS:
        indicators = np.pad(np.eye(len(axis.widths)), [(0, 0), (1, 1)], mode="edge")
        yield law("a rate for each cell", 1.0, *LEVEL * indicators)


def humps(axis: Axis) -> Features:
    """The lognormal law's log hazard, which rises from 0 and slowly falls.

    It is not linear in its parameters, so it is a feature, whose size is close to 1. With
    z = log(t / median) / σ, the hazard is in proportion to 1 / (t·erfcx(z / √2)).
    """
    times = np.maximum(axis.levelled, axis.times[1] / 2)
    medians = axis.end * HUMP_MEDIANS
    z = np.log(times / medians[:, None]) / HUMP_SPREADS[:, None, None]
    hazards = 1 / (times * scipy.special.erfcx(np.maximum(z, -20.0) / np.sqrt(2)))
    shapes = np.log(hazards / hazards.max(axis=-1, keepdims=True) + HUMP_FLOOR)
    features = Features.on_grid("hump", shapes, medians, HUMP_SIZE)
    return features.only(features.places > 2 * axis.resolution_at(features.places))
