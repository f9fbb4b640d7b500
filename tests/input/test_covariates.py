"""Names, levels, types and functions that a formula has to take as they are."""

import math
import pickle
import tracemalloc

import duckdb
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from hazardry import HazardRegressionFitter, HazardWarning
from tests.engine.effects.helpers import cohort, regress

DATA = cohort(400)
OUTCOME = DATA[["time", "event"]]
CAP = 1.0


def capped(x):
    return np.minimum(x, CAP)


@pytest.mark.parametrize("name", [1, 0, "Intercept"])
@pytest.mark.parametrize("formula", [None, "."])
def test_a_column_named_like_the_intercept(name, formula):
    data = DATA.assign(dose=DATA["dose"].map({0: "no", 1: "yes"}))
    model = regress(data.rename(columns={"age": name}), formula=formula)
    assert_allclose(model.params_[str(name)], regress(data).params_["age"])


@pytest.mark.parametrize(
    "formula", [None, "kind", "C(kind)", "I(kind == '__NA__') + I(kind == 'b')"]
)
def test_a_level_that_begins_with_underscores(formula):
    kind = np.where(DATA["dose"], "__NA__", ["A", "b"] * 200)
    model = regress(OUTCOME.assign(kind=kind), False, formula=formula)
    expected = regress(OUTCOME.assign(na=kind == "__NA__", b=kind == "b"), False).params_
    assert_allclose(model.params_, expected)
    assert "__NA__" in model.params_.index[0]
    assert model.params_.index[0].isascii()


@pytest.mark.parametrize(
    ("formula", "column"),
    [
        ("I(~flag)", DATA["dose"] == 0),
        ("I(flag & (age > 0))", (DATA["dose"] > 0) & (DATA["age"] > 0)),
        ("I(flag + (age > 0))", DATA["dose"] + (DATA["age"] > 0)),
        ("I(grade >= 'mid')", DATA.index % 4 > 0),
        ("Q('a b')", DATA["age"] ** 2),
        ("capped(age)", DATA["age"].clip(upper=1)),
        ("I(age > CAP * math.pi / 4)", DATA["age"] > math.pi / 4),
    ],
)
def test_a_formula_sees_the_columns_types_and_the_callers_names(formula, column):
    grade = pd.Categorical(
        ["low", "mid", "high", "high"] * 100, ["low", "mid", "high"], ordered=True
    )
    data = DATA.assign(flag=DATA["dose"] > 0, grade=grade, **{"a b": DATA["age"] ** 2})
    model = pickle.loads(
        pickle.dumps(HazardRegressionFitter().fit(data, "time", "event", formula=formula))
    )
    by_hand = OUTCOME.assign(x=column)
    assert_allclose(
        model.predict_hazard(data[:8], [1]), regress(by_hand).predict_hazard(by_hand[:8], [1])
    )


def test_a_constant_is_kept_and_a_function_that_has_changed_is_refused(monkeypatch):
    direct = HazardRegressionFitter().fit(DATA, "time", "event", formula="np.minimum(age, CAP)")
    through = HazardRegressionFitter().fit(DATA, "time", "event", formula="capped(age)")
    before = through.predict_hazard({"age": 2}, [1])
    monkeypatch.setitem(globals(), "CAP", 5.0)
    assert_allclose(direct.predict_hazard({"age": 2}, [1]), before)
    with pytest.raises(ValueError, match=r"capped\(age\) no longer has the values"):
        through.predict_hazard({"age": 2}, [1])


@pytest.mark.parametrize("seed", range(3))
def test_a_cap_at_a_quantile_is_refused_for_new_rows_in_any_order(seed):
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(400, 8)), columns=list("abcdefgh"))
    data = DATA.join(noise).sample(frac=1, random_state=seed)
    model = regress(
        data, False, formula="np.minimum(age, age.quantile(0.99)) + " + " + ".join(noise)
    )
    with pytest.raises(ValueError, match="depends on the other rows"):
        model.predict_hazard(data[:1])


def test_a_dot_leaves_out_the_entry_and_the_strata():
    late = cohort(400, late=True).query("entry > 0")
    assert list(regress(late, formula=". + np.log(entry)").params_.index) == [
        "dose",
        "age",
        "np.log(entry)",
    ]
    data = DATA.assign(dose=DATA["dose"].astype(str))
    dotted = regress(data, formula=". + age:dose", strata="dose")
    spelt = regress(data, formula="age + age:dose", strata="dose")
    pd.testing.assert_series_equal(dotted.params_, spelt.params_)


@pytest.mark.parametrize("first", [2**53, 2**63 - 100, 2**70])
def test_long_ids_stay_apart(first):
    def fit(data):
        return HazardRegressionFitter(False).fit(
            data, "time", "event", strata="site", cluster_col="id"
        )

    sites = [i % 2 for i in range(400)]
    ids = [i // 2 for i in range(400)]
    short = DATA.assign(site=sites, id=ids)
    long = dict(DATA) | {"site": [first + i for i in sites], "id": [first + i for i in ids]}
    lazy = duckdb.from_df(short).select(
        f"dose, age, time, event, site + {first}::HUGEINT AS site, id + {first}::HUGEINT AS id"
    )
    expected = fit(short)
    for model in map(fit, (long, lazy)):
        assert_allclose(model.summary, expected.summary, rtol=1e-6)
        row = {"dose": 0, "age": 0}
        assert_allclose(
            model.predict_hazard(row | {"site": first + 1}),
            expected.predict_hazard(row | {"site": 1}),
        )


def test_ids_that_floats_have_merged_are_warned_of():
    with pytest.warns(HazardWarning, match="may have been merged"):
        regress(DATA.assign(id=2.0**55 + np.arange(400)), cluster_col="id")


@pytest.mark.parametrize(
    "formula", ["a * b", "C(i) * C(j)", "bs(age, df=300)", "C(np.round(age, 3))"]
)
def test_too_many_terms_are_refused_before_they_are_made(formula):
    data = cohort(100_000).assign(i=lambda x: x.index % 100, j=lambda x: x.index // 100 % 50)
    data = data.assign(a=data["i"].astype("category"), b=data["j"].astype("category"))
    tracemalloc.start()
    with pytest.raises(ValueError, match="the limit is 200"):
        regress(data, formula=formula)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6


def test_text_that_is_mapped_to_numbers_is_one_term():
    data = DATA.assign(grade=np.array(["a", "b", "c"])[DATA.index % 3])
    scores = {"a": 1, "b": 2, "c": 4}
    mapped = regress(data, formula=f"grade.map({scores})")
    column = regress(data.assign(grade=data["grade"].map(scores)), formula="grade")
    assert_allclose(mapped.params_, column.params_)
    expected = column.predict_hazard({"grade": 4}, [1])
    assert_allclose(
        pickle.loads(pickle.dumps(mapped)).predict_hazard({"grade": "c"}, [1]), expected
    )
