"""The errors of estimates, by where they come from, and the covariance that they add up to."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from hazardry._fitting.model import Model
from hazardry._fitting.regression_model import Regression
from hazardry._likelihood.design_effects import MOST_CELLS
from hazardry._likelihood.scale import WorkingScale
from hazardry._util.arrays import ASIDE, MARGIN, Array, over


@dataclass(frozen=True, eq=False)
class Error:
    """The part of an estimate's error that has one origin, such as a curve or some effects.

    Attributes
    ----------
    slopes, covariance
        The estimate's derivatives, along the last axis, by what is uncertain there, and the
        covariance of that. None stands for independent standard errors.
    by_cell
        For each curve behind it, a function from edges in time to the estimate's derivatives by
        the log hazard between them. For effects, it gives those by their means. `Links` need these.
    of_factors
        How much of the variance, at most, is that of a factor, as a constant effect's is. The rest
        is that of a count.
    shift
        How far from the estimate its limits are centred.
    background
        How much the estimate would move if the deaths that were expected anyway counted too.
    """

    origin: Hashable
    slopes: Array
    covariance: Array | None = None
    by_cell: Mapping[Model | Regression, Callable[[Array], Array]] = field(default_factory=dict)
    of_factors: Array | float = 0.0
    shift: Array | float = 0.0
    background: Array | float = 0.0

    @cached_property
    def pulled(self) -> Array:
        return self.slopes if self.covariance is None else product(self.slopes, self.covariance)

    @cached_property
    def variance(self) -> Array:
        return np.asarray(np.maximum((self.pulled * self.slopes).sum(axis=-1), 0.0))


def product(slopes: Array, matrix: Any) -> Array:
    """As one product of matrices, which is far faster than one for each leading place."""
    flat = slopes.reshape(int(np.prod(slopes.shape[:-1])), slopes.shape[-1])
    return np.asarray(flat @ matrix).reshape(*slopes.shape[:-1], matrix.shape[1])


class Links:
    """How the errors of curves and effects that share clusters go together.

    The clusters' scores give the correlation between two origins, and each keeps its own variance.
    Rows with sampling weights and no clusters are shared by one sample's causes.
    """

    def __init__(self, samples: Iterable[Sequence[Model]], fits: Iterable[Regression]) -> None:
        """Each sample has a curve for each of its causes."""
        self._ids: dict[Model | Regression, NDArray[Any]] = {}
        numbers: dict[tuple[Model, int], int] = {}
        for sample in samples:
            for model in sample:
                rows = model.records.clustered_rows
                if rows is not None and model.records.table.total_events and model not in self._ids:
                    count = len(rows.exits)
                    first = numbers.setdefault((sample[0], count), sum(x[1] for x in numbers))
                    self._ids[model] = (
                        -1 - first - np.arange(count) if rows.cluster is None else rows.cluster
                    )
        effects: Any = {fit: fit.influences[:, 0] for fit in fits if fit.influences is not None}
        self._ids |= effects if len(effects) > 1 else {}
        if len(self._ids) < 2:
            self._ids = {}

    def covariance(self, first: Sequence[Error], second: Sequence[Error]) -> Array:
        others = {error.origin: error for error in second}
        pairs = [(error, others[error.origin]) for error in first if error.origin in others]
        total = np.zeros(first[0].slopes.shape[:-1])
        total += sum((one.pulled * other.slopes).sum(axis=-1) for one, other in pairs)
        if self._ids:
            left, right = ({x.origin: self._spread(x) for x in side} for side in (first, second))
            total = total + self._product(sum(left.values()), sum(right.values()))
            total = total - sum(self._product(left[x.origin], right[x.origin]) for x, _ in pairs)
        return np.asarray(total)

    def _product(self, first: Array | int, second: Array | int) -> Array:
        if not np.ndim(first) or not np.ndim(second):
            return np.zeros(())
        return np.asarray((product(np.asarray(first), self._joint[1]) * second).sum(axis=-1))

    def _spread(self, error: Error) -> Array | int:
        """The error as derivatives by the log hazard in all cells, scaled to its own variance."""
        if not any(model in self._ids for model in error.by_cell):
            return 0
        parts = [
            error.by_cell[model](edges)
            if model in error.by_cell
            else np.zeros((*error.variance.shape, len(edges) - 1))
            for model, edges in self._joint[0].items()
        ]
        slopes = np.concatenate(parts, axis=-1)
        own = np.sqrt(np.maximum(self._product(slopes, slopes), 0.0))
        return np.asarray(slopes * (over(np.sqrt(error.variance), own) * (own > 0))[..., None])

    @cached_property
    def _joint(self) -> tuple[dict[Model | Regression, Array], Array]:
        """Each one's edges, and the covariance of all the crude log hazards and mean effects."""
        edges: dict[Model | Regression, Array] = {}
        parts = []
        for origin, ids in self._ids.items():
            if isinstance(origin, Model):
                edges[origin] = _edges(origin)
                parts.append(_influences(origin, edges[origin]))
            else:
                assert origin.influences is not None
                edges[origin] = np.zeros(origin.influences.shape[1])
                moves = scipy.sparse.csr_array(origin.influences[:, 1:])
                parts.append((np.ones(len(ids)), moves, np.eye(moves.shape[1])))
        weights, terms, matrices = zip(*parts, strict=True)
        places = np.unique(np.concatenate(list(self._ids.values())), return_inverse=True)[1]
        members = scipy.sparse.csr_array(
            (np.concatenate(weights), (places, np.arange(len(places))))
        )
        sums = members @ scipy.sparse.block_diag(terms, "csr")
        to_logs: Any = scipy.sparse.block_diag(list(map(scipy.sparse.csr_array, matrices)), "csr")
        return edges, (to_logs.T @ (sums.T @ sums) @ to_logs).toarray()


def _edges(model: Model) -> Array:
    """As many cells as raw rates would have: intervals that overlap can show fewer."""
    table = model.records.intervals
    root = np.sqrt if model.records.overlapping is None else np.cbrt
    count = int(min(root(table.total_events) + 1 + MARGIN, MOST_CELLS))
    edges = np.unique(
        table.cell_edges(WorkingScale.over(table, table.start, table.end).grid(count + 1))
    )
    edges[1:] *= 1 + ASIDE
    return edges


def _influences(model: Model, edges: Array) -> tuple[Array, scipy.sparse.csr_array, Array]:
    """The rows' weights, and two matrices whose product is how each moves the crude log hazards."""
    rows = model.records.clustered_rows
    assert rows is not None
    if model.records.overlapping is None:
        terms, to_scores = rows.count_scores(edges)
        events = (rows.weights @ terms)[: len(edges) - 1]
        return rows.weights, terms, to_scores * over(1.0 * (events > 0), events)
    rates = np.nan_to_num(model.curve_at((edges[1:] + edges[:-1]) / 2).hazard)
    terms, to_scores = rows.interval_scores(edges, rates * np.diff(edges))
    information = to_scores.T @ (terms.T @ (terms * rows.weights[:, None])) @ to_scores
    # Each cell is given one event more, or those that the data cannot tell apart would decide all.
    return rows.weights, terms, to_scores @ np.linalg.inv(information + np.eye(len(information)))
