"""The standard laws of survival times, with the parameters that flexsurv gives them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from hazardry._util.arrays import TINY, Array, Mask

# The cumulative hazard, and the log hazard.
Curves = tuple[Array, Array]
# Within this of Q = 0, the generalised gamma's formula has lost too many digits, so it is joined to
# the lognormal by a parabola.
NEAR_LOGNORMAL = 0.01


class Law(ABC):
    """A family of hazards. Its free parameters may have any real values, and run along axis 0."""

    def curves(self, free: Array, times: Array) -> Curves:
        """Λ(t) and log λ(t)."""
        with np.errstate(all="ignore"):
            totals, logs = self._curves(free, np.maximum(times, TINY))
        return np.where(times > 0, totals, 0.0), logs + np.zeros(totals.shape)

    @abstractmethod
    def named(self, free: Array) -> dict[str, Array]:
        """The parameters as users know them."""

    @abstractmethod
    def _curves(self, free: Array, times: Array) -> Curves: ...


@dataclass(frozen=True)
class Standard(Law):
    """Its free parameters are for times in a typical `unit`, so the user's does not matter."""

    name: str
    unit: float

    def named(self, free: Array) -> dict[str, Array]:
        with np.errstate(over="ignore"):
            return FAMILIES[self.name].named(self.unit, *free)

    def _curves(self, free: Array, times: Array) -> Curves:
        logs = np.log(times) - np.log(self.unit)
        totals, log_hazards = FAMILIES[self.name].curves(logs, *free)
        return totals, log_hazards - np.log(self.unit)


@dataclass(frozen=True)
class Held(Law):
    """A law whose last parameter is held at a value."""

    law: Law
    last: float

    def named(self, free: Array) -> dict[str, Array]:
        return self.law.named(self._whole(free))

    def _curves(self, free: Array, times: Array) -> Curves:
        return self.law.curves(self._whole(free), times)

    def _whole(self, free: Array) -> Array:
        return np.concatenate([free, np.full(free[:1].shape, self.last)])


@dataclass(frozen=True)
class Family:
    """`starts` has a simpler family's name, and how its best parameters give a start for these."""

    label: str
    curves: Callable[..., Curves]
    named: Callable[..., dict[str, Array]]
    starts: dict[str, Callable[..., list[float]]]


def _on_log_times(standard: Callable[..., Curves]) -> Callable[..., Curves]:
    """The law whose log time is a location plus a spread times the standard one's variable."""

    def curves(logs: Array, location: Array, log_spread: Array, *shape: Array) -> Curves:
        totals, log_hazards = standard((logs - location) / np.exp(log_spread), *shape)
        return totals, log_hazards - log_spread - logs

    return curves


def _extreme(w: Array) -> Curves:
    return np.exp(w), w


def _normal(w: Array) -> Curves:
    """Λ = −log Φ(−w), and λ = φ(w) / Φ(−w), which is 1 over Mills's ratio."""
    mills = np.log(scipy.special.erfcx(w / np.sqrt(2)) * np.sqrt(np.pi / 2))
    return -scipy.special.log_ndtr(-w), -np.where(np.isinf(mills), w * w / 2, mills)


def _logistic(w: Array) -> Curves:
    return -scipy.special.log_expit(-w), scipy.special.log_expit(w)


def _log_gamma(y: Array, shape: Array, upper: Mask | bool) -> Curves:
    """Of the log of a gamma variable, or where not `upper`, of minus that. `y` is the log."""
    y, shape, upper = np.broadcast_arrays(y, shape, upper)
    x = np.exp(y)
    density = shape * y - x - scipy.special.gammaln(shape)
    low = x < shape
    tail = np.empty(y.shape)
    tail[low] = scipy.special.gammainc(shape[low], x[low])
    tail[~low] = scipy.special.gammaincc(shape[~low], x[~low])
    # Where the smaller tail is out of range, the first term of its series stands for it.
    ratio = np.log(np.where(low, shape * (1 - x / (shape + 1)), x + 1 - shape))
    far = (tail < TINY) | (x < TINY)
    own = low != upper
    tail = np.where(far, density - ratio, np.log(tail))
    totals = -np.where(own, tail, np.log1p(-np.exp(tail)))
    return totals, np.where(far & own, ratio, density + totals)


