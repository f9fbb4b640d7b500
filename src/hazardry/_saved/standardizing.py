"""Standardised curves of fits from before format 4. No new fit is made with these formulas."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hazardry._fitting.curve_limits import pointwise_z
from hazardry._fitting.regression_model import Baseline, Regression
from hazardry._input.episodes import Subjects
from hazardry._likelihood.design_effects import DesignEffects
from hazardry._numbers.estimates import standardized
from hazardry._numbers.prediction import (
    Accumulation,
    baseline_limits,
    relative_risks,
    widened,
)
from hazardry._util.arrays import ROUNDING, TINY, Array, Indices, over
from hazardry._util.quadrature import midpoints
from hazardry._util.work import Work, pieces
from hazardry.kernels._sums import PYTHON_COST

# The variances were taken from at most this many rows of each stratum, evenly spaced in risk.
ROWS_FOR_VARIANCE = 600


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
    """As `standardized.standardize`, which it leaves any other fit to."""
    if not any(baseline.model.is_earlier for baseline in fit.baselines):
        return standardized.standardize(fit, rows, strata, subjects, times, alpha, work, labels)
    weights = subjects.weights / subjects.weights.sum()
    z = pointwise_z(alpha)
    size = subjects.size_for(rows @ fit.curves.averages()[0])
    origin, needed = standardized.shared_origin(fit, strata, subjects, times, labels)
    accumulations = [Accumulation(fit, baseline, times, origin) for baseline, _ in needed]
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
    return dict(zip(standardized.COLUMNS, curves, strict=True))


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
    fit = accumulation.fit
    baseline = accumulation.baseline

    def sums(piece: slice) -> Array:
        survival = np.exp(-accumulation.of(rows[piece]))
        risks = relative_risks(fit, rows[piece], times)
        return np.stack([weights[piece] @ survival, weights[piece] @ (survival * risks)])

    cost = 2 * PYTHON_COST * (len(times) + len(fit.blocks))
    survival, risk = np.sum(work.map(sums, pieces(len(rows), cost), "standardising"), axis=0)
    rows = rows[weights > 0]
    weights = weights[weights > 0]
    if len(rows) > ROWS_FOR_VARIANCE:
        order = np.argsort(rows @ fit.curves.averages()[0])
        totals = np.cumsum(weights[order])
        levels = midpoints(ROWS_FOR_VARIANCE) * totals[-1]
        rows = rows[order[totals.searchsorted(levels)]]
        weights = 0 * levels + 2 * levels[0]
    limits = baseline_limits(fit, baseline, times, alpha)
    return _Part(baseline, accumulation, limits, survival, risk, rows, weights)


def _variances(
    fit: Regression, parts: list[_Part], times: Array, piece: slice, size: float
) -> Array:
    """Of the log survival and the log hazard, without the baseline's own error at that time."""
    times = times[piece]
    curves = fit.curves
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
        rows = part.rows
        middles = part.accumulation.middles
        centres = part.baseline.centres
        survivors = survivors / all_alive
        events = over(events, all_dying)
        # How each of the two logs moves with each row's cumulative hazard.
        pulls = np.stack([-survivors.T, (survivors - events).T])
        risks = relative_risks(fit, rows, middles)
        areas = part.accumulation.shares(piece)
        by_block = pulls @ risks * areas
        variances += _from_baseline(fit, part, by_block, areas)
        to_nodes = curves.between(hats, middles)
        at_blocks = curves.between(centres, middles)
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
    model = part.baseline.model
    exposure = part.baseline.exposure
    records = model.records
    table = records.intervals
    widths = np.diff(fit.blocks)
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
