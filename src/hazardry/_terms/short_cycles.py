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
# The strongest line is tried as a higher harmonic only if it has at most this many times the power
# of the first. More finds cycles with a faint first harmonic, and tries more false ones.
HARMONIC_RATIO = 50
# Frequencies that differ by this many turns in the whole range are as good as the same. The search
# for the top of a line starts with steps of this size.
TURNS_APART = 0.1
# A cycle is taken to last a whole number of recorded periods if it is within this many standard
# errors of that, or within TURNS_APART. More finds the week more surely, and rounds other cycles.
WHOLE_ERRORS = 3
# What a wave leaves is searched down to cycles of this many bins, just short of Nyquist's limit.
FEWEST_BINS_LEFT = 2.1
# The standard error of a frequency counts as at most this share of it, so that limits stay finite.
LARGEST_ERROR = 0.25
# Newton's method stops once a step is this small, in squared standard errors.
NEWTON_TOLERANCE = 1e-10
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
        """The mixture of this cycle, with the weight w, and of none.

        The log factors f become w·f, and their covariance Σ becomes w·Σ + w·(1 − w)·f·fᵀ.
        """
        apart = np.sqrt(weight * (1 - weight)) * self.log_factors
        errors = np.column_stack([np.sqrt(weight) * self.errors, apart])
        log_factors = weight * self.log_factors
        return replace(self, log_factors=log_factors, errors=errors, probability=probability)

    def bins_of(self, times: Array) -> Indices:
        return self.edges[1:-1].searchsorted(times)

    def at(self, times: Array) -> Array:
        """The factor at each time, which is 1 after the last bin."""
        if self.stepwise:
            logs = self.log_factors[self.bins_of(times)]
        else:
            logs = np.interp(times, (self.edges[1:] + self.edges[:-1]) / 2, self.log_factors)
        return np.exp(np.where(times <= self.edges[-1], logs, 0.0))

    def mean_between(self, starts: Array, ends: Array) -> Array:
        """The mean of the factor over each stretch of time."""
        areas = running(np.expm1(self.log_factors) * np.diff(self.edges))
        at_starts, at_ends = np.interp([starts, ends], self.edges, areas)
        return 1 + over(at_ends - at_starts, ends - starts)


def short_cycles(
    edges: Array, step: float, counts: Array, means: Array, span: float, stepwise: bool
) -> Iterator[tuple[Cycle, float]]:
    """The likeliest cycles, each with the sum of the logs of its prior odds and its Occam factor.

    The bins have these `counts` y and Poisson `means` μ, and most are one `step` wide. `span` is
    the length of the well-observed range. Without a cycle, the power of y − μ at any frequency is
    about exponential with the mean Σμ, so the greatest of n powers is about Σμ·log n.
    """
    lowest = FEWEST_TURNS / span
    highest = 1 / (FEWEST_BINS * step)
    if lowest >= highest or not means.any():
        return

    # Find the strongest line in the spectrum of the residuals.
    residuals = counts - means
    noise = means.sum()
    by_chance = (np.log(len(counts)) + 2) * noise  # noise alone often gives as much
    strongest, power = _strongest_line(edges, step, residuals, noise, lowest, highest)
    if power < by_chance:
        return
    middles = (edges[1:] + edges[:-1]) / 2
    centred = middles - np.average(middles, weights=means)
    strongest = _refined(strongest, centred, residuals, TURNS_APART / span)
    # The standard error of a wave's frequency is 1 / (2π·amplitude·√(Σ μ·t² / 2)).
    amplitude = 2 * np.sqrt(power) / noise
    strongest_error = 1 / (2 * np.pi * amplitude * np.sqrt(means @ centred**2 / 2))

    # That line may be any harmonic of the cycle, if the first one has some power too.
    least_power = max(CONTRAST * noise, power / HARMONIC_RATIO)
    for harmonic in range(1, len(HARMONICS[-1]) + 1):
        frequency = strongest / harmonic
        error = strongest_error / harmonic
        if harmonic > 1 and _power(frequency, centred, residuals) < least_power:
            continue
        whole = 1 / (step * np.rint(1 / (frequency * step)))
        if stepwise and abs(frequency - whole) < max(WHOLE_ERRORS * error, TURNS_APART / span):
            frequency = whole
        # The share of the prior that lies in the likelihood's peak, which is √(2π)·error wide.
        share = np.sqrt(2 * np.pi) * error / frequency / np.log(highest / lowest + 1)
        error = min(error, LARGEST_ERROR * frequency)
        period = 1 / (frequency + np.array([0.0, 1.96, -1.96]) * error)

        # Fit each form of wave that has this harmonic, and keep it if it leaves no strong line.
        for deviations in HARMONICS:
            if len(deviations) < harmonic:
                continue
            basis = _waves(frequency, centred, np.diff(edges), step, deviations)
            log_factors, errors, occam = _fit(basis, counts, means)
            left = counts - means * np.exp(log_factors)
            fastest = 1 / (FEWEST_BINS_LEFT * step)
            _, power_left = _strongest_line(edges, step, left, noise, lowest, fastest)
            if power_left > max(LEFT_OVER * power, by_chance):
                continue
            # An error in the frequency shifts the wave, by more the further from the centre.
            slopes = np.gradient(log_factors, middles)
            errors = np.column_stack([errors, slopes * centred * (error / frequency)])
            cycle = Cycle(period, edges, log_factors, errors, stepwise)
            yield cycle, occam + np.log(EXPECTED * share / len(HARMONICS))


