"""The rates that a life table shows under a hazard that is given at all times."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from hazardry._input.period_table import PeriodTable
from hazardry._util.arrays import Array, Indices

# A period has this many panels. They are even in the cube root of time, for steep early risk.
PANELS = 16
# Entry and censoring change the log of the number at risk by at most this over one period.
LARGEST_DRIFT = 4.0


@dataclass(frozen=True, eq=False)
class TableRates:
    """Events over exposure is a mean over those at risk, who thin out within a period.

    Their number is the hazard's own survival, times a factor for all other comings and goings. That
    factor is log-linear in a period, with the slope that the exposures around it show.

    The `rows` are the periods with exposure, and `edges` has the panels of each.
    """

    table: PeriodTable
    rows: Indices
    edges: Array

    @classmethod
    def of(cls, table: PeriodTable) -> TableRates:
        rows = np.flatnonzero(table.at_risk)
        first = np.cbrt(table.lefts[rows])
        last = np.cbrt(table.times[rows])
        return cls(table, rows, np.linspace(first, last, PANELS + 1, axis=1) ** 3)

    def accumulated(self, cumulative: Array) -> Array:
        """From the cumulative hazard at the flattened `edges`, the sums of rates times widths.

        They are given at 0 and at the table's times, along the last axis. A period's rate is
        ∫ g·S dΛ / ∫ g·S dt, with S the hazard's survival and g the factor for entry and censoring.
        """
        cumulative = cumulative.reshape(*cumulative.shape[:-1], *self.edges.shape)
        rows = self.rows
        widths = self.table.widths[rows]
        spans = np.diff(self.edges)
        with np.errstate(all="ignore"):
            # Each panel's exposure and events, for one subject at the start of its period.
            survival = np.exp(cumulative[..., :1] - cumulative[..., :-1])
            steps = np.where(survival > 0, np.diff(cumulative), 0.0)
            exposure = survival * scipy.special.exprel(-steps) * spans
            events = -survival * np.expm1(-steps)

            # g is the table's exposure over that of survival alone. Its log drifts over a period.
            log_factors = np.log(self.table.at_risk[rows] * widths / exposure.sum(axis=-1))
            log_factors += cumulative[..., 0]
            drifts = np.zeros_like(log_factors)
            if len(rows) > 1:
                drifts = np.gradient(log_factors, self.table.middles[rows], axis=-1) * widths
            places = (np.cumsum(spans, axis=1) - spans / 2) / widths[:, None]
            g = np.exp(LARGEST_DRIFT * np.tanh(drifts / LARGEST_DRIFT)[..., None] * places)

            rises = np.zeros((*drifts.shape[:-1], len(self.table.times) + 1))
            rises[..., rows + 1] = widths * (g * events).sum(axis=-1) / (g * exposure).sum(axis=-1)
            return np.cumsum(rises, axis=-1)
