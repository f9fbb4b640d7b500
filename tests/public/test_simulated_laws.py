import math

import numpy as np
import pytest
from scipy import stats

from hazardry.simulation import simulate


@pytest.mark.parametrize(("shape", "scale"), [(0.2, 1), (1, 1e-12), (3, 1e9)])
def test_inversion_is_exact_in_any_unit(shape, scale):
    sample = simulate(lambda t: shape / scale * (t / scale) ** (shape - 1), 2000, seed=1)
    draws = np.random.default_rng(1).exponential(size=2000)
    np.testing.assert_allclose((sample.duration / scale) ** shape, draws, rtol=1e-3)


def test_entry_censoring_and_horizon():
    sample = simulate(lambda t: 2 * t, 5000, entry=1.5, seed=0)
    assert stats.kstest(sample.duration**2 - 1.5**2, "expon").pvalue > 0.01
    sample = simulate(1.0, 20_000, censoring=lambda t: 3 + 0 * t, entry=2, horizon=2.5, seed=0)
    assert sample.event.mean() == pytest.approx(0.25 * (1 - np.exp(-2)), abs=0.01)
    assert np.mean(sample.duration == 2.5) == pytest.approx(np.exp(-2), abs=0.01)


def test_seeds_and_scalar_functions():
    assert simulate(math.sqrt, 20, seed=3).equals(simulate(np.sqrt, 20, seed=3))
    assert not simulate(1, 20, seed=3).equals(simulate(1, 20, seed=4))


@pytest.mark.parametrize(
    ("hazard", "options", "message"),
    [
        (lambda t: np.exp(-t), {}, "never have the event"),
        (lambda t: 1 - t, {}, "must not be negative"),
        ("1", {}, "function of time or a rate"),
        (1, {"entry": [1, 2]}, "entry has 2 values"),
        (1, {"entry": 3, "horizon": 2}, "not before the horizon"),
    ],
)
def test_refusals(hazard, options, message):
    with pytest.raises(ValueError, match=message):
        simulate(hazard, 100, seed=0, **options)
