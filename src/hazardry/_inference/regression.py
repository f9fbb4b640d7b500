"""A fitted regression, in arrays: what the fitter and R both stand on."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hazardry._estimators.effects.smoother import Effects
from hazardry._inference.limits import pointwise_z, simultaneous_z
from hazardry._inference.model import Model
from hazardry._input.risk_table import SAME_TIME
from hazardry._input.timeline import TIMELINE_POINTS, read_times
from hazardry._likelihood.scale import warp
from hazardry._util.checks import error_rate
from hazardry._util.types import Array, Indices

# A band around an effect that may vary is widened by up to this share, for turns that the smoothing
# has flattened. Less gives bands that hold less often in small samples.
BAND_ALLOWANCE = 0.12


@dataclass(frozen=True, eq=False)
class EffectCurves:
    """Effects at nodes, joined by lines in `warp(times, knee)`."""

    times: Array
    knee: float
    effects: Effects

    @cached_property
    def covariance(self) -> Array:
        """Shaped (nodes, terms, nodes, terms)."""
        return self.effects.covariance.reshape(2 * self.effects.values.shape)

    def places(self, times: Array) -> tuple[Indices, Array]:
        """The node before each time, and the share of the way to the next."""
        count = len(self.times)
        place = np.interp(warp(times, self.knee), warp(self.times, self.knee), np.arange(count))
        before = np.minimum(place.astype(np.intp), count - 2)
        return before, place - before

    def between(self, values: Array, times: Array) -> Array:
        """Values that are given by node along the first axis, at the times."""
        before, share = self.places(times)
        share = share.reshape(-1, *[1] * (values.ndim - 1))
        return values[before] + share * (values[before + 1] - values[before])

    def at(self, times: Array) -> Array:
        return self.between(self.effects.values, times)

    def variance(self, times: Array, rows: Array, centres: Array | None = None) -> Array:
        """Of (row − centre)·effects, shaped (rows, times). `centres` has one for each time."""
        before, share = self.places(times)
        variance, covariance = np.empty((len(rows), len(times))), self.covariance
        for node in np.unique(before):
            here, total = np.flatnonzero(before == node), 0.0
            f, cross = share[here], covariance[node, :, node + 1]
            for weight, block in (
                ((1 - f) ** 2, covariance[node, :, node]),
                (f * (1 - f), cross + cross.T),
                (f**2, covariance[node + 1, :, node + 1]),
            ):
                part = ((rows @ block) * rows).sum(axis=1)[:, None]
                if centres is not None:
                    pulled = centres[here] @ block
                    part = part - 2 * rows @ pulled.T + (pulled * centres[here]).sum(axis=1)
                total = total + weight * part
            variance[:, here] = total
        return np.maximum(variance, 0.0)

    def limits(self, times: Array, alpha: float, band: bool) -> Array:
        """Each effect with its lower and upper limit, shaped (3, terms, times)."""
        values = self.at(times).T
        deviations = np.sqrt(self.variance(times, np.eye(len(values))))
        z = np.full(len(values), pointwise_z(alpha))
        if band and len(times):
            lengths = self._lengths(times)
            z = np.array([simultaneous_z(alpha, x, len(times)) for x in lengths])
            z *= 1 + BAND_ALLOWANCE * np.tanh(lengths)
        return values + np.multiply.outer([0, -1, 1], z[:, None] * deviations)

    def _lengths(self, times: Array) -> Array:
        """The angle through which each standardised estimate turns over the range of the times."""
        before = self.places(times)[0]
        nodes = np.arange(before.min(), before.max() + 2)
        own = np.einsum("kjlj->klj", self.covariance)
        deviations = np.sqrt(np.maximum(own[nodes, nodes], 1e-300))
        correlations = own[nodes[:-1], nodes[1:]] / deviations[:-1] / deviations[1:]
        return np.asarray(np.arccos(np.clip(correlations, -1, 1)).sum(axis=0))

    def averages(self) -> tuple[Array, Array]:
        """Each effect's mean over time, weighted by information, and the covariance of those."""
        shares = self.effects.shares
        covariance = np.einsum("kj,kjlm,lm->jm", shares, self.covariance, shares)
        return (shares * self.effects.values).sum(axis=0), covariance


@dataclass(frozen=True, eq=False)
class Baseline:
    """One stratum's hazard where all scaled covariates are 0: the model's, over exp(offsets).

    Attributes
    ----------
    centres
        At each node, the mean covariates of those at risk, weighted by their risk. The hazard is
        best known there, and its error is unrelated to that of the effects.
    offsets
        At each node, how much the changes in the effects have so far raised the log hazard at the
        centres. With that left in, the curve that is smoothed does not inherit their errors.
    exposure
        In each of the regression's blocks, with everyone counted by their relative risk.
    """

    model: Model
    centres: Array
    offsets: Array
    exposure: Array


@dataclass(frozen=True, eq=False)
class Regression:
    """Effects are those of (covariate − centre) / scale.

    Attributes
    ----------
    baselines
        One for each stratum, or none if there are too many.
    blocks
        The edges of the stretches in which cumulative hazards take the effects as constant.
    observed
        The starts and the ends of the stretches in which anyone is at risk, as two rows.
    facts
        Counts and words for the summary.
    """

    terms: tuple[str, ...]
    centres: Array
    scales: Array
    curves: EffectCurves
    baselines: tuple[Baseline, ...]
    blocks: Array
    observed: Array
    timeline: Array
    alpha: float
    time_unit: str | None
    facts: dict[str, int | float | str | None]

    def read_times(self, times: object) -> Array:
        return self.timeline.copy() if times is None else read_times("times", times, self.time_unit)

    def read_alpha(self, alpha: float | None) -> float:
        return self.alpha if alpha is None else error_rate(alpha)

    def scaled(self, columns: list[Array]) -> Array:
        """A row of scaled covariates for each row of these columns."""
        return np.asarray((np.column_stack(columns) - self.centres) / self.scales)

    def log_ratios(self, times: Array, alpha: float, band: bool) -> Array:
        """For a unit of each term, with limits: (3, terms, times). NaN where nobody is at risk."""
        starts, ends = self.observed
        stretch = np.minimum(ends.searchsorted(times * (1 - SAME_TIME)), len(ends) - 1)
        known = (times * (1 + SAME_TIME) >= starts[stretch]) & (
            times * (1 - SAME_TIME) <= ends[stretch]
        )
        ratios = np.full((3, len(self.terms), len(times)), np.nan)
        ratios[..., known] = self.curves.limits(times[known], alpha, band) / self.scales[:, None]
        return ratios

    def coefficients(self) -> tuple[Array, Array]:
        """The average log hazard ratios for a unit of each term, and their covariance."""
        means, covariance = self.curves.averages()
        return means / self.scales, covariance / np.outer(self.scales, self.scales)

    def shared_timeline(self, strata: Indices | None) -> Array:
        """The part of the timeline in which all of these strata are well observed."""
        if len(self.baselines) < 2 or strata is None:
            return self.timeline.copy()
        lines = [self.baselines[s].model.timeline for s in np.unique(strata)]
        low, high = max(line[0] for line in lines), min(line[-1] for line in lines)
        return np.linspace(low, high, TIMELINE_POINTS) if low < high else self.timeline.copy()
