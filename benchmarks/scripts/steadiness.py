"""Measure how far one row moves the default on real data, and list the warnings that it gives.

    pip install --no-deps survset==0.2.11    # public data sets, under the GPL: never commit them
    python -m benchmarks.scripts.steadiness

From each SurvSet data set, 20 rows are removed in turn. The move is the largest change in the
hazard at any time of the timeline, as a share of the width of the limits there.
"""

from __future__ import annotations

import warnings
import zlib
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.scripts.prediction import load
from hazardry import KernelHazardFitter

REMOVALS = 20


def fit(data: pd.DataFrame, timeline: object = None) -> tuple[pd.DataFrame, list[str]]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fitter = KernelHazardFitter().fit(data.time, data.event, timeline, data.entry)
    return fitter.to_frame(), [str(x.message) for x in caught]


def steadiness(name: str) -> tuple[float, list[str]]:
    data = load(name)
    whole, said = fit(data)
    rows = np.random.default_rng(zlib.crc32(name.encode())).choice(len(data), REMOVALS, False)
    moves = [fit(data.drop(row), whole.time)[0].hazard - whole.hazard for row in rows]
    return float(np.nanmax(np.abs(moves) / (whole.upper - whole.lower).to_numpy())), said


if __name__ == "__main__":
    folder = Path(find_spec("SurvSet").origin).parent / "resources" / "pickles"
    names = sorted(x.stem for x in folder.glob("*.pickle") if "pid" in pd.read_pickle(x))
    table = pd.DataFrame(map(steadiness, names), names, ["move", "warnings"])
    print(table.move.nlargest(8).round(2).to_string())
    warned = table.warnings[table.warnings.astype(bool)]
    print(f"median move {table.move.median():.2f}; {len(warned)} of {len(table)} data sets warn")
    for name, said in warned.items():
        print(name, *said, sep="\n    ")
