"""Competing causes that share periods, visits or intervals."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from hazardry import HazardRegressionFitter, KernelHazardFitter, fit_causes, fit_groups
from tests.combinations.helpers import (
    ARM,
    END,
    FIRST,
    SCORE,
    SECOND,
    at_visits,
    by_arm,
    covers,
    lives,
    own_visits,
)


def expected_rows(visits, first=0.1, second=0.4, size=1e7):
    """What a cohort with two constant hazards gives on average."""
    alive = size * np.exp(-(first + second) * np.append(0, visits))
    dead = -np.diff(alive) / (first + second)
    return pd.DataFrame(
        {
            "time": [*visits, *visits, visits[-1]],
            "cause": [1] * len(visits) + [2] * len(visits) + [0],
            "count": np.rint([*first * dead, *second * dead, alive[-1]]),
        }
    )


@pytest.mark.parametrize("visits", [range(1, 11), (1, 2, 3, 4, 6, 8, 12)])
def test_causes_share_their_periods(visits):
    data, options = expected_rows(list(visits)), {"rounding": "up", "censored_at": "end"}
    causes = fit_causes(data, "time", "cause", weights="count", **options)
    assert_allclose(causes.to_frame([0.5, 3.5, 7])["hazard"], [0.1] * 3 + [0.4] * 3, rtol=0.003)
    assert_allclose(causes[1].crude_rates()["rate"], 0.1, rtol=0.003)
    one = KernelHazardFitter().fit_frame(
        data, "time", "cause", weights="count", event_of_interest=1, **options
    )
    assert_allclose(one.hazard_, causes[1].hazard_)


def test_without_a_code_0_the_others_are_censored_as_in_the_1_and_2_of_lung():
    data = expected_rows(list(range(1, 11)))
    codes, options = data["cause"].eq(1) + 1, {"rounding": "up", "censored_at": "end"}
    fits = (
        KernelHazardFitter().fit(data["time"], x, weights=data["count"], **options, **more)
        for x, more in ((codes, {"event_of_interest": 2}), (codes == 2, {}))
    )
    assert_allclose(*(fit.hazard_ for fit in fits))


RECORDS = {
    "exact": lambda data: data,
    "quarters": lambda data: at_visits(data, np.arange(1, 49) / 4),
    "a few visits": lambda data: at_visits(data, [1, 2, 4, 8, 12]),
    "by arm": by_arm,
    "own visits": own_visits,
    "one visit": lambda data: at_visits(data, np.linspace(0.1, END, len(data))[:, None]),
}


@pytest.mark.parametrize("kind", RECORDS)
def test_every_kind_of_record_gives_the_effects_that_exact_times_do(kind):
    data = lives(20_000)
    times = (
        ("lower", "cause", "upper") if kind in ("own visits", "one visit") else ("time", "cause")
    )
    options = {"censored_at": "end"} if kind in ("quarters", "a few visits") else {}
    models = fit_causes(
        RECORDS[kind](data), *times, formula="arm + score", time_varying=False, **options
    )
    exact = fit_causes(data, "time", "cause", formula="arm + score", time_varying=False).summary
    assert_allclose(exact["coef"], [ARM, 0, 0, SCORE], atol=0.06)
    gaps = (models.summary["coef"] - exact["coef"]) / exact["se(coef)"]
    assert gaps.abs().max() < (2 if kind == "one visit" else 0.6)
    hazards = models.to_frame({"arm": [1], "score": 1}, [1.5, 7])["hazard"]
    assert_allclose(hazards, np.repeat([FIRST * np.exp(ARM), SECOND * np.exp(SCORE)], 2), rtol=0.08)


def test_one_visit_and_causes_whose_hazards_cross():
    rng, size = np.random.default_rng(0), 20_000
    late, early = 10 * rng.weibull(2, size), 8 * rng.weibull(0.5, size)
    data = pd.DataFrame(
        {"time": np.minimum(late, early), "cause": 1 + (early < late), "event": True}
    )
    data = at_visits(data, rng.uniform(0, END, (size, 1)))
    causes, times = fit_causes(data, "lower", "cause", "upper"), np.array([2.0, 5, 8])
    assert covers(causes.to_frame(times), np.append(times / 50, 0.5 / np.sqrt(8 * times)))
    seen = [np.mean((x < y) & (x <= t)) for x, y in ((late, early), (early, late)) for t in times]
    assert_allclose(causes.cumulative_incidence(times)["incidence"], seen, atol=0.012)


def test_the_limits_of_an_incidence_from_intervals_hold():
    times = np.array([2.0, 5, 10])
    truth = np.outer([1 / 3, 2 / 3], -np.expm1(-0.3 * times)).ravel()

    def covered(seed):
        data = own_visits(lives(4000, seed).query("arm == 0 and score == 0"))
        table = fit_causes(data, "lower", "cause", "upper").cumulative_incidence(times)
        return (table["lower"] < truth) & (truth < table["upper"])

    assert 0.92 < np.mean([covered(seed) for seed in range(50)]) < 0.995


@pytest.mark.filterwarnings("ignore:.*one cause is dated exactly")
@pytest.mark.parametrize("days", [False, True])
def test_a_cause_with_exact_times_beside_one_in_intervals(days):
    """Deaths have dates, and progression is found at scans that go on after the study's end."""
    exact = lives(20_000)
    gaps = np.random.default_rng(1).uniform(1, 3, (20_000, 1))
    data = at_visits(exact, np.minimum(gaps * np.arange(1, 14), END))
    dates = np.ceil(exact["time"] * 365) / 365 if days else exact["time"]
    data.loc[data["cause"] == 1, ["lower", "upper"]] = np.outer(dates, [1, 1])[data["cause"] == 1]
    times = [0.2, 0.8, 2, 6]
    ours, best = fit_causes(data, "lower", "cause", "upper"), fit_causes(exact, "time", "cause")
    assert_allclose(*(x.to_frame(times)["hazard"] for x in (ours, best)), rtol=0.04)
    options = {"formula": "arm + score", "time_varying": False}
    ours, best = (
        fit_causes(data, "lower", "cause", "upper", **options),
        fit_causes(exact, "time", "cause", **options),
    )
    assert_allclose(ours.summary["coef"], best.summary["coef"], atol=0.012)


