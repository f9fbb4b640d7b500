"""Jumps, peaks, cycles, spikes and scatter: what is found, and what it does to the curve."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hazardry import HazardRegressionFitter, KernelHazardFitter, fit_groups
from hazardry.simulation import simulate
from tests.helpers import fitted
from tests.recording.helpers import fit_cohort
from tests.saved.test_released_fits import SAVED

COLUMNS = ["kind", "at", "lower", "upper", "ratio", "probability"]
DAYS = np.arange(1, 1096)
WEEKLY = 0.002 * (1 + 0.6 * np.sin(2 * np.pi * DAYS / 7))
WEEKENDS = [1, 1, 1, 1, 1, 0.3, 0.3]


def features_of(hazard, size, horizon, seed=0):
    data = simulate(hazard, size, horizon=horizon, seed=seed)
    return fitted(data.duration, data.event).features()


def in_days(rates, size, exact=False, seed=0):
    totals = np.r_[0, np.cumsum(rates)]
    draws = np.random.default_rng(seed).exponential(size=size)
    times = np.interp(draws, totals, np.arange(len(totals)))
    return times if exact else np.ceil(times), draws < totals[-1]


def gaps_from_steps(fit, times):
    """In standard errors of Kaplan and Meier's estimate."""
    smooth, steps = (fit.estimate("survival", times, smooth=x) for x in (True, False))
    return np.abs(smooth.estimate - steps.estimate) / ((steps.upper - steps.lower) / 3.92)


def test_a_doubling_is_reported_with_limits_that_hold_its_time():
    held, ratios = [], []
    for seed in range(60):
        when = np.random.default_rng(seed).uniform(1, 6)
        found = features_of(lambda t, when=when: 0.1 + 0.1 * (t > when), 3000, 10, seed)
        jumps = found[(found["kind"] == "jump") & (found.lower < when) & (when < found.upper)]
        held.append(len(jumps) == 1)
        ratios += list(jumps["ratio"])
    assert list(found) == COLUMNS
    assert np.mean(held) >= 0.85
    assert np.median(ratios) == pytest.approx(2, rel=0.05)


def test_smooth_hazards_are_seldom_given_a_jump_a_cycle_or_a_spike():
    hazards = 0.3, lambda t: 0.2 * t, lambda t: t / (1 + t**2), lambda t: 0.1 + np.exp(-t)
    false = 0
    for seed in range(80):
        found = features_of(hazards[seed % 4], (300, 3000, 30_000)[seed % 3], 6, seed)
        false += np.any((found["kind"] != "peak") & (found["probability"] > 0.9))
    assert false <= 2


def test_a_corner_in_a_large_sample_is_not_built_up_from_peaks():
    data = simulate(
        lambda t: 0.01 + 0.01 * np.exp(-(t - 30).clip(0) / 15), 300_000, horizon=150, seed=0
    )
    fit = fitted(data.duration, data.event)
    table = fit.to_frame([10, 50, 100])
    assert np.all(table["upper"] < 1.05 * table["lower"])
    assert len(fit.features()) <= 1


def test_a_cliff_is_one_jump_of_its_whole_size():
    found = features_of(lambda t: np.where(t < 2, 0.004, 0.3), 50_000, 4)
    assert found["kind"].tolist() == ["jump"]
    assert found["ratio"].item() == pytest.approx(75, rel=0.15)


def test_a_peak_has_its_top_its_width_and_its_height():
    found = features_of(lambda t: 0.1 + 0.4 * np.exp(-0.5 * ((t - 4) / 0.3) ** 2), 20_000, 10)
    found = found[found["probability"] > 0.9]
    assert found["kind"].tolist() == ["peak"]
    assert_allclose(found.iloc[0, 1:4].astype(float), [4, 3.65, 4.35], atol=0.15)
    assert found["ratio"].item() == pytest.approx(5, rel=0.15)


@pytest.mark.parametrize("years", [5, 25])
def test_seasons_have_their_period(years):
    found = features_of(lambda t: np.exp(0.4 * np.cos(2 * np.pi * t)) / years, 8000, years)
    assert found["kind"].tolist() == ["cycle"]
    assert 0.96 < found["lower"].item() < 1 < found["upper"].item() < 1.04
    assert found["ratio"].item() == pytest.approx(np.exp(0.4), rel=0.08)