def _gamma(logs: Array, log_mean: Array, log_shape: Array) -> Curves:
    totals, log_hazards = _log_gamma(logs - log_mean + log_shape, np.exp(log_shape), True)
    return totals, log_hazards - logs


def _prentice(w: Array, q: Array) -> Curves:
    """Prentice's (1974) variable, which is normal at Q = 0 and of extreme value at Q = 1."""

    def at(q: Array) -> Array:
        totals, log_hazards = _log_gamma(q * w - np.log(q * q), 1 / (q * q), q > 0)
        return np.stack([totals, log_hazards + np.log(np.abs(q))])

    near = np.abs(q) < NEAR_LOGNORMAL
    side = np.copysign(NEAR_LOGNORMAL, q)
    found = at(np.where(near, side, q))
    if near.any():
        middle = np.stack(_normal(w + 0 * q))
        other = at(-side)
        s = q / side
        joined = middle + s * (found - other) / 2 + s * s * ((found + other) / 2 - middle)
        found = np.where(near & (np.abs(w) < 1 / np.sqrt(NEAR_LOGNORMAL)), joined, found)
    return found[0], found[1]


def _gompertz(logs: Array, level: Array, slope: Array) -> Curves:
    """The `level` is the log hazard at one unit of time. The slope may be negative."""
    times = np.exp(logs)
    totals = np.exp(level - slope) * times * scipy.special.exprel(slope * times)
    return totals, level + slope * (times - 1)


def _shape_and_scale(unit: float, location: Array, log_spread: Array) -> dict[str, Array]:
    return {"shape": np.exp(-log_spread), "scale": unit * np.exp(location)}


FAMILIES = {
    "exponential": Family(
        "Exponential",
        lambda logs, level: (np.exp(logs + level), level + 0 * logs),
        lambda unit, level: {"rate": np.exp(level) / unit},
        {},
    ),
    "weibull": Family(
        "Weibull", _on_log_times(_extreme), _shape_and_scale, {"exponential": lambda a: [-a, 0]}
    ),
    "gompertz": Family(
        "Gompertz",
        _gompertz,
        lambda unit, level, slope: {"shape": slope / unit, "rate": np.exp(level - slope) / unit},
        {"exponential": lambda a: [a, 0]},
    ),
    "lognormal": Family(
        "Lognormal",
        _on_log_times(_normal),
        lambda unit, mean, spread: {"meanlog": mean + np.log(unit), "sdlog": np.exp(spread)},
        {"weibull": lambda a, b: [a - np.exp(b) / 2, b], "exponential": lambda a: [-a, 0]},
    ),
    "loglogistic": Family(
        "Log-logistic",
        _on_log_times(_logistic),
        _shape_and_scale,
        {"weibull": lambda a, b: [a - np.exp(b) / 2, b], "exponential": lambda a: [-a, 0]},
    ),
    "gamma": Family(
        "Gamma",
        _gamma,
        lambda unit, mean, shape: {"shape": np.exp(shape), "rate": np.exp(shape - mean) / unit},
        {"weibull": lambda a, b: [a, -1.5 * b], "exponential": lambda a: [-a, 0]},
    ),
    "generalized_gamma": Family(
        "Generalised gamma",
        _on_log_times(_prentice),
        lambda unit, mu, spread, q: {"mu": mu + np.log(unit), "sigma": np.exp(spread), "Q": q},
        {
            "weibull": lambda a, b: [a, b, 1],
            "lognormal": lambda a, b: [a, b, 2 * NEAR_LOGNORMAL],
            "gamma": lambda a, b: [a, -b / 2, np.exp(-b / 2)],
        },
    ),
}
