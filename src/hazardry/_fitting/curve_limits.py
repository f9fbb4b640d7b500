"""Pointwise intervals and simultaneous bands."""

import numpy as np
import scipy

from hazardry._paper.curve import Curve, ExcessCurve, MixedCurve
from hazardry._util.arrays import TINY, Array

# Limits reach all the way to a reading that has at least this weight.
SPANNED = 0.25


def score_limits(
    curve: Curve, z: float, band: bool, largest_relative_sd: float
) -> tuple[Array, Array]:
    """The hazards λ within z standard deviations, taking the variance as proportional to λ.

    This is the score interval of a Poisson count, and its ends are equally far from the estimate in
    their logarithms. A band's lower limit keeps the full z deviations, so that it can reach 0 where
    the hazard may.

    With the estimate h and its variance v, the limits solve (λ − h)² = z²·v·λ/h:

        λ = h + shift ± √(z²·v + shift²)        where shift = z²·v / 2h
    """
    if isinstance(curve, ExcessCurve):
        lower, upper = score_limits(curve.whole, z, band, largest_relative_sd)
        lower = np.maximum(lower - curve.background, 0.0)
        # Fewer deaths than were expected do not rule out an excess of a few.
        upper = np.maximum(upper - curve.background, z * z * curve.unit_variance)
        return lower, upper
    if isinstance(curve, MixedCurve):
        readings = (Curve(*rows) for rows in (curve.smooth, curve.spiked))
        # Shaped (the two readings, lower and upper, times).
        limits = np.array([score_limits(x, z, band, largest_relative_sd) for x in readings])
        # The limits span both readings, and let go of one only as its weight comes near to 0.
        shares = np.stack([1 - curve.certainty, curve.certainty])[:, None]
        reached = limits[::-1] + np.minimum(shares / SPANNED, 1.0) * (limits - limits[::-1])
        return reached[:, 0].min(axis=0), reached[:, 1].max(axis=0)
    hazard = curve.hazard
    variance = curve.variance
    slope = np.divide(variance, hazard, out=np.zeros_like(variance), where=hazard > 0)
    # A kernel with negative parts can bring the estimate near 0 with its variance intact.
    shift = z * z * np.minimum(slope, largest_relative_sd * np.sqrt(variance)) / 2
    half = np.sqrt(z * z * variance + shift**2)
    lower = hazard - (z * np.sqrt(variance) if band else half - shift)
    upper = np.maximum(hazard + shift + half, z * z * curve.unit_variance)
    return np.clip(lower, 0.0, hazard), upper


def path_length(knots: Array, covariance: Array, low: float, high: float) -> float:
    """The angle through which the standardised error turns, at the knots around these times.

    It is Σ arccos ρ, where ρ is the correlation between the errors at a knot and the next.
    """
    deviations = np.sqrt(np.maximum(np.diag(covariance), TINY))
    correlations = np.diag(covariance, 1) / deviations[:-1] / deviations[1:]
    angles = np.arccos(np.clip(correlations, -1, 1))
    first = min(max(knots.searchsorted(low, "right") - 1, 0), len(angles) - 1)
    return float(angles[first : knots.searchsorted(high, "right")].sum())


def pointwise_z(alpha: float) -> float:
    return float(-scipy.special.ndtri(alpha / 2))


def simultaneous_z(alpha: float, length: float, points: int) -> float:
    """The level that a smooth Gaussian process exceeds anywhere with probability alpha.

    Solves the tube formula 2(1 − Φ(z)) + length·exp(−z²/2)/π = alpha. Bonferroni's
    level over the points is an upper bound.
    """
    low = pointwise_z(alpha)
    high = pointwise_z(alpha / max(points, 1))

    def excess(z: float) -> float:
        return float(2 * scipy.special.ndtr(-z) + length * np.exp(-z * z / 2) / np.pi - alpha)

    if excess(high) >= 0:
        return high
    if excess(low) <= 0:
        return low
    return float(scipy.optimize.brentq(excess, low, high))
