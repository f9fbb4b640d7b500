"""mgcv and heft, run live in R."""

from __future__ import annotations

import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.scenarios import Array


def run_peers(
    samples: Sequence[tuple[Array, Array, Array]], start: float, stop: float, step: float = 0.0
) -> dict[str, Array]:
    """Curves on 201 times, and costs in seconds and megabytes, with a row for each sample."""
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "in"), Path(folder, "out")
        np.array(samples, dtype=float).tofile(source)
        numbers = len(samples[0][0]), len(samples), start, stop, step
        script = Path(__file__).with_name("peers.R")
        subprocess.run(["Rscript", script, source, target, *map(str, numbers)], check=True)
        values = np.fromfile(target).reshape(len(samples), -1)
    names = "mgcv", "lower", "upper", "heft", "mgcv_cost", "heft_cost"
    return dict(zip(names, np.split(values, [201, 402, 603, 804, 806], axis=1), strict=True))
