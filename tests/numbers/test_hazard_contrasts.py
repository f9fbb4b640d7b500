"""Ratios and differences, against root finding on limits that were worked out separately."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from hazardry import HazardGroups, HazardWarning, KernelHazardFitter
from tests.public.expected import Sample, difference_limits, gaussian_band_z, normal_z, ratio_limits

# Sizes differ, so that the two curves' limits cannot stand in for each other.
SAMPLES = {"a": Sample.draw(300, 1), "b": Sample.draw(60, 2, 4.0), "c": Sample.draw(150, 3, 7.0)}
WIDTHS = {"a": 0.7, "b": 1.2, "c": 1.0}
TIMES = np.linspace(1, 5, 21)
LIMITS = {"ratio": ratio_limits, "difference": difference_limits}
kinds = pytest.mark.parametrize("kind", LIMITS)


def fit(key, timeline=TIMES, **options):
    fitter = KernelHazardFitter("gaussian", WIDTHS[key], label=key)
    return fitter.fit(**SAMPLES[key].columns, timeline=timeline, **options)


def groups(keys="ab", **options):
    return HazardGroups({key: fit(key, **options) for key in keys})


def check(table, kind, pair, z, times=TIMES, per=1):
    curves = [SAMPLES[key].limited(times, WIDTHS[key], z) for key in pair]
    assert list(table) == ["time", kind, "lower", "upper"]
    assert_allclose(table.T, [times, *(per * LIMITS[kind](*curves))])


@kinds
@pytest.mark.parametrize(
    ("of_fit", "given", "used"), [(None, None, 0.05), (0.3, None, 0.3), (0.3, 0.01, 0.01)]
)
def test_pointwise_limits(kind, of_fit, given, used):
    check(getattr(groups(alpha=of_fit), kind)(alpha=given), kind, "ba", normal_z(used))


@kinds
@pytest.mark.parametrize("pair", ["ab", "ba"])
def test_a_band_takes_the_level_of_the_rougher_curve(kind, pair):
    table = getattr(groups(), kind)(*pair, band=True, alpha=0.1)
    check(table, kind, pair, gaussian_band_z(0.1, TIMES, 0.7))


def test_per_scales_the_difference_at_the_times_given():
    times = np.array([4.0, 1.5])
    table = groups().difference(times=times, per=1000)
    check(table, "difference", "ba", normal_z(0.05), times, 1000)


@kinds
@pytest.mark.parametrize(
    ("keys", "named", "pair"),
    [
        ("ab", {"group": "a"}, "ab"),
        ("ab", {"reference": "b"}, "ab"),
        ("abc", {"group": "c"}, "ca"),
        ("abc", {"group": "a"}, "ab"),
        ("abc", {"group": "b", "reference": "c"}, "bc"),
    ],
)
def test_which_groups_are_compared(kind, keys, named, pair):
    table = getattr(groups(keys), kind)(**named, times=[2.0])
    check(table, kind, pair, normal_z(0.05), [2.0])
    assert table.columns.name == (" / " if kind == "ratio" else " − ").join(pair)


@pytest.mark.parametrize(
    ("keys", "named"),
    [("abc", {}), ("a", {}), ("a", {"group": "a"}), ("ab", {"group": "a", "reference": "a"})],
)
def test_a_pair_that_is_not_clear_is_refused(keys, named):
    with pytest.raises(ValueError, match="two different groups"):
        groups(keys).ratio(**named)


def test_the_default_times_are_those_that_both_cover():
    both = HazardGroups({"a": fit("a", [0, 4]), "b": fit("b", [1, 6])})
    assert_allclose(both.ratio()["time"], np.linspace(1, 4, 301))
    with pytest.raises(ValueError, match="do not overlap"):
        HazardGroups({"a": fit("a", [0, 2]), "b": fit("b", [2, 6])}).ratio()


def test_times_may_be_spans():
    table = groups(time_unit="days").ratio(times=pd.to_timedelta([36], "h"))
    check(table, "ratio", "ba", normal_z(0.05), [1.5])


def test_against_a_group_without_events():
    with pytest.warns(HazardWarning, match="no events"):
        none = KernelHazardFitter("gaussian", 1).fit([9.0] * 50, [0] * 50, TIMES)
    both, z = HazardGroups({"a": fit("a"), "none": none}), normal_z(0.05)
    empty = np.outer([0, 0, z * z / (2 * np.sqrt(np.pi)) / 50], np.ones(21))
    other = SAMPLES["a"].limited(TIMES, 0.7, z)
    assert_allclose(both.difference().T[1:], difference_limits(empty, other))
    # 0 − r·a has the upper limit −r·a + √(upper² + r²·(a − a_low)²), which is 0 at this r.
    highest = empty[2] / np.sqrt(other[0] ** 2 - (other[0] - other[1]) ** 2)
    assert_allclose(both.ratio().T[1:], [np.zeros(21), np.zeros(21), highest])
    assert_allclose(both.ratio("a")["lower"], 1 / highest)
    assert np.isposinf(both.ratio("a")["upper"]).all()
