"""Plot the default fit over events-per-exposure rates on real data sets, for a look by eye.

python -m benchmarks.scripts.real_data      # writes build/real_data.png; needs R's survival package
"""

from __future__ import annotations

import io
import subprocess
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from lifelines import datasets

from hazardry import KernelHazardFitter

# Title: (data set in R's survival, time, event, entry), each an R expression.
FROM_R = {
    "lung (days)": ("lung", "time", "status == 2", "0"),
    "veteran (days)": ("veteran", "time", "status", "0"),
    "gbsg (days)": ("gbsg", "rfstime", "status", "0"),
    "colon, recurrence (days)": ("subset(colon, etype == 1)", "time", "status", "0"),
    "flchain (age)": ("subset(flchain, futime > 0)", "age + futime / 365.25", "death", "age"),
    "flchain (days)": ("flchain", "futime", "death", "0"),
    "mgus2, death (months)": ("mgus2", "futime", "death", "0"),
    "mgus2, progression (months)": ("mgus2", "ptime", "pstat", "0"),
    "rotterdam, recurrence (days)": ("rotterdam", "rtime", "recur", "0"),
    "nwtco (days)": ("nwtco", "edrel", "rel", "0"),
    "ovarian (days)": ("ovarian", "futime", "fustat", "0"),
}
FROM_LIFELINES = {
    "rossi (weeks)": (datasets.load_rossi, "week", "arrest"),
    "waltons (days)": (datasets.load_waltons, "T", "E"),
    "regimes (years)": (datasets.load_dd, "duration", "observed"),
    "senators (days)": (datasets.load_canadian_senators, "diff_days", "observed"),
    "kidney transplant (days)": (datasets.load_kidney_transplant, "time", "death"),
}


def load() -> dict[str, pd.DataFrame]:
    frames = {}
    for title, (data, time, event, entry) in FROM_R.items():
        table = f"with({data}, data.frame(time = {time}, event = {event}, entry = {entry}))"
        script = f"library(survival); write.csv({table})"
        text = subprocess.check_output(["Rscript", "-e", script], text=True)
        frames[title] = pd.read_csv(io.StringIO(text))
    for title, (loader, time, event) in FROM_LIFELINES.items():
        frames[title] = loader().rename(columns={time: "time", event: "event"}).assign(entry=0)
    return frames


def main() -> None:
    figure, axes = plt.subplots(4, 4, figsize=(18, 13), layout="constrained")
    for ax, (title, frame) in zip(axes.flat, load().items(), strict=True):
        fit = KernelHazardFitter().fit(frame["time"], frame["event"], entry=frame["entry"])
        fit.plot(ax, crude=True, legend=False, title=f"{title}; {fit.summary['times']}")
    Path("build").mkdir(exist_ok=True)
    figure.savefig("build/real_data.png", dpi=85)


if __name__ == "__main__":
    main()
