"""Which fits allow for clusters and sampling weights in their limits."""

from dataclasses import replace

import numpy as np

from hazardry._estimators.base import Estimator, FittedState
from hazardry._estimators.problem import Problem
from hazardry._likelihood.design_effects import MATERIAL
from hazardry._util.messages import setting, warn

# Design effects are judged in windows with this share of the events.
WINDOW = 0.2


def with_design_effects(state: FittedState, problem: Problem, estimator: Estimator) -> FittedState:
    design, rows = problem.design_effects, problem.records.clustered_rows
    if design is None or rows is None:
        return state
    if rows.cluster is None and not estimator.follows_records:
        # The paper's formula stands unless it is too small, as when weights depend on the outcome.
        sizes = np.full(len(design.edges), WINDOW * design.events.sum())
        effects = design.design_effect(design.edges, sizes)
        if np.median(effects) < MATERIAL:
            return state
    chosen = estimator.rule.needs_events and state.curve is None
    if chosen and design.bend_overdispersion() > MATERIAL:
        warn(
            "the limits allow for the clusters, but this bandwidth rule does not, so the curve may "
            f"follow their noise. The default, {setting('bandwidth', 'auto')}, allows for them in "
            "both."
        )
    return replace(state, design_effects=design)
