"""Standardised curves: the survival of a whole population under a regression, and its hazard."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hazardry._inference.limits import pointwise_z
from hazardry._inference.prediction import (
    Accumulation,
    baseline_limits,
    by_stratum,
    origin_of,
    relative_risks,
    widened,
)
from hazardry._inference.regression import Baseline, Regression
from hazardry._input.episodes import Subjects
from hazardry._input.risk_table import SAME_TIME
from hazardry._likelihood.design_effects import DesignEffects
from hazardry._util.arrays import ROUNDING, TINY, Array, Indices, over
from hazardry._util.messages import setting, warn
from hazardry._util.quadrature import gauss_nodes, midpoints
from hazardry._util.work import Work, pieces
from hazardry.kernels._sums import PYTHON_COST

# The curves are means over every row. Their variances are taken from at most this many rows of each
# stratum, evenly spaced in risk. More changes the limits by under 1%.
ROWS_FOR_VARIANCE = 600
MOST_TIMES = 10_000
# It is worth a warning if the strata begin more than this share of the follow-up apart.
LATE_START = 0.02
COLUMNS = "hazard", "lower", "upper", "survival", "survival_lower", "survival_upper"


@dataclass(frozen=True, eq=False)
class _Part:
    """One stratum's sums of survival and of survival times relative risk, and a sample of it."""

    baseline: Baseline
    accumulation: Accumulation
    limits: Array
    survival: Array
    risk: Array
    rows: Array
    weights: Array


def standardize(
    fit: Regression,
    rows: Array,
    strata: Indices | None,
    subjects: Subjects,
    times: Array,
    alpha: float,
    work: Work,
    labels: Sequence[str],
) -> dict[str, Array]:
    """The COLUMNS at the times, for rows of scaled covariates, with limits by the delta method.

    `labels` name the strata.
    """
    if len(times) > MOST_TIMES:
        raise ValueError(f"times has {len(times):,} values; the limit here is {MOST_TIMES:,}")
    weights, z = subjects.weights / subjects.weights.sum(), pointwise_z(alpha)
    size = subjects.size_for(rows @ fit.curves.averages()[0])
    needed = [x for x in by_stratum(fit, strata, len(weights)) if weights[x[1]].any()]
    origin = max(baseline.model.records.table.start for baseline, _ in needed)
    if origin > fit.blocks[0] + LATE_START * (fit.blocks[-1] - fit.blocks[0]):
        warn(
            f"nobody in one stratum is at risk before {origin:g}, so the curves are those of "
            "people who have not had the event by then"
        )
    origin = max(origin, *(origin_of(baseline) for baseline, _ in needed))
    accumulations = [Accumulation(fit, baseline, times, origin) for baseline, _ in needed]
    _review_ends(fit, [baseline for baseline, _ in needed], times, labels)
    parts = [
        _sum_up(accumulation, rows[chosen], weights[chosen], times, alpha, work)
        for accumulation, (_, chosen) in zip(accumulations, needed, strict=True)
    ]
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        survival = np.minimum(sum(part.survival for part in parts), 1.0)
        limits = np.array([part.limits * part.risk / survival for part in parts])
        hazard = limits[:, 0].sum(axis=0)
        below, above = np.sqrt(((limits[:, 1:] - limits[:, :1]) ** 2).sum(axis=0))
        cost = PYTHON_COST * len(fit.blocks) * len(fit.terms)
        variances = [_variances(fit, parts, times, x, size) for x in pieces(len(times), cost)]
        of_survival, of_hazard = z * np.sqrt(np.concatenate(variances, axis=1))
        hazards = widened(np.stack([hazard, (hazard - below).clip(0), hazard + above]), of_hazard)
        curves = *hazards, survival, *_survival_limits(survival, of_survival)
    return dict(zip(COLUMNS, curves, strict=True))


def _review_ends(
    fit: Regression, needed: list[Baseline], times: Array, labels: Sequence[str]
) -> None:
    records = [baseline.model.records for baseline in needed]
    ends = np.array([max(x.table.end, x.intervals.end) for x in records]) * (1 + SAME_TIME)
    if np.any((times > ends.min()) & (times <= fit.blocks[-1])) and len(labels):
        label = labels[fit.baselines.index(needed[int(ends.argmin())])]
        warn(
            f"follow-up in the stratum {label} ends at {ends.min():g}, so the curves are missing "
            f"after that. Ask for earlier {setting('times')}, or make the strata a covariate."
        )


def _survival_limits(survival: Array, reach: Array) -> tuple[Array, Array]:
    """From a Poisson score interval for the cumulative hazard, whose plain half-width is `reach`.

    Its skew is capped, or the lower limit would be lowest at the start, where few are at risk.
    """
    relative = np.where(survival < 1 - ROUNDING, reach / -np.log(survival), 0.0)
    most = 1 + relative * np.exp(np.arcsinh(np.minimum(relative / 2, 1.0)))
    return survival**most, survival ** np.exp(-2 * np.arcsinh(relative / 2))


