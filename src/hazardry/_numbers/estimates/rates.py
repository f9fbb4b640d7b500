"""One curve's integrals over stretches of time, and their errors."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from hazardry._fitting.model import Model
from hazardry._fitting.regression_model import Baseline, Regression
from hazardry._likelihood.scale import warp
from hazardry._numbers.estimates.errors import Error, product
from hazardry._numbers.estimates.panels import Spans
from hazardry._numbers.prediction import baseline_integral, baseline_limits
from hazardry._util.arrays import Array, Indices, over, running
from hazardry._util.quadrature import NODES, Integral, gauss_nodes

# Each of a curve's cells is cut into this many panels. Restricted means and quantiles are then
# right to about 1 in 10,000.
PANELS_PER_CELL = 3
# An outer period that stands out may have nearly all of its events at one end, as the first year of
# life has. So its tilt is this many times the error that is allowed for at any one time in it.
SPIKE_TILT = 2.0
PANELS_PER_SPIKE = 6


class Rates(ABC):
    def __init__(self, model: Model) -> None:
        self.model = model

    @property
    def cuts(self) -> Array:
        """Times between which the hazard is nearly constant."""
        return self.model.records.intervals.times

    @property
    def spike_cuts(self) -> Array:
        """Those of them that no coarser panels may leave out."""
        return np.empty(0)

    @property
    def instants(self) -> Array:
        """As `Panels.of` takes them."""
        return np.empty((3, 0))

    @abstractmethod
    def amounts(self, spans: Spans) -> Array: ...

    @abstractmethod
    def error(self, pulls: Array, spans: Spans) -> Error:
        """Of estimates with these derivatives, along the last axis, by each span's amount."""


class CrudeRates(Rates):
    """A life table's own rates, each with the variance of its count."""

    def amounts(self, spans: Spans) -> Array:
        totals = self.model.steps.cumulative_hazard
        return np.append(totals(spans.ends) - totals(spans.starts), 0 * spans.points)

    def error(self, pulls: Array, spans: Spans) -> Error:
        table = self.model.records.table
        count = len(spans.starts)
        rows = table.times[:-1].searchsorted(spans.middles[:count])
        deviations = over(np.sqrt(table.events), table.at_risk * table.widths)[rows]
        entries = deviations * (spans.ends - spans.starts), (np.arange(count), rows)
        return Error(self.model, product(pulls[..., :count], scipy.sparse.csr_array(entries)))


class NoRates(Rates):
    """The hazard of a sample without events. Its error is what one event would have given."""

    @property
    def cuts(self) -> Array:
        return np.empty(0)

    def amounts(self, spans: Spans) -> Array:
        return 0 * spans.middles

    def error(self, pulls: Array, spans: Spans) -> Error:
        records = self.model.records
        table = records.intervals if records.overlapping is None else records.overlapping.known
        edges = np.append(0.0, table.times)
        totals = running(table.at_risk * table.widths)
        exposure = np.diff(np.interp([spans.starts, spans.ends], edges, totals), axis=0)[0]
        exposure = np.append(exposure, np.full(len(spans.points), totals[-1]))
        widths = np.append(spans.ends - spans.starts, np.ones(len(spans.points)))
        return Error(self.model, over(pulls @ widths, (pulls != 0) @ exposure)[..., None])


