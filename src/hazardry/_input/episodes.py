"""Telling subjects from rows, where one subject may have a row for each episode."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy

from hazardry._input.frames import MOST_GROUPS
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
# A subject who stands in two strata has the same times in both if censored, as this share are.
SHARED_BY_ID = 0.25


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
            carried = np.where(episodes | one_at_a_time(rows), met, carried)
        doubtful = counts @ (possible - carried) > (1 - NEARLY_ALL) * counts.sum()
        alike = _carried_on(rows, counts, [*ids, *columns], weights > 0) if ids else carried
        # Relatives may meet by chance, while a subject's rows mostly follow on one another.
        later = counts @ pd.Series(ids[0]).duplicated().to_numpy() if ids else 0.0
        changing = counts @ np.maximum(carried - alike, 0.0) > 0 and counts @ carried > MOST * later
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
    """Whether two strata share nearly all of their rows' times, or with ids many of them."""
    counted = rows.exposure is not None or (rows.weights is not None and not rows.sampling)
    if counted or strata.max() >= MOST_GROUPS:  # counts have a row for each time in every stratum
        return False
    columns = {"entry": rows.entry, "exit": rows.durations, "id": rows.cluster}
    frame = pd.DataFrame({name: x for name, x in columns.items() if x is not None})
    keys = pd.factorize(pd.util.hash_pandas_object(frame, index=False))[0]
    present = scipy.sparse.csr_array((np.ones(len(keys)), (keys, strata)))
    present.data = 1.0 * (present.data == 1)  # times that many rows have meet by chance
    shared = (present.T @ present).toarray()
    own = shared.diagonal().copy()
    np.fill_diagonal(shared, 0)
    least = NEARLY_ALL if rows.cluster is None else SHARED_BY_ID
    return bool(np.any((shared > least * own) & (shared >= FEWEST_MEETINGS)))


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
    starts = starts * len(starts) + pd.Series(starts).groupby(starts).cumcount().to_numpy()
    ends = ends * len(ends) + pd.Series(ends).groupby(ends).cumcount().to_numpy()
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


def one_at_a_time(rows: Rows) -> Mask:
    """Whether no two rows of each row's cluster are at risk together, as with one subject's."""
    assert rows.entry is not None
    ids = pd.factorize(rows.cluster)[0]  # type: ignore[arg-type]
    order = np.lexsort((rows.durations, rows.entry, ids))
    early = rows.entry[order[1:]] * (1 + SAME_TIME) < rows.durations[order[:-1]]
    overlaps = np.bincount(ids[order[1:]], early & (np.diff(ids[order]) == 0), len(ids))
    return np.asarray(overlaps[ids] == 0)
