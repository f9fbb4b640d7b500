"""Each option of each bandwidth rule, against its criterion worked out directly."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hazardry import KernelHazardFitter
from hazardry.bandwidth import (
    Auto,
    CrossValidation,
    GLGlobal,
    GLLocal,
    NearestNeighbors,
    PaperGlobal,
    PaperLocal,
    PluginGlobal,
    PluginLocal,
    Selector,
)
from tests import reference
from tests.public.expected import Sample, quantile_sample

SAMPLE = Sample.draw(200, scale=50)
# A hazard of 0.2 without noise, so that any pilot is 0.2 too. Y(t) is 500·exp(−0.2·t).
FLAT = Sample(*quantile_sample(lambda t: 0.2 + 0 * t, 500, 10), np.zeros(500), np.ones(500))
WIDTHS = np.array([0.3, 0.8, 2.0])
RULES = {
    "auto": Auto,
    "gl-global": GLGlobal,
    "gl-local": GLLocal,
    "cv": CrossValidation,
    "knn": NearestNeighbors,
    "plugin-global": PluginGlobal,
    "plugin-local": PluginLocal,
    "paper-global": PaperGlobal,
    "paper-local": PaperLocal,
}


def fit(rule, sample=SAMPLE, kernel="gaussian", **options):
    return KernelHazardFitter(kernel, rule).fit(**sample.columns | options)


def midpoints(start, stop, count=400):
    """Nodes and the step of the midpoint rule."""
    step = (stop - start) / count
    return start + step * (np.arange(count) + 0.5), step


def table_of(fitter, column):
    """A local rule's column, with a row for each time and a column for each candidate."""
    return fitter.selection_.pivot(index="time", columns="bandwidth", values=column)


def check_global(fitter, candidates, criterion, rtol):
    selection, best = fitter.selection_, candidates[np.argmin(criterion)]
    assert_allclose(selection["bandwidth"], candidates)
    assert_allclose(selection["criterion"], criterion, rtol=rtol)
    assert_array_equal(selection["selected"], candidates == best)
    assert_array_equal(fitter.bandwidth_, best)


@pytest.mark.parametrize("name", RULES)
def test_each_name_is_its_selector(name):
    selector = RULES[name]()
    assert isinstance(selector, Selector)
    assert fit(selector, kernel="gamma").summary["rule"] == name


def flat_variance(times, b):
    """∫κ²·hazard/Y for the Gaussian kernel."""
    return 0.2 / (2 * np.sqrt(np.pi) * b) / (500 * np.exp(-0.2 * times))


@pytest.mark.parametrize(
    ("options", "penalty", "interval"),
    [({}, 0.9, (0, 8.8)), ({"penalty": 0.3, "interval": (0.5, 6)}, 0.3, (0.5, 6))],
)
def test_gl_global(options, penalty, interval):
    # By default it stops short of the last 12% of follow-up.
    t, step = midpoints(*interval)
    curves = [FLAT.smoothed(t, b)[0] for b in WIDTHS]
    expected = reference.lepski(
        lambda i, j: step * np.sum((curves[i] - curves[j]) ** 2),
        [penalty * step * flat_variance(t, b).sum() for b in WIDTHS],
    )
    check_global(fit(GLGlobal(candidates=WIDTHS, **options), FLAT), WIDTHS, expected, 0.025)


@pytest.mark.parametrize(("options", "penalty"), [({}, 0.2), ({"penalty": 0.05}, 0.05)])
def test_gl_local(options, penalty):
    fitter = fit(GLLocal(candidates=WIDTHS, interval=(0.5, 6), **options), FLAT)
    criterion = table_of(fitter, "criterion")
    times = criterion.index.to_numpy()
    assert_allclose(times[[0, -1]], [0.5, 6], atol=0.1)
    curves = np.transpose([FLAT.smoothed(times, b)[0] for b in WIDTHS])
    expected = np.array(
        [
            reference.lepski(
                lambda i, j, c=c: (c[i] - c[j]) ** 2,
                penalty * np.log(500) * flat_variance(t, WIDTHS),
            )
            for t, c in zip(times, curves, strict=True)
        ]
    )
    assert_allclose(criterion, expected, rtol=0.12)
    assert_allclose(np.median(criterion / expected), 1, rtol=0.03)
    chosen = WIDTHS[criterion.to_numpy().argmin(axis=1)]
    assert_array_equal(table_of(fitter, "selected"), chosen[:, None] == WIDTHS)
    # Smoothing the logarithm of the choices keeps its mean.
    smoothed = fitter.to_frame(times)["bandwidth"]
    assert np.log(smoothed).mean() == pytest.approx(np.log(chosen).mean(), abs=0.01)
    assert np.ptp(chosen) > 0


