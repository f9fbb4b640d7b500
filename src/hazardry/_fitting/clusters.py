"""Which fits allow for clusters and sampling weights in their limits."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hazardry._estimators.base import Estimator, FittedState
from hazardry._estimators.problem import Problem
from hazardry._util.messages import warn
from hazardry._util.words import setting

# Design effects are judged in windows with this share of the events.
WINDOW = 0.2
# With sampling weights alone, the paper's estimators keep their formula for the variance unless it
# is too small by this factor, as when the weights depend on the outcome.
MATERIAL = 1.25
# A rule that does not know of clusters is warned about from this much noise in the bends.
NOISY = 1.5


def with_design_effects(state: FittedState, problem: Problem, estimator: Estimator) -> FittedState:
    design, rows = problem.design_effects, problem.records.clustered_rows
    if design is None or rows is None:
        return state
    size = WINDOW * design.events.sum()
    if rows.cluster is None and not estimator.follows_records:
        effects = design.design_effect(design.edges, np.full(len(design.edges), size))
        if np.median(effects) < MATERIAL:
            return state
    chosen = estimator.rule.needs_events and state.curve is None
    if chosen and design.bend_overdispersion(size / 4) > NOISY:
        warn(
            "the limits allow for the clusters, but this bandwidth rule does not, so the curve may "
            f"follow their noise. The default, {setting('bandwidth', 'auto')}, allows for them in "
            "both."
        )
    return replace(state, design_effects=design)
