"""Samples whose answer is known, and the textbook formulas for limits, exposure and contrasts."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, stats

from tests import reference


@dataclass(frozen=True)
class Sample:
    """Rows with exact times, and what counting them gives."""

    durations: np.ndarray
    observed: np.ndarray
    entry: np.ndarray
    weights: np.ndarray

    @classmethod
    def draw(cls, size=120, seed=0, scale=5.0, late=False, weighted=False):
        rng = np.random.default_rng(seed)
        entry = rng.uniform(0, scale / 2, size) * (rng.random(size) < 0.5) * late
        death, dropout = scale * rng.weibull(1.3, size), rng.exponential(3 * scale, size)
        weights = rng.integers(1, 5, size) * 1.0 if weighted else np.ones(size)
        return cls(entry + np.minimum(death, dropout), death <= dropout, entry, weights)

    @property
    def columns(self):
        """The keywords of `fit`."""
        return {
            "durations": self.durations,
            "event_observed": self.observed,
            "entry": self.entry,
            "weights": self.weights,
            "rounding": "none",
        }

    @property
    def sets(self):
        return reference.risk_sets(self.durations, self.observed, self.entry, self.weights)

    def at_risk(self, times):
        t = np.asarray(times, dtype=float)[:, None]
        return (((self.entry < t) | (self.entry == 0)) & (t <= self.durations)) @ self.weights

    def events_in(self, edges):
        return np.histogram(self.durations, edges, weights=self.weights * self.observed)[0]

    def exposure_in(self, edges):
        edges = np.asarray(edges, dtype=float)[:, None]
        overlap = np.minimum(self.durations, edges[1:]) - np.maximum(self.entry, edges[:-1])
        return np.maximum(overlap, 0) @ self.weights

    def smoothed(self, times, b, kernel="gaussian", **options):
        """The paper's estimate and its variance."""
        return reference.nelson_aalen(self.sets, times, b, kernel, **options)

    def limited(self, times, b, z, kernel="gaussian"):
        """The estimate, and its lower and upper score limit."""
        hazard, variance = self.smoothed(times, b, kernel)
        return np.array([hazard, *score_limits(hazard, variance, z)])


def quantile_sample(hazard, size, end):
    """Durations at the exact quantiles of a hazard, censored at `end`: a sample without noise."""
    t = np.linspace(0, end, 20_001)
    cumulative = np.append(0, np.cumsum(hazard((t[1:] + t[:-1]) / 2) * np.diff(t)))
    levels = -np.log1p(-(np.arange(size) + 0.5) / size)
    return np.interp(levels, cumulative, t), levels < cumulative[-1]


def normal_z(alpha):
    return stats.norm.isf(alpha / 2)


def tube_z(alpha, length):
    """The root of the tube formula, for a curve of this length."""
    return optimize.brentq(
        lambda z: 2 * stats.norm.sf(z) + length * np.exp(-z * z / 2) / np.pi - alpha, 0, 10
    )


def gaussian_band_z(alpha, times, b):
    return tube_z(alpha, np.ptp(times) / (np.sqrt(2) * b))


def score_limits(hazard, variance, z):
    """The two roots λ of (hazard − λ)² = z²·λ·variance/hazard."""
    roots = [
        np.sort(np.roots([1, -(2 * h + z * z * v / h), h * h]))
        for h, v in zip(hazard, variance, strict=True)
    ]
    return np.transpose(roots)


def band_limits(hazard, variance, z):
    """A band keeps the full z deviations below, and the score limit above."""
    return np.maximum(hazard - z * np.sqrt(variance), 0), score_limits(hazard, variance, z)[1]


def difference_limits(first, second):
    """Zou and Donner's limits, from the estimate, lower and upper limit of each curve."""
    (a, a_low, a_high), (b, b_low, b_high) = first, second
    return np.array(
        [
            a - b,
            a - b - np.sqrt((a - a_low) ** 2 + (b_high - b) ** 2),
            a - b + np.sqrt((a_high - a) ** 2 + (b - b_low) ** 2),
        ]
    )


def ratio_limits(first, second):
    """The r at which a limit of first − r·second is 0, by root finding."""

    def root(a, b, side):
        return optimize.brentq(lambda r: difference_limits(a, r * b)[side], 0, 1e6, xtol=1e-14)

    pairs = zip(np.transpose(first), np.transpose(second), strict=True)
    return np.transpose([[root(a, b, side) for side in range(3)] for a, b in pairs])
