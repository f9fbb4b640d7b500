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
from hazardry._util.arrays import MARGIN, ROUNDING, SLACK, Array
from hazardry._util.matrices import scaled_inverse

# Derivatives are differences over this step in the free parameters.
STEP = 1e-4
# Second differences divide a likelihood's rounding error by the square of their step. Where limits
# are worked out from them, this longer one keeps that error under 1e-9 on any processor.
LONG_STEP = 2e-3
MOST_STEPS = 100
# A search has converged if another step would gain under half of this, and if the likelihood is no
# ridge that runs on for ever, as it is where a standard error is larger than this.
TOLERANCE = 1e-3
LARGEST_ERROR = 30.0
# The test has the fourth root of the events as its degrees of freedom, within these limits. More
# finds sharper misfits, and fewer broad ones.
FREEDOM = 2, 8
# With clusters, each degree of freedom needs this many of them.
CLUSTERS_PER_SHAPE = 4
# The test leaves out shapes of which the model's own parameters can follow all but this share.
LEAST_LEFT = 0.01
# The likelihood is worked out in arrays of about this many values. More takes more memory.
MOST_VALUES = 10**6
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
        """The information criterion price · size − 2ℓ, which is AIC at a price of 2.

        It is NaN for a model that did not converge, so that it cannot be chosen.
        """
        return np.nan if self.note == NOT_CONVERGED else price * self.size - 2 * self.log_likelihood


@dataclass(frozen=True)
class _Quadratic:
    """The log likelihood ℓ, its score U and its information J at the `free` parameters."""

    free: Array
    value: float
    score: Array
    information: Array

    def has_converged(self, tolerance: float = TOLERANCE) -> bool:
        """Whether ℓ has a peak and no ridge here, with Newton's decrement Uᵀ·J⁻¹·U below this."""
        if np.linalg.eigvalsh(self.information)[0] < LARGEST_ERROR**-2:
            return False
        return bool(self.score @ np.linalg.solve(self.information, self.score) < tolerance)


