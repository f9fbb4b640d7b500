import numpy as np
import pytest
from scipy import stats

from benchmarks.scripts.accuracy import score_case
from hazardry import KernelHazardFitter
from hazardry.simulation import simulate
from tests.helpers import assert_close, censored_sample, fitted, hazard


@pytest.mark.parametrize("start", [0, 60])
@pytest.mark.parametrize("bandwidth", ["auto", 0.05, 2.0])
def test_no_bias_where_observation_starts_and_ends(start, bandwidth):
    edges = []
    for seed in range(30):
        data = simulate(0.1, 4000, entry=start, horizon=start + 10, seed=seed)
        options = {"entry": data.entry, "bandwidth": bandwidth, "estimator": "local-likelihood"}
        edges.append(hazard(fitted(data.duration, data.event, [start, start + 10], **options)))
    np.testing.assert_allclose(np.mean(edges, axis=0), 0.1, rtol=0.1)


def test_a_fixed_bandwidth_follows_a_log_linear_hazard_however_wide():
    data, times = simulate(lambda t: 0.1 * np.exp(t), 200_000, horizon=3, seed=0), np.arange(4.0)
    fit = fitted(data.duration, data.event, times, bandwidth=5.0, estimator="local-likelihood")
    np.testing.assert_allclose(hazard(fit), 0.1 * np.exp(times), rtol=0.02)


def test_nan_where_nobody_is_at_risk():
    entry = np.repeat([1.0, 6.0], 200)
    data = simulate(0.5, 400, entry=entry, seed=0)
    exits, observed = np.minimum(data.duration, entry + 2), data.duration < entry + 2
    times = [0.5, 1, 3, 4, 6, 8, 8.1]
    fit = fitted(exits, observed, times, entry=entry)
    missing = [True, False, False, True, False, False, True]
    assert np.isnan(hazard(fit)).tolist() == missing
    assert fit.confidence_band().isna().all(axis=1).tolist() == missing
    assert np.isfinite(hazard(fitted(exits, observed, times, entry=entry, bandwidth=0.3))).all()


@pytest.mark.parametrize("observed", [True, False])
def test_one_far_outlier_changes_little(observed):
    durations, events = censored_sample()
    plain = fitted(durations, events)
    fit = fitted(np.append(durations, 1e9), np.append(events, observed))
    assert fit.timeline[-1] < 1.1 * plain.timeline[-1]
    np.testing.assert_allclose(fit.predict(plain.timeline[5:250]), hazard(plain)[5:250], rtol=0.1)
    assert 0 < fit.predict(9e8).item() < 1e-8


@pytest.mark.parametrize("law", [stats.lognorm(3), stats.weibull_min(0.3), stats.norm(1000, 1)])
def test_times_over_many_orders_of_magnitude_or_very_few(law):
    times = law.ppf(np.linspace(0.04, 0.96, 50))
    ours = hazard(fitted(law.rvs(3000, random_state=0), timeline=times))
    assert np.mean(np.abs(np.log(ours * law.sf(times) / law.pdf(times)))) < 0.08


def test_the_bandwidth_narrows_at_a_peak():
    data = simulate(lambda t: 0.2 + 3 * np.exp(-200 * (t - 1) ** 2), 5000, horizon=8, seed=0)
    fit = fitted(data.duration, data.event, [1.0, 5.0])
    assert fit.bandwidth_[5.0] > 20 * fit.bandwidth_[1.0]
    assert_close(hazard(fit), [3.2, 0.2], 0.08)
    np.testing.assert_allclose(fit.selection_.groupby("time").weight.sum(), 1)


def test_auto_with_the_papers_estimator():
    fit = fitted(*censored_sample(), estimator="nelson-aalen")
    t, b = fit.timeline[100], fit.bandwidth_.iloc[100]
    assert hazard(fit)[100] == pytest.approx(
        fitted(*censored_sample(), bandwidth=b).predict(t).item()
    )


@pytest.mark.parametrize(
    ("case", "best_peer"),
    [(("hump", 1000), 1.03e-3), (("wear_out", 200), 1.71e-6), (("v_shape", 1000), 2.44e-4)],
)
def test_error_and_coverage(case, best_peer):
    scores = score_case(case, live=False, options={})
    assert scores["ours"] < best_peer
    assert scores["coverage"] > 0.92
    assert scores["band"] > 0.9 or case[0] == "v_shape"  # which touches 0, as no log hazard does


