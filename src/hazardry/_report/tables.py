"""Results as pandas objects, in lifelines' conventions."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from hazardry._engine.features import as_columns
from hazardry._fitting.curve_limits import pointwise_z
from hazardry._fitting.model import Model, Result
from hazardry._fitting.raw_rates import read_bins, review_bins
from hazardry._input.timeline import even_in_log
from hazardry._likelihood.brackets import Brackets
from hazardry._likelihood.records import Records
from hazardry._numbers.periods import period_table, probabilities, raw_rates
from hazardry._numbers.step_curves import step_limits
from hazardry._numbers.trend_cells import trend_table
from hazardry._saved.earlier import compare
from hazardry._util.arrays import SLACK, Array
from hazardry._util.checks import positive
from hazardry._util.messages import level, setting

# A curve of a model, at some times.
Reader = Callable[[Model, Array], Array]

NET = "The curve is the cohort's net hazard, in excess of the population's."
SHARED_EXCESS = (
    "The curve is the hazard in excess of the background, as if all had the same excess."
)


def on_times(times: Array, columns: dict[Any, Array]) -> pd.DataFrame:
    """A frame of copies, so that nothing a user does to it reaches the fit."""
    index = pd.Index(times, name="timeline", copy=True)
    values = np.array(list(columns.values())).T
    return pd.DataFrame(values, index, _labels(*columns).view(), copy=False)


@lru_cache(typed=True)
def _labels(*names: Any) -> pd.Index:
    """These are kept, since making them would be a noticeable part of a small fit's time."""
    return pd.Index(list(names))


def long_by(name: str, keys: list[Any], frames: list[pd.DataFrame], spare: str) -> pd.DataFrame:
    """The frames in one, after a column of their keys. It is called `spare` if `name` is taken."""
    table = pd.concat(frames, ignore_index=True)
    labels = [key for key, frame in zip(keys, frames, strict=True) for _ in frame.index]
    table.insert(0, spare if name in table else name, pd.Series(labels))
    return table


def series(result: Result, estimate: Reader, times: Any, label: Any) -> pd.Series:
    times = result.shown.read_times(times)
    return pd.Series(
        estimate(result.model, times), times, name=result.shown.label if label is None else label
    )


def curve_frame(
    result: Result,
    times: Any = None,
    per: float = 1.0,
    band: bool = False,
    alpha: float | None = None,
) -> pd.DataFrame:
    """Columns time, hazard, lower, upper and bandwidth, on the timeline or at `times`."""
    model = result.model
    per = positive("per", per)
    alpha = result.shown.read_alpha(alpha)
    if times is None:
        times = model.timeline.copy()
        bandwidths = model.bandwidths
        curve = model.curve
    else:
        times = result.shown.read_times(times)
        bandwidths = model.bandwidth_at(times)
        curve = model.curve_at(times, bandwidths)
    z = model.band_z(alpha, times) if band else pointwise_z(alpha)
    lower, upper = model.limits(curve, z, band)
    rates = {"hazard": per * curve.hazard, "lower": per * lower, "upper": per * upper}
    return pd.DataFrame({"time": times, **rates, "bandwidth": bandwidths})


def limits_frame(result: Result, alpha: float | None = None, band: bool = False) -> pd.DataFrame:
    """The lower and the upper limit on the timeline, named as lifelines names them."""
    model = result.model
    alpha = result.shown.read_alpha(alpha)
    z = model.band_z(alpha, model.timeline) if band else pointwise_z(alpha)
    limits = model.limits(model.curve, z, band)
    return on_times(model.timeline, dict(zip(_limit_names(result, alpha), limits, strict=True)))


def step_frame(result: Result, estimate: Reader) -> pd.DataFrame:
    times = _step_times(result)
    return on_times(times, {result.shown.label: estimate(result.model, times)})


def step_limits_frame(result: Result) -> pd.DataFrame:
    model = result.model
    times = _step_times(result)
    alpha = result.shown.alpha
    limits = (
        step_limits(model, times, alpha)
        if model.review_survival()
        else np.full((2, len(times)), np.nan)
    )
    return on_times(times, dict(zip(_limit_names(result, alpha), limits, strict=True)))


