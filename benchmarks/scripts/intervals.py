"""Regressions on intervals and on tables, against R's tools: their answers, and their speed.

    python -m benchmarks.scripts.intervals [agreement] [speed]

The Rscript on the PATH needs flexsurv, rstpm2, KMsurv and Epi, which conda-forge has. Run nothing
else beside `speed`.
"""

from __future__ import annotations

import sys

import numpy as np
import pandas as pd

from benchmarks.peers.live import in_r
from benchmarks.scripts.speed import seconds
from hazardry import HazardRegressionFitter

BOUNDS = "Surv(ifelse(lower == 0, NA, lower), ifelse(upper < Inf, upper, NA), type = 'interval2')"
COSMETIC = f"""
flex <- flexsurv::flexsurvspline({BOUNDS} ~ treat, data = d, k = 1)
suppressMessages(library(rstpm2))
d$kind <- ifelse(d$upper == Inf, 0, ifelse(d$lower == d$upper, 1, ifelse(d$lower == 0, 2, 3)))
d$first <- ifelse(d$kind == 2, d$upper, d$lower)
stpm <- stpm2(Surv(first, upper, kind, type = 'interval') ~ treat, d, df = 3)
data.frame(peer = c('flexsurv', 'rstpm2'), coef = c(coef(flex)['treat'], coef(stpm)['treat']),
           se = sqrt(c(vcov(flex)['treat', 'treat'], vcov(stpm)['treat', 'treat'])))
"""
POISSON = """
fit <- glm(D ~ decade + factor(A), poisson, d, offset = log(Y))
data.frame(peer = 'glm', coef = coef(fit)['decade'], se = sqrt(vcov(fit)['decade', 'decade']))
"""
STPM2 = """
suppressMessages(library(rstpm2))
d$kind <- ifelse(d$upper == Inf, 0, ifelse(d$lower == 0, 2, 3))
d$first <- ifelse(d$kind == 2, d$upper, d$lower)
data.frame(min(replicate(3, system.time(stpm2(
  Surv(first, upper, kind, type = 'interval') ~ x0 + x1 + x2, d,
  df = 4, tvc = list(x0 = 2, x1 = 2, x2 = 2)
))[[3]])))
"""


def compared(peers: pd.DataFrame, model: HazardRegressionFitter) -> str:
    coef, se = model.summary[["coef", "se(coef)"]].iloc[0]
    table = peers.assign(ours=coef, our_se=se, gap_in_se=(coef - peers["coef"]) / peers["se"])
    return table.round(4).to_string(index=False)


def agreement() -> None:
    breast = in_r("data(bcdeter, package = 'KMsurv'); bcdeter").fillna({"upper": np.inf})
    model = HazardRegressionFitter(False).fit_interval_censoring(breast, "lower", "upper")
    print("KMsurv's bcdeter", compared(in_r(COSMETIC, breast), model), sep="\n")
    testis = in_r("data(testisDK, package = 'Epi'); testisDK")
    testis = testis.assign(decade=(testis["P"] - 1970) / 10, end=testis["A"] + 1)
    model.fit_life_table(testis, "A", "end", "D", "Y", formula="decade")
    print("\nEpi's testisDK", compared(in_r(POISSON, testis), model), sep="\n")


def scanned(size: int) -> pd.DataFrame:
    """Ten visits about half a unit apart. The first of three effects halves after time 2."""
    rng = np.random.default_rng(size)
    x = rng.normal(size=(size, 3))
    draws = rng.exponential(size=size)
    early, late = (0.25 * np.exp(x @ [first, -0.3, 0.2]) for first in (0.6, 0.3))
    onset = np.where(draws < 2 * early, draws / early, 2 + (draws - 2 * early) / late)[:, None]
    visits = rng.uniform(0.25, 0.75, (size, 10)).cumsum(axis=1)
    lower = np.where(visits < onset, visits, 0).max(axis=1)
    upper = np.where(visits >= onset, visits, np.inf).min(axis=1)
    return pd.DataFrame(x).add_prefix("x").assign(lower=lower, upper=upper)


def speed() -> None:
    def time_for(size: int) -> float:
        data = scanned(size)
        model = HazardRegressionFitter()
        return seconds(lambda: model.fit_interval_censoring(data, "lower", "upper").hazard_ratios())

    ours = time_for(2000)
    theirs = in_r(STPM2, scanned(2000)).iloc[0, 0]
    print(f"2,000 rows: {ours:.2f} s, {theirs / ours:.1f} times as fast as stpm2")
    small = time_for(10_000)
    large = time_for(100_000)
    print(f"100,000 rows: {large:.1f} s, {large / small:.1f} times as long as 10,000")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (agreement, speed)}
    for name in sys.argv[1:] or parts:
        parts[name]()
