"""Models that were fitted elsewhere, as laws. Their free parameters are moves from their own."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from hazardry._numbers.parametric.laws import FAMILIES, Curves, Law
from hazardry._util.arrays import ROUNDING, TINY, Array

# A step in log time, for the derivatives of a density.
SHIFT = 1e-3


class Foreign(Law):
    """A law whose free parameters are all 0 at the model that the user gave."""

    @property
    @abstractmethod
    def values(self) -> dict[str, float]:
        """The model's parameters, by name."""

    @property
    def steps(self) -> dict[str, float]:
        """What a move of 1 adds to each parameter that may have either sign."""
        return {name: 1.0 for name, x in self.values.items() if x == 0}

    def named(self, free: Array) -> dict[str, Array]:
        """A parameter that has a step becomes x + step · move, and any other x · exp(move)."""
        steps = self.steps
        return {
            name: x + steps[name] * move if name in steps else x * np.exp(move)
            for (name, x), move in zip(self.values.items(), free, strict=True)
        }


@dataclass(frozen=True, eq=False)
class FromSciPy(Foreign):
    """A frozen distribution. A location of 0 is taken to have been fixed."""

    model: Any

    @cached_property
    def values(self) -> dict[str, float]:
        shapes = (self.model.dist.shapes or "").replace(",", " ").split()
        given = dict(zip([*shapes, "loc", "scale"], self.model.args, strict=False))
        given = {"scale": 1.0} | given | self.model.kwds
        if any(np.size(x) != 1 for x in given.values()) or not self.model.support()[0] >= 0:
            raise ValueError(
                f"SciPy's {self.model.dist.name} must be one distribution, of times that are not "
                "negative. Fit it with floc=0."
            )
        names = [*shapes, "loc", "scale"] if given.get("loc") else [*shapes, "scale"]
        return {name: float(np.ravel(given[name])[0]) for name in names}

    def _curves(self, free: Array, times: Array) -> Curves:
        family = self.model.dist
        values = self.named(free)
        cumulative = -family.logsf(times, **values)
        log_density = family.logpdf(times, **values)
        far = cumulative > -np.log(ROUNDING) / 2
        if np.any(far):
            # Survival may be 1 less a number near 1 there, so it comes from the density's fall.
            # If p = −d log(t·f) / d log t, then t·λ ≈ p + p′/p, with p′ also by log t.
            before = family.logpdf(times * np.exp(-SHIFT), **values)
            after = family.logpdf(times * np.exp(SHIFT), **values)
            power = (before - after) / (2 * SHIFT) - 1
            power += (2 * log_density - before - after) / SHIFT**2 / power
            tail = np.log(power / times) - log_density  # Λ = log λ − log f
            tail = np.where(np.isfinite(tail), tail, np.inf)
            cumulative = np.where(far, tail, cumulative)
        return cumulative, log_density + cumulative


@dataclass(frozen=True, eq=False)
class FromLifelines(Foreign):
    """A fitted model of lifelines.

    It reads only what lifelines documents for a model of one's own, despite the underscores.
    """

    model: Any

    @cached_property
    def values(self) -> dict[str, float]:
        return {str(name): float(x) for name, x in self.model.params_.items()}

    @property
    def steps(self) -> dict[str, float]:
        errors = np.sqrt(np.abs(np.diag(self.model.variance_matrix_)))
        return {
            name: error if error > 0 else 1.0
            for name, error, (lowest, _) in zip(
                self.values, errors, self.model._bounds, strict=True
            )
            if lowest is None or lowest < 0
        }

    def _curves(self, free: Array, times: Array) -> Curves:
        *values, times = np.broadcast_arrays(*self.named(free).values(), times)
        values_by_time = np.reshape(values, (len(values), -1))
        cumulative, log_hazard, at_double = np.empty((3, times.size))
        # lifelines takes one set of parameters at a time, so the times go in runs that share one.
        firsts = np.flatnonzero(np.diff(values_by_time, prepend=np.nan).any(axis=0))
        for run in map(slice, firsts, np.append(firsts[1:], times.size)):
            parameters = values_by_time[:, run.start]
            at = times.ravel()[run]
            cumulative[run] = self.model._cumulative_hazard(parameters, at)
            log_hazard[run] = np.log(self.model._hazard(parameters, at))
            at_double[run] = self.model._cumulative_hazard(parameters, 2 * at)
        # lifelines holds a cumulative hazard level once survival is next to nothing.
        cumulative[(cumulative > -np.log(ROUNDING)) & ~(at_double > cumulative)] = np.inf
        return cumulative.reshape(times.shape), log_hazard.reshape(times.shape)


@dataclass(frozen=True, eq=False)
class FromTable(Foreign):
    """R's models come as their log cumulative hazard at some log times.

    `model` has those `times`, the `parameters` by name, and a column of `curves` for the estimate
    and for the derivative by each parameter.
    """

    model: dict[str, Any]

    @property
    def values(self) -> dict[str, float]:
        return dict(self.model["parameters"])

    def named(self, free: Array) -> dict[str, Array]:
        """How the parameters move is known only in R, so any move gives NaN, and no limits."""
        return {name: np.where(free.any(axis=0), np.nan, x) for name, x in self.values.items()}

    @cached_property
    def _spline(self) -> Any:
        curves = self.model["curves"]
        known = np.isfinite(curves).all(axis=1)
        return scipy.interpolate.CubicSpline(self.model["times"][known], curves[known])

    def _curves(self, free: Array, times: Array) -> Curves:
        """With y = log Λ as a function of log t, the hazard is λ = Λ · y′ / t."""
        log_times = np.log(times)
        inside = np.clip(log_times, self._spline.x[0], self._spline.x[-1])

        def moved(columns: Array) -> Array:
            estimate, *by_parameters = np.moveaxis(columns, -1, 0)
            return estimate + sum(move * x for move, x in zip(free, by_parameters, strict=True))

        slope = moved(self._spline(inside, nu=1))
        # Beyond the table, y goes on in a straight line.
        y = moved(self._spline(inside)) + slope * (log_times - inside)
        return np.exp(y), y + np.log(np.maximum(slope, TINY)) - log_times


def foreign_law(model: Any) -> tuple[str, Foreign]:
    """A name and a law for a model from R, SciPy or lifelines."""
    if isinstance(model, dict) and "curves" in model:
        return model["name"], FromTable(model)
    if isinstance(getattr(model, "dist", None), scipy.stats.rv_continuous):
        return f"SciPy's {model.dist.name}", FromSciPy(model)
    kinds = {kind.__name__ for kind in type(model).__mro__}
    if "ParametricUnivariateFitter" in kinds and hasattr(model, "_fitted_parameters_"):
        return f"lifelines' {type(model).__name__.removesuffix('Fitter')}", FromLifelines(model)
    raise ValueError(
        f"a model must be one of {', '.join(map(repr, FAMILIES))}, a frozen distribution "
        f"of SciPy, or a fitted parametric model of lifelines without covariates; got {model!r}"
    )
