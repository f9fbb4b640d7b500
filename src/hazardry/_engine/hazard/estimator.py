"""The default estimator."""

from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar

import numpy as np

from hazardry._engine import features
from hazardry._engine.hazard import agreement
from hazardry._engine.hazard.cleaning import clean
from hazardry._engine.hazard.counted import CountFit, CountFitter
from hazardry._engine.hazard.curve import SmoothCurve
from hazardry._input.stretches import Stretches
from hazardry._likelihood.cells import Cells
from hazardry._likelihood.design_effects import MATERIAL, DesignEffects
from hazardry._likelihood.excess import Weighted
from hazardry._likelihood.records import Records
from hazardry._paper.bandwidths import automatic_range
from hazardry._paper.base import Estimator, FittedState
from hazardry._paper.curve import Curve
from hazardry._paper.problem import Problem
from hazardry._util.arrays import MARGIN, TINY, Array, Mask, over

# The summary lists this many spikes, and counts the rest.
SPIKES_NAMED = 5
# A spike is reported with a probability of at least this share of its certainty. It is the
# probability from which a period is surely taken for one.
CERTAIN_SPIKE = 0.9
# The summary speaks of an overdispersion from this size on.
NOTABLE_SCATTER = 1.5
# With clusters the fit is made again, at most this often, while the overdispersion at the width
# that it chose is materially more than it allowed for.
REFITS = 3


class AdaptiveLikelihood(Estimator):
    """The log hazard as a sum of terms, averaged over the models by their evidence.

    The curve through the fitted cells keeps each one's area, and is checked against the events.
    """

    name = "local-likelihood"
    rules: ClassVar[tuple[str, ...]] = ("auto",)
    limits_method = "posterior variance, allowing for smoothing bias and the choice of terms"

    def fit(self, problem: Problem) -> FittedState:
        """The fit, with the counts divided by the overdispersion of any clusters.

        Clusters whose events come together would otherwise make false bends.
        """
        first = self._first_overdispersion(problem)
        divisor = first if first > MATERIAL else 1.0
        state, overdispersion = self._beside_background(problem, divisor)
        for _ in range(REFITS):
            if not overdispersion > MATERIAL * divisor:
                break
            divisor = overdispersion
            state, overdispersion = self._beside_background(problem, divisor)
        return replace(
            state,
            curve=_with_clustered_spikes(state.curve, problem.records),
            unweighted=_with_clustered_spikes(state.unweighted, problem.records),
        )

    def _first_overdispersion(self, problem: Problem) -> float:
        design = problem.design_effects
        return 1.0 if design is None else design.bend_overdispersion()

    def _beside_background(self, problem: Problem, divisor: float) -> tuple[FittedState, float]:
        """What `_fit` gives. With a background, an unweighted fit comes first.

        For a net hazard that is kept too. For a shared excess it gives the deaths' weights.
        """
        records = problem.records
        deaths = records.mortality
        if deaths is None:
            return self._fit(problem, divisor)
        table = records.intervals
        if problem.risk is not None:
            table = problem.risk.weigh(table, records.recording)
        first = self._fit(problem, divisor, deaths.weighted(table, None, net=False))[0].curve
        assert first is not None
        pilot = None if deaths.followed else first.pilot(deaths.times, records)
        weighted = deaths.weighted(table, pilot)
        if weighted.net:
            weighted = replace(weighted, possible=first.spikes)
        state, overdispersion = self._fit(problem, divisor, weighted)
        return replace(state, unweighted=first if deaths.followed else None), overdispersion

    def _fit(
        self, problem: Problem, divisor: float, weighted: Weighted | None = None
    ) -> tuple[FittedState, float]:
        """The fit to the counts over `divisor`, and the overdispersion of bends at its width."""
        records = problem.records
        cleaned = clean(records.divided(divisor))
        interval = automatic_range(problem.with_intervals(cleaned.table))
        bursts = Stretches.none()
        if problem.risk is not None:
            cleaned = cleaned.weighted_by(problem.risk, records)
            if problem.risk.bursts is not None:
                cleaned, bursts = cleaned.apart_from(problem.risk.bursts)
        apart = cleaned.instants.joined(bursts)
        fit = CountFitter(problem, cleaned, interval, divisor, weighted, apart).fit()
        cells = fit.cells
        smoothing = fit.smoothing
        table = cleaned.table
        curve = fit.curve
        times = smoothing.grid.axis.times
        bandwidths, selection = smoothing.bandwidths(problem.kernel)

        # A few far outliers may lie beyond the cells.
        end = min(table.end, problem.kernel.support[1])
        if end > cells.stop * (1 + MARGIN):
            tail = Cells.split(table, np.array([cells.stop, end]))
            if len(tail.centres):
                curve = curve.carried_on(tail)
                times = np.append(times, end)
                bandwidths = np.append(bandwidths, bandwidths[-1])

        # What was taken out of the counts is put back, at its own rate.
        # A spike may have taken a share of what a burst left in.
        left_in = 1 - np.append(fit.spikes.certainty, 0.0)[fit.spikes.holding(bursts.middles)]
        bursts = replace(bursts, certainty=1 - (1 - bursts.certainty) * left_in)
        spikes = fit.spikes.around(bursts).joined(bursts)
        if weighted is not None:  # an instant's deaths are all in excess, and need no weights
            spikes = weighted.spikes(spikes, records.intervals)
        if records.by_period:
            curve = curve.with_periods(spikes, records.intervals)
        else:
            curve = curve.with_instants(cleaned.instants, spikes)

        # Last, the curve is checked against the events.
        expected = np.exp(cells.with_background(smoothing.log_hazard)[1:-1]) * cells.exposure
        overdispersion = fit.overdispersion
        if not records.by_period:
            overdispersion = overdispersion * table.tie_overdispersion
        scale = divisor * records.table.weight_scale
        warnings = agreement.check(cells, expected, overdispersion, scale)
        if weighted is not None and len(curve.spikes):
            warnings += agreement.check_background(cells)
        state = FittedState(
            times,
            bandwidths,
            selection,
            curve=curve,
            notes=cleaned.notes + about_spikes(curve.spikes) + _about_detail(fit),
            warnings=cleaned.warnings or warnings,  # the one that names the cause best
            features=features.as_columns(_features(fit, curve)),
        )
        if (design := problem.design_effects) is None:
            return state, 1.0
        return state, design.bend_overdispersion(divisor * smoothing.typical_events)

    def observed(self, problem: Problem, times: Array) -> Mask:
        known = super().observed(problem, times)
        if problem.intervals is not problem.table:  # the last period may outlast its recorded time
            known |= problem.intervals.at_risk_at(times) > 0
        return known & (times <= problem.records.last_look * (1 + MARGIN))

    def curve(self, state: FittedState, problem: Problem, times: Array, bandwidths: Array) -> Curve:
        assert state.curve is not None
        return state.curve.at(times, problem.records)


