"""Fit the hazard of recurrence in the German Breast Cancer Study Group's trial, and plot it."""

from pathlib import Path

import matplotlib.pyplot as plt
from lifelines.datasets import load_gbsg2

from hazardry import KernelHazardFitter

trial = load_gbsg2()
figure, axes = plt.subplots(1, 2, figsize=(11, 4), sharey=True, layout="constrained")
for ax, bandwidth, label in (
    (axes[0], "auto", "the default"),
    (axes[1], "gl-global", "Gamma kernel, Goldenshluger–Lepski bandwidth"),
):
    fitter = KernelHazardFitter(bandwidth=bandwidth, label=label)
    fitter.fit(trial["time"] / 365.25, trial["cens"], time_unit="years")
    fitter.print_summary()
    fitter.plot(ax, per=1000, crude=True)

Path("build").mkdir(exist_ok=True)
figure.savefig("build/demo.png", dpi=120)
print("The plot is in build/demo.png")
