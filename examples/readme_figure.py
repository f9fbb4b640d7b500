"""Draw the README's picture: a known hazard, hazardry's default, and lifelines' smoother."""

import matplotlib.pyplot as plt
import numpy as np
from lifelines import NelsonAalenFitter

from hazardry import KernelHazardFitter
from hazardry.simulation import simulate


def hazard(t: np.ndarray) -> np.ndarray:
    return 0.007 + 0.03 * np.exp(-0.07 * t)


sample = simulate(hazard, 2000, censoring=0.002, seed=0)
times = np.linspace(0, 150, 301)

figure, ax = plt.subplots(figsize=(7.5, 3.6), layout="constrained")
ax.plot(times, hazard(times), "k--", label="true hazard", zorder=3)
theirs = NelsonAalenFitter().fit(sample["duration"], sample["event"]).smoothed_hazard_(10)
ax.plot(theirs.loc[:150], color="tab:orange", label="lifelines, bandwidth 10")
ours = KernelHazardFitter(label="hazardry, with its 95% interval")
ours.fit(sample["duration"], sample["event"], times, time_unit="days").plot(ax, color="tab:blue")
figure.savefig("docs/hazard.png", dpi=120)
