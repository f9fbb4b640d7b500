"""The errors of estimates, by where they come from, and the covariance that they add up to."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from hazardry._fitting.model import Model
from hazardry._fitting.regression_model import Regression
from hazardry._likelihood.design_effects import MOST_CELLS
from hazardry._likelihood.scale import WorkingScale
from hazardry._util.arrays import ASIDE, MARGIN, Array, over
from hazardry._util.attributes import lazy

Origin = Model | Regression


@dataclass(frozen=True, eq=False)
class Error:
    """The part of an estimate's error that has one origin, such as a curve or some effects.

    Attributes
    ----------
    gradient, covariance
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
    gradient: Array
    covariance: Array | None = None
    by_cell: Mapping[Origin, Callable[[Array], Array]] = field(default_factory=dict)
    of_factors: Array | float = 0.0
    shift: Array | float = 0.0
    background: Array | float = 0.0

    @lazy
    def variance(self) -> Array:
        return np.maximum(self.covariance_with(self), 0.0)

    def covariance_with(self, other: Error) -> Array:
        """gᵀ·Σ·g′, with another error that has the same origin."""
        return bilinear(self.gradient, self.covariance, other.gradient)


class Uncertainty(NamedTuple):
    """All of an estimate's errors together, in the parts that an `Error` has."""

    variance: Array
    of_factors: Array
    shift: Array
    background: Array


def product(gradient: Array, matrix: Any) -> Array:
    """As one product of matrices, which is far faster than one for each leading place."""
    *leading, size = gradient.shape
    flat = gradient.reshape(int(np.prod(leading)), size)
    return (flat @ matrix).reshape(*leading, matrix.shape[1])


def bilinear(left: Array, matrix: Array | None, right: Array) -> Array:
    """leftᵀ·matrix·right along the last axis. None stands for the identity."""
    return np.einsum("...i,...i->...", left if matrix is None else product(left, matrix), right)


