"""The covariance of the default's curves, and the limits that come from it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks.scripts import limits
from benchmarks.scripts.contrasts import fitted as fitted_arms
from hazardry import KernelHazardFitter
from hazardry._fitter import result_of
from hazardry.simulation import simulate
from tests.engine.intervals.helpers import scans
from tests.helpers import censored_sample, fitted


def of_every_kind():
    exits, observed = censored_sample()
    yield fitted(exits, observed)
    yield fitted(5 * np.ceil(exits / 5), observed, censored_at="end")
    yield fitted(exits, observed, cluster=np.arange(400) // 8)
    yield fitted(np.append(exits, 1e5))
    yield KernelHazardFitter().fit_interval_censoring(**scans())
    yield KernelHazardFitter().fit_life_table([0, 1, 5], [1, 5, 9], [80, 30, 60], [900, 3e3, 2e3])


def test_every_default_fit_has_a_covariance_and_limits_that_are_even_around_it():
    for fit in of_every_kind():
        covariance = result_of(fit).model.with_covariance.covariance
        assert_allclose(covariance, covariance.T, rtol=1e-6, atol=1e-12)
        assert np.linalg.eigvalsh(covariance).min() > 0
        _, hazard, lower, upper, _ = fit.to_frame().to_numpy().T
        assert_allclose(lower * upper, hazard**2, rtol=1e-9)


def test_limits_change_smoothly():
    def truth(t):
        return 0.08 + 3 * np.exp(-t / 0.03) + 0.2 * np.exp(-4 * t)

    for seed in range(5):
        data = simulate(truth, 2000, horizon=6, seed=seed)
        curve = fitted(data.duration, data.event).to_frame(np.linspace(0.02, 2.4, 2000) ** 2)
        assert np.abs(np.diff(np.log(np.log(curve["upper"] / curve["lower"])))).max() < 0.05


@pytest.mark.parametrize("size", [300, 100_000])
def test_the_mean_over_all_of_follow_up_is_as_sure_as_its_count(size):
    data = simulate(lambda t: 0.2 + 0.1 * t, size, horizon=1, seed=0)
    row = fitted(data.duration, data.event).periods([0, 1]).iloc[0]
    deviation = np.log(row["upper"] / row["lower"]) / (2 * stats.norm.isf(0.025))
    assert 0.98 < deviation * np.sqrt(row["events"]) < 1.15


def test_the_periods_of_a_large_rough_table_are_as_sure_as_their_counts():
    edges = np.arange(0.0, 101, 5)
    events = 1e6 * np.exp(np.random.default_rng(0).normal(0, 0.05, 20))
    table = KernelHazardFitter().fit_life_table(edges[:-1], edges[1:], events, 0 * events + 1e8)
    periods = table.periods()
    deviations = np.log(periods["upper"] / periods["lower"]) / (2 * stats.norm.isf(0.025))
    assert np.all((periods["lower"] < events / 1e8) & (events / 1e8 < periods["upper"]))
    assert np.all((deviations * np.sqrt(events) > 0.9) & (deviations * np.sqrt(events) < 1.4))


@pytest.mark.simulation
@pytest.mark.parametrize(
    ("ratio", "times"),
    [
        (lambda t: np.where(t < 0.4, 1, 0.55), [0.1, 0.3, 0.6, 1, 2]),
        (lambda t: 0.7 + 8 * np.exp(-t / 0.04), [0.03, 0.2, 0.5, 1, 2]),
    ],
    ids=["delayed benefit", "early harm"],
)
def test_limits_hold_for_ratios_that_change_quickly(ratio, times):
    def covered(seed):
        hazards = (lambda t: 0.5 + 0 * t, lambda t: 0.5 * ratio(t))
        arms = [simulate(h, 400, horizon=4, seed=[seed, i]) for i, h in enumerate(hazards)]
        table, truth = fitted_arms(arms).ratio(times=times), ratio(np.array(times))
        return (table["lower"] <= truth) & (truth <= table["upper"])

    assert np.mean([covered(seed) for seed in range(150)]) > 0.9


@pytest.mark.simulation
@pytest.mark.parametrize(("curve", "band"), [("hazard", 0.9), ("ratio", 0.88)])
def test_limits_and_bands_hold_on_random_shapes(curve, band):
    rows = [limits.with_jumps(1.0, (curve, index)) for index in range(120)]
    assert 0.93 < np.mean([row["coverage"] for row in rows]) < 0.985
    assert np.mean([row["band"] for row in rows]) > band


@pytest.mark.filterwarnings("ignore:only . events")
def test_a_dozen_events_are_not_drawn_as_peaks():
    def swing(seed):
        lives = np.random.default_rng(seed).exponential(size=30)
        curve = fitted(np.minimum(lives, 0.5), lives < 0.5).hazard_.to_numpy()
        return curve.max() / curve.min()

    assert np.median([swing(seed) for seed in range(40)]) < 2.5


def test_a_stretch_without_events_has_a_limit_that_goes_with_its_exposure():
    rng = np.random.default_rng(2)
    onset, seen = rng.normal(13, 1.2, 2000), rng.uniform(8, 18, 2000)
    bounds = np.where(onset < seen, 0, seen), np.where(onset < seen, seen, np.inf)
    for fit in (KernelHazardFitter().fit_interval_censoring(*bounds), fitted(onset)):
        assert 1 < fit.periods([0, 7])["upper"].item() * 7 * 2000 < 30
        assert fit.to_frame([0])["upper"].item() * 7 * 2000 < 50


def test_a_period_beside_a_cliff_is_judged_by_its_own_count():
    data = simulate(lambda t: np.where(t < 2, 0.004, 0.3), 50_000, horizon=4, seed=0)
    fit = fitted(data.duration, data.event)
    for start in (1.9, 1.95, 1.98):
        period = fit.periods([start, 2]).iloc[0]
        assert period["lower"] < 0.004 < period["upper"]


@pytest.mark.simulation
def test_the_limits_of_a_spike_allow_for_clusters():
    def covered(seed):
        rng, ids = np.random.default_rng(seed), np.arange(2000) // 40
        struck = (rng.random(50) < 0.4)[ids] & (rng.random(2000) < 0.8)
        years = rng.geometric(0.05, 2000)
        years = np.where(struck, np.minimum(years, 5), years)
        period = (
            fitted(np.minimum(years, 12), years <= 12, cluster=ids, rounding="up")
            .periods([4, 5])
            .iloc[0]
        )
        return period["lower"] < -np.log(0.95 * (1 - 0.32)) < period["upper"]

    assert np.mean([covered(seed) for seed in range(100)]) > 0.9


def test_arbitrary_clusters_leave_a_curve_from_intervals_alone():
    for seed in range(8):
        rng = np.random.default_rng(seed)
        lives, seen = rng.weibull(10, 200), rng.uniform(0.6, 1.3, 200)
        bounds = np.where(lives < seen, 0, seen), np.where(lives < seen, seen, np.inf)
        alone, together = (
            KernelHazardFitter().fit_interval_censoring(*bounds, cluster=ids).predict([0.8, 1.05])
            for ids in (None, np.arange(200) % 25)
        )
        assert_allclose(together, alone, rtol=0.25)


def test_an_abridged_life_table_gives_the_mean_hazard_of_old_ages():
    """Most of the exposure at ages 95 to 100 is at their start, so their crude rate is 7% low."""
    ages = np.linspace(0, 100, 10_001)
    total = 5e-4 * ages + 2e-5 / 0.1 * np.expm1(0.1 * ages)
    alive = 4e6 * np.exp(-total)
    exposure = ((alive[1:] + alive[:-1]) / 200).reshape(20, -1).sum(axis=1)
    table = ages[:-1:500], ages[500::500], -np.diff(alive[::500]), exposure
    periods = KernelHazardFitter().fit_life_table(*table).periods()
    assert_allclose(periods["hazard"][-5:], np.diff(total[::500])[-5:] / 5, rtol=0.012)
    assert_allclose(periods["expected"][-5:], table[2][-5:], rtol=0.012)
