"""Random hazards, one function for each family of shapes.

Time runs in units where the shape's features lie between 0 and about 1. Only the shape matters
here: `studies.py` sets the level.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy.special import expit, log_ndtr

from benchmarks.generators.scenarios import Array

Hazard = Callable[[Array], Array]


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def constant(rng: Generator) -> Hazard:
    return np.ones_like


def weibull(rng: Generator) -> Hazard:
    shape = log_uniform(rng, 0.5, 4)
    return lambda t: shape * (t + 1e-6) ** (shape - 1)


def gompertz(rng: Generator) -> Hazard:
    slope = rng.uniform(-2.5, 5)
    return lambda t: np.exp(slope * (np.minimum(t, 3) - 0.5))


def lognormal(rng: Generator) -> Hazard:
    median = log_uniform(rng, 0.15, 1)
    sd = log_uniform(rng, 0.4, 1.6)

    def hazard(t: Array) -> Array:
        z = np.log((t + 1e-6) / median) / sd
        return np.exp(-z * z / 2 - log_ndtr(-z)) / ((t + 1e-6) * sd * np.sqrt(2 * np.pi))

    return hazard


def log_logistic(rng: Generator) -> Hazard:
    median = log_uniform(rng, 0.15, 0.8)
    shape = rng.uniform(1.3, 4)
    return lambda t: shape / median * (t / median) ** (shape - 1) / (1 + (t / median) ** shape)


def slow(rng: Generator) -> Hazard:
    """A background near 1, which is flat half of the time."""
    slope = rng.uniform(-1, 2) * rng.integers(2)
    return lambda t: np.exp(slope * (np.minimum(t, 3) - 0.5))


def bathtub(rng: Generator) -> Hazard:
    early = log_uniform(rng, 2, 40)
    scale = log_uniform(rng, 0.01, 0.15)
    late = log_uniform(rng, 2, 40)
    slope = rng.uniform(3, 8)
    return lambda t: early * np.exp(-t / scale) + 1 + late * np.exp(slope * (np.minimum(t, 2) - 1))


def decay(rng: Generator) -> Hazard:
    """An excess risk that fades over a good part of follow-up."""
    excess = log_uniform(rng, 1, 12)
    scale = log_uniform(rng, 0.025, 0.3)
    return lambda t: 1 + excess * np.exp(-t / scale)


def surgery(rng: Generator) -> Hazard:
    """A brief, steep risk on top of a slow hazard. It may take a moment to reach its height."""
    background = slow(rng)
    mass = log_uniform(rng, 0.015, 0.4)
    scale = log_uniform(rng, 0.002, 0.04)
    shape = log_uniform(rng, 0.45, 1.6)

    def hazard(t: Array) -> Array:
        x = t / scale + 0.01
        return background(t) + mass * shape / scale * x ** (shape - 1) * np.exp(-(x**shape))

    return hazard


def peaks(rng: Generator) -> Hazard:
    """One to three peaks of about one width, of which the first may stand at time 0."""
    background = slow(rng)
    count = rng.integers(1, 4)
    centres = rng.uniform(0.05, 0.9, count)
    centres[0] *= count == 1 or rng.random() < 0.6
    widths = log_uniform(rng, 0.015, 0.13) * rng.uniform(0.75, 1.3, count)
    heights = log_uniform(rng, 0.08, 0.6) * rng.uniform(0.6, 1.4, count) / (2.5 * widths)
    return lambda t: background(t) + np.exp(-0.5 * ((t[:, None] - centres) / widths) ** 2) @ heights


def steps(rng: Generator) -> Hazard:
    changes = np.sort(rng.uniform(0.05, 0.9, rng.integers(1, 4)))
    levels = np.exp(np.cumsum(rng.normal(0, 0.6, len(changes) + 1)))
    return lambda t: levels[np.searchsorted(changes, t)]


def corners(rng: Generator) -> Hazard:
    """Straight lines that meet at one or two corners."""
    times = np.r_[0, np.sort(rng.uniform(0.1, 0.9, rng.integers(1, 3))), 1.5]
    levels = rng.uniform(0.1, 1.5, len(times)) ** 2
    return lambda t: np.interp(t, times, levels)


def sine(rng: Generator) -> Hazard:
    background = slow(rng)
    depth = rng.uniform(0.2, 0.8)
    cycles = log_uniform(rng, 0.7, 5)
    phase = rng.random()
    return lambda t: background(t) * (1 + depth * np.sin(2 * np.pi * (cycles * t + phase)))


def mixture(rng: Generator) -> Hazard:
    """A population of two kinds, each with its own Weibull law."""
    share = rng.uniform(0.15, 0.7)
    scales = np.array([log_uniform(rng, 0.08, 0.5), log_uniform(rng, 0.6, 2)])
    shapes = np.array([log_uniform(rng, 1, 3), log_uniform(rng, 1, 4)])

    def hazard(t: Array) -> Array:
        x = t[:, None] / scales + 1e-6
        log_alive = np.log([share, 1 - share]) - x**shapes
        alive = np.exp(log_alive - log_alive.max(axis=1, keepdims=True))
        return (alive * shapes / scales * x ** (shapes - 1)).sum(axis=1) / alive.sum(axis=1)

    return hazard


def plateau(rng: Generator) -> Hazard:
    """A rise or a fall from one level to another, as frailty gives."""
    middle = rng.uniform(0.15, 0.8)
    width = log_uniform(rng, 0.03, 0.2)
    ratio = log_uniform(rng, 2, 200) if rng.random() < 0.7 else log_uniform(rng, 0.1, 0.5)
    return lambda t: 1 + (ratio - 1) * expit((t - middle) / width)


def power(rng: Generator) -> Hazard:
    """A power of time from an earlier origin, as in Lomax's law, or a straight line."""
    shift = log_uniform(rng, 0.02, 0.6)
    exponent = rng.uniform(-1.2, 1.6)
    return lambda t: (t + shift) ** exponent


