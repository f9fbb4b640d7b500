"""From the names of a frame's columns to rows, whether the frame is in memory or not."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

from hazardry._input.bounds import read_bounds
from hazardry._input.frames import Counts, Frame, as_lazy
from hazardry._input.rows import Rows, read_rows
from hazardry._util.messages import word

READ_OPTIONS = ("event_of_interest", "time_unit", "weight_type", "rounding")


@dataclass(frozen=True, eq=False)
class Columns:
    """The columns that a fit reads, or their names. `keys` are those that make groups.

    `counts` says how they were counted, if they came from a lazy frame.
    """

    durations: Any
    event_observed: Any = None
    entry: Any = None
    weights: Any = None
    upper_bound: Any = None
    cluster: Any = None
    keys: list[Any] = field(default_factory=list)
    counts: Counts | None = None

    def taken_from(self, data: Any, options: dict[str, Any]) -> Columns:
        """The columns that these names stand for."""
        if self.durations is None:
            raise ValueError("durations must name the column of the times of exit")
        if (lazy := as_lazy(data)) is None:
            return self.of(Frame(data))
        given = {role: name for role, name in self._roles.items() if name is not None}
        from hazardry._input.lazy import count_lazily  # narwhals is slow to import

        counts = count_lazily(lazy, given, self.keys, options)
        return Columns(**counts.columns, keys=counts.keys, counts=counts)

    def of(self, frame: Frame) -> Columns:
        columns = {role: frame[name] for role, name in self._roles.items()}
        return Columns(**columns, keys=[frame[name] for name in self.keys])

    @property
    def _roles(self) -> dict[str, Any]:
        return {role: name for role, name in vars(self).items() if role not in ("keys", "counts")}

    def read_with(self, *options: Any) -> Rows:
        """With the READ_OPTIONS in their order."""
        return self.read(dict(zip(READ_OPTIONS, options, strict=True)))

    def read(self, options: dict[str, Any]) -> Rows:
        chosen = {name: options[name] for name in READ_OPTIONS if name in options}
        chosen["cluster"] = self.cluster
        others = self.event_observed, self.entry, self.weights
        if self.upper_bound is None:
            rows = read_rows(self.durations, *others, **chosen)
        else:
            chosen.pop("rounding", None)
            if chosen.pop("event_of_interest", None) is not None:
                problem = "does not apply to interval-censored rows"
                raise ValueError(f"{word('event_of_interest')} {problem}")
            rows = read_bounds(self.durations, self.upper_bound, *others, **chosen)
        if self.counts is None:
            return rows
        guessed = rows.weights_guessed and self.counts.heavy
        return replace(rows, tied=self.counts.tied, weights_guessed=guessed)
