"""Bad arguments are refused by name, and warnings say whose data and which line they are about."""

import numpy as np
import pytest

from hazardry import (
    HazardGroups,
    HazardWarning,
    KernelHazardFitter,
    check_kernel,
    fit_causes,
    fit_groups,
    kernel_sums,
    theory,
)
from hazardry.bandwidth import CrossValidation, GLGlobal
from hazardry.kernels import Beta
from hazardry.simulation import simulate
from tests.public.expected import Sample

SAMPLE = Sample.draw(60, scale=50)
DATA = {"t": SAMPLE.durations, "e": SAMPLE.observed * 1, "arm": np.arange(60) % 2}


def fit(kernel="gamma", bandwidth=5, estimator=None, **options):
    return KernelHazardFitter(kernel, bandwidth, estimator).fit(**SAMPLE.columns | options)


def pair(*units):
    return HazardGroups({i: fit(time_unit=unit) for i, unit in enumerate(units or (None, "days"))})


def with_a_gap(bandwidth):
    entry = np.repeat([0, 1000], 30)
    return fit(bandwidth=bandwidth, durations=SAMPLE.durations + entry, entry=entry)


REFUSED = [
    (lambda: KernelHazardFitter(alpha=0), "alpha must be"),
    (lambda: KernelHazardFitter(alpha=1), "alpha must be"),
    (lambda: KernelHazardFitter(n_jobs=1.5), "n_jobs must be"),
    (lambda: fit(time_unit=7), "time_unit must be text"),
    (lambda: fit(event_of_interest=[1, 2]), "event_of_interest must be one code"),
    (lambda: fit(weights=None, weight_type="sampling"), "needs weights="),
    (lambda: fit(weights=np.full(60, 1e70)), r"largest of weights .* between 1e-60 and 1e\+60"),
    (lambda: fit(ci_labels="lu"), "two different names"),
    (lambda: fit(ci_labels=["a", "a"]), "two different names"),
    (lambda: fit(ci_labels=["a", "b", "c"]), "two different names"),
    (lambda: fit(Beta((900, 1000))), "holds none of the data"),
    (lambda: fit(Beta((900, 1000)), "auto", timeline=[950]), "holds none of the data"),
    (lambda: fit(Beta((1, 20)), GLGlobal(interval=(30, 40))), r"the kernel \[1, 20\]"),
    (lambda: fit("gaussian", 1e-9, "local-likelihood"), "too small for times"),
    (lambda: fit().to_frame(per=0), "per must be"),
    (lambda: fit().to_frame(alpha=95), "alpha must be"),
    (lambda: fit().confidence_band(95), "alpha must be"),
    (lambda: fit().crude_rates(per=-1), "per must be"),
    (lambda: fit().crude_rates(0), "bins must be a whole number"),
    (lambda: fit().crude_rates(10**6 + 1), "limit is 1,000,000"),
    (lambda: fit().crude_rates([3]), "two increasing edges"),
    (lambda: fit().crude_rates([1, 3, 3]), "two increasing edges"),
    (lambda: fit().plot(bandwidth=3), "bandwidth is set on the fitter"),
    (lambda: CrossValidation(paper="yes"), "True or False"),
    (lambda: CrossValidation(paper=True, interval=(0, 1)), "paper or interval"),
    (lambda: fit(bandwidth=CrossValidation(block=30)), "leaves too few"),
    (lambda: with_a_gap(GLGlobal(interval=(800, 900))), "nobody is at risk on"),
    (lambda: fit(bandwidth="paper-global", weights=np.full(60, 10**9)), "published candidates"),
    (lambda: HazardGroups({}), "must map each group"),
    (lambda: HazardGroups({"a": 1}), "must map each group"),
    (lambda: pair("days", "years"), "different units"),
    (lambda: pair().ratio([1, 2]), "give times as times="),
    (lambda: pair().ratio(alpha=95), "alpha must be"),
    (lambda: pair().difference(per=0), "per must be"),
    (lambda: fit_groups(DATA | {"arm": [1, 2]}, "t", by="arm"), "has 2 rows but durations has 60"),
    (lambda: fit_groups(DATA, "t", by="arm", weights="arm"), "^arm 0 .*nobody is ever at risk"),
    (lambda: fit_causes(DATA, "t", "e", event_of_interest=1), "takes no event_of_interest"),
    (lambda: fit_causes(DATA, "t", "e", censored=[0, 1]), "censored must be one code"),
    (lambda: fit_causes(DATA | {"e": [0] * 60}, "t", "e"), "1 to 100 causes"),
    (lambda: kernel_sums([1], [1], [1], 0), "bandwidth is 0"),
    (lambda: kernel_sums([1], [1], [1], 1, variances=[1, 2]), "variances has 2 rows"),
    (lambda: kernel_sums([1], [1], [1], 1, n_jobs=0), "n_jobs must be"),
    (lambda: check_kernel("gamma", 0.5), "survival must be a function"),
    (lambda: check_kernel("gamma", scale=0), "scale must be"),
    (lambda: simulate(1, 0), "size must be"),
    (lambda: simulate(1, 5, censoring=-1), "censoring must be"),
    (lambda: simulate(1, 5, entry=2, horizon=2), "not before the horizon"),
    (lambda: simulate(lambda t: [1, 2], 5), "returned 2 values"),
    (lambda: theory.exact_mean(1, 1, bandwidth=0, size=5), "bandwidth must be"),
    (lambda: theory.asymptotic_mise(1, None, bandwidth=1, size=5), "interval must be"),
    (lambda: theory.optimal_bandwidth(0, 0, size=5), "never reaches 1"),
]


@pytest.mark.parametrize(("call", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_bad_values(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("durations", [None, {1, 2}, {"t": 1}], ids=["none", "set", "dict"])
def test_a_container_that_is_not_a_column(durations):
    with pytest.raises(TypeError, match="durations must be one column"):
        KernelHazardFitter().fit(durations)
    with pytest.raises(TypeError, match="data must be a data frame"):
        fit_groups([durations], "t", by="arm")


def test_ten_events_are_enough_and_nine_are_few():
    assert fit(event_observed=np.arange(60) < 10).summary["events"] == 10
    with pytest.warns(HazardWarning, match="only 9 events"):
        fit(event_observed=np.arange(60) < 9)


def test_a_warning_points_at_the_callers_line():
    with pytest.warns(HazardWarning, match="only 3 events") as caught:
        KernelHazardFitter().fit([1, 2.3, 4.1], rounding="none")
    assert [warning.filename for warning in caught] == [__file__]


def test_a_bandwidth_given_to_a_plot_is_sent_to_the_fitter(ax):
    with pytest.raises(ValueError, match=r"KernelHazardFitter\(bandwidth="):
        fit().plot(ax, bandwidth=3)


def test_the_ratio_estimator_refuses_even_one_event_after_survival_has_reached_zero():
    rows = {"entry": [0, 0, 5], "weights": [9, 9, 9], "rounding": "none"}
    with pytest.raises(ValueError, match="falls to 0 at time 2 "):
        KernelHazardFitter("lognormal", 0.3, "ratio").fit([1, 2, 7], **rows)
