"""Parting the records into what is to be smoothed and what is to be kept as it is."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hazardry._input.period_table import PeriodTable
from hazardry._input.risk_table import RiskTable
from hazardry._likelihood.records import Records, RelativeRisk
from hazardry._recording.description import STRAYS
from hazardry._recording.heaping import favoured_multiple, pooled_around, zigzag_overdispersion
from hazardry._recording.instants import as_stretches, find_instants, without_events
from hazardry._recording.schedules import looks_mixed, looks_rebuilt
from hazardry._recording.spikes import Stretches, find_spikes, reweighted, without
from hazardry._util.arrays import Array, Mask, over
from hazardry._util.messages import setting, word

# Favoured numbers blur the dates of events by an unknown amount, so limits get this many times the
# variance.
HEAPED_OVERDISPERSION = 6.0
# Spikes at this many equal intervals, with this share of the events, may be times that were rounded
# more coarsely than the rest.
REGULAR_SPIKES = 5
REGULAR_SHARE = 1 / 3
# So may a few that are at most this many steps apart, as with months in tenths of a year.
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


def clean(records: Records) -> Cleaned:
    table, notes = records.intervals, []
    if not records.by_period:
        rows = find_instants(table)
        rest = without_events(table, rows)
        instants = as_stretches(table, rows, table.at_risk[rows], rest)
        many = len(instants) > 2 and instants.events.sum() > STRAYS * table.total_events
        many |= records.clustered_rows is None and looks_rebuilt(table.of_all_causes)
        return Cleaned(rest, instants, warnings=(_many_instants(),) * (many and records.guessed))
    if records.is_life_table and isinstance(table, PeriodTable):
        table = table.levelled()
    if table.squared is not None and records.table.squared is None:
        # Rounded events that were shared out among the exact ones tell less than their number.
        table = reweighted(table, np.where(table.events > 0, over(table.ties(), table.events), 1.0))
        table = type(table)(table.times, table.events, table.at_risk, table.subjects)
    periods, step, overdispersion = Stretches.of_periods(table), table.usual_period, 1.0
    if (zigzag := zigzag_overdispersion(periods)) is not None:
        table = reweighted(table, 1 / np.append(zigzag, 1.0)[periods.holding(table.middles)])
        periods = Stretches.of_periods(table)
        notes.append("The counts zigzag from period to period, which is taken for noise.")
    high, low = find_spikes(periods, _looks(table, periods))
    warnings: tuple[str, ...] = ()
    if records.guessed and high.sum() > 1 and (heaps := favoured_multiple(table, records.shift)):
        multiple, confirmed = heaps
        table, overdispersion = pooled_around(table, multiple, records.shift), HEAPED_OVERDISPERSION
        periods = Stretches.of_periods(table)
        high, low = find_spikes(periods, _looks(table, periods))
        notes.append(
            f"Multiples of {multiple * step:.6g} are favoured, so their events are shared with "
            "the periods around them."
        )
        if not confirmed and records.recording:
            warnings = (_pile_up(multiple * step, step, "were taken for favoured round numbers"),)
    elif records.guessed and records.recording:
        warnings = _warnings(periods, high, step)
        if looks_mixed(table, records.recording):
            confirm = setting("resolution", records.recording.step)
            found = f"the visits look like several schedules in one. If not, set {confirm}."
            warnings = (f"{found} {_schedules()}",)
    if not periods.events[~(high | low)].any():
        return Cleaned(table, Stretches.none(), overdispersion, tuple(notes))
    spikes = periods.take(high | low)
    return Cleaned(without(table, spikes), spikes, overdispersion, tuple(notes), warnings)


def _looks(table: RiskTable, periods: Stretches) -> float:
    """The number of periods in which a spike could have turned up."""
    return max(len(periods), (table.end - table.start) / table.usual_period)


def _warnings(periods: Stretches, high: Mask, step: float) -> tuple[str, ...]:
    """A warning if the spikes could as well be coarser rounding, or visits."""
    spacings: Array = np.rint(np.diff(periods.ends[high]) / step)
    if len(spacings) < 2:
        return ()
    usual = int(np.quantile(spacings, 0.5, method="lower"))
    count = np.count_nonzero(spacings == usual) + 1
    share = periods.events[high].sum() / periods.events.sum()
    several = count > 2 or (len(spacings) > 2 and spacings.max() < 2 * usual)
    dense = usual <= DENSE_SPACING and several
    if usual > 1 and (dense or (count >= REGULAR_SPIKES and share > REGULAR_SHARE)):
        return (_pile_up(usual * step, step, "keep their own rates"),)
    if share > VISIT_SHARE:
        return (
            "most events fall in a few periods, which keep their own rates. If the peaks are real, "
            f"as with renewals, set {setting('resolution', step)}. If those are the dates of "
            "visits, give the last visit without the event too, with "
            f"{word('fit_interval_censoring')}.",
        )
    return ()


def _pile_up(spacing: float, step: float, outcome: str) -> str:
    return (
        f"events pile up every {spacing:.6g}, and those times {outcome}. If the peaks are real, as "
        f"with renewals, set {setting('resolution', step)}. If some times were only recorded that "
        f"coarsely, set {setting('resolution', spacing)}. {_schedules()}"
    )


def _schedules() -> str:
    return (
        "If some rows were seen on another schedule than the rest, the curve is wrong: fit them as "
        "groups, or give the last visit without the event too, with "
        f"{word('fit_interval_censoring')}."
    )


def _many_instants() -> str:
    return (
        "many events share a few instants, which were taken as exact. If they are, confirm "
        f"that with {setting('rounding', 'none')}. If some times were rounded, give the step as "
        f"{setting('resolution')}. {_schedules()}"
    )
