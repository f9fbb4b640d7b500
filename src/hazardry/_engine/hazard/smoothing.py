"""A hazard from the engine's fit: its curve, its covariance and its bandwidths."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hazardry._engine.covariance import Residuals, sandwich
from hazardry._engine.features import Feature, of_curve
from hazardry._engine.fit import Fit, fit_terms
from hazardry._engine.hazard.curve import SmoothCurve
from hazardry._engine.hazard.grid import Grid
from hazardry._likelihood.base import HazardLikelihood, excess_shares
from hazardry._terms.hazard import hazard_terms
from hazardry._util.arrays import MARGIN, TINY, Array, running
from hazardry._util.matrices import positive_part
from hazardry.kernels import Kernel

# The fit is a posterior mode, which lies above the mean where events are few. So the log hazard is
# lowered by this share of its variance, which counts up to 1.
SKEW = 0.4
# Where no event is seen, the variance of the log hazard says nothing about how high the hazard
# could be. So its standard deviation counts up to this, on the scale of one event.
LARGEST_LOG_SD = 1.5
# A law has no kernel. In `bandwidth_` it counts as kernels with this many times the widest spread.
LAW_WIDTH = 3.0
# `selection_` gives the bandwidths at this many times.
REPORTED_TIMES = 41


@dataclass(frozen=True, eq=False)
class Smoothing:
    """The log hazard at the nodes, and the covariance and residuals of that with any background."""

    grid: Grid
    fit: Fit
    log_hazard: Array
    covariance: Array
    response: Array
    residuals: Residuals

    @classmethod
    def of(
        cls,
        likelihood: HazardLikelihood,
        grid: Grid,
        kernel: Kernel,
        overdispersion: Array | float = 1.0,
    ) -> Smoothing:
        """`overdispersion` is what the counts in each cell have been divided by."""
        level, start = likelihood.start()
        fit = fit_terms(likelihood, hazard_terms(grid.axis, kernel, level), start)
        variances = np.pad(np.diag(fit.response)[1:-1] / overdispersion, 1, mode="edge")
        log_hazard = fit.curve - SKEW * np.minimum(variances, 1.0)
        log_hazard = np.clip(log_hazard, *likelihood.bounds())

        # From here on, the hazard is the whole one, with any background.
        whole = likelihood.cells.with_background(log_hazard)
        shares = excess_shares(likelihood.cells, log_hazard)
        products = np.outer(shares, shares)
        derivatives = likelihood.derivatives(log_hazard[:, None])
        score = derivatives.score[:, 0] / shares
        information = derivatives.of_term(0)[:, 0] / products
        scales = np.outer(np.maximum(shares, MARGIN), np.maximum(shares, MARGIN))
        covariance = fit.covariance * scales
        robust = likelihood.score_covariance(log_hazard[:, None])
        if robust is not None:
            robust = robust / products
            smoothed = sandwich(fit.response * scales, robust - information)
            between = positive_part(smoothed)
            covariance += between
            robust = positive_part(robust + sandwich(information, between - smoothed))
        covariance = within_reason(covariance, whole, likelihood.exposure(log_hazard))
        residuals = Residuals(score, information, robust)
        return cls(grid, fit, log_hazard, covariance, fit.response * scales, residuals)

    def with_variance_times(self, factors: Array) -> Smoothing:
        """As if each cell's count had this many times the variance."""
        factors = np.pad(factors, 1, mode="edge")
        scales = np.sqrt(np.outer(factors, factors))
        score, information, robust = vars(self.residuals).values()
        robust = None if robust is None else robust / scales
        residuals = Residuals(score / factors, information / scales, robust)
        return replace(self, covariance=self.covariance * scales, residuals=residuals)

    def curve(self, by_period: bool) -> SmoothCurve:
        grid = self.grid
        errors = self.covariance, self.residuals
        nodes = grid.cells, grid.scale.knee, grid.axis.times
        return SmoothCurve.through(*nodes, self.log_hazard, *errors, by_period)

    def features(self) -> Iterator[Feature]:
        return of_curve(self.fit.found, self.fit.curve, self.grid.axis)

    @property
    def typical_events(self) -> float:
        """The number of independent events that the curve rests on at a typical time."""
        return float(1 / np.median(np.diag(self.covariance)))

    def bandwidths(self, kernel: Kernel) -> tuple[Array, dict[str, NDArray[Any]]]:
        """The candidates' weighted geometric mean at the nodes, and the columns of `selection_`."""
        axis = self.grid.axis
        smooths = self.fit.terms.smooths
        widest = np.max([x.bandwidths for x in smooths if x.bandwidths is not None], axis=0)
        of_laws = widest * LAW_WIDTH ** (1 / kernel.gamma)

        # Candidates that differ only in the size of their terms are one row.
        rows: dict[tuple[str, ...], tuple[str, Array, float]] = {}
        for smooth, weight in zip(smooths, self.fit.smooth_weights, strict=True):
            earlier = rows[smooth.factors][2] if smooth.factors in rows else 0.0
            own = of_laws if smooth.bandwidths is None else smooth.bandwidths
            rows[smooth.factors] = smooth.name, own, earlier + weight
        names, bandwidths, weights = map(np.array, zip(*rows.values(), strict=True))

        # Where a peak stands, its own width takes over.
        presence, of_peaks = self._peaks_as_kernels(kernel)
        names = np.append(names, "peaks")
        bandwidths = np.vstack([bandwidths, of_peaks])
        weights = np.vstack([np.outer(weights, 1 - presence), presence])
        shown = axis.positions[:-1].searchsorted(np.linspace(0, 1, REPORTED_TIMES) - MARGIN)
        shown = np.unique(shown)
        selection = {
            "time": axis.times[shown, None],
            "model": names,
            "bandwidth": bandwidths[:, shown].T,
            "criterion": -np.log(weights[:, shown].T + TINY),
            "weight": weights[:, shown].T,
        }
        return np.exp((weights * np.log(bandwidths)).sum(axis=0)), selection

    def _peaks_as_kernels(self, kernel: Kernel) -> tuple[Array, Array]:
        """At each node: how far a peak stands there, up to 1, and a bandwidth with its spread."""
        axis = self.grid.axis
        presence = np.full(len(axis.times), MARGIN)
        log_spreads = presence * np.log(axis.span)
        for found in self.fit.found:
            if found.features.spreads is not None:
                shapes = found.features.shapes
                spreads = found.features.spreads
                weights = found.chances / (shapes.max(axis=1) + TINY)
                presence = presence + weights @ shapes
                log_spreads = log_spreads + (weights * np.log(spreads)) @ shapes
        times = self.grid.cells.within(axis.times)
        return np.minimum(presence, 1.0), kernel.bandwidth_for(
            times, np.exp(log_spreads / presence)
        )


def within_reason(covariance: Array, log_hazard: Array, exposure: Array) -> Array:
    """The covariance, scaled down at the nodes where its variance is over the largest."""
    largest = np.pad(_largest_variances(np.exp(log_hazard[1:-1]), exposure), 1, mode="edge")
    factors = np.sqrt(largest / np.maximum(np.diag(covariance), largest))
    return np.asarray(covariance * np.outer(factors, factors) + TINY * np.eye(len(factors)))


def _largest_variances(hazard: Array, exposure: Array) -> Array:
    """Where events are scarce, the stretch that holds one of them bounds the hazard from above."""
    totals = running(hazard * exposure)
    size = min(1.0, totals[-1])
    first = np.clip((totals[1:] + totals[:-1] - size) / 2, 0.0, totals[-1] - size)
    before, by = np.interp([first, first + size], totals, running(exposure))
    expected = hazard * (by - before)
    return LARGEST_LOG_SD**2 * np.maximum(1 / np.maximum(expected, TINY), 1.0)
