"""Rows that go on after an event: repeated events, or moves between states."""

import numpy as np
import pandas as pd

from hazardry._input.episodes import FEWEST_MEETINGS, one_at_a_time
from hazardry._input.risk_table import SAME_TIME
from hazardry._input.rows import Rows
from hazardry._util.arrays import Mask
from hazardry._util.counts import MOST, NEARLY_ALL
from hazardry._util.messages import warn

# Entries must meet events beyond chance by this many standard deviations, and this share of times.
CLEARLY = 4.0
SHARE = 0.2
# Chance is judged from the events this many recorded units after each entry. A week's pattern
# repeats after seven.
CONTROLS = (1, 7, -7)


def goes_on_after_events(rows: Rows) -> bool:
    """Whether some subjects' rows go on after an event."""
    if rows.entry is None or rows.exposure is not None or not rows.observed.any():
        return False
    if rows.cluster is not None and _are_subjects(rows):
        return bool(_after_first_event(rows).any())
    return _enter_at_events(rows) or (rows.cluster is None and _counts_agree(rows))


def _are_subjects(rows: Rows) -> bool:
    """A subject's rows never overlap. They follow on one another, or start with everyone's."""
    assert rows.entry is not None
    if one_at_a_time(rows).mean() <= NEARLY_ALL:
        return False
    order = np.lexsort((rows.entry, rows.cluster))  # type: ignore[arg-type]
    later = np.append(False, np.diff(rows.cluster[order]) == 0)  # type: ignore[index]
    entry = rows.entry[order]
    follow_on = later & np.isclose(entry, np.roll(rows.durations[order], 1), SAME_TIME, 0)
    start_together = np.mean(entry[~later] == entry.min()) > MOST
    return bool(start_together or follow_on.sum() >= MOST * later.sum())


def _after_first_event(rows: Rows) -> Mask:
    """The rows that start once their cluster has had an event."""
    assert rows.entry is not None
    ids = pd.factorize(rows.cluster)[0]  # type: ignore[arg-type]
    first = np.full(len(ids), np.inf)
    np.minimum.at(first, ids[rows.observed], rows.durations[rows.observed])
    return np.asarray(rows.entry * (1 + SAME_TIME) >= first[ids])


def _enter_at_events(rows: Rows) -> bool:
    """Whether rows that follow no censored one start at events, or just after, beyond chance."""
    assert rows.entry is not None
    tick = rows.durations.max() * SAME_TIME
    entry = np.rint(rows.entry[rows.entry > 0] / tick)
    exits = np.rint(rows.durations / tick)
    times, counts = np.unique(entry, return_counts=True)
    censored = np.sort(exits[~rows.observed])
    times = times[counts > censored.searchsorted(times, "right") - censored.searchsorted(times)]
    events = np.unique(exits[rows.observed])
    gaps = np.diff(np.unique(exits))
    unit = gaps[gaps > 1].min(initial=np.inf)

    def meetings(units: int) -> int:
        shifted = times + units * unit
        slack = 1 + abs(units)
        found = events.searchsorted(shifted + slack, "right") > events.searchsorted(shifted - slack)
        return int(np.count_nonzero(found))

    if len(times) < FEWEST_MEETINGS or np.isinf(unit):
        return False
    chance = max(map(meetings, CONTROLS))
    excess = max(meetings(0), meetings(-1)) - chance
    clear = excess > FEWEST_MEETINGS + CLEARLY * np.sqrt(2 * chance * (1 - chance / len(times)))
    return bool(clear and excess > SHARE * min(len(times), len(events)))


def _counts_agree(rows: Rows) -> bool:
    """Rounded times meet by chance, but then the counts of entries and events do not agree."""
    assert rows.entry is not None
    entries, counts = np.unique(rows.entry[rows.entry > 0], return_counts=True)
    if len(entries) < FEWEST_MEETINGS / 2 and counts.max(initial=0) > 2:
        return False  # so few counts may agree by chance
    ends = np.sort(rows.durations[rows.observed])
    events = ends.searchsorted(entries, "right") - ends.searchsorted(entries)
    agree = (counts <= events) & (counts >= MOST * events - 1)
    at_others = np.isin(entries, rows.durations[~rows.observed]).sum()
    return bool(agree.sum() > NEARLY_ALL * len(entries) > 0 and at_others < MOST * len(entries))


def review_states(rows: Rows) -> None:
    """For rows that go on after an event. Every row is taken to be at risk of every event."""
    advice = (
        "If subjects move between states, such as ill and dead, those who are ill stay at risk of "
        "falling ill, so the hazards and their ratios are wrong. Fit each move to the rows that "
        "start in its state."
    )
    if rows.several_codes or rows.other_cause is not None:
        warn(
            f"subjects' rows go on after an event, and there are several kinds of event. {advice} "
            "If one event repeats until another ends follow-up, the hazard is its rate among those "
            "left, but the cumulative hazard is above the mean count. For that rate alone, give "
            "the event as true or false."
        )
    elif rows.cluster is not None and rows.entry is not None and _are_subjects(rows):
        later = _after_first_event(rows)
        spans = rows.durations - rows.entry
        due = rows.observed.sum() * (spans @ later) / spans.sum()
        if due > FEWEST_MEETINGS and not rows.observed[later].any():
            warn(f"subjects' rows go on after the event, but nobody has it again. {advice}")
