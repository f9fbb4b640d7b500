"""Tables, predictions, standardised curves and plots."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import cumulative_trapezoid

from benchmarks.generators.effect_models import NAMED, PROFILES
from hazardry import HazardRegressionFitter, HazardWarning
from tests.engine.effects.helpers import cohort, regress

DATA = NAMED["crossing"].sample(800, 0).drop(columns="entry")
MODEL = regress(DATA, time_unit="days")
TIMES = np.array([30.0, 5, 20])


def test_the_summary_is_consistent_with_itself(capsys):
    table = MODEL.summary
    assert_allclose(table["se(coef)"] ** 2, np.diag(MODEL.variance_matrix_))
    assert_allclose(
        np.log(table["exp(coef) upper 95%"]), table["coef"] + 1.959964 * table["se(coef)"]
    )
    MODEL.print_summary()
    assert f"800 rows, {DATA['event'].sum()} events" in capsys.readouterr().out


def test_tables_keep_the_order_of_rows_and_times():
    rows = PROFILES.set_axis(["c", "a", "b"])
    table = MODEL.to_frame(rows, TIMES, per=100)
    assert list(table) == ["row", "time", "hazard", "lower", "upper"]
    assert table[["row", "time"]].to_numpy().tolist() == [[r, t] for r in "cab" for t in TIMES]
    assert_allclose(table["hazard"], 100 * MODEL.predict_hazard(rows, TIMES).to_numpy().T.ravel())
    assert_allclose(MODEL.predict_hazard(rows.loc["a"], 20)["a"], table["hazard"][5] / 100)


def test_hazard_ratios_are_ratios_of_hazards_and_bands_are_wider():
    hazards, ratios = MODEL.predict_hazard(PROFILES, TIMES), MODEL.hazard_ratios(TIMES)
    assert_allclose(hazards[1] / hazards[0], ratios["ratio"][:3])
    assert np.all(MODEL.hazard_ratios(TIMES, band=True)["upper"] > ratios["upper"])
    assert np.all(MODEL.hazard_ratios(TIMES, alpha=0.2)["upper"] < ratios["upper"])


def test_the_cumulative_hazard_is_the_integral_whatever_the_times():
    t = np.linspace(0, 50, 2001)
    totals = cumulative_trapezoid(MODEL.predict_hazard(PROFILES, t), t, axis=0)
    assert_allclose(MODEL.predict_cumulative_hazard(PROFILES, t).iloc[1:], totals, rtol=5e-3)
    survival = MODEL.predict_survival_function(PROFILES, t)
    assert_allclose(survival.iloc[1:], np.exp(-totals), rtol=5e-3)
    assert_allclose(MODEL.predict_survival_function(PROFILES, [20]), survival.loc[[20]])


def test_standardised_curves_are_means_over_everyone():
    table = MODEL.standardize("treated", times=TIMES)
    for value, part in table.groupby("value"):
        everyone = DATA.assign(treated=value)
        survival = MODEL.predict_survival_function(everyone, TIMES)
        assert_allclose(part["survival"], survival.mean(axis=1))
        dying = (survival * MODEL.predict_hazard(everyone, TIMES)).sum(axis=1)
        assert_allclose(part["hazard"], dying / survival.sum(axis=1))
    assert_allclose(MODEL.standardize("score", times=5)["value"], [-0.67, 0, 0.67], atol=0.1)


def test_standardised_limits_match_the_spread_between_samples():
    tables = [
        regress(cohort(400, seed), False).standardize("dose", [1], [1, 3]) for seed in range(80)
    ]
    table = pd.concat(tables).groupby("time")
    ages = np.random.default_rng(0).normal(size=100_000)
    truth = np.exp(-np.outer([1, 3], 0.3 * np.exp(0.7 - 0.4 * ages))).mean(axis=1)
    means = table.mean()
    assert_allclose(means["survival"], truth, atol=0.01)
    errors = (means["survival_upper"] - means["survival_lower"]) / 3.92
    assert np.all(np.abs(errors / table["survival"].std() - 1.1) < 0.25)
    errors = (means["upper"] - means["lower"]) / 3.92
    assert np.all(np.abs(errors / table["hazard"].std() - 1.3) < 0.45)


def test_episodes_without_an_id_are_warned_about_when_standardising():
    cut = DATA["time"] / 2
    later = DATA.assign(entry=cut, smoker=1 - DATA["smoker"])
    model = regress(pd.concat([DATA.assign(entry=0.0, time=cut, event=0), later]))
    with pytest.warns(HazardWarning, match="episodes.*cluster_col"):
        model.standardize("treated", times=5)


def test_a_panel_for_each_hazard_ratio():
    panels = MODEL.plot_hazard_ratios(band=True)
    assert [panel.get_title() for panel in panels] == list(PROFILES)
    ratios = MODEL.hazard_ratios().query("covariate == 'smoker'")["ratio"]
    assert_allclose(panels[2].lines[0].get_ydata(), ratios)
    assert (panels[2].get_yscale(), panels[2].get_xlabel()) == ("log", "Time (days)")
    plt.close("all")


def test_plots_on_one_axes(ax):
    def labels():
        return [text.get_text() for text in ax.get_legend().get_texts()]

    assert MODEL.plot_hazard_ratios(["treated", "score"], ax=ax) is ax
    assert labels() == ["treated", "score"]
    ax.clear()
    MODEL.plot_hazard(PROFILES[:2], ax=ax, per=10)
    assert labels() == ["treated=0", "treated=1"]
    assert_allclose(ax.lines[1].get_ydata(), 10 * MODEL.predict_hazard(PROFILES)[1])
    ax.clear()
    MODEL.plot_standardized("treated", ax=ax, curve="survival", times=TIMES)
    expected = MODEL.standardize("treated", [1], np.sort(TIMES))["survival"]
    assert_allclose(ax.lines[1].get_ydata(), expected)


def test_standardised_limits_allow_for_covariates_that_belong_to_clusters():
    def table(seed):
        rng, ids = np.random.default_rng(seed), np.arange(600) // 15
        z, x = rng.normal(size=40)[ids], rng.integers(0, 2, 600)
        data = {"time": rng.exponential(np.exp(-0.7 * x - z)), "event": x < 2, "x": x, "z": z}
        return regress(data | {"id": ids}, False, cluster_col="id").standardize("x", [0], [0.6])

    tables = pd.concat(map(table, range(30)))
    error = (tables["survival_upper"] - tables["survival_lower"]).mean() / 3.92
    assert error / tables["survival"].std() == pytest.approx(1.1, abs=0.35)


def test_strata_that_start_late_move_the_start_of_standardised_curves():
    data = cohort(2000).assign(late=np.arange(2000) % 2)
    data = data.assign(entry=2.0 * data["late"], time=data["time"] + 2 * data["late"])
    model = regress(data, strata="late")
    with pytest.warns(HazardWarning, match="at risk before 2"):
        survival = model.standardize("dose", [0], [1, 2, 3])["survival"]
    assert_allclose(survival, [np.nan, 1, np.exp(-0.3 * np.exp(-0.4 * data["age"])).mean()], 0.04)


def test_an_effect_that_no_one_is_left_to_show_does_not_bend_the_others_hazard():
    def late_hazard(seed):
        rng = np.random.default_rng(seed)
        x = rng.integers(0, 2, 2000)
        death = rng.exponential(np.exp(-4.0 * x))
        model = regress({"time": death.clip(max=2), "event": death < 2, "x": x})
        return model.predict_hazard({"x": 0}, 2).iloc[0, 0], model.standard_errors_.item()

    hazards, errors = np.transpose([late_hazard(seed) for seed in range(30)])
    assert np.sqrt(np.mean(np.log(hazards) ** 2)) < 0.09
    assert errors.mean() < 0.13


@pytest.mark.parametrize("late", [False, True])
def test_standardised_survival_is_sure_before_the_first_events(late):
    rng = np.random.default_rng(0)
    entry = late * 2 * rng.random(4000) ** 0.5  # few are at risk at first
    data = pd.DataFrame({"time": 2 * rng.weibull(6, 4000), "dose": np.arange(4000) % 2})
    data = data.assign(entry=entry, event=True).query("entry < time")
    times = np.linspace(data["entry"].min() + 0.001, 1.5, 60)
    lower = regress(data).standardize("dose", [0], times)["survival_lower"]
    assert lower.iloc[0] > 0.99
    assert lower.diff().max() < 1e-4


def test_a_ratio_per_hour_is_printed_with_enough_digits(capsys):
    hours = np.linspace(0, 20_000, 2000)
    times = np.random.default_rng(0).exponential(np.exp(-3e-5 * hours))
    model = HazardRegressionFitter().fit({"hours": hours, "t": times}, "t")
    model.print_summary()
    line = next(x for x in capsys.readouterr().out.splitlines() if x.startswith("hours"))
    ratio, lower, upper = map(float, line.split()[3:6])
    assert 1 < lower < ratio < upper
    assert ratio == pytest.approx(model.summary["exp(coef)"].item(), abs=1e-6)
