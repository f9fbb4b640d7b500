"""The cumulative incidence from the causes' smooth hazards, for events that lie in intervals."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hazardry._inference.limits import pointwise_z
from hazardry._inference.model import Model
from hazardry._inference.periods import PANELS
from hazardry._input.risk_table import SAME_TIME
from hazardry._util.arrays import LARGEST_LOG, Array, over, running
from hazardry._util.messages import setting


def smooth_incidence(
    models: Sequence[Model], cause: int, times: Array | None, alpha: float
) -> dict[str, Array]:
    """Of the cause at this place among the models, which must be those of all the causes.

    The limits are symmetric in the logit, and take the causes' errors as independent.
    """
    if any(x.with_covariance is None and x.records.table.total_events for x in models):
        raise ValueError(
            f"the incidence of interval-censored causes needs {setting('bandwidth', 'auto')}"
        )
    start, end = models[cause].records.table.start, models[cause].records.table.end
    cuts = [np.linspace(np.sqrt(start), np.sqrt(end), PANELS + 1) ** 2]
    edges = np.unique(
        np.concatenate(cuts + [x for model in models for x in model.spikes]).clip(start, end)
    )
    middles, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    steps = np.nan_to_num([model.curve_at(middles).hazard for model in models]) * widths
    survival = np.exp(-running(steps.sum(axis=0)))
    incidence = running(-np.diff(survival) * over(steps[cause], steps.sum(axis=0)))
    variance, earlier = np.zeros(len(edges)), np.tri(len(edges), len(widths), -1)
    for place, model in enumerate(models):
        if (curve := model.with_covariance) is not None:
            # More of any cause at one time takes from what ours would have had later.
            pulls = earlier * ((place == cause) * survival[1:] + incidence[1:] - incidence[:, None])
            slopes, of_spikes = curve.errors(
                middles, widths * (steps[place] > 0), np.arange(len(widths))
            )
            moves = pulls @ slopes
            variance += ((moves @ curve.covariance) * moves).sum(axis=1)
            variance += ((pulls @ of_spikes) ** 2).sum(axis=1)
    times = models[cause].timeline.copy() if times is None else times
    estimate, deviation = (
        np.interp(times, edges, x) for x in (incidence, np.sqrt(variance.clip(0)))
    )
    estimate[times > end * (1 + SAME_TIME)] = np.nan
    factor = np.exp(
        np.minimum(pointwise_z(alpha) * over(deviation, estimate * (1 - estimate)), LARGEST_LOG)
    )
    lower, upper = (estimate / (estimate + (1 - estimate) * x) for x in (factor, 1 / factor))
    return {"time": times, "incidence": estimate, "lower": lower, "upper": upper}