class SmoothRates(Rates):
    """The default's curve. With `fit`, it is the baseline of that regression."""

    def __init__(
        self, model: Model, fit: Regression | None = None, baseline: Baseline | None = None
    ) -> None:
        super().__init__(model)
        assert model.state.curve is not None
        self.curve = model.state.curve
        self.fit = fit
        self.baseline = baseline
        self._latest: tuple[Spans, tuple[Array, Array, Array, Array]] | None = None

    @cached_property
    def cuts(self) -> Array:
        curve = self.curve
        shares = np.linspace(0, 1, PANELS_PER_CELL + 1)[:, None]
        places = curve.lows + (curve.highs - curve.lows) * shares
        return np.unique(
            np.concatenate([curve.knee * np.sinh(places.ravel()) ** 2, self.spike_cuts])
        )

    @property
    def spike_cuts(self) -> Array:
        starts, ends = self.model.spikes
        tilted = self.curve.spike_shape_variances > 0
        inside = np.linspace(starts[tilted], ends[tilted], PANELS_PER_SPIKE + 1)[1:-1]
        return np.concatenate([starts, ends, inside.ravel(), self.curve.cycle_edges])

    @property
    def instants(self) -> Array:
        return self.model.instants

    def amounts(self, spans: Spans) -> Array:
        totals = self._integral(np.append(spans.starts, spans.ends)).reshape(2, -1)
        return np.append(np.maximum(totals[1] - totals[0], 0.0), self._hazard(spans.points))

    def error(self, pulls: Array, spans: Spans) -> Error:
        if self._latest is None or self._latest[0] is not spans:  # each cause asks for the same
            self._latest = spans, self._on_spans(spans)
        by_span, covariance, move, due = self._latest[1]
        slopes = product(pulls, by_span)

        def by_cell(edges: Array) -> Array:
            cells = edges[1:-1].searchsorted(spans.middles)[:, None] == np.arange(len(edges) - 1)
            return product(pulls, cells * self.amounts(spans)[:, None])

        shift = slopes[..., : len(move)] @ move
        return Error(self.model, slopes, covariance, {self.model: by_cell}, 0.0, shift, pulls @ due)

    def _on_spans(self, spans: Spans) -> tuple[Array, Array, Array, Array]:
        """The amounts' derivatives by the errors, their covariance and bias, and the background."""
        shares, weights = gauss_nodes(np.array([0.0, 1.0]))
        widths = (spans.ends - spans.starts)[:, None]
        count = len(spans.starts)
        points = self.model.records.inside_periods(spans.points)
        times = np.append(spans.starts[:, None] + widths * shares, points)
        weights = np.append(widths * weights, np.ones(len(points))) * self._factor(times)
        sums = np.append(np.arange(count).repeat(NODES), count + np.arange(len(points)))
        at_knots, of_spikes = self.curve.errors(times, weights, sums)
        by_span = np.hstack([at_knots, of_spikes.toarray()])
        if self.model.records.by_period:
            by_span = np.hstack(
                [by_span, self._within_periods(times, weights, sums, len(points)).toarray()]
            )
        others = np.eye(by_span.shape[1] - at_knots.shape[1])
        move, covariance = (
            self.curve.for_sums if spans.for_sums else (0 * self.curve.knots, self.curve.covariance)
        )
        due = np.bincount(sums, weights * self.curve.background_at(times), len(by_span))
        return by_span, scipy.linalg.block_diag(covariance, others), move, due.astype(float)

    def _within_periods(
        self, times: Array, weights: Array, sums: Indices, points: int
    ) -> scipy.sparse.csr_array:
        """The data cannot show the shape within a period, so each may have a tilt of its own."""
        parts, places, hazard = self._in_periods(times)
        tilts = places - self._mean_places[parts]
        spiked = SPIKE_TILT * np.sqrt(self.curve.spike_shape_variances)
        deviations = np.append(np.sqrt(self.curve.shape_variances), spiked)
        # At one time, the error is that of the curve's own limits.
        tilts[len(times) - points :] = np.where(parts < len(self.curve.lows), 1, 1 / SPIKE_TILT)[
            len(times) - points :
        ]
        entries: Any = weights * hazard * tilts * deviations[parts], (sums, parts)
        matrix = scipy.sparse.csr_array(entries, (sums.max(initial=-1) + 1, len(deviations)))
        return matrix[:, np.flatnonzero(deviations)]

    def _in_periods(self, times: Array) -> tuple[Indices, Array, Array]:
        """Each time's cell or spike, its place there from −1 to 1, and the rate."""
        curve = self.curve
        spikes = self.curve.spikes
        cells = curve.highs[:-1].searchsorted(warp(times, curve.knee))
        rows = spikes.holding(times)
        parts = np.where(rows < 0, cells, len(curve.lows) + rows)
        starts, ends = (
            np.append(curve.knee * np.sinh(x) ** 2, own)[parts]
            for x, own in ((curve.lows, spikes.starts), (curve.highs, spikes.ends))
        )
        hazard = np.where(rows < 0, curve.smooth_hazard(times), np.append(spikes.rates, 0.0)[rows])
        return parts, np.clip(2 * (times - starts) / (ends - starts) - 1, -1.0, 1.0), hazard

    @cached_property
    def _mean_places(self) -> Array:
        """A tilt turns about these, and so leaves alone what the data shows of the period."""
        times, weights = gauss_nodes(self.cuts)
        parts, places, hazard = self._in_periods(times)
        count = len(self.curve.lows) + len(self.curve.spikes)
        weights = weights * hazard
        if self.model.records.is_life_table:  # its rates are means over those who are left
            weights = weights * np.exp(-np.bincount(parts, weights)[parts] * (places + 1) / 2)
        return over(*(np.bincount(parts, weights * x, count) for x in (places, 1)))

    @cached_property
    def _integral(self) -> Integral:
        if self.fit is not None and self.baseline is not None:
            return baseline_integral(self.fit, self.baseline)
        return Integral(self._hazard, np.union1d(self.cuts, self.model.records.observed))

    def _hazard(self, times: Array) -> Array:
        if self.fit is not None and self.baseline is not None:
            return np.nan_to_num(baseline_limits(self.fit, self.baseline, times, None)[0])
        return self.curve.at(times, self.model.records).hazard

    def _factor(self, times: Array) -> Array | float:
        if self.fit is None or self.baseline is None:
            return 1.0
        return np.exp(-self.fit.curves.between(self.baseline.offsets, times))
