import numpy as np
import pytest

from hazardry import _core

RATES = np.random.default_rng(0).uniform(0.01, 0.3, (2, 6, 4))
AGES, YEARS = np.array([-np.inf, 60, 61, 62.5, 65, 70]), np.array([-np.inf, 2001, 2003, 2004.5])
SUBJECTS = np.array([[59.3, 61, 64.2, 80], [2000.2, 2001, 2002.9, 1990], [0, 1, 1, 0]])


def slow_rates(times):
    age, year, stratum = SUBJECTS[:, :, None]
    cells = AGES.searchsorted(age + times) - 1, YEARS.searchsorted(year + times) - 1
    return RATES[stratum.astype(int), *cells]


def test_subjects_age_and_move_through_the_calendar():
    times, fine = np.array([0.0, 0.95, 3.3, 12.0]), np.arange(0.00005, 12, 0.0001)
    totals, rates = _core.RateGrid(RATES, AGES, YEARS).follow(SUBJECTS, times[None])
    expected = np.array([1e-4 * slow_rates(fine[fine < t]).sum(axis=1) for t in times]).T
    np.testing.assert_allclose(totals, expected, atol=1e-4)
    np.testing.assert_array_equal(rates, slow_rates(times + 1e-9))


def test_sums_over_the_time_at_risk():
    spans, weights = np.array([[0, 1.2, 0, 4], [5.5, 3, 6, 4.1]]), np.array([[1, 2, 3, 4.0]] * 2)
    sums, _ = _core.RateGrid(RATES, AGES, YEARS).sums(
        SUBJECTS, spans, weights, np.arange(0, 7.0, 2)
    )
    fine = np.arange(0.00005, 6, 0.0001)
    rates = slow_rates(fine).reshape(4, 3, -1)
    present = ((spans[0, :, None] < fine) & (fine < spans[1, :, None])).reshape(4, 3, -1)
    own = 1e-4 * rates.sum(axis=2)
    w = np.exp(own.cumsum(axis=1) - own / 2)
    amounts = [1e-4 * x.sum(axis=2) for x in (present, present * rates)]
    expected = [weights[0] @ (w**power * x) for power in range(3) for x in amounts]
    np.testing.assert_allclose(sums[:, :6].T, expected, rtol=1e-3)


@pytest.mark.parametrize("stratum", [-1, 2, np.nan])
def test_a_stratum_out_of_range_is_refused(stratum):
    with pytest.raises(ValueError, match="no such stratum"):
        _core.RateGrid(RATES, AGES, YEARS).follow(
            np.array([[60], [2e3], [stratum]]), np.ones((1, 1))
        )


def test_subjects_that_are_not_numbers_stay_in_bounds():
    subjects = np.array([[np.nan, np.inf, -np.inf], [np.inf, np.nan, -np.inf], [0, 0, 1]])
    found = _core.RateGrid(RATES, AGES, YEARS).follow(subjects, np.array([[1.0, np.inf, np.nan]]))
    assert np.isin(found[1], RATES).all()
