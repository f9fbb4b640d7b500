"""Excess hazards in simulated registries: error, coverage and speed.

    python -m benchmarks.scripts.excess [peers] [accuracy] [speed]

excess_peers.csv holds the errors of survPen, rstpm2 and relsurv on the samples of `peers`.
`speed` times rstpm2 too, if R has it. Run nothing else beside it.
"""

from __future__ import annotations

import sys
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
import pandas as pd

from benchmarks.generators.effect_models import COVARIATES, PROFILES, Model
from benchmarks.generators.scenarios import Array, bump
from benchmarks.peers import RECORDS
from benchmarks.peers.live import in_r
from benchmarks.scripts.speed import seconds
from hazardry import HazardRegressionFitter, HazardWarning, KernelHazardFitter, Population

SIZES = (400, 4000)
REPLICATES = 40
YEARS = np.array([1.0, 5.0, 10.0])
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
RECORDED = {
    "early_deaths": (
        lambda t: 0.02 + 0.35 * np.exp(-t / 1.2),
        (-0.4, lambda t: 0.1 + 0.6 * np.exp(-t), 0.5),
        "exact",
    ),
    "slow_relapse": (
        lambda t: 0.02 + 0.15 * bump(t, 2.5, 1.5),
        (lambda t: -0.8 + 0.1 * t, 0.2, 0.6),
        "exact",
    ),
    "steady_excess": (0.07, (-0.5, 0.4, 0.3), "exact"),
}
RECORDED_REPLICATES = 12
STPM2 = """
suppressMessages(library(rstpm2))
fit <- function() stpm2(Surv(time, event) ~ treated + score + smoker + bhazard(rate), d, df = 4,
  tvc = list(treated = 2, score = 2, smoker = 2))
data.frame(min(replicate(if (nrow(d) > 1e4) 1 else 5, system.time(fit())[[3]])))
"""


def background(people: pd.DataFrame, t: Array | float = 0.0) -> Array:
    """The population's rate for each row, at each time t after the age and year in that row."""
    age, year = (np.floor(people[[name]].to_numpy() + t) for name in ("age", "year"))
    male = people[["sex"]].to_numpy() == "male"
    return (4e-4 + 2e-5 * np.exp(0.1 * age)) * (1 + 0.5 * male) * 0.985 ** (year - 2000)


SEXES = "female", "male"
TABLE = pd.DataFrame(product(range(111), range(2000, 2025), SEXES), columns=["age", "year", "sex"])
POPULATION = Population(TABLE.assign(rate=background(TABLE)), by="sex")


def model_named(name: str) -> Model:
    return Model(name, *(MODELS | RECORDED)[name][:2], 8, 12, 0.04)


def registry(name: str, size: int, replicate: int) -> pd.DataFrame:
    """excess_peers.csv was computed on exactly these draws, so they must not change."""
    data = model_named(name).sample(size, replicate)
    records = (MODELS | RECORDED)[name][2]
    rng = np.random.default_rng([zlib.crc32(name.encode()), size, replicate, 1])
    data["age"] = (70 + 9 * data["score"]).clip(30, 92)
    data["year"] = rng.uniform(2000, 2010, size)
    data["sex"] = rng.choice(SEXES, size)
    edges = np.linspace(0, 12, 1201)
    totals = np.pad(background(data, edges[1:] - 0.005).cumsum(axis=1) * 0.01, ((0, 0), (1, 0)))
    draws = zip(rng.exponential(size=size), totals, strict=True)
    other = np.array([np.interp(draw, total, edges, right=np.inf) for draw, total in draws])
    data = data.assign(
        event=data["event"] | (other < data["time"]), time=np.fmin(other, data["time"])
    )
    if records == "months":
        return data.assign(
            time=np.where(data["event"], np.ceil(12 * data["time"]), np.floor(12 * data["time"]))
            / 12
        )
    if records == "period":
        data = data.assign(entry=(2005 - data["year"]).clip(0))
    return data[data["time"] > data["entry"]]


