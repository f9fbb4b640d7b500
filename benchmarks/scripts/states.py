"""Models of states: error and coverage where the paths follow a known law, and speed.

    python -m benchmarks.scripts.states [accuracy] [speed]

An error is the mean squared error over that of Aalen and Johansen's estimator on the exact paths.
`occupancy` is the chance of each state, and `stay` the mean time in each. `prognosis` is the chance
of each for someone who is ill at a later time, for which that estimator uses only those who were.
`speed` times flexsurv too, if R has it. Run nothing else beside it.
"""

from __future__ import annotations

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
import pandas as pd

import hazardry
from benchmarks.generators.scenarios import Array
from benchmarks.generators.states import (
    DEAD,
    ILL,
    STATES,
    WELL,
    WORLDS,
    World,
    paths,
    truth,
    visits,
)
from benchmarks.peers.live import in_r
from benchmarks.scripts.speed import seconds

SIZES = (300, 2000)
REPLICATES = 40
# The matrix of chances with its limits, at one time, from a Weibull model of each transition.
FLEXSURV = """
if (!requireNamespace("flexsurv", quietly = TRUE)) {
  data.frame(seconds = NA)
} else {
  library(flexsurv)
  moves <- list(c(0, 1), c(0, 2), c(1, 2))
  numbers <- rbind(c(NA, 1, 2), c(NA, NA, 3), c(NA, NA, NA))
  started <- Sys.time()
  fits <- lapply(moves, function(move) {
    rows <- d[d$state == move[1], ]
    rows$moved <- rows$to %in% move[2]
    flexsurvreg(Surv(stop - start, moved) ~ 1, data = rows, dist = "weibull")
  })
  pmatrix.simfs(fits, numbers, t = median(d$stop), ci = TRUE, M = 1000, B = 100)
  data.frame(seconds = as.numeric(Sys.time() - started, units = "secs"))
}
"""


def aalen_johansen(data: pd.DataFrame, origin: int, since: float) -> tuple[Array, Array]:
    """The times of its steps, and the chance of each state (columns) after each."""
    state = data.state.map(STATES.index).to_numpy()
    moved = data[data.to.notna() & (data.stop > since)].sort_values("stop")
    at_risk = [
        np.sort(data.start[state == s]).searchsorted(moved.stop)
        - np.sort(data.stop[state == s]).searchsorted(moved.stop)
        for s in (WELL, ILL)
    ]
    chances = [np.eye(3)[origin]]
    for k, (source, target) in enumerate(
        zip(moved.state.map(STATES.index), moved.to.map(STATES.index), strict=True)
    ):
        flow = chances[-1][source] / at_risk[source][k]
        chances.append(chances[-1] + flow * (np.eye(3)[target] - np.eye(3)[source]))
    return np.r_[since, moved.stop], np.array(chances)


def by_steps(world: World, data: pd.DataFrame) -> dict[str, Array]:
    t, s = world.times, world.landmark
    steps, chances = aalen_johansen(data, WELL, 0.0)
    ill = data.id[(data.state == "ill") & (data.start <= s) & (data.stop > s)]
    later, given = aalen_johansen(data[data.id.isin(ill)], ILL, s)
    return {
        "occupancy": chances[steps.searchsorted(t, "right") - 1].T,
        "stay": (np.diff(np.minimum(np.r_[steps, np.inf], t[-1])) @ chances)[:, None],
        "prognosis": given[later.searchsorted(t[t > s], "right") - 1].T[[ILL, DEAD]],
    }


