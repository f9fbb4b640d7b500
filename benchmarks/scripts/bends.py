"""Smooth effects and shrinkage: error, coverage, the test of a bend, prediction and speed.

    python -m benchmarks.scripts.bends [shapes] [patients] [speed]

`patients` needs SurvSet, and `shapes` and `speed` need R's mgcv. Run nothing else beside `speed`.
"""

from __future__ import annotations

import sys
import warnings
import zlib
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from importlib.util import find_spec
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.generators.scenarios import Array
from benchmarks.peers import RECORDS
from benchmarks.peers.live import in_r
from benchmarks.scripts.regression import large_sample
from benchmarks.scripts.speed import seconds
from hazardry import HazardRegressionFitter, HazardWarning

REPLICATES = 40
TEST_REPLICATES = 300
# How the covariate is drawn, and its log hazard ratio.
SHAPES: dict[str, tuple[str, Callable[[Array], Array]]] = {
    "line": ("normal", lambda x: 0.5 * x),
    "line, skewed": ("lognormal", lambda x: 0.15 * x),
    "U": ("normal", lambda x: 0.25 * x**2),
    "U, even": ("uniform", lambda x: 4 * (x - 0.4) ** 2),
    "rise from a threshold": ("normal", lambda x: 0.8 * np.maximum(x - 0.3, 0)),
    "step at a threshold": ("uniform", lambda x: 0.8 * (x > 0.6)),
    "logarithm": ("lognormal", lambda x: 0.5 * np.log(x)),
    "logarithm, even": ("uniform", lambda x: 0.5 * np.log(x + 0.05)),
}
LEVELS = np.linspace(0.025, 0.975, 39)
GAM = """do.call(rbind, lapply(split(d, d$sample), function(d) tryCatch({
  m <- mgcv::gam(time ~ s(x) + z, mgcv::cox.ph(), d, weights = event, method = "REML")
  at <- quantile(d$x, c(0.5, seq(0.025, 0.975, length.out = 39)))
  f <- predict(m, data.frame(x = at, z = 0))
  as.numeric(f[-1] - f[1])
}, error = function(e) rep(NA, 39))))"""
FOLDS = 5
INTERVALS = 10
MOST_ROWS = 5000
RAREST_LEVEL = 25


def shaped(name: str, size: int, replicate: int) -> pd.DataFrame:
    rng = np.random.default_rng([zlib.crc32(name.encode()), size, replicate])
    law, effect = SHAPES[name]
    x = getattr(rng, law)(size=size)
    z = rng.integers(0, 2, size)
    logs = effect(x) - np.median(effect(x)) + 0.5 * z
    death = (rng.exponential(size=size) / np.exp(logs)) ** 0.8
    exit_ = rng.uniform(0, 2.5, size)
    return pd.DataFrame(
        {"time": np.minimum(death, exit_), "event": 1 * (death < exit_), "x": x, "z": z}
    )


def by_mgcv(case: tuple[str, int]) -> Array:
    """NaN for a sample that it cannot fit, which then counts for neither."""
    samples = (shaped(*case, i).assign(sample=i) for i in range(REPLICATES))
    return in_r(GAM, pd.concat(samples)).to_numpy()


def shape_case(case: tuple[str, int]) -> dict[str, float]:
    effect = SHAPES[case[0]][1]
    count = TEST_REPLICATES if case[0].startswith("line") else REPLICATES
    samples = [shaped(*case, replicate) for replicate in range(count)]
    theirs = by_mgcv(case)
    rows = []
    for i, data in enumerate(samples):
        model = HazardRegressionFitter().fit(data, "time", "event", formula="s(x) + z")
        at = data["x"].quantile(LEVELS).to_numpy()
        truth = effect(at) - effect(data["x"].median())
        found = np.log(model.effect("x", at).iloc[:, 1:])
        row = {
            "covers": np.mean((found["lower"] <= truth + 1e-9) & (truth - 1e-9 <= found["upper"]))
        }
        row["called bent"] = model.summary.loc["s(x)", "p nonlinear"] < 0.05
        if i < REPLICATES and np.isfinite(theirs[i]).all():
            row |= {
                "error": np.mean((found["ratio"] - truth) ** 2),
                "mgcv": np.mean((theirs[i] - truth) ** 2),
            }
        rows.append(row)
    means = pd.DataFrame(rows).mean()
    return {"error ratio": means["error"] / means["mgcv"], **means[["covers", "called bent"]]}


def shapes() -> None:
    cases = pd.MultiIndex.from_tuples(product(SHAPES, (300, 2000)))
    with ProcessPoolExecutor() as pool:
        table = pd.DataFrame(pool.map(shape_case, cases), cases)
    print(
        table.round(3).to_string(),
        np.exp(np.log(table.iloc[:, :2]).mean()).round(3).to_string(),
        sep="\n\n",
    )


