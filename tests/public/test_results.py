"""The fitter's curve, tables and summary."""

import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter, NelsonAalenFitter
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from hazardry import KernelHazardFitter
from hazardry.kernels import Beta, Epanechnikov
from tests.helpers import KERNELS
from tests.public.expected import Sample, quantile_sample

PLAIN, GENERAL = Sample.draw(), Sample.draw(late=True, weighted=True)
TIMES = np.array([1.0, 2.5, 4.0, 7.0])


def fit(sample=GENERAL, **options):
    return KernelHazardFitter("gaussian", 0.9).fit(**sample.columns | options)


@pytest.mark.parametrize("name", KERNELS)
def test_the_hazard_is_the_sum_for_each_kernel(name):
    kernel = {"beta": Beta((0, 20)), "epanechnikov": Epanechnikov((0, 20))}.get(name, name)
    fitter = KernelHazardFitter(kernel, 0.4).fit(**GENERAL.columns, timeline=TIMES)
    expected = GENERAL.smoothed(TIMES, 0.4, name, interval=(0, 20))[0]
    assert_allclose(fitter.hazard_["hazard_estimate"], expected)
    assert fitter.summary["kernel"] == name


@pytest.mark.parametrize(("name", "b", "rtol"), [("epanechnikov", 2, 1e-9), ("beta", 0.1, 0.02)])
def test_a_kernel_without_an_interval_takes_the_range_of_observation(name, b, rtol):
    durations = 3 + np.minimum(PLAIN.durations, 6)
    sample = Sample(durations, PLAIN.observed & (durations < 9), np.full(120, 3.0), PLAIN.weights)
    times = [3.2, 6, 8.5]
    fitter = KernelHazardFitter(name, b).fit(**sample.columns)
    assert_allclose(
        fitter.predict(times), sample.smoothed(times, b, name, interval=(3, 9))[0], rtol
    )


def test_the_ratio_estimator_and_its_limits_follow_kaplan_meier():
    s, events, at_risk = GENERAL.sets
    survival = np.cumprod(np.append(1, 1 - events / at_risk))
    jumps, law = -np.diff(survival), stats.lognorm(0.3, scale=s)
    share = law.pdf(TIMES[:, None]) / (law.sf(TIMES[:, None]) @ jumps + survival[-1])[:, None]
    hazard, variance = share @ jumps, share**2 @ (jumps**2 / events)
    fitter = KernelHazardFitter("lognormal", 0.3, "ratio").fit(**GENERAL.columns)
    frame = fitter.to_frame(TIMES, alpha=2 * stats.norm.sf(1))
    assert_allclose(frame["hazard"], hazard)
    assert_allclose((frame["upper"] - hazard) ** 2, variance * frame["upper"] / hazard)
    assert fitter.predict(0).item() == 0


def test_the_timeline_is_sorted_and_predictions_keep_their_order():
    fitter, shuffled = fit(timeline=TIMES[::-1]), [4.0, 0.5, 7.0, 4.0]
    for index in (fitter.timeline, fitter.hazard_.index, fitter.bandwidth_.index):
        assert_array_equal(index, TIMES)
    assert_array_equal(fitter.bandwidth_, [0.9] * 4)
    for series in (fitter.predict(shuffled), fitter.hazard_at_times(shuffled)):
        assert_array_equal(series.index, shuffled)
        assert_allclose(series, GENERAL.smoothed(shuffled, 0.9)[0])


@pytest.mark.parametrize(("size", "left"), [(20, 5), (200, 10), (3600, 30)])
def test_the_default_timeline_ends_where_few_are_left(size, left):
    durations = quantile_sample(np.ones_like, size, 12)[0]
    timeline = KernelHazardFitter(bandwidth=0.1).fit(durations, rounding="none").timeline
    assert_allclose(timeline, np.linspace(0, durations[-left], 301))


def test_the_default_timeline_starts_once_enough_have_entered():
    entry = np.linspace(1, 2, 100)
    fitter = KernelHazardFitter(bandwidth=0.1).fit(entry + 5, entry=entry, rounding="none")
    assert_allclose(fitter.timeline[[0, -1]], [entry[9], entry[-10] + 5])


