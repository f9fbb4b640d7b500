import mpmath
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from hazardry import _core, kernel_sums
from hazardry._util.work import Work
from hazardry.kernels import Beta, Epanechnikov
from hazardry.kernels._registry import as_kernel
from hazardry.kernels._sums import Smoother
from tests import reference
from tests.helpers import KERNELS, assert_close


def kernel_on(name, high):
    bounded = {"beta": Beta, "epanechnikov": Epanechnikov}
    return bounded[name]((0, high)) if name in bounded else as_kernel(name)


def test_paths_can_be_forced(vector_path):
    assert _core.current_path() == vector_path
    with pytest.raises(ValueError, match="portable"):
        _core.use_path("abacus")


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize("size", [1, 7, 1031])
def test_against_scipy(vector_path, name, size):
    s = np.sort(np.random.default_rng(size).uniform(0, 10, size))
    at_risk, times = np.arange(size, 0.0, -1), np.linspace(0.9, 10, 40)
    for b in (0.02, 0.3, 0.8):
        ours = kernel_sums(s, 1 / at_risk, times, b, kernel=kernel_on(name, 10))
        dense = reference.nelson_aalen((s, 1.0, at_risk), times, b, name, interval=(0, 10))
        assert_close(ours[0], dense[0], 1e-11)
        assert_close(ours[1], dense[1], 1e-11)


@pytest.mark.parametrize("ratio", [0, 1e-9, 0.5, 2, 15, 17, 3999, 4002, 1e5, 1e7, 1e11])
@pytest.mark.parametrize("b", [1e-9, 1.0, 3e7])
def test_gamma_against_mpmath(vector_path, ratio, b):
    t, spread = ratio * b, np.sqrt(ratio + 1) * b
    s = np.unique(np.maximum(t + spread * np.linspace(-6, 6, 25), 1e-3 * b))
    with mpmath.workdps(50):
        x = mpmath.mpf(t) / b
        shape = x if x >= 2 else x**2 / 4 + 1
        scaled = [mpmath.mpf(point) / b for point in s]
        logs = [(shape - 1) * mpmath.log(y) - y - mpmath.loggamma(shape) for y in scaled]
        exact = [float(mpmath.exp(value) / b) for value in logs]
    ours = [kernel_sums([point], [1.0], [t], b)[0][0] for point in s]
    assert_close(ours, exact, 2e-10)
    assert kernel_sums(s, np.ones(len(s)), [t], b)[0][0] == pytest.approx(sum(exact), rel=2e-10)


def test_a_heavy_event_far_out_is_not_dropped(vector_path):
    ours = kernel_sums([10.0, 20.0], [1e-12, 1e12], [10.0], 1.0, kernel="gaussian")[0]
    assert ours[0] == pytest.approx(
        (1e-12 + 1e12 * np.exp(-50)) / np.sqrt(2 * np.pi), rel=1e-12, abs=0
    )


AWKWARD = {
    "exponential": lambda rng, n: rng.exponential(size=n),
    "heavy tail": lambda rng, n: rng.pareto(0.7, n),
    "clusters": lambda rng, n: rng.choice([0.3, 1, 4], n) + 1e-7 * rng.normal(size=n),
    "ties": lambda rng, n: np.round(rng.exponential(size=n), 1),
    "tiny times": lambda rng, n: np.append(5 * rng.random(n - 3) ** 8, [0, 1e-300, 1e-150]),
}


@pytest.mark.parametrize("name", [name for name in KERNELS if name != "epanechnikov"])
@pytest.mark.parametrize("shape", AWKWARD)
def test_compressed_equals_direct(vector_path, name, shape):
    size = 30_000
    s = np.sort(AWKWARD[shape](np.random.default_rng(0), size))
    w = 1 / np.arange(size, 0.0, -1)
    smoother = Smoother(kernel_on(name, 6), s, w, w * w, Work())
    times = np.concatenate([[0, 1e-30, 1e-6], np.linspace(0.01, 6, 60), [0.3, 1, 4]])
    assert len(smoother.compressed(0.05).s) < size / 2
    for b in (0.003, 0.05, 0.6):
        direct = smoother.direct_sums(times, np.full(len(times), b))
        for ours in (smoother.sums(times, b), smoother.compressed(0.003).sums(times, b)):
            assert_close(ours[0], direct[0], 1e-10)
            assert_close(ours[1], direct[1], 1e-9)


@pytest.mark.parametrize("name", KERNELS)
def test_hostile_numbers_do_not_crash(vector_path, name):
    values = np.array([np.nan, -np.inf, -1, 0, 5e-324, 1e-300, 1, 1e300, np.inf])
    times, bandwidths = (grid.ravel() for grid in np.meshgrid(values, values))
    for s in (values[:0], values, values[::-1].copy(), values[3:8]):
        with np.errstate(all="ignore"):
            nodes = _core.KernelNodes(name, 0.0, 2.0, s, 30.0)
        assert _core.kernel_sums(nodes, s, s, times, bandwidths, True).shape == (2, 81)
        fits = _core.local_fits(nodes, s, s, times, bandwidths, None, times, 0.3)
        assert fits.shape == (2, 81)
        keys = _core.pack_exits(s, np.ones(len(s), np.uint8))
        swept = _core.sweep_general(keys, s, s, s, True)[0]
        assert swept is None or len(swept) <= 2 * len(s)
        assert _core.tally_cells(s, s, s, s, values).shape == (4, 8)


def test_mismatched_arrays_are_refused():
    two, three = np.ones(2), np.ones(3)
    nodes = _core.KernelNodes("gamma", 0.0, 1.0, three, 30.0)
    calls = [
        lambda: _core.kernel_sums(nodes, two, three, two, two),
        lambda: _core.kernel_sums(nodes, three, three, two, three),
        lambda: _core.compress(three, three, three, np.array([0, 5, 3], np.intp)),
        lambda: _core.compress(three, three, three, np.array([], np.intp)),
        lambda: _core.increments(three, two, three, three),
        lambda: _core.pack_exits(three, np.ones(2, np.uint8)),
        lambda: _core.cumulative_search(three, two, 8, two),
    ]
    for call in calls:
        with pytest.raises(ValueError, match=r"differ|panel|match"):
            call()
    with pytest.raises(TypeError):
        _core.increments(None, None, None, None)


def test_an_unknown_family_is_refused():
    with pytest.raises(ValueError, match="no compiled kernel named 'cosine'"):
        _core.KernelNodes("cosine", 0.0, 0.0, np.ones(3), 1.0)


@pytest.mark.parametrize(
    ("size", "share"), [(1, 0.4), (7, 0.4), (200, 0.4), (200, 0.03), (9, 0.01)]
)
def test_the_moving_average_is_scipys(size, share):
    values = np.random.default_rng(size).normal(size=size)
    expected = gaussian_filter1d(values, share * size, truncate=4)
    np.testing.assert_allclose(_core.moving_average(values, share * size, 4), expected, atol=1e-14)
    with pytest.raises(ValueError, match="window is unusable"):
        _core.moving_average(values, 3.0 * size, 4)
