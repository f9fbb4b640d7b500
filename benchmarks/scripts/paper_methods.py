"""The methods that the paper compares, as options of hazardry."""

from __future__ import annotations

from typing import Any

import numpy as np

from benchmarks.generators.scenarios import Array
from hazardry import estimate_hazard
from hazardry.bandwidth import CrossValidation, NearestNeighbors
from hazardry.kernels import Epanechnikov

TIMES = np.arange(601.0)
# The tables say 80 for the last size, but the authors' script runs 70.
NEIGHBORS = {500: 25, 1000: 40, 2000: 60, 4000: 70}


def methods(size: int) -> dict[str, dict[str, Any]]:
    return {
        "Gamma, global": {"bandwidth": "paper-global"},
        "Gamma, local": {"bandwidth": "paper-local"},
        "Gamma, CV": {"bandwidth": CrossValidation(paper=True)},
        "Gaussian, CV": {"kernel": "gaussian", "bandwidth": CrossValidation(paper=True)},
        "Gaussian, neighbours": {
            "kernel": "gaussian",
            "bandwidth": NearestNeighbors(NEIGHBORS[size]),
        },
        "Epanechnikov, plug-in": {"kernel": Epanechnikov((0, 600)), "bandwidth": "plugin-local"},
        "Lognormal ratio": {"kernel": "lognormal", "bandwidth": 0.5, "estimator": "ratio"},
        "Default": {},
    }


def estimate(durations: Any, times: Array, options: dict[str, Any]) -> Array:
    return estimate_hazard(durations, times=times, n_jobs=1, **options).hazard
