"""Reading format 1, which release 0.1.0 wrote. The values here are frozen: never retune them."""

from __future__ import annotations

from typing import Any

# Format 1 did not hold these. They were constants of the release.
SETTINGS = {
    "slope_ridge": 0.3,
    "curvature_ridge": 2.0,
    "local_cut": 14.0,
    "cell_width": 0.1,
    "steps_resolved": 0.7,
    "least_distance": 1e-6,
    "largest_relative_sd": 10.0,
    "length_points": 200,
    "fewest_bins": 3,
    "most_bins": 30,
}


def upgrade(model: dict[str, Any]) -> dict[str, Any]:
    """A model's state in format 2."""
    state = dict(model)
    centred = state.pop("centred")
    state["reads_intervals"] = centred or state["method"]["estimator"] == "local-likelihood"
    return state | {"settings": SETTINGS}
