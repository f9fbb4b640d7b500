"""From recorded times to the events and exposure of the periods that they stand for."""

from dataclasses import replace

import numpy as np

from hazardry._input.period_table import PeriodTable
from hazardry._input.risk_table import SAME_TIME, RiskTable
from hazardry._input.rounding import EXACT, SHIFTS
from hazardry._input.rows import Rows
from hazardry._recording.description import STRAYS, Recording, to_multiples
from hazardry._recording.gaps import CLOSING, FEW, median_nearby
from hazardry._recording.lattice import MOST_STEPS, on_lattice, step_of_lattice
from hazardry._recording.reading import Reading
from hazardry._util.arrays import MARGIN, MOST_HALVINGS, ROUNDING, Array, Indices, Mask, over
from hazardry._util.compiled import core
from hazardry._util.counts import MOST

# If this share of the entries meet a censoring at the same time, the rows are split episodes.
CONTINUING = 0.751
# A period keeps at least this share of the exposure it would have if all stayed to its end.
LEAST_EXPOSED = 0.45
# Where exact times are mixed in, a period is cut into parts with about this many exact events
# each, if they are at least LEAST_EXACT of its events. The rounded events follow them.
EXACT_PER_PART = 10
MOST_PARTS = 256
LEAST_EXACT = 0.2


def spread(table: RiskTable, recording: Recording, lead: float = 0.0) -> PeriodTable:
    """The table that has the events at each rounded time spread over its period.

    Every rounded exit moves to where it is expected within its period, which gives the exposure.
    An event of another cause moves as the events do, but is not counted.
    `lead` is how much later than recorded the table has its exits: see `Records.of_rows`.
    """
    rows = _Rows(table.of_all_causes, recording, lead)
    closing, closing_places = rows.closings()
    rows.end_at_the_close(closing)
    entries = rows.entry_places()
    # Rounded events follow the exact ones of their own cause alone.
    events, squared, cuts = rows.shared_out(table)
    ended = events
    if table.other_causes is not None:
        variance = None if table.squared is None else table.other_causes[1]
        others = replace(table, events=table.other_causes[0], squared=variance)
        ended = events + rows.shared_out(others)[0]
    exits = rows.event_places(entries), rows.recording.left_at(rows.times), closing_places
    places = np.concatenate([*exits, entries])
    leaving = np.concatenate([ended, rows.censored - closing, closing, -rows.entered])
    counts = np.zeros((2, len(leaving)))
    counts[0, : len(events)] = events
    counts[1, : len(events)] = squared
    order = np.flatnonzero(leaving)
    order = order[np.argsort(places[order], kind="stable")]
    places = places[order]
    leaving = leaving[order]
    present = np.cumsum(leaving[::-1])[::-1].copy()
    noise = MARGIN * np.abs(leaving).min() + ROUNDING * present.max()
    present[present < noise] = 0.0

    edges = _edges(rows.recording, places[counts[0, order] > 0], places, cuts)
    events = counts[0, order]
    squared = counts[1, order]
    events, squared, exposure, _ = core.tally_cells(places, events, squared, present, edges)
    if rows.exact_entry:
        # Whoever enters late in a period and also leaves in it cannot have left at its middle.
        least = LEAST_EXPOSED * rows.staying(entries, edges)[0] * (events > 0)
        exposure = np.maximum(exposure, least)
    mean_at_risk = exposure / np.diff(edges)
    at_risk = np.where(mean_at_risk > noise, mean_at_risk, events / 2)
    variance = None if table.squared is None and not len(cuts) else squared
    return PeriodTable(edges[1:], events, at_risk, table.subjects, squared=variance)


