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
        """Fit a hazard's terms. The cells' counts have been divided by `overdispersion`.

        With clusters the score has the covariance V in place of the information J. If the fit
        responds to the score by A, its covariance then gains the positive part of A·(V − J)·Aᵀ.
        """
        level, start = likelihood.start()
        fit = fit_terms(likelihood, hazard_terms(grid.axis, kernel, level), start)
        variances = np.pad(np.diag(fit.response)[1:-1] / overdispersion, 1, mode="edge")
        log_hazard = fit.curve - SKEW * np.minimum(variances, 1.0)
        log_hazard = np.clip(log_hazard, *likelihood.bounds())

        # From here on, the hazard is the whole one, with any background. Its log moves by the
        # excess's share of any move in the log of the excess.
        whole = likelihood.cells.with_background(log_hazard)
        shares = excess_shares(likelihood.cells, log_hazard)
        products = np.outer(shares, shares)
        derivatives = likelihood.derivatives(log_hazard[:, None])
        score = derivatives.score[:, 0] / shares
        information = derivatives.of_term(0)[:, 0] / products
        scales = np.outer(np.maximum(shares, MARGIN), np.maximum(shares, MARGIN))
        covariance = fit.covariance * scales
        response = fit.response * scales
        robust = likelihood.score_covariance(log_hazard[:, None])
        if robust is not None:
            robust = robust / products
            change = sandwich(response, robust - information)
            widening = positive_part(change)
            covariance += widening
            # V gains what was dropped there, so that the limits of sums do not narrow either.
            robust = positive_part(robust + sandwich(information, widening - change))
        covariance = within_reason(covariance, whole, likelihood.exposure(log_hazard))
        residuals = Residuals(score, information, robust)
        return cls(grid, fit, log_hazard, covariance, response, residuals)

    def with_variance_times(self, factors: Array) -> Smoothing:
        """The same curve, as if each cell's count had this many times the variance."""
        factors = np.pad(factors, 1, mode="edge")
        scales = np.sqrt(np.outer(factors, factors))
        robust = self.residuals.score_covariance
        residuals = Residuals(
            score=self.residuals.score / factors,
            information=self.residuals.information / scales,
            score_covariance=None if robust is None else robust / scales,
        )
        return replace(self, covariance=self.covariance * scales, residuals=residuals)

    def curve(self, by_period: bool) -> SmoothCurve:
        return SmoothCurve.through(
            cells=self.grid.cells,
            knee=self.grid.scale.knee,
            knots=self.grid.axis.times,
            log_hazard=self.log_hazard,
            covariance=self.covariance,
            residuals=self.residuals,
            by_period=by_period,
        )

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
        rows = {x.factors: x for x in smooths}
        row_weights = dict.fromkeys(rows, 0.0)
        for smooth, weight in zip(smooths, self.fit.smooth_weights, strict=True):
            row_weights[smooth.factors] += weight

        # Where a peak stands, its own width takes over.
        presence, of_peaks = self._peaks_as_kernels(kernel)
        names = np.array([x.name for x in rows.values()] + ["peaks"])
        of_rows = [of_laws if x.bandwidths is None else x.bandwidths for x in rows.values()]
        bandwidths = np.vstack([of_rows, of_peaks])
        weights = np.vstack([np.outer(list(row_weights.values()), 1 - presence), presence])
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
        bandwidths = kernel.bandwidth_for(times, np.exp(log_spreads / presence))
        return np.minimum(presence, 1.0), bandwidths


def within_reason(covariance: Array, log_hazard: Array, exposure: Array) -> Array:
    """The covariance, scaled down at the nodes where its variance is over the largest."""
    largest = np.pad(_largest_variances(np.exp(log_hazard[1:-1]), exposure), 1, mode="edge")
    factors = np.sqrt(largest / np.maximum(np.diag(covariance), largest))
    return np.asarray(covariance * np.outer(factors, factors) + TINY * np.eye(len(factors)))


def _largest_variances(hazard: Array, exposure: Array) -> Array:
    """The largest variance of the log hazard in each cell: LARGEST_LOG_SD² / min(λ·E, 1).

    E is the exposure of the stretch around the cell in which one event is expected. Where events
    are scarce, that stretch bounds the hazard from above.
    """
    totals = running(hazard * exposure)
    size = min(1.0, totals[-1])
    first = np.clip((totals[1:] + totals[:-1] - size) / 2, 0.0, totals[-1] - size)
    at_start, at_end = np.interp([first, first + size], totals, running(exposure))
    expected = hazard * (at_end - at_start)
    return LARGEST_LOG_SD**2 * np.maximum(1 / np.maximum(expected, TINY), 1.0)
