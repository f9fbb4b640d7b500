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
            cumulative, log_hazard = self._curves(free, np.maximum(times, TINY))
        return np.where(times > 0, cumulative, 0.0), log_hazard + np.zeros(cumulative.shape)

    @abstractmethod
    def named(self, free: Array) -> dict[str, Array]:
        """The parameters as users know them."""

    @abstractmethod
    def _curves(self, free: Array, times: Array) -> Curves: ...


@dataclass(frozen=True)
class Standard(Law):
    """One of the FAMILIES, for times over a typical `unit`, so the user's does not matter."""

    name: str
    unit: float

    def named(self, free: Array) -> dict[str, Array]:
        with np.errstate(over="ignore"):
            return FAMILIES[self.name].named(self.unit, *free)

    def _curves(self, free: Array, times: Array) -> Curves:
        log_times = np.log(times) - np.log(self.unit)
        cumulative, log_hazard = FAMILIES[self.name].curves(log_times, *free)
        return cumulative, log_hazard - np.log(self.unit)


@dataclass(frozen=True)
class Held(Law):
    """A law whose last parameter is held at a value."""

    law: Law
    last: float

    def named(self, free: Array) -> dict[str, Array]:
        return self.law.named(self._with_last(free))

    def _curves(self, free: Array, times: Array) -> Curves:
        return self.law.curves(self._with_last(free), times)

    def _with_last(self, free: Array) -> Array:
        return np.concatenate([free, np.full(free[:1].shape, self.last)])


@dataclass(frozen=True)
class Family:
    """A standard law, as functions of its free parameters.

    Attributes
    ----------
    curves
        Gives Λ and log λ from the log times, in the typical unit, and the free parameters.
    named
        Gives flexsurv's parameters from the unit and the free parameters.
    starts
        For each simpler family, gives a start for the search from that family's best parameters.
    """

    label: str
    curves: Callable[..., Curves]
    named: Callable[..., dict[str, Array]]
    starts: dict[str, Callable[..., list[float]]]


def _on_log_times(standard: Callable[..., Curves]) -> Callable[..., Curves]:
    """The law of T where log T = μ + σ·W, from the curves Λ₀ and log λ₀ of the `standard` W.

    With w = (log t − μ) / σ, it has Λ(t) = Λ₀(w) and λ(t) = λ₀(w) / (σ·t).
    """

    def curves(log_times: Array, mu: Array, log_sigma: Array, *shape: Array) -> Curves:
        cumulative, log_hazard = standard((log_times - mu) / np.exp(log_sigma), *shape)
        return cumulative, log_hazard - log_sigma - log_times

    return curves


def _extreme(w: Array) -> Curves:
    """The smallest extreme value has Λ = λ = exp(w)."""
    return np.exp(w), w


def _normal(w: Array) -> Curves:
    """Λ = −log Φ(−w), and λ = φ(w) / Φ(−w), which is 1 over Mills's ratio."""
    log_mills = np.log(scipy.special.erfcx(w / np.sqrt(2)) * np.sqrt(np.pi / 2))
    return -scipy.special.log_ndtr(-w), -np.where(np.isinf(log_mills), w * w / 2, log_mills)


def _logistic(w: Array) -> Curves:
    """Λ = log(1 + exp(w)), and λ = 1 / (1 + exp(−w))."""
    return -scipy.special.log_expit(-w), scipy.special.log_expit(w)


def _log_gamma(y: Array, shape: Array, upper: Mask | bool) -> Curves:
    """The curves of Y = log X at y, where X is gamma with this shape k and a scale of 1.

    Y has the density f = exp(k·y − x) / Γ(k), with x = exp(y). Survival is its upper tail, or
    where not `upper`, its lower tail, which gives the curves of −Y at −y.
    """
    y, shape, upper = np.broadcast_arrays(y, shape, upper)
    x = np.exp(y)
    log_density = shape * y - x - scipy.special.gammaln(shape)

    # The tail that leads away from the mean keeps its digits.
    low = x < shape
    tail = np.empty(y.shape)
    tail[low] = scipy.special.gammainc(shape[low], x[low])
    tail[~low] = scipy.special.gammaincc(shape[~low], x[~low])
    # Where it is out of range, the first term of its series stands for it, and gives f / tail.
    underflows = (tail < TINY) | (x < TINY)
    log_ratio = np.log(np.where(low, shape * (1 - x / (shape + 1)), x + 1 - shape))
    log_tail = np.where(underflows, log_density - log_ratio, np.log(tail))

    is_survival = low != upper
    cumulative = -np.where(is_survival, log_tail, np.log1p(-np.exp(log_tail)))
    return cumulative, np.where(underflows & is_survival, log_ratio, log_density + cumulative)


