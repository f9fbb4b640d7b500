import numpy as np
import pandas as pd
import pytest
from scipy import stats

from hazardry import HazardRegressionFitter, HazardWarning, fit_causes, fit_groups
from tests.combinations.helpers import ARM, FIRST, covers, lives, own_visits
from tests.numbers.helpers import QUANTITIES, at_for, constant_truth, numbers

Z = stats.norm.ppf(0.975)


@pytest.fixture(scope="module")
def data():
    return lives(1500, second=0.0).assign(site=np.arange(1500) % 3)


@pytest.fixture(scope="module")
def fits(data):
    model = HazardRegressionFitter().fit(data, "time", "event", formula="arm + score")
    return (fit_groups(data, "time", "event", by="arm"), {}), (model, {"covariate": "arm"})


@pytest.mark.simulation
@pytest.mark.parametrize("quantity", QUANTITIES)
def test_contrasts_cover_the_truth_and_their_p_values_go_with_their_limits(fits, quantity):
    at = [0.1, 0.3] if quantity == "quantile" else at_for(quantity)
    treated, control = (constant_truth(quantity, FIRST * x, at, 1.0) for x in (np.exp(ARM), 1))
    for fit, options in fits:
        for scale, truth, null in (
            ("difference", treated - control, 0),
            ("ratio", treated / control, 1),
        ):
            ask = {"scale": scale, "given": 1, **options}
            table = fit.contrast(quantity, at, alpha=0.01, **ask)
            assert list(table) == ["group", "at", "estimate", "lower", "upper", "p_value"]
            assert covers(table, truth)
            edge = fit.contrast(quantity, at[0], alpha=table["p_value"][0], **ask)
            assert np.abs(numbers(edge)[1:] - null).min() < 0.002 * np.ptp(numbers(edge))


def test_steps_have_walds_limits(fits):
    groups = fits[0][0]
    value, _, upper = numbers(groups.estimate("restricted_mean", 8, smooth=False))
    deviations = (upper - value) / Z
    gap, deviation = value[1] - value[0], np.hypot(*deviations)
    found = groups.contrast("restricted_mean", 8, smooth=False).iloc[0, 2:].astype(float)
    np.testing.assert_allclose(
        found,
        [gap, gap - Z * deviation, gap + Z * deviation, 2 * stats.norm.sf(gap / deviation)],
        2e-4,
    )
    factors = np.exp(np.array([0, -Z, Z]) * np.hypot(*deviations / value))
    found = numbers(groups.contrast("restricted_mean", 8, smooth=False, scale="ratio")).ravel()
    np.testing.assert_allclose(found, value[1] / value[0] * factors, 1e-6)


def test_one_question_has_one_answer(fits):
    (groups, _), (model, _) = fits
    np.testing.assert_array_equal(
        numbers(groups.contrast("hazard", [2, 5], scale="ratio")),
        groups.ratio(times=[2, 5]).to_numpy().T[1:],
    )
    forth, back = (numbers(groups.contrast("survival", 5, reference=x)) for x in (0, 1))
    np.testing.assert_allclose(forth, -back[[0, 2, 1]], rtol=1e-5)
    survival = model.standardize("arm", times=5)["survival"]
    assert model.contrast("survival", 5, covariate="arm")["estimate"].item() == pytest.approx(
        survival[1] - survival[0]
    )


def test_each_group_is_compared_with_the_reference(data):
    sites = fit_groups(data, "time", "event", by="site")
    each = sites.estimate("survival", 4).set_index("group")["estimate"]
    table = sites.contrast("survival", 4, reference=1).set_index("group")
    pd.testing.assert_series_equal(table["estimate"], (each - each[1]).drop(1))
    assert table.columns.name == "each − 1"
    by_site = HazardRegressionFitter().fit(data, "time", "event", formula="arm", strata="site")
    adjusted = by_site.contrast("survival", 4, covariate="site", values=[1, 0, 2])
    np.testing.assert_allclose(numbers(adjusted), numbers(table), atol=0.02)


def test_causes_are_compared_between_groups():
    data = lives(3000)
    by_arm, models = (
        fit_causes(data, "time", "cause", **x) for x in ({"by": "arm"}, {"formula": "arm + score"})
    )
    plain, adjusted = (
        by_arm.contrast("incidence", 6),
        models.contrast("incidence", 6, covariate="arm"),
    )
    assert plain[["cause", "group"]].to_numpy().tolist() == [[1, 1], [2, 1]]
    np.testing.assert_allclose(numbers(plain), numbers(adjusted), atol=0.02)
    assert plain["upper"][0] < 0 < plain["lower"][1]  # fewer of one cause leaves more for the other
    with pytest.raises(ValueError, match="fit them with by="):
        fit_causes(data, "time", "cause").contrast("incidence", 6)


