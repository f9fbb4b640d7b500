"""Frames of every kind, and what users of lifelines type."""

import copy
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from lifelines import KaplanMeierFitter, NelsonAalenFitter
from numpy.testing import assert_allclose

from hazardry import (
    HazardGroups,
    HazardRegressionFitter,
    KernelHazardFitter,
    fit_causes,
    fit_groups,
)
from tests.helpers import censored_sample, results

EXITS, OBSERVED = censored_sample()
DATA = pd.DataFrame({"time": EXITS, "died": OBSERVED, "arm": ["placebo", "drug"] * 200})
FIT = KernelHazardFitter().fit(EXITS, OBSERVED, label="all")


@pytest.mark.parametrize("convert", [pd.DataFrame, dict, pl.from_pandas, pa.Table.from_pandas])
def test_fit_frame_is_fit(convert):
    fit = KernelHazardFitter().fit_frame(
        convert(DATA), "time", "died", label="x", ci_labels=["l", "u"]
    )
    np.testing.assert_array_equal(results(fit), results(FIT))
    assert (list(fit.hazard_), list(fit.confidence_interval_)) == (["x"], ["l", "u"])


def test_categories_keep_their_order():
    ordered = DATA.assign(arm=pd.Categorical(DATA["arm"], ["placebo", "drug"], ordered=True))
    enum = pl.from_pandas(DATA).with_columns(
        pl.col("arm").cast(pl.Enum(["placebo", "none", "drug"]))
    )
    for data in (ordered, enum, pa.Table.from_pandas(ordered)):
        assert list(fit_groups(data, "time", "died", by="arm")) == ["placebo", "drug"]
        assert list(fit_causes(data, "time", "arm", censored=None)) == ["placebo", "drug"]
        assert list(HazardRegressionFitter().fit(data, "time", "died").params_.index) == [
            "arm[T.drug]"
        ]


@pytest.mark.parametrize(
    ("columns", "advice"),
    [
        (["Time", "died"], "Did you mean 'Time'"),
        ([" time ", "died"], "Did you mean ' time '"),
        (["\ufefftime", "died"], "Did you mean"),
        (["id;time;died"], "separated by semicolons"),
        (["time\tdied"], "separated by tabs"),
        (["time", "time"], "several columns named 'time'"),
    ],
)
def test_a_missing_column_gets_advice(columns, advice):
    with pytest.raises(ValueError, match=advice):
        KernelHazardFitter().fit_frame(pd.DataFrame(1.0, [0], columns), "time")


def test_groups_take_every_option_of_fit():
    groups = fit_groups(
        DATA, "time", "died", by="arm", label="2020", ci_labels=["l", "u"], alpha=0.2
    )
    assert (list(groups["drug"].hazard_), list(groups["drug"].confidence_interval_)) == (
        ["2020, drug"],
        ["l", "u"],
    )
    with pytest.raises(ValueError, match="Did you mean 'rounding'"):
        KernelHazardFitter().fit_frame(DATA, "time", roundng="up")


def test_steps_at_any_times_are_those_of_lifelines():
    times = [70, 0, EXITS[3], 1e4]
    survival = (
        KaplanMeierFitter().fit(EXITS, OBSERVED, label="all").survival_function_at_times(times)
    )
    pd.testing.assert_series_equal(
        FIT.survival_function_at_times(times), survival, check_names=False
    )
    totals = NelsonAalenFitter(nelson_aalen_smoothing=False).fit(EXITS, OBSERVED)
    assert_allclose(FIT.cumulative_hazard_at_times(times), totals.cumulative_hazard_at_times(times))
    assert FIT.cumulative_hazard_at_times(3, label="x").name == "x"


def test_censoring_marks_and_limits_in_the_legend(ax):
    FIT.plot(
        ax, show_censors=True, censor_styles={"ms": 3}, ci_legend=True, loc=slice(10, 60), per=2
    )
    curve, marks = ax.lines
    shown = curve.get_xdata()[[0, -1]]
    assert_allclose(shown, [10, 60], atol=1)
    censored = np.sort(EXITS[~OBSERVED & (shown[0] <= EXITS) & (shown[1] >= EXITS)])
    assert_allclose(marks.get_xydata().T, [censored, 2 * FIT.predict(censored)])
    assert marks.get_markersize() == 3
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["all", "all, limits"]


@pytest.mark.parametrize("option", ["ci_force_lines", "ci_only_lines"])
def test_limits_as_lines(ax, option):
    FIT.plot(ax, iloc=slice(5), c="red", **{option: True})
    assert not ax.collections
    assert_allclose([line.get_ydata() for line in ax.lines], results(FIT)[:, :5])


def test_unknown_plot_options_are_refused_by_name(ax):
    groups = fit_groups(DATA, "time", "died", by="arm")
    for draw in (FIT.plot, FIT.plot_bandwidth, groups.plot, groups.plot_ratio):
        with pytest.raises(ValueError, match=r"got 'ci_shwo'\. Did you mean 'ci_show'"):
            draw(ax=ax, ci_shwo=False)


class Noted:
    def __init__(self, note, *arguments):
        super().__init__(*arguments)
        self.note = note


class NotedFitter(Noted, KernelHazardFitter):
    pass


class NotedGroups(Noted, HazardGroups):
    pass


class NotedRegression(Noted, HazardRegressionFitter):
    pass


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_subclass_keeps_its_attributes(duplicate):
    fitter = NotedFitter([1]).fit(EXITS)
    assert len(fitter.hazard_)  # a cached result, which is not to be saved
    for original in (fitter, NotedGroups([1], {0: FIT}), NotedRegression([1]).fit(DATA, "time")):
        again = duplicate(original)
        assert (type(again), again.note) == (type(original), [1])
        assert again.note is not original.note
        assert list(original.__getstate__()["attributes"]) == ["note"]


def test_cumulative_incidence_by_hand(ax):
    data = {"t": [1, 2, 2, 3, 4, 5] * 10, "why": ["a", "b", "-", "a", "b", "-"] * 10}
    causes = fit_causes(data, "t", "why", censored="-", rounding="none", bandwidth=1)
    table = causes.cumulative_incidence([0.5, 3, 5, 6])
    assert list(table) == ["why", "time", "incidence", "lower", "upper"]
    # Each step is S(t−)·d/Y. For a they are 1/6 at time 1 and (2/3)·(1/3) at 3, and for b they are
    # (5/6)·(1/5) at time 2 and (4/9)·(1/2) at 4.
    assert_allclose(table["incidence"], np.array([0, 7, 7, np.nan, 0, 3, 7, np.nan]) / 18)
    assert_allclose(
        causes.cumulative_incidence([1])["upper"][0], np.exp(1.959964 * np.sqrt(5 / 60)) / 6
    )
    causes.plot_cumulative_incidence(ax)
    assert_allclose(ax.lines[0].get_ydata(), np.array([0, 3, 3, 7, 7]) / 18)
    assert ax.lines[0].get_drawstyle() == "steps-post"
    with pytest.raises(ValueError, match="as fit_causes gives"):
        HazardGroups({0: FIT}).cumulative_incidence()
