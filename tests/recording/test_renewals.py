"""Times in whole months: renewals, events at time 0, midpoints and entry."""

import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter

from hazardry import HazardRegressionFitter, HazardWarning, KernelHazardFitter, fit_groups

TIMES = [6, 12, 24, 30]


def customers(ends, seed=0):
    """Customers who leave after these months, if that is within their 1 to 36 of follow-up."""
    watched = np.random.default_rng(seed).integers(1, 37, len(ends))
    return pd.DataFrame({"months": np.minimum(ends, watched), "left": ends <= watched})


def kaplan_meier(data, times=TIMES):
    return KaplanMeierFitter().fit(data["months"], data["left"]).predict(times).to_numpy()


RNG = np.random.default_rng(1)
ANNUAL = customers(12 * RNG.geometric(0.3, 5000))
MONTHLY = customers(RNG.geometric(0.03, 5000))
PLANS = pd.concat([ANNUAL.assign(plan="annual"), MONTHLY.assign(plan="monthly")], ignore_index=True)
REAL = {"spikes": "keep", "censored_at": "end"}


@pytest.mark.parametrize("share", [0.05, 0.4, 0.8])
def test_events_at_time_0_join_the_first_period(share):
    data = customers(MONTHLY["months"] * (np.random.default_rng(2).random(5000) > share), 3)
    fit = KernelHazardFitter().fit_frame(data, *data, rounding="up", **REAL)
    first = fit.periods().iloc[0]
    assert 1 - np.exp(-first["events"] / first["exposure"]) == pytest.approx(
        1 - kaplan_meier(data, [1, 2])[0], abs=0.001
    )
    ours = fit.estimate("survival", [1, 12])["estimate"]
    np.testing.assert_allclose(ours, kaplan_meier(data, [1, 12]), atol=0.01)


@pytest.mark.parametrize("options", [{}, {"resolution": 1}, {"rounding": "up"}])
def test_renewals_look_like_visits_and_the_fit_asks(options):
    with pytest.warns(HazardWarning, match="as with renewals, set spikes='keep'"):
        KernelHazardFitter().fit_frame(ANNUAL, *ANNUAL, censored_at="end", **options)
    with pytest.warns(HazardWarning, match="plan annual.*as with renewals"):
        fit_groups(PLANS, "months", "left", by="plan", censored_at="end", **options)
    fit = KernelHazardFitter().fit_frame(ANNUAL, *ANNUAL, censored_at="end", resolution=12)
    assert "between 0 and 12" in fit.summary["reading"]


@pytest.mark.parametrize("size", [400, 5000])
@pytest.mark.parametrize(
    "options", [REAL, {**REAL, "resolution": 1}, {**REAL, "rounding": "up"}, {"rounding": "none"}]
)
def test_renewals_keep_their_times(options, size):
    fit = KernelHazardFitter().fit_frame(ANNUAL[:size], *ANNUAL, **options)
    ours = fit.estimate("survival", TIMES)["estimate"]
    np.testing.assert_allclose(ours, kaplan_meier(ANNUAL[:size]), atol=0.001 + 3 / size)


def test_a_plan_that_renews_beside_one_that_does_not():
    plans = fit_groups(PLANS, "months", "left", by="plan", **REAL)
    ours = plans["annual"].estimate("survival", TIMES)["estimate"]
    np.testing.assert_allclose(ours, kaplan_meier(ANNUAL), atol=0.002)
    data = PLANS.assign(x=np.arange(len(PLANS)) % 3)
    with pytest.warns(HazardWarning, match="Make that covariate the strata"):
        HazardRegressionFitter().fit(data, "months", "left", formula="plan + x", **REAL)
    model = HazardRegressionFitter().fit(data, "months", "left", formula="x", strata="plan", **REAL)
    ours = model.estimate("survival", TIMES, X={"x": [1], "plan": "annual"})["estimate"]
    np.testing.assert_allclose(ours, kaplan_meier(ANNUAL), atol=0.003)


def test_midpoints_under_steep_early_risk():
    times = 5 * np.random.default_rng(0).weibull(0.5, 5000)
    data = np.floor(np.minimum(times, 10)) + 0.5, times < 10
    fit = KernelHazardFitter().fit(*data, censored_at="end")
    assert "between 0 and 1." in fit.summary["reading"]
    assert fit.estimate("survival", 1)["estimate"][0] == pytest.approx(np.mean(times > 1), abs=0.01)


def test_a_period_beyond_follow_up_has_no_probability():
    table = KernelHazardFitter().fit_frame(MONTHLY, *MONTHLY, **REAL).periods([0, 12, 120])
    assert table["probability"][0] == pytest.approx(1 - 0.97**12, abs=0.02)
    assert np.isnan(table["probability"][1])
    assert table["hazard"][1] == pytest.approx(0.03, rel=0.15)


def test_entry_in_whole_months_is_not_taken_for_repeated_events():
    rng = np.random.default_rng(0)
    entry = np.floor(rng.uniform(-30, 40, 4000)).clip(0)
    exits = np.minimum(entry + rng.geometric(0.03, 4000), entry + 60)
    fit = KernelHazardFitter().fit(exits, exits < entry + 60, entry=entry, rounding="up", **REAL)
    assert fit.estimate("survival", 12)["estimate"][0] == pytest.approx(0.97**12, abs=0.03)


