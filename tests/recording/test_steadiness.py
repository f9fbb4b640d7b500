"""What must not matter to one sample, to groups and to causes, on every kind of record."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hazardry import KernelHazardFitter, fit_causes, fit_groups
from tests.engine.effects.test_invariance import KINDS, TIMES, as_table, people, relevelled, split

pytestmark = pytest.mark.filterwarnings("ignore::hazardry.HazardWarning")
CELLS = [
    (question, kind)
    for question in ("one", "groups", "causes")
    for kind in KINDS
    if (question, kind) != ("causes", "table")
]
CELLS_OF_ROWS = [(question, kind) for question, kind in CELLS if kind != "table"]


def curves(question, kind, data, by="grade"):
    """The hazards and their limits, with a row for each curve and time."""
    options = {"entry": "entry"}
    time = "time"
    if kind == "table":
        data = as_table(data)
        time = "start"
        options = {"upper_bound": "end", "exposure": "exposure"}
    if kind == "weighted":
        options |= {"weights": "weight", "weight_type": "sampling", "cluster": "id"}
    if kind == "clustered":
        options["cluster"] = "family"
    if kind == "intervals":
        options["upper_bound"] = "upper"
    if question == "one":
        fits = [KernelHazardFitter().fit_frame(data, time, "event", **options)]
    elif question == "groups":
        groups = fit_groups(data, time, "event", by=by, **options)
        fits = [groups[level] for level in "abc"]
    else:
        why = data["event"] * (1 + data["id"] % 2)
        causes = fit_causes(data.assign(why=why), time, "why", **options)
        fits = [causes[1], causes[2]]
    return np.vstack([fit.to_frame(TIMES)[["hazard", "lower", "upper"]] for fit in fits])


@pytest.mark.parametrize(("question", "kind"), CELLS)
def test_the_order_of_rows_and_levels_and_the_name_of_a_column(question, kind):
    data = people(kind, 5)
    other = relevelled(data, "cab").sample(frac=1, random_state=0).rename(columns={"grade": "a b"})
    assert_allclose(curves(question, kind, other, "a b"), curves(question, kind, data), rtol=1e-5)


@pytest.mark.parametrize(("question", "kind"), CELLS_OF_ROWS)
def test_splitting_subjects_into_episodes(question, kind):
    data = people(kind, 6)
    assert_allclose(curves(question, kind, split(data)), curves(question, kind, data), rtol=1e-6)


@pytest.mark.parametrize(("question", "kind"), CELLS)
def test_one_row_fewer_changes_little(question, kind):
    data = people(kind, 7, 400)
    hazard, lower, upper = curves(question, kind, data).T
    events = data[data["event"]]["time"]
    for row in (events.idxmin(), events.idxmax(), events.index[0]):
        moved = curves(question, kind, data.drop(row))[:, 0]
        assert np.all(np.abs(moved - hazard) < (upper - lower) / 2)


@pytest.mark.parametrize("seed", range(12))
def test_no_row_of_a_small_study_with_visits_decides_the_curve(seed):
    rng = np.random.default_rng(seed)
    visits = np.cumsum(rng.integers(2, 12, 25))
    found = np.searchsorted(visits, 90 * rng.weibull(rng.choice([1, 2]), rng.choice([60, 200])))
    times = visits.take(found, mode="clip")
    events = found < len(visits)
    grid = np.linspace(*np.quantile(times[events], [0.05, 0.95]), 60)
    whole = KernelHazardFitter().fit(times, events).to_frame(grid)
    for row in np.unique(times, return_index=True)[1]:
        moved = (
            KernelHazardFitter().fit(np.delete(times, row), np.delete(events, row)).predict(grid)
        )
        assert np.all(
            np.abs(moved.to_numpy() - whole["hazard"]) < (whole["upper"] - whole["lower"]) / 2
        )


def test_a_first_day_with_an_ordinary_count_is_no_visit():
    rng = np.random.default_rng(0)
    days = np.append(
        np.repeat([22, 24, 25, 26, 27], [6, 1, 5, 6, 4]), rng.geometric(0.05, 420) + 27
    )
    for first in (5, 6, 7):
        fitter = KernelHazardFitter().fit(np.append(days, [21] * first))
        assert "between 20 and 21" in fitter.summary["reading"]
