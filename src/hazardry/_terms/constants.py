"""The terms of shrunk effects. The curve is the list of them, with a node for each direction."""

import numpy as np

from hazardry._terms.base import Features, Smooth, Terms

# The standard deviations that the effects may have in common, in log hazard for each standard
# deviation of a covariate.
SIZES = np.geomspace(0.01, 2.0, 14)
# The typical one, and the scale of its logarithm between data sets, which has Student's law with
# five degrees of freedom. They matter most if there are few terms.
TYPICAL_SIZE = 0.15
SPREAD = 0.7
# An effect may be far larger than the rest, by one of these standard deviations.
LARGE_SIZES = np.array([[0.25], [0.7]])
# The odds of that for each effect. More spares strong effects, and pulls weak ones less evenly.
LARGE_ODDS = 0.1


def shrinkage_terms(count: int) -> Terms:
    """Each effect is normal around 0, with one size for all of them but for a few large ones."""
    each = np.eye(count)
    # Student's log density with ν = 5 degrees of freedom is −(ν + 1)/2 · log(1 + z²/ν).
    log_shares = -3 * np.log1p((np.log(SIZES / TYPICAL_SIZE) / SPREAD) ** 2 / 5)
    smooths = [
        Smooth("common size", size * each, (), log_share)
        for size, log_share in zip(SIZES, log_shares, strict=True)
    ]
    shapes = np.array([each] * len(LARGE_SIZES))
    places = np.arange(count, dtype=float)
    large = Features.on_grid("large effect", shapes, places, (0.0, LARGE_SIZES), distinct=2)
    return Terms(0.0, smooths, [large], {"large effect": LARGE_ODDS * count})
