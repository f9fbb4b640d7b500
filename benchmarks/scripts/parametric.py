"""The parametric models' test of fit, the coverage of their limits, and their speed.

    python -m benchmarks.scripts.parametric [test] [speed]

`speed` times flexsurv too, if R has it. Run nothing else beside it.
"""

from __future__ import annotations

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.peers.live import in_r
from benchmarks.scripts.speed import seconds
from hazardry import HazardWarning, KernelHazardFitter

SIZES = (100, 500)
REPLICATES = 400
HORIZON = 25.0
# Each has a median of about 5, and follow-up ends between 2 and 15.
LAWS = {
    "exponential": stats.expon(scale=7),
    "weibull": stats.weibull_min(1.4, scale=6.5),
    "gompertz": stats.gompertz(0.5, scale=6),
    "lognormal": stats.lognorm(1.0, scale=5),
    "loglogistic": stats.fisk(1.8, scale=5),
    "gamma": stats.gamma(0.7, scale=12),
    "generalized_gamma": stats.gengamma(3, 0.7, scale=1.2),
}
RECORDS = "exact", "rounded", "visits"
FLEXSURV = """
laws <- c("exp", "weibull", "gompertz", "lnorm", "llogis", "gamma", "gengamma")
fit <- function() for (x in laws) flexsurv::flexsurvreg(Surv(time, event) ~ 1, data = d, dist = x)
data.frame(min(replicate(5, system.time(fit())[[3]])))
"""


def fitted(law: str, size: int, records: str, replicate: int) -> KernelHazardFitter:
    rng = np.random.default_rng([size, replicate, list(LAWS).index(law)])
    death = LAWS[law].rvs(size, rng)
    left = rng.uniform(2, 15, size)
    if records == "exact":
        return KernelHazardFitter().fit(np.minimum(death, left), death <= left)
    offset = rng.uniform(0, 1, size) * (records == "visits")
    found = np.ceil(death - offset) + offset
    last = np.floor(left - offset) + offset
    if records == "rounded":
        return KernelHazardFitter().fit(np.minimum(found, last), found <= last)
    bounds = np.where(found <= last, [(found - 1).clip(0), found], [last, np.inf + last])
    return KernelHazardFitter().fit_interval_censoring(*bounds)


def shares(case: tuple[str, int, str]) -> pd.Series:
    law = case[0]
    found = []
    truth = LAWS[law].expect(lambda t: np.minimum(t, HORIZON))
    with warnings.catch_warnings(action="ignore", category=HazardWarning):
        for replicate in range(REPLICATES):
            models = fitted(*case, replicate).compare_parametric({"true": law, "other": "weibull"})
            table = models.summary
            mean = models.estimate("restricted_mean", HORIZON).iloc[0]
            known = 1.0 if table["converged"].iloc[0] else np.nan
            covers = known * (mean["lower"] <= truth <= mean["upper"])
            rejected = table["p_value"].to_numpy() < 0.05
            found.append([known * rejected[0], rejected[1], covers, np.isnan(known)])
    return pd.DataFrame(
        found, columns=["rejected", "Weibull rejected", "coverage", "failed"]
    ).mean()


def test() -> None:
    cases = pd.MultiIndex.from_product([LAWS, SIZES, RECORDS])
    with ProcessPoolExecutor() as pool:
        table = pd.DataFrame(pool.map(shares, cases), cases)
    print(table.round(3).to_string(), table.groupby(level=[1, 2]).mean().round(3), sep="\n\n")


def speed() -> None:
    rng = np.random.default_rng(0)
    for size in (1000, 10**6):
        death = LAWS["weibull"].rvs(size, rng)
        left = rng.uniform(2, 15, size)
        data = pd.DataFrame({"time": np.minimum(death, left), "event": death <= left})
        ours = seconds(
            lambda data=data: (
                KernelHazardFitter().fit_frame(data, *data).compare_parametric().summary
            )
        )
        print(f"{size:,} rows: {ours:.3g} s for the smooth hazard and all seven")
        if (
            size == 1000
            and in_r("data.frame(requireNamespace('flexsurv', quietly = TRUE))").iloc[0, 0]
        ):
            print(f"  {in_r(FLEXSURV, data).iloc[0, 0] / ours:.1f} times faster than flexsurv")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (test, speed)}
    for name in sys.argv[1:] or parts:
        parts[name]()
