"""`fit_states` as users meet it, with each kind of row and option."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from hazardry import HazardRegressionFitter, HazardWarning, KernelHazardFitter, fit_causes
from tests.states.helpers import (
    BOTH_CLOCKS,
    MARKOV,
    RELAPSES,
    TWO_PHASES,
    by_state,
    chances,
    errors_from,
    fit,
    numbers,
    paths,
)

DATA = paths(MARKOV, 800)
FLIES = paths(TWO_PHASES, 1500)
TIMES = np.array([1.0, 3.0, 5.0])
SMALL = pd.DataFrame(
    [
        (1, 0, 1, "well", "ill"),
        (1, 1, 4, "ill", "dead"),
        (2, 0, 2, "well", "ill"),
        (2, 2, 2, "ill", "dead"),
        (3, 0, 3, "well", None),
        (4, 0, 2, "well", None),
        (4, 3, 5, "well", "dead"),
    ],
    columns=["id", "start", "stop", "state", "to"],
)
quiet = pytest.mark.filterwarnings("ignore::hazardry.HazardWarning")


def scaled(hazards, factor):
    return {move: lambda t, d, f=f: factor * f(t, d) for move, f in hazards.items()}


@quiet
def test_four_subjects_by_hand():
    states = fit(SMALL, rounding="none")
    # At 2, one of three falls ill, and then one of the two who are ill dies.
    steps = by_state(states.estimate("occupancy", [1, 2, 4, 5], smooth=False))
    assert_allclose(steps * 4, [[3, 2, 2, 0], [1, 1, 0, 0], [0, 1, 2, 4]], atol=1e-12)
    assert "1 transitions have the same time" in repr(states)
    assert "1 gaps" in repr(states)
    assert np.isfinite(numbers(states.estimate("occupancy", 3))).all()


def test_transitions_out_of_the_first_state_are_competing_causes():
    states, first = fit(DATA), DATA.query("state == 'well'").fillna({"to": "none"})
    causes = fit_causes(first, "stop", "to", censored="none")
    assert isinstance(states["well", "ill"], KernelHazardFitter)
    assert_allclose(states["well", "ill"].predict(TIMES), causes["ill"].predict(TIMES))
    for smooth in (True, False):
        well = states.estimate("occupancy", TIMES, smooth=smooth).query("state == 'well'")
        assert_allclose(
            numbers(well), numbers(causes.estimate("survival", TIMES, smooth=smooth)), atol=3e-4
        )


@pytest.mark.parametrize("hazards", [MARKOV, TWO_PHASES, BOTH_CLOCKS, RELAPSES])
@pytest.mark.parametrize("kind", ["up", "down", "late entry"])
@quiet
def test_rounded_times_and_late_entry(hazards, kind):
    data, step = paths(hazards, 3000, seed=1), 0.25
    if kind == "late entry":
        entry = np.where(data["id"] % 2, data["id"] % 13 / 4, 0.0)
        data = data.assign(since=data["start"], start=np.maximum(data["start"], entry))
        states = fit(data.query("start < stop"), since="since")
    else:
        rounded = (np.ceil if kind == "up" else np.floor)(data[["start", "stop"]] / step) * step
        states = fit(data.assign(**rounded), rounding=kind, censored_at="middle")
    assert errors_from(states.estimate("occupancy", TIMES), chances(hazards, TIMES)).max() < 3.3


def test_the_order_of_rows_the_unit_and_splitting_change_nothing():
    plain = numbers(fit(FLIES).estimate("occupancy", TIMES))
    shuffled = FLIES.sample(frac=1, random_state=0)
    assert_allclose(numbers(fit(pl.from_pandas(shuffled)).estimate("occupancy", TIMES)), plain)
    longer = FLIES.assign(start=24 * FLIES["start"], stop=24 * FLIES["stop"])
    assert_allclose(numbers(fit(longer).estimate("occupancy", 24 * TIMES)), plain, atol=1e-4)
    middles = (FLIES["start"] + FLIES["stop"]) / 2
    halves = pd.concat([FLIES.assign(stop=middles, to=None), FLIES.assign(start=middles)])
    assert_allclose(numbers(fit(halves).estimate("occupancy", TIMES)), plain, atol=1e-3)


@pytest.mark.parametrize("smooth", [True, False])
@quiet
def test_weights(smooth):
    def ask(data, **options):
        return numbers(
            fit(data, rounding="none", **options).estimate("occupancy", TIMES, smooth=smooth)
        )

    twice = pd.concat([DATA, DATA.assign(id=DATA["id"] + 1000)])
    assert_allclose(ask(DATA.assign(w=2), weights="w"), ask(twice), atol=1e-6)
    assert_allclose(
        ask(DATA.assign(w=7.0), weights="w", weight_type="sampling"), ask(DATA), atol=6e-3
    )
    assert_allclose(
        ask(twice.assign(pair=twice["id"] % 1000), cluster="pair"), ask(DATA), atol=0.012
    )


@pytest.mark.parametrize("hazards", [MARKOV, TWO_PHASES, BOTH_CLOCKS])
def test_groups_and_covariates_agree_with_the_truth(hazards):
    data = paths(hazards, 3000, seed=1, effect=-0.6)
    truths = np.array([chances(scaled(hazards, np.exp(-0.6 * x)), TIMES) for x in (0, 1)])
    groups, model = fit(data, by="x"), fit(data, formula="x")
    assert isinstance(model["ill", "dead"], HazardRegressionFitter)
    assert model["ill", "dead"].summary.loc["x", "coef"] == pytest.approx(-0.6, abs=0.15)
    assert list(groups["well", "ill"]) == [0, 1]
    for table in (
        groups.estimate("occupancy", TIMES),
        model.estimate("occupancy", TIMES, X={"x": [0, 1]}),
    ):
        assert errors_from(table, truths.swapaxes(0, 1)).max() < 3.3
    assert errors_from(model.estimate("occupancy", TIMES), truths.mean(axis=0)).max() < 3.3
    contrasts = [groups.contrast("occupancy", TIMES, smooth=x) for x in (True, False)]
    for table in (*contrasts, model.contrast("occupancy", TIMES, covariate="x")):
        assert errors_from(table, truths[1] - truths[0]).max() < 3.3
        assert np.all((table["p_value"] < 0.05) == (table["lower"] * table["upper"] > 0))


@pytest.mark.parametrize("clock", ["forward", "reset"])
def test_an_average_is_the_mean_of_its_subjects(clock):
    data = FLIES.assign(age=np.sin(FLIES["id"]), x=FLIES["x"].map({0: "a", 1: "b"}))
    model = fit(data, formula="age + x", clock=clock)
    each = model.estimate("occupancy", 4, X=data.drop_duplicates("id").iloc[::5])
    assert_allclose(
        by_state(model.estimate("occupancy", 4))[:, 0], by_state(each).mean(axis=1), atol=2e-3
    )


def test_subjects_who_start_in_different_states():
    states = fit(DATA)
    smooth, steps = (states.estimate("occupancy", [3, 5], given=3, smooth=x) for x in (True, False))
    present = DATA.query("start <= 3 < stop")
    share = np.mean(present["state"] == "ill")
    assert_allclose(by_state(steps)[:, 0], [1 - share, share, 0])
    assert_allclose(numbers(smooth)[:4], numbers(steps)[:4], atol=0.025)
    width = by_state(smooth, "upper")[1, 0] - by_state(smooth, "lower")[1, 0]
    assert width == pytest.approx(3.92 * np.sqrt(share * (1 - share) / len(present)), rel=0.03)


def test_the_steps_for_one_state_use_only_those_who_were_in_it():
    ill = FLIES.query("state == 'ill' and start <= 3 < stop")
    table = fit(FLIES).estimate("survival", 4, given=3, state="ill", smooth=False)
    assert table["estimate"].item() == pytest.approx(np.mean(ill["stop"] > 4))


@pytest.mark.parametrize("options", [{}, {"by": "x"}, {"formula": "x", "clock": "both"}])
def test_saving_and_plots(options):
    states = fit(FLIES, time_unit="days", **options)
    opened = pickle.loads(pickle.dumps(states))
    pd.testing.assert_frame_equal(
        opened.estimate("entries", TIMES), states.estimate("entries", TIMES)
    )
    pd.testing.assert_frame_equal(opened.summary, states.summary)
    _, (left, right) = plt.subplots(1, 2)
    labels = [line.get_label() for line in opened.plot(left).get_lines()]
    assert labels[-1].endswith("ill → dead, by time in ill")
    opened.plot_occupancy(ax=right, group=1 if "by" in options else None)
    assert [layer.get_label() for layer in right.collections] == ["well", "ill", "dead"]
    assert right.get_xlabel() == "Time (days)"
    plt.close("all")


def test_a_rare_transition_never_fails_the_fit():
    data = DATA.copy()
    data.loc[data.index[(data["state"] == "ill") & data["to"].isna()][:2], "to"] = "well"
    with pytest.warns(HazardWarning) as caught:
        model = fit(data, formula="x")
    assert any(
        "ill → well -- this hazard is fitted without covariates" in str(x.message) for x in caught
    )
    assert np.isfinite(numbers(model.estimate("occupancy", TIMES))).all()


@quiet
def test_a_group_that_never_reaches_a_state():
    data = DATA.query("x == 0 or to != 'ill' and state == 'well'")
    table = fit(data, by="x").estimate("occupancy", 3).query("state == 'ill' and group == 1")
    assert table["estimate"].item() == 0 < table["upper"].item() < 0.1


def test_what_nobody_was_there_to_show():
    states = fit(DATA)
    with pytest.warns(HazardWarning, match="follow-up ends"):
        assert states.estimate("occupancy", 11)["estimate"].isna().all()
    with pytest.warns(HazardWarning, match="nobody is in the state 'ill'.*missing"):
        assert states.estimate("occupancy", 1, state="ill", smooth=False)["estimate"].isna().all()
    brief = DATA.query("state == 'well' or start < 4")
    late = (brief["state"] == "ill") & (brief["stop"] > 4)
    brief = brief.assign(stop=brief["stop"].mask(late, 4.0), to=brief["to"].mask(late))
    with pytest.warns(HazardWarning, match="nobody was followed in the state 'ill' after time 4"):
        fit(brief, clock="forward").estimate("occupancy", 8)


def test_an_unknown_time_of_entry_keeps_the_forward_clock():
    late = FLIES.assign(start=np.maximum(FLIES["start"], 3.0 * (FLIES["id"] % 2))).query(
        "start < stop"
    )
    states = fit(late)
    assert set(states.summary["clock"]) == {"forward"}
    assert "entered at an unknown time" in repr(states)
    with pytest.warns(HazardWarning, match="since="):
        fit(late, clock={("ill", "dead"): "reset"})


def changed(row, **values):
    data = SMALL.astype({"start": float, "stop": float})
    data.loc[row, list(values)] = list(values.values())
    return data


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit(changed(1, start=0.5)), "subject 1 has stays that overlap, in row 2"),
        (
            lambda: fit(changed(3, state="well")),
            "subject 2 is in a state that does not follow.*row 4",
        ),
        (lambda: fit(changed(4, start=4)), "start.*after stop"),
        (lambda: fit(SMALL, censored="lost"), "censored='lost' is not among"),
        (lambda: fit(SMALL.assign(id=SMALL.index, to=None)), "no row ends in a transition"),
        (lambda: fit(DATA.assign(id=DATA.index, state=DATA.index % 21)), "limit is 20"),
        (lambda: fit(DATA.assign(g=DATA.index % 2), by="g"), "change their group"),
        (lambda: fit(DATA, by="x", formula="x"), "by or a formula"),
        (lambda: fit(DATA, formula="stop"), "outcome"),
        (lambda: fit(DATA, formula="x", time_varying=["y"]), "time_varying"),
        (lambda: fit(DATA, clock="semi"), "clock"),
        (lambda: fit(DATA, clock={("dead", "ill"): "reset"}), "the transitions are"),
        (lambda: fit(DATA, bandwidth=1), "an option"),
        (lambda: fit(pl.LazyFrame(DATA[["id"]].to_dict("list"))), "collect"),
        (lambda: fit(DATA).estimate("quantile"), "quantity"),
        (lambda: fit(DATA).estimate("occupancy", 1, state="dead"), "state must be one of"),
        (lambda: fit(DATA).estimate("occupancy", 3, given=1, state="ill", since=2), "not after"),
        (lambda: fit(DATA).estimate("hazard", 1, smooth=False), "no hazard"),
        (lambda: fit(DATA).estimate("occupancy", 1, X={"x": 1}), "no covariates"),
        (
            lambda: fit(DATA, formula="x").estimate("occupancy", 1, X={"x": 1}, smooth=False),
            "no covariates",
        ),
        (lambda: fit(DATA).contrast("occupancy", 1), "needs groups"),
        (
            lambda: fit(DATA.query("state == 'well'").assign(to="well", start=0)).estimate(
                "survival", 1
            ),
            "there is none",
        ),
    ],
)
@quiet
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("code", "message"), [("censored", "censored='censored'"), (DATA["state"], "repeated event")]
)
def test_censoring_that_is_written_as_a_state(code, message):
    with pytest.warns(HazardWarning) as caught:
        fit(DATA.assign(to=DATA["to"].fillna(code)))
    assert any(message in str(x.message) for x in caught)


@pytest.mark.simulation
@pytest.mark.parametrize("hazards", [TWO_PHASES, RELAPSES])
@quiet
def test_coverage(hazards):
    truth, prognosis = chances(hazards, TIMES), chances(hazards, TIMES[1:], given=2)[1:]
    errors = []
    for seed in range(25):
        states = fit(paths(hazards, 500, seed))
        later = states.estimate("occupancy", TIMES[1:], given=2, state="ill").query(
            "state != 'well'"
        )
        errors += [
            *errors_from(states.estimate("occupancy", TIMES), truth),
            *errors_from(later, prognosis),
        ]
    assert 0.9 < np.mean(np.array(errors) < 1.96) < 0.995


@pytest.mark.parametrize("clock", ["auto", "both"])
@pytest.mark.parametrize("hazards", [MARKOV, TWO_PHASES])
def test_two_moves_in_one_long_period_do_not_foretell_each_other(hazards, clock):
    data = paths(hazards, 2000).query("start < 5").assign(to=lambda x: x["to"].where(x["stop"] < 5))
    data[["start", "stop"]] = np.ceil(data[["start", "stop"]]).clip(upper=5)
    states = fit(data, clock=clock, censored_at="end")
    times = np.array([2.0, 3.0, 4.0])
    assert_allclose(
        by_state(states.estimate("occupancy", times)), chances(hazards, times), atol=0.035
    )
    if hazards is MARKOV:
        later = states.estimate("survival", 3, given=2, state="ill")["estimate"].item()
        assert later == pytest.approx(np.exp(-0.275), abs=0.06)
        assert clock == "both" or set(states.summary["clock"]) == {"forward"}


def test_both_clocks_from_a_time_when_subjects_are_in_several_states():
    states = fit(paths(BOTH_CLOCKS, 1500), clock="both")
    smooth = states.estimate("occupancy", 5, given=2)
    steps = states.estimate("occupancy", 5, given=2, smooth=False)
    assert errors_from(steps, smooth["estimate"]).max() < 2
    widths = [(x["upper"] - x["lower"]).to_numpy() for x in (smooth, steps)]
    assert_allclose(*widths, rtol=0.45)


def test_the_steps_for_one_state_end_with_the_follow_up_of_those_who_were_in_it():
    early = DATA[DATA["start"] < 4].assign(to=lambda x: x["to"].where(x["stop"] < 4))
    late = DATA[DATA["stop"] > 3].assign(id=lambda x: x["id"] + 1000)
    data = pd.concat([early.assign(stop=early["stop"].clip(upper=4)), late])
    data["start"] = data["start"].where(data["id"] < 1000, data["start"].clip(lower=3))
    with pytest.warns(HazardWarning, match="follow-up ends at 4"):
        table = fit(data).estimate("survival", [3, 5], given=1, state="well", smooth=False)
    assert table["estimate"].isna().tolist() == [False, True]


def test_the_share_of_smurf_flies_in_the_paper(reference_data):
    flies = reference_data("smurf.csv")
    turned = flies["hours_to_smurf"].to_numpy()
    died = turned + flies["hours_as_smurf"].to_numpy()
    phases = [
        {"start": 0.0, "stop": turned, "state": "well", "to": "ill"},
        {"start": turned, "stop": died, "state": "ill", "to": "dead"},
    ]
    states = fit(pd.concat(map(pd.DataFrame, phases)).rename_axis("id").reset_index())
    times = np.linspace(0, np.quantile(died, 0.98), 100)
    seen = np.mean((turned <= times[:, None]) & (times[:, None] < died), axis=1)
    assert_allclose(by_state(states.estimate("occupancy", times))[1], seen, atol=0.03)
