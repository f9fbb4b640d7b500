import pickle
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from lifelines import GeneralizedGammaFitter, KaplanMeierFitter, LogNormalFitter, WeibullFitter
from scipy import stats
from scipy.integrate import quad

from hazardry import HazardWarning, KernelHazardFitter, fit_causes, fit_groups
from tests.background import helpers as excess
from tests.numbers.parametric.helpers import LAWS, MODELS, assert_best, compared, law_of, sample

TIME, EVENT = sample()
NUMBERS = ["log_likelihood", "aic", "bic", "p_value"]


def within(law, lower, upper):
    return np.log(law.sf(lower) - law.sf(upper))


def test_exact_times_with_entry_and_weights():
    rng = np.random.default_rng(1)
    entry, weights = TIME * rng.uniform(-1, 0.8, 400).clip(0), rng.integers(1, 4, 400)
    models = compared(TIME, EVENT, entry=entry, weights=weights)
    assert list(models.summary.index) == MODELS
    assert_best(
        models,
        lambda x: weights @ (np.where(EVENT, x.logpdf(TIME), x.logsf(TIME)) - x.logsf(entry)),
    )
    table, sizes = models.summary, np.array([1, 2, 2, 2, 2, 2, 3])
    np.testing.assert_allclose(table["aic"], 2 * sizes - 2 * table["log_likelihood"])
    np.testing.assert_allclose(table["bic"] - table["aic"], sizes * (np.log(weights.sum()) - 2))
    assert table["converged"].all()


@pytest.mark.parametrize("rounding", ["up", "down"])
def test_rounded_times(rounding):
    event = EVENT & (TIME < 12)
    ends = np.where(event, np.ceil(TIME), np.floor(TIME).clip(0, 12))
    models = compared(ends - (rounding == "down"), event, rounding=rounding, censored_at="end")
    assert_best(models, lambda x: np.where(event, within(x, ends - 1, ends), x.logsf(ends)).sum())


@pytest.mark.parametrize("shared", [False, True])
def test_intervals(shared):
    offset = 0 if shared else np.random.default_rng(0).uniform(0, 2, 400)
    lower = (2 * np.floor((TIME - offset) / 2) + offset).clip(0)
    upper = np.where(EVENT, 2 * np.ceil((TIME - offset) / 2) + offset, np.inf)
    if not shared:
        lower[:50], upper[:50] = TIME[:50], np.where(EVENT[:50], TIME[:50], np.inf)

    def value(law):
        found = lower < upper
        inside = within(law, lower[found & EVENT], upper[found & EVENT]).sum()
        return inside + law.logsf(lower[~EVENT]).sum() + law.logpdf(lower[~found]).sum()

    assert_best(
        KernelHazardFitter().fit_interval_censoring(lower, upper).compare_parametric(), value
    )


def test_a_life_table_of_old_ages():
    ages, law = np.arange(50.0, 100), LAWS["gompertz"](0.1, 2e-5)
    rates = law.logsf(ages) - law.logsf(ages + 1)
    exposure = 1e5 * (law.sf(ages) - law.sf(ages + 1)) / rates
    table = (
        KernelHazardFitter()
        .fit_life_table(ages, ages + 1, rates * exposure, exposure)
        .compare_parametric()
        .summary
    )
    assert table.loc["gompertz", "parameters"] == pytest.approx(
        {"shape": 0.1, "rate": 2e-5}, rel=0.01
    )
    assert table["p_value"][:6].gt(0.05).tolist() == [x == "gompertz" for x in MODELS[:6]]


@pytest.mark.parametrize("rounded", [False, True])
def test_a_background(rounded):
    data = excess.registry(1500, lambda _, t: 0.15 / np.sqrt(t + 0.05))
    if rounded:
        data["time"] = (
            np.where(data["dead"], np.ceil(4 * data["time"]), np.floor(4 * data["time"])) / 4
        )
    time, dead = data["time"].to_numpy(), data["dead"].to_numpy()
    rates = excess.at_exit(data)
    due = rates[dead]

    def value(law):
        if not rounded:
            return (
                np.log(due + np.exp(law.logpdf(time) - law.logsf(time))[dead]).sum()
                + law.logsf(time).sum()
            )
        before, after = law.logsf(time[dead] - 1 / 4), law.logsf(time[dead])
        return (before + np.log(-np.expm1(after - before - due / 4))).sum() + law.logsf(
            time[~dead]
        ).sum()

    options = {"rounding": "up", "censored_at": "end"} if rounded else {}
    with pytest.warns(HazardWarning, match="only the rates at exit"):
        fitter = excess.net(data, background=rates, **options)
    assert_best(fitter.compare_parametric(MODELS[:6]), value)