class Fitting:
    """The laws' fits to one sample. Each starts from those of simpler laws."""

    def __init__(self, likelihood: WholeLikelihood) -> None:
        self.likelihood = likelihood
        self.unit = likelihood.unit
        self._best: dict[str, _Quadratic] = {}

    def standard(self, name: str) -> Parametric:
        """The maximum likelihood fit of one of the FAMILIES."""
        law = Standard(name, self.unit)
        best = self._maximum(name)
        if best.has_converged():
            return self._tested(law, best)
        return _without_limits(law, best, np.nan, NOT_CONVERGED)

    def foreign(self, law: Foreign) -> Parametric:
        """A model from elsewhere, with the parameters that it came with."""
        quadratic = self._quadratic(law, np.zeros(len(law.values)))
        if np.isfinite(quadratic.value):
            return self._tested(law, quadratic)
        # The records are impossible either under the model itself, or only a small step from it.
        value = float(self._log_likelihoods(law, quadratic.free[None])[0])
        if np.isfinite(value):
            return _without_limits(law, replace(quadratic, value=value), np.nan, AT_EDGE)
        return _without_limits(law, quadratic, 0.0, IMPOSSIBLE)

    def profile(self, fit: Parametric, z: float) -> Iterator[tuple[Parametric, float]]:
        """The best fits with the last parameter held at a range of values, each with its own z′.

        A fit whose log likelihood is Δℓ below the peak leaves the other parameters z′ standard
        errors to move in, where z′² = z² − 2·Δℓ / D and D is the design effect.
        """
        variance = fit.covariance[-1, -1]
        peak = self._quadratic(fit.law, fit.free)
        design_effect = variance / scaled_inverse(self._information(fit.law, peak))[-1, -1]

        def held_at(last: float, start: Array) -> tuple[Parametric, float] | None:
            law = Held(fit.law, last)
            best = self._climb(law, start)
            z_squared = z * z - 2 * max(peak.value - best.value, 0.0) / design_effect
            if z_squared < 0 or not best.has_converged():
                return None
            covariance = design_effect * scaled_inverse(self._information(law, best))
            return replace(fit, law=law, free=best.free, covariance=covariance), np.sqrt(z_squared)

        if point := held_at(fit.free[-1], fit.free[:-1]):
            yield point
        for side in (-1, 1):
            start = fit.free[:-1]
            place = 0.0
            step = PROFILE_STEP
            while step >= PROFILE_STEP / 2**PROFILE_HALVINGS and place < PROFILE_REACH:
                away = side * min(np.sqrt(variance), 1.0) * np.sinh(place + step)
                if point := held_at(fit.free[-1] + away, start):
                    start = point[0].free
                    place += step
                    yield point
                if point is None or step < PROFILE_STEP:  # the end is within this step
                    step /= 2

    def _maximum(self, name: str) -> _Quadratic:
        """A family's best fit: from the likeliest start, and then others until one converges."""
        if name not in self._best:
            law = Standard(name, self.unit)
            from_simpler = [
                start_from(*self._maximum(simpler).free)
                for simpler, start_from in FAMILIES[name].starts.items()
            ]
            # Only the exponential has no simpler family. It starts from the crude rate.
            starts = np.array(from_simpler or [[np.log(self.likelihood.crude_rate * self.unit)]])
            climbs = []
            for start in starts[np.argsort(-self._log_likelihoods(law, starts))]:
                climbs.append(self._climb(law, start))
                if climbs[-1].has_converged():
                    break
            # One that has converged wins a near tie.
            self._best[name] = max(
                climbs, key=lambda x: x.value + TOLERANCE if x.has_converged() else x.value
            )
        return self._best[name]

    def _climb(self, law: Law, start: Array) -> _Quadratic:
        """The point at which Newton's method in a trust region stops."""

        @lru_cache(maxsize=MOST_STEPS)
        def at(*free: float) -> _Quadratic:
            return self._quadratic(law, np.array(free))

        def stop_at_peak(free: Any) -> None:
            if at(*free).has_converged(MARGIN):
                raise StopIteration

        search: Any = {
            "fun": lambda free: -at(*free).value,
            "x0": start,
            "callback": stop_at_peak,
            "method": "trust-exact",
            "jac": lambda free: -at(*free).score,
            "hess": lambda free: at(*free).information,
            "options": {"maxiter": MOST_STEPS, "gtol": MARGIN * TOLERANCE},
        }
        with np.errstate(all="ignore"):
            return at(*scipy.optimize.minimize(**search).x)

    def _log_likelihoods(self, law: Law, points: Array) -> Array:
        """The log likelihood at each row of free parameters."""
        count = 1 + points.size * len(self.likelihood.times) // MOST_VALUES
        parts = np.array_split(points, min(count, len(points)))
        return np.concatenate([self.likelihood.value(*self._seen(law, x)) for x in parts])

    def _seen(self, law: Law, points: Array) -> Curves:
        """Λ and log λ as the records show them, for one set of parameters or for rows of them."""
        return self.likelihood.seen(partial(law.curves, points.T[..., None]))

    def _information(self, law: Law, peak: _Quadratic) -> Array:
        """Richardson's extrapolation, (4 J(h) − J(2h)) / 3, which allows a long step h."""
        near = self._quadratic(law, peak.free, LONG_STEP)
        far = self._quadratic(law, peak.free, 2 * LONG_STEP)
        information = (4 * near.information - far.information) / 3
        if np.isfinite(far.value) and np.linalg.eigvalsh(information)[0] > 0:
            return information
        # So close to the edge of the law's range, only the short step fits.
        return peak.information

    def _quadratic(self, law: Law, free: Array, step: float = STEP) -> _Quadratic:
        """The log likelihood ℓ with its score and information, by central differences.

        Along a move h·v, the curvature vᵀ·J·v is (2ℓ(θ) − ℓ(θ + h·v) − ℓ(θ − h·v)) / h². It is
        Jᵢᵢ along an axis, and Jᵢᵢ + 2·Jᵢⱼ + Jⱼⱼ along the sum of two.
        """
        size = len(free)
        axes = np.eye(size)
        pairs = list(combinations(range(size), 2))
        moves = step * np.array([*axes, *(axes[i] + axes[j] for i, j in pairs)])
        values = self._log_likelihoods(law, free + np.vstack([np.zeros(size), moves, -moves]))
        if not np.all(np.abs(values) < MAGNITUDES[1]):
            return _Quadratic(free, -np.inf, np.zeros(size), np.zeros_like(axes))

        above, below = values[1:].reshape(2, -1) - values[0]
        score = (above - below)[:size] / (2 * step)
        curvatures = -(above + below) / step**2
        information = np.diag(curvatures[:size])
        for (i, j), of_sum in zip(pairs, curvatures[size:], strict=True):
            information[i, j] = information[j, i] = (of_sum - curvatures[i] - curvatures[j]) / 2
        return _Quadratic(free, float(values[0]), score, information)

    def _tested(self, law: Law, estimate: _Quadratic) -> Parametric:
        """The fit with its covariance, and the score test against a more flexible hazard.

        The covariance is J⁻¹. If the score has another variance V, it is the sandwich J⁻¹·V·J⁻¹,
        and the effective number of parameters is tr(J⁻¹·V).
        """
        size = len(estimate.free)
        events = self.likelihood.events
        effective_events = events.weights.sum() ** 2 / events.variances.sum()
        rows = self.likelihood.records.clustered_rows
        clusters = np.inf if rows is None or rows.clusters is None else rows.clusters
        freedom = int(np.clip(np.rint(effective_events**0.25), *FREEDOM))
        freedom = int(np.clip(clusters / CLUSTERS_PER_SHAPE, 1, freedom))
        score, information, robust = self._scores(law, estimate.free, size + freedom)
        variance = information if robust is None else robust
        departures = _departures(information, size, freedom)

        # A model from elsewhere is tested as it stands, unless it is the best of its family here.
        parameters = np.eye(size, len(score))
        is_concave = np.linalg.eigvalsh(estimate.information)[0] > 0
        if isinstance(law, Foreign) and (
            not is_concave or _score_test(score, information, parameters)[0] > 1
        ):
            statistic, rank = _score_test(score, variance, np.vstack([parameters, departures]))
            p_value = _p_value(statistic, rank, effective_events, clusters)
            return _without_limits(law, estimate, p_value, NOT_FITTED)
        statistic, rank = _score_test(score, variance, departures)
        p_value = _p_value(statistic, rank, effective_events, clusters)

        covariance = scaled_inverse(estimate.information)
        effective_size = float(size)
        if robust is not None:
            robust = robust[:size, :size]
            effective_size = float(np.vdot(covariance, robust))
            factor = 1.0 if rows is None else rows.small_sample_factor
            covariance = factor * sandwich(covariance, robust)
        return Parametric(law, estimate.free, covariance, estimate.value, effective_size, p_value)

    def _scores(self, law: Law, free: Array, shapes: int) -> tuple[Array, Array, Array | None]:
        """The score, its information, and its variance if that differs, in a larger model.

        The law's parameters come first. Then come the coefficients bₖ of log λ + Σ bₖ·Pₖ, at 0,
        where the Pₖ are Legendre's polynomials in the share of the events so far.
        """
        curves = np.array(self._seen(law, free))
        moves = STEP * np.eye(len(free))
        above = np.array(self._seen(law, free + moves))
        below = np.array(self._seen(law, free - moves))
        polynomials = np.polynomial.legendre.legvander(2 * self.likelihood.shares - 1, shapes - 1)
        in_spans, at_ends = polynomials.swapaxes(1, 2)
        with np.errstate(invalid="ignore"):
            by_parameters = (above - below) / (2 * STEP)
            # ∂Λ/∂bₖ = ∫ Pₖ dΛ and ∂log λ/∂bₖ = Pₖ, with a 0 in front for time 0.
            integrals = np.cumsum(in_spans * np.diff(curves[0]), axis=1)
        by_coefficients = np.pad([integrals, at_ends], [(0, 0), (0, 0), (1, 0)])
        derivatives = np.concatenate([by_parameters, by_coefficients], axis=1)
        return self.likelihood.scores(curves, np.nan_to_num(derivatives, posinf=0, neginf=0))


