"""The ratio of two groups' hazards, smoothed by itself."""

import pickle

import numpy as np
import pandas as pd
import pytest
from lifelines.datasets import load_waltons
from numpy.testing import assert_allclose
from scipy.special import erf

from benchmarks.scripts.contrasts import PAIRS, arm, findings, fitted
from hazardry import (
    HazardGroups,
    HazardRegressionFitter,
    HazardWarning,
    KernelHazardFitter,
    fit_causes,
    fit_groups,
)
from hazardry.simulation import simulate
from tests.engine.effects.helpers import cohort
from tests.engine.intervals.helpers import scans

CROSSING = [simulate(h, 1500, horizon=4, seed=i) for i, h in enumerate(PAIRS["crossing"])]


@pytest.mark.parametrize("kind", ["smooth", "spiked", "rounded"])
@pytest.mark.parametrize("sizes", [(20_000, 20_000), (50_000, 500)])
def test_a_shared_shape_cancels(kind, sizes):
    rng = np.random.default_rng(2)
    groups = fitted([arm(kind, sizes[0], 1.0, rng), arm(kind, sizes[1], 1.6, rng)])
    assert_allclose(groups.ratio()["ratio"], 1.6, rtol=6 / np.sqrt(sizes[1]))
    assert not any(findings(groups).values())


@pytest.mark.simulation
def test_the_test_keeps_its_level():
    def p_value(seed):
        arms = [simulate(rate, 150, horizon=2, seed=[seed, rate]) for rate in (1, 2)]
        fits = [KernelHazardFitter(bandwidth=1).fit(x["duration"], x["event"]) for x in arms]
        return HazardGroups(dict(enumerate(fits))).test_proportionality().p_value

    assert np.mean(np.array([p_value(seed) for seed in range(200)]) < 0.2) == pytest.approx(
        0.2, abs=0.07
    )


def test_crossing_hazards_are_found_either_way_round():
    groups = fitted(CROSSING)
    assert all(findings(groups).values())
    there, back = groups.ratio(), groups.ratio(0, 1)
    assert_allclose(there[["ratio", "lower", "upper"]], 1 / back[["ratio", "upper", "lower"]], 1e-6)
    assert_allclose(groups.test_proportionality(), groups.test_proportionality(0, 1), rtol=1e-6)
    assert_allclose(groups.ratio(times=there["time"][7]), there[7:8])


@pytest.mark.parametrize("band", [False, True])
def test_the_difference_agrees_with_the_ratio(band):
    groups = fitted(CROSSING)
    ratio, difference = groups.ratio(band=band), groups.difference(band=band)
    np.testing.assert_array_equal(ratio.iloc[:, 1:] > 1, difference.iloc[:, 1:] > 0)
    first, second = (hazard(ratio["time"]) for hazard in PAIRS["crossing"])
    assert_allclose(difference["difference"][10:220], (second - first)[10:220], atol=0.08)
    inside = (difference["lower"] < second - first) & (second - first < difference["upper"])
    assert inside.all()


def test_a_spike_in_one_group_alone_keeps_its_own_ratio():
    rng = np.random.default_rng(0)
    plain = arm("smooth", 30_000, 1.0, rng).pipe(
        lambda x: x.assign(duration=np.ceil(x["duration"]))
    )
    groups = fitted([plain, arm("spiked", 30_000, 1.0, rng)])
    truth = 1 + 0.1 / (0.002 + 0.006 * np.exp(-60 / 40))
    assert_allclose(groups.ratio(times=[50, 60, 70])["ratio"], [1, truth, 1], rtol=0.12)
    assert groups.test_proportionality().p_value < 1e-10


def test_life_tables_on_different_intervals():
    def table(edges, factor):
        events = factor * 1e4 * np.diff(np.exp(edges / 30)) * 0.3
        return KernelHazardFitter().fit_life_table(
            edges[:-1], edges[1:], events, 1e4 * np.diff(edges)
        )

    groups = HazardGroups({"a": table(np.arange(61.0), 1), "b": table(np.arange(0.0, 61, 5), 2)})
    assert_allclose(groups.ratio()["ratio"], 2, rtol=1e-3)


def test_other_fits_and_causes_give_the_ratio_of_their_curves():
    data = pd.concat(x.assign(arm=i + 1) for i, x in enumerate(CROSSING))
    fixed = fit_groups(data, "duration", "event", by="arm", bandwidth=0.3)
    causes = fit_causes(data.assign(arm=data["arm"] * data["event"]), "duration", "arm")
    for groups in (fixed, causes):
        expected = groups[2].predict([1, 2]) / groups[1].predict([1, 2])
        assert_allclose(groups.ratio(times=[1, 2])["ratio"], expected)
        assert groups.test_proportionality().p_value < 1e-6


def test_records_that_cannot_be_paired_are_tested_by_the_band():
    visits = KernelHazardFitter().fit_interval_censoring(**scans(200))
    assert HazardGroups({1: visits, 2: visits}).test_proportionality().p_value > 0.9
    with pytest.warns(HazardWarning, match="no events"):
        none = KernelHazardFitter().fit([1, 2, 3], [0, 0, 0])
    groups = HazardGroups({1: fitted(CROSSING)[0], 2: none})
    assert groups.ratio(times=[1])["ratio"].item() == 0