def truths(name: str) -> dict[str, Array]:
    """The cohort's net survival and crude chances at the YEARS, and its net hazard on the grid."""
    model = model_named(name)
    edges = np.linspace(0, 10, 501)
    data = registry(name if name in RECORDED else "cure", 20_000, 999)
    t = edges[1:] - 0.01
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
    matched = POPULATION.match(data["age"], data["year"], sex=data["sex"])
    return {"background": matched, "time_unit": "years"}


def regression(data: pd.DataFrame, **options: object) -> HazardRegressionFitter:
    return HazardRegressionFitter().fit(
        data, "time", "event", formula=" + ".join(COVARIATES), **options
    )


def covers(table: pd.DataFrame, truth: Array) -> float:
    return np.mean((table["lower"] <= truth) & (truth <= table["upper"]))


def errors(name: str, data: pd.DataFrame, truth: dict[str, Array]) -> dict[str, float]:
    model = model_named(name)
    options = options_for(data)
    fit = KernelHazardFitter().fit(data["time"], data["event"], entry=data["entry"], **options)
    effects = regression(data, entry_col="entry", **options)
    t = model.grid
    net = [fit.estimate("survival", YEARS, smooth=x) for x in (True, False)]
    net.append(effects.estimate("survival", YEARS))
    gaps = [x["estimate"] - truth["survival"] for x in net]
    ratios = effects.hazard_ratios(t)
    profiles = effects.to_frame(PROFILES, t)
    log_ratios = model.log_ratios(t)
    hazards = model.hazards(PROFILES, t)
    misses = profiles["hazard"].to_numpy().reshape(hazards.shape) - hazards
    constant = [not callable(x) for x in model.effects]
    return {
        **{x: np.mean(gap**2) for x, gap in zip(("error", "steps", "model"), gaps, strict=True)},
        "effect error": np.mean((np.log(ratios["ratio"]) - log_ratios.ravel()) ** 2),
        "hazard error": np.mean((misses**2).sum(axis=1) / (hazards**2).sum(axis=1)),
        "bias": gaps[0].iloc[-1],
        "net": covers(net[0], truth["survival"]),
        "net by steps": covers(net[1], truth["survival"]),
        "net by model": covers(net[2], truth["survival"]),
        "crude": covers(fit.estimate("incidence", YEARS), truth["incidence"]),
        "hazard": covers(fit.to_frame(t), truth["hazard"]),
        "ratios": covers(ratios, np.exp(log_ratios).ravel()),
        "profiles": covers(profiles, hazards.ravel()),
        "false variation": np.mean(effects.summary["p varying"][constant] < 0.05),
    }


def mean_errors(case: tuple[str, int]) -> pd.Series:
    truth = truths(case[0])
    count = RECORDED_REPLICATES if case[0] in RECORDED else REPLICATES
    with warnings.catch_warnings(action="ignore", category=HazardWarning):
        samples = (registry(*case, replicate) for replicate in range(count))
        return pd.DataFrame([errors(case[0], data, truth) for data in samples]).mean()


def peers() -> None:
    recorded = pd.read_csv(RECORDS / "excess_peers.csv", index_col=[0, 1, 2])
    best = recorded.groupby(level=[0, 1]).min()
    with ProcessPoolExecutor() as pool:
        ours = pd.DataFrame(pool.map(mean_errors, best.index), best.index)
    table = ours[["effect error", "hazard error", "error"]].set_axis(list(best), axis=1) / best
    table = table.join(ours[["ratios", "profiles", "net"]].add_prefix("coverage of "))
    print(table.round(2).to_string(), np.exp(np.log(table).mean()).round(3).to_string(), sep="\n\n")


def accuracy() -> None:
    cases = pd.MultiIndex.from_product([MODELS, SIZES])
    with ProcessPoolExecutor() as pool:
        table = pd.DataFrame(pool.map(mean_errors, cases), cases)
    table = table.drop(columns=["effect error", "hazard error"])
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
            rates = background(data, data[["time"]].to_numpy())
            theirs = in_r(STPM2, data.drop(columns="sex").assign(rate=rates)).iloc[0, 0]
            print(f"  {theirs / ours:.0f} times faster than stpm2")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (peers, accuracy, speed)}
    for name in sys.argv[1:] or parts:
        parts[name]()
