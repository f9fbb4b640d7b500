"""Models that were fitted elsewhere, as laws. Their free parameters are moves from their own."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy

from hazardry._numbers.parametric.laws import FAMILIES, Curves, Law
from hazardry._util.arrays import ROUNDING, TINY, Array

# A step in log time, for the derivatives of a density.
SHIFT = 1e-3


class Foreign(Law):
    @property
    @abstractmethod
    def values(self) -> dict[str, float]: ...

    @property
    def steps(self) -> dict[str, float]:
        """What a move of 1 adds to those that may have either sign. The rest are multiplied."""
        return {name: 1.0 for name, x in self.values.items() if x == 0}

    def named(self, free: Array) -> dict[str, Array]:
        steps = self.steps
        pairs = zip(self.values.items(), free, strict=True)
        return {
            k: x + steps[k] * move if k in steps else x * np.exp(move) for (k, x), move in pairs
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
        totals = -family.logsf(times, **values)
        densities = family.logpdf(times, **values)
        far = totals > -np.log(ROUNDING) / 2
        if np.any(far):
            # Survival may be 1 less a number near 1 there, so it comes from the density's fall.
            before = family.logpdf(times * np.exp(-SHIFT), **values)
            after = family.logpdf(times * np.exp(SHIFT), **values)
            power = (before - after) / (2 * SHIFT) - 1
            power += (2 * densities - before - after) / SHIFT**2 / power
            tail = np.log(power / times) - densities
            totals = np.where(far, np.where(np.isfinite(tail), tail, np.inf), totals)
        return totals, densities + totals


@dataclass(frozen=True, eq=False)
class FromLifelines(Foreign):
    """It reads what lifelines documents for a model of one's own, despite the underscores."""

    model: Any

    @cached_property
    def values(self) -> dict[str, float]:
        return {str(name): float(x) for name, x in self.model.params_.items()}

    @property
    def steps(self) -> dict[str, float]:
        errors = np.sqrt(np.abs(np.diag(self.model.variance_matrix_)))
        parts = zip(self.values, errors, self.model._bounds, strict=True)
        return {name: x if x > 0 else 1.0 for name, x, (low, _) in parts if low is None or low < 0}

    def _curves(self, free: Array, times: Array) -> Curves:
        *values, times = np.broadcast_arrays(*self.named(free).values(), times)
        rows = np.reshape(values, (len(values), -1))
        found = np.empty((3, times.size))
        firsts = np.flatnonzero(np.diff(rows, prepend=np.nan).any(axis=0))
        for part in map(slice, firsts, np.append(firsts[1:], times.size)):
            own, at = rows[:, part.start], times.ravel()[part]  # it takes one set at a time
            total = partial(self.model._cumulative_hazard, own)
            found[:, part] = total(at), np.log(self.model._hazard(own, at)), total(2 * at)
        # lifelines holds a cumulative hazard level once survival is next to nothing.
        found[0, (found[0] > -np.log(ROUNDING)) & ~(found[2] > found[0])] = np.inf
        return found[0].reshape(times.shape), found[1].reshape(times.shape)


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
        """How they move is known only in R, so they get no limits."""
        return {name: np.where(free.any(axis=0), np.nan, x) for name, x in self.values.items()}

    @cached_property
    def _spline(self) -> Any:
        curves = self.model["curves"]
        known = np.isfinite(curves).all(axis=1)
        return scipy.interpolate.CubicSpline(self.model["times"][known], curves[known])

    def _curves(self, free: Array, times: Array) -> Curves:
        logs = np.log(times)
        inside = np.clip(logs, *self._spline.x[[0, -1]])
        values = np.moveaxis(self._spline(inside, 0), -1, 0)
        slopes = np.moveaxis(self._spline(inside, 1), -1, 0)
        values = values[0] + sum((a * b for a, b in zip(free, values[1:], strict=True)))
        slopes = slopes[0] + sum((a * b for a, b in zip(free, slopes[1:], strict=True)))
        values = values + slopes * (logs - inside)
        return np.exp(values), values + np.log(np.maximum(slopes, TINY)) - logs


def foreign_law(model: Any) -> tuple[str, Foreign]:
    """With a name for it."""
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
