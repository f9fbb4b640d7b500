"""Nonparametric hazard-rate estimation with associated kernels and adaptive bandwidths."""

from hazardry import bandwidth, kernels, simulation, theory
from hazardry._arrays import HazardEstimate, RiskSets, estimate_hazard, kernel_sums, risk_table
from hazardry._causes import CauseRegressions, CausesByGroup
from hazardry._fitter import KernelHazardFitter
from hazardry._groups import HazardGroups
from hazardry._input.population import Population
from hazardry._methods.parametric import ParametricModels
from hazardry._numbers.ratios.comparison import ProportionalityTest
from hazardry._regression import HazardRegressionFitter
from hazardry._splitting import fit_causes, fit_groups
from hazardry._states.fitting import fit_panel, fit_states
from hazardry._states.results import HazardStates
from hazardry._util.messages import HazardWarning
from hazardry._version import __version__
from hazardry.kernels._check import KernelReport, check_kernel

__all__ = [
    "CauseRegressions",
    "CausesByGroup",
    "HazardEstimate",
    "HazardGroups",
    "HazardRegressionFitter",
    "HazardStates",
    "HazardWarning",
    "KernelHazardFitter",
    "KernelReport",
    "ParametricModels",
    "Population",
    "ProportionalityTest",
    "RiskSets",
    "__version__",
    "bandwidth",
    "check_kernel",
    "estimate_hazard",
    "fit_causes",
    "fit_groups",
    "fit_panel",
    "fit_states",
    "kernel_sums",
    "kernels",
    "risk_table",
    "simulation",
    "theory",
]
