"""Rounded times and life tables give the hazard of the exact times behind them."""

import numpy as np
import pytest

from hazardry import HazardWarning, KernelHazardFitter
from hazardry.simulation import simulate
from tests.helpers import UNIT_FREE, assert_close, fitted, hazard

DEATHS = np.random.default_rng(0).exponential(3, 40_000)
EXITS = np.minimum(DEATHS, 8)
OBSERVED = DEATHS < 8
MONTH_ENDS = np.cumsum([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31] * 20)
VISITS = np.r_[7:85:7, 112:9000:28]


@pytest.mark.parametrize(
    ("rounder", "options", "described"),
    [
        (np.ceil, {}, "rounded up to 1"),
        (np.floor, {}, "rounded down to 1"),
        (np.round, {"rounding": "nearest"}, "rounded to the nearest 1"),
        (lambda t: np.ceil(t * 12) / 12, {}, "rounded up to 0.08333"),
        (lambda t: np.round(np.ceil(t * 12) / 12, 2), {}, "rounded up to 0.0833"),
        (lambda t: np.ceil(t * 10) * 0.1 + t * 1e-15, {"resolution": 0.1}, "rounded up to 0.1"),
        (lambda t: t, {}, "as recorded"),
    ],
)
def test_a_constant_hazard_survives_rounding(rounder, options, described):
    fit = fitted(rounder(EXITS), OBSERVED, **options)
    assert fit.summary["times"].startswith(described)
    np.testing.assert_allclose(hazard(fit), 1 / 3, rtol=0.04)


@pytest.mark.parametrize("schedule", [MONTH_ENDS, VISITS])
def test_uneven_steps_leave_no_comb(schedule):
    fit = fitted(schedule[np.searchsorted(schedule, 100 * DEATHS)])
    np.testing.assert_allclose(hazard(fit), 1 / 300, rtol=0.05)


def test_favoured_round_numbers_leave_no_comb():
    days = np.ceil(10 * DEATHS[:5000])
    days[::2] = np.maximum(np.round(days[::2] / 5) * 5, 1)
    with pytest.warns(HazardWarning, match="every 5.*resolution=5"):
        fitted(days)
    heaped = fitted(days, spikes="smooth")
    plain = fitted(np.ceil(10 * DEATHS[:5000]))
    np.testing.assert_allclose(hazard(heaped), 1 / 30, rtol=0.12)
    widths = [np.ptp(fit.to_frame([30])[["lower", "upper"]].to_numpy()) for fit in (heaped, plain)]
    assert widths[0] > 1.7 * widths[1]


@pytest.mark.parametrize("rule", UNIT_FREE)
def test_no_rule_resolves_the_steps(rule):
    curve = hazard(fitted(np.ceil(DEATHS), timeline=np.linspace(3, 7, 81), bandwidth=rule))
    assert np.abs(np.diff(curve)).sum() < 0.15 * curve.mean()


@pytest.mark.parametrize(("rounder", "rounding"), [(np.ceil, "up"), (np.floor, "down")])
def test_a_trend_is_not_shifted_nor_dropouts_overcounted(rounder, rounding):
    data = simulate(lambda t: 0.02 + 0.02 * t, 200_000, censoring=0.15, horizon=12, seed=1)
    times = np.linspace(1, 10, 10)
    for options in ({}, {"bandwidth": 0.15}):
        told = {"rounding": rounding, "censored_at": "middle"}
        fit = fitted(rounder(data.duration), data.event, times, **told, **options)
        np.testing.assert_allclose(hazard(fit)[2:8], 0.02 + 0.02 * times[2:8], rtol=0.04)


def test_time_before_the_first_exit_is_exposure_when_rounded_down():
    rates = fitted(np.repeat([1.0, 2, 3], 10), rounding="down").crude_rates([0, 1, 4])
    assert (rates.events[0], rates.exposure[0]) == (0, 30)


def assert_flat(fit, tolerance=0.05):
    np.testing.assert_allclose(fit.predict(np.linspace(0.1, 7.9, 79)), 1 / 3, rtol=tolerance)


@pytest.mark.parametrize(("time", "event"), [(0, 0), (0, 1), (2.5, 1), (2.9, 0), (9, 0)])
@pytest.mark.parametrize("options", [{}, {"resolution": 1, "rounding": "up"}])
def test_one_stray_row_changes_nothing(time, event, options):
    fit = fitted(np.append(np.ceil(EXITS), time), np.append(OBSERVED, event), **options)
    assert_flat(fit)
    assert fit.crude_rates([0, 100]).events.sum() == OBSERVED.sum() + event


@pytest.mark.parametrize("size", [200, 40_000])
def test_rounded_events_with_exact_censoring(size):
    found = np.ceil(DEATHS[:size])
    dropouts = np.random.default_rng(1).uniform(0, 60, size)
    fit = fitted(np.minimum(found, dropouts), found <= dropouts)
    assert fit.summary["times"] == "rounded up to 1"
    assert_flat(fit, 0.06 if size > 200 else 0.3)


