"""From recorded times to the events and exposure of the periods that they stand for."""

from dataclasses import replace

import numpy as np

from hazardry._input.period_table import PeriodTable
from hazardry._input.risk_table import SAME_TIME, RiskTable
from hazardry._input.rounding import EXACT, SHIFTS
from hazardry._input.rows import Rows
from hazardry._recording.description import Recording, to_multiples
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
# Edges that are closer together than this share of a step are taken as one.
NARROWEST = 1e-5


def spread(table: RiskTable, recording: Recording, lead: float = 0.0) -> PeriodTable:
    """The table that has the events at each rounded time spread over its period.

    Every rounded exit moves to where it is expected within its period, which gives the exposure.
    An event of another cause moves as the events do, but is not counted.
    `lead` is how much later than recorded the table has its exits: see `Records.of_rows`.
    """
    rows = _TableRows(table.of_all_causes, recording, lead)
    closing, closing_places = rows.closings()
    rows.end_at_the_close(closing)
    entries = rows.entry_places()
    # Rounded events follow the exact ones of their own cause alone.
    events, squared, cuts = rows.shared_out(table)
    ended = events
    if table.other_causes is not None:
        other_events, other_squared = table.other_causes
        variance = None if table.squared is None else other_squared
        others = replace(table, events=other_events, squared=variance)
        ended = events + rows.shared_out(others)[0]

    # Four kinds of change in the risk set are put in order of time: events of any cause,
    # dropping out, the close of the study, and entry.
    places = np.concatenate(
        [rows.event_places(entries), rows.recording.left_at(rows.times), closing_places, entries]
    )
    leaving = np.concatenate([ended, rows.censored - closing, closing, -rows.entered])
    order = np.flatnonzero(leaving)
    order = order[np.argsort(places[order], kind="stable")]
    counts = np.zeros((2, len(leaving)))
    counts[:, : len(events)] = events, squared
    events, squared = counts.take(order, axis=1)
    places = places[order]
    leaving = leaving[order]
    present = np.cumsum(leaving[::-1])[::-1].copy()
    noise = MARGIN * np.abs(leaving).min() + ROUNDING * present.max()
    present[present < noise] = 0.0

    edges = _edges(rows.recording, places[events > 0], places, cuts)
    events, squared, exposure, _ = core.tally_cells(places, events, squared, present, edges)
    if rows.exact_entry:
        # Whoever enters late in a period and also leaves in it cannot have left at its middle.
        if_all_stayed, _ = rows.staying(entries, edges)
        exposure = np.maximum(exposure, np.where(events > 0, LEAST_EXPOSED * if_all_stayed, 0.0))
    mean_at_risk = exposure / np.diff(edges)
    at_risk = np.where(mean_at_risk > noise, mean_at_risk, events / 2)
    variance = None if table.squared is None and not len(cuts) else squared
    return PeriodTable(edges[1:], events, at_risk, table.subjects, squared=variance)


