"""States that are seen only at visits."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy
from numpy.testing import assert_allclose

from hazardry import HazardWarning, KernelHazardFitter, fit_panel
from hazardry._input.visits import read_visits
from hazardry._likelihood.visits import VisitLikelihood
from hazardry._util.recursion import Graph
from tests.states.helpers import MARKOV, RELAPSES, chances, errors_from, numbers, paths, visits

SEEN = visits(paths(MARKOV, 1000, effect=-0.5), gap=1.5)
TIMES = np.array([1.5, 3.0, 6.0])


def panel(data, transitions=tuple(MARKOV), **options):
    return fit_panel(data, "time", "state", id="id", transitions=transitions, **options)


def test_the_likelihood_and_its_scores_against_matrix_exponentials():
    data = visits(paths(RELAPSES, 25))
    columns = {name: data[name] for name in ("time", "state", "id")} | {"weights": None}
    intervals, _, pairs = read_visits(columns, RELAPSES, None, "auto")
    edges, rates = (
        np.array([0, 2.5, 10]),
        np.array([[0.5, 0.3], [0.05, 0.1], [0.6, 0.4], [0.2, 0.3]]),
    )
    origins, targets = zip(*pairs, strict=True)

    def exact(rates):
        generators = np.zeros((2, 3, 3))
        generators[:, origins, targets] = rates.T
        generators -= generators.sum(axis=2, keepdims=True) * np.eye(3)
        total = 0.0
        for start, stop, first, last in zip(
            intervals.start, intervals.stop, intervals.state, intervals.to, strict=True
        ):
            lengths = np.diff(edges.clip(start, stop))
            early, late = (scipy.linalg.expm(x) for x in generators * lengths[:, None, None])
            row = (early @ late)[first]
            total += np.log(row @ generators[int(stop > 2.5), :, 2] if last == 2 else row[last])
        return total

    likelihood = VisitLikelihood(
        Graph(origins, targets), intervals, edges, np.zeros((len(intervals.start), 0))
    )
    (found,) = likelihood.scores(rates, np.zeros((4, 0)), [0, 1, 2, 3])
    assert found.values.sum() == pytest.approx(exact(rates), abs=0.05)
    steps = np.exp(1e-5 * np.eye(8)).reshape(8, 4, 2)
    slopes = [(exact(rates * step) - exact(rates / step)) / 2e-5 for step in steps]
    assert_allclose(np.sum(found.scores, axis=1).ravel(), slopes, atol=0.05)


def test_deaths_after_unseen_illness_are_not_given_to_the_well():
    states = panel(visits(paths(MARKOV, 3000), gap=2.5))
    assert errors_from(states.estimate("occupancy", TIMES), chances(MARKOV, TIMES)).max() < 3
    hazard = states["well", "dead"].to_frame([3.0]).iloc[0]
    assert hazard["lower"] < 0.04 < hazard["upper"] < 0.08
    later = states.estimate("occupancy", 6, given=3, state="ill")
    assert errors_from(later, chances(MARKOV, [6.0], given=3)).max() < 3


def test_two_states_give_the_ordinary_curve():
    last = SEEN.sort_values("time").groupby("id").tail(1)
    alive = SEEN.assign(state=SEEN["state"].replace("ill", "well"))
    ours = panel(alive, [("well", "dead")]).estimate("survival", TIMES)
    usual = (
        KernelHazardFitter().fit(last["time"], last["state"] == "dead").estimate("survival", TIMES)
    )
    assert_allclose(numbers(ours), numbers(usual), atol=0.012)


def test_covariates_groups_weights_and_saving():
    slower = {move: lambda t, d, f=f: np.exp(-0.5) * f(t, d) for move, f in MARKOV.items()}
    truth = chances(slower, TIMES) - chances(MARKOV, TIMES)
    model = pickle.loads(pickle.dumps(panel(SEEN, formula="x")))
    effect = model["well", "ill"].summary.loc["x"]
    assert abs(effect["coef"] + 0.5) < 2.5 * effect["se(coef)"] < 0.25
    assert model["well", "ill"].predict_hazard({"x": [0]}, [3.0]).iloc[0, 0] == pytest.approx(
        0.22, rel=0.15
    )
    assert errors_from(model.contrast("occupancy", TIMES, covariate="x"), truth).max() < 3
    assert errors_from(panel(SEEN, by="x").contrast("occupancy", TIMES), truth).max() < 3
    twice = pd.concat([SEEN, SEEN.assign(id=SEEN["id"] + 1000)]).sample(frac=1, random_state=0)
    fits = panel(twice), panel(SEEN.assign(w=2), weights="w")
    assert_allclose(*(numbers(x.estimate("occupancy", TIMES)) for x in fits), atol=1e-4)


def test_a_transition_that_nobody_needs():
    with pytest.warns(HazardWarning, match="ill → well -- only about 0 events"):
        states = panel(SEEN, [*MARKOV, ("ill", "well")])
    tables = (x.estimate("occupancy", TIMES) for x in (states, panel(SEEN)))
    assert_allclose(*map(numbers, tables), atol=0.01)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: panel(SEEN, [("ill", "well"), ("well", "dead")]),
            r"subject \d+ moves from 'well' to 'ill'",
        ),
        (
            lambda: panel(pd.concat([SEEN, SEEN.head(1).assign(state="ill")])),
            "subject 0 is in two states",
        ),
        (lambda: panel(SEEN, [("well", "dead")]), "'ill' is in none of the transitions"),
        (lambda: panel(SEEN, [*MARKOV, ("ill", "gone")]), "nobody is seen in it"),
        (lambda: panel(SEEN, ["ab"]), "pairs of states"),
        (lambda: panel(SEEN.assign(y=SEEN["id"] % 9), formula="s(y)"), "cannot bend"),
        (lambda: panel(SEEN.assign(y=2 * SEEN["x"]), formula="x + y"), "collinear"),
        (lambda: panel(SEEN).estimate("occupancy", 3, smooth=False), "no step estimate"),
        (lambda: panel(SEEN).estimate("occupancy", 3, given=1), "needs state="),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_fit_settles_when_visits_say_little_of_moves_to_and_fro():
    data = visits(paths(RELAPSES, 400, effect=0.5), gap=1.5)
    data["noise"] = np.random.default_rng(0).normal(size=400)[data["id"]]
    states = panel(data, tuple(RELAPSES), formula="x + noise")
    effects = pd.concat([states[move].summary for move in states])
    errors = (effects["coef"] - np.tile([0.5, 0.0], 4)) / effects["se(coef)"]
    assert errors.abs().max() < 3
