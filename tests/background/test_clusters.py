import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from hazardry import fit_groups
from tests.background.helpers import STEP, by_age_and_arm, matched, net, numbers, rates, registry

DATA = registry(1200, by_age_and_arm)
YEARS = np.array([1.0, 4.0, 8.0])


def widths(table):
    return (table["upper"] - table["lower"]).to_numpy(float)


def with_frailty(size, seed):
    """Clusters of 20 share an age, and an excess hazard of 0.1 times an exponential frailty."""
    rng, cluster = np.random.default_rng(seed), np.arange(size) // 20
    frailty, ages = rng.exponential(size=size)[cluster], rng.uniform(50, 85, size)[cluster]
    data = registry(size, lambda data, t: 0.1 * frailty[:, None], seed, age=ages)
    return data.assign(cluster=cluster)


def sandwich_errors(data, entry):
    """Of Pohar Perme's cumulative hazard, from Σ w·(dN − Y·(μ·dt + dΛ)) / Σ w·Y by cluster."""
    edges = np.union1d(np.arange(0, 10, STEP), np.concatenate([data["time"], entry, YEARS]))
    due = rates(data, (edges[1:] + edges[:-1]) / 2) * np.diff(edges)
    exits, ends = data[["time"]].to_numpy(), edges[1:]
    weights = np.exp(due.cumsum(axis=1)) * (entry[:, None] < ends) * (ends <= exits)
    weights /= weights.sum(axis=0)
    steps = weights * ((exits == ends) * data[["dead"]].to_numpy() - due)
    influence = (steps - weights * steps.sum(axis=0)).cumsum(axis=1)[:, ends.searchsorted(YEARS)]
    sums = pd.DataFrame(influence).groupby(data["cluster"].to_numpy()).sum()
    return np.sqrt((sums**2).sum()).to_numpy()


@pytest.mark.parametrize("delayed", [False, True])
def test_the_steps_have_the_sandwich_variance(delayed):
    data = with_frailty(1000, 1)
    entry = delayed * (data.index % 3 == 0) * (data.index % 7 / 3)
    data, entry = data[entry < data["time"]], entry.to_numpy()[entry < data["time"]]
    table = net(data, cluster=data["cluster"], entry=entry).estimate(
        "survival", YEARS, smooth=False
    )
    errors = widths(table) / 2 / 1.96 / table["estimate"]
    assert_allclose(errors, sandwich_errors(data, entry), rtol=0.05)


@pytest.mark.parametrize(
    "ask",
    [
        lambda fit: fit.estimate("survival", YEARS),
        lambda fit: fit.estimate("restricted_mean", YEARS, smooth=False),
        lambda fit: fit.estimate("survival", YEARS + 1, given=1.5, smooth=False),
        lambda fit: fit.estimate("incidence", YEARS),
        lambda fit: fit.compare_parametric(["weibull"]).estimate("survival", YEARS),
    ],
)
def test_copies_within_a_cluster_add_nothing(ask):
    copies = pd.concat([DATA] * 4)
    once = ask(net(DATA, rounding="none"))
    repeated = ask(net(copies.reset_index(), cluster=copies.index.to_numpy(), rounding="none"))
    assert_allclose(repeated["estimate"], once["estimate"], atol=0.012)
    assert_allclose(widths(repeated), widths(once), rtol=0.15)


def test_clusters_that_differ_only_in_age_leave_net_survival_alone():
    data = registry(4000).sort_values("age", ignore_index=True)
    alone, together = net(data), net(data, cluster=data.index // 40)
    for smooth in (True, False):
        limits = [widths(x.estimate("survival", 4, smooth=smooth)) for x in (together, alone)]
        assert_allclose(*limits, rtol=0.2)
    others = [widths(x.estimate("incidence", 4))[1] for x in (together, alone)]
    assert others[0] > 3 * others[1]


@pytest.mark.parametrize("smooth", [True, False])
def test_a_frailty_that_groups_share_cancels_from_their_contrast(smooth):
    data = with_frailty(3000, 2)
    apart, shared = (
        fit_groups(data, "time", "dead", by="arm", cluster=cluster, **matched(data))
        for cluster in (None, "cluster")
    )
    own = [widths(x.estimate("survival", 4, smooth=smooth)) for x in (shared, apart)]
    assert np.all(own[0] > 1.3 * own[1])
    assert widths(shared.contrast("survival", 4, smooth=smooth)) < 1.05 * widths(
        apart.contrast("survival", 4, smooth=smooth)
    )


def test_a_saved_fit_keeps_its_clusters():
    fit = net(DATA, cluster=DATA.index // 6)
    opened = pickle.loads(pickle.dumps(fit))
    for quantity, smooth in (("survival", False), ("incidence", True)):
        tables = (numbers(x.estimate(quantity, YEARS, smooth=smooth)) for x in (opened, fit))
        assert_allclose(*tables, rtol=1e-12)


@pytest.mark.simulation
def test_coverage_under_a_frailty():
    covered = []
    for seed in range(60):
        data = with_frailty(1500, seed)
        table = net(data, cluster=data["cluster"]).estimate("survival", YEARS)
        truth = 1 / (1 + 0.1 * YEARS)
        covered.append((table["lower"] <= truth) & (truth <= table["upper"]))
    assert np.mean(covered) > 0.9


@pytest.mark.parametrize("weights", [None, 1 + DATA.index % 3])
def test_rows_that_are_each_a_cluster_keep_the_limits_of_their_steps(weights):
    options = {"weights": weights, "weight_type": "auto" if weights is None else "sampling"}
    fits = net(DATA, **options), net(DATA, cluster=DATA.index, **options)
    assert_allclose(*(numbers(fit.estimate("survival", YEARS, smooth=False)) for fit in fits))