class _TableRows:
    """The rows of a risk table, each with the period behind its time. Exact ones have length 0."""

    def __init__(self, table: RiskTable, recording: Recording, lead: float) -> None:
        self.table = table
        self.recording = recording
        self.lead = lead
        self.events = table.events
        self.censored = table.removed - table.events
        self.entered = np.zeros(len(table.times)) if table.entered is None else table.entered
        self.at_risk = np.maximum(table.at_risk, np.finfo(float).tiny)
        # A subject whose follow-up is split into episodes neither leaves nor enters between them.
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
        if recording.shift and not self.lead and not recording.is_partly_exact:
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
        """The time at which each row's events are expected within their period."""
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
            middles = ends - lengths / 2
            edges = np.unique(np.concatenate([ends - lengths, ends]))
            cells = np.minimum(edges.searchsorted(middles), len(edges) - 1) - 1
            _, centres = self.staying(entries, edges)
            delays = np.maximum(centres[cells] - middles, 0.0)
            places[rows] = np.minimum(places[rows] + delays, ends)
        return places

    def closings(self) -> tuple[Array, Array]:
        """How many of each row are censored by the study closing, and when that was."""
        rows = np.flatnonzero(self.rounded & (self.events + self.censored > 0))
        closing = np.zeros(len(self.events))
        in_middle = self.recording.censored_at == "middle"
        if not len(rows) or not (in_middle or self.recording.shift):
            return closing, self.ends
        events = self.events[rows]
        censored = self.censored[rows]
        at_risk = self.at_risk[rows]

        usual = median_nearby(censored / at_risk)
        closing[rows] = np.maximum(censored - CLOSING * (usual * at_risk + 1), 0.0)
        # All who are left at the last time were cut off, unless as many drop out in every period.
        last = censored[-1]
        last_but_one = censored[-2:-1].sum()
        closing[rows[-1]] = 0.0 if last_but_one >= max(last / 2, FEW) else last

        # It closed somewhere in the period. The fall in the risk of an event says what share of
        # the period went unobserved.
        risk = events / at_risk
        before = np.append(risk[0], risk[:-1])
        unobserved = np.full(len(closing), SHIFTS[self.recording.convention])
        if self.recording.convention == "down":
            without_fall = np.where(risk > 0, 1.0, 0.0)
            unobserved[rows] = 1 - np.divide(risk, before, out=without_fall, where=before > risk)
        if not in_middle:
            # They completed the period, unless it is far short of the events that the trend of the
            # two periods before it expects: by two standard errors, and by a quarter.
            two_before = np.append(before[0], before[:-1])
            growth = (before * at_risk + FEW) / (two_before * at_risk + FEW)
            expected = before * np.clip(growth, 0.5, 2.5) * at_risk
            far_short = expected - events > np.maximum(2 * np.sqrt(expected), expected / 4)
            closing[rows[~far_short]] = 0.0
        return closing, np.minimum(self.ends - self.lengths * unobserved, self.recording.last_look)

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
        """One cause's events and variance, and the edges that cut periods with many exact ones.

        In such a period, the exact events are weighted up to stand for the rounded ones too.
        """
        events = cause.events
        squared = cause.event_variance
        recording = self.recording
        if not recording.is_partly_exact:
            return events, squared, np.empty(0)

        # Each row's period, or `count` if it lies in none.
        count = len(recording.ends)
        middles = self.ends - self.lengths / 2
        period = recording.ends.searchsorted(middles)
        period[middles < np.append(recording.starts, np.inf)[period]] = count

        def by_period(amounts: Array | Mask) -> Array:
            return np.bincount(period, amounts, count + 1).astype(float)

        is_exact = ~self.rounded & (events > 0)
        total = by_period(events)
        exact_events = by_period(np.where(is_exact, events, 0.0))
        exact_rows = by_period(np.where(is_exact, cause.ties(), 0.0))
        unit = step_of_lattice(self.table)
        if unit is None:
            # Ties that are not those of a finer unit say little of where the other events were.
            exact_times = by_period(is_exact)
            exact_rows = np.where(exact_rows < 2 * exact_times, exact_times, 0.0)

        # A part is at least twice as long as the stretch in which an exact time passes for rounded.
        hidden = max(2 * recording.reach, unit or 0.0, recording.step / (2 * MOST_PARTS))
        parts = np.minimum(exact_rows // EXACT_PER_PART, recording.step // (2 * hidden))
        is_cut = (parts > 1) & (exact_events >= LEAST_EXACT * total)
        is_cut[count] = False
        cuts = [
            np.linspace(recording.starts[k], recording.ends[k], int(parts[k]) + 1)[1:-1]
            for k in np.flatnonzero(is_cut)
        ]
        edges = np.concatenate([[], *cuts])

        # The weights keep each period's total.
        shares = np.where(self.rounded, 0.0, 1.0)
        if unit is not None and cuts:
            all_edges = np.unique(np.concatenate([edges, recording.starts, recording.ends]))
            shares *= self._unseen_factors(all_edges, unit)
        scales = over(total, by_period(events * shares))
        weights = np.where(is_cut[period], scales[period] * shares, 1.0)
        return events * weights, squared * weights**2, edges

    def _unseen_factors(self, edges: Array, unit: float) -> Array:
        """For each row, the length of its part over that of the units in it that can be told apart.

        The events of a unit that lies on a rounded time are lost among the rounded ones.
        """
        first = self.times[~self.rounded][0] % unit
        points = first + unit * np.arange(min(edges[-1] / unit, MOST_STEPS) + 1)
        rounded, _, _ = self._periods_of(self.recording.tidied(points))
        points = points[~rounded & (points > 0)]
        seen = unit * np.diff(points.searchsorted(edges * (1 + SAME_TIME), "right"))
        parts = edges[1:-1].searchsorted(self.times * (1 - SAME_TIME))
        return np.where(seen > 0, over(np.diff(edges), seen), 1.0)[parts]


def _edges(recording: Recording, event_places: Array, places: Array, cuts: Array) -> Array:
    """The ends of the events' periods, and between those every change in the risk set."""
    # The recording may be that of a larger data set, which has events in other periods too.
    used = recording.ends.searchsorted(event_places * (1 - SAME_TIME))
    used = np.unique(used[used < len(recording.ends)])
    used = used if len(used) else np.zeros(1, dtype=np.intp)
    starts = recording.starts[used]
    ends = recording.ends[used]
    following = np.minimum(np.searchsorted(ends, places), len(ends) - 1)
    between = (places < starts[following]) | (places > ends[-1])
    edges = np.unique(np.concatenate([[0.0], starts, ends, cuts, places[between]]))
    least = NARROWEST * recording.step
    return np.append(0.0, edges[(np.diff(edges, append=np.inf) > least) & (edges > least)])


def _share_lost(risk: Array) -> Array:
    """The mean share of a period that comes after an event in it, if its hazard is constant.

    With the cumulative hazard a = −log(1 − risk), it is 1 − 1/a + 1 / (exp(a) − 1).
    """
    a = np.maximum(-np.log1p(-risk), MARGIN)
    return 1 - 1 / a + 1 / np.expm1(a)


def survivors(table: RiskTable) -> Array:
    """Those at risk who outlive each of the periods that `spread` has made: it undoes that.

    With d events, s survivors make a mean number at risk of s + d·(1 − the share lost). That is
    solved for s by bisection.
    """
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
    entry = rows.entries.copy()
    lower = rows.durations.copy()
    upper = rows.durations.copy()
    others = rows.of_all_causes.observed & ~rows.observed
    for part, recording in reading.rounded(rows):
        entry[part], lower[part], upper[part], dropped = _in_periods(rows.take(part), recording)
        others[part] |= dropped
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
        exits = _TableRows(table, recording, lead=0.0)
        closing, closed_at = exits.closings()
        place = np.maximum(table.rows_up_to(times) - 1, 0)
        mostly_dropouts = exits.censored - closing > MOST * (table.removed - table.events)
        dropped = ~ended & (mostly_dropouts & exits.rounded)[place]
        # A dropout left within its period. The others stayed to its end, or to the close.
        starts, ends = recording.spans_of(recording.tidied(times))
        stayed = np.where(closing[place] > 0, closed_at[place], ends)
        bounds = np.minimum(np.where(dropped, [starts, ends], stayed), recording.last_look)
        lower, upper = np.where(ended, [lower, upper], bounds)
        dropped &= lower < upper
    entry = rows.entries
    rounded = on_lattice(entry, recording.marks[0], recording.step, EXACT) & (entry > 0)
    return np.where(rounded, entry + recording.shift, entry), lower, upper, dropped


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
    kept = weights.copy()
    kept[split] *= 1 - lost

    # The rest becomes a new row at the exit before, if there is one.
    exits = np.flatnonzero(table.removed > 0)
    before = exits.searchsorted(places) - 1
    has_before = before >= 0
    index = np.append(index, split[has_before])
    parted = replace(
        rows.take(index),
        durations=np.append(rows.durations, table.times[exits[before[has_before]]]),
        weights=np.append(kept, (weights[split] * lost)[has_before]),
    )
    if rows.sampling and rows.cluster is None:  # a row's two parts are one sampled subject
        parted = replace(parted, cluster=index)
    return parted, index
