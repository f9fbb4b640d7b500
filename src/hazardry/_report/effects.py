"""A regression's results as pandas objects."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from hazardry._engine.features import as_columns
from hazardry._fitting.regression_model import Regression
from hazardry._input.timeline import even_in_log, read_times
from hazardry._numbers.cohorts.rows import Predictors
from hazardry._numbers.effects import p_varying, ratios_over_time, ratios_to_first, wald_tests
from hazardry._numbers.predictions import require_room
from hazardry._numbers.profiles import hazard_limits
from hazardry._report.tables import as_count, as_text
from hazardry._util.arrays import MARGIN, ROUNDING, Array
from hazardry._util.checks import positive
from hazardry._util.messages import level

EXCESS = "Hazards and their ratios are in excess of the background, as {:.0%} of the deaths are."
SHRUNK = "The effects were shrunk towards none, so their limits and p-values lean on that too."


def summary(fit: Regression, alpha: float | None = None) -> pd.DataFrame:
    """lifelines' columns for a Cox model, and the tests of variation and of any bends."""
    alpha = fit.read_alpha(alpha)
    tests = wald_tests(fit, alpha)
    columns = {
        "coef": tests.limits[0],
        "exp(coef)": tests.ratios[0],
        "se(coef)": tests.errors,
        f"coef lower {level(alpha)}": tests.limits[1],
        f"coef upper {level(alpha)}": tests.limits[2],
        f"exp(coef) lower {level(alpha)}": tests.ratios[1],
        f"exp(coef) upper {level(alpha)}": tests.ratios[2],
        "z": tests.statistics,
        "p": tests.p_values,
        "p varying": p_varying(fit),
    }
    if fit.bends is not None:
        columns["p nonlinear"] = np.full(len(fit.terms), np.nan)
        columns["p nonlinear"][fit.bends.terms] = fit.bends.p_values
    return pd.DataFrame(columns, pd.Index(fit.terms, name="covariate"))


def summary_text(table: pd.DataFrame, digits: int) -> str:
    """A ratio and its limits get enough digits to tell them from 1 and from each other."""
    text = table.map(f"{{:#.{digits}g}}".format).where(table.notna(), "NaN")
    ratios = table.filter(regex=r"^(exp|lower|upper)")
    sizes = np.nan_to_num(np.maximum(table["se(coef)"], table["coef"].abs() / 10), nan=1)
    needed = np.maximum(np.ceil(-np.log10(sizes.clip(ROUNDING, 1))).astype(int) + 1, digits)
    for name, column in ratios.items():
        text[name] = [f"{x:#.{count}g}" for x, count in zip(column, needed, strict=True)]
    return text.to_string()


def description(fit: Regression) -> list[str]:
    """The counts, and how the times were read, in lines of text."""
    facts: dict[str, Any] = fit.facts
    counts = {"rows": facts["rows"]}
    if abs(facts["subjects"] - facts["rows"]) > MARGIN:
        counts["weighted"] = as_count(facts["subjects"])
    counts |= {"events": as_count(facts["events"])}
    counts |= {name: facts[name] for name in ("clusters", "strata") if facts[name]}
    lines = [
        ", ".join(f"{as_text(count)} {name}" for name, count in counts.items()),
        f"Times {facts['times']}; variance {facts['variance']}.",
    ]
    if facts.get("in excess") is not None:
        lines.append(EXCESS.format(facts["in excess"]))
    if facts.get("shrunk"):
        lines.append(SHRUNK)
    if len(fit.baselines) == 1:
        lines += fit.baselines[0].model.state.notes
    return lines


def features(fit: Regression, strata: Sequence[str]) -> pd.DataFrame:
    """Those of each baseline, and then those of each term's hazard ratio for one unit."""
    of_effects = fit.curves.effects.features
    if of_effects is None:
        raise ValueError("this model was saved by version 0.3.0 or earlier; fit it again")
    table = pd.DataFrame(of_effects)
    table = table[table["term"] < len(fit.terms)]
    terms = table.pop("term").to_numpy(np.intp)
    with np.errstate(over="ignore"):
        table["ratio"] **= 1 / fit.scales[terms]

    names = [f"(baseline {label})" for label in strata] or ["(baseline)"]
    baselines = [pd.DataFrame(x.model.state.features or as_columns([])) for x in fit.baselines]
    covariates = [name for name, own in zip(names, baselines, strict=False) for _ in own.index]
    covariates += [fit.terms[term] for term in terms]
    table = pd.concat([*baselines, table], ignore_index=True)
    table.insert(0, "covariate", np.array(covariates, dtype=str))
    return table


def effect_frame(fit: Regression, rows: Array, time: Any, alpha: float | None) -> pd.DataFrame:
    """The hazard ratio of each other row to the first, at one time or averaged over time."""
    if time is not None:
        time = read_times("time", time, fit.time_unit)
        if len(time) != 1:
            raise ValueError(f"time must be one time; got {len(time):,}")
    ratios = ratios_to_first(fit, rows, time, fit.read_alpha(alpha))
    return pd.DataFrame(dict(zip(("ratio", "lower", "upper"), ratios, strict=True)))


def long_table(name: str, keys: Any, times: Array, columns: dict[str, Array]) -> pd.DataFrame:
    """By key and then by time, from columns that are shaped (keys, times)."""
    keys = pd.Index(keys, tupleize_cols=False).to_flat_index()
    labels = {name: keys.repeat(len(times)), "time": np.tile(times, len(keys))}
    return pd.DataFrame(labels | {name: column.ravel() for name, column in columns.items()})


def hazard_ratios(fit: Regression, times: Any, band: bool, alpha: float | None) -> pd.DataFrame:
    times = fit.read_times(times)
    ratios = ratios_over_time(fit, times, fit.read_alpha(alpha), band)
    columns = dict(zip(("ratio", "lower", "upper"), ratios, strict=True))
    return long_table("covariate", fit.terms, times, columns)


def hazard_frame(
    predictors: Predictors, names: Any, times: Array, per: float, alpha: float | None
) -> pd.DataFrame:
    per = positive("per", per)
    require_room(len(names), len(times))
    limits = per * hazard_limits(predictors, times, predictors.fit.read_alpha(alpha))
    columns = dict(zip(("hazard", "lower", "upper"), limits, strict=True))
    return long_table("row", names, times, columns)


def standardized_frame(
    values: list[Any], curves: list[dict[str, Array]], times: Array, per: float
) -> pd.DataFrame:
    columns = {name: np.array([curve[name] for curve in curves]) for name in curves[0]}
    for name in ("hazard", "lower", "upper"):
        columns[name] *= positive("per", per)
    return long_table("value", values, times, columns)


def log_times(fit: Regression, times: Array, options: dict[str, Any]) -> Array:
    """The default times of a plot, which are even in the log if its `options` have such an axis."""
    tables = [baseline.model.records.table for baseline in fit.baselines]
    return even_in_log(times, tables) if tables and options.get("logx") else times


def drawn_times(fit: Regression, times: Array) -> Array:
    """The times, and both sides of each spike of a baseline, which they could miss."""
    for baseline in fit.baselines:
        times = baseline.model.with_spikes(times)
    return times
