"""The numbers of `estimate` and `contrast`: error, coverage, false findings and speed.

    python -m benchmarks.scripts.reported [samples] [trials] [speed] [growth]

Errors are mean squared errors, over those of smooth=False. Run nothing else beside the last two.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy.integrate import cumulative_trapezoid

from benchmarks.generators.scenarios import SCENARIOS, Array, sample
from benchmarks.scripts.regression import large_sample
from benchmarks.scripts.speed import data, megabytes, seconds
from hazardry import (
    HazardRegressionFitter,
    HazardWarning,
    KernelHazardFitter,
    fit_causes,
    fit_groups,
)

REPLICATES = 100
TRIAL_REPLICATES = 200
# The log hazard ratio of the treated arm, for the first of two causes.
EFFECTS: dict[str, Callable[[Array], Array]] = {
    "identical": lambda t: 0 * t,
    "delayed": lambda t: -0.8 * (t > 1),
    "crossing": lambda t: 0.7 - 0.45 * t,
    "early harm": lambda t: -0.4 + 1.8 * np.exp(-t / 0.25),
}
TIMES = np.array([0.25, 0.5, 1.0, 2.0, 3.5])
FINE = np.linspace(0, 4, 2001)


def sample_case(case: tuple[str, int]) -> dict[str, float]:
    scenario = SCENARIOS[case[0]]
    fine = scenario.stop * np.linspace(0, 1, 40001) ** 2
    steps = scenario.hazard((fine[1:] + fine[:-1]) / 2) * np.diff(fine)
    totals = np.append(0, np.cumsum(steps))
    area = cumulative_trapezoid(np.exp(-totals), fine, initial=0)
    marks = scenario.stop * np.array([0.1, 1 / 3, 0.5, 0.7])
    marks = np.round(marks / scenario.step) * scenario.step if scenario.step else marks
    survival = np.exp(-np.interp(marks, fine, totals))
    area = np.interp(marks, fine, area)
    shares = (1 - survival[-1]) * np.array([0.3, 0.55])
    questions = {
        "survival": ("survival", marks, None, survival),
        "mean": ("restricted_mean", marks[2:], None, area[2:]),
        "remaining": ("restricted_mean", marks[3], marks[1], (area[3] - area[1]) / survival[1]),
        "quantile": ("quantile", shares, None, np.interp(-np.log1p(-shares), totals, fine)),
    }
    rows: dict[str, list[Array]] = {name: [] for name in questions}
    for replicate in range(REPLICATES):
        durations, observed, entry = sample(*case, replicate)
        if durations.max() < marks[-1]:
            continue
        fit = KernelHazardFitter().fit(durations, observed, entry=entry)
        for name, (quantity, at, given, truth) in questions.items():
            ours, step = (fit.estimate(quantity, at, given=given, smooth=x) for x in (True, False))
            gaps = [(x["estimate"] - truth) ** 2 for x in (ours, step)]
            rows[name].append(
                np.array([*gaps, (ours["lower"] <= truth) & (truth <= ours["upper"])])
            )
    means = {name: np.nanmean(x, axis=0) for name, x in rows.items()}
    errors = {f"{name} error": np.mean(x[0] / x[1]) for name, x in means.items()}
    return errors | {f"{name} covers": x[2].mean() for name, x in means.items()}


def samples() -> None:
    cases = pd.MultiIndex.from_product([SCENARIOS, (100, 1000)])
    with ProcessPoolExecutor() as pool:
        table = pd.DataFrame(pool.map(sample_case, cases), cases)
    print(table.round(2).to_string(), table.agg(["mean", "min"]).round(3).to_string(), sep="\n\n")


def causes_of(effect: str, arm: Array, score: Array) -> Array:
    """Shaped (causes, subjects, times)."""
    logs = arm[:, None] * EFFECTS[effect](FINE) + 0.5 * score[:, None]
    first = (0.15 + 0.3 * FINE * np.exp(-FINE)) * np.exp(logs)
    return np.stack([first, (0.05 + 0.02 * FINE) * np.exp(0.3 * score[:, None])])


@cache
def truth_of(effect: str, arm: int) -> dict[str, Array]:
    """Averaged over a standard normal score. Incidences are by cause, and then by time."""
    scores, weights = np.polynomial.hermite_e.hermegauss(20)
    hazards = causes_of(effect, np.full(len(scores), arm), scores)
    each = np.exp(-cumulative_trapezoid(hazards.sum(axis=0), FINE, initial=0))
    survival, rates = (weights / weights.sum() @ x for x in (each, each * hazards))
    area, incidence = (cumulative_trapezoid(x, FINE, initial=0) for x in (survival, rates))
    places = FINE.searchsorted(TIMES - 1e-9)
    return {
        "survival": survival[places],
        "restricted_mean": area[places],
        "quantile": np.interp([0.1, 0.25, 0.5], 1 - survival, FINE),
        "incidence": incidence[:, places].ravel(),
    }


def trial(effect: str, size: int, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng([size, seed, list(EFFECTS).index(effect)])
    arm = np.arange(size) % 2
    score = rng.normal(size=size)
    totals = cumulative_trapezoid(causes_of(effect, arm, score), FINE, initial=0)
    times = np.array(
        [[np.interp(rng.exponential(), x, FINE, right=np.inf) for x in own] for own in totals]
    )
    times = np.vstack([np.minimum(rng.exponential(10, size), FINE[-1]), times])
    cause = times.argmin(axis=0)
    return pd.DataFrame(
        {"time": times.min(axis=0), "cause": cause, "event": cause > 0, "arm": arm, "score": score}
    )


def trial_case(case: tuple[str, int]) -> pd.Series:
    """For each fit and quantity, how often the limits hold at each time."""
    control = truth_of(case[0], 0)
    treated = truth_of(case[0], 1)
    held: dict[tuple[str, str], list[Array]] = {}
    for seed in range(TRIAL_REPLICATES):
        rows = trial(*case, seed)
        groups = fit_groups(rows, "time", "event", by="arm")
        model = HazardRegressionFitter().fit(rows, "time", "event", formula="arm + score")
        by_arm = fit_causes(rows, "time", "cause", by="arm")
        models = fit_causes(rows, "time", "cause", formula="arm + score")
        found = {
            ("groups", "incidence"): (
                by_arm.estimate("incidence", TIMES),
                np.stack([x["incidence"].reshape(2, -1) for x in (control, treated)], 1).ravel(),
            )
        }
        found["model", "incidence"] = (
            models.estimate("incidence", TIMES),
            (control["incidence"] + treated["incidence"]) / 2,
        )
        for quantity in control:
            at = [0.1, 0.25, 0.5] if quantity == "quantile" else TIMES
            gap = treated[quantity] - control[quantity]
            plain, adjusted = (by_arm, models) if quantity == "incidence" else (groups, model)
            found["groups", f"{quantity} contrast"] = plain.contrast(quantity, at), gap
            found["model", f"{quantity} contrast"] = (
                adjusted.contrast(quantity, at, covariate="arm"),
                gap,
            )
        for key, (table, truth) in found.items():
            held.setdefault(key, []).append(
                np.array((table["lower"] <= truth) & (truth <= table["upper"]))
            )
    return pd.Series({key: np.mean(x, axis=0) for key, x in sorted(held.items())})


def trials() -> None:
    cases = [(effect, size) for effect in EFFECTS for size in (400, 2000)]
    with ProcessPoolExecutor() as pool:
        shares = pd.concat(dict(zip(cases, pool.map(trial_case, cases), strict=True)))
    table = pd.DataFrame({"mean": shares.map(np.mean), "lowest": shares.map(np.min)})
    table["each"] = shares.map(lambda x: " ".join(f"{y:.2f}" for y in x[:10]))
    print(table.round(3).to_string())


def speed() -> None:
    for size in (100, 10**4, 10**6):
        rows = data(size)
        fit = KernelHazardFitter().fit(*rows)
        cost = seconds(lambda fit=fit: fit.estimate("restricted_mean", 200))
        one = seconds(lambda rows=rows: KernelHazardFitter().fit(*rows))
        print(f"A restricted mean, {size:,} rows: {cost / one:.2f} fits")
    for terms in (3, 10):
        large = large_sample(10**5, terms)
        model = HazardRegressionFitter().fit(large, "time", "event")
        one = seconds(lambda large=large: HazardRegressionFitter().fit(large, "time", "event"))
        for quantity, at in (("restricted_mean", 3), ("quantile", 0.5)):
            cost = seconds(
                lambda x=(model, quantity, at): x[0].contrast(*x[1:], covariate="x0", values=[0, 1])
            )
            print(f"A contrast of {quantity}, 100,000 rows, {terms} terms: {cost / one:.2f} fits")


def growth() -> None:
    """What ten times as many times, rows or causes cost."""
    rows = large_sample(10**5, 3)
    fitted = rows[:2000]
    curve = KernelHazardFitter().fit(fitted["time"], fitted["event"])
    model = HazardRegressionFitter().fit(fitted, "time", "event")

    def times(count: int) -> Array:
        return np.linspace(0, 3, count)

    questions: dict[str, Callable[[int], object]] = {
        "times of a curve": lambda n: curve.estimate("restricted_mean", times(n)),
        "times of a regression": lambda n: model.estimate("restricted_mean", times(n)),
        "rows of X": lambda n: model.estimate("restricted_mean", 3, X=rows[:n]),
    }
    for name, ask in questions.items():
        few = seconds(partial(ask, 10**4))
        many = seconds(partial(ask, 10**5))
        memory = megabytes(partial(ask, 10**5))
        print(f"100,000 {name}: {many:.2f} s, {many / few:.1f} times 10,000's, {memory:.0f} MB")

    costs = []
    for count in (3, 30):
        cause = rows["event"] * (1 + np.arange(len(rows)) % count)
        causes = fit_causes(rows.assign(cause=cause), "time", "cause")
        costs.append(seconds(partial(causes.estimate, "incidence", 3)))
    print(f"The incidences of 30 causes: {costs[1] / costs[0]:.1f} times those of 3")


if __name__ == "__main__":
    warnings.simplefilter("ignore", HazardWarning)
    parts = {part.__name__: part for part in (samples, trials, speed, growth)}
    for name in sys.argv[1:] or parts:
        parts[name]()
