"""The times are read once, no event moves to where it could be seen, and doubts are told."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from hazardry import (
    HazardRegressionFitter,
    HazardWarning,
    KernelHazardFitter,
    fit_causes,
    fit_groups,
)
from hazardry._recording.guessing import Reader
from tests.helpers import fitted
from tests.recording.helpers import advice, said, warnings_of

quiet = pytest.mark.filterwarnings("ignore::hazardry.HazardWarning")


def with_three_peaks(seed, size=40_000):
    """Days with peaks at 30, 180 and 365, and an arm and a cause that are drawn at random."""
    rng = np.random.default_rng(seed)
    hazard = np.full(400, 0.0004)
    hazard[[29, 179, 364]] = 0.1, 0.3, 0.15
    days = 1 + np.cumsum(hazard).searchsorted(rng.exponential(size=size))
    data = pd.DataFrame({"t": days.clip(max=400), "e": days <= 400, "arm": rng.random(size) < 0.2})
    return data.assign(cause=data["e"] * rng.integers(1, 3, size))


FITS = {
    "groups": lambda data: fit_groups(data, "t", "e", by="arm").ratio(),
    "regression": lambda x: (
        HazardRegressionFitter().fit(x, "t", "e", formula="arm").hazard_ratios()
    ),
    "causes": lambda data: fit_causes(data, "t", "cause", by="arm").ratio(),
    "effects": lambda data: fit_causes(data, "t", "cause", formula="arm").hazard_ratios(),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", FITS)
def test_peaks_that_the_arms_share_are_read_once_with_one_warning(kind, seed, monkeypatch):
    sizes_read = []
    guess = Reader.guess

    def noted_guess(reader, table):
        sizes_read.append(table.subjects)
        return guess(reader, table)

    monkeypatch.setattr(Reader, "guess", noted_guess)
    table, (message,) = said(lambda: FITS[kind](with_three_peaks(seed)))
    assert message.startswith("events pile up at 30, 180, 365. If the peaks are real")
    assert sizes_read.count(40_000) == 1
    assert table["ratio"].between(0.8, 1.25).all()


@quiet
def test_events_between_peaks_show_that_they_are_no_visits():
    days = np.r_[np.repeat([100, 250, 300], 1000), np.arange(5, 400, 7), np.full(5000, 400)]
    fit = fitted(days, days < 400, rounding="up")
    assert_allclose(fit.estimate("survival", 99)["estimate"], np.mean(days > 99), atol=0.002)


def test_the_regressions_of_causes_ask_and_read_as_their_curves_do():
    rng = np.random.default_rng(0)
    death = rng.exponential(1 / 0.6, 20_000)
    left = rng.uniform(0, 6, 20_000)
    data = {"t": np.ceil(np.minimum(death, left)), "x": np.arange(20_000) % 2}
    data["cause"] = (death < left) * rng.integers(1, 3, 20_000)
    curves = warnings_of(lambda: fit_causes(data, "t", "cause"))
    assert warnings_of(lambda: fit_causes(data, "t", "cause", formula="x")) == curves
    assert advice(*curves) == [{"censored_at": "end"}, {"censored_at": "middle"}]
    models = fit_causes(data, "t", "cause", formula="x", censored_at="middle")
    assert_allclose(models.to_frame({"x": [0]}, np.arange(0.2, 4, 0.3))["hazard"], 0.3, rtol=0.06)


def subscribers(month, exported, size=3000):
    """A tenth leave at each monthly renewal. All joined in one month."""
    rng = np.random.default_rng(0)
    exported = pd.Timestamp(exported)
    joined = pd.Series(pd.Timestamp(month) + pd.to_timedelta(rng.integers(0, 28, size), "D"))
    terms = rng.geometric(0.1, size).tolist()
    ends = pd.Series([x + pd.DateOffset(months=k) for x, k in zip(joined, terms, strict=True)])
    return (ends.clip(upper=exported) - joined).dt.days, ends <= exported


@pytest.mark.parametrize("in_months", [False, True])
@pytest.mark.parametrize(
    ("month", "exported", "renewals"),
    [("2024-10", "2024-12-31", 2), ("2024-07", "2024-12-30", 5), ("2024-02", "2024-04-30", 2)],
)
def test_a_renewal_that_nobody_has_reached(month, exported, renewals, in_months):
    days, left = subscribers(month, exported)
    unit = 1 if in_months else 30.4
    times = np.where(left, np.round(days / 30.4), renewals + 1) if in_months else days
    fit, (message,) = said(lambda: fitted(times, left))
    if in_months:  # the times alone cannot show whether the last month was completed
        fit = fitted(times, left, **advice(message)[1])
    assert fit.trends().empty
    assert np.isnan(fit.predict((renewals + 0.5) * unit).item())
    assert_allclose(fit.periods()["probability"], np.full(renewals, 0.1), atol=0.02)
    steps = fit.estimate("survival", times.max(), smooth=False)["estimate"].item()
    assert steps == pytest.approx(0.9**renewals, abs=0.02)


@pytest.mark.parametrize("open_days", [[0, 1, 2, 3, 4], [0, 2, 4], [1, 4], [0, 1, 2, 3, 4, 5]])
def test_flies_that_are_scored_on_some_days_of_the_week(open_days):
    def has_false_finding(seed):
        death = np.log1p(35 * np.random.default_rng(seed).exponential(size=150)) / 0.07
        looks = np.array([day for day in range(1, 150) if (day + seed) % 7 in open_days])
        fit = fitted(looks[looks.searchsorted(death)])
        return "stand out" in fit.summary["reading"] or "falling" in set(fit.trends().iloc[:, -1])

    assert sum(map(has_false_finding, range(30))) <= 1


@pytest.mark.parametrize("time_unit", [None, "years"])
def test_advice_is_in_days_and_can_be_followed(time_unit):
    rng = np.random.default_rng(0)
    days = np.ceil(rng.exponential(200, 5000))
    years = np.where(rng.random(5000) < 0.4, 7 * np.ceil(days / 7), days) / 365.25
    (message,) = warnings_of(lambda: fitted(years, time_unit=time_unit))
    assert "every 1 week" in message
    assert "resolution=0.019165 (1 week)" in message
    assert_allclose(fitted(years, resolution=0.019165).predict([0.1, 0.5]), 365.25 / 200, rtol=0.1)


@pytest.mark.parametrize("never", [30, 99, 10_000])
def test_a_large_number_in_place_of_inf(never):
    lower = np.floor(np.random.default_rng(0).exponential(12, 300)).clip(max=18)
    data = {
        "lower": lower,
        "upper": np.where(lower == 18, never, lower + 1),
        "x": np.arange(300) % 2,
    }
    with pytest.warns(HazardWarning, match=f"upper bound {never},.*write inf"):
        KernelHazardFitter().fit_interval_censoring(lower, data["upper"])
    (message,) = warnings_of(lambda: fit_groups(data, "lower", upper_bound="upper", by="x"))
    assert "write inf" in message


def test_deaths_beside_a_progression_that_is_found_at_scans():
    rng = np.random.default_rng(0)
    scan = 3 * np.ceil(rng.exponential(10, 500) / 3)
    death = rng.exponential(50, 500)
    data = {"lower": np.where(death < scan, death, scan - 3), "upper": np.minimum(death, scan)}
    data["cause"] = np.where(death < scan, "death", "progression")
    (message,) = warnings_of(lambda: fit_causes(data, "lower", "cause", "upper", censored=None))
    assert "Fit them as one event" in message


def test_counts_in_place_of_the_event_flag():
    with pytest.raises(ValueError, match=r"values 0, 2, 3, 7, 12[.] If they are numbers of events"):
        fitted([1, 2, 3, 4, 5], [0, 2, 7, 12, 3])
    with pytest.raises(ValueError, match=r"codes 0, 1, 2[.] If they are codes"):
        fitted([1, 2, 3, 4, 5], [0, 2, 1, 1, 0])


def test_events_at_scans_do_not_turn_into_deaths_that_are_dated_exactly():
    rng = np.random.default_rng(0)
    scan = 3 * np.ceil(rng.exponential(10, 3000) / 3)
    death = rng.exponential(50, 3000)
    data = {
        "t": np.minimum(scan, death),
        "cause": np.where(death < scan, 2, 1),
        "x": np.arange(3000) % 2,
    }
    for more in ({}, {"formula": "x"}):
        causes, (message,) = said(
            lambda more=more: fit_causes(data, "t", "cause", censored=None, rounding="up", **more)
        )
        assert "Fit them as one event" in message
        counted = [np.mean((data["t"] <= 12) & (data["cause"] == k)) for k in (1, 2)]
        assert_allclose(causes.estimate("incidence", 12)["estimate"], counted, atol=0.02)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["one time", "weekdays", "relatives"])
def test_ordinary_delayed_entry_is_no_repeated_event(kind, seed):
    rng = np.random.default_rng(seed)
    options = {"rounding": "up", "censored_at": "end"}
    if kind == "one time":
        entry = np.where(rng.random(2000) < 0.2, 1.0, 0.0)
        exits = entry + rng.geometric(0.25, 2000)
    elif kind == "weekdays":
        days = np.flatnonzero(np.arange(30_000) % 7 < 5)
        first = rng.integers(0, 1000, 2000)
        entry = days[first]
        exits = days[first + rng.geometric(0.002, 2000)]
    else:
        entry = rng.uniform(20, 80, 2000)
        exits = entry + rng.exponential(1, 2000)
        options = {"cluster": np.arange(2000) // 2}
    fit, _ = said(lambda: fitted(exits, entry=entry, **options))
    start = float(np.median(entry))
    assert fit.estimate("survival", start + 1, given=start)["estimate"].notna().all()


def sites(count, size, gaps, seed=0):
    """A hazard of 0.05 everywhere. The sites take turns among the gaps between visits."""
    rng = np.random.default_rng(seed)
    site = np.arange(count * size) % count
    gap = np.array(gaps)[site % len(gaps)]
    found = gap * np.ceil(rng.exponential(20, len(site)) / gap)
    return pd.DataFrame({"t": found.clip(max=36), "e": found <= 36, "site": site, "gap": gap})


@quiet
@pytest.mark.parametrize(
    ("count", "size", "gaps"), [(10, 40, (1, 6)), (20, 30, (3, 12)), (21, 40, (1, 4, 12))]
)
def test_small_groups_show_their_schedule_together(count, size, gaps):
    data = sites(count, size, gaps)
    groups = fit_groups(data, "t", "e", by="site")
    steps = [fit.periods().eval("end - start").median() for fit in groups.values()]
    assert_allclose(steps, data["gap"][:count])
    model = HazardRegressionFitter(False).fit(data, "t", "e", formula="C(site)")
    assert "schedules" in model._fit.facts["times"]


@quiet
@pytest.mark.parametrize("seed", range(5))
def test_many_random_groups_share_one_schedule(seed):
    data = with_three_peaks(seed, 3000).assign(site=np.arange(3000) % 40)
    assert set(fit_groups(data, "t", "e", by="site").summary["times"]) == {"rounded up to 1"}


@quiet
def test_arms_on_different_schedules_beside_a_background():
    data = sites(2, 1000, (3, 12)).assign(rate=0.005)
    ratio = fit_groups(data, "t", "e", by="gap", background="rate").ratio(times=[5.5]).iloc[0]
    assert ratio["lower"] < 1 < ratio["upper"]
    model = HazardRegressionFitter().fit(data, "t", "e", formula="gap", background="rate")
    assert "schedules" in model._fit.facts["times"]
    assert abs(model.summary["z"].iloc[0]) < 2
    pooled = warnings_of(lambda: fitted(data["t"], data["e"], background=data["rate"]))
    assert any("pile up" in message for message in pooled)


def test_advice_for_one_of_several_schedules_suits_them_all():
    data = sites(2, 2000, (1, 12))
    left = np.random.default_rng(1).integers(1, 80, 4000)
    data = data.assign(t=np.minimum(data["t"], left), e=data["e"] & (data["t"] <= left))

    def fit(**options):
        return HazardRegressionFitter().fit(
            data, "t", "e", formula="gap", censored_at="end", **options
        )

    (message,) = warnings_of(fit)
    assert advice(message) == [{"spikes": "keep"}, {"spikes": "smooth"}]
    assert fit(spikes="smooth").summary["p"].item() > 0.01