def onset(rng: Generator) -> Hazard:
    """A low risk, to which another is added from some time on."""
    start = rng.uniform(0.05, 0.6)
    exponent = log_uniform(rng, 0.4, 2.5)
    floor = log_uniform(rng, 0.01, 0.5)
    return lambda t: floor + np.maximum(t - start, 0) ** exponent


def wave(rng: Generator) -> Hazard:
    """A skewed hump that rises from the background and fades, as relapses do."""
    background = slow(rng)
    height = log_uniform(rng, 1, 15)
    mode = log_uniform(rng, 0.04, 0.5)
    shape = log_uniform(rng, 1, 8)
    return lambda t: background(t) + height * (t / mode * np.exp(1 - t / mode)) ** shape


def drift(rng: Generator) -> Hazard:
    """A random smooth curve that follows no law."""
    frequencies = rng.standard_t(5, 30) / log_uniform(rng, 0.12, 0.6)
    phases = rng.uniform(0, 2 * np.pi, 30)
    size = log_uniform(rng, 0.2, 0.9) / np.sqrt(15)
    exponent = rng.uniform(0.5, 1)
    return lambda t: np.exp(size * np.cos(np.outer(t**exponent, frequencies) + phases).sum(axis=1))


def combined(rng: Generator) -> Hazard:
    """The sum or the product of two hazards of other families."""
    first = rng.choice([weibull, gompertz, lognormal, bathtub, decay, plateau])(rng)
    second = rng.choice([peaks, steps, corners, sine, wave, drift])(rng)
    times = np.linspace(0.01, 1, 50)
    balance = log_uniform(rng, 0.3, 3) * first(times).mean() / second(times).mean()
    if rng.random() < 0.5:
        return lambda t: first(t) + balance * second(t)
    return lambda t: first(t) * second(t)


# How many of each family there are in one round of studies.
FAMILIES: dict[Callable[[Generator], Hazard], int] = {
    constant: 2,
    weibull: 2,
    gompertz: 3,
    lognormal: 1,
    log_logistic: 1,
    bathtub: 2,
    decay: 2,
    surgery: 2,
    peaks: 4,
    steps: 2,
    corners: 1,
    sine: 1,
    mixture: 1,
    plateau: 1,
    power: 2,
    onset: 1,
    wave: 1,
    drift: 2,
    combined: 3,
}
