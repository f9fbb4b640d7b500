"""Parting the records into what is to be smoothed and what is to be kept as it is."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hazardry._input.period_table import PeriodTable
from hazardry._input.risk_table import RiskTable
from hazardry._input.rounding import EXACT
from hazardry._likelihood.records import Records, RelativeRisk
from hazardry._recording.description import STRAYS
from hazardry._recording.heaping import (
    ROUND_NUMBERS,
    favoured_multiple,
    pooled_around,
    zigzag_overdispersion,
)
from hazardry._recording.instants import (
    INSTANT_EVENTS,
    INSTANT_FACTOR,
    as_stretches,
    find_instants,
    without_events,
)
from hazardry._recording.lattice import FEWEST_HEAPS, on_lattice
from hazardry._recording.multiples import Multiples, find_multiples
from hazardry._recording.rounded_times import RoundedTimes
from hazardry._recording.schedules import looks_mixed, looks_rebuilt
from hazardry._recording.spikes import (
    SIDE_PERIODS,
    Stretches,
    as_noise,
    find_spikes,
    reweighted,
    without,
)
from hazardry._util.arrays import MARGIN, Array, Mask, distinct, over, running
from hazardry._util.counts import deviance, threshold
from hazardry._util.messages import setting, word

# Favoured numbers blur the dates of events by an unknown amount, so limits get this many times the
# variance.
HEAPED_OVERDISPERSION = 6.0
# This many heaps at the multiples of a step may be times that were rounded more coarsely than the
# rest. So may fewer that have this share of the events, or are at most this many steps apart.
REGULAR_HEAPS = 6
REGULAR_SHARE = 1 / 3
DENSE_SPACING = 6
# Spikes at any times may be visits if they have this share.
VISIT_SHARE = 0.55


@dataclass(frozen=True)
class Cleaned:
    """The table to smooth, the spikes taken out of it, and what the user should know of that.

    `overdispersion` multiplies the variance behind the limits.
    """

    table: RiskTable
    spikes: Stretches
    overdispersion: float = 1.0
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def weighted_by(self, risk: RelativeRisk, records: Records) -> Cleaned:
        """The same with each subject's exposure multiplied by its relative risk."""
        spikes, recording = self.spikes, records.recording
        times = (spikes.starts + spikes.ends) / 2
        if not records.by_period:  # an instant's stretch ends at its time, or starts at 0
            times = spikes.ends * (spikes.starts > 0)
        spikes = replace(spikes, exposure=spikes.exposure * risk.at(times, recording))
        return replace(self, table=risk.weigh(self.table, recording), spikes=spikes)

    def apart_from(self, bursts: Array) -> tuple[Cleaned, Stretches]:
        """The same without these bursts, and the parts of them that are not spikes already."""
        table, spikes, (starts, ends, sure) = self.table, self.spikes, bursts
        edges = distinct(np.concatenate([starts, ends, spikes.starts, spikes.ends]), MARGIN)
        middles = (edges[1:] + edges[:-1]) / 2
        rows = ends[:-1].searchsorted(middles)
        parts = Stretches(edges[:-1], edges[1:], *table.tally(edges)[:3], sure[rows])  # type: ignore[call-arg]
        inside = (starts[rows] < middles) & (middles < ends[rows]) & (spikes.holding(middles) < 0)
        parts = parts.take(inside & (parts.events > 0) & (parts.exposure > 0))
        weights = 1 - np.append(parts.certainty, 0.0)[parts.holding(table.event_times)]
        return replace(self, table=reweighted(table, weights)), parts


