"""Events that can happen only at a few times, as when contracts renew.

In the records they look just like events that were found at visits, so the user has to say.
"""

from dataclasses import replace

import numpy as np

from hazardry._input.risk_table import RiskTable
from hazardry._input.rounding import RecordingOptions
from hazardry._recording.description import STRAYS, Recording
from hazardry._recording.gaps import CROWDED, FEW
from hazardry._recording.lattice import is_regular, step_of_lattice
from hazardry._recording.rounded_times import FEW_VISITS, RoundedTimes
from hazardry._util.arrays import Array
from hazardry._util.counts import MOST
from hazardry._util.messages import setting


def may_be_renewals(recording: Recording, table: RiskTable, options: RecordingOptions) -> bool:
    """Whether the events crowd at a few evenly spaced times, while others leave in between.

    It takes fewer rows to show that if the user has said that peaks are real.
    """
    marks, least = recording.marks, CROWDED if options.spikes == "keep" else FEW
    if recording.shift or recording.exact_share > STRAYS or len(marks) > FEW_VISITS:
        return False
    ties = RoundedTimes.of_events(table).gathered(recording.step, recording.reach).ties
    crowded = ties.max(initial=0) >= least and ties.mean() > CROWDED
    return bool(crowded and is_regular(marks, _spacing(marks)) and _left_between(table, least))


def _spacing(marks: Array) -> float:
    return float(np.diff(marks).min(initial=marks[-1]))


def _left_between(table: RiskTable, least: float) -> bool:
    """Whether most who were censored before the last event left at times that have no event."""
    every_exit = table.of_all_causes
    rows = slice(np.flatnonzero(every_exit.events).max(initial=0))
    censored = (every_exit.removed - every_exit.events)[rows]
    return bool(censored @ (every_exit.events[rows] == 0) > max(MOST * censored.sum(), least))


def must_ask(recording: Recording, table: RiskTable, options: RecordingOptions) -> bool:
    """Exact times of censoring go with visits. Times in a finer unit, such as months, may not."""
    unit = options.resolution or step_of_lattice(table) or np.inf
    return bool(options.unsettled and 2 * unit < _spacing(recording.marks))


def without_waits(recording: Recording) -> Recording:
    """The same with every event in the last step before its time."""
    last_steps = np.maximum(recording.starts, recording.ends - recording.step)
    starts = np.where(recording.between_visits, last_steps, recording.starts)
    return replace(recording, starts=starts, between_visits=np.zeros(len(starts), dtype=bool))


def visits_or_renewals() -> str:
    return (
        "nearly all events fall on a few times, which were read as visits; confirm that with "
        f"{setting('rounding', 'up')}. If they are real peaks, as with renewals, set "
        f"{setting('spikes', 'keep')}."
    )
