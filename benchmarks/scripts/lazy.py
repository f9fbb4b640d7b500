"""Fifty million rows of Parquet through DuckDB: the memory that it takes, and the error.

    python -m benchmarks.scripts.lazy [ROWS]

The fit runs in a process of its own, whose peak resident memory includes DuckDB's. It is compared
with a fit of the same rows in memory. Run nothing else beside it.
"""

from __future__ import annotations

import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import duckdb
import numpy as np

from benchmarks.generators.scenarios import Array
from hazardry import KernelHazardFitter

TIMES = np.linspace(0, 25, 201)
# Weibull lifetimes, with dropout and an end of follow-up. Hashes stand in for seeded draws.
ROWS = """
SELECT least(death, exit) AS years, death <= exit AS died FROM (
  SELECT 12 * pow(-ln((hash(i) + 0.5) / 2^64), 1 / 0.8) AS death,
         least(30, -40 * ln((hash(-1 - i) + 0.5) / 2^64)) AS exit
  FROM range({size}) AS rows(i)
)
"""


def fit(file: str, lazily: bool) -> tuple[Array, float, float]:
    """The curve with its limits, the seconds, and the process's peak gigabytes."""
    duckdb.sql("SET enable_progress_bar = false")
    began = time.perf_counter()
    data = duckdb.read_parquet(file)
    fitter = KernelHazardFitter().fit_frame(data if lazily else data.fetchnumpy(), "years", "died")
    curve = fitter.to_frame(TIMES)[["hazard", "lower", "upper"]].to_numpy()
    # Unlike getrusage, this does not count the memory of the parent from which the process came.
    status = Path("/proc/self/status").read_text()
    return curve, time.perf_counter() - began, int(status.split("VmHWM:")[1].split()[0]) * 1024e-9


def main(size: int = 50_000_000) -> None:
    with tempfile.TemporaryDirectory() as folder:
        file = str(Path(folder, "rows.parquet"))
        duckdb.sql("SET enable_progress_bar = false")
        duckdb.sql(ROWS.format(size=size)).write_parquet(file)
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
            lazy, whole = pool.map(fit, [file] * 2, (True, False))
    for name, (_, seconds, gigabytes) in (("Through DuckDB", lazy), ("In memory", whole)):
        print(f"{name}: {size:,} rows in {seconds:.1f} s and {gigabytes:.2f} GB")
    gaps = np.abs(lazy[0] / whole[0] - 1).max(axis=0)
    print(f"The hazards differ by at most {gaps[0]:.4%}, and the limits by {gaps[1:].max():.4%}.")


if __name__ == "__main__":
    main(*(int(float(x)) for x in sys.argv[1:]))
