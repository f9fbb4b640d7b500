"""What the regression estimates, and what leaves it unchanged."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from benchmarks.generators.effect_models import NAMED
from benchmarks.scripts.regression import errors
from hazardry import HazardRegressionFitter, KernelHazardFitter
from tests.engine.effects.helpers import cohort, regress

TIMES = [0.0, 0.5, 2.0, 4.0]
DATA = NAMED["waning"].sample(1500, 0).drop(columns="entry")
MODEL = regress(DATA)


def readings(model, rows=DATA[:3], times=TIMES):
    tables = model.hazard_ratios(times), model.to_frame(rows, times)
    return np.concatenate([table.iloc[:, 2:].to_numpy() for table in tables])


def test_a_waning_effect_is_found_and_constant_ones_stay_so():
    model = regress(NAMED["waning"].sample(8000, 0))
    ratios = np.log(model.hazard_ratios([0.2, 4])["ratio"].to_numpy().reshape(3, 2))
    assert_allclose(ratios, [[-1.05, -0.08], [0.4, 0.4], [0.3, 0.3]], atol=0.12)
    assert np.abs(np.diff(ratios[1:])).max() < 0.06
    assert (model.summary["p varying"] < 0.001).tolist() == [True, False, False]


@pytest.mark.simulation
@pytest.mark.parametrize("name", ["crossing", "proportional_sharp", "age_scale"])
def test_limits_cover(name):
    means = pd.DataFrame([errors(NAMED[name], 1000, seed) for seed in range(30)]).mean()
    assert min(means["effect coverage"], means["hazard coverage"]) > 0.9
    assert means["hazard"] < 0.03


def test_only_the_named_effects_vary():
    ratios = regress(DATA, ["score"]).hazard_ratios(TIMES).groupby("covariate")["ratio"]
    assert (ratios.std() > 1e-9).to_dict() == {"score": True, "smoker": False, "treated": False}


def test_shifting_and_rescaling_a_covariate_changes_only_its_coefficient():
    moved = DATA.assign(score=1e6 - 250 * DATA["score"], treated=3 + 7 * DATA["treated"])
    other = regress(moved)
    assert_allclose(other.params_ * [7, -250, 1], MODEL.params_, rtol=1e-6)
    assert_allclose(other.summary[["p", "p varying"]], MODEL.summary[["p", "p varying"]], rtol=1e-4)
    assert_allclose(readings(other, moved[:3])[12:], readings(MODEL)[12:], rtol=1e-6)


def test_the_order_of_rows_and_columns_and_the_container_do_not_matter():
    shuffled = DATA.sample(frac=1, random_state=0)
    for data in (shuffled, pl.from_pandas(shuffled), pl.from_pandas(DATA).to_arrow(), dict(DATA)):
        model = HazardRegressionFitter().fit(data, "time", "event")
        assert_allclose(readings(model), readings(MODEL), rtol=1e-7)
    assert_allclose(regress(DATA.iloc[:, ::-1]).params_[::-1], MODEL.params_, rtol=1e-7)


def test_the_unit_of_time_only_rescales():
    other = regress(DATA.assign(time=365 * DATA["time"]))
    scale = np.repeat([1, 365], 12)[:, None]
    assert_allclose(
        scale * readings(other, times=365 * np.array(TIMES)), readings(MODEL), rtol=1e-6
    )


def test_threads_do_not_matter(monkeypatch):
    monkeypatch.setattr("hazardry._util.work.PIECE_COST", 10_000)
    monkeypatch.setattr("hazardry._likelihood.partial.MOST_RESIDUALS", 10_000)
    one, two = (
        HazardRegressionFitter(n_jobs=n).fit(DATA, "time", "event", robust=True) for n in (1, 2)
    )
    np.testing.assert_array_equal(readings(one), readings(two))


def test_counts_are_repeated_rows():
    data = DATA[:300].assign(count=np.arange(300) % 4)
    repeated = data.loc[data.index.repeat(data["count"])].drop(columns="count")
    for robust in (False, True):
        weighted = regress(data, weights_col="count", robust=robust)
        assert_allclose(readings(weighted), readings(regress(repeated, robust=robust)), rtol=1e-6)


def test_splitting_rows_into_episodes_changes_nothing():
    cut, data = DATA["time"] * 0.4, DATA.assign(id=DATA.index)
    episodes = pd.concat([data.assign(entry=0.0, time=cut, event=0), data.assign(entry=cut)])
    assert_allclose(regress(episodes.drop(columns="id")).params_, MODEL.params_, atol=1e-3)
    whole, split = (regress(x, cluster_col="id") for x in (data, episodes))
    assert_allclose(readings(split), readings(whole), rtol=0.01)
    assert_allclose(*(x.standardize("treated", times=TIMES) for x in (split, whole)), rtol=0.01)


def test_a_covariate_that_changes():
    rng = np.random.default_rng(0)
    switch, draw = rng.exponential(2, 4000), rng.exponential(size=4000)
    death = np.where(draw < 0.2 * switch, draw / 0.2, switch + (draw - 0.2 * switch) / 0.6)
    before = {"entry": 0.0, "time": np.minimum(death, switch), "event": death < switch, "ill": 0}
    after = pd.DataFrame({"entry": switch, "time": death, "event": True, "ill": 1})[death > switch]
    model = regress(pd.concat([pd.DataFrame(before), after]))
    assert_allclose(model.predict_hazard({"ill": [0, 1]}, [1, 3]), [[0.2, 0.6]] * 2, rtol=0.1)


@pytest.mark.parametrize(("rounding", "whole"), [("up", np.ceil), ("down", np.floor)])
def test_coarse_periods_bias_neither_effects_nor_hazards(rounding, whole):
    data = cohort(40_000)
    kept = np.floor(data["time"]) - (rounding == "down")  # the censored completed their period
    data = data.assign(time=np.where(data["event"], whole(data["time"]), kept))
    data = data[data["event"] | (data["time"] >= (rounding == "up"))]
    model = regress(data, censored_at="end", rounding=rounding)
    assert_allclose(model.params_, [0.7, -0.4], atol=0.03)
    hazards = model.predict_hazard({"dose": [0, 1], "age": 0}, [0.5, 2.5, 4.5])
    assert_allclose(hazards, [[0.3, 0.604]] * 3, rtol=0.06)


def test_without_any_effect_the_baseline_is_the_default_curve():
    data = cohort(800)[["time", "event"]]
    twins = pd.concat([data.assign(x=0), data.assign(x=1)])
    plain = KernelHazardFitter().fit(twins["time"], twins["event"])
    assert_allclose(regress(twins).predict_hazard({"x": [1]}), plain.hazard_, rtol=1e-6)


def test_a_spike_keeps_its_height_for_each_row():
    rng = np.random.default_rng(0)
    dose, steps = rng.integers(0, 2, 30_000), np.where(np.arange(1, 41) == 12, 0.3, 0.01)
    month = 1 + np.cumsum(steps).searchsorted(rng.exponential(size=30_000) / 2.0**dose)
    model = regress(pd.DataFrame({"dose": dose, "time": month.clip(max=40), "event": month <= 40}))
    assert_allclose(
        model.predict_hazard({"dose": [0, 1]}, [11, 12]), [[0.01, 0.02], [0.3, 0.6]], 0.07
    )


def test_strata_have_their_own_baselines():
    data = cohort(3000).assign(site=np.tile(["x", "y", "z"], 1000))
    data["time"] *= data["site"].map({"x": 1, "y": 2, "z": 4})
    rows = {"dose": 0, "age": 0, "site": ["z", "x"]}
    assert_allclose(regress(data, strata="site").predict_hazard(rows, 2), [[0.075, 0.3]], rtol=0.12)


def test_one_cause_among_several():
    coded = DATA.assign(event=np.where(DATA["event"], "relapse", "died"))
    assert_allclose(regress(coded, event_of_interest="relapse").params_, MODEL.params_)


def test_clusters_widen_the_limits_of_effects_and_hazards():
    data = cohort(300).assign(id=np.arange(300))
    copies = regress(pd.concat([data] * 4), False, cluster_col="id")
    alone, rows = regress(data, False, cluster_col="id"), data[:2]
    assert_allclose(copies.standard_errors_, alone.standard_errors_, rtol=0.02)
    widths = [
        np.log(x["upper"] / x["lower"]) for x in (m.to_frame(rows, [1, 2]) for m in (copies, alone))
    ]
    assert_allclose(*widths, rtol=0.25)


def test_nobody_at_risk_gives_no_number():
    data = cohort(late=True)
    model = regress(data.assign(entry=data["entry"] + 1, time=data["time"] + 1))
    for table in (model.hazard_ratios([0.5, 2, 9]), model.to_frame(data[:2], [0.5, 2, 9])):
        assert table["upper"].notna().tolist() == [False, True, False] * 2
    survival = model.predict_survival_function(data[:1], [0.5, 9])[0]
    np.testing.assert_array_equal(survival, [1, np.nan])


def test_a_saved_model_is_plain_data_and_opens_whole():
    data = cohort().assign(site=["x", "y"] * 300, band=lambda d: pd.cut(d["age"], [-9, 0, 9]))
    model = regress(data, formula="bs(age, df=4) + dose * band", strata="site")

    def is_plain(value):
        if isinstance(value, dict | list | tuple):
            return all(map(is_plain, value.values() if isinstance(value, dict) else value))
        return isinstance(value, str | int | float | None) or value.dtype.kind in "biufU"

    assert is_plain(model.__getstate__())
    again = pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(readings(again, data[:3]), readings(model, data[:3]))
    pd.testing.assert_frame_equal(again.standardize("band"), model.standardize("band"))
