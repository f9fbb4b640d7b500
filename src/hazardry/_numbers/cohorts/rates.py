"""One curve as the hazard of a transition: its integrals over panels, and their errors."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy

from hazardry._engine.hazard.curve import SmoothCurve
from hazardry._fitting.model import Model
from hazardry._fitting.regression_model import Baseline, Regression
from hazardry._likelihood.scale import warp
from hazardry._numbers.errors import Error, product
from hazardry._numbers.panels import Panels
from hazardry._util.arrays import TINY, Array, Indices, Mask, over, running
from hazardry._util.attributes import lazy, remembering
from hazardry._util.quadrature import NODES, Integral, gauss_nodes

# Each of a curve's cells is cut into this many panels. Restricted means and quantiles are then
# right to about 1 in 10,000.
PANELS_PER_CELL = 3
# An outer period that stands out may have nearly all of its events at one end, as the first year of
# life has, and so may a cell of exact times that holds a jump. So the tilt of either is this many
# times the error that is allowed for at any one time in it.
STEEP_TILT = 2.0
PANELS_PER_SPIKE = 6
# An error that moves no increment by this share of it is not worth its cost.
NEGLIGIBLE = 1e-3


class Windows(NamedTuple):
    """The starts and the ends of the times that some estimates are about.

    A hazard is about its end alone, which lies in one of the `points` among the panels.
    """

    starts: Array
    ends: Array
    points: Indices | None = None


class Hazards(ABC):
    """The hazard of one transition, for each of some rows."""

    @property
    @abstractmethod
    def increments(self) -> Array:
        """Its integral over each panel, shaped (rows, panels)."""

    @abstractmethod
    def parts(self, places: Indices, times: Array) -> Array:
        """Its integral from the start of these panels to the times in them."""

    @abstractmethod
    def errors(self, gradient: Array, windows: Windows) -> list[Error]:
        """Of estimates that have this gradient by the increments.

        It is shaped (estimates, rows of each, times, panels).
        """

    def at(self, times: Array) -> Array:
        raise NotImplementedError

    def take(self, rows: Indices | slice) -> Hazards:
        return self

    @property
    def models(self) -> dict[int, Model]:
        """The curves behind it, by stratum."""
        return {}


@dataclass(frozen=True, eq=False)
class Rates(Hazards):
    """A single curve. With `fit`, it is that regression's hazard where all covariates are 0.

    If it is `carried`, it goes on through times at which nobody is at risk, and is level beyond
    the first and the last of them.
    """

    model: Model
    panels: Panels
    fit: Regression | None = None
    baseline: Baseline | None = None
    carried: bool = False

    @property
    def models(self) -> dict[int, Model]:
        return {0: self.model}

    @lazy
    def increments(self) -> Array:
        return np.diff(self._totals).clip(0)[None]

    def parts(self, places: Indices, times: Array) -> Array:
        totals = self._up_to(times.ravel()).reshape(times.shape)
        return np.maximum(totals - self._totals[places], 0.0)

    def at(self, times: Array) -> Array:
        return self._hazard(times.ravel()).reshape(times.shape)

    def errors(self, gradient: Array, windows: Windows) -> list[Error]:
        gradient = gradient[:, 0] if gradient.shape[1] == 1 else gradient.sum(axis=1)
        if windows.points is None or not self.model.has_events:
            return self._errors_of_sums(gradient, windows)

        # At one time the curve has its own variance, and earlier errors only decide who is left.
        is_own = np.arange(len(self.panels)) == windows.points[..., None]
        curve = self.model.curve_at(windows.ends[0])
        deviation = np.nan_to_num(np.maximum(np.sqrt(curve.variance), curve.unit_variance))
        lengths = self.panels.widths[windows.points] * self._factor(windows.ends[0])
        lengths = np.divide(
            self.increments[0, windows.points], curve.hazard, lengths, where=curve.hazard > 0
        )
        own = (gradient * is_own).sum(axis=-1) * lengths * deviation
        whole = self._error(gradient, windows)
        point = replace(whole, origin=(self.model, "point"), gradient=own[..., None])
        earlier = self._error(gradient * ~is_own, windows)
        return [
            replace(point, covariance=None, shift=0.0),
            replace(earlier, by_cell={}, shift=0.0, background=0.0),
        ]

    def _errors_of_sums(self, gradient: Array, windows: Windows) -> list[Error]:
        return [self._error(gradient, windows)]

    @abstractmethod
    def _error(self, gradient: Array, windows: Windows) -> Error:
        """`gradient` is shaped (estimates, times, panels)."""

    @property
    def _cuts(self) -> list[Array]:
        """Times between which the hazard is smooth."""
        blocks = [] if self.fit is None else [self.fit.blocks]
        return [cell_cuts(self.model), spike_cuts(self.model), *blocks]

    @lazy
    def _integral(self) -> Integral:
        observed = self.model.records.observed.ravel()
        if self.carried:
            observed = np.append(observed, self.panels.edges[[0, -1]])
        cuts = np.concatenate([observed, *self._cuts]).clip(observed.min(), observed.max())
        return Integral(self._integrand, np.unique(cuts))

    # Each piece of a regression's rows asks for the same times.
    @lazy
    def _up_to(self) -> Callable[[Array], Array]:
        return remembering(self._integral)

    @lazy
    def _hazard(self) -> Callable[[Array], Array]:
        return remembering(lambda times: self.model.curve_at(times).hazard * self._factor(times))

    def _integrand(self, times: Array) -> Array:
        """Times at which nobody is at risk add nothing."""
        return np.nan_to_num(self.at(times))

    @lazy
    def _totals(self) -> Array:
        return self._integral(self.panels.edges)

    def _factor(self, times: Array) -> Array | float:
        if self.fit is None or self.baseline is None:
            return 1.0
        return np.exp(-self.fit.curves.between(self.baseline.offsets, times))


def rates_of(
    model: Model,
    panels: Panels,
    fit: Regression | None = None,
    baseline: Baseline | None = None,
    carried: bool = False,
) -> Rates:
    """The smooth curve, with the errors that it can be given."""
    if not model.has_events:
        return NoRates(model, panels, carried=carried)
    if model.with_covariance is None:
        return PoissonRates(model, panels, fit, baseline)
    return SmoothRates(model, panels, fit, baseline, carried)


def panels_for(
    models: Sequence[Model], cuts: Sequence[Array], start: float, end: float, step: int | None = 1
) -> Panels:
    """They have these `cuts`, the curves' spikes, and every `step`th cut of the curves' cells."""
    cells = np.empty(0)
    if step is not None:
        cells = np.unique(np.concatenate([cell_cuts(model) for model in models]))[::step]
    marks = np.concatenate([spike_cuts(model) for model in models])
    instants = np.hstack([model.instants for model in models])
    return Panels.between(np.concatenate([cells, *cuts]), marks, instants, start, end)


def cell_cuts(model: Model) -> Array:
    curve = model.state.curve
    if curve is None:
        return np.empty(0)
    shares = np.linspace(0, 1, PANELS_PER_CELL + 1)[:, None]
    places = curve.lows * (1 - shares) + curve.highs * shares
    return curve.knee * np.sinh(places.ravel()) ** 2


def spike_cuts(model: Model) -> Array:
    """Those that even coarse panels need: at spikes, a cycle's bins, and gaps in follow-up."""
    starts, ends = model.spikes
    cuts = [starts, ends, model.cycle_edges, model.records.observed.ravel()]
    if model.state.curve is not None:
        tilted = model.state.curve.spike_shape_variances > 0
        inside = np.linspace(starts[tilted], ends[tilted], PANELS_PER_SPIKE + 1)[1:-1]
        cuts.append(inside.ravel())
    return np.concatenate(cuts)


