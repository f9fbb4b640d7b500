"""Telling when counts of events are beyond chance."""

from __future__ import annotations

import numpy as np
import scipy

from hazardry._util.types import Array, Mask

# The chance of a false finding in one direction among all the counts looked at. More finds weaker
# spikes, and takes noise for one more often.
FALSE_FINDINGS = 0.003
# A short table is held to the standard of this many counts, as a false finding costs more there.
FEWEST_LOOKS = 25


def deviance(observed: Array, expected: Array) -> Array:
    """Each count's Poisson deviance."""
    ratio = observed / np.maximum(expected, 1e-300)
    return np.maximum(2 * (expected - observed + scipy.special.xlogy(observed, ratio)), 0.0)


def threshold(looks: float, found: int = 0) -> float:
    """The deviance that is beyond chance among this many counts.

    It falls as findings are made, as in Benjamini and Hochberg's procedure.
    """
    return float(
        scipy.special.ndtri(FALSE_FINDINGS * (1 + found) / max(looks, FEWEST_LOOKS, 1 + found)) ** 2
    )


def beyond_chance(deviances: Array, looks: float) -> Mask:
    flagged = deviances > threshold(looks)
    while flagged.any():
        more = deviances > threshold(looks, int(flagged.sum()))
        if more.sum() == flagged.sum():
            break
        flagged = more
    return flagged
