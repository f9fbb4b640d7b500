"""Hazards with a known truth, and seeded samples from them.

Each is scored at 201 even times, on a range where about 5% of the sample or more is at risk. The
default's constants are tuned on the random hazards of benchmarks/tuning, and none of these is in
its objective. docs/tuning.md says what part they played in the design.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import stats
from scipy.special import expit

Array = NDArray[np.float64]
REPLICATES = 40


@dataclass(frozen=True)
class Scenario:
    hazard: Callable[[Array], Array]
    stop: float
    horizon: float  # follow-up ends here
    dropout: float = 0.0  # rate of independent censoring
    start: float = 0.0
    max_entry: float = 0.0  # four subjects in five enter at a uniform time up to this
    step: float = 0.0  # times are rounded up to a multiple of this

    @property
    def grid(self) -> Array:
        return np.linspace(self.start, self.stop, 201)


def bump(t: Array, centre: float, sd: float) -> Array:
    return np.exp(-0.5 * ((t - centre) / sd) ** 2) / (sd * np.sqrt(2 * np.pi))


def first_passage(t: Array) -> Array:
    law = stats.invgauss(0.8, scale=500)
    t = np.maximum(t, 1e-6)
    return np.exp(law.logpdf(t) - law.logsf(t))


MAIN = {
    # The four hazards of Breuil and Kaakaï, uncensored.
    "early_decay": Scenario(lambda t: 7e-3 + 3e-2 * np.exp(-7e-2 * t), 360, 4000),
    "v_shape": Scenario(lambda t: 3e-4 * np.abs(t / 3 - 30), 310, 1000),
    "wide_peaks": Scenario(lambda t: 7e-3 + bump(t, 0, 15) + bump(t, 150, 15), 210, 4000),
    "narrow_peaks": Scenario(lambda t: 7e-3 + bump(t, 0, 5) + bump(t, 150, 5), 210, 4000),
    # Everyday shapes and designs, each in its own unit of time.
    "constant": Scenario(lambda t: np.full_like(t, 0.3), 5, 6, dropout=0.15),
    "wear_out": Scenario(lambda t: 2.5 / 4e4 * (t / 4e4) ** 1.5, 5.4e4, 7e4, dropout=1e-5),
    "hump": Scenario(lambda t: 2 * t / 18**2 / (1 + (t / 18) ** 2), 55, 72, dropout=0.01),
    "bathtub": Scenario(lambda t: 0.12 * np.exp(-t) + 0.004 + 1e-4 * np.exp(0.085 * t), 88, 110),
    "late_entry": Scenario(lambda t: 0.02 * np.exp(0.09 * t), 28, 35, dropout=0.02, max_entry=15),
    "whole_days": Scenario(lambda t: 0.006 + 0.03 * np.exp(-t / 25), 230, 365, 0.002, step=1),
}
HELD_OUT = {
    "frailty_plateau": Scenario(lambda t: 0.12 * expit((t - 30) / 4), 52, 70, dropout=0.003),
    "lomax": Scenario(lambda t: 1.2e3 / (1 + 1e3 * t), 6e-3, 2e-2, dropout=100),
    "first_passage": Scenario(first_passage, 900, 1500, dropout=3e-4),
    "late_onset": Scenario(lambda t: 0.01 + 0.08 * np.sqrt(np.maximum(t - 8, 0)), 19, 24, 0.02),
    "damped_seasons": Scenario(
        lambda t: 0.05 * (1 + 0.7 * np.exp(-t / 30) * np.cos(np.pi * t / 6)), 44, 48, 0.01, step=1
    ),
    "accident_hump": Scenario(
        lambda t: 0.05 / (1 + 4 * t) + 0.15 * bump(t, 22, 5) + 2e-4 * np.exp(0.075 * t), 88, 105
    ),
    "sawtooth": Scenario(lambda t: 1e-6 * (1 + 2 * (t % 5e5) / 5e5), 1.2e6, 1.4e6, dropout=2e-7),
    "entry_decline": Scenario(lambda t: 0.3 / np.sqrt(1 + t), 18, 25, 0.03, max_entry=8),
}
SCENARIOS = MAIN | HELD_OUT
SIZES = {name: (200, 1000, 5000) if name in MAIN else (120, 700, 12_000) for name in SCENARIOS}


def sample(name: str, size: int, replicate: int) -> tuple[Array, Array, Array]:
    """Durations, event flags and entry times.

    recorded_peers.csv was computed on exactly these draws, so they must not change. That is why
    they do not come from hazardry.simulation.
    """
    s = SCENARIOS[name]
    rng = np.random.default_rng([zlib.crc32(name.encode()), size, replicate])
    edges = s.horizon * np.linspace(0, 1, 40001) ** 2
    cumulative = np.r_[0, np.cumsum(s.hazard((edges[1:] + edges[:-1]) / 2) * np.diff(edges))]
    entry = rng.uniform(0, s.max_entry, size) * (rng.random(size) < 0.8)
    reached = np.interp(entry, edges, cumulative) + rng.exponential(size=size)
    death = np.interp(reached, cumulative, edges, right=np.inf)
    exit_ = np.full(size, float(s.horizon))
    if s.dropout:
        exit_ = np.minimum(exit_, entry + rng.exponential(1 / s.dropout, size))
    durations = np.minimum(death, exit_)
    if s.step:
        durations = np.ceil(durations / s.step) * s.step
    return durations, (death <= exit_).astype(float), entry