@pytest.mark.filterwarnings("ignore:.*pile up")
@pytest.mark.parametrize("exact", [False, True])
def test_a_weekly_cycle_over_three_years(exact):
    fit = fitted(*in_days(WEEKLY, 100_000, exact))
    found = fit.features()
    assert found["kind"].tolist() == ["cycle"]
    assert found["at"].item() == pytest.approx(7, abs=0.002)
    assert "cycle with a period of 7" in fit.summary["reading"]
    assert gaps_from_steps(fit, [3, 10, 53, 200, 703]).max() < 2
    table = fit.to_frame(DAYS[:700] - 0.5)
    assert_allclose(table["hazard"], WEEKLY[:700], rtol=0.25 if exact else 0.05)
    if not exact:
        assert np.mean((table.lower < WEEKLY[:700]) & (WEEKLY[:700] < table.upper)) > 0.9
    opened = pickle.loads(pickle.dumps(fit))
    assert opened.features().equals(found)
    assert opened.to_frame(DAYS[:700] - 0.5).equals(table)


@pytest.mark.filterwarnings("ignore:.*pile up")
def test_a_regressions_baseline_has_the_cycle_too():
    time, event = in_days(WEEKLY, 40_000)
    data = {"time": time, "event": event, "arm": np.arange(40_000) % 2}
    model = HazardRegressionFitter().fit(data, "time", "event")
    hazard = model.predict_hazard({"arm": [0]}, DAYS[:100] - 0.5)
    assert_allclose(hazard.iloc[:, 0], WEEKLY[:100], rtol=0.08)


@pytest.mark.parametrize("period", [0.2, 0.5, 0.8, 0.87])
def test_a_cycle_that_the_curve_could_partly_follow_is_one_cycle(period):
    def hazard(t):
        return 0.1 * np.exp(0.5 * np.cos(2 * np.pi * t / period))

    data = simulate(hazard, 20_000, horizon=10, seed=1)
    table = (fit := fitted(data.duration, data.event)).to_frame()
    assert fit.features()["kind"].tolist() == ["cycle"]
    assert fit.features()["at"].item() == pytest.approx(period, rel=0.004)
    assert np.mean((table.lower < hazard(table.time)) & (hazard(table.time) < table.upper)) > 0.85


@pytest.mark.parametrize(
    ("length", "profile"),
    [(156, np.exp(0.3 * np.cos(np.pi * np.arange(12) / 6))), (3650, WEEKENDS), (7300, WEEKENDS)],
)
def test_long_tables_have_their_own_period(length, profile):
    starts, means = np.arange(length), 50 * np.resize(profile, length)
    events = np.random.default_rng(0).poisson(means)
    exposure = np.full(length, 1e4)
    # Unless it is told, a table may take every seventh day for a favoured number.
    fit = KernelHazardFitter().fit_life_table(starts, starts + 1, events, exposure, spikes="keep")
    assert fit.features()[["kind", "at"]].to_numpy().tolist() == [["cycle", len(profile)]]
    assert_allclose(fit.predict(starts + 0.5), means / 1e4, rtol=0.1)


def test_counts_that_alternate_or_pile_up_are_no_wave():
    for profile in ([1, 1.5], [1] * 19 + [2.5]):
        events = np.random.default_rng(0).poisson(300 * np.resize(profile, 400))
        fit = KernelHazardFitter().fit_life_table(
            range(400), range(1, 401), events, [1e6] * 400, spikes="keep"
        )
        assert "cycle" not in set(fit.features()["kind"])


def test_a_jump_in_a_huge_sample_stays_sharp():
    found = features_of(lambda t: 0.1 + 0.2 * (t > 3), 500_000, 10)
    assert_allclose(found[["lower", "upper", "ratio"]], [[3, 3, 3]], rtol=0.01)


