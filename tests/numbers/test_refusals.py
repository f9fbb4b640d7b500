"""Nothing is invented, and each message's advice works."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest

from hazardry import HazardRegressionFitter, HazardWarning, KernelHazardFitter, fit_groups
from tests.combinations.helpers import covers, lives
from tests.numbers.helpers import QUANTITIES, numbers
from tests.saved.test_released_fits import SAVED


@pytest.fixture(scope="module")
def data():
    return lives(800)


def fits_of(data, **columns):
    yield KernelHazardFitter().fit_frame(data, "time", "event", **columns), {}
    yield KernelHazardFitter().fit_frame(data, "time", "event", **columns), {"smooth": False}
    named = {f"{name}_col": x for name, x in columns.items()}
    model = HazardRegressionFitter().fit(data, "time", "event", formula="arm", **named)
    yield model, {}
    yield model, {"X": {"arm": [1]}}


def advised(caught, pattern):
    return float(re.search(pattern + r"([\d.]*\d)", str(caught[0].message))[1])


def test_a_time_after_follow_up_is_missing(data):
    for fit, options in fits_of(data.assign(time=data["time"] * np.pi)):
        with pytest.warns(HazardWarning, match="follow-up ends at") as caught:
            table = fit.estimate("restricted_mean", [50, 3], **options)
        assert np.isnan(numbers(table)).tolist() == [[True, False]] * 3
        assert np.isfinite(
            numbers(fit.estimate("survival", advised(caught, "ends at "), **options))
        ).all()
        assert (
            numbers(fit.estimate("quantile", 0.999, **options))[[0, 2], 0].tolist() == [np.inf] * 2
        )
    with pytest.warns(HazardWarning, match="nobody is at risk at time 50"):
        assert fit.estimate("hazard", 50, **options)["estimate"].isna().all()


def test_survival_needs_someone_at_risk_at_its_start(data):
    late = data.assign(entry=60 + np.pi, time=data["time"] + 60 + np.pi)
    for fit, options in fits_of(late, entry="entry"):
        for quantity, at in (("survival", 70), ("quantile", 0.5), ("cumulative_hazard", None)):
            with pytest.warns(HazardWarning, match="nobody is at risk at time 0") as caught:
                assert np.isnan(numbers(fit.estimate(quantity, at, **options))).all()
        given = advised(caught, "given=")
        assert 0.1 < fit.estimate("survival", 68, given=given, **options)["estimate"].item() < 0.4
        with pytest.warns(HazardWarning, match="count from time 0"):
            assert np.isnan(numbers(fit.estimate("survival", 5, given=given, **options))).all()


def test_nothing_is_carried_across_a_gap(data):
    rows = pd.concat(
        [data.assign(entry=0.0)[:300], data.assign(entry=14.0, time=data["time"] + 14)]
    )
    for fit, options in fits_of(rows, entry="entry"):
        with pytest.warns(HazardWarning, match="nobody is at risk just after 12.* given=14"):
            assert fit.estimate("survival", [12, 15], **options)["estimate"].isna().tolist() == [
                False,
                True,
            ]
        assert np.isfinite(numbers(fit.estimate("survival", given=14, **options))).all()


def test_repeated_events_have_a_mean_number_and_no_survival():
    rng = np.random.default_rng(0)
    ends = rng.exponential(1, (300, 40)).cumsum(axis=1) / np.repeat([0.5, 1.5], 150)[:, None]
    rows = pd.DataFrame({"id": np.arange(300).repeat(40), "time": ends.ravel()})
    rows = rows.assign(
        entry=rows.groupby("id")["time"].shift(fill_value=0), arm=1 * (rows["id"] >= 150)
    )
    rows = rows.query("entry < 5").assign(
        event=lambda x: x["time"] < 5, time=lambda x: x["time"].clip(0, 5)
    )
    for fit, options in fits_of(rows, entry="entry", cluster="id"):
        assert covers(fit.estimate("cumulative_hazard", 4, **options), 6 if "X" in options else 4)
        for quantity in QUANTITIES[2:]:
            with pytest.warns(HazardWarning, match="go on after an event"):
                assert np.isnan(
                    numbers(pickle.loads(pickle.dumps(fit)).estimate(quantity, 0.5, **options))
                ).all()
    with pytest.warns(HazardWarning, match="go on after an event"):
        assert fit.predict_median({"arm": [1]}).isna().all()
    fit = next(fits_of(rows, entry="entry"))[0]
    with pytest.warns(HazardWarning, match="go on after an event"):
        assert np.isnan(fit.median_survival_time_)


def test_one_cause_alone_has_no_chances(data):
    fit = KernelHazardFitter().fit(data["time"], data["cause"], event_of_interest=1)
    model = HazardRegressionFitter().fit(data, "time", "cause", formula="arm", event_of_interest=1)
    for each in (fit, model):
        assert np.isfinite(numbers(each.estimate("cumulative_hazard", 3))).all()
        with pytest.warns(HazardWarning, match="other causes compete.*fit_causes"):
            assert np.isnan(numbers(each.estimate("incidence", 3))).all()


@pytest.mark.parametrize(
    "survival",
    [
        lambda fit, model: fit.median_survival_time_,
        lambda fit, model: fit.survival_function_,
        lambda fit, model: fit.survival_function_at_times([3]),
        lambda fit, model: fit.confidence_interval_survival_function_,
        lambda fit, model: model.predict_survival_function({"arm": [1]}, [3]),
        lambda fit, model: model.predict_median({"arm": [1]}),
        lambda fit, model: model.standardize("arm", times=[3])["survival"],
    ],
)
def test_survival_that_ignores_the_other_causes_says_so(data, survival):
    def fits(rows, **options):
        return (
            KernelHazardFitter().fit_frame(rows, "time", "cause", **options),
            HazardRegressionFitter().fit(rows, "time", "cause", formula="arm", **options),
        )

    with pytest.warns(HazardWarning, match="takes them for censoring"):
        found = survival(*fits(data, event_of_interest=1))
    assert np.allclose(found, survival(*fits(data.assign(cause=data["cause"] == 1))), atol=0.01)


def test_a_curve_without_a_covariance_says_what_to_do(data):
    fit = KernelHazardFitter(bandwidth=0.5).fit_frame(data, "time", "event")
    old = pickle.loads(SAVED["format-3, auto, exact"][0])
    for each, cause in ((fit, "bandwidth='auto'"), (old, "earlier release")):
        with pytest.raises(ValueError, match=f"{cause}.*smooth=False"):
            each.estimate("survival", 3)
        np.testing.assert_array_equal(
            numbers(each.estimate("hazard", 3)), each.to_frame(3).to_numpy().T[1:4]
        )
    assert (
        fit.estimate("survival", 3, smooth=False)["estimate"].item()
        == fit.survival_function_at_times(3).item()
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"quantity": "survivl"}, "Did you mean 'survival'"),
        ({"quantity": "quantile", "at": 50}, "between 0 and 1, such as 0.5"),
        ({"at": [1, np.nan]}, "at is missing"),
        ({"at": []}, "at is empty"),
        ({"given": [1, 2]}, "given must be one time"),
        ({"given": -1}, "given is negative"),
        ({"smooth": "no"}, "smooth must be True or False"),
        ({"quantity": "hazard", "smooth": False}, "no hazard.*crude_rates"),
        ({"alpha": 95}, "alpha must be between"),
        ({"scale": "log"}, "scale must be one of"),
        ({"group": 5}, r"one of \[0, 1\]"),
        ({"group": 1, "reference": 1}, "two different groups"),
    ],
)
def test_bad_arguments_are_named(data, arguments, message):
    with pytest.raises(ValueError, match=message):
        fit_groups(data, "time", "event", by="arm").contrast(
            **{"quantity": "survival", "at": 1} | arguments
        )


def test_the_plots_draw_the_tables(data, ax):
    groups = fit_groups(
        data.assign(arm=data["arm"].map({0: "$a", 1: "_b"})),
        "time",
        "event",
        by="arm",
        time_unit="years",
    )
    groups.plot_estimate("survival", ax=ax, smooth=False, given=1)
    table = groups["_b"].estimate("survival", smooth=False, given=1)
    np.testing.assert_array_equal(ax.lines[1].get_xydata(), table[["at", "estimate"]])
    assert (ax.lines[1].get_drawstyle(), ax.get_ylabel()) == ("steps-post", "Survival, from 1")
    assert len(ax.get_legend().get_texts()) == 2
    ax.clear()
    groups.plot_contrast("quantile", ax=ax).figure.canvas.draw()
    assert ax.get_ylabel() == "Quantile (years),\n_b − \\$a"
    assert np.isnan(ax.lines[0].get_ydata()[-1])
    assert np.abs(ax.get_ylim()).max() < 12