class _Rows:
    """The rows of a risk table, each with the period behind its time. Exact ones have length 0."""

    def __init__(self, table: RiskTable, recording: Recording, lead: float) -> None:
        self.table = table
        self.recording = recording
        self.lead = lead
        self.events = table.events
        self.censored = table.removed - table.events
        self.entered = np.zeros(len(table.times)) if table.entered is None else table.entered
        self.at_risk = np.maximum(table.at_risk, np.finfo(float).tiny)
        continuing = np.minimum(self.censored, self.entered)
        if not lead and continuing.sum() > CONTINUING * self.entered.sum():
            self.censored = self.censored - continuing
            self.entered = self.entered - continuing

        self.times = recording.tidied(table.times - lead)
        self.rounded, self.ends, self.lengths = self._periods_of(self.times)
        self.rounded_entry, self.entry_ends, _ = self._periods_of(
            to_multiples(table.times, recording.step, recording.reach)
        )
        self.exact_entry = bool(np.any(self.entered[~self.rounded_entry] > 0))

    def _periods_of(self, times: Array) -> tuple[Mask, Array, Array]:
        """Whether each time is rounded, and the end and the length of its period."""
        starts, ends = self.recording.spans_of(times)
        return ends > starts, ends, ends - starts

    def entry_places(self) -> Array:
        """When each entry starts to count.

        A row that left in the period of its rounded entry is not in the data, so such entry counts
        from that period's end. Nor is a row whose exit was rounded to before its exact entry,
        unless the data shows some.
        """
        times = self.table.times
        recording = self.recording
        exact = times
        if recording.shift and not self.lead and recording.exact_share <= STRAYS:
            origin = recording.marks[0]
            step = recording.step
            following = origin + step * np.ceil((times - origin) / step)
            exact = np.maximum(times, following + recording.shift - step)
        return np.where(self.rounded_entry, self.entry_ends, exact)

    def staying(self, entries: Array, edges: Array) -> Array:
        """Exposure and mean exposed time between the edges, if all stayed to their period's end."""
        places = np.concatenate([self.ends, entries])
        order = np.argsort(places, kind="stable")
        leaving = np.concatenate([self.events + self.censored, -self.entered])[order]
        present = np.maximum(np.cumsum(leaving[::-1])[::-1], 0.0)
        return core.tally_cells(places[order], present, present, present, edges)[2:]

    def event_places(self, entries: Array) -> Array:
        risks = self.events / (self.at_risk + 1)
        places = self.ends - self.lengths * _share_lost(risks)
        if self.times[0] == self.ends[0] == 0 < self.events[0]:  # they join the first period
            end = self.recording.starts[0] or self.recording.ends[0]
            joined = (self.ends <= end * (1 + SAME_TIME)) & (self.events > 0)
            lost = _share_lost(1 - np.prod(1 - risks[joined], keepdims=True))
            places[joined & ((self.ends == 0) | self.rounded)] = end * (1 - lost)
        rows = np.flatnonzero(self.rounded & (self.events > 0))
        if self.exact_entry and len(rows):  # events come later in a period that fills up
            ends = self.ends[rows]
            lengths = self.lengths[rows]
            edges = np.unique(np.concatenate([ends - lengths, ends]))
            cells = np.minimum(edges.searchsorted(ends - lengths / 2), len(edges) - 1) - 1
            later = self.staying(entries, edges)[1, cells] - (ends - lengths / 2)
            places[rows] = np.minimum(places[rows] + np.maximum(later, 0.0), ends)
        return places

    def closings(self) -> tuple[Array, Array]:
        """Who is censored by the study closing, and when that was."""
        events = self.events
        censored = self.censored
        at_risk = self.at_risk
        rows = np.flatnonzero(self.rounded & (events + censored > 0))
        closing = np.zeros(len(events))
        middle = self.recording.censored_at == "middle"
        if not len(rows) or not (middle or self.recording.shift):
            return closing, self.ends
        usual = median_nearby(censored[rows] / at_risk[rows])
        closing[rows] = np.maximum(censored[rows] - CLOSING * (usual * at_risk[rows] + 1), 0.0)
        # All who are left at the last time were cut off, unless as many drop out in every period.
        last = censored[rows[-1]]
        earlier = censored[rows[-2:-1]].sum()
        closing[rows[-1]] = 0.0 if earlier >= max(last / 2, FEW) else last
        # It closed somewhere in the period, and the events say where.
        risk = events[rows] / at_risk[rows]
        before = np.append(risk[0], risk[:-1])
        early = np.full(len(events), SHIFTS[self.recording.convention])
        if self.recording.convention == "down":
            early[rows] = 1 - np.divide(risk, before, out=(risk > 0) * 1.0, where=before > risk)
        if not middle:  # they completed the period, unless it is far short of events
            earlier_risk = np.append(before[0], before[:-1])
            growth = (before * at_risk[rows] + FEW) / (earlier_risk * at_risk[rows] + FEW)
            growth = np.clip(growth, 0.5, 2.5)
            due = before * growth * at_risk[rows]
            closing[rows] *= due - events[rows] > np.maximum(2 * np.sqrt(due), due / 4)
        return closing, np.minimum(self.ends - self.lengths * early, self.recording.last_look)

    def end_at_the_close(self, closing: Array) -> None:
        """Cut short a last period whose time is both the nearest to its events and the close."""
        recording = self.recording
        nearest = recording.convention == "nearest" and recording.censored_at == "end"
        if nearest and closing[-1] and self.events[-1] and self.rounded[-1]:
            cut = min(self.ends[-1] - self.times[-1], self.lengths[-1] / 2)
            self.ends[-1] -= cut
            self.lengths[-1] -= cut
            self.recording = replace(recording, ends=np.append(recording.ends[:-1], self.ends[-1]))

    def shared_out(self, cause: RiskTable) -> tuple[Array, Array, Array]:
        """One cause's events and variance, and the edges that cut periods with many exact ones."""
        events = cause.events
        squared = cause.event_variance
        recording = self.recording
        if recording.exact_share <= STRAYS:
            return events, squared, np.empty(0)
        count = len(recording.ends)
        inside = self.ends - self.lengths / 2
        period = recording.ends.searchsorted(inside)
        period[inside < np.append(recording.starts, np.inf)[period]] = count
        exact = events * ~self.rounded
        total, known, distinct, rows = (
            np.bincount(period, x, count + 1)
            for x in (events, exact, exact > 0, cause.ties() * (exact > 0))
        )
        # Ties that are not those of a finer unit say little of where the other events were.
        unit = step_of_lattice(self.table)
        rows = distinct * (rows < 2 * distinct) if unit is None else rows
        hidden = max(2 * recording.reach, unit or 0.0, recording.step / (2 * MOST_PARTS))
        parts = np.minimum(rows // EXACT_PER_PART, recording.step // (2 * hidden))
        cut = (parts > 1) & (known >= LEAST_EXACT * total)
        cut[count] = False
        spans = recording.starts, recording.ends, parts.astype(np.intp) + 1
        cuts = [np.linspace(*(x[k] for x in spans))[1:-1] for k in np.flatnonzero(cut)]
        edges = np.concatenate([[], *cuts])
        shares = 1.0 * ~self.rounded
        if unit is not None and cuts:
            shares *= self._unseen_factors(np.unique(np.concatenate([edges, *spans[:2]])), unit)
        known = np.bincount(period, events * shares, count + 1)
        growth = np.where(cut[period], over(total, known)[period] * shares, 1.0)
        return events * growth, squared * growth**2, edges

    def _unseen_factors(self, edges: Array, unit: float) -> Array:
        """For each row, the length of its part over that of the units in it that can be told apart.

        The events of a unit that lies on a rounded time are lost among the rounded ones.
        """
        first = self.times[~self.rounded][0] % unit
        points = first + unit * np.arange(min(edges[-1] / unit, MOST_STEPS) + 1)
        points = points[~self._periods_of(self.recording.tidied(points))[0] & (points > 0)]
        seen = unit * np.diff(points.searchsorted(edges * (1 + SAME_TIME), "right"))
        parts = edges[1:-1].searchsorted(self.times * (1 - SAME_TIME))
        return np.where(seen > 0, over(np.diff(edges), seen), 1.0)[parts]


def _edges(recording: Recording, events: Array, places: Array, cuts: Array) -> Array:
    """The ends of the events' periods, and between those every change in the risk set."""
    # The recording may be that of a larger data set, which has events in other periods too.
    used = recording.ends.searchsorted(events * (1 - SAME_TIME))
    used = np.unique(used[used < len(recording.ends)])
    used = used if len(used) else np.zeros(1, dtype=np.intp)
    begins = recording.starts[used]
    ends = recording.ends[used]
    following = np.minimum(np.searchsorted(ends, places), len(ends) - 1)
    between = (places < begins[following]) | (places > ends[-1])
    edges = np.unique(np.concatenate([[0.0], begins, ends, cuts, places[between]]))
    least = 1e-5 * recording.step
    return np.append(0.0, edges[(np.diff(edges, append=np.inf) > least) & (edges > least)])


def _share_lost(risk: Array) -> Array:
    """The share of a period that comes after an event in it, if its hazard is constant."""
    x = np.maximum(-np.log1p(-risk), MARGIN)
    return 1 - 1 / x + 1 / np.expm1(x)


def survivors(table: RiskTable) -> Array:
    """Those at risk who outlive each of the periods that `spread` has made: it undoes that."""
    left = table.at_risk.copy()
    rows = np.flatnonzero(table.events)
    events = table.events[rows]
    mean = left[rows]
    low = np.zeros(len(rows))
    high = left[rows]
    for _ in range(2 * MOST_HALVINGS):
        middle = (low + high) / 2
        short = middle + events * (1 - _share_lost(events / (middle + events + 1))) < mean
        low = np.where(short, middle, low)
        high = np.where(short, high, middle)
    left[rows] = low
    return left


def as_intervals(rows: Rows, reading: Reading) -> Rows:
    """The rows, with each rounded time replaced by the two ends of its period."""
    entry = np.zeros(len(rows.durations)) if rows.entry is None else rows.entry.copy()
    lower = rows.durations.copy()
    upper = rows.durations.copy()
    others = rows.of_all_causes.observed & ~rows.observed
    for own, recording in reading.rounded(rows):
        entry[own], lower[own], upper[own], dropped = _in_periods(rows.take(own), recording)
        others[own] |= dropped
    return replace(
        rows,
        durations=upper,
        lower=np.clip(lower, entry, upper),
        entry=None if rows.entry is None else entry,
        other_cause=others if others.any() else None,
    )


def _in_periods(rows: Rows, recording: Recording) -> tuple[Array, Array, Array, Mask]:
    """Each row's entry and the two bounds of its exit, and who dropped out between the bounds.

    Leaving in the course of a period is like another cause. To censor such rows at its very middle
    would seem to show the hazard's shape within it.
    """
    times = rows.durations
    ended = rows.of_all_causes.observed
    lower, upper = np.where(ended, recording.periods_of(times), recording.left_at(times))
    dropped = np.zeros(len(times), dtype=bool)
    if recording.censored_at == "middle":
        table = rows.table().of_all_causes
        exits = _Rows(table, recording, 0.0)
        closing, closed_at = exits.closings()
        place = np.maximum(table.rows_up_to(times) - 1, 0)
        mostly_dropouts = exits.censored - closing > MOST * (table.removed - table.events)
        dropped = ~ended & (mostly_dropouts & exits.rounded)[place]
        starts, ends = recording.spans_of(recording.tidied(times))
        stayed = np.where(closing[place] > 0, closed_at[place], ends)
        bounds = np.minimum(np.where(dropped, [starts, ends], stayed), recording.last_look)
        lower, upper = np.where(ended, [lower, upper], bounds)
        dropped &= lower < upper
    entry = np.zeros(len(times)) if rows.entry is None else rows.entry
    rounded = on_lattice(entry, recording.marks[0], recording.step, EXACT) & (entry > 0)
    return entry + recording.shift * rounded, lower, upper, dropped


def at_risk_in_part(
    rows: Rows, table: RiskTable, recording: Recording | None
) -> tuple[Rows, Indices]:
    """Rows for a partial likelihood, and where each came from.

    Whoever has another cause in a period was at risk for only a share of it. The rest of that row's
    weight leaves at the time before.
    """
    index = np.arange(len(rows.durations))
    if recording is None or rows.other_cause is None:
        return rows, index
    starts, ends = recording.periods_of(rows.durations)
    split = np.flatnonzero(rows.other_cause & (ends > starts))
    weights = np.ones(len(index)) if rows.weights is None else rows.weights
    places = np.maximum(table.rows_up_to(rows.durations[split]) - 1, 0)
    lost = _share_lost((table.of_all_causes.events / (table.at_risk + 1))[places])
    exits = np.flatnonzero(table.removed > 0)
    before = exits.searchsorted(places) - 1
    kept = weights.copy()
    earlier = before >= 0
    kept[split] *= 1 - lost
    durations = np.append(rows.durations, table.times[exits[before[earlier]]])
    weights = np.append(kept, (weights[split] * lost)[earlier])
    index = np.append(index, split[earlier])
    cluster = index if rows.sampling and rows.cluster is None else rows.take(index).cluster
    return replace(rows.take(index), durations=durations, weights=weights, cluster=cluster), index
