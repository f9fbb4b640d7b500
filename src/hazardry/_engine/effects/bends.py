"""The fitted bends: what smooth effects add to their lines."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hazardry._terms.splines import Spline
from hazardry._util.arrays import TINY, Array, Indices


@dataclass(frozen=True, eq=False)
class SplineTerms:
    """The bends of some terms. Each is its spline's functions times a row θ of `coefficients`.

    Attributes
    ----------
    covariance
        Of the coefficients, flattened.
    uptake
        How much each term's effect (columns) falls with each coefficient.
    p_values
        Of the tests that each effect is a line.
    varying
        The places of the bends that are columns too, after the terms', so that they may fade or
        grow over time. Their effects there are on top of those that they have in the offsets.
    """

    terms: Indices
    splines: tuple[Spline, ...]
    coefficients: Array
    covariance: Array
    uptake: Array
    p_values: Array
    varying: Indices

    def held(self, rows: Array) -> Array:
        """The rows with each of these terms held within the range of the data."""
        low, high = np.transpose([spline.span for spline in self.splines])
        rows = rows.copy()
        rows[:, self.terms] = rows[:, self.terms].clip(low, high)
        return rows

    def at(self, rows: Array) -> Array:
        """What each bend adds to each row's log hazard, shaped (bends, rows)."""
        parts = zip(self.terms, self.splines, self.coefficients, strict=True)
        return np.array([spline.bend(rows[:, j], theta) for j, spline, theta in parts])

    @property
    def sizes(self) -> Array:
        """The bends' standard deviations in the data."""
        return np.asarray(np.linalg.norm(self.coefficients, axis=1))

    def columns(self, values: Array) -> Array:
        """The columns of the `varying` bends: their values from `at`, divided by their sizes."""
        return np.asarray((values / self.sizes[:, None].clip(TINY))[self.varying])

    def slopes(self, rows: Array) -> Array:
        """How each row's log hazard moves with the coefficients, once the effects have followed.

        For a row x, that is the splines' functions at x, less uptake·x.
        """
        functions = np.hstack(
            [x(rows[:, j]) for j, x in zip(self.terms, self.splines, strict=True)]
        )
        return np.asarray(functions - rows[:, : self.uptake.shape[1]] @ self.uptake.T)

    @property
    def spilt(self) -> Array:
        """What the bends' errors add to the covariance of the terms' effects."""
        return np.asarray(self.uptake.T @ self.covariance @ self.uptake)
