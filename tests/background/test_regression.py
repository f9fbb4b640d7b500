import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

from hazardry import HazardRegressionFitter, HazardWarning
from tests.background.helpers import (
    POPULATION,
    STEP,
    at_exit,
    by_age_and_arm,
    holds,
    matched,
    model,
    net,
    numbers,
    rates,
    registry,
)

DATA, LARGE = registry(2000, by_age_and_arm), registry(20_000, by_age_and_arm, seed=2)
TRUE, YEARS = np.array([0.03, -0.5]), np.array([1.0, 5.0, 9.0])
PEOPLE = pd.DataFrame({"age": [50.0, 85.0], "arm": [0, 1], "year": 2005.0, "sex": "male"})


def most_likely(data):
    """A piecewise constant baseline, by a general optimiser: the effects and their errors."""
    edges, x = np.linspace(0, 10, 11), np.column_stack([data["age"] - 65, data["arm"]])
    spans = np.diff(np.minimum(data[["time"]].to_numpy(), edges))
    dead, own, due = data["dead"].to_numpy(), edges[1:-1].searchsorted(data["time"]), at_exit(data)

    def loss(beta):
        risks, levels = np.exp(x @ beta[:2]), np.exp(beta[2:])
        shares, totals = dead / (1 + due / (risks * levels[own])), risks * (spans @ levels)
        slopes = (totals - shares) @ x, levels * (risks @ spans) - np.bincount(own, shares, 10)
        return totals.sum() - dead @ np.log(due + risks * levels[own]), np.concatenate(slopes)

    beta = minimize(loss, np.r_[0, 0, np.full(10, -2.5)], jac=True, tol=1e-10).x
    hessian = [(loss(beta + 1e-6 * step)[1] - loss(beta)[1]) / 1e-6 for step in np.eye(12)]
    return beta[:2], np.sqrt(np.diag(np.linalg.inv(hessian)))[:2]


def near(fit, truth=TRUE):
    return bool(
        np.all(np.abs(fit.params_[: len(truth)] - truth) < 3 * fit.standard_errors_[: len(truth)])
    )


def test_constant_effects_against_a_general_optimiser():
    (beta, errors), fit = most_likely(DATA), model(DATA, time_varying=False)
    assert np.all(np.abs(fit.params_ - beta) < 0.15 * errors)
    np.testing.assert_allclose(fit.standard_errors_, errors, rtol=0.04)
    robust = model(DATA, time_varying=False, robust=True)
    np.testing.assert_allclose(robust.standard_errors_, errors, rtol=0.07)


def test_a_column_of_rates_gives_the_same():
    bare = HazardRegressionFitter().fit(
        DATA[["age", "arm", "time", "dead"]].assign(mu=at_exit(DATA)),
        "time",
        "dead",
        background="mu",
    )
    pd.testing.assert_frame_equal(bare.summary, model(DATA).summary)
    pd.testing.assert_frame_equal(bare.estimate("survival", 5), model(DATA).estimate("survival", 5))
    with pytest.raises(ValueError, match=r"Population\.match"):
        bare.estimate("incidence", 5)


@pytest.mark.parametrize("robust", [False, True])
def test_a_background_that_vanishes_gives_the_ordinary_fit(robust):
    plain = model(DATA, background=None, robust=robust)
    pd.testing.assert_frame_equal(model(DATA, background=0, robust=robust).summary, plain.summary)
    with pytest.warns(HazardWarning, match="explains under"):
        slight = model(DATA, background=1e-10, robust=robust)
    np.testing.assert_allclose(slight.summary, plain.summary, rtol=1e-3, atol=1e-6)
    np.testing.assert_allclose(
        slight.to_frame(PEOPLE, YEARS), plain.to_frame(PEOPLE, YEARS), rtol=0.02
    )