def test_clusters_that_span_the_groups_tighten_the_ratio_and_others_widen_it():
    rng = np.random.default_rng(0)
    frailty, family = rng.exponential(size=100), np.arange(2000) // 20

    def width(arms, **options):
        death = rng.exponential(1 / frailty[family])
        data = {"t": death.clip(max=3), "e": death < 3, "arm": arms, "family": family}
        limits = fit_groups(data, "t", "e", by="arm", **options).ratio(times=[0.5])
        return np.log(limits["upper"] / limits["lower"]).item()

    within, between = np.arange(2000) % 2, family % 2
    assert width(between, cluster="family") > 2 * width(between)
    assert width(within, cluster="family") < 1.2 * width(within)


def test_a_life_tables_exposure_may_lie_early_in_its_periods():
    def table(factor):  # a Weibull cohort, with the hazard 2·factor·t
        edges = np.linspace(0, 1.6, 9)
        events, root = -1e7 * np.diff(np.exp(-factor * edges**2)), np.sqrt(factor)
        exposure = 1e7 * np.diff(erf(root * edges)) * np.sqrt(np.pi) / 2 / root
        return KernelHazardFitter().fit_life_table(edges[:-1], edges[1:], events, exposure)

    ratio = HazardGroups({1: table(1), 3: table(3)}).ratio(times=[0.5, 0.9, 1.3])["ratio"]
    assert_allclose(ratio, 3, rtol=0.004)


@pytest.mark.filterwarnings("ignore:group control -- the visits look like several schedules")
def test_groups_whose_late_periods_do_not_line_up():
    # Flies that were counted every few days, and late in life on other days in each group.
    flies = load_waltons()
    groups = fit_groups(flies, "T", "E", by="group")
    early, late = groups.ratio(times=[20, 60]).itertuples()
    assert early.lower > 5
    assert late.lower < 1 < late.upper
    assert late.ratio < early.lower
    # The small group's last two deaths follow a long gap, so their dates say less than exact ones.
    assert groups.test_proportionality().p_value < 0.02
    exact = fit_groups(flies, "T", "E", by="group", rounding="none")
    assert exact.test_proportionality().p_value < 0.002  # lifelines' Schoenfeld test gives 0.0002


@pytest.mark.parametrize(("shape", "proportional"), [(1.0, True), (1.6, False)])
def test_proportionality_with_intervals_that_overlap(shape, proportional):
    rng, arm = np.random.default_rng(0), np.arange(1200) % 2
    events = (np.where(arm, 1.5, 2) * rng.weibull(np.where(arm, shape, 1)))[:, None]
    visits = rng.uniform(0.1, 0.9, (1200, 7)).cumsum(axis=1)
    data = {"arm": arm, "lower": np.where(visits < events, visits, 0).max(axis=1)}
    data["upper"] = np.where(visits >= events, visits, np.inf).min(axis=1)
    p_value = (
        fit_groups(data, "lower", upper_bound="upper", by="arm").test_proportionality().p_value
    )
    assert p_value > 0.05 if proportional else p_value < 0.001


def recorded_as(kind):
    """A frame, and the options of fit_groups and of the regression that say the same."""
    data, rng = cohort(700, 3, late="late" in kind), np.random.default_rng(0)
    data = data.assign(w=rng.integers(1, 5, 700), id=rng.integers(0, 90, 700))
    data["time"] += data["dose"] * data["time"] ** 2 / 4
    roles, options = {"entry": "entry"} if "late" in kind else {}, {}
    if "rounded" in kind:
        data["time"], options = np.ceil(4 * data["time"]), {"censored_at": "end", "rounding": "up"}
    if "down" in kind:
        data["time"], options["rounding"] = data["time"] - 1, "down"
    if "by group" in kind:
        data["w"] = 2 + 5 * data["dose"]
    if "counted" in kind or "sampled" in kind:
        roles["weights"] = "w"
        options["weight_type"] = "sampling" if "sampled" in kind else "frequency"
    if "clustered" in kind:
        roles["cluster"] = "id"
    return data, roles | options, {f"{role}_col": x for role, x in roles.items()} | options


@pytest.mark.filterwarnings("ignore::hazardry.HazardWarning")
@pytest.mark.parametrize(
    "kind",
    [
        *("exact", "late", "rounded", "rounded down", "late counted", "rounded counted"),
        *("sampled", "sampled by group", "late clustered", "rounded sampled clustered"),
    ],
)
def test_two_groups_are_a_regression_on_one_column(kind):
    data, for_groups, for_regression = recorded_as(kind)
    groups = fit_groups(data, "time", "event", by="dose", **for_groups)
    groups = pickle.loads(pickle.dumps(groups))
    model = HazardRegressionFitter().fit(data, "time", "event", formula="dose", **for_regression)
    for band in (False, True):
        ours = groups.ratio(band=band)
        assert_allclose(ours, model.hazard_ratios(ours["time"], band=band).iloc[:, 1:], rtol=1e-6)
    assert_allclose(groups.test_proportionality().p_value, model.summary["p varying"], rtol=1e-6)
