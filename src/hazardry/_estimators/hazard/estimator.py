"""The default estimator."""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from hazardry._estimators.base import Estimator, FittedState
from hazardry._estimators.curve import Curve
from hazardry._estimators.hazard import agreement
from hazardry._estimators.hazard.bandwidths import BandwidthGrid, automatic_range
from hazardry._estimators.hazard.candidates import Candidates
from hazardry._estimators.hazard.cleaning import clean
from hazardry._estimators.hazard.covariance import curve_covariance
from hazardry._estimators.hazard.curve import SmoothCurve
from hazardry._estimators.hazard.weights import weigh
from hazardry._estimators.problem import Problem
from hazardry._input.risk_table import RiskTable
from hazardry._likelihood.cells import Cells
from hazardry._likelihood.counts import CountLikelihood
from hazardry._likelihood.design_effects import MATERIAL, DesignEffects
from hazardry._likelihood.excess import Weighted
from hazardry._likelihood.records import Records
from hazardry._recording.spikes import Stretches, taken_for_noise
from hazardry._util.arrays import MARGIN, Array, Mask, over

SPIKES_NAMED = 5
# With clusters the fit is made again, at most this often, while the overdispersion at the width
# that it chose is materially more than it allowed for.
REFITS = 3


class AdaptiveLikelihood(Estimator):
    """A weighted average of local likelihood fits, whose weights change smoothly with time.

    Spikes are taken out first and keep their own rates. The curve through the smoothed cells keeps
    each one's area, and is then checked against the events.
    """

    name = "local-likelihood"
    rules: ClassVar[tuple[str, ...]] = ("auto",)
    limits_method = "sandwich variance, allowing for smoothing bias and the choice of bandwidth"

    def fit(self, problem: Problem) -> FittedState:
        """Clusters whose events come together make false bends, so their counts are divided."""
        divisor, wanted, state = 1.0, self._first_overdispersion(problem), None
        for _ in range(1 + REFITS):
            if wanted > MATERIAL * divisor:
                divisor = wanted
            elif state is not None:
                break
            state, wanted = self._beside_background(problem, divisor)
        assert state is not None
        return _with_clustered_spikes(state, problem.records)

    def _first_overdispersion(self, problem: Problem) -> float:
        design = problem.design_effects
        return 1.0 if design is None else design.bend_overdispersion()

    def _beside_background(self, problem: Problem, divisor: float) -> tuple[FittedState, float]:
        """With a background there are two fits: one unweighted, or one that gives the weights."""
        records, deaths = problem.records, problem.records.mortality
        if deaths is None:
            return self._fit(problem, divisor)
        table = records.intervals
        table = table if problem.risk is None else problem.risk.weigh(table, records.recording)
        first = self._fit(problem, divisor, deaths.weighted(table, None, net=False))[0].curve
        assert first is not None
        pilot = None if deaths.followed else first.pilot(deaths.times, records)
        state, wanted = self._fit(problem, divisor, deaths.weighted(table, pilot))
        return replace(state, unweighted=first if deaths.followed else None), wanted

    def _fit(
        self, problem: Problem, divisor: float, weighted: Weighted | None = None
    ) -> tuple[FittedState, float]:
        """The fit to the counts over `divisor`, and the overdispersion of bends at its width."""
        records, cleaned = problem.records, clean(problem.records.divided(divisor))
        interval = automatic_range(problem.with_intervals(cleaned.table))
        bursts = Stretches.none()
        if problem.risk is not None:
            cleaned = cleaned.weighted_by(problem.risk, records)
            if problem.risk.bursts is not None:
                cleaned, bursts = cleaned.apart_from(problem.risk.bursts)
        table, measured = cleaned.table, 1.0
        grid = BandwidthGrid.build(problem.with_intervals(table), interval).holding_events()
        cells = grid.cells
        if records.by_period:
            measured = cells.overdispersion()
            if records.stated.spikes != "smooth" and cleaned.overdispersion == 1:
                measured = taken_for_noise(measured)
            grid = replace(grid, overdispersion=measured)
        elif _may_be_copies(records, table):
            copies = min(cells.overdispersion(), table.tie_overdispersion)
            grid = replace(grid, overdispersion=copies)
        spikes, by_cell = (
            cleaned.spikes,
            measured * _overdispersion(table, cells, records.by_period),
        )
        if weighted is not None:
            cells = weighted.cells(cells, table, spikes.joined(bursts))
            spikes, bursts = (weighted.spikes(x, records.intervals) for x in (spikes, bursts))
            grid = replace(grid, cells=cells)
            by_cell = np.maximum(by_cell, measured * over(cells.squared, cells.events))
        weighing = weigh(Candidates.fit(grid))

        log_hazard, own = agreement.keep_cells(weighing.log_hazard, cells, by_cell)
        likelihood = CountLikelihood(cells, records, divisor, weighted)
        overall = max(cleaned.overdispersion, grid.overdispersion)
        errors = curve_covariance(weighing, likelihood, log_hazard[1:-1], overall, own)
        excess = cells.without_background(log_hazard, weighing.mean)
        curve = SmoothCurve.through(grid, excess, *errors)
        curve = curve if weighted is None else replace(curve, background=weighted.background)
        times, bandwidths = grid.times, weighing.bandwidth
        end = min(table.end, problem.kernel.support[1])
        tail = end > cells.stop * (1 + MARGIN) and Cells.split(table, np.array([cells.stop, end]))
        if tail and len(tail.centres):
            curve = curve.carried_on(tail)
            times, bandwidths = np.append(times, end), np.append(bandwidths, bandwidths[-1])
        if records.by_period:
            kept = spikes.joined(bursts)
            if weighted is None:
                missed = agreement.missed_periods(curve, table, cells, grid.overdispersion, kept)
                kept = kept.joined(missed)
            curve = curve.with_periods(kept, records.intervals)
        else:
            curve = curve.with_instants(spikes)
            if len(bursts):
                curve = curve.with_periods(curve.spikes.joined(bursts), records.intervals)

        expected = np.exp(log_hazard[1:-1]) * cells.exposure
        warnings = agreement.check(cells, expected, by_cell, divisor * records.table.weight_scale)
        if weighted is not None and len(spikes):
            warnings += agreement.check_background(cells)
        warnings = cleaned.warnings or warnings  # the one that names the cause best
        notes = cleaned.notes + about_spikes(curve.spikes)
        state = FittedState(times, bandwidths, weighing.selection, curve=curve, notes=notes)
        state, design = replace(state, warnings=warnings), problem.design_effects
        if design is None:
            return state, 1.0
        return state, design.bend_overdispersion(divisor / np.median(weighing.deviation) ** 2)

    def observed(self, problem: Problem, times: Array) -> Mask:
        known = super().observed(problem, times)
        if problem.intervals is not problem.table:  # the last period may outlast its recorded time
            known |= problem.intervals.at_risk_at(times) > 0
        return known & (times <= problem.records.last_look * (1 + MARGIN))

    def curve(self, state: FittedState, problem: Problem, times: Array, bandwidths: Array) -> Curve:
        assert state.curve is not None
        return state.curve.at(times, problem.records)


