"""The quantities. Each is a function of a `Course`, and gets its limits from that alone."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hazardry._numbers.estimates.course import Course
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
    value
        The formula, in arithmetic that also takes complex numbers.
    most
        Its largest possible value, given the time since the start. The least is 0.
    by_cause
        Whether each cause has its own. If not, it falls as any hazard rises.
    of_first_events
        Whether it has a meaning only if follow-up ends at the event, and all causes are known.
    usual_scale
        The scale on which the limits of its step estimate are symmetric, as in R's survfit.
    """

    name: str
    label: str
    net_label: str
    value: Callable[[Course], Array]
    most: Callable[[Array], Array | float] = lambda _: np.inf
    by_cause: bool = True
    of_first_events: bool = True
    usual_scale: str = "log"

    def read(self, course: Course) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.value(course)

    def slopes(self, course: Course) -> Course:
        """The derivative by each curve."""

        defined = np.isfinite(self.read(course))

        def slope(name: str, curve: Array) -> Array:
            step = NUDGE * np.maximum(curve, NUDGE)
            nudged = self.read(replace(course, **{name: curve + 1j * step}))
            return np.divide(nudged.imag, step, np.zeros(defined.shape), where=defined)

        return Course(*(slope(*field) for field in vars(course).items()))


HAZARD = Quantity("hazard", "Hazard", "Excess hazard", lambda x: x.hazard, of_first_events=False)
CUMULATIVE_HAZARD = Quantity(
    "cumulative_hazard",
    "Cumulative hazard",
    "Cumulative excess hazard",
    lambda x: x.cumulative_hazard,
    of_first_events=False,
)
SURVIVAL = Quantity(
    "survival", "Survival", "Net survival", lambda x: x.survival, lambda _: 1.0, by_cause=False
)
RESTRICTED_MEAN = Quantity(
    "restricted_mean",
    "Restricted mean",
    "Net restricted mean",
    lambda x: x.area,
    lambda span: span,
    by_cause=False,
    usual_scale="plain",
)
AVERAGE_HAZARD = Quantity(
    "average_hazard", "Average hazard", "Average excess hazard", lambda x: x.incidence / x.area
)
# A quantile is where survival, and each of its limits, crosses a level.
QUANTILE = replace(SURVIVAL, name="quantile", label="Quantile", net_label="Net quantile")
INCIDENCE = Quantity(
    "incidence",
    "Cumulative incidence",
    "Crude chance of death",
    lambda x: x.incidence,
    lambda _: 1.0,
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


def quantity_named(name: object, *others: Quantity) -> Quantity:
    named = {quantity.name: quantity for quantity in (*QUANTITIES, *others)}
    meant = {"median": "quantile", "rmst": "restricted_mean"}
    return named[one_of(word("quantity"), name, named, meant=meant)]
