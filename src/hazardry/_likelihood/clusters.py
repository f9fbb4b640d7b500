"""Rows that are not independent, or that stand for others: how their counts vary together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from hazardry._input.rows import Rows
from hazardry._recording.description import Recording
from hazardry._util.types import Array, Indices, Mask


@dataclass(frozen=True, eq=False)
class ClusteredRows:
    """The rows themselves, which a fit keeps if it has clusters or unequal sampling weights.

    Attributes
    ----------
    exits
        With rounded times, an event is in the middle of its period and a censoring at the end.
    weights
        On the scale of the risk table.
    cluster
        None if each row stands alone.
    risk
        Each row's relative risk under a regression, or None.
    """

    entry: Array | None
    exits: Array
    observed: Mask
    weights: Array
    sampling: bool
    cluster: Indices | None
    risk: Array | None

    @classmethod
    def of(cls, rows: Rows, recording: Recording | None, scale: float) -> ClusteredRows | None:
        if rows.cluster is None and (not rows.sampling or np.ptp(rows.weights) == 0):  # type: ignore[arg-type]
            return None
        rows = rows.take(np.flatnonzero(rows.ever_at_risk | rows.exits_before_entry))
        exits = rows.durations
        if recording is not None:
            starts, ends = recording.periods_of(exits)
            exits = np.where(rows.observed, (starts + ends) / 2, exits + recording.shift)
        weights = np.ones(len(exits)) if rows.weights is None else rows.weights / scale
        entry = None if rows.entry is None else np.minimum(rows.entry, exits)
        return cls(entry, exits, rows.observed, weights, rows.sampling, rows.cluster, rows.risk)

    @property
    def clusters(self) -> int | None:
        return None if self.cluster is None else len(np.unique(self.cluster))

    def residuals(self, edges: Array) -> tuple[scipy.sparse.csr_array, Array]:
        """Each row's events less those expected in each cell, as the product of two matrices.

        The first has a few entries in each row: the cell of its event, and the edges on either
        side of its entry and exit. The second turns those into counts, at each cell's crude rate.
        """
        count, cells = len(self.exits), len(edges) - 1
        risk = np.ones(count) if self.risk is None else self.risk
        inside = ((self.exits > edges[0]) | (edges[0] == 0)) & (self.exits <= edges[-1])
        columns, values = [_cell_of(edges, self.exits)], [(self.observed & inside) * 1.0]
        for times, sign in ((self.exits, 1), (self.entry, -1)):
            if times is not None:
                cell = _cell_of(edges, times)
                share = np.clip((times - edges[cell]) / np.diff(edges)[cell], 0.0, 1.0)
                columns += [cells + cell, cells + cell + 1]
                values += [sign * risk * (1 - share), sign * risk * share]
        rows = scipy.sparse.csr_array(
            (
                np.stack(values, 1).ravel(),
                np.stack(columns, 1).ravel(),
                np.arange(count + 1) * len(values),
            ),
            shape=(count, 2 * cells + 1),
        )
        totals, before = self.weights @ rows, np.tri(cells + 1, cells, -1)
        at_risk = totals[cells:] @ before
        steps = np.divide(totals[:cells], at_risk, np.zeros(cells), where=at_risk > 0)
        return rows, np.vstack([np.eye(cells), -before * steps])


def _cell_of(edges: Array, times: Array) -> Indices:
    return edges[1:-1].searchsorted(times)


def excess_covariance(parts: Sequence[ClusteredRows], edges: Array) -> Array:
    """By how much the covariance of the cells' counts exceeds that of independent events.

    Each part has its own cells, one part after another. Parts may share clusters.
    """
    factors = [part.residuals(edges) for part in parts]
    rows = scipy.sparse.block_diag([rows for rows, _ in factors], "csr")
    counts = scipy.linalg.block_diag(*(counts for _, counts in factors))
    weights = np.concatenate([part.weights for part in parts])
    sampled = np.concatenate([np.full(len(part.exits), part.sampling) for part in parts])

    ids = np.concatenate(
        [np.full(len(x.exits), -1) if x.cluster is None else x.cluster for x in parts]
    )
    ids = np.unique(np.where(ids < 0, -1 - np.arange(len(ids)), ids), return_inverse=True)[1]
    sums = scipy.sparse.csr_array((weights, (ids, np.arange(len(ids))))) @ rows
    # Counted rows are compared with themselves as clusters of one, which cancels most of the noise.
    alone = scipy.sparse.csr_array(rows).multiply((weights * ~sampled)[:, None])
    excess = counts.T @ (sums.T @ sums - rows.T @ alone).toarray() @ counts
    is_event = np.concatenate([np.arange(x.shape[1]) < len(edges) - 1 for x, _ in factors])
    return np.asarray(excess - np.diag(((weights**2 * sampled) @ rows)[is_event]))