def _sum_up(
    accumulation: Accumulation, rows: Array, weights: Array, times: Array, alpha: float, work: Work
) -> _Part:
    fit, baseline = accumulation.fit, accumulation.baseline

    def sums(piece: slice) -> Array:
        survival = np.exp(-accumulation.of(rows[piece]))
        risks = relative_risks(fit, rows[piece], times)
        return np.stack([weights[piece] @ survival, weights[piece] @ (survival * risks)])

    cost = 2 * PYTHON_COST * (len(times) + len(fit.blocks))
    survival, risk = np.sum(work.map(sums, pieces(len(rows), cost), "standardising"), axis=0)
    rows, weights = rows[weights > 0], weights[weights > 0]
    if len(rows) > ROWS_FOR_VARIANCE:
        order = np.argsort(rows @ fit.curves.averages()[0])
        totals = np.cumsum(weights[order])
        levels = midpoints(ROWS_FOR_VARIANCE) * totals[-1]
        rows, weights = rows[order[totals.searchsorted(levels)]], 0 * levels + 2 * levels[0]
    limits = baseline_limits(fit, baseline, times, alpha)
    return _Part(baseline, accumulation, limits, survival, risk, rows, weights)


def _variances(
    fit: Regression, parts: list[_Part], times: Array, piece: slice, size: float
) -> Array:
    """Of the log survival and the log hazard, without the baseline's own error at that time."""
    times, curves = times[piece], fit.curves
    alive = [x.weights[:, None] * np.exp(-x.accumulation.of(x.rows)[:, piece]) for x in parts]
    dying = [
        survivors * relative_risks(fit, part.rows, times) * part.limits[0, piece]
        for part, survivors in zip(parts, alive, strict=True)
    ]
    all_alive, all_dying = (sum(x.sum(axis=0) for x in parted) for parted in (alive, dying))
    hats = np.eye(len(curves.times))
    slopes = np.zeros((2, len(times), *curves.effects.values.shape))
    variances = np.zeros((2, len(times)))
    for part, survivors, events in zip(parts, alive, dying, strict=True):
        rows, middles, centres = part.rows, part.accumulation.middles, part.baseline.centres
        survivors, events = survivors / all_alive, over(events, all_dying)
        # How each of the two logs moves with each row's cumulative hazard.
        pulls = np.stack([-survivors.T, (survivors - events).T])
        risks, areas = relative_risks(fit, rows, middles), part.accumulation.shares(piece)
        by_block = pulls @ risks * areas
        variances += _from_baseline(fit, part, by_block, areas)
        to_nodes, at_blocks = curves.between(hats, middles), curves.between(centres, middles)
        for j, column in enumerate(rows.T):
            moments = pulls @ (risks * column[:, None]) * areas - by_block * at_blocks[:, j]
            slopes[..., j] += moments @ to_nodes
        now = events.T @ rows - events.sum(axis=0)[:, None] * curves.between(centres, times)
        slopes[1] += curves.between(hats, times)[..., None] * now[:, None]
        # The rows are themselves a sample of the population.
        spreads = np.stack([survivors.T - part.weights, pulls[1]])
        variances += spreads**2 @ (1 / part.weights) / size
    flat = slopes.reshape(2, len(times), -1)
    return np.maximum(variances + ((flat @ curves.effects.covariance) * flat).sum(axis=-1), 0.0)


def _from_baseline(fit: Regression, part: _Part, by_block: Array, areas: Array) -> Array:
    """The variance from the baseline's integrals, given the slopes in the log of each."""
    model, exposure = part.baseline.model, part.baseline.exposure
    if (curve := model.with_covariance) is not None:
        edges = np.unique(np.concatenate([fit.blocks, *model.spikes]).clip(*fit.blocks[[0, -1]]))
        times, weights = gauss_nodes(edges)
        hazard, blocks = (
            np.nan_to_num(model.curve_at(times).hazard),
            fit.blocks[1:-1].searchsorted(times),
        )
        shares = over(weights * (hazard > 0), np.bincount(blocks, weights * hazard)[blocks])
        slopes, of_spikes = curve.errors(times, shares, blocks)
        moves, variance = by_block @ slopes, ((by_block @ of_spikes.toarray()) ** 2).sum(axis=-1)
        return np.asarray(variance + ((moves @ curve.covariance) * moves).sum(axis=-1))
    # A fit from before format 4, or one without events, goes by the counts that it expects.
    records = model.records
    table, widths = records.intervals, np.diff(fit.blocks)
    dispersion = table.event_variance.sum() / max(table.total_events, TINY)
    expected = areas * exposure / widths
    plain = np.divide(by_block**2, expected, np.zeros_like(by_block), where=expected > 0)
    variance = dispersion * plain.sum(axis=-1)
    if records.clustered_rows is not None:
        expected = part.accumulation.areas * exposure / widths
        slopes = np.divide(by_block, expected, np.zeros_like(by_block), where=expected > 0)
        excess = DesignEffects.between(fit.blocks, records.clustered_rows, table).excess
        variance += np.maximum(((slopes @ excess) * slopes).sum(axis=-1), 0.0)
    return np.asarray(variance)