class NoRates(Rates):
    """The hazard of a sample without events. Its error is what one event would have given."""

    def at(self, times: Array) -> Array:
        return np.zeros(times.shape) if self.carried else super().at(times)

    def _error(self, gradient: Array, windows: Windows) -> Error:
        records = self.model.records
        table = records.intervals if records.overlapping is None else records.overlapping.known
        edges = np.append(0.0, table.times)
        totals = running(table.at_risk * table.widths)
        exposure = np.interp(windows.ends, edges, totals) - np.interp(windows.starts, edges, totals)
        if windows.points is not None:
            exposure = totals[-1]
        one_event = over(gradient @ self.panels.widths * (exposure > 0), exposure)
        return Error(self.model, one_event[..., None])


class PoissonRates(Rates):
    """A baseline without a covariance. Each block has the relative error of its count, 1 / √d."""

    def _error(self, gradient: Array, windows: Windows) -> Error:
        return Error(self.model, product(gradient, self._deviations))

    @lazy
    def _deviations(self) -> scipy.sparse.csr_array:
        """Of each panel's increment, by block."""
        table = self.model.records.intervals
        dispersion = table.event_variance.sum() / max(table.total_events, TINY)
        if (design := self.model.state.design_effects) is not None:
            dispersion *= design.in_periods(self.panels.edges[[0, -1]])[0]
        ends, at_risk = self._blocks
        blocks = ends[:-1].searchsorted(self.panels.middles)
        events = np.bincount(blocks, self.increments[0] * at_risk[blocks])[blocks]
        deviations = self.increments[0] * np.sqrt(over(dispersion * (events > 0), events))
        return scipy.sparse.csr_array((deviations, (np.arange(len(blocks)), blocks)))

    @property
    def _blocks(self) -> tuple[Array, Array]:
        """Their ends, and the number at risk in each, with everyone counted by their risk."""
        assert self.fit is not None
        assert self.baseline is not None
        return self.fit.blocks[1:], self.baseline.exposure / np.diff(self.fit.blocks)


