import numpy as np

from hazardry import KernelHazardFitter

KERNELS = ["gamma", "gamma1", "rig", "lognormal", "weibull", "beta", "gaussian", "epanechnikov"]
UNIT_FREE = ["auto", "gl-global", "gl-local", "cv", "knn", "plugin-global", "plugin-local"]
RULES = [*UNIT_FREE, "paper-global", "paper-local"]


def censored_sample(size=400, seed=0, scale=60.0):
    rng = np.random.default_rng(seed)
    death, dropout = scale * rng.weibull(1.3, size), rng.exponential(3 * scale, size)
    return np.minimum(death, dropout), death <= dropout


def fitted(*data, kernel="gamma", bandwidth="auto", estimator=None, **options):
    return KernelHazardFitter(kernel, bandwidth, estimator).fit(*data, **options)


def hazard(fitter):
    return fitter.hazard_.to_numpy().ravel()


def results(fitter):
    """The hazard and its limits, as rows."""
    return np.hstack([fitter.hazard_, fitter.confidence_interval_]).T


def assert_close(actual, expected, share=1e-9):
    """Equal to within a share of the peak."""
    expected = np.asarray(expected)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=share * np.nanmax(np.abs(expected)))
