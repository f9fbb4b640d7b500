"""Lazy frames give the fit that their rows would. `make test-spark` adds Spark and Dask."""

import os
from functools import cache

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from hazardry import HazardWarning, KernelHazardFitter, fit_causes, fit_groups
from hazardry._input import lazy as counting
from hazardry.simulation import simulate
from tests.engine.intervals.helpers import scans
from tests.helpers import results


@cache
def spark():
    from pyspark.sql import SparkSession

    return SparkSession.builder.master("local[2]").config("spark.ui.enabled", "false").getOrCreate()


def in_dask(data):
    import dask.dataframe as dd

    return dd.from_pandas(data, npartitions=3)


ENGINES = {
    "polars": lambda data: pl.from_pandas(data).lazy(),
    "duckdb": duckdb.from_df,
    "spark": lambda data: spark().createDataFrame(data),
    "dask": in_dask,
}


@pytest.fixture(params=os.environ.get("HAZARDRY_ENGINES", "polars duckdb").split())
def lazily(request):
    return ENGINES[request.param]


@cache
def large():
    """More rows than are counted exactly, of which half enter late."""
    rng = np.random.default_rng(0)
    size = 300_000
    entry = rng.uniform(0, 30, size) * (rng.random(size) < 0.5)
    data = simulate(lambda t: 0.01 + 0.03 * np.exp(-t / 20), size, entry=entry, horizon=150, seed=0)
    return data.assign(
        arm=rng.choice(["b", "a"], size), cause=data["event"] * rng.integers(1, 3, size)
    )


def both(lazily, data, *names, **options):
    """The fit to the lazy frame, and the exact one to the same rows in memory."""
    ours = KernelHazardFitter().fit_frame(lazily(data), *names, **options)
    exact = KernelHazardFitter().fit_frame(data, *names, **options)
    return ours, exact


@pytest.mark.parametrize("options", [{}, {"entry": "entry"}])
def test_exact_times_are_merged_with_next_to_no_error(lazily, options):
    ours, exact = both(lazily, large(), "duration", "event", timeline=np.arange(151), **options)
    assert_allclose(results(ours), results(exact), rtol=1e-3)
    assert ours.summary[["subjects", "events", "times"]].equals(
        exact.summary[["subjects", "events", "times"]]
    )
    assert len(ours.event_table) < len(exact.event_table) / 2


@pytest.mark.parametrize("steps", [1, 100])
def test_rounded_times_are_counted_exactly(lazily, steps):
    data = large().assign(
        duration=lambda d: np.ceil(steps * d["duration"]),
        entry=lambda d: np.floor(steps * d["entry"]),
    )
    ours, exact = both(lazily, data, "duration", "event", entry="entry")
    assert_allclose(results(ours), results(exact), rtol=1e-9)
    pd.testing.assert_frame_equal(ours.event_table, exact.event_table)


def test_an_instant_among_merged_times_keeps_its_spike(lazily):
    data = large().copy()
    data.loc[(data["duration"] > 40) & (data.index % 30 == 0), ["duration", "event"]] = 40.0, True
    ours, exact = both(lazily, data, "duration", "event", timeline=[20, 39.99, 41])
    assert_allclose(results(ours), results(exact), rtol=1e-2)  # a third of the limits' width
    assert ours.predict(39.99).item() > 0.1


def test_groups_and_causes(lazily):
    data = large()
    times = [1, 30, 100]
    ours = fit_groups(lazily(data), "duration", "event", by="arm", entry="entry")
    exact = fit_groups(data, "duration", "event", by="arm", entry="entry")
    assert list(ours) == ["a", "b"]
    assert_allclose(ours.ratio(times=times), exact.ratio(times=times), rtol=1e-3)
    ours = fit_causes(lazily(data), "duration", "cause", entry="entry")
    exact = fit_causes(data, "duration", "cause", entry="entry")
    assert_allclose(ours.cumulative_incidence(times), exact.cumulative_incidence(times), rtol=1e-3)


