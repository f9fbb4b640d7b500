"""What must not matter to a regression, on every kind of record."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from hazardry import HazardRegressionFitter

KINDS = ["exact", "late", "rounded", "weighted", "clustered", "intervals", "table"]
TIMES = [0.3, 1, 2, 3.5]
NEW = pd.DataFrame({"grade": list("abcabc"), "treated": [0, 0, 0, 1, 1, 1], "year": [-1.0, 1] * 3})


def people(kind, seed=0, size=900):
    """Grade c has twice the hazard at first, and treatment helps more in later years."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"grade": rng.choice(list("abc"), size, p=[0.2, 0.5, 0.3])})
    data["treated"], data["year"] = rng.integers(0, 2, size), rng.normal(size=size)
    if kind == "table":
        data["year"] = np.round(data["year"].clip(-1, 1))
    rate = 0.25 * np.exp(data["treated"] * (-0.3 - 0.2 * data["year"]))
    death = (rng.exponential(size=size) / rate) ** np.where(data["grade"] == "c", 1.5, 1)
    entry = (kind == "late") * rng.uniform(0, 1.5, size) * (rng.random(size) < 0.5)
    exits = np.minimum(entry + rng.exponential(12, size), 5)
    data = data.assign(entry=entry, time=np.minimum(death, exits), event=death <= exits)
    data = data.assign(
        weight=rng.uniform(0.5, 3, size), id=np.arange(size), family=np.arange(size) // 3
    )
    if kind == "rounded":
        data["time"] = np.ceil(4 * data["time"]) / 4
    if kind == "intervals":
        phase = rng.uniform(0, 0.5, size)
        found = phase + np.ceil(2 * (data["time"] - phase)) / 2
        data = data.assign(time=(found - 0.5).clip(0), upper=np.where(data["event"], found, np.inf))
    return data[(data["time"] > data["entry"]) | (data["entry"] == 0)].reset_index(drop=True)


def as_table(data):
    starts = np.arange(0, 5, 0.5)
    rows = data.merge(pd.DataFrame({"start": starts}), how="cross").query("time > start")
    rows["exposure"] = np.minimum(rows["time"] - rows["start"], 0.5)
    rows["event"] = 1 * (rows["event"] & (rows["time"] <= rows["start"] + 0.5))
    return rows.assign(end=rows["start"] + 0.5)


def fit(kind, data, formula="grade + treated * year", time_varying="auto"):
    model = HazardRegressionFitter(time_varying)
    if kind == "table":
        return model.fit_life_table(
            as_table(data), "start", "end", "event", "exposure", formula=formula
        )
    options = {"formula": formula, "entry_col": "entry"}
    if kind == "weighted":
        options |= {"weights_col": "weight", "weight_type": "sampling", "cluster_col": "id"}
    if kind == "clustered":
        options["cluster_col"] = "family"
    if kind == "intervals":
        return model.fit_interval_censoring(data, "time", "upper", **options)
    return model.fit(data, "time", "event", **options)


def predictions(model, new=NEW):
    return model.to_frame(new, TIMES)[["hazard", "lower", "upper"]].to_numpy()


def relevelled(data, levels):
    return data.assign(grade=pd.Categorical(data["grade"], list(levels)))


@pytest.mark.parametrize("kind", KINDS)
def test_the_reference_level(kind):
    data = people(kind)
    first, second = fit(kind, data), fit(kind, relevelled(data, "cab"))
    assert_allclose(predictions(second), predictions(first), rtol=1e-3)
    ours, theirs = (x.hazard_ratios(TIMES).set_index("covariate") for x in (first, second))
    assert np.ptp(np.log(ours.loc["grade[T.c]", "ratio"])) > 0.3
    assert_allclose(
        1 / theirs.loc["grade[T.a]", "lower"], ours.loc["grade[T.c]", "upper"], rtol=1e-3
    )
    assert_allclose(second.params_["grade[T.a]"], -first.params_["grade[T.c]"], atol=1e-4)


