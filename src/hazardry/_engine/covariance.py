"""The parts of a covariance that hazards and effects share. docs/method.md derives them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hazardry._util.arrays import Array

# For sums over time, the residuals are believed wherever they are less than this many times as
# noisy as the fit. More leaves less of its bias, and unsteadies the limits where events are few.
# Effects get more, since their prior pulls them harder, towards a constant.
BIAS_CORRECTION_OF_HAZARDS = 3.0
BIAS_CORRECTION_OF_EFFECTS = 10.0


@dataclass(frozen=True, eq=False)
class Residuals:
    """The score U and the information J at the estimate, flattened, and the covariance V of U.

    J may be only its blocks along the diagonal. `score_covariance` is None if V is J.
    """

    score: Array
    information: Array
    score_covariance: Array | None

    def correction(self, covariance: Array, scale: float) -> tuple[Array, Array]:
        """A move that undoes most of the smoothing, and the covariance of the fit after it.

        With the fit's covariance M, and k as the `scale`, they are

            A·U    and    M + A·(V − J·M·J)·Aᵀ        where A = (J + (k·M)⁻¹)⁻¹

        Smoothing gains little for a sum over time, and its bias adds up. So the limits of such sums
        are put around the fit that has been moved.
        """
        size = len(self.score)
        blocks = self.information.reshape(-1, *self.information.shape[-2:])

        def informed(matrix: Array) -> Array:
            """J·matrix"""
            return (blocks @ matrix.reshape(len(blocks), -1, size)).reshape(size, size)

        # A is found as (I/k + M·J)⁻¹·M, since M may have no inverse.
        try:
            response: Any = np.linalg.solve(
                np.eye(size) / scale + informed(covariance).T, covariance
            )
        except np.linalg.LinAlgError:  # a fit that is far from its data, which has been warned of
            return np.zeros(size), covariance
        undone = informed(response.T).T  # A·J
        if self.score_covariance is None:
            noise = undone @ response.T
        else:
            noise = sandwich(response, self.score_covariance)
        return response @ self.score, covariance - sandwich(undone, covariance) + noise


def sandwich(response: Array, score_covariance: Array) -> Array:
    """A·V·Aᵀ: the covariance of a fit that moves by the `response` A times the score."""
    return response @ score_covariance @ response.T
