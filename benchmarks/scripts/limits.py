"""The default's limits and bands on random shapes, for hazards and for hazard ratios.

    python -m benchmarks.scripts.limits [FACTOR ...]

Each factor divides the power by which a hazard's limits weigh the models, and multiplies the number
of jumps that a ratio's limits expect. That shows what those constants trade.
`width` is the mean of log(upper / lower), relative to that at the first factor.
"""

from __future__ import annotations

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from unittest import mock

import numpy as np
import pandas as pd

from benchmarks.generators.hazards import Hazard, log_uniform
from benchmarks.generators.scenarios import Array
from benchmarks.generators.studies import Study
from hazardry import HazardWarning, KernelHazardFitter, fit_groups
from hazardry._engine import fit as engine
from hazardry._terms.effect import WARY_ODDS
from hazardry.simulation import simulate

STUDIES = 1000
RATIOS = "constant", "delayed", "fading", "drifting", "hump", "early harm", "ramp", "late step"


def log_ratio(kind: str, rng: np.random.Generator) -> Hazard:
    """Follow-up runs from 0 to about 1."""
    size = rng.choice([-1, 1]) * rng.uniform(0.3, 1)
    level = rng.normal(0, 0.3)
    time = rng.uniform(0.05, 0.6)
    width = rng.uniform(0.05, 0.2)
    return {
        "constant": lambda t: level + 0 * t,
        "delayed": lambda t: size * (t > time / 2),
        "fading": lambda t: 1.3 * size * np.exp(-2 * t / time),
        "drifting": lambda t: level + size * t,
        "hump": lambda t: level + size * np.exp(-0.5 * ((t - time) / width) ** 2),
        "early harm": lambda t: np.log(np.exp(level) + 10 * abs(size) * np.exp(-6 * t / width)),
        "ramp": lambda t: size * np.clip((t - time / 3) / width, 0, 1),
        "late step": lambda t: level + size * (t > 0.3 + time / 2),
    }[kind]


def scores(pointwise: pd.DataFrame, band: pd.DataFrame, truth: Array) -> dict[str, float]:
    inside, in_band = ((x["lower"] <= truth) & (truth <= x["upper"]) for x in (pointwise, band))
    widths = np.log(pointwise["upper"] / pointwise["lower"].where(pointwise["lower"] > 0))
    return {"coverage": inside.mean(), "band": in_band.all(), "width": np.log(widths.mean())}


def of_hazard(index: int) -> dict[str, float | str]:
    rng = np.random.default_rng([20, index])
    study = Study.random(index, rng)
    exits, observed, entry = study.sample(rng)
    fit = KernelHazardFitter(n_jobs=1).fit(exits, observed, study.grid, entry)
    return {"shape": study.family, **scores(fit.to_frame(), fit.to_frame(band=True), study.truth)}


def of_ratio(index: int) -> dict[str, float | str]:
    rng = np.random.default_rng([21, index])
    kind = RATIOS[index % len(RATIOS)]
    effect = log_ratio(kind, rng)
    level = rng.uniform(0.4, 3)
    slope = rng.uniform(-2, 1.5)
    size = int(log_uniform(rng, 100, 4000))

    def arm(x: int) -> pd.DataFrame:
        def hazard(t: Array) -> Array:
            return level * np.exp(slope * (t - 0.4) + x * effect(t))

        return simulate(hazard, size, censoring=0.3, horizon=1.2, seed=[index, x]).assign(arm=x)

    data = pd.concat([arm(0), arm(1)])
    times = data["duration"][data["event"] > 0].quantile(0.95) * np.linspace(0.1, 1, 40) ** 2
    groups = fit_groups(data, "duration", "event", by="arm", n_jobs=1)
    tables = (groups.ratio(times=times, band=band) for band in (False, True))
    return {"shape": kind, **scores(*tables, np.exp(effect(times)))}


def with_jumps(factor: float, job: tuple[str, int]) -> dict[str, float | str]:
    with (
        warnings.catch_warnings(action="ignore", category=HazardWarning),
        mock.patch.object(engine, "POWER_FOR_LIMITS", engine.POWER_FOR_LIMITS / factor),
        mock.patch.dict(WARY_ODDS, jump=factor * WARY_ODDS["jump"]),
    ):
        return {"factor": factor, **(of_hazard if job[0] == "hazard" else of_ratio)(job[1])}


def main(factors: list[float]) -> None:
    with ProcessPoolExecutor() as pool:
        for curve in ("hazard", "ratio"):
            jobs = [(curve, index) for index in range(STUDIES)]
            rows = [row for x in factors for row in pool.map(partial(with_jumps, x), jobs)]
            table = pd.DataFrame(rows)
            table = pd.concat([table, table.assign(shape="all")])
            means = table.groupby(["shape", "factor"], sort=False).mean().unstack()
            means["width"] = np.exp(means["width"].sub(means["width", factors[0]], axis=0))
            print(curve, means.round(3).to_string(), "", sep="\n")


if __name__ == "__main__":
    main([float(x) for x in sys.argv[1:]] or [1.0])