def clean(records: Records) -> Cleaned:
    table, notes, wanted = records.intervals, [], records.stated.spikes
    if wanted != "keep" and records.gaps is not None and records.gaps.are_usual:
        note = "The deaths come in clumps, which are taken to come from how they were recorded."
        return Cleaned(table, Stretches.none(), notes=(note,))
    if not records.by_period:
        return _among_exact(records)
    if records.is_life_table and isinstance(table, PeriodTable):
        table = table.levelled()
    if table.squared is not None and records.table.squared is None:
        # Rounded events that were shared out among the exact ones tell less than their number.
        table = reweighted(table, np.where(table.events > 0, over(table.ties(), table.events), 1.0))
        table = type(table)(table.times, table.events, table.at_risk, table.subjects)
    periods, step, overdispersion = Stretches.of_periods(table), table.usual_period, 1.0
    if wanted != "keep" and (zigzag := zigzag_overdispersion(periods)) is not None:
        table = reweighted(table, 1 / np.append(zigzag, 1.0)[periods.holding(table.middles)])
        periods = Stretches.of_periods(table)
        notes.append("The counts zigzag from period to period, which is taken for noise.")
    at_visits = records.guessed and records.recording is not None and records.recording.is_schedule
    high, low = find_spikes(periods, _looks(table, periods), at_visits)
    warnings: tuple[str, ...] = ()
    open_ = records.guessed or wanted == "smooth"
    heaps = _regular_heaps(records) if open_ else None
    favoured = None
    if (
        open_
        and np.count_nonzero(high) > 1
        and (heaps is None or heaps.step < (max(ROUND_NUMBERS) + 1) * step)
    ):
        favoured = favoured_multiple(table, records.shift)
    if favoured is not None:
        multiple, confirmed = favoured
        table, overdispersion = pooled_around(table, multiple, records.shift), HEAPED_OVERDISPERSION
        periods = Stretches.of_periods(table)
        high, low = find_spikes(periods, _looks(table, periods))
        notes.append(
            f"Multiples of {multiple * step:.6g} are favoured, so their events are shared with "
            "the periods around them."
        )
        if not confirmed and records.guessed:
            outcome = "were taken for favoured round numbers"
            warnings = (_pile_up(multiple * step, outcome, records.recording is not None),)
    elif records.guessed and records.recording:
        warnings = _warnings(records, periods, high > 0, heaps)
    certainty = np.maximum(high, low)
    if wanted == "smooth" and certainty.any():
        table = reweighted(table, np.full(len(table.times), 1 / as_noise(periods, certainty > 0)))
    if wanted == "smooth" or (wanted == "auto" and not periods.events[certainty == 0].any()):
        return Cleaned(table, Stretches.none(), overdispersion, tuple(notes))
    if wanted == "keep":
        certainty = np.maximum(np.ceil(certainty), _stand_alone(periods))
        certainty = _leaving_some(certainty, periods.events)
    spikes = periods.believed(certainty)
    return Cleaned(without(table, spikes), spikes, overdispersion, tuple(notes), warnings)


def _among_exact(records: Records) -> Cleaned:
    table = records.intervals
    if records.stated.spikes == "smooth":
        # The tallest instant then counts for no more than an ordinary tie does.
        most = table.ties(find_instants(table, "keep")[0]).max(initial=0.0) / INSTANT_FACTOR
        weights = np.full(len(table.times), 1 / max(most, 1.0))
        return Cleaned(reweighted(table, weights) if most > 1 else table, Stretches.none())
    stated = records.stated
    rows, certainty = find_instants(table, stated.spikes, alone=not stated.unsettled)
    if len(rows) == np.count_nonzero(table.events):
        certainty = _leaving_some(certainty, table.events[rows])
    rest = without_events(table, rows, certainty)
    instants = as_stretches(table, rows, table.at_risk[rows], rest).believed(certainty)
    many = len(instants) > 2 and instants.events.sum() > STRAYS * table.total_events
    many |= records.clustered_rows is None and looks_rebuilt(table.of_all_causes)
    warnings = (_many_instants(),) if many and records.guessed else ()
    return Cleaned(rest, instants, warnings=warnings)


def _stand_alone(periods: Stretches) -> Mask:
    """The crowded periods that have no events on either side, and so no level to stand out from."""
    beside = np.convolve(periods.events, [1, 0, 1])[1:-1]
    return (beside == 0) & (periods.events >= INSTANT_EVENTS * periods.overdispersion)


def _leaving_some(certainty: Array, events: Array) -> Array:
    """The smoother needs events, so if all are in spikes, it gets a small share of them."""
    return certainty if events[certainty < 1].any() else certainty * (1 - EXACT * (events > 0))


