import numpy as np

from hazardry import KernelHazardFitter


def areas(fit, edges, points=400):
    """The area under the curve between the edges, by the midpoint rule."""
    edges = np.asarray(edges, float)
    times = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(points) + 0.5) / points
    return fit.predict(times.ravel()).to_numpy().reshape(times.shape).mean(axis=1) * np.diff(edges)


def cohort(increments, size=1e6, ends=None):
    """The rows that a cohort would give on average, with these cumulative hazards by period."""
    ends = np.arange(1.0, len(increments) + 1) if ends is None else np.asarray(ends, float)
    left = np.rint(size * np.exp(-np.r_[0, np.cumsum(increments)]))
    return {
        "durations": np.r_[ends, ends[-1]],
        "event_observed": np.arange(len(ends) + 1) < len(ends),
        "weights": np.r_[-np.diff(left), left[-1]],
    }


def fit_cohort(increments, size=1e6, ends=None, **options):
    return KernelHazardFitter().fit(**cohort(increments, size, ends), **options)
