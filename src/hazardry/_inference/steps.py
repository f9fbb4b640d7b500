"""The step estimators of the cumulative hazard and of survival."""

from __future__ import annotations

from functools import singledispatch

import numpy as np

from hazardry._data.periods import PeriodTable
from hazardry._data.risk import RiskTable
from hazardry._util.types import Array


def nelson_aalen(table: RiskTable, times: Array) -> Array:
    """Σ d/Y up to each time. Within a life table's interval the hazard is taken as constant."""
    return table.accumulate(table.hazard_steps, times)


@singledispatch
def kaplan_meier(table: RiskTable, times: Array) -> Array:
    """Π (1 − d/Y) up to each time."""
    survival = np.cumprod(np.append(1.0, np.maximum(1 - table.hazard_steps, 0.0)))
    return survival[table.rows_up_to(times)]


@kaplan_meier.register
def _life_table_survival(table: PeriodTable, times: Array) -> Array:
    return np.exp(-nelson_aalen(table, times))
