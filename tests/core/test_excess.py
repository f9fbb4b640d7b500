import numpy as np
import pytest
from scipy.optimize import minimize

from hazardry import _core
from tests import reference

CENTRES = np.linspace(0.1, 10, 45)
EXPOSURE, BACKGROUND = 1e6 * np.exp(-0.2 * CENTRES), 0.05 + 0.02 * CENTRES
RATES = np.random.default_rng(0).uniform(0.01, 0.3, (2, 6, 4))
AGES, YEARS = np.array([-np.inf, 60, 61, 62.5, 65, 70]), np.array([-np.inf, 2001, 2003, 2004.5])
SUBJECTS = np.array([[59.3, 61, 64.2, 80], [2000.2, 2001, 2002.9, 1990], [0, 1, 1, 0]])


def fit(t, degree, events):
    nodes, t = _core.KernelNodes("gamma", 0.0, 0.0, CENTRES, 40.0), np.array([t])
    model, columns = np.array([[0, degree, 1e-9, 1e-9]]), (events, EXPOSURE, np.ones(45))
    where = t, t * 0 + 0.4, None, CENTRES[None], t[None]
    return _core.local_fits(nodes, *columns, *where, model, background=BACKGROUND).ravel()


@pytest.mark.parametrize("degree", [0, 1, 2])
@pytest.mark.parametrize("t", [0.1, 4.6, 10.0])
def test_local_fits_against_a_general_optimiser(vector_path, degree, t):
    events = np.random.default_rng(0).poisson(EXPOSURE * (BACKGROUND + 0.1 * 0.9**CENTRES)) * 1.0
    k, x = reference.density("gamma", t, 0.4, CENTRES), np.vander(CENTRES - t, degree + 1, True)

    def loss(beta):
        excess = np.exp(x @ beta)
        whole = excess + BACKGROUND
        slopes = k * excess * (EXPOSURE - events / whole)
        return k @ (EXPOSURE * whole - events * np.log(whole)) / 1e4, slopes @ x / 1e4

    beta = minimize(loss, np.eye(degree + 1)[0] * -2.5, jac=True, tol=1e-12).x
    excess = np.exp(x @ beta)
    information = EXPOSURE * excess**2 / (excess + BACKGROUND)
    influence = np.linalg.solve(x.T * (k * information) @ x, x.T * k)[0]
    log_hazard, variance, _ = fit(t, degree, events)
    assert log_hazard == pytest.approx(beta[0], abs=1e-3)
    assert variance == pytest.approx(influence**2 @ information, rel=0.01)


@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_no_excess_gives_a_small_finite_fit(vector_path, share):
    found = fit(3.0, 2, share * EXPOSURE * BACKGROUND)
    assert np.isfinite(found).all()
    assert np.exp(found[0]) < 1e-3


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
