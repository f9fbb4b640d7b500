"""The default estimator."""

from __future__ import annotations

import numpy as np
from scipy.interpolate import PchipInterpolator

from hazardry._data.cells import Cells, warp
from hazardry._estimators.adaptive.ladder import MODELS, Ladder, automatic_range
from hazardry._estimators.adaptive.weights import COLUMNS, average, weigh
from hazardry._estimators.base import Choice, Estimator
from hazardry._estimators.problem import Problem
from hazardry._inference.limits import Curve
from hazardry._util.types import Array


class AdaptiveLikelihood(Estimator):
    """A weighted average of local likelihood fits, whose weights change smoothly with time."""

    name = "local-likelihood"
    rules = ("auto",)
    limits_method = "sandwich variance, allowing for smoothing bias and the choice of bandwidth"

    def fit(self, problem: Problem) -> Choice:
        ladder = Ladder.build(problem, automatic_range(problem))
        weighing = weigh(ladder, ladder.likelihood_fits(), [model[0] for model in MODELS])
        fitted = {"time": ladder.times, "bandwidth": weighing.bandwidth, **average(weighing)}
        fitted["knee"] = np.array([ladder.ruler.knee])
        return Choice(_with_outliers(problem, fitted), weighing.selection)

    def curve(self, choice: Choice, problem: Problem, times: Array, bandwidths: Array) -> Curve:
        fitted = choice.fitted
        knots, y = (warp(t, fitted["knee"][0]) for t in (fitted["time"], times))
        distinct = np.diff(knots, prepend=-1.0) > 0
        values = np.stack([fitted[name] for name in (*COLUMNS, "slack")])
        spline = PchipInterpolator(knots[distinct], values[:, distinct], axis=1)
        values = spline(np.clip(y, knots[0], knots[-1]))
        hazard, centre, variance, band, unit = np.exp(values[:-1])
        return Curve(
            hazard, variance * centre**2, unit, band * centre**2, centre, values[-1] * centre
        )


def _with_outliers(problem: Problem, fitted: dict[str, Array]) -> dict[str, Array]:
    """Carry the curve on to the last exit, through the crude rate of the far outliers.

    That rate is pulled towards the curve's last value, with the weight of one event.
    """
    table, stop = problem.intervals, fitted["time"][-1]
    end = min(table.end, problem.kernel.support[1])
    if end <= stop * (1 + 1e-6):
        return fitted
    tail = Cells.split(table, np.array([stop, end]))
    if not len(tail.centres):
        return fitted
    events = tail.events[-1] + 1
    exposure = tail.exposure[-1] + np.exp(-fitted["log_hazard"][-1])
    rate, variance = np.log(events / exposure), np.log(1 / events + 1)
    last = dict(zip(COLUMNS, (rate, rate, variance, variance, -np.log(exposure)), strict=True))
    last |= {"time": end, "slack": 0.0, "bandwidth": fitted["bandwidth"][-1]}
    return fitted | {name: np.append(fitted[name], value) for name, value in last.items()}
