"""Formulas, and covariates that cannot be used."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from hazardry import HazardRegressionFitter, HazardWarning
from tests.engine.effects.helpers import cohort, regress

DATA = cohort(300)
STAGED = DATA.assign(stage=np.tile(["ii", "i", "iii"], 100))


def test_factors_leave_out_their_reference():
    plain = regress(STAGED, False).params_
    assert list(plain.index) == ["dose", "age", "stage[T.ii]", "stage[T.iii]"]
    dummies = pd.get_dummies(STAGED, columns=["stage"], drop_first=True)
    assert_allclose(regress(dummies, False).params_, plain)
    ordered = STAGED.assign(stage=pd.Categorical(STAGED["stage"], ["iii", "unused", "ii", "i"]))
    assert regress(ordered, False).params_["stage[T.i]"] == pytest.approx(-plain.iloc[3], rel=1e-4)
    for formula in ("dose + age + stage - 1", ".", "dose + age + C(stage)"):
        assert_allclose(sorted(regress(STAGED, False, formula=formula).params_), sorted(plain))


def test_interactions_and_splines_predict_as_their_columns_do():
    by_hand = DATA.assign(both=DATA["dose"] * DATA["age"], square=DATA["age"] ** 2)
    expected = regress(by_hand, False).predict_hazard(by_hand[:2], [1])
    for curve in ("age + I(age ** 2)", "poly(age, 2)", "bs(age, df=2, degree=2)"):
        model = regress(DATA, False, formula=f"dose + {curve} + dose:age")
        assert_allclose(model.predict_hazard(DATA[:2], [1]), expected, rtol=1e-3)


def test_any_names_will_do():
    data = STAGED.rename(columns={"dose": 0, "age": "age (years)", "stage": "$a + b"})
    model = regress(data, ["$a + b"])
    assert list(model.params_.index) == ["0", "age (years)", "$a + b[T.ii]", "$a + b[T.iii]"]
    assert model.predict_hazard(data[:2], [1]).shape == (1, 2)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"flat": 3}, {}, "flat is the same in every row"),
        ({"flat": "a"}, {}, "flat is the same in every row"),
        ({"twin": 2 * DATA["age"] - DATA["dose"]}, {}, "twin is collinear with dose, age"),
        ({"site": DATA["dose"]}, {"strata": "site"}, "dose is the same for all who are at risk"),
        ({"age": DATA["age"].where(DATA.index != 7)}, {}, "age is missing.*position 7"),
        ({"kind": ["a", None, "b"] * 100}, {}, "kind is missing in 100"),
        ({"age": np.inf}, {}, "age is infinite"),
        ({"seen": pd.Timestamp("2020")}, {}, "seen must hold numbers"),
        ({"id": [f"p{i}" for i in range(300)]}, {}, "the limit is 200: id has 300"),
        ({f"x{i}": DATA["age"] for i in range(199)}, {}, "201 terms, and the limit is 200"),
        ({"event": 0}, {}, "no events"),
        ({}, {"formula": "dose + Age"}, "'Age' is not.*Did you mean 'age'"),
        ({}, {"formula": "np.log(dose)"}, r"np.log\(dose\) is infinite"),
        ({}, {"formula": "time ~ dose"}, "only its right side"),
        ({}, {"formula": "dose:time"}, "time is the outcome"),
        ({}, {"formula": "age + strata(dose)"}, "strata="),
        ({}, {"formula": "age +* dose"}, "cannot be used"),
        ({}, {"formula": "1"}, "no covariates"),
        ({}, {"time_varying": ["Dose"]}, "time_varying must be one of.*'dose'"),
        ({}, {"time_varying": "dose"}, "or a list of covariates"),
    ],
)
def test_refusals_name_the_column(columns, options, message):
    with pytest.raises(ValueError, match=message):
        regress(pd.DataFrame(dict(DATA) | columns), **options)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (~DATA["event"] & (DATA.index % 2 == 0), "no events where bad is 1"),
        (
            np.where(DATA["event"], np.tile(["b", "c"], 150), "a"),
            r"bad\[T.b\], bad\[T.c\] has no finite",
        ),
        (-DATA["time"], "for bad, .*completely separated"),
    ],
)
def test_estimates_that_do_not_exist_are_warned_about(column, message):
    with pytest.warns(HazardWarning) as caught:
        model = regress(DATA.assign(bad=column))
    assert pd.Series([str(x.message) for x in caught]).str.contains(message).any()
    assert np.isfinite(model.params_).all()


def test_a_level_without_events_leaves_the_other_effects_alone():
    safe = ~DATA["event"] & (DATA.index % 2 == 0)
    with pytest.warns(HazardWarning, match="no finite estimate"):
        model = regress(DATA.assign(safe=safe), False)
    assert_allclose(model.params_[:2], regress(DATA[~safe], False).params_, rtol=1e-3)


def test_a_fit_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr("hazardry._engine.effects.system.MOST_HALVINGS", 0)
    with pytest.warns(HazardWarning, match="did not converge for (dose|age)"):
        regress(DATA)


def test_numbers_as_text_and_too_few_events_are_warned_about():
    with pytest.warns(HazardWarning, match="age holds numbers as text"):
        regress(DATA.assign(age=(DATA.index % 8).astype(str) + ",5"))
    with pytest.warns(HazardWarning, match="only 1. events for 4 terms"):
        regress(STAGED[:14])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"stage": "iv"}, "stage is a level that the data did not have.*'iv'"),
        ({"dose": 2}, "dose is a level that the model does not have"),
        ({"age": np.nan}, "age is missing"),
        ({"age": "old"}, "age held numbers"),
        ({"site": 7}, "site is a stratum that the data did not have"),
    ],
)
def test_rows_that_cannot_be_predicted(row, message):
    model = regress(
        STAGED.assign(site=DATA.index % 2), formula="C(dose) + age + stage", strata="site"
    )
    with pytest.raises(ValueError, match=message):
        model.predict_hazard({"dose": 0, "age": 0, "stage": "i", "site": 0} | row)


def test_matched_sets_give_hazard_ratios_only():
    model = regress(cohort(10_000).assign(pair=np.arange(10_000) // 2), strata="pair")
    assert_allclose(model.params_, [0.7, -0.4], atol=0.12)
    with pytest.raises(ValueError, match="5,000 strata, so it gives hazard ratios only"):
        model.predict_hazard(DATA.assign(pair=0))
    with pytest.raises(ValueError, match="hazard ratios only"):
        model.predict_survival_function(DATA.assign(pair=0))
    with pytest.raises(ValueError, match="hazard ratios only"):
        model.standardize("age")


def test_results_before_a_fit_are_refused():
    with pytest.raises(AttributeError, match="call fit first"):
        HazardRegressionFitter().hazard_ratios()


def test_a_term_that_depends_on_the_other_rows_is_not_recomputed_for_new_ones():
    with pytest.raises(ValueError, match=r"mean\(age\)\) depends on the other rows"):
        regress(DATA, formula="I(age - np.mean(age))").standardize("age")
    centred = regress(DATA, formula="center(age)").predict_hazard({"age": 2})
    plain = regress(DATA, formula="age").predict_hazard({"age": 2})
    assert_allclose(centred, plain, rtol=1e-6)


def test_columns_with_dots_or_named_like_transforms():
    data = DATA.rename(columns={"dose": "ph.ecog", "age": "center"})
    model = regress(data, formula="C(ph.ecog) + center")
    assert list(model.params_.index) == ["C(`ph.ecog`)[T.1]", "center"]
    assert_allclose(model.predict_hazard(data[:2]), regress(DATA).predict_hazard(DATA[:2]))
    assert_allclose(regress(data, formula="ph.ecog + center").params_, model.params_)


@pytest.mark.parametrize("row", [0, 1, 5])
def test_one_extreme_value_is_named_and_leaves_the_baseline_in_place(row):
    data = cohort(1000)
    data.loc[row, "age"] = -999
    with pytest.warns(HazardWarning, match="one value of age, -999"):
        hazard = regress(data).predict_hazard({"dose": 0, "age": 0}, np.linspace(0, 5, 2000))
    assert_allclose(hazard, 0.3, rtol=0.5)
