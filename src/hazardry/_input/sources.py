"""From a user's columns, or their names in a frame, to checked rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hazardry._input.background import Background, for_index, refuse_with_background
from hazardry._input.columns import (
    as_column,
    distinct_codes,
    read_amounts,
    read_clusters,
    read_codes,
    read_events,
    refuse_rows,
    require_same_index,
    require_same_length,
)
from hazardry._input.frames import Frame, LazyCounts, as_lazy
from hazardry._input.life_table import read_life_table
from hazardry._input.risk_table import SAME_TIME
from hazardry._input.rounding import SHIFTS
from hazardry._input.rows import Rows
from hazardry._util.arrays import Array, Mask
from hazardry._util.checks import one_of
from hazardry._util.messages import setting, warn, word

READ_OPTIONS = ("event_of_interest", "time_unit", "weight_type", "rounding")
_FOR_ROWS = ("event_of_interest", "weight_type", "rounding", "resolution", "censored_at")
ROLES = "durations", "event_observed", "entry", "weights", "upper_bound", "cluster", "exposure"
WEIGHT_TYPES = ("auto", "frequency", "sampling")


@dataclass(frozen=True, eq=False)
class Columns:
    """The columns that a fit reads, or their names. `keys` are those that make groups.

    `counts` says how they were counted, if they came from a lazy frame. `for_regression` makes
    weights that are not whole numbers sampling weights by default, as R's coxph does. Among names,
    `background` may also be the thing itself. `event_name` is that of the column of events.
    """

    durations: Any
    event_observed: Any = None
    entry: Any = None
    weights: Any = None
    upper_bound: Any = None
    cluster: Any = None
    exposure: Any = None
    keys: list[Any] = field(default_factory=list)
    counts: LazyCounts | None = None
    for_regression: bool = False
    background: Any = None
    event_name: Any = None

    def taken_from(self, data: Any, options: dict[str, Any]) -> Columns:
        """The columns that these names stand for."""
        if self.durations is None:
            raise ValueError("durations must name the column of the times of exit")
        if (lazy := as_lazy(data)) is None:
            return self.of(Frame(data))
        self.review_lazy()
        given = {role: name for role, name in self.roles.items() if name is not None}
        from hazardry._input.lazy import count_lazily  # narwhals is slow to import

        counts = count_lazily(lazy, given, self.keys, options)
        return Columns(
            **counts.columns, keys=counts.keys, counts=counts, event_name=self.event_observed
        )

    def of(self, frame: Frame) -> Columns:
        columns = {role: frame[name] for role, name in self.roles.items()}
        keys = [frame[name] for name in self.keys]
        background = frame[self.background] if self.background_name else self.background
        return replace(
            self, **columns, keys=keys, background=background, event_name=self.event_observed
        )

    def review_lazy(self) -> None:
        if self.background is not None:
            refuse_with_background("a lazy frame", "Every row is needed, so collect it first.")

    @property
    def background_name(self) -> str | None:
        return self.background if isinstance(self.background, str) else None

    @property
    def roles(self) -> dict[str, Any]:
        return {role: name for role, name in vars(self).items() if role in ROLES}

    def read_with(self, *options: Any) -> Rows:
        """With the READ_OPTIONS in their order."""
        return self.read(dict(zip(READ_OPTIONS, options, strict=True)))

    def read(self, options: dict[str, Any]) -> Rows:
        rows = self._read_rows(options) if self.exposure is None else self._read_life_table(options)
        return with_background(rows, self.background, options.get("time_unit"), self.durations)

    def _read_rows(self, options: dict[str, Any]) -> Rows:
        unit = options.get("time_unit")
        code = options.get("event_of_interest")
        kind = one_of("weight_type", options.get("weight_type", "auto"), WEIGHT_TYPES)
        if kind == "sampling" and self.weights is None:
            raise ValueError(f"{setting('weight_type', 'sampling')} needs {setting('weights')}")
        bounded = self.upper_bound is not None
        if code is not None and self.event_observed is None:
            raise ValueError(
                f"{word('event_of_interest')} needs the event codes, in {word('event_observed')}"
            )
        first = "lower_bound" if bounded else "durations"
        others = self.roles
        require_same_index(**{first: others.pop("durations")}, **others)
        times = read_amounts(word(first), self.durations, unit)
        readers: dict[str, Callable[[Any], Any]] = {
            "upper_bound": lambda x: read_amounts(word("upper_bound"), x, unit, endless=True),
            "event_observed": lambda x: read_codes(word("event_observed"), x),
            "entry": lambda x: read_amounts("entry", x, unit),
            "weights": lambda x: read_amounts("weights", x),
            "cluster": lambda x: read_clusters("cluster", x),
        }
        read = {role: readers[role](x) for role, x in others.items() if x is not None}
        require_same_length(**{first: times}, **read)
        codes = read.get("event_observed")
        observed = np.ones(len(times), bool) if codes is None else read_events(codes, code)
        if codes is not None and code is None:
            self._review_event_name(codes)
        rows = Rows(times, observed, read.get("entry"), read.get("weights"), kind == "sampling")
        if kind == "auto" and self.for_regression and rows.has_fractions:
            rows = replace(rows, sampling=True)
        guessed = (
            kind == "auto" and not rows.sampling and (self.counts is None or self.counts.heavy)
        )
        tied = None if self.counts is None else self.counts.tied
        rows = replace(rows, cluster=read.get("cluster"), weights_guessed=guessed, tied=tied)
        if bounded:
            rows = with_bounds(
                rows, read["upper_bound"], observed if codes is not None and code is None else None
            )
        elif not SHIFTS.get(options.get("rounding", "auto")):  # else an exit may precede its entry
            rows.refuse_early_exits()
        if code is not None and codes is not None:
            rows = _with_other_causes(rows, observed, codes)
            rows = replace(rows, several_codes=len(distinct_codes(codes)) > 2)
        rows.review(kind)
        return rows

    def _review_event_name(self, codes: NDArray[Any]) -> None:
        """In the ADaM standard for trials, CNSR is 0 for an event. Tests of it keep its name."""
        own = getattr(self.event_observed, "name", None) if codes.dtype.kind != "b" else None
        if "CNSR" in (str(name).upper() for name in (self.event_name, own)):
            warn(
                "the events are in a column named CNSR, whose 1 is read as an event, though in a "
                f"trial's data it marks censoring. Set {setting('event_of_interest', 0)} if so, "
                f"or {setting('event_of_interest', 1)} if you have already turned it round."
            )

    def read_causes(self, numbers: NDArray[Any], options: dict[str, Any]) -> Rows:
        """The rows with any cause as the event. `numbers` has each row's cause, or 0."""
        if self.upper_bound is None:
            index = getattr(self.event_observed, "index", None)  # which must be that of the others
            observed = pd.Series(numbers > 0, index) if isinstance(index, pd.Index) else numbers > 0
            return replace(self, event_observed=observed, event_name=None).read(options)
        require_same_index(lower_bound=self.durations, event_observed=self.event_observed)
        rows = replace(self, event_observed=None).read(options)
        require_same_length(lower_bound=rows.durations, event_observed=numbers)
        advice = f"A row has a cause just where {word('upper_bound')} is finite."
        codes = as_column("event_observed", self.event_observed)
        refuse_rows(
            word("event_observed"),
            rows.observed != (numbers > 0),
            "contradicts the bounds",
            codes,
            advice,
        )
        return rows

    def _read_life_table(self, options: dict[str, Any]) -> Rows:
        if self.upper_bound is None or self.event_observed is None:
            raise ValueError(
                "a table with exposure needs the start of each interval as durations, its end as "
                "upper_bound, and its number of events as event_observed"
            )
        given = [x for x in ("entry", "weights") if getattr(self, x) is not None]
        given += [x for x in _FOR_ROWS if options.get(x) not in (None, "auto")]
        if given:
            raise ValueError(f"{word(given[0])} does not apply to a life table")
        columns = self.durations, self.upper_bound, self.event_observed, self.exposure
        rows = read_life_table(*columns, options.get("time_unit"))
        return (
            rows
            if self.cluster is None
            else replace(rows, cluster=read_clusters("cluster", self.cluster))
        )


