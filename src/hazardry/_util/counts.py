"""Telling when counts of events are beyond chance."""

import numpy as np
import scipy

from hazardry._util.arrays import Array, Mask, over

# The chance of a false finding in one direction among all the counts looked at. More finds weaker
# spikes, and takes noise for one more often.
FALSE_FINDINGS = 0.003
# A short table is held to the standard of this many counts, as a false finding costs more there.
FEWEST_LOOKS = 25
# A rate stands out only if it is at least this many times the usual one.
SMALLEST_FACTOR = 1.15
# Shares that stand for "most" and "nearly all". The first is off a half, which counts can hit.
MOST = 0.501
NEARLY_ALL = 0.9


def deviance(observed: Array, expected: Array) -> Array:
    """Each count's Poisson deviance."""
    ratio = over(observed, expected)
    return np.maximum(2 * (expected - observed + scipy.special.xlogy(observed, ratio)), 0.0)


def threshold(looks: float, found: int = 0) -> float:
    """The deviance that is beyond chance among this many counts.

    It falls as findings are made, as in Benjamini and Hochberg's procedure.
    """
    level = FALSE_FINDINGS * (1 + found) / max(looks, FEWEST_LOOKS, 1 + found)
    return float(scipy.special.ndtri(level) ** 2)


def beyond_chance(deviances: Array, looks: float) -> Mask:
    flagged = deviances > threshold(looks)
    while flagged.any():
        more = deviances > threshold(looks, int(flagged.sum()))
        if more.sum() == flagged.sum():
            break
        flagged = more
    return flagged


def certainty(evidence: Array, least: Array | float) -> Array:
    """How far to believe a finding: not at all at the `least` evidence, and wholly at twice that.

    A finding that was switched on at one value would let a single row move the curve by all of it.
    """
    return np.clip(evidence / least - 1, 0.0, 1.0)


def without_spikes(residuals: Array) -> Array:
    """The residuals, held to twice the upper quartile of their sizes."""
    limit = 2 * np.quantile(np.abs(residuals), 0.75)
    return np.clip(residuals, -limit, limit)


def log_survival_drop(events: Array, at_risk: Array, weight: Array) -> Array:
    """−log(1 − events / at risk), kept finite by half a survivor of this weight."""
    return -np.log1p(-events / (at_risk + weight / 2))
