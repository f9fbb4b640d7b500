"""The risk table: all that the numerical code knows of the data."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import neg
from typing import Any

import numpy as np

from hazardry._util.arrays import SLACK, Array, Indices, Mask, running
from hazardry._util.compiled import core
from hazardry._util.work import sort_in_place

# The well-observed range needs this many at risk (or a quarter of a small sample), and
# half the root of the largest risk set. More gives a shorter, steadier default timeline.
ENOUGH_AT_RISK = 10
# Rows between the running totals that quantiles are looked up in.
BLOCK = 128
# Times that differ by less than this share of themselves are tied.
SAME_TIME = core.SAME_TIME
# A merged time with this many events is too heavy for a cell's edge to fall beside it by chance.
HEAVY_BIN = 20


@dataclass(frozen=True, eq=False)
class RiskTable:
    """Events and risk sets at the sorted, distinct times at which anyone enters or leaves.

    Attributes
    ----------
    times, events, at_risk
        `at_risk[i]` holds over `(times[i - 1], times[i]]`, and the first from time 0 inclusive.
    subjects
        The sum of the weights, or for sampling weights Kish's effective sample size.
    exits
        Events plus censorings. None where they follow from `at_risk`, or are not known.
    entered
        Who enters at each time after 0. None without delayed entry.
    squared
        The events' squared sampling weights. None for frequency weights.
    weight_scale
        Sampling weights are divided by this, so that an average event counts as one.
    tied
        If nearby times were merged, the events that truly share each time.
    other_causes
        The events of competing causes and their variances, as two rows, if there are any.
    """

    times: Array
    events: Array
    at_risk: Array
    subjects: float
    exits: Array | None = None
    entered: Array | None = None
    squared: Array | None = None
    weight_scale: float = 1.0
    tied: Array | None = None
    other_causes: Array | None = None

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    @property
    def event_variance(self) -> Array:
        """The variance of each row's event count."""
        return self.events if self.squared is None else self.squared

    @property
    def of_all_causes(self) -> RiskTable:
        """The table in which the events of competing causes count as events too."""
        if self.other_causes is None:
            return self
        other_events, other_variance = self.other_causes
        squared = None if self.squared is None else self.squared + other_variance
        return replace(self, events=self.events + other_events, squared=squared, other_causes=None)

    def ties(self, rows: Indices | slice = slice(None)) -> Array:
        """How many rows of data have an event at each time.

        With sampling weights w this is Kish's (Σw)² / Σw², so that a sampled row counts once.
        """
        events = self.events[rows]
        if self.tied is not None:
            return np.minimum(events, np.maximum(self.tied[rows], 1.0))
        if self.squared is None:
            return events
        return events * (events / np.where(events > 0, self.squared[rows], 1.0))

    @cached_property
    def most_events(self) -> float:
        """The largest number of events at one time."""
        return float(self.events.max())

    @property
    def total_events(self) -> float:
        return float(self._event_totals[-1])

    @cached_property
    def _event_totals(self) -> Array:
        """The running total of the events at the end of each `BLOCK` of rows."""
        return np.cumsum(np.add.reduceat(self.events, np.arange(0, len(self.events), BLOCK)))

    @property
    def lefts(self) -> Array:
        """Where each row's interval begins."""
        return np.concatenate([[0.0], self.times[:-1]])

    @property
    def widths(self) -> Array:
        return self.times - self.lefts

    @property
    def middles(self) -> Array:
        return (self.lefts + self.times) / 2

    @property
    def removed(self) -> Array:
        """Events plus censorings at each time."""
        return -np.diff(self.at_risk, append=0.0) if self.exits is None else self.exits

    @property
    def end(self) -> float:
        """The last time anyone is at risk."""
        return float(self.times[-1])

    @cached_property
    def start(self) -> float:
        """The first time anyone is at risk."""
        return 0.0 if self.at_risk[0] > 0 else self.span_with(np.finfo(float).tiny)[0]

    @cached_property
    def largest_risk_set(self) -> float:
        return float(self.at_risk[0] if self._only_leaves else self.at_risk.max())

    @property
    def _only_leaves(self) -> bool:
        return self.entered is None

    def span_with(self, at_risk: float) -> tuple[float, float]:
        """The first and last times with this many at risk, or as many as there ever are."""
        # The slack keeps rounding in fractional weights from deciding.
        least = min(at_risk, self.largest_risk_set) * (1 - SLACK)
        if self._only_leaves:  # the risk sets only shrink, so they can be bisected
            return 0.0, float(self.times[bisect_right(self.at_risk, -least, key=neg) - 1])
        enough = self.at_risk >= least
        first = int(enough.argmax())
        last = len(enough) - 1 - int(enough[::-1].argmax())
        start = float(self.times[first - 1]) if first else 0.0
        return start, float(self.times[last])

    @cached_property
    def well_observed(self) -> tuple[float, float]:
        """The range where enough subjects are at risk for a curve to be worth drawing."""
        peak = self.largest_risk_set
        low, high = self.span_with(max(min(ENOUGH_AT_RISK, peak / 4), np.sqrt(peak) / 2))
        return (low, high) if high > low else (self.start, self.end)

    def rows_up_to(self, times: Array) -> Indices:
        """How many rows are at or before each time, allowing for floating-point error."""
        return self.times.searchsorted(times * (1 + SAME_TIME), "right")

    def at_risk_at(self, times: Array) -> Array:
        """The number at risk at each time, or if there is none, the number entering just then."""
        rows = np.array([self.times.searchsorted(times * (1 - SAME_TIME)), self.rows_up_to(times)])
        before, after = np.where(rows < len(self.times), self.at_risk.take(rows, mode="clip"), 0.0)
        return np.where(before > 0, before, after)

    def headcount(self, times: Array) -> Array:
        """The number at risk at each time, in the user's own weights."""
        return self.at_risk_at(times) * self.weight_scale

    def event_quantiles(self, probabilities: Array) -> Array:
        """Quantiles of the event times, for probabilities above 0."""
        # A level that the running total just reaches must not be missed by rounding error.
        levels = probabilities * self.total_events * (1 - 1e-10)
        return self.times[core.cumulative_search(self.events, self._event_totals, BLOCK, levels)]

    @property
    def hazard_steps(self) -> Array:
        """The Nelson–Aalen increment d/Y of every row: its events over its number at risk."""
        zeros = np.zeros(len(self.times))
        return np.divide(self.events, self.at_risk, out=zeros, where=self.events > 0)

    def increments(self, rows: slice = slice(None)) -> tuple[Array, Array, Array]:
        """Event times s, the Nelson–Aalen increments d/Y there, and their variances d/Y²."""
        columns = self.event_times, self.events, self.event_variance, self.at_risk
        return core.increments(*(column[rows] for column in columns))

    def tally(self, edges: Array) -> Array:
        """Events, their variance, exposure and mean exposed time between the edges, as rows."""
        return core.tally_cells(self.times, self.events, self.event_variance, self.at_risk, edges)

    @property
    def survival(self) -> Array:
        """Kaplan and Meier's S = Π (1 − q) before each row and after the last, for `chances` q."""
        return np.cumprod(np.append(1.0, np.maximum(1 - self.chances(self.hazard_steps), 0.0)))

    # What follows is answered differently by a PeriodTable.

    @property
    def event_times(self) -> Array:
        """Where the events of each row are taken to be."""
        return self.times

    @property
    def events_at_zero(self) -> float:
        return float(self.events[0]) if self.times[0] == 0 else 0.0

    @property
    def event_span(self) -> tuple[float, float]:
        """The earliest and the latest time at which an event may have happened."""
        first, last = self.event_quantiles(np.array([SLACK, 1.0]))
        return float(first), float(last)

    @cached_property
    def tie_overdispersion(self) -> float:
        """How many events come at once, on average, as when rows are weighted or repeated.

        This is Σ d·k / Σ d, where a time has d events, of which k truly share it.
        """
        if self.most_events <= 1:
            return 1.0
        ties = self.events if self.tied is None else self.ties()
        return max(float(self.events @ ties) / self.total_events, 1.0)

    @property
    def usual_period(self) -> float:
        """The median length of the periods in which events were recorded: 0 for exact times."""
        return 0.0

    def period_at(self, times: Array) -> Array:
        """The length of the recorded periods near each time: 0 for exact times."""
        return np.zeros(len(times))

    def chances(self, increments: Array) -> Array:
        """The probability of an event that goes with each increment d/Y."""
        return increments

    def censored_before(self, times: Array) -> Array:
        """How many have left without the event, strictly before each time."""
        censored = running(self.removed - self.events)
        return censored[self.times.searchsorted(times)]

    def last_with(self, count: float) -> float:
        """The time after which fewer than this many subjects are known to be left.

        In a small sample, the count is lowered to a third of the largest risk set.
        """
        return self.span_with(min(count, self.largest_risk_set / 3))[1]

    def cell_edges(self, edges: Array) -> Array:
        """The nearest edges between which the events can be counted.

        An inner edge between two heavy merged times moves to halfway, about where their bins meet.
        """
        if self.tied is None or np.count_nonzero(self.events) < 2:
            return edges
        rows = np.flatnonzero(self.events)
        after = self.times[rows].searchsorted(edges, "right").clip(1, len(rows) - 1)
        neighbours = rows[[after - 1, after]]
        ties = self.ties(neighbours.ravel()).reshape(2, -1)
        heavy = np.all(self.events[neighbours] > HEAVY_BIN * ties, axis=0)
        heavy[[0, -1]] = False
        return np.where(heavy, self.times[neighbours].mean(axis=0), edges)

    def accumulate(self, steps: Array, times: Array) -> Array:
        """The sum of one amount for each row, over the rows up to each time."""
        return running(steps)[self.rows_up_to(times)]


