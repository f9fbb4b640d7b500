"""The jumps, peaks, cycles and spikes of hazard ratios."""

import pickle

import numpy as np
import pandas as pd
import pytest

from hazardry import HazardRegressionFitter
from hazardry.simulation import simulate


def trial(ratio, size=4000, seed=0, dose=1.0):
    control = simulate(0.15, size, horizon=8, seed=[seed, 0])
    treated = simulate(lambda t: 0.15 * ratio(t), size, horizon=8, seed=[seed, 1])
    data = pd.concat([control.assign(x=0.0), treated.assign(x=dose)], ignore_index=True)
    return data[["duration", "event", "x"]]


def of_x(data, **options):
    found = HazardRegressionFitter().fit(data, "duration", "event", **options).features()
    return found[~found.covariate.str.startswith("(baseline")]


@pytest.mark.parametrize(("after", "dose"), [(2.5, 1.0), (0.4, 1.0), (2.5, -3.0)])
def test_a_jump_has_its_time_and_its_size_for_one_unit(after, dose):
    (jump,) = of_x(trial(lambda t: np.where(t < 3, 1, after), dose=dose)).itertuples()
    assert (jump.covariate, jump.kind) == ("x", "jump")
    assert jump.lower < 3 < jump.upper
    assert jump.ratio**dose == pytest.approx(after, rel=0.15)


@pytest.mark.parametrize("height", [1.2, -1.2])
def test_a_peak_or_a_dip(height):
    data = trial(lambda t: np.exp(height * np.exp(-(((t - 3) / 0.4) ** 2) / 2)), 10_000)
    (peak,) = of_x(data).itertuples()
    assert peak.kind == "peak"
    assert peak.lower < 3 < peak.upper
    assert np.log(peak.ratio) == pytest.approx(height, abs=0.35)


@pytest.mark.parametrize("dose", [1.0, -1.0])
def test_a_cycle_has_its_period_and_a_ratio_over_one(dose):
    data = trial(lambda t: np.exp(0.5 * np.sin(np.pi * t)), 10_000, dose=dose)
    (cycle,) = of_x(data).itertuples()
    assert cycle.kind == "cycle"
    assert cycle.at == pytest.approx(2, rel=0.05)
    assert np.log(cycle.ratio) == pytest.approx(0.5, abs=0.12)


def test_a_burst_in_one_arm_is_a_spike():
    data = trial(np.ones_like)
    struck = (data.x == 1) & (data.duration > 4) & (data.index % 4 == 0)
    data.loc[struck, "duration"] = np.linspace(4, 4.01, struck.sum())
    data.loc[struck, "event"] = True
    (spike,) = of_x(data).itertuples()
    assert spike.kind == "spike"
    assert spike.lower <= 4.005 <= spike.upper
    assert spike.ratio > 20


def test_smooth_effects_have_none():
    for seed in range(6):
        assert of_x(trial(lambda t: 0.5 + 0.1 * t, 1500, seed)).empty


def test_the_reference_level_jumps_in_the_ratio_of_each_other_level():
    data = trial(lambda t: np.where(t < 3, 1, 3.0))
    data["x"] = np.where(data.x == 1, "a", np.where(data.index % 2, "b", "c"))
    found = of_x(data)
    assert found.kind.tolist() == ["jump", "jump"]
    assert found.ratio.tolist() == pytest.approx([1 / 3, 1 / 3], rel=0.2)


def test_each_stratum_has_its_baseline_and_the_table_survives_saving():
    data = trial(lambda t: np.where(t < 3, 1, 3.0)).assign(z=lambda d: d.index % 2)
    model = HazardRegressionFitter().fit(data, "duration", "event", strata="x")
    found = pickle.loads(pickle.dumps(model)).features()
    pd.testing.assert_frame_equal(found, model.features())
    assert found.covariate.tolist() == ["(baseline x=1)"]
    assert found.ratio.item() == pytest.approx(3, rel=0.15)


def test_a_level_that_moves_with_the_reference_has_no_feature_and_does_not_vary():
    data = trial(lambda t: np.where(t < 3, 1, 3.0), 10_000)
    data["x"] = np.array(list("abcd"))[2 * data.x.astype(int) + data.index % 2]
    model = HazardRegressionFitter().fit(data, "duration", "event")
    assert model.features().covariate.tolist() == ["(baseline)", "x[T.c]", "x[T.d]"]
    assert (model.summary["p varying"] < 0.001).tolist() == [False, True, True]


def test_a_cycle_that_the_cells_blur_widens_the_limits():
    data = trial(lambda t: np.exp(0.6 * np.cos(2.5 * np.pi * t)))
    times = np.arange(0.4, 7.5, 0.4)
    ratios = HazardRegressionFitter().fit(data, "duration", "event").hazard_ratios(times)
    truth = np.exp(0.6 * np.cos(2.5 * np.pi * times))
    assert np.mean((ratios.lower < truth) & (truth < ratios.upper)) > 0.8


@pytest.mark.filterwarnings("ignore:times were read as rounded up")
@pytest.mark.parametrize(("size", "day"), [(6000, 30), (2000, 90), (2000, 365)])
def test_a_spike_that_differs_between_arms_stays_on_its_day(size, day):
    rng, arm = np.random.default_rng(0), np.arange(size) % 2
    time = np.ceil(rng.exponential(1500, size))
    time[(rng.random(size) < np.where(arm, 0.2, 0.04)) & (time > day)] = day
    data = {"time": time.clip(max=1800), "event": time <= 1800, "x": arm}
    model = HazardRegressionFitter().fit(data, "time", "event")
    survival = model.estimate("survival", [day - 1, day], X={"x": [1]})["estimate"]
    steps = [(time[arm == 1] > t).mean() for t in (day - 1, day)]
    np.testing.assert_allclose(survival, steps, atol=0.02)
    spikes = model.features()
    assert spikes.covariate.tolist() == ["(baseline)", "x"]
    np.testing.assert_allclose(spikes[["lower", "upper"]], [[day - 1, day]] * 2, atol=1e-3)


@pytest.mark.filterwarnings("ignore::hazardry.HazardWarning")
@pytest.mark.parametrize("size", [1000, 6000])
def test_spikes_a_week_apart_stay_in_their_own_arms(size):
    rng, arm = np.random.default_rng(1), np.arange(size) % 2
    time, day = np.ceil(rng.exponential(2000, size)), 360 + 7 * arm
    time = np.where((rng.random(size) < 0.3) & (time > day), day, time)
    data = {"time": time.clip(max=1000), "event": time <= 1000, "x": arm}
    days = [359, 360, 366, 367]
    model = HazardRegressionFitter().fit(data, "time", "event")
    steps = [(time[arm == x] > t).mean() for x in (0, 1) for t in days]
    survival = model.estimate("survival", days, X={"x": [0, 1]})["estimate"]
    np.testing.assert_allclose(survival, steps, atol=0.04)
