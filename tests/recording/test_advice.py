"""Whatever a warning advises can be done, ends that warning, and gives the right answer."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from hazardry import HazardRegressionFitter, KernelHazardFitter, fit_groups
from tests.helpers import fitted
from tests.recording.helpers import advice, areas, recalled, said, warnings_of

RNG = np.random.default_rng(0)
DEATHS = RNG.exponential(10, 20_000)
UNIFORM = RNG.random(20_000)
ARM = np.arange(20_000) % 2


def until(end, times):
    """The durations and event flags of a study that closes at `end`."""
    return np.minimum(times, end), times <= end


def at(visits, times=DEATHS):
    """Each time as the first visit after it."""
    return np.append(visits, np.inf)[np.searchsorted(visits, times)]


def by_month(rates):
    """Durations and event flags in whole months, with these monthly hazards."""
    return until(len(rates), np.searchsorted(np.cumsum(rates), DEATHS / 10) + 1.0)


def dropping_out(seen):
    """Durations and event flags, where exits at these times are rounded up as events are."""
    return np.ceil(np.minimum(DEATHS, seen)), seen >= DEATHS


def struck(instants):
    """Exact times, where some of the living die at each instant."""
    times = DEATHS[:5000].copy()
    for place, instant in enumerate(instants):
        deaths = 120 if place % 2 else 60
        times[np.flatnonzero(times > instant)[:deaths]] = instant
    return times


SCHEDULES = np.where(ARM, at(np.arange(2, 31, 2)), at(np.arange(3, 31, 3)))
VISITS = np.array([0, 2.3, 5.9, 8.4, 13.1, 16.2, 21.7, 26.9, 30])
JITTERED = at(VISITS) + 0.4 * (UNIFORM - 0.5)
ANNIVERSARIES = np.isin(np.arange(1, 41), [3, 12, 26])
# The rises in the cumulative hazard of DEATHS, whose hazard is 0.1, over some stretches.
CONSTANT_RISES = {(0, 0.5): 0.05, (2.5, 3.5): 0.1, (6, 18): 1.2}


class Case(NamedTuple):
    """Data that causes a warning, and the advice that is true of it, if any is.

    `rises` has the true rise in the cumulative hazard over some stretches.
    """

    data: tuple
    true_advice: dict | None = None
    rises: dict = CONSTANT_RISES


# The keys are words of each warning.
CASES = {
    "may be rounded down": Case(
        (np.ceil(12 * (DEATHS / 10) ** (1 / 6)),),
        {"rounding": "up"},
        {(8, 10): (10**6 - 8**6) / 12**6, (10, 12): 1 - 10**6 / 12**6},
    ),
    "censored subjects": Case(dropping_out(5 * UNIFORM), {"censored_at": "middle"}, {(0, 4): 0.4}),
    "no event is recorded": Case(
        by_month(np.r_[np.full(5, 0.05), np.zeros(5), 0.12, np.full(19, 0.05)]),
        {"resolution": 1},
        {(5, 10): 0, (10, 11): 0.12},
    ),
    "shared times": Case(until(20, np.where(ARM, np.ceil(DEATHS), DEATHS)), {"rounding": "up"}),
    "nearly all events": Case(
        until(np.ceil(90 * UNIFORM).clip(max=30), at(np.arange(3, 31, 3))), {"resolution": 3}
    ),
    "pile up every 3": Case(
        until(30, np.where(UNIFORM < 0.03, np.ceil(DEATHS), at(np.arange(3, 31, 3)))),
        {"resolution": 3},
    ),
    "pile up every 30.4": Case(
        (recalled(),), {"resolution": 30.4375}, {(58, 64): 0.015, (64, 88): 0.06}
    ),
    "pile up every 6": Case(
        by_month(np.where(np.arange(1, 61) % 6, 0.01, 0.05)),
        {"spikes": "keep"},
        {(11, 12): 0.05, (12, 17): 0.05},
    ),
    "not the same for all": Case(until(30, SCHEDULES)),
    "pile up at 3, 12, 26": Case(
        by_month(np.where(ANNIVERSARIES, 0.4, 0.01)),
        {"spikes": "keep"},
        {(11, 12): 0.4, (12, 20): 0.08},
    ),
    "few instants": Case((struck([2.3, 3.1, 9.9, 17.9, 18.4]),)),
    "bursts": Case(until(31, JITTERED)),
}


@pytest.mark.parametrize("words", CASES)
def test_each_setting_that_a_warning_offers_ends_it(words):
    data = CASES[words].data
    (message,) = warnings_of(lambda: fitted(*data))
    assert words in message
    assert advice(message)
    for option in advice(message):
        later = warnings_of(lambda option=option: fitted(*data, **option))
        assert not any(words in x for x in later), option


@pytest.mark.parametrize("words", [words for words, case in CASES.items() if case.true_advice])
def test_the_true_one_gives_the_true_hazard_and_no_warning(words):
    data, option, rises = CASES[words]
    assert option in advice(warnings_of(lambda: fitted(*data))[0])
    fit = fitted(*data, **option)
    for stretch, area in rises.items():
        assert areas(fit, np.array(stretch)).item() == pytest.approx(area, rel=0.1, abs=1e-3)


def test_each_schedule_as_a_group():
    times, events = until(30, SCHEDULES)
    groups = fit_groups(pd.DataFrame({"t": times, "e": events, "arm": ARM}), "t", "e", by="arm")
    for arm in (0, 1):
        assert_allclose(groups[arm].predict(np.arange(1, 20)), 0.1, rtol=0.08)


@pytest.mark.parametrize(
    ("found", "before"),
    [
        (SCHEDULES, np.minimum(SCHEDULES - np.where(ARM, 2, 3), 30)),
        (JITTERED, VISITS[np.searchsorted(VISITS, DEATHS) - 1]),
    ],
)
def test_the_last_visit_without_the_event(found, before):
    fit = KernelHazardFitter().fit_interval_censoring(before, found)
    assert_allclose(fit.predict(np.arange(1, 20)), 0.1, rtol=0.08)


@pytest.mark.parametrize("weights", [np.full(400, 1.5), 50.0 + np.arange(400)])
def test_either_kind_of_weights(weights):
    (message,) = warnings_of(lambda: fitted(DEATHS[:400], weights=weights))
    widths = {
        x["weight_type"]: np.ptp(
            fitted(DEATHS[:400], weights=weights, **x).confidence_interval_.iloc[20]
        )
        for x in advice(message)
    }
    assert widths["sampling"] > 1.03 * widths["frequency"]


def test_one_step_added_to_exits_that_were_rounded_down():
    entry = np.floor(5 * UNIFORM)
    exits = np.floor(entry + DEATHS)
    assert "add one step" in warnings_of(lambda: fitted(exits, entry=entry))[0]
    fit = fitted(exits + 1, entry=entry, rounding="up")
    assert_allclose(fit.predict(np.arange(0.5, 20)), 0.1, rtol=0.05)


def test_the_start_of_each_repeated_event():
    events = np.cumsum(DEATHS[:4000].reshape(200, 20), axis=1)
    starts = np.c_[np.zeros(200), events[:, :-1]]
    seen = starts < 30
    ids = np.arange(200)[:, None] + np.zeros(20, dtype=int)
    data = *until(30, events[seen]), None
    assert "as its entry" in warnings_of(lambda: fitted(*data, cluster=ids[seen]))[0]
    fit = fitted(*data, entry=starts[seen], cluster=ids[seen])
    assert_allclose(fit.predict(np.arange(1, 30)), 0.1, rtol=0.2)


def test_the_default_bandwidth_for_clusters():
    twins = np.repeat(DEATHS[:300], 8) + 0.01 * UNIFORM[:2400], None, None
    ids = np.arange(2400) // 8
    (message,) = warnings_of(lambda: fitted(*twins, bandwidth="cv", cluster=ids))
    (option,) = advice(message)
    assert_allclose(fitted(*twins, cluster=ids, **option).predict(np.arange(15)), 0.1, rtol=0.25)


@pytest.mark.parametrize("scope", ["global", "local"])
def test_the_rule_that_is_free_of_the_unit(scope):
    times = DEATHS[:300]
    assert f"'gl-{scope}'" in warnings_of(lambda: fitted(times, bandwidth=f"paper-{scope}"))[0]
    days = fitted(times, bandwidth=f"gl-{scope}")
    years = fitted(times / 365, bandwidth=f"gl-{scope}")
    assert_allclose(years.hazard_ / 365, days.hazard_, rtol=1e-6)


def test_events_at_zero_that_a_kernel_cannot_see():
    method = {"kernel": "lognormal", "bandwidth": 0.3, "estimator": "nelson-aalen"}
    (message,) = warnings_of(lambda: fitted(np.floor(DEATHS), **method))
    fit = fitted(np.floor(DEATHS), **method, **advice(message)[-1])
    assert areas(fit, np.array([0.01, 10])).item() == pytest.approx(1, rel=0.1)


def test_a_later_start_for_a_step_estimate():
    """One early entrant dies while alone at risk, which takes the step estimate to 0."""
    entry = np.append(0.0, 1 + UNIFORM[:500])
    lower = np.append(0.2, entry[1:] + np.floor(DEATHS[:500]))
    upper = np.append(0.4, lower[1:] + 1)
    fit = KernelHazardFitter().fit_interval_censoring(lower, upper, entry=entry)
    (message,) = warnings_of(lambda: fit.survival_function_)
    start = float(message.split("end by ")[1].split(",")[0])
    kept = upper > start
    later = KernelHazardFitter().fit_interval_censoring(
        np.maximum(lower, start)[kept], upper[kept], entry=np.maximum(entry, start)[kept]
    )
    assert later.survival_function_.loc[:8].iloc[-1].item() == pytest.approx(0.5, abs=0.1)


def test_numbers_that_were_text():
    data = pd.DataFrame({"t": DEATHS[:900], "dose": (np.arange(900) % 9).astype(str)})
    assert "to_numeric" in warnings_of(lambda: HazardRegressionFitter().fit(data, "t"))[0]
    as_numbers = pd.to_numeric(data["dose"])
    as_categories = data["dose"].astype("category")
    for column, terms in (as_numbers, 1), (as_categories, 8):
        assert len(HazardRegressionFitter().fit(data.assign(dose=column), "t").summary) == terms


def test_an_id_for_episodes():
    people = pd.DataFrame({"t": DEATHS[:600], "arm": ARM[:600], "id": np.arange(600), "late": 1})
    before = people.assign(entry=0.0, t=people["t"] / 2, e=0, late=UNIFORM[:600] < 0.5)
    rows = pd.concat([before, people.assign(entry=before["t"], e=1, late=UNIFORM[600:1200] < 0.5)])

    def survival(**options):
        model = HazardRegressionFitter(False).fit(
            rows, "t", "e", formula="arm + late", entry_col="entry", **options
        )
        return model.standardize("arm", times=7)["survival"]

    assert "cluster_col" in warnings_of(survival)[0]
    found, (message,) = said(lambda: survival(cluster_col="id"))
    assert_allclose(found, np.exp(-0.7), atol=0.05)
    assert "covariates change during follow-up" in message


def test_a_few_years_that_were_recalled():
    rng = np.random.default_rng(0)
    death = rng.exponential(500, 1000)
    seen = rng.uniform(300, 1500, 1000)
    days = np.minimum(death, seen)
    vague = (rng.random(1000) < 0.2) & (days > 183)
    days = np.where(vague, np.round(365.25 * np.round(days / 365.25)), np.ceil(days))
    (message,) = warnings_of(lambda: fitted(days, death < seen))
    assert "pile up at 365, 730" in message
    assert {"spikes": "smooth"} in advice(message)
    assert_allclose(fitted(days, death < seen, spikes="smooth").predict([200, 365]), 1 / 500, 0.25)


def test_spikes_among_overlapping_intervals_cannot_be_set():
    lower = np.maximum(DEATHS - UNIFORM, 0)[:300]
    call = KernelHazardFitter().fit_interval_censoring
    assert "has no effect" in warnings_of(lambda: call(lower, lower + 1, spikes="smooth"))[0]
