"""Slow, direct versions of the estimators, which share no code with the package."""

import numpy as np
from scipy import stats


def risk_sets(durations, observed, entry=None, weights=None):
    """Event times, events and numbers at risk, by counting."""
    entry = np.zeros(len(durations)) if entry is None else entry
    weights = np.ones(len(durations)) if weights is None else weights
    s = np.unique(durations[observed])
    events = np.array([weights[observed & (durations == x)].sum() for x in s])
    at_risk = np.array([weights[((entry < x) | (entry == 0)) & (x <= durations)].sum() for x in s])
    return s, events, at_risk


def density(name, t, b, s, interval=(0.0, 1.0)):
    """The kernels, as SciPy's distributions."""
    if name == "gamma":
        return stats.gamma.pdf(s, np.where(t >= 2 * b, t / b, (t / b) ** 2 / 4 + 1), scale=b)
    if name == "gamma1":
        return stats.gamma.pdf(s, t / b + 1, scale=b)
    if name == "rig":
        return stats.recipinvgauss.pdf(s, b / (t - b), scale=b)
    if name == "lognormal":
        return stats.lognorm.pdf(s, b, scale=t * np.exp(b**2))
    if name == "weibull":
        with np.errstate(all="ignore"):
            return np.nan_to_num(stats.weibull_min.pdf(s, 1 / b, scale=t))
    if name == "gaussian":
        return stats.norm.pdf(s, t, b)
    low, high = interval
    if name == "beta":
        x = (t - low) / (high - low)
        return stats.beta.pdf(s, x / b + 1, (1 - x) / b + 1, loc=low, scale=high - low)
    left = t - low < b
    q = np.minimum(np.where(left, t - low, high - t) / b, 1)
    u = np.where(left, t - s, s - t) / b
    value = 12 * (1 + u) / (1 + q) ** 4 * (u * (1 - 2 * q) + (3 * q**2 - 2 * q + 1) / 2)
    return np.where((u >= -1) & (u <= q), value / b, 0.0)


def nelson_aalen(sets, times, b, name="gamma", **options):
    s, events, at_risk = sets
    kernel = density(name, np.asarray(times)[:, None], np.reshape(b, (-1, 1)), s, **options)
    return kernel @ (events / at_risk), kernel**2 @ (events / at_risk**2)


def lepski(distance, penalties):
    """A(b) + V(b) as the paper writes it, with distance(i, j) between two candidates."""
    count = range(len(penalties))
    return np.array(
        [
            max(max(distance(j, max(i, j)) - penalties[j] for j in count), 0) + penalties[i]
            for i in count
        ]
    )


def cross_term(durations, observed, b, name, block=0):
    """Σ hazard₋ⱼ(τⱼ)/Y(τⱼ), refitting without subject j and the neighbouring events."""
    order = np.flatnonzero(observed)[np.argsort(durations[observed])]
    total = 0.0
    for rank, j in enumerate(order):
        keep = np.ones(len(durations), dtype=bool)
        keep[order[max(rank - block, 0) : rank + block + 1]] = False
        sets = risk_sets(durations[keep], observed[keep])
        total += nelson_aalen(sets, [durations[j]], b, name)[0][0] / np.sum(
            durations >= durations[j]
        )
    return total
