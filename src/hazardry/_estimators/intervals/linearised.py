"""Local fits to the interval-censored likelihood near one curve.

Local EM shares the events out under the current curve, fits a local polynomial to those counts, and
repeats (Betensky, Lindsey, Ryan and Wand, 1999). Near a curve both steps are linear, so the point
at which they settle is found by solving one system. The same matrices give the fit's variance, from
the observed information (Louis, 1982). docs/method.md has the formulas.
"""

import numpy as np

from hazardry._likelihood.base import Expansion
from hazardry._likelihood.intervals import LEAST_INFORMATION
from hazardry._util.arrays import ROUNDING, TINY, Array


def effective_length(expansion: Expansion) -> float:
    """The brackets' effective length as a share of the cells: 0 for exact times.

    Brackets that are 1/k of the whole keep the information of about k cells.
    """
    kept = float(np.sum(np.minimum(np.diag(expansion.information) / expansion.complete, 1.0)))
    return min(1 / kept, 1.0) - 1 / len(expansion.complete)


def whitened(expansion: Expansion) -> tuple[Array, Array]:
    """A root R of the information that keeps cells near their place, and R⁻ᵀ·score."""
    scale = np.sqrt(expansion.complete)
    values, vectors = np.linalg.eigh(expansion.information / scale / scale[:, None])
    roots, score = np.sqrt(np.maximum(values, LEAST_INFORMATION)), expansion.score / scale
    return (vectors * roots) @ vectors.T * scale, (vectors / roots) @ (vectors.T @ score)


def settle(expansion: Expansion, smoothers: Array) -> tuple[Array, Array]:
    """Where local EM settles with each smoother, and how that moves with the score.

    A smoother has a row for the start, each cell and the stop. It gives the local fit's response to
    one more event in each cell.
    """
    missing = np.diag(expansion.complete) - expansion.information
    responses = smoothers @ np.linalg.inv(np.eye(len(missing)) - missing @ smoothers[..., 1:-1, :])
    level = np.average(expansion.log_hazard, weights=expansion.complete)
    pull = expansion.score + expansion.information @ (expansion.log_hazard - level)
    return level + responses @ pull, responses


def local_smoothers(
    kernel: Array,
    expansion: Expansion,
    at_cells: Array,
    at_times: Array,
    degree: int,
    ridges: Array,
) -> Array:
    """The smoothers of a local polynomial in one regressor, shaped like the kernel's weights.

    Those are (…, times, cells), and scaled so that the weighted events are an effective number.
    This is the fit of ext/local.pxi, made linear.
    """
    weights = kernel * expansion.complete
    count = weights.sum(axis=-1, keepdims=True)
    if degree == 0:
        return kernel / count
    weights /= count

    def mean(values: Array) -> Array:
        return np.einsum("...c,...c->...", weights, values)[..., None]

    exposed, x = kernel * expansion.cells.exposure, at_cells - at_times[:, None]
    exposed /= exposed.sum(axis=-1, keepdims=True)
    first, second = (np.einsum("...tc,tc->...t", exposed, power) for power in (x, x * x))
    variance = np.maximum(second - 15 / 16 * first**2, ROUNDING * np.ptp(x) ** 2 + TINY)
    scale = 1 / np.sqrt(variance)[..., None]
    x, target = (x - first[..., None]) * scale, -first[..., None] * scale
    line = x - (centre := mean(x))
    a, r = mean(line * line) + ridges[0] / count, target - centre
    if degree == 1:
        return kernel * (1 + r / a * line) / count
    bend = x * x - (height := mean(x * x))
    b, c, s = mean(line * bend), mean(bend * bend) + ridges[1] / count, target**2 - height
    determinant = np.maximum(a * c - b * b, ridges.prod() / count**2)
    return kernel * (1 + ((c * r - b * s) * line + (a * s - b * r) * bend) / determinant) / count
