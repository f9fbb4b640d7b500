"""Random studies: a hazard, a size, censoring, delayed entry and rounding, and samples of them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from benchmarks.generators.hazards import FAMILIES, Hazard, log_uniform
from benchmarks.generators.scenarios import Array

ROUND = [family for family, count in FAMILIES.items() for _ in range(count)]
# Sizes, as about the number of events. One study in LARGE_EVERY is large.
SIZES = (80, 10_000)
LARGE_SIZES = (10_000, 150_000)
LARGE_EVERY = 13
GRID_POINTS = 201
# The share of these families' studies that start at a late age.
AGED = {"gompertz": 0.35, "peaks": 0.1, "corners": 0.2}


@dataclass(frozen=True)
class Study:
    """`cumulative` is the cumulative hazard at `times`, the last of which ends follow-up."""

    family: str
    hazard: Hazard
    times: Array
    cumulative: Array
    size: int
    dropout: float  # rate of independent censoring
    max_entry: float  # most subjects enter at a uniform time up to this
    origin: float  # observation starts here, as it does when time is age
    step: float  # times are rounded up to a multiple of this

    @classmethod
    def random(cls, index: int, rng: Generator) -> Study:
        family = ROUND[index % len(ROUND)]
        shape = family(rng)
        # Most studies end at a set time. The others follow nearly everyone to the event.
        complete = rng.random() < 0.3
        times = (8.0 if complete else rng.uniform(1, 1.4)) * np.linspace(0, 1, 4001) ** 2
        area = np.r_[0, np.cumsum(shape((times[1:] + times[:-1]) / 2) * np.diff(times))]
        by_one = rng.uniform(2, 3.5) if complete else log_uniform(rng, 0.25, 3)
        level = by_one / np.interp(1, times, area)
        events = log_uniform(rng, *(SIZES if (index + 1) % LARGE_EVERY else LARGE_SIZES))
        origin = rng.integers(1, 4) * float(rng.random() < AGED.get(family.__name__, 0.0))
        return cls(
            family=family.__name__,
            hazard=lambda t: level * shape(np.maximum(t - origin, 0)),
            times=origin + times,
            cumulative=level * area,
            size=int(events / min(by_one, 1)),
            dropout=0.0 if complete else rng.uniform(0, 1.2),
            max_entry=rng.uniform(0.2, 0.6) * (rng.random() < 0.15),
            origin=origin,
            step=0.0 if rng.random() < 0.75 else 1 / round(log_uniform(rng, 100, 5000)),
        )

    @cached_property
    def grid(self) -> Array:
        """Even times while 5% or more are followed, without time 0 if the hazard leaps there."""
        lost = self.cumulative + self.dropout * (self.times - self.origin)
        stop = min(np.interp(3, lost, self.times), 0.9 * self.times[-1] + 0.1 * self.origin)
        grid = np.linspace(self.origin, stop, GRID_POINTS)
        first, second = self.hazard(grid[:2])
        return grid if first < 3 * second else np.linspace(grid[1], grid[-1], GRID_POINTS)

    @cached_property
    def truth(self) -> Array:
        return self.hazard(self.grid)

    def sample(self, rng: Generator) -> tuple[Array, Array, Array]:
        """Durations, event flags and entry times."""
        entry = rng.uniform(0, self.max_entry, self.size) * (rng.random(self.size) < 0.7)
        if self.step:
            entry = np.floor(entry / self.step) * self.step
        entry += self.origin
        reached = np.interp(entry, self.times, self.cumulative) + rng.exponential(size=self.size)
        death = np.interp(reached, self.cumulative, self.times, right=np.inf)
        stay = rng.exponential(size=self.size) / max(self.dropout, 1e-9)
        leave = np.minimum(entry + stay, self.times[-1])
        durations = np.minimum(death, leave)
        if self.step:
            durations = np.ceil(durations / self.step) * self.step
        return durations, (death <= leave).astype(float), entry
