"""A population's table in each form that it is published in, and matching subjects to it."""

import io
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

from hazardry import HazardWarning, KernelHazardFitter, Population
from tests.background.helpers import POPULATION, TABLE, matched, net, registry

DATA = registry(600)
HMD = """Nowhere, Death rates (period 5x5)

   Year      Age   Female   Male  Total
2000-2004      0    0.004  0.005  0.0045
2000-2004   1-79    0.010  0.020  0.015
2000-2004 80-109    0.100  0.200  0.15
2000-2004   110+    0.700      .  0.7
2005-2029      0    0.003  0.004  0.0035
2005-2029   1-79    0.008  0.016  0.012
2005-2029 80-109    0.090  0.180  0.13
2005-2029   110+    0.600  0.900  0.7
"""


def expected(population, span, **subject):
    """One subject's cumulative hazard: the step estimate falls by it while nobody dies."""
    with pytest.warns(HazardWarning) as caught:
        fit = KernelHazardFitter().fit(
            [span], [0], background=population.match(**subject), time_unit="years"
        )
    assert all("no events" in str(x.message) for x in caught)
    return -fit.cumulative_hazard_at_times(span).item()


def test_the_human_mortality_database_as_pandas_reads_it():
    population = Population(pd.read_csv(io.StringIO(HMD), sep=r"\s+", skiprows=2))
    assert repr(population) == "<Population; ages 0 and over; years 2000 up to 2030; by sex>"
    # He is under 80 for a year, and then over it for 1.5 years on each side of the start of 2005.
    cumulative_hazard = expected(population, 4, age=79, year=2002.5, sex="male")
    assert cumulative_hazard == pytest.approx(0.02 + 1.5 * 0.2 + 1.5 * 0.18)


@pytest.mark.parametrize(
    "ages",
    [
        [70, 75, 80],
        ["70-74", "75-79", "80+"],
        ["70–75", "75–80", "80 and over"],
        [" 70 to 74 years", "75 - 79", ">=80"],
        ["[70,75)", "[75,80)", "[80,Inf)"],
        pd.IntervalIndex.from_breaks([70, 75, 80, 85], "left"),
    ],
)
def test_five_year_ages(ages):
    population = Population({"Age": ages, "mx": [0.02, 0.04, 0.1]})
    assert expected(population, 8, age=73.5) == pytest.approx(1.5 * 0.02 + 0.2 + 0.15)


def test_a_probability_is_that_of_its_whole_range():
    population = Population({"age": ["<70", "70-74", "75+"], "qx": [0.3, 0.1, 1.0]})
    assert np.exp(-expected(population, 5, age=70)) == pytest.approx(0.9)


@pytest.mark.parametrize(
    "year",
    [
        pd.Timestamp("2004-07-02"),
        pd.Series(pd.to_datetime(["2004-07-02"], utc=True)),
        np.datetime64("2004-07-02"),
        [pd.Timestamp("2004-07-02").date()],
        "2004-07-02",
        "2004.5",
    ],
)
def test_dates(year):
    population = Population({"age": [0, 0], "year": [2004, 2005], "rate": [0.01, 0.03]})
    assert expected(population, 0.9, age=0, year=year) == pytest.approx(0.005 + 0.012)


@pytest.mark.parametrize(
    "population",
    [
        Population(TABLE.sample(frac=1, random_state=0), by=["SEX"]),
        Population(pl.from_dict({k: x.tolist() for k, x in TABLE.items()}), by="sex"),
        Population(TABLE.add_prefix("_"), by="sex"),
        Population(TABLE.set_index(["age", "year", "sex"]), by="sex"),
        Population(TABLE.assign(q=-np.expm1(-TABLE["rate"])), probability="q", by="sex"),
        Population(TABLE.assign(sex=TABLE["sex"].str.title()), by="sex"),
        Population(TABLE.pivot_table("rate", ["age", "year"], "sex")),
        Population(
            TABLE.pivot_table("rate", ["age", "year"], "sex").set_axis(["f", "m"], axis=1),
            rate={"male": "m", "female": "f"},
        ),
        pickle.loads(pickle.dumps(POPULATION)),
    ],
)
def test_the_form_of_the_table_does_not_matter(population):
    pd.testing.assert_frame_equal(
        net(DATA, **matched(DATA, population)).to_frame(), net(DATA).to_frame()
    )


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"rate": TABLE["rate"] * 1000}, {}, "per 1,000"),
        ({"rate": TABLE["rate"] * 100}, {}, "per 1,000"),
        ({"q": TABLE["rate"] * 100}, {"probability": "q"}, "over 1"),
        ({"q": np.exp(-TABLE["rate"])}, {"probability": "q"}, "chances of surviving"),
        ({"age": TABLE["age"] * 365.25}, {}, "divide them by 365.25"),
        ({"rate": -TABLE["rate"]}, {}, "negative"),
        ({}, {"by": None}, "'sex' tells them apart"),
        ({}, {"by": "gender"}, "'gender' is not the name"),
        ({}, {"rate": "rate", "probability": "rate"}, "not both"),
        ({"age": TABLE["age"].replace({1: "01-Apr"})}, {}, "cannot be read.*01-Apr"),
        ({"age": TABLE["age"].replace({1: "1-4"})}, {}, "overlaps"),
        ({"rate": TABLE["rate"].where(TABLE["sex"] == "male")}, {}, "no rate at all"),
    ],
)
def test_bad_tables(changes, options, message):
    with pytest.raises(ValueError, match=message):
        Population(TABLE.assign(**changes), **{"by": "sex"} | options)


