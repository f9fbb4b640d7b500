"""The curve keeps the events of every period that has many."""

import re
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hazardry import HazardWarning, KernelHazardFitter
from hazardry._engine.hazard import smoothing
from tests.helpers import assert_close, fitted, results
from tests.recording.helpers import areas, cohort, fit_cohort, warnings_of


@pytest.mark.parametrize(
    "factors",
    [{0: 9}, {29: 9}, {11: 1.3}, {11: 6, 12: 6}, {0: 4, 2: 3, 29: 20}, {7: 0}, {7: 0.2, 8: 0.2}],
)
def test_a_spike_keeps_its_events_and_leaves_its_neighbours_flat(factors):
    rates = 0.02 * np.array([factors.get(period, 1) for period in range(30)])
    fit = fit_cohort(rates)
    times = np.arange(30)[:, None] + [0.01, 0.5, 0.99]
    assert_allclose(fit.predict(times.ravel()), np.repeat(rates, 3), rtol=0.005)
    assert "keep their own rates" in fit.summary["reading"]


def test_a_spike_has_the_limits_of_its_own_count():
    rates = np.where(np.arange(30) == 11, 0.03, 0.002)
    row = fit_cohort(rates, 1e4).to_frame([12]).iloc[0]
    events = cohort(rates, 1e4)["weights"][11]
    assert_allclose(
        [row.lower, row.upper], 0.03 * np.exp([-1.96, 1.96] / np.sqrt(events)), rtol=0.01
    )


def test_a_recorded_time_reads_the_period_that_it_names():
    rates = np.where(np.arange(30) == 11, 0.2, 0.02)
    assert_allclose(fit_cohort(rates).predict([11, 12]), [0.02, 0.2], rtol=0.01)
    down = fit_cohort(rates, ends=np.arange(30), rounding="down")
    assert_allclose(down.predict([11, 12, 29.9]), [0.2, 0.02, 0.02], rtol=0.01)


def test_weak_spikes_in_step_with_strong_ones_are_kept_too():
    rng = np.random.default_rng(0)
    rates = np.where(np.arange(1, 601) % 30, 0.003, 0.009)
    days = np.searchsorted(np.r_[0, np.cumsum(rates)], rng.exponential(size=8000))
    with pytest.warns(HazardWarning, match="pile up every 30[.]"):
        fit = fitted(np.minimum(days, 600), days <= 600)
    assert_allclose(fit.predict(np.arange(15, 600, 30)), 0.003, rtol=0.1)
    assert np.mean(fit.predict(np.arange(330, 601, 30))) == pytest.approx(0.009, rel=0.2)


@pytest.mark.parametrize("periods", [20, 900])
def test_a_jump_stays_sharp(periods):
    rates = np.where(np.arange(periods) < 0.55 * periods + 1, 0.2, 1.0) / periods
    assert_allclose(areas(fit_cohort(rates, 1e8), np.arange(periods + 1), 20), rates, rtol=0.02)


@pytest.mark.parametrize("edges", [np.arange(101.0), np.r_[0, 1, 5:101:5], [0, 1, 15, 45, 65, 100]])
def test_a_large_life_table_keeps_each_rate(edges):
    edges = np.array(edges, float)
    rates = np.diff(0.005 * -np.expm1(-5 * edges) + 2e-4 * edges + 4e-4 * np.expm1(0.09 * edges))
    fit = KernelHazardFitter().fit_life_table(
        edges[:-1], edges[1:], 1e8 * rates, 1e8 * np.diff(edges)
    )
    assert np.all(np.abs(areas(fit, edges) / rates - 1) < 0.005 + 3 / np.sqrt(1e8 * rates))


def test_limits_allow_for_the_shape_within_a_long_period():
    ends = np.array([1, 3, 9, 27, 81.0])
    times = np.linspace(1, 81, 50)
    table = fit_cohort(np.diff(np.expm1(np.r_[0, ends] / 25)) / 15, 1e7, ends).to_frame(times)
    truth = np.exp(times / 25) / 375
    assert np.all((table.lower < truth) & (truth < table.upper))


def test_instants_among_exact_times():
    times = np.random.default_rng(0).exponential(10, 6000)
    times[:1500] = 0
    times[np.flatnonzero(times > 7)[::5]] = 7
    fit = fitted(times)
    assert_allclose(fit.predict([0.2, 3, 6.8, 7.05, 15]), 0.1, rtol=0.07)
    assert_allclose(
        areas(fit, [0, 1, 6, 8], 20_000), [0.1 - np.log(0.75), 0.5, 0.2 - np.log(0.8)], rtol=0.05
    )