class RawRates(PoissonRates):
    """A life table's own rates, d / E in each period."""

    def at(self, times: Array) -> Array:
        table = self.model.records.table
        return over(table.hazard_steps, table.widths)[table.times[:-1].searchsorted(times)]

    @property
    def _blocks(self) -> tuple[Array, Array]:
        return self.model.records.table.times, self.model.records.table.at_risk

    @property
    def _cuts(self) -> list[Array]:
        return [self.model.records.table.times]


class Jacobian(NamedTuple):
    """The increments' derivatives by some parameters, and the covariance and the bias of those.

    `background` has the increments of the rate that is known anyway.
    """

    matrix: Array
    covariance: Array
    correction: Array
    background: Array


class SmoothRates(Rates):
    """The default's curve, whose covariance has been corrected for the bias of smoothing."""

    @property
    def curve(self) -> SmoothCurve:
        assert self.model.state.curve is not None
        return self.model.state.curve

    def _error(self, gradient: Array, windows: Windows) -> Error:
        jacobian = self.jacobian
        by_parameters = product(gradient, jacobian.matrix)
        return Error(
            self.model,
            by_parameters,
            jacobian.covariance,
            by_cell={self.model: partial(self._by_cell, gradient)},
            shift=by_parameters @ jacobian.correction,
            background=gradient @ jacobian.background if jacobian.background.any() else 0.0,
        )

    def _errors_of_sums(self, gradient: Array, windows: Windows) -> list[Error]:
        """In clusters, a spike's count goes with the curve's, so it is an error of its own."""
        spikes = self.curve.spikes
        if self.model.records.clustered_rows is None or not len(spikes):
            return [self._error(gradient, windows)]
        whole = self._error(gradient, windows)
        knots = len(self.curve.knots)
        in_spike = np.append(spikes.certainty, 0.0)[spikes.holding(self.panels.middles)]
        smooth = replace(
            whole,
            gradient=whole.gradient[..., :knots],
            covariance=self.curve.for_sums[1],
            by_cell={self.model: partial(self._by_cell, gradient * (1 - in_spike))},
        )
        by_cell: Any = {self.model: partial(self._by_cell, gradient * in_spike)}
        return [smooth, Error((self.model, "spikes"), whole.gradient[..., knots:], None, by_cell)]

    def _integrand(self, times: Array) -> Array:
        """The curve goes on even where its kernel's interval has ended."""
        hazard = self.curve.at(times, self.model.records).hazard
        return hazard * self._is_counted(times) * self._factor(times)

    def at(self, times: Array) -> Array:
        if not self.carried:
            return super().at(times)
        return self._integrand(times.ravel()).reshape(times.shape)

    def _is_counted(self, times: Array) -> Mask:
        return self.model.records.is_observed(times) | self.carried

    def _by_cell(self, gradient: Array, edges: Array) -> Array:
        cells = edges[1:-1].searchsorted(self.panels.middles)
        return product(gradient, np.eye(len(edges) - 1)[cells] * self.increments.T)

    @lazy
    def jacobian(self) -> Jacobian:
        """By the log hazard at the knots, and by standard errors of spikes, cycles and tilts."""
        times, weights = gauss_nodes(self.panels.edges)
        weights = weights * self._factor(times) * self._is_counted(times)
        panels = np.arange(len(self.panels)).repeat(NODES)
        at_knots, of_spikes = self.curve.errors(times, weights, panels)
        others = np.hstack([of_spikes.toarray(), self._of_tilts(times, weights, panels)])
        others = others[:, np.any(np.abs(others) > NEGLIGIBLE * self.increments.T, axis=0)]
        correction, covariance = self.curve.for_sums
        return Jacobian(
            np.hstack([at_knots, others]),
            scipy.linalg.block_diag(covariance, np.eye(others.shape[1])),
            np.append(correction, np.zeros(others.shape[1])),
            np.bincount(panels, weights * self.curve.background_at(times)).astype(float),
        )

    def _of_tilts(self, times: Array, weights: Array, panels: Indices) -> Array:
        """The data cannot show the shape within a cell, so each may have a tilt of its own."""
        curve = self.curve
        cells, places, hazard = self._in_cells(times)
        deviations = np.sqrt(np.append(curve.shape_variances, curve.spike_shape_variances))
        is_exact = self.model.records.overlapping is None and not self.model.records.by_period
        deviations[0 if is_exact else len(curve.lows) :] *= STEEP_TILT
        tilts = (places - self._pivots(len(deviations))[cells]) * deviations[cells]
        entries: Any = weights * hazard * tilts, (panels, cells)
        return scipy.sparse.csr_array(entries).toarray()

    def _in_cells(self, times: Array) -> tuple[Indices, Array, Array]:
        """Each time's cell or spike, its place there from −1 to 1, and the rate."""
        curve = self.curve
        spikes = curve.spikes
        rows = spikes.holding(times)
        cells = curve.highs[:-1].searchsorted(warp(times, curve.knee))
        cells = np.where(rows < 0, cells, len(curve.lows) + rows)
        starts = np.append(curve.knee * np.sinh(curve.lows) ** 2, spikes.starts)[cells]
        ends = np.append(curve.knee * np.sinh(curve.highs) ** 2, spikes.ends)[cells]
        places = np.clip(2 * (times - starts) / (ends - starts) - 1, -1.0, 1.0)
        hazard = np.where(rows < 0, curve.smooth_hazard(times), np.append(spikes.rates, 0.0)[rows])
        return cells, places, hazard

    def _pivots(self, count: int) -> Array:
        """A tilt turns about these places, and so leaves alone what the data shows of its cell."""
        times, weights = gauss_nodes(self._integral.edges)
        cells, places, hazard = self._in_cells(times)
        weights = weights * hazard
        if self.model.records.is_life_table:  # its rates are means over those who are left
            weights = weights * np.exp(-np.bincount(cells, weights)[cells] * (places + 1) / 2)
        return over(np.bincount(cells, weights * places, count), np.bincount(cells, weights, count))