@pytest.mark.parametrize(
    "options", [{"weights": "w"}, {"weights": "w", "weight_type": "sampling"}, {"cluster": "id"}]
)
def test_small_frames_are_exact(lazily, options):
    data = large()[:900].assign(w=np.arange(900) % 3, id=np.arange(900) // 9)
    ours, exact = both(lazily, data, "duration", "event", entry="entry", **options)
    assert_allclose(results(ours), results(exact))


def test_interval_censoring(lazily):
    data = pd.DataFrame(scans(200))
    ours, exact = both(lazily, data, "lower_bound", upper_bound="upper_bound")
    assert_allclose(results(ours), results(exact), rtol=1e-6)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("duration", np.nan, "durations='duration' is missing in 2 of 60 rows"),
        ("duration", -1.0, "is negative in 2"),
        ("duration", np.inf, "is infinite in 2"),
        ("entry", 1e3, "entry='entry' is after the exit in 2"),
        ("arm", None, "by='arm' is missing in 2"),
        ("cause", 7, "must be 0/1 or boolean"),
    ],
)
def test_the_engine_finds_bad_rows(lazily, column, value, message):
    data = large()[:60].assign(cause=1)
    data.loc[[5, 9], column] = value
    with pytest.raises(ValueError, match=message):
        fit_groups(lazily(data), "duration", "cause", by="arm", entry="entry")


def test_rows_that_are_never_at_risk_are_counted(lazily):
    data = large().assign(entry=lambda d: d["entry"].where(d.index > 2, d["duration"]))
    with pytest.warns(HazardWarning, match="3 rows have entry equal to exit"):
        KernelHazardFitter().fit_frame(lazily(data), "duration", "event", entry="entry")


def test_too_many_rows_are_never_brought_back(lazily, monkeypatch):
    monkeypatch.setattr(counting, "MOST_ROWS", 50)
    with pytest.raises(ValueError, match=r"clusters.*60 rows.*the limit is 50"):
        KernelHazardFitter().fit_frame(lazily(large()[:60]), "duration", cluster="arm")
    with pytest.raises(ValueError, match="duration has 120 values, and the limit is 100 groups"):
        fit_groups(lazily(large().query("event")[:120]), "duration", by="duration")


@pytest.mark.parametrize("engine", ["polars", "duckdb"])
def test_time_spans_dates_and_ordered_categories(engine):
    data = large()[:400].assign(span=lambda d: pd.to_timedelta(d["duration"], "D").dt.round("us"))
    data = data.assign(day=pd.Timestamp("2020") + data["span"])
    ours, exact = both(ENGINES[engine], data, "span", "event", time_unit="weeks")
    assert_allclose(results(ours), results(exact), rtol=1e-7)
    for name, message in (
        ("span", "give their unit"),
        ("day", "holds dates"),
        ("arm", "must hold numbers"),
    ):
        with pytest.raises(ValueError, match=message):
            KernelHazardFitter().fit_frame(ENGINES[engine](data), name)
    if engine == "polars":
        ordered = pl.from_pandas(data).with_columns(pl.col("arm").cast(pl.Enum(["b", "a"]))).lazy()
    else:
        ordered = duckdb.from_df(data.assign(arm=pd.Categorical(data["arm"], ["b", "a"])))
    assert list(fit_groups(ordered, "duration", by="arm")) == ["b", "a"]


@pytest.mark.parametrize("weights", [None, "w"])
def test_ages(lazily, weights):
    data = large().assign(duration=lambda d: d["duration"] / 5 + 60, w=lambda d: 1 + d.index % 3)
    data = data.assign(entry=data["entry"] / 5 + 60)
    options = {"entry": "entry", "weights": weights, "timeline": np.arange(60, 91)}
    ours, exact = both(lazily, data, "duration", "event", **options)
    assert_allclose(ours.hazard_, exact.hazard_, rtol=1.5e-3)
