"""Coverage of the hazard ratio and difference, under proportional and crossing hazards.

python -m benchmarks.contrasts
"""

from __future__ import annotations

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

from benchmarks.scenarios import Array
from hazardry import HazardWarning, fit_groups
from hazardry.simulation import simulate

Hazard = Callable[[Array], Array]
PAIRS: dict[str, tuple[Hazard, Hazard]] = {
    "proportional": (lambda t: 0.2 + 0.6 * t * np.exp(-t), lambda t: 0.36 + 1.08 * t * np.exp(-t)),
    "crossing": (lambda t: 0.15 + 0.15 * t, lambda t: 0.2 + 0.6 * np.exp(-t)),
}
TIMES = np.linspace(0, 3, 61)


def coverage(pair: str, size: int, replicates: int) -> dict[str, float]:
    reference, other = (hazard(TIMES) for hazard in PAIRS[pair])
    rows = []
    for seed in range(replicates):
        arms = [
            simulate(hazard, size, censoring=0.1, horizon=4, seed=[seed, size, arm]).assign(arm=arm)
            for arm, hazard in enumerate(PAIRS[pair])
        ]
        with warnings.catch_warnings(action="ignore", category=HazardWarning):
            groups = fit_groups(pd.concat(arms), "duration", "event", by="arm", timeline=TIMES)
        row = {}
        for name, truth in (("ratio", other / reference), ("difference", other - reference)):
            pointwise, band = (getattr(groups, name)(band=band) for band in (False, True))
            row[name] = np.mean((pointwise["lower"] <= truth) & (truth <= pointwise["upper"]))
            row[f"{name} band"] = np.all((band["lower"] <= truth) & (truth <= band["upper"]))
            if name == "ratio":
                row["no flat line fits"] = band["lower"].max() > band["upper"].min()
        rows.append(row)
    return pd.DataFrame(rows).mean().to_dict()


if __name__ == "__main__":
    results = {(pair, n): coverage(pair, n, 200) for pair in PAIRS for n in (150, 1000, 5000)}
    print(pd.DataFrame(results).T.round(3).to_string())
