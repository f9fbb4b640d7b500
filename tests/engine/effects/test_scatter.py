"""Life tables whose rows scatter more than Poisson counts do."""

import numpy as np
import pandas as pd
import pytest

from hazardry import HazardRegressionFitter, HazardWarning, fit_groups

pytestmark = pytest.mark.filterwarnings("ignore:the smooth curve")


def table(seed, scatter=0.1, cells=2, trend=0.0):
    rng = np.random.default_rng(seed)
    age, cell = np.divmod(np.arange(20 * cells), cells)
    logs = age / 10 + rng.normal(0, scatter, len(age)) + trend * (cell % 2) * (age / 20 - 0.5)
    deaths = rng.poisson(1000 * np.exp(logs))
    return pd.DataFrame({"age": age, "end": age + 1, "x": cell % 2, "n": deaths, "years": 1e5})


def summary(data, time_varying="auto", **options):
    fitter = HazardRegressionFitter(time_varying=time_varying)
    return fitter.fit_life_table(data, "age", "end", "n", "years", **options).summary.loc["x"]


@pytest.mark.simulation
@pytest.mark.parametrize("cells", [2, 10])
def test_a_null_effect_is_seldom_rejected(cells):
    p_values = np.array(
        [summary(table(seed, cells=cells))[["p", "p varying"]] for seed in range(20)]
    )
    assert np.all((p_values < 0.05).sum(axis=0) <= 3)


def test_constant_effects_stay_poissons_with_a_warning():
    data = table(0)
    with pytest.warns(HazardWarning, match="scatter.*robust=True"):
        plain = summary(data, False)
    totals = data.groupby("x")["n"].sum()
    assert plain["se(coef)"] == pytest.approx(np.sqrt((1 / totals).sum()), rel=1e-3)
    assert plain["coef"] == pytest.approx(np.log(totals[1] / totals[0]), abs=1e-5)
    with pytest.warns(HazardWarning, match="so few rows"):
        summary(data, False, robust=True)


@pytest.mark.parametrize("robust", [False, True])
def test_the_standard_error_is_that_of_the_scatter(robust):
    means = np.exp(np.arange(20) / 10)
    errors = [summary(table(seed), robust=robust)["se(coef)"] for seed in range(10)]
    assert np.mean(errors) == pytest.approx(0.1 * np.sqrt(2 * means @ means) / means.sum(), rel=0.2)


def test_an_effect_that_changes_is_not_taken_for_scatter():
    data = table(0, scatter=0.0, trend=1.0)
    found = summary(data)
    assert found["p varying"] < 1e-20
    assert found["se(coef)"] < 1.3 * np.sqrt(4 / data["n"].sum())


def test_the_ratio_of_two_tables_allows_for_it():
    covered = []
    for seed in range(12):
        groups = fit_groups(table(seed), "age", "n", by="x", upper_bound="end", exposure="years")
        ratio = groups.ratio()
        covered.append((ratio["lower"] < 1) & (ratio["upper"] > 1))
    assert np.mean(covered) > 0.9


@pytest.mark.filterwarnings("ignore:the table has too few rows")
@pytest.mark.parametrize(
    "ratios", [[2, 1.8, 1.6], [1, 1, 1, 2.7, 2.7, 2.7], [1.25, 1.9, 2.7, 2.2, 1.8, 1.7, 1.6, 1.3]]
)
def test_a_few_intervals_keep_their_ratios(ratios):
    age = np.arange(len(ratios))
    arms = [
        pd.DataFrame({"age": age, "end": age + 1, "x": x, "n": 1e4 * own, "years": 1e6})
        for x, own in enumerate([np.ones(len(age)), np.array(ratios)])
    ]
    model = HazardRegressionFitter().fit_life_table(pd.concat(arms), "age", "end", "n", "years")
    np.testing.assert_allclose(model.hazard_ratios(age + 0.5)["ratio"], ratios, rtol=0.04)


def test_a_small_table_that_may_scatter_warns_and_takes_the_users_word():
    data = table(1).query("age < 10")
    with pytest.warns(HazardWarning, match="too few rows.*robust=True"):
        followed = summary(data)
    assert summary(data, robust=True)["se(coef)"] > 2 * followed["se(coef)"]


def test_one_arms_renewals_are_not_scatter():
    month, x = np.divmod(np.arange(240), 2)
    rates = np.where(x, 0.006, 0.004 + 0.15 * (month % 12 == 11))
    data = pd.DataFrame({"age": month, "end": month + 1, "x": x, "years": 4000.0})
    data["n"] = np.random.default_rng(0).poisson(4000 * rates)
    groups = fit_groups(data, "age", "n", by="x", upper_bound="end", exposure="years")
    model = HazardRegressionFitter().fit_life_table(data, "age", "end", "n", "years")
    for ratios in (groups.ratio(times=[59.5, 65.5]), model.hazard_ratios([59.5, 65.5])):
        np.testing.assert_allclose(ratios["ratio"], [0.006 / 0.154, 1.5], rtol=0.2)
