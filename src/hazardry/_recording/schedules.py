"""Parts of a data set that were seen on different schedules.

A part gets a schedule of its own only if the same hazard in all parts could not have given its
empty stretches. The other rows' events say how many to expect there, whatever the hazard's shape.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy

from hazardry._input.risk_table import RiskTable
from hazardry._input.rows import Rows
from hazardry._recording.description import NEARLY_SAME, Recording
from hazardry._recording.guessing import Reader
from hazardry._recording.lattice import sums_between
from hazardry._recording.rounded_times import RoundedTimes, may_be_rounded
from hazardry._util.arrays import Array, Indices, Mask
from hazardry._util.counts import FALSE_FINDINGS, NEARLY_ALL

# Two halves are read apart only if their shares of the tied events vary this many standard
# deviations more than chance makes them. That only saves time.
SCREEN = 3.0
# Beside other columns, one with more labels than this has them tried only together.
MOST_ALONE = 12
# Up to this many labels, every split of them in two has one alone, so none are tried together.
FEW_LABELS = 3


@dataclass(frozen=True, eq=False)
class _GroupEvents:
    """The place of each event among the rows and among the times, and how many it counts for."""

    rows: Indices
    places: Indices
    counts: Array
    times: Array

    @classmethod
    def of(cls, rows: Rows, table: RiskTable) -> _GroupEvents:
        """The events of these rows. Copies, or those that share a cluster and a time, are one."""
        events = np.flatnonzero(rows.observed & (rows.ever_at_risk | rows.exits_before_entry))
        places = (table.rows_up_to(rows.durations[events]) - 1).clip(0)
        counts = np.ones(len(events))
        if rows.cluster is not None:
            together = pd.Series(counts).groupby([rows.cluster[events], places])
            counts = 1 / together.transform("size").to_numpy()
        elif rows.weights is None or not rows.sampling:
            if rows.weights is not None:
                counts = rows.weights[events]
            counts = counts / RoundedTimes.of_events(table).copies
        return cls(events, places, counts, table.times)

    def by_time(self, chosen: Mask) -> Array:
        """The events of these rows at each time."""
        return np.bincount(self.places, self.counts * chosen[self.rows], len(self.times))  # type: ignore[return-value]


def split_by_schedule(
    rows: Rows, table: RiskTable, labels: Iterable[Any], reader: Reader
) -> tuple[list[Mask], tuple[int, ...]]:
    """The rows of each schedule that the labels tell apart, and `Reading.peaked`."""
    parts = [np.ones(len(rows.durations), dtype=bool)]
    if table.most_events <= 1 or reader.options.rounding == "none" or not may_be_rounded(table):
        return parts, ()
    labels = list(labels)
    if not labels:
        return parts, ()
    events = _GroupEvents.of(rows, table)
    levels = [np.unique(column) for column in labels]
    looks = max(sum(len(x) - 1 for x in levels), 1)
    least = np.log(looks / FALSE_FINDINGS)
    peaked = set()

    def divide(k: int, chosen: Mask, place: int, price: float) -> bool:
        """Move the rows of part k that are not chosen to a new part, if the evidence is enough.

        `place` is that of the labels' column, and `price` the log odds that choosing them costs.
        """
        halves = parts[k] & chosen, parts[k] & ~chosen
        coarse = _with_own_schedule(rows, events, halves, reader, least + price)
        if coarse is None:
            return False
        if reader.options.spikes == "keep" and _has_real_peaks(rows.take(coarse), reader):
            peaked.add(place)
            return False
        parts[k] = halves[0]
        parts.append(halves[1])
        return True

    def divide_off_small_groups(codes: Indices, count: int, place: int) -> None:
        """Groups that are too small to show their schedule alone may show it together."""
        k = 0
        while k < len(parts):
            similar = _similar_labels(events, codes, parts[k])
            price = float(_log_choose(count, len(similar)))
            if not (len(similar) and divide(k, np.isin(codes, similar), place, price)):
                k += 1

    for place, column in enumerate(labels):
        codes = levels[place].searchsorted(column)
        count = len(levels[place])
        if count > FEW_LABELS:
            divide_off_small_groups(codes, count, place)
        if len(labels) > 1 and count > MOST_ALONE:
            continue
        first_code = 1 if count == 2 else 0  # either of two labels gives the same halves
        for code in range(first_code, count):
            for k in range(len(parts)):
                divide(k, codes == code, place, 0.0)
    return parts, tuple(peaked)


def _similar_labels(events: _GroupEvents, codes: Indices, part: Mask) -> Indices:
    """The labels that together miss the most events, at times when only the others have any.

    They are looked for at the two ends of the first axis of a correspondence analysis. Let label i
    have nᵢₜ events at time t and rᵢ in all, with cₜ events at that time and n in all. Its score is
    vᵢ / √rᵢ, where v is the leading eigenvector of the matrix

        Σₜ nᵢₜ nⱼₜ / (cₜ √(rᵢ rⱼ)) − √(rᵢ rⱼ) / n.
    """
    inside = part[events.rows]
    present, labels = np.unique(codes[events.rows[inside]], return_inverse=True)
    if len(present) <= FEW_LABELS:
        return present[:0]
    times = np.unique(events.places[inside], return_inverse=True)[1]
    weights = events.counts[inside]
    by_label = np.bincount(labels, weights)
    by_time = np.bincount(times, weights)
    counts = scipy.sparse.csr_array((weights, (labels, times)))
    shares = scipy.sparse.csr_array((weights / by_time[times], (labels, times)))
    scale = np.sqrt(np.outer(by_label, by_label))
    _, axes = np.linalg.eigh((shares @ counts.T).toarray() / scale - scale / by_label.sum())
    order = np.argsort(axes[:, -1] / np.sqrt(by_label))

    # Take in one label after another from each end. At the times when they have no event, the
    # others' events say how many they miss.
    most_missed = 0.0
    chosen = order[:0]
    for ranked in order, order[::-1]:
        seen = np.zeros(len(by_time), dtype=bool)
        for count, label in enumerate(ranked[:-1], start=1):
            seen[counts.indices[counts.indptr[label] : counts.indptr[label + 1]]] = True
            size = by_label[ranked[:count]].sum()
            # One event at each of their times only marks it, so exact times miss nothing.
            missed = (by_time @ ~seen) * (size - seen.sum()) / (by_label.sum() - size)
            if missed > most_missed:
                most_missed = missed
                chosen = ranked[:count]
    return present[chosen]


def _with_own_schedule(
    rows: Rows, events: _GroupEvents, halves: tuple[Mask, Mask], reader: Reader, least: float
) -> Mask | None:
    """The half whose schedule has more than the `least` evidence, if there is one."""
    counts = [events.by_time(half) for half in halves]
    if not any(_differ_by_time(x, least) for x in (counts, _by_bunch(events.times, counts))):
        return None
    reader = replace(reader, options=replace(reader.options, spikes="auto"))
    for half, own, others in zip(halves, counts, counts[::-1], strict=True):
        try:
            recording = reader.guess(rows.take(half).table_for_reading()).recording
        except ValueError:  # it is too small to show the step that was stated
            continue
        if recording is not None and _evidence(recording, events.times, own, others) > least:
            return half
    return None


def _has_real_peaks(rows: Rows, reader: Reader) -> bool:
    """Whether these rows' events may all lie in real peaks, whatever step was stated."""
    reader = replace(reader, options=replace(reader.options, resolution=None))
    return reader.guess(rows.table_for_reading()).may_be_peaks


