"""Cohorts that are awkward for a regression, each with a known answer."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from lifelines import CoxPHFitter
from numpy.testing import assert_allclose

from hazardry import HazardRegressionFitter, HazardWarning, KernelHazardFitter, fit_groups
from tests.engine.effects.helpers import cohort, regress


def first_events(rng, hazards, grid):
    """For a row of hazards on the grid for each subject."""
    totals = np.cumsum(hazards * np.gradient(grid), axis=1)
    steps = (totals < rng.exponential(size=(len(hazards), 1))).sum(axis=1)
    return np.append(grid, np.inf)[steps] + rng.uniform(0, grid[1] - grid[0], len(steps))


def test_one_early_subject_alone_at_risk_changes_nothing():
    rng, ages = np.random.default_rng(0), np.linspace(50, 90, 800)
    entry, exposed = rng.uniform(50, 70, 1500), np.arange(1500) % 2
    hazards = 0.03 * 4.5 ** np.outer(exposed, np.clip((80 - ages) / 30, 0, 1))
    death = first_events(rng, hazards * (ages > entry[:, None]), ages)
    data = pd.DataFrame({"exposed": exposed, "entry": entry, "time": np.minimum(death, 90)})
    data["event"] = death < 90
    lone = pd.DataFrame({"exposed": [0], "entry": 41, "time": 44.3, "event": True})
    without, with_it = regress(data), regress(pd.concat([data, lone], ignore_index=True))
    assert with_it.summary["p varying"].item() < 1e-6
    for model in (without, with_it):
        assert_allclose(
            model.hazard_ratios([60, 75])["ratio"], 4.5 ** np.array([2 / 3, 1 / 6]), rtol=0.2
        )
        assert_allclose(model.predict_hazard({"exposed": 0}, [60, 75]), 0.03, rtol=0.2)
    sudden = regress(pd.concat([data, lone.assign(time=41.05)], ignore_index=True))
    with pytest.warns(HazardWarning, match="nobody is at risk just before 50"):
        survival = sudden.standardize("exposed", [0], [60])["survival"]
    with pytest.warns(HazardWarning, match="nobody is at risk just before 50"):
        assert_allclose(sudden.predict_survival_function({"exposed": 0}, [60]), survival.item())
    assert_allclose(survival, np.exp(-0.3), rtol=0.1)


@pytest.mark.parametrize("seed", range(4))
def test_a_skewed_marker_with_a_fading_effect(seed):
    rng, grid = np.random.default_rng(seed), np.linspace(0, 4, 1600)
    marker = rng.lognormal(size=2000)
    death = first_events(rng, 0.15 * np.exp(np.outer(marker, 0.4 * np.exp(-grid))), grid)
    model = regress(
        pd.DataFrame({"marker": marker, "time": np.minimum(death, 4), "event": death < 4})
    )
    times = np.array([0.1, 0.5, 1.5])
    assert_allclose(np.log(model.hazard_ratios(times)["ratio"]), 0.4 * np.exp(-times), atol=0.08)


def weighted_trial(seed, size=800):
    """Treatment does nothing, but is given to those at higher risk. The weights undo that."""
    rng = np.random.default_rng(seed)
    risk = rng.normal(size=size)
    chance = 1 / (1 + np.exp(-risk))
    treated, death = rng.random(size) < chance, rng.exponential(np.exp(-risk / 2))
    data = pd.DataFrame({"treated": treated, "time": np.minimum(death, 2), "event": death < 2})
    return data.assign(weight=1 / np.where(treated, chance, 1 - chance))


def test_weights_that_are_not_whole_get_robust_limits():
    data = weighted_trial(0)
    model = regress(data, False, weights_col="weight")
    cox = CoxPHFitter().fit(data, "time", "event", weights_col="weight", robust=True)
    assert_allclose(model.params_, cox.params_, atol=1e-4)
    assert_allclose(model.standard_errors_, cox.standard_errors_, rtol=0.01)
    lazy = HazardRegressionFitter(False).fit(
        pl.from_pandas(data).lazy(), "time", "event", weights_col="weight"
    )
    assert_allclose(lazy.standard_errors_, model.standard_errors_)
    counted = regress(data, False, weights_col="weight", weight_type="frequency")
    assert counted.standard_errors_.item() < 0.7 * model.standard_errors_.item()


def test_standardising_past_the_end_of_a_stratum_names_it():
    data = cohort().assign(site=["north", "south"] * 300)
    short = (data["site"] == "south") & (data["time"] > 3)
    model = regress(
        data.assign(time=data["time"].mask(short, 3), event=data["event"] & ~short), strata="site"
    )
    with pytest.warns(HazardWarning, match="stratum site=south ends at 3"):
        table = model.standardize("dose", [0], [2, 4])
    assert table["survival"].isna().tolist() == [False, True]


@pytest.mark.parametrize("day", [0, 1, 14])
def test_deaths_in_surgery_stay_in_their_arm(day):
    risks = []
    for seed in range(6):
        rng, arm = np.random.default_rng(seed), np.arange(1000) % 2
        death, seen = rng.exponential(2400, 1000), rng.uniform(700, 1800, 1000)
        death = np.where((rng.random(1000) < 0.08 * arm), np.minimum(death, day), death)
        data = pd.DataFrame({"arm": arm, "time": np.minimum(death, seen), "event": death < seen})
        risks.append(1 - regress(data).standardize("arm", times=[30])["survival"])
    other = -np.expm1(-30 / 2400)
    assert_allclose(np.mean(risks, axis=0), [other, 0.08 + 0.92 * other], rtol=0.2)
    ratios = fit_groups(data, "time", "event", by="arm").ratio(times=[300, 1000])["ratio"]
    assert_allclose(ratios, 1, atol=0.3)


@pytest.mark.filterwarnings("ignore:times were read as rounded up")
@pytest.mark.parametrize("kind", ["exact", "days", "visits"])
def test_deaths_in_the_days_after_surgery_stay_in_their_arm(kind):
    risks = []
    for seed in range(8):
        rng, arm = np.random.default_rng(seed), np.arange(1000) % 2
        struck = rng.random(1000) < 0.08 * arm
        death = np.where(struck, rng.uniform(0, 3, 1000), rng.exponential(2400, 1000))
        death = np.ceil(death) if kind == "days" else death
        data = pd.DataFrame({"arm": arm, "time": np.minimum(death, 1800), "event": death < 1800})
        if kind == "visits":
            gap = rng.uniform(60, 120, 1000)
            left = gap * (data["time"] // gap) * ~struck
            right = np.where(data["event"], (left + gap) * ~struck, np.inf)
            rows = {"arm": arm, "left": left, "right": right}
            model = HazardRegressionFitter().fit_interval_censoring(rows, "left", "right")
        else:
            model = regress(data)
        risks.append(1 - model.standardize("arm", times=[30])["survival"])
    other = -np.expm1(-30 / 2400)
    assert_allclose(np.mean(risks, axis=0), [other, 0.08 + 0.92 * other], rtol=0.15)


def test_subscribers_who_enter_as_others_leave_are_all_counted():
    rng, old = np.random.default_rng(0), np.arange(4000) % 2
    entry = rng.integers(0, np.where(old, 49, 7))
    stay = np.ceil(rng.exponential(np.where(old, 100, 20)))
    data = pd.DataFrame({"old": old, "arm": rng.integers(0, 2, 4000), "entry": entry})
    data = data.assign(time=entry + np.minimum(stay, 12), event=stay <= 12)
    model = regress(data, False)
    with pytest.warns(HazardWarning, match="may be episodes"):
        survival = model.standardize("arm", [0], [12])["survival"].item()
    own = model.predict_survival_function(data.assign(arm=0), [12])
    assert_allclose(survival, own.to_numpy().mean())
    assert_allclose(survival, np.exp([-0.12, -0.6]).mean(), atol=0.025)


def test_a_lazy_frame_of_episodes_is_warned_of_too():
    data = np.ceil(cohort(2000).drop(columns="age").astype(float)).query("time > 1")
    later = data.assign(entry=1.0, dose=1 - data["dose"] * (data.index % 2))
    rows = pd.concat([data.assign(entry=0.0, time=1.0, event=0.0), later])
    model = HazardRegressionFitter().fit(
        pl.from_pandas(rows).lazy(), "time", "event", entry_col="entry", rounding="up", resolution=1
    )
    with pytest.warns(HazardWarning, match="may be episodes"):
        model.standardize("dose", times=[3])


def test_fine_and_grays_rows_are_warned_of_in_a_small_sample():
    data = cohort(100).assign(entry=0.0, weight=1.0)
    kept_on = data.query("not event and time < 5")
    kept_on = kept_on.assign(entry=kept_on["time"], time=6.0, weight=0.8)
    with pytest.warns(HazardWarning, match="finegray"):
        regress(pd.concat([data, kept_on]), False, weights_col="weight")


def test_the_limits_after_a_spike_are_as_wide_as_its_count_makes_them():
    data = cohort(2000).assign(time=lambda x: x["time"].mask(x.index % 5 == 0, 0.0))
    row = (
        regress(data.assign(event=data["event"] | (data["time"] == 0)))
        .standardize("dose", [1], [0.02])
        .iloc[0]
    )
    assert (row["survival_upper"] - row["survival_lower"]) / 2 > 1.96 * np.sqrt(0.2 * 0.8 / 2000)


def test_rows_that_leave_out_the_time_between_events_are_warned_of():
    data = cohort(500)
    cuts = np.linspace(0, 6, 601)
    busy = np.unique(cuts.searchsorted(data["time"][data["event"]]))
    spans = pd.DataFrame({"entry": cuts[busy - 1], "end": cuts[busy]})
    rows = data[::2].merge(spans, how="cross").query("entry < time")
    rows = rows.assign(
        event=rows["event"] & (rows["time"] <= rows["end"]), time=rows[["time", "end"]].min(axis=1)
    )
    rows = pd.concat([rows.drop(columns="end"), data[1::2].assign(entry=0.0)], ignore_index=True)
    with pytest.warns(HazardWarning, match="time at risk is missing"):
        model = regress(rows, False)
    assert_allclose(model.params_, regress(data, False).params_, rtol=1e-6)
    with pytest.warns(HazardWarning, match="time at risk is missing"):
        KernelHazardFitter().fit(rows["time"], rows["event"], entry=rows["entry"])


def test_a_group_with_no_early_events_has_sane_limits_that_never_rise():
    rng, exposed = np.random.default_rng(0), np.repeat([0, 1], [115, 90])
    death = np.where(exposed, 180 + rng.exponential(2500, 205), 800 + rng.exponential(12_000, 205))
    seen = rng.uniform(1500, 5000, 205)
    data = pd.DataFrame(
        {"exposed": exposed, "time": np.minimum(death, seen), "event": death < seen}
    )
    times = [10, 30, 100, 300, 600, 800, 1500]
    lower = regress(data).estimate("survival", times, X={"exposed": [0]})["lower"]
    assert np.all(lower[:3] > 0.95)  # none of 115 gives 0.97
    assert lower.is_monotonic_decreasing