def _step_times(result: Result) -> Array:
    """The timeline if one was given, and otherwise each recorded time."""
    records = result.model.records
    if result.shown.timeline_given:
        return result.model.timeline
    times = event_table(records).index.to_numpy()
    return times if records.brackets is None else np.union1d(times, records.brackets.lower)


def _limit_names(result: Result, alpha: float) -> Sequence[str]:
    shown = result.shown
    return shown.ci_labels or [f"{shown.label}_{x}_{1 - alpha:g}" for x in ("lower", "upper")]


def crude_rates(result: Result, bins: Any, per: float) -> pd.DataFrame:
    table = pd.DataFrame(raw_rates(result.model, _edges(result, bins)))
    table["rate"] *= positive("per", per)
    return table


def periods(result: Result, bins: Any, per: float, alpha: float | None) -> pd.DataFrame:
    model = result.model
    per = positive("per", per)
    alpha = result.shown.read_alpha(alpha)
    edges = model.records.period_edges() if bins is None else None
    edges = _edges(result, bins) if edges is None else edges
    if len(edges) < 2:
        raise ValueError("bins lie within one recorded period; give edges that span a whole one")
    if np.ndim(bins):  # a probability depends on the length of its period
        review_bins(model.records.intervals, result.shown.read_times(bins))
    columns = period_table(model, edges, alpha)
    table = pd.DataFrame(columns)
    table["probability"] = probabilities(model, columns, chosen=np.ndim(bins) > 0)
    table[["hazard", "lower", "upper"]] *= per
    return table[table["exposure"] > 0].reset_index(drop=True)


def contrast_frame(
    first: Result,
    second: Result,
    alike: bool,
    kind: str,
    times: Any,
    band: bool,
    alpha: float | None,
    per: float = 1.0,
) -> pd.DataFrame:
    """Columns time, the "ratio" or the "difference", lower and upper."""
    comparison = compare(first.model, second.model, alike)
    per = positive("per", per)
    times = comparison.times if times is None else first.shown.read_times(times)
    estimate, lower, upper = comparison.contrast(kind, times, first.shown.read_alpha(alpha), band)
    limits = {"lower": per * lower, "upper": per * upper}
    table = pd.DataFrame({"time": times, kind: per * estimate, **limits})
    sign = "/" if kind == "ratio" else "−"
    table.columns.name = f"{first.shown.label} {sign} {second.shown.label}"
    return table


def trends(result: Result, alpha: float | None = None) -> pd.DataFrame:
    return pd.DataFrame(trend_table(result.model, result.shown.read_alpha(alpha)))


def features(result: Result) -> pd.DataFrame:
    model = result.model
    if model.records.table.total_events == 0:
        return pd.DataFrame(as_columns([]))
    if model.state.features is None:
        raise ValueError(
            "features come from the default estimator, and this fit has another, or was saved by "
            f"version 0.3.0 or earlier. Fit again with {setting('bandwidth', 'auto')}, and leave "
            "the estimator out."
        )
    return pd.DataFrame(model.state.features)


def _edges(result: Result, bins: Any) -> Array:
    model = result.model
    settings = result.model.problem.settings
    if bins is None:
        events = model.records.intervals.total_events
        root = np.sqrt(events) if model.records.overlapping is None else np.cbrt(events)
        bins = int(np.clip(root, settings.fewest_bins, settings.most_bins))
    return read_bins(model.records, bins, model.timeline, result.shown.time_unit)


def drawn_frame(
    result: Result, per: float = 1.0, band: bool = False, logx: bool = False
) -> pd.DataFrame:
    """The curve on the timeline and on both sides of each spike, which the timeline could miss."""
    model = result.model
    times = log_times([result], model.timeline) if logx else None
    if model.has_detail:
        times = model.with_spikes(model.timeline if times is None else times)
    return curve_frame(result, times, per, band)


def log_times(results: Sequence[Result], times: Array) -> Array | None:
    """For a log axis, in place of these times. None if the user has chosen them."""
    if any(result.shown.timeline_given for result in results):
        return None
    return even_in_log(times, [result.model.records.table for result in results])


