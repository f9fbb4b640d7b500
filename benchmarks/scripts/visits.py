"""Score fit_interval_censoring, at its defaults, on events that are seen only at visits.

    python -m benchmarks.scripts.visits

The hazards are those of scenarios.py. Each ratio is hazardry's mean integrated squared error over
the peer's: below 1 is better. `midpoint` is the usual shortcut: the default fit of release
0.1.0, given the middle of each interval as an exact time. visits_peers.csv holds the peers' errors
on the same samples.
"""

from __future__ import annotations

import warnings
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.integrate import trapezoid

from benchmarks.generators.scenarios import SCENARIOS, Array
from benchmarks.peers import RECORDS
from hazardry import KernelHazardFitter

SIZES = (300, 2000)
REPLICATES = 16


@dataclass(frozen=True)
class Design:
    scenario: str
    visits: float  # planned between 0 and the horizon; 1 is a single visit at a random time
    jitter: float = 0.15  # the standard deviation of a visit's date, in gaps between visits
    missed: float = 0.1
    exact: float = 0.0  # the share of subjects who are watched all the time


DESIGNS = {
    "scans": Design("hump", 12),
    "rare_visits": Design("constant", 4, jitter=0.3, missed=0.25),
    "inspections": Design("wear_out", 6, jitter=0.0, missed=0.0),
    "one_visit": Design("wear_out", 1),
    "half_exact": Design("bathtub", 10, jitter=0.3, exact=0.5),
    "early_fall": Design("whole_days", 16, jitter=0.3, missed=0.2),
}


def grid(name: str) -> Array:
    return np.linspace(0.02, 1, 100) * SCENARIOS[DESIGNS[name].scenario].stop


def truth(name: str) -> Array:
    return SCENARIOS[DESIGNS[name].scenario].hazard(grid(name))


def sample(name: str, size: int, replicate: int) -> pd.DataFrame:
    """The event is in (lower, upper]. They are equal if it is exact, and upper is inf if unseen."""
    design = DESIGNS[name]
    s = SCENARIOS[design.scenario]
    rng = np.random.default_rng([zlib.crc32(name.encode()), size, replicate])
    edges = s.horizon * np.linspace(0, 1, 40001) ** 2
    cumulative = np.r_[0, np.cumsum(s.hazard((edges[1:] + edges[:-1]) / 2) * np.diff(edges))]
    death = np.interp(rng.exponential(size=size), cumulative, edges, right=np.inf)[:, None]
    end = np.minimum(s.horizon, rng.exponential(1 / (s.dropout or 1e-300), (size, 1)))
    if design.visits == 1:
        visits = rng.uniform(0, s.horizon, (size, 1))
        end = np.full((size, 1), s.horizon)
    else:
        planned = np.arange(1, design.visits + 1) + rng.normal(
            0, design.jitter, (size, int(design.visits))
        )
        visits = np.maximum(planned, 0.05) * s.horizon / design.visits
        visits[(rng.random(visits.shape) < design.missed) | (visits > end * (1 + 1e-9))] = np.nan
    lower = np.where(visits < death, visits, 0).max(axis=1)
    upper = np.where(visits >= death, visits, np.inf).min(axis=1)
    watched = rng.random(size) < design.exact
    death = death.ravel()
    end = end.ravel()
    lower[watched] = np.minimum(death, end)[watched]
    upper[watched] = np.where(death <= end, death, np.inf)[watched]
    data = pd.DataFrame({"lower": lower, "upper": upper})
    return data[(lower > 0) | (upper < np.inf)]


def errors(name: str, curve: Array) -> dict[str, float]:
    """The curve's rows are estimate, lower and upper. NaN counts as 0, and as a miss."""
    want = truth(name)
    return {
        "mise": trapezoid((np.nan_to_num(curve[0]) - want) ** 2, grid(name)),
        "coverage": np.mean((curve[1] <= want) & (want <= curve[2])),
    }


def by_hazardry(name: str, data: pd.DataFrame) -> dict[str, float]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = KernelHazardFitter().fit_interval_censoring(data.lower, data.upper)
    return errors(name, fit.to_frame(grid(name))[["hazard", "lower", "upper"]].to_numpy().T)


def score(peers_file: Path) -> pd.DataFrame:
    peers = pd.read_csv(peers_file, index_col=["design", "size", "peer"]).mise.unstack("peer")
    ours = pd.DataFrame(
        [
            pd.DataFrame(
                [by_hazardry(name, sample(name, size, r)) for r in range(REPLICATES)]
            ).mean()
            for name, size in peers.index
        ],
        peers.index,
    )
    peers["best_peer"] = peers.min(axis=1)
    return peers.rdiv(ours.mise, axis=0).join(ours.coverage)


if __name__ == "__main__":
    table = score(RECORDS / "visits_peers.csv")
    print(table.round(2).to_string(), np.exp(np.log(table).mean()).round(3).to_string(), sep="\n\n")