def test_by_default_a_rule_chooses_where_a_tenth_are_left():
    times = fit(GLLocal(candidates=[5])).selection_["time"]
    assert times.max() == pytest.approx(np.sort(SAMPLE.durations)[-20], rel=0.015)


@pytest.mark.parametrize("kernel", ["gaussian", "gamma"])
def test_default_candidates_are_geometric_and_span_the_data(kernel):
    candidates = fit("gl-global", kernel=kernel).selection_["bandwidth"].to_numpy()
    spreads = candidates if kernel == "gaussian" else np.sqrt(50 * candidates)
    assert_allclose(spreads, np.geomspace(spreads[0], spreads[-1], len(spreads)))
    assert 1.05 < spreads[1] / spreads[0] < 1.5
    assert 0.5 < spreads[0] < 4
    assert 25 < spreads[-1] < 100


def test_paper_global_on_an_interval():
    candidates, timeline = np.array([0.2, 1.0, 5.0, 30.0]), np.linspace(0, 100, 21)
    t, step = midpoints(20, 70, 1000)
    curves = [SAMPLE.smoothed(t, b, "gamma")[0] for b in candidates]
    peak = SAMPLE.smoothed(timeline[4:15], 0.2, "gamma")[0].max()
    expected = reference.lepski(
        lambda i, j: step * np.sum((curves[i] - curves[j]) ** 2),
        3 * peak / (200 * np.sqrt(candidates)),
    )
    rule = PaperGlobal(candidates=candidates, interval=(20, 70), penalty=3)
    check_global(fit(rule, kernel="gamma", timeline=timeline), candidates, expected, 1e-3)


def test_paper_local_with_every_option_on_and_off_the_timeline():
    candidates, timeline = np.array([0.2, 1.0, 5.0, 30.0]), np.linspace(0, 100, 21)
    peak = SAMPLE.smoothed(timeline[1:5], 0.2, "gamma")[0].max()
    penalties = 0.01 * peak * np.log(200) / (200 * np.sqrt(candidates))

    def criterion(times):
        curves = np.transpose([SAMPLE.smoothed(times, b, "gamma")[0] for b in candidates])
        return np.array(
            [reference.lepski(lambda i, j, c=c: (c[i] - c[j]) ** 2, penalties) for c in curves]
        )

    rule = PaperLocal(candidates=candidates, interval=(5, 20), penalty=0.01)
    fitter = fit(rule, kernel="gamma", timeline=timeline)
    assert_allclose(table_of(fitter, "criterion"), criterion(timeline))
    frame, best = fitter.to_frame(timeline + 2), candidates[criterion(timeline + 2).argmin(axis=1)]
    assert_array_equal(frame["bandwidth"], best)
    assert_allclose(frame["hazard"], SAMPLE.smoothed(timeline + 2, best, "gamma")[0])


@pytest.mark.parametrize("m", [200, 5000])
def test_the_published_candidates(m):
    sample = replace(SAMPLE, weights=np.full(200, m / 200))
    for rule, published in (
        ("paper-global", np.arange(1, 10 * np.sqrt(m), 10) / m ** (2 / 3)),
        ("paper-local", np.arange(1, 20 * np.log(m), 4) * np.log(m) ** 2 / m),
    ):
        ours = fit(rule, sample, "gamma", timeline=[40]).selection_["bandwidth"]
        assert_allclose(ours, published[np.sqrt(published) <= min(1, 6 / np.log(m))])


def test_the_papers_candidates_for_cross_validation():
    selection = fit(CrossValidation(paper=True), Sample.draw(30, scale=50)).selection_
    assert_allclose(selection["bandwidth"], np.arange(1, 151) / 3)


