"""Kernel sums over weighted times, direct or compressed."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from hazardry._util.arrays import Array, Indices
from hazardry._util.compiled import core
from hazardry._util.work import Work, pieces
from hazardry.kernels._base import Kernel, checked_density, compiled_nodes, detail_of, floats

# A window drops less than exp(-WINDOW_CUT) of what the lightest event would add at the kernel's
# highest node. Each unit more costs about 1.3% in time.
WINDOW_CUT = 28.0
UNKNOWN_MARGIN = 20.0  # added to it where some weight is 0 or negative
# Below this many times, compression costs more than it saves.
FEWEST_TO_COMPRESS = 2_500
# Panel width in kernel standard deviations. With 16 nodes, 1.6 keeps the interpolation error near
# 1e-13 of the peak for κ and 2e-11 for κ²; the error grows as its 16th power.
PANEL_WIDTH = 1.6
# What one value of a density written in Python costs, in compiled evaluations.
PYTHON_COST = 20
# Edges close in on the ends of a range to within this share of it.
NEAREST_EDGE = 1e-10
MOST_EDGES = 2_000_000
# What it costs to place one time's window, in compiled evaluations.
WINDOW_COST = 300


class Smoother:
    """Σ κ_{t,b}(s)·w and Σ κ_{t,b}(s)²·v over sorted times s."""

    def __init__(
        self,
        kernel: Kernel,
        s: Array,
        w: Array,
        v: Array,
        work: Work,
        weight_range: tuple[float, float] | None = None,
        serves_from: float = 0.0,
    ) -> None:
        """The last two describe compressed nodes: the lightest weight and the total of the times
        that they stand for, and the bandwidth that they were compressed for.
        """
        self.kernel = kernel
        self.s = s
        self.w = w
        self.v = v
        self.work = work
        self.weight_range = weight_range or (w.min(initial=np.inf), w.sum())
        self._serves_from = serves_from
        self._compressed: dict[float, Smoother] = {}

    @classmethod
    def joined(cls, blocks: Sequence[Smoother], b: float) -> Smoother:
        """One smoother from consecutive blocks of times, each compressed for b."""
        s, w, v = np.hstack([(block.s, block.w, block.v) for block in blocks])
        lightest, totals = zip(*(block.weight_range for block in blocks), strict=True)
        return cls(blocks[0].kernel, s, w, v, blocks[0].work, (min(lightest), sum(totals)), b)

    def compressed(self, b: float) -> Smoother:
        """A smoother on fewer nodes with the same sums for every bandwidth from b up."""
        if not self._worth_compressing or b <= 2 * self._serves_from:
            return self
        if b not in self._compressed:
            s, w, v = core.compress(self.s, self.w, self.v, self.panels(b))
            self._compressed[b] = Smoother(self.kernel, s, w, v, self.work, self.weight_range, b)
        return self._compressed[b]

    def panels(self, b: float) -> Indices:
        """Bounds of the runs of s over which every kernel of bandwidth b is nearly a polynomial."""
        bounds = self._geometric_bounds
        first = self.s[bounds[:-1]]
        last = self.s[bounds[1:] - 1]
        detail = np.minimum(detail_of(self.kernel, first, b), detail_of(self.kernel, last, b))
        counts = np.diff(bounds)
        with np.errstate(all="ignore"):
            needed = np.ceil((last - first) / (PANEL_WIDTH * detail))
        # Where panels would outnumber the times, short runs of times are copied as they are.
        sparse = ~(needed * 2 <= counts)
        cuts = subdivide(first, last, np.where(sparse, 1, np.maximum(needed, 1)).astype(np.intp))
        runs = np.where(sparse, np.ceil(counts / core.PANEL_NODES).astype(np.intp), 1)
        copied = subdivide(bounds[:-1], bounds[:-1] + runs * core.PANEL_NODES, runs)
        within = np.searchsorted(self.s, cuts), np.rint(copied).astype(np.intp)
        return np.unique(np.concatenate([bounds, *within]))

    def sums(self, times: ArrayLike, bandwidths: ArrayLike) -> Array:
        """The two sums along a first axis, for times and bandwidths that broadcast together."""
        t, b = floats(times, bandwidths)
        shape = t.shape
        t = t.flatten()
        b = b.flatten()
        if not self._worth_compressing:
            return self.direct_sums(t, b).reshape(2, *shape)
        # Bandwidths share a compression in tiers of four times the spread. The tiers are fixed,
        # so that no value depends on which others were asked for.
        ratio = 4 ** (1 / self.kernel.gamma)
        tiers = np.floor(np.log(b) / np.log(ratio))
        result = np.empty((2, len(t)))
        for tier in np.unique(tiers):
            chosen = np.flatnonzero(tiers == tier)
            result[:, chosen] = self.compressed(ratio**tier).direct_sums(t[chosen], b[chosen])
        return result.reshape(2, *shape)

    def direct_sums(self, t: Array, b: Array, earlier_only: bool = False) -> Array:
        """The sums term by term. With `earlier_only`, over the times before each t."""
        nodes = self._nodes

        def run(piece: slice) -> Array:
            if nodes is not None:
                return core.kernel_sums(nodes, self.w, self.v, t[piece], b[piece], earlier_only)
            values = checked_density(self.kernel, t[piece, None], b[piece, None], self.s)
            if earlier_only:
                values = np.where(self.s < t[piece, None], values, 0.0)
            return np.stack([(values * self.w).sum(axis=1), (values**2 * self.v).sum(axis=1)])

        cost = (len(self.s) + WINDOW_COST) * (PYTHON_COST if nodes is None else 1)
        return np.hstack(self.work.map(run, pieces(len(t), cost), "kernel sums"))

    @property
    def _worth_compressing(self) -> bool:
        return self.kernel.smooth and len(self.s) >= FEWEST_TO_COMPRESS

    @cached_property
    def _nodes(self) -> core.KernelNodes | None:
        # An event in the tail can weigh as much as thousands of early ones.
        lightest, total = self.weight_range
        margin = np.log(total / lightest) if 0 < lightest < np.inf else UNKNOWN_MARGIN
        return compiled_nodes(self.kernel, self.s, WINDOW_CUT + margin)

    @cached_property
    def _geometric_bounds(self) -> Indices:
        edges = geometric_edges(self.kernel.support, self.s)
        before = np.searchsorted(self.s, edges)
        # Times that are exactly at an end of the support get a run of their own.
        after_ends = np.searchsorted(self.s, edges[:2], side="right")
        return np.unique(np.concatenate([[0, len(self.s)], before, after_ends]))


def geometric_edges(support: tuple[float, float], s: Array) -> Array:
    """The ends of the support, then times that close in on each by factors of √2.

    Kernels behave as powers of the distance to an end, which no polynomial follows further.
    """
    low = max(support[0], 0.0)
    high = support[1]
    inside = s[np.searchsorted(s, low, side="right") : np.searchsorted(s, high)]
    edges = [np.array([low, high])]
    for end, side in ((low, 1), (high, -1)):
        if np.isfinite(end) and len(inside):
            near, far = np.sort(np.log2(side * (inside[[0, -1]] - end)))
            edges.append(end + side * np.exp2(np.arange(far - 0.5, near, -0.5)))
    return np.concatenate(edges)


def subdivide(starts: ArrayLike, ends: ArrayLike, parts: Indices) -> Array:
    """The left edges of `parts[i]` equal parts of each interval."""
    starts, ends = floats(starts, ends)
    position = np.arange(parts.sum()) - np.repeat(np.cumsum(parts) - parts, parts)
    return np.repeat(starts, parts) + position * np.repeat((ends - starts) / parts, parts)


def resolving_edges(kernel: Kernel, b: float, start: float, stop: float, width: float) -> Array:
    """Edges from start to stop, no more than `width` kernel standard deviations apart."""
    near = start + NEAREST_EDGE * (stop - start)
    coarse = geometric_edges(kernel.support, np.array([near, stop - NEAREST_EDGE * (stop - start)]))
    coarse = np.unique(np.clip(np.append(coarse, [start, stop]), start, stop))
    detail = detail_of(kernel, coarse[:-1] + np.diff(coarse) / 4, b)
    with np.errstate(all="ignore"):
        parts = np.maximum(np.nan_to_num(np.ceil(np.diff(coarse) / (width * detail)), nan=1.0), 1)
    if parts.sum() > MOST_EDGES:
        raise ValueError(
            f"bandwidth {b:g} is too small for times that run to {stop:g}: resolving it takes "
            f"more than the limit of {MOST_EDGES:,} cells"
        )
    return np.append(subdivide(coarse[:-1], coarse[1:], parts.astype(np.intp)), stop)
