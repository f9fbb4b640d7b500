"""A cycle that is shorter than the cells, such as the week in years of daily data.

    log factor(t) = Σ_h a_h·cos(2π·h·t / period) + b_h·sin(2π·h·t / period)

The cells are too coarse for such a cycle. So it is found in fine bins before the curve is fitted,
as a line in the spectrum of what a moving average leaves.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import scipy

from hazardry._util.arrays import Array, Indices, over, running, running_median

# The number of such cycles that a hazard is expected to have. The prior is even in the log period.
EXPECTED = 0.03
# A short cycle comes round at least this often in the well-observed range.
FEWEST_TURNS = 10
# A cycle lasts at least this many bins. A shorter pattern comes from rounding times twice.
FEWEST_BINS = 4
# The standard deviations of the harmonics, for a plain wave and for one with a shape of its own.
HARMONICS = np.array([0.4]), np.array([0.5, 0.3, 0.3])
# The spectrum is taken at this many times the natural number of frequencies.
PADDING = 4
# A line has this many times the median power of the NEIGHBOURS around it. A jump has none.
CONTRAST = 10.0
NEIGHBOURS = 25
# Regular spikes give many equal lines. A wave must leave none with this share of its own power.
LEFT_OVER = 0.4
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
    lowest = FEWEST_TURNS / span
    highest = 1 / (FEWEST_BINS * step)
    if lowest >= highest or not means.any():
        return
    frequency, power = _strongest_line(edges, step, counts - means, means.sum(), lowest, highest)
    if power / means.sum() < np.log(len(counts)) + 2:  # noise alone often gives as much
        return
    middles = (edges[1:] + edges[:-1]) / 2
    centred = middles - np.average(middles, weights=means)
    frequency = _refined(frequency, centred, counts - means, 0.1 / span)
    # The standard error of a wave's frequency is 1 / (2π·amplitude·√(Σ μ·t² / 2)).
    amplitude = 2 * np.sqrt(power) / means.sum()
    error = 1 / (2 * np.pi * amplitude * np.sqrt(means @ centred**2 / 2))
    for harmonic in range(1, len(HARMONICS[-1]) + 1):  # the strongest need not be the first
        own = frequency / harmonic
        own_error = error / harmonic
        if harmonic > 1 and _power(own, centred, counts - means) < max(
            CONTRAST * means.sum(), power / 50
        ):
            continue
        whole = 1 / (step * np.rint(1 / (own * step)))
        if stepwise and abs(own - whole) < max(3 * own_error, 0.1 / span):
            own = whole
        share = np.sqrt(2 * np.pi) * own_error / own / np.log(highest / lowest + 1)
        period = 1 / (own + np.array([0.0, 1.96, -1.96]) * min(own_error, own / 4))
        for deviations in HARMONICS:
            if len(deviations) >= harmonic:
                basis = _waves(own, centred, np.diff(edges), step, deviations)
                log_factors, errors, occam = _fit(basis, counts, means)
                left = counts - means * np.exp(log_factors)
                other = _strongest_line(edges, step, left, means.sum(), lowest, 1 / (2.1 * step))[1]
                if other > max(LEFT_OVER * power, (np.log(len(counts)) + 2) * means.sum()):
                    continue
                # An error in the frequency shifts the wave, by more the further from the centre.
                slopes = np.gradient(log_factors, middles)
                errors = np.column_stack([errors, slopes * centred * min(own_error / own, 0.25)])
                cycle = Cycle(period, edges, log_factors, errors, stepwise)
                yield cycle, occam + np.log(EXPECTED * share / len(HARMONICS))


def _strongest_line(
    edges: Array, step: float, residuals: Array, noise: float, lowest: float, highest: float
) -> tuple[float, float]:
    """The frequency of the line with the most power in the range, and that power, or 0 if none."""
    even = edges[0] + step * np.arange(round((edges[-1] - edges[0]) / step) + 1)
    size = PADDING * 2 ** int(np.ceil(np.log2(len(even))))
    powers = np.abs(np.fft.rfft(np.diff(np.interp(even, edges, running(residuals))), size)) ** 2
    places = np.arange(max(int(lowest * step * size), 1), round(highest * step * size) + 1)
    places = places[powers[places] > noise * np.log(len(even))]
    if not len(places):
        return lowest, 0.0
    around = running_median(powers[::PADDING], NEIGHBOURS)
    tops = scipy.ndimage.maximum_filter1d(powers, 8 * PADDING + 1)[places] == powers[places]
    lines = powers[places] * (tops & (powers[places] > CONTRAST * around[places // PADDING]))
    return float(places[lines.argmax()] / (step * size)), float(lines.max())


def _power(frequency: float, times: Array, residuals: Array) -> float:
    """|Σ residual·exp(2πi·frequency·t)|²"""
    return float(np.abs(np.exp(2j * np.pi * frequency * times) @ residuals) ** 2)


def _refined(frequency: float, times: Array, residuals: Array, reach: float) -> float:
    """The top of the parabola through the powers on either side, and again from nearer by."""
    for gap in (reach, reach / 4):
        before = _power(frequency + -1 * gap, times, residuals)
        top = _power(frequency + 0 * gap, times, residuals)
        after = _power(frequency + 1 * gap, times, residuals)
        shift = over(np.array(after - before), 2 * (2 * top - before - after))
        frequency += gap * float(np.clip(shift, -2, 2))
    return frequency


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
