"""The recursion on any graph of states, against matrix exponentials and finite differences."""

from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

from hazardry._fitting.competing import Stays
from hazardry._numbers.cohorts.influence import Influence
from hazardry._numbers.cohorts.steps import Steps
from hazardry._numbers.course import Course, Outcome
from hazardry._numbers.panels import FROM_BEGINNING, Panels
from hazardry._util.recursion import OUT, Gradient, Graph, Path, Weights

GRAPHS = {
    "causes": Graph.of_causes(2),
    "illness and death": Graph((0, 0, 1), (1, 2, 2)),
    "relapses": Graph((0, 1, 0, 1), (1, 0, OUT, OUT)),
    "repeats until death": Graph((0, 0), (0, OUT)),
}
each_graph = pytest.mark.parametrize("graph", GRAPHS.values(), ids=GRAPHS)


def first_state(graph):
    return [np.full((1, 1), float(state == 0)) for state in graph.states]


@each_graph
def test_constant_hazards_give_the_matrix_exponential(graph):
    rates = np.array([0.7, 1.9, 0.3, 0.5])[: len(graph.origins)]
    generator = np.zeros((len(graph.states) + 1,) * 2)
    for origin, target, rate in zip(graph.origins, graph.targets, rates, strict=True):
        generator[origin, origin] -= rate
        generator[origin, target] += rate
    # The upper right block of this exponential is the integral of the other one.
    size = len(generator)
    both = expm(3 * np.block([[generator, np.eye(size)], [np.zeros((size, 2 * size))]]))[0]

    path = Path(graph, np.tile(rates[:, None, None, None], 300) / 100, first_state(graph))
    assert_allclose([x[0, 0, -1] for x in path.chances], both[: size - 1], atol=2e-5)
    areas = [path.exposure(state).sum() / 100 for state in graph.states]
    assert_allclose(areas, both[size:-1], atol=1e-4)
    counts = [path.flow(j).sum() for j in range(len(rates))]
    assert_allclose(counts, rates * both[size:][list(graph.origins)], atol=2e-4)


@each_graph
def test_the_gradient_is_that_of_finite_differences(graph):
    rng = np.random.default_rng(0)
    increments = rng.exponential(0.3, (len(graph.origins), 1, 1, 6))
    increments[..., 2] *= 1e-5
    weights = Weights(
        {state: rng.normal(size=(1, 1, 7)) for state in graph.states},
        {state: rng.normal(size=(1, 1, 6)) for state in graph.states},
        {j: rng.normal(size=(1, 1, 6)) for j in range(len(increments))},
    )

    def total(increments):
        path = Path(graph, increments, first_state(graph))
        readers = path.chances.__getitem__, path.exposure, path.flow
        pairs = zip(readers, weights, strict=True)
        return sum(np.sum(read(key) * x) for read, own in pairs for key, x in own.items())

    gradient = np.array(list(Gradient(Path(graph, increments, first_state(graph)), weights)))
    nudges = 1e-5 * np.eye(increments.size).reshape(-1, *increments.shape)
    expected = [(total(increments + x) - total(increments - x)) / 2e-5 for x in nudges]
    assert_allclose(gradient.ravel(), expected, atol=1e-6)


@dataclass(frozen=True, eq=False)
class BareSteps(Steps):
    def errors(self, *arguments):
        raise NotImplementedError


@pytest.mark.parametrize("curve", ["survival", "area", "incidence", "cumulative_hazard"])
def test_the_jackknife_of_steps_with_relapses_is_that_of_reweighting_each_subject(curve):
    graph, outcome = GRAPHS["relapses"], Outcome((1,), (0,))
    rng, steps, rows = np.random.default_rng(1), 12, []
    for subject in range(40):
        first, state = 0, 0
        while first < steps and state != OUT:
            last = min(first + rng.integers(4), steps - 1)
            transition = rng.choice([state, state, state, 2 + state, -1])
            rows.append((first, last, state, transition, subject))
            first, state = last + 1, OUT if transition < 0 else graph.targets[transition]
    first, last, states, transitions, subjects = np.array(rows, dtype=np.intp).T
    times = np.array([[0.5, 3.0, 7.4, 12.0]])

    def followed(weights):
        grid = np.arange(steps + 1)
        present = weights[:, None] * ((first[:, None] <= grid) & (grid <= last[:, None]))
        at_risk = np.array([(states == s) @ present for s in graph.states])
        events = np.array(
            [(transitions == j) @ (present * (grid == last[:, None])) for j in range(4)]
        )
        chances = events / np.maximum(at_risk[list(graph.origins)], 1e-300)
        cohort = BareSteps(graph, Panels.up_to(np.arange(1.0, steps + 1), 0.0), chances, [])
        return Course(cohort, FROM_BEGINNING, times), at_risk

    def value(weights):
        return getattr(followed(weights)[0], curve)(outcome).at_times

    ones = np.ones(len(first))
    moves = [(value(ones + 1e-6 * (subjects == i)) - value(ones)) / 1e-6 for i in range(40)]
    course, at_risk = followed(ones)
    influence = Influence(course, outcome, {curve: np.ones((1, 4))}, np.arange(4))
    stays = Stays(first, last, states, transitions, ones, ones, subjects)
    found = influence.jackknife(stays, at_risk, course.cohort.chances)
    assert_allclose(found, np.sum(np.square(moves), axis=0), rtol=1e-4, atol=1e-12)
    assert found[0, -1] > 0
