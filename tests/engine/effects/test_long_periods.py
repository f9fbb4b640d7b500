"""A regression's survival where a large share of the subjects have the event in one period."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from hazardry import HazardRegressionFitter, KernelHazardFitter

pytestmark = pytest.mark.filterwarnings("ignore::hazardry.HazardWarning")


def cancers(seed, size=6000):
    """Stage 1 has a steady hazard. In stage 2 it is higher, and in stage 3 very high at first."""
    rng = np.random.default_rng(seed)
    stage, age = rng.choice(3, size, p=[0.3, 0.5, 0.2]), rng.normal(size=size)
    risk = np.exp(0.45 * age) * np.array([0.1, 0.2, 1.1])[stage]
    time = (rng.exponential(size=size) / risk) ** np.array([1.0, 1.3, 1.0])[stage]
    time = np.where(rng.random(size) < 0.08, np.minimum(time, rng.exponential(0.04, size)), time)
    data = {"stage": stage.astype(str), "age": age, "time": time.clip(max=20), "dead": time < 20}
    return pd.DataFrame(data)


def survival(data, times, formula="stage"):
    model = HazardRegressionFitter().fit(data, "time", "dead", formula=formula, rounding="up")
    return model.estimate("survival", times)["estimate"].to_numpy()


@pytest.mark.parametrize("left_at", [0.0, 0.6])
def test_one_row_that_is_censored_early_changes_nothing(left_at):
    data = cancers(0).assign(time=lambda x: np.ceil(x["time"]))
    longer = pd.concat([data, data.head(1).assign(time=left_at, dead=False)])
    assert_allclose(survival(longer, [1, 2]), survival(data, [1, 2]), atol=1e-3)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("step", [1 / 6, 1 / 4, 1 / 3])
def test_a_first_period_with_its_own_effects_keeps_its_deaths(seed, step):
    data = cancers(seed).assign(time=lambda x: step * np.ceil(x["time"] / step))
    seen = [np.mean(data["time"] > time * (1 + 1e-9)) for time in (step, 1)]
    assert_allclose(survival(data, [step, 1]), seen, atol=0.012)


@pytest.mark.parametrize("seed", range(3))
def test_shared_visits_show_no_jump_within_a_period(seed):
    data = cancers(seed)
    upper = np.ceil(data["time"])
    data = data.assign(lower=upper - data["dead"], upper=upper.where(data["dead"], np.inf))
    model = HazardRegressionFitter()
    model.fit_interval_censoring(data, "lower", "upper", formula="age + stage")
    late = data[data["stage"] == "2"]
    predicted = model.predict_survival_function(late, [1, 2]).mean(axis=1)
    assert_allclose(predicted, [np.mean(late["time"] > t) for t in (1, 2)], atol=0.03)
    ratios = model.features().query("kind == 'jump'")["ratio"]
    assert ratios.between(0.2, 5).all()


def test_clusters_tie_a_spike_to_the_rest_of_the_curve():
    rng, cluster = np.random.default_rng(0), np.arange(6000) // 60
    frailty = rng.gamma(2, 1 / 2, 100)[cluster]
    time = np.ceil(3 * rng.exponential(size=6000) / (0.25 * frailty)) / 3
    time = np.where(rng.exponential(size=6000) < 0.25 * frailty, 1 / 3, time)
    fit = KernelHazardFitter().fit(time.clip(max=10), time <= 10, cluster=cluster, rounding="up")
    assert "spike" in fit.features()["kind"].tolist()
    smooth, steps = (fit.estimate("survival", [1, 2], smooth=x) for x in (True, False))
    assert_allclose(smooth["upper"] - smooth["lower"], steps["upper"] - steps["lower"], rtol=0.15)


def test_a_covariate_that_fixes_the_order_of_events_still_has_answers():
    rng = np.random.default_rng(0)
    time = rng.exponential(size=400)
    data = {"time": time, "y": 0.05 * rng.normal(size=400) - np.log(time)}
    model = HazardRegressionFitter(time_varying=False).fit(data, "time")
    assert model.estimate("survival", [0.5, 1])["estimate"].between(0, 1).all()
