"""The paper's estimator: Nelson–Aalen increments smoothed by a kernel."""

from __future__ import annotations

import numpy as np

from hazardry._intervals import Curve
from hazardry._problem import Problem
from hazardry._types import Array


def nelson_aalen(problem: Problem, times: Array, bandwidths: Array, smallest: float) -> Curve:
    """hazard(t) = Σ κ_{t,b}(s)·d(s)/Y(s), with variance Σ κ_{t,b}(s)²·d(s)/Y(s)²."""
    smoother = problem.smoother_from(smallest) if smallest else problem.smoother
    hazard, variance = np.maximum(smoother.sums(times, bandwidths), 0.0)
    return Curve.plain(hazard, variance, unit_variance(problem, times, bandwidths))


def unit_variance(problem: Problem, times: Array, bandwidths: Array) -> Array:
    """∫κ²/Y(t). Where nobody is at risk the data say no more than one subject would."""
    at_risk = problem.table.at_risk_at(times)
    return problem.kernel._finite_roughness(times, bandwidths) / np.where(at_risk > 0, at_risk, 1.0)
