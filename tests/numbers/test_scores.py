"""`score`, and the estimator for scikit-learn."""

import pickle
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from lifelines.utils import concordance_index

from hazardry import HazardRegressionFitter, HazardWarning
from tests.combinations.helpers import lives, own_visits, tabulated

FORMULA = {"formula": "arm + score"}


def test_concordance_is_that_of_lifelines_and_of_all_pairs():
    data = lives(400).assign(time=lambda d: np.ceil(4 * d["time"]), n=lambda d: 1 + d.index % 3)
    model = HazardRegressionFitter().fit(data, "time", "event", **FORMULA)
    risks = data[["arm", "score"]] @ model.params_
    assert model.score(data, "concordance_index") == pytest.approx(
        concordance_index(data["time"], -risks, data["event"])
    )

    data = data.assign(entry=np.floor(data["time"] / 3), site=data.index % 2)
    model.fit(data, "time", "event", entry_col="entry", weights_col="n", strata="site", **FORMULA)
    a, b = (
        {
            name: x.to_numpy()[side]
            for name, x in data.assign(risk=data[["arm", "score"]] @ model.params_).items()
        }
        for side in (np.s_[:, None], np.s_[None])
    )
    later = (b["time"] > a["time"]) | ((b["time"] == a["time"]) & ~b["event"])
    pairs = (
        a["event"] * later * (b["entry"] < a["time"]) * (a["site"] == b["site"]) * a["n"] * b["n"]
    )
    assert model.score(data, "concordance_index") == pytest.approx(
        np.average((np.sign(a["risk"] - b["risk"]) + 1) / 2, weights=pairs)
    )


@pytest.mark.parametrize("rounding", ["up", "down"])
def test_a_new_day_has_the_chance_of_a_day_in_any_unit(rounding):
    rng = np.random.default_rng(0)
    x = rng.normal(size=600)
    days = pd.DataFrame({"x": x, "time": np.ceil(rng.exponential(400 * np.exp(-x / 2)))})
    years = days.assign(time=days["time"] / 365.25)
    one, two = (
        HazardRegressionFitter().fit(data[:300], "time", rounding=rounding).score(data[300:])
        for data in (days, years)
    )
    assert two == pytest.approx(one, abs=1e-3)
    assert one == pytest.approx(-np.log(400) - 1, abs=0.15)


@pytest.mark.parametrize("kind", ["exact", "periods", "visits", "table"])
def test_the_log_likelihood_is_that_of_the_predictions(kind):
    train, test, model = lives(800), lives(60, seed=1), HazardRegressionFitter()

    def total(times, rows=test):
        return np.diag(model.predict_cumulative_hazard(rows, np.minimum(times, 12)))

    if kind == "exact":
        model.fit(train, "time", "event", **FORMULA)
        expected = test["event"] * np.log(
            np.diag(model.predict_hazard(test, test["time"]))
        ) - total(test["time"])
        test = test.assign(time=test["time"].replace(12, 50), event=True)  # after follow-up
    elif kind == "table":
        model.fit_life_table(tabulated(train), "start", "end", "deaths", "years", **FORMULA)
        test = tabulated(test).query("years > 0")
        due = test["years"] * (total(test["end"], test) - total(test["start"], test))
        expected = test["deaths"] * np.log(due) - due
    else:
        if kind == "periods":
            train, test = (x.assign(time=np.ceil(x["time"])) for x in (train, test))
            model.fit(train, "time", "event", **FORMULA)
            lower, upper = test["time"] - test["event"], test["time"]
        else:
            model.fit_interval_censoring(own_visits(train), "lower", "upper", **FORMULA)
            test = own_visits(test).query("time < 11.9")
            lower, upper = test["lower"], test["time"]
            with pytest.raises(ValueError, match="needs the order of the events"):
                model.score(test, "concordance_index")
        expected = np.log(np.exp(-total(lower, test)) - test["event"] * np.exp(-total(upper, test)))
    assert pickle.loads(pickle.dumps(model)).score(test) == pytest.approx(expected.mean())


def test_an_instant_is_scored_by_its_chance():
    times = np.random.default_rng(0).exponential(1, 2000) * (np.arange(2000) >= 500)
    model = HazardRegressionFitter().fit({"t": times, "x": np.arange(2000) % 2}, "t")
    assert model.score({"t": [0.0], "x": [0]}) == pytest.approx(np.log(0.25), abs=0.1)


def test_scikit_learn_is_not_needed():
    code = "import sys; sys.modules['sklearn'] = None; import hazardry; print('ok')"
    code += "; import hazardry.sklearn"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.stdout, "needs scikit-learn" in done.stderr) == ("ok\n", True)


@pytest.fixture
def cohort():
    pytest.importorskip("sksurv")
    from sksurv.util import Surv

    data = lives(600).assign(
        noise=np.random.default_rng(0).normal(size=600),
        site=lambda d: d.index.map(lambda i: "abc"[i % 3]),
    )
    data["time"] /= np.exp(data["noise"] / 2).clip(1)
    return data[["arm", "score", "noise", "site"]].set_axis(range(700, 100, -1)), Surv.from_arrays(
        data["event"], data["time"]
    )


