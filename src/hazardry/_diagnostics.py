"""Warnings about data that a fit can use only in part."""

from __future__ import annotations

import numpy as np

from hazardry._messages import warn
from hazardry._problem import Problem
from hazardry.kernels._base import CompiledKernel

FEW_EVENTS = 10
# Events that span less than this share of the range are all but one spike.
NEARLY_EQUAL = 1e-4
# A lognormal or Weibull kernel wider than this has almost none of its mass near t.
WIDEST_RELATIVE = 3.0


def warn_about_data(problem: Problem) -> None:
    table = problem.table
    _warn_about_mass(problem)
    events = table.total_events
    if events == 0:
        warn("there are no events: the hazard is estimated as 0, with an upper limit above it")
        return
    first, last = table.event_quantiles(np.array([1e-9, 1.0]))
    if events < FEW_EVENTS * (1 - 1e-9):
        counted = "1 event" if events == 1 else f"{events:.3g} events"
        warn(f"only {counted}: the curve says little, so go by its interval")
    elif last - first <= NEARLY_EQUAL * last and not table.grouped:
        warn("all events happen at nearly the same time, so the curve is a single spike")
    if problem.estimator != "local-likelihood" and problem.points.times[0] == 0:
        _warn_about_zero(problem)


def check_fixed_bandwidth(problem: Problem, b: float) -> None:
    """Catch a time given where the kernel's bandwidth has no unit."""
    kernel = problem.kernel
    if kernel.time_power == 0 and kernel.gamma == 1 and b > WIDEST_RELATIVE:
        raise ValueError(
            f"bandwidth={b:g} is too wide: for kernel={kernel.name!r} it is not a time but a "
            f"relative spread, usually 0.05 to 1 and at most {WIDEST_RELATIVE:g}"
        )


def _warn_about_zero(problem: Problem) -> None:
    kernel, table = problem.kernel, problem.table
    if table.events[0] == 0 or table.grouped:
        return
    t = np.array(table.end / 100)
    if not kernel._values(t, kernel.bandwidth_for(t, t), np.array(0.0), strict=False) > 0:
        warn(
            f"{table.events[0] * table.weight_scale:g} events at time 0 are lost to "
            f"estimator={problem.estimator!r}, because kernel={kernel.name!r} is 0 there. The "
            "default estimator counts them, and so does rounding='down' if times are rounded."
        )


def _warn_about_mass(problem: Problem) -> None:
    kernel, table = problem.kernel, problem.table
    if isinstance(kernel, CompiledKernel) or problem.estimator == "local-likelihood":
        return
    t = np.mean(np.clip(table.well_observed, *kernel.support))
    mass = float(kernel._integral(t, kernel.bandwidth_for(t, t / 20), lambda _, k: k))
    if abs(mass - 1) > 0.2:
        warn(
            f"{kernel.name}.density integrates to {mass:.3g}, not 1, which scales the hazard; "
            "see check_kernel"
        )
