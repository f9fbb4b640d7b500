"""Lengths of time in words that a user would choose."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hazardry._input.columns import SECONDS
from hazardry._input.rounding import EXACT
from hazardry._util.messages import setting

DAYS = {name: SECONDS[name] / SECONDS["days"] for name in ("years", "months", "weeks", "days")}
# A length is taken for a usual one that is within this share of it.
NEARLY = 0.01


@dataclass(frozen=True)
class Units:
    """The `step` that times were recorded to, or 0, and the `name` of their unit if it is known."""

    step: float
    name: str | None = None

    @property
    def days(self) -> float | None:
        """The days in one unit. A step of 1/365.25 shows that without the name."""
        if self.name is not None:
            return SECONDS[self.name] / SECONDS["days"] if self.name in SECONDS else None
        longer = (DAYS["years"], DAYS["months"], DAYS["weeks"])
        return next((days for days in longer if abs(self.step * days - 1) < EXACT), None)

    def words(self, length: float) -> str:
        """A length in the user's unit, or in a whole number of another if that one is unwieldy."""
        number = f"{length:.6g}"
        if self.days is not None and len(number.strip("0.")) > len("0.25"):
            for name, days in DAYS.items():
                count = length * self.days / days
                if count >= 1 - EXACT and abs(count - round(count)) < EXACT:
                    return _counted(f"{count:.0f}", name)
        return number if self.name is None else _counted(number, self.name)

    def usual(self, length: float) -> float | None:
        """The usual length that is nearest to this one, or None if none is close.

        That is a whole number of steps; a year, a half, a quarter or a month, if the step is a day
        or a week; or a month, if the unit is a year.
        """
        calendar = DAYS["years"] / np.array([1, 2, 4, 12])
        in_steps = np.concatenate([[round(length / self.step)], calendar, calendar / DAYS["weeks"]])
        lengths = np.append(self.step * in_steps, 1 / 12)
        best = float(lengths[np.abs(lengths - length).argmin()])
        return best if abs(best - length) < NEARLY * length else None

    def resolution(self, length: float) -> str:
        """The option as it is to be typed, with its meaning if the number does not show that."""
        option = setting("resolution", float(length))
        words = self.words(length)
        return option if words.startswith(f"{length:.6g}") else f"{option} ({words})"


def _counted(number: str, name: str) -> str:
    return f"{number} {name.removesuffix('s') if number == '1' and name in SECONDS else name}"
