import numpy as np
import pytest
from scipy.integrate import trapezoid

from hazardry import HazardWarning
from hazardry.bandwidth import (
    CrossValidation,
    GLGlobal,
    GLLocal,
    NearestNeighbors,
    PaperGlobal,
    PaperLocal,
    PluginGlobal,
    PluginLocal,
    _cv,
)
from hazardry.simulation import simulate
from tests import reference
from tests.helpers import KERNELS, UNIT_FREE, assert_close, censored_sample, fitted, hazard

DATA = censored_sample()
SETS = reference.risk_sets(*DATA)


def test_paper_global_is_the_formula():
    times, m = np.linspace(0, 150, 76), 400
    candidates = np.arange(1, 201, 10) / m ** (2 / 3)
    candidates = candidates[np.sqrt(candidates) <= min(1, 6 / np.log(m))]
    fine = np.linspace(0, np.sqrt(150), 2000) ** 2
    curves = [reference.nelson_aalen(SETS, fine, b)[0] for b in candidates]
    peak = reference.nelson_aalen(SETS, times, candidates[0])[0].max()
    for rule, constant in (("paper-global", 45), (PaperGlobal(penalty=2), 2)):
        expected = reference.lepski(
            lambda i, j: trapezoid((curves[i] - curves[j]) ** 2, fine),
            constant * peak / (m * np.sqrt(candidates)),
        )
        fit = fitted(*DATA, times, bandwidth=rule)
        np.testing.assert_allclose(fit.selection_.bandwidth, candidates)
        np.testing.assert_allclose(fit.selection_.criterion, expected, rtol=1e-3)
        assert (fit.bandwidth_ == fit.selection_.bandwidth[expected.argmin()]).all()


def test_paper_local_is_the_formula():
    times, candidates = np.linspace(0, 150, 31), np.array([0.1, 0.5, 2, 9])
    curves = np.array([reference.nelson_aalen(SETS, times, b)[0] for b in candidates])
    penalties = 0.03 * curves[0].max() * np.log(400) / (400 * np.sqrt(candidates))
    best = [
        reference.lepski(lambda i, j, c=c: (c[i] - c[j]) ** 2, penalties).argmin() for c in curves.T
    ]
    fit = fitted(*DATA, times, bandwidth=PaperLocal(candidates=candidates[::-1]))
    np.testing.assert_array_equal(fit.bandwidth_, candidates[best])
    assert len(set(best)) > 1


@pytest.mark.parametrize("rule", ["paper-global", "paper-local"])
def test_paper_rules_warn_about_the_unit(rule):
    with pytest.warns(HazardWarning, match="depends on the unit of time"):
        fitted(DATA[0] / 24, DATA[1], bandwidth=rule)


@pytest.mark.parametrize("cls", [GLGlobal, GLLocal])
def test_more_penalty_smooths_more(cls):
    light, heavy = (fitted(*DATA, bandwidth=cls(penalty=p)).bandwidth_ for p in (0.01, 50))
    assert (heavy > light).all()


@pytest.mark.parametrize("cls", [GLGlobal, GLLocal, CrossValidation, PluginGlobal, PluginLocal])
def test_candidates_and_interval_are_used(cls):
    near, far = (
        fitted(*DATA, bandwidth=cls(candidates=[1, 4, 2], interval=ends)).selection_
        for ends in ((0, 30), (40, 100))
    )
    assert sorted(set(near.bandwidth)) == [1, 2, 4]
    assert near.criterion.sum() != far.criterion.sum()
    with pytest.raises(ValueError, match="the data cover"):
        fitted(*DATA, bandwidth=cls(interval=(5000, 6000)))


@pytest.mark.parametrize("rule", UNIT_FREE[1:])
def test_the_curve_is_the_papers_at_the_bandwidth_shown(rule):
    fit = fitted(*DATA, bandwidth=rule)
    assert_close(hazard(fit), reference.nelson_aalen(SETS, fit.timeline, fit.bandwidth_)[0])


@pytest.mark.parametrize("name", ["gamma", "gaussian"])
@pytest.mark.parametrize(("block", "step"), [(0, 1e-9), (0, 5.0), (2, 1e-9)])
def test_cross_validation_against_refitting(name, block, step):
    durations, observed = censored_sample(60)
    durations, observed = (
        np.append(np.ceil(durations / step) * step, [300] * 6),
        np.append(observed, [False] * 6),
    )
    sets, expected = reference.risk_sets(durations, observed), []
    for b in (2.0, 9.0):
        grid = np.linspace(0.1, 300 + b, 1001)
        squares = trapezoid(reference.nelson_aalen(sets, grid, b, name)[0] ** 2, grid)
        expected.append(squares - 2 * reference.cross_term(durations, observed, b, name, block))
    rule = CrossValidation(paper=True, candidates=[2, 9], block=block)
    ours = fitted(durations, observed, kernel=name, bandwidth=rule).selection_.criterion
    np.testing.assert_allclose(ours, expected, rtol=1e-9)


@pytest.mark.parametrize("name", ["gamma", "gaussian", "epanechnikov"])
def test_compressed_cross_validation_equals_direct(monkeypatch, name):
    data = censored_sample(2500)
    compressed = fitted(*data, kernel=name, bandwidth="cv").selection_
    monkeypatch.setattr(_cv, "MOST_EXACT", 10**9)
    direct = fitted(*data, kernel=name, bandwidth="cv").selection_
    np.testing.assert_allclose(compressed.criterion, direct.criterion, rtol=2e-4)


@pytest.mark.parametrize("k", [1, 7, 600])
def test_neighbours_against_sorting(k):
    weights, times = np.random.default_rng(0).integers(1, 5, 400), np.linspace(0, 400, 97)
    events = np.repeat(DATA[0][DATA[1]], weights[DATA[1]])
    fit = fitted(*DATA, times, kernel="gaussian", bandwidth=NearestNeighbors(k), weights=weights)
    np.testing.assert_allclose(fit.bandwidth_, np.sort(np.abs(times[:, None] - events))[:, k - 1])


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("rule", UNIT_FREE)
def test_every_kernel_with_every_rule_finds_the_hazard_in_any_unit(kernel, rule):
    data = simulate(lambda t: 0.5 + 0.5 * t, 3000, censoring=0.2, seed=1)
    times = np.linspace(0.3, 1.5, 25)
    ours = hazard(fitted(data.duration, data.event, times, kernel=kernel, bandwidth=rule))
    assert np.mean(np.abs(ours / (0.5 + 0.5 * times) - 1)) < 0.12
    scaled = fitted(data.duration * 3600, data.event, times * 3600, kernel=kernel, bandwidth=rule)
    assert_close(3600 * hazard(scaled), ours, 1e-7)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: GLGlobal(candidates=[]), "candidates is empty"),
        (lambda: GLGlobal(candidates=[1, -1]), "positive number"),
        (lambda: GLGlobal(candidates=range(1, 10**12)), "limit is 2,000"),
        (lambda: GLLocal(penalty=0), "penalty must be a positive"),
        (lambda: PaperLocal(interval=(3, 1)), "0 <= start < end"),
        (lambda: CrossValidation(block=0.5), "whole number"),
        (lambda: NearestNeighbors(k=0), "at least 1"),
        (lambda: fitted(*DATA, bandwidth=NearestNeighbors(k=401)), "more than the"),
        (
            lambda: fitted(
                *DATA, np.arange(20_000), bandwidth=PaperLocal(candidates=range(1, 2000))
            ),
            "limit for their product",
        ),
    ],
)
def test_refusals(build, message):
    with pytest.raises(ValueError, match=message):
        build()
