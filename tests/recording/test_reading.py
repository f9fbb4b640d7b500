"""How times were recorded: schedules, conventions, censoring, entry and groups."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from hazardry import HazardWarning, estimate_hazard, fit_causes, fit_groups
from tests.helpers import fitted
from tests.recording.helpers import areas, cohort, fit_cohort

RNG = np.random.default_rng(0)
DRAWS = RNG.exponential(size=200_000)
UNIFORM = RNG.random(200_000)


@pytest.mark.parametrize(
    "visits",
    [
        [1, 3, 6, 12, 24, 60],
        [2, 5, 7, 10, 12, 15, 17, 20],
        [0.7, 1.9, 2.3, 5.1, 11.6],
        [1, 2, 3, 4, 5, 6, 40, 41, 42, 43, 44],
        [0.1, 1, 30, 60, 90],
    ],
)
@pytest.mark.parametrize("size", [400, 1e6])
@pytest.mark.filterwarnings("ignore:times were read as rounded up")
def test_any_schedule_of_visits(visits, size):
    rate = 1.5 / visits[-1]
    fit = fit_cohort(rate * np.diff(visits, prepend=0), size, visits)
    assert_allclose(fit.predict(np.linspace(0, visits[-1], 200)), rate, rtol=0.06)
    if size > 400:
        assert_allclose(fit.periods()["end"], visits)


def test_days_on_which_nothing_can_happen():
    rates = np.where(np.arange(70) % 7 < 5, 0.02, 0.0)[:-2]
    assert_allclose(fit_cohort(rates).predict(np.arange(68) + 0.5), rates, rtol=0.01)


def test_a_lock_in_and_a_late_first_visit_are_told_apart_and_questioned():
    rates = np.r_[np.zeros(11), np.full(25, 0.02)]
    with pytest.warns(HazardWarning, match="none could happen; confirm it with resolution=1"):
        assert_allclose(fit_cohort(rates, rounding="up").predict([5, 11.5]), [0, 0.02], atol=2e-4)
    rates[11] = 0.24
    with pytest.warns(HazardWarning, match="found at a visit.*resolution=1"):
        assert_allclose(fit_cohort(rates).predict([5, 11.5]), 0.02, rtol=0.01)
    assert_allclose(
        fit_cohort(rates, resolution=1, rounding="up").predict([5, 11.5]), [0, 0.24], atol=2e-3
    )


def test_visits_rounded_down():
    visits = np.array([0, 1, 3, 6, 12, 24, 36])
    rows = cohort(0.03 * np.diff(visits), ends=visits[:-1])
    rows["durations"][-1] = 36
    assert_allclose(
        areas(fitted(**rows, rounding="down"), visits), 0.03 * np.diff(visits), rtol=0.01
    )


def test_ages_could_have_been_rounded_either_way():
    ages = np.arange(61.0, 91)
    rows = cohort(0.01 * np.exp(0.1 * (ages - 60.5)), ends=ages) | {"entry": np.full(31, 60.0)}
    with pytest.warns(HazardWarning, match="rounding='up' or rounding='down'"):
        fitted(**rows)
    assert fitted(**rows, rounding="up").predict(75).item() == pytest.approx(
        0.01 * np.exp(1.5), rel=0.01
    )


@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
@pytest.mark.parametrize("visits", [np.arange(1.0, 21), np.array([1, 2.5, 3, 6, 11, 20])])
def test_a_mix_of_exact_and_rounded_times(share, visits):
    deaths = np.minimum(4 * DRAWS[:40_000] ** 2, 20)
    times = np.where(UNIFORM[:40_000] < share, visits[np.searchsorted(visits, deaths)], deaths)
    with pytest.warns(HazardWarning, match="shared times.*rounding='up'.*rounding='none'"):
        fit = fitted(times, deaths < 20)
    edges = np.array([0.2, 0.6, 1, 2.75, 8, 20] if share < 0.9 else [1, 2.75, 8, 20])
    assert_allclose(areas(fit, edges), np.diff(np.sqrt(edges / 4)), rtol=0.06)
    assert fit.periods()["events"].sum() == pytest.approx(np.sum(deaths < 20))


def staggered(seen):
    """Durations rounded up and event flags, for a hazard of 0.1 and censoring at these times."""
    return np.ceil(np.minimum(10 * DRAWS, seen)), seen >= 10 * DRAWS


def test_the_censored_complete_their_period_as_in_kaplan_meier():
    with pytest.warns(HazardWarning, match="censored_at='end' or censored_at='middle'"):
        fit = fitted(*staggered(np.ceil(5 * UNIFORM)))
    assert_allclose(fit.predict(np.linspace(0, 5, 30)), 0.1, rtol=0.02)
    drops = -np.diff(np.log(fit.survival_function_.to_numpy().ravel()))
    assert_allclose(fit.crude_rates(np.arange(6))["rate"], drops, rtol=1e-4)
    assert "at the end of their last period" in fit.summary["reading"]


def test_the_censored_leave_in_mid_period_when_told():
    rows = staggered(5 * UNIFORM)
    times = np.linspace(0, 5, 30)
    assert_allclose(estimate_hazard(*rows, times, censored_at="middle").hazard, 0.1, rtol=0.03)
    assert fitted(*rows, censored_at="end").predict(4.5).item() < 0.07
    with pytest.raises(ValueError, match="censored_at must be one of 'auto', 'end', 'middle'"):
        fitted(*rows, censored_at="start")


@pytest.mark.parametrize(
    ("rounder", "rounding"), [(np.ceil, "up"), (np.floor, "down"), (np.round, "nearest")]
)
@pytest.mark.parametrize("all_rows", [False, True])
@pytest.mark.parametrize("rate", [0.2, 1.0])
def test_exact_entry_with_rounded_exits(rounder, rounding, all_rows, rate):
    entry = 6 * UNIFORM
    exits = rounder(entry + DRAWS / rate)
    kept = (exits > entry) | all_rows
    fit = fitted(exits[kept], entry=entry[kept], rounding=rounding)
    assert_allclose(fit.predict(np.linspace(1.6, 8, 30)), rate, rtol=0.04)
    assert fit.summary["events"] == kept.sum()


def test_an_exit_before_entry_needs_the_convention_and_a_period_that_reaches_it():
    entry = 6 * UNIFORM[:500]
    exits = np.floor(entry + 5 * DRAWS[:500])
    with pytest.raises(ValueError, match=r"entry is after the exit.*rounding='down'"):
        fitted(exits, entry=entry)
    with pytest.raises(ValueError, match=r"after the end of the period.*position 500"):
        fitted(np.append(exits, 1), entry=np.append(entry, 2.5), rounding="down")


def test_groups_and_causes_share_one_reading():
    arm = np.arange(20_000) < 15
    frame = pd.DataFrame(
        {"t": np.floor(5 * DRAWS[:20_000]) + 3 * arm, "arm": arm, "cause": 1 + arm}
    )
    with pytest.warns(HazardWarning, match="only . events"):
        groups = fit_groups(frame[8:], "t", by="arm").summary
    assert groups["times"].tolist() == ["rounded down to 1"] * 2
    causes = fit_causes(frame, "t", "cause", censored=None).summary
    assert set(causes["times"]) == {"rounded down to 1"}


def test_a_group_that_is_seen_less_often():
    steps = np.where(np.arange(20_000) % 2, 1, 3)
    frame = {"t": steps * np.ceil(10 * DRAWS[:20_000] / steps), "every": steps}
    for fit in fit_groups(frame, "t", by="every").values():
        assert_allclose(fit.predict(np.linspace(0, 20, 50)), 0.1, rtol=0.05)


def test_the_summary_says_how_times_were_read():
    summary = fit_cohort(0.02 * np.array([1, 2, 3, 6]), ends=[1, 3, 6, 12]).summary
    assert summary["times"] == "found at visits"
    assert "An event recorded at 6 happened between 3 and 6." in summary["reading"]
    assert "reading" not in fitted(DRAWS[:100]).summary


@pytest.mark.parametrize("share", [0.02, 0.2])
def test_a_schedule_with_some_events_found_in_other_months(share):
    deaths = 10 * DRAWS[:5000]
    visits = np.array([1, 3, 6, 12, 24.0])
    found = visits[np.minimum(visits.searchsorted(deaths), 4)]
    early = (UNIFORM[:5000] < share) & (deaths <= 24)
    with pytest.warns(HazardWarning, match="fit_interval_censoring"):
        fit = fitted(np.where(early, np.ceil(deaths), found), deaths <= 24)
    assert_allclose(fit.estimate("survival", visits)["estimate"], np.exp(-visits / 10), atol=0.02)


def test_the_censored_show_that_a_few_events_in_other_months_are_strays():
    deaths = 10 * DRAWS[:5000]
    visits = np.array([1, 3, 6, 12, 24.0])
    last = visits[np.arange(5000) % 10 // 2]
    found = visits[np.minimum(visits.searchsorted(deaths), 4)]
    times = np.where(UNIFORM[:5000] < 0.005, np.ceil(deaths), found)
    fit = fitted(np.where(deaths <= last, times, last), deaths <= last, censored_at="end")
    assert_allclose(fit.predict(np.linspace(0, 24, 50)), 0.1, rtol=0.1)


def test_months_written_as_years_with_few_decimals():
    months = np.ceil(np.minimum(10 * DRAWS, 24))
    times = np.linspace(0.01, 1.9, 100)
    assert_allclose(fitted(np.round(months / 12, 2), DRAWS < 2.4).predict(times), 1.2, rtol=0.015)
    assert_allclose(
        fitted(np.round(months / 4, 1), DRAWS < 2.4).predict(3 * times), 0.4, rtol=0.015
    )
    with pytest.warns(HazardWarning, match="pile up"):
        fitted(np.round(months / 12, 1), DRAWS < 2.4, rounding="up")


def test_midpoints():
    fit = fitted(np.ceil(10 * DRAWS[:5000]) - 0.5)
    assert_allclose(fit.predict([0, 0.4, 0.9, 5]), 0.1, rtol=0.06)
    assert fit.periods()["end"][:3].tolist() == [1, 2, 3]


def test_a_single_inspection_whose_step_is_given():
    fit = fitted(np.full(5000, 12.0), DRAWS[:5000] < 1.2, resolution=12)
    assert_allclose(fit.predict([1, 11]), 0.1, rtol=0.05)


def test_the_censored_show_a_schedule_that_few_events_cannot():
    visits = np.r_[1:13, 24:241:12].astype(float)
    found = visits.searchsorted(4000 * DRAWS[:900])
    last = (len(visits) * UNIFORM[:900]).astype(int)
    fit = fitted(visits[np.minimum(found, last)], found <= last, censored_at="end")
    table = fit.periods().query("events > 0 and start > 48")
    assert len(table) > 2
    assert_allclose(table["end"] - table["start"], 12)


def test_an_exact_time_just_before_a_rounded_one_is_not_a_visit():
    deaths = 5 * DRAWS[:20_000]
    times = np.append(np.where(UNIFORM[:20_000] < 0.4, np.ceil(deaths), deaths), [1e-8, 1 - 5e-8])
    assert_allclose(fitted(times, rounding="up").predict([0.2, 0.6, 0.99]), 0.2, rtol=0.06)