def test_hazards_net_survival_and_crude_chances():
    fit, fine = model(LARGE), np.arange(STEP / 2, 9, STEP)
    assert near(fit)
    assert holds(fit.to_frame(PEOPLE, YEARS), by_age_and_arm(PEOPLE, YEARS).ravel())
    assert holds(
        fit.estimate("survival", YEARS), np.exp(-by_age_and_arm(LARGE, YEARS) * YEARS).mean(0)
    )

    def crude(data):
        hazards = np.stack([by_age_and_arm(data, fine), rates(data, fine)])
        total = STEP * hazards.sum(axis=0)
        return STEP * (np.exp(total / 2 - total.cumsum(axis=1)) * hazards).sum(axis=2)

    found = fit.estimate("incidence", 9, X=PEOPLE, background=matched(PEOPLE)["background"])
    assert holds(found, crude(PEOPLE).ravel())
    assert holds(fit.estimate("incidence", 9), crude(LARGE).mean(axis=1))
    gains = np.diff([crude(LARGE.assign(arm=k)).mean(axis=1) for k in (0, 1)], axis=0)[0]
    assert holds(fit.contrast("incidence", 9, covariate="arm"), gains)
    with pytest.raises(ValueError, match=r"Population\.match"):
        fit.estimate("incidence", 9, X=PEOPLE)


def test_an_effect_that_fades_and_one_that_bends():
    def excess(data, t):
        bend, arm = ((data["age"] - 65) / 20) ** 2, data[["arm"]].to_numpy()
        return 0.08 * np.exp(bend.to_numpy()[:, None] + arm * np.exp(-t / 2))

    fit = model(registry(6000, excess), "s(age) + arm")
    assert fit.summary.loc["arm", "p varying"] < 1e-3
    assert holds(fit.hazard_ratios(YEARS).query("covariate == 'arm'"), np.exp(np.exp(-YEARS / 2)))
    ages, median = np.array([50, 65, 80]), 66.5
    assert holds(fit.effect("age", ages), np.exp(((ages - 65) ** 2 - (median - 65) ** 2) / 400))


@pytest.mark.parametrize("kind", ["years", "period", "strata", "sampled", "clusters", "shrunk"])
def test_kinds_of_record(kind):
    data, options, rng = LARGE, {}, np.random.default_rng(0)
    if kind == "years":
        data = data.assign(
            time=np.where(data["dead"], np.ceil(data["time"]), np.floor(data["time"]))
        )
    elif kind == "period":
        data, options = (
            data.assign(entry=(2008 - data["year"]).clip(0)).query("time > entry"),
            {"entry_col": "entry"},
        )
    elif kind == "sampled":
        data = data.assign(w=np.where(data["dead"], 1.0, 2.5))
        data, options = data[rng.random(len(data)) < 1 / data["w"]], {"weights_col": "w"}
    elif kind == "clusters":
        data, options = data.assign(clinic=data.index % 200), {"cluster_col": "clinic"}
    fitter = HazardRegressionFitter(shrinkage=kind == "shrunk")
    strata = "sex" if kind == "strata" else None
    fit = fitter.fit(
        data, "time", "dead", formula="age + arm", strata=strata, **matched(data), **options
    )
    assert near(fit)
    found = fit.estimate("survival", 5, X=PEOPLE, alpha=0.01)
    assert holds(found, np.exp(-5 * by_age_and_arm(PEOPLE, np.zeros(1))[:, 0]))
    assert np.all(found["upper"] - found["lower"] < 0.1)


def test_copies_in_a_cluster_add_nothing():
    copies = DATA.assign(id=DATA.index).loc[DATA.index.repeat(3)].reset_index(drop=True)
    once, thrice = model(DATA, robust=True), model(copies, cluster_col="id", rounding="none")
    np.testing.assert_allclose(thrice.standard_errors_, once.standard_errors_, rtol=0.05)
    widths = (np.diff(numbers(x.estimate("survival", YEARS))[:, 1:]) for x in (thrice, once))
    np.testing.assert_allclose(*widths, rtol=0.2)


