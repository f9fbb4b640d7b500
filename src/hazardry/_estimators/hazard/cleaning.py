"""Parting the records into what is to be smoothed and what is to be kept as it is."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hazardry._input.period_table import PeriodTable
from hazardry._input.risk_table import RiskTable
from hazardry._input.rounding import EXACT
from hazardry._likelihood.records import Records, RelativeRisk
from hazardry._recording.heaping import (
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
from hazardry._recording.spikes import (
    Stretches,
    as_noise,
    find_spikes,
    reweighted,
    without,
)
from hazardry._util.arrays import MARGIN, Array, Mask, distinct, over
from hazardry._util.messages import setting

# Favoured numbers blur the dates of events by an unknown amount, so limits get this many times the
# variance.
HEAPED_OVERDISPERSION = 6.0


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
    favoured = None
    # Rows keep their recorded times unless the user says otherwise: their reading has asked.
    may_pool = wanted == "smooth" or (records.guessed and records.is_life_table)
    if may_pool and np.count_nonzero(high) > 1:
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
            warnings = (_favoured(multiple * step),)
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
    return Cleaned(rest, instants)


def _stand_alone(periods: Stretches) -> Mask:
    """The crowded periods that have no events on either side, and so no level to stand out from."""
    beside = np.convolve(periods.events, [1, 0, 1])[1:-1]
    return (beside == 0) & (periods.events >= INSTANT_EVENTS * periods.overdispersion)


def _leaving_some(certainty: Array, events: Array) -> Array:
    """The smoother needs events, so if all are in spikes, it gets a small share of them."""
    return certainty if events[certainty < 1].any() else certainty * (1 - EXACT * (events > 0))


def _looks(table: RiskTable, periods: Stretches) -> float:
    """The number of periods in which a spike could have turned up."""
    return max(len(periods), (table.end - table.start) / table.usual_period)


def _favoured(spacing: float) -> str:
    return (
        f"events pile up every {spacing:.6g}, and those times were taken for favoured round "
        f"numbers; confirm that with {setting('spikes', 'smooth')}. If the peaks are real, as with "
        f"renewals, set {setting('spikes', 'keep')}."
    )
