"""The options of a hazard plot, lifelines' among them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from hazardry._util.arrays import Array

OPACITY = 0.2  # of shaded limits


@dataclass(frozen=True)
class Limits:
    """How the limits around any curve are drawn."""

    ci_show: bool = True
    ci_alpha: float = OPACITY
    ci_legend: bool = False
    ci_force_lines: bool = False
    ci_only_lines: bool = False
    ci_no_lines: bool = False

    @property
    def shaded(self) -> bool:
        return not (self.ci_force_lines or self.ci_only_lines)


@dataclass(frozen=True)
class HazardStyle:
    band: bool = False
    per: float = 1.0
    crude: Any = False
    at_risk_counts: bool = False
    rows_to_show: Sequence[str] | None = None
    trends: bool = False
    features: bool = False
    background: bool = False
    show_censors: bool = False
    censor_styles: dict[str, Any] | None = None
    loc: slice | None = None
    iloc: slice | None = None

    def span(self, timeline: Array) -> tuple[float, float]:
        """The first and the last time to draw."""
        if self.loc is not None and self.iloc is not None:
            raise ValueError("give loc or iloc, not both")
        if not all(isinstance(part, slice | None) for part in (self.loc, self.iloc)):
            raise ValueError("loc and iloc must be slices, such as loc=slice(0, 10)")
        if self.loc is not None:
            low = self.loc.start or 0.0
            high = np.inf if self.loc.stop is None else self.loc.stop
            timeline = timeline[(timeline >= low) & (timeline <= high)]
        timeline = timeline[self.iloc or slice(None)]
        if not len(timeline):
            raise ValueError("loc or iloc leaves no time of the timeline to draw")
        return timeline.min(), timeline.max()


def split(kind: Any, options: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """The dataclass with the options that are its fields, and the other options."""
    own = {field.name for field in fields(kind)}
    rest = {name: value for name, value in options.items() if name not in own}
    return kind(**{name: options[name] for name in own & set(options)}), rest