def test_a_life_table():
    table = pd.MultiIndex.from_product(
        [np.arange(8.0), [0, 1], [0, 1]], names=["start", "old", "arm"]
    )
    table = table.to_frame(index=False).eval(
        "end = start + 1\nyears = 1e5\ndue = 0.01 + 0.1 * old + 0.002 * start"
    )
    table["deaths"] = table.eval("years * (due + 0.1 * 0.9**start * 1.5**old * 0.5**arm)")
    fit = HazardRegressionFitter().fit_life_table(
        table, "start", "end", "deaths", "years", background="due"
    )
    np.testing.assert_allclose(np.exp(fit.params_), [1.5, 0.5], rtol=2e-3)
    assert fit.predict_hazard({"old": [0], "arm": [0]}, 3.5).iloc[0, 0] == pytest.approx(
        0.1 * 0.9**3, rel=0.01
    )


@pytest.mark.parametrize("seed", range(3))
def test_it_converges_when_the_excess_is_gone(seed):
    fit = model(registry(2000, lambda x, t: by_age_and_arm(x, t) * 5 * np.exp(-1.5 * t), seed))
    assert near(fit)
    assert np.all(fit.to_frame(PEOPLE, [9])["lower"] == 0)
    one_arm = model(registry(2000, lambda x, t: 0.1 * x[["arm"]].to_numpy(), seed), "arm")
    assert 2 < one_arm.params_["arm"] < 10
    assert one_arm.estimate("survival", 5, X={"arm": [0]})["upper"].item() > 0.995


def test_no_excess_at_all_gets_a_warning():
    with pytest.warns(HazardWarning, match="in excess, which is too few"):
        fit = model(registry(500, lambda *_: 0))
    assert fit.estimate("survival", 5)["upper"].item() == 1
    assert np.all(fit.summary["p"] > 0.05)


def test_saving_plots_and_refusals(capsys):
    fit = model(DATA)
    opened = pickle.loads(pickle.dumps(fit))
    pd.testing.assert_frame_equal(opened.estimate("incidence", 5), fit.estimate("incidence", 5))
    opened.print_summary()
    assert "in excess of the background" in capsys.readouterr().out
    ax = fit.plot_hazard(
        PEOPLE,
        times=[0.5, 4.5],
        figsize=(6, 4),
        background=POPULATION.match([50, 85], 2005, sex="male"),
    )
    np.testing.assert_allclose(
        ax.get_lines()[3].get_ydata(), rates(PEOPLE, np.array([0.5, 4.5]))[1]
    )
    with pytest.raises(ValueError, match="a score cannot be used"):
        fit.score(DATA)
    with pytest.raises(ValueError, match="small strata cannot be used"):
        model(DATA.assign(pair=DATA.index // 2), strata="pair")


def test_the_model_agrees_with_the_cohorts_own_net_survival():
    gap = numbers(model(LARGE).estimate("survival", YEARS)) - numbers(
        net(LARGE).estimate("survival", YEARS)
    )
    assert np.abs(gap).max() < 0.01


def test_a_period_analysis_averages_over_the_newly_diagnosed():
    def excess(data, t):
        return 0.02 + 0.4 * data[["arm"]].to_numpy() + 0 * t

    cohort = registry(20_000, excess)
    data = cohort.assign(entry=(2008 - cohort["year"]).clip(0)).query("time > entry")
    found = model(data, "arm", entry_col="entry").estimate("survival", YEARS)
    assert holds(found, np.exp(-excess(cohort, YEARS) * YEARS).mean(axis=0))


def test_crude_chances_are_not_contrasted_by_what_the_population_goes_with():
    data = registry(800, by_age_and_arm).assign(old=lambda x: x["age"] > 70)
    for name in ("age", "old", "sex"):
        fitted = model(data, f"{name} + arm")
        with pytest.raises(ValueError, match=f"rates go with '{name}' too"):
            fitted.contrast("incidence", 5, covariate=name)
    assert fitted.contrast("incidence", 5, covariate="arm")["estimate"][0] < 0
