"""The tables of `estimate` and `contrast`, from what the user typed."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hazardry._input.columns import as_column
from hazardry._input.timeline import TIMELINE_POINTS, even_in_log, read_times
from hazardry._numbers import answers
from hazardry._numbers.answers import Question
from hazardry._numbers.cohorts.background import CAUSES
from hazardry._numbers.predictions import require_room
from hazardry._numbers.profiles import Profiles
from hazardry._numbers.quantities import (
    HAZARD,
    INCIDENCE,
    QUANTILE,
    Quantity,
    quantity_named,
)
from hazardry._numbers.ratios.p_values import hazard_contrast
from hazardry._numbers.targets import CrudeSample, Sample, Target
from hazardry._saved.earlier import compare
from hazardry._util.arrays import Array
from hazardry._util.checks import error_rate, one_of
from hazardry._util.messages import (
    about,
    about_group,
    group_label,
    literal,
    one_warning_each,
    setting,
    word,
)

QUARTILES = (0.25, 0.5, 0.75)
# A plot of quantiles has this many even shares.
DRAWN_SHARES = 100
COLUMNS = "estimate", "lower", "upper", "p_value"


@dataclass(frozen=True)
class Request:
    """A checked question. Without `at`, each curve takes times that suit it.

    `net` says that the fit has a background, and `logx` that it is to be drawn on a log axis.
    """

    quantity: Quantity
    at: Array | None
    given: float | None
    alpha: float
    net: bool = False
    logx: bool = False

    @property
    def label(self) -> str:
        return self.quantity.net_label if self.net else self.quantity.label

    @property
    def is_crude(self) -> bool:
        """Whether it asks for the chances of death from the disease and from other causes."""
        return self.net and self.quantity is INCIDENCE

    @classmethod
    def of(
        cls, quantity: Any, at: Any, given: Any, alpha: float, unit: str | None, drawn: Any = None
    ) -> Request:
        """For a plot, `drawn` has its options."""
        return cls.at_times(quantity_named(quantity), at, given, alpha, unit, drawn)

    @classmethod
    def at_times(
        cls,
        quantity: Quantity,
        at: Any,
        given: Any,
        alpha: float,
        unit: str | None,
        drawn: Any = None,
    ) -> Request:
        if quantity is QUANTILE:
            usual = np.arange(1, DRAWN_SHARES) / DRAWN_SHARES if drawn is not None else QUARTILES
            at = _shares(usual if at is None else at)
        elif at is not None:
            at = read_times(word("at"), at, unit)
        if at is not None and not len(at):
            raise ValueError(f"{word('at')} is empty; leave it out to get some from the data")
        if given is not None:
            given = read_times("given", given, unit)
            if len(given) != 1:
                raise ValueError(f"given must be one time; got {len(given):,}")
            given = float(given[0])
        return cls(quantity, at, given, error_rate(alpha), logx=bool((drawn or {}).get("logx")))

    def about(self, samples: Iterable[Sample]) -> Request:
        return replace(self, net=any(x.has_background for own in samples for x in own.curves))

    def question(self, targets: Sequence[Target], timeline: Array | None = None) -> Question:
        at = _usual_times(self, targets, timeline) if self.at is None else self.at
        return Question(self.quantity, at, self.given, self.alpha, self.at is not None)


def _shares(values: Any) -> Array:
    name = word("the shares in at")
    if as_column(name, values).dtype.kind == "m":
        raise ValueError(f"for quantiles, {name} must be numbers between 0 and 1, and not times")
    shares = read_times(name, values, None)
    wrong = (shares <= 0) | (shares >= 1)
    if wrong.any():
        raise ValueError(
            f"for quantiles, {word('the shares in at')} must be between 0 and 1, such as 0.5 for "
            f"the median; got {literal(float(shares[wrong][0]))}"
        )
    return shares


def _usual_times(request: Request, targets: Sequence[Target], timeline: Array | None) -> Array:
    """The timeline, with both sides of each spike. Steps have the times at which they come."""
    models = [model for target in targets for model in target.models]
    if timeline is None:
        lines = [model.timeline for model in models]
        timeline = lines[0].copy()
        if not all(np.array_equal(timeline, x) for x in lines):
            low = max(x[0] for x in lines)
            high = min(x[-1] for x in lines)
            if not low < high:
                raise ValueError(f"the timelines do not overlap; give {setting('at')}")
            timeline = np.linspace(low, high, TIMELINE_POINTS)
    if request.logx:
        timeline = even_in_log(timeline, [model.records.table for model in models])
    times = timeline
    end = min(x.follow_up.ends[-1] for x in targets)
    if all(isinstance(x, Sample) and not x.smooth for x in targets):
        steps = [x.step_times for x in targets if isinstance(x, Sample)]
        times = np.unique(np.concatenate([*steps, [end]]))
    else:
        for model in models:
            times = model.with_spikes(times)
    given = request.given
    if request.quantity is not HAZARD or given is not None:
        start = given or 0.0
        for follow_up in (x.follow_up for x in targets):
            end = min(end, follow_up.ends[follow_up.ends[:-1].searchsorted(start)])
        times = np.append(start, times[times > start])
    return times[(times <= end) | (np.arange(len(times)) == 0)]


def long_form(
    columns: Array, at: Array, keys: Mapping[str, Sequence[Any] | pd.Index | None]
) -> pd.DataFrame:
    """From columns with an axis for each key, and one for `at`. A key of None gets no column."""
    places = np.indices(columns.shape[1:]).reshape(columns.ndim - 1, -1)
    labels = {
        name: pd.Index(values, tupleize_cols=False).to_flat_index()[own]
        for (name, values), own in zip(keys.items(), places, strict=False)
        if values is not None
    }
    numbers = dict(zip(COLUMNS, columns.reshape(len(columns), -1), strict=False))
    return pd.DataFrame(labels | {"at": at[places[-1]]} | numbers)


def _joined(tables: list[pd.DataFrame], causes: Sequence[Any] | None) -> pd.DataFrame:
    """By cause, and within that in the order given."""
    table = pd.concat(tables, ignore_index=True) if len(tables) > 1 else tables[0]
    if causes is None or "cause" not in table:
        return table
    order = pd.Index(causes, tupleize_cols=False).get_indexer(table["cause"])
    return table.iloc[np.argsort(order, kind="stable")].reset_index(drop=True)


def _keys(request: Request, causes: Sequence[Any] | None, group: Any) -> dict[str, Any]:
    by_cause = request.quantity.by_cause
    return {"cause": causes if by_cause else None, "group": None if group is None else [group]}


def targets_of(
    request: Request, samples: Mapping[Any, Sample], causes: list[Any] | None, smooth: Any
) -> tuple[Mapping[Any, Target], list[Any] | None]:
    """What the request is about in each sample, and the names of any causes."""
    if not isinstance(smooth, bool | np.bool_):
        raise ValueError(
            f"smooth must be {literal(True)} or {literal(False)}; got {literal(smooth)}"
        )
    horizon = max(sample.curves[0].records.table.end for sample in samples.values())
    samples = {key: replace(x, smooth=bool(smooth), horizon=horizon) for key, x in samples.items()}
    if request.is_crude:
        return {key: CrudeSample.of(sample) for key, sample in samples.items()}, CAUSES
    return samples, causes


@one_warning_each()
def of_samples(
    request: Request, samples: Mapping[Any, Target], causes: Sequence[Any] | None, name: str = ""
) -> pd.DataFrame:
    """A key of None stands for the only sample. `name` is what tells the others apart."""
    tables = []
    for key, sample in samples.items():
        with about_group(name, key):
            question = request.question([sample])
            columns = answers.answer(sample, question)
        tables.append(long_form(columns, question.at, _keys(request, causes, key)))
    return _joined(tables, causes)


@one_warning_each()
def of_profiles(
    request: Request,
    profiles: Profiles,
    causes: Sequence[Any] | None,
    timeline: Array | None,
    names: pd.Index | None = None,
) -> pd.DataFrame:
    """For the rows with these `names`, or averaged."""
    keys = {"cause": _keys(request, causes, None)["cause"], "row": names}
    if names is None:
        question = request.question([profiles], timeline)
        return long_form(answers.answer(profiles, question), question.at, keys)
    parts = list(profiles.by_stratum())
    question = request.question(
        [max((x for _, x in parts), key=lambda x: x.follow_up.ends[-1])], timeline
    )
    require_room(len(names), len(question.at))
    columns = np.empty((3, len(keys["cause"] or [None]), len(names), len(question.at)))
    for rows, part in parts:
        with about(
            None if len(parts) == 1 else f"the stratum of row {group_label(names[rows[0]])}"
        ):
            columns[:, :, rows] = answers.answer(part, question)
    return long_form(columns, question.at, keys)


@one_warning_each()
def contrasts(
    request: Request,
    arms: Mapping[Any, Target],
    reference: Any,
    scale: Any,
    causes: Sequence[Any] | None,
    timeline: Array | None = None,
) -> pd.DataFrame:
    """Each of the other arms against the reference."""
    scale = one_of("scale", scale, ("difference", "ratio"))
    tables = []
    for key in (key for key in arms if key != reference):
        pair = arms[key], arms[reference]
        question = request.question(pair, timeline)
        with about(
            f"{group_label(key)} against {group_label(reference)}" if len(arms) > 2 else None
        ):
            if request.quantity is HAZARD and isinstance(pair[0], Sample):
                pair[0].review_hazard()
                pairs = zip(*(x.models for x in pair), strict=True)
                found = [hazard_contrast(compare(x, y, True), question, scale) for x, y in pairs]
                columns = np.stack(found, axis=1)
            else:
                columns = answers.contrast(pair, question, scale)
        tables.append(long_form(columns[:, :, None], question.at, _keys(request, causes, key)))
    table = _joined(tables, causes)
    others = [key for key in arms if key != reference]
    table.columns.name = contrast_title(others, reference, scale)
    return table


def contrast_title(others: Sequence[Any], reference: Any, scale: str) -> str:
    first = group_label(others[0]) if len(others) == 1 else "each"
    sign = "/" if scale == "ratio" else "−"
    return f"{first} {sign} {group_label(reference)}"
