import numpy as np
import pytest
from scipy import stats
from scipy.integrate import trapezoid

from hazardry import kernel_sums, theory

TIMES = np.array([0.0, 0.4, 1.0])


def hazard(t):
    return 1 + t**2


def monte_carlo(size, b, times, kernel="gamma", runs=1500):
    """Estimates from samples drawn by solving t + t³/3 = an exponential, with Cardano's formula."""
    half = 1.5 * np.random.default_rng(0).exponential(size=(runs, size))
    samples = np.sort(np.cbrt(half + np.hypot(half, 1)) + np.cbrt(half - np.hypot(half, 1)))
    weights = 1 / np.arange(size, 0.0, -1)
    return np.array([kernel_sums(s, weights, times, b, kernel=kernel)[0] for s in samples])


@pytest.mark.parametrize("kernel", ["gamma", "gaussian", "weibull"])
def test_the_exact_mean_holds_for_five_subjects(kernel):
    estimates = monte_carlo(5, 0.3, TIMES, kernel, 6000)
    exact = theory.exact_mean(hazard, TIMES, bandwidth=0.3, size=5, kernel=kernel)
    assert np.all(np.abs(estimates.mean(axis=0) - exact) <= 3.5 * stats.sem(estimates))


def test_bias_variance_error_and_normality():
    options = {"bandwidth": 0.02, "size": 2000}
    estimates = monte_carlo(2000, 0.02, TIMES)
    bias = theory.asymptotic_bias(hazard, TIMES, bandwidth=0.02)
    np.testing.assert_allclose(bias, [2 * 0.02**2, 0.4 * 0.02, 0.02], rtol=1e-5)
    assert np.all(
        np.abs(estimates.mean(axis=0) - hazard(TIMES) - bias) < 3.5 * stats.sem(estimates)
    )
    variance = theory.asymptotic_variance(hazard, TIMES, **options)
    np.testing.assert_allclose(estimates.var(axis=0), variance, rtol=0.1)
    errors = ((estimates - hazard(TIMES)) ** 2).mean(axis=0)
    np.testing.assert_allclose(errors, theory.asymptotic_mse(hazard, TIMES, **options), rtol=0.1)
    standardised = (estimates - theory.exact_mean(hazard, TIMES, **options)) / np.sqrt(variance)
    assert all(stats.kstest(column, "norm").pvalue > 0.005 for column in standardised.T)


def test_integrated_error_and_its_best_bandwidth():
    grid, best = np.linspace(0.2, 1, 30), theory.optimal_bandwidth(hazard, (0.2, 1), size=2000)
    errors = [
        trapezoid((monte_carlo(2000, b, grid, runs=400) - hazard(grid)) ** 2, grid).mean()
        for b in (best / 4, best, best * 4)
    ]
    assert np.argmin(errors) == 1
    expected = theory.asymptotic_mise(hazard, (0.2, 1), bandwidth=best, size=2000)
    assert errors[1] == pytest.approx(expected, rel=0.15)


def test_the_best_bandwidth_in_closed_form():
    # (t·b)² + k/(2·m·S·√(π·t·b)) is least where b^(5/2) = k/(8·m·S·√π), at t = 1.
    expected = (2 * np.exp(4 / 3) / (8e8 * np.sqrt(np.pi))) ** 0.4
    assert theory.optimal_bandwidth(hazard, 1.0, size=10**8) == pytest.approx(expected, rel=2e-3)
    assert theory.optimal_bandwidth(0.5, (0, 2), size=100) == np.inf


def test_the_gaussian_kernel_halves_the_hazard_at_zero():
    assert theory.asymptotic_bias(3.0, [0], bandwidth=0.1, kernel="gaussian") == pytest.approx(-1.5)