def _by_bunch(times: Array, counts: list[Array]) -> list[Array]:
    """The halves' counts with the times between long waits as one, for visits a few days off."""
    busy = np.flatnonzero(counts[0] + counts[1])
    waits = np.diff(times[busy], prepend=0.0)
    bunches = np.cumsum(waits > waits.sum() / max(len(waits), 1))
    return [np.bincount(bunches, own[busy]) for own in counts]  # type: ignore[misc]


def _differ_by_time(counts: list[Array], least: float) -> bool:
    """Whether Pearson's test finds that the first half's share of the events varies with time.

    With a of the n events at each of m tied times, and the share p in all, the statistic is
    χ² = Σ (a − n p)² / (n p (1 − p)). By chance it has the mean m and the variance 2m.
    """
    first, second = counts
    total = first + second
    tied = total > 1 + NEARLY_ALL
    if not (first.any() and second.any() and tied.any()):
        return False
    share = first.sum() / total.sum()
    squares = (first[tied] - share * total[tied]) ** 2 / (total[tied] * share * (1 - share))
    return bool(squares.sum() - len(squares) > max(SCREEN * np.sqrt(2 * len(squares)), least))


def _evidence(recording: Recording, times: Array, own: Array, others: Array) -> float:
    """The log odds that one part could not be seen within its periods, while the others could.

    In one period the part has a events, all at the recorded time. The others have c there, and b at
    other times. If all were seen alike, any of these a + b + c events could as well be the part's:

        odds = Π C(a + b + c, a) / C(a + c, a)  /  C(m + i, m).

    The last factor is the price of choosing its m recorded times from among these and the i others.
    Times that are ruled out by one regular step cost only the choice of that step.
    """
    dated = recording.tidied(times)
    rows, marked = recording.nearest(dated)
    m = len(recording.marks)
    a = np.bincount(rows, own * marked, m)
    c = np.bincount(rows, others * marked, m)
    between = np.where(marked, 0.0, others)
    edges = np.array([recording.starts, recording.ends]) * (1 + NEARLY_SAME)
    periods = dated.searchsorted(edges, "right")
    b = sums_between(between, periods)
    gain = np.sum(_log_choose(a + b + c, a) - _log_choose(a + c, a))

    i = sums_between(between > 0, periods).sum()
    price = _log_choose(m + i, m)
    if not recording.between_visits.any():
        starts, ends = recording.spans_of(dated)
        on_step = sums_between((between > 0) & (starts < ends), periods).sum()
        price = min(price, _log_choose(m + on_step, m) + 2 * np.log1p(i))
    return float(gain - price)


def _log_choose(n: Any, k: Any) -> Array:
    """log C(n, k) = −log(n + 1) − log B(n − k + 1, k + 1), for any real counts."""
    return np.asarray(-np.log1p(n) - scipy.special.betaln(n - k + 1, k + 1))
