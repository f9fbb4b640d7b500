"""Excess hazards in simulated registries: error, coverage and speed.

    python -m benchmarks.excess [accuracy] [speed]

The peers are Pohar Perme's steps and, if R has it, rstpm2. Run nothing else beside `speed`.
"""

from __future__ import annotations

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
import pandas as pd

from benchmarks.effect_models import COVARIATES, PROFILES, Model
from benchmarks.r_peers import in_r
from benchmarks.scenarios import Array, bump
from benchmarks.speed import seconds
from hazardry import HazardRegressionFitter, HazardWarning, KernelHazardFitter, Population

SIZES, REPLICATES, YEARS = (400, 4000), 40, np.array([1.0, 5.0, 10.0])
# `score` stands for age. The records are exact, in whole months, or those of a period analysis.
MODELS = {
    "cure": (lambda t: 0.5 * np.exp(-t), (-0.5, 0.3, 0.4), "exact"),
    "slight": (lambda t: 0.015 + 0 * t, (-0.4, 0.5, 0.3), "exact"),
    "lethal": (
        lambda t: 0.05 + 1.2 * np.exp(-t / 1.5),
        (-0.3, lambda t: 0.6 / (1 + t), 0.2),
        "months",
    ),
    "relapse": (
        lambda t: 0.01 + 0.1 * bump(t, 3, 1.2),
        (lambda t: 0.1 * t - 0.7, -0.2, 0.5),
        "period",
    ),
    "rising": (lambda t: 0.02 + 0.012 * t, (-0.5, 0.0, lambda t: 0.8 * np.exp(-t / 3)), "exact"),
}
STPM2 = """
suppressMessages(library(rstpm2))
fit <- function() stpm2(Surv(time, event) ~ treated + score + smoker + bhazard(rate), d, df = 4,
  tvc = list(treated = 2, score = 2, smoker = 2))
data.frame(min(replicate(if (nrow(d) > 1e4) 1 else 5, system.time(fit())[[3]])))
"""


def population_rate(age: Array, year: Array) -> Array:
    return (5e-4 + 3e-5 * np.exp(0.095 * np.floor(age))) * 0.99 ** (np.floor(year) - 2000)


TABLE = pd.DataFrame(product(range(120), range(2000, 2030)), columns=["age", "year"])
POPULATION = Population(TABLE.assign(rate=population_rate(TABLE["age"], TABLE["year"])))


def model_named(name: str) -> Model:
    return Model(name, *MODELS[name][:2], 8, 12, 0.03)


def background(data: pd.DataFrame, t: Array) -> Array:
    return population_rate(*(data[[name]].to_numpy() + t for name in ("age", "year")))


def registry(name: str, size: int, replicate: int) -> pd.DataFrame:
    data, rng = model_named(name).sample(size, replicate), np.random.default_rng([size, replicate])
    data = data.assign(
        age=(68 + 11 * data["score"]).clip(25, 95), year=rng.uniform(2000, 2015, size)
    )
    edges = np.linspace(0, 12, 601)
    totals = np.pad(background(data, edges[1:] - 0.01).cumsum(axis=1) * 0.02, ((0, 0), (1, 0)))
    draws = zip(rng.exponential(size=size), totals, strict=True)
    other = np.array([np.interp(draw, total, edges, right=np.inf) for draw, total in draws])
    data = data.assign(
        event=data["event"] | (other < data["time"]), time=np.fmin(other, data["time"])
    )
    if MODELS[name][2] == "months":
        return data.assign(
            time=np.where(data["event"], np.ceil(12 * data["time"]), np.floor(12 * data["time"]))
            / 12
        )
    if MODELS[name][2] == "period":
        data = data.assign(entry=(2008 - data["year"]).clip(0))
    return data[data["time"] > data["entry"]]