def cross_validation(sample, b, start, stop, weight):
    """∫ω·hazard² − 2 Σ ω·hazard₋ⱼ/Y, by refitting without each event in turn."""
    t, step = midpoints(start, stop)
    total, rows = step * weight(t) @ sample.smoothed(t, b)[0] ** 2, np.arange(len(sample.durations))
    for j in rows[sample.observed & (sample.durations >= start) & (sample.durations <= stop)]:
        others, at = Sample(*(x[rows != j] for x in vars(sample).values())), sample.durations[[j]]
        total -= 2 * (weight(at) * others.smoothed(at, b)[0] / sample.at_risk(at)).item()
    return total


def test_cross_validation_on_an_interval_has_no_weight():
    sample, widths = Sample.draw(50), np.array([0.5, 1.5, 4.0])
    expected = [cross_validation(sample, b, 1, 5, np.ones_like) for b in widths]
    rule = CrossValidation(candidates=widths, interval=(1, 5))
    check_global(fit(rule, sample), widths, expected, 1e-4)


def test_cross_validation_by_default_is_weighted_by_the_number_at_risk():
    sample = Sample(*quantile_sample(lambda t: 0.2 + 0 * t, 80, 8), np.zeros(80), np.ones(80))
    expected = [
        cross_validation(sample, b, 0, 0.88 * 8, lambda t: sample.at_risk(t) / 80) for b in WIDTHS
    ]
    check_global(fit(CrossValidation(candidates=WIDTHS), sample), WIDTHS, expected, 0.03)


def test_neighbours_by_default():
    events, times = SAMPLE.durations[SAMPLE.observed], np.array([30.0, 60.0, 110.0])
    k = int(np.ceil(0.7 * len(events) ** (2 / 3)))
    distance = np.sort(np.abs(times[:, None] - events))[:, k - 1]
    fitter = fit("knn", kernel="gamma", timeline=times)
    assert fitter.selection_["k"].item() == k
    assert_allclose(np.sqrt(times * fitter.bandwidth_), distance)


def plugin_errors(times, candidates, pilot):
    """Müller and Wang's squared bias plus variance, with a row for each time."""
    end = SAMPLE.durations.max()
    s, step = midpoints(0, end, 2000)
    at_nodes, at_times = (
        np.maximum(SAMPLE.smoothed(t, pilot, "epanechnikov", interval=(0, end))[0], 0)
        for t in (s, times)
    )
    event_free = 200 - np.searchsorted(np.sort(SAMPLE.durations[SAMPLE.observed]), s)
    kernel = reference.density("gaussian", times[:, None, None], candidates[:, None], s)
    bias = step * kernel @ at_nodes - at_times[:, None]
    return bias**2 + step * kernel**2 @ (at_nodes / event_free)


def test_plugin_global():
    candidates = np.array([3.0, 8.0, 25.0])
    expected = plugin_errors(np.linspace(10, 70, 51), candidates, 12).sum(axis=0)
    rule = PluginGlobal(candidates=candidates, interval=(10, 70), pilot=12)
    check_global(fit(rule), candidates, expected, 0.005)


def test_the_plugins_default_pilot_and_candidates():
    stop = np.sort(SAMPLE.durations)[-10]
    pilot = stop / (8 * SAMPLE.observed.sum() ** 0.2)
    candidates = np.linspace(0.2, 20, 25) * pilot / np.sqrt(5)  # as wide as those half-widths
    selection = fit("plugin-global").selection_
    assert_allclose(selection["bandwidth"], candidates)
    expected = plugin_errors(np.linspace(0, stop, 51), candidates[2::8], pilot).sum(axis=0)
    assert_allclose(selection["criterion"][2::8], expected, rtol=0.005)


def test_plugin_local():
    candidates, times = np.array([2.0, 5.0, 12.0]), np.linspace(10, 90, 51)
    fitter = fit(PluginLocal(candidates=candidates, interval=(10, 90), pilot=4))
    expected = plugin_errors(times, candidates, 4)
    assert_allclose(table_of(fitter, "criterion"), expected, rtol=0.02)
    chosen = table_of(fitter, "selected") @ candidates
    assert np.mean(chosen == candidates[expected.argmin(axis=1)]) > 0.95
    # The choices are smoothed over five pilots.
    window = np.maximum(1 - ((np.array([[35], [50], [66]]) - times) / 20) ** 2, 0)
    smoothed = fitter.to_frame([35, 50, 66])["bandwidth"]
    assert_allclose(smoothed, window @ chosen / window.sum(axis=1), rtol=1e-3)
