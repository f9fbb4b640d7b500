"""Reading formats 2 and 3, whose default fits have a variance at each knot and no covariance."""

from dataclasses import fields
from typing import Any

import numpy as np

from hazardry._input.stretches import Stretches
from hazardry._likelihood.design_effects import DesignEffects


def upgrade(model: dict[str, Any]) -> dict[str, Any]:
    """A model's state in format 4. Its "earlier" holds what only `EarlierModel` reads."""
    fitted = model["fitted"]
    none = np.empty(0)
    curve = None
    design = None
    if "shapes" in fitted:
        *columns, variances = fitted.get("own_rates", np.empty((6, 0)))
        curve = {name: fitted[name] for name in ("lows", "highs", "shapes")}
        curve |= {"knee": fitted["knee"][0], "centres": none, "knots": none, "covariance": none}
        curve |= {"shape_variances": none, "spike_shape_variances": variances}
        curve["spikes"] = vars(Stretches(*np.array([*columns, np.ones(len(variances))])))
    if "dependence_edges" in fitted:
        design = {x.name: fitted[f"dependence_{x.name}"] for x in fields(DesignEffects)}
    state = {
        "times": fitted.get("time", none),
        "bandwidths": fitted.get("bandwidth", fitted.get("candidates", none)),
        "selection": model["selection"],
        "penalties": fitted.get("penalties"),
        "curve": curve,
        "design_effects": design,
        "notes": model["notes"],
    }
    settings = {x: value for x, value in model["settings"].items() if not x.startswith("ratio_")}
    earlier = fitted | {x: value for x, value in model["settings"].items() if x not in settings}
    added = {"state": state, "stated": {}, "sole_event": True}
    return model | added | {"settings": settings, "earlier": earlier}


def upgrade_regression(regression: dict[str, Any]) -> dict[str, Any]:
    effects = dict(regression["curves"]["effects"])
    shares = effects.pop("shares")
    effects["means"] = (shares * effects["values"]).sum(axis=0)
    effects["mean_covariance"] = np.einsum(
        "kj,kjlm,lm->jm", shares, effects["covariance"].reshape(2 * shares.shape), shares
    )
    return regression | {"curves": regression["curves"] | {"effects": effects}, "earlier": True}


def upgrade_format2(model: dict[str, Any]) -> dict[str, Any]:
    """A model's state in format 3. It has no clusters, and is still compared curve by curve."""
    settings = model["settings"] | {"ratio_prior": (), "first_events": 0}
    return model | {"members": None, "settings": settings}
