"""The hazard that each row would have in the general population."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hazardry._input.columns import SECONDS, read_amounts, refuse_rows, seconds_in
from hazardry._input.population import Matched, Population
from hazardry._input.rate_table import OLDEST, RateTable
from hazardry._util.arrays import TINY, Array, Indices, Mask, over
from hazardry._util.attributes import taken
from hazardry._util.compiled import core
from hazardry._util.messages import setting, warn, word

# Years that are this far outside the table are a mistake, and not a table that is out of date.
FAR_YEARS = 50
# Cells that the table lacks matter if they hold this share of the expected deaths.
LACKING_SHARE = 0.005


class BlockSums(NamedTuple):
    """Integrals over the time at risk in each block, where μ is each row's population rate.

    Those of 1 and μ are the `exposure` and the `expected` deaths. The `net_` ones have Pohar
    Perme's weights w, and the `squared_` ones w². `growth` is how much the weights of those at
    risk grow at the start of the block.
    """

    exposure: Array
    expected: Array
    net_exposure: Array
    net_expected: Array
    squared_exposure: Array
    squared_expected: Array
    squared_rate: Array
    growth: Array

    @property
    def mean_rates(self) -> Array:
        return over(self.expected, self.exposure)


@dataclass(frozen=True, eq=False)
class Background:
    """Either each row's rate at its exit, or its place in a `table`, as in `Matched`.

    Times and rates are in the fit's unit, of which a year has `year`.
    """

    at_exit: Array | None = None
    subjects: Array | None = None
    table: RateTable | None = None
    year: float = 1.0

    @classmethod
    def read(cls, given: Any, count: int, time_unit: str | None) -> Background:
        """Check a background for this many rows. One rate, or one subject, stands for all."""
        if isinstance(given, Population):
            raise TypeError("background needs the rows' places in the table: use population.match")
        if isinstance(given, Matched):
            if time_unit is None:
                raise ValueError(
                    "a population's rates are per year, so the fit needs the unit of its times, "
                    f"such as {setting('time_unit', 'days')} or {setting('time_unit', 'years')}"
                )
            values = given.subjects
        else:
            values = read_amounts("background", given)
        if values.shape[-1] not in (1, count):
            raise ValueError(
                f"background has {values.shape[-1]:,} rows, but the data has {count:,}"
            )
        values = values + np.zeros(count)
        if isinstance(given, Matched):
            year = SECONDS["years"] / seconds_in("background", time_unit)
            return cls(subjects=values, table=given.table, year=year)
        return cls(at_exit=values)

    @property
    def is_zero(self) -> bool:
        return not np.any(self.at_exit if self.table is None else self.table.rates)

    def take(self, rows: Mask | Indices | slice) -> Background:
        return taken(self, rows)

    def rates(self, exits: Array) -> Array:
        """Each row's rate at its exit. A table is read at these times, which may undo rounding."""
        return self.follow(exits[:, None])[1, :, 0] if self.at_exit is None else self.at_exit

    def mean_rates(self, bounds: Array) -> Array:
        """Each row's mean rate between its bounds, which come as two rows and may be equal."""
        if self.at_exit is not None:
            return self.at_exit
        totals, rates = self.follow(bounds.T)
        widths = bounds[1] - bounds[0]
        return np.where(widths > 0, over(totals[:, 1] - totals[:, 0], widths), rates[:, 1])

    def rates_at(self, times: Array) -> Array:
        """Each row's rate at each of these times, shaped (rows, times)."""
        distinct, places = np.unique(times, return_inverse=True)
        return self.follow(distinct[None])[1][:, places]

    def follow(self, times: Array) -> Array:
        """The cumulative hazard and the rate, shaped (2, rows, times).

        `times` has an increasing row for each row, or one for all.
        """
        grid, subjects = self._compiled
        hazards = grid.follow(subjects, np.ascontiguousarray(times / self.year))
        hazards[1] /= self.year
        return hazards

    def sums(self, spans: Array, weights: Array, edges: Array) -> tuple[BlockSums, Array]:
        """The sums in each block between the edges, and each row's first and last weight.

        The arguments are as for `RateGrid.sums` in ext/population.pxi, in the fit's unit of time.
        """
        grid, subjects = self._compiled
        sums, ends = grid.sums(subjects, spans / self.year, weights, edges / self.year)
        # Exposures are times, expected deaths and weights have no unit, and ∫μ² is a rate.
        powers_of_time = np.array([1.0, 0, 1, 0, 1, 0, -1, 0])
        return BlockSums(*(sums * self.year**powers_of_time).T), ends

    def review(self, entry: Array | None, exits: Array) -> None:
        """Refuse rows that are far from the table, and warn if it lacks rates that they need."""
        if self.table is None or self.subjects is None:
            return
        table = self.table
        spans = np.stack([np.zeros_like(exits) if entry is None else entry, exits])
        spans = np.sort(spans, axis=0)
        # Each has two rows: at entry, and at exit.
        ages, years = self.subjects[:2, None] + spans / self.year
        advice = (
            f"Check {setting('time_unit')}, and that age is the age at time 0. If the times are "
            "ages themselves, it is 0, and year is that of birth."
        )
        refuse_rows("the age at exit", ages[1] > OLDEST, f"is over {OLDEST:g}", ages[1], advice)
        if 0 < self.subjects[0].max() < 1:
            warn("every age is under 1 year. Unless the subjects are infants, check its unit.")
        first, last = table.covered(2)
        far = (years[0] < first - FAR_YEARS) | (years[0] > last + FAR_YEARS)
        advice = f"The table runs from {first:.6g} to {last:.6g}. Give dates, or years in full."
        refuse_rows("year", far, "is far outside the table", self.subjects[1], advice)
        if table.lacking[:, _reached(table.ages, ages), _reached(table.years, years)].any():
            self._review_lacking(table, spans)

    def _review_lacking(self, table: RateTable, spans: Array) -> None:
        """Warn if the cells that the table lacks matter, and name the part that matters most."""

        def expected(cells: Mask | bool) -> float:
            """The expected deaths in these cells of the table."""
            part = replace(self, table=replace(table, rates=table.rates * cells))
            return float(np.diff(part.follow(spans.T)[0]).sum())

        share = expected(table.lacking) / (expected(True) + TINY)
        if share > LACKING_SHARE:
            young, old = table.covered(1)
            first, last = table.covered(2)
            gaps = {
                f"years before {first:.6g}": table.years < first,
                f"years from {last:.6g} on": table.years >= last,
                f"ages under {young:.4g}": table.ages[:, None] < young,
                f"ages from {old:.4g} on": table.ages[:, None] >= old,
            }
            inside = ~reduce(np.logical_or, gaps.values())
            gaps["some years or ages within its range"] = inside & table.lacking
            worst = max(gaps, key=lambda name: expected(gaps[name]))
            warn(
                f"the population's table lacks {worst}. "
                f"Rates from beside them were used for {share:.1%} of the expected deaths. To "
                "settle this, extend the table, or end follow-up earlier."
            )

    @property
    def _compiled(self) -> tuple[core.RateGrid, Array]:
        assert self.table is not None
        grid = core.RateGrid(
            np.ascontiguousarray(self.table.rates), self.table.ages, self.table.years
        )
        return grid, np.ascontiguousarray(self.subjects)


def _reached(starts: Array, values: Array) -> slice:
    """The cells, by their sorted starts, from that of the least value to that of the greatest."""
    first = starts.searchsorted(values.min(), "right") - 1
    return slice(first, starts.searchsorted(values.max(), "right"))


def for_index(given: Any) -> Any:
    """Something with the index of the rows that a background was made for, if they had one."""
    if isinstance(given, Matched):
        return None if given.index is None else pd.DataFrame(index=given.index)
    return given


def refuse_with_background(what: str, advice: str = "") -> None:
    raise ValueError(f"{word(what)} cannot be used with a background. {advice}".strip())
