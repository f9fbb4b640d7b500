"""Limits with clusters and sampling weights, and the error rate and power of trends().

python -m benchmarks.scripts.conclusions [clusters] [trends]
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.generators.scenarios import SCENARIOS, Array, sample
from hazardry import HazardWarning, KernelHazardFitter

Columns = dict[str, Any]
TIMES = np.linspace(0.1, 3, 30)
CLUSTER_REPLICATES = 200
TREND_REPLICATES = 400


def repeated_events(rng: np.random.Generator, people: int) -> tuple[Columns, Array]:
    """Each person's rate is 2·(1 + t)⁻¹ᐟ² times a frailty, for between 3 and 4 units of time."""
    ends = rng.uniform(3, 4, people)
    counts = rng.poisson(rng.exponential(size=people) * 4 * (np.sqrt(1 + ends) - 1))
    ids = np.repeat(np.arange(people), counts + 1)
    event = np.append(ids[1:] == ids[:-1], False)
    exits = np.where(
        event, (1 + rng.random(len(ids)) * (np.sqrt(1 + ends) - 1)[ids]) ** 2 - 1, ends[ids]
    )
    exits = exits[np.lexsort((exits, ids))]
    entry = np.where(np.append(False, event[:-1]), np.roll(exits, 1), 0.0)
    columns = {"durations": exits, "event_observed": event, "entry": entry, "cluster": ids}
    return columns, 2 / np.sqrt(1 + TIMES)


def families(
    rng: np.random.Generator, count: int, size: int, step: float = 0.0
) -> tuple[Columns, Array]:
    """A hazard of 0.5 times a frailty that each family shares."""
    ids = np.repeat(np.arange(count), size)
    death = rng.exponential(2 / rng.exponential(size=count)[ids])
    exit_ = np.minimum(rng.exponential(10, len(ids)), 4)
    if step:
        death = step * np.ceil(death / step)
        exit_ = step * np.ceil(exit_ / step)
    columns = {"durations": np.minimum(death, exit_), "event_observed": death <= exit_}
    return columns | {"cluster": ids}, 0.5 / (1 + 0.5 * TIMES)


def litters(rng: np.random.Generator, count: int) -> tuple[Columns, Array]:
    """Eight littermates die at nearly the same time, which looks like a peak unless allowed for."""
    ids = np.repeat(np.arange(count), 8)
    death = np.abs(rng.exponential(2, count)[ids] + rng.normal(0, 0.02, len(ids)))
    columns = {"durations": np.minimum(death, 4), "event_observed": death <= 4, "cluster": ids}
    return columns, np.full(len(TIMES), 0.5)


def case_cohort(rng: np.random.Generator, size: int) -> tuple[Columns, Array]:
    """All cases, and one in a hundred of the others."""
    death = rng.exponential(50, size)
    exit_ = rng.uniform(1, 5, size)
    case = death <= exit_
    kept = case | (rng.random(size) < 0.01)
    columns = {"durations": np.minimum(death, exit_), "event_observed": case}
    columns = {name: x[kept] for name, x in (columns | {"weights": np.where(case, 1, 100)}).items()}
    return columns | {"weight_type": "sampling"}, np.full(len(TIMES), 0.02)


CLUSTERED: dict[str, Callable[[np.random.Generator], tuple[Columns, Array]]] = {
    "repeated events, 50 people": partial(repeated_events, people=50),
    "repeated events, 500 people": partial(repeated_events, people=500),
    "50 families of 10": partial(families, count=50, size=10),
    "50 hospitals of 400": partial(families, count=50, size=400),
    "50 hospitals of 400, rounded": partial(families, count=50, size=400, step=0.1),
    "500 pairs": partial(families, count=500, size=2),
    "100 litters that die together": partial(litters, count=100),
    "case-cohort": partial(case_cohort, size=20_000),
}


def fitted(columns: Columns) -> KernelHazardFitter:
    with warnings.catch_warnings(action="ignore", category=HazardWarning):
        return KernelHazardFitter().fit(**columns)


