"""Warnings about data that a fit can use only in part."""

from __future__ import annotations

import numpy as np

from hazardry._messages import warn
from hazardry._problem import Problem

FEW_EVENTS = 10
# Events that span less than this share of the range are all but one spike.
NEARLY_EQUAL = 1e-4


def warn_about_data(problem: Problem) -> None:
    table = problem.table
    events = table.total_events
    if events == 0:
        warn("there are no events: the hazard is estimated as 0, with an upper limit above it")
        return
    first, last = table.event_quantiles(np.array([1e-9, 1.0]))
    if events < FEW_EVENTS * (1 - 1e-9):
        warn(f"only {events:.3g} events: the curve says little, so go by its interval")
    elif last - first <= NEARLY_EQUAL * last and not table.grouped:
        warn("all events happen at nearly the same time, so the curve is a single spike")
    if problem.estimator != "local-likelihood" and problem.points.times[0] == 0:
        _warn_about_zero(problem)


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
