"""Cycles that are longer than the cells, such as seasons: cos(2π·t / period + phase)."""

import numpy as np

from hazardry._terms.axis import Axis
from hazardry._terms.base import Features

# How many times a cycle may come round in the well-observed range. The prior is even in the log.
TURNS = np.arange(1.5, 12, 0.25)
# A size may have either sign, so half a turn of phases is enough.
PHASES = np.arange(4) * np.pi / 4
# The standard deviation of the amplitude.
AMPLITUDE = 0.4
# A cycle lasts at least this many cells or recorded periods.
FEWEST_CELLS = 3.3


def cycles(axis: Axis) -> Features:
    """A wave for each phase and period.

    A cell has the mean over its width w, which is the value at its centre times sinc(w / period).
    """
    angles = 2 * np.pi * TURNS[:, None] * (axis.share(axis.times) - axis.share(axis.median))
    damping = np.sinc(TURNS[:, None] * np.concatenate([[0.0], axis.widths / axis.span, [0.0]]))
    waves = np.multiply.outer(np.cos(PHASES), damping * np.cos(angles))
    waves -= np.multiply.outer(np.sin(PHASES), damping * np.sin(angles))
    features = Features.on_grid("cycle", waves, axis.span / TURNS, (0.0, AMPLITUDE), 1 / TURNS)
    return features.only(features.places > FEWEST_CELLS * np.median(axis.resolutions))
