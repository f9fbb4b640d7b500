import pickle

import numpy as np
import pytest
from scipy import stats

from hazardry import HazardWarning, check_kernel
from hazardry.kernels import Gamma1, Kernel
from tests.helpers import UNIT_FREE, assert_close, censored_sample, fitted, hazard


class OwnGamma(Kernel):
    def density(self, t, b, s):
        return stats.gamma.pdf(s, t / b + 1, scale=b)


class Undeclared(Kernel):
    """A lognormal kernel that leaves γ and the unit of b at their wrong defaults."""

    def density(self, t, b, s):
        return stats.lognorm.pdf(s, b, scale=t)


def test_numerical_moments():
    t, b = np.array([0, 0.01, 5, 900]), 0.3
    for quantity in ("mean", "variance", "roughness", "bandwidth_for"):
        ours, exact = (getattr(kernel, quantity)(t, b) for kernel in (OwnGamma(), Gamma1()))
        np.testing.assert_allclose(ours, exact, rtol=1e-6)


def test_the_bandwidth_is_found_despite_wrong_declarations():
    assert Undeclared().bandwidth_for(100.0, 1.0) == pytest.approx(0.01, rel=1e-3)
    assert not check_kernel(Undeclared())["exponent"].passed


@pytest.mark.parametrize("rule", [3.0, *UNIT_FREE])
def test_every_rule_gives_what_the_compiled_twin_does(rule):
    data = censored_sample(150)
    own, twin = (fitted(*data, kernel=kernel, bandwidth=rule) for kernel in (OwnGamma(), "gamma1"))
    # The default gives closer knots to a kernel that does not say that it is smooth.
    assert_close(hazard(own), hazard(twin), 2e-2 if rule == "auto" else 1e-3)
    assert_close(pickle.loads(pickle.dumps(own)).predict(own.timeline), hazard(own))


@pytest.mark.parametrize(
    ("density", "message"),
    [(lambda *_: 1.0, "must broadcast"), (lambda _, t, b, s: np.sqrt(t - s), "returned nan at t=")],
)
@pytest.mark.filterwarnings("ignore:Broken.density integrates")
def test_a_broken_density_is_named(density, message):
    broken = type("Broken", (Kernel,), {"density": density})()
    with pytest.raises(ValueError, match=f"Broken.density {message}"):
        fitted(*censored_sample(), kernel=broken, bandwidth=1.0)


def test_a_density_that_is_not_normalised_is_reported():
    class Doubled(OwnGamma):
        def density(self, t, b, s):
            return 2 * super().density(t, b, s)

    with pytest.warns(HazardWarning, match="integrates to 2"):
        fitted(*censored_sample(), kernel=Doubled(), bandwidth=1.0)
