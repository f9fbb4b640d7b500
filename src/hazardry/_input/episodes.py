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
        """Find the subjects behind a regression's rows, whose terms are the `columns`."""
        if strata is None:
            return cls._of(rows, columns)
        return replace(cls._of(rows, [*columns, strata]), stacked=_are_stacked(rows, strata))

    @classmethod
    def _of(cls, rows: Rows, columns: Sequence[Any]) -> Subjects:
        """`columns` are the covariates and the strata."""
        if rows.exposure is not None and rows.entry is not None:
            # A life table's subjects are the mean number at risk in its first interval.
            first = rows.entry <= rows.entry[rows.ever_at_risk].min() * (1 + SAME_TIME)
            at_risk = rows.exposure / (rows.durations - rows.entry)
            return cls(first * at_risk, sampling=False, cluster=None, doubtful=False)

        weights = np.where(rows.ever_at_risk, 1.0 if rows.weights is None else rows.weights, 0.0)
        every_row = cls(weights, rows.sampling, rows.cluster, doubtful=False)
        if rows.entry is None or not (late := rows.entry > rows.entry.min()).any():
            return every_row
        if rows.background is not None and np.count_nonzero(weights[rows.entry == 0]) >= STARTERS:
            return replace(every_row, weights=weights * (rows.entry == 0))

        # Two shares of each row may carry on from another row with any id that it has. The `split`
        # share follows a censored row with the same covariates, and so cannot be told from a
        # subject who was split. The `adjoining` share follows any row.
        ids = [] if rows.cluster is None else [rows.cluster]
        counts = (weights > 0).astype(float) if rows.sampling else weights
        split = _carried_on(rows, weights, [*ids, *columns], ~rows.of_all_causes.observed)
        adjoining = _carried_on(rows, counts, ids, weights > 0)
        nearly_all_adjoin = counts @ adjoining > NEARLY_ALL * (counts @ late)

        # The `carried` share is the one that is believed. Only ids can vouch for the adjoining one.
        carried = np.where(_beyond_chance(rows, counts * late * (1 - split)), split, 0.0)
        changing = False
        if rows.cluster is not None:
            episodes = nearly_all_adjoin and _beyond_chance(rows, counts * late * (1 - adjoining))
            carried = np.where(episodes | one_at_a_time(rows), adjoining, carried)
            unchanged = _carried_on(rows, counts, [*ids, *columns], weights > 0)
            # Relatives may meet by chance, while a subject's rows mostly follow on one another.
            later_rows = counts @ pd.Series(rows.cluster).duplicated().to_numpy()
            follow_on = counts @ carried > MOST * later_rows
            changing = bool(follow_on and counts @ np.maximum(carried - unchanged, 0.0) > 0)

        possible = adjoining if nearly_all_adjoin else split
        doubtful = bool(counts @ (possible - carried) > (1 - NEARLY_ALL) * counts.sum())
        return cls(weights * (1 - carried), rows.sampling, rows.cluster, doubtful, changing)

    def size_for(self, values: Array) -> float:
        """The number of independent subjects whose mean of these values would be as precise.

        Let pᵢ be row i's share of the weight, and rᵢ its value less the weighted mean. The number
        is the sum of the weights, or for sampling weights Kish's 1 / Σ pᵢ². With clusters c it is
        at most the variance of a value over the robust variance of the mean:

            Σ pᵢ·rᵢ²  /  Σ_c (Σ_{i ∈ c} pᵢ·rᵢ)²
        """
        shares = self.weights / self.weights.sum()
        size = 1 / (shares @ shares) if self.sampling else self.weights.sum()
        if self.cluster is not None:
            residuals = values - shares @ values
            clusters = np.unique(self.cluster, return_inverse=True)[1]
            sums = np.bincount(clusters, shares * residuals)
            # If all values are the same, the terms in TINY leave the size as it is.
            size = np.fmin(size, (shares @ residuals**2 + TINY) / (sums @ sums + TINY / size))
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
    # This marks the keys that a stratum has just once. Times that many rows have meet by chance.
    present = scipy.sparse.csr_array((np.ones(len(keys)), (keys, strata)))
    present.data = (present.data == 1).astype(float)
    shared = (present.T @ present).toarray()
    sizes = shared.diagonal().copy()
    np.fill_diagonal(shared, 0)
    least = NEARLY_ALL if rows.cluster is None else SHARED_BY_ID
    return bool(np.any((shared > least * sizes) & (shared >= FEWEST_MEETINGS)))


def _carried_on(rows: Rows, weights: Array, keys: Sequence[Any], may_go_on: Mask) -> Array:
    """The share of each row that takes over from rows with its keys, which end as it starts.

    It is min(leaving, entering) / entering, for the weights that leave and enter at that time.
    """
    assert rows.entry is not None
    starts, ends = _joints(rows.entry, rows.durations, keys)
    entering = np.bincount(starts, weights, 2 * len(starts))
    leaving = np.bincount(ends, weights * may_go_on * (rows.durations > rows.entry), 2 * len(ends))
    return over(np.minimum(leaving, entering), entering)[starts]


def _beyond_chance(rows: Rows, newcomers: Array) -> bool:
    """Whether an entry at the time of an exit is more than chance.

    `newcomers` is the weight of each row that is surely a new subject. If those often enter at the
    times of exits too, as in whole months, any row may.
    """
    assert rows.entry is not None
    starts, ends = _joints(rows.entry, rows.durations, [])
    return bool(newcomers @ np.isin(starts, ends) <= (1 - NEARLY_ALL) * newcomers.sum() + SLACK)


def chains(entry: Array, exits: Array, keys: Sequence[Any], may_go_on: Mask) -> Indices:
    """Number the chains of rows that have the same keys, and each start as the one before ends."""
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
        key_codes, values = pd.factorize(key)
        codes = pd.factorize(codes * len(values) + np.tile(key_codes, 2))[0]
    return codes.reshape(2, -1)


def one_at_a_time(rows: Rows) -> Mask:
    """Whether no two rows of each row's cluster are at risk together, as with one subject's."""
    assert rows.entry is not None
    ids = pd.factorize(rows.cluster)[0]  # type: ignore[arg-type]
    order = np.lexsort((rows.durations, rows.entry, ids))
    early = rows.entry[order[1:]] * (1 + SAME_TIME) < rows.durations[order[:-1]]
    same_cluster = np.diff(ids[order]) == 0
    overlaps = np.bincount(ids[order[1:]], early & same_cluster, len(ids))
    return np.asarray(overlaps[ids] == 0)
