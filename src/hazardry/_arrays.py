"""Plain functions on arrays, for those who want no fitter."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from hazardry._data.columns import (
    read_amounts,
    refuse_rows,
    require_same_index,
    require_same_length,
)
from hazardry._data.rows import read_rows
from hazardry._data.timeline import read_times
from hazardry._fit.specification import Options
from hazardry._inference.limits import pointwise_z
from hazardry._util.checks import require_room
from hazardry._util.types import Array
from hazardry._util.work import Work, thread_count
from hazardry.bandwidth import Selector
from hazardry.kernels import Kernel
from hazardry.kernels._registry import as_kernel
from hazardry.kernels._sums import Smoother


class RiskSets(NamedTuple):
    """Events, censorings and the number at risk, at each time at which anyone leaves."""

    time: Array
    events: Array
    censored: Array
    at_risk: Array


class HazardEstimate(NamedTuple):
    """A hazard, the variance behind its pointwise limits, those limits, and the bandwidth."""

    time: Array
    hazard: Array
    variance: Array
    lower: Array
    upper: Array
    bandwidth: Array


def risk_table(
    durations: Any,
    event_observed: Any = None,
    *,
    entry: Any = None,
    weights: Any = None,
    event_of_interest: Any = None,
    time_unit: str | None = None,
) -> RiskSets:
    """Tabulate the risk sets. The arguments are those of `KernelHazardFitter.fit`.

    >>> risk_table([1, 2, 2, 4], [1, 1, 0, 1]).at_risk
    array([4., 3., 1.])
    """
    table = read_rows(
        durations,
        event_observed,
        entry,
        weights,
        event_of_interest=event_of_interest,
        time_unit=time_unit,
    ).table()
    removed = table.removed
    columns = table.times, table.events, removed - table.events, table.at_risk
    return RiskSets(*(column[removed > 0] for column in columns))


def kernel_sums(
    points: Any,
    weights: Any,
    times: Any,
    bandwidth: Any,
    *,
    kernel: str | Kernel = "gamma",
    variances: Any = None,
    n_jobs: int | None = None,
) -> tuple[Array, Array]:
    """Σ κ_{t,b}(s)·weight and Σ κ_{t,b}(s)²·variance over the points s, for each time t.

    `bandwidth` broadcasts against `times`: a number, one for each time, or a column of k
    bandwidths for results of shape (k, times). `variances` defaults to the squared weights.

    >>> sets = risk_table([1, 2, 2, 4], [1, 1, 0, 1])
    >>> hazard, variance = kernel_sums(sets.time, sets.events / sets.at_risk, [0, 2], [[0.5], [1]])
    >>> hazard.shape
    (2, 2)
    """
    s, w = read_amounts("points", points), read_amounts("weights", weights)
    v = w * w if variances is None else read_amounts("variances", variances)
    require_same_index(points=points, weights=weights, variances=variances)
    require_same_length(points=s, weights=w, variances=v)
    t = read_times("times", times, None)
    b = read_amounts("bandwidth", np.ravel(bandwidth))
    refuse_rows("bandwidth", b == 0, "is 0", b)
    b = b.reshape(np.shape(bandwidth))
    require_room(b[..., 0] if b.ndim else b, t)
    order = np.argsort(s)
    smoother = Smoother(as_kernel(kernel), s[order], w[order], v[order], Work(thread_count(n_jobs)))
    first, second = smoother.sums(t, b)
    return first, second


def estimate_hazard(
    durations: Any,
    event_observed: Any = None,
    times: Any = None,
    *,
    kernel: str | Kernel = "gamma",
    bandwidth: float | str | Selector = "auto",
    estimator: str | None = None,
    alpha: float = 0.05,
    entry: Any = None,
    weights: Any = None,
    event_of_interest: Any = None,
    time_unit: str | None = None,
    weight_type: str = "auto",
    rounding: str = "auto",
    resolution: float | None = None,
    censored_at: str = "auto",
    cluster: Any = None,
    n_jobs: int | None = None,
) -> HazardEstimate:
    """The whole fit in one call, at `times` in their order.

    The arguments are those of `KernelHazardFitter` and its `fit`.
    """
    at = None if times is None else read_times("times", times, time_unit)
    specification = Options(kernel, bandwidth, estimator, alpha, n_jobs=n_jobs).specify(
        at, rounding=rounding, resolution=resolution, censored_at=censored_at
    )
    rows = read_rows(
        durations,
        event_observed,
        entry,
        weights,
        event_of_interest=event_of_interest,
        time_unit=time_unit,
        weight_type=weight_type,
        rounding=rounding,
        cluster=cluster,
    )
    model = specification.fit_rows(rows).model
    at = model.timeline if at is None else at
    bandwidths = model.bandwidth_at(at)
    curve = model.curve_at(at, bandwidths)
    limits = model.limits(curve, pointwise_z(specification.shown.alpha))
    return HazardEstimate(at, curve.hazard, curve.variance, *limits, bandwidths)
