"""Stochastic descent on a score, with fresh cases in every round.

Each case gives a gradient, by finite differences. Their mean, divided by their second moments, is
the direction (the method of Berndt, Hall, Hall and Hausman), which allows for constants that stand
in for one another. The answer is the mean of the later rounds, in which the noise cancels.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from benchmarks.tuning import constants
from benchmarks.tuning.objectives import curve_score
from benchmarks.tuning.trials import Case
from hazardry._estimators.hazard.tuning import Tuning

DIFFERENCE = 0.02
# How far the first rounds step.
RATE = 0.05
# Added to the second moments, as a share of their mean. More holds still the constants that hardly
# matter, and moves them more slowly to their best values.
DAMPING = 0.05
# One case's gradient counts up to this many times the median length, so that a freak cannot steer.
LONGEST_GRADIENT = 4.0
# The share of the second moments that is carried from round to round.
MEMORY = 0.9
# No constant moves by more than this in a round.
LONGEST_STEP = 0.4


def minimise(
    groups: Sequence[str], start: Tuning, cases: Iterator[Case], rounds: int, cases_a_round: int
) -> Tuning:
    count = constants.size(start, groups)
    position, moments, memory, path = np.zeros(count), np.zeros((count, count)), 0.0, []
    # The last groups come first, as they reuse the earlier stages of a fit.
    offsets = np.vstack([np.zeros(count), DIFFERENCE * np.eye(count)[::-1]])
    for turn in range(rounds):
        # Differences go forwards and backwards in turn, so that their bias cancels.
        sign = (-1) ** turn
        nearby = [constants.moved(start, groups, position + sign * offset) for offset in offsets]
        scores = np.array(
            [[curve_score(c, t) for t in nearby] for c in islice(cases, cases_a_round)]
        )
        gradients = (scores[:, :0:-1] - scores[:, :1]) / (sign * DIFFERENCE)
        lengths = np.linalg.norm(gradients, axis=1, keepdims=True)
        gradients /= np.maximum(lengths / (LONGEST_GRADIENT * np.median(lengths)), 1)

        moments = MEMORY * moments + gradients.T @ gradients / len(gradients)
        memory = MEMORY * memory + 1
        metric = (moments + DAMPING * np.trace(moments) / count * np.eye(count)) / memory
        rate = RATE * min(1, 2 - 1.6 * turn / rounds)
        step = -rate * np.linalg.solve(metric, gradients.mean(0))
        position = position + step / max(np.abs(step).max() / LONGEST_STEP, 1)
        path.append(position)
        print(f"{', '.join(groups)}: round {turn + 1} of {rounds}", file=sys.stderr)
    return constants.moved(start, groups, np.mean(path[rounds // 2 :], axis=0))
