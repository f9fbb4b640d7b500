"""Regression models with known effects: six named ones, and random ones."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.generators.scenarios import Array, bump

COVARIATES = ["treated", "score", "smoker"]
PROFILES = pd.DataFrame([[0, 0.0, 0], [1, 0.0, 0], [1, 1.0, 1]], columns=COVARIATES)
Curve = Callable[[Array], Array] | float


@dataclass(frozen=True)
class Model:
    """A baseline, and the log hazard ratio of each of the COVARIATES. It is scored up to `stop`."""

    name: str
    baseline: Curve
    effects: tuple[Curve, ...]
    stop: float
    horizon: float
    dropout: float
    max_entry: float = 0.0

    @property
    def grid(self) -> Array:
        return np.linspace(0.02, 1, 50) * self.stop

    def log_ratios(self, t: Array) -> Array:
        return np.array([_at(effect, t) for effect in self.effects])

    def hazards(self, rows: pd.DataFrame, t: Array) -> Array:
        return _at(self.baseline, t) * np.exp(rows[COVARIATES].to_numpy() @ self.log_ratios(t))

    def sample(self, size: int, replicate: int) -> pd.DataFrame:
        """regression_peers.csv was computed on exactly these draws, so they must not change."""
        rng = np.random.default_rng([zlib.crc32(self.name.encode()), size, replicate])
        score = rng.normal(size=size)
        treated = rng.random(size) < 1 / (1 + np.exp(-0.8 * score))  # confounded
        smoker = rng.random(size) < 0.3
        data = pd.DataFrame({"treated": treated * 1, "score": score, "smoker": smoker * 1})
        edges = self.horizon * np.linspace(0, 1, 801) ** 2
        steps = self.hazards(data, (edges[1:] + edges[:-1]) / 2) * np.diff(edges)
        totals = np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0)))
        entry = rng.uniform(0, self.max_entry, size) * (rng.random(size) < 0.8)
        draws = zip(totals, entry, rng.exponential(size=size), strict=True)
        death = np.array(
            [np.interp(np.interp(t, edges, h) + e, h, edges, right=np.inf) for h, t, e in draws]
        )
        exit_ = np.minimum(self.horizon, entry + rng.exponential(1 / self.dropout, size))
        return data.assign(entry=entry, time=np.minimum(death, exit_), event=(death <= exit_) * 1)


def _at(curve: Curve, t: Array) -> Array:
    return curve(t) if callable(curve) else np.full_like(t, curve)


NAMED = {
    model.name: model
    for model in (
        Model("proportional", lambda t: 0.15 * np.sqrt(t), (-0.5, 0.4, 0.3), 5, 6, 0.08),
        Model(
            "proportional_sharp",
            lambda t: 0.004 + 0.05 * np.exp(-t / 6),
            (0.6, 0.3, 0.0),
            150,
            180,
            0.003,
        ),
        Model("waning", 0.25, (lambda t: -1.2 * np.exp(-t / 1.5), 0.4, 0.3), 6, 7, 0.05),
        Model(
            "crossing",
            lambda t: 0.01 + 0.5 * bump(t, 18, 10),
            (lambda t: 0.9 - 0.035 * t, -0.3, 0.5),
            55,
            66,
            0.008,
        ),
        Model(
            "delayed",
            lambda t: 2 * t / (100 + t**2),
            (lambda t: -0.8 / (1 + np.exp(6 - t)), lambda t: 0.6 / (1 + t / 8), 0.0),
            26,
            32,
            0.01,
        ),
        Model(
            "age_scale",
            lambda t: 0.015 * np.exp(0.08 * t),
            (0.3, 0.2, lambda t: 0.9 - 0.025 * t),
            30,
            36,
            0.02,
            15,
        ),
    )
}


def random_model(seed: int, varying: float = 0.33) -> Model:
    """A model on times from 0 to 1, in which each effect varies with this probability."""
    rng = np.random.default_rng([seed, 7])
    u = rng.random(3)
    t = (np.arange(1000) + 0.5) / 1000
    shape = [
        lambda t: t ** (1.6 * u[0] - 0.4),
        lambda t: np.exp((4 * u[0] - 1) * t),
        lambda t: 1 + (1 + 12 * u[0]) * np.exp(-t / (0.03 + 0.2 * u[1])),
        lambda t: t / ((0.1 + 0.4 * u[0]) ** 2 + t**2),
        lambda t: 1 + (0.3 + u[0]) * bump(t, 0.2 + 0.4 * u[1], 0.08 + 0.15 * u[2]),
        lambda t: 1 + 0 * t,
    ][rng.integers(6)]
    level = np.exp(rng.uniform(np.log(0.4), np.log(1.8))) / shape(t).mean()
    effects = tuple(
        _random_change(rng, scale) if rng.random() < varying else scale * rng.normal(0, 0.45)
        for scale in (1.0, 0.5, 1.0)
    )
    entry = 0.5 * (rng.random() < 0.2)
    return Model(
        f"random {seed}", lambda t: level * shape(t), effects, 1, 1.2, 0.1 + u[2] / 2, entry
    )


def _random_change(rng: np.random.Generator, scale: float) -> Curve:
    u = rng.random(2)
    shapes = [
        lambda t: np.exp(-t / (0.05 + 0.5 * u[0] ** 2)),
        lambda t: 1 - t,
        lambda t: expit((t - 0.1 - 0.5 * u[0]) / (0.02 + 0.1 * u[1])),
        lambda t: 1 / (1 + t / (0.05 + 0.4 * u[0])),
        lambda t: -np.log(t + 0.005 + 0.05 * u[0]) / 3.5,
        lambda t: np.exp(-(((t - 0.2 - 0.4 * u[0]) / (0.12 + 0.25 * u[1])) ** 2)),
        lambda t: 0.8 * (t > 0.05 + 0.6 * u[0] ** 2),
        lambda t: np.log1p((2 + 10 * u[1]) * np.exp(-t / (0.005 + 0.04 * u[0]))),
        lambda t: np.exp(-(((t - 0.1 - 0.5 * u[0]) / (0.03 + 0.06 * u[1])) ** 2)),
        lambda t: 0.4 * np.cos(2 * np.pi * ((2 + 3 * u[0]) * t + u[1])),
    ]
    chances = 0.2, 0.2, 0.12, 0.12, 0.08, 0.08, 0.08, 0.06, 0.03, 0.03
    shape = shapes[rng.choice(len(shapes), p=chances)]
    size = scale * rng.choice([-1, 1]) * np.exp(rng.normal(0, 0.4))
    level = rng.normal(0, 0.2) * scale - size * rng.choice([0, 0, 0.4])
    return lambda t: level + size * shape(t)
