"""Two groups' records as the rows of one regression."""

from dataclasses import replace

import numpy as np

from hazardry._input.risk_table import RiskTable
from hazardry._input.rows import Rows, first_in_first_out
from hazardry._likelihood.records import Records
from hazardry._util.arrays import SLACK, Array


def pooled_rows(first: Records, second: Records) -> tuple[Rows, Array] | None:
    """The rows, and 1 for those of the first. None if they were not recorded or sampled alike."""
    if not (_shows_rows(first, second) and _shows_rows(second, first)):
        return None
    one = _rows_of(first)
    other = _rows_of(second)
    if one.sampling != other.sampling or (one.cluster is None) != (other.cluster is None):
        return None
    rows = _joined(one, other)
    rows = rows.of_cause(rows.observed)
    return rows, np.repeat([1.0, 0.0], [len(one.durations), len(other.durations)])


def _joined(one: Rows, other: Rows) -> Rows:
    """The rows of one and then those of the other, which must have the same columns."""
    arrays = {name: x for name, x in vars(one).items() if isinstance(x, np.ndarray)}
    return replace(one, **{name: np.append(x, vars(other)[name]) for name, x in arrays.items()})  # type: ignore[arg-type]


def _shows_rows(records: Records, other: Records) -> bool:
    """Whether the records have all events, in a form that compares with the other group's."""
    table = records.table
    if records.is_life_table or table.tied is not None or records.stated != other.stated:
        return False
    if records.brackets is not None:
        return table.other_causes is None and (other.brackets is not None or not other.by_period)
    conventions = {x.recording.convention for x in (records, other) if x.recording is not None}
    has_all_events = records.intervals.total_events < table.total_events * (1 + SLACK)
    return len(conventions) < 2 and has_all_events


def _rows_of(records: Records) -> Rows:
    """A group's rows, as they were kept or else from its table, with every column filled in."""
    table = records.table
    kept = records.clustered_rows
    brackets = records.widened or records.brackets
    if kept is not None and kept.durations is not None:
        rows = Rows(
            kept.durations,
            kept.observed,
            entry=np.zeros_like(kept.durations) if kept.entry is None else kept.entry,
            weights=kept.weights * table.weight_scale,
            sampling=kept.sampling,
            lower=kept.durations if kept.lower is None else kept.lower,
            cluster=kept.cluster,
            other_cause=np.zeros_like(kept.observed)
            if kept.other_cause is None
            else kept.other_cause,
        )
        return rows.take(rows.ever_at_risk)

    rows = _of_table(table if brackets is None else brackets.known)
    if brackets is not None:  # each bracket is an episode that carries on from a known one
        observed = np.ones(len(brackets.lower), dtype=bool)
        episodes = Rows(
            brackets.upper,
            observed,
            entry=brackets.lower,
            weights=brackets.weights,
            sampling=False,
            lower=brackets.lower,
            other_cause=~observed,
        )
        rows = _joined(rows, episodes)
    weights = np.asarray(rows.weights)
    if table.squared is not None:  # the sampling weights are equal, and each row is one
        rows = rows.take(np.repeat(np.arange(len(weights)), np.rint(weights).astype(np.intp)))
        weights = np.ones(len(rows.durations))
        rows = replace(rows, sampling=True)
    return replace(rows, weights=weights * table.weight_scale)


def _of_table(table: RiskTable) -> Rows:
    """Weighted rows that give this risk table."""
    ended = table.of_all_causes.events
    # The kinds of exit at each time are 0 for an event, 1 for another cause and 2 for censoring.
    leaving = np.column_stack([table.events, ended - table.events, table.removed - ended])
    entering = np.append(table.at_risk[0], [] if table.entered is None else table.entered)
    entries, exits, weights = first_in_first_out(entering, leaving.ravel().clip(0))
    places, kinds = np.unravel_index(exits, leaving.shape)
    durations = table.times[places]
    return Rows(
        durations,
        observed=kinds == 0,
        entry=np.append(0.0, table.times)[entries],
        weights=weights,
        sampling=False,
        lower=durations,
        other_cause=kinds == 1,
    )
