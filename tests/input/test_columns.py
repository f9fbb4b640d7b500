"""Columns in every container, and the messages for those that cannot be used."""

import datetime
import io
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from hazardry import HazardRegressionFitter, HazardWarning, KernelHazardFitter, fit_groups
from tests.helpers import RULES, fitted, hazard, results

DAYS = np.random.default_rng(0).integers(1, 120, 60).astype(float)
EVENTS = np.random.default_rng(1).integers(0, 2, 60)
EXPECTED = hazard(fitted(DAYS, EVENTS))


def read_only(values):
    values = values.copy()
    values.flags.writeable = False
    return values


CONTAINERS = {
    "list": lambda x: x.tolist(),
    "tuple": tuple,
    "generator": lambda x: (value for value in x),
    "int8": lambda x: x.astype(np.int8),
    "uint64": lambda x: x.astype(np.uint64),
    "float16": lambda x: x.astype(np.float16),
    "long double": lambda x: x.astype(np.longdouble),
    "big-endian": lambda x: x.astype(">f8"),
    "strided": lambda x: np.repeat(x, 2)[::2],
    "read-only": read_only,
    "masked": np.ma.masked_array,
    "column": lambda x: x[:, None],
    "decimals": lambda x: [Decimal(int(value)) for value in x],
    "frame": pd.DataFrame,
    "nullable": lambda x: pd.Series(x, dtype="Int64"),
    "arrow": lambda x: pd.Series(x, dtype="float64[pyarrow]"),
    "pyarrow": pa.array,
    "categorical": lambda x: pd.Series(x, dtype="category"),
    "polars": pl.Series,
    "polars frame": lambda x: pl.DataFrame({"x": x}),
}


@pytest.mark.parametrize("container", CONTAINERS.values(), ids=CONTAINERS)
def test_containers(container):
    np.testing.assert_array_equal(hazard(fitted(container(DAYS), container(EVENTS))), EXPECTED)


def test_booleans_text_and_causes():
    partly_text = [f" {x:.1e} " if x < 10 else x for x in DAYS]
    for events in (EVENTS == 1, pd.array(EVENTS == 1), pd.Series(EVENTS == 1, dtype=object)):
        np.testing.assert_array_equal(hazard(fitted(partly_text, events)), EXPECTED)
    for codes, wanted in ((EVENTS + 1, 2), (np.where(EVENTS, "död", "ok"), "död")):
        np.testing.assert_array_equal(
            hazard(fitted(DAYS, codes, event_of_interest=wanted)), EXPECTED
        )


@pytest.mark.parametrize(
    "spans",
    [
        pd.to_timedelta(DAYS, "D"),
        DAYS.astype("timedelta64[D]"),
        [datetime.timedelta(days=x) for x in DAYS],
        pl.Series([datetime.timedelta(days=x) for x in DAYS]),
        pd.Series(pd.to_timedelta(DAYS, "D"), dtype="duration[s][pyarrow]"),
    ],
)
def test_time_spans(spans):
    np.testing.assert_array_equal(hazard(fitted(spans, EVENTS, time_unit="D")), EXPECTED)
    in_weeks = fitted(spans, EVENTS, time_unit="weeks")
    np.testing.assert_allclose(hazard(in_weeks), 7 * EXPECTED)
    assert in_weeks.predict(pd.Timedelta(days=14)).item() == in_weeks.predict(2).item()
    with pytest.raises(ValueError, match="time_unit='days'"):
        fitted(spans)


