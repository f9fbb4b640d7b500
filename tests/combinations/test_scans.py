"""Progression that is found at scans, each of which may be a few days off its date."""

import numpy as np
import pandas as pd
import pytest

from hazardry import HazardRegressionFitter, HazardWarning, KernelHazardFitter, fit_groups


def arm(rng, gap, size, mean_life=1e12, window=3):
    progression, death = rng.exponential(216, size), np.ceil(rng.exponential(mean_life, size))
    due = np.arange(gap, 505, gap) + rng.integers(-window, window + 1, (size, 504 // gap))
    scans = np.column_stack([np.zeros(size), due])
    lower = np.where(scans < np.minimum(progression, death)[:, None], scans, 0).max(axis=1)
    found = np.where(scans >= progression[:, None], scans, np.inf).min(axis=1)
    upper = np.where(lower == scans[:, -1], np.inf, np.minimum(found, death))
    data = pd.DataFrame({"lower": lower, "upper": upper, "died": upper == death, "gap": gap})
    return data.assign(time=np.where(upper < np.inf, upper, lower), event=upper < np.inf)


def test_deaths_that_end_their_own_intervals():
    data = arm(np.random.default_rng(0), 84, 300, 1200)
    with pytest.warns(HazardWarning, match="as a death does.*as both bounds"):
        KernelHazardFitter().fit_interval_censoring(data["lower"], data["upper"])
    with pytest.warns(HazardWarning, match="as a death does"):
        HazardRegressionFitter().fit_interval_censoring(
            data.assign(x=np.arange(300) % 2), "lower", "upper", formula="x"
        )
    lower = data["lower"].mask(data["died"], data["upper"])
    fit = KernelHazardFitter().fit_interval_censoring(lower, data["upper"])
    row = fit.estimate("survival", 30).iloc[0]
    assert row["lower"] < np.exp(-30 / 216 - 30 / 1200) < row["upper"]


@pytest.mark.filterwarnings("ignore:.*may be rounded", "ignore:events pile up", "ignore:nearly all")
def test_a_small_trial_whose_arms_have_different_schedules():
    def rejects(seed):
        rng = np.random.default_rng(seed)
        data = pd.concat([arm(rng, gap, 60) for gap in (42, 84)], ignore_index=True)
        model = HazardRegressionFitter().fit(data, "time", "event", formula="C(gap)")
        return model.summary["p varying"].iloc[0] < 0.05

    assert sum(map(rejects, range(20))) <= 3


def test_scans_in_windows_too_wide_to_read_give_a_warning():
    rng = np.random.default_rng(0)
    data = pd.concat([arm(rng, gap, 300, window=7) for gap in (42, 63)], ignore_index=True)
    with pytest.warns(HazardWarning, match="fit_interval_censoring"):
        HazardRegressionFitter().fit(data, "time", "event", formula="C(gap)")


@pytest.mark.parametrize("scale", [0.001, 0.1, 100])
def test_sampling_weights_on_another_scale_in_one_arm(scale):
    rng, treated = np.random.default_rng(0), np.repeat([False, True], 400)
    draws, left = rng.exponential(size=800), rng.uniform(24, 40, 800)
    times = np.where(treated & (draws > 0.36), 6 + (draws - 0.36) / 0.02, draws / 0.06)
    weights = np.where(treated, scale * rng.lognormal(0, 0.5, 800), 1)
    data = {"t": np.minimum(times, left), "e": times < left, "arm": treated, "w": weights}
    groups = fit_groups(data, "t", "e", by="arm", weights="w", weight_type="sampling")
    ratios = groups.ratio(times=[2, 12])
    assert np.all((ratios["lower"] < [1, 1 / 3]) & (ratios["upper"] > [1, 1 / 3]))
    assert ratios["ratio"][1] < ratios["ratio"][0] / 2
    assert groups.test_proportionality().p_value < 0.001
