"""Telling subjects from rows, where one subject may have a row for each episode."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy

from hazardry._input.risk_table import SAME_TIME
from hazardry._input.rows import Rows
from hazardry._util.arrays import SLACK, TINY, Array, Indices, Mask, over
from hazardry._util.counts import MOST, NEARLY_ALL
from hazardry._util.messages import setting, warn

# In a period analysis, those who enter late are survivors of milder disease. So net survival is the
# mean over the newly diagnosed, if there are at least this many.
STARTERS = 20
# It takes this many times that rows have in common to show more than chance.
FEWEST_MEETINGS = 10


@dataclass(frozen=True, eq=False)
class Subjects:
    """Each row's weight as a subject, which is 0 if it carries on from another row.

    Attributes
    ----------
    sampling, cluster
        As for the rows.
    doubtful
        Whether the rows look like episodes, but have no id that could show it.
    changing
        Whether some subjects' covariates change from one episode to the next.
    stacked
        Whether the same rows stand in several strata, as for each of several transitions.
    """

    weights: Array
    sampling: bool
    cluster: Indices | None
    doubtful: bool
    changing: bool = False
    stacked: bool = False

    @classmethod
    def of(cls, rows: Rows, columns: Sequence[Array], strata: Indices | None) -> Subjects:
        if strata is None:
            return cls._of(rows, columns)
        return replace(cls._of(rows, [*columns, strata]), stacked=_are_stacked(rows, strata))

    @classmethod
    def _of(cls, rows: Rows, columns: Sequence[Any]) -> Subjects:
        """`columns` are the covariates and the strata."""
        if rows.exposure is not None and rows.entry is not None:  # a table's first interval
            first = rows.entry <= rows.entry[rows.ever_at_risk].min() * (1 + SAME_TIME)
            return cls(first * rows.exposure / (rows.durations - rows.entry), False, None, False)
        weights = np.where(rows.ever_at_risk, 1.0 if rows.weights is None else rows.weights, 0.0)
        if rows.entry is None or not (late := rows.entry > rows.entry.min()).any():
            return cls(weights, rows.sampling, rows.cluster, False)
        if rows.background is not None and np.count_nonzero(weights[rows.entry == 0]) >= STARTERS:
            return cls(weights * (rows.entry == 0), rows.sampling, rows.cluster, False)
        ids = [] if rows.cluster is None else [rows.cluster]
        # A row that takes over from an identical one cannot be told from a subject who was split.
        same = _carried_on(rows, weights, [*ids, *columns], ~rows.of_all_causes.observed)
        counts = (weights > 0).astype(float) if rows.sampling else weights
        met = _carried_on(rows, counts, ids, weights > 0)
        carried = same * _beyond_chance(rows, counts * late * (1 - same))
        possible = met if counts @ met > NEARLY_ALL * (counts @ late) else same
        if rows.cluster is not None:
            episodes = possible is met and _beyond_chance(rows, counts * late * (1 - met))
            carried = np.where(episodes | _one_at_a_time(rows), met, carried)
        doubtful = counts @ (possible - carried) > (1 - NEARLY_ALL) * counts.sum()
        alike = _carried_on(rows, counts, [*ids, *columns], weights > 0) if ids else carried
        changing = counts @ np.maximum(carried - alike, 0.0) > 0
        flags = bool(doubtful), bool(changing)
        return cls(weights * (1 - carried), rows.sampling, rows.cluster, *flags)

    def size_for(self, values: Array) -> float:
        """The number of independent subjects whose mean of these values would be as precise."""
        weights = self.weights / self.weights.sum()
        size = 1 / (weights @ weights) if self.sampling else self.weights.sum()
        if self.cluster is not None:
            gaps = values - weights @ values
            sums = np.bincount(np.unique(self.cluster, return_inverse=True)[1], weights * gaps)
            size = np.fmin(size, (weights @ gaps**2 + TINY) / (sums @ sums + TINY / size))
        return float(size)

    def review(self) -> None:
        """Warn where an average over the subjects is not what it seems to be."""
        if self.stacked:
            warn(
                "the same rows stand in several strata, as mstate's do for each transition. An "
                "average over them mixes different events, and is nobody's survival or hazard. "
                "Predict for one stratum at a time, or fit the events out of one state as causes."
            )
        elif self.changing:
            warn(
                "some subjects' covariates change during follow-up, but this average holds each at "
                "its first values, so it is not the cohort's. For that, fit one row for each "
                "subject, with the covariates at its start."
            )
        elif self.doubtful:
            warn(
                "many rows enter just as others leave, so they may be episodes of fewer subjects. "
                "The curves average over all rows. To count each subject once, fit with "
                f"the subject's id as {setting('cluster_col')}."
            )


def _are_stacked(rows: Rows, strata: Indices) -> bool:
    """Whether two strata have the very same times of entry and exit, too many for chance."""
    if rows.exposure is not None or (rows.weights is not None and not rows.sampling):
        return False  # counts have a row for each time in every stratum
    entry = np.zeros(len(strata)) if rows.entry is None else rows.entry
    times = pd.DataFrame({"entry": entry, "exit": rows.durations})
    keys = pd.util.hash_pandas_object(times, index=False).groupby(strata)
    return bool(keys.sum()[keys.nunique() >= FEWEST_MEETINGS].duplicated().any())


def _carried_on(rows: Rows, weights: Array, keys: Sequence[Any], may_go_on: Mask) -> Array:
    """The share of each row that takes over from rows with its keys, which end as it starts."""
    assert rows.entry is not None
    starts, ends = _joints(rows.entry, rows.durations, keys)
    entering = np.bincount(starts, weights, 2 * len(starts))
    leaving = np.bincount(ends, weights * may_go_on * (rows.durations > rows.entry), 2 * len(ends))
    return over(np.minimum(leaving, entering), entering)[starts]


def _beyond_chance(rows: Rows, newcomers: Array) -> bool:
    """If those who are surely new enter at the times of exits too, as in whole months, any may."""
    assert rows.entry is not None
    starts, ends = _joints(rows.entry, rows.durations, [])
    return bool(newcomers @ np.isin(starts, ends) <= (1 - NEARLY_ALL) * newcomers.sum() + SLACK)


def chains(entry: Array, exits: Array, keys: Sequence[Any], may_go_on: Mask) -> Indices:
    """A number for each row, which it shares with one of its keys that ends as it starts."""
    starts, ends = _joints(entry, exits, keys)
    ends = np.where(may_go_on, ends, -1)
    # Where several rows meet at one time, the first to end is joined to the first to start.
    starts, ends = (
        x * len(x) + pd.Series(x).groupby(x).cumcount().to_numpy() for x in (starts, ends)
    )
    _, later, earlier = np.intersect1d(starts, ends, assume_unique=True, return_indices=True)
    pairs = later.astype(np.intc), earlier.astype(np.intc)  # all that SciPy 1.11.1 can follow
    links = scipy.sparse.coo_array((np.ones(len(later)), pairs), (len(entry),) * 2)
    return scipy.sparse.csgraph.connected_components(links, directed=False)[1].astype(np.intp)


def _joints(entry: Array, exits: Array, keys: Sequence[Any]) -> Indices:
    """Codes for the rows' starts and for their ends, which are equal if time and keys are."""
    times = np.rint(np.append(entry, exits) / exits.max() / SAME_TIME)
    codes = pd.factorize(times)[0]
    for key in keys:
        own, values = pd.factorize(key)
        codes = pd.factorize(codes * len(values) + np.tile(own, 2))[0]
    return codes.reshape(2, -1)


