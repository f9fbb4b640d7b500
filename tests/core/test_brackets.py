"""The passes over brackets, against dense NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hazardry import _core


@pytest.mark.parametrize("seed", range(8))
def test_against_the_overlaps(seed):
    rng = np.random.default_rng(seed)
    cells = [1, 2, 7, 30][seed % 4]
    lower = np.floor(rng.uniform(0, cells, 200) * 4) / 4
    upper = np.minimum(lower + rng.choice([1e-6, 0.25, 1, 9.1], 200), cells)
    weights, increments = rng.random(200), rng.lognormal(-2, 1.5, cells)
    begin, end = (np.clip(x[:, None] - np.arange(cells), 0, 1) for x in (lower, upper))
    risk = (end - begin) @ increments
    value, (slope, events) = _core.bracket_shares(lower, upper, weights, increments)
    assert value == pytest.approx(weights @ np.log(-np.expm1(-risk)))
    assert_allclose(slope, weights / np.expm1(risk) @ (end - begin), rtol=1e-7, atol=1e-9)
    steps = (end - begin) * increments
    chances = np.exp(steps - np.cumsum(steps, axis=1)) * -np.expm1(-steps)
    assert_allclose(events, weights / -np.expm1(-risk) @ chances, rtol=1e-7, atol=1e-9)
    curvature = weights * np.exp(risk) / np.expm1(risk) ** 2
    expected = (end - begin).T * curvature @ (end - begin)
    assert_allclose(
        _core.bracket_information(lower, upper, weights, increments), expected, rtol=1e-6, atol=1e-7
    )


@pytest.mark.parametrize("function", [_core.bracket_shares, _core.bracket_information])
def test_wild_positions_stay_in_bounds_and_bad_lengths_are_refused(function):
    wild = np.array([np.nan, -5, 1e300, np.inf, -np.inf, 2])
    lower, upper = (x.ravel() for x in np.meshgrid(wild, wild))
    result = function(lower, upper, np.ones(36), np.ones(3))
    assert np.shape(result[-1])[-1] == 3
    with pytest.raises(ValueError, match="differ in length"):
        function(lower, upper, np.ones(3), np.ones(3))
    with pytest.raises(ValueError, match="must be a cell"):
        function(lower, upper, np.ones(36), np.ones(0))


def test_isotonic_regression_against_the_max_min_formula():
    rng = np.random.default_rng(0)
    values, weights = rng.normal(np.arange(25) / 10), rng.random(25)
    means = [
        [
            np.average(values[i : j + 1], weights=weights[i : j + 1]) if i <= j else 0
            for j in range(25)
        ]
        for i in range(25)
    ]
    expected = [max(min(means[i][k:]) for i in range(k + 1)) for k in range(25)]
    assert_allclose(_core.isotonic(values, weights), expected)
    assert len(_core.isotonic(values[:0], weights[:0])) == 0


def chances(place, kind, own, other, lead):
    """One row's likelihood, from its overlaps with the cells."""
    entry, lower, upper = np.clip(place[:, None] - np.arange(len(own)), 0, 1)
    chance, risk = np.exp(-(lower - entry) @ own), (upper - lower) @ own
    if kind and place[2] > place[1]:
        share = (lead * risk if kind == 1 else other) / (lead * risk + other)
        return chance * -np.expm1(-risk - other) * share
    return chance * own[int(np.ceil(place[2])) - 1] if kind == 1 else chance


@pytest.mark.parametrize("competing", [False, True])
def test_rows_with_their_own_hazards_against_differences(competing):
    rng, cells = np.random.default_rng(0), 5
    places = np.sort(rng.uniform(0, cells, (3, 40)), axis=0)
    places[2, ::4], kinds = places[1, ::4], rng.integers(0, 2 + competing, 40).astype(np.uint8)
    own, others = rng.lognormal(-1, 1, (40, cells)), rng.uniform(0.2, 2, (2, 40))
    others[0] *= competing
    values, (events, exposed, _, scores) = _core.interval_terms(
        places, kinds, own, others if competing else None
    )
    for i in range(40):

        def log_chance(step, i=i):
            return np.log(chances(places[:, i], kinds[i], own[i] * np.exp(step), *others[:, i]))

        assert values[i] == pytest.approx(log_chance(0))
        slopes = [(log_chance(step) - log_chance(-step)) / 2e-5 for step in 1e-5 * np.eye(cells)]
        assert_allclose(scores[i], slopes, atol=1e-7)
    assert_allclose(events.sum(axis=1), kinds == 1)
    if not competing:
        assert_allclose(events - exposed * own, scores, atol=1e-10)


@pytest.mark.parametrize("sure", [0.0, 0.2])
def test_events_that_may_be_the_backgrounds_against_differences(sure):
    rng, cells = np.random.default_rng(1), 5
    places = np.sort(rng.uniform(0, cells, (3, 40)), axis=0)
    places[2, ::3] = places[1, ::3]
    own, others = rng.lognormal(-1, 1, (40, cells)), rng.uniform(0.2, 2, (2, 40))
    others[1] = 1.0
    kinds = np.ones(40, dtype=np.uint8)
    values, (_, _, pulls, scores) = _core.interval_terms(places, kinds, own, others, sure)
    for i in range(40):

        def log_chance(step, i=i):
            place, rates, other = places[:, i], own[i] * np.exp(step), others[0, i]
            ours, theirs = (chances(place, kind, rates, other, 1.0) for kind in (1, 2))
            either = ours + theirs * (1.0 if place[2] > place[1] else other)
            return sure * np.log(ours) + (1 - sure) * np.log(either)

        assert values[i] == pytest.approx(log_chance(0))
        slopes = [(log_chance(step) - log_chance(-step)) / 2e-5 for step in 1e-5 * np.eye(cells)]
        assert_allclose(scores[i], slopes, atol=1e-7)
        curvature = (log_chance(1e-3) - 2 * log_chance(0) + log_chance(-1e-3)) / 1e-6
        assert pulls[i].sum() ** 2 - scores[i].sum() == pytest.approx(-curvature, abs=1e-5)


def test_wild_rows_stay_in_bounds():
    wild = np.array([np.nan, -5, 1e300, np.inf, -np.inf, 2, 3, 0])
    places = np.reshape(np.meshgrid(wild, wild, wild), (3, -1))
    for kind in (0, 1, 2, 255):
        kinds = np.full(512, kind, dtype=np.uint8)
        assert _core.interval_terms(places, kinds, np.ones((512, 3)), None)[1].shape == (4, 512, 3)
    for own, others in ((np.ones((5, 3)), None), (np.ones((512, 3)), np.ones((2, 5)))):
        with pytest.raises(ValueError, match="rows differ"):
            _core.interval_terms(places, kinds, own, others)


@pytest.mark.parametrize("size", [0, 1, 255, 256, 700])
def test_exponentials_in_place(size, vector_path):
    logs = np.random.default_rng(size).normal(0, 150, size)
    expected = np.exp(logs.clip(-200, 200))
    _core.exponentiate(logs)
    np.testing.assert_allclose(logs, expected, rtol=1e-14)