class Links:
    """How the errors of curves and effects that share clusters go together.

    The clusters' scores give the correlation between two origins, and each keeps its own variance.
    Rows with sampling weights and no clusters are shared by one sample's causes.
    """

    def __init__(self, samples: Iterable[Sequence[Model]], fits: Iterable[Regression]) -> None:
        """Each sample has a curve for each of its causes."""
        self._ids: dict[Origin, NDArray[Any]] = {}
        unused = -1
        for sample in samples:
            for model in sample:
                rows = model.records.clustered_rows
                if rows is not None and model.has_events and model not in self._ids:
                    own = unused - np.arange(len(rows.exits))
                    self._ids[model] = own if rows.cluster is None else rows.cluster
            unused -= max((len(self._ids.get(model, ())) for model in sample), default=0)

        effects: Any = {fit: fit.influences[:, 0] for fit in fits if fit.influences is not None}
        if len(effects) > 1:
            self._ids |= effects

    def uncertainty(self, errors: Sequence[Error]) -> Uncertainty:
        variance = np.maximum(self.covariance(errors, errors), 0.0)
        of_factors = shift = background = np.zeros_like(variance)
        for error in errors:
            of_factors = of_factors + np.minimum(error.variance, error.of_factors)
            shift = shift + error.shift
            background = background + error.background
        return Uncertainty(variance, of_factors, shift, np.abs(background))

    def covariance(self, first: Sequence[Error], second: Sequence[Error]) -> Array:
        """Of two estimates, each of which has a list of errors."""
        total = np.zeros(first[0].gradient.shape[:-1])
        others = {error.origin: error for error in second}
        for error in first:
            if (other := others.get(error.origin)) is not None:
                total += error.variance if other is error else error.covariance_with(other)

        linked = {x.origin for x in (*first, *second) if self._is_linked(x)}
        if len(linked) > 1:
            left = self._by_cells(first)
            right = left if second is first else self._by_cells(second)
            total += self._between_origins(left, right)
        return total

    def _is_linked(self, error: Error) -> bool:
        return any(origin in self._ids for origin in error.by_cell)

    def _between_origins(
        self, left: Mapping[Hashable, Array], right: Mapping[Hashable, Array]
    ) -> Array | float:
        """The sum over all pairs, less those within one origin."""
        if not left or not right:
            return 0.0
        joint = self._joint[1]
        total = bilinear(np.sum([*left.values()], 0), joint, np.sum([*right.values()], 0))
        return total - sum(bilinear(left[x], joint, right[x]) for x in left if x in right)

    def _by_cells(self, errors: Sequence[Error]) -> dict[Hashable, Array]:
        """Each error as derivatives by the log hazard in all cells, scaled to its own variance."""
        cells, joint = self._joint
        gradients = {}
        for error in filter(self._is_linked, errors):
            parts = [
                error.by_cell[origin](edges)
                if origin in error.by_cell
                else np.zeros((*error.variance.shape, len(edges) - 1))
                for origin, edges in cells.items()
            ]
            gradient = np.concatenate(parts, axis=-1)
            variance = bilinear(gradient, joint, gradient)
            scale = over(np.sqrt(error.variance) * (variance > 0), np.sqrt(variance.clip(0)))
            gradients[error.origin] = gradient * scale[..., None]
        return gradients

    @lazy
    def _joint(self) -> tuple[dict[Origin, Array], Array]:
        """Each one's edges, and the covariance of all the crude log hazards and mean effects."""
        edges: dict[Origin, Array] = {}
        parts = []
        for origin, ids in self._ids.items():
            if isinstance(origin, Model):
                edges[origin] = _cell_edges(origin)
                parts.append(_influences(origin, edges[origin]))
            else:
                assert origin.influences is not None
                edges[origin] = np.zeros(origin.influences.shape[1])
                moves = scipy.sparse.csr_array(origin.influences[:, 1:])
                parts.append((np.ones(len(ids)), moves, np.eye(moves.shape[1])))
        weights, terms, matrices = zip(*parts, strict=True)

        # The sandwich: add up the rows of each cluster, and then the products of those sums.
        places = np.unique(np.concatenate(list(self._ids.values())), return_inverse=True)[1]
        entries = np.concatenate(weights), (places, np.arange(len(places)))
        sums = scipy.sparse.csr_array(entries) @ scipy.sparse.block_diag(terms, "csr")
        to_logs: Any = scipy.sparse.block_diag(list(map(scipy.sparse.csr_array, matrices)), "csr")
        return edges, (to_logs.T @ (sums.T @ sums) @ to_logs).toarray()


def _cell_edges(model: Model) -> Array:
    """As many cells as raw rates would have: intervals that overlap can show fewer."""
    table = model.records.intervals
    root = np.sqrt if model.records.overlapping is None else np.cbrt
    count = int(min(root(table.total_events) + 1 + MARGIN, MOST_CELLS))
    even = WorkingScale.over(table, table.start, table.end).grid(count + 1)
    edges = np.unique(table.cell_edges(even))
    edges[1:] *= 1 + ASIDE
    return edges


def _influences(model: Model, edges: Array) -> tuple[Array, scipy.sparse.csr_array, Array]:
    """The rows' weights, and two matrices whose product is how each moves the crude log hazards."""
    rows = model.records.clustered_rows
    assert rows is not None
    if model.records.overlapping is None:
        if model.weighted is not None:
            rows = model.weighted.of_rows(rows)
        terms, to_scores = rows.count_scores(edges)
        events = (rows.weights @ terms)[: len(edges) - 1]
        return rows.weights, terms, to_scores * over(1.0 * (events > 0), events)
    rates = model.whole_hazard((edges[1:] + edges[:-1]) / 2)
    terms, to_scores = rows.interval_scores(edges, rates * np.diff(edges))
    information = to_scores.T @ (terms.T @ (terms * rows.weights[:, None])) @ to_scores
    # Each cell is given one event more, or those that the data cannot tell apart would decide all.
    return rows.weights, terms, to_scores @ np.linalg.inv(information + np.eye(len(information)))
