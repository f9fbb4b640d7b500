"""The script that tunes the default, at a tiny size."""

from dataclasses import replace
from itertools import islice

import numpy as np

from benchmarks.tuning import __main__ as script
from benchmarks.tuning import constants
from benchmarks.tuning.objectives import curve_score
from benchmarks.tuning.optimiser import minimise
from benchmarks.tuning.studies import ROUND, Study
from benchmarks.tuning.trials import Trial, cases
from hazardry._estimators.hazard.tuning import TUNED
from tests.helpers import fitted, hazard

NOISY = replace(TUNED.weights, local_loss=8.0, local_optimism=0.5, global_optimism=0.3)


def test_it_lowers_its_objective_on_fresh_samples():
    start, fresh = replace(TUNED, weights=NOISY), cases(0, 1)
    found = minimise(["weights"], start, cases(0, 0), rounds=3, cases_a_round=6)
    gains = [curve_score(case, start) - curve_score(case, found) for case in islice(fresh, 6)]
    assert np.mean(gains) > 0.05


def test_it_prints_every_constant_and_the_objectives(capsys):
    script.main(["--rounds=1", "--cases=1", "--fresh=1"])
    printed = capsys.readouterr().out
    for name in [*constants.listed(TUNED), "curve objective"]:
        assert name in printed


def test_it_scores_the_curve_that_users_get():
    study = Study.random(4, np.random.default_rng(0))
    trial = Trial(study, np.random.default_rng(1))
    durations, observed, entry = study.sample(np.random.default_rng(1))
    weighing = trial.weighing(TUNED)
    scored = np.exp(trial.on_grid(weighing.grid, weighing.log_hazard))
    public = hazard(fitted(durations, observed, study.grid, entry))
    np.testing.assert_allclose(scored[5:], public[5:], rtol=0.02)


def test_every_random_hazard_is_usable():
    for index in range(10 * len(ROUND)):
        study = Study.random(index, np.random.default_rng(index))
        assert np.all(np.isfinite(study.truth) & (study.truth >= 0))
        assert np.all(np.diff(study.cumulative) >= 0)


def test_it_tunes_for_visits_too(capsys):
    script.main(["--visits", "--rounds=1", "--cases=1", "--fresh=1"])
    printed = capsys.readouterr().out
    for name in [*constants.listed(script.VISITS.committed), "curve objective"]:
        assert name in printed