def test_doubtful_tables():
    with pytest.warns(HazardWarning, match="per day"):
        Population(TABLE.assign(rate=TABLE["rate"] / 365.25), by="sex")
    bands = TABLE.query("age % 5 == 0 and age < 100")
    with pytest.warns(HazardWarning, match="whole of its range"):
        Population(bands.assign(q=bands["rate"]), probability="q", by="sex")
    with pytest.warns(HazardWarning, match=r"middles of ranges.*subtract 2\.5"):
        Population(bands.assign(age=bands["age"] + 2.5), by="sex")
    with pytest.warns(HazardWarning, match="probability='qx'"):
        Population(TABLE.assign(qx=TABLE["rate"]), rate="qx", by="sex")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"age": DATA["age"] * 365.25}, "divide them by 365.25"),
        ({"age": DATA["age"].where(DATA.index != 3)}, "age is missing.*position 3"),
        ({"sex": 1 + DATA["arm"]}, "sex is not in the table.*'female', 'male'"),
        ({"year": DATA["year"] - 2000}, "year is far outside"),
        ({"year": "3/4/2005"}, "not a date"),
        ({"time": DATA["time"] * 365.25}, "age at exit is over 130.*time_unit"),
    ],
)
def test_rows_that_do_not_fit_the_table(changes, message):
    with pytest.raises(ValueError, match=message):
        net(DATA.assign(**changes))


def test_a_match_needs_every_column_and_the_same_rows():
    with pytest.raises(ValueError, match="needs sex; got nothing"):
        POPULATION.match(60, 2000)
    with pytest.raises(ValueError, match="give each row's year"):
        POPULATION.match(60, sex="male")
    with pytest.raises(ValueError, match="different indexes"):
        net(DATA, **matched(DATA[::-1]))
    with pytest.raises(ValueError, match="background has 10 rows"):
        net(DATA, **matched(DATA[:10]))
    with pytest.raises(ValueError, match="time_unit='days'"):
        net(DATA, time_unit=None)
    with pytest.raises(TypeError, match=r"population\.match"):
        net(DATA, background=POPULATION)


@pytest.mark.parametrize(
    ("kept", "message"),
    [
        ("year < 2012", "years from 2012 on"),
        ("year > 2003", "years before 2004"),
        ("age < 85", "ages from 85 on"),
        ("year != 2007 and age < 97", "within its range"),
    ],
)
def test_what_the_table_lacks(kept, message):
    with pytest.warns(HazardWarning, match=f"lacks.*{message}"):
        net(DATA, **matched(DATA, Population(TABLE.query(kept), by="sex")))


@pytest.mark.parametrize(
    "ages",
    [
        ["00-01", "01-04", "05-09", "10+"],
        ["Y_LT1", "Y1-4", "Y5-9", "Y_GE10"],
        [f"AGEGROUP_YEARS{x}" for x in ("00-01", "01-04", "05-09", "10PLUS")],
        ["AGELT1", "AGE1-4", "AGE5-9", "AGE10+"],
        ["Less than 1 year", "From 1 to 4 years", "From 5 to 9 years", "10 years or over"],
    ],
)
def test_bands_as_the_who_and_eurostat_write_them(ages):
    population = Population({"age": ages, "qx": [0.1, 0.2, 0.3, 1.0]})
    assert expected(population, 10, age=0) == pytest.approx(-np.log(0.9 * 0.8 * 0.7))


def test_rolling_periods_stand_for_their_middle_years():
    years = ["2000-2002", "2001-2003", "2002-04"]
    population = Population({"age": ["0+"] * 3, "year": years, "rate": [0.01, 0.02, 0.04]})
    assert "years 2001 up to 2004" in repr(population)
    assert expected(population, 2, age=50, year=2001.5) == pytest.approx(0.005 + 0.02 + 0.02)


@pytest.mark.parametrize(("step", "first"), [(5, 2), (5, 3), (10, 5), (10, 4), (2, 1)])
def test_whole_ages_that_may_be_middles(step, first):
    ages = np.arange(first, 100, step)
    with pytest.warns(HazardWarning, match=f"middles of ranges.*subtract {first}[.]"):
        Population({"age": ages, "rate": 5e-5 * np.exp(0.09 * ages)})


def test_the_usual_starts_are_no_middles():
    ages = np.r_[0, 1, 5:96:10]
    assert "ages 0 up to 105" in repr(Population({"age": ages, "rate": 5e-5 * np.exp(0.09 * ages)}))


def test_a_wide_table_that_also_has_a_column_of_sexes():
    with pytest.raises(ValueError, match="also a column 'sex'"):
        Population({"age": [0], "sex": ["f"], "Female": [0.01], "Male": [0.02]}, by="sex")