def with_background(rows: Rows, given: Any, time_unit: str | None, times: Any) -> Rows:
    """`times` is the column that the rows were read from. A background of zero is none."""
    if given is None:
        return rows
    require_same_index(durations=times, background=for_index(given))
    background = Background.read(given, len(rows.durations), time_unit)
    if background.is_zero:
        return rows
    if rows.several_codes or rows.other_cause is not None:
        refuse_with_background("competing causes", "Give death from any cause as the event.")
    background.review(rows.entry, rows.durations)
    return replace(rows, background=background)


def _with_other_causes(rows: Rows, own: Mask, codes: Any) -> Rows:
    """An event was found by any finite upper bound. Without bounds, the code 0 is censoring."""
    if rows.lower is not None:
        problem = f"is the event, but {word('upper_bound')} is infinite,"
        refuse_rows(word("event_observed"), own & ~rows.observed, problem, codes)
        return rows.of_cause(own)
    censored = np.asarray(
        codes.astype(object) == 0 if codes.dtype.kind not in "biuf" else codes == 0
    )
    return (
        replace(rows, observed=own | ~censored).of_cause(own) if (censored & ~own).any() else rows
    )


def with_bounds(rows: Rows, upper: Array, claimed: Mask | None) -> Rows:
    """The rows, whose durations are lower bounds, with their events by the upper ones."""
    lower = rows.durations
    entry = rows.entry
    inverted = lower > upper * (1 + SAME_TIME)
    refuse_rows(word("lower_bound"), inverted, f"is after {word('upper_bound')}", lower)
    exact = upper <= lower * (1 + SAME_TIME)
    found = np.isfinite(upper)
    # lifelines marks the exact events, and others mark all that were found. Either adds nothing.
    if claimed is not None and np.any(claimed != found):
        advice = (
            "It must be 1 just where the bounds are equal, or just where the upper one is finite. "
            f"For a censored row, make {word('upper_bound')} inf."
        )
        wrong = claimed != exact
        refuse_rows(word("event_observed"), wrong, "contradicts the bounds", claimed, advice)
    if entry is not None:
        lower = np.where((lower == 0) & found & (entry < upper), entry, lower)  # left censoring
        late = entry > lower * (1 + SAME_TIME)
        refuse_rows("entry", late, f"is after {word('lower_bound')}", entry)
    exits = np.where(found & ~exact, upper, lower)
    return replace(rows, durations=exits, observed=found, lower=lower)
