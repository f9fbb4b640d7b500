"""The benchmark's cases of data as it is really recorded, and its clean samples."""

import warnings

import numpy as np
import pytest

from benchmarks.generators.scenarios import MAIN, sample
from benchmarks.scripts import records
from hazardry import HazardWarning
from tests.helpers import fitted


@pytest.mark.parametrize("name", records.CASES)
def test_each_case_is_right_or_names_its_option(name):
    assert records.check(name) <= 1


@pytest.mark.simulation
@pytest.mark.parametrize("name", ["test_readouts", "completed_days", "abridged_table"])
def test_limits_cover_a_smooth_hazard(name):
    assert np.mean([records.coverage(name, seed) for seed in range(8)]) > 0.9


def test_clean_samples_are_quiet():
    samples = [sample(name, 1000, replicate) for name in MAIN for replicate in range(5)]
    with warnings.catch_warnings(record=True, action="always", category=HazardWarning) as said:
        for durations, observed, entry in samples:
            fitted(durations, observed, entry=entry)
    assert len(said) <= 0.03 * len(samples)
