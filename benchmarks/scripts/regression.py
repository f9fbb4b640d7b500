"""The regression's error, coverage, test of variation and speed, against its peers.

    python -m benchmarks.scripts.regression [accuracy] [test] [real] [speed]

regression_peers.csv holds the errors of survPen, mgcv, rstpm2 and coxph on the same samples.
Run nothing else beside `speed`.
"""

from __future__ import annotations

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

from benchmarks.generators.effect_models import COVARIATES, NAMED, PROFILES, Model, random_model
from benchmarks.peers import RECORDS
from benchmarks.peers.live import in_r
from benchmarks.scripts.speed import megabytes, seconds
from hazardry import HazardRegressionFitter, HazardWarning

SIZES = (400, 2000)
REPLICATES = 16
TEST_REPLICATES = 400
UNSEEN = range(1000, 1060)  # the tuning uses lower seeds
REAL = {
    "veteran": ("time", "status", "trt karno age"),
    "rotterdam": ("rtime", "recur", "age grade nodes pgr hormon"),
    "transform(pbc, dead = status == 2, logbili = log(bili))": (
        "time",
        "dead",
        "age logbili protime edema albumin",
    ),
}
BAM = """
cuts <- quantile(d$time[d$event == 1], 1:39 / 40)
fit <- function(discrete) min(replicate(3, system.time({
  s <- survSplit(Surv(time, event) ~ ., d, cut = cuts, start = "t0", episode = "k")
  s$t <- ave((s$t0 + s$time) / 2, s$k)
  mgcv::bam(event ~ s(t) + s(t, by = treated) + s(t, by = score) + s(t, by = smoker) +
    offset(log(time - t0)), family = poisson, data = s, discrete = discrete)
})[[3]]))
data.frame(usual = fit(FALSE), discrete = fit(TRUE))
"""


def fitted(data: pd.DataFrame) -> HazardRegressionFitter:
    with warnings.catch_warnings(action="ignore", category=HazardWarning):
        return HazardRegressionFitter().fit(data, "time", "event", entry_col="entry")


def errors(model: Model, size: int, replicate: int) -> dict[str, float]:
    fit = fitted(model.sample(size, replicate))
    t = model.grid
    effect = model.log_ratios(t)
    truth = model.hazards(PROFILES, t)
    ratios, band = (
        np.log(fit.hazard_ratios(t, band=x).iloc[:, 2:].to_numpy().T.reshape(3, 3, -1))
        for x in (False, True)
    )
    hazard = fit.to_frame(PROFILES, t).iloc[:, 2:].to_numpy().T.reshape(3, 3, -1)
    seen = np.isfinite(hazard[0, 0])  # a random model may have nobody left by its last times
    effect, truth, ratios, band, hazard = (
        x[..., seen] for x in (effect, truth, ratios, band, hazard)
    )
    return {
        "effect": np.mean((ratios[0] - effect) ** 2),
        "hazard": np.mean(((hazard[0] - truth) ** 2).sum(axis=1) / (truth**2).sum(axis=1)),
        "effect coverage": np.mean((ratios[1] <= effect) & (effect <= ratios[2])),
        "hazard coverage": np.mean((hazard[1] <= truth) & (truth <= hazard[2])),
        "band": np.mean(np.all((band[1] <= effect) & (effect <= band[2]), axis=1)),
    }


def mean_errors(case: tuple[str | int, int]) -> pd.Series:
    name, size = case
    model, count = (NAMED[name], REPLICATES) if isinstance(name, str) else (random_model(name), 4)
    return pd.DataFrame([errors(model, size, replicate) for replicate in range(count)]).mean()


def accuracy() -> None:
    peers = pd.read_csv(RECORDS / "regression_peers.csv", index_col=[0, 1])
    best = peers[peers["peer"] != "cox"].groupby(level=[0, 1])[["effect", "hazard"]].min()
    with ProcessPoolExecutor() as pool:
        table = pd.DataFrame(pool.map(mean_errors, best.index), best.index)
        unseen = pd.DataFrame(pool.map(mean_errors, [(s, SIZES[s % 2]) for s in UNSEEN]))
    table["effect against cox"] = table["effect"] / peers[peers["peer"] == "cox"]["effect"]
    table[list(best)] /= best
    print(table.round(2).to_string(), np.exp(np.log(table).mean()).round(3).to_string(), sep="\n\n")
    print("\nOn random models:", unseen.iloc[:, 2:].mean().round(3).to_string(), sep="\n")


