"""Times that differ only by floating-point error are one time."""

import numpy as np
import pandas as pd
import pytest

from hazardry import HazardWarning, risk_table
from tests.helpers import assert_close, fitted, results


@pytest.mark.parametrize("weights", [None, [1, 1, 1, 1]])
def test_a_sum_is_tied_with_its_value(weights):
    table = risk_table([0.3, 0.1 + 0.2, 0.3, 1], [0, 1, 1, 1], weights=weights)
    assert np.transpose(table).tolist() == [[0.3, 2, 1, 4], [1, 1, 0, 1]]


def test_entry_tied_with_an_event_is_not_yet_at_risk():
    assert risk_table([0.1 + 0.2, 1, 2], entry=[0, 0.3, 0]).at_risk.tolist() == [2, 2, 1]


@pytest.mark.parametrize(("entry", "exit_"), [(0.3, 0.1 + 0.2), (0.1 + 0.2, 0.3)])
def test_entry_tied_with_its_own_exit(entry, exit_):
    with pytest.warns(HazardWarning, match="entry equal to exit"):
        assert risk_table([exit_, 1], entry=[entry, 0]).time.tolist() == [1]


def test_what_is_left_of_zero_is_zero_but_small_times_are_kept():
    assert risk_table([0, 0.1 + 0.2 - 0.3, 1, 2, 3]).events.tolist() == [2, 1, 1, 1]
    small = np.geomspace(1e-40, 1, 41)
    np.testing.assert_array_equal(risk_table(small).time, small)


def test_ties_do_not_chain():
    assert len(risk_table(1 + 6e-10 * np.arange(100)).time) == 50


@pytest.mark.parametrize("bandwidth", ["auto", 0.1])
def test_every_table_of_a_fit(bandwidth):
    rng = np.random.default_rng(0)
    years = np.ceil(rng.exponential(20, 300)) / 10
    origin = rng.uniform(1990, 2020, 300)
    observed = rng.random(300) < 0.7
    timeline = np.arange(40) * 0.1
    clean = fitted(years, observed, timeline, bandwidth=bandwidth)
    noisy = fitted((origin + years) - origin, observed, timeline, bandwidth=bandwidth)
    for name in ("event_table", "survival_function_", "cumulative_hazard_"):
        pd.testing.assert_frame_equal(getattr(noisy, name), getattr(clean, name))
    assert_close(results(noisy), results(clean), 1e-6)
