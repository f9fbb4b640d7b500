"""The parts of a covariance that both smoothers share. docs/method.md derives them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hazardry._util.arrays import LARGEST_LOG, SLACK, TINY, Array

# The standard deviation of a jump in a log hazard or a log hazard ratio: a doubling or a halving.
# More covers sharp changes in small samples better, and slow ones in large samples less well.
JUMP_SIZE = np.log(2)
# For sums over time, the residuals are believed wherever they are less than this many times as
# noisy as the fit. More leaves less of its bias, and unsteadies the limits where events are few.
# Effects are doubted more, since their prior pulls them harder, towards a constant.
DOUBT_OF_HAZARDS, DOUBT_OF_EFFECTS = 3.0, 10.0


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


def possible_jumps(
    unexplained: Array, size_of_information: float, score: Array, expected: Array, size: float
) -> Array:
    """A factor F, such that F·Fᵀ is the mean square of the jumps that a curve may have.

    The smoother would follow a part of each, and miss the rest. `unexplained` is the information
    that it leaves on the knots, and `score` is theirs at the estimate. Between each knot and the
    next, `expected` jumps of about this `size` are looked for before the data is seen.
    """
    steps = size * np.tri(len(score), len(score) - 1, -1)
    overlaps = sandwich(steps.T, unexplained)
    evidence = np.maximum(np.diag(overlaps), 0.0)
    variances = 1 / (1 + evidence)
    means = variances * (score @ steps)
    log_factors = (means**2 / variances + np.log(variances)) / 2
    odds = expected * np.exp(np.minimum(log_factors, LARGEST_LOG))
    # Jumps that would leave the same residuals are rivals, and share one chance between them.
    roots = np.sqrt(evidence + SLACK * size_of_information + TINY)
    rivalry = np.minimum((overlaps / roots / roots[:, None]) ** 2, 1.0)
    squares = odds / (1 + np.maximum(rivalry @ odds, odds)) * (variances + means**2)
    # Midway between two knots, the line that joins them is off by half of the jump.
    halves = size / 2 * np.sqrt((np.append(0, squares) + np.append(squares, 0)) / 2)
    return np.hstack([steps * np.sqrt(squares), np.diag(halves)])
