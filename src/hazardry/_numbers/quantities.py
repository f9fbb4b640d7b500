"""The quantities. Each is a formula in the curves of a `Course`, and gets its limits from that."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hazardry._numbers.course import Course, CurveValues, Outcome, Slopes
from hazardry._util.arrays import Array
from hazardry._util.checks import one_of
from hazardry._util.messages import word

# The imaginary step that gives a derivative to full precision, as a share of the value.
NUDGE = 1e-20


@dataclass(frozen=True)
class Quantity:
    """One number to report.

    Attributes
    ----------
    label, net_label
        What plots call it, without a background and with one.
    curves, formula
        The names of the curves of a `Course` that it is made of, and its value from those. The
        formula must take complex numbers too.
    trend
        1 if it never falls over time, −1 if it never rises, and otherwise 0.
    most
        Its largest possible value, given the time since the start. The least is 0.
    by_cause
        Whether each cause has its own.
    falls
        Whether it falls from `most` as the hazards rise. If not, it rises from 0.
    of_first_events
        Whether it has a meaning only if follow-up ends at the event, and all causes are known.
    usual_scale
        The scale on which the limits of its step estimate are symmetric, as in R's survfit.
        It is "log" or "plain".
    """

    name: str
    label: str
    net_label: str
    curves: tuple[str, ...]
    formula: Callable[..., Array] = np.asarray
    trend: int = 0
    most: Callable[[Array], Array | float] = lambda span: np.inf
    by_cause: bool = True
    falls: bool = False
    of_first_events: bool = True
    usual_scale: str = "log"

    def curves_of(self, course: Course, outcome: Outcome) -> list[CurveValues]:
        return [getattr(course, name)(outcome) for name in self.curves]

    def value(self, curves: Sequence[Array]) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.formula(*curves)

    def slopes(self, curves: Sequence[Array]) -> Slopes:
        """The derivative by each curve x, which is Im f(x + ih) / h."""
        defined = np.isfinite(self.value(curves))
        slopes = {}
        for place, name in enumerate(self.curves):
            step = NUDGE * np.maximum(curves[place], NUDGE)
            nudged = list(curves)
            nudged[place] = curves[place] + 1j * step
            slopes[name] = np.where(defined, self.value(nudged).imag / step, 0.0)
        return slopes


HAZARD = Quantity("hazard", "Hazard", "Excess hazard", ("hazard",), of_first_events=False)
CUMULATIVE_HAZARD = Quantity(
    "cumulative_hazard",
    "Cumulative hazard",
    "Cumulative excess hazard",
    ("cumulative_hazard",),
    trend=1,
    of_first_events=False,
)
SURVIVAL = Quantity(
    "survival",
    "Survival",
    "Net survival",
    ("survival",),
    trend=-1,
    most=lambda span: 1.0,
    by_cause=False,
    falls=True,
)
RESTRICTED_MEAN = Quantity(
    "restricted_mean",
    "Restricted mean",
    "Net restricted mean",
    ("area",),
    trend=1,
    most=lambda span: span,
    by_cause=False,
    falls=True,
    usual_scale="plain",
)
AVERAGE_HAZARD = Quantity(
    "average_hazard",
    "Average hazard",
    "Average excess hazard",
    ("incidence", "area"),
    lambda incidence, area: incidence / area,
)
# A quantile is where survival, and each of its limits, crosses a level.
QUANTILE = replace(SURVIVAL, name="quantile", label="Quantile", net_label="Net quantile")
INCIDENCE = Quantity(
    "incidence",
    "Cumulative incidence",
    "Crude chance of death",
    ("incidence",),
    trend=1,
    most=lambda span: 1.0,
)
QUANTITIES = (
    HAZARD,
    CUMULATIVE_HAZARD,
    SURVIVAL,
    RESTRICTED_MEAN,
    AVERAGE_HAZARD,
    QUANTILE,
    INCIDENCE,
)

# Those of a model of states. For the first two, `falls` and `trend` depend on the state.
OCCUPANCY = replace(SURVIVAL, name="occupancy", label="Chance of the state", by_cause=True)
TIME_IN_STATE = replace(
    RESTRICTED_MEAN, name="time_in_state", label="Mean time in the state", by_cause=True
)
ENTRIES = Quantity("entries", "Mean number of entries", "", ("incidence",), trend=1)
OVERALL_HAZARD = Quantity(
    "hazard",
    "Hazard",
    "",
    ("density", "survival"),
    lambda density, survival: density / survival,
    by_cause=False,
)
OF_STATES = (OCCUPANCY, TIME_IN_STATE, ENTRIES, SURVIVAL, OVERALL_HAZARD)


def quantity_named(name: object, *others: Quantity) -> Quantity:
    named = {quantity.name: quantity for quantity in (*QUANTITIES, *others)}
    meant = {"median": "quantile", "rmst": "restricted_mean"}
    return named[one_of(word("quantity"), name, named, meant=meant)]
