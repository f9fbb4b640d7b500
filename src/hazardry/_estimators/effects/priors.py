"""The ways in which an effect may vary: kernels over time, and how much each is expected."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hazardry._likelihood.nodes import Nodes
from hazardry._util.arrays import MARGIN, Array

# Each kernel: the scale of time that it is Gaussian on, and its width as a share of that scale.
# A width of inf is a straight line, and 0 a path that is not smooth anywhere.
KERNELS = (
    ("time", np.inf),
    ("log", np.inf),
    ("log", 0.55),
    ("time", 0.25),
    ("log", 0.2),
    ("time", 0.11),
    ("events", 0.0),
)
# The sizes that a variation may have: its standard deviation over time, in log hazard for each
# standard deviation of the covariate. Wider limits cost next to nothing, and are seldom used.
SIZES = np.geomspace(0.002, 4.0, 23)
# Many effects fade. These are the times, as shares of the scale, by which half is gone, along a
# hyperbola or (for inf) a line. Each comes in these strengths, where 1 fades to nothing.
HALF_LIVES = (0.1, 0.3, np.inf)
STRENGTHS = np.array([0.6, 0.8, 1.0, 1.25, 1.6])
# The scale of time ends where this share of the events is left, lest a few late ones set it.
LAST_SHARE = 0.02
# Each kernel keeps the cube root of the events as its number of components, and at least this many.
FEWEST_COMPONENTS = 10


@dataclass(frozen=True)
class Prior:
    """How likely each kind of variation is before the data is seen. See docs/tuning.md."""

    # The log odds of a constant effect against all the kernels. More gains on constant effects, and
    # overlooks more of those that vary.
    constant: float = 1.9
    # The log weights of the KERNELS. They trade smooth changes against quick ones.
    kernels: tuple[float, ...] = (0.94, -0.97, 1.2, 0.5, -0.79, -1.5, -1.1)
    # The log odds of each of the HALF_LIVES against a constant. More finds a fading effect sooner,
    # and makes constant ones fade a little.
    fades: tuple[float, ...] = (-2.8, -2.8, -1.7)
    # Those odds are for large effects, and fall away below this one, which has little to lose.
    faint: float = 0.25
    # The median size of a variation, and the standard deviation of its logarithm. A larger size
    # follows strong changes better, and needs more evidence for any.
    size: float = 0.16
    size_spread: float = 0.5
    # The log scale of time is log(t + shift), with this share of the median time of the events.
    # Less follows a quicker change at the start, and is noisier there.
    shift: float = 0.07
    # The scale of time levels off beyond this multiple of the last events' time. More carries a
    # trend further into the tail.
    reach: float = 2.5
    # The jumps that an effect is expected to have over follow-up. They widen its limits, and leave
    # the estimate alone. See benchmarks/limits.py.
    jumps: float = 2.7
    # The log odds that a burst of events, such as deaths in surgery, has effects of its own. More
    # finds those sooner, and borrows less from the other times where they are the same.
    bursts: float = -1.0

    def log_odds(self, levels: Array) -> Array:
        """Of each candidate against a constant, for effects with these means, along a last axis."""
        # Student's tails leave room for the tiny changes that only a huge sample can show.
        sizes = -3 * np.log1p((np.log(SIZES / self.size) / self.size_spread) ** 2 / 5)
        kernels = np.add.outer(self.kernels, sizes).ravel()
        kernels -= np.log(np.exp(kernels).sum()) + self.constant
        strong = np.tanh(np.hypot(levels[..., None] / self.faint, 0.2)) ** 2
        fades = np.repeat(self.fades, len(STRENGTHS)) + np.log(strong / len(STRENGTHS))
        return np.concatenate([kernels + 0 * strong, fades], axis=-1)


@dataclass(frozen=True, eq=False)
class Candidates:
    """The departures from a constant that an effect may have, at the nodes.

    Attributes
    ----------
    factors
        For each kernel a matrix F, with F·Fᵀ the kernel between the nodes, at a size of 1.
    fades
        The departure of each fade, for an effect whose mean is 1.
    bursts
        Such a matrix F for the effects that bursts of events may have besides. A burst that belongs
        to one group makes their log hazard ratio at least its own log height.
    """

    factors: Array
    fades: Array
    bursts: Array
    prior: Prior

    @classmethod
    def at(cls, nodes: Nodes, prior: Prior) -> Candidates:
        times = nodes.times - nodes.times[0]
        median, last = np.interp([0.5, 1 - LAST_SHARE], nodes.shares, times)
        last = last or times[-1]
        time = prior.reach * np.tanh(times / last / prior.reach)
        shift = prior.shift * (median or last) / last
        scales = {"time": time, "log": np.log1p(time / shift) / np.log1p(1 / shift)}
        scales["events"] = (nodes.shares + scales["log"]) / 2

        rank = min(max(int(np.cbrt(nodes.events) + MARGIN), FEWEST_COMPONENTS), len(times))
        factors = np.stack([kernel_factor(scales[name], width, rank) for name, width in KERNELS])
        weights = np.gradient(scales["events"])
        weights /= weights.sum()
        factors -= (weights @ factors)[:, None]
        factors /= np.sqrt((weights @ factors**2).sum(axis=1))[:, None, None]

        fades = np.array([1 / (1 + time / x) if x < np.inf else 1.2 - time for x in HALF_LIVES])
        shares = np.gradient(nodes.shares)
        fades = fades / (fades @ shares / shares.sum())[:, None] - 1
        fades = (fades[:, None] * STRENGTHS[:, None]).reshape(-1, len(times))
        heights = np.diag(nodes.bursts)
        heights[[0, -1]] = heights[[1, -2]]  # the outer nodes go with their neighbours
        return cls(factors, fades, heights[:, nodes.bursts > 0], prior)


def kernel_factor(places: Array, width: float, rank: int) -> Array:
    if width == np.inf:
        return places[:, None] * (np.arange(rank) == 0)
    gaps = np.abs(places[:, None] - places)
    kernel = np.exp(-((gaps / width) ** 2) / 2) if width else 1 - gaps / gaps.max()
    values, vectors = np.linalg.eigh(kernel)
    return np.asarray(vectors[:, -rank:] * np.sqrt(np.maximum(values[-rank:], 0.0)))