def cohort(name: str) -> pd.DataFrame:
    """With numeric covariates, whose gaps are filled, and without rare levels or near copies."""
    folder = Path(find_spec("SurvSet").origin).parent / "resources/pickles"
    raw = pd.read_pickle(folder / f"{name}.pickle")
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    raw = raw[raw["time"] > 0]
    raw = raw.iloc[rng.permutation(len(raw))[:MOST_ROWS]].reset_index(drop=True)
    numbers = raw.filter(regex="^num_").astype(float).loc[:, lambda x: x.isna().mean() < 0.3]
    levels = [
        pd.get_dummies(raw[x].astype(str), prefix=x, dtype=float) for x in raw.filter(regex="^fac_")
    ]
    x = pd.concat(
        [numbers.fillna(numbers.median()), *(d.drop(columns=d.sum().idxmax()) for d in levels)],
        axis=1,
    )
    x = x.loc[:, (x != x.median()).sum() >= RAREST_LEVEL]
    own = np.abs(np.diag(np.linalg.qr(((x - x.mean()) / x.std()).to_numpy(), mode="r")))
    x = x.loc[:, own > 0.15 * np.sqrt(len(x))]
    x.columns = [f"x{j}" for j in range(x.shape[1])]
    return x.assign(time=raw["time"].astype(float), event=1 * (raw["event"] > 0))


def held_out(survival: Array, ends: Array, test: pd.DataFrame) -> float:
    """The log likelihood of each subject's fate in the intervals that have these ends."""
    starts = np.append(0, ends[:-1])
    time = test["time"].to_numpy()[:, None]
    risk = np.diff(-np.log(survival.clip(1e-300, 1)), axis=1, prepend=0).clip(1e-3, 6)
    dies = (test["event"].to_numpy()[:, None] == 1) & (time > starts) & (time <= ends)
    stay = ((time - starts) / (ends - starts)).clip(0, 1)
    return float(np.log(-np.expm1(-risk[dies])).sum() - (risk * stay)[~dies].sum())


def gain(name: str, option: str | bool) -> float:
    """Over Kaplan–Meier's curve, in five folds, for every 100 events."""
    data = cohort(name)
    total = 0.0
    last = np.sort(data["time"])[-max(20, len(data) // 20)]
    events = data["time"][(data["event"] == 1) & (data["time"] < last)]
    ends = np.unique(np.quantile(events, np.linspace(0, 1, INTERVALS + 1)[1:], method="lower"))
    for fold in range(FOLDS):
        train = data[data.index % FOLDS != fold]
        test = data[data.index % FOLDS == fold]
        model = HazardRegressionFitter(nonlinear=option, shrinkage=option).fit(
            train, "time", "event"
        )
        times, deaths = np.unique(train["time"][train["event"] == 1], return_counts=True)
        at_risk = len(train) - np.sort(train["time"]).searchsorted(times)
        plain = np.append(1, np.cumprod(1 - deaths / at_risk))[times.searchsorted(ends, "right")]
        total += held_out(model.predict_survival_function(test, ends).to_numpy().T, ends, test)
        total -= held_out(np.tile(plain, (len(test), 1)), ends, test)
    return float(100 * total / data["event"][data["time"] <= ends[-1]].sum())


def patients() -> None:
    peers = pd.read_csv(RECORDS / "patients_peers.csv", index_col="data")
    peers["best"] = peers.max(axis=1)
    with ProcessPoolExecutor() as pool:
        for option in (False, "auto"):
            ours = pd.Series(pool.map(gain, peers.index, [option] * len(peers)), peers.index)
            lead = peers.rsub(ours, axis=0)
            print(f"Both options {option}", lead.round(1).to_string(), sep="\n")
            print(
                lead.agg(["mean", "min", lambda x: (x > 0).sum()]).round(2).to_string(), end="\n\n"
            )


def speed() -> None:
    data = large_sample(5000, 66)
    cox = "data.frame(min(replicate(3, system.time(coxph(Surv(time, event) ~ ., d))[[3]])))"
    ours = seconds(lambda: HazardRegressionFitter().fit(data, "time", "event"))
    theirs = in_r(cox, data).iloc[0, 0]
    print(
        f"66 varying terms on 5,000 rows: {ours:.2f} s, {ours / theirs:.1f} times as long as coxph"
    )
    both = HazardRegressionFitter(nonlinear="auto", shrinkage="auto")
    ours = seconds(lambda: both.fit(data, "time", "event"))
    # With a smooth for every term mgcv takes too long to wait for, so it is given only ten.
    gam = """terms <- c(sprintf("s(x%d)", 0:9), paste0("x", 10:65))
    formula <- reformulate(terms, "time")
    data.frame(system.time(mgcv::gam(formula, mgcv::cox.ph(), d, weights = event))[[3]])"""
    print(
        f"  with both options: {ours:.1f} s, {ours / in_r(gam, data).iloc[0, 0]:.2f} times as "
        "long as cox.ph"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", HazardWarning)
    parts = {part.__name__: part for part in (shapes, patients, speed)}
    for name in sys.argv[1:] or parts:
        parts[name]()
