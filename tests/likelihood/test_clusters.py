"""Limits and bandwidths with clusters and sampling weights."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.scripts.conclusions import CLUSTERED, TIMES, fitted, repeated_events
from hazardry import HazardRegressionFitter, HazardWarning, KernelHazardFitter, estimate_hazard
from hazardry._likelihood.clusters import ClusteredRows, excess_covariance
from tests.engine.intervals.helpers import scans
from tests.helpers import censored_sample, results


@pytest.mark.parametrize("sampling", [False, True])
def test_the_covariance_of_counts_against_residuals_written_out(sampling):
    rng, edges = np.random.default_rng(0), np.array([0, 0.3, 1, 1.2, 4])
    exits, weights, risk = rng.uniform(0.1, 3, (3, 60))
    entry, observed, ids = exits * rng.random(60) / 2, rng.random(60) < 0.7, rng.integers(0, 9, 60)
    events = observed[:, None] * (edges.searchsorted(exits)[:, None] == np.arange(1, 5))
    exposure = risk[:, None] * np.diff(edges.clip(entry[:, None], exits[:, None]))
    residuals = events - exposure * (weights @ events) / (weights @ exposure)
    sums = (weights * (ids == np.arange(9)[:, None])) @ residuals
    alone = np.diag(weights**2 @ events) if sampling else (residuals.T * weights) @ residuals
    members = ClusteredRows(entry, exits, observed, weights, sampling, ids, risk)
    assert_allclose(excess_covariance([members], edges), sums.T @ sums - alone, atol=1e-9)


@pytest.mark.simulation
@pytest.mark.parametrize(
    "name", ["repeated events, 50 people", "50 hospitals of 400, rounded", "case-cohort"]
)
def test_limits_cover(name):
    def covered(seed):
        columns, truth = CLUSTERED[name](np.random.default_rng(seed))
        curve = fitted(columns).to_frame(TIMES)
        return (curve["lower"] <= truth) & (truth <= curve["upper"])

    assert 0.93 < np.mean([covered(seed) for seed in range(100)]) < 0.999


def test_a_cluster_for_each_row_changes_nothing():
    data = censored_sample()
    own = KernelHazardFitter().fit(*data, cluster=[f"p{i}" for i in range(400)])
    assert_allclose(results(own), results(KernelHazardFitter().fit(*data)), rtol=1e-6)


@pytest.mark.parametrize("options", [{}, {"bandwidth": 4.0}])
def test_copies_in_one_cluster_tell_no_more_than_one_row(options):
    data = censored_sample()
    copies = KernelHazardFitter(**options).fit(
        *np.tile(data, 6), cluster=np.tile(np.arange(400), 6)
    )
    times, once = [10, 40, 80], KernelHazardFitter(**options).fit(*data)
    assert_allclose(copies.to_frame(times).iloc[:, :4], once.to_frame(times).iloc[:, :4], rtol=0.1)
    assert_allclose(
        copies.periods([0, 100])[["lower", "upper"]],
        once.periods([0, 100])[["lower", "upper"]],
        0.03,
    )


def test_the_summary_counts_rows_and_clusters_and_survives_saving():
    fit = KernelHazardFitter().fit(*censored_sample(), cluster=np.arange(400) // 8)
    again = pickle.loads(pickle.dumps(fit))
    assert again.summary[["rows", "clusters"]].tolist() == [400, 50]
    np.testing.assert_array_equal(results(again), results(fit))


def test_the_papers_estimator_allows_for_weights_that_depend_on_the_outcome():
    columns, _ = CLUSTERED["case-cohort"](np.random.default_rng(0))
    counted = columns | {"weight_type": "frequency"}
    ours, naive = (
        estimate_hazard(**x, times=[3], bandwidth=0.3).variance for x in (columns, counted)
    )
    assert ours > 2 * naive


def test_warnings_and_refusals():
    data, ids = censored_sample(), np.arange(400.0)
    with pytest.warns(HazardWarning, match="only 4 clusters"):
        KernelHazardFitter().fit(*data, cluster=ids % 4)
    with pytest.warns(HazardWarning, match="this bandwidth rule does not"):
        KernelHazardFitter(bandwidth="cv").fit(*np.tile(data, 4), cluster=np.tile(ids, 4))
    for bad, message in (
        (0 * ids, "one cluster"),
        (ids[1:], "399 rows"),
        ([None, *ids[1:]], "missing"),
    ):
        with pytest.raises(ValueError, match=f"cluster.*{message}"):
            KernelHazardFitter().fit(*data, cluster=bad)


def test_weights_that_look_like_a_surveys():
    (exits, observed), weights = censored_sample(), 50 + np.arange(400)
    with pytest.warns(HazardWarning, match="weight_type='sampling'"):
        KernelHazardFitter().fit(exits, observed, weights=weights)
    stated = KernelHazardFitter().fit(exits, observed, weights=weights, weight_type="frequency")
    by_day = KernelHazardFitter().fit(np.arange(1, 401), weights=weights[::-1], rounding="none")
    assert stated.summary["subjects"] == by_day.summary["subjects"] == weights.sum()


@pytest.mark.parametrize("most", [3, 8, 15])
def test_copies_of_rows_are_not_read_as_peaks(most):
    rng, times = np.random.default_rng(most), np.linspace(0.1, 2, 40)
    durations = np.repeat(rng.exponential(1, 20_000), rng.integers(1, most + 1, 20_000))
    curve = KernelHazardFitter().fit(durations).to_frame(times)
    np.testing.assert_allclose(curve["hazard"], 1, rtol=0.05)
    assert np.mean((curve["lower"] < 1) & (curve["upper"] > 1)) >= 0.95


def test_repeated_events_without_their_starts():
    columns, _ = repeated_events(np.random.default_rng(0), 100)
    entry = columns.pop("entry")
    with pytest.warns(HazardWarning, match="one subject's repeated events.* as its entry"):
        KernelHazardFitter().fit(**columns)
    frame = columns | {"arm": columns["cluster"] % 2}
    with pytest.warns(HazardWarning, match="one subject's repeated events"):
        HazardRegressionFitter().fit(frame, "durations", "event_observed", cluster_col="cluster")
    gaps = KernelHazardFitter().fit(**columns | {"durations": columns["durations"] - entry})
    assert gaps.summary["clusters"] == 100  # the times between events give no warning


def test_the_scores_of_intervals_are_the_slopes_of_their_likelihood():
    rng, edges, log_steps = np.random.default_rng(0), np.array([0, 0.3, 1, 1.2, 4]), -np.arange(4.0)
    entry, lower, upper = np.sort(rng.uniform(0, 4, (3, 40)), axis=0)
    upper[:20], observed = lower[:20], np.arange(40) >= 10  # censored, exact, and in an interval

    def log_likelihoods(log_steps):
        totals = np.append(0, np.exp(log_steps).cumsum())
        before, low, high = (np.interp(t, edges, totals) for t in (entry, lower, upper))
        found = np.log(-np.expm1(low - high) + (upper == lower))
        return (
            before
            - low
            + found
            + (observed & (upper == lower)) * log_steps[edges.searchsorted(lower) - 1]
        )

    slopes = [
        log_likelihoods(log_steps + h) - log_likelihoods(log_steps - h) for h in 1e-6 * np.eye(4)
    ]
    rows = ClusteredRows(entry, upper, observed, np.ones(40), False, None, None, upper, lower)
    terms, to_scores = rows.interval_scores(edges, np.exp(log_steps))
    assert_allclose(terms @ to_scores, np.transpose(slopes) / 2e-6, atol=1e-7)


@pytest.mark.parametrize("bandwidth", ["auto", 1.0])
def test_copies_of_intervals_in_one_cluster_tell_no_more_than_one_row(bandwidth):
    columns, fit = scans(500), KernelHazardFitter(bandwidth=bandwidth).fit_interval_censoring
    ids, copied = np.arange(len(columns["entry"])), {k: np.tile(x, 5) for k, x in columns.items()}
    once, own = (fit(**columns, cluster=x).to_frame([3, 7, 11]).iloc[:, :4] for x in (None, ids))
    assert_allclose(own, once, rtol=1e-6)
    copies = fit(**copied, cluster=np.tile(ids, 5)).to_frame([3, 7, 11]).iloc[:, :4]
    assert_allclose(copies, once, rtol=0.05)
