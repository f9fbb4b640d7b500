"""The step estimators of the cumulative hazard and of survival."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hazardry._fitting.turnbull import Turnbull, turnbull
from hazardry._input.risk_table import RiskTable
from hazardry._likelihood.records import Records
from hazardry._util.arrays import Array, running
from hazardry._util.counts import MOST
from hazardry._util.messages import setting, warn, word


@dataclass(frozen=True)
class KaplanMeier:
    """Nelson–Aalen's Σ d/Y and Kaplan–Meier's Π (1 − d/Y), up to each time."""

    table: RiskTable

    def cumulative_hazard(self, times: Array) -> Array:
        return self.table.accumulate(self.table.hazard_steps, times)

    def survival(self, times: Array) -> Array:
        return self.table.survival[self.table.rows_up_to(times)]


class LifeTable(KaplanMeier):
    """The same with the hazard taken as constant within each interval."""

    def survival(self, times: Array) -> Array:
        return np.exp(-self.cumulative_hazard(times))


@dataclass(frozen=True)
class PoharPerme:
    """The net cumulative hazard and net survival, from the `steps` of `Followed`."""

    table: RiskTable
    steps: Array

    def expected(self, times: Array, variance: bool = False) -> Array:
        """The part of the cumulative hazard that the population has too, or its variance."""
        return np.interp(times, np.append(0.0, self.table.times), running(self.steps[2 + variance]))

    def cumulative_hazard(self, times: Array) -> Array:
        return self.table.accumulate(self.steps[0], times) - self.expected(times)

    def survival(self, times: Array) -> Array:
        survival = np.cumprod(np.append(1.0, 1 - self.steps[0]))[self.table.rows_up_to(times)]
        return np.asarray(survival * np.exp(self.expected(times)))


def review_thin_start(
    table: RiskTable, survival: Callable[[Array], Array], option: str | None = None
) -> None:
    """With delayed entry, the few who come first can decide a step estimate for good.

    `option` is the name of one that can start it later.
    """
    if table.entered is None:
        return
    first, last = table.well_observed
    early, late = survival(np.array([first, (first + last) / 2]))
    if first > table.start and (early < MOST or late == 0):
        advice = f"leave out the rows that end by {first:.6g}, and move earlier entries to then"
        warn(
            f"the step estimate of survival falls to {early if early < MOST else late:.2g} where "
            "only a few have entered, so do not rely on it or on what follows from it. Start it "
            f"later: {advice if option is None else 'set ' + setting(option, first)}."
        )


def step_estimates(records: Records) -> KaplanMeier | Turnbull | PoharPerme:
    if (deaths := records.mortality) is not None:
        if deaths.followed is None:
            raise ValueError(
                "the step estimate of net survival needs rows of subjects, and "
                f"{word('the result of Population.match')} as their background"
            )
        return PoharPerme(records.table, deaths.followed.steps)
    if records.brackets is not None:
        return turnbull(records.brackets)
    return (LifeTable if records.is_life_table else KaplanMeier)(records.table)
