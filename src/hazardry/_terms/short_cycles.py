"""A cycle that is shorter than the cells, such as the week in years of daily data.

    log factor(t) = Σ_h a_h·cos(2π·h·t / period) + b_h·sin(2π·h·t / period)

The smooth curve cannot follow such a cycle, and is not misled by it. So it is found by itself, in
fine bins, from the spectrum of what the curve leaves.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hazardry._terms.cycles import TURNS
from hazardry._util.arrays import Array, Indices, over, running

# The number of such cycles that a hazard is expected to have. The prior is even in the log period.
EXPECTED = 0.03
# A cycle lasts at least this many bins. A shorter pattern comes from rounding times twice.
FEWEST_BINS = 4
# The standard deviations of the harmonics, for a plain wave and for one with a shape of its own.
HARMONICS = np.array([0.4]), np.array([0.5, 0.3, 0.3])
# The spectrum is taken at this many times the natural number of frequencies.
PADDING = 4
NEWTON_STEPS = 25


@dataclass(frozen=True, eq=False)
class Cycle:
    """A factor on the hazard in each of some bins.

    Attributes
    ----------
    period
        With its lower and upper 95% limits.
    errors
        A root of the covariance of the `log_factors`, with a row for each bin.
    stepwise
        Whether the bins are recorded periods, within which the factor is constant.
    """

    period: Array
    edges: Array
    log_factors: Array
    errors: Array
    stepwise: bool
    probability: float = 1.0

    def believed(self, probability: float, weight: float) -> Cycle:
        """With this weight against no cycle, whose difference from it adds to the errors."""
        apart = np.sqrt(weight * (1 - weight)) * self.log_factors
        errors = np.column_stack([np.sqrt(weight) * self.errors, apart])
        log_factors = weight * self.log_factors
        return replace(self, log_factors=log_factors, errors=errors, probability=probability)

    def bins_of(self, times: Array) -> Indices:
        return self.edges[1:-1].searchsorted(times)

    def at(self, times: Array) -> Array:
        if self.stepwise:
            logs = self.log_factors[self.bins_of(times)]
        else:
            logs = np.interp(times, (self.edges[1:] + self.edges[:-1]) / 2, self.log_factors)
        return np.exp(logs * (times <= self.edges[-1]))

    def mean_between(self, starts: Array, ends: Array) -> Array:
        areas = running(np.expm1(self.log_factors) * np.diff(self.edges))
        before, by = np.interp([starts, ends], self.edges, areas)
        return 1 + over(by - before, ends - starts)


def short_cycles(
    edges: Array, step: float, counts: Array, means: Array, span: float, stepwise: bool
) -> Iterator[tuple[Cycle, float]]:
    """The likeliest cycles, each with the log of its prior odds and of its Occam factor.

    Most bins are one `step` wide. `span` is the length of the well-observed range.
    """
    lowest, highest = TURNS[-1] / span, 1 / (FEWEST_BINS * step)
    if lowest >= highest or not means.any():
        return
    frequency, power = _strongest(edges, step, counts - means, lowest, highest)
    if power / means.sum() < np.log(len(counts)) + 2:  # noise alone often gives as much
        return
    middles = (edges[1:] + edges[:-1]) / 2
    centred = middles - np.average(middles, weights=means)
    # The standard error of a wave's frequency is 1 / (2π·amplitude·√(Σ μ·t² / 2)).
    amplitude = 2 * np.sqrt(power) / means.sum()
    error = 1 / (2 * np.pi * amplitude * np.sqrt(means @ centred**2 / 2))
    for harmonic in range(1, len(HARMONICS[-1]) + 1):  # the strongest need not be the first
        own, own_error = frequency / harmonic, error / harmonic
        whole = 1 / (step * np.rint(1 / (own * step)))
        if stepwise and abs(own - whole) < max(3 * own_error, 0.02 / span):
            own = whole
        share = np.sqrt(2 * np.pi) * own_error / own / np.log(highest / lowest + 1)
        period = 1 / (own + np.array([0.0, 1.96, -1.96]) * min(own_error, own / 4))
        for deviations in HARMONICS:
            if len(deviations) >= harmonic:
                basis = _waves(own, centred, np.diff(edges), step, deviations)
                log_factors, errors, occam = _fit(basis, counts, means)
                cycle = Cycle(period, edges, log_factors, errors, stepwise)
                yield cycle, occam + np.log(EXPECTED * share / len(HARMONICS))


def _strongest(
    edges: Array, step: float, residuals: Array, lowest: float, highest: float
) -> tuple[float, float]:
    """The frequency at which |Σ residual·exp(2πi·f·t)|² is greatest, and that value."""
    even = edges[0] + step * np.arange(round((edges[-1] - edges[0]) / step) + 1)
    size = PADDING * 2 ** int(np.ceil(np.log2(len(even))))
    powers = np.abs(np.fft.rfft(np.diff(np.interp(even, edges, running(residuals))), size)) ** 2
    first = max(int(lowest * step * size), 1)
    k = first + int(powers[first : round(highest * step * size) + 1].argmax())
    # The top of the parabola through three of them.
    before, top, after = powers[k - 1 : k + 2]
    shift = np.clip(over(after - before, 2 * (2 * top - before - after)), -0.5, 0.5)
    return float((k + shift) / (step * size)), float(top)


def _waves(frequency: float, times: Array, widths: Array, step: float, deviations: Array) -> Array:
    """A column for each cosine and sine, averaged over any bin that is longer than the step."""
    frequencies = frequency * np.arange(1, len(deviations) + 1)
    angles = 2 * np.pi * np.outer(times, frequencies)
    sizes = deviations * np.sinc(np.outer(widths, frequencies)) / np.sinc(step * frequencies)
    return np.hstack([sizes * np.cos(angles), sizes * np.sin(angles)])


def _fit(basis: Array, counts: Array, means: Array) -> tuple[Array, Array, float]:
    """Newton's method with standard normal priors: the log factors, their errors, and Occam's term.

    The factors leave the total of the means as it is, since the curve has the level.
    """
    sizes = np.zeros(basis.shape[1])
    for _ in range(NEWTON_STEPS):
        shares = means * np.exp(basis @ sizes)
        shares /= shares.sum()
        centred = basis - shares @ basis
        precision = np.eye(len(sizes)) + counts.sum() * (centred.T * shares) @ centred
        move = np.linalg.solve(precision, counts @ centred - sizes)
        sizes += move / max(np.abs(basis @ move).max(), 1.0)
        if move @ precision @ move < 1e-10:
            break
    log_factors = basis @ sizes
    log_factors -= np.log(np.average(np.exp(log_factors), weights=means))
    cholesky = np.linalg.cholesky(precision)
    occam = -sizes @ sizes / 2 - np.log(np.diag(cholesky)).sum()
    return log_factors, np.linalg.solve(cholesky, centred.T).T.astype(float), float(occam)
