"""The kernels' members, against SciPy's distributions and the table in docs/choosing.md."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from hazardry import KernelHazardFitter, check_kernel, kernels
from tests.public.expected import Sample

T, B = np.array([0.3, 1.0, 3.5]), np.array([[0.05], [0.2]])
HALF_LINE, INTERVAL = (0, np.inf), (0.1, 4.0)
# The kernel; its name, support, γ, unit of b and smoothness; and its law at t and b.
CASES = [
    (
        kernels.Gamma(),
        ("gamma", HALF_LINE, 0.5, 1, True),
        lambda t, b: stats.gamma(np.where(t < 2 * b, (t / b) ** 2 / 4 + 1, t / b), scale=b),
    ),
    (
        kernels.Gamma1(),
        ("gamma1", HALF_LINE, 0.5, 1, True),
        lambda t, b: stats.gamma(t / b + 1, scale=b),
    ),
    (
        kernels.ReciprocalInverseGaussian(),
        ("rig", HALF_LINE, 0.5, 1, True),
        lambda t, b: stats.geninvgauss(0.5, t / b - 1, scale=t - b),
    ),
    (
        kernels.Lognormal(),
        ("lognormal", HALF_LINE, 1, 0, True),
        lambda t, b: stats.lognorm(b, scale=t * np.exp(b**2)),
    ),
    (
        kernels.Weibull(),
        ("weibull", HALF_LINE, 1, 0, True),
        lambda t, b: stats.weibull_min(1 / b, scale=t),
    ),
    (
        kernels.Beta(interval=INTERVAL),
        ("beta", INTERVAL, 0.5, 0, True),
        lambda t, b: stats.beta((t - 0.1) / 3.9 / b + 1, (4 - t) / 3.9 / b + 1, 0.1, 3.9),
    ),
    (kernels.Gaussian(), ("gaussian", (-np.inf, np.inf), 1, 1, True), stats.norm),
    (
        kernels.Epanechnikov(interval=INTERVAL),
        ("epanechnikov", INTERVAL, 1, 1, False),
        lambda t, b: stats.beta(2, 2, t - b, 2 * b),
    ),
]
cases = pytest.mark.parametrize(("kernel", "facts", "law"), CASES, ids=[c[1][0] for c in CASES])


@cases
def test_members_against_scipy(kernel, facts, law):
    assert isinstance(kernel, kernels.Kernel)
    assert (kernel.name, kernel.support, kernel.gamma, kernel.time_power, kernel.smooth) == facts
    s = np.linspace(-1, 14, 6001)[:, None, None]
    density = law(T, B).pdf(s)
    assert_allclose(kernel.density(T, B, s), density, atol=1e-9)
    assert_allclose(kernel.mean(T, B), law(T, B).mean())
    assert_allclose(kernel.variance(T, B), law(T, B).var())
    assert_allclose(kernel.roughness(T, B), integrate.simpson(density**2, dx=0.0025, axis=0), 1e-3)


@cases
def test_the_bandwidth_for_a_spread(kernel, facts, law):
    t, spread = np.array([1.0, 2.5]), np.array([[0.01], [0.03]])
    assert_allclose(law(t, kernel.bandwidth_for(t, spread)).std() / spread, 1, rtol=0.04)


@pytest.mark.parametrize("case", CASES[:2], ids=["gamma", "gamma1"])
def test_the_gamma_kernels_spread_is_exact_up_to_the_boundary(case):
    t = np.array([0, 0.3, 0.69, 0.72, 2])
    assert_allclose(case[2](t, case[0].bandwidth_for(t, 0.5)).std(), 0.5)


def test_the_reciprocal_inverse_gaussian_is_constant_up_to_b():
    kernel, t, law = CASES[2][0], np.array([0, 0.2, 0.5]), stats.chi2(1, scale=0.5)
    assert_allclose(kernel.density(t, 0.5, 0.7), law.pdf(0.7))
    assert_allclose([kernel.mean(t, 0.5), kernel.variance(t, 0.5)], np.tile(law.stats(), (3, 1)).T)


@pytest.mark.parametrize("cls", [kernels.Beta, kernels.Epanechnikov])
def test_there_is_no_estimate_outside_a_kernels_interval(cls):
    kernel, times = cls(interval=(2, 6)), [1.99, 2, 6, 6.01]
    assert (kernel.density(times, 0.5, [2.1, 2.1, 5.9, 5.9]) > 0).tolist() == [0, 1, 1, 0]
    fitter = KernelHazardFitter(kernel, 0.5).fit(**Sample.draw().columns)
    assert fitter.predict(times).isna().tolist() == [True, False, False, True]
    assert_allclose(fitter.timeline, np.linspace(2, 6, 301))


class Logistic(kernels.Kernel):
    gamma = 1.0

    @property
    def support(self):
        return -np.inf, np.inf

    def density(self, t, b, s):
        return 1 / (4 * b * np.cosh((s - t - b) / (2 * b)) ** 2)


def test_a_kernel_of_ones_own_needs_only_its_density():
    kernel, law = Logistic(), stats.logistic(T + B, B)
    assert (kernel.name, kernel.time_power, kernel.smooth) == ("Logistic", 1, False)
    assert_allclose([kernel.mean(T, B), kernel.variance(T, B)], law.stats(), rtol=1e-6)
    assert_allclose(6 * B * kernel.roughness(T, B), 1, rtol=1e-6)
    assert_allclose(kernel.bandwidth_for(T, law.std()) / B, 1, rtol=1e-6)
    sample = Sample.draw()
    s, events, at_risk = sample.sets
    expected = stats.logistic.pdf(s, T[:, None] + 0.4, 0.4) @ (events / at_risk)
    assert_allclose(KernelHazardFitter(kernel, 0.4).fit(**sample.columns).predict(T), expected)


def test_the_report_on_the_gaussian_kernel():
    report = check_kernel("gaussian", scale=40)
    details = {finding.check: finding.detail for finding in report.findings}
    for check, text in {
        "mass": "1.0000",
        "boundary mass": "0.5000 at t = 0,",
        "exponent": "b^1.00",
        "order": "negligible: order (β, γ) = (2.0, 1)",
        "sup": "b^-1.00",
        "square integral": "b^-1.00",
        "cube integral": "b^-2.00",
        "tail compatibility": "survival falls as exp(−s^1.00)",
        "integral over t": "at most 1.00 on [0, 30]",
        "square over t": "η = 0.00",
    }.items():
        assert text in details[check]
        assert report[check] == (check, check != "boundary mass", details[check])
    assert (report.kernel, report.passed) == ("gaussian", False)
    assert report.to_frame().query("not passed")["check"].tolist() == ["boundary mass"]
    heading, *rows = repr(report).splitlines()
    assert heading == f"Kernel gaussian: 1 of {len(rows)} checks fail"
    assert [row.split()[:3] for row in rows if "ok " not in row] == [["FAIL", "boundary", "mass"]]


def test_the_report_probes_a_kernels_own_interval():
    report = check_kernel(kernels.Beta((2, 10)), lambda t: np.exp(-np.sqrt(t)))
    assert report.passed
    assert repr(report).startswith("Kernel beta: all checks pass")
    assert "on [2, 8]" in report["integral over t"].detail
    assert report["tail compatibility"].detail == "κ ends; survival falls as exp(−s^0.50)"


@pytest.mark.parametrize("kernel", [kernels.Lognormal(), kernels.Weibull()], ids=repr)
def test_a_kernel_that_collapses_at_zero_has_no_density_there(kernel):
    assert kernel.density([0, 0, 1], 0.3, [0, 1, 0]).tolist() == [0, 0, 0]


def test_the_report_finds_mass_that_is_lost_only_late():
    class Leaky(kernels.Gamma):
        def density(self, t, b, s):
            return np.where(t > 0.6, 0.8, 1) * super().density(t, b, s)

    report = check_kernel(Leaky())
    assert (report["mass"].passed, report["boundary mass"].passed) == (False, True)
    assert "0.8000" in report["mass"].detail


@cases
def test_a_larger_spread_takes_a_larger_bandwidth_even_beyond_the_time_itself(kernel, facts, law):
    assert np.all(np.diff(kernel.bandwidth_for(0.5, [0.1, 0.4, 0.8, 1.6])) > 0)
