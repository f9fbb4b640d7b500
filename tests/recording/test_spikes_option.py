"""The user's word on whether spikes are real, and how a weak one is treated without it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from hazardry import HazardRegressionFitter, KernelHazardFitter, fit_causes, fit_groups
from tests.helpers import fitted
from tests.recording.helpers import fit_cohort

MONTHS = np.arange(1, 61)
RATES = np.where(MONTHS % 12, 0.02, 0.12)
TIMES = [22.5, 23.5, 24.5]


def contracts(size=30_000):
    """Months to the end of contracts, with a spike at each anniversary and in several layouts."""
    rng = np.random.default_rng(0)
    month = np.searchsorted(np.cumsum(RATES), rng.exponential(size=size)) + 1
    data = pd.DataFrame({"time": np.minimum(month, 58), "event": month <= 58})
    data = data.assign(arm=rng.integers(0, 2, size), family=np.arange(size) // 3)
    ended = data["event"]
    return data.assign(lower=data["time"] - ended, upper=np.where(ended, data["time"], np.inf))


def as_table(data):
    """Each arm's life table, with its events as `sum` and its exposure as `years`."""
    counts = data.groupby(["arm", "time"])["event"].agg(["sum", "size"]).reset_index()
    reached = counts.iloc[::-1].groupby("arm")["size"].cumsum()
    return counts.assign(start=counts["time"] - 1, years=reached - counts["sum"] / 2)


def first_arm(model):
    return model.predict_hazard(pd.DataFrame({"arm": [0]}), TIMES).iloc[:, 0]


def one_table(data, **options):
    table = as_table(data)
    fit = KernelHazardFitter().fit_life_table(
        table["start"], table["time"], table["sum"], table["years"], **options
    )
    return fit.predict(TIMES)


def first_cause(data, **options):
    """Twice the hazard of one of two causes, which are equally likely."""
    why = np.where(data["event"], 1 + data["arm"], 0)
    return 2 * fit_causes(data.assign(why=why), "time", "why", **options)[1].predict(TIMES)


WAYS = {
    "rows": lambda d, **o: fitted(d["time"], d["event"], **o).predict(TIMES),
    "clusters": lambda d, **o: fitted(d["time"], d["event"], cluster=d["family"], **o).predict(
        TIMES
    ),
    "table": one_table,
    "intervals": lambda d, **o: (
        KernelHazardFitter().fit_interval_censoring(d["lower"], d["upper"], **o).predict(TIMES)
    ),
    "groups": lambda d, **o: fit_groups(d, "time", "event", by="arm", **o)[0].predict(TIMES),
    "causes": first_cause,
    "regression": lambda d, **o: first_arm(
        HazardRegressionFitter().fit(d, "time", "event", formula="arm", **o)
    ),
    "interval regression": lambda d, **o: first_arm(
        HazardRegressionFitter().fit_interval_censoring(d, "lower", "upper", formula="arm", **o)
    ),
    "table regression": lambda d, **o: first_arm(
        HazardRegressionFitter().fit_life_table(
            as_table(d), "start", "time", "sum", "years", formula="arm", **o
        )
    ),
}


@pytest.mark.parametrize("way", WAYS)
def test_every_fit_keeps_or_smooths_as_it_is_told(way):
    data = contracts()
    assert_allclose(WAYS[way](data, spikes="keep"), [0.02, 0.12, 0.02], rtol=0.12)
    assert_allclose(WAYS[way](data, spikes="smooth"), RATES.mean(), rtol=0.3)


def test_an_instant_among_exact_times():
    times = np.random.default_rng(0).exponential(10, 3000)
    times[np.flatnonzero(times > 7)[::10]] = 7
    assert fitted(times, spikes="keep").predict(7).item() > 1
    smoothed = fitted(times, spikes="smooth").predict(np.linspace(5, 9, 401))
    assert smoothed.between(0.09, 0.16).all()


def test_a_spike_grows_by_degrees_with_its_count():
    heights = []
    widths = []
    for factor in np.arange(1, 4, 1 / 30):  # each adds one event to the 30 that are expected
        row = fit_cohort(0.01 * np.where(np.arange(30) == 11, factor, 1), 3400).to_frame([11.5])
        heights.append(row["hazard"].iloc[0])
        widths.append((row["upper"] - row["lower"]).iloc[0])
    assert_allclose([heights[0], heights[-1]], [0.01, 0.04], rtol=0.03)
    assert np.all(np.abs(np.diff(heights)) < np.array(widths[1:]) / 2)


def test_events_that_one_visit_missed_make_no_spike_at_the_next():
    visits = np.cumsum(np.tile([7, 4, 9, 5], 6))
    rates = []
    for share_missed in (0.0, 0.9):
        increments = 0.004 * np.diff(visits, prepend=0.0)
        missed = share_missed * increments[10]
        increments[10] -= missed
        increments[11] += missed
        rates.append(fit_cohort(increments, 700, visits).predict(visits[11] - 1).item())
    assert rates[1] == pytest.approx(rates[0], rel=0.25)


def test_refusals():
    times = np.random.default_rng(0).exponential(size=100)
    with pytest.raises(ValueError, match=r"spikes.*'auto'.*'keep'.*'smooth'"):
        fitted(times, spikes=True)
    with pytest.raises(ValueError, match="spikes='keep' needs the default estimator"):
        fitted(times, bandwidth=0.1, spikes="keep")
