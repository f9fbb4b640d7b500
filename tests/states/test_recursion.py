"""The chances of the states and their gradients, against slow calculations from the same curves."""

from dataclasses import replace

import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose

from hazardry import HazardRegressionFitter
from hazardry._fitting.regression_model import Regression
from hazardry._numbers.course import Course
from hazardry._numbers.estimates import Measure
from hazardry._numbers.occupancy import Start, StateTarget
from hazardry._numbers.quantities import ENTRIES, OCCUPANCY, OVERALL_HAZARD, TIME_IN_STATE
from hazardry._util.work import Work
from tests.states import helpers
from tests.states.helpers import by_state, chances, fit, paths

WORLDS = ["MARKOV", "TWO_PHASES", "BOTH_CLOCKS", "RELAPSES"]
TIMES = np.array([0.3, 2.0, 3.2, 6.0])
pytestmark = pytest.mark.filterwarnings("ignore::hazardry.HazardWarning")


@pytest.fixture(scope="module")
def fits():
    return {name: fit(paths(getattr(helpers, name), 2500)) for name in [*WORLDS, "RENEWALS"]}


def fitted_hazards(states):
    """Each transition's own predictions on a grid, held level where it has none."""
    grid, entries = 10 * np.linspace(0, 1, 801) ** 2, np.linspace(0, 10, 41)
    hazards = {}
    for pair, clock in zip(states, states.summary["clock"], strict=True):
        own = states[pair]
        if isinstance(own, HazardRegressionFitter):
            seen = own._parts[1].columns["entered"]
            table = own.predict_hazard({"entered": entries.clip(seen.min(), seen.max())}, grid)
            between = scipy.interpolate.RegularGridInterpolator(
                (grid, entries), table.ffill().values
            )
            hazards[pair] = lambda t, d, f=between: f((d, (t - d).clip(0)))
        else:
            curve = own.predict(grid).ffill().bfill().to_numpy()
            forward = clock == "forward"
            hazards[pair] = lambda t, d, y=curve, f=forward: np.interp(t if f else d, grid, y)
    return hazards


@pytest.mark.parametrize(
    ("world", "clocks"),
    [
        ("MARKOV", "forward forward forward"),
        ("TWO_PHASES", "forward reset"),
        ("BOTH_CLOCKS", "forward forward both"),
        ("RELAPSES", "forward forward reset forward"),
        ("RENEWALS", "reset forward"),
    ],
)
def test_the_evidence_finds_each_clock(fits, world, clocks):
    assert " ".join(fits[world].summary["clock"]) == clocks


@pytest.mark.parametrize("world", WORLDS)
@pytest.mark.parametrize("start", [{}, {"given": 1.8}, {"given": 1.8, "since": 1.5}])
def test_occupancy_is_that_of_the_fitted_hazards(fits, world, start):
    times = TIMES[start.get("given", 0) < TIMES]
    table = fits[world].estimate("occupancy", times, state="ill" if start else None, **start)
    assert_allclose(
        by_state(table), chances(fitted_hazards(fits[world]), times, **start), atol=3e-3
    )
    assert_allclose(by_state(table).sum(axis=0), 1.0)


@pytest.mark.parametrize("world", [*WORLDS, "RENEWALS"])
def test_the_quantities_agree_with_one_another(fits, world):
    states, times = fits[world], np.linspace(0, 6, 601)
    occupancy = by_state(states.estimate("occupancy", times))
    areas = by_state(states.estimate("time_in_state", 6))[:, 0]
    assert_allclose(areas, scipy.integrate.trapezoid(occupancy, times), atol=1e-3)
    survival = states.estimate("survival", times)["estimate"]
    assert_allclose(survival, 1 - occupancy[-1], atol=1e-9)
    assert_allclose(by_state(states.estimate("entries", 6))[-1], occupancy[-1, -1], atol=1e-9)
    hazard = states.estimate("hazard", times)
    total = scipy.integrate.trapezoid(hazard["estimate"], times)
    assert total == pytest.approx(-np.log(survival.iloc[-1]), rel=5e-3)
    assert np.all(
        (hazard["lower"] < hazard["estimate"])[20:] & (hazard["estimate"] < hazard["upper"])[20:]
    )


def test_the_mean_number_of_repeated_events(fits):
    data = paths(helpers.RENEWALS, 2500)
    seen = ((data["to"] == "well") & (data["stop"] <= 4)).sum() / 2500
    for smooth in (True, False):
        entries = fits["RENEWALS"].estimate("entries", 4, smooth=smooth)
        assert entries["estimate"][0] == pytest.approx(seen, rel=0.01 if smooth else 1e-9)


def test_stays_that_are_far_shorter_than_a_step_of_the_calendar():
    hazards = {("well", "ill"): lambda t, d: 0.3 + 0 * t, ("ill", "dead"): lambda t, d: 0 * t + 1}
    data = paths(hazards, 4000)
    ill = data["state"] == "ill"
    lengths = np.random.default_rng(0).lognormal(-5, 1, ill.sum())
    data.loc[ill, ["stop", "to"]] = np.c_[
        data["start"][ill] + lengths, np.full(ill.sum(), "dead", object)
    ]
    states = fit(data.astype({"stop": float}), clock="reset")
    smooth, steps = (by_state(states.estimate("time_in_state", 5, smooth=x)) for x in (True, False))
    assert_allclose(smooth[1], steps[1], rtol=0.03)


def raised(fit, place, step):
    """The fit with one transition's log hazard raised by this step."""

    def higher(model):
        curve = model.state.curve
        shapes = curve.shapes + step * np.array([[1], [1], [0]])
        return replace(model, state=replace(model.state, curve=replace(curve, shapes=shapes)))

    transitions = list(fit.transitions)
    own = transitions[place].fit
    if isinstance(own, Regression):
        own = replace(
            own, baselines=(replace(own.baselines[0], model=higher(own.baselines[0].model)),)
        )
    else:
        own = replace(own, model=higher(own.model))
    transitions[place] = replace(transitions[place], fit=own)
    return replace(fit, transitions=tuple(transitions))


@pytest.mark.parametrize("world", [*WORLDS, "RENEWALS"])
@pytest.mark.parametrize("quantity", [OCCUPANCY, TIME_IN_STATE, ENTRIES, OVERALL_HAZARD])
def test_gradients_against_differences(fits, world, quantity):
    model = fits[world]._model

    def measure(own):
        target = StateTarget(model, own, Start(), smooth=True)
        (cohort,) = target.cohorts([[None] * len(own.transitions)], None, Work())
        wanted = list(target.wanted(quantity).values())
        return Measure(
            Course(cohort, np.array([-1.0]), np.ones((1, 1))), *wanted[len(wanted) // 2 - 1]
        )

    here = measure(model.first)
    edge = here.course.cohort.panels.holding(np.array([[5.0]]))
    errors = {error.origin: error for error in here.errors(edge)}
    for place, transition in enumerate(model.first.transitions):
        curve = transition.models[0]
        slope = errors[curve].gradient[..., : len(curve.state.curve.knots)].sum()
        values = [
            quantity.value(measure(raised(model.first, place, h))._curves_at(edge))
            for h in (1e-3, -1e-3)
        ]
        assert slope == pytest.approx((values[0] - values[1]).item() / 2e-3, rel=0.01, abs=2e-4)
