"""`fit_groups`, `fit_causes` and `HazardGroups`: each option reaches each group."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from hazardry import HazardGroups, KernelHazardFitter, fit_causes, fit_groups
from tests.public.expected import Sample, band_limits, gaussian_band_z, normal_z

SAMPLES = {
    "new": Sample.draw(90, 1, late=True, weighted=True),
    "old": Sample.draw(140, 2, 7.0, late=True, weighted=True),
}
DATA = pd.concat(
    [pd.DataFrame(vars(sample)).assign(arm=key) for key, sample in SAMPLES.items()],
    ignore_index=True,
).sample(frac=1, random_state=0)
TIMES = np.linspace(1, 6, 21)
OPTIONS = {
    "entry": "entry",
    "weights": "weights",
    "kernel": "gaussian",
    "bandwidth": 1.1,
    "timeline": TIMES,
    "rounding": "none",
}


def by_arm(data=DATA, **options):
    return fit_groups(data, "durations", "observed", **{"by": "arm"} | OPTIONS | options)


def results(fitter):
    return fitter.to_frame()[["hazard", "lower", "upper"]].T


def test_each_group_has_its_own_rows_and_the_options():
    groups = by_arm(alpha=0.2, n_jobs=1, progress=True)
    assert (list(groups), len(groups), groups.name) == (["new", "old"], 2, "arm")
    for key, sample in SAMPLES.items():
        assert_allclose(results(groups[key]), sample.limited(TIMES, 1.1, normal_z(0.2)))
        assert list(groups[key].hazard_) == [key]
        assert (groups[key].n_jobs, groups[key].progress) == (1, True)


def test_without_an_event_column_everyone_has_the_event():
    groups = fit_groups(DATA, "durations", by="arm", **OPTIONS)
    sample = replace(SAMPLES["new"], observed=np.ones(90, bool))
    assert_allclose(groups["new"].hazard_["new"], sample.smoothed(TIMES, 1.1)[0])


def test_the_options_for_reading_rows():
    data = DATA.assign(
        durations=pd.to_timedelta(DATA["durations"], "D"), observed=DATA["observed"] + 1
    )
    options = {"event_of_interest": 2, "time_unit": "days", "weight_type": "sampling"}
    groups = by_arm(data, timeline=pd.to_timedelta(TIMES, "D"), **options)
    sample = SAMPLES["old"]
    s, weights = sample.durations[sample.observed], sample.weights[sample.observed]
    terms = stats.norm.pdf(s, TIMES[:, None], 1.1) * weights / sample.at_risk(s)
    expected = band_limits(
        terms.sum(axis=1), (terms**2).sum(axis=1), gaussian_band_z(0.05, TIMES, 1.1)
    )
    assert_allclose(groups["old"].confidence_band().T, expected)


def test_the_estimator_reaches_the_groups():
    summary = by_arm(estimator="local-likelihood").summary
    assert summary["estimator"].tolist() == ["local-likelihood"] * 2


def test_the_summary_has_a_row_for_each_group():
    groups = by_arm()
    assert (groups.summary.index.name, list(groups.summary.index)) == ("arm", ["new", "old"])
    counts = [[s.weights.sum(), s.weights @ s.observed] for s in SAMPLES.values()]
    assert groups.summary[["subjects", "events"]].to_numpy().tolist() == counts
    assert repr(groups).split()[-5:] == ["old", *(f"{x:g}" for x in counts[1]), "fixed", "1.1"]


@pytest.mark.parametrize("band", [False, True])
def test_the_long_table(band):
    times = np.linspace(5, 2, 16)
    table = by_arm().to_frame(times, per=100, band=band, alpha=0.3)
    assert list(table) == ["arm", "time", "hazard", "lower", "upper", "bandwidth"]
    assert list(table.index) == list(range(32))
    for key, sample in SAMPLES.items():
        hazard, *limits = sample.limited(times, 1.1, normal_z(0.3))
        if band:
            limits = band_limits(*sample.smoothed(times, 1.1), gaussian_band_z(0.3, times, 1.1))
        rows = table.loc[table["arm"] == key, ["time", "hazard", "lower", "upper"]]
        assert_allclose(rows.T, [times, *np.multiply(100, [hazard, *limits])])


def test_the_long_table_by_default():
    expected = np.hstack([s.limited(TIMES, 1.1, normal_z(0.05)) for s in SAMPLES.values()])
    assert_allclose(results(by_arm()), expected)


def test_several_columns_and_ordered_categories():
    data = DATA.assign(
        arm=pd.Categorical(DATA["arm"], ["old", "unused", "new"]), site=DATA.index % 2
    )
    groups = by_arm(data, by=["arm", "site"])
    assert list(groups) == [("old", 0), ("old", 1), ("new", 0), ("new", 1)]
    assert groups.name == "arm, site"
    odd = Sample(*(column[1::2] for column in vars(SAMPLES["new"]).values()))
    assert_allclose(groups["new", 1].hazard_["new, 1"], odd.smoothed(TIMES, 1.1)[0])
    assert groups.summary.index.tolist() == list(groups)


@pytest.mark.parametrize(
    ("codes", "named", "causes"),
    [
        ([2, 0, 1], {}, [1, 2]),
        (["y", "-", "x"], {"censored": "-"}, ["x", "y"]),
        ([2, 0, 1], {"censored": None}, [0, 1, 2]),
    ],
)
def test_each_cause_is_censored_by_the_others(codes, named, causes):
    sample, column = SAMPLES["old"], np.resize(codes, 140)
    groups = fit_causes({**vars(sample), "why": column}, "durations", "why", **named, **OPTIONS)
    assert (list(groups), groups.name) == (causes, "why")
    for cause in causes:
        expected = replace(sample, observed=column == cause).limited(TIMES, 1.1, normal_z(0.05))
        assert_allclose(results(groups[cause]), expected)


@pytest.mark.parametrize(
    ("named", "column"), [({}, "group"), ({"name": "site"}, "site"), ({"name": "time"}, "group")]
)
def test_groups_of_ones_own_keep_their_order_and_name(named, column):
    fitters = {
        key: KernelHazardFitter(bandwidth=1).fit(**SAMPLES[key].columns) for key in ("old", "new")
    }
    groups = HazardGroups(fitters, **named)
    fitters.clear()
    assert groups.to_frame([2]).iloc[:, 0].to_dict() == {0: "old", 1: "new"}
    assert groups.to_frame([2]).columns[0] == column
    with pytest.raises(KeyError, match=r"there are \['old', 'new'\]"):
        groups["absent"]