def _regular_heaps(records: Records) -> Multiples | None:
    """Heaps at the multiples of a longer step than the records' own."""
    recording = records.recording
    if recording is None or recording.exact_share > STRAYS:
        return None
    if recording.is_schedule and not on_lattice(recording.marks, 0.0, recording.step, EXACT).all():
        return None
    events = RoundedTimes.of_events(records.table.of_all_causes).gathered(
        recording.step, recording.reach
    )
    found = find_multiples(events.times, events.ties / events.copies, recording.step)
    if found is None or found.share > 1 - STRAYS:
        return None
    dense = found.step < (DENSE_SPACING + 0.5) * recording.step
    enough = REGULAR_HEAPS - (found.share > REGULAR_SHARE)
    return found if found.heaps >= (FEWEST_HEAPS if dense else enough) else None


def _looks(table: RiskTable, periods: Stretches) -> float:
    """The number of periods in which a spike could have turned up."""
    return max(len(periods), (table.end - table.start) / table.usual_period)


def _warnings(
    records: Records, periods: Stretches, high: Mask, heaps: Multiples | None
) -> tuple[str, ...]:
    """A warning if the spikes could as well be several schedules, coarser rounding, or visits."""
    real = f"If the peaks are real, as with renewals, set {setting('spikes', 'keep')}."
    assert records.recording is not None
    if heaps is not None and high.any():
        return (_pile_up(heaps.step, "keep their own rates", True),)
    if looks_mixed(records.intervals, records.recording):
        return (f"the visits look like several schedules in one. {real} {_schedules()}",)
    step = records.intervals.usual_period
    spacings = np.rint(np.diff(periods.ends[high]) / step)
    apart = len(spacings) > 0 and spacings.min() > 1
    dense = len(spacings) > 1 and np.quantile(spacings, 0.75) <= DENSE_SPACING
    if apart and (dense or _censoring_gathers(records, periods, high)):
        return (_pile_up(float(np.median(spacings)) * step, "keep their own rates", False),)
    if (
        high.sum() >= FEWEST_HEAPS
        and periods.events[high].sum() > VISIT_SHARE * periods.events.sum()
    ):
        return (
            f"most events fall in a few periods, which keep their own rates. {real} If those are "
            "the dates of visits, give the last visit without the event too, with "
            f"{word('fit_interval_censoring')}.",
        )
    return ()


def _censoring_gathers(records: Records, periods: Stretches, high: Mask) -> bool:
    """Coarse recording heaps the censored times too, as a real peak of events does not."""
    assert records.recording is not None
    table = records.table.of_all_causes
    counts = ((table.removed - table.events) / periods.overdispersion.min())[:-1]  # not the close
    middles = np.mean(records.recording.periods_of(table.times[:-1]), axis=0)
    starts, ends = periods.starts[high], periods.ends[high]
    reach = SIDE_PERIODS * (ends - starts)
    totals = running(counts)[middles.searchsorted([starts - reach, starts, ends, ends + reach])]
    seen, around = totals[2] - totals[1], totals[3] - totals[0]
    due = around / (2 * SIDE_PERIODS + 1)
    return int(np.count_nonzero((seen > 2 * due) & (deviance(seen, due) > threshold(1)))) > 1


def _pile_up(spacing: float, outcome: str, at_multiples: bool) -> str:
    found = (
        f"events pile up every {spacing:.6g}, and those times {outcome}. If the peaks are real, as "
        f"with renewals, set {setting('spikes', 'keep')}."
    )
    if not at_multiples:
        return (
            f"{found} If they come from how times were recorded, set {setting('spikes', 'smooth')}."
        )
    coarse = (
        f"If some times were only recorded that coarsely, set {setting('resolution', spacing)}."
    )
    return f"{found} {coarse} {_schedules()}"


def _schedules() -> str:
    return (
        "If events were found at visits that were not the same for all, the curve is wrong: fit "
        "each schedule as a group, or give the last visit without the event too, with "
        f"{word('fit_interval_censoring')}."
    )


def _many_instants() -> str:
    return (
        "many events share a few instants, which were taken as exact. If they are, confirm "
        f"that with {setting('rounding', 'none')}. If some times were rounded, give the step as "
        f"{setting('resolution')}. {_schedules()}"
    )
