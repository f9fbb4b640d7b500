"""What is settled about counts before they are fitted, since it comes from their recording."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hazardry._input.period_table import PeriodTable
from hazardry._input.risk_table import RiskTable
from hazardry._input.rounding import EXACT
from hazardry._input.stretches import Stretches, reweighted
from hazardry._likelihood.records import Records, RelativeRisk
from hazardry._recording.heaping import favoured_multiple, pooled_around
from hazardry._recording.instants import (
    INSTANT_FACTOR,
    as_stretches,
    find_instants,
    without_events,
)
from hazardry._terms.spikes import standing_out
from hazardry._util.arrays import MARGIN, Array, distinct, over
from hazardry._util.messages import setting

# Favoured numbers blur the dates of events by an unknown amount, so limits get this many times the
# variance.
HEAPED_OVERDISPERSION = 6.0


@dataclass(frozen=True)
class Cleaned:
    """The table to fit, the instants taken out of it, and what the user should know of that.

    `overdispersion` multiplies the variance behind the limits. If the events are `clumped` by their
    recording, no detail within a cell is looked for.
    """

    table: RiskTable
    instants: Stretches
    overdispersion: float = 1.0
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    clumped: bool = False

    def weighted_by(self, risk: RelativeRisk, records: Records) -> Cleaned:
        """The same with each subject's exposure multiplied by its relative risk."""
        instants = self.instants
        recording = records.recording
        # An instant's stretch ends at its time, unless that is 0, where it starts.
        times = np.where(instants.starts > 0, instants.ends, 0.0)
        instants = replace(instants, exposure=instants.exposure * risk.at(times, recording))
        return replace(self, table=risk.weigh(self.table, recording), instants=instants)

    def apart_from(self, bursts: Array) -> tuple[Cleaned, Stretches]:
        """The same without these bursts, and the parts of them that are not instants already."""
        table = self.table
        instants = self.instants
        starts, ends, certainty = bursts
        edges = distinct(np.concatenate([starts, ends, instants.starts, instants.ends]), MARGIN)
        middles = (edges[1:] + edges[:-1]) / 2
        rows = ends[:-1].searchsorted(middles)
        events, squared, exposure, _ = table.tally(edges)
        parts = Stretches(edges[:-1], edges[1:], events, squared, exposure, certainty[rows])
        inside = (starts[rows] < middles) & (middles < ends[rows]) & (instants.holding(middles) < 0)
        parts = parts.take(inside & (parts.events > 0) & (parts.exposure > 0))
        weights = 1 - np.append(parts.certainty, 0.0)[parts.holding(table.event_times)]
        return replace(self, table=reweighted(table, weights)), parts


def clean(records: Records) -> Cleaned:
    """The table to fit, once clumps, shared instants and favoured numbers are dealt with."""
    table = records.intervals
    wanted = records.stated.spikes
    if wanted != "keep" and records.gaps is not None and records.gaps.are_usual:
        note = "The deaths come in clumps, which are taken to come from how they were recorded."
        return Cleaned(table, Stretches.none(), notes=(note,), clumped=True)
    if not records.by_period:
        return _among_exact(records)
    if records.is_life_table and isinstance(table, PeriodTable):
        table = table.levelled()
    if table.squared is not None and records.table.squared is None:
        # Rounded events that were shared out among the exact ones tell less than their number.
        table = reweighted(table, np.where(table.events > 0, over(table.ties(), table.events), 1.0))
        table = type(table)(table.times, table.events, table.at_risk, table.subjects)
    # Rows keep their recorded times unless the user says otherwise: their reading has asked.
    if wanted == "smooth" or (records.guessed and records.is_life_table):
        return _without_heaps(table, records)
    return Cleaned(table, Stretches.none())


def _without_heaps(table: RiskTable, records: Records) -> Cleaned:
    """The table with the events at any favoured multiples shared with the periods around them."""
    periods = Stretches.of_periods(table)
    overdispersion = periods.overdispersion
    heaps = standing_out(periods.events / overdispersion, periods.exposure / overdispersion)
    favoured = favoured_multiple(table, records.shift) if np.count_nonzero(heaps) > 1 else None
    if favoured is None:
        return Cleaned(table, Stretches.none())
    multiple, confirmed = favoured
    spacing = multiple * table.usual_period
    note = (
        f"Multiples of {spacing:.6g} are favoured, so their events are shared with the periods "
        "around them."
    )
    warnings = () if confirmed or not records.guessed else (_favoured(spacing),)
    pooled = pooled_around(table, multiple, records.shift)
    return Cleaned(pooled, Stretches.none(), HEAPED_OVERDISPERSION, (note,), warnings)


def _among_exact(records: Records) -> Cleaned:
    """The exact times, without the instants that many of them share."""
    table = records.intervals
    stated = records.stated
    if stated.spikes == "smooth":
        # The tallest instant then counts for no more than an ordinary tie does.
        most = table.ties(find_instants(table, "keep")[0]).max(initial=0.0) / INSTANT_FACTOR
        weights = np.full(len(table.times), 1 / max(most, 1.0))
        return Cleaned(reweighted(table, weights) if most > 1 else table, Stretches.none())
    rows, certainty = find_instants(table, stated.spikes, alone=not stated.unsettled)
    if len(rows) == np.count_nonzero(table.events):
        certainty = leaving_some(certainty, table.events[rows])
    rest = without_events(table, rows, certainty)
    instants = as_stretches(table, rows, table.at_risk[rows], rest).believed(certainty)
    return Cleaned(rest, instants)


def leaving_some(certainty: Array, events: Array) -> Array:
    """The spikes' certainty, lowered a little if they hold all events: the curve needs some."""
    if events[certainty < 1].any():
        return certainty
    return np.where(events > 0, certainty * (1 - EXACT), certainty)


def _favoured(spacing: float) -> str:
    return (
        f"events pile up every {spacing:.6g}, and those times were taken for favoured round "
        f"numbers; confirm that with {setting('spikes', 'smooth')}. If the peaks are real, as with "
        f"renewals, set {setting('spikes', 'keep')}."
    )
