"""Peers that are run live in R."""

from __future__ import annotations

import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.generators.scenarios import Array


def run_peers(
    samples: Sequence[tuple[Array, Array, Array]], start: float, stop: float, step: float = 0.0
) -> dict[str, Array]:
    """Curves on 201 times, and costs in seconds and megabytes, with a row for each sample."""
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "in")
        target = Path(folder, "out")
        np.array(samples, dtype=float).tofile(source)
        numbers = len(samples[0][0]), len(samples), start, stop, step
        script = Path(__file__).with_name("peers.R")
        subprocess.run(["Rscript", script, source, target, *map(str, numbers)], check=True)
        values = np.fromfile(target).reshape(len(samples), -1)
    names = "mgcv", "lower", "upper", "heft", "mgcv_cost", "heft_cost"
    return dict(zip(names, np.split(values, [201, 402, 603, 804, 806], axis=1), strict=True))


def in_r(code: str, data: pd.DataFrame | None = None) -> pd.DataFrame:
    """The data frame that the code ends with. It finds survival attached, and the data as `d`."""
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "in")
        target = Path(folder, "out")
        reading = ""
        if data is not None:
            data.to_numpy(dtype=float).T.tofile(source)
            names = ", ".join(map(repr, data.columns))
            values = f"matrix(readBin('{source}', 'double', {data.size}), {len(data)})"
            reading = f"d <- setNames(as.data.frame({values}), c({names}))"
        script = (
            f"library(survival)\n{reading}\nwrite.csv({{{code}}}, '{target}', row.names = FALSE)"
        )
        Path(folder, "script.R").write_text(script)
        subprocess.run(["Rscript", Path(folder, "script.R")], check=True)
        return pd.read_csv(target)