def test_rounded_exits_with_exact_entry():
    entry = np.random.default_rng(1).uniform(0, 5, len(DEATHS)) * (np.arange(len(DEATHS)) % 4 > 0)
    assert_flat(fitted(np.ceil(entry + DEATHS), entry=entry), 0.07)


def test_splitting_rows_into_episodes_changes_nothing():
    years = np.ceil(DEATHS[:3000])
    starts = np.concatenate([np.arange(last) for last in years])
    split = fitted(starts + 1, starts + 1 == np.repeat(years, years.astype(int)), entry=starts)
    assert_close(hazard(split), hazard(fitted(years)))


def test_a_study_that_closes_inside_a_step_rounded_down():
    fit = fitted(np.floor(np.minimum(DEATHS, 7.99)), DEATHS < 7.99)
    np.testing.assert_allclose(fit.crude_rates([0, 7, 8]).rate, 1 / 3, rtol=0.08)


def test_two_distinct_times():
    fit = fitted(np.minimum(np.ceil(DEATHS), 2), DEATHS <= 2)
    np.testing.assert_allclose(hazard(fit), 1 / 3, rtol=0.05)


def test_weights_do_not_make_exact_times_look_rounded():
    assert fitted(DEATHS[:1000], weights=np.full(1000, 3)).summary["times"] == "as recorded"


def test_a_gap_has_no_exposure():
    with pytest.warns(HazardWarning, match="only 3 events"):
        fit = fitted([1, 50.5, 51], entry=[0, 50, 50], rounding="none")
    assert fit.crude_rates([0, 1, 50, 51]).start.tolist() == [0, 50]


def test_entries_between_steps_do_not_change_the_step():
    weights = np.random.default_rng(0).lognormal(0, 2, 4000)
    exits = np.ceil(DEATHS[:4000])
    fit = fitted(exits, entry=exits - 0.5, weights=weights, weight_type="sampling")
    assert fit.summary["times"] == "rounded up to 1"


@pytest.mark.parametrize(
    ("durations", "options", "message"),
    [
        (EXITS, {"rounding": "up"}, "no common step"),
        (EXITS, {"resolution": 1}, "typically only"),
        (EXITS, {"rounding": "none", "resolution": 1}, "rounding='none'"),
        (EXITS, {"rounding": "ceil"}, "one of 'auto', 'up'"),
    ],
)
def test_refusals(durations, options, message):
    with pytest.raises(ValueError, match=message):
        fitted(durations, **options)


EDGES = np.r_[0, 1, 5:105:5].astype(float)
EXPOSURE = 1e5 * np.diff(EDGES) * np.exp(-EDGES[:-1] / 40)
EVENTS = np.round(EXPOSURE * np.diff(1e-3 / 0.06 * np.exp(0.06 * EDGES)) / np.diff(EDGES))


def test_a_life_table_in_any_order_and_in_parts():
    fit = KernelHazardFitter().fit_life_table(EDGES[:-1], EDGES[1:], EVENTS, EXPOSURE)
    np.testing.assert_allclose(hazard(fit), 1e-3 * np.exp(0.06 * fit.timeline), rtol=0.02)
    total = np.sum(EVENTS / EXPOSURE * np.diff(EDGES))
    assert fit.cumulative_hazard_.iloc[-1].item() == pytest.approx(total)
    half = EDGES[:-1], EDGES[1:] * (1 + 1e-15), EVENTS / 2, EXPOSURE / 2
    both_halves = [np.r_[column[::-1], column] for column in half]
    times = fit.timeline * 0.99
    in_parts = KernelHazardFitter().fit_life_table(*both_halves, times)
    assert_close(hazard(in_parts), fit.predict(times))


@pytest.mark.parametrize("rule", [3.0, *UNIT_FREE])
def test_a_life_table_with_every_rule(rule):
    fit = KernelHazardFitter(bandwidth=rule).fit_life_table(
        range(60), range(1, 61), [50] * 60, [1e3] * 60
    )
    assert fit.predict(20).item() == pytest.approx(0.05, rel=0.05)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (([0, 1], [2, 3], [1, 1], [5, 5]), "overlaps"),
        (([0, 1], [1, 1], [1, 1], [5, 5]), "ends is not after starts"),
        (([0, 1], [1, np.inf], [1, 1], [5, 5]), "ends is infinite"),
        (([0, 1], [1, 2], [1, 1], [5, 0]), "exposure is 0 despite events"),
        (([0, 1], [1, 2], [1], [5, 5]), "events has 1 rows"),
    ],
)
def test_bad_life_tables(columns, message):
    with pytest.raises(ValueError, match=message):
        KernelHazardFitter().fit_life_table(*columns)
