"""Unsmoothed rates from interval-censored data."""

from __future__ import annotations

import numpy as np
import scipy

from hazardry._likelihood.intervals import LARGEST_INCREMENT, IntervalCells
from hazardry._util.messages import warn
from hazardry._util.types import Array

# The search ends when no rate is more than this many standard errors from its best, given the rest.
TOLERANCE = 0.01


def most_likely_rates(grid: IntervalCells) -> Array:
    """The constant hazards, one for each cell, that make the data most likely."""
    rates = np.full(len(grid.widths), 1 / (grid.edges[-1] - grid.edges[0]))
    for _ in range(5):
        events, exposure = grid.share_out(rates)
        rates = events / np.maximum(exposure, 1e-300)
    scale = np.sqrt(events + 1) / np.maximum(exposure, 1e-9 * exposure.sum())  # a standard error

    def loss(scaled: Array) -> tuple[float, Array]:
        value, slope = grid.log_likelihood(scaled * scale)
        return start - value, -slope * scale

    start, most = grid.log_likelihood(rates)[0], LARGEST_INCREMENT / grid.widths
    bounds = (
        np.column_stack([grid.exact / np.maximum(exposure, 1e-300) / 100, most]) / scale[:, None]
    )
    bounds[:, 0] = np.minimum(bounds[:, 0], bounds[:, 1])
    found = scipy.optimize.minimize(
        loss,
        np.minimum(rates, most) / scale,
        jac=True,
        bounds=bounds,
        method="L-BFGS-B",
        options={"gtol": TOLERANCE},
    )
    if found.status == 1:
        warn("the crude rates did not converge; give fewer bins")
    return np.asarray(found.x * scale)
