"""Checks that need no truth, on studies of random shape, size and recording.

    python -m benchmarks.scripts.random_labels [--first 0] [--count 400] [QUESTION ...]

Arms that are assigned at random after the fact have one hazard, however it was recorded. So the
largest distance of their hazard ratio from 1, in standard errors, must be small for every way of
asking. And smoothing must not move survival far from Kaplan and Meier's estimate, at times that end
a period. A study fails if either is over LIMIT, with a warning or without.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.random import Generator

from benchmarks.generators.scenarios import Array
from hazardry import (
    HazardRegressionFitter,
    HazardWarning,
    KernelHazardFitter,
    fit_causes,
    fit_groups,
)

DAYS = 800
LIMIT = 4.5
DAY = np.arange(1.0, DAYS + 1)
SHAPES = ("smooth", "jump", "spikes", "spikes", "renewals", "weekly", "early_burst", "late_start")
RECORDINGS = ("exact", "days", "days", "weeks", "months", "visits", "weekdays")
LOOKS = {
    "days": DAY,
    "weeks": DAY[6::7],
    "months": DAY[29::30],
    "weekdays": DAY[DAY % 7 < 5],
    "visits": np.array([14.0, 30, 60, 90, 180, 270, 365, 540, 730]),
}
# The width of 95% limits, in standard errors.
WIDTH = 3.92


def daily_hazard(rng: Generator, shape: str) -> Array:
    level = np.exp(rng.uniform(-8.7, -5.5) + rng.uniform(-1.5, 2) * (DAY / DAYS - 0.5))
    hazard = level * (DAY / 200) ** rng.uniform(-0.4, 0.6)
    if shape == "jump":
        hazard *= np.where(rng.integers(20, 500) < DAY, np.exp(rng.normal()), 1)
    if shape == "spikes":
        hazard[rng.choice(600, rng.integers(1, 5), replace=False)] += rng.uniform(0.05, 0.3)
    if shape == "renewals":
        hazard[DAY % rng.choice([30, 91, 365]) == 0] += rng.uniform(0.02, 0.15)
    if shape == "weekly":
        hazard *= 1 + rng.uniform(0.3, 0.9) * np.sin(2 * np.pi * DAY / 7)
    if shape == "early_burst":
        hazard += rng.uniform(0.01, 0.1) * np.exp(-DAY / rng.uniform(1, 8))
    if shape == "late_start":
        hazard *= rng.integers(30, 120) < DAY
    return hazard


def study(seed: int, most_rows: int = 10**6) -> tuple[pd.DataFrame, str]:
    """The rows, with the columns that any question needs, and how they were recorded."""
    rng = np.random.default_rng(seed)
    shape = rng.choice(SHAPES)
    recording = rng.choice(RECORDINGS)
    size = min(int(10 ** rng.uniform(2.3, 4.9)), most_rows)
    cumulative = np.r_[0, np.cumsum(daily_hazard(rng, shape) + 1e-12)]
    size = max(size, int(200 / -np.expm1(-cumulative[DAYS // 2])))  # each arm needs some events
    death = np.interp(rng.exponential(size=size), cumulative, np.r_[0, DAY], right=np.inf)
    end = rng.uniform(rng.choice([30, 400]), DAYS, size)
    arm = rng.random(size) < rng.choice([0.5, 0.2, 0.1])
    entry = rng.uniform(0, 300, size) * (rng.random(size) < 0.5)
    # Each subject's own visits, which fall on the shared looks if there are any.
    gap = rng.uniform(20, 90, size)
    visits = gap * (np.floor(np.minimum(death, end) / gap) + np.arange(2)[:, None])
    if recording != "exact":
        looks = np.r_[0, LOOKS[recording], np.inf]
        death = looks[looks.searchsorted(death)]
        end, entry = (looks[looks.searchsorted(x, "right") - 1] for x in (end, entry))
    event = death <= end
    data = pd.DataFrame({"time": np.minimum(death, end), "event": event, "arm": arm * 1})
    dated = event & (rng.random(size) < 0.5)
    data["entry"] = entry
    data["cause"] = event * rng.integers(1, 3, size)
    data["score"] = rng.integers(0, 3, size)
    data["lower"] = np.where(dated | ~event, data["time"], visits[0])
    data["upper"] = np.select([dated, event], [data["time"], visits[1]], np.inf)
    return data, str(recording)


def _regression(data: pd.DataFrame, **options: str) -> pd.DataFrame:
    model = HazardRegressionFitter().fit(data, "time", "event", formula="arm + score", **options)
    return model.hazard_ratios()


def _late(data: pd.DataFrame) -> pd.DataFrame:
    return data[data["entry"] < data["time"]]


QUESTIONS: dict[str, Callable[[pd.DataFrame], pd.DataFrame]] = {
    "groups": lambda data: fit_groups(data, "time", "event", by="arm").ratio(),
    "regression": _regression,
    "causes": lambda data: fit_causes(data, "time", "cause", by="arm").ratio(),
    "cause_effects": lambda data: fit_causes(data, "time", "cause", formula="arm").hazard_ratios(),
    "entry": lambda data: fit_groups(_late(data), "time", "event", by="arm", entry="entry").ratio(),
    "entry_effects": lambda data: _regression(_late(data), entry_col="entry"),
    "intervals": lambda data: fit_groups(data, "lower", upper_bound="upper", by="arm").ratio(),
}


def distance(question: str, seed: int, most_rows: int = 10**6) -> float:
    """The largest of the log ratios, in standard errors. It is NaN if any has no finite limits."""
    table = QUESTIONS[question](study(seed, most_rows)[0])
    ratio, lower, upper = np.log(table[["ratio", "lower", "upper"]].dropna().to_numpy().T)
    return float(np.max(np.abs(ratio) / ((upper - lower) / WIDTH)))


def from_steps(seed: int) -> float:
    """The largest gap between smooth survival and Kaplan and Meier's, in standard errors."""
    data, recording = study(seed)
    options = {} if recording == "exact" else {"rounding": "up", "censored_at": "end"}
    fit = KernelHazardFitter().fit(data["time"], data["event"], **options)
    deciles = np.quantile(data["time"][data["event"]], np.linspace(0.1, 0.9, 9), method="lower")
    smooth, steps = (fit.estimate("survival", np.unique(deciles), smooth=x) for x in (True, False))
    errors = (steps["upper"] - steps["lower"]) / WIDTH
    return float(np.max(np.abs(smooth["estimate"] - steps["estimate"]) / errors))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("questions", nargs="*", default=[*QUESTIONS, "survival"])
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=400)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", HazardWarning)
    seeds = range(arguments.first, arguments.first + arguments.count)
    for name in arguments.questions:
        found = {x: from_steps(x) if name == "survival" else distance(name, x) for x in seeds}
        failed = {seed: round(x, 1) for seed, x in found.items() if not x <= LIMIT}
        print(f"{name:14} {len(failed)} of {len(found)} fail {failed or ''}", flush=True)


if __name__ == "__main__":
    main()
