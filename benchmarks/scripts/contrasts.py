"""The hazard ratio and difference of two groups: error, coverage and false findings.

python -m benchmarks.scripts.contrasts

"curves" is the ratio of the two fitted curves, which fits other than the default's still give.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

from benchmarks.generators.scenarios import Array, bump
from hazardry import HazardGroups, HazardWarning, fit_groups
from hazardry.simulation import simulate

Hazard = Callable[[Array], Array]
PAIRS: dict[str, tuple[Hazard, Hazard]] = {
    "proportional": (lambda t: 0.2 + 0.6 * t * np.exp(-t), lambda t: 0.36 + 1.08 * t * np.exp(-t)),
    "crossing": (lambda t: 0.15 + 0.15 * t, lambda t: 0.2 + 0.6 * np.exp(-t)),
    "delayed": (lambda t: 0.4 + 0 * t, lambda t: 0.4 - 0.22 / (1 + np.exp(5 - 6 * t))),
    "one peak": (lambda t: 0.3 + 0 * t, lambda t: 0.3 + 0.3 * bump(t, 1.2, 0.25)),
}
TIMES = np.linspace(0, 3, 61)
REPLICATES = 200
DAYS = np.arange(1, 366)
# Each arm's size, and the second's hazard ratio.
DESIGNS = [((1000, 1000), 1.0), ((50_000, 50_000), 1.0), ((5000, 5000), 1.6), ((50_000, 500), 1.6)]


def fitted(arms: list[pd.DataFrame], timeline: Array | None = None) -> HazardGroups:
    data = pd.concat(arm.assign(arm=index) for index, arm in enumerate(arms))
    with warnings.catch_warnings(action="ignore", category=HazardWarning):
        return fit_groups(data, "duration", "event", by="arm", timeline=timeline)


def findings(groups: HazardGroups) -> dict[str, bool]:
    band = groups.ratio(band=True)
    return {
        "no flat line fits": band["lower"].max() > band["upper"].min(),
        "test rejects": groups.test_proportionality().p_value < 0.05,
    }


def accuracy(case: tuple[str, int], replicates: int = REPLICATES) -> pd.Series:
    pair, size = case
    rows = []
    reference, other = (hazard(TIMES) for hazard in PAIRS[pair])
    for seed in range(replicates):
        arms = [
            simulate(hazard, size, censoring=0.1, horizon=4, seed=[seed, size, arm])
            for arm, hazard in enumerate(PAIRS[pair])
        ]
        groups = fitted(arms, TIMES)
        row = {}
        first, second = (groups[arm].predict(TIMES).to_numpy() for arm in (0, 1))
        for name, truth, curves, scale in (
            ("ratio", other / reference, second / first, np.log),
            ("difference", other - reference, second - first, np.asarray),
        ):
            pointwise, band = (getattr(groups, name)(band=band) for band in (False, True))
            row[f"{name} error"] = np.mean((scale(pointwise[name]) - scale(truth)) ** 2)
            row[f"{name} curves"] = np.mean((scale(curves) - scale(truth)) ** 2)
            row[name] = np.mean((pointwise["lower"] <= truth) & (truth <= pointwise["upper"]))
            row[f"{name} band"] = np.all((band["lower"] <= truth) & (truth <= band["upper"]))
        rows.append(row | findings(groups))
    means = pd.DataFrame(rows).mean().to_dict()
    for name in ("ratio", "difference"):
        means[f"{name} error"] /= means.pop(f"{name} curves")
    return pd.Series(means)


def arm(kind: str, size: int, ratio: float, rng: np.random.Generator) -> pd.DataFrame:
    """A year of a hazard that starts high: exact, in months, or in days with monthly renewals."""
    steps = 0.002 + 0.006 * np.exp(-DAYS / 40) + (kind == "spiked") * 0.1 * (DAYS % 30 == 0)
    totals = np.append(0.0, np.cumsum(ratio * steps))
    death = np.interp(rng.exponential(size=size), totals, np.append(0, DAYS), right=np.inf)
    exit_ = np.minimum(rng.exponential(900, size), 360)
    if kind != "smooth":
        death, exit_ = (np.ceil(x / (30 if kind == "rounded" else 1)) for x in (death, exit_))
    return pd.DataFrame({"duration": np.minimum(death, exit_), "event": death <= exit_})


def false_findings(case: tuple[str, tuple[int, int], float]) -> pd.Series:
    kind, sizes, ratio = case
    rows = []
    for seed in range(REPLICATES):
        rng = np.random.default_rng([seed, *sizes])
        groups = fitted([arm(kind, sizes[0], 1.0, rng), arm(kind, sizes[1], ratio, rng)])
        limits = groups.ratio()
        covered = np.mean((limits["lower"] <= ratio) & (ratio <= limits["upper"]))
        rows.append(findings(groups) | {"coverage": covered})
    return pd.DataFrame(rows).mean()


if __name__ == "__main__":
    varied = [(pair, size) for pair in PAIRS for size in (150, 1000, 5000)]
    alike = [(kind, *design) for kind in ("smooth", "spiked", "rounded") for design in DESIGNS]
    with ProcessPoolExecutor() as pool:
        for score, cases in ((accuracy, varied), (false_findings, alike)):
            table = pd.DataFrame(pool.map(score, cases), pd.MultiIndex.from_tuples(cases))
            print(table.round(3).to_string(), end="\n\n")