def _without_limits(law: Law, estimate: _Quadratic, p_value: float, note: str) -> Parametric:
    free = estimate.free
    covariance = np.full_like(estimate.information, np.nan)
    return Parametric(law, free, covariance, estimate.value, len(free), p_value, note)


def _p_value(statistic: float, freedom: int, events: float, clusters: float) -> float:
    """The upper tail of a score statistic T with d degrees of freedom, from Fisher's F.

    The variance is itself measured from the events, and gets half as many degrees of freedom.
    The squares of the m clusters' scores hold the misfit too. Taking it out gives Hotelling's
    statistic, T · (m − d) / (m − T). Without clusters, m is infinite.
    """
    if not 0 < freedom < clusters:
        return np.nan
    statistic *= (1 - freedom / clusters) / max(1 - statistic / clusters, ROUNDING)
    variance_freedom = min(events / 2, clusters - freedom)
    return float(scipy.special.fdtrc(freedom, variance_freedom, statistic / freedom))


def _departures(information: Array, size: int, count: int) -> Array:
    """The `count` combinations of the scores (rows) that say most beyond the law's parameters.

    With U₁ for the first `size` scores and U₂ for the rest, the efficient score is
    U₂ − J₂₁·J₁₁⁻¹·U₁. These are the directions in which it keeps the most of U₂'s variance.
    """
    slopes = information[size:, :size] @ np.linalg.pinv(information[:size, :size], hermitian=True)
    efficient = _whitening(information[size:, size:]) @ np.hstack([-slopes, np.eye(len(slopes))])
    shares_left, vectors = np.linalg.eigh(sandwich(efficient, information))
    return vectors.T[shares_left > LEAST_LEFT][-count:] @ efficient


def _whitening(covariance: Array) -> Array:
    """A matrix W with W·V·Wᵀ = I, which leaves out the directions where V has no variance."""
    variances, vectors = np.linalg.eigh(covariance)
    kept = variances > SLACK * variances.max(initial=0)
    return vectors.T[kept] / np.sqrt(variances[kept, None])


def _score_test(score: Array, variance: Array, directions: Array) -> tuple[float, int]:
    """The statistic (D·U)ᵀ·(D·V·Dᵀ)⁻¹·(D·U) in the directions D, and its degrees of freedom."""
    standardised = _whitening(sandwich(directions, variance)) @ directions @ score
    return float(standardised @ standardised), len(standardised)
