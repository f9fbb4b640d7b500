"""Fitting a law, and testing it against a flexible hazard. docs/method.md has the formulas."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import combinations
from typing import Any

import numpy as np
import scipy

from hazardry._engine.covariance import sandwich
from hazardry._input.columns import MAGNITUDES
from hazardry._likelihood.whole import WholeLikelihood
from hazardry._numbers.parametric.foreign import Foreign
from hazardry._numbers.parametric.laws import FAMILIES, Curves, Held, Law, Standard
from hazardry._util.arrays import MARGIN, ROUNDING, Array
from hazardry._util.matrices import scaled_inverse

# Derivatives are differences over this step in the free parameters.
STEP = 1e-4
# Second differences divide a likelihood's rounding error by the square of their step. Where limits
# are worked out from them, this longer one keeps that error under 1e-9 on any processor.
LONG_STEP = 2e-3
MOST_STEPS = 100
# A search has converged if another step would gain less than this, and if the likelihood is no
# ridge that runs on for ever, as it is where a standard error is larger than this.
TOLERANCE = 1e-3
LARGEST_ERROR = 30.0
# The test has the fourth root of the events as its degrees of freedom, within these limits. More
# finds sharper misfits, and fewer broad ones.
FREEDOM = 2, 8
CLUSTERS_PER_SHAPE = 4
# It leaves out shapes of which the model's own parameters can follow all but this share.
LEAST_LEFT = 0.01
# A third parameter with a larger standard error than this is followed along its profile.
LOOSE = 0.1
# The steps are even in the arcsinh of the distance, up to a reach, and the last is halved.
PROFILE_STEP = 1 / 3
PROFILE_REACH = 3.3
PROFILE_HALVINGS = 3
NOT_CONVERGED = "did not converge"
NOT_FITTED = "not fitted to these records"
AT_EDGE = "starts or ends at one of the times, so it has no test"
IMPOSSIBLE = "gives these records no chance"


@dataclass(frozen=True, eq=False)
class Parametric:
    """A law's fit. `size` is the number of its parameters, or with a design their effective number.

    Unless the `note` is empty, the `covariance` is NaN.
    """

    law: Law
    free: Array
    covariance: Array
    log_likelihood: float
    size: float
    p_value: float
    note: str = ""

    @property
    def is_loose(self) -> bool:
        """Whether its likelihood may be too far from a parabola for the usual limits."""
        has_three = isinstance(self.law, Standard) and len(self.free) > 2
        return has_three and bool(self.covariance[-1, -1] > LOOSE**2)

    def criterion(self, price: float) -> float:
        """With this price for each parameter. A model that did not converge cannot be chosen."""
        return np.nan if self.note == NOT_CONVERGED else price * self.size - 2 * self.log_likelihood


@dataclass(frozen=True)
class _Quadratic:
    free: Array
    value: float
    score: Array
    information: Array

    @property
    def is_peak(self) -> bool:
        if np.linalg.eigvalsh(self.information)[0] < LARGEST_ERROR**-2:
            return False
        return bool(self.score @ np.linalg.solve(self.information, self.score) < TOLERANCE)


class Fitting:
    """The laws' fits to one sample. Each starts from those of simpler laws."""

    def __init__(self, likelihood: WholeLikelihood) -> None:
        self.likelihood = likelihood
        self.unit = likelihood.unit
        self._best: dict[str, _Quadratic] = {}

    def standard(self, name: str) -> Parametric:
        law = Standard(name, self.unit)
        best = self._maximum(name)
        if best.is_peak:
            return self._judged(law, best)
        return _without_limits(law, best, np.nan, NOT_CONVERGED)

    def foreign(self, law: Foreign) -> Parametric:
        found = self._around(law, np.zeros(len(law.values)))
        if np.isfinite(found.value):
            return self._judged(law, found)
        value = float(self._values(law, found.free[None])[0])
        if np.isfinite(value):
            return _without_limits(law, replace(found, value=value), np.nan, AT_EDGE)
        return _without_limits(law, found, 0.0, IMPOSSIBLE)

    def profile(self, fit: Parametric, z: float) -> Iterator[tuple[Parametric, float]]:
        """The best fits at values of the last parameter, each with the z that it leaves."""
        variance = fit.covariance[-1, -1]
        top = self._around(fit.law, fit.free)
        design = variance / scaled_inverse(self._information(fit.law, top))[-1, -1]

        def held(last: float, start: Array) -> tuple[Parametric, float] | None:
            law = Held(fit.law, last)
            found = self._climb(law, start)
            left = z * z - 2 * max(top.value - found.value, 0.0) / design
            if left < 0 or not found.is_peak:
                return None
            covariance = design * scaled_inverse(self._information(law, found))
            return replace(fit, law=law, free=found.free, covariance=covariance), np.sqrt(left)

        yield from filter(None, [held(fit.free[-1], fit.free[:-1])])
        for side in (-1, 1):
            start = fit.free[:-1]
            place = 0.0
            step = PROFILE_STEP
            while step >= PROFILE_STEP / 2**PROFILE_HALVINGS and place < PROFILE_REACH:
                away = side * min(np.sqrt(variance), 1.0) * np.sinh(place + step)
                if (point := held(fit.free[-1] + away, start)) is not None:
                    start = point[0].free
                    place = place + step
                    yield point
                if point is None or step < PROFILE_STEP:  # the end is within this step
                    step /= 2

    def _maximum(self, name: str) -> _Quadratic:
        """From the likeliest start, and from the others until one converges."""
        if name not in self._best:
            law = Standard(name, self.unit)
            makers = FAMILIES[name].starts
            rough = [[np.log(self.likelihood.crude_rate * self.unit)]]
            starts = np.array([f(*self._maximum(x).free) for x, f in makers.items()] or rough)
            found = []
            for start in starts[np.argsort(-self._values(law, starts))]:
                found.append(self._climb(law, start))
                if found[-1].is_peak:
                    break
            self._best[name] = max(found, key=lambda x: x.value + TOLERANCE * x.is_peak)
        return self._best[name]

    def _climb(self, law: Law, start: Array) -> _Quadratic:
        @lru_cache(maxsize=MOST_STEPS)
        def at(*free: float) -> _Quadratic:
            return self._around(law, np.array(free))

        def arrived(free: Any) -> None:
            here = at(*free)
            if here.is_peak and here.score @ np.linalg.solve(here.information, here.score) < MARGIN:
                raise StopIteration

        search: Any = {
            "fun": lambda free: -at(*free).value,
            "x0": start,
            "callback": arrived,
            "method": "trust-exact",
            "jac": lambda free: -at(*free).score,
            "hess": lambda free: at(*free).information,
            "options": {"maxiter": MOST_STEPS, "gtol": MARGIN * TOLERANCE},
        }
        with np.errstate(all="ignore"):
            found = scipy.optimize.minimize(**search)
        return at(*found.x)

    def _values(self, law: Law, points: Array) -> Array:
        times = self.likelihood.times
        parts = np.array_split(points, min(1 + points.size * len(times) // 10**6, len(points)))
        return np.concatenate([self.likelihood.value(*self._seen(law, x)) for x in parts])

    def _seen(self, law: Law, points: Array) -> Curves:
        """For one set of parameters, or for each row of them."""
        return self.likelihood.seen(partial(law.curves, points.T[..., None]))

    def _information(self, law: Law, found: _Quadratic) -> Array:
        """Richardson's extrapolation, (4 J(h) − J(2h)) / 3, which allows a long step h."""
        near = self._around(law, found.free, LONG_STEP)
        far = self._around(law, found.free, 2 * LONG_STEP)
        information = (4 * near.information - far.information) / 3
        # So close to the edge of the law's range, only the short step fits.
        fits = np.isfinite(far.value) and np.linalg.eigvalsh(information)[0] > 0
        return information if fits else found.information

    def _around(self, law: Law, free: Array, step: float = STEP) -> _Quadratic:
        """The log likelihood ℓ with its score and information, by central differences.

        Along a move h·v, the information vᵀ·J·v is (2ℓ(θ) − ℓ(θ + h·v) − ℓ(θ − h·v)) / h².
        """
        size = len(free)
        same = np.eye(len(free))
        pairs = list(combinations(range(size), 2))
        moves = step * np.array([*same, *(same[i] + same[j] for i, j in pairs)])
        values = self._values(law, free + np.vstack([np.zeros_like(free), moves, -moves]))
        if not np.all(np.abs(values) < MAGNITUDES[1]):
            return _Quadratic(free, -np.inf, np.zeros_like(free), np.zeros_like(same))
        above, below = values[1:].reshape(2, -1) - values[0]
        bends = -(above + below) / step**2
        information = np.diag(bends[:size])
        for (i, j), bend in zip(pairs, bends[size:], strict=True):
            information[i, j] = information[j, i] = (bend - bends[i] - bends[j]) / 2
        return _Quadratic(free, float(values[0]), (above - below)[:size] / (2 * step), information)

    def _judged(self, law: Law, found: _Quadratic) -> Parametric:
        size = len(found.free)
        events = self.likelihood.events
        count = events.weights.sum() ** 2 / events.variances.sum()
        rows = self.likelihood.records.clustered_rows
        clusters = np.inf if rows is None or rows.clusters is None else rows.clusters
        freedom = int(np.clip(np.rint(count**0.25), *FREEDOM))
        freedom = int(np.clip(clusters / CLUSTERS_PER_SHAPE, 1, freedom))
        score, information, robust = self._scores(law, found.free, size + freedom)
        variance = information if robust is None else robust
        own = np.eye(size, len(score))
        departures = _departures(information, size, freedom)
        # A model from elsewhere is tested as it stands, unless it is the best of its family here.
        is_peak = np.linalg.eigvalsh(found.information)[0] > 0
        if isinstance(law, Foreign) and (not is_peak or _statistic(score, information, own)[0] > 1):
            whole = _statistic(score, variance, np.vstack([own, departures]))
            return _without_limits(law, found, _tail(*whole, count, clusters), NOT_FITTED)
        p_value = _tail(*_statistic(score, variance, departures), count, clusters)
        covariance = scaled_inverse(found.information)
        effective = float(size)
        if robust is not None:
            effective = float(np.vdot(covariance, robust[:size, :size]))
            factor = 1.0 if rows is None else rows.small_sample_factor
            covariance = factor * sandwich(covariance, robust[:size, :size])
        return Parametric(law, found.free, covariance, found.value, effective, p_value)

    def _scores(self, law: Law, free: Array, shapes: int) -> tuple[Array, Array, Array | None]:
        """For the law's parameters, and then for polynomials that are added to its log hazard."""
        likelihood = self.likelihood
        curves = np.array(self._seen(law, free))
        above = np.array(self._seen(law, free + STEP * np.eye(len(free))))
        below = np.array(self._seen(law, free - STEP * np.eye(len(free))))
        shapes_at = np.polynomial.legendre.legvander(2 * likelihood.shares - 1, shapes - 1)
        in_spans, at_ends = shapes_at.swapaxes(1, 2)
        with np.errstate(invalid="ignore"):
            flexible = np.pad(
                [np.cumsum(in_spans * np.diff(curves[0]), axis=1), at_ends],
                [(0, 0), (0, 0), (1, 0)],
            )
            moves = np.concatenate([(above - below) / (2 * STEP), flexible], axis=1)
        return likelihood.scores(curves, np.nan_to_num(moves, posinf=0, neginf=0))


def _without_limits(law: Law, found: _Quadratic, p_value: float, note: str) -> Parametric:
    unknown = np.nan * found.information
    return Parametric(law, found.free, unknown, found.value, len(found.free), p_value, note)


def _tail(statistic: float, freedom: int, events: float, clusters: float) -> float:
    """The variance is itself measured from the events, and gets half as many degrees of freedom.

    The squares of clusters' scores hold the misfit too. Taking it out gives Hotelling's statistic.
    """
    if not 0 < freedom < clusters:
        return np.nan
    statistic *= (1 - freedom / clusters) / max(1 - statistic / clusters, ROUNDING)
    left = min(events / 2, clusters - freedom)
    return float(scipy.special.fdtrc(freedom, left, statistic / freedom))


def _departures(information: Array, size: int, count: int) -> Array:
    """The directions (rows) that the first `size` can follow least, once those have followed."""
    follows = information[size:, :size] @ np.linalg.pinv(information[:size, :size], hermitian=True)
    rest = _whitening(information[size:, size:]) @ np.hstack([-follows, np.eye(len(follows))])
    left, vectors = np.linalg.eigh(sandwich(rest, information))
    return np.asarray(vectors.T[left > LEAST_LEFT][-count:] @ rest)


def _whitening(covariance: Array) -> Array:
    """Rows that make independent standard variables of all that have any variance."""
    variances, vectors = np.linalg.eigh(covariance)
    kept = variances > MARGIN**1.5 * variances.max(initial=0)
    return np.asarray(vectors.T[kept] / np.sqrt(variances[kept, None]))


def _statistic(score: Array, variance: Array, directions: Array) -> tuple[float, int]:
    """The score test in these directions, and its degrees of freedom."""
    standard = _whitening(sandwich(directions, variance)) @ directions @ score
    return float(standard @ standard), len(standard)
