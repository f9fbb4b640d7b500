"""`fit_life_table` and the results that differ for grouped data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from hazardry import HazardWarning, KernelHazardFitter
from tests.public.expected import normal_z, score_limits

# Uneven intervals with a gap from 5 to 6. The rates are 0.1, 0.2, 0.05 and 0.3.
STARTS, ENDS = np.array([1.0, 2, 4, 6]), np.array([2.0, 4, 5, 10])
EVENTS, EXPOSURE = np.array([50.0, 120, 10, 90]), np.array([500.0, 600, 200, 300])
RISKS = EVENTS / EXPOSURE * (ENDS - STARTS)


def fit(timeline=None, **options):
    fitter = KernelHazardFitter("gaussian", 1.5)
    return fitter.fit_life_table(STARTS, ENDS, EVENTS, EXPOSURE, timeline, **options)


def test_the_hazard_is_constant_within_each_interval_for_survival():
    fitter = fit([0.5, 1.5, 2, 3, 5.5, 8, 10, 12])
    cumulative = np.array([0, 0.05, 0.1, 0.3, 0.55, 1.15, 1.75, 1.75])
    assert_allclose(fitter.cumulative_hazard_.squeeze(), cumulative)
    assert_allclose(fitter.survival_function_.squeeze(), np.exp(-cumulative))


def test_without_a_timeline_survival_is_given_at_the_ends():
    assert_allclose(fit().survival_function_.squeeze()[ENDS], np.exp(-np.cumsum(RISKS)))


def test_the_curve_its_limits_and_their_names():
    times = np.array([2.0, 3.5, 7.0])
    terms = stats.norm.pdf((STARTS + ENDS) / 2, times[:, None], 1.5) * RISKS
    hazard, variance = terms.sum(axis=1), (terms**2 / EVENTS).sum(axis=1)
    fitter = fit(times, label="deaths", alpha=0.2, ci_labels=("low", "high"))
    assert_allclose(fitter.hazard_["deaths"], hazard)
    limits = fitter.confidence_interval_[["low", "high"]]
    assert_allclose(limits.T, score_limits(hazard, variance, normal_z(0.2)))


def test_the_ratio_estimator_takes_each_intervals_probability():
    times, survival = np.array([[3.0], [7.0]]), np.exp(-np.cumsum([0, *RISKS]))
    jumps, law = -np.diff(survival), stats.lognorm(0.4, scale=(STARTS + ENDS) / 2)
    fitter = KernelHazardFitter("lognormal", 0.4, "ratio")
    fitter.fit_life_table(STARTS, ENDS, EVENTS, EXPOSURE)
    expected = law.pdf(times) @ jumps / (law.sf(times) @ jumps + survival[-1])
    assert_allclose(fitter.predict(times), expected)


def test_crude_rates_give_the_table_back():
    rates = fit().crude_rates([1, 2, 4, 5, 6, 10])
    assert_allclose(rates.T, [STARTS, ENDS, EVENTS, EXPOSURE, [0.1, 0.2, 0.05, 0.3]])


@pytest.mark.parametrize(
    ("bins", "ends", "events"),
    [
        ([1, 2.4, 10], [2, 10], [50, 220]),
        ([1, 3.6, 10], [4, 10], [170, 100]),
        ([1, 2.4], [4], [170]),
    ],
)
def test_an_edge_moves_to_the_nearer_end_of_an_interval_and_the_last_outwards(bins, ends, events):
    assert_allclose(fit().crude_rates(bins)[["end", "events"]].T, [ends, events])
    with pytest.warns(HazardWarning, match="edges in bins would split a period"):
        assert_allclose(fit().periods(bins)["end"], ends)


def test_the_table_says_what_it_knows(capsys):
    fitter = fit()
    table = fitter.event_table.loc[ENDS]
    assert_allclose(table[["observed", "at_risk"]].T, [EVENTS, [500, 300, 200, 75]])
    assert table[["removed", "censored", "entrance"]].isna().all(axis=None)
    assert fitter.summary[["subjects", "events"]].tolist() == [None, 270]
    assert fitter.summary["times"].startswith("life table")
    fitter.print_summary()
    assert capsys.readouterr().out.splitlines()[1].split() == ["subjects", "unknown"]


def test_time_spans():
    starts, ends, exposure, times = (
        pd.to_timedelta(7 * np.asarray(x), "D") for x in (STARTS, ENDS, EXPOSURE, [3, 8])
    )
    fitter = KernelHazardFitter(bandwidth=1)
    fitter.fit_life_table(starts, ends, EVENTS, exposure, times, time_unit="weeks")
    assert_allclose(fitter.cumulative_hazard_.squeeze()[[3.0, 8.0]], [0.3, 1.15])


def test_the_default_finds_gompertzs_law_in_expected_counts():
    ages = np.arange(40.0, 91)
    exposure = np.full(50, 1e5)
    events = exposure * np.diff(1e-4 * np.exp(0.08 * ages) / 0.08)
    times = np.array([41, 55.5, 70, 89])
    fitter = KernelHazardFitter().fit_life_table(ages[:-1], ages[1:], events, exposure, times)
    assert_allclose(fitter.hazard_.squeeze(), 1e-4 * np.exp(0.08 * times), rtol=0.01)


def relative_deviation(events):
    """Of the default, in the middle of a table with an exposure of 10,000 in each year."""
    years = np.arange(len(events) + 1)
    fitter = KernelHazardFitter().fit_life_table(years[:-1], years[1:], events, [1e4] * len(events))
    row = fitter.to_frame([len(events) / 2]).iloc[0]
    return np.log(row["upper"] / row["lower"]) / (2 * normal_z(0.05))


def test_a_short_table_has_poissons_variance_as_a_long_one_does():
    assert relative_deviation([600] * 14) == pytest.approx(relative_deviation([140] * 60), rel=0.2)


@pytest.mark.filterwarnings("ignore::hazardry.HazardWarning")
def test_counts_that_scatter_far_beyond_poissons_are_taken_for_noise():
    events = np.rint(4000 + 8 * np.sqrt(4000) * np.random.default_rng(0).standard_normal(100))
    fitter = KernelHazardFitter().fit_life_table(range(100), range(1, 101), events, [1e5] * 100)
    table = fitter.to_frame([20, 50, 80])
    assert_allclose(table["hazard"], 0.04, rtol=0.03)
    assert np.all(table["upper"] - table["lower"] > 0.8 * 3.92 * 0.04 * 8 / np.sqrt(4000 * 100))
    assert "scatter" in fitter.summary["reading"]


@pytest.mark.filterwarnings("ignore::hazardry.HazardWarning")
@pytest.mark.parametrize("excess", [1.6, 2])
def test_counts_that_scatter_beyond_poissons_widen_the_limits_by_as_much(excess):
    tables = 400 + excess * np.sqrt(400) * np.random.default_rng(0).standard_normal((15, 100))
    typical = np.median([relative_deviation(np.rint(events)) for events in tables])
    assert 0.7 < typical / relative_deviation([400] * 100) / excess < 1.5