def test_bands_reach_zero_where_the_hazard_starts_from_it():
    def lowest(rate, size, seed):
        data = simulate(rate, size, horizon=4, seed=seed)
        return fitted(data.duration, data.event).confidence_band().iloc[0, 0]

    assert (
        np.mean([lowest(lambda t: 2 * t / (1 + t**2), 1000, seed) == 0 for seed in range(20)])
        >= 0.9
    )
    assert lowest(1, 5000, 0) > 0.6


def test_heavier_sampling_weights_widen_the_limits_where_they_fall():
    durations = simulate(1, 4000, seed=0).duration
    entry, weights = np.repeat([0.0, 5.0], 2000), np.repeat([1.0, 10.0], 2000)
    rows = entry + np.minimum(durations, 2), durations < 2
    options = {"entry": entry, "weights": weights}
    sampled = fitted(*rows, weight_type="sampling", **options).to_frame([1, 6])
    widths = sampled.upper - sampled.lower
    assert 0.3 < widths[0] / widths[1] < 2  # both parts rest on 2,000 rows, whatever their weight


def test_a_peak_keeps_its_height():
    def truth(t):
        return 0.5 + 2 * np.exp(-0.5 * ((t - 1) / 0.1) ** 2)

    samples = (simulate(truth, 1500, horizon=3, seed=seed) for seed in range(20))
    heights = [hazard(fitted(data.duration, data.event, [1.0])) for data in samples]
    assert np.mean(heights) == pytest.approx(2.5, rel=0.07)


def test_steep_early_risk_is_followed_without_bending_the_rest():
    def truth(t):
        return 0.1 + 4 * np.exp(-t / 0.01)

    times = np.array([0.003, 0.02, 1.0, 3.0])
    samples = (simulate(truth, 3000, horizon=5, seed=seed) for seed in range(20))
    estimates = [hazard(fitted(data.duration, data.event, times)) for data in samples]
    np.testing.assert_allclose(np.mean(estimates, axis=0), truth(times), rtol=0.12)


@pytest.mark.parametrize(
    "edges", [[0, 1, 15, 45, 65, 100], [0, 1, *range(5, 101, 5)], list(range(101))]
)
def test_huge_counts_in_few_uneven_cells_keep_their_rates(edges):
    edges = np.array(edges, dtype=float)
    area = -0.01 * np.exp(-2 * edges) + 3e-4 * edges + 3e-4 * np.exp(0.095 * edges)
    exposure = 1e10 * np.diff(edges) * np.exp(-area[1:])
    events = np.random.default_rng(0).poisson(exposure * np.diff(area) / np.diff(edges))
    fit = KernelHazardFitter().fit_life_table(edges[:-1], edges[1:], events, exposure)
    np.testing.assert_allclose(fit.periods(edges).expected, events, rtol=0.02)


@pytest.mark.parametrize("slope", [0.03, 0.06, 0.09])
def test_wide_bands_give_a_steep_gompertz_law(slope):
    edges = np.r_[0, 1, 5:105:5].astype(float)
    exposure = 1e7 * np.diff(edges) * np.exp(-edges[:-1] / 40)
    events = exposure * 1e-3 * np.exp(slope * (edges[:-1] + edges[1:]) / 2)
    fit = KernelHazardFitter().fit_life_table(edges[:-1], edges[1:], events, exposure)
    ages = np.linspace(0, 100, 41)
    np.testing.assert_allclose(fit.predict(ages), 1e-3 * np.exp(slope * ages), rtol=0.05)


@pytest.mark.parametrize("seed", range(8))
def test_no_limits_are_surer_than_all_the_events_allow(seed):
    days = np.random.default_rng(seed).integers(1, 120, 60)
    observed = np.random.default_rng(seed + 1).integers(0, 2, 60)
    table = fitted(days, observed).to_frame()
    # The log of one constant rate has a standard deviation of 1 / sqrt(events).
    assert np.log(table.upper / table.lower).min() > 0.95 * 3.92 / np.sqrt(observed.sum())