def event_table(records: Records) -> pd.DataFrame:
    """lifelines' table, whose `at_risk` also counts those who enter at that very time."""
    table = records.table
    if records.is_life_table:  # it does not say who left or entered
        unknown = np.full(len(table.times), np.nan)
        times = table.times
        counts = [unknown, table.events, unknown, unknown, table.at_risk]
    else:
        entered = np.zeros(len(table.times)) if table.entered is None else table.entered
        times = table.times
        removed = table.removed
        censored = removed - table.events
        rows = np.stack([removed, table.events, censored, entered, table.at_risk + entered])
        if table.at_risk[0] > 0:
            if times[0] > 0:
                times = np.append(0.0, times)
                rows = np.insert(rows, 0, 0.0, axis=1)
            rows[-2:, 0] = table.at_risk[0]
        rows *= table.weight_scale
        whole = rows.max() < 2**53 and np.all(rows == np.rint(rows))
        counts = list(rows.astype(np.int64) if whole else rows)
    names = ["removed", "observed", "censored", "entrance", "at_risk"]
    index = pd.Index(times, name="event_at", copy=True)
    return pd.DataFrame(dict(zip(names, counts, strict=True)), index)


def selection(model: Model) -> pd.DataFrame:
    columns = model.state.selection
    spread = np.broadcast_arrays(*columns.values())
    return pd.DataFrame({name: x.flatten() for name, x in zip(columns, spread, strict=True)})


def summary(result: Result) -> dict[str, Any]:
    model = result.model
    records = model.records
    table = records.table
    estimator = model.method.estimator
    facts: dict[str, Any] = {"subjects": _subjects(records)}
    method = model.state.limits_method or estimator.limits_method
    rows = records.clustered_rows
    if rows is not None and rows.cluster is not None:
        facts |= {"rows": len(rows.exits), "clusters": rows.clusters}
        method += ", and for clusters"

    events = max(table.total_events, records.intervals.total_events)  # see Records.of_rows
    low = model.bandwidths.min()
    high = model.bandwidths.max()
    times, sentences = _reading(model)
    facts |= {
        "events": as_count(events * table.weight_scale),
        "times": times,
        "kernel": model.method.kernel.name,
        "estimator": estimator.name,
        "rule": estimator.rule.name,
        "bandwidth": float(low) if low == high else " to ".join(map(_three_digits, (low, high))),
        "interval": f"{level(result.shown.alpha)} pointwise, from the {method}",
    }
    if sentences:
        facts["reading"] = " ".join(sentences)
    return facts


def _subjects(records: Records) -> int | float | None:
    if records.is_life_table:
        return None
    table = records.table
    if table.squared is not None:  # sampling weights
        return as_count(table.removed.sum() * table.weight_scale)
    return as_count(records.intervals.subjects)


def _reading(model: Model) -> tuple[str, list[str]]:
    """How the times were read, in a few words and in sentences."""
    records = model.records
    times = "as recorded"
    sentences = []
    if records.mortality is not None:
        sentences.append(NET if records.mortality.followed else SHARED_EXCESS)
    if records.is_life_table:
        times = "life table"
    elif records.brackets is not None:
        times = "interval-censored"
        sentences.append(_about_brackets(records.brackets))
        if records.widened is not None:
            sentences.append("The exact times are tied, and were read as rounded up.")
    elif records.recording and model.problem.reads_intervals:
        times = str(records.recording)
        sentences += records.recording.in_words()
    return times, [*sentences, *model.state.notes]


def _about_brackets(brackets: Brackets) -> str:
    scale = brackets.known.weight_scale
    widths = brackets.upper - brackets.lower
    counts = brackets.weights.sum(), brackets.known.total_events
    inexact, exact = (as_text(as_count(scale * x)) for x in counts)
    return (
        f"Of the events, {exact} are exact, and {inexact} lie in intervals whose mean length is "
        f"{_three_digits(np.average(widths, weights=brackets.weights))}."
    )


def as_text(value: Any) -> str:
    if value is None:
        return "unknown"
    if isinstance(value, int):
        return f"{value:,}"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _three_digits(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"


def as_count(value: float) -> int | float:
    return round(value) if abs(value - round(value)) <= SLACK * value else float(value)
