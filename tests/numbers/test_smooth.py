"""The numbers of smooth curves, against integrals of the curves themselves and known truths."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from hazardry import HazardRegressionFitter, HazardWarning, KernelHazardFitter, fit_causes
from hazardry._numbers.course import Course, Outcome
from hazardry._numbers.estimates import Measure
from hazardry._numbers.panels import BEGINNING
from hazardry._numbers.profiles import Profiles, as_populations
from hazardry._numbers.quantities import quantity_named
from hazardry._util.work import Work
from tests.combinations.helpers import (
    FIRST,
    SECOND,
    at_visits,
    covers,
    lives,
    own_visits,
    tabulated,
)
from tests.numbers.helpers import QUANTITIES, at_for, by_integration, constant_truth, numbers

FINE = np.linspace(0, 11, 4401)


@pytest.fixture(scope="module")
def data():
    rows = lives(900)
    return rows.assign(time=12 * (rows["time"] / 12) ** np.where(rows["arm"], 0.7, 1.0))


@pytest.fixture(scope="module")
def causes(data):
    return fit_causes(data, "time", "cause")


@pytest.fixture(scope="module")
def models(data):
    data = data.assign(site=np.arange(len(data)) % 2)
    return fit_causes(data, "time", "cause", formula="arm + score", strata="site"), data


@pytest.mark.parametrize("given", [None, 1.5])
@pytest.mark.parametrize("quantity", QUANTITIES)
def test_causes_give_the_integrals_of_their_curves(causes, quantity, given):
    hazards = np.array([[x.predict(FINE)] for x in causes.values()])
    expected = by_integration(FINE, hazards, np.ones(1), quantity, at_for(quantity), given or 0)
    table = causes.estimate(quantity, at_for(quantity), given=given)
    np.testing.assert_allclose(table["estimate"], expected, rtol=3e-4)
    assert covers(table, table["estimate"])


@pytest.mark.parametrize("given", [None, 1.5])
@pytest.mark.parametrize("quantity", QUANTITIES)
def test_regressions_give_the_integrals_of_their_curves(models, quantity, given):
    (models, data), at = models, at_for(quantity)
    counts = data.groupby(["arm", "score", "site"], as_index=False).size()
    hazards = np.array([x.predict_hazard(counts, FINE).T for x in models.values()])
    expected = by_integration(FINE, hazards, counts["size"].to_numpy(), quantity, at, given or 0)
    np.testing.assert_allclose(
        models.estimate(quantity, at, given=given)["estimate"], expected, 2e-3
    )
    table = models.estimate(quantity, at, X=counts[::-1], given=given)
    for row in (0, 7):
        expected = by_integration(FINE, hazards[:, [row]], np.ones(1), quantity, at, given or 0)
        np.testing.assert_allclose(table["estimate"][table["row"] == row], expected, rtol=2e-3)


@pytest.mark.parametrize("given", [None, 1.5])
@pytest.mark.parametrize("quantity", sorted(set(QUANTITIES) - {"quantile"}))
@pytest.mark.parametrize("cause", [0, 1])
def test_the_derivatives_by_the_effects_are_the_finite_differences(models, quantity, given, cause):
    (models, data), times, quantity = models, np.array([2.0, 7.0]), quantity_named(quantity)
    fits = [model._fit for model in models.values()]
    move = np.outer(1 + fits[cause].curves.times / 6, [1e-5, 2e-5])

    def course(fits):
        rows = [
            replace(model._read(data)[0], fit=fit)
            for fit, model in zip(fits, models.values(), strict=True)
        ]
        (population,) = as_populations([Profiles(rows, True)], models[1]._parts[2], Work())
        return Course(population.cohort(), np.array([given or BEGINNING]), times[None])

    # The hazard at the centres is known apart from the effects, and so stays as it is.
    fit, moved = fits[cause], list(fits)
    effects = replace(fit.curves.effects, values=fit.curves.effects.values + move)
    baselines = [replace(x, offsets=x.offsets + (x.centres * move).sum(1)) for x in fit.baselines]
    moved[cause] = replace(fit, curves=replace(fit.curves, effects=effects), baselines=baselines)
    before, after = (Measure(course(x), quantity, Outcome.of_cause(0)) for x in (fits, moved))
    points = before.course.places if before.is_anchored else before.points
    gradient = next(x.gradient for x in before.errors(points) if x.origin is fit)
    change = quantity.value(after._curves_at(points)) - quantity.value(before._curves_at(points))
    # A hazard's gradient is that of its whole panel, which is right to 3% of the move.
    slack = 0.03 * move.mean() * before.value.max() if quantity.name == "hazard" else 2e-8
    np.testing.assert_allclose(gradient @ move.ravel(), change, rtol=0.01, atol=slack)


@pytest.mark.parametrize("given", [None, 2.0])
def test_incidences_and_survival_add_up_to_one(causes, models, given):
    for fit, rows in ((causes, {}), (models[0], {}), (models[0], {"X": models[1][:1]})):
        each, free = (
            fit.estimate(x, [3, 9], given=given, **rows) for x in ("incidence", "survival")
        )
        np.testing.assert_allclose(
            each.groupby("at")["estimate"].sum(), 1 - free["estimate"], 1e-12
        )
        assert each.columns[0] == "cause"
        assert "cause" not in free


def records_of_one_arm():
    rows = lives(12_000, seed=3).query("arm == 0 and score == 0")
    fitter, late = KernelHazardFitter, np.random.default_rng(0).uniform(-2, 4, len(rows)).clip(0)
    yield "exact", fitter().fit_frame(rows, "time", "event")
    yield "periods", fitter().fit(np.ceil(rows["time"]), rows["event"])
    yield (
        "entry",
        fitter().fit_frame(rows.assign(s=late).query("time > s"), "time", "event", entry="s"),
    )
    for name, seen in (("visits", at_visits(rows, np.arange(1, 13))), ("own", own_visits(rows))):
        yield name, fitter().fit_interval_censoring(seen["lower"], seen["upper"])
    yield (
        "table",
        fitter().fit_frame(tabulated(rows), "start", "deaths", upper_bound="end", exposure="years"),
    )
    weights = np.random.default_rng(1).uniform(1, 5, len(rows))
    yield (
        "survey",
        fitter().fit(rows["time"], rows["event"], weights=weights, weight_type="sampling"),
    )
    yield "clusters", fitter().fit(rows["time"], rows["event"], cluster=np.arange(len(rows)) // 4)


@pytest.mark.simulation
def test_every_kind_of_record_covers_a_constant_hazard():
    for name, fit in records_of_one_arm():
        for quantity in QUANTITIES:
            for given, smooth in ((None, True), (2.0, True), (2.0, quantity == "hazard")):
                if name in ("periods", "visits") and not smooth and quantity != "survival":
                    continue  # steps take the times as they were recorded
                table = fit.estimate(
                    quantity, at_for(quantity), given=given, smooth=smooth, alpha=0.001
                )
                truth = constant_truth(quantity, FIRST + SECOND, at_for(quantity), given or 0)
                assert covers(table, truth), (name, quantity, given, smooth)
                assert np.all(table["upper"] - table["lower"] < 1.6 * truth), (name, quantity)


def test_the_limits_of_survival_are_about_as_wide_as_greenwoods(data):
    fit = KernelHazardFitter().fit_frame(data, "time", "event")
    for quantity in ("survival", "restricted_mean"):
        smooth, step = (numbers(fit.estimate(quantity, [3, 6], smooth=x)) for x in (True, False))
        np.testing.assert_allclose(smooth[2] - smooth[1], step[2] - step[1], rtol=0.2)


def test_quantiles_are_where_survival_and_its_limits_cross(causes):
    for column, times in zip(
        ("estimate", "lower", "upper"), numbers(causes.estimate("quantile")), strict=True
    ):
        np.testing.assert_allclose(
            causes.estimate("survival", times)[column], [0.75, 0.5, 0.25], atol=2e-3
        )


@pytest.mark.parametrize("quantity", QUANTITIES)
def test_no_result_depends_on_the_other_times_the_order_or_the_unit(data, quantity):
    def read(rows, unit, extra):
        model = HazardRegressionFitter().fit(
            rows.assign(time=rows["time"] * unit), "time", "event", formula="arm"
        )
        at = np.array(at_for(quantity) + extra) * (1 if quantity == "quantile" else unit)
        power = {"hazard": 1, "average_hazard": 1, "restricted_mean": -1, "quantile": -1}
        return numbers(model.estimate(quantity, at, given=0.1 * unit))[:, :2] * unit ** power.get(
            quantity, 0.0
        )

    np.testing.assert_allclose(read(data[::-1], 1e6, [0.7, 0.2]), read(data, 1.0, []), rtol=1e-5)


def test_counts_are_repeated_rows(data):
    counts = 1 + np.arange(len(data)) % 3
    options = {"formula": "arm + score", "weight_type": "frequency"}
    weighted = HazardRegressionFitter().fit(
        data.assign(n=counts), "time", "event", weights_col="n", **options
    )
    repeated = HazardRegressionFitter().fit(
        data.loc[data.index.repeat(counts)], "time", "event", **options
    )
    ours, theirs = (numbers(x.estimate("restricted_mean", 6)) for x in (weighted, repeated))
    np.testing.assert_allclose(ours, theirs, rtol=1e-6)


def test_events_that_share_an_instant_count_at_that_instant():
    times = np.random.default_rng(0).exponential(10, 2000)
    times[:500] = 0.0
    times[500:1200] = np.minimum(times[500:1200], 5.0)
    fit = KernelHazardFitter().fit(times, rounding="none", spikes="keep")
    at = [0, 5 - 1e-4, 5]
    np.testing.assert_allclose(
        fit.estimate("survival", at)["estimate"], [np.mean(times > t) for t in at], atol=0.015
    )
    assert fit.estimate("survival", 0, given=0)["estimate"].item() == 1
    assert fit.estimate("restricted_mean", 0)["estimate"].item() == 0
    assert fit.estimate("quantile", [0.1, 0.6])["estimate"].tolist() == [0, 5]
    after = fit.estimate("survival", 8, given=5)
    assert covers(after, np.exp(-0.3))


def test_without_events_the_limits_reach_about_four_of_them():
    with pytest.warns(HazardWarning, match="no events"):
        fit = KernelHazardFitter().fit(np.full(200, 10.0), np.zeros(200))
    np.testing.assert_allclose(
        numbers(fit.estimate("survival", 4)).ravel(), [1, np.exp(-3.8415 / 200), 1], 1e-5
    )
    assert numbers(fit.estimate("quantile", 0.5)).ravel().tolist() == [np.inf] * 3


def test_a_level_without_events_gets_wide_limits():
    data = lives(400).assign(rare=np.arange(400) < 12)
    data.loc[:11, ["time", "event"]] = 12.0, False
    with pytest.warns(HazardWarning):
        model = HazardRegressionFitter().fit(data, "time", "event", formula="rare")
    assert model.estimate("survival", 6, X=pd.DataFrame({"rare": [True]}))["lower"].item() < 0.75


def test_events_at_time_0_are_the_same_to_every_method():
    times = np.random.default_rng(0).exponential(1, 2000) * (np.arange(2000) >= 200)
    model, row = (
        HazardRegressionFitter().fit({"t": times, "x": np.arange(2000) % 2}, "t"),
        {"x": [0]},
    )
    assert 0.45 < model.estimate("quantile", 0.5, X=row)["lower"].item() < np.log(1.8)
    for given in (None, 0):
        ours = model.predict_survival_function(row, [0, 0.5], given)[0]
        np.testing.assert_allclose(
            ours, model.estimate("survival", [0, 0.5], X=row, given=given)["estimate"]
        )


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_long_first_period_hides_its_shape_but_not_its_end(seed):
    years = np.ceil(np.random.default_rng(seed).weibull(0.5, 20_000))
    fit = KernelHazardFitter().fit(years.clip(0, 10), years <= 10, rounding="up")
    smooth, step = (
        np.ptp(numbers(fit.estimate("survival", [1, 5], smooth=x)), axis=0) for x in (True, False)
    )
    assert np.all(smooth < 2 * step)
    assert covers(fit.estimate("quantile", 0.5), np.log(2) ** 2)
