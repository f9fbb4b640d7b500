"""Comparing two fits."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hazardry._data.timeline import TIMELINE_POINTS
from hazardry._fit.model import Model
from hazardry._inference.contrasts import Limited
from hazardry._inference.limits import pointwise_z
from hazardry._util.types import Array


def shared_times(first: Model, second: Model) -> Array:
    timelines = first.timeline, second.timeline
    if np.array_equal(*timelines):
        return timelines[0].copy()
    low, high = max(t[0] for t in timelines), min(t[-1] for t in timelines)
    if not low < high:
        raise ValueError("the two groups' timelines do not overlap; give times=")
    return np.linspace(low, high, TIMELINE_POINTS)


def compare(
    contrast: Callable[[Limited, Limited], Limited],
    models: tuple[Model, Model],
    times: Array,
    alpha: float,
    band: bool,
) -> Limited:
    # A contrast turns no faster than the rougher of the two curves.
    z = max(model.band_z(alpha, times) for model in models) if band else pointwise_z(alpha)

    def limited(model: Model) -> Limited:
        curve = model.curve_at(times)
        if band:
            curve = replace(curve, variance=curve.band_variance)
        return curve.hazard, *model.limits(curve, z)

    return contrast(*map(limited, models))
