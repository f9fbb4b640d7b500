"""Reproduce the tables and figures of Breuil and Kaakaï.

python -m benchmarks.scripts.paper [--flies smurf.csv] [--samples 200] [--out build/paper]
"""

from __future__ import annotations

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from tqdm import tqdm

from benchmarks.generators.scenarios import MAIN, Array
from benchmarks.peers import RECORDS
from benchmarks.scripts import paper_figures
from benchmarks.scripts.paper_methods import NEIGHBORS, TIMES, estimate, methods
from hazardry.simulation import simulate

HAZARD = MAIN["early_decay"].hazard
PUBLISHED_SAMPLES = 200


def errors(job: tuple[int, int]) -> Array:
    """For each method, the sum of squared errors over 0, 1, … 600, and the squared error at 0."""
    size, seed = job
    durations = simulate(HAZARD, size, seed=[size, seed])["duration"].to_numpy()
    rows = []
    for options in methods(size).values():
        # The lognormal ratio is 0 at time 0, so the paper takes its first point at 0.1.
        times = np.maximum(TIMES, 0.1) if options.get("estimator") == "ratio" else TIMES
        squared = (np.nan_to_num(estimate(durations, times, options)) - HAZARD(TIMES)) ** 2
        rows.append([squared.sum(), squared[0]])
    return np.array(rows)


def tables(samples: int) -> pd.DataFrame:
    jobs = [(size, seed) for size in NEIGHBORS for seed in range(samples)]
    with ProcessPoolExecutor() as pool:
        results = list(tqdm(pool.map(errors, jobs, chunksize=4), "samples", len(jobs)))
    values = np.reshape(results, (len(NEIGHBORS), samples, -1)).transpose(0, 2, 1)
    index = pd.MultiIndex.from_product(
        [NEIGHBORS, methods(500), ["MISE", "MSE at 0"]], names=["size", "method", "measure"]
    )
    values = values.reshape(len(index), samples)
    ours = pd.DataFrame({"ours": values.mean(axis=1), "ours_sd": values.std(axis=1)}, index)
    published = pd.read_csv(RECORDS / "paper_tables.csv")
    table = ours.reset_index().merge(published, how="left")
    error = np.sqrt(table["ours_sd"] ** 2 / samples + table["paper_sd"] ** 2 / PUBLISHED_SAMPLES)
    table["z"] = (table["ours"] - table["paper"]) / error
    return table.sort_values(["measure", "method", "size", "table"], ignore_index=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--flies", type=Path, help="a CSV file with a column hours_as_smurf")
    parser.add_argument("--samples", type=int, default=PUBLISHED_SAMPLES)
    parser.add_argument("--out", type=Path, default=Path("build/paper"))
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    with warnings.catch_warnings(action="ignore"):
        figures = paper_figures.simulated()
        if arguments.flies:
            figures["flies"] = paper_figures.flies(pd.read_csv(arguments.flies)["hours_as_smurf"])
    for name, figure in figures.items():
        figure.savefig(arguments.out / f"{name}.png", dpi=110)
    table = tables(arguments.samples)
    table.to_csv(arguments.out / "tables.csv", index=False)
    print(table.to_string(index=False, float_format="{:.3g}".format, na_rep=""))
    print(f"\nz is the difference in standard errors. Figures and tables are in {arguments.out}.")


if __name__ == "__main__":
    main()
