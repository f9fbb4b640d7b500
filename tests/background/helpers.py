from itertools import product

import numpy as np
import pandas as pd

from hazardry import HazardRegressionFitter, KernelHazardFitter, Population


def rate(age, year, sex):
    """Constant within each whole year of age and of the calendar."""
    by_age = 5e-4 + 3e-5 * np.exp(0.095 * np.floor(age))
    return by_age * np.where(sex == "male", 1.4, 1.0) * 0.99 ** (np.floor(year) - 2000)


TABLE = pd.DataFrame(
    product(range(115), range(2000, 2025), ["female", "male"]), columns=["age", "year", "sex"]
)
TABLE["rate"] = rate(TABLE["age"], TABLE["year"], TABLE["sex"])
POPULATION = Population(TABLE, by="sex")
STEP = 0.01


def rates(data, times):
    age, year, sex = (data[name].to_numpy()[:, None] for name in ("age", "year", "sex"))
    return rate(age + times, year + times, sex)


def registry(size, excess=lambda data, t: 0.1, seed=0, end=10.0, **columns):
    """`excess` gives the rows' hazards at a row of times."""
    rng, edges = np.random.default_rng(seed), np.arange(0, end + STEP / 2, STEP)
    data = pd.DataFrame({"age": rng.uniform(45, 88, size), "year": rng.uniform(2000, 2010, size)})
    data = data.assign(
        sex=rng.choice(["female", "male"], size), arm=rng.integers(0, 2, size), **columns
    )
    middles = edges[1:] - STEP / 2
    totals = np.cumsum(STEP * (rates(data, middles) + excess(data, middles)), axis=1)
    draws = zip(rng.exponential(size=size), totals, strict=True)
    death = np.array([np.interp(x, np.append(0, y), edges, right=np.inf) for x, y in draws])
    left = np.minimum(rng.exponential(25, size), end)
    return data.assign(time=np.minimum(death, left), dead=death <= left, left=left)


def by_age_and_arm(data, t):
    return (0.08 * np.exp(0.03 * (data["age"] - 65) - 0.5 * data["arm"])).to_numpy()[
        :, None
    ] + 0 * t


def matched(data, population=POPULATION):
    return {
        "background": population.match(data["age"], data["year"], sex=data["sex"]),
        "time_unit": "years",
    }


def net(data, **options):
    return KernelHazardFitter().fit(data["time"], data["dead"], **matched(data) | options)


def model(data, formula="age + arm", time_varying="auto", **options):
    fitter = HazardRegressionFitter(time_varying)
    return fitter.fit(data, "time", "dead", formula=formula, **matched(data) | options)


def at_exit(data):
    return rates(data, data[["time"]].to_numpy() * (1 - 1e-12))[:, 0]


def numbers(table):
    return table.iloc[:, -3:].to_numpy()


def holds(table, truth):
    return bool(np.all((table["lower"] <= truth) & (truth <= table["upper"])))
