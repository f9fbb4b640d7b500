"""Smooth effects and shrinkage, on simulated truths."""

import pickle

import numpy as np
import pandas as pd
import pytest

from hazardry import HazardRegressionFitter, HazardWarning, fit_causes
from hazardry._engine.effects import shaping
from hazardry._util import work
from tests.combinations.helpers import covers, own_visits, tabulated

AT = np.array([-1.5, -0.7, 0.7, 1.5])


def bent(size=3000, seed=0, effect=lambda x: 0.3 * x**2):
    rng = np.random.default_rng(seed)
    x, arm = np.round(rng.uniform(-2, 2, size), 1), rng.integers(0, 2, size)
    death = rng.exponential(8 / np.exp(effect(x) - 0.5 * arm))
    return pd.DataFrame(
        {"x": x, "arm": arm, "time": death.clip(0, 12), "event": death < 12, "cause": 1}
    )


def fit(data, formula="s(x) + arm", time_varying="auto", **options):
    settings = {name: options.pop(name) for name in ("nonlinear", "shrinkage") if name in options}
    return HazardRegressionFitter(time_varying, **settings).fit(
        data, "time", "event", formula=formula, **options
    )


def of_every_kind():
    data, model, formula = (
        bent(),
        HazardRegressionFitter(shrinkage="auto"),
        {"formula": "s(x) + arm"},
    )
    yield fit(data)
    yield fit(data, time_varying=False, strata="arm", formula="s(x)")
    yield fit(data.assign(time=np.ceil(data["time"]), id=data.index // 3), cluster_col="id")
    yield fit(data.assign(w=1 + data.index % 3 / 2), weights_col="w")
    yield model.fit_interval_censoring(own_visits(data), "lower", "upper", **formula)
    yield model.fit_life_table(
        tabulated(data, by=("x", "arm")), "start", "end", "deaths", "years", **formula
    )
    causes = data.assign(cause=data["event"] * (1 + data.index % 2))
    yield fit_causes(causes, "time", "cause", formula="x + arm", nonlinear="auto")[1]


def test_a_bend_is_found_in_every_kind_of_record():
    for model in of_every_kind():
        table = model.effect("x", AT, alpha=0.002)
        assert covers(table, np.exp(0.3 * AT**2))
        assert np.abs(np.log(table["ratio"]) - 0.3 * AT**2).max() < 0.15
        assert model.summary["p nonlinear"].min() < 1e-10
        truth = np.exp(-4 / 8 * np.exp(0.3 * AT**2))
        if "cause" not in model._outcome["columns"].values():
            assert covers(model.estimate("survival", 4, X={"x": AT, "arm": 0}, alpha=0.002), truth)


def test_a_line_stays_a_line():
    data = bent(effect=lambda x: 0.4 * x)
    smooth, straight = fit(data), fit(data, "x + arm")
    np.testing.assert_allclose(
        smooth.effect("x", AT)["ratio"], straight.effect("x", AT)["ratio"], rtol=0.02
    )
    np.testing.assert_allclose(smooth.params_, straight.params_, atol=0.005)
    assert smooth.summary["p nonlinear"]["s(x)"] > 0.05
    assert "p nonlinear" not in straight.summary
    ratio = straight.summary["exp(coef) upper 95%"]["x"]
    assert straight.effect("x", data["x"].quantile(0.5, "lower") + 1)[
        "upper"
    ].item() == pytest.approx(ratio)


def test_an_effect_that_turns_over_time_is_not_taken_for_a_bend():
    rng = np.random.default_rng(0)
    x, draws = rng.normal(size=4000), rng.exponential(size=4000)
    early = 0.5 * np.exp(0.8 * x)
    data = {
        "x": x,
        "time": np.where(draws < early, draws / early, 1 + (draws - early) * np.exp(0.8 * x) * 2),
    }
    assert (
        HazardRegressionFitter(False)
        .fit(data, "time", formula="s(x)")
        .summary["p nonlinear"]
        .item()
        < 1e-6
    )
    model = HazardRegressionFitter().fit(data, "time", formula="s(x)")
    # The turn is abrupt and the fit's is gradual, so a trace is left.
    assert model.summary["p nonlinear"].item() > 0.001
    early = model.effect("x", AT, time=0.3)
    assert covers(early, np.exp(0.8 * AT))
    np.testing.assert_allclose(np.log(early["ratio"]), 0.8 * AT, rtol=0.2)


def test_a_skewed_covariate_is_followed_and_held_level_beyond_its_range():
    rng = np.random.default_rng(0)
    x = rng.lognormal(0, 1.5, 2000)
    model = HazardRegressionFitter(nonlinear="auto").fit(
        {"x": x, "time": rng.exponential(x**-0.5)}, "time"
    )
    at = np.array([0.1, 0.3, 3, 10, 50])
    table, truth = model.effect("x", at), np.sqrt(at / np.median(x))
    assert covers(table, truth)
    np.testing.assert_allclose(table["ratio"][:-1], truth[:-1], rtol=0.1)
    with pytest.warns(HazardWarning, match="far beyond those of the data"):
        far = model.predict_hazard({"x": [x.max(), 100 * x.max()]}, 0.05)
    assert far[1].item() == pytest.approx(far[0].item())


def test_the_limits_hold_at_the_edge_of_a_step():
    held, at = [], np.linspace(0.05, 0.85, 9)
    for seed in range(10):
        rng = np.random.default_rng(seed)
        x = rng.uniform(-2, 2, 3000)
        data = {"x": x, "time": rng.exponential(np.exp(-0.8 * (x > 0.4)))}
        table = HazardRegressionFitter(False).fit(data, "time", formula="s(x)").effect("x", at)
        truth = np.exp(0.8 * (at > 0.4))
        held.append((table["lower"] <= truth) & (truth <= table["upper"]))
    assert np.mean(held) > 0.9


@pytest.mark.parametrize("kind", ["counts", "zeros", "three"])
def test_a_bend_does_not_swing_between_the_values_in_the_data(kind):
    rng = np.random.default_rng(0)
    x = {
        "counts": rng.geometric(0.3, 3000) - 1,
        "zeros": rng.integers(0, 2, 3000) * rng.uniform(2, 9, 3000),
        "three": rng.choice([0, 1, 5], 3000),
    }[kind]
    data = {"x": x, "time": rng.exponential(1 / (1 + x))}
    table = (
        HazardRegressionFitter().fit(data, "time", formula="s(x)").effect("x", np.arange(41) / 10)
    )
    assert np.diff(np.log(table["ratio"])).min() > -0.01
    logs = np.log(table["ratio"] / (1 + table["value"]))
    assert np.ptp(logs) < 0.3


@pytest.mark.parametrize("change", ["order", "unit", "sign", "episodes", "counts", "saved"])
def test_a_prediction_does_not_depend_on_how_the_data_is_written(change):
    data, options = bent(600).assign(entry=0.0, n=1), {"nonlinear": "auto", "shrinkage": "auto"}
    data["x"] = np.exp(data["x"] / 2)
    data = pd.concat([data, data[:200]]) if change == "counts" else data
    other, new = data, data[:5]
    if change in ("unit", "sign"):
        other = data.assign(x=1000 + data["x"] * (1e3 if change == "unit" else -1))
    elif change == "episodes":
        long = data[data["time"] > 3]
        other = pd.concat(
            [data[data["time"] <= 3], long.assign(time=3.0, event=False), long.assign(entry=3.0)]
        )
    elif change == "counts":
        other = data[:600].assign(n=1 + (np.arange(600) < 200))
    one, two = (
        fit(x, "x + arm", entry_col="entry", weights_col="n", **options)
        for x in (data, other[::-1])
    )
    two = pickle.loads(pickle.dumps(two)) if change == "saved" else two
    changed = other[:5] if change in ("unit", "sign") else new
    pd.testing.assert_frame_equal(
        two.to_frame(changed, [1, 5]),
        one.to_frame(new, [1, 5]),
        rtol=0.02 if change == "episodes" else 1e-5,
    )


def test_auto_bends_only_plain_terms_with_enough_values():
    data = bent(500).assign(
        few=lambda d: d.index % 4, y=lambda d: d.index % 17, z=lambda d: 1 + d.index % 23
    )
    model = fit(data, "x * arm + few + y + I(y**2) + np.log(z)", nonlinear="auto")
    assert model.summary["p nonlinear"].dropna().index.tolist() == ["x", "np.log(z)"]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("s(x) * arm", "a term by itself"),
        ("np.exp(s(x))", "a term by itself"),
        ("s(x, k=4)", "no options"),
        ("s(arm)", "under three values"),
        ("s(name)", "a column of numbers"),
    ],
)
def test_a_smooth_that_cannot_be_is_refused(formula, message):
    with pytest.raises(ValueError, match=message):
        fit(bent(200).assign(name=lambda d: d["arm"].map({0: "a", 1: "b"})), formula)


