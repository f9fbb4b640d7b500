"""The fitted life table."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from hazardry import HazardWarning, KernelHazardFitter, fit_causes, fit_groups
from hazardry.simulation import simulate
from tests.helpers import censored_sample, fitted
from tests.recording.helpers import areas, cohort, fit_cohort

TOTALS = ["events", "exposure", "expected"]
ESTIMATES = ["hazard", "lower", "upper", "probability"]
COLUMNS = ["start", "end", *TOTALS, *ESTIMATES]


def test_the_periods_of_the_records():
    rates = np.where(np.arange(24) == 11, 0.2, 0.02)
    table = fit_cohort(rates).periods(per=100)
    counts = cohort(rates)["weights"][:-1]
    assert list(table) == COLUMNS
    assert_allclose(table[["start", "end"]], np.arange(24)[:, None] + [0, 1], atol=1e-12)
    assert_allclose(table["events"], counts)
    assert_allclose(table["exposure"], counts / rates, rtol=1e-3)
    assert_allclose(table["expected"], counts, rtol=1e-3)
    assert_allclose(table["hazard"], 100 * rates, rtol=1e-3)
    assert_allclose(table["probability"], 1 - np.exp(-rates), rtol=1e-3)


def test_periods_without_events_have_rows():
    days = np.ceil(censored_sample(80)[0])
    table = fitted(days).periods()
    assert_allclose(table["end"], np.arange(1, days.max() + 1))
    assert_allclose(table["events"], np.bincount(days.astype(int))[1:])


def test_a_life_table_with_a_gap():
    starts = [0, 1, 5, 20]
    ends = [1, 5, 10, 30]
    table = (
        KernelHazardFitter()
        .fit_life_table(starts, ends, [50, 200, 250, 500], [1e3, 4e3, 5e3, 1e4])
        .periods()
    )
    assert (table["start"].tolist(), table["end"].tolist()) == (starts, ends)
    assert_allclose(table["hazard"], 0.05, rtol=0.01)


@pytest.mark.parametrize("bandwidth", ["auto", 3.0, "gl-local"])
def test_the_mean_and_the_expected_events_of_any_curve(bandwidth):
    durations, observed = censored_sample()
    fit = fitted(durations, observed, bandwidth=bandwidth)
    edges = np.array([0, 10, 50, 120.0])
    table = fit.periods(edges)
    assert_allclose(table["hazard"] * np.diff(edges), areas(fit, edges), rtol=1e-3)
    times = np.arange(0.005, 120, 0.01)
    expected = fit.predict(times).to_numpy() * (durations > times[:, None]).sum(axis=1) / 100
    assert_allclose(table["expected"], np.histogram(times, edges, weights=expected)[0], rtol=2e-3)
    assert len(fit.periods(7)) == 7


@pytest.mark.simulation
def test_limits_cover_the_mean_and_are_no_wider_than_the_counts_allow():
    edges = np.array([0, 0.2, 0.4, 3, 3.2])
    inside = []
    truth = np.diff(0.2 * edges + 0.05 * edges**2) / np.diff(edges)
    for seed in range(200):
        data = simulate(lambda t: 0.2 + 0.1 * t, 1500, censoring=0.1, seed=seed)
        table = fitted(data.duration, data.event).periods(edges, alpha=0.1)
        inside.append((table["lower"] <= truth) & (truth <= table["upper"]))
    assert 0.875 < np.mean(inside) < 0.96
    width = np.log(table["upper"][2] / table["lower"][2])
    assert width == pytest.approx(2 * 1.645 / np.sqrt(table["events"][2]), rel=0.15)


def test_sampling_weights_and_groups():
    durations, observed = censored_sample()
    plain = fitted(durations, observed).periods(4)
    frame = {"t": np.tile(durations, 2), "e": np.tile(observed, 2), "g": np.repeat([1, 2], 400)}
    groups = fit_groups(
        frame | {"w": 10 * frame["g"]}, "t", "e", by="g", weights="w", weight_type="sampling"
    )
    table = groups.periods(4).query("g == 2")
    assert_allclose(table[TOTALS], 20 * plain[TOTALS], rtol=1e-6)
    assert_allclose(table[ESTIMATES], plain[ESTIMATES], rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"bins": [3, 2]}, "increasing"), ({"per": 0}, "per must"), ({"alpha": 2}, "alpha must")],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        fit_cohort(np.full(9, 0.1)).periods(**options)


@pytest.mark.parametrize("step", [0.1, 1 / 365.25, 25.3, 7e5 / 3])
@pytest.mark.parametrize("rounding", ["up", "down", "nearest"])
def test_each_event_is_in_its_own_period_whatever_the_unit(step, rounding):
    steps = np.ceil(censored_sample(150)[0])
    table = fitted(step * steps, rounding=rounding).periods()
    assert_allclose(table["events"][-int(steps.max()) :], np.bincount(steps.astype(int))[1:])


def test_a_hazard_that_is_not_the_only_way_out_gives_no_probability():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"time": rng.exponential(size=900), "why": rng.integers(0, 3, 900)})
    assert fit_causes(data, "time", "why")[1].periods([0, 1])["probability"].isna().all()
    exits = np.cumsum(data["time"].to_numpy().reshape(90, 10), axis=1)
    entry = np.c_[np.zeros(90), exits[:, :-1]].ravel()
    ids = np.arange(900) // 10
    repeated = fitted(exits.ravel(), entry=entry, cluster=ids).periods([0, 1])
    assert repeated["hazard"].item() == pytest.approx(1, rel=0.15)
    assert repeated["probability"].isna().all()


def test_edges_inside_a_recorded_period_are_moved_with_a_warning():
    with pytest.warns(HazardWarning, match=r"moved to one of its ends: 2\.4 to 2"):
        table = fit_cohort(np.full(12, 0.05)).periods([0, 2.4, 6])
    assert table["end"].tolist() == [2, 6]
