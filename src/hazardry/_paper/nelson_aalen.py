"""The paper's estimator: Nelson–Aalen increments smoothed by a kernel."""

import numpy as np

from hazardry._paper.base import Estimator, FittedState
from hazardry._paper.curve import Curve
from hazardry._paper.problem import Problem
from hazardry._util.arrays import Array
from hazardry._util.messages import setting, warn
from hazardry.kernels._base import (
    CompiledKernel,
    Kernel,
    checked_density,
    finite_roughness,
    integral,
)


class SumEstimator(Estimator):
    """An estimator that sums the kernel over the event times, and so depends on its mass."""

    limits_method = "martingale variance, with no allowance for smoothing bias"
    usual_censoring = "middle"  # where it also puts the events of a period

    def review(self, problem: Problem) -> None:
        kernel = problem.kernel
        table = problem.table
        if not isinstance(kernel, CompiledKernel):
            t = np.mean(np.clip(table.well_observed, *kernel.support))
            mass = float(integral(kernel, t, kernel.bandwidth_for(t, t / 20), lambda _, k: k))
            if abs(mass - 1) > 0.2:
                warn(
                    f"{kernel.name}.density integrates to {mass:.3g}, not 1, which scales the "
                    "hazard; see check_kernel"
                )
        if problem.points.events_at_zero and not _sees_zero(kernel, table.end / 100):
            warn(
                f"{table.events_at_zero * table.weight_scale:g} events at time 0 are lost to "
                f"{setting('estimator', self.name)}, because {setting('kernel', kernel.name)} is 0 "
                "there. The default estimator counts them, and so does "
                f"{setting('rounding', 'down')} if times are rounded."
            )


class NelsonAalen(SumEstimator):
    """hazard(t) = Σ κ_{t,b}(s)·d(s)/Y(s), with variance Σ κ_{t,b}(s)²·d(s)/Y(s)²."""

    name = "nelson-aalen"

    def curve(self, state: FittedState, problem: Problem, times: Array, bandwidths: Array) -> Curve:
        smoother = problem.smoother_from(state.smallest) if state.smallest else problem.smoother
        hazard, variance = np.maximum(smoother.sums(times, bandwidths), 0.0)
        return Curve(hazard, variance, unit_variance(problem, times, bandwidths))


def _sees_zero(kernel: Kernel, time: float) -> bool:
    t = np.array(time)
    b = kernel.bandwidth_for(t, t)
    return bool(checked_density(kernel, t, b, np.array(0.0), strict=False) > 0)


def unit_variance(problem: Problem, times: Array, bandwidths: Array) -> Array:
    """∫κ²/Y(t). Where nobody is at risk the data say no more than one subject would."""
    at_risk = problem.table.at_risk_at(times)
    return finite_roughness(problem.kernel, times, bandwidths) / np.where(at_risk > 0, at_risk, 1.0)