@pytest.mark.parametrize("step", [0, 1])
def test_a_cohorts_models_are_those_of_its_net_hazard(step):
    def by_age(data, t):
        return np.where(data[["age"]] > 70, 0.2, 0.02) + 0 * t

    data, options = excess.registry(20_000, by_age), {}
    truth = np.exp(-by_age(data, np.zeros(1)) * 9).mean()
    if step:
        data["time"], options = np.ceil(data["time"]), {"rounding": "up", "censored_at": "middle"}
    found = excess.net(data, **options).compare_parametric("gompertz").estimate("survival", 9)
    assert excess.holds(found, truth)
    assert (found["upper"] - found["lower"]).item() < 0.04


@pytest.mark.parametrize("unit", [1e-9, 365.25, 1e12])
def test_the_unit_does_not_matter(unit):
    plain, other = compared(TIME, EVENT), compared(unit * TIME, EVENT)
    gaps = plain.summary["log_likelihood"] - other.summary["log_likelihood"]
    np.testing.assert_allclose(gaps, EVENT.sum() * np.log(unit))
    np.testing.assert_allclose(other.summary["p_value"], plain.summary["p_value"], rtol=1e-3)
    means = (x.estimate("mean")[["estimate", "lower"]] for x in (plain, other))
    np.testing.assert_allclose(next(means) * unit, next(means), rtol=1e-3)


@pytest.mark.parametrize("q", [-1.5, -0.004, 0.0, 0.003, 3.0])
def test_the_generalised_gamma_is_found_on_both_sides_of_the_lognormal(q):
    shares = (np.arange(2000) + 0.5) / 2000
    w = np.log(stats.gamma(q**-2).ppf(shares) * q**2) / q if q else stats.norm.ppf(shares)
    times = np.exp(1 + 0.5 * w)
    found = compared(times, models="generalized_gamma").summary.iloc[0]
    assert found["converged"]
    assert found["parameters"] == pytest.approx({"mu": 1, "sigma": 0.5, "Q": q}, abs=0.01)


def test_a_model_that_does_not_converge_says_so():
    times = 1 + stats.pareto(2).ppf((np.arange(60) + 0.5) / 60) - 1  # the limit as Q falls
    models = compared(times, models=["weibull", "generalized_gamma"])
    assert models.summary["converged"].tolist() == [True, False]
    assert "did not converge" in repr(models)
    with pytest.warns(HazardWarning, match="missing for generalized_gamma"):
        assert models.estimate("survival", 2)["estimate"].isna().tolist() == [False, True]