def test_it_works_in_pipelines_and_searches(cohort):
    from sklearn.compose import make_column_transformer
    from sklearn.model_selection import GridSearchCV, cross_val_score
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import OneHotEncoder, StandardScaler

    from hazardry.sklearn import HazardRegressor

    X, y = cohort
    columns = make_column_transformer((OneHotEncoder(), ["site"]), remainder=StandardScaler())
    encoded = cross_val_score(make_pipeline(columns, HazardRegressor()), X, y, cv=3)
    np.testing.assert_allclose(
        encoded, cross_val_score(HazardRegressor(), X.assign(same=1), y, cv=3), atol=0.02
    )
    assert encoded.min() > 0.55
    search = GridSearchCV(HazardRegressor(), {"time_varying": [False, ["arm"]]}, cv=2).fit(X, y)
    assert pickle.loads(pickle.dumps(search)).predict(X).shape == (600,)
    with pytest.raises(ValueError, match="feature names should match"):
        search.predict(X.iloc[:, ::-1])
    with pytest.raises(ValueError, match="structured array"):
        HazardRegressor().fit(X, pd.Series(y["time"]))


def test_a_level_that_a_fold_lacks_is_taken_for_the_commonest(cohort):
    from hazardry.sklearn import HazardRegressor

    X, y = cohort
    X = X.assign(site=pd.Categorical.from_codes(1 * (X.index % 4 > 0), ["a", "b", "rare"]))
    model = HazardRegressor().fit(X, y)
    with pytest.warns(HazardWarning, match="'rare', which was not among the rows fitted"):
        risks = model.predict(X.assign(site="rare"))
    np.testing.assert_array_equal(risks, model.predict(X.assign(site="b")))


def test_it_works_with_the_metrics_of_scikit_survival(cohort):
    from sksurv import metrics

    from hazardry.sklearn import HazardRegressor

    (X, y), times = cohort, np.array([1.0, 2.0, 4.0])
    model = HazardRegressor().fit(X, y)
    assert model.score(X, y) == pytest.approx(
        metrics.concordance_index_censored(y["event"], y["time"], model.predict(X))[0]
    )
    survival = np.array([curve(times) for curve in model.predict_survival_function(X)])
    np.testing.assert_allclose(
        survival, model.model_.predict_survival_function(X, times).T, atol=1e-4
    )
    scorer = metrics.as_integrated_brier_score_scorer(HazardRegressor(), times).fit(X, y)
    assert -scorer.score(X, y) == pytest.approx(
        metrics.integrated_brier_score(y, y, survival, times)
    )
    totals = model.predict_cumulative_hazard_function(X[:2], return_array=True)
    assert totals.shape == (2, len(model.unique_times_))


@pytest.mark.parametrize("kind", [float, Decimal])
def test_numbers_in_columns_of_objects_are_numbers(cohort, kind):
    from hazardry.sklearn import HazardRegressor

    X, y = cohort
    boxed = X.assign(noise=X["noise"].map(kind).astype(object))
    ours, plain = (HazardRegressor().fit(x[:400], y[:400]).predict(x[400:]) for x in (boxed, X))
    np.testing.assert_allclose(ours, plain)


def half_rounded(times):
    return np.where(np.arange(len(times)) % 2, times, np.round(times))


@pytest.mark.parametrize("rounder", [np.floor, np.ceil, np.round, half_rounded])
def test_survival_is_that_of_the_recorded_times(rounder):
    pytest.importorskip("sklearn", "1.6")
    from hazardry.sklearn import HazardRegressor

    rng = np.random.default_rng(0)
    X, times = rng.normal(size=(4000, 1)), rounder(rng.exponential(3, 4000))
    y = np.rec.fromarrays([times < 8, np.minimum(times, 8)])
    at = np.array([0, 1, 1.5, 4])
    curves = HazardRegressor().fit(X, y).predict_survival_function(X[:200])
    counted = np.mean(times[:, None] > at, axis=0)
    np.testing.assert_allclose(np.mean([curve(at) for curve in curves], 0), counted, atol=0.015)


def test_weights_of_zero_and_one_weight_for_all(cohort):
    from hazardry.sklearn import HazardRegressor

    X, y = cohort
    kept = (X["site"] != "c").to_numpy()
    weighted, alone = HazardRegressor().fit(X, y, kept), HazardRegressor().fit(X[kept], y[kept])
    np.testing.assert_allclose(weighted.predict(X[kept]), alone.predict(X[kept]), atol=1e-6)
    scalar, each = (HazardRegressor().fit(X, y, x) for x in (2, np.full(len(X), 2)))
    np.testing.assert_allclose(scalar.predict(X), each.predict(X))
    assert scalar.score(X, y, 2) == pytest.approx(scalar.score(X, y))
    with pytest.raises(ValueError, match="zero in every row"):
        HazardRegressor().fit(X, y, 0)