def by_hazardry(world: World, data: pd.DataFrame, replicate: int) -> dict[str, Array]:
    """Each array is shaped (estimate, lower, upper) by states by times."""
    t, s = world.times, world.landmark
    if world.visit_gap:
        moves = [(STATES[a], STATES[b]) for a, b in world.hazards]
        fit = hazardry.fit_panel(
            visits(world, data, replicate), "time", "state", id="id", transitions=moves
        )
    else:
        fit = hazardry.fit_states(data, "start", "stop", "state", "to", id="id")
    asked = {
        "occupancy": (fit.estimate("occupancy", t), STATES),
        "stay": (fit.estimate("time_in_state", t[-1:]), STATES),
        "prognosis": (fit.estimate("occupancy", t[t > s], given=s, state="ill"), STATES[1:]),
    }
    return {
        name: np.array(
            [
                table[table.state == state][["estimate", "lower", "upper"]].to_numpy().T
                for state in states
            ]
        ).swapaxes(0, 1)
        for name, (table, states) in asked.items()
    }


def measure(name: str, size: int) -> dict[str, float]:
    world, rows = WORLDS[name], []
    wanted = truth(world)
    for replicate in range(REPLICATES):
        data = paths(name, size, replicate)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            ours, steps = by_hazardry(world, data, replicate), by_steps(world, data)
        rows.append({})
        for key, want in wanted.items():
            estimate, lower, upper = ours[key]
            rows[-1][key] = np.mean((estimate - want) ** 2)
            rows[-1][f"{key}_steps"] = np.mean((steps[key] - want) ** 2)
            rows[-1][f"{key}_coverage"] = np.mean((lower <= want) & (want <= upper))
            rows[-1][f"{key}_width"] = np.mean((upper - lower) ** 2) / 3.92**2
    mean = pd.DataFrame(rows).mean(skipna=False)
    return {
        **{f"{key}_error": mean[key] / mean[f"{key}_steps"] for key in wanted},
        **{f"{key}_coverage": mean[f"{key}_coverage"] for key in wanted},
        "width_over_error": np.sqrt(mean["occupancy_width"] / mean["occupancy"]),
    }


def accuracy() -> pd.DataFrame:
    cases = list(product(WORLDS, SIZES))
    with ProcessPoolExecutor() as pool:
        rows = list(pool.map(measure, *zip(*cases, strict=True)))
    return pd.DataFrame(rows, pd.MultiIndex.from_tuples(cases, names=["world", "size"]))


def fitted_with_occupancy(data: pd.DataFrame, times: Array) -> pd.DataFrame:
    states = hazardry.fit_states(data, "start", "stop", "state", "to", id="id")
    return states.estimate("occupancy", times)


def speed() -> None:
    """Against one curve's fit to the subjects' first stays, and at ten times the rows."""
    for name in ("markov", "two_phases", "both_clocks"):
        times = WORLDS[name].times
        data = paths(name, 2000, 0)
        first = data[data.state == "well"]
        curve = seconds(
            lambda x=first: hazardry.KernelHazardFitter().fit(x.stop, x.to.notna()).to_frame()
        )
        whole = seconds(lambda x=data, t=times: fitted_with_occupancy(x, t))
        print(f"{name}, 2,000 subjects: {1000 * whole:.0f} ms, or {whole / curve:.1f} curves")

        costs = []
        for rows in (100_000, 1_000_000):
            parts = [paths(name, 10_000, k) for k in range(1 + rows // 15_000)]
            large = pd.concat(x.assign(id=x.id + 10_000 * k) for k, x in enumerate(parts))
            large = large[large.id < large.id.iloc[rows]]
            costs.append(seconds(lambda x=large, t=times: fitted_with_occupancy(x, t)))
        print(f"  100,000 rows: {costs[0]:.2f} s; a million: {costs[1] / costs[0]:.1f} times that")
    numbers = {name: number for number, name in enumerate(STATES)}
    coded = data.assign(state=data.state.map(numbers), to=data.to.map(numbers))
    theirs = in_r(FLEXSURV, coded[["start", "stop", "state", "to"]]).seconds.item()
    print(f"flexsurv, {name}: {theirs:.2f} s")


if __name__ == "__main__":
    wanted = sys.argv[1:] or ["accuracy", "speed"]
    if "accuracy" in wanted:
        print(accuracy().round(2).to_string())
    if "speed" in wanted:
        speed()