@pytest.mark.filterwarnings("ignore::hazardry.HazardWarning")
@pytest.mark.parametrize("seed", range(25))
def test_tiny_and_odd_samples_never_fail(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(1, 9)
    times = rng.choice(
        [rng.exponential(size=size), rng.integers(1, 4, size), 1 + 1e-7 * rng.random(size)]
    )
    events = np.append(True, rng.random(size - 1) < 0.6)
    models = compared(times, events, entry=times * rng.random(size) * (seed % 2))
    found = models.estimate("restricted_mean", 3).dropna()
    assert np.all(
        (found["lower"] >= 0) & (found["lower"] <= found["upper"]) & (found["upper"] < 3 + 1e-6)
    )
    assert models.summary.query("not converged")["p_value"].isna().all()


@pytest.mark.simulation
@pytest.mark.parametrize("step", [0, 2])
def test_a_true_model_is_seldom_rejected_and_a_false_one_often(step):
    def rejections(law):
        found = []
        for seed in range(60):
            time, event = sample(300, seed, law)
            time = (
                step * np.where(event, np.ceil(time / step), np.floor(time / step))
                if step
                else time
            )
            fitter = KernelHazardFitter(bandwidth=5.0, estimator="local-likelihood")
            options = {"rounding": "up", "censored_at": "end"} if step else {}
            found.append(
                fitter.fit(time, event, **options)
                .compare_parametric("weibull")
                .summary["p_value"]
                .item()
            )
        return np.array(found)

    assert stats.kstest(rejections(LAWS["weibull"](1.4, 6.0)), "uniform").pvalue > 0.01
    assert np.mean(rejections(LAWS["lognormal"](1.5, 0.8)) < 0.05) > 0.7


def test_copies_in_a_cluster_add_nothing():
    once = compared(TIME, EVENT, models="weibull", cluster=np.arange(400))
    thrice = compared(
        TIME.repeat(3),
        EVENT.repeat(3),
        models="weibull",
        cluster=np.arange(400).repeat(3),
        rounding="none",
    )
    pd.testing.assert_frame_equal(thrice.parameters, once.parameters, rtol=1e-4)
    np.testing.assert_allclose(
        once.parameters["upper"],
        compared(TIME, EVENT, models="weibull").parameters["upper"],
        rtol=0.01,
    )
    assert thrice.summary["p_value"].item() > 0.05
    assert (thrice.summary["aic"] + 2 * thrice.summary["log_likelihood"]).item() == pytest.approx(
        12, rel=0.1
    )


def test_sampling_weights_have_no_scale():
    weights = np.random.default_rng(0).uniform(0.2, 3, 400)
    small, large = (
        compared(TIME, EVENT, weights=x * weights, weight_type="sampling") for x in (1, 1e4)
    )
    np.testing.assert_allclose(small.summary[NUMBERS], large.summary[NUMBERS], rtol=1e-4)
    theirs = WeibullFitter().fit(TIME, EVENT, weights=np.rint(1e4 * weights))
    assert law_of(small, "weibull").median() == pytest.approx(
        theirs.median_survival_time_, rel=1e-3
    )


def test_events_at_time_zero_get_a_warning():
    with pytest.warns(HazardWarning, match="3 events are at time 0.*rounding='down'"):
        models = compared(np.append(TIME, [0, 0, 0]), np.append(EVENT, [True] * 3))
    assert models.summary["converged"].all()


def test_models_from_elsewhere():
    ours = compared(TIME, EVENT)
    theirs = {
        "weibull": WeibullFitter().fit(TIME, EVENT),
        "lognormal": LogNormalFitter().fit(TIME, EVENT),
        "generalized_gamma": GeneralizedGammaFitter().fit(TIME, EVENT),
        "gamma": law_of(ours, "gamma"),
    }
    other, ours = compared(TIME, EVENT, models=theirs), compared(TIME, EVENT, models=list(theirs))
    np.testing.assert_allclose(other.summary[NUMBERS], ours.summary[NUMBERS], rtol=2e-3, atol=1e-4)
    for quantity, at in (("survival", [3, 15]), ("mean", None)):
        pd.testing.assert_frame_equal(
            other.estimate(quantity, at), ours.estimate(quantity, at), rtol=0.03
        )
    limits = other.parameters.set_index("parameter").loc["mu_"].iloc[0]
    assert limits["lower"] == pytest.approx(theirs["lognormal"].summary.iloc[0, 2], rel=1e-3)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(other)).summary, other.summary)


def test_a_model_that_was_not_fitted_here_is_tested_as_it_stands():
    laws = {
        "true": LAWS["weibull"](1.4, 6.0),
        "late": LAWS["weibull"](1.4, 9.0),
        "none": stats.uniform(0, 3),
    }
    table = compared(TIME, EVENT, models=laws).summary
    assert table["p_value"].gt(0.05).tolist() == [True, False, False]
    assert table["note"].tolist()[1:] == [
        "not fitted to these records",
        "gives these records no chance",
    ]


@pytest.mark.parametrize(
    ("models", "message"),
    [
        ("weibul", "Did you mean 'weibull'"),
        ([], "one or more"),
        (["gamma", "gamma"], "different names"),
        (stats.norm(5, 2), "not negative"),
        (stats.weibull_min, "frozen"),
        (WeibullFitter(), "fitted parametric model"),
        (KaplanMeierFitter().fit(TIME), "fitted parametric model"),
    ],
)
def test_bad_models(models, message):
    with pytest.raises(ValueError, match=message):
        compared(TIME, EVENT, models=models)


