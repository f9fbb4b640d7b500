"""The interval-censored likelihood near one curve, and local fits to it.

Local EM shares the events out under the current curve, fits a local polynomial to those counts, and
repeats (Betensky, Lindsey, Ryan and Wand, 1999). Near a curve both steps are linear, so the point
at which they settle is found by solving one system. The same matrices give the fit's variance, from
the observed information (Louis, 1982). docs/method.md has the formulas.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hazardry._likelihood.cells import Cells
from hazardry._likelihood.intervals import IntervalCells
from hazardry._util.types import Array

# The data is given this fraction of an event more, by exposure, to keep logarithms finite.
PRIOR_EVENTS = 0.05
# It is also given this fraction of a subject who survives, shared among the cells, or the hazard
# would grow without end after the last time that anyone is known to have survived.
PRIOR_SURVIVOR = 0.5
# Every pattern in the log hazard keeps at least this share of the information that exact times
# would give. More steadies what the data cannot see, and understates its error.
LEAST_INFORMATION = 1e-6
# The share of exact events is averaged over this share of the cells.
EXACT_WINDOW = 0.05


@dataclass(frozen=True)
class Expansion:
    """The likelihood to second order around a log hazard, which has a value for each of the cells.

    Attributes
    ----------
    cells
        With the events and the exposure that are expected in them, given the data.
    complete
        The information on each cell's log hazard if times were exact: its fitted count.
    score, observed
        The first derivatives of the log likelihood, and the information that the data really has.
    """

    log_hazard: Array
    cells: Cells
    complete: Array
    score: Array
    observed: Array

    @classmethod
    def around(cls, intervals: IntervalCells, cells: Cells, log_hazard: Array) -> Expansion:
        """`cells` are those of the grid in which anyone is at risk."""
        used, rates = intervals.edges.searchsorted(cells.starts), np.zeros(len(intervals.widths))
        rates[used] = np.exp(log_hazard)
        events, exposure = (column[used] for column in intervals.share_out(rates))
        survivor = PRIOR_SURVIVOR / len(used) * cells.widths / (1 + rates[used] * cells.widths)
        exposure += survivor
        squared = events
        if intervals.squared is not None:
            squared = replace(
                intervals, exact=intervals.exact_squared, weights=intervals.squared
            ).share_out(rates)[0][used]
        complete, counts = rates[used] * exposure, events + PRIOR_EVENTS * exposure / exposure.sum()
        # Exact events have their usual information, and so has a stretch that is known to be empty.
        exact, total = cells.smooth(np.stack([intervals.exact[used], counts]), EXACT_WINDOW)
        own = exact / total * complete + (1 - exact / total) * np.maximum(complete - 2 * counts, 0)
        observed = intervals.information(rates, intervals.weights)[np.ix_(used, used)]
        observed += np.diag(own + rates[used] * survivor + LEAST_INFORMATION * complete)
        cells = replace(cells, events=events, squared=squared, exposure=exposure)
        return cls(log_hazard, cells, complete, counts - complete, observed)

    @property
    def length(self) -> float:
        """The brackets' effective length as a share of the cells: 0 for exact times.

        Brackets that are 1/k of the whole keep the information of about k cells.
        """
        kept = float(np.sum(np.minimum(np.diag(self.observed) / self.complete, 1.0)))
        return min(1 / kept, 1.0) - 1 / len(self.complete)

    @cached_property
    def whitened(self) -> tuple[Array, Array]:
        """A root R of the observed information that keeps cells near their place, and R⁻ᵀ·score."""
        scale = np.sqrt(self.complete)
        values, vectors = np.linalg.eigh(self.observed / scale / scale[:, None])
        roots = np.sqrt(np.maximum(values, LEAST_INFORMATION))
        return (vectors * roots) @ vectors.T * scale, (vectors / roots) @ (
            vectors.T @ (self.score / scale)
        )

    def settle(self, smoothers: Array) -> tuple[Array, Array]:
        """Where local EM settles with each smoother, and how that moves with the score.

        A smoother has a row for the start, each cell and the stop. It gives the local fit's
        response to one more event in each cell.
        """
        missing = np.diag(self.complete) - self.observed
        feedback = np.eye(len(missing)) - missing @ smoothers[..., 1:-1, :]
        responses = smoothers @ np.linalg.inv(feedback)
        level = np.average(self.log_hazard, weights=self.complete)
        return level + responses @ (
            self.score + self.observed @ (self.log_hazard - level)
        ), responses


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
    first, second = (
        np.einsum("...tc,tc->...t", exposed, power) / exposed.sum(axis=-1) for power in (x, x * x)
    )
    scale = (
        1
        / np.sqrt(np.maximum(second - 15 / 16 * first**2, 1e-12 * np.ptp(x) ** 2 + 1e-300))[
            ..., None
        ]
    )
    x, target = (x - first[..., None]) * scale, -first[..., None] * scale
    line = x - (centre := mean(x))
    a, r = mean(line * line) + ridges[0] / count, target - centre
    if degree == 1:
        return kernel * (1 + r / a * line) / count
    bend = x * x - (height := mean(x * x))
    b, c, s = mean(line * bend), mean(bend * bend) + ridges[1] / count, target**2 - height
    determinant = np.maximum(a * c - b * b, ridges.prod() / count**2)
    return kernel * (1 + ((c * r - b * s) * line + (a * s - b * r) * bend) / determinant) / count