def rejections(case: tuple[str, int]) -> pd.DataFrame:
    model = NAMED[case[0]]
    samples = [model.sample(case[1], 100 + replicate) for replicate in range(TEST_REPLICATES)]
    ours = np.array([fitted(sample).summary["p varying"] for sample in samples])
    code = """do.call(rbind, lapply(split(d, d$sample), function(d) {
      cox.zph(coxph(Surv(entry, time, event) ~ treated + score + smoker, d, x = TRUE,
                    control = coxph.control(timefix = FALSE)))$table[1:3, "p"]
    }))"""
    theirs = in_r(code, pd.concat(x.assign(sample=i) for i, x in enumerate(samples))).to_numpy()
    shares = {"ours": (ours < 0.05).mean(axis=0), "cox.zph": (theirs < 0.05).mean(axis=0)}
    return pd.DataFrame({"varies": list(map(callable, model.effects)), **shares}, COVARIATES)


def test() -> None:
    cases = [(name, size) for name in NAMED for size in SIZES]
    with ProcessPoolExecutor() as pool:
        table = pd.concat(dict(zip(cases, pool.map(rejections, cases), strict=True)))
    print(table.round(3).to_string())


def real() -> None:
    for source, (time, event, names) in REAL.items():
        data = in_r(source)[[time, event, *names.split()]].dropna().astype(float)
        cox = f"m <- coxph(Surv({time}, {event}) ~ ., d)"
        columns = "cox = coef(m), se = sqrt(diag(vcov(m))), zph = head(cox.zph(m)$table[, 3], -1)"
        theirs = in_r(f"{cox}; data.frame({columns})", data).set_axis(names.split())
        constant, fit = (HazardRegressionFitter(x).fit(data, time, event) for x in (False, "auto"))
        theirs["gap in se"] = (constant.params_ - theirs["cox"]) / theirs["se"]
        theirs["p varying"] = fit.summary["p varying"]
        times = np.array([0, 30, 183, 365]) * (1 if source == "veteran" else 10)
        ratios = fit.hazard_ratios(times).pivot_table("ratio", "covariate", "time")
        print(source, theirs.join(np.log(ratios)).round(4).to_string(), "", sep="\n")


def large_sample(size: int, terms: int) -> pd.DataFrame:
    """Half of the effects halve at the median time."""
    rng = np.random.default_rng(size)
    x = rng.normal(size=(size, terms))
    draws = rng.exponential(size=size)
    early = np.exp(0.2 * x.sum(axis=1))
    late = np.exp(x @ np.resize([0.2, 0.1], terms))
    death = np.where(draws < 0.6 * early, draws / early, 0.6 + (draws - 0.6 * early) / late)
    exit_ = rng.exponential(4, size)
    return (
        pd.DataFrame(x).add_prefix("x").assign(time=np.minimum(death, exit_), event=death < exit_)
    )


def speed() -> None:
    def fit(data: pd.DataFrame) -> pd.DataFrame:
        return HazardRegressionFitter().fit(data, "time", "event").hazard_ratios()

    small = NAMED["waning"].sample(2000, 0).drop(columns="entry")
    ours = seconds(lambda: fit(small))
    bam = in_r(BAM, small).iloc[0]
    print(f"2,000 rows: {1e3 * ours:.0f} ms, {bam['usual'] / ours:.0f} times faster than bam,")
    print(f"  and {bam['discrete'] / ours:.0f} times faster than bam(discrete = TRUE)")
    large = large_sample(10**6, 10)
    cox = in_r("data.frame(system.time(coxph(Surv(time, event) ~ ., d))[[3]])", large).iloc[0, 0]
    ours = seconds(lambda: fit(large))
    memory = megabytes(lambda: fit(large)) * 1e6
    print(f"A million rows: {ours:.1f} s, {cox / ours:.1f} times faster than coxph,")
    print(f"  in {memory / large.memory_usage().sum():.1f} times the input's memory")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (accuracy, test, real, speed)}
    for name in sys.argv[1:] or parts:
        parts[name]()
