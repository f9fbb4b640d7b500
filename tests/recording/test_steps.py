"""Steps that are no whole number of the recorded unit, and times that only look like steps."""

import numpy as np
import pytest
from lifelines import datasets
from numpy.testing import assert_allclose

from hazardry import KernelHazardFitter
from tests.helpers import fitted
from tests.recording.helpers import advice, billed, recalled, said, warnings_of

DAYS = np.arange(45.0, 800)


@pytest.mark.parametrize(
    ("month", "share", "size", "unit"),
    [
        (30.4375, 0.15, 4000, 1),
        (30.4375, 0.3, 4000, 365.25),
        (30, 0.45, 900, 1),
        (12, 0.3, 3000, 1),
        (91.3125, 0.2, 5000, 1),
    ],
)
def test_a_warning_names_the_step_of_the_heaps_and_that_step_removes_them(month, share, size, unit):
    times = recalled(size, month, share) / unit
    (message,) = warnings_of(lambda: fitted(times))
    (option,) = (x for x in advice(message) if "resolution" in x)
    assert option["resolution"] * unit == pytest.approx(month, rel=2e-3)
    curve = fitted(times, **option).predict(DAYS[month < DAYS] / unit) / unit
    assert_allclose(curve, 1 / 400, rtol=0.2)


@pytest.mark.parametrize("unit", [1, 30.4375, 365.25])
@pytest.mark.parametrize("size", [300, 20_000])
def test_bills_on_each_subscribers_own_day_are_months(size, unit):
    fit = fitted(billed(size) / unit)
    assert fit.summary["times"].startswith("rounded up")
    assert_allclose(fit.predict(DAYS / unit) / unit, 1 / 400, rtol=0.03 + 4 / np.sqrt(size))


@pytest.mark.parametrize("others", [0.2, 0.6])
def test_bills_among_other_days_give_a_warning_whose_step_works(others):
    times = billed(others=others)
    message, *more = warnings_of(lambda: fitted(times))
    assert all("do not rely on it there" in x for x in more)  # the curve cannot follow such bills
    (option,) = (x for x in advice(message) if "resolution" in x)
    assert option["resolution"] == pytest.approx(30.4375, rel=1e-3)
    assert_allclose(fitted(times, **option).predict(DAYS), 1 / 400, rtol=0.08)


def test_a_cohort_whose_dates_have_no_day():
    data = datasets.load_lupus()
    times = data["time_between_diagnosis_and_last_observation_(years)"]
    dead = data["dead"]
    fit, _ = said(lambda: fitted(times, dead))
    assert fit.predict(np.linspace(0, 7 * 7 / 365.25, 50)).between(0.3, 0.6).all()


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("digits", [2, 3])
def test_times_with_a_few_chance_ties_are_no_visits(digits, seed):
    rng = np.random.default_rng(seed)
    days = np.ceil(rng.lognormal(5.5, 1.2, 300))
    fit = fitted(np.round(days / 365.25, digits), days < 1500)
    assert "visits" not in fit.summary["times"]


@pytest.mark.parametrize("seed", range(10))
def test_a_season_is_not_taken_for_rounding(seed):
    rates = (1 + 0.6 * np.cos(2 * np.pi * np.arange(1, 1500) / 365.25)) / 700
    days = np.searchsorted(np.cumsum(rates), np.random.default_rng(seed).exponential(size=5000)) + 1
    fit = fitted(days, days < 1500, rounding="up")
    assert fit.summary["times"] == "rounded up to 1"
    assert fit.predict(365).item() > 2.5 * fit.predict(548).item()


@pytest.mark.parametrize("unit", [365.25, 30.4375])
def test_days_in_another_unit_are_called_days(unit):
    days = np.ceil(np.random.default_rng(0).exponential(300, 2000))
    assert fitted(days / unit).summary["times"] == "rounded up to whole days"


def test_a_table_with_empty_years_has_no_cliff_after_them():
    """Few cases in infancy, none at school age, and then a steep rise."""
    cases = np.r_[1, 1, 0, 0, 1, np.zeros(11), 3, 4, 5, 5, 7, 6, 9, 8, 10, 9, 11, 10, 9, 8]
    ages = np.arange(len(cases))
    fit = KernelHazardFitter().fit_life_table(ages, ages + 1, cases, np.full(len(ages), 35_000))
    curve = 1e5 * fit.predict(np.arange(10.5, 20)).to_numpy()
    assert np.all(curve > 0)
    assert np.all(curve[1:] / curve[:-1] < 6)
    assert 1 < curve[5] < 6