def test_levels_are_against_the_first_and_can_be_drawn(ax):
    data = bent(900).assign(site=lambda d: np.array(["$a", "b", "c"])[d.index % 3])
    model = fit(data, "s(x) + site")
    table = model.effect("site")
    np.testing.assert_allclose(table["ratio"], [1, *model.summary["exp(coef)"][1:]])
    assert [x.get_text() for x in model.plot_effect("site", ax=ax).get_xticklabels()] == [
        "\\$a",
        "b",
        "c",
    ]
    ax.clear()
    np.testing.assert_array_equal(
        model.plot_effect("x", ax=ax).lines[0].get_xydata(), model.effect("x")[["value", "ratio"]]
    )
    with pytest.warns(HazardWarning, match="nobody is at risk at time 99"):
        assert model.effect("x", 1, time=99)["ratio"].isna().all()


def test_a_smooth_is_the_main_effect_of_its_covariate():
    data = bent(900, effect=lambda x: 0.3 * x).assign(arm=lambda d: d["arm"].map({0: "a", 1: "b"}))
    smooth, plain = fit(data, "s(x) + x * arm", ["x:arm"]), fit(data, "x * arm", ["x:arm"])
    assert smooth.params_.index.tolist() == ["s(x)", "arm[T.b]", "x:arm[T.b]"]
    assert smooth.summary["p nonlinear"].notna().tolist() == [True, False, False]
    np.testing.assert_allclose(smooth.params_, plain.params_, atol=0.02)


