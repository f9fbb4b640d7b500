import numpy as np
import pytest

from hazardry import check_kernel
from hazardry.kernels import Gamma, Kernel


def failures(*arguments, **options):
    return [f.check for f in check_kernel(*arguments, **options).findings if not f.passed]


@pytest.mark.parametrize(
    ("kernel", "expected"),
    [
        ("gamma", []),
        ("gamma1", []),
        ("rig", []),
        ("beta", []),
        ("gaussian", ["boundary mass"]),
        ("epanechnikov", ["non-negative"]),
        ("weibull", ["boundary mass", "order"]),
        ("lognormal", ["boundary mass", "tail compatibility"]),
    ],
)
@pytest.mark.parametrize("scale", [1, 500])
def test_the_named_kernels(kernel, expected, scale):
    assert failures(kernel, scale=scale) == expected


def test_the_report_reads():
    assert "order (β, γ) = (1.0, 1), so the bias is of first order" in str(check_kernel("weibull"))
    assert "η = 1.00" in check_kernel("gamma")["square over t"].detail  # as the paper proves
    assert list(check_kernel("gamma").to_frame()) == ["check", "passed", "detail"]


def test_tails_against_the_survival_function():
    assert failures("gamma", lambda t: np.exp(-(t**2))) == ["tail compatibility"]
    assert failures("gamma", lambda t: np.maximum(1 - t / 3, 0)) == ["tail compatibility"]
    assert "tail compatibility" not in failures("lognormal", lambda t: 1 / (1 + t**2))


def test_faults_are_found():
    class Light(Gamma):
        def density(self, t, b, s):
            return 0.9 * super().density(t, b, s)

    class Spiked(Kernel):
        def density(self, t, b, s):
            return 0.9 * Gamma().density(t, b, s) + 0.1 * Gamma().density(t, b * b, s)

    class Cauchy(Gamma):
        def density(self, t, b, s):
            return np.sqrt(b) / np.pi / (b + (s - t) ** 2) * (s < 5)

    assert failures(Light()) == ["mass", "boundary mass"]
    assert {"sup", "square integral", "cube integral"} <= set(failures(Spiked()))
    assert "concentration" in failures(Cauchy())
