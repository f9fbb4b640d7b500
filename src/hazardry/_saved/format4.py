"""Reading format 4, whose default fits have a curve and a covariance, but no features."""

from typing import Any

LOCAL_AVERAGE = "sandwich variance, allowing for smoothing bias and the choice of bandwidth"


def upgrade(model: dict[str, Any]) -> dict[str, Any]:
    """A model's state in format 5. The curvature's ridge served only to fit its curve."""
    settings = {name: x for name, x in model["settings"].items() if name != "curvature_ridge"}
    state = dict(model["state"])
    method = model["method"]
    is_default = method["estimator"] == "local-likelihood" and method["bandwidth"]["name"] == "auto"
    overlapping = model.get("brackets") is not None and model["intervals"] is None
    if is_default and not overlapping:
        state["limits_method"] = LOCAL_AVERAGE
    return model | {"settings": settings | {"band_tails": 0.0}, "state": state}
