"""The terms of a bend, which a smooth effect adds to its line, and how likely each is."""

from __future__ import annotations

import numpy as np

from hazardry._terms.base import Features, Terms
from hazardry._terms.departures import (
    STRENGTH,
    Departures,
    gaussian_process,
    in_each_size,
    no_departure,
)
from hazardry._terms.splines import SplineBasis
from hazardry._util.arrays import MARGIN, SLACK, Array, over

# `make tune` retunes these on random regressions, and docs/tuning.md says how.
ODDS = {
    # The odds of a smooth bend against none are the product of those of its kind and its size.
    "parabola": 0.16,
    "linear in log x": 0.021,
    "wide in x": 0.056,
    "wide in log x": 0.047,
    "narrow": 0.017,
    "rough": 0.003,
    "tiny": 0.002,
    "faint": 0.01,
    "small": 0.1,
    "usual": 0.28,
    "large": 0.096,
    "huge": 0.002,
    # The number of each kind of feature that an effect is expected to have.
    "corner": 0.014,
    "step": 0.0082,
    # The same for those that give the whole effect one shape, with about the mean slope it has.
    "line in log x": 0.1,
    "line in tame x": 0.031,
    "line in ranks": 0.041,
    "line on one side": 0.081,
    "one step": 0.035,
}
# Limits are made with these odds in place of those. More widens them.
WARY_ODDS = {"rough": 0.3, "step": 1.0}
# For each kind of smooth bend, its scale and its width as a share of that scale.
KERNELS = {
    "linear in log x": ("log", np.inf),
    "wide in x": ("tame", 0.6),
    "wide in log x": ("log", 0.6),
    "narrow": ("mixed", 0.25),
    "rough": ("mixed", 0.0),
}
LINES = {"line in log x": "log", "line in tame x": "tame", "line in ranks": "rank"}
# Each kernel keeps at most this many components.
RANK = 12
# Corners and steps may be at these quantiles, and make a bend with this standard deviation.
THRESHOLDS = np.arange(2, 19) / 20
THRESHOLD_SIZE = 0.0, 0.25
# An effect whose slope is less than this is not expected to have a shape as a whole.
FAINT = 0.1


def bend_terms(basis: SplineBasis) -> Departures:
    """The terms are given as coefficients of the spline's functions, which stand in for nodes."""
    scales = basis.scales
    tame = scales["tame"]
    parabola = basis.bends((tame[None] - basis.weights @ tame) ** 2)
    smooths = [no_departure("line", parabola.shape[1]), *in_each_size("parabola", _unit(parabola))]
    for name, (scale, width) in KERNELS.items():
        rows = gaussian_process(basis.at_sites(scales[scale]), width, RANK)
        smooths += in_each_size(name, _unit(basis.bends_of_splines(rows)))
    smooths.sort(key=lambda x: len(x.basis))

    # Corners and steps. The rounding puts a value that is at a threshold halfway up its step.
    gaps = tame - np.interp(THRESHOLDS, scales["rank"], tame)[:, None]
    steps = np.sign(gaps.round(9))
    features = [
        Features.on_grid(kind, _unit(basis.bends(shapes), axis=1), THRESHOLDS, THRESHOLD_SIZE)
        for kind, shapes in [("corner", np.abs(gaps)), ("step", steps)]
    ]

    def whole(shapes: Array) -> Array:
        """The bends of these shapes, once each is scaled to a least-squares slope of 1."""
        slopes = basis.slopes(shapes)[:, None]
        return over(np.where(slopes > SLACK, basis.bends(shapes), 0.0), slopes)

    # The shapes that the whole effect may have, in proportion to its slope.
    one_sided = np.array([whole(gaps.clip(0)), whole(gaps.clip(None, 0))])
    relative = [
        Features.on_grid(kind, whole(scales[scale][None]), np.zeros(1), STRENGTH)
        for kind, scale in LINES.items()
    ]
    relative += [
        Features.on_grid("line on one side", one_sided, THRESHOLDS, STRENGTH, distinct=1),
        Features.on_grid("one step", whole(steps), THRESHOLDS, STRENGTH),
    ]
    return Departures(Terms(0.0, smooths, features, ODDS), relative, FAINT, WARY_ODDS)


def _unit(rows: Array, axis: int | None = None) -> Array:
    """Scale the rows to a standard deviation of 1 in the data, all together or each by itself."""
    return np.asarray(rows / np.maximum(np.linalg.norm(rows, axis=axis, keepdims=True), MARGIN))
