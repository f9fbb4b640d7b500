"""What effects over time and bends have in common: each is a departure from a plain effect."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hazardry._terms.base import Features, Smooth, Terms
from hazardry._util.arrays import Array

# The standard deviations that a smooth departure may have, in log hazard for each standard
# deviation of the covariate. Only a huge sample can show the first.
SIZES = {"tiny": 0.015, "faint": 0.05, "small": 0.11, "usual": 0.22, "large": 0.55, "huge": 1.8}
# The mean and the standard deviation of the factor on a feature that reshapes the whole effect.
STRENGTH = 1.05, 0.35
# Such a feature has this share of its odds where there is no effect to reshape.
WITHOUT_EFFECT = 0.04
# A kernel's components with less than this share of the first one's variance are left out.
NEGLIGIBLE_COMPONENT = 1e-4


@dataclass(frozen=True, eq=False)
class Departures:
    """The `terms`, and features that are `relative`: their shapes are those for an effect of 1.

    The odds of those fall away for an effect under `faint`, which has little to reshape. The
    limits come from a prior with the `wary_odds`, which expects more departures than estimates can
    afford to follow.
    """

    terms: Terms
    relative: Sequence[Features]
    faint: float
    wary_odds: dict[str, float]

    def of_effect(self, effect: float) -> Terms:
        """All of the terms for an effect of this size, which multiplies the relative shapes."""
        share = WITHOUT_EFFECT + (1 - WITHOUT_EFFECT) * np.tanh(effect / self.faint) ** 2
        scaled = [
            replace(x, shapes=effect * x.shapes, shares=share * x.shares) for x in self.relative
        ]
        return replace(self.terms, features=[*self.terms.features, *scaled])


def no_departure(name: str, nodes: int) -> Smooth:
    """The candidate that is 0 everywhere. The odds of the others are against this one."""
    return Smooth(name, np.zeros((1, nodes)), ())


def in_each_size(name: str, basis: Array) -> Iterator[Smooth]:
    """A candidate for each of the SIZES, from a basis that gives a standard deviation of 1."""
    for size_name, size in SIZES.items():
        yield Smooth(name, np.ascontiguousarray(size * basis), (name, size_name))


def gaussian_process(places: Array, width: float, rank: int) -> Array:
    """At most this many rows z, such that Σ z·zᵀ is a kernel between the places x.

    The kernel is exp(−(x − x′)² / (2·width²)). A width of inf gives a straight line instead, and 0
    gives 1 − |x − x′| / range, whose paths are not smooth anywhere.
    """
    if width == np.inf:
        return places[None].copy()
    gaps = np.abs(places[:, None] - places)
    kernel = np.exp(-((gaps / width) ** 2) / 2) if width else 1 - gaps / gaps.max()
    values, vectors = np.linalg.eigh(kernel)
    kept = np.flatnonzero(values > NEGLIGIBLE_COMPONENT * values[-1])[-rank:]
    return np.asarray(vectors[:, kept].T * np.sqrt(values[kept, None]))
