"""Simulated samples against the laws that they should follow."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from hazardry.simulation import simulate


def test_by_default_everyone_enters_at_zero_and_has_the_event():
    sample = simulate(0.25, 3000, seed=0)
    assert sample.dtypes.to_dict() == {"duration": float, "event": bool, "entry": float}
    assert (len(sample), sample["event"].all(), sample["entry"].any()) == (3000, True, False)
    assert stats.kstest(sample["duration"], stats.expon(scale=4).cdf).pvalue > 0.01


def test_events_and_dropouts_compete_from_each_subjects_own_entry():
    entry = np.resize([0.0, 1.0, 3.0], 6000)
    sample = simulate(lambda t: 2 * t, 6000, censoring=lambda t: 6 * t, entry=entry, seed=0)
    assert_array_equal(sample["entry"], entry)
    for start, rows in sample.groupby("entry"):
        assert stats.kstest(4 * (rows["duration"] ** 2 - start**2), "expon").pvalue > 0.001
        assert stats.binomtest(rows["event"].sum(), 2000, 0.25).pvalue > 0.001


@pytest.mark.parametrize("censoring", [None, 0])
def test_the_horizon_censors_everyone_left(censoring):
    sample = simulate(0.5, 4000, censoring=censoring, horizon=3, seed=0)
    assert_array_equal(sample["event"], sample["duration"] < 3)
    assert sample["duration"].max() == 3
    assert stats.binomtest(sample["event"].sum(), 4000, 1 - np.exp(-1.5)).pvalue > 0.01


def test_a_hazard_with_jumps_and_a_gap():
    sample = simulate(lambda t: np.select([t < 1, t < 2], [0.5, 0], 2), 4000, seed=0)
    t = sample["duration"]
    assert not t.between(1.002, 1.998).any()
    assert stats.kstest(np.where(t < 1.5, t / 2, 2 * t - 3.5), "expon").pvalue > 0.01


def test_a_generator_is_used_and_moves_on():
    generator = np.random.default_rng(5)
    first, second = (simulate(1, 1, seed=generator)["duration"].item() for _ in range(2))
    assert first == pytest.approx(np.random.default_rng(5).exponential())
    assert second != first