def test_the_default_timeline_is_geometric_over_many_orders_of_magnitude():
    durations = stats.lognorm(3).ppf((np.arange(400) + 0.5) / 400)
    timeline = KernelHazardFitter(bandwidth=0.1).fit(durations, rounding="none").timeline
    assert (len(timeline), timeline[0]) == (301, 0)
    assert timeline[1] < durations[40]
    assert_allclose(timeline[1:], np.geomspace(timeline[1], durations[-10], 300))


@pytest.mark.parametrize(
    ("own", "of_fit", "used"), [(None, None, "hazard_estimate"), ("a", None, "a"), ("a", "b", "b")]
)
def test_the_label_names_every_result(own, of_fit, used):
    fitter = KernelHazardFitter(bandwidth=1, label=own).fit(**PLAIN.columns, label=of_fit)
    for frame in (fitter.hazard_, fitter.cumulative_hazard_, fitter.survival_function_):
        assert (list(frame), frame.index.name) == ([used], "timeline")
    assert fitter.predict(1).name == fitter.summary.name == used
    assert fitter.hazard_at_times(1, label="other").name == "other"


def test_five_rows_worked_out():
    rows = {"entry": [0, 0, 1, 2, 0], "weights": [4, 3, 5, 2, 6], "rounding": "none"}
    fitter = KernelHazardFitter(bandwidth=1).fit([2, 2, 3, 5, 6], [1, 0, 1, 1, 0], **rows)
    table = fitter.event_table
    assert table.reset_index().to_dict("list") == {
        "event_at": [0, 1, 2, 3, 5, 6],
        "removed": [0, 0, 7, 5, 2, 6],
        "observed": [0, 0, 4, 5, 2, 0],
        "censored": [0, 0, 3, 0, 0, 6],
        "entrance": [13, 5, 2, 0, 0, 0],
        "at_risk": [13, 18, 20, 13, 8, 6],
    }
    assert all(table.dtypes == np.int64)
    risks = np.array([0, 0, 4 / 18, 5 / 13, 2 / 8, 0])
    assert_allclose(fitter.cumulative_hazard_.squeeze(), np.cumsum(risks))
    assert_allclose(fitter.survival_function_.squeeze(), np.cumprod(1 - risks))


@pytest.mark.parametrize("sample", [PLAIN, GENERAL], ids=["plain", "general"])
def test_step_functions_on_a_timeline_are_lifelines(sample):
    times = np.sort([0, *sample.durations[sample.observed][:5], *TIMES, 100])
    rows = {name: value for name, value in sample.columns.items() if name != "rounding"}
    cumulative = NelsonAalenFitter(nelson_aalen_smoothing=False).fit(**rows, timeline=times)
    survival = KaplanMeierFitter().fit(**rows, timeline=times)
    fitter = fit(sample, timeline=times)
    assert_allclose(fitter.cumulative_hazard_, cumulative.cumulative_hazard_)
    assert_allclose(fitter.survival_function_, survival.survival_function_, atol=1e-14)


@pytest.mark.parametrize(
    ("bins", "edges"), [([0, 0.7, 3, 9], [0, 0.7, 3, 9]), (3, [1, 3, 5, 7]), (1, [1, 7])]
)
def test_crude_rates_are_events_over_exposure(bins, edges):
    events, exposure = GENERAL.events_in(edges), GENERAL.exposure_in(edges)
    rates = fit(timeline=TIMES).crude_rates(bins, per=100)
    assert list(rates) == ["start", "end", "events", "exposure", "rate"]
    assert_allclose(rates.T, [edges[:-1], edges[1:], events, exposure, 100 * events / exposure])


@pytest.mark.parametrize(("size", "count"), [(110, 10), (2000, 30)])
def test_crude_rates_default_to_the_root_of_the_events(size, count):
    durations = quantile_sample(np.ones_like, size, 12)[0]
    rates = KernelHazardFitter(bandwidth=1).fit(durations, timeline=[0, 2]).crude_rates()
    assert_allclose(rates["end"], np.linspace(0, 2, count + 1)[1:])
    assert_allclose(rates["rate"], 1, rtol=0.25)


def test_crude_rates_keep_to_where_there_is_exposure():
    last = PLAIN.durations.max()
    fitter = fit(PLAIN, timeline=[0, 1000])
    assert_allclose(fitter.crude_rates(2)["end"], [last / 2, last])
    assert fitter.crude_rates([0, 5, 100, 200])["start"].tolist() == [0, 5]
    single = fit(PLAIN, timeline=[3]).crude_rates(1)
    assert_allclose(single[["start", "end"]], [[0, np.sort(PLAIN.durations)[-10]]])


