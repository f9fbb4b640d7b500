"""Life tables in frames, by group and with covariates."""

import duckdb
import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from hazardry import KernelHazardFitter, fit_groups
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
