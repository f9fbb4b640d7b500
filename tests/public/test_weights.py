"""Sampling weights: the variance, Kish's sample size, and counts in the user's own scale."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from hazardry import KernelHazardFitter, estimate_hazard
from hazardry.bandwidth import PaperGlobal
from tests.public.expected import Sample, normal_z, quantile_sample, score_limits

SAMPLE = replace(
    Sample.draw(300, scale=50, late=True),
    weights=250 * np.random.default_rng(1).lognormal(0, 0.7, 300),
)
WEIGHTS, OBSERVED = SAMPLE.weights, SAMPLE.observed
KISH = WEIGHTS.sum() ** 2 / (WEIGHTS**2).sum()
TIMES = np.array([10.0, 30.0, 60.0])


def fit(bandwidth=2.0):
    fitter = KernelHazardFitter(bandwidth=bandwidth)
    return fitter.fit(**SAMPLE.columns, timeline=TIMES, weight_type="sampling")


def test_the_variance_has_the_squared_weights():
    s = SAMPLE.durations[OBSERVED]
    terms = stats.norm.pdf(s, TIMES[:, None], 8) * WEIGHTS[OBSERVED] / SAMPLE.at_risk(s)
    options = {"kernel": "gaussian", "bandwidth": 8, "weight_type": "sampling"}
    estimate = estimate_hazard(**SAMPLE.columns, times=TIMES, **options)
    assert_allclose(estimate.hazard, terms.sum(axis=1))
    assert_allclose(estimate.variance, (terms**2).sum(axis=1))


def test_the_papers_candidates_count_kishs_sample():
    local = fit("paper-local").selection_["bandwidth"].min()
    assert local == pytest.approx(np.log(KISH) ** 2 / KISH)
    assert fit("paper-global").selection_["bandwidth"].min() == pytest.approx(KISH ** (-2 / 3))


def test_the_papers_penalty_counts_kishs_sample():
    peak = SAMPLE.smoothed(TIMES, 4.0, "gamma")[0].max()
    criterion = fit(PaperGlobal(candidates=[4.0])).selection_["criterion"].item()
    assert criterion == pytest.approx(45 * peak / (KISH * np.sqrt(4.0)))


def test_crude_rates_keep_the_weights_scale():
    edges = [0, 20, 45, 90]
    events, exposure = SAMPLE.events_in(edges), SAMPLE.exposure_in(edges)
    rates = fit().crude_rates(edges)[["events", "exposure", "rate"]]
    assert_allclose(rates.T, [events, exposure, events / exposure])


def test_the_summary_and_the_event_table_keep_the_weights_scale():
    fitter, totals = fit(), [WEIGHTS.sum(), WEIGHTS[OBSERVED].sum()]
    assert_allclose(fitter.summary[["subjects", "events"]].astype(float), totals)
    table = fitter.event_table
    assert_allclose(table[["entrance", "observed"]].sum(), totals)
    assert_allclose(table.loc[SAMPLE.durations, "at_risk"], SAMPLE.at_risk(SAMPLE.durations))


@pytest.mark.parametrize("bandwidth", ["auto", 50.0])
def test_a_few_heavy_rows_are_not_taken_for_many(bandwidth):
    # Late in time there are 60 rows of weight 30 and nobody else, and their hazard is their own.
    light, heavy = (
        quantile_sample(lambda t, rate=rate: rate + 0 * t, size, end)
        for rate, size, end in ((0.01, 100_000, 100), (0.1, 60, 15))
    )
    entry, weights = (np.repeat(pair, [100_000, 60]) for pair in ([0, 400], [1, 30]))
    durations, observed = np.hstack([light, heavy])
    fitter = KernelHazardFitter("gaussian", bandwidth, "local-likelihood")
    options = {"entry": entry, "weights": weights, "weight_type": "sampling", "rounding": "none"}
    row = fitter.fit(entry + durations, observed, [406], **options).to_frame().iloc[0]
    count = heavy[1].sum()
    lower, upper = score_limits([count], [count], normal_z(0.05)).ravel()
    assert row["hazard"] == pytest.approx(0.1, rel=0.1)
    assert 0.9 < np.log(row["upper"] / row["lower"]) / np.log(upper / lower) < 3.5


def test_sampling_weights_may_be_of_any_size():
    columns = SAMPLE.columns | {"weights": 1e70 * WEIGHTS, "weight_type": "sampling"}
    estimate = estimate_hazard(**columns, times=TIMES, bandwidth=2)
    assert_allclose(estimate.hazard, SAMPLE.smoothed(TIMES, 2, "gamma")[0])
