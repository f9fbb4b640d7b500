"""What each plot option draws, read back from the Axes."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import same_color
from numpy.testing import assert_allclose

from hazardry import (
    HazardGroups,
    HazardRegressionFitter,
    HazardWarning,
    KernelHazardFitter,
    fit_groups,
)
from tests.public.expected import (
    Sample,
    band_limits,
    difference_limits,
    gaussian_band_z,
    normal_z,
    ratio_limits,
)

SAMPLES = {"a": Sample.draw(150, 1, weighted=True), "b": Sample.draw(200, 2, 7.0, late=True)}
TIMES, B, Z = np.linspace(1, 7, 25), 1.0, normal_z(0.05)
BAND_Z = gaussian_band_z(0.05, TIMES, B)


def fit(key="a", **options):
    fitter = KernelHazardFitter("gaussian", B, label=key)
    return fitter.fit(**SAMPLES[key].columns | {"timeline": TIMES} | options)


def groups(**options):
    return HazardGroups({key: fit(key, **options) for key in SAMPLES}, "arm")


def shades(ax):
    return [part for part in ax.collections if isinstance(part, PolyCollection)]


def outline(shade):
    """The lower and the upper edge at each time."""
    x, y = shade.get_paths()[0].vertices.T
    return np.transpose([[y[x == t].min(), y[x == t].max()] for t in TIMES])


def written_at_risk(ax):
    """The rows under the axis, from the top: the name, the ticks and the counts."""
    rows = {}
    for text in ax.texts:
        rows.setdefault(-text.xyann[1], []).append(text)
    return [
        (name.get_text(), [x.xy[0] for x in counts], [x.get_text() for x in counts])
        for name, *counts in (rows[depth] for depth in sorted(rows))
    ]


@pytest.mark.parametrize("method", ["plot", "plot_hazard"])
def test_the_defaults(ax, method):
    assert getattr(fit(), method)() is ax
    hazard, *limits = SAMPLES["a"].limited(TIMES, B, Z)
    (line,), (shade,) = ax.lines, ax.collections
    assert_allclose(line.get_data(), [TIMES, hazard])
    assert_allclose(outline(shade), limits)
    assert (shade.get_alpha(), line.get_marker(), len(ax.texts)) == (0.2, "None", 0)
    assert (ax.get_xscale(), ax.get_yscale(), ax.get_xlim()) == ("linear", "linear", (1, 7))
    assert ax.get_ylim()[0] == 0
    assert 1 <= ax.get_ylim()[1] / np.max(limits) < 1.25
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["a"]


def test_the_band_per_and_opacity(ax):
    fit(alpha=0.2).plot(ax, band=True, per=100, ci_alpha=0.6, color="red")
    hazard, variance = SAMPLES["a"].smoothed(TIMES, B)
    (shade,) = ax.collections
    assert_allclose(ax.lines[0].get_ydata(), 100 * hazard)
    limits = band_limits(hazard, variance, gaussian_band_z(0.2, TIMES, B))
    assert_allclose(outline(shade) / 100, limits)
    assert_allclose(shade.get_facecolor(), [[1, 0, 0, 0.6]])


@pytest.mark.parametrize("crude", [True, 3, [0.5, 2, 6]], ids=str)
def test_raw_rates(ax, crude):
    sample = SAMPLES["a"]
    count = int(np.sqrt(sample.weights @ sample.observed)) if crude is True else crude
    edges = np.linspace(1, 7, count + 1) if np.ndim(crude) == 0 else np.array(crude)
    fit().plot(ax, crude=crude, per=10, ci_show=False)
    (steps,) = ax.collections
    assert isinstance(steps, LineCollection)
    rates = 10 * sample.events_in(edges) / sample.exposure_in(edges)
    assert_allclose(
        np.reshape(steps.get_segments(), (-1, 4)).T, [edges[:-1], rates, edges[1:], rates]
    )
    assert ax.get_ylim()[1] >= rates.max()


def test_a_log_axis_fits_the_limits(ax):
    fit().plot(ax, logy=True)
    limits, (low, high) = SAMPLES["a"].limited(TIMES, B, Z), ax.get_ylim()
    assert ax.get_yscale() == "log"
    assert 1 <= limits.min() / low < 1.5
    assert 1 <= high / limits.max() < 1.5


@pytest.mark.parametrize("logy", [False, True])
def test_wild_limits_in_the_tail_do_not_flatten_the_curve(ax, logy):
    times = np.linspace(1, 40, 40)
    fit(timeline=times).plot(ax, logy=logy)
    hazard = SAMPLES["a"].smoothed(times, B)[0]
    assert hazard.max() < ax.get_ylim()[1] < 6 * hazard.max()
    assert ax.get_ylim()[0] < hazard[0]


PLOTS = {
    "hazard": lambda **options: fit().plot_hazard(**options),
    "bandwidth": lambda **options: fit().plot_bandwidth(**options),
    "groups": lambda **options: groups().plot(at_risk_counts=False, **options),
    "ratio": lambda **options: groups().plot_ratio(**options),
    "difference": lambda **options: groups().plot_difference(**options),
}


@pytest.mark.parametrize("kind", PLOTS)
def test_options_of_the_axes_and_the_line(ax, kind):
    named = {"title": "T", "xlabel": "X", "ylabel": "Y", "xlim": (2, 5), "ylim": (0.1, 3)}
    drawn = PLOTS[kind](
        figsize=(3, 2), grid=True, legend=False, logx=True, lw=4, label="L", **named
    )
    assert drawn.figure is not ax.figure
    assert drawn.figure.get_size_inches().tolist() == [3, 2]
    assert {name: plt.getp(drawn, name) for name in named} == named
    assert (drawn.get_xscale(), drawn.get_legend()) == ("log", None)
    assert drawn.get_ygridlines()[0].get_visible()
    assert (drawn.lines[0].get_linewidth(), drawn.lines[0].get_label()) == (4, "L")


@pytest.mark.parametrize("kind", PLOTS)
def test_the_axes_given_are_used_rather_than_the_current_ones(ax, kind):
    current = plt.subplots()[1]
    assert PLOTS[kind](ax=ax) is ax
    assert (ax.has_data(), current.has_data()) == (True, False)


@pytest.mark.parametrize(
    ("unit", "per", "xlabel", "ylabel"),
    [
        (None, 1, "Time", "Hazard"),
        (None, 1000, "Time", "Hazard per 1,000 units of time at risk"),
        ("d", 1, "Time (days)", "Hazard per day"),
        ("year", 100_000, "Time (years)", "Hazard per 100,000 person-years"),
        ("km", 1, "Time (km)", "Hazard per km"),
        ("km", 100, "Time (km)", "Hazard per 100 km"),
    ],
)
def test_axis_labels(ax, unit, per, xlabel, ylabel):
    fit(time_unit=unit).plot(ax, per=per)
    assert (ax.get_xlabel(), ax.get_ylabel()) == (xlabel, ylabel)


def test_the_bandwidth_over_time(ax):
    sample = SAMPLES["b"]
    fitter = KernelHazardFitter("gaussian", "knn").fit(**sample.columns, timeline=TIMES)
    k = int(np.ceil(0.7 * sample.observed.sum() ** (2 / 3)))
    distances = np.sort(np.abs(TIMES[:, None] - sample.durations[sample.observed]))[:, k - 1]
    assert_allclose(fitter.plot_bandwidth(ax).lines[0].get_data(), [TIMES, distances])


def test_a_single_time_gets_a_marker(ax):
    assert fit(timeline=[3]).plot(ax).lines[0].get_marker() == "o"


@pytest.mark.parametrize("weight_type", ["frequency", "sampling"])
def test_numbers_at_risk_are_in_the_users_weights(ax, weight_type):
    sample = replace(SAMPLES["a"], weights=10 * SAMPLES["a"].weights)
    fit(weights=sample.weights, weight_type=weight_type).plot(ax, at_risk_counts=True)
    ticks = list(range(1, 8))
    left = sample.weights * (sample.durations <= np.array(ticks)[:, None])
    rows = {"At risk": sample.at_risk(ticks), "Censored": left @ ~sample.observed}
    rows["Events"] = left @ sample.observed
    assert written_at_risk(ax) == [
        (name, ticks, [f"{count:,.0f}" for count in counts]) for name, counts in rows.items()
    ]


def test_a_life_table_has_mean_numbers_at_risk(ax):
    fitter = KernelHazardFitter(bandwidth=1).fit_life_table([0, 3], [3, 8], [30, 20], [270, 200])
    (heading, ticks, counts), events = written_at_risk(fitter.plot(ax, at_risk_counts=True))
    assert (heading, ticks[0], ticks[-1]) == ("Mean at risk", 0, 8)
    assert counts == ["90" if tick <= 3 else "40" for tick in ticks]
    assert (events[0], events[2][3], events[2][-1]) == ("Events", "30", "50")


def test_groups_have_their_curves_colours_legend_and_numbers_at_risk(ax):
    groups().plot(ax, per=10, band=True, ci_alpha=0.4, color=["red", "blue"])
    drawn = ax.lines, shades(ax), written_at_risk(ax)[1:], ["red", "blue"]
    for key, line, shade, (name, ticks, counts), color in zip(SAMPLES, *drawn, strict=True):
        hazard, variance = SAMPLES[key].smoothed(TIMES, B)
        assert_allclose(line.get_ydata(), 10 * hazard)
        assert_allclose(outline(shade) / 10, band_limits(hazard, variance, BAND_Z))
        assert (line.get_color(), line.get_label(), name) == (color, key, key)
        assert same_color(shade.get_facecolor()[0], (color, 0.4))
        assert [int(count) for count in counts] == SAMPLES[key].at_risk(ticks).tolist()
    assert ax.get_legend().get_title().get_text() == "arm"


def test_groups_pass_on_the_other_options(ax):
    groups().plot(ax, ci_show=False, crude=[1, 7], logy=True, at_risk_counts=False, color=[0, 1, 0])
    rates = [(s.events_in([1, 7]) / s.exposure_in([1, 7])).item() for s in SAMPLES.values()]
    assert_allclose([steps.get_segments()[0][0, 1] for steps in ax.collections], rates)
    assert (ax.get_yscale(), len(ax.texts)) == ("log", 0)
    assert all(same_color(line.get_color(), "lime") for line in ax.lines)


@pytest.mark.parametrize(("count", "rows"), [(8, 9), (9, 0), (21, 0)])
def test_many_groups_stay_apart_and_lose_the_numbers_at_risk(ax, count, rows):
    HazardGroups(dict.fromkeys(range(count), fit())).plot(ax, ci_show=False)
    assert len(written_at_risk(ax)) == rows
    assert len({(line.get_color(), line.get_linestyle()) for line in ax.lines}) == count


def test_a_group_with_next_to_no_events_does_not_set_the_scale(ax):
    with pytest.warns(HazardWarning, match="only 2 events"):
        few = KernelHazardFitter("gaussian", 0.1).fit([2, 3.3], timeline=TIMES, rounding="none")
    HazardGroups({"a": fit(), "few": few}).plot(ax, crude=True, at_risk_counts=False)
    assert ax.get_ylim()[1] < 1 < ax.lines[1].get_ydata().max()
    assert few.plot(plt.subplots()[1]).get_ylim()[1] > ax.lines[1].get_ydata().max()


@pytest.mark.parametrize(
    ("pair", "options"),
    [("ba", {}), ("ab", {"group": "a", "reference": "b", "band": True, "ci_alpha": 0.5})],
)
@pytest.mark.parametrize("kind", ["ratio", "difference"])
def test_contrasts(ax, kind, pair, options):
    both = groups(time_unit="days")
    curves = [SAMPLES[key].limited(TIMES, B, BAND_Z if options else Z) for key in pair]
    if kind == "ratio":
        both.plot_ratio(**options)
        expected, facts = ratio_limits(*curves), (1, "log", " / ".join(pair), "Hazard ratio")
    else:
        both.plot_difference(per=100, **options)
        expected = 100 * difference_limits(*curves)
        facts = 0, "linear", " − ".join(pair), "Hazard difference per 100 person-days"
    (line, null), (shade,) = ax.lines, ax.collections
    assert_allclose([line.get_xdata(), line.get_ydata(), *outline(shade)], [TIMES, *expected])
    assert (null.get_ydata()[0], ax.get_yscale(), line.get_label(), ax.get_ylabel()) == facts
    assert (shade.get_alpha(), ax.get_xlabel()) == (options.get("ci_alpha", 0.2), "Time (days)")
    low, high = ax.get_ylim()
    assert low <= min(facts[0], expected[0].min()) < max(facts[0], expected[0].max()) <= high


@pytest.mark.parametrize("kind", ["hazard", "ratio", "survival", "regression", "effects"])
def test_a_log_axis_has_times_that_are_even_in_the_log(kind, ax):
    rng = np.random.default_rng(0)
    ages = np.append(0.003 + rng.exponential(0.05, 200), 80 * rng.weibull(6, 3000))
    data = {"age": ages, "sex": np.arange(3200) % 2}
    groups = fit_groups(data, "age", by="sex")
    model = HazardRegressionFitter().fit(data, "age")
    {
        "hazard": lambda: groups.plot(ax, logx=True),
        "ratio": lambda: groups.plot_ratio(ax=ax, logx=True),
        "survival": lambda: groups.plot_estimate("survival", ax=ax, logx=True),
        "regression": lambda: model.plot_hazard({"sex": [0]}, ax=ax, logx=True),
        "effects": lambda: model.plot_hazard_ratios(ax=ax, logx=True),
    }[kind]()
    times = np.asarray(max((line.get_xdata() for line in ax.lines), key=len))
    assert times[times > 0][0] < 0.005
    assert np.diff(np.log(times[times > 0])).max() < 0.05