def test_the_callers_data_is_neither_changed_nor_kept():
    columns = [DAYS.copy(), EVENTS == 1, np.array([50.0, 5.0]), DAYS / 3]
    copies = [column.copy() for column in columns]
    fit = fitted(*columns, bandwidth=2.0)
    before = fit.predict([5, 50]).to_numpy()
    for column, copy in zip(columns, copies, strict=True):
        np.testing.assert_array_equal(column, copy)
        column[:] = 0
    fit.hazard_.iloc[:] = fit.timeline[:] = 0
    np.testing.assert_array_equal(fit.to_frame().hazard, before)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"durations": [1, np.nan, np.nan]}, "durations is missing .* 2 of 3 rows.* position 1"),
        ({"durations": [1, None, 2]}, "durations is missing"),
        ({"durations": pd.array([1, None], dtype="Int64")}, "durations is missing"),
        ({"durations": np.ma.masked_array([1, 2], [0, 1])}, "durations is missing"),
        ({"durations": pd.to_timedelta([1, None], "D"), "time_unit": "h"}, "durations is missing"),
        ({"durations": [1, np.inf]}, "durations is infinite in 1 of 2"),
        ({"durations": [1, -2.5]}, "durations is negative .* -2.5, at position 1"),
        ({"durations": []}, "durations has no rows"),
        ({"durations": [0, 0]}, "all 0"),
        ({"durations": [1e200]}, "must be between"),
        ({"durations": [True, False]}, "must hold numbers"),
        ({"durations": [1j]}, "must hold numbers"),
        ({"durations": np.ones((3, 2))}, r"one column .* \(3, 2\)"),
        ({"durations": [[1], [2, 3]]}, "one column"),
        ({"durations": ["1", "2,5"]}, "not a number .* '2,5'"),
        ({"durations": ["2020-01-31"]}, "subtract the origin"),
        ({"event_observed": ["a", " ", "b"], "event_of_interest": "a"}, "is missing"),
        ({"event_observed": ["0", "1", "1"]}, "as text"),
        ({"durations": ["1_000"]}, "not a number"),
        ({"durations": ["12+"]}, r"'12\+'"),
        ({"durations": pd.date_range("2020", periods=3)}, "subtract the origin"),
        ({"durations": pd.date_range("2020", periods=3, tz="UTC")}, "subtract the origin"),
        ({"durations": [datetime.date(2020, 1, 1)]}, "subtract the origin"),
        ({"event_observed": [1, 0]}, "event_observed has 2 rows but durations has 3"),
        ({"event_observed": [1, 2, 2]}, "codes 1, 2. .*event_of_interest="),
        ({"event_observed": ["a", "b", "a"]}, "codes 'a', 'b'"),
        ({"event_observed": [1, np.nan, 0]}, "event_observed is missing in 1 of 3"),
        ({"event_observed": ["a", np.nan, "b"], "event_of_interest": "a"}, "is missing"),
        ({"event_observed": [0, 1, 2], "event_of_interest": "2"}, "never occurs"),
        ({"event_of_interest": 1}, "needs the event codes"),
        ({"entry": [0, 5, 0]}, "entry is after the exit .* 1 of 3"),
        ({"weights": [1, -1, 1]}, "weights is negative"),
        ({"weights": [0, 0, 0]}, "nobody is ever at risk"),
        ({"weights": [0, 0, 0], "weight_type": "survey"}, "'frequency', 'sampling'"),
        ({"timeline": [-1]}, "timeline is negative"),
        ({"timeline": []}, "timeline is empty"),
        ({"timeline": range(10**12)}, "limit is 1,000,000"),
        ({"alpha": 95}, "between 0 and 1"),
        ({"ci_labels": ["a"]}, "two different names"),
        (
            {"durations": pd.Series([1, 2]), "event_observed": pd.Series([1, 0], index=[1, 0])},
            "different indexes",
        ),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        KernelHazardFitter().fit(**{"durations": [1, 2, 3], **arguments})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *[
            ({"bandwidth": bad}, "'auto', .*a positive number")
            for bad in (0, -1, np.nan, True, "1", [1])
        ],
        ({"bandwidth": "gl_global"}, "Did you mean 'gl-global'"),
        ({"kernel": "Gaussian"}, "Did you mean 'gaussian'"),
        ({"estimator": "na"}, "'nelson-aalen', 'local-likelihood', 'ratio'"),
        ({"estimator": "ratio"}, "takes a number"),
        ({"estimator": "ratio", "bandwidth": 1}, "kernel='lognormal' only"),
        ({"estimator": "local-likelihood", "bandwidth": "cv"}, "takes 'auto' or a number"),
        ({"kernel": "gaussian", "bandwidth": "paper-local"}, "use 'gl-local'"),
        ({"n_jobs": 0}, "n_jobs must be"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        KernelHazardFitter(**options)


def test_a_file_with_decimal_commas_is_refused_not_misread():
    frame = pd.read_csv(io.StringIO("time;event\n1,5;1\n2,25;0\n"), sep=";")
    with pytest.raises(ValueError, match=r"'1,5'.*decimal point"):
        fitted(frame.time, frame.event)


def test_likely_slips_are_caught():
    with pytest.warns(HazardWarning, match="both 'Yes ' and 'yes'"):
        fitted(DAYS, ["yes", "Yes ", "no"] * 20, event_of_interest="yes")
    with pytest.raises(ValueError, match="not a time but a relative spread"):
        fitted(DAYS, kernel="lognormal", bandwidth=30)
    with pytest.warns(HazardWarning, match="run from 60 to 65"):
        KernelHazardFitter().fit_life_table([60, 65, 70], [64, 69, 74], [9, 9, 9], [99, 99, 99])


def test_fractional_counts_are_questioned():
    with pytest.warns(HazardWarning, match="weight_type='sampling'"):
        fitted(DAYS, weights=np.full(60, 1.5))


@pytest.mark.parametrize("rule", [1.0, *RULES])
def test_no_events(rule):
    with pytest.warns(HazardWarning, match="no events"):
        estimate, lower, upper = results(fitted(DAYS, np.zeros_like(EVENTS), bandwidth=rule))
    assert not estimate.any()
    assert not lower.any()
    # The exact upper limit for a Poisson count of 0 is −log(0.025) = 3.689.
    assert np.all((upper >= 3.68 / DAYS.sum()) & (upper < np.inf))


@pytest.mark.parametrize("rule", [1.0, *RULES])
@pytest.mark.parametrize(
    "data",
    [([50, 60], [1, 0]), ([10, 30, 50, 90], None), ([50] * 30, None), (50 + 1e-9 * DAYS, None)],
)
def test_next_to_no_data(rule, data):
    with pytest.warns(HazardWarning, match="only . event|nearly the same time"):
        assert np.isfinite(results(fitted(*data, bandwidth=rule))).all()


@pytest.mark.parametrize(
    "fit",
    [
        lambda d, **o: KernelHazardFitter().fit(d["AVAL"], d["CNSR"], **o),
        lambda d, **o: KernelHazardFitter().fit_frame(d.to_dict("list"), "AVAL", "CNSR", **o),
        lambda d, **o: KernelHazardFitter().fit_frame(
            pl.from_pandas(d).lazy(), "AVAL", "CNSR", **o
        ),
        lambda d, **o: fit_groups(d, "AVAL", "CNSR", by="ARM", **o)[0],
        lambda d, **o: HazardRegressionFitter().fit(d, "AVAL", "CNSR", **o),
    ],
)
def test_a_trials_flag_of_censoring_is_not_silently_the_event(fit):
    rng = np.random.default_rng(0)
    death = rng.exponential(1, 2000)
    censoring = rng.exponential(4, 2000)
    trial = pd.DataFrame(
        {
            "AVAL": np.minimum(death, censoring),
            "CNSR": (censoring < death).astype(int),
            "ARM": np.arange(2000) % 2,
        }
    )
    with pytest.warns(HazardWarning, match="named CNSR.*event_of_interest=0"):
        fit(trial)
    survival = fit(trial, event_of_interest=0).estimate("survival", 1.0)["estimate"].item()
    assert survival == pytest.approx(np.exp(-1), abs=0.04)
    # A test of the column keeps its name, but must give no warning.
    KernelHazardFitter().fit(trial["AVAL"], trial["CNSR"] == 0)
