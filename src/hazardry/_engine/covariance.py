"""The parts of a covariance that hazards and effects share. docs/method.md derives them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hazardry._util.arrays import Array

# For sums over time, the residuals are believed wherever they are less than this many times as
# noisy as the fit. More leaves less of its bias, and unsteadies the limits where events are few.
# Effects are doubted more, since their prior pulls them harder, towards a constant.
DOUBT_OF_HAZARDS = 3.0
DOUBT_OF_EFFECTS = 10.0


@dataclass(frozen=True, eq=False)
class Residuals:
    """What the data still says at a fit: its score there, flattened, and the information.

    That may be only its blocks along the diagonal. `score_covariance` is None if it is the same.
    """

    score: Array
    information: Array
    score_covariance: Array | None

    def correction(self, covariance: Array, doubt: float) -> tuple[Array, Array]:
        """A move that undoes most of the smoothing, and the covariance of the fit after it.

        Smoothing gains little for a sum over time, and its bias adds up. So the limits of such sums
        are put around the fit that has been moved.
        """
        size = len(self.score)
        blocks = self.information.reshape(-1, *self.information.shape[-2:])

        def informed(matrix: Array) -> Array:
            return (blocks @ matrix.reshape(len(blocks), -1, size)).reshape(size, size)

        shares = informed(covariance)
        response: Any = np.linalg.solve(np.eye(size) / doubt + shares.T, covariance)
        undone = informed(response.T).T
        noise = (
            undone @ response.T
            if self.score_covariance is None
            else sandwich(response, self.score_covariance)
        )
        return response @ self.score, covariance - sandwich(undone, covariance) + noise


def sandwich(response: Array, score_covariance: Array) -> Array:
    """The covariance of a fit that moves by `response` times the score."""
    return response @ score_covariance @ response.T
