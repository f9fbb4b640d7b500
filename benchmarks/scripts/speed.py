"""Time and memory beside lifelines, dense NumPy, mgcv, heft and np.sort, all in one run.

    python -m benchmarks.scripts.speed [--largest 1e7]

Our time is that of `fit` plus reading `hazard_` and `confidence_interval_`.
Run nothing else beside it.
"""

from __future__ import annotations

import argparse
import subprocess
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from lifelines import NelsonAalenFitter
from scipy.special import gammaln

from benchmarks.generators.scenarios import MAIN, Array
from benchmarks.peers.live import run_peers
from hazardry import KernelHazardFitter, _core
from hazardry.simulation import simulate

TIMES = np.arange(601.0)
RULES = ["auto", "gl-global", "gl-local", "paper-global", "cv", "knn", "plugin-local"]
# Beyond these sizes a peer needs more memory or patience than a benchmark has.
LARGEST = {"lifelines, smoothed": 10**4, "dense NumPy": 10**5, "heft": 10**5}


def data(size: int) -> tuple[Array, Array]:
    """The paper's hazard, with about a fifth censored."""
    sample = simulate(MAIN["early_decay"].hazard, size, censoring=0.002, seed=size)
    return sample["duration"].to_numpy(), sample["event"].to_numpy()


def ours(durations: Array, observed: Array, timeline: Array | None = None, **options: Any) -> Any:
    fitter = KernelHazardFitter(**options).fit(durations, observed, timeline)
    return fitter, fitter.hazard_, fitter.confidence_interval_


def at_visits(size: int) -> tuple[Array, Array]:
    """Bounds on events of the same hazard, seen every 30 days or so, on differing dates."""
    deaths = simulate(MAIN["early_decay"].hazard, size, seed=size)["duration"].to_numpy()
    rng = np.random.default_rng([size, 1])
    gaps = rng.uniform(20, 40, size)
    visits = rng.geometric(0.06, size)
    passed = np.floor(deaths / gaps)
    return gaps * np.minimum(passed, visits), np.where(passed < visits, gaps * (passed + 1), np.inf)


def ours_at_visits(lower: Array, upper: Array) -> Any:
    fitter = KernelHazardFitter().fit_interval_censoring(lower, upper)
    return fitter, fitter.hazard_, fitter.confidence_interval_


def visits_against_exact(size: int) -> str:
    bounds = at_visits(size)
    job = partial(ours_at_visits, *bounds)
    ratio = seconds(job) / seconds(partial(ours, *data(size)))
    memory = megabytes(job) * 1e6 / sum(column.nbytes for column in bounds)
    return (
        f"interval censoring, {size:,} rows: {ratio:.1f} times an exact fit, in {memory:.1f} "
        "times the input's memory"
    )


def dense(durations: Array, observed: Array, candidates: Array) -> Array:
    """The Gamma-kernel estimate at each candidate, once each, with every term computed."""
    order = np.argsort(durations)
    events = observed[order]
    s = durations[order][events]
    weights = 1 / np.arange(len(order), 0, -1)[events]
    log_s = np.log(s)
    curves = []
    for b in candidates:
        shape = np.where(2 * b <= TIMES, TIMES / b, (TIMES / b) ** 2 / 4 + 1)[:, None]
        curves.append(
            np.exp((shape - 1) * log_s - s / b - (shape * np.log(b) + gammaln(shape))) @ weights
        )
    return np.array(curves)


def seconds(function: Callable[[], Any]) -> float:
    """The best of several runs: up to 25, or as many as fit in three seconds."""
    runs: list[float] = []
    while len(runs) < 25 and (sum(runs) < 3 or (len(runs) < 3 and sum(runs) < 20)):
        began = time.perf_counter()
        function()
        runs.append(time.perf_counter() - began)
    return min(runs)