def _strongest_line(
    edges: Array, step: float, residuals: Array, noise: float, lowest: float, highest: float
) -> tuple[float, float]:
    """The frequency of the line with the most power in the range, and that power, or 0 if none."""
    # The periodogram needs even bins, among which the residuals are shared.
    even = edges[0] + step * np.arange(round((edges[-1] - edges[0]) / step) + 1)
    in_even_bins = np.diff(np.interp(even, edges, running(residuals)))
    size = PADDING * 2 ** int(np.ceil(np.log2(len(even))))
    powers = np.abs(np.fft.rfft(in_even_bins, size)) ** 2

    # A line is above the noise, is the top within four natural frequencies, and stands out.
    places = np.arange(max(int(lowest * step * size), 1), round(highest * step * size) + 1)
    places = places[powers[places] > noise * np.log(len(even))]
    if not len(places):
        return lowest, 0.0
    candidates = powers[places]
    is_top = scipy.ndimage.maximum_filter1d(powers, 8 * PADDING + 1)[places] == candidates
    around = running_median(powers[::PADDING], NEIGHBOURS)[places // PADDING]
    lines = np.where(is_top & (candidates > CONTRAST * around), candidates, 0.0)
    return float(places[lines.argmax()] / (step * size)), float(lines.max())


def _power(frequency: float, times: Array, residuals: Array) -> float:
    """The power at one frequency is |Σ residual·exp(2πi·frequency·t)|²."""
    return float(np.abs(np.exp(2j * np.pi * frequency * times) @ residuals) ** 2)


def _refined(frequency: float, times: Array, residuals: Array, reach: float) -> float:
    """The top of the parabola through the powers on either side, and again from nearer by."""
    for gap in (reach, reach / 4):
        before = _power(frequency - gap, times, residuals)
        top = _power(frequency, times, residuals)
        after = _power(frequency + gap, times, residuals)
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
    """Fit the log factors X·a, and give them, a root of their covariance, and the log Occam factor.

    The factors leave the total of the means as it is, since the curve has the level. So the counts
    y are multinomial, with shares p in proportion to μ·exp(X·a). The sizes a are standard normal,
    and Newton's method takes the steps

        H⁻¹·(Zᵀ·y − a)        where H = I + Σy·Zᵀ·diag(p)·Z and Z = X − pᵀ·X

    The log Occam factor is −(a·a + log det H) / 2.
    """
    sizes = np.zeros(basis.shape[1])
    for _ in range(NEWTON_STEPS):
        shares = means * np.exp(basis @ sizes)
        shares /= shares.sum()
        centred = basis - shares @ basis
        precision = np.eye(len(sizes)) + counts.sum() * (centred.T * shares) @ centred
        move = np.linalg.solve(precision, counts @ centred - sizes)
        sizes += move / max(np.abs(basis @ move).max(), 1.0)
        if move @ precision @ move < NEWTON_TOLERANCE:
            break
    log_factors = basis @ sizes
    log_factors -= np.log(np.average(np.exp(log_factors), weights=means))
    cholesky = np.linalg.cholesky(precision)
    occam = -sizes @ sizes / 2 - np.log(np.diag(cholesky)).sum()
    return log_factors, np.linalg.solve(cholesky, centred.T).T.astype(float), float(occam)
