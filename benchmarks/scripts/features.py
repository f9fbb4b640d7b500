"""How often `features()` finds a jump that is there, and finds anything in a smooth hazard.

python -m benchmarks.scripts.features [SAMPLES]
"""

from __future__ import annotations

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

from benchmarks.generators.studies import ROUND, Study
from hazardry import HazardWarning, KernelHazardFitter
from hazardry.simulation import simulate

# These families may really have a jump or a cycle, or rise so steeply that they seem to.
NOT_SMOOTH = {"steps", "sine", "combined", "onset"}
SURE = 0.9


def features_of(*data: object, **options: object) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore", category=HazardWarning):
        return KernelHazardFitter(n_jobs=1).fit(*data, **options).features()


def of_doubling(seed: int) -> dict[str, float]:
    """A hazard with a random level and slope doubles at a random time, in 3,000 rows."""
    rng = np.random.default_rng([30, seed])
    when = rng.uniform(0.15, 0.7)
    level = rng.uniform(0.5, 1.5)
    slope = rng.uniform(-0.5, 0.5)
    data = simulate(
        lambda t: level * np.exp(slope * t) * (1 + (t > when)), 3000, horizon=1, seed=seed
    )
    jumps = features_of(data["duration"], data["event"]).query("kind == 'jump'")
    return {
        "reported": len(jumps) > 0,
        "with its time": ((jumps["lower"] <= when) & (when <= jumps["upper"])).any(),
        "width of the limits": (jumps["upper"] - jumps["lower"]).mean(),
        "ratio": jumps["ratio"].mean(),
    }


def of_smooth(index: int) -> dict[str, float | str]:
    rng = np.random.default_rng([31, index])
    study = Study.random(index, rng)
    durations, observed, entry = study.sample(rng)
    sure = features_of(durations, observed, entry=entry).query(f"probability > {SURE}")["kind"]
    found = {kind: (sure == kind).any() for kind in ("jump", "cycle", "spike")}
    return {"family": study.family, **found, "any": any(found.values())}


def main(samples: int = 1000) -> None:
    smooth = [k for k in range(samples) if ROUND[k % len(ROUND)].__name__ not in NOT_SMOOTH]
    with ProcessPoolExecutor() as pool:
        doublings = pd.DataFrame(pool.map(of_doubling, range(samples // 2), chunksize=8))
        false = pd.DataFrame(pool.map(of_smooth, smooth, chunksize=8))
    print("A doubling:", doublings.mean().round(3).to_string(), sep="\n")
    table = pd.concat([false, false.assign(family="all")]).groupby("family", sort=False).mean()
    print(f"\nSmooth hazards with a feature over {SURE}:", table.round(3).to_string(), sep="\n")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
