"""Regression on interval-censored rows, and on arms that were seen on different schedules."""

import pickle
import warnings

import duckdb
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from hazardry import HazardRegressionFitter, HazardWarning, KernelHazardFitter, fit_groups
from tests.combinations.helpers import ARM, END, FIRST, at_visits, by_arm, covers, lives, own_visits

DATA = own_visits(lives(2000, second=0))
ROW, TIMES = {"arm": [1], "score": 0}, [1.5, 5, 9]


def regress(data, time_varying="auto", formula="arm + score", **options):
    model = HazardRegressionFitter(time_varying)
    return model.fit_interval_censoring(data, "lower", "upper", formula=formula, **options)


def numbers(model):
    tables = model.hazard_ratios(TIMES), model.to_frame(ROW, TIMES)
    return np.vstack([table.iloc[:, -3:] for table in tables])


def test_constant_effects_against_a_rate_for_each_period():
    """With shared visits, the full likelihood has a parameter for each, and is maximised here."""
    visits = np.array([0, 1, 3, 6, 12])
    data = at_visits(lives(3000), visits[1:])
    x, (lower, upper) = (
        data[["arm", "score"]].to_numpy(),
        visits.searchsorted(data[["lower", "upper"]].T),
    )

    def loss(theta):
        survival = np.exp(
            -np.outer(np.exp(x @ theta[:2]), np.r_[0, np.exp(theta[2:]).cumsum(), np.inf])
        )
        return -np.log(survival[range(3000), lower] - survival[range(3000), upper]).sum()

    best, steps = (
        minimize(loss, np.zeros(6), method="Nelder-Mead", tol=1e-7, options={"maxiter": 1e4}).x,
        np.eye(6) / 1e3,
    )
    best = minimize(loss, best).x
    bends = [
        [
            loss(best + a + b) - loss(best + a - b) - loss(best - a + b) + loss(best - a - b)
            for a in steps
        ]
        for b in steps
    ]
    model = regress(data, False)
    assert_allclose(model.params_, best[:2], atol=1e-3)
    assert_allclose(
        model.standard_errors_, np.sqrt(np.diag(np.linalg.inv(np.array(bends) / 4e-6)))[:2], 0.01
    )


def test_exact_bounds_give_the_ordinary_fit():
    data = lives(500, second=0)
    data = data.assign(lower=data["time"], upper=np.where(data["event"], data["time"], np.inf))
    plain = HazardRegressionFitter().fit(data, "time", "event", formula="arm + score")
    assert_allclose(numbers(regress(data)), numbers(plain))


def test_an_effect_that_fades_is_found_and_its_limits_hold():
    def one(seed):
        rng, grid = np.random.default_rng(seed), np.linspace(0, 40, 4001)
        arm, draw = rng.integers(0, 2, 1500), rng.exponential(size=1500)
        treated = np.interp(
            draw, np.cumsum(0.002 * np.exp(-np.exp(-grid / 4))) - 0.002 / np.e, grid
        )
        data = own_visits(
            pd.DataFrame(
                {"arm": arm, "time": np.where(arm, treated, 5 * draw), "event": True, "cause": 1}
            )
        )
        model, truth = regress(data, formula="arm"), np.exp(-np.exp(-np.array(TIMES) / 4))
        tables = (model.hazard_ratios(TIMES), truth), (model.to_frame(ROW, TIMES), 0.2 * truth)
        covered = [(x["lower"] < y) & (y < x["upper"]) for x, y in tables]
        return np.mean(covered), model.summary["p varying"].item() < 0.05

    coverage, power = np.mean([one(seed) for seed in range(30)], axis=0)
    assert coverage > 0.93
    assert power > 0.9


@pytest.mark.simulation
@pytest.mark.parametrize("visits", [1, 6])
def test_the_tests_keep_their_level(visits):
    def p_values(seed):
        dates = np.sort(np.random.default_rng(seed + 999).uniform(0, END, (300, visits)))
        return regress(at_visits(lives(300, seed, second=0), dates)).summary.loc[
            "score", ["p", "p varying"]
        ]

    assert np.all(np.mean(np.array([p_values(seed) for seed in range(100)]) < 0.05, axis=0) < 0.11)


def test_counts_copies_in_clusters_row_order_and_units():
    plain = regress(DATA, False)
    twice = pd.concat([DATA, DATA]).rename_axis("id").reset_index()
    assert_allclose(
        numbers(regress(twice.sample(frac=1, random_state=0))),
        numbers(regress(DATA.assign(w=2), weights_col="w")),
        1e-6,
    )
    clustered = regress(twice, False, cluster_col="id")
    assert_allclose(
        clustered.standard_errors_, regress(DATA, False, robust=True).standard_errors_, 0.01
    )
    assert_allclose(clustered.standard_errors_, plain.standard_errors_, 0.06)
    in_days = regress(
        DATA.assign(
            lower=DATA["lower"] * 365, upper=DATA["upper"] * 365, score=DATA["score"] + 2000
        )
    )
    assert_allclose(in_days.summary, regress(DATA).summary, rtol=1e-5)


def test_entry_sampling_weights_and_strata():
    data = at_visits(
        lives(12_000, second=0),
        np.arange(1, 13) + np.random.default_rng(5).uniform(-0.4, 0, (12_000, 1)),
    )
    data["entry"] = np.where(data.index % 2, 0.0, 3.0)
    data = data[(data["lower"] >= data["entry"]) & (data["event"] | (data.index % 3 == 0))]
    data = data[data["entry"] == 0].assign(
        w=np.where(data.loc[data["entry"] == 0, "event"], 10, 30)
    )
    model = regress(data, formula="arm", strata="score", weights_col="w", weight_type="sampling")
    assert covers(model.hazard_ratios(TIMES), np.exp(ARM))
    assert covers(model.to_frame(ROW, TIMES), FIRST * np.exp(ARM))
    later = DATA.assign(entry=50, lower=DATA["lower"] + 50, upper=DATA["upper"] + 50)
    assert_allclose(
        regress(later, False, entry_col="entry").params_, regress(DATA, False).params_, atol=0.002
    )


