"""Time and memory beside an earlier release, which is built from this repository's history.

    python -m benchmarks.scripts.earlier [REVISION]    # by default 0.3.0

Each version runs in a process of its own, and they take turns. Run nothing else beside it.
"""

from __future__ import annotations

import io
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.scripts.intervals import scanned
from benchmarks.scripts.regression import large_sample
from benchmarks.scripts.speed import data, megabytes, ours, seconds
from hazardry import HazardRegressionFitter, HazardWarning
from hazardry.sklearn import HazardRegressor

ROOT = Path(__file__).parents[2]
RELEASE = "df4baad"
TURNS = 2


def jobs() -> dict[str, Callable[[], object]]:
    found = {f"a curve, {n:,} rows": partial(ours, *data(n)) for n in (10**3, 10**4, 10**6)}
    found["interval regression, 100,000 rows"] = partial(
        HazardRegressionFitter().fit_interval_censoring, scanned(10**5), "lower", "upper"
    )
    rows = large_sample(10**5, 5)
    outcome = np.rec.fromarrays([rows.pop("event"), rows.pop("time")], names="event,time")
    found["HazardRegressor, 100,000 rows"] = partial(HazardRegressor().fit, rows, outcome)
    return found


def measure() -> None:
    warnings.simplefilter("ignore", HazardWarning)
    rows = {name: (seconds(job), megabytes(job)) for name, job in jobs().items()}
    print(pd.DataFrame(rows, ["seconds", "megabytes"]).T.to_csv())


def measured(source: Path) -> pd.DataFrame:
    command = [sys.executable, "-c", "from benchmarks.scripts.earlier import measure; measure()"]
    environment = os.environ | {"PYTHONPATH": str(source / "src")}
    printed = subprocess.check_output(command, cwd=ROOT, env=environment, text=True)
    return pd.read_csv(io.StringIO(printed), index_col=0)


def main(revision: str = RELEASE) -> None:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", revision], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        build = [sys.executable, "setup.py", "-q", "build_ext", "--inplace"]
        subprocess.run(build, cwd=folder, check=True, capture_output=True)
        turns = [[measured(x) for x in (Path(folder), ROOT)] for _ in range(TURNS)]
    before, now = (np.minimum.reduce(tables) for tables in zip(*turns, strict=True))
    figures = np.hstack([before, now, now / before])
    columns = pd.MultiIndex.from_product([["before", "now", "ratio"], turns[0][0].columns])
    print(pd.DataFrame(figures, turns[0][0].index, columns).to_string(float_format="{:.3g}".format))


if __name__ == "__main__":
    main(*sys.argv[1:])
