"""The paper's figures, drawn from fresh samples."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.generators.scenarios import MAIN
from benchmarks.scripts.paper_methods import TIMES, estimate, methods
from hazardry import KernelHazardFitter
from hazardry.bandwidth import CrossValidation
from hazardry.kernels import Gamma, Gaussian
from hazardry.simulation import simulate


def _panels(rows: int, columns: int) -> tuple[Figure, Any]:
    figure = Figure(figsize=(6.5 * columns, 4.2 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns)


def _compare(
    ax: Axes, scenario: str, size: int, chosen: dict[str, Any], error_ax: Axes | None = None
) -> None:
    hazard = MAIN[scenario].hazard
    shown = TIMES <= 300
    durations = simulate(hazard, size, seed=1)["duration"]
    ax.plot(TIMES[shown], hazard(TIMES)[shown], "k", linewidth=2, label="Truth")
    for label, options in chosen.items():
        curve = estimate(durations, np.maximum(TIMES, 0.1), options)[shown]
        ax.plot(TIMES[shown], curve, linewidth=1, label=label)
        if error_ax is not None:
            error_ax.plot(TIMES[shown], np.abs(curve - hazard(TIMES[shown])), linewidth=1)
            error_ax.set(xlabel="Time", ylabel="Absolute error", ylim=(0, 0.008))
    top = 1.4 * hazard(TIMES[shown]).max()
    ax.set(xlabel="Time", ylabel="Hazard", ylim=(0, top), title=f"{scenario}, m = {size}")
    ax.legend()


def simulated() -> dict[str, Figure]:
    shapes, axes = _panels(1, 2)
    s = np.linspace(-2, 10, 1000)
    for ax, kernel, b in zip(axes, (Gaussian(), Gamma()), (0.5, 0.1), strict=True):
        for t in (0, 1, 4, 7):
            ax.plot(s, kernel.density(t, b, s), label=f"t = {t}")
        ax.set(xlabel="s", ylabel="Kernel", ylim=(0, 2), title=f"{kernel.name}, b = {b}")
        ax.legend()

    kernels, axes = _panels(2, 2)
    for row, scenario, rule, b in ((0, "early_decay", "global", 0.5), (1, "v_shape", "local", 0.1)):
        names = f"Gamma, {rule}", "Gaussian, CV", "Epanechnikov, plug-in", "Lognormal ratio"
        chosen = {name: methods(2000)[name] for name in names}
        chosen["Lognormal ratio"]["bandwidth"] = b
        _compare(axes[row, 0], scenario, 2000, chosen, axes[row, 1])

    peaks, axes = _panels(2, 2)
    for column, scenario in enumerate(("wide_peaks", "narrow_peaks")):
        _compare(axes[0, column], scenario, 2000, {"Gamma, local": {"bandwidth": "paper-local"}})
        durations = simulate(MAIN[scenario].hazard, 2000, seed=1)["duration"]
        fit = KernelHazardFitter(bandwidth="paper-local").fit(durations, timeline=TIMES)
        fit.plot_bandwidth(axes[1, column], xlim=(0, 300), legend=False)

    rules, axes = _panels(1, 2)
    for ax, size in zip(axes, (500, 2000), strict=True):
        names = "Gamma, global", "Gamma, local", "Gamma, CV", "Gaussian, neighbours"
        _compare(ax, "early_decay", size, {name: methods(size)[name] for name in names})
    return {"kernel_shapes": shapes, "kernels": kernels, "peaks": peaks, "rules": rules}


def flies(hours: Any) -> Figure:
    figure, axes = _panels(1, 2)
    times = np.append(np.arange(1, 21) / 10, np.arange(4, 701, 2))
    gaussian = CrossValidation(paper=True, candidates=np.arange(1, 41) / 5)
    for label, kernel, rule in (
        ("Gaussian, CV", "gaussian", gaussian),
        ("Gamma, local", "gamma", "paper-local"),
    ):
        fit = KernelHazardFitter(kernel, rule, label=label).fit(
            hours, timeline=times, time_unit="h"
        )
        for ax, stop in zip(axes, (500, 20), strict=True):
            fit.plot(ax, ci_show=False, xlim=(0, stop), ylim=(0, 0.1))
    return figure
