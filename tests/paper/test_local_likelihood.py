"""The local likelihood at a fixed bandwidth, and the default that averages such fits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from hazardry import HazardGroups, KernelHazardFitter, estimate_hazard
from tests import reference
from tests.public.expected import Sample, normal_z, quantile_sample, score_limits


def local_line(sample, t, b, kernel):
    """The hazard and sandwich variance of the log-linear fit at t, on fine cells with no ridge."""
    edges = np.linspace(0, sample.durations.max(), 801)
    s = (edges[1:] + edges[:-1]) / 2
    events, exposure = sample.events_in(edges), sample.exposure_in(edges)
    k, x = reference.density(kernel, t, b, s), np.stack([np.ones(800), s - t])
    beta = optimize.fsolve(lambda beta: x @ (k * (events - exposure * np.exp(beta @ x))), [-1, 0])
    mean = exposure * np.exp(beta @ x)
    influence = k * np.linalg.solve(x * k * mean @ x.T, x)[0]
    return np.exp(beta[0]), np.exp(2 * beta[0]) * (influence**2 @ mean)


@pytest.mark.parametrize(("kernel", "b"), [("gaussian", 1.0), ("gamma", 0.4), ("lognormal", 0.4)])
def test_a_fixed_bandwidth_maximises_the_local_likelihood(kernel, b):
    sample, times = Sample.draw(1500, late=True, weighted=True), [1.0, 3.0, 7.0]
    options = {"kernel": kernel, "bandwidth": b, "estimator": "local-likelihood"}
    estimate = estimate_hazard(**sample.columns, times=times, **options)
    hazard, variance = np.transpose([local_line(sample, t, b, kernel) for t in times])
    assert_allclose(estimate.hazard, hazard, rtol=0.005)
    assert_allclose(estimate.variance, variance, rtol=0.02)
    limits = score_limits(hazard, variance, normal_z(0.05))
    assert_allclose([estimate.lower, estimate.upper], limits, rtol=0.005)


def noise_free(hazard, size, end, **options):
    return KernelHazardFitter().fit(*quantile_sample(hazard, size, end), rounding="none", **options)


@pytest.mark.parametrize(
    ("hazard", "rtol"),
    [
        (lambda t: 0.5 + 0 * t, 0.005),
        (lambda t: 0.1 * np.exp(t), 0.01),
        (lambda t: 0.5 * np.sqrt(t), 0.02),
        (lambda t: 0.4 + 0.25 * np.sin(3 * t), 0.06),
    ],
    ids=["exponential", "gompertz", "weibull", "wave"],
)
def test_the_default_recovers_a_hazard_from_its_quantiles(hazard, rtol):
    times = np.linspace(0.2, 2.8, 27)
    frame = noise_free(hazard, 20_000, 3).to_frame(times)
    assert_allclose(frame["hazard"], hazard(times), rtol=rtol)
    assert np.all((frame["lower"] < hazard(times)) & (hazard(times) < frame["upper"]))


@pytest.mark.parametrize("height", [0.6, -0.3], ids=["peak", "trough"])
def test_the_defaults_limits_allow_for_its_smoothing_bias(height):
    fitter = noise_free(lambda t: 0.4 + height * np.exp(-0.5 * ((t - 1) / 0.15) ** 2), 1500, 3)
    row = fitter.to_frame([1.0]).iloc[0]
    assert row["lower"] < 0.4 + height < row["upper"]
    assert row["upper"] < 3 * row["lower"]


@pytest.mark.parametrize("size", [300, 30_000])
@pytest.mark.parametrize("band", [False, True])
def test_the_defaults_limits_are_a_few_times_the_exponential_models(size, band):
    events = size * -np.expm1(-1.5)
    fitter = noise_free(lambda t: 0.5 + 0 * t, size, 3)
    for time in (0.5, 1, 2):
        row = fitter.to_frame([time], band=band).iloc[0]
        deviation = np.log(row["upper"] / row["lower"]) / (2 * normal_z(0.05))
        assert 1 < deviation * np.sqrt(events) < 5


def test_the_defaults_limits_are_score_limits_of_its_variance_at_any_alpha():
    rows = quantile_sample(lambda t: 0.5 + 0 * t, 2000, 3)
    for alpha in (0.01, 0.3):
        estimate = estimate_hazard(*rows, [0.5, 2], alpha=alpha, rounding="none")
        limits = score_limits(estimate.hazard, estimate.variance, normal_z(alpha))
        assert_allclose([estimate.lower, estimate.upper], limits, rtol=0.003)


def test_the_defaults_band_grows_from_its_interval_with_the_range_of_times():
    fitter = noise_free(lambda t: 0.3 + 0.2 * t, 2000, 3)
    pair = HazardGroups({"a": fitter, "b": fitter})
    for table in (fitter.to_frame, pair.ratio, pair.difference):
        ranges = [1.0], np.linspace(1, 1.3, 50), np.linspace(1, 2.9, 50)
        one, some, most = (table(times=times, band=True)["upper"][0] for times in ranges)
        assert table(times=[1.0])["upper"][0] == pytest.approx(one)
        assert one < some < most


def test_the_defaults_weights_follow_its_criterion_and_give_its_bandwidth():
    fitter = noise_free(lambda t: 0.4 + 0.25 * np.sin(3 * t), 3000, 3)
    selection = fitter.selection_
    for time, rows in list(selection.groupby("time"))[5:-5:6]:
        weights = np.exp(rows["criterion"].min() - rows["criterion"])
        assert_allclose(rows["weight"], weights / weights.sum())
        mean = np.exp(rows["weight"] @ np.log(rows["bandwidth"]))
        assert fitter.to_frame([time])["bandwidth"].item() == pytest.approx(mean, rel=0.1)
    assert fitter.summary[["estimator", "rule"]].tolist() == ["local-likelihood", "auto"]
    assert "allowing for smoothing bias" in fitter.summary["interval"]
    ends = [float(x) for x in fitter.summary["bandwidth"].split(" to ")]
    assert_allclose(ends, [fitter.bandwidth_.min(), fitter.bandwidth_.max()], rtol=0.005)


def test_auto_with_the_papers_estimator_is_accurate_and_follows_its_formula():
    def hazard(t):
        return 0.4 + 0.25 * np.sin(3 * t)

    durations, observed = quantile_sample(hazard, 2000, 5)
    times = np.linspace(0.2, 2.5, 12)
    estimate = estimate_hazard(durations, observed, times, estimator="nelson-aalen")
    sets = reference.risk_sets(durations, observed)
    expected = reference.nelson_aalen(sets, times, estimate.bandwidth)
    assert_allclose([estimate.hazard, estimate.variance], expected)
    assert_allclose(estimate.hazard, hazard(times), atol=0.07)


def test_the_curve_runs_on_to_the_crude_rate_of_far_outliers():
    durations = np.append(quantile_sample(np.ones_like, 300, 12)[0], [1e6, 2e6, 3e6])
    fitter = KernelHazardFitter().fit(durations, rounding="none")
    times = np.array([0.1, 1, 2])
    assert_allclose(fitter.predict(times), 1 / (1 + 3 / 300 * np.exp(times)), rtol=0.1)
    assert fitter.predict(3e6).item() == pytest.approx(3 / 6e6, rel=0.4)


@pytest.mark.parametrize("kernel", ["lognormal", "weibull"])
def test_a_kernel_that_shrinks_to_a_point_at_0(kernel):
    durations = np.random.default_rng(0).exponential(1, 2000)
    curve = KernelHazardFitter(kernel, 0.3, "local-likelihood").fit(durations).to_frame([0, 1e-6])
    assert ((curve["lower"] < 1) & (curve["upper"] > 1)).all()
    assert curve["hazard"].between(0.5, 2).all()