def test_the_summary_and_how_it_prints(capsys):
    rows = {"weights": [700, 300, 234], "label": "pumps", "rounding": "none"}
    fitter = KernelHazardFitter("rig", 1 / 3, alpha=0.1).fit([1, 2.3, 4.1], [1, 1, 0], **rows)
    facts = fitter.summary.to_dict()
    assert facts.pop("times").startswith("as recorded")
    assert facts.pop("interval").startswith("90% pointwise, from the martingale variance")
    assert facts == {
        "subjects": 1234,
        "events": 1000,
        "kernel": "rig",
        "estimator": "nelson-aalen",
        "rule": "fixed",
        "bandwidth": 1 / 3,
    }
    fitter.print_summary()
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert lines[:3] == [
        ["KernelHazardFitter:", "pumps"],
        ["subjects", "1,234"],
        ["events", "1,000"],
    ]
    assert ["bandwidth", "0.333333"] in lines
    assert repr(fitter).startswith('<KernelHazardFitter "pumps"; subjects: 1,234; events: 1,000')


def test_an_unfitted_fitter_shows_its_options_and_has_no_results():
    fitter = KernelHazardFitter("rig", 2)
    assert repr(fitter) == "KernelHazardFitter(kernel='rig', bandwidth=2, estimator=None)"
    with pytest.raises(AttributeError, match="call fit first"):
        fitter.predict(1)


def test_changing_a_result_does_not_reach_the_fit():
    fitter = fit(timeline=TIMES)
    fitter.timeline[:] = 0
    fitter.hazard_.iloc[:] = 0
    fitter.bandwidth_.iloc[:] = 0
    expected = [TIMES, GENERAL.smoothed(TIMES, 0.9)[0], [0.9] * 4]
    assert_allclose(fitter.to_frame()[["time", "hazard", "bandwidth"]].T, expected)


def test_other_causes_count_as_censoring():
    codes = np.where(GENERAL.observed, "wear", np.resize(["shock", "none"], 120))
    fitter = fit(event_observed=codes, event_of_interest="wear")
    assert_allclose(fitter.predict(TIMES), GENERAL.smoothed(TIMES, 0.9)[0])


@pytest.mark.parametrize(
    ("unit", "seconds"),
    [
        ("milliseconds", 0.001),
        ("seconds", 1),
        ("minutes", 60),
        ("hours", 3600),
        ("days", 86_400),
        ("weeks", 604_800),
        ("months", 2_629_800),
        ("years", 31_557_600),
    ],
)
def test_time_spans_are_converted_wherever_times_are_taken(unit, seconds):
    def span(values):
        return pd.to_timedelta(np.multiply(values, seconds), "s")

    spans = {"durations": span(GENERAL.durations), "entry": span(GENERAL.entry)}
    fitter = fit(**spans, timeline=span(TIMES), time_unit=unit)
    expected = GENERAL.smoothed(TIMES, 0.9)[0]
    assert_allclose(fitter.hazard_.squeeze(), expected, rtol=1e-5)
    assert_allclose(fitter.predict(span(TIMES)), expected, rtol=1e-5)
    assert_allclose(fitter.to_frame(span(TIMES))["hazard"], expected, rtol=1e-5)
    exposure = fitter.crude_rates(span(TIMES))["exposure"]
    assert_allclose(exposure, GENERAL.exposure_in(TIMES), rtol=1e-5)


def test_spans_in_calendar_months_are_twelfths_of_a_year():
    months = np.arange(6, 66, 3).astype("timedelta64[M]")
    fitter = KernelHazardFitter(bandwidth=1).fit(months, time_unit="years", rounding="none")
    assert_allclose(fitter.event_table.index[1:], np.arange(6, 66, 3) / 12)


def test_a_kernels_interval_beyond_the_well_observed_range_sets_the_timeline():
    start = np.sort(PLAIN.durations)[-5]
    fitter = KernelHazardFitter(Beta((start, 100)), 0.1).fit(**PLAIN.columns)
    assert_allclose(fitter.timeline, np.linspace(start, PLAIN.durations.max(), 301))
