"""Rows that go on after an event: repeated events, or moves between states."""

import numpy as np
import pandas as pd

from hazardry._input.episodes import FEWEST_MEETINGS, one_at_a_time
from hazardry._input.risk_table import SAME_TIME
from hazardry._input.rows import Rows
from hazardry._util.arrays import Array, Indices, Mask
from hazardry._util.counts import MOST, NEARLY_ALL
from hazardry._util.messages import warn, word

# Entries must meet events beyond chance by this many standard deviations, and this share of times.
# Less finds rarer repeats, and more often takes late entry for them.
LEAST_Z = 4.0
LEAST_SHARE = 0.2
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
    """Whether the clusters are single subjects.

    A subject's rows never overlap. They follow on one another, or start with everyone's.
    """
    assert rows.entry is not None
    if one_at_a_time(rows).mean() <= NEARLY_ALL:
        return False
    order = np.lexsort((rows.entry, rows.cluster))  # type: ignore[arg-type]
    later = np.append(False, np.diff(rows.cluster[order]) == 0)  # type: ignore[index]
    entry = rows.entry[order]
    previous_exit = np.roll(rows.durations[order], 1)
    follow_on = later & np.isclose(entry, previous_exit, rtol=SAME_TIME, atol=0)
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
    """Whether rows that follow no censored one start at events, or just after, beyond chance.

    Of n distinct times of entry, say that m meet an event, and that c do when they are shifted by
    the `CONTROLS`. By chance both are binomial, and m − c has the variance 2·c·(1 − c / n).
    """
    assert rows.entry is not None
    # Times become whole numbers of ticks, which can be compared exactly.
    tick = rows.durations.max() * SAME_TIME
    entry = np.rint(rows.entry[rows.entry > 0] / tick)
    exits = np.rint(rows.durations / tick)
    events = np.unique(exits[rows.observed])

    # Keep the times at which more rows enter than are censored.
    times, entering = np.unique(entry, return_counts=True)
    times = times[entering > _count_at(times, exits[~rows.observed])]

    # The recorded unit is the least gap between exits that is not rounding error.
    gaps = np.diff(np.unique(exits))
    unit = gaps[gaps > 1].min(initial=np.inf)
    if len(times) < FEWEST_MEETINGS or np.isinf(unit):
        return False

    def meetings(units: int) -> int:
        """How many of the times have an event this many units later."""
        shifted = times + units * unit
        slack = 1 + abs(units)
        meets = events.searchsorted(shifted + slack, "right") > events.searchsorted(shifted - slack)
        return int(np.count_nonzero(meets))

    expected = max(map(meetings, CONTROLS))
    excess = max(meetings(0), meetings(-1)) - expected
    variance = 2 * expected * (1 - expected / len(times))
    significant = excess > FEWEST_MEETINGS + LEAST_Z * np.sqrt(variance)
    return bool(significant and excess > LEAST_SHARE * min(len(times), len(events)))


def _counts_agree(rows: Rows) -> bool:
    """Whether nearly every time of entry has about as many entries as events, and no more.

    Rounded times meet by chance, but then those counts do not agree.
    """
    assert rows.entry is not None
    entries, counts = np.unique(rows.entry[rows.entry > 0], return_counts=True)
    if len(entries) < FEWEST_MEETINGS / 2 and counts.max(initial=0) > 2:
        return False  # so few counts may agree by chance
    events = _count_at(entries, rows.durations[rows.observed])
    agree = (counts <= events) & (counts >= MOST * events - 1)
    at_censorings = np.isin(entries, rows.durations[~rows.observed]).sum()
    return bool(agree.sum() > NEARLY_ALL * len(entries) and at_censorings < MOST * len(entries))


def _count_at(times: Array, exits: Array) -> Indices:
    """How many of the exits are at just each of these times."""
    exits = np.sort(exits)
    return exits.searchsorted(times, "right") - exits.searchsorted(times)


def review_states(rows: Rows) -> None:
    """Warn if rows that go on after an event seem to be moves between states.

    The fit takes every row to be at risk of every event.
    """
    advice = (
        "If subjects move between states, such as ill and dead, those who are ill stay at risk of "
        f"falling ill, so the hazards and their ratios are wrong. Use {word('fit_states')}."
    )
    if rows.several_codes or rows.other_cause is not None:
        warn(
            f"subjects' rows go on after an event, and there are several kinds of event. {advice} "
            "If one event repeats until another ends follow-up, the hazard is its rate among those "
            "left, but the cumulative hazard is above the mean count, which that gives too. For "
            "the rate alone, give the event as true or false."
        )
    elif rows.cluster is not None and rows.entry is not None and _are_subjects(rows):
        later = _after_first_event(rows)
        exposure = rows.durations - rows.entry
        expected_repeats = rows.observed.sum() * (exposure @ later) / exposure.sum()
        if expected_repeats > FEWEST_MEETINGS and not rows.observed[later].any():
            warn(f"subjects' rows go on after the event, but nobody has it again. {advice}")
