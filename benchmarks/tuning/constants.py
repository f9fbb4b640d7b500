"""The tuned constants as a vector, in which a step of 1 is a large change to any of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, replace

import numpy as np

from benchmarks.scenarios import Array
from hazardry._estimators.hazard.tuning import Tuning

# These may take either sign, and move by these amounts. The rest are positive, and move by factors.
SIGNED = {
    "recentring": 0.2,
    "easing": 0.3,
    "detail_tilt": 1.0,
    "size_tilt": 0.3,
    "start_tilt": 1.0,
    "detail_flatness": 2.0,
    "sharpening": 0.1,
    "levels": 2.0,
    "slopes": 1.5,
    "tilt": 4.0,
}
DIGITS = 3


def size(tuning: Tuning, groups: Sequence[str]) -> int:
    return sum(np.size(value) for group in groups for value in asdict(tuning)[group].values())


def moved(tuning: Tuning, groups: Sequence[str], step: Array) -> Tuning:
    """The constants after a step in those of the named groups."""
    moves = iter(step.tolist())

    def move(name: str, value: float) -> float:
        by = next(moves)
        return value + by * SIGNED[name] if name in SIGNED else value * float(np.exp(by))

    for group in groups:
        part = getattr(tuning, group)
        changed = {
            name: tuple(move(name, one) for one in value)
            if isinstance(value, tuple)
            else move(name, value)
            for name, value in vars(part).items()
        }
        tuning = replace(tuning, **{group: replace(part, **changed)})
    return tuning


def rounded(tuning: Tuning) -> Tuning:
    """The constants as they are printed and committed."""

    def short(value: float | tuple[float, ...]) -> float | tuple[float, ...]:
        if isinstance(value, tuple):
            return tuple(float(f"{one:.{DIGITS}g}") for one in value)
        return float(f"{value:.{DIGITS}g}")

    return type(tuning)(
        **{
            group: replace(part, **{name: short(value) for name, value in vars(part).items()})
            for group, part in vars(tuning).items()
        }
    )


def listed(tuning: Tuning) -> dict[str, float]:
    """Every constant by its full name, such as "weights.levels[0]"."""
    named: dict[str, float] = {}
    for group, part in asdict(tuning).items():
        for name, value in part.items():
            if isinstance(value, tuple):
                named |= {f"{group}.{name}[{i}]": one for i, one in enumerate(value)}
            else:
                named[f"{group}.{name}"] = value
    return named