def cluster_scores(name: str) -> pd.Series:
    rows = []
    for seed in range(CLUSTER_REPLICATES):
        columns, truth = CLUSTERED[name](np.random.default_rng([seed, 14]))
        fit = fitted(columns)
        row = {}
        alone = {k: x for k, x in columns.items() if k != "cluster"}
        for label, each in (("", fit), (" without", fitted(alone))):
            curve = each.to_frame(TIMES)
            row[f"coverage{label}"] = np.mean((curve["lower"] <= truth) & (truth <= curve["upper"]))
            row[f"error{label}"] = np.mean((curve["hazard"] / truth - 1) ** 2)
        band = fit.to_frame(TIMES, band=True)
        row["band"] = np.all((band["lower"] <= truth) & (truth <= band["upper"]))
        false = ["rising"] + ["falling"] * bool(np.ptp(truth) == 0)
        rows.append(row | {"false trend": fit.trends()["direction"].isin(false).any()})
    means = pd.DataFrame(rows).mean().to_dict()
    means["error"] /= means.pop("error without")
    return pd.Series(means)


def one_row_each() -> float:
    """The largest change in the width of the limits when each row is named as a cluster."""
    changes = []
    for name in ("constant", "hump", "late_entry", "whole_days"):
        columns = dict(
            zip(("durations", "event_observed", "entry"), sample(name, 200, 0), strict=True)
        )
        plain, own = (fitted(columns | x).to_frame() for x in ({}, {"cluster": np.arange(200)}))
        changes.append(
            np.abs((own["upper"] - own["lower"]) / (plain["upper"] - plain["lower"]) - 1)
        )
    return float(np.nanmax(changes))


def trend_scores(case: tuple[str, int, float]) -> pd.Series:
    """`step` rounds the times up to that share of the range, as Kaplan–Meier reads them."""
    name, size, step = case
    rows = []
    scenario = SCENARIOS[name.removesuffix(", late entry")]
    t = np.linspace(0, scenario.horizon, 2001)
    slopes = np.diff(scenario.hazard(t))
    for replicate in range(TREND_REPLICATES):
        exits, observed, entry = sample(name.removesuffix(", late entry"), size, replicate)
        if name.endswith(", late entry"):
            entry = np.random.default_rng(replicate).uniform(0, scenario.stop / 2, size)
            exits, observed, entry = (x[entry < exits] for x in (exits, observed, entry))
        if step:
            width = step * scenario.horizon
            exits = width * np.where(
                observed, np.ceil(exits / width), np.floor(exits / width + 1e-9)
            )
            exits, observed, entry = (x[exits > 0] for x in (exits, observed, entry))
        found = fitted({"durations": exits, "event_observed": observed, "entry": entry}).trends()
        true = [
            np.any(slopes[(t[1:] > start) & (t[:-1] < end)] * (1 if way == "rising" else -1) > 0)
            for start, end, way in found.to_numpy()
        ]
        ways = set(found["direction"][true]) if true else set()
        rows.append({"false": not all(true), "rise": "rising" in ways, "fall": "falling" in ways})
        rows[-1]["both"] = len(ways) == 2
    return pd.DataFrame(rows).mean()


def clusters(pool: ProcessPoolExecutor) -> None:
    table = pd.DataFrame(pool.map(cluster_scores, CLUSTERED), list(CLUSTERED))
    print(table.round(3).to_string())
    print(f"A cluster for each row changes the width by at most {one_row_each():.1%}.\n")


def trends(pool: ProcessPoolExecutor) -> None:
    names = "constant", "constant, late entry", "wear_out", "early_decay", "late_entry", "hump"
    cases = [(name, size, 0.0) for name in (*names, "whole_days") for size in (200, 5000)]
    cases += [("constant", size, step) for size in (200, 50_000) for step in (1 / 8, 1 / 200)]
    table = pd.DataFrame(pool.map(trend_scores, cases), pd.MultiIndex.from_tuples(cases))
    print(table.round(3).to_string())


if __name__ == "__main__":
    parts = {part.__name__: part for part in (clusters, trends)}
    with ProcessPoolExecutor() as workers:
        for part in sys.argv[1:] or parts:
            parts[part](workers)
