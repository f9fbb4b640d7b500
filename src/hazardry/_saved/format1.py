"""Reading format 1, which release 0.1.0 wrote. The values here are frozen: never retune them."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy

from hazardry._estimators.base import Estimator, FittedState
from hazardry._estimators.curve import Curve
from hazardry._estimators.problem import Problem
from hazardry._util.types import Array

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
    return state | {
        "recording": rounding,
        "brackets": None,
        "widened": None,
        "settings": SETTINGS,
        "notes": [],
    }


def has_knots(model: dict[str, Any]) -> bool:
    """Whether a model's state holds a default curve of format 1."""
    return "log_hazard" in model["fitted"]


class KnotLikelihood(Estimator):
    """The default estimator of format 1: a monotone cubic through stored values. It cannot fit."""

    name = "local-likelihood"
    limits_method = "sandwich variance, allowing for smoothing bias and the choice of bandwidth"

    def curve(self, state: FittedState, problem: Problem, times: Array, bandwidths: Array) -> Curve:
        fitted = state.fitted
        knots, y = (np.arcsinh(np.sqrt(t / fitted["knee"][0])) for t in (fitted["time"], times))
        distinct = np.diff(knots, prepend=-1.0) > 0
        values = np.stack([fitted[name] for name in _COLUMNS])
        spline = scipy.interpolate.PchipInterpolator(knots[distinct], values[:, distinct], axis=1)
        values = spline(np.clip(y, knots[0], knots[-1]))
        hazard, centre, variance, band, unit = np.exp(values[:-1])
        return Curve(
            hazard, variance * centre**2, unit, band * centre**2, centre, values[-1] * centre
        )
