"""Groups that were seen on different schedules, or whose times were each read off a curve."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from hazardry._input.risk_table import RiskTable
from hazardry._input.rounding import EXACT, UNEVEN, RecordingOptions
from hazardry._input.rows import Rows
from hazardry._recording.description import STRAYS, Recording
from hazardry._recording.gaps import NEIGHBOURS
from hazardry._recording.lattice import FEWEST_HEAPS, MOST_STEPS, on_lattice, rounded_off
from hazardry._recording.reading import Reading, read_recording
from hazardry._recording.renewals import may_be_renewals
from hazardry._recording.rounded_times import OUTWEIGHED
from hazardry._recording.spikes import Stretches
from hazardry._util.arrays import MARGIN, TINY, Array, Indices, Mask
from hazardry._util.counts import NEARLY_ALL, SMALLEST_FACTOR, beyond_chance, deviance, threshold
from hazardry._util.messages import warn

# A covariate can have a schedule for each of this many values.
MOST_SCHEDULES = 12
# The deviance between neighbouring periods that chance gives about one time in twenty.
CLEAR_MOVE = 4.0


def split_by_schedule(
    rows: Rows, columns: Iterable[Any], options: RecordingOptions
) -> list[Indices]:
    """The rows of each schedule that the columns tell apart. Usually there is only one."""
    parts = [np.flatnonzero(rows.ever_at_risk)]
    if options.rounding == "none":
        return parts
    rows = dated = rows.of_all_causes
    if (pooled := _read(rows, options).recording) is not None and pooled.reach:
        dated = replace(rows, durations=pooled.tidied(rows.durations))  # visits a few days off
    for column in columns:
        if len(np.unique(column[:: 1 + len(column) // MOST_STEPS])) <= MOST_SCHEDULES:
            values = np.unique(column)
            for value in values[1:] if len(values) <= 2 else values[:MOST_SCHEDULES]:
                parts = [
                    x
                    for part in parts
                    for x in _split(rows, dated, part, column[part] == value, options)
                ]
    return parts


def review_renewals(rows: Rows, columns: Iterable[Any], options: RecordingOptions) -> None:
    """Warn of a group whose real peaks hold all its events. No smooth effect can follow that."""
    rows, unsaid = rows.of_all_causes, RecordingOptions()

    def renews(some: Rows, told: RecordingOptions) -> bool:
        table = some.table_for_reading()
        recording = read_recording(table, unsaid, "end").recording
        return recording is not None and may_be_renewals(recording, table, told)

    for column in columns if options.spikes == "keep" and not renews(rows, options) else ():
        values = np.unique(column)
        groups = (rows.take(np.flatnonzero(column == x)) for x in values)
        if len(values) == 2 and any(renews(x, unsaid) for x in groups):
            warn(
                "in one group the events fall only on a few times, so its hazard ratio is 0 "
                "in between, and its predictions are wrong. Make that covariate the strata."
            )
            return


def _split(
    rows: Rows, dated: Rows, part: Indices, chosen: Mask, options: RecordingOptions
) -> Iterator[Indices]:
    halves = part[chosen], part[~chosen]
    if _tied_apart(dated, part, chosen) and _periods_differ(
        [rows.take(x) for x in halves], options
    ):
        yield from halves
    else:
        yield part


def _tied_apart(rows: Rows, part: Indices, chosen: Mask) -> bool:
    """Whether the events at one time belong to one half more than chance allows."""
    events, chosen = part[rows.observed[part]], chosen[rows.observed[part]]
    if chosen.all() or not chosen.any():
        return False
    places = np.unique(rows.durations[events], return_inverse=True)[1]
    counts = np.ones(len(events)) if rows.weights is None or rows.sampling else rows.weights[events]
    ties, own = np.bincount(places, counts), np.bincount(places, counts * chosen)
    # The shares come from the times nearby, so that an effect that changes is not taken for this.
    window = np.ones(NEIGHBOURS)
    near_own, near = scipy.ndimage.convolve1d([own, ties], window, mode="constant")
    share, tied = np.clip(near_own / near, 0.0, 1.0), rounded_off(ties) > 1
    due = (share**ties + (1 - share) ** ties)[tied]
    surplus = np.count_nonzero(((own == 0) | (own >= ties))[tied]) - due.sum()
    if surplus > np.sqrt(threshold(1) * (due @ (1 - due) + MARGIN)):
        return True
    # A visit among exact days has a few of their events too, so there it is the share that tells.
    usual = (near_own - own + 0.5) / (near - ties + 1)
    expected = np.stack([usual, 1 - usual]).clip(MARGIN) * ties
    gaps = deviance(np.stack([own, (ties - own).clip(0)]), expected).sum(axis=0)
    return bool(beyond_chance(gaps, len(gaps)).any())


def _periods_differ(halves: list[Rows], options: RecordingOptions) -> bool:
    """Whether several of one half's periods hold, well inside them, events of the other."""
    for own, other in halves, halves[::-1]:
        if (recording := _read(own, options).recording) is not None:
            starts, ends = recording.starts, recording.ends
            times = np.sort(other.durations[other.observed]) + recording.shift
            slack = 2 * UNEVEN * recording.step
            split = times.searchsorted(ends - slack) > times.searchsorted(starts + slack, "right")
            if np.count_nonzero(split) > STRAYS * len(split):
                return True
    return False


