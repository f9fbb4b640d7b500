"""Keeping the default from taking the noise of clusters for shape."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hazardry._estimators.base import Choice
from hazardry._estimators.problem import Problem
from hazardry._likelihood.design_effects import Dependence
from hazardry._recording.spikes import reweighted

# The fit is made again, at most REFITS times, while the noise at the width that it chose is this
# many times what it allowed for. Less follows the estimated noise more closely, errors and all.
MATERIAL = 1.2
REFITS = 3
# The first guess is the noise of bends in windows with this share of the events.
FIRST_WINDOW = 0.02


def fit_allowing_for(
    dependence: Dependence, problem: Problem, fit: Callable[[Problem, float], Choice]
) -> Choice:
    """The fit to the counts divided by their noise, which is kept in it as "noise"."""
    table, noise, choice = problem.intervals, 1.0, None
    wanted = dependence.bend_noise(FIRST_WINDOW * table.total_events)
    for _ in range(1 + REFITS):
        if wanted > MATERIAL * noise:
            noise = wanted
        elif choice is not None:
            break
        thinned = table if noise == 1 else reweighted(table, np.full(len(table.times), 1 / noise))
        choice = fit(problem.with_intervals(thinned), noise)
        events = noise * np.exp(-np.median(choice.fitted["log_variance"]))
        wanted = dependence.bend_noise(events)
    assert choice is not None
    return replace(choice, fitted=choice.fitted | {"noise": np.array([noise])})
