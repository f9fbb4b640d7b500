"""A fit saved by a release gives the same curve, limits and tables for good."""

import lzma
import pickle
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from hazardry._fitter import result_of
from hazardry._paper.settings import Settings
from hazardry._saved.earlier import compare
from tests.saved.cases import readings

FIXTURES = Path(__file__).parent.parent / "fixtures"
SAVED = {
    f"{file.name[:8]}, {name}": case
    for file in sorted(FIXTURES.glob("format-*-fits.pickle.xz"))
    for name, case in pickle.loads(lzma.decompress(file.read_bytes())).items()
}

WORKED_OUT = "periods", "standardised", "survival"
EXACT_NUMBERS = "numbers: summary", "numbers: parameters", "numbers: effect"
# A period's limits were once those of the curve, and are now those of its cumulative hazard.
MEAN_MOVE = {"periods": 0.3, "standardised": 0.2}

pytestmark = pytest.mark.filterwarnings("ignore:some edges in bins")


def to_ten_digits(value):
    """The summary holds numbers as text, and their last digit depends on the processor."""
    return re.sub(r"\d+\.\d+", lambda number: f"{float(number[0]):.10g}", str(value))


def is_smoothed(groups):
    first, second = (result_of(fit).model for fit in list(groups.values())[:2])
    return compare(first, second, alike=True)._is_smoothed


def assert_near_within_limits(ours, saved):
    """A smoothed contrast is not stored, but worked out by today's code."""
    np.testing.assert_array_equal(ours["time"], saved["time"])
    name = list(saved)[-3]
    scale = np.log if name == "ratio" else np.asarray
    widths = scale(saved["upper"]) - scale(saved["lower"])
    moves = {x: np.abs(scale(ours[x]) - scale(saved[x])) / widths for x in (name, "lower", "upper")}
    np.testing.assert_array_equal(np.isnan(ours[name]), np.isnan(saved[name]))
    assert np.nanmax(moves[name]) < 0.05
    assert np.nanmean([moves["lower"], moves["upper"]]) < 0.2


def assert_worked_out_alike(ours, saved, table):
    """Numbers come from today's code. Their limits may move by a part of the width."""
    if (
        table == "periods"
        and not saved["events"].any()
        and ours["upper"][0] > 2 * saved["upper"][0]
    ):
        # Without events, format 4 now gives each period the score limit of its own count.
        np.testing.assert_allclose(ours["upper"] * ours["exposure"], 1.96**2, rtol=0.1)
        saved = saved | {"upper": ours["upper"]}
    for name, values in saved.items():
        where = f"{table}: {name}"
        if values.dtype.kind != "f":
            assert list(ours[name]) == list(values), where
        elif name.endswith(("lower", "upper")):
            curve = name[: -len("lower")]
            widths = saved[f"{curve}upper"] - saved[f"{curve}lower"]
            known = np.isfinite(values) & np.isfinite(widths)
            moves = np.abs(ours[name][known] - values[known]) / (widths[known] + 1e-9)
            assert not np.isnan(moves).any(), where
            assert moves.sum() <= MEAN_MOVE.get(table, 0.1) * len(moves), (where, moves)
        else:
            atol = 0.02 if name == "p_value" else 1e-12
            np.testing.assert_allclose(ours[name], values, rtol=2e-4, atol=atol, err_msg=where)


def assert_reads_as_saved(fit, expected):
    actual = readings(fit, any(table.startswith("numbers") for table in expected))
    for table, columns in expected.items():
        assert list(actual[table]) == list(columns)
        if table.startswith(("ratio ", "difference ")) and is_smoothed(fit):
            assert_near_within_limits(actual[table], columns)
            continue
        if table in WORKED_OUT or (table.startswith("numbers") and table not in EXACT_NUMBERS):
            assert_worked_out_alike(actual[table], columns, table)
            continue
        for name, values in columns.items():
            ours, where = actual[table][name], f"{table}: {name}"
            if values.dtype.kind == "f":  # vector paths differ in the last digits
                np.testing.assert_allclose(ours, values, rtol=1e-8, atol=1e-14, err_msg=where)
            else:
                assert list(map(to_ten_digits, ours)) == list(map(to_ten_digits, values)), where


@pytest.mark.parametrize("name", SAVED)
def test_a_released_fit_opens_whole_and_can_be_saved_again(name):
    saved, expected = SAVED[name]
    fit = pickle.loads(saved)
    assert_reads_as_saved(fit, expected)
    assert_reads_as_saved(pickle.loads(pickle.dumps(fit)), expected)


def test_a_last_digit_does_not_grow_in_the_limits_of_a_profile():
    def limits(factor):
        models = pickle.loads(SAVED["format-4, parametric"][0])
        for sample in models._samples.values():
            fit = sample.fits["generalized_gamma"]
            assert fit.is_loose
            sample.fits["generalized_gamma"] = replace(fit, free=fit.free * factor)
        return models.estimate("restricted_mean", 60)[["lower", "upper"]]

    for digits in (1, 2, 3):
        np.testing.assert_allclose(limits(1 + digits * 4e-16), limits(1), rtol=5e-9)


def test_retuning_leaves_saved_fits_alone(monkeypatch):
    retuned = tuple(2 * value for value in Settings.__init__.__defaults__)
    monkeypatch.setattr(Settings.__init__, "__defaults__", retuned)
    assert Settings().slope_ridge == retuned[0]
    for name in ("auto", "knn", "fixed likelihood"):
        saved, expected = SAVED[f"format-1, {name}, rounded up"]
        assert_reads_as_saved(pickle.loads(saved), expected)


@pytest.mark.parametrize("version", [1, 2])
def test_an_earlier_fit_is_not_held_level_near_time_0(version):
    name = next(name for name in SAVED if name.startswith(f"format-{version}"))
    state = pickle.loads(SAVED[name][0]).__getstate__()
    assert state["fit"]["model"]["settings"]["first_events"] == 0