def _with_clustered_spikes(state: FittedState, records: Records) -> FittedState:
    """A spike's count varies as much as the clusters make it."""
    curve, rows = state.curve, records.clustered_rows
    if rows is None or curve is None or not len(spikes := curve.spikes):
        return state
    edges = np.union1d(spikes.starts, spikes.ends)
    design, own = (
        DesignEffects.between(edges, rows, records.intervals),
        edges.searchsorted(spikes.starts),
    )
    relative = over(
        (design.squared + np.diag(design.excess)) * (design.events > 0), design.events**2
    )
    spikes = replace(spikes, squared=np.maximum(spikes.squared, relative[own] * spikes.events**2))
    return replace(state, curve=replace(curve, spikes=spikes))


def _may_be_copies(records: Records, table: RiskTable) -> bool:
    """Whether ties among exact times may be repeated rows, whose scatter is noise and not hazard.

    Clusters and sampling weights have their own measure of it.
    """
    plain = records.guessed and records.clustered_rows is None
    return plain and table.squared is None and table.tie_overdispersion > 1


def _overdispersion(table: RiskTable, cells: Cells, by_period: bool) -> Array:
    """How many times Poisson's the variance of each cell's count is, from weights and ties."""
    if table.squared is not None:
        return np.maximum(over(cells.squared, cells.events), 1.0)
    return np.full(len(cells.events), 1.0 if by_period else table.tie_overdispersion)


def about_spikes(kept: Stretches) -> tuple[str, ...]:
    if not len(kept):
        return ()
    spans = zip(kept.starts[:SPIKES_NAMED], kept.ends[:SPIKES_NAMED], strict=True)
    named = ", ".join(f"{start:.6g} to {end:.6g}" for start, end in spans)
    more = f" and {len(kept) - SPIKES_NAMED:,} more" if len(kept) > SPIKES_NAMED else ""
    return (f"These periods stand out, and keep their own rates: {named}{more}.",)
