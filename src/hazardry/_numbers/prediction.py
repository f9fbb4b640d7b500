"""The hazard and the cumulative hazard of given rows, under a regression."""

from collections.abc import Iterator

import numpy as np

from hazardry._fitting.curve_limits import pointwise_z
from hazardry._fitting.regression_model import Baseline, Regression
from hazardry._input.risk_table import SAME_TIME
from hazardry._util.arrays import LARGEST_LOG, Array, Indices, Mask
from hazardry._util.checks import MOST_ESTIMATES
from hazardry._util.compiled import core
from hazardry._util.messages import setting, warn
from hazardry._util.quadrature import Integral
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
            variance = fit.curves.variance(times, rows[chosen], centres)
            reach = pointwise_z(alpha) * np.sqrt(
                variance + fit.bend_variance(rows[chosen])[:, None]
            )
            limits = widened(limits, reach)
        result[:, chosen] = limits * relative_risks(fit, rows[chosen], times)
    return result


def origin_of(baseline: Baseline) -> float:
    """Where survival starts, if not with the first row.

    A few events that come before a time with nobody at risk would decide all of it.
    """
    model = baseline.model
    table = baseline.model.records.intervals
    gaps = np.flatnonzero((table.at_risk == 0) & (table.times <= table.well_observed[0]))
    if not len(gaps) or not table.events[: gaps[-1]].any() or model.with_covariance is None:
        return 0.0
    origin = float(table.times[gaps[-1]])
    warn(
        f"nobody is at risk just before {origin:g}, and only a few are earlier, so survival is "
        "that of people who have not had the event by then"
    )
    return origin


def baseline_integral(fit: Regression, baseline: Baseline, origin: float = 0.0) -> Integral:
    """Times with nobody at risk, or before the `origin`, add nothing to it."""
    model = baseline.model
    edges = fit.blocks
    table = baseline.model.records.intervals
    gaps = np.append(0.0, table.times)[np.diff(table.at_risk > 0, prepend=False, append=False)]
    cuts = [edges, gaps, np.array([origin]), *model.spikes, model.cycle_edges, model.state.times]

    def hazard(at: Array) -> Array:
        return np.nan_to_num(baseline_limits(fit, baseline, at, None)[0]) * (at >= origin)

    return Integral(hazard, np.unique(np.clip(np.concatenate(cuts), edges[0], edges[-1])))


class Accumulation:
    """A baseline's cumulative hazard, cut into the blocks in which the effects are constant.

    Attributes
    ----------
    areas
        The `baseline_integral` over each block.
    block, part
        For each time, its block and the integral from that block's start. The latter is NaN after
        the last time at which anyone is at risk.
    """

    def __init__(
        self, fit: Regression, baseline: Baseline, times: Array, origin: float = 0.0
    ) -> None:
        edges = fit.blocks
        records = baseline.model.records
        end = max(records.intervals.end, records.table.end)
        integral = baseline_integral(fit, baseline, origin)
        inside = np.clip(baseline.model.beside_instants(times), edges[0], edges[-1])
        reached = integral(inside)
        at_edges = integral(edges)
        self.fit = fit
        self.baseline = baseline
        self.middles = (edges[1:] + edges[:-1]) / 2
        self.areas = np.diff(at_edges)
        self.block = edges[1:-1].searchsorted(inside)
        unknown = (times > end * (1 + SAME_TIME)) | ((times < origin) & (times > edges[0]))
        self.part = np.where(unknown, np.nan, reached - at_edges[self.block])

    def of(self, rows: Array) -> Array:
        """The cumulative hazard of each row at each time."""
        return self._of(rows, self.block[None], self.part)

    def of_each(self, rows: Array) -> Array:
        """The same if the times are each row's own, one row after another."""
        return self._of(rows, self.block.reshape(len(rows), -1), self.part.reshape(len(rows), -1))

    def _of(self, rows: Array, block: Indices, part: Array) -> Array:
        risks = relative_risks(self.fit, rows, self.middles)
        steps = risks * self.areas
        before = np.cumsum(steps, axis=1) - steps
        return np.asarray(
            np.take_along_axis(before, block, 1) + np.take_along_axis(risks, block, 1) * part
        )

    def shares(self, times: slice) -> Array:
        """The baseline's integral in each block (columns) up to each of these times (rows)."""
        blocks = np.arange(len(self.areas))
        block = self.block[times, None]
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


def after_own_times(
    fit: Regression,
    rows: Array,
    strata: Indices | None,
    starts: Array,
    times: Array,
    cumulative: bool,
) -> Array:
    """The hazard this long after each row's start, or its integral since. Shaped (rows, times)."""
    require_room(len(rows), len(times))
    result = np.empty((len(rows), len(times)))
    for baseline, chosen in by_stratum(fit, strata, len(rows)):
        for piece in pieces(
            len(chosen), PYTHON_COST * (len(fit.blocks) + len(times) * len(fit.terms))
        ):
            own = rows[chosen[piece]]
            at = starts[chosen[piece], None] + np.append(0.0, times)
            if cumulative:
                totals = Accumulation(fit, baseline, at.ravel()).of_each(own)
                result[chosen[piece]] = totals[:, 1:] - totals[:, :1]
            else:
                logs = np.einsum(
                    "rj,rtj->rt", own, fit.curves.at(at.ravel()).reshape(*at.shape, -1)
                )
                level = baseline_limits(fit, baseline, at.ravel(), None).reshape(at.shape)
                result[chosen[piece]] = (level * np.exp(logs.clip(-LARGEST_LOG, LARGEST_LOG)))[
                    :, 1:
                ]
    return result


def review_starts(fit: Regression, strata: Indices | None, starts: Array) -> Mask:
    """Whether anyone in each row's stratum is at risk at its start. It warns if not."""
    known = np.ones(len(starts), dtype=bool)
    for baseline, chosen in by_stratum(fit, strata, len(starts)):
        first, last = baseline.model.records.observed
        own = starts[chosen]
        known[chosen] = first.searchsorted(own * (1 + SAME_TIME), "right") > last.searchsorted(
            own * (1 - SAME_TIME)
        )
    if not known.all():
        warn(
            f"nobody is at risk at {setting('conditional_after', float(starts[~known][0]))}, so "
            f"such rows are missing. Follow-up runs from {fit.observed[0, 0]:g} to "
            f"{fit.observed[1, -1]:g}."
        )
    return known
