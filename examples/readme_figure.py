"""Draw the README's first picture: three known hazards, each recorded in another way."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from lifelines import NelsonAalenFitter
from matplotlib.axes import Axes

from hazardry import KernelHazardFitter
from hazardry.simulation import simulate


def falling(days: np.ndarray) -> np.ndarray:
    return 0.007 + 0.03 * np.exp(-0.07 * days)


def renewing(months: np.ndarray) -> np.ndarray:
    return 0.015 + 0.04 * np.exp(-months / 4) + 0.07 * (np.ceil(months) == 12)


def humped(years: np.ndarray) -> np.ndarray:
    return 0.05 + 0.5 * years**2 * np.exp(-1.2 * years)


def compare(
    ax: Axes, title: str, truth: np.ndarray, ours: KernelHazardFitter, *theirs: Any
) -> None:
    """`theirs` are the durations, the events and the bandwidth for lifelines."""
    smoothed = NelsonAalenFitter().fit(*theirs[:2]).smoothed_hazard_(theirs[2])
    ours.plot(ax, title=title, legend=False, ylim=(0, 1.35 * truth.max()))
    ax.plot(ours.timeline, truth, "k--", lw=1, label="true hazard")
    ax.plot(
        smoothed.loc[: ours.timeline[-1]],
        color="tab:orange",
        lw=1.2,
        label="lifelines' smoother",
        zorder=1,
    )


figure, axes = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
label = "hazardry, with 95% limits"

data, times = simulate(falling, 2000, censoring=0.002, seed=0), np.linspace(0, 150, 301)
rows = data["duration"], data["event"]
ours = KernelHazardFitter(label=label).fit(*rows, times, time_unit="days")
compare(axes[0], "Exact times", falling(times), ours, *rows, 10)

data, times = simulate(renewing, 20_000, horizon=24, seed=0), np.linspace(0, 24, 961)
rows = np.ceil(data["duration"]), data["event"]
ours = KernelHazardFitter(label=label).fit(*rows, times, time_unit="months")
compare(axes[1], "Whole months, with a renewal", renewing(times), ours, *rows, 3)

events = simulate(humped, 3000, horizon=10, seed=0)[["duration"]].to_numpy()
visits = np.random.default_rng(1).uniform(0.7, 1.3, (3000, 7)).cumsum(axis=1)
clear = np.where(visits < events, visits, 0).max(axis=1)
found, times = np.where(visits >= events, visits, np.inf).min(axis=1), np.linspace(0, 6, 301)
ours = KernelHazardFitter(label=label)
ours.fit_interval_censoring(clear, found, timeline=times, time_unit="years")
rows = np.where(np.isfinite(found), found, clear), np.isfinite(found)
compare(axes[2], "Seen at yearly visits", humped(times), ours, *rows, 0.7)

axes[0].legend()
figure.savefig("docs/pictures/overview.png", dpi=100, metadata={"Software": None})