@pytest.mark.parametrize("formula", ["grade * year", "grade * treated", "grade:year + treated"])
def test_the_coding_of_a_factor_in_an_interaction(formula):
    data = people("exact", 1)
    expected = predictions(fit("exact", data, formula))
    assert_allclose(
        predictions(fit("exact", relevelled(data, "bca"), formula)), expected, rtol=1e-3
    )
    for coding in ("contr.sum", "contr.poly"):
        coded = formula.replace("grade", f"C(grade, {coding})")
        assert_allclose(predictions(fit("exact", data, coded)), expected, rtol=1e-3)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("time_varying", ["auto", False])
def test_the_origin_and_scale_of_a_covariate(kind, time_varying):
    def moved(data):
        return data.assign(year=1988 - 3 * data["year"], treated=2 - data["treated"])

    data = people(kind, 2)
    first, second = (fit(kind, x, time_varying=time_varying) for x in (data, moved(data)))
    assert_allclose(predictions(second, moved(NEW)), predictions(first), rtol=1e-3)
    assert_allclose(second.summary["p varying"], first.summary["p varying"], rtol=1e-2)
    assert_allclose(3 * second.summary.iloc[-1, :3:2], first.summary.iloc[-1, :3:2], rtol=1e-3)


def test_the_origin_of_a_covariate_with_a_square():
    data, formula = people("exact", 3), "grade + year + I(year ** 2)"
    moved = fit("exact", data.assign(year=data["year"] + 200), formula)
    expected = predictions(fit("exact", data, formula))
    assert_allclose(predictions(moved, NEW.assign(year=NEW["year"] + 200)), expected, rtol=1e-3)


def test_products_that_the_user_has_made_need_no_centring():
    data = people("exact", 4)
    early, late = (
        fit("exact", x.assign(both=x["year"] * x["treated"]), "year + treated + both", False)
        for x in (data, data.assign(year=data["year"] + 1988))
    )
    assert_allclose(late.summary.loc["both"][:3], early.summary.loc["both"][:3], rtol=1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_the_order_of_the_rows_and_the_names_of_the_columns(kind):
    data, names = people(kind, 5), {"grade": "1", "treated": "Intercept", "year": "a b"}
    shuffled = data.sample(frac=1, random_state=0).rename(columns=names)
    other = fit(kind, shuffled, "`1` + Intercept * `a b`")
    assert_allclose(
        predictions(other, NEW.rename(columns=names)), predictions(fit(kind, data)), rtol=1e-4
    )


def split(data, seed=0):
    """Some of the rows, and mostly those of high risk, in two episodes each."""
    rng = np.random.default_rng(seed)
    cuts = data["entry"] + rng.uniform(0.1, 0.9, len(data)) * (data["time"] - data["entry"])
    chosen = ((data["year"] < 0) | (data["grade"] == "c")) & (cuts > 0)
    before = data.assign(time=cuts, event=False, upper=np.inf)[chosen]
    return pd.concat(
        [before, data.assign(entry=np.where(chosen, cuts, data["entry"]))], ignore_index=True
    )


@pytest.mark.parametrize("kind", KINDS[:-1])
def test_splitting_subjects_into_episodes(kind):
    data = people(kind, 6)
    whole, parts = fit(kind, data), fit(kind, split(data))
    assert_allclose(predictions(parts), predictions(whole), rtol=3e-3)
    assert_allclose(
        parts.summary[["coef", "se(coef)"]], whole.summary[["coef", "se(coef)"]], atol=1e-3
    )
    assert_allclose(*(x.standardize("treated", times=TIMES) for x in (parts, whole)), rtol=3e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_one_row_fewer_changes_little(kind):
    data = people(kind, 7, 400)
    hazard, lower, upper = predictions(fit(kind, data)).T
    events = data[data["event"]]["time"]
    for row in (events.idxmin(), events.idxmax(), data["year"].idxmax()):
        moved = predictions(fit(kind, data.drop(row)))[:, 0]
        assert np.all(np.abs(moved - hazard) < (upper - lower) / 4)
