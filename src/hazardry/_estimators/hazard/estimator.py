"""The default estimator."""

from __future__ import annotations

from dataclasses import replace
from typing import ClassVar

import numpy as np

from hazardry._estimators.base import Estimator, FittedState
from hazardry._estimators.curve import Curve
from hazardry._estimators.hazard import agreement, curve
from hazardry._estimators.hazard.bandwidths import BandwidthGrid, automatic_range
from hazardry._estimators.hazard.candidates import Candidates
from hazardry._estimators.hazard.cleaning import clean
from hazardry._estimators.hazard.clustering import fit_allowing_for
from hazardry._estimators.hazard.weights import average, weigh
from hazardry._estimators.problem import Problem
from hazardry._input.risk_table import RiskTable
from hazardry._likelihood.cells import Cells
from hazardry._likelihood.records import Records
from hazardry._recording.bunching import count_bunches
from hazardry._recording.spikes import MOST_OVERDISPERSION, Stretches
from hazardry._util.types import Array, Mask
from hazardry._util.words import setting, word

SPIKES_NAMED = 5


class AdaptiveLikelihood(Estimator):
    """A weighted average of local likelihood fits, whose weights change smoothly with time.

    Spikes are taken out first and keep their own rates. The curve through the smoothed cells keeps
    each one's area, and is then checked against the events.
    """

    name = "local-likelihood"
    rules: ClassVar[tuple[str, ...]] = ("auto",)
    limits_method = "sandwich variance, allowing for smoothing bias and the choice of bandwidth"

    def fit(self, problem: Problem) -> FittedState:
        if problem.design_effects is None:
            return self._fit(problem, 1.0)
        return fit_allowing_for(problem.design_effects, problem, self._fit)

    def _fit(self, problem: Problem, divisor: float) -> FittedState:
        """`divisor` is what the problem's counts have been divided by."""
        records, cleaned = problem.records, clean(problem.records)
        interval = automatic_range(problem.with_intervals(cleaned.table))
        if problem.risk is not None:
            cleaned = cleaned.weighted_by(problem.risk, records)
        rest, table = problem.with_intervals(cleaned.table), cleaned.table
        grid = BandwidthGrid.build(rest, interval)
        if (
            cleaned.overdispersion == 1 and grid.overdispersion > MOST_OVERDISPERSION
        ):  # too much scatter to be noise
            grid = replace(
                grid, overdispersion=max(MOST_OVERDISPERSION**3 / grid.overdispersion**2, 1.0)
            )
        measured = grid.overdispersion
        if _may_be_copies(records, table):
            grid = replace(
                grid, overdispersion=min(grid.cells.overdispersion(), table.tie_overdispersion)
            )
        weighing = weigh(Candidates.fit(grid))
        smoothed = {"time": grid.times, "bandwidth": weighing.bandwidth, **average(weighing)}
        for name in ("log_variance", "log_band_variance"):
            smoothed[name] = smoothed[name] + np.log(
                max(cleaned.overdispersion / grid.overdispersion, 1.0)
            )

        cells = grid.cells
        overdispersion = measured * _overdispersion(table, cells, records.by_period)
        smoothed = agreement.keep_cells(smoothed, cells, overdispersion)
        fitted = curve.build(smoothed, cells, grid.scale.knee, records.by_period)
        kept, end = cleaned.spikes, min(table.end, problem.kernel.support[1])
        if end > cells.stop * (1 + 1e-6):
            tail = Cells.split(table, np.array([cells.stop, end]))
            fitted = curve.carried_on(fitted, tail) if len(tail.centres) else fitted
        if records.by_period:
            kept = kept.joined(agreement.missed_periods(fitted, table, cells, grid.overdispersion))
        else:
            kept = curve.on_top(fitted, kept)
        expected = np.exp(smoothed["log_hazard"][1:-1]) * cells.exposure
        warnings = agreement.check(
            cells, expected, overdispersion, divisor * records.table.weight_scale
        )
        if records.guessed and (bunches := count_bunches(table)):
            warnings = (_bunched(bunches),)
        span = records.intervals.start, records.intervals.end
        notes = cleaned.notes + about_spikes(kept)
        fitted = curve.with_own_rates(fitted, kept, span if records.by_period else None)
        return FittedState(fitted, weighing.selection, notes, cleaned.warnings + warnings)

    def observed(self, problem: Problem, times: Array) -> Mask:
        known = super().observed(problem, times)
        if problem.intervals is not problem.table:  # the last period may outlast its recorded time
            known |= problem.intervals.at_risk_at(times) > 0
        return known

    def curve(self, state: FittedState, problem: Problem, times: Array, bandwidths: Array) -> Curve:
        span = problem.intervals.start, problem.intervals.end
        return curve.read(state.fitted, times, span, problem.records.shift)

    def spikes(self, state: FittedState) -> tuple[Array, Array]:
        kept = curve.own_rates(state.fitted)
        return kept.starts, kept.ends


def _may_be_copies(records: Records, table: RiskTable) -> bool:
    """Whether ties among exact times may be repeated rows, whose scatter is noise and not hazard.

    Clusters and sampling weights have their own measure of it.
    """
    plain = records.guessed and not records.by_period and records.clustered_rows is None
    return plain and table.squared is None and table.tie_overdispersion > 1


def _overdispersion(table: RiskTable, cells: Cells, by_period: bool) -> Array:
    """How many times Poisson's the variance of each cell's count is, from weights and ties."""
    if table.squared is not None:
        return np.maximum(cells.squared / np.maximum(cells.events, 1e-300), 1.0)
    return np.full(len(cells.events), 1.0 if by_period else table.tie_overdispersion)


def about_spikes(kept: Stretches) -> tuple[str, ...]:
    if not len(kept):
        return ()
    spans = zip(kept.starts[:SPIKES_NAMED], kept.ends[:SPIKES_NAMED], strict=True)
    named = ", ".join(f"{start:.6g} to {end:.6g}" for start, end in spans)
    more = f" and {len(kept) - SPIKES_NAMED:,} more" if len(kept) > SPIKES_NAMED else ""
    return (f"These periods stand out, and keep their own rates: {named}{more}.",)


def _bunched(count: int) -> str:
    return (
        f"the events come in {count} or more bursts, with next to none between. If each was dated "
        "to the visit that found it, the curve shows the visits and not the hazard: give the last "
        f"visit without the event too, with {word('fit_interval_censoring')}. If the times are "
        f"exact, set {setting('rounding', 'none')}."
    )