def test_copies_within_clusters_leave_the_limits_of_a_bend_alone():
    data = bent(800).reset_index()
    once, often = (
        np.log(fit(pd.concat([data] * k), cluster_col="index").effect("x", AT).iloc[:, 1:])
        for k in (1, 20)
    )
    np.testing.assert_allclose(often, once, atol=0.05)


def of_wards(seed, wards=10):
    """x belongs to the ward and has no effect, but each ward has a risk of its own."""
    rng, ward = np.random.default_rng(seed), np.arange(500) % wards
    death = rng.exponential(rng.lognormal(0, 0.6, wards)[ward])
    return {
        "x": rng.normal(size=wards)[ward],
        "ward": ward,
        "time": death.clip(0, 1.5),
        "event": death < 1.5,
    }


@pytest.mark.filterwarnings("ignore:.*clusters")
def test_a_few_clusters_are_not_taken_for_a_bend():
    fits = [fit(of_wards(seed, 20), "s(x)", cluster_col="ward") for seed in range(20)]
    assert sum(x.summary["p nonlinear"].item() < 0.05 for x in fits) <= 3


@pytest.mark.filterwarnings("ignore:the curve expects")
def test_a_rough_bend_settles_and_keeps_its_size_when_it_may_vary():
    for seed in range(8):
        data = of_wards(seed)
        free, held = (
            np.log(fit(data, "s(x)", x).effect("x", data["x"][:10])["ratio"])
            for x in ("auto", False)
        )
        np.testing.assert_allclose(free, held, atol=0.4)


@pytest.mark.filterwarnings("ignore:one value of")
def test_the_limits_hold_near_0_in_a_very_skewed_covariate():
    held = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        x = rng.lognormal(0, 2, 600)
        model = HazardRegressionFitter(False).fit(
            {"x": x, "t": rng.exponential(x**-0.4)}, "t", formula="s(x)"
        )
        held.append(covers(model.effect("x", 0.03), (0.03 / np.median(x)) ** 0.4))
    assert sum(held) >= 17


