"""The terms of a log hazard, and how likely each is before the data is seen."""

from hazardry._terms.axis import Axis
from hazardry._terms.base import Terms
from hazardry._terms.cycles import cycles
from hazardry._terms.jumps import bends, corners, jumps
from hazardry._terms.kernels import kernel_terms
from hazardry._terms.laws import humps, laws
from hazardry._terms.peaks import peaks
from hazardry._terms.starts import early_risks, slow_starts
from hazardry.kernels import Kernel

# `make tune` retunes these on random hazards, and docs/tuning.md says how.
ODDS = {
    # The odds of each law.
    "constant": 0.49,
    "linear in t": 0.26,
    "linear in log t": 0.092,
    "linear in log(t + c)": 0.082,
    "quadratic in t": 0.074,
    "quadratic in log t": 0.053,
    "linear in t and log t": 0.021,
    "rising and falling powers": 0.046,
    "a rate for each cell": 0.001,
    # The odds of kernels are the product of those of their scale and of their width.
    "kernels even in t": 0.086,
    "kernels even in root t": 0.056,
    "kernels even in log t": 0.061,
    "very wide kernels": 0.17,
    "wide kernels": 0.32,
    "middling kernels": 0.19,
    "narrow kernels": 0.06,
    "very narrow kernels": 0.02,
    # The number of each kind of feature that a hazard is expected to have.
    "jump": 0.12,
    "bend": 0.098,
    "corner": 0.097,
    "hump": 0.092,
    "peak": 0.19,
    "early risk": 0.42,
    "slow start": 0.088,
    "cycle": 0.046,
}
FEATURES = jumps, bends, corners, humps, peaks, early_risks, slow_starts, cycles


def hazard_terms(axis: Axis, kernel: Kernel, level: float) -> Terms:
    """`level` is the log of the crude rate."""
    smooths = sorted([*laws(axis), *kernel_terms(axis, kernel)], key=lambda x: len(x.basis))
    return Terms(level, smooths, [kind(axis) for kind in FEATURES], ODDS)
