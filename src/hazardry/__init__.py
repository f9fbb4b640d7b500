"""Nonparametric hazard-rate estimation with associated kernels and adaptive bandwidths."""

from hazardry import bandwidth, kernels
from hazardry._arrays import HazardEstimate, RiskSets, estimate_hazard, kernel_sums, risk_table
from hazardry._fitter import KernelHazardFitter
from hazardry._types import HazardWarning
from hazardry._version import __version__

__all__ = [
    "HazardEstimate",
    "HazardWarning",
    "KernelHazardFitter",
    "RiskSets",
    "__version__",
    "bandwidth",
    "estimate_hazard",
    "kernel_sums",
    "kernels",
    "risk_table",
]
