"""Two groups' records as the rows of one regression."""

from dataclasses import replace

import numpy as np

from hazardry._input.rounding import UNEVEN
from hazardry._input.rows import Rows, first_in_first_out
from hazardry._likelihood.records import Records
from hazardry._util.arrays import SLACK, Array


def pooled_rows(first: Records, second: Records) -> tuple[Rows, Array] | None:
    """The rows, and 1 for those of the first. None if they were not recorded or sampled alike."""
    if not (_shows_rows(first, second) and _shows_rows(second, first)):
        return None
    one, other = _rows_of(first), _rows_of(second)
    if one.sampling != other.sampling or (one.cluster is None) != (other.cluster is None):
        return None
    arrays = {name: x for name, x in vars(one).items() if isinstance(x, np.ndarray)}
    rows = replace(one, **{name: np.append(x, vars(other)[name]) for name, x in arrays.items()})  # type: ignore[arg-type]
    return rows, np.repeat([1.0, 0.0], [len(one.durations), len(other.durations)])


def _shows_rows(own: Records, other: Records) -> bool:
    """Whether the table has all events, in an order that compares with the other group's."""
    table, recording = own.table, own.recording
    if own.is_life_table or own.brackets is not None or table.tied is not None:
        return False
    if recording is None or other.recording is None:
        return recording is other.recording
    times = other.table.times[other.table.events > 0]
    starts, ends = (x[recording.between_visits] for x in (recording.starts, recording.ends))
    inside = starts.searchsorted(times * (1 - SLACK)) > ends.searchsorted(times * (1 + SLACK))
    alike = recording.convention == other.recording.convention
    alike &= abs(recording.step / other.recording.step - 1) < UNEVEN
    all_events = own.intervals.total_events < table.total_events * (1 + SLACK)
    return alike and all_events and not inside.any()


def _rows_of(records: Records) -> Rows:
    table, kept = records.table, records.clustered_rows
    if kept is not None and kept.durations is not None:
        entry = 0 * kept.durations if kept.entry is None else kept.entry
        weights = kept.weights * table.weight_scale
        rows = Rows(
            kept.durations, kept.observed, entry, weights, kept.sampling, None, kept.cluster
        )
        return rows.take(rows.ever_at_risk)
    leaving = np.column_stack([table.events, table.removed - table.events]).ravel()
    entering = np.append(table.at_risk[0], [] if table.entered is None else table.entered)
    entries, exits, weights = first_in_first_out(entering, leaving.clip(0))
    if sampling := table.squared is not None:  # their weights are equal, and each row is one
        entries, exits = np.repeat([entries, exits], np.rint(weights).astype(np.intp), axis=1)
        weights = np.ones(len(exits))
    entry, weights = np.append(0.0, table.times)[entries], weights * table.weight_scale
    return Rows(table.times[exits // 2], exits % 2 == 0, entry, weights, sampling)