def test_groups_and_causes():
    data = pd.DataFrame({"time": TIME, "event": EVENT, "arm": np.resize(["a", "b"], 400)})
    models = fit_groups(data, "time", "event", by="arm").compare_parametric()
    pd.testing.assert_frame_equal(
        models.summary.loc["b"], compared(TIME[1::2], EVENT[1::2]).summary
    )
    opened = pickle.loads(pickle.dumps(models))
    pd.testing.assert_frame_equal(opened.estimate("mean"), models.estimate("mean"))
    causes = fit_causes(
        data.assign(cause=EVENT * (1 + data.index % 2)), "time", "cause"
    ).compare_parametric("weibull")
    own = compared(TIME, EVENT & (data.index % 2 == 0), models="weibull")
    pd.testing.assert_frame_equal(causes.summary.loc[1], own.summary)
    with pytest.warns(HazardWarning, match="other causes compete"):
        assert causes.estimate("mean")["estimate"].isna().all()
    with (
        pytest.warns(HazardWarning, match="no events"),
        pytest.raises(ValueError, match="arm b -- there are no events"),
    ):
        fit_groups(
            data.assign(event=EVENT & (data["arm"] == "a")), "time", "event", by="arm"
        ).compare_parametric()


@pytest.mark.parametrize("censoring", [0, 0.1])
@pytest.mark.parametrize(
    ("name", "truth", "edges"),
    [
        ("weibull", {"shape": 0.5, "scale": 1}, np.arange(11.0)),
        ("gompertz", {"shape": 0.1, "rate": 2e-5}, np.arange(0.0, 111, 10)),
        ("lognormal", {"meanlog": 0.5, "sdlog": 1}, np.array([0, 1, 2, 3, 5, 8, 12, 20.0])),
    ],
)
def test_a_life_table_in_whose_periods_most_die(name, truth, edges, censoring):
    law, rate = LAWS[name](*truth.values()), censoring / np.diff(edges)[0]
    events, exposure = (
        [1e4 * quad(lambda t, f: np.exp(f(t) - rate * t), *x, (logs,))[0] for x in pairwise(edges)]
        for logs in (law.logpdf, law.logsf)
    )
    fit = KernelHazardFitter().fit_life_table(edges[:-1], edges[1:], events, exposure)
    row = fit.compare_parametric([name]).summary.loc[name]
    assert row["parameters"] == pytest.approx(truth, rel=0.005)
    assert row["p_value"] > 0.99


@pytest.mark.filterwarnings("ignore:.*clusters")
@pytest.mark.parametrize("clusters", [5, 14])
def test_few_clusters_can_reject_a_model(clusters):
    times = np.random.default_rng(0).weibull(3, 2000)
    p_values = compared(times, cluster=np.arange(2000) % clusters).summary["p_value"]
    assert p_values["exponential"] < 0.001 < 0.05 < p_values["weibull"]


def test_the_models_of_an_excess_give_no_crude_chances():
    models = excess.net(excess.registry(500)).compare_parametric("exponential")
    with pytest.raises(ValueError, match="no crude chances"):
        models.estimate("incidence", 5)


def test_a_model_that_starts_at_the_first_time():
    times = stats.expon(2).rvs(300, random_state=0)
    law = stats.expon(*stats.expon.fit(times))
    row = KernelHazardFitter().fit(times).compare_parametric([law]).summary.iloc[0]
    assert row["log_likelihood"] == pytest.approx(law.logpdf(times).sum())
    assert "has no test" in row["note"]


def test_a_model_that_did_not_converge_is_not_ranked():
    rng = np.random.default_rng(0)
    table = compared(1 - rng.random(300) ** 2 + 1e-9).summary  # a power law, which Q only nears
    assert not table.loc["generalized_gamma", "converged"]
    assert table["log_likelihood"].idxmax() == "generalized_gamma" != table["aic"].idxmin()


def test_the_names_of_other_tools_lead_to_ours():
    with pytest.raises(ValueError, match="Did you mean 'generalized_gamma'"):
        KernelHazardFitter().fit(TIME, EVENT).compare_parametric(["gengamma"])
    with pytest.raises(ValueError, match="Did you mean 'quantile'"):
        compared(TIME, EVENT).estimate("median")