def _gamma(log_times: Array, log_mean: Array, log_shape: Array) -> Curves:
    """The law of T where T · shape / mean is a gamma variable with a scale of 1."""
    y = log_times - log_mean + log_shape
    cumulative, log_hazard = _log_gamma(y, np.exp(log_shape), upper=True)
    return cumulative, log_hazard - log_times


def _prentice(w: Array, q: Array) -> Curves:
    """Prentice's (1974) W = log(Q²·X) / Q, where X is gamma with the shape 1 / Q².

    It is normal at Q = 0, and of extreme value at Q = 1.
    """

    def at(q: Array) -> Array:
        cumulative, log_hazard = _log_gamma(q * w - np.log(q * q), 1 / (q * q), upper=q > 0)
        return np.stack([cumulative, log_hazard + np.log(np.abs(q))])

    near = np.abs(q) < NEAR_LOGNORMAL
    edge = np.copysign(NEAR_LOGNORMAL, q)
    curves = at(np.where(near, edge, q))
    if near.any():
        # The parabola in s = Q / edge goes through the curves at s = −1, 0 and 1.
        opposite = at(-edge)
        normal = np.stack(_normal(w + np.zeros_like(q)))
        s = q / edge
        parabola = normal + s * (curves - opposite) / 2 + s * s * ((curves + opposite) / 2 - normal)
        curves = np.where(near & (np.abs(w) < 1 / np.sqrt(NEAR_LOGNORMAL)), parabola, curves)
    return curves[0], curves[1]


def _gompertz(log_times: Array, level: Array, slope: Array) -> Curves:
    """log λ = level + slope · (t − 1). The slope may be negative."""
    times = np.exp(log_times)
    cumulative = np.exp(level - slope) * times * scipy.special.exprel(slope * times)
    return cumulative, level + slope * (times - 1)


def _shape_and_scale(unit: float, mu: Array, log_sigma: Array) -> dict[str, Array]:
    return {"shape": np.exp(-log_sigma), "scale": unit * np.exp(mu)}


# The starts of a law whose W is symmetric. The Weibull's W has its centre near −1/2.
SYMMETRIC_STARTS: dict[str, Callable[..., list[float]]] = {
    "weibull": lambda mu, log_sigma: [mu - np.exp(log_sigma) / 2, log_sigma],
    "exponential": lambda log_rate: [-log_rate, 0],
}
FAMILIES = {
    "exponential": Family(
        "Exponential",
        curves=lambda log_times, log_rate: (np.exp(log_times + log_rate), log_rate),
        named=lambda unit, log_rate: {"rate": np.exp(log_rate) / unit},
        starts={},
    ),
    "weibull": Family(
        "Weibull",
        curves=_on_log_times(_extreme),
        named=_shape_and_scale,
        starts={"exponential": lambda log_rate: [-log_rate, 0]},
    ),
    "gompertz": Family(
        "Gompertz",
        curves=_gompertz,
        named=lambda unit, level, slope: {
            "shape": slope / unit,
            "rate": np.exp(level - slope) / unit,
        },
        starts={"exponential": lambda log_rate: [log_rate, 0]},
    ),
    "lognormal": Family(
        "Lognormal",
        curves=_on_log_times(_normal),
        named=lambda unit, mu, log_sigma: {
            "meanlog": mu + np.log(unit),
            "sdlog": np.exp(log_sigma),
        },
        starts=SYMMETRIC_STARTS,
    ),
    "loglogistic": Family(
        "Log-logistic",
        curves=_on_log_times(_logistic),
        named=_shape_and_scale,
        starts=SYMMETRIC_STARTS,
    ),
    "gamma": Family(
        "Gamma",
        curves=_gamma,
        named=lambda unit, log_mean, log_shape: {
            "shape": np.exp(log_shape),
            "rate": np.exp(log_shape - log_mean) / unit,
        },
        starts={
            "weibull": lambda mu, log_sigma: [mu, -1.5 * log_sigma],
            "exponential": lambda log_rate: [-log_rate, 0],
        },
    ),
    "generalized_gamma": Family(
        "Generalised gamma",
        curves=_on_log_times(_prentice),
        named=lambda unit, mu, log_sigma, q: {
            "mu": mu + np.log(unit),
            "sigma": np.exp(log_sigma),
            "Q": q,
        },
        # It is Weibull at Q = 1, lognormal at Q = 0, and gamma at Q = σ = 1 / √shape.
        starts={
            "weibull": lambda mu, log_sigma: [mu, log_sigma, 1],
            "lognormal": lambda mu, log_sigma: [mu, log_sigma, 2 * NEAR_LOGNORMAL],
            "gamma": lambda log_mean, log_shape: [log_mean, -log_shape / 2, np.exp(-log_shape / 2)],
        },
    ),
}
