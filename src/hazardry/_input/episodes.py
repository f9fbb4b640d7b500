"""Telling subjects from rows, where one subject may have a row for each episode."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hazardry._input.risk_table import SAME_TIME
from hazardry._input.rows import Rows
from hazardry._util.arrays import TINY, Array, Indices, Mask
from hazardry._util.counts import NEARLY_ALL
from hazardry._util.messages import setting, warn


@dataclass(frozen=True, eq=False)
class Subjects:
    """Each row's weight as a subject, which is 0 if it carries on from another of its cluster.

    Attributes
    ----------
    sampling, cluster
        As for the rows.
    doubtful
        Whether the rows look like episodes, but have no id that could show it.
    """

    weights: Array
    sampling: bool
    cluster: Indices | None
    doubtful: bool

    @classmethod
    def of(cls, rows: Rows) -> Subjects:
        if rows.exposure is not None and rows.entry is not None:  # a table's first interval
            first = rows.entry <= rows.entry[rows.ever_at_risk].min() * (1 + SAME_TIME)
            return cls(first * rows.exposure / (rows.durations - rows.entry), False, None, False)
        weights = np.where(rows.ever_at_risk, 1.0 if rows.weights is None else rows.weights, 0.0)
        episodes = False
        if rows.entry is not None and (late := rows.entry > rows.entry.min()).any():
            follows = _follows(rows, rows.entry)
            episodes = bool(follows[late].mean() > NEARLY_ALL)
            if episodes and rows.cluster is not None:
                weights = weights * ~follows
        return cls(weights, rows.sampling, rows.cluster, episodes and rows.cluster is None)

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
        if self.doubtful:
            warn(
                "nearly every late entry meets an exit, so the rows may be episodes of fewer "
                "subjects. The curves average over all rows. To count each subject once, fit with "
                f"the subject's id as {setting('cluster_col')}."
            )


def _follows(rows: Rows, entry: Array) -> Mask:
    """Within a cluster, the k-th entry at a time carries on from the k-th exit then."""
    ids = np.zeros(len(entry)) if rows.cluster is None else rows.cluster

    def keys(times: Array) -> pd.MultiIndex:
        table = pd.DataFrame({"id": ids, "time": np.rint(times / rows.durations.max() / SAME_TIME)})
        return pd.MultiIndex.from_frame(table.assign(k=table.groupby(list(table)).cumcount()))

    return np.asarray(keys(entry).isin(keys(rows.durations)))
