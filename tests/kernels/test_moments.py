import numpy as np
import pytest
from scipy.integrate import quad

from hazardry import kernel_sums
from hazardry.kernels import Beta, Epanechnikov, Gamma
from hazardry.kernels._registry import as_kernel
from tests import reference
from tests.helpers import KERNELS

BOUNDED = {"beta": Beta((0, 4)), "epanechnikov": Epanechnikov((0, 4))}


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize(("t", "b"), [(0.3, 0.2), (2.0, 0.05), (3.9, 0.3), (0.25, 0.24)])
def test_formulas_against_quadrature(name, t, b):
    kernel = BOUNDED.get(name) or as_kernel(name)
    low, high = max(kernel.support[0], -5), min(kernel.support[1], 60)

    def integral(function):
        def integrand(s):
            return function(s, float(kernel.density(t, b, s)))

        return quad(integrand, low, high, points=[t - b, t, t + b, 4 * t], epsabs=1e-12, limit=200)[
            0
        ]

    s = np.linspace(0.01, 3.99, 50)
    expected = reference.density(name, t, b, s, (0, 4))
    np.testing.assert_allclose(kernel.density(t, b, s), expected, atol=1e-11)
    mean = integral(lambda s, k: s * k)
    assert integral(lambda s, k: k) == pytest.approx(1)
    assert kernel.mean(t, b) == pytest.approx(mean)
    assert kernel.variance(t, b) == pytest.approx(integral(lambda s, k: (s - mean) ** 2 * k))
    assert kernel.roughness(t, b) == pytest.approx(integral(lambda s, k: k * k))


@pytest.mark.parametrize("name", KERNELS)
def test_bandwidth_for_a_spread_and_its_scaling(name):
    kernel = BOUNDED.get(name) or as_kernel(name)
    b = kernel.bandwidth_for(1.5, 0.01)
    assert np.sqrt(kernel.variance(1.5, b)) == pytest.approx(0.01, rel=0.02)
    assert kernel.bandwidth_for(1.5, 0.02) / b == pytest.approx(2 ** (1 / kernel.gamma), rel=0.02)
    if name != "beta":
        assert kernel.bandwidth_for(15, 0.1) / b == pytest.approx(10**kernel.time_power)


def test_beta_without_an_interval_lives_on_the_unit_one():
    ours = kernel_sums([0.3, 2.0], [1, 1], [0.4], 0.1, kernel="beta")[0]
    assert ours == pytest.approx(reference.density("beta", 0.4, 0.1, 0.3))


def test_where_the_formulas_end():
    s, w = np.array([0.0, 0.2, 1.0]), np.ones(3)
    for name in ("lognormal", "weibull"):
        assert kernel_sums(s, w, [0], 0.5, kernel=name)[0] == 0
    limit = (np.exp(-s[1:]) / np.sqrt(np.pi * s[1:])).sum()
    np.testing.assert_allclose(kernel_sums(s, w, [0, 0.3, 0.5], 0.5, kernel="rig")[0], limit)
    assert kernel_sums([0], [1], [0, 0.1], 0.5)[0].tolist() == [2, 0]


def test_a_subclass_with_its_own_density_is_not_taken_for_the_compiled_one():
    class Renamed(Gamma):
        name = "mine"

    assert kernel_sums([1.0], [1.0], [0], 1, kernel=Renamed())[0] == pytest.approx(np.exp(-1))

    class Doubled(Gamma):
        def density(self, t, b, s):
            return 2 * super().density(t, b, s)

    plain, doubled = (
        kernel_sums([1.0], [1.0], [1.0], 0.1, kernel=k)[0] for k in (Gamma(), Doubled())
    )
    assert doubled == pytest.approx(2 * plain)
