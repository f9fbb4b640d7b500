"""A population's death rates on a grid of age and calendar year, and making that from rows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hazardry._input.columns import as_column, read_amounts, refuse_rows
from hazardry._input.spans import Spans, read_spans
from hazardry._util.arrays import MARGIN, Array, Indices, Mask
from hazardry._util.checks import MOST_ESTIMATES
from hazardry._util.messages import setting, warn

# Nobody has lived to be this old, so greater ages are in another unit.
OLDEST = 130.0
# At these ages, the yearly death rates of all human populations are within these limits.
TELLING_AGES = 80, 90
USUAL_RATES = 0.03, 1.0
# For the axis of ages, and for that of years, the two other axes of a table.
_OTHER_AXES = {1: (0, 2), 2: (0, 1)}


@dataclass(frozen=True, eq=False)
class RateTable:
    """Yearly rates, shaped (strata, ages, years), which hold from each of the `ages` and `years`.

    Cells that are `lacking` were not in the user's table, and have the rates of those before them.
    """

    rates: Array
    ages: Array
    years: Array
    lacking: Mask

    @classmethod
    def of(
        cls, age: Any, year: Any, strata: Indices, values: Array, are_chances: bool, advice: str
    ) -> RateTable:
        """Lay out the rows of a user's table, whose `values` are rates or chances of dying.

        `year` may be None, and `advice` is for rows that share a cell.
        """
        ages = read_spans("the table's age", age, are_ages=True)
        youngest, oldest = ages.starts[[0, -1]]
        if youngest < 0 or oldest > OLDEST:
            raise ValueError(
                f"the table's ages run from {youngest:g} to {oldest:g}; they must be in "
                "years. If they are in days, divide them by 365.25."
            )
        if are_chances:
            values = _rates_of(values, (ages.ends - ages.starts)[ages.of_row])
        _review_rates(values, ages.starts[ages.of_row], are_chances)
        always = Spans(np.array([-np.inf]), np.array([np.inf]), np.zeros_like(strata))
        years = always if year is None else read_spans("the table's year", year, are_ages=False)

        # Each row has a cell of its own in the grid.
        ages_from, rows = _grid(ages)
        years_from, columns = _grid(years)
        shape = int(strata.max()) + 1, len(ages_from), len(years_from)
        if np.prod(shape, dtype=float) > MOST_ESTIMATES:
            raise ValueError(
                f"the table's strata, ages and years make over {MOST_ESTIMATES:,} cells, which is "
                "the limit"
            )
        cells = np.ravel_multi_index((strata, rows, columns), shape)
        repeated = pd.Index(cells).duplicated()
        problem = "and year are those of an earlier row"
        refuse_rows("the table's age", repeated, problem, as_column("age", age), advice)

        # The other cells are filled along the ages, and then along the years.
        rates = np.full(shape, np.nan)
        rates.put(cells, values)
        filled = _filled(_filled(rates, axis=1), axis=2)
        if np.isnan(filled).any():
            raise ValueError("the table has no rate at all for one of its strata")
        return cls(filled, ages_from, years_from, np.isnan(rates))

    def covered(self, axis: int) -> tuple[float, float]:
        """Where the ages (axis 1) or the years (axis 2) that have any rate begin and end."""
        edges = np.append(self.ages if axis == 1 else self.years, np.inf)
        known = np.flatnonzero(~self.lacking.all(axis=_OTHER_AXES[axis]))
        return float(edges[known[0]]), float(edges[known[-1] + 1])


def read_values(name: str, values: Any) -> Array:
    """Read rates or probabilities, with NaN for a missing one.

    The Human Mortality Database writes "." where nobody was left.
    """
    column = as_column(name, values)
    missing = np.asarray(pd.isna(column))
    if column.dtype.kind in "OUT":
        column = column.astype(object)
        missing = missing | (np.where(missing, "", column) == ".")
    return np.where(missing, np.nan, read_amounts(name, np.where(missing, 0, column)))


def _rates_of(chances: Array, widths: Array) -> Array:
    """The constant rate −log(1 − q) / n that gives the chance q of dying within n years.

    A chance of 1, or one for an open last age, says nothing of the rate, and gives NaN.
    """
    advice = "If they are per 100 or per 1,000, divide them by that."
    refuse_rows("probability", chances > 1, "is over 1", chances, advice)
    known = (chances < 1) & np.isfinite(widths)
    if known.any() and np.quantile(chances[known], 0.1) > 0.5:
        raise ValueError(
            f"{setting('probability')} needs the chances of dying, but these look like chances of "
            "surviving; subtract them from 1"
        )
    return np.where(known, -np.log1p(-np.where(known, chances, 0.0)) / widths, np.nan)


def _review_rates(rates: Array, ages: Array, were_chances: bool) -> None:
    """Refuse rates that are too high to be per person-year, and warn if they are too low."""
    known = ~np.isnan(rates) & (ages < TELLING_AGES[1])
    telling = known & (ages >= TELLING_AGES[0])
    if not known.any():
        return
    typical = np.median(rates[telling if telling.any() else known])
    if typical > USUAL_RATES[1]:
        raise ValueError(
            f"the table has rates of about {typical:.3g}, but they must be deaths per person-year. "
            "If they are per 1,000 or per 100,000, divide them by that."
        )
    if telling.any() and 0 < typical < USUAL_RATES[0]:
        advice = (
            "Each probability must be that of dying within the whole of its range of ages."
            if were_chances
            else "If the rates are per day, multiply them by 365.25."
        )
        warn(
            f"the table has about {typical:.2g} deaths per person-year at ages {TELLING_AGES[0]} "
            f"to {TELLING_AGES[1]}, which is too few for people. {advice}"
        )


def _grid(spans: Spans) -> tuple[Array, Indices]:
    """The lower edges of the spans and of the gaps around them, and each row's place among them."""
    starts, ends, of_row = spans
    gaps = ends[ends < np.append(starts[1:], np.inf) - MARGIN]
    edges = np.unique(np.concatenate([[-np.inf], starts, gaps]))
    return edges, edges.searchsorted(starts)[of_row]


def _filled(rates: Array, axis: int) -> Array:
    """The rates with each missing one taken from the last before it on an axis, or the first."""
    known = ~np.isnan(rates)
    places = np.expand_dims(np.arange(rates.shape[axis]), _OTHER_AXES[axis])
    last_known = np.maximum.accumulate(np.where(known, places, 0), axis)
    first_known = known.argmax(axis, keepdims=True)
    return np.take_along_axis(rates, np.maximum(last_known, first_known), axis)