def build_risk_table(
    durations: Array,
    observed: Mask,
    entry: Array | None = None,
    weights: Array | None = None,
    sampling: bool = False,
    threads: int = 1,
) -> RiskTable:
    """Tabulate checked rows, each at risk for entry < s ≤ exit, or from 0 if its entry is 0.

    Sampling weights w are divided by Σw² / Σw over the events, so that the count of events equals
    its variance. The number of subjects is then Kish's (Σw)² / Σw² over all rows.
    """
    # A key holds a row's exit and whether that is an event, and sorts by time.
    keys = core.pack_exits(durations, observed.view(np.uint8))
    subjects = float(len(keys))
    scale = 1.0
    late = None if entry is None else entry > 0
    entries = np.empty(0) if entry is None else entry[late]
    exit_weights = entry_weights = None
    if weights is None:
        sort_in_place(keys, threads)
        sort_in_place(entries, threads)
    else:
        if sampling:
            of_events = weights[observed] if observed.any() else weights
            largest = of_events.max()  # dividing by it keeps the squares within floating point
            scale = float(np.average(of_events / largest, weights=of_events) * largest)
            weights = weights / scale
        subjects = float(weights.sum())
        if sampling:
            subjects *= subjects / float(weights @ weights)
        order = np.argsort(keys)
        keys = keys[order]
        exit_weights = weights[order]
        order = np.argsort(entries)
        entries = entries[order]
        entry_weights = np.empty(0) if late is None else weights[late][order]

    # One sweep through the sorted exits and entries gives the table's columns.
    columns: Sequence[Any]
    if weights is None and not len(entries):
        columns = *core.sweep_exits(keys), None, None, None
    else:
        columns = core.sweep_general(keys, exit_weights, entries, entry_weights, sampling)
    if 4 * len(columns[0]) < len(keys):  # heavy ties: let go of buffers sized for every row
        columns = [None if column is None else column.copy() for column in columns]
    times, events, at_risk, exits, entered, squared = columns
    return RiskTable(times, events, at_risk, subjects, exits, entered, squared, scale)


def typical_times(table: RiskTable) -> tuple[float, float]:
    """The first decile and the median of the event times after 0."""
    at_zero = table.events_at_zero / table.total_events
    if at_zero > 1 - SLACK:
        return table.end / 10, table.end / 2
    decile, median = table.event_quantiles(at_zero + (1 - at_zero) * np.array([0.1, 0.5]))
    return float(decile), float(median)
