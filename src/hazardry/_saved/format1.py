"""Reading format 1, which release 0.1.0 wrote. The values here are frozen: never retune them."""

from typing import Any

import numpy as np
import scipy

from hazardry._likelihood.scale import warp
from hazardry._util.arrays import Array

# Format 1 did not hold these. They were constants of the release.
SETTINGS = {
    "slope_ridge": 0.3,
    "curvature_ridge": 2.0,
    "braked": False,
    "local_cut": 14.0,
    "cell_width": 0.1,
    "steps_resolved": 0.7,
    "least_distance": 1e-6,
    "largest_relative_sd": 10.0,
    "length_points": 200,
    "fewest_bins": 3,
    "most_bins": 30,
}
_COLUMNS = (
    "log_hazard",
    "log_centre",
    "log_variance",
    "log_band_variance",
    "log_unit_variance",
    "slack",
)


def upgrade(model: dict[str, Any]) -> dict[str, Any]:
    """A model's state in format 2."""
    state = dict(model)
    centred = state.pop("centred")
    state["reads_intervals"] = centred or state["method"]["estimator"] == "local-likelihood"
    rounding = state.pop("rounding")
    if rounding is not None:  # its periods are in the table of intervals, but their marks are lost
        none = np.empty(0)
        rounding = rounding | {"censored_at": "middle", "marks": none, "starts": none, "ends": none}
        rounding["between_visits"] = np.empty(0, dtype=bool)
    state |= {"recording": rounding, "brackets": None, "widened": None}
    return state | {"settings": SETTINGS, "notes": []}


def curve(fitted: dict[str, Array], times: Array) -> tuple[Array, ...]:
    """The columns of an `EarlierCurve`, from a monotone cubic through the stored values."""
    knots = warp(fitted["time"], fitted["knee"][0])
    y = warp(times, fitted["knee"][0])
    distinct = np.diff(knots, prepend=-1.0) > 0
    values = np.stack([fitted[name] for name in _COLUMNS])
    spline = scipy.interpolate.PchipInterpolator(knots[distinct], values[:, distinct], axis=1)
    values = spline(np.clip(y, knots[0], knots[-1]))
    hazard, centre, variance, band, unit = np.exp(values[:-1])
    return hazard, variance * centre**2, unit, band * centre**2, centre, values[-1] * centre
