"""Aalen and Johansen's cumulative incidence of competing causes, with its variance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hazardry._inference.limits import pointwise_z
from hazardry._inference.steps import KaplanMeier, review_thin_start
from hazardry._input.risk_table import SAME_TIME, RiskTable
from hazardry._input.rows import Rows
from hazardry._util.arrays import SLACK, Array, Indices
from hazardry._util.messages import warn


@dataclass(frozen=True, eq=False)
class Competing:
    """One sample's rows, each with its cause from 1 up, or 0 if it is censored.

    `paired` is false if the entries are not with their own exits, and `bracketed` is true if
    some events are known only to lie in intervals.
    """

    durations: Array
    causes: Indices
    entry: Array | None
    weights: Array | None
    sampling: bool
    cluster: Indices | None
    paired: bool = True
    bracketed: bool = False

    @classmethod
    def of(cls, rows: Rows, causes: Indices, paired: bool = True) -> Competing:
        kept = np.flatnonzero(rows.ever_at_risk)
        rows = rows.take(kept)
        others = rows.entry, rows.weights, rows.sampling, rows.cluster
        return cls(
            rows.durations, causes[kept].astype(np.intp), *others, paired, rows.has_intervals
        )

    def incidence(self, cause: int, times: Array | None, alpha: float) -> dict[str, Array]:
        """At the times, or by default at the start and at every event of any cause.

        The limits are symmetric in the logarithm, as survfit's are.
        """
        self._review()
        ended = Rows(self.durations, self.causes > 0, self.entry, self.weights, self.sampling)
        table = ended.table()
        review_thin_start(table, KaplanMeier(table).survival)
        weights = np.ones(len(self.causes)) if self.weights is None else self.weights
        weights, exits = weights / table.weight_scale, table.rows_up_to(self.durations) - 1
        own = np.bincount(exits, weights * (self.causes == cause), len(table.times))
        survival, at_risk = table.survival, np.where(table.at_risk > 0, table.at_risk, 1.0)
        incidence = np.cumsum(survival[:-1] * own / at_risk)

        # An event at s moves the incidence at t by pull(s)·(1, −incidence(t)), less what was due.
        left = at_risk - table.events
        lost = np.divide(1, left, np.zeros(len(left)), where=left > SLACK * at_risk)
        other = np.stack([incidence * lost, lost])
        ours = other + np.outer([1, 0], survival[:-1] / at_risk)
        due = (ours * own + other * (table.events - own)) / at_risk
        slopes = np.stack([np.ones(len(left)), -incidence])
        if self.paired:
            pulls = np.where(self.causes == cause, ours[:, exits], other[:, exits])
            pulls *= self.causes > 0
            squares = self._jackknife(table, exits, weights, pulls, due.cumsum(1))
            slopes = np.vstack([slopes, -(slopes * due.cumsum(1)).sum(axis=0)])
        else:
            terms = (own, ours), (table.events - own, other), (-at_risk, due)
            squares = sum(count * pull[:, None] * pull for count, pull in terms).cumsum(axis=-1)  # type: ignore[union-attr]
        variance = np.einsum("it,ijt,jt->t", slopes, squares, slopes).clip(0)

        if times is None:
            times = np.union1d(table.start, table.times[table.events > 0])
        rows = table.rows_up_to(times)
        estimate, deviation = (np.append(0.0, x)[rows] for x in (incidence, np.sqrt(variance)))
        if survival[-1] > 0:
            estimate[times > table.end * (1 + SAME_TIME)] = np.nan
        factor = np.exp(pointwise_z(alpha) * deviation / np.where(estimate > 0, estimate, np.inf))
        limits = {"lower": estimate / factor, "upper": np.minimum(estimate * factor, 1.0)}
        return {"time": times, "incidence": estimate, **limits}

    def _review(self) -> None:
        if self.entry is None or self.cluster is None:
            return
        order = np.lexsort((self.entry, self.cluster))
        earlier, later = order[:-1], order[1:]
        same = self.cluster[earlier] == self.cluster[later]
        # Clusters whose rows never overlap are subjects.
        subjects = np.all((self.entry[later] >= self.durations[earlier] * (1 - SAME_TIME))[same])
        if subjects and np.any(self.causes[earlier][same]):
            warn(
                "some subjects' rows go on after an event, so these are not competing risks, and "
                "the result is no probability. Keep each subject's rows only up to its first event."
            )

    def _jackknife(
        self, table: RiskTable, exits: Indices, weights: Array, pulls: Array, due: Array
    ) -> Array:
        """At each time, the sum over clusters of v·vᵀ, shaped (3, 3, times).

        A cluster's influence is v·slopes: two sums over what its rows have finished, and the weight
        of those still at risk. So v changes only when one of them enters or leaves.
        """
        count, cluster = len(exits), self.cluster
        if cluster is None:
            cluster, weights = np.arange(count), weights if self.sampling else np.sqrt(weights)
        late = np.zeros(count, dtype=bool) if self.entry is None else self.entry > 0
        entries = late * table.rows_up_to(self.durations if self.entry is None else self.entry)
        before, ones = np.pad(due, ((0, 0), (1, 0)))[:, entries], np.ones(count)
        changes = np.hstack([np.vstack([before, ones]), np.vstack([pulls - due[:, exits], -ones])])
        places, ids = np.append(entries, exits), np.tile(cluster, 2)
        order = np.lexsort((places, ids))
        changes, places, ids = (changes * np.tile(weights, 2))[:, order], places[order], ids[order]
        after = changes.cumsum(axis=1)
        first = np.maximum.accumulate(np.arange(2 * count) * np.append(True, ids[1:] != ids[:-1]))
        after -= (after - changes)[:, first]
        earlier = after - changes
        moves = after[:, None] * after - earlier[:, None] * earlier
        sums = [[np.bincount(places, x, len(table.times)) for x in row] for row in moves]
        return np.cumsum(sums, axis=-1)