def truths(name: str) -> dict[str, Array]:
    """The cohort's net survival and crude chances at the YEARS, and its net hazard on the grid."""
    model, edges = model_named(name), np.linspace(0, 10, 501)
    data, t = registry("cure", 20_000, 999), edges[1:] - 0.01
    rates = np.stack([model.hazards(data, t), background(data, t)])
    net, alive = (np.exp(-0.02 * (x.cumsum(axis=1) - x / 2)) for x in (rates[0], rates.sum(axis=0)))
    hazard = (net * rates[0]).sum(axis=0) / net.sum(axis=0)
    crude = 0.02 * (alive * rates).mean(axis=1).cumsum(axis=1)
    return {
        "survival": np.interp(YEARS, edges[1:], np.exp(-0.02 * hazard.cumsum())),
        "incidence": np.ravel([np.interp(YEARS, edges[1:], x) for x in crude]),
        "hazard": np.interp(model.grid, t, hazard),
    }


def options_for(data: pd.DataFrame) -> dict[str, object]:
    return {"background": POPULATION.match(data["age"], data["year"]), "time_unit": "years"}


def regression(data: pd.DataFrame, **options: object) -> HazardRegressionFitter:
    return HazardRegressionFitter().fit(
        data, "time", "event", formula=" + ".join(COVARIATES), **options
    )


def covers(table: pd.DataFrame, truth: Array) -> float:
    return np.mean((table["lower"] <= truth) & (truth <= table["upper"]))


def errors(name: str, data: pd.DataFrame, truth: dict[str, Array]) -> dict[str, float]:
    model, options = model_named(name), options_for(data)
    fit = KernelHazardFitter().fit(data["time"], data["event"], entry=data["entry"], **options)
    effects, t = regression(data, entry_col="entry", **options), model.grid
    net = [fit.estimate("survival", YEARS, smooth=x) for x in (True, False)]
    net.append(effects.estimate("survival", YEARS))
    gaps = [x["estimate"] - truth["survival"] for x in net]
    constant = [not callable(x) for x in model.effects]
    return {
        **{x: np.mean(gap**2) for x, gap in zip(("error", "steps", "model"), gaps, strict=True)},
        "bias": gaps[0].iloc[-1],
        "net": covers(net[0], truth["survival"]),
        "net by steps": covers(net[1], truth["survival"]),
        "net by model": covers(net[2], truth["survival"]),
        "crude": covers(fit.estimate("incidence", YEARS), truth["incidence"]),
        "hazard": covers(fit.to_frame(t), truth["hazard"]),
        "ratios": covers(effects.hazard_ratios(t), np.exp(model.log_ratios(t)).ravel()),
        "profiles": covers(effects.to_frame(PROFILES, t), model.hazards(PROFILES, t).ravel()),
        "false variation": np.mean(effects.summary["p varying"][constant] < 0.05),
    }


def mean_errors(case: tuple[str, int]) -> pd.Series:
    truth = truths(case[0])
    with warnings.catch_warnings(action="ignore", category=HazardWarning):
        samples = (registry(*case, replicate) for replicate in range(REPLICATES))
        return pd.DataFrame([errors(case[0], data, truth) for data in samples]).mean()


def accuracy() -> None:
    cases = pd.MultiIndex.from_product([MODELS, SIZES])
    with ProcessPoolExecutor() as pool:
        table = pd.DataFrame(pool.map(mean_errors, cases), cases)
    table[["error", "model"]] = table[["error", "model"]].div(table.pop("steps"), axis=0)
    print("error and model are squared errors of net survival over those of Pohar Perme's steps.")
    print(table.round(3).to_string(), table.mean().round(3).to_string(), sep="\n\n")


def speed() -> None:
    has_peer = in_r("data.frame(requireNamespace('rstpm2', quietly = TRUE))").iloc[0, 0]
    large = pd.concat([registry("rising", 20_000, k) for k in range(50)], ignore_index=True)
    for data in (registry("rising", 2000, 0), large):
        plain = seconds(lambda data=data: regression(data))
        ours = seconds(lambda data=data: regression(data, **options_for(data)))
        print(f"{len(data):,} rows: {ours:.3g} s, {ours / plain:.1f} times as long as without")
        if has_peer:
            rates = population_rate(data["age"] + data["time"], data["year"] + data["time"])
            theirs = in_r(STPM2, data.assign(rate=rates)).iloc[0, 0]
            print(f"  {theirs / ours:.0f} times faster than stpm2")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (accuracy, speed)}
    for name in sys.argv[1:] or parts:
        parts[name]()
