"""The script that tunes the default, at a tiny size."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from benchmarks.generators.studies import ROUND, Study
from benchmarks.tuning import __main__ as script
from benchmarks.tuning.curves import HazardCase
from benchmarks.tuning.odds import best_changes, objective
from hazardry._terms.hazard import ODDS


@pytest.mark.parametrize("curve", script.CURVES)
def test_the_gradient_is_that_of_the_objective(curve):
    odds, random_case = script.CURVES[curve]
    studies = [random_case(0, index) for index in (0, 11, 20)]
    changes = np.random.default_rng(0).normal(0, 0.3, len(odds))
    slow = approx_fprime(changes, lambda x: objective(x, studies)[0], 1e-6)
    np.testing.assert_allclose(objective(changes, studies)[1], slow, atol=1e-5)


def test_it_mends_bad_odds_on_fresh_samples():
    bad = ODDS | {"constant": 1e-3, "narrow kernels": 30.0, "jump": 2.0}
    seen, fresh = ([HazardCase.random(seed, index, bad) for index in range(12)] for seed in (0, 1))
    changes = best_changes(seen, len(bad))
    assert objective(changes, fresh)[0] < objective(0 * changes, fresh)[0] - 0.05


def test_it_prints_every_constant_and_the_objective(capsys):
    script.main(["--cases=1", "--fresh=1"])
    printed = capsys.readouterr().out
    assert all(name in printed for name in [*ODDS, "fade", "parabola", "objective"])


@pytest.mark.parametrize("index", range(len(ROUND)))
def test_a_study_has_events_and_a_finite_truth(index):
    rng = np.random.default_rng([0, index])
    study = Study.random(index, rng)
    durations, observed, entry = study.sample(rng)
    assert np.all(np.isfinite(study.truth) & (study.truth >= 0))
    assert np.all(durations > entry)
    assert observed.sum() > 10