def test_digit_preference_with_dips_is_smoothed_in_its_neighbourhood():
    rng = np.random.default_rng(0)
    months = np.ceil(rng.exponential(20, 20_000))
    moved = (rng.random(20_000) < 0.6) & np.isin(months % 6, [1, 5]) & (months > 1)
    months = np.where(moved, 6 * np.round(months / 6), months)
    with pytest.warns(HazardWarning, match="pile up every 6"):
        fitted(months)
    fit = fitted(months, spikes="smooth")
    assert_allclose(fit.predict(np.arange(1, 50)), 0.05, rtol=0.1)
    assert "Multiples of 6 are favoured" in fit.summary["reading"]


def test_regular_spikes_name_the_option_and_obey_it():
    rates = np.where(np.arange(1, 85) % 7, 0.01, 0.08)
    with pytest.warns(HazardWarning, match="every 7.*spikes='keep'.*resolution=7"):
        guessed = fit_cohort(rates)
    for fit in (guessed, fit_cohort(rates, resolution=1), fit_cohort(rates, spikes="keep")):
        assert_allclose(fit.predict(np.arange(1, 85)), rates, rtol=0.02)
    assert_allclose(fit_cohort(rates, resolution=7).predict(np.arange(1, 85)), 0.02, rtol=0.06)


def test_a_curve_that_misses_the_events_says_where(monkeypatch):
    monkeypatch.setattr(smoothing, "SKEW", 300)  # which lowers the curve by a third or so
    times = np.random.default_rng(0).exponential(size=2000)
    with pytest.warns(HazardWarning, match=r"between .* expects [\d,]+ events but the data has"):
        fitted(times, spikes="smooth")


@pytest.mark.parametrize("factor", [1 / 365.25, 3600])
def test_spikes_are_free_of_the_unit(factor):
    rates = 0.02 * np.where(np.isin(np.arange(40), [0, 11, 39]), 7, 1 + np.arange(40) / 20)
    fit = fit_cohort(rates, 1e5)
    scaled = fit_cohort(rates, 1e5, factor * np.arange(1, 41))
    assert_close(factor * results(scaled), results(fit), 1e-6)


def test_plots_show_a_narrow_spike_and_the_rest(ax):
    rates = np.where(np.arange(1000) == 364, 0.15, 5e-4)
    fit_cohort(rates).plot(ax)
    assert ax.lines[0].get_ydata().max() == pytest.approx(0.15, rel=0.01)
    assert 5e-4 < ax.get_ylim()[1] < 5 * 5e-4
    assert [text.get_text() for text in ax.texts] == ["0.15"]
    ax.clear()
    assert fit_cohort(rates).plot(ax, logy=True).get_ylim()[1] > 0.15


def test_a_mass_at_zero_does_not_flatten_the_plot(ax):
    times = np.random.default_rng(0).exponential(10, 3000) * (np.arange(3000) % 3 > 0)
    assert 0.1 < fitted(times).plot(ax).get_ylim()[1] < 0.5


def test_the_steps_that_a_warning_names_work_as_they_are_printed():
    rates = np.where(np.arange(1, 85) % 7, 0.01, 0.08)
    years = np.arange(1, 85) / 365.25
    with pytest.warns(HazardWarning, match="resolution") as caught:
        fit_cohort(rates, ends=years)
    (coarse,) = map(float, re.findall(r"resolution=([\d.]+\d)", str(caught[0].message)))
    assert_allclose(
        fit_cohort(rates, ends=years, resolution=0.00273785).predict(years),
        365.25 * rates,
        rtol=0.02,
    )
    assert_allclose(
        fit_cohort(rates, ends=years, resolution=coarse).predict(years), 7.305, rtol=0.06
    )


def test_a_steep_start_in_a_large_sample_is_followed_without_a_warning():
    warned = 0
    size = 100_000
    for rng in map(np.random.default_rng, range(6)):
        deaths = np.minimum(30 * rng.weibull(0.5, size), 3 * rng.weibull(4, size))
        warned += len(warnings_of(partial(fitted, np.minimum(deaths, 4), deaths < 4)))
    assert warned <= 1