def test_spikes_have_their_periods_and_heights():
    found = fit_cohort(0.02 * np.array([{11: 6, 20: 0.2}.get(k, 1) for k in range(30)])).features()
    assert found["kind"].tolist() == ["spike"] * 2
    expected = [[11.5, 11, 12, 6, 1], [20.5, 20, 21, 0.2, 1]]
    assert_allclose(found[COLUMNS[1:]], expected, rtol=0.01)


def test_narrow_bursts_of_exact_times_keep_survival_near_the_steps():
    rates = 0.001 + 0.1 * (DAYS[:800] % 91 == 0)
    fit = fitted(*in_days(rates, 50_000, exact=True))
    assert gaps_from_steps(fit, [50, 90, 90.5, 91, 181.7, 200, 364, 500]).max() < 3


def test_no_event_before_day_90_leaves_survival_at_1():
    times = 90 + np.random.default_rng(0).exponential(300, 1_000_000)
    row = fitted(times).estimate("survival", 89.9).iloc[0]
    assert row["upper"] > 1 - 1e-6
    assert row["estimate"] > 1 - 1e-5


def test_scatter_widens_the_limits_and_stays_out_of_the_curve():
    held = []
    for rng in map(np.random.default_rng, range(20)):
        rates = 0.02 * np.exp(np.arange(60) / 40)
        events = rng.poisson(1e5 * rates * rng.gamma(100, 0.01, 60))
        fit = KernelHazardFitter().fit_life_table(range(60), range(1, 61), events, [1e5] * 60)
        table = fit.to_frame(np.arange(60) + 0.5)
        assert np.std(np.log(table["hazard"] / rates)) < 0.05
        assert "scatter" in fit.summary["reading"]
        held.append((table.lower < rates) & (rates < table.upper))
    assert np.mean(held) > 0.92


def test_features_go_with_the_unit_of_time():
    data = simulate(lambda t: 0.1 + 0.3 * (t > 3) + np.exp(-5 * t), 5000, horizon=10, seed=1)
    one, other = (fitted(x * data.duration, data.event).features() for x in (1, 365.25))
    assert one["kind"].tolist() == ["peak", "jump"]
    assert_allclose(other[COLUMNS[1:]], one[COLUMNS[1:]] * [365.25, 365.25, 365.25, 1, 1], 1e-6)


def test_a_jump_is_found_in_intervals_that_overlap():
    rng = np.random.default_rng(0)
    times = simulate(lambda t: 0.1 + 0.3 * (t > 3), 8000, seed=0).duration
    phase = rng.uniform(0, 0.3, 8000)
    upper = phase + 0.3 * np.ceil((times - phase) / 0.3)
    found = KernelHazardFitter().fit_interval_censoring((upper - 0.3).clip(0), upper).features()
    assert found["kind"].tolist() == ["jump"]
    assert found["lower"].item() < 3 < found["upper"].item()


def test_groups_and_plots(ax):
    data = simulate(lambda t: 0.1 + 0.3 * (t > 3), 6000, horizon=10, seed=0)
    groups = fit_groups(data.assign(arm=np.arange(6000) % 2), "duration", "event", by="arm")
    assert groups.features()[["arm", "kind"]].to_numpy().tolist() == [[0, "jump"], [1, "jump"]]
    groups.plot(ax, features=True)
    marks = [line.get_xdata()[1] for line in ax.lines if line.get_gid() == "jump"]
    assert_allclose(marks, groups.features()["at"])


def test_only_the_default_has_features():
    times = np.random.default_rng(0).exponential(size=300)
    assert list(fitted(times).features()) == COLUMNS
    earlier = next(x[0] for name, x in SAVED.items() if name.startswith("format-1, auto"))
    for fit in (fitted(times, bandwidth=0.3), pickle.loads(earlier)):
        with pytest.raises(ValueError, match=r"default estimator.*Fit again"):
            fit.features()


@pytest.mark.filterwarnings("ignore:events pile up")
def test_renewals_among_few_other_events_are_spikes_and_not_scatter():
    rates = 0.0005 + 0.11 * (DAYS[:730] % 30 == 0)
    for seed in range(4):
        fit = fitted(*in_days(rates, 800, seed=seed), rounding="up", censored_at="end")
        assert gaps_from_steps(fit, [29, 30, 114, 120]).max() < 3