def test_half_a_day_for_the_first_day_alone_is_no_midpoint():
    days = np.random.default_rng(0).exponential(20, 3000)
    days = np.where(days < 0.5, 0.5, np.ceil(days))
    assert KernelHazardFitter().fit(days).summary["times"] == "rounded up to 1"


def contracts(size, start, end, months=12):
    """Days from real dates. A quarter of the customers leave at each renewal."""
    rng = np.random.default_rng(0)
    start = pd.Timestamp(start)
    end = pd.Timestamp(end)
    joined = pd.Series(start + pd.to_timedelta(rng.integers(0, (end - start).days, size), "D"))
    terms = months * rng.geometric(0.25, size)
    ends = pd.Series([x + pd.DateOffset(months=int(k)) for x, k in zip(joined, terms, strict=True)])
    return pd.DataFrame({"months": (ends.clip(upper=end) - joined).dt.days, "left": ends <= end})


@pytest.mark.filterwarnings("ignore:.*(may be rounded|nearly the same time)")
@pytest.mark.parametrize("size", [300, 2000])
@pytest.mark.parametrize(
    ("start", "months"), [("2022-01-01", 12), ("2022-10-01", 12), ("2023-06-01", 6)]
)
def test_anniversaries_that_are_a_day_or_two_apart(size, start, months):
    data = contracts(size, start, "2024-09-01", months)
    after = months * 30.44 + 4
    with pytest.warns(HazardWarning, match="as with renewals"):
        fit = KernelHazardFitter().fit_frame(data, *data, censored_at="end")
    kept = KernelHazardFitter().fit_frame(data, *data, **REAL)
    expected = kaplan_meier(data, [after] * 2)
    assert fit.estimate("survival", after)["estimate"][0] == pytest.approx(expected[0], abs=0.03)
    ours = kept.estimate("survival", [after - 20, after])["estimate"]
    np.testing.assert_allclose(ours, [1, expected[0]], atol=0.005)


def test_two_small_plans_that_both_renew():
    data = ANNUAL[:200].assign(plan=np.arange(200) % 2)
    plans = fit_groups(data, "months", "left", by="plan", **REAL)
    assert plans.estimate("survival", 11)["estimate"].min() > 0.99
    model = HazardRegressionFitter().fit(data, "months", "left", **REAL)
    assert model.estimate("survival", 11)["estimate"][0] > 0.99


def test_a_single_renewal_so_far():
    data = ANNUAL[ANNUAL["months"] < 24]
    with pytest.warns(HazardWarning, match="nearly the same time"):
        fit = KernelHazardFitter().fit_frame(data, *data, **REAL)
    ours = fit.estimate("survival", [6, 12])["estimate"]
    np.testing.assert_allclose(ours, kaplan_meier(data, [6, 12]), atol=0.002)


def test_the_parametric_test_says_that_it_cannot_see_renewals():
    fit = KernelHazardFitter().fit_frame(ANNUAL[:300], *ANNUAL, **REAL)
    with pytest.warns(HazardWarning, match="most events are in real spikes"):
        fit.compare_parametric(["exponential"])


@pytest.mark.parametrize("size", [100, 3000])
def test_months_1_3_and_5_may_be_visits_or_midpoints(size):
    times = np.random.default_rng(0).exponential(8, size)
    visits = 2 * np.ceil((times + 1) / 2) - 1
    middles = 2 * np.floor(times / 2) + 1
    for recorded, rounding in (visits, "up"), (middles, "nearest"):
        with pytest.warns(HazardWarning, match="visits or the middles of periods"):
            KernelHazardFitter().fit(recorded)
        row = KernelHazardFitter().fit(recorded, rounding=rounding).estimate("survival", 3).iloc[0]
        assert row["lower"] < np.exp(-3 / 8) < row["upper"]


def test_half_a_month_in_place_of_0_completed_months():
    months = np.floor(np.random.default_rng(0).exponential(10, 3000)).clip(0.5)
    with pytest.warns(HazardWarning, match="If it stands for 0, set rounding='down'"):
        KernelHazardFitter().fit(months)
    fit = KernelHazardFitter().fit(months, rounding="down")
    np.testing.assert_allclose(fit.predict([0.25, 0.75, 1.5]), 0.1, rtol=0.1)


@pytest.mark.parametrize(("gap", "days"), [(42, 3), (50, 1), (200, 1)])
def test_two_visits_that_are_a_few_days_off(gap, days):
    rng = np.random.default_rng(0)
    visit = rng.geometric(0.25, 400)
    times = gap * visit.clip(1, 2) + rng.integers(-days, days + 1, 400)
    fit = KernelHazardFitter().fit(times, visit <= 2, rounding="up", censored_at="end")
    ours = fit.estimate("survival", gap * np.linspace(0, 1.9, 39))["estimate"]
    assert ours.is_monotonic_decreasing
    assert ours[20] == pytest.approx(np.mean(visit > 1), abs=0.02)
