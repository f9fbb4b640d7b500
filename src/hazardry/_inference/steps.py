"""The step estimators of the cumulative hazard and of survival."""

from dataclasses import dataclass

import numpy as np

from hazardry._inference.turnbull import Turnbull, turnbull
from hazardry._input.risk_table import RiskTable
from hazardry._likelihood.records import Records
from hazardry._util.arrays import Array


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


def step_estimates(records: Records) -> KaplanMeier | Turnbull:
    if records.brackets is not None:
        return turnbull(records.brackets)
    return (LifeTable if records.is_life_table else KaplanMeier)(records.table)
