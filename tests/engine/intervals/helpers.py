import numpy as np

from hazardry import KernelHazardFitter


def scans(size=400, seed=0, exact=0.0, delayed=False):
    """A Weibull hazard of t/50, seen about every 2 until time 16."""
    rng = np.random.default_rng(seed)
    entry = rng.uniform(0, 6, size) * (rng.random(size) < 0.6) * delayed
    death = np.sqrt(entry**2 + 100 * rng.exponential(size=size))[:, None]
    dates = 2 * np.arange(1, 9) + rng.normal(0, 0.4, (size, 8))
    dates[(rng.random(dates.shape) < 0.15) | (dates < entry[:, None])] = np.nan
    lower = np.where(dates < death, dates, entry[:, None]).max(axis=1)
    upper = np.where(dates >= death, dates, np.inf).min(axis=1)
    watched, death = rng.random(size) < exact, death.ravel()
    lower[watched] = np.minimum(death, 16)[watched]
    upper[watched] = np.where(death < 16, death, np.inf)[watched]
    seen = (upper < np.inf) | (lower > entry)
    return {"lower_bound": lower[seen], "upper_bound": upper[seen], "entry": entry[seen]}


def fitted(*bounds, bandwidth="auto", kernel="gamma", **options):
    return KernelHazardFitter(kernel, bandwidth).fit_interval_censoring(*bounds, **options)
