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

    def accumulated(self, totals: Array) -> Array:
        """From the cumulative hazard at the flattened `edges`, the sums of rates times widths.

        They are given at 0 and at the table's times, along the last axis.
        """
        totals = totals.reshape(*totals.shape[:-1], *self.edges.shape)
        widths = self.table.widths[self.rows]
        rows = self.rows
        with np.errstate(all="ignore"):
            alive = np.exp(totals[..., :1] - totals)
            spans = np.diff(self.edges)
            steps = np.where(alive[..., :-1] > 0, np.diff(totals), 0.0)
            lived = alive[..., :-1] * scipy.special.exprel(-steps) * spans
            died = -alive[..., :-1] * np.expm1(-steps)
            others = np.log(self.table.at_risk[rows] * widths / lived.sum(axis=-1)) + totals[..., 0]
            drifts = np.zeros_like(others)
            if len(rows) > 1:
                drifts = np.gradient(others, self.table.middles[rows], axis=-1) * widths
            places = (np.cumsum(spans, axis=1) - spans / 2) / widths[:, None]
            weights = np.exp(LARGEST_DRIFT * np.tanh(drifts / LARGEST_DRIFT)[..., None] * places)
            rises = np.zeros((*others.shape[:-1], len(self.table.times) + 1))
            rises[..., rows + 1] = widths * (weights * died).sum(-1) / (weights * lived).sum(-1)
            return np.cumsum(rises, axis=-1)
