"""Keeping the default from taking the noise of clusters for shape."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hazardry._estimators.base import FittedState
from hazardry._estimators.problem import Problem
from hazardry._likelihood.design_effects import DesignEffects
from hazardry._recording.spikes import reweighted

# The fit is made again, at most REFITS times, while the noise at the width that it chose is this
# many times what it allowed for. Less follows the estimated noise more closely, errors and all.
MATERIAL = 1.2
REFITS = 3
# The first guess is the noise of bends in windows with this share of the events.
FIRST_WINDOW = 0.02


def fit_allowing_for(
    design_effects: DesignEffects, problem: Problem, fit: Callable[[Problem, float], FittedState]
) -> FittedState:
    """The fit to the counts divided by their noise, which is kept in it as "noise"."""
    table, overdispersion, state = problem.intervals, 1.0, None
    wanted = design_effects.bend_overdispersion(FIRST_WINDOW * table.total_events)
    for _ in range(1 + REFITS):
        if wanted > MATERIAL * overdispersion:
            overdispersion = wanted
        elif state is not None:
            break
        thinned = (
            table
            if overdispersion == 1
            else reweighted(table, np.full(len(table.times), 1 / overdispersion))
        )
        state = fit(problem.with_intervals(thinned), overdispersion)
        events = overdispersion * np.exp(-np.median(state.fitted["log_variance"]))
        wanted = design_effects.bend_overdispersion(events)
    assert state is not None
    return replace(state, fitted=state.fitted | {"noise": np.array([overdispersion])})
