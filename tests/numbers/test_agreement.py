"""Every method that reports a number gives that of `estimate`, and limits follow their trend."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from hazardry import HazardRegressionFitter, KernelHazardFitter, fit_causes, fit_groups
from hazardry._numbers import quantities
from tests.background.helpers import by_age_and_arm, net, registry
from tests.engine.intervals.helpers import scans
from tests.numbers.helpers import QUANTITIES, numbers

pytestmark = pytest.mark.filterwarnings("ignore::hazardry.HazardWarning")
TIMES = np.array([0.3, 1.0, 2.5, 4.0])


def study(seed, size=300, late=False):
    rng = np.random.default_rng(seed)
    arm, age = rng.integers(0, 2, size), rng.normal(size=size)
    deaths = 5 * rng.weibull([1, 0.5, 3][seed % 3], size) * np.exp(-0.5 * arm - 0.3 * age)
    ends = rng.uniform(1, 12, size)
    entry = rng.uniform(0, 3, size) * (rng.random(size) < 0.8 * late)
    data = pd.DataFrame({"time": np.minimum(deaths, ends), "event": deaths < ends, "entry": entry})
    data = data.assign(arm=arm, age=age, site=np.arange(size) % 3, id=np.arange(size) // 2)
    data["cause"] = data["event"] * rng.integers(1, 3, size)
    return data[data["time"] > entry].reset_index(drop=True)


DATA = study(0)
CURVES = {
    "exact": lambda: KernelHazardFitter().fit(DATA["time"], DATA["event"]),
    "rounded": lambda: KernelHazardFitter().fit(np.ceil(DATA["time"]), DATA["event"]),
    "instant at 0": lambda: KernelHazardFitter().fit(DATA["time"] * (DATA["id"] > 20)),
    "clusters": lambda: KernelHazardFitter().fit_frame(DATA, "time", "event", cluster="id"),
    "no events": lambda: KernelHazardFitter().fit(DATA["time"], 0 * DATA["event"]),
    "intervals": lambda: KernelHazardFitter().fit_interval_censoring(**scans(300)),
    "table": lambda: KernelHazardFitter().fit_life_table(
        [0, 1, 5, 9], [1, 5, 9, 13], [90, 30, 45, 80], [950, 3500, 3300, 3000]
    ),
    "net": lambda: net(registry(500, by_age_and_arm)),
}


@pytest.mark.parametrize("kind", CURVES)
def test_a_period_is_the_cumulative_hazard_from_its_start(kind):
    fit = CURVES[kind]()
    periods = fit.periods([0, 1, 5, 9])
    assert len(periods) == 3
    for period in periods.itertuples():
        given = period.start or None
        total = numbers(fit.estimate("cumulative_hazard", period.end, given=given))[:, 0]
        means = np.array([period.hazard, period.lower, period.upper])
        assert_allclose(means * (period.end - period.start), total, rtol=1e-6)
        survival = fit.estimate("survival", period.end, given=given)["estimate"].item()
        assert period.probability == pytest.approx(1 - survival, rel=1e-6)


@pytest.mark.parametrize("options", [{}, {"strata": "site", "cluster_col": "id"}])
def test_predictions_and_standardised_curves_are_estimates(options):
    model = HazardRegressionFitter().fit(DATA, "time", "event", formula="arm + s(age)", **options)
    rows = DATA[:5]
    methods = {
        "hazard": model.predict_hazard,
        "cumulative_hazard": model.predict_cumulative_hazard,
        "survival": model.predict_survival_function,
    }
    for start in (None, 0.7):
        for quantity, method in methods.items():
            table = model.estimate(quantity, TIMES + (start or 0), X=rows, given=start)
            assert_allclose(
                method(rows, TIMES, start).T.to_numpy().ravel(), table["estimate"], 1e-6
            )
        medians = model.estimate("quantile", 0.5, X=rows, given=start)["estimate"]
        assert_allclose(model.predict_median(rows, start) + (start or 0), medians, rtol=1e-6)

    table = model.standardize("arm", times=TIMES)
    for quantity in ("hazard", "survival"):
        first, second = table[quantity].to_numpy().reshape(2, -1)
        contrast = model.contrast(quantity, TIMES, covariate="arm")
        assert_allclose(second - first, contrast["estimate"], rtol=1e-6)


def test_standardised_limits_are_those_of_the_mean():
    model = HazardRegressionFitter().fit(DATA, "time", "event", formula="arm + age")
    table = model.standardize("arm", [1], TIMES)
    model._parts[1].columns["arm"][:] = 1  # everyone now has that value
    assert_allclose(table.iloc[:, 2:5].T, numbers(model.estimate("hazard", TIMES)), rtol=1e-6)
    assert_allclose(table.iloc[:, 5:].T, numbers(model.estimate("survival", TIMES)), rtol=1e-6)


@pytest.mark.parametrize("kind", ["exact", "clusters", "visits", "one cause"])
def test_cumulative_incidence_is_the_step_estimate(kind):
    data, options = DATA.copy(), {"cluster": "id"} if kind == "clusters" else {}
    if kind == "visits":
        data["upper"] = np.where(data["event"], np.ceil(data["time"]), np.inf)
        data["time"], options = np.floor(data["time"]), {"upper_bound": "upper"}
    causes = fit_causes(data, "time", "event" if kind == "one cause" else "cause", **options)
    times = np.append(TIMES, 1.7)
    steps = causes.estimate("incidence", times, smooth=False)
    assert_allclose(causes.cumulative_incidence(times).iloc[:, 2:].T, numbers(steps), rtol=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_limits_follow_their_trend_whichever_times_are_asked_for(seed):
    data = study(seed, size=40 if seed % 2 else 400, late=seed > 2)
    model = HazardRegressionFitter().fit(data, "time", "event", entry_col="entry", formula="arm")
    causes = fit_causes(data, "time", "cause", entry="entry")
    times = np.linspace(1, data["time"].quantile(0.98), 400)
    trends = {"survival": -1, "cumulative_hazard": 1, "incidence": 1, "restricted_mean": 1}
    for fit, rows in ((causes, {}), (model, {}), (model, {"X": data[:2]})):
        for quantity, trend in trends.items():
            table = numbers(fit.estimate(quantity, times, given=1, **rows)).reshape(3, -1, 400)
            assert np.all(trend * np.diff(table) >= -1e-9)
            alone = numbers(fit.estimate(quantity, times[37], given=1, **rows))
            assert_allclose(alone, table[..., 37], rtol=1e-9)


@pytest.mark.parametrize("smooth", [True, False])
@pytest.mark.parametrize("scale", ["difference", "ratio"])
def test_limits_at_the_level_of_the_p_value_end_at_no_change(smooth, scale):
    groups = fit_groups(DATA, "time", "event", by="arm", cluster="id")
    for quantity in sorted(set(QUANTITIES) - {"hazard", "quantile"}):
        p_value = groups.contrast(quantity, 1.0, scale=scale, smooth=smooth)["p_value"].item()
        for factor in (0.98, 1.02):
            row = groups.contrast(quantity, 1.0, scale=scale, smooth=smooth, alpha=p_value * factor)
            holds = row["lower"].item() <= (scale == "ratio") <= row["upper"].item()
            assert holds == (factor < 1)


def test_a_period_counts_only_the_time_in_which_anyone_was_followed():
    entry = np.repeat(np.arange(20) * 182.5, 300)  # a day's follow-up, twice a year
    lives = np.random.default_rng(0).exponential(5, len(entry))
    fit = KernelHazardFitter().fit(entry + lives.clip(0, 1), lives < 1, entry=entry)
    periods = fit.periods([0, 1, 1000, 2000, 3400])
    assert_allclose(periods["hazard"], 0.2, rtol=0.1)
    assert_allclose(periods["expected"], 0.2 * periods["exposure"], rtol=0.1)
    assert periods["probability"].notna().tolist() == [True, False, False, False]


def test_events_at_time_0_give_an_early_average_hazard_the_error_of_their_share():
    rng = np.random.default_rng(0)
    lives = rng.exponential(1000, 1000) * (rng.random(1000) > 0.1)
    data = pd.DataFrame({"time": lives.clip(0, 2000), "event": lives < 2000, "arm": [0, 1] * 500})
    groups = fit_groups(data, "time", "event", by="arm")
    times = [0.001, 0.1, 1, 3]
    smooth = numbers(groups[0].estimate("average_hazard", times))
    steps = numbers(groups[0].estimate("average_hazard", times, smooth=False))
    assert_allclose(smooth[2] / smooth[1], steps[2] / steps[1], rtol=0.1)
    assert groups.contrast("average_hazard", times, scale="ratio")["p_value"].min() > 0.5


@pytest.mark.parametrize("smooth", [True, False])
def test_a_new_formula_gets_the_limits_that_its_curves_imply(smooth, monkeypatch):
    odds = quantities.Quantity(
        "odds", "Odds", "Net odds", ("survival",), lambda s: 1 / s - 1, trend=1, by_cause=False
    )
    monkeypatch.setattr(quantities, "QUANTITIES", (*quantities.QUANTITIES, odds))
    fit = CURVES["exact"]()
    survival = numbers(fit.estimate("survival", TIMES[1:], smooth=smooth))
    found = numbers(fit.estimate("odds", TIMES[1:], smooth=smooth))
    assert_allclose(found, 1 / survival[[0, 2, 1]] - 1, rtol=0.05)
