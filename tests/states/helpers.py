"""Paths between states from known hazards, and their chances by a slow recursion."""

import numpy as np
import pandas as pd

from hazardry import fit_states

STATES = ["well", "ill", "dead"]
MARKOV = {
    ("well", "ill"): lambda t, d: 0.1 + 0.04 * t,
    ("well", "dead"): lambda t, d: 0.04 + 0 * t,
    ("ill", "dead"): lambda t, d: 0.15 + 0.05 * t,
}
TWO_PHASES = {
    ("well", "ill"): lambda t, d: 0.05 * np.exp(t / 3),
    ("ill", "dead"): lambda t, d: 0.4 + 3 * np.exp(-d / 0.2),
}
BOTH_CLOCKS = MARKOV | {("ill", "dead"): lambda t, d: (0.1 + np.exp(-2 * d)) * np.exp(t / 5)}
RELAPSES = {
    ("well", "ill"): lambda t, d: 0.5 + 0 * t,
    ("well", "dead"): lambda t, d: 0.03 + 0.01 * t,
    ("ill", "well"): lambda t, d: 0.4 + 1.5 * np.exp(-d / 0.4),
    ("ill", "dead"): lambda t, d: 0.1 + 0.03 * t,
}
RENEWALS = {("well", "well"): lambda t, d: 0.2 + d, ("well", "dead"): lambda t, d: 0.1 + 0 * t}
END = 10.0


def paths(hazards, size, seed=0, effect=0.0):
    """Each subject has an x of 0 or 1, which multiplies every hazard by exp(effect)."""
    rng, grid = np.random.default_rng(seed), END * np.linspace(0, 1, 301) ** 2
    x, ends = rng.integers(0, 2, size), rng.uniform(END / 2, END, size)
    waiting, rows = [pd.DataFrame({"id": np.arange(size), "start": 0.0, "state": "well"})], []
    while waiting:
        stays = waiting.pop()
        moves = [move for move in hazards if move[0] == stays["state"].iloc[0]]
        start, middles = stays["start"].to_numpy(), (grid[1:] + grid[:-1]) / 2
        total = sum(
            hazards[move](start[:, None] + middles, np.tile(middles, (len(start), 1)))
            for move in moves
        )
        sums = np.pad((total * np.diff(grid)).cumsum(axis=1), [(0, 0), (1, 0)])
        draws = rng.exponential(size=len(start)) / np.exp(effect * x[stays["id"]])
        length = np.array([np.interp(e, row, grid) for e, row in zip(draws, sums, strict=True)])
        shares = np.cumsum([hazards[move](start + length, length) for move in moves], axis=0)
        chosen = (rng.random(len(start)) * shares[-1] > shares).sum(axis=0)
        to = np.array([move[1] for move in moves], dtype=object)[chosen]
        end = ends[stays["id"]]
        done = stays.assign(
            stop=np.minimum(start + length, end), to=np.where(start + length < end, to, None)
        )
        rows.append(done)
        for state, part in done[done["to"].isin([move[0] for move in hazards])].groupby("to"):
            waiting.append(pd.DataFrame({"id": part["id"], "start": part["stop"], "state": state}))
    data = pd.concat(rows).sort_values(["id", "start"], ignore_index=True)
    return data.assign(x=x[data["id"]])


def visits(data, gap=1.0, seed=0):
    """A row for each visit, and for each subject's death or last contact."""
    last = data.groupby("id").tail(1)
    count = int(END / gap)
    times = gap * (
        np.arange(count) + np.random.default_rng(seed).uniform(-0.2, 0.2, (len(last), count))
    )
    times[:, 0] = 0.0
    seen = pd.DataFrame({"id": last["id"].repeat(count), "time": times.ravel()}).merge(data)
    seen = seen.query("start <= time < stop")
    ends = last.assign(time=last["stop"], state=last["to"].fillna(last["state"]))
    return pd.concat([seen, ends], ignore_index=True)[["id", "time", "state", "x"]]


def fit(data, **options):
    return fit_states(data, "start", "stop", "state", "to", id="id", **options)


def chances(hazards, times, given=None, since=None, steps=1500):
    """Of the STATES (rows), from well at 0, or for those who are ill at the time `given`."""
    step = max(times) / steps
    mass, path = np.zeros((3, steps + 1)), np.zeros((3, steps + 1))
    mass[0, 0] = path[0, 0] = 1.0
    for k in range(steps):
        if given is not None and k == round(given / step):
            mass[[0, 2]] = 0.0
            mass[1] = mass[1] if since is None else np.arange(steps + 1) == round(since / step)
            mass /= mass.sum()
        t = np.full(k + 1, (k + 0.5) * step)
        d = t - np.maximum(np.arange(k + 1) - 0.5, 0) * step
        arriving = np.zeros(3)
        for origin in (0, 1):
            rates = {b: f(t, d) for (a, b), f in hazards.items() if a == STATES[origin]}
            total = sum(rates.values(), np.full(k + 1, 1e-300))
            leaving = mass[origin, : k + 1] * -np.expm1(-total * step)
            mass[origin, : k + 1] -= leaving
            for target, rate in rates.items():
                arriving[STATES.index(target)] += leaving @ (rate / total)
        mass[:, k + 1] = arriving
        path[:, k + 1] = mass.sum(axis=1)
    return np.array([np.interp(times, step * np.arange(steps + 1), row) for row in path])


def by_state(table, column="estimate"):
    return table[column].to_numpy().reshape(table["state"].nunique(), -1)


def numbers(table):
    return table[["estimate", "lower", "upper"]].to_numpy()


def errors_from(table, truth):
    """In standard errors, as the limits imply them."""
    widths = (table["upper"] - table["lower"]).to_numpy() / 3.92
    return np.abs(table["estimate"].to_numpy() - np.ravel(truth)) / (widths + 1e-4)
