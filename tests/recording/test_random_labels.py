"""Labels that are drawn at random must show no effect, however the times were recorded."""

import numpy as np
import pytest

from benchmarks.scripts import random_labels

pytestmark = pytest.mark.filterwarnings("ignore::hazardry.HazardWarning")
SEEDS = range(16)


@pytest.mark.parametrize("question", random_labels.QUESTIONS)
def test_random_arms_do_not_differ(question):
    found = {seed: random_labels.distance(question, seed, most_rows=12_000) for seed in SEEDS}
    assert all(x < random_labels.LIMIT for x in found.values()), found
    assert np.mean(list(found.values())) > 0.3  # limits that are far too wide would pass too


@pytest.mark.parametrize("seed", [139, 201, 223, 250, 253, 324])
@pytest.mark.parametrize("question", ["groups", "regression"])
def test_studies_whose_few_peaks_look_like_visits_in_a_small_arm(question, seed):
    assert random_labels.distance(question, seed) < random_labels.LIMIT


@pytest.mark.parametrize("seed", [*range(16), 98, 106, 158, 174, 187, 280, 330, 387])
def test_survival_stays_near_kaplan_and_meiers(seed):
    assert random_labels.from_steps(seed) < random_labels.LIMIT