@pytest.mark.parametrize(
    "data", [DATA, by_arm(lives(2000, second=0))], ids=["intervals", "schedules"]
)
def test_two_groups_are_the_regression_on_their_column(data):
    if data is DATA:
        groups, model = (
            fit_groups(data, "lower", upper_bound="upper", by="arm"),
            regress(data, formula="arm"),
        )
    else:
        groups = fit_groups(data, "time", "event", by="arm")
        model = HazardRegressionFitter().fit(data, "time", "event", formula="arm")
    assert_allclose(groups.ratio(times=TIMES), model.hazard_ratios(TIMES).iloc[:, 1:], rtol=1e-6)
    assert groups.test_proportionality().p_value == pytest.approx(model.summary["p varying"].item())


def test_saving_standardising_and_lazy_frames():
    model = regress(DATA)
    assert_allclose(numbers(pickle.loads(pickle.dumps(model))), numbers(model), rtol=1e-12)
    assert_allclose(numbers(regress(duckdb.from_df(DATA))), numbers(model), rtol=1e-6)
    curve = model.standardize("arm", [1], [5]).iloc[0]
    assert curve["survival_lower"] < np.exp(-5 * FIRST * np.exp(ARM)) < curve["survival_upper"]


def test_what_has_no_effect_is_refused():
    with pytest.raises(ValueError, match="same for all who are at risk together"):
        regress(DATA, strata="arm")
    with pytest.raises(ValueError, match="1,000 strata have too few events"):
        regress(DATA.assign(pair=DATA.index // 2), strata="pair")
    with pytest.raises(ValueError, match="upper is the outcome"):
        regress(DATA.assign(upper=DATA["upper"].clip(upper=99)), formula="upper")
    with pytest.warns(HazardWarning, match="no events where arm is 1"):
        regress(DATA.assign(upper=DATA["upper"].where(DATA["arm"] == 0, np.inf)))


@pytest.mark.parametrize("gaps", [(1, 1.5), (2, 3), (0.5, 2), (1, 4 / 3)])
def test_arms_on_different_schedules(gaps):
    data = by_arm(lives(3000, second=0), gaps)
    model = HazardRegressionFitter().fit(data, "time", "event", formula="score + arm")
    assert_allclose(model.summary, regress(data, formula="score + arm").summary, rtol=1e-5)
    assert covers(model.to_frame(ROW, TIMES), FIRST * np.exp(ARM))
    with pytest.warns(HazardWarning) as said:
        KernelHazardFitter().fit(data["time"], data["event"])
    assert any("fit_interval_censoring" in str(x.message) for x in said)


def rebuilt(points, seed):
    """Each arm's events are moved on to the next of its own few points. Censoring is not."""
    rng, data = np.random.default_rng(seed), lives(800, seed + 50, second=0)
    left = rng.uniform(4, 20, 800)
    for arm in (0, 1):
        own, clicks = (
            (data["arm"] == arm) & data["event"],
            np.append(np.sort(rng.uniform(0, END, points)), END),
        )
        data.loc[own, "time"] = clicks[clicks.searchsorted(data.loc[own, "time"])]
    return data.assign(
        time=np.minimum(data["time"], left), event=data["event"] & (data["time"] <= left)
    )


@pytest.mark.parametrize("points", [8, 20, 50])
def test_rows_rebuilt_from_published_curves(points):
    def covered(seed):
        model = HazardRegressionFitter().fit(rebuilt(points, seed), "time", "event", formula="arm")
        ratios, hazards = model.hazard_ratios(TIMES), model.to_frame(ROW, TIMES)
        assert np.abs(np.log(ratios["ratio"]) - ARM).max() < 0.6
        return [
            (x["lower"] < y) & (y < x["upper"])
            for x, y in ((ratios, np.exp(ARM)), (hazards, FIRST * np.exp(ARM)))
        ]

    assert np.mean([covered(seed) for seed in range(15)]) > 0.93


def test_one_arm_dated_to_the_day_and_one_seen_quarterly():
    data = lives(3000, second=0)
    days = np.where(data["arm"], 90, 1)
    data["time"] = days * np.ceil(data["time"] * 360 / days)
    model = HazardRegressionFitter().fit(data, "time", "event", formula="arm")
    groups, times = fit_groups(data, "time", "event", by="arm"), [60, 180, 2000]
    assert_allclose(groups.ratio(times=times), model.hazard_ratios(times).iloc[:, 1:], rtol=1e-6)
    assert covers(model.hazard_ratios(times), np.exp(ARM))
    assert covers(groups[1].to_frame(times), FIRST * np.exp(ARM) / 360)


def test_one_curve_for_rows_rebuilt_from_two_warns():
    def warns(seed):
        with warnings.catch_warnings(record=True, action="always") as said:
            KernelHazardFitter().fit_frame(rebuilt(15, seed), "time", "event")
        return any("fit_interval_censoring" in str(x.message) for x in said)

    assert np.mean([warns(seed) for seed in range(20)]) >= 0.9


def test_large_counts_on_untied_visits_look_like_survey_weights():
    data = DATA.assign(w=100)[:300]
    with pytest.warns(HazardWarning, match="weight_type='sampling'"):
        regress(data, False, weights_col="w")
    with pytest.warns(HazardWarning, match="weight_type='sampling'"):
        KernelHazardFitter(bandwidth=3).fit_frame(data, "lower", upper_bound="upper", weights="w")
