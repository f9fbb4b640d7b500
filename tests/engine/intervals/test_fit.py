"""Fits to interval-censored rows."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from benchmarks.scripts import visits
from hazardry import HazardWarning, KernelHazardFitter, fit_groups
from hazardry._engine import fit as engine
from tests import helpers
from tests.engine.intervals.helpers import fitted, scans
from tests.helpers import KERNELS, assert_close, results

TIMES = np.linspace(3, 14, 12)


@pytest.mark.parametrize("options", [{}, {"exact": 0.4}, {"delayed": True}])
@pytest.mark.parametrize("bandwidth", ["auto", 0.2])
def test_the_hazard_is_recovered(options, bandwidth):
    fit = fitted(**scans(30_000, **options), bandwidth=bandwidth)
    assert_allclose(fit.predict(TIMES), TIMES / 50, rtol=0.06)
    assert fit.summary["times"] == "interval-censored"


@pytest.mark.parametrize("kernel", KERNELS)
def test_every_kernel(kernel):
    assert_allclose(fitted(**scans(3000), kernel=kernel).predict(TIMES), TIMES / 50, rtol=0.15)


def test_a_very_wide_kernel_gives_the_gompertz_fit_and_its_observed_information():
    # The change of time that makes the hazard exp(0.2·t)/50.
    data = {name: 5 * np.log1p(bound**2 / 10) for name, bound in scans(3000).items()}
    times = np.array([2.0, 8, 14])
    lower, upper = data["lower_bound"], data["upper_bound"]

    def loss(beta):
        before, by = (
            np.exp(beta[0]) * np.expm1(beta[1] * np.minimum(t, 200)) / beta[1]
            for t in (lower, upper)
        )
        return np.sum(before - np.log(-np.expm1(before - by)))

    beta, step = minimize(loss, [-4, 0.2], method="Nelder-Mead", tol=1e-9).x, 1e-3 * np.eye(2)
    hessian = [
        [
            loss(beta + a + b) - loss(beta + a - b) - loss(beta - a + b) + loss(beta - a - b)
            for a in step
        ]
        for b in step
    ]
    x = np.column_stack([np.ones(3), times])
    deviation = np.sqrt(np.sum(x @ np.linalg.inv(np.array(hessian) / 4e-6) * x, axis=1))
    table = fitted(**data, kernel="gaussian", bandwidth=1e4).to_frame(times)
    assert_allclose(table["hazard"], np.exp(x @ beta), rtol=0.005)
    assert_allclose(np.log(table["upper"] / table["lower"]) / 3.92, deviation, rtol=0.05)


@pytest.mark.simulation
@pytest.mark.parametrize("design", ["one_visit", "scans"])
def test_limits_cover(design):
    scores = [visits.by_hazardry(design, visits.sample(design, 2000, seed)) for seed in range(10)]
    assert pd.DataFrame(scores)["coverage"].mean() > 0.94


def test_limits_widen_with_what_the_intervals_hide():
    rng = np.random.default_rng(0)
    death, date = rng.exponential(size=3000), rng.uniform(0, 3, 3000)
    once = fitted(
        np.where(death < date, 0, date), np.where(death < date, date, np.inf), bandwidth=0.1
    )
    exact = helpers.fitted(
        np.minimum(death, 3), death < 3, bandwidth=0.1, estimator="local-likelihood"
    )
    wide, narrow = (
        np.ptp(np.log(fit.to_frame([1.2])[["lower", "upper"]].to_numpy())) for fit in (once, exact)
    )
    assert wide > 1.5 * narrow


@pytest.mark.parametrize("bandwidth", ["auto", 3.0])
@pytest.mark.parametrize("rounder", [np.asarray, np.ceil])
def test_with_every_row_exact_it_is_fit(bandwidth, rounder):
    durations, observed = helpers.censored_sample()
    durations, entry = rounder(durations), durations * (np.arange(400) % 3 == 0) / 2
    ours = fitted(
        durations, np.where(observed, durations, np.inf), observed, entry=entry, bandwidth=bandwidth
    )
    theirs = helpers.fitted(
        durations, observed, entry=entry, bandwidth=bandwidth, estimator="local-likelihood"
    )
    np.testing.assert_array_equal(results(ours), results(theirs))
    pd.testing.assert_frame_equal(ours.survival_function_, theirs.survival_function_)


def test_with_one_schedule_it_is_fit_on_the_dates_of_detection():
    rng, dates = np.random.default_rng(0), np.array([0, 1, 3, 6, 12, 24, 60, np.inf])
    found, last = np.searchsorted(dates, rng.exponential(30, 2000)), rng.integers(3, 7, 2000)
    observed, lower = found <= last, dates[np.minimum(found - 1, last)]
    ours = fitted(lower, np.where(observed, dates[found], np.inf), timeline=dates[:-1])
    theirs = helpers.fitted(
        np.where(observed, dates[found], lower), observed, dates[:-1], censored_at="end"
    )
    assert_close(results(ours), results(theirs))
    assert_allclose(ours.survival_function_, theirs.survival_function_, atol=1e-6)
    assert ours.periods()["end"].tolist() == dates[1:-1].tolist()


@pytest.mark.parametrize("seed", range(4))
def test_unit_order_timeline_and_weights(seed):
    data, rng = scans(200, seed, exact=0.2 * (seed % 2), delayed=seed > 1), np.random.default_rng(0)
    weights = rng.integers(0, 4, len(data["entry"]))
    fit, order = (
        fitted(**data, weights=weights),
        rng.permutation(np.repeat(np.arange(len(weights)), weights)),
    )
    np.testing.assert_array_equal(
        results(fitted(**{k: x[order] for k, x in data.items()})), results(fit)
    )
    for factor in (1 / 365.25, 3e7):
        scaled = fitted(**{name: factor * x for name, x in data.items()}, weights=weights)
        assert_close(factor * results(scaled), results(fit), 1e-6)
    few = fitted(**data, weights=weights, timeline=fit.timeline[::50])
    np.testing.assert_array_equal(results(few), results(fit)[:, ::50])


def test_sampling_weights_have_no_scale_and_their_own_variance():
    data = scans(2000)
    weights = np.where(np.arange(len(data["entry"])) % 10, 1.0, 20.0)
    options = {"weight_type": "sampling", "bandwidth": 1.0}
    one, other = (fitted(**data, weights=scale * weights, **options) for scale in (1, 77.7))
    assert_close(results(other), results(one), 1e-6)
    tables = one.to_frame([8]), fitted(**data, bandwidth=1.0).to_frame([8])
    weighted, plain = (np.log(table["upper"] / table["lower"]).item() for table in tables)
    assert weighted / plain == pytest.approx(
        np.sqrt(np.mean(weights**2)) / weights.mean(), rel=0.15
    )


def test_tables_share_the_events_out():
    data, edges = scans(20_000), np.array([0, 4, 7.9, 12, 20])
    fit, chances = fitted(**data), -np.diff(np.exp(-(edges**2) / 100))
    for table, rate in ((fit.periods(edges), "hazard"), (fit.crude_rates(edges), "rate")):
        assert table["start"].tolist() == edges[:-1].tolist()
        assert table["events"].sum() == pytest.approx(np.isfinite(data["upper_bound"]).sum())
        assert_allclose(table["events"][:3], 20_000 * chances[:3], rtol=0.08)
        assert_allclose(table[rate][:3], (edges[:3] + edges[1:4]) / 100, rtol=0.08)


def test_groups_plots_and_saving(ax):
    arms = [pd.DataFrame(scans(1500, seed)) / scale for seed, scale in ((0, 1), (1, np.sqrt(2)))]
    frame = pd.concat([arm.assign(arm=name) for name, arm in zip("ab", arms, strict=True)])
    groups = fit_groups(frame, "lower_bound", upper_bound="upper_bound", by="arm")
    np.testing.assert_array_equal(results(groups["a"]), results(fitted(**arms[0])))
    assert_allclose(groups.ratio(times=[4, 6, 8])["ratio"], 2, rtol=0.2)
    groups.plot(ax, band=True, crude=True).figure.canvas.draw()
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), results(groups["a"])[0])
    twin = pickle.loads(pickle.dumps(groups))
    pd.testing.assert_frame_equal(twin.periods(), groups.periods())
    pd.testing.assert_frame_equal(twin.summary, groups.summary)
    pd.testing.assert_frame_equal(twin["b"].survival_function_, groups["b"].survival_function_)


def test_left_censoring_after_entry_starts_at_entry():
    data = scans(delayed=True)
    first = (data["lower_bound"] == data["entry"]) & np.isfinite(data["upper_bound"])
    zeroed = data | {"lower_bound": np.where(first, 0, data["lower_bound"])}
    np.testing.assert_array_equal(results(fitted(**zeroed)), results(fitted(**data)))


@pytest.mark.parametrize("rounder", [np.asarray, np.round])
@pytest.mark.filterwarnings("ignore:times were read as")
def test_fit_warns_about_dates_that_bunch_around_visits(rounder):
    rng = np.random.default_rng(0)
    death, dates = (
        rng.exponential(200, (600, 1)),
        rounder(56 * np.arange(1, 14) + rng.normal(0, 3, (600, 13))),
    )
    upper = np.where(dates >= death, dates, np.inf).min(axis=1)
    with pytest.warns(HazardWarning, match="visit.*the curve.*fit_interval_censoring"):
        helpers.fitted(np.minimum(upper, dates[:, -1]), upper < np.inf)
    fit = fitted(np.where(dates < death, dates, 0).max(axis=1), upper)
    assert_allclose(fit.predict(np.linspace(0, 600, 50)), 0.005, rtol=0.2)


def test_it_says_when_it_did_not_converge(monkeypatch):
    monkeypatch.setattr(engine, "MOST_ROUNDS", 1)
    monkeypatch.setattr(engine, "UNSETTLED", 1e-6)
    with pytest.warns(HazardWarning, match="did not converge"):
        fitted(**scans())


@pytest.mark.parametrize(
    ("lower", "upper"),
    [
        ([0, 0, 0], [1, 2, 3]),
        ([1, 2], [3, np.inf]),
        ([0], [1]),
        ([1, 2], [np.inf, np.inf]),
        ([0, 1, 1], [0, 1, 2]),
    ],
)
def test_next_to_no_data(lower, upper):
    with pytest.warns(HazardWarning):
        assert np.isfinite(results(fitted(lower, upper))).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"lower_bound": [0, np.nan, 1]}, "lower_bound is missing.* position 1"),
        ({"upper_bound": [1, None, 5]}, "upper_bound is missing.* position 1. Write inf"),
        ({"lower_bound": [0, 1, -2]}, "lower_bound is negative.* position 2"),
        ({"upper_bound": [1, -np.inf, 4]}, "upper_bound is negative.* position 1"),
        ({"lower_bound": [0, np.inf, 1]}, "lower_bound is infinite"),
        ({"lower_bound": [0, 3, 1]}, "lower_bound is after upper_bound.* position 1"),
        ({"upper_bound": [1, 2]}, "upper_bound has 2 rows"),
        ({"entry": [0, 1.5, 0]}, "entry is after lower_bound.* position 1"),
        ({"event_observed": [0, 1, 0]}, "event_observed contradicts the bounds.* position 1"),
        ({"rounding": "down"}, "do not apply to interval-censored rows"),
        ({"bandwidth": "paper-global"}, "'paper-global' needs the time of each event"),
        ({"bandwidth": "cv"}, "Use bandwidth='auto' or a number"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        fitted(**{"lower_bound": [0, 1, 2], "upper_bound": [1, 2, np.inf], **arguments})


def test_the_papers_estimator_is_refused():
    with pytest.raises(ValueError, match="estimator='nelson-aalen' needs the time of each event"):
        KernelHazardFitter(bandwidth=1, estimator="nelson-aalen").fit_interval_censoring([0], [1])


@pytest.mark.filterwarnings("ignore:the fit did not converge")  # if all are taken for instants
def test_exact_times_on_a_step_among_intervals_are_rounded():
    years = np.ceil(np.random.default_rng(0).exponential(10, 5000))
    lower = np.where(np.arange(5000) % 50 == 0, 3 * np.floor((years - 1) / 3), years)
    upper = np.where(lower < years, lower + 3, years)
    fit = fitted(lower, upper)
    assert_allclose(fit.predict(np.linspace(0, 25, 101)), 0.1, rtol=0.08)
    assert "read as rounded up" in fit.summary["reading"]
    assert_close(results(pickle.loads(pickle.dumps(fit))), results(fit), 0)
    assert "rounded" not in fitted(lower, upper, rounding="none").summary["reading"]


@pytest.mark.parametrize("instant", [0, 8])
def test_an_instant_among_intervals_is_a_spike(instant):
    rng = np.random.default_rng(0)
    death, dates = rng.exponential(10, (8000, 1)), np.cumsum(rng.uniform(1, 5, (8000, 8)), axis=1)
    lower = np.where(dates < death, dates, 0).max(axis=1)
    upper = np.where(dates >= death, dates, np.inf).min(axis=1)
    struck = (rng.random(8000) < 0.2) & (death.ravel() > instant)
    lower[struck] = upper[struck] = instant
    fit = fitted(lower, upper)
    assert_allclose(fit.predict(instant + np.array([0.5, 2, 5])), 0.1, rtol=0.15)
    row = fit.periods([max(instant - 0.1, 0), instant + 0.1]).iloc[0]
    assert (row["hazard"] - 0.1) * (row["end"] - row["start"]) == pytest.approx(
        -np.log(0.8), rel=0.1
    )


def test_the_timeline_stops_where_the_last_subject_was_seen_clear():
    data = scans()
    data["upper_bound"] = np.minimum(data["upper_bound"], 9999)
    with pytest.warns(HazardWarning, match="upper bound 9999.*write inf"):
        assert fitted(**data).timeline[-1] == data["lower_bound"].max()


def test_limits_are_wide_before_the_first_visit():
    rng = np.random.default_rng(0)
    death, date = 600 + rng.exponential(300, 2000), rng.uniform(700, 720, 2000)
    fit = fitted(np.where(death < date, 0, date), np.where(death < date, date, np.inf))
    table = fit.to_frame([100, 400])
    assert np.all(table["upper"] > 20 * table["lower"])
