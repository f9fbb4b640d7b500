"""What may happen at the start: an early risk that fades, or a risk that is slow to begin."""

from dataclasses import replace

import numpy as np

from hazardry._terms.axis import Axis
from hazardry._terms.base import Features

# The heights of an early risk, over the hazard without it. The prior falls as this power of them.
HEIGHTS = np.array([1.0, 2.5, 6.0, 15.0, 50.0, 200.0])
HEIGHT_DECAY = 0.3
# It fades in a time between these shares of the well-observed range, or within the second cell.
FADES = 0.002, 0.35
FADE_COUNT = 12
# A slow start takes these shares of the range, rises as these powers, and begins at this share.
ONSETS = np.geomspace(0.01, 0.5, 8)
ONSET_POWERS = np.array([1.0, 2.0, 4.0])
FLOOR = 0.002
# The mean and the standard deviation of the factor on each shape.
EARLY_SIZE = 1.0, 0.25
ONSET_SIZE = 0.8, 0.5
# Either takes at least this share of a recorded period.
BRIEFEST = 0.7
# An early risk ends once this share of it is left, so that its shape is exactly 0 from then on.
LAST_TRACE = 1e-5
# Exponents are held to this, beyond which the exponential is as good as 0.
LARGEST_EXPONENT = 50.0


def early_risks(axis: Axis) -> Features:
    """An early risk has the shape log(1 + height·exp(−t / τ)), where τ is its time to fade."""
    shares = axis.share(axis.times)
    fades = np.geomspace(min(FADES[0], shares[2]), FADES[1], FADE_COUNT)
    left = np.exp(-np.minimum(shares / fades[:, None], LARGEST_EXPONENT))
    shapes = np.log1p(HEIGHTS[:, None, None] * np.maximum(left - LAST_TRACE, 0.0))
    odds = HEIGHTS[:, None] ** -HEIGHT_DECAY
    features = Features.on_grid("early risk", shapes, axis.span * fades, EARLY_SIZE, odds)
    return _visible(replace(features, spreads=features.places), axis)


def slow_starts(axis: Axis) -> Features:
    """A slow start has the shape log(floor + (1 − floor)·(1 − exp(−(t / τ)^power)))."""
    rises = (axis.share(axis.times) / ONSETS[:, None]) ** ONSET_POWERS[:, None, None]
    shapes = np.log1p(-(1 - FLOOR) * np.exp(-np.minimum(rises, LARGEST_EXPONENT)))
    return _visible(Features.on_grid("slow start", shapes, axis.span * ONSETS, ONSET_SIZE), axis)


def _visible(features: Features, axis: Axis) -> Features:
    """Drop the features that are over before the data could show their shape."""
    resolutions = axis.resolution_at(axis.start + features.places)
    return features.only(features.places > BRIEFEST * resolutions)
