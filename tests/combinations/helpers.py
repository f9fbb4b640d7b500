"""One population with constant hazards, so that every answer is known, recorded in many ways."""

import numpy as np
import pandas as pd

END = 12
FIRST, SECOND, ARM, SCORE = 0.1, 0.2, -0.6, 0.5


def lives(size=4000, seed=0, second=SECOND):
    """The arm multiplies the first cause's hazard by exp(ARM), and the score the second's."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"arm": rng.integers(0, 2, size), "score": rng.integers(-1, 2, size)})
    first, other = FIRST * np.exp(ARM * data["arm"]), second * np.exp(SCORE * data["score"])
    death = rng.exponential(1 / (first + other))
    cause = np.where(rng.random(size) < first / (first + other), 1, 2) * (death <= END)
    return data.assign(time=np.minimum(death, END), cause=cause, event=cause > 0)


def at_visits(data, visits):
    """`visits` has a row of dates for each subject, or one for all. `time` is when it was found."""
    visits = np.broadcast_to(visits, (len(data), np.shape(visits)[-1])).astype(float)
    visits = np.where(visits <= END, visits, np.nan)
    death = np.where(data["event"], data["time"], np.inf)[:, None]
    lower = np.where(visits < death, visits, 0).max(axis=1)
    upper = np.where(visits >= death, visits, np.inf).min(axis=1)
    found = upper < np.inf
    data = data.assign(lower=lower, upper=upper, event=found, cause=data["cause"] * found)
    return data.assign(time=np.where(found, upper, lower))


def own_visits(data, gap=2.0, seed=0):
    gaps = np.random.default_rng(seed).uniform(gap / 2, 1.5 * gap, (len(data), int(2 * END / gap)))
    return at_visits(data, gaps.cumsum(axis=1))


def by_arm(data, gaps=(1.0, 1.5)):
    return at_visits(data, np.take(gaps, data["arm"])[:, None] * np.arange(1, 2 + END / min(gaps)))


def tabulated(data, edges=range(END + 1), by=("arm", "score")):
    edges = np.asarray(edges, float)
    rows = data.merge(pd.DataFrame({"start": edges[:-1], "end": edges[1:]}), how="cross")
    rows["years"] = (np.minimum(rows["time"], rows["end"]) - rows["start"]).clip(lower=0)
    rows["deaths"] = rows["event"] & rows["time"].between(rows["start"], rows["end"], "right")
    return rows.groupby([*by, "start", "end"], as_index=False)[["deaths", "years"]].sum()


def covers(table, truth):
    return bool(((table["lower"] < truth) & (truth < table["upper"])).all())
