"""Plain functions on arrays, for those who want no fitter."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from hazardry._fitting.curve_limits import pointwise_z
from hazardry._fitting.specification import Options
from hazardry._input.columns import (
    read_amounts,
    refuse_rows,
    require_same_index,
    require_same_length,
)
from hazardry._input.sources import Columns
from hazardry._input.timeline import read_times
from hazardry._util.arrays import Array
from hazardry._util.checks import USUAL_ALPHA, require_room
from hazardry._util.work import Work, thread_count
from hazardry.bandwidth import Selector
from hazardry.kernels import Kernel
from hazardry.kernels._registry import as_kernel
from hazardry.kernels._sums import Smoother


class RiskSets(NamedTuple):
    """The result of `risk_table`: arrays with a value for each time at which anyone leaves.

    Attributes
    ----------
    time
        The distinct times of exit, in order.
    events
        The number of events at each.
    censored
        The number censored at each.
    at_risk
        The number at risk just before each.
    """

    time: Array
    events: Array
    censored: Array
    at_risk: Array


class HazardEstimate(NamedTuple):
    """The result of `estimate_hazard`: arrays with a value for each time.

    Attributes
    ----------
    time
        The times.
    hazard
        The estimated hazard.
    variance
        The variance on which the limits rest.
    lower
        The lower limit, for each time by itself.
    upper
        The upper limit.
    bandwidth
        The bandwidth.
    """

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
    """Count the events, the censored and those at risk at each time.

    Parameters
    ----------
    durations, event_observed, entry, weights, event_of_interest, time_unit
        These are as in `KernelHazardFitter.fit`.

    Returns
    -------
    RiskSets
        The arrays time, events, censored and at_risk.

    Examples
    --------
    >>> from hazardry import risk_table
    >>> risk_table([1, 2, 2, 4], [1, 1, 0, 1]).at_risk
    array([4., 3., 1.])
    """
    options: dict[str, Any] = {"event_of_interest": event_of_interest, "time_unit": time_unit}
    table = Columns(durations, event_observed, entry, weights).read(options).table()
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
    """Smooth weighted points with a kernel.

    With the times of events as `points`, and events over numbers at risk as `weights`, the first
    sum is Breuil and Kaakaï's estimate of the hazard.

    Parameters
    ----------
    points
        The times s that carry the weights.
    weights
        A weight for each point, which may not be negative.
    times
        The times t at which to take the sums.
    bandwidth
        One number, one for each time, or a column of k numbers for results of shape (k, times).
    kernel, n_jobs
        These are as in `KernelHazardFitter`.
    variances
        The variance of each weight. By default it is the weight's square.

    Returns
    -------
    sums : numpy.ndarray
        The sum of κ(s) × weight over the points, for the kernel κ at each time.
    variances : numpy.ndarray
        The sum of κ(s)² × variance.

    References
    ----------
    Breuil, L. and Kaakaï, S. (2025). Nonparametric hazard rate estimation with associated kernels
    and minimax bandwidth choice.

    Examples
    --------
    >>> from hazardry import kernel_sums, risk_table
    >>> sets = risk_table([1, 2, 2, 4], [1, 1, 0, 1])
    >>> hazard, variance = kernel_sums(sets.time, sets.events / sets.at_risk, [0, 2], [[0.5], [1]])
    >>> hazard.shape
    (2, 2)
    """
    s = read_amounts("points", points)
    w = read_amounts("weights", weights)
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
    alpha: float = USUAL_ALPHA,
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
    spikes: str = "auto",
) -> HazardEstimate:
    """Fit a hazard in one call, and get plain arrays back.

    Parameters
    ----------
    durations, event_observed, entry, weights, event_of_interest, time_unit
        These are as in `KernelHazardFitter.fit`.
    weight_type, rounding, resolution, censored_at, cluster, spikes
        So are these.
    times
        The times to report, in any order. By default they are 301 times over the range in which
        enough subjects are at risk.
    kernel, bandwidth, estimator, alpha, n_jobs
        These are as in `KernelHazardFitter`.

    Returns
    -------
    HazardEstimate
        The arrays time, hazard, variance, lower, upper and bandwidth.

    Examples
    --------
    >>> from hazardry import estimate_hazard
    >>> from hazardry.simulation import simulate
    >>> data = simulate(0.5, 5000, censoring=0.1, seed=0)
    >>> estimate_hazard(data["duration"], data["event"], [1, 2]).hazard.round(1)
    array([0.5, 0.5])
    """
    at = None if times is None else read_times("times", times, time_unit)
    specification = Options(kernel, bandwidth, estimator, alpha, n_jobs=n_jobs).specify(
        at, rounding=rounding, resolution=resolution, censored_at=censored_at, spikes=spikes
    )
    columns = Columns(durations, event_observed, entry, weights, cluster=cluster)
    rows = columns.read_with(event_of_interest, time_unit, weight_type, rounding)
    model = specification.fit_rows(rows).model
    at = model.timeline if at is None else at
    bandwidths = model.bandwidth_at(at)
    curve = model.curve_at(at, bandwidths)
    limits = model.limits(curve, pointwise_z(specification.shown.alpha))
    return HazardEstimate(at, curve.hazard, curve.variance, *limits, bandwidths)
