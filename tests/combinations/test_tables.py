"""Life tables in frames, by group and with covariates."""

import pickle

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from hazardry import HazardRegressionFitter, HazardWarning, KernelHazardFitter, fit_groups
from tests.combinations.helpers import ARM, covers, lives, tabulated
from tests.helpers import results

NAMES = {
    "durations": "start",
    "event_observed": "deaths",
    "upper_bound": "end",
    "exposure": "years",
}
TABLE = tabulated(lives(20_000, second=0))


def alone(table):
    return KernelHazardFitter().fit_life_table(*table[["start", "end", "deaths", "years"]].T.values)


def test_a_frame_gives_the_fit_of_its_columns():
    assert_allclose(results(KernelHazardFitter().fit_frame(TABLE, **NAMES)), results(alone(TABLE)))


def test_each_group_has_the_fit_of_its_own_rows_and_they_can_be_compared():
    groups = fit_groups(TABLE, **NAMES, by="arm")
    assert_allclose(results(groups[1]), results(alone(TABLE[TABLE["arm"] == 1])))
    assert covers(groups.ratio(times=[1, 5, 10]), np.exp(ARM))


def test_groups_may_have_intervals_of_their_own():
    data = lives(20_000, second=0)
    parts = [tabulated(data[data["arm"] == i], range(0, 13, 1 + i)) for i in (0, 1)]
    table = pl.concat(pl.from_pandas(part) for part in parts)
    assert covers(fit_groups(table, **NAMES, by="arm").ratio(times=[1, 5, 10]), np.exp(ARM))


@pytest.mark.parametrize("lazily", [duckdb.from_df, lambda x: pl.from_pandas(x).lazy()])
def test_a_lazy_table_is_added_up_by_its_engine(lazily):
    lazy, eager = (fit_groups(x, **NAMES, by="arm") for x in (lazily(TABLE), TABLE))
    assert_allclose(lazy.to_frame(), eager.to_frame())
    with pytest.raises(ValueError, match="event_observed='deaths' is negative in 1 of"):
        fit_groups(lazily(TABLE.assign(deaths=np.arange(len(TABLE)) - 1)), **NAMES, by="arm")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"upper_bound": None}, "its end as upper_bound"),
        ({"weights": "score"}, "weights does not apply to a life table"),
        ({"cluster": "score"}, "cluster does not apply to a life table"),
        ({"rounding": "up"}, "rounding does not apply to a life table"),
    ],
)
def test_what_a_table_cannot_have(options, message):
    with pytest.raises(ValueError, match=message):
        KernelHazardFitter().fit_frame(TABLE, **NAMES | options)


def regress(table, time_varying=False, formula="arm + score", **options):
    model = HazardRegressionFitter(time_varying)
    return model.fit_life_table(
        table, "start", "end", "deaths", "years", formula=formula, **options
    )


@pytest.mark.filterwarnings("ignore:the rows scatter")  # the formula lacks an interaction
@pytest.mark.parametrize("size", [300, 200_000])
def test_constant_effects_are_those_of_a_poisson_regression(size):
    table = tabulated(lives(size), [0, 1, 3, 6, 12])
    x = np.column_stack([table[["arm", "score"]], pd.get_dummies(table["start"])]).astype(float)
    beta = np.append([0, 0], np.full(4, -1.0))
    for _ in range(30):
        due = table["years"].to_numpy() * np.exp(x @ beta)
        covariance = np.linalg.inv(x.T * due @ x)
        beta += covariance @ x.T @ (table["deaths"] - due)
    model = regress(table)
    assert_allclose(model.params_, beta[:2], atol=1e-4)
    assert_allclose(model.variance_matrix_, covariance[:2, :2], rtol=0.01, atol=1e-6)
    moves = x * (table["deaths"].to_numpy() - due)[:, None] @ covariance[:, :2]
    assert_allclose(regress(table, robust=True).standard_errors_, np.hypot.reduce(moves), rtol=0.02)


def test_a_table_gives_effects_over_time_and_predictions():
    table = TABLE.assign(
        deaths=np.rint(TABLE["years"] * 0.1 * np.exp(TABLE["arm"] * (1 - TABLE["start"] / 10)))
    )
    model = regress(table, "auto", "arm", strata="score")
    assert_allclose(np.log(model.hazard_ratios([0.5, 5.5, 10.5])["ratio"]), [1, 0.5, 0], atol=0.06)
    assert model.summary["p varying"].item() < 1e-6
    assert covers(model.to_frame({"arm": 0, "score": [-1, 1]}, [1, 8]), 0.1)
    assert model.standardize("arm", [0], [5])["survival"].item() == pytest.approx(
        np.exp(-0.5), 0.01
    )
    assert_allclose(
        pickle.loads(pickle.dumps(model)).hazard_ratios()["lower"], model.hazard_ratios()["lower"]
    )


def test_a_gap_in_the_table_is_pointed_out():
    with pytest.warns(HazardWarning, match="no exposure between 5 and 6"):
        regress(TABLE[TABLE["start"] != 5])