def _with_clustered_spikes(curve: SmoothCurve | None, records: Records) -> SmoothCurve | None:
    """The curve with each spike's variance raised to what the clusters give its count."""
    rows = records.clustered_rows
    if rows is None or curve is None or not len(curve.spikes):
        return curve
    spikes = curve.spikes
    edges = np.union1d(spikes.starts, spikes.ends)
    design = DesignEffects.between(edges, rows, records.intervals)
    variances = np.where(design.events > 0, design.squared + np.diag(design.excess), 0.0)
    relative = over(variances, design.events**2)[edges.searchsorted(spikes.starts)]
    spikes = replace(spikes, squared=np.maximum(spikes.squared, relative * spikes.events**2))
    return replace(curve, spikes=spikes)


def _features(fit: CountFit, curve: SmoothCurve) -> Iterator[features.Feature]:
    spikes = curve.spikes
    # Instants and bursts are not among the periods, and have only their certainty.
    rows = fit.periods.holding(spikes.middles)
    chances = np.maximum(np.append(fit.detail.chances, 0.0)[rows], spikes.certainty * CERTAIN_SPIKE)
    chances = np.where(np.append(fit.detail.certainty, 0.0)[rows] > 0, chances, spikes.certainty)
    yield from features.of_spikes(spikes, chances, curve.whole_hazard(spikes.middles))
    yield from features.of_short_cycle(curve.cycle)
    yield from fit.smoothing.features()


def _about_detail(fit: CountFit) -> tuple[str, ...]:
    """The summary's notes on any short cycle and scatter."""
    notes = []
    if (cycle := fit.curve.cycle) is not None:
        notes.append(f"The hazard has a cycle with a period of {cycle.period[0]:.4g}.")
    scatter = np.average(fit.detail.overdispersion, weights=fit.periods.events + TINY)
    if scatter > NOTABLE_SCATTER:
        notes.append(
            f"The counts scatter with {scatter:.2g} times the variance that chance would give, "
            "which is taken for noise and widens the limits."
        )
    return tuple(notes)


def about_spikes(kept: Stretches) -> tuple[str, ...]:
    """The summary's note on the spikes, if there are any."""
    if not len(kept):
        return ()
    spans = zip(kept.starts[:SPIKES_NAMED], kept.ends[:SPIKES_NAMED], strict=True)
    named = ", ".join(f"{start:.6g} to {end:.6g}" for start, end in spans)
    more = f" and {len(kept) - SPIKES_NAMED:,} more" if len(kept) > SPIKES_NAMED else ""
    return (f"These periods stand out, and keep their own rates: {named}{more}.",)
