"""Paths between states under known hazards, and the true chances of the states."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from benchmarks.generators.scenarios import Array

# The true chances are worked out in this many even steps.
STEPS = 2000
STATES = ["well", "ill", "dead"]
WELL, ILL, DEAD = range(3)
Hazard = Callable[[Array, Array], Array]


@dataclass(frozen=True)
class World:
    hazards: dict[tuple[int, int], Hazard]
    horizon: float  # censoring is uniform on its second half
    visit_gap: float = 0.0  # if given, illness is seen only at visits about this far apart

    @property
    def times(self) -> Array:
        return self.horizon * np.array([0.1, 0.2, 0.35, 0.5, 0.7])

    @property
    def landmark(self) -> float:
        return 0.3 * self.horizon


WORLDS = {
    "markov": World(
        {
            (WELL, ILL): lambda t, d: 0.1 + 0.04 * t,
            (WELL, DEAD): lambda t, d: 0.04 + 0 * t,
            (ILL, DEAD): lambda t, d: 0.15 + 0.03 * t,
        },
        10,
    ),
    "two_phases": World(
        {
            (WELL, ILL): lambda t, d: 0.012 * np.exp(t / 9),
            (ILL, DEAD): lambda t, d: 0.15 + 0.9 * np.exp(-d / 0.6),
        },
        45,
    ),
    "both_clocks": World(
        {
            (WELL, ILL): lambda t, d: 0.006 * t * np.exp(-t / 14),
            (WELL, DEAD): lambda t, d: 0.002 + 1e-4 * t,
            (ILL, DEAD): lambda t, d: (0.015 + 0.12 * np.exp(-d / 5)) * np.exp(-t / 40),
        },
        72,
    ),
    "relapsing": World(
        {
            (WELL, ILL): lambda t, d: 0.5 + 0 * t,
            (ILL, WELL): lambda t, d: 0.4 + 1.5 * np.exp(-d / 0.4),
            (WELL, DEAD): lambda t, d: 0.03 + 0.01 * t,
            (ILL, DEAD): lambda t, d: 0.2 + 0 * t,
        },
        8,
    ),
    "scans": World(
        {
            (WELL, ILL): lambda t, d: 0.12 * np.exp(-t / 40),
            (WELL, DEAD): lambda t, d: 0.02 + 0 * t,
            (ILL, DEAD): lambda t, d: 0.1 + 0.003 * t,
        },
        24,
        3,
    ),
}


def forward(world: World, ill_at: float | None = None) -> Array:
    """The chance of each state (rows) on an even grid, for everyone or for those ill at a time."""
    step = world.horizon / STEPS
    mass, path = np.zeros((2, 3, STEPS + 1))  # the mass is by state and step of entry
    mass[WELL, 0] = path[WELL, 0] = 1
    for k in range(STEPS):
        if ill_at is not None and k == round(ill_at / step):
            mass[[WELL, DEAD]] = 0
            mass /= mass.sum()
        t = np.full(k + 1, (k + 0.5) * step)
        d = t - np.maximum(np.arange(k + 1) - 0.5, 0) * step
        rates = {move: hazard(t, d) for move, hazard in world.hazards.items()}
        for origin in (WELL, ILL):
            total = sum(rate for move, rate in rates.items() if move[0] == origin)
            leaving = mass[origin, : k + 1] * -np.expm1(-total * step)
            mass[origin, : k + 1] -= leaving
            for move, rate in rates.items():
                if move[0] == origin:
                    mass[move[1], k + 1] += leaving @ (rate / total)
        path[:, k + 1] = mass.sum(axis=1)
    return path


def truth(world: World) -> dict[str, Array]:
    grid, t = np.linspace(0, world.horizon, STEPS + 1), world.times
    everyone, ill = forward(world), forward(world, world.landmark)
    kept = grid <= t[-1] * (1 + 1e-9)
    return {
        "occupancy": np.array([np.interp(t, grid, row) for row in everyone]),
        "stay": np.trapezoid(everyone[:, kept], grid[kept])[:, None],
        "prognosis": np.array([np.interp(t[t > world.landmark], grid, row) for row in ill])[
            [ILL, DEAD]
        ],
    }


def paths(name: str, size: int, replicate: int) -> pd.DataFrame:
    """A row for each stay in a state. `to` is missing if the stay was censored."""
    world, rng = WORLDS[name], np.random.default_rng([zlib.crc32(name.encode()), size, replicate])
    end, edges, rows = (
        world.horizon * rng.uniform(0.5, 1, size),
        world.horizon * np.linspace(0, 1, 601) ** 2,
        [],
    )
    stays = pd.DataFrame({"id": np.arange(size), "start": 0.0, "state": WELL})
    while len(stays):
        for origin, part in stays.groupby("state"):
            moves, start = (
                [move for move in world.hazards if move[0] == origin],
                part.start.to_numpy(),
            )
            d = (edges[1:] + edges[:-1]) / 2 + 0 * start[:, None]
            total = sum(world.hazards[move](start[:, None] + d, d) for move in moves) * np.diff(
                edges
            )
            cumulative = np.pad(total.cumsum(axis=1), ((0, 0), (1, 0)))
            length = np.array(
                [
                    np.interp(e, row, edges)
                    for e, row in zip(rng.exponential(size=len(part)), cumulative, strict=True)
                ]
            )
            shares = np.cumsum(
                [world.hazards[move](start + length, length) for move in moves], axis=0
            )
            to = np.array([move[1] for move in moves])[
                (rng.random(len(part)) * shares[-1] > shares).sum(axis=0)
            ]
            rows.append(
                part.assign(
                    stop=np.minimum(start + length, end[part.id]),
                    to=np.where(start + length < end[part.id], to, -1),
                )
            )
        last = pd.concat(rows[-stays.state.nunique() :]).query("to in (@WELL, @ILL)")
        stays = pd.DataFrame({"id": last.id, "start": last.stop, "state": last.to})
    data, names = (
        pd.concat(rows).sort_values(["id", "start"], ignore_index=True),
        dict(enumerate(STATES)),
    )
    return data.assign(state=data.state.map(names), to=data.to.map(names))


def visits(world: World, data: pd.DataFrame, replicate: int) -> pd.DataFrame:
    """A row for each visit and each death. The living are last seen at a visit."""
    rng, last = np.random.default_rng(replicate), data.groupby("id").tail(1).set_index("id")
    days = world.visit_gap * (np.arange(1, 12) + rng.uniform(-0.2, 0.2, (len(last), 11)))
    seen = pd.DataFrame(
        {"id": np.repeat(last.index, 12), "time": np.pad(days, ((0, 0), (1, 0))).ravel()}
    )
    seen = seen.merge(data, on="id").query("start <= time < stop")[["id", "time", "state"]]
    dead = last[last.to == "dead"]
    alive = last[last.to != "dead"]
    rest = [
        pd.DataFrame({"id": part.index, "time": part.stop, "state": state})
        for part, state in ((dead, "dead"), (alive, alive.state))
    ]
    return pd.concat([seen, *rest]).sort_values(["id", "time"], ignore_index=True)