def _read(rows: Rows, options: RecordingOptions) -> Reading:
    return read_recording(rows.table_for_reading(), options, "end")


def as_intervals(rows: Rows, parts: list[Indices], options: RecordingOptions) -> Rows:
    """The rows with each time as the period that it stands for in its own part."""
    entry = np.zeros(len(rows.durations)) if rows.entry is None else rows.entry.copy()
    lower, upper, ended = rows.durations.copy(), rows.durations.copy(), rows.of_all_causes.observed
    for part in parts:
        reading, times = _read(rows.take(part), options), rows.durations[part]
        for doubt in reading.warnings:
            warn(doubt)
        if (recording := reading.recording) is None:
            continue
        starts, ends = recording.periods_of(times)
        left = recording.left_at(times)
        lower[part], upper[part] = np.where(ended[part], [starts, ends], left)
        rounded = on_lattice(entry[part], recording.marks[0], recording.step, EXACT) & (
            entry[part] > 0
        )
        entry[part] += recording.shift * rounded
    lower = np.minimum(np.maximum(lower, entry), upper)
    return replace(rows, durations=upper, lower=lower, entry=None if rows.entry is None else entry)


def looks_mixed(table: RiskTable, recording: Recording) -> bool:
    """Whether a table of periods seems to pool rows that were seen on different schedules."""
    if _are_multiples_of_several(recording.marks):
        return True
    return recording.is_schedule and _zigzags(Stretches.of_periods(table), table.tie_overdispersion)


def _are_multiples_of_several(times: Array) -> bool:
    """Whether the times are just the multiples of two or three steps, such as 6 and 9 weeks."""
    left, steps = times[times > 0], 0
    while len(left) and steps < FEWEST_HEAPS:
        step, steps = left[0], steps + 1
        found = times[on_lattice(times, 0.0, step, EXACT) & (times > 0)]
        own = on_lattice(left, 0.0, step, EXACT)
        if own.sum() < 2 or len(found) < NEARLY_ALL * found[-1] / step:
            return False
        left = left[~own]
    return not len(left) and steps > 1


def _zigzags(periods: Stretches, copies: float) -> bool:
    """Whether the rates go clearly up and down from one period to the next."""
    events, exposure = np.array([periods.events, periods.exposure]) / np.maximum(
        periods.overdispersion, copies
    )
    pooled = (events[1:] + events[:-1]) / (exposure[1:] + exposure[:-1])
    gaps = deviance(events[1:], pooled * exposure[1:]) + deviance(
        events[:-1], pooled * exposure[:-1]
    )
    rises = np.diff(np.log(np.maximum(periods.rates, TINY)))
    moves = np.sign(rises) * (gaps > CLEAR_MOVE) * (np.abs(rises) > np.log(SMALLEST_FACTOR))
    moves = moves[moves != 0]
    turns = np.count_nonzero(np.diff(moves))
    return bool(turns >= FEWEST_HEAPS and len(moves) > len(rises) / FEWEST_HEAPS)


def looks_rebuilt(table: RiskTable) -> bool:
    """Whether events at irregular times are heavily tied, while the censored rows are not.

    Copies of rows would tie both. Rows that were rebuilt from several published curves look so.
    """
    if table.most_events <= OUTWEIGHED or table.squared is not None or table.tied is not None:
        return False
    censored = (table.removed - table.events)[:-1]
    censored = censored[censored > MARGIN]
    tied = np.median(table.events[table.events > 0]) > 2 and table.tie_overdispersion > OUTWEIGHED
    return bool(tied and len(censored) >= FEWEST_HEAPS and rounded_off(np.median(censored)) == 1)