@pytest.mark.parametrize("kind", ["smooth", "steps", "visits"])
def test_pairs_in_common_make_a_contrast_more_precise(kind):
    def pairs(seed):
        rng = np.random.default_rng(seed)
        death = np.repeat(rng.exponential(5, 400), 2) * rng.lognormal(0, 0.3, 800)
        return pd.DataFrame(
            {
                "id": np.arange(800) // 2,
                "arm": np.arange(800) % 2,
                "time": death.clip(0, 12),
                "event": death < 12,
                "cause": 1,
            }
        )

    gaps = [np.diff(x["time"].clip(0, 8).groupby(x["arm"]).mean()) for x in map(pairs, range(200))]
    data, times = pairs(0), {"durations": "time", "event_observed": "event"}
    if kind == "visits":
        data, times = own_visits(data, 0.5), {"durations": "lower", "upper_bound": "upper"}
    groups = fit_groups(data, by="arm", cluster="id", **times)
    _, lower, upper = numbers(groups.contrast("restricted_mean", 8, smooth=kind != "steps"))
    assert 0.9 < (upper - lower) / (2 * Z * np.std(gaps)) < 1.35


def test_clusters_that_join_the_causes_widen_the_limits_of_survival():
    data = lives(300).loc[lambda x: x.index.repeat(4)].rename_axis("id").reset_index()
    rng = np.random.default_rng(0)
    data = data.assign(
        time=data["time"] * rng.uniform(0.97, 1, 1200),
        cause=data["event"] * rng.integers(1, 3, 1200),
    )
    causes = fit_causes(data, "time", "cause", cluster="id")
    alone = fit_groups(data.assign(one=1), "time", "event", by="one", cluster="id")
    joined, direct = (np.ptp(numbers(x.estimate("survival", 4))) for x in (causes, alone))
    assert joined == pytest.approx(direct, rel=0.06)


def test_a_median_that_one_arm_does_not_reach_has_only_one_limit(fits):
    table = fits[0][0].contrast("quantile", [0.62, 0.9])
    control = fits[0][0][0].estimate("quantile", 0.62)["estimate"].item()
    assert table["estimate"][0] == table["upper"][0] == np.inf
    assert 0 < table["lower"][0] < 12 - control
    assert table.iloc[1, 2:].tolist() == pytest.approx(
        [np.nan, -np.inf, np.inf, np.nan], nan_ok=True
    )


def test_an_arm_without_events_has_limits(data):
    with pytest.warns(HazardWarning, match="no events"):
        groups = fit_groups(
            data.assign(event=data["event"] & (data["arm"] == 0)), "time", "event", by="arm"
        )
    value, lower, upper = numbers(groups.contrast("incidence", 6, scale="ratio")).ravel()
    assert value == lower == 0
    assert 0.005 < upper < 0.03


@pytest.mark.parametrize("kind", ["exact", "visits"])
def test_clusters_join_the_effects_of_different_causes(kind):
    rng, ids = np.random.default_rng(0), np.arange(2400) // 30
    death = rng.exponential(6 / rng.gamma(2, 0.5, 80)[ids])
    data = pd.DataFrame({"id": ids, "arm": ids % 2, "time": death.clip(0, 12), "event": death < 12})
    data["cause"] = data["event"] * rng.integers(1, 4, 2400)
    options, model = {"formula": "arm", "time_varying": False}, HazardRegressionFitter(False)
    if kind == "exact":
        causes = fit_causes(data, "time", "cause", cluster="id", **options)
        model.fit(data, "time", "event", formula="arm", cluster_col="id")
    else:
        data = own_visits(data)
        causes = fit_causes(data, "lower", "cause", "upper", cluster="id", **options)
        model.fit_interval_censoring(data, "lower", "upper", formula="arm", cluster_col="id")
    for ask in (
        lambda x: x.contrast("survival", 5, covariate="arm"),
        lambda x: x.estimate("survival", 5, X={"arm": [1]}),
    ):
        assert np.ptp(numbers(ask(causes))) == pytest.approx(np.ptp(numbers(ask(model))), rel=0.15)


def test_steps_have_no_limits_until_both_groups_have_an_event():
    data = pd.DataFrame({"time": [2.5] + [5] * 99, "arm": np.arange(100) // 50})
    with pytest.warns(HazardWarning):
        groups = fit_groups(data.assign(event=data["time"] < 5), "time", "event", by="arm")
    for scale in ("ratio", "difference"):
        with pytest.warns(HazardWarning, match="no variance.*leave out smooth=False"):
            table = groups.contrast("incidence", 3, scale=scale, smooth=False)
        assert table.iloc[0, 2:].isna().tolist() == [False, True, True, True]
    assert groups.contrast("incidence", 3)["p_value"].item() > 0.2


def test_a_group_in_which_all_have_had_the_event_is_known_for_as_long_as_the_others():
    data = {"time": [*range(1, 13), *range(10, 22)], "arm": [0] * 12 + [1] * 12}
    groups = fit_groups(data, "time", by="arm")
    assert groups.contrast("restricted_mean", 21, smooth=False)["estimate"].item() == pytest.approx(
        9
    )
    with pytest.warns(HazardWarning, match="follow-up ends at 21"):
        assert groups.estimate("survival", 22, smooth=False)["estimate"].isna().all()


def test_the_advice_suits_both_groups(data):
    late = data.assign(entry=40 + 10 * data["arm"], time=data["time"] * 2 + 40 + 10 * data["arm"])
    with pytest.warns(HazardWarning, match="from 50 to 64, as with given=50"):
        fit_groups(late, "time", "event", by="arm", entry="entry").contrast(
            "survival", 60, reference=1
        )
