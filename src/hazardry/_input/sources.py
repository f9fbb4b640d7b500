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
# The options that need rows of subjects, and so do not apply to a life table.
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
        """The columns that these names stand for, in a frame that is in memory."""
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
        """Read the rows, given the values of READ_OPTIONS in their order."""
        return self.read(dict(zip(READ_OPTIONS, options, strict=True)))

    def read(self, options: dict[str, Any]) -> Rows:
        """Check the columns, and give them as rows of subjects or of a life table."""
        rows = self._read_rows(options) if self.exposure is None else self._read_life_table(options)
        return with_background(rows, self.background, options.get("time_unit"), self.durations)

    def _read_rows(self, options: dict[str, Any]) -> Rows:
        unit = options.get("time_unit")
        event_of_interest = options.get("event_of_interest")
        weight_type = one_of("weight_type", options.get("weight_type", "auto"), WEIGHT_TYPES)
        if weight_type == "sampling" and self.weights is None:
            raise ValueError(f"{setting('weight_type', 'sampling')} needs {setting('weights')}")
        bounded = self.upper_bound is not None
        if event_of_interest is not None and self.event_observed is None:
            raise ValueError(
                f"{word('event_of_interest')} needs the event codes, in {word('event_observed')}"
            )

        # Each column is checked by itself, and then against the others.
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
        columns = {role: readers[role](x) for role, x in others.items() if x is not None}
        require_same_length(**{first: times}, **columns)
        codes = columns.get("event_observed")
        if codes is None:
            observed = np.ones(len(times), bool)
        else:
            observed = read_events(codes, event_of_interest)
        if codes is not None and event_of_interest is None:
            self._review_event_name(codes)

        rows = Rows(
            durations=times,
            observed=observed,
            entry=columns.get("entry"),
            weights=columns.get("weights"),
            sampling=weight_type == "sampling",
            cluster=columns.get("cluster"),
            tied=None if self.counts is None else self.counts.tied,
        )
        if weight_type == "auto":
            if self.for_regression and rows.has_fractions:
                rows = replace(rows, sampling=True)
            elif self.counts is None or self.counts.heavy:
                rows = replace(rows, weights_guessed=True)

        if bounded:
            claimed = observed if codes is not None and event_of_interest is None else None
            rows = with_bounds(rows, columns["upper_bound"], claimed)
        elif not SHIFTS.get(options.get("rounding", "auto")):  # else an exit may precede its entry
            rows.refuse_early_exits()
        if event_of_interest is not None and codes is not None:
            rows = _with_other_causes(rows, observed, codes)
            rows = replace(rows, several_codes=len(distinct_codes(codes)) > 2)
        rows.review(weight_type)
        return rows

    def _review_event_name(self, codes: NDArray[Any]) -> None:
        """In the ADaM standard for trials, CNSR is 0 for an event. Tests of it keep its name."""
        series = self.event_observed if codes.dtype.kind != "b" else None
        series_name = getattr(series, "name", None)
        if "CNSR" in (str(name).upper() for name in (self.event_name, series_name)):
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
        wrong = rows.observed != (numbers > 0)
        refuse_rows(word("event_observed"), wrong, "contradicts the bounds", codes, advice)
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
        unit = options.get("time_unit")
        rows = read_life_table(
            self.durations, self.upper_bound, self.event_observed, self.exposure, unit
        )
        if self.cluster is None:
            return rows
        return replace(rows, cluster=read_clusters("cluster", self.cluster))


def with_background(rows: Rows, given: Any, time_unit: str | None, times: Any) -> Rows:
    """The rows with a checked background. A background of zero is none.

    `times` is the column that the rows were read from, whose index the background must share.
    """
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


def _with_other_causes(rows: Rows, of_interest: Mask, codes: Any) -> Rows:
    """The rows with the events that are not of interest marked as other causes.

    Any finite upper bound is an event. Without bounds, any code but 0 is, provided that some rows
    have the code 0 for censoring.
    """
    if rows.lower is not None:
        problem = f"is the event, but {word('upper_bound')} is infinite,"
        refuse_rows(word("event_observed"), of_interest & ~rows.observed, problem, codes)
        return rows.of_cause(of_interest)
    is_numeric = codes.dtype.kind in "biuf"
    censored = np.asarray((codes if is_numeric else codes.astype(object)) == 0)
    if not (censored & ~of_interest).any():
        return rows
    return replace(rows, observed=of_interest | ~censored).of_cause(of_interest)


def with_bounds(rows: Rows, upper: Array, claimed: Mask | None) -> Rows:
    """The rows, whose durations are lower bounds, with an event at each finite upper bound.

    `claimed` is the user's own column of events, if any, which must agree with the bounds.
    """
    lower = rows.durations
    entry = rows.entry
    inverted = lower > upper * (1 + SAME_TIME)
    refuse_rows(word("lower_bound"), inverted, f"is after {word('upper_bound')}", lower)
    exact = upper <= lower * (1 + SAME_TIME)
    has_event = np.isfinite(upper)
    # lifelines marks the exact events, and others mark all that were found. Either adds nothing.
    if claimed is not None and np.any(claimed != has_event):
        advice = (
            "It must be 1 just where the bounds are equal, or just where the upper one is finite. "
            f"For a censored row, make {word('upper_bound')} inf."
        )
        wrong = claimed != exact
        refuse_rows(word("event_observed"), wrong, "contradicts the bounds", claimed, advice)
    if entry is not None:
        lower = np.where((lower == 0) & has_event & (entry < upper), entry, lower)  # left censoring
        late = entry > lower * (1 + SAME_TIME)
        refuse_rows("entry", late, f"is after {word('lower_bound')}", entry)
    exits = np.where(has_event & ~exact, upper, lower)
    return replace(rows, durations=exits, observed=has_event, lower=lower)