def test_causes_by_group():
    data = lives()
    causes = fit_causes(data, "time", causes="cause", by="arm")
    assert list(causes) == [(1, 0), (1, 1), (2, 0), (2, 1)]
    alone = fit_causes(data[data["arm"] == 1], "time", "cause")
    assert_allclose(causes[2, 1].hazard_, alone[2].hazard_)
    incidence = causes.cumulative_incidence([5]).query("arm == 1").drop(columns="arm")
    assert_allclose(incidence, alone.cumulative_incidence([5]))
    ratios = causes.ratio(times=[2])
    assert list(ratios) == ["cause", "time", "ratio", "lower", "upper"]
    assert covers(ratios, np.exp([ARM, 0]))
    groups = fit_groups(data, "time", "cause", by="arm", event_of_interest=1)
    assert_allclose(causes[1].ratio(), groups.ratio())
    assert_allclose(causes.ratio((1, 1), (1, 0)), groups.ratio())
    assert_allclose(
        pickle.loads(pickle.dumps(causes)).cumulative_incidence(), causes.cumulative_incidence()
    )
    with pytest.raises(ValueError, match=r"choose the cause first, as in causes\[1\]"):
        causes.test_proportionality()


def test_causes_by_group_are_drawn(ax):
    causes = fit_causes(lives(800), "time", "cause", by="arm")
    labels = [x.get_text() for x in causes.plot_cumulative_incidence(ax).get_legend().get_texts()]
    assert labels == ["1, 0", "1, 1", "2, 0", "2, 1"]


def test_each_cause_with_a_formula_is_the_regression_on_its_code():
    data = at_visits(lives(), np.arange(1, 49) / 4)
    options = {"formula": "arm", "strata": "score", "censored_at": "end"}
    models = pickle.loads(pickle.dumps(fit_causes(data, "time", "cause", **options)))
    alone = HazardRegressionFitter().fit(data, "time", "cause", event_of_interest=2, **options)
    assert_allclose(models.summary.loc[2], alone.summary)
    assert list(models.hazard_ratios([1]))[:2] == ["cause", "covariate"]


@pytest.mark.parametrize("options", [{"by": "arm"}, {"formula": "arm + C(score)"}])
def test_lazy_frames(options):
    data = at_visits(lives(), [1, 2, 4, 8, 12])
    lazy, eager = (
        fit_causes(x, "lower", "cause", "upper", **options)
        for x in (pl.from_pandas(data).lazy(), data)
    )
    rows = [{"arm": [1], "score": 0}] * ("formula" in options)
    assert_allclose(
        *(x.to_frame(*rows, [1, 5])[["hazard", "lower"]] for x in (lazy, eager)), rtol=1e-5
    )


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"upper": np.inf}, {}, "contradicts the bounds"),
        ({}, {"by": "arm", "formula": "score"}, "give by or a formula"),
        ({}, {"exposure": "time"}, "each cause's column of events"),
        ({}, {"causes": "cause"}, "name the column of causes once"),
        ({}, {"formula": "arm", "bandwidth": 1}, "got 'bandwidth'"),
    ],
)
def test_refusals(change, options, message):
    with pytest.raises(ValueError, match=message):
        fit_causes(own_visits(lives(200)).assign(**change), "lower", "cause", "upper", **options)
