"""Estimators of the hazard at given times and bandwidths, by name."""

from collections.abc import Callable

from hazardry._estimators import local_likelihood, nelson_aalen, ratio
from hazardry._intervals import Curve
from hazardry._problem import Problem
from hazardry._types import Array

# Each takes the times, a bandwidth for each, and a bandwidth that none is below (0 if unknown).
ESTIMATORS: dict[str, Callable[[Problem, Array, Array, float], Curve]] = {
    "nelson-aalen": nelson_aalen.nelson_aalen,
    "local-likelihood": local_likelihood.local_likelihood,
    "ratio": ratio.lognormal_ratio,
}