def megabytes(function: Callable[[], Any]) -> float:
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def compare(size: int) -> dict[str, tuple[float, float]]:
    """Seconds and peak extra megabytes for each contender."""
    sample = data(size)
    jobs: dict[str, Callable[[], Any]] = {"np.sort": partial(np.sort, sample[0])}
    jobs |= {rule: partial(ours, *sample, bandwidth=rule) for rule in RULES}
    jobs["paper-global"] = partial(ours, *sample, TIMES, bandwidth="paper-global")
    jobs["auto, whole days"] = partial(ours, np.ceil(sample[0]), sample[1])
    jobs["auto, one thread"] = partial(ours, *sample, n_jobs=1)
    jobs["lifelines, no smoothing"] = lambda: NelsonAalenFitter().fit(*sample)
    jobs["lifelines, smoothed"] = lambda: NelsonAalenFitter().fit(*sample).smoothed_hazard_(10)
    jobs["dense NumPy"] = partial(dense, *sample, jobs["paper-global"]()[0].selection_["bandwidth"])
    costs = {
        name: (seconds(job), megabytes(job))
        for name, job in jobs.items()
        if size <= LARGEST.get(name, size)
    }
    peers = run_peers([(*sample, np.zeros(size))] * (3 if size < 10**5 else 1), 0, 360)
    for name in ("mgcv", "heft") if size <= LARGEST["heft"] else ("mgcv",):
        costs[name] = tuple(peers[f"{name}_cost"].min(axis=0))
    return costs | {"the input": (np.nan, sum(column.nbytes for column in sample) / 1e6)}


def against_dense(size: int) -> str:
    sample = data(size)
    job = partial(ours, *sample, TIMES, bandwidth="paper-global")
    fitter, estimate, _ = job()
    candidates, selected = (
        fitter.selection_[name].to_numpy() for name in ("bandwidth", "selected")
    )
    exact = dense(*sample, candidates[selected])[0]
    gap = np.abs(estimate.to_numpy().ravel() - exact).max() / exact.max()
    ratio = seconds(partial(dense, *sample, candidates)) / seconds(job)
    return (
        f"paper-global, {size:,} rows: {ratio:.0f} times dense NumPy, {gap:.0e} of the peak apart"
    )


def vector_paths() -> pd.DataFrame:
    small = data(10**4)
    large = data(10**5)
    speeds = {}
    for path in reversed(_core.available_paths()):  # ends on the fastest, which is the default
        _core.use_path(path)
        speeds[path] = {
            "auto, 10,000 rows": seconds(partial(ours, *small)),
            "paper-global, 100,000 rows": seconds(
                partial(ours, *large, TIMES, bandwidth="paper-global")
            ),
        }
    table = pd.DataFrame(speeds)
    return table.rdiv(table["portable"], axis=0)


def overhead_of_r(size: int) -> str:
    sample = data(size)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "sample")
        np.array(sample, dtype=float).tofile(file)
        script = f"""
            x <- matrix(readBin("{file.as_posix()}", "double", {2 * size}), ncol = 2)
            data <- data.frame(time = x[, 1], status = x[, 2])
            run <- function() hazardry::kernel_hazard(Surv(time, status) ~ 1, data)
            cat(median(replicate(8, system.time(run())[["elapsed"]])[-1]))"""
        from_r = float(subprocess.check_output(["Rscript", "-e", script], text=True))
    return f"from R, {size:,} rows take {from_r - seconds(partial(ours, *sample)):.2f} s more"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--largest", type=float, default=1e7, help="the most rows to try")
    largest = parser.parse_args().largest
    costs = pd.DataFrame({10**k: compare(10**k) for k in range(2, 8) if 10**k <= largest})
    times, memory = (costs.map(lambda cost, i=i: cost[i], na_action="ignore") for i in (0, 1))
    show = {"float_format": "{:,.1f}".format, "na_rep": ""}
    print("Milliseconds", (1e3 * times).drop("the input").to_string(**show), sep="\n")
    print("\nPeak extra megabytes", memory.to_string(**show), sep="\n")
    ratios = {
        f"{slower} / {faster}": times.loc[slower] / times.loc[faster]
        for slower, faster in (
            ("lifelines, smoothed", "auto"),
            ("lifelines, no smoothing", "auto"),
            ("lifelines, no smoothing", "gl-global"),
            ("auto", "np.sort"),
            ("auto, whole days", "auto"),
        )
    }
    for rule in RULES[:2]:
        ratios[f"{rule}, growth in time"] = times.loc[rule] / times.loc[rule].shift()
        ratios[f"{rule}, memory / input"] = memory.loc[rule] / memory.loc["the input"]
    print("\nRatios", pd.DataFrame(ratios).T.to_string(**show), "", sep="\n")
    print(against_dense(2000), against_dense(10**5), overhead_of_r(10**6), sep="\n")
    print(*map(visits_against_exact, (2000, 10**5, 10**6)), sep="\n")
    print("\nSpeed over the portable path", vector_paths().to_string(**show), sep="\n")


if __name__ == "__main__":
    main()
