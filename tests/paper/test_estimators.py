import numpy as np
import pytest
from scipy import stats

from hazardry import HazardWarning, KernelHazardFitter, estimate_hazard, theory
from hazardry._paper import problem
from hazardry.simulation import simulate
from tests import reference
from tests.helpers import assert_close, censored_sample, fitted, hazard

RATIO = {"kernel": "lognormal", "bandwidth": 0.3, "estimator": "ratio"}


@pytest.mark.parametrize("size", [300, 12_000])
def test_nelson_aalen_with_entry_weights_and_ties(monkeypatch, size):
    monkeypatch.setattr(problem, "BLOCK_ROWS", 5000)
    rng, (durations, observed) = np.random.default_rng(1), censored_sample(size)
    durations = np.round(durations + 0.01, 2)
    entry, weights = (
        durations * rng.random(size) * (rng.random(size) < 0.5),
        rng.integers(1, 4, size),
    )
    times = np.linspace(200, 0, 50)
    ours = estimate_hazard(durations, observed, times, bandwidth=1.5, entry=entry, weights=weights)
    sets = reference.risk_sets(durations, observed, entry, weights)
    expected = reference.nelson_aalen(sets, times, 1.5)
    assert_close(ours.hazard, expected[0])
    assert_close(ours.variance, expected[1])


@pytest.mark.parametrize("size", [200, 5000])
def test_ratio_with_censoring(size):
    durations, observed = censored_sample(size)
    durations, observed = np.minimum(durations, 120), observed & (durations < 120)
    s, events, at_risk = reference.risk_sets(durations, observed)
    survival = np.cumprod(1 - events / at_risk)
    jumps, times = -np.diff(survival, prepend=1), np.linspace(1, 300, 40)
    law = stats.lognorm(0.3, scale=s)
    expected = law.pdf(times[:, None]) @ jumps / (law.sf(times[:, None]) @ jumps + survival[-1])
    assert_close(hazard(fitted(durations, observed, times, **RATIO)), expected)


def test_ratio_far_beyond_the_data_and_its_refusal():
    law = stats.lognorm(0.3, scale=20)
    fit = fitted(np.arange(1.0, 21), timeline=[0, 1e7], **RATIO)
    np.testing.assert_allclose(
        hazard(fit), [0, np.exp(law.logpdf(1e7) - law.logsf(1e7))], rtol=1e-3
    )
    with pytest.raises(ValueError, match="falls to 0 at time 1 before"):
        fitted(np.arange(1.0, 21), entry=np.r_[0, np.full(19, 1.5)], **RATIO)


@pytest.mark.simulation
def test_intervals_and_bands_cover_the_estimators_mean():
    times = np.linspace(0, 2, 60)
    mean = theory.exact_mean(lambda t: 0.5 + t / 2, times, bandwidth=0.03, size=500)
    inside, whole = [], []
    for seed in range(300):
        fit = fitted(
            simulate(lambda t: 0.5 + t / 2, 500, seed=seed).duration, None, times, bandwidth=0.03
        )
        lower, upper = fit.confidence_interval_.to_numpy().T
        inside.append((lower <= mean) & (mean <= upper))
        lower, upper = fit.confidence_band().to_numpy().T
        whole.append(np.all((lower <= mean) & (mean <= upper)))
    assert 0.935 < np.mean(inside) < 0.965
    assert 0.92 < np.mean(whole) < 0.995


@pytest.mark.parametrize(("bandwidth", "estimator"), [(0.1, None), (0.1, "local-likelihood")])
def test_sampling_weights_have_their_own_variance(bandwidth, estimator):
    rng, estimates, variances = np.random.default_rng(0), [], []
    options = {"bandwidth": bandwidth, "estimator": estimator, "weight_type": "sampling"}
    for _ in range(300):
        weights = rng.choice([1.0, 10.0], 400, p=[0.8, 0.2])
        fit = estimate_hazard(rng.exponential(size=400), times=[0.7], weights=weights, **options)
        estimates.append(fit.hazard)
        variances.append(fit.variance)
    assert np.mean(variances) == pytest.approx(np.var(estimates), rel=0.2)


def test_events_at_zero_are_counted_or_reported():
    durations = np.random.default_rng(0).exponential(size=500)
    with_zeros = np.append(durations, np.zeros(20))
    assert fitted(with_zeros).predict(0).item() > 3 * fitted(durations).predict(0).item()
    fitted(with_zeros, kernel="gaussian", bandwidth=0.2)
    for options in ({"bandwidth": 0.2}, {"bandwidth": "gl-global"}, RATIO):
        with pytest.warns(HazardWarning, match="20 events at time 0 are lost"):
            fitted(with_zeros, **options)


@pytest.mark.parametrize(("slope", "bandwidth"), [(0.1, 10), (0.2, 3), (0.25, 3)])
def test_a_fixed_bandwidth_recovers_a_steep_law_from_huge_counts(slope, bandwidth):
    ages = np.arange(100.0)
    rates = 1e-6 * np.exp(slope * (ages + 0.5))
    fitter = KernelHazardFitter(bandwidth=bandwidth, estimator="local-likelihood")
    fitter.fit_life_table(ages, ages + 1, 1e9 * rates, np.full(100, 1e9))
    np.testing.assert_allclose(fitter.predict(ages + 0.5), rates, rtol=0.01)
