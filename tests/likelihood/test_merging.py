"""Merged times give the likelihood of the times themselves."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from hazardry import KernelHazardFitter
from hazardry._likelihood import merging

pytestmark = pytest.mark.filterwarnings("ignore::hazardry.HazardWarning")
SIZE = 3 * merging.FEWEST_TIMES


def cohort(shape, late):
    rng = np.random.default_rng(1)
    lives = 8 * rng.weibull(shape, SIZE)
    ends = rng.uniform(2, 15, SIZE)
    entry = late * rng.uniform(0, 2, SIZE)
    seen = lives > entry
    return np.minimum(lives, ends)[seen], (lives < ends)[seen], entry[seen]


@pytest.mark.parametrize(("shape", "late"), [(0.4, False), (1.5, True), (20, True)])
def test_the_log_likelihood_is_the_sum_over_the_rows(shape, late):
    times, events, entry = cohort(shape, late)
    models = KernelHazardFitter().fit(times, events, entry=entry).compare_parametric("weibull")
    values = models.parameters.set_index("parameter")["estimate"]
    law = stats.weibull_min(values["shape"], scale=values["scale"])
    terms = np.where(events, law.logpdf(times), law.logsf(times)) - law.logsf(entry)
    assert models.summary["log_likelihood"].item() == pytest.approx(terms.sum(), abs=0.01)


@pytest.mark.parametrize("weighted", [False, True])
def test_tests_and_limits_are_those_without_merging(weighted, monkeypatch):
    times, events, entry = cohort(1.5, True)
    weights = np.random.default_rng(2).lognormal(size=len(times))
    options = {"weights": weights, "weight_type": "sampling"} if weighted else {}
    fit = KernelHazardFitter().fit(times, events, entry=entry, **options)
    merged = fit.compare_parametric(["weibull", "gamma"])
    monkeypatch.setattr(merging, "FEWEST_TIMES", np.inf)
    whole = fit.compare_parametric(["weibull", "gamma"])
    assert_allclose(merged.summary["log_likelihood"], whole.summary["log_likelihood"], atol=0.01)
    assert_allclose(merged.summary["p_value"], whole.summary["p_value"], rtol=0.1)
    limits = ["lower", "upper"]
    assert_allclose(merged.parameters[limits], whole.parameters[limits], rtol=1e-4)
