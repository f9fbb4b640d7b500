"""Intervals and bands: `alpha`, `band` and `per` wherever they are taken."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hazardry import HazardWarning, KernelHazardFitter
from hazardry.kernels import Epanechnikov
from tests.public.expected import (
    Sample,
    band_limits,
    gaussian_band_z,
    normal_z,
    score_limits,
    tube_z,
)

SAMPLE = Sample.draw(late=True, weighted=True)
TIMES, B = np.linspace(1, 8, 57), 0.9
HAZARD, VARIANCE = SAMPLE.smoothed(TIMES, B)


def fit(own_alpha=0.05, **options):
    fitter = KernelHazardFitter("gaussian", B, alpha=own_alpha)
    return fitter.fit(**SAMPLE.columns, **{"timeline": TIMES} | options)


@pytest.mark.parametrize(
    ("own", "of_fit", "used"), [(0.05, None, 0.05), (0.2, None, 0.2), (0.2, 0.01, 0.01)]
)
def test_the_fits_alpha_sets_every_limit(own, of_fit, used):
    fitter = fit(own, alpha=of_fit)
    pointwise = score_limits(HAZARD, VARIANCE, normal_z(used))
    band = band_limits(HAZARD, VARIANCE, gaussian_band_z(used, TIMES, B))
    assert_allclose(fitter.confidence_interval_.T, pointwise)
    assert_allclose(fitter.to_frame()[["lower", "upper"]].T, pointwise)
    assert_allclose(fitter.confidence_band().T, band)
    assert_allclose(fitter.to_frame(band=True)[["lower", "upper"]].T, band)
    assert fitter.summary["interval"].startswith(f"{100 - round(100 * used)}% pointwise")


def test_the_level_is_95_percent_unless_given_and_one_fit_does_not_change_it():
    fitter = KernelHazardFitter("gaussian", B).fit(**SAMPLE.columns, alpha=0.5, label="once")
    fitter.fit(**SAMPLE.columns, timeline=TIMES)
    limits = fitter.confidence_interval_
    assert_allclose(limits.T, score_limits(HAZARD, VARIANCE, 1.959963984540054))
    assert list(limits) == ["hazard_estimate_lower_0.95", "hazard_estimate_upper_0.95"]


@pytest.mark.parametrize("alpha", [0.001, 0.3])
def test_a_band_takes_its_own_alpha(alpha):
    band = fit(label="x").confidence_band(alpha)
    assert_allclose(band.T, band_limits(HAZARD, VARIANCE, gaussian_band_z(alpha, TIMES, B)))
    assert list(band) == [f"x_lower_{1 - alpha}", f"x_upper_{1 - alpha}"]
    assert_allclose(band.index, TIMES)


@pytest.mark.parametrize("times", [None, np.linspace(6, 2, 41)], ids=["timeline", "given"])
@pytest.mark.parametrize("band", [False, True])
def test_to_frame(times, band):
    at = TIMES if times is None else times
    hazard, variance = SAMPLE.smoothed(at, B)
    if band:
        limits = band_limits(hazard, variance, gaussian_band_z(0.2, at, B))
    else:
        limits = score_limits(hazard, variance, normal_z(0.2))
    frame = fit().to_frame(times, per=1000, band=band, alpha=0.2)
    assert list(frame) == ["time", "hazard", "lower", "upper", "bandwidth"]
    assert_allclose(frame.T, [at, 1000 * hazard, *np.multiply(1000, limits), np.full(len(at), B)])


@pytest.mark.parametrize("times", [[4.0], [1.0, 8.0], [1.0, 4.0, 8.0]])
def test_a_band_on_a_few_times_is_bonferronis(times):
    expected = band_limits(*SAMPLE.smoothed(times, B), normal_z(0.05 / len(times)))
    assert_allclose(fit().to_frame(times, band=True)[["lower", "upper"]].T, expected)


def test_a_bands_length_follows_the_kernels_spread():
    # The Gamma kernel's spread is √(t·b), so ∫dt/(√2·spread) = √(2/b)·(√8 − √1).
    z = tube_z(0.05, np.sqrt(2 / 0.2) * (np.sqrt(8) - 1))
    fitter = KernelHazardFitter(bandwidth=0.2).fit(**SAMPLE.columns, timeline=TIMES)
    expected = band_limits(*SAMPLE.smoothed(TIMES, 0.2, "gamma"), z)
    assert_allclose(fitter.confidence_band().T, expected, rtol=1e-4)


def test_a_band_covers_only_the_times_that_have_an_estimate():
    fitter = KernelHazardFitter(Epanechnikov((2, 7)), 1.5).fit(**SAMPLE.columns, timeline=TIMES)
    inside = (TIMES >= 2) & (TIMES <= 7)
    hazard, variance = SAMPLE.smoothed(TIMES[inside], 1.5, "epanechnikov", interval=(2, 7))
    z = tube_z(0.05, 5 / (np.sqrt(2) * 1.5 / np.sqrt(5)))
    band = fitter.confidence_band().to_numpy()
    assert_allclose(band[inside].T, band_limits(hazard, variance, z))
    assert np.isnan(band[~inside]).all()
    assert fitter.to_frame([9, 10], band=True)[["hazard", "upper"]].isna().all(axis=None)


def test_the_upper_limit_where_no_event_is_in_sight():
    # At t = 10 the 30 survivors are at risk, and at t = 40 nobody, which counts as one subject.
    durations = np.append(np.linspace(1, 2, 20), np.full(30, 20.0))
    fitter = KernelHazardFitter("gaussian", 0.2).fit(durations, durations < 20, rounding="none")
    frame, roughness = fitter.to_frame([10, 40], alpha=0.1), 1 / (2 * np.sqrt(np.pi) * 0.2)
    assert_allclose(frame[["hazard", "lower"]], 0, atol=1e-100)
    assert_allclose(frame["upper"], normal_z(0.1) ** 2 * roughness / np.array([30, 1]))


def test_with_no_events_the_upper_limit_is_that_of_a_count_of_zero():
    # A kernel wider than the data cannot claim more than the total exposure of 500 allows.
    with pytest.warns(HazardWarning, match="no events"):
        fitter = KernelHazardFitter("gaussian", 100).fit([4, 6] * 50, [0] * 100, [0, 3])
    expected = [0, 0, normal_z(0.05) ** 2 / 500]
    assert_allclose(fitter.to_frame()[["hazard", "lower", "upper"]], [expected] * 2)


def test_ci_labels_name_the_lower_and_then_the_upper_limit():
    fitter = fit(ci_labels=["floor", "ceiling"])
    expected = score_limits(HAZARD, VARIANCE, normal_z(0.05))
    assert_allclose(fitter.confidence_interval_[["floor", "ceiling"]].T, expected)
    assert list(fitter.confidence_band()) == ["floor", "ceiling"]
