import numpy as np
import pandas as pd

from hazardry import HazardRegressionFitter


def cohort(size=600, seed=0, late=False):
    """A baseline of 0.3, and log hazard ratios of 0.7 for `dose` and −0.4 for `age`."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"dose": rng.integers(0, 2, size), "age": rng.normal(size=size)})
    entry = late * rng.uniform(0, 2, size) * (rng.random(size) < 0.7)
    death = entry + rng.exponential(1 / (0.3 * np.exp(0.7 * data["dose"] - 0.4 * data["age"])))
    exit_ = np.minimum(entry + rng.exponential(10, size), 6)
    data = data.assign(time=np.minimum(death, exit_), event=death <= exit_)
    return data.assign(entry=entry) if late else data


def regress(data, time_varying="auto", **options):
    if "entry" in data:
        options["entry_col"] = "entry"
    return HazardRegressionFitter(time_varying).fit(data, "time", "event", **options)


def efron(x, exits, observed, entries, weights, beta):
    """Efron's log likelihood, one event at a time. `beta` gives the coefficients at a time."""
    total = 0.0
    for t in np.unique(exits[observed]):
        risk = weights * np.exp(x @ beta(t))
        dead, present = observed & (exits == t), (entries < t) & (exits >= t)
        left = risk[present].sum() - np.arange(dead.sum()) / dead.sum() * risk[dead].sum()
        total += weights[dead] @ x[dead] @ beta(t) - weights[dead].mean() * np.log(left).sum()
    return total
