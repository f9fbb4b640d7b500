"""The hazard and the cumulative hazard of given rows, under a regression."""

from collections.abc import Iterator

import numpy as np

from hazardry._inference.limits import pointwise_z
from hazardry._inference.regression import Baseline, Regression
from hazardry._input.risk_table import SAME_TIME
from hazardry._util.arrays import LARGEST_LOG, Array, Indices, running
from hazardry._util.checks import MOST_ESTIMATES
from hazardry._util.compiled import core
from hazardry._util.messages import setting, warn
from hazardry._util.quadrature import mean_between
from hazardry._util.work import pieces
from hazardry.kernels._sums import PYTHON_COST


def by_stratum(
    fit: Regression, strata: Indices | None, count: int
) -> Iterator[tuple[Baseline, Indices]]:
    """Each baseline that is needed, with its rows."""
    if not fit.baselines:
        raise ValueError(
            f"the model has {fit.facts['strata']:,} strata, so it gives hazard ratios only. "
            f"Hazards need at most {core.MOST_STRATA} strata, with several events in each."
        )
    strata = np.zeros(count, dtype=np.intp) if strata is None else strata
    return ((fit.baselines[s], np.flatnonzero(strata == s)) for s in np.unique(strata))


def require_room(rows: int, times: int) -> None:
    if rows * times > MOST_ESTIMATES:
        raise ValueError(
            f"{rows:,} rows at {times:,} times is too much to hold; the limit for their product is "
            f"{MOST_ESTIMATES:,}. Give fewer {setting('times')}, or a part of the rows at once."
        )


def relative_risks(fit: Regression, rows: Array, times: Array) -> Array:
    """Shaped (rows, times)."""
    logs = rows @ fit.curves.at(times).T
    return np.exp(np.clip(logs, -LARGEST_LOG, LARGEST_LOG, out=logs), out=logs)


def baseline_limits(
    fit: Regression, baseline: Baseline, times: Array, alpha: float | None
) -> Array:
    """The hazard where all scaled covariates are 0, as a row, and with alpha its limits."""
    curve = baseline.model.curve_at(times)
    limits = () if alpha is None else baseline.model.limits(curve, pointwise_z(alpha))
    return np.stack([curve.hazard, *limits]) * np.exp(-fit.curves.between(baseline.offsets, times))


def widened(limits: Array, reach: Array) -> Array:
    """An estimate and its limits, with an independent error that reaches this far in its log."""
    estimate, lower, upper = limits
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        below, above = (np.hypot(np.log(x / estimate), reach) for x in (lower, upper))
        lower = np.where(estimate == 0, 0.0, estimate * np.exp(-below))
        upper = np.where(estimate == 0, upper * np.exp(reach), estimate * np.exp(above))
    return np.stack(np.broadcast_arrays(estimate, lower, upper))


def hazards(
    fit: Regression, rows: Array, strata: Indices | None, times: Array, alpha: float | None
) -> Array:
    """Shaped (3, rows, times) with limits, and (1, rows, times) if alpha is None."""
    require_room(len(rows), len(times))
    result = np.empty((1 if alpha is None else 3, len(rows), len(times)))
    for baseline, chosen in by_stratum(fit, strata, len(rows)):
        limits = baseline_limits(fit, baseline, times, alpha)[:, None]
        if alpha is not None:
            centres = fit.curves.between(baseline.centres, times)
            reach = pointwise_z(alpha) * np.sqrt(fit.curves.variance(times, rows[chosen], centres))
            limits = widened(limits, reach)
        result[:, chosen] = limits * relative_risks(fit, rows[chosen], times)
    return result


def origin_of(baseline: Baseline) -> float:
    """Where survival starts, if not with the first row.

    A few events that come before a time with nobody at risk would decide all of it.
    """
    model, table = baseline.model, baseline.model.records.intervals
    gaps = np.flatnonzero((table.at_risk == 0) & (table.times <= table.well_observed[0]))
    if not len(gaps) or not table.events[: gaps[-1]].any() or model.with_covariance is None:
        return 0.0
    origin = float(table.times[gaps[-1]])
    warn(
        f"nobody is at risk just before {origin:g}, and only a few are earlier, so survival is "
        "that of people who have not had the event by then"
    )
    return origin


class Accumulation:
    """A baseline's cumulative hazard, cut into the blocks in which the effects are constant.

    Attributes
    ----------
    areas
        The baseline's integral over each block. Times with nobody at risk, or before the `origin`,
        add nothing.
    block, part
        For each time, its block and the integral from that block's start. The latter is NaN after
        the last time at which anyone is at risk.
    """

    def __init__(
        self, fit: Regression, baseline: Baseline, times: Array, origin: float = 0.0
    ) -> None:
        model = baseline.model
        edges, table = fit.blocks, model.records.intervals
        end = max(table.end, model.records.table.end)
        gaps = np.append(0.0, table.times)[np.diff(table.at_risk > 0, prepend=False, append=False)]
        cuts = [edges, gaps, np.array([origin]), *model.spikes, model.state.times]
        panels = np.unique(np.clip(np.concatenate(cuts), edges[0], edges[-1]))

        def hazard(at: Array) -> Array:
            return np.nan_to_num(baseline_limits(fit, baseline, at, None)[0]) * (at >= origin)

        totals = running(mean_between(hazard, panels[:-1], panels[1:]) * np.diff(panels))
        inside = np.clip(times, edges[0], edges[-1])
        starts = panels[panel := panels[1:-1].searchsorted(inside)]
        reached = totals[panel] + mean_between(hazard, starts, inside) * (inside - starts)
        at_edges = totals[panels.searchsorted(edges)]
        self.fit, self.baseline, self.middles = fit, baseline, (edges[1:] + edges[:-1]) / 2
        self.areas, self.block = np.diff(at_edges), edges[1:-1].searchsorted(inside)
        unknown = (times > end * (1 + SAME_TIME)) | ((times < origin) & (times > edges[0]))
        self.part = np.where(unknown, np.nan, reached - at_edges[self.block])

    def of(self, rows: Array) -> Array:
        """The cumulative hazard of each row at each time."""
        risks = relative_risks(self.fit, rows, self.middles)
        steps = risks * self.areas
        before = np.cumsum(steps, axis=1) - steps
        return np.asarray(before[:, self.block] + risks[:, self.block] * self.part)

    def shares(self, times: slice) -> Array:
        """The baseline's integral in each block (columns) up to each of these times (rows)."""
        blocks, block = np.arange(len(self.areas)), self.block[times, None]
        return (blocks < block) * self.areas + (blocks == block) * self.part[times, None]


def cumulative_hazards(fit: Regression, rows: Array, strata: Indices | None, times: Array) -> Array:
    """Shaped (rows, times)."""
    require_room(len(rows), len(times))
    result = np.empty((len(rows), len(times)))
    for baseline, chosen in by_stratum(fit, strata, len(rows)):
        accumulation = Accumulation(fit, baseline, times, origin_of(baseline))
        for piece in pieces(len(chosen), PYTHON_COST * len(fit.blocks)):
            result[chosen[piece]] = accumulation.of(rows[chosen[piece]])
    return result
