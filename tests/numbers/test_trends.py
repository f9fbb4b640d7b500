"""Statements about shape: trends, and bands at jumps."""

import numpy as np
import pytest
from scipy.special import ndtri

from benchmarks.generators.scenarios import SCENARIOS, sample
from benchmarks.scripts.conclusions import CLUSTERED, fitted
from hazardry import HazardWarning, KernelHazardFitter, fit_groups
from hazardry._numbers import trends
from hazardry.simulation import simulate
from tests.engine.intervals.helpers import scans
from tests.recording.helpers import cohort


def fit(name, size, replicate=0):
    exits, observed, entry = sample(name, size, replicate)
    return KernelHazardFitter().fit(exits, observed, entry=entry)


def test_a_hump_rises_and_then_falls():
    (_, top, first), (beyond, _, second) = fit("hump", 5000).trends().to_numpy()[[0, -1]]
    assert (first, second) == ("rising", "falling")
    assert top < 25
    assert beyond > 12


@pytest.mark.parametrize("alpha", [0.05, 0.3])
def test_the_error_rate_on_constant_counts(alpha):
    rng, exposure = np.random.default_rng(0), np.linspace(5, 60, 24)
    counts = rng.poisson(exposure, (300, 24)).astype(float)
    false = np.mean([bool(trends.find_trends(x, exposure, np.diag(x), alpha)) for x in counts])
    assert alpha / 5 < false <= alpha


def test_the_overlap_of_errors_against_plain_simulation():
    firsts, stops = trends._windows(12)
    earlier, later = trends._pairs(firsts, stops)
    means = ((np.arange(12) >= firsts[:, None]) & (np.arange(12) < stops[:, None])) / (
        stops - firsts
    )[:, None]
    contrasts = means[later] - means[earlier]
    scores = (
        np.random.default_rng(0).normal(size=(20_000, 12))
        @ contrasts.T
        / np.linalg.norm(contrasts, axis=1)
    )
    levels = np.full(len(earlier), 1e-3)
    any_errs = np.mean(np.abs(scores).max(axis=1) > -ndtri(5e-4))
    assert levels.sum() * trends._overlap(levels, means @ means.T, earlier, later) == pytest.approx(
        any_errs, rel=0.15
    )


def test_trends_ignore_the_smoother_and_the_unit():
    exits, observed, _ = sample("bathtub", 2000, 0)
    default, other = (
        fit("bathtub", 2000).trends(),
        KernelHazardFitter(bandwidth=9).fit(7 * exits, observed).trends(),
    )
    np.testing.assert_allclose(7 * default[["start", "end"]], other[["start", "end"]])
    assert default["direction"].iloc[[0, -1]].tolist() == ["falling", "rising"]


def test_a_spike_is_a_rise_and_a_fall():
    rows = cohort(np.where(np.arange(1, 25) == 12, 0.2, 0.02), 20_000, np.arange(1, 25))
    assert KernelHazardFitter().fit(**rows).trends().to_numpy().tolist() == [
        [10, 12, "rising"],
        [11, 13, "falling"],
    ]


def test_litters_that_die_together_make_no_trends():
    draw = CLUSTERED["100 litters that die together"]
    assert (
        sum(len(fitted(draw(np.random.default_rng(seed))[0]).trends()) > 0 for seed in range(20))
        <= 2
    )


def test_no_events_give_no_rows():
    with pytest.warns(HazardWarning, match="no events"):
        table = KernelHazardFitter().fit([1, 2], [0, 0]).trends()
    assert (list(table), len(table)) == (["start", "end", "direction"], 0)


def test_trends_in_intervals_that_overlap():
    def directions(hazard, seed):
        lives = simulate(hazard, 2000, seed=seed)["duration"].to_numpy()[:, None]
        visits = 2 * np.arange(1, 6) + np.random.default_rng(seed + 99).normal(0, 0.3, (2000, 5))
        lower = np.where(visits < lives, visits, 0).max(axis=1)
        upper = np.where(visits >= lives, visits, np.inf).min(axis=1)
        return list(KernelHazardFitter().fit_interval_censoring(lower, upper).trends()["direction"])

    assert sum(bool(directions(0.2, seed)) for seed in range(20)) <= 1
    for seed in range(3):
        assert set(directions(lambda t: np.where(t < 4, 0.05, 0.4), seed)) == {"rising"}
        hump = directions(lambda t: 0.03 + 0.3 * np.exp(-((t - 4) ** 2) / 3), seed)
        assert (hump[0], hump[-1]) == ("rising", "falling")
    with pytest.raises(ValueError, match="bandwidth='auto'"):
        KernelHazardFitter(bandwidth=1).fit_interval_censoring(**scans(100)).trends()


def test_trends_are_marked_on_request(ax):
    exits, observed, _ = sample("wear_out", 600, 0)
    groups = fit_groups({"t": exits, "e": observed, "g": np.arange(600) % 2}, "t", "e", by="g")
    groups.plot(ax, trends=True)
    starts = [line.get_xdata()[0] for line in ax.lines if line.get_gid() == "rising"]
    assert starts == groups.trends()["start"].tolist()
    assert len(starts) >= 2


@pytest.mark.simulation
@pytest.mark.parametrize("size", [300, 10_000])
def test_bands_hold_at_a_jump(size):
    """No band holds for every jump, and one that expected none would hold far less often."""
    times = np.linspace(0, 2, 101)

    def holds(seed):
        when, factor = np.random.default_rng(seed).uniform(0.3, 1.5), (0.5, 2, 3)[seed % 3]

        def hazard(t):
            return np.where(t > when, factor, 1) / 2

        data = simulate(hazard, size, horizon=2.5, seed=seed)
        band = KernelHazardFitter().fit(data.duration, data.event).to_frame(times, band=True)
        return ((band["lower"] <= hazard(times)) & (hazard(times) <= band["upper"])).all()

    assert np.mean([holds(seed) for seed in range(300)]) > 0.86


@pytest.mark.simulation
@pytest.mark.parametrize("name", ["hump", "narrow_peaks", "early_decay"])
def test_bands_hold_on_smooth_hazards(name):
    times = SCENARIOS[name].grid
    truth = SCENARIOS[name].hazard(times)
    bands = (fit(name, 1000, seed).to_frame(times, band=True) for seed in range(100))
    assert np.mean([np.all((x["lower"] <= truth) & (truth <= x["upper"])) for x in bands]) >= 0.95