def many_terms(size, seed, count=60):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(size, count))
    death = rng.exponential(np.exp(-x[:, :10] @ np.full(10, 0.3)))
    return pd.DataFrame(x).add_prefix("x").assign(time=death.clip(0, 0.6), event=death < 0.6)


@pytest.mark.parametrize("size", [50, 200])
def test_shrinkage_predicts_with_more_terms_than_events(size, capsys):
    train, test = many_terms(size, 0), many_terms(2000, 1)
    model = fit(train, None, shrinkage="auto")
    nothing = fit(train.assign(x0=np.arange(size) % 2), "x0", shrinkage="auto")
    assert model.score(test, "concordance_index") > 0.53 + 0.1 * (size > 100)
    assert model.score(test) > nothing.score(test.assign(x0=0)) - 0.02
    model.print_summary()
    assert "shrunk towards none" in capsys.readouterr().out


def test_shrinkage_spares_a_strong_effect_and_copes_with_separation():
    data = many_terms(1500, 0, 30)
    data = data.assign(
        strong=data["x0"] + data["x1"] + data["x2"], rare=~data["event"] & (data.index % 40 == 0)
    )
    others = " + ".join(f"x{j}" for j in range(10, 30))
    plain, shrunk = (
        fit(data, f"strong + {others}"),
        fit(data, f"strong + {others} + rare", shrinkage="auto"),
    )
    assert shrunk.params_["strong"] > 0.9 * plain.params_["strong"]
    assert np.linalg.norm(shrunk.params_[1:21]) < 0.7 * np.linalg.norm(plain.params_[1:])
    assert -5 < shrunk.params_.iloc[-1] < 0


def test_a_covariate_that_orders_the_events_gets_a_warning_even_if_shrunk():
    times = np.random.default_rng(0).uniform(1, 40, 200)
    with pytest.warns(HazardWarning) as caught:
        fit({"time": times, "event": times > 0, "x": -times}, "x", shrinkage="auto")
    assert any("all but fixed by x" in str(x.message) for x in caught)


def test_shrinkage_treats_a_factors_levels_alike():
    data = bent(400).assign(
        site=lambda d: np.array(list("abcd"))[(d["x"] + 2).clip(0, 3.9).astype(int)]
    )
    one, two = (fit(data, f"C(site, contr.treatment('{x}')) * arm", shrinkage="auto") for x in "ac")
    pd.testing.assert_frame_equal(one.to_frame(data[:9], 3), two.to_frame(data[:9], 3), rtol=1e-3)


def test_a_long_fit_shows_its_progress(monkeypatch, capsys):
    monkeypatch.setattr(work, "PROGRESS_DELAY", 0)
    HazardRegressionFitter(progress=True, nonlinear="auto").fit(
        bent(300), "time", "event", formula="x"
    )
    shown = capsys.readouterr().err
    assert all(
        f"{step} [{'#' * 25}] 100%\n" in shown
        for step in ("bends and shrinkage", "effects over time")
    )


def test_fewer_cells_beside_the_bends_change_little(monkeypatch):
    rng = np.random.default_rng(0)
    x, z, draws = rng.normal(size=8000), rng.normal(size=8000), rng.exponential(size=8000)
    early, late = np.exp(0.2 * x**2 + 0.8 * z), np.exp(0.2 * x**2)
    time = np.where(draws < early / 2, draws / early, 0.5 + (draws - early / 2) / late)

    def fitted():
        data = {"x": x, "z": z, "time": time}
        return HazardRegressionFitter().fit(data, "time", formula="s(x) + s(z)")

    fine = fitted()
    monkeypatch.setattr(shaping, "MOST_WORK", 0)
    coarse = fitted()
    assert coarse.summary.loc["s(z)", "p nonlinear"] > 0.01
    assert not np.array_equal(coarse.params_, fine.params_)
    for model in (fine, coarse):
        logs = np.log(model.effect("x", [-2, 0, 2])["ratio"].to_numpy())
        np.testing.assert_allclose(logs - logs[1], [0.8, 0, 0.8], atol=0.08)
    np.testing.assert_allclose(*(x.hazard_ratios()["ratio"] for x in (coarse, fine)), rtol=0.02)