def _one_at_a_time(rows: Rows) -> Mask:
    """Whether no two rows of each row's cluster are at risk together, as with one subject's."""
    assert rows.entry is not None
    ids = pd.factorize(rows.cluster)[0]  # type: ignore[arg-type]
    order = np.lexsort((rows.durations, rows.entry, ids))
    early = rows.entry[order[1:]] * (1 + SAME_TIME) < rows.durations[order[:-1]]
    overlaps = np.bincount(ids[order[1:]], early & (np.diff(ids[order]) == 0), len(ids))
    return np.asarray(overlaps[ids] == 0)


def goes_on_after_events(rows: Rows) -> bool:
    """Whether some subjects' rows go on after an event."""
    if rows.entry is None or rows.exposure is not None or not rows.observed.any():
        return False
    if rows.cluster is not None:
        return bool(_after_first_event(rows).any() and _one_at_a_time(rows).mean() > NEARLY_ALL)
    if _needs_the_events(rows):
        return True
    # Without ids, entries come at the times of events, and seldom at those of censoring.
    entries, counts = np.unique(rows.entry[rows.entry > 0], return_counts=True)
    ends = np.sort(rows.durations[rows.observed])
    events = ends.searchsorted(entries, "right") - ends.searchsorted(entries)
    # Rounded times meet by chance too, but then their counts do not agree.
    agree = (counts <= events) & (counts >= MOST * events - 1)
    at_others = np.isin(entries, rows.durations[~rows.observed]).sum()
    return bool(agree.sum() > NEARLY_ALL * len(entries) > 0 and at_others < MOST * len(entries))


def _after_first_event(rows: Rows) -> Mask:
    """The rows that start once their cluster has had an event."""
    assert rows.entry is not None
    ids = pd.factorize(rows.cluster)[0]  # type: ignore[arg-type]
    first = np.full(len(ids), np.inf)
    np.minimum.at(first, ids[rows.observed], rows.durations[rows.observed])
    return np.asarray(rows.entry * (1 + SAME_TIME) >= first[ids])


def _needs_the_events(rows: Rows) -> bool:
    """Whether the entries that no censored row can lead to are met by events, beyond chance.

    Chance would meet as many of them with the events of the next recorded time.
    """
    assert rows.entry is not None
    times, places = np.unique(np.append(rows.entry, rows.durations), return_inverse=True)
    starts, ends = places.reshape(2, -1)
    events = np.bincount(ends, rows.observed, len(times))
    needed = np.bincount(starts, rows.entry > 0, len(times))
    needed = np.maximum(needed - np.bincount(ends, ~rows.observed, len(times)), 0)
    gaps = np.diff(times, append=np.inf)
    following = np.append(events[1:], 0) * (gaps < gaps.min() * (1 + MOST))
    unmet, by_chance = (np.maximum(needed - x, 0).sum() for x in (events, following))
    return bool(by_chance >= FEWEST_MEETINGS and unmet < (1 - NEARLY_ALL) * by_chance)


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
    elif rows.cluster is not None and rows.entry is not None:
        later = _after_first_event(rows)
        spans = rows.durations - rows.entry
        due = rows.observed.sum() * (spans @ later) / spans.sum()
        if due > FEWEST_MEETINGS and not rows.observed[later].any():
            warn(f"subjects' rows go on after the event, but nobody has it again. {advice}")
