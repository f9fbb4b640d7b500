from fractions import Fraction

import numpy as np
import pytest

from hazardry import HazardWarning, _core, risk_table
from hazardry._input.risk_table import build_risk_table
from hazardry._util.work import PARALLEL_SORT
from tests import reference

DURATIONS, OBSERVED = np.array([1.0, 1, 6, 6, 8, 9]), np.array([1, 0, 1, 1, 0, 1], dtype=bool)


def test_six_subjects_exactly():
    s, increments, variances = build_risk_table(DURATIONS, OBSERVED).increments()
    assert s.tolist() == [1, 6, 9]
    assert increments == pytest.approx([Fraction(1, 6), Fraction(2, 4), 1], rel=1e-15)
    assert variances == pytest.approx([Fraction(1, 36), Fraction(2, 16), 1], rel=1e-15)


def test_entry_at_an_event_time_is_not_yet_at_risk():
    table = risk_table(DURATIONS, OBSERVED, entry=[0, 0, 1, 2, 6, 0])
    assert table.at_risk.tolist() == [3, 3, 2, 1]


def test_exits_at_zero_count_with_or_without_entry():
    for entry in (None, [0, 0, 0], [0, 0, 1]):
        table = risk_table([0, -0.0, 2], [1, 0, 1], entry=entry)
        assert (table.time[0], table.events[0]) == (0, 1)
        assert table.at_risk[0] == 3 - (entry == [0, 0, 1])


def test_rows_without_follow_up_are_reported():
    with pytest.warns(HazardWarning, match="1 rows, with 1 events, have entry equal to exit"):
        assert risk_table([2, 3], entry=[2, 1]).time.tolist() == [3]


@pytest.mark.parametrize("seed", range(20))
def test_against_counting(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(1, 300)
    durations = rng.integers(1, 30, size) / 4 if seed % 2 else rng.lognormal(0, 3, size)
    observed = np.append(True, rng.random(size - 1) < 0.7)
    entry = np.floor(3.99 * durations * rng.random(size)) / 4 if seed % 3 else None
    weights = rng.lognormal(0, 2, size) if seed % 5 else None
    table = build_risk_table(durations, observed, entry, weights)
    ours = np.stack([table.times, table.events, table.at_risk])[:, table.events > 0]
    np.testing.assert_allclose(ours, reference.risk_sets(durations, observed, entry, weights))
    assert table.removed.sum() == pytest.approx(table.subjects)


def test_a_gap_is_empty_whatever_the_weights():
    rng = np.random.default_rng(0)
    entry = np.repeat([0.0, 5.0], 500)
    table = build_risk_table(entry + rng.random(1000), entry < 9, entry, rng.random(1000))
    assert table.at_risk_at(np.array([3.0])) == 0


def test_sorting_on_two_threads():
    durations = np.random.default_rng(0).permutation(PARALLEL_SORT + 1) / PARALLEL_SORT
    table = build_risk_table(durations, durations < 0.5, threads=2)
    np.testing.assert_array_equal(table.times, np.sort(durations))
    np.testing.assert_array_equal(table.events, table.times < 0.5)


def test_quantiles_and_cells_against_numpy():
    rng = np.random.default_rng(1)
    durations, observed = rng.exponential(size=3000), rng.random(3000) < 0.6
    entry = durations * rng.random(3000)
    table, shares = build_risk_table(durations, observed, entry), np.linspace(0.01, 1, 23)
    expected = np.quantile(durations[observed], shares, method="inverted_cdf")
    np.testing.assert_array_equal(table.event_quantiles(shares), expected)
    edges = np.array([0.2, 0.5, 1.7, 30])
    events, _, exposure, centres = _core.tally_cells(
        table.times, table.events, table.events, table.at_risk, edges
    )
    begin, end = (np.clip(x[:, None], edges[:-1], edges[1:]) for x in (entry, durations))
    np.testing.assert_array_equal(events, np.histogram(durations[observed], edges)[0])
    np.testing.assert_allclose(exposure, (end - begin).sum(axis=0))
    np.testing.assert_allclose(centres, (end**2 - begin**2).sum(axis=0) / 2 / exposure)
