"""What becomes of a cohort under some hazards, and how that moves if the hazards do."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hazardry._util.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class Course:
    """The five curves that every quantity is a function of. Time runs along the last axis.

    The first axis has a place for each cause, or a single one for what holds of all together.
    `area` is the integral of survival.
    """

    survival: Array
    area: Array
    incidence: Array
    cumulative_hazard: Array
    hazard: Array

    @classmethod
    def through(cls, steps: Array, widths: Array, start: Array | float, sudden: bool) -> Course:
        """At the edges of stretches, from each cause's hazard in each and survival at the first.

        If the steps are `sudden`, each is a chance of an event at the very end of its stretch.
        Otherwise it is the integral of a hazard that is constant there.
        """
        kept, exposed = _shares(steps, sudden)
        survival = start * np.cumprod(_after(1.0, kept), axis=-1)
        present = survival[..., :-1] * exposed
        sums = (
            np.cumsum(_after(0.0, x), axis=-1) for x in (present * widths, present * steps, steps)
        )
        area, incidence, cumulative = sums
        return cls(survival, area, incidence, cumulative, 0 * cumulative)

    def advanced(self, steps: Array, widths: Array, hazard: Array) -> Course:
        """Each time's values after a further stretch, at whose end the hazards are as given."""
        kept, exposed = _shares(steps, False)
        present = self.survival * exposed
        sums = self.area + present * widths, self.incidence + present * steps
        return Course(self.survival * kept, *sums, self.cumulative_hazard + steps, hazard)

    def map(self, function: Callable[..., Array], *others: Course) -> Course:
        """The function of each curve, and of the same curve of the others."""
        fields = zip(*(vars(x).values() for x in (self, *others)), strict=True)
        return Course(*(function(*same) for same in fields))

    def at(self, places: Indices | slice) -> Course:
        return self.map(lambda x: x[..., places])

    def of_cause(self, cause: int) -> Course:
        """Without the first axis."""
        return self.map(lambda x: x[min(cause, len(x) - 1)])

    def dot(self, other: Course) -> Array:
        return np.asarray(sum(vars(self.map(np.multiply, other)).values()))


def _shares(steps: Array, sudden: bool) -> tuple[Array, Array]:
    """Of those who start a stretch, the share that ends it, and the mean share that is in it."""
    total = steps.sum(axis=0, keepdims=True)
    if sudden:
        return np.maximum(1 - total, 0.0), np.ones_like(total)
    return np.exp(-total), np.divide(-np.expm1(-total), total, np.ones_like(total), where=total > 0)


def _after(first: float, values: Array) -> Array:
    return np.concatenate([np.full((*values.shape[:-1], 1), first), values], axis=-1)


def sums_before(steps: Array) -> Array:
    """The totals before each step along the last axis, and after the last."""
    return np.cumsum(np.insert(steps, 0, 0.0, axis=-1), axis=-1)


def receivers(slopes: Course, reached: Course) -> Array:
    """The side of a quantity's derivative that belongs to the time t at which it is read.

    Its derivative by a cause's hazard at an earlier time u is the sum, over a new first axis, of
    these times the `senders` at u. So the errors at all times come from a few running sums.
    """
    parts = slopes.cumulative_hazard, slopes.incidence, slopes.area, -slopes.dot(reached)
    return np.stack(np.broadcast_arrays(*parts))


def senders(then: Course, shares: Array | float, before: Array) -> tuple[Array, Array]:
    """The side that belongs to u, in two parts.

    The first is for the quantity's own cause alone, which adds to its cumulative hazard by `shares`
    and to its incidence by the survival just `before`. The second is for any cause, which takes
    away some of all that would have come after u.
    """
    own = np.stack(np.broadcast_arrays(shares, before, 0.0, 0.0))
    parts = then.cumulative_hazard, then.incidence, then.area, 1.0
    return own, np.stack(np.broadcast_arrays(*parts))
