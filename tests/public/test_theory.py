"""The theory against SciPy's quadrature and optimiser, for the hazard 1 + t + t²."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

from hazardry import theory

TIMES = np.array([0.9, 0.5, 1.4])
LAWS = {
    "gamma": lambda t, b: stats.gamma(t / b, scale=b),
    "gamma1": lambda t, b: stats.gamma(t / b + 1, scale=b),
    "lognormal": lambda t, b: stats.lognorm(b, scale=t * np.exp(b**2)),
    "gaussian": stats.norm,
}
NODES = np.linspace(0, 6, 6001)[:, None]


def hazard(t):
    return 1 + t + t**2


def survival(t):
    return np.exp(-t - t**2 / 2 - t**3 / 3)


def integral(values):
    return integrate.simpson(values, dx=0.001, axis=0)


def gamma1_mse(t, b, size):
    """The kernel has mean t + b and variance t·b + b², and ∫κ² is a ratio of Gamma functions."""
    bias = (1 + 2 * t) * b + t * b + 2 * b**2
    logarithm = special.gammaln(2 * t / b + 1) - 2 * special.gammaln(t / b + 1)
    roughness = np.exp(logarithm - (2 * t / b + 1) * np.log(2)) / b
    return bias**2 + roughness * hazard(t) / (size * survival(t))


def gamma1_mise(b, size):
    return integrate.quad(gamma1_mse, 0.2, 1.5, (b, size))[0]


@pytest.mark.parametrize("name", LAWS)
def test_mean_bias_variance_and_error(name):
    options = {"bandwidth": 0.06} | ({} if name == "gamma" else {"kernel": name})
    density = LAWS[name](TIMES, 0.06).pdf(NODES)
    mean = integral((1 - (1 - survival(NODES)) ** 7) * hazard(NODES) * density)
    bias = integral(hazard(NODES) * density) - hazard(TIMES)  # exact for a quadratic
    variance = integral(density**2) * hazard(TIMES) / (7 * survival(TIMES))
    assert_allclose(theory.asymptotic_bias(hazard, TIMES, **options), bias, rtol=1e-5)
    for function, expected in (
        (theory.exact_mean, mean),
        (theory.asymptotic_variance, variance),
        (theory.asymptotic_mse, bias**2 + variance),
    ):
        assert_allclose(function(hazard, TIMES, size=7, **options), expected, rtol=1e-5)


def test_the_gaussian_kernel_at_zero_keeps_half_of_each_integral():
    options = {"bandwidth": 0.1, "kernel": "gaussian"}
    bias = -0.5 + 0.1 / np.sqrt(2 * np.pi) + 0.1**2 / 2
    assert theory.asymptotic_bias(hazard, 0, **options) == pytest.approx(bias, rel=1e-5)
    variance = 1 / (4 * np.sqrt(np.pi) * 0.1 * 50)
    assert theory.asymptotic_variance(hazard, 0, size=50, **options) == pytest.approx(variance)


def test_a_kernel_that_collapses_at_zero_loses_the_whole_hazard():
    assert theory.asymptotic_bias(2.5, 0, bandwidth=0.2, kernel="lognormal") == -2.5


def test_the_integrated_error():
    ours = theory.asymptotic_mise(hazard, (0.2, 1.5), bandwidth=0.05, size=900, kernel="gamma1")
    assert ours == pytest.approx(gamma1_mise(0.05, 900), rel=1e-5)


@pytest.mark.parametrize(
    ("where", "error"),
    [
        (0, lambda b: gamma1_mse(0, b, 900)),
        (0.8, lambda b: gamma1_mse(0.8, b, 900)),
        ((0.2, 1.5), lambda b: gamma1_mise(b, 900)),
    ],
    ids=["zero", "time", "interval"],
)
def test_the_best_bandwidth(where, error):
    best = optimize.minimize_scalar(error, bounds=(1e-3, 1), options={"xatol": 1e-8}).x
    ours = theory.optimal_bandwidth(hazard, where, size=900, kernel="gamma1")
    assert ours == pytest.approx(best, rel=1e-3)
