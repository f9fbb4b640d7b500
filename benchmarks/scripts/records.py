"""Check the default fit on data recorded the way businesses, clinics and registries record it.

    python -m benchmarks.scripts.records [--seeds 40] [CASE ...]      # also draws build/records.png

Each case has a known hazard and some windows of time. In every window the area under the fitted
curve must be within 3% of the truth, plus three times the Poisson noise of its events. The figure
printed is the worst window's error over that allowance, so a case holds at 1 or less.

Some records can be read in two ways. Such a case names the option that settles it. With the option
the fit must hold; without it, it must hold or give a HazardWarning that names the option, and its
value if that is a number.

Coverage is the share of the timeline at which the 95% limits hold the true hazard.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from numpy.random import Generator

from benchmarks.generators.scenarios import Array
from hazardry import HazardWarning, KernelHazardFitter


@dataclass(frozen=True)
class Case:
    fit: Callable[..., KernelHazardFitter]  # takes the options
    cumulative: Callable[[Array], Array]  # the true cumulative hazard
    edges: Any
    events: Array  # in each window
    settled_by: dict[str, Any] = field(default_factory=dict)
    allowance: float = 0.03


def rows(times: Array, observed: Array, cumulative: Callable, edges: Any, **more: Any) -> Case:
    events = np.diff(np.searchsorted(np.sort(times[observed]), edges, side="right"))
    return Case(
        lambda **o: KernelHazardFitter().fit(times, observed, **o),
        cumulative,
        edges,
        events,
        **more,
    )


def periods(rng: Generator, chance: Array, size: int, edges: Any, staggered: bool = False) -> Case:
    """Whole periods, with a chance of the event in each. The censored completed their last."""
    cumulative = np.r_[0, np.cumsum(-np.log1p(-chance))]
    death = np.searchsorted(cumulative, rng.exponential(size=size))
    seen = rng.integers(1, len(chance) + 1, size) if staggered else len(chance)
    steps = np.arange(len(cumulative))
    return rows(
        np.minimum(death, seen), death <= seen, lambda t: np.interp(t, steps, cumulative), edges
    )


def visits(death: Array, schedule: Any, cumulative: Callable, edges: Any = None) -> Case:
    """Everyone is seen on one schedule, and an event is dated to the visit that finds it."""
    schedule = np.asarray(schedule, float)
    found = schedule[np.minimum(np.searchsorted(schedule, death), len(schedule) - 1)]
    return rows(
        found, death <= schedule[-1], cumulative, np.r_[0, schedule] if edges is None else edges
    )


def life_table(rng: Generator, cumulative: Callable, edges: Array, people: float) -> Case:
    exposure = people * np.diff(edges)
    events = rng.poisson(people * np.diff(cumulative(edges)))
    return Case(
        lambda **o: KernelHazardFitter().fit_life_table(
            edges[:-1], edges[1:], events, exposure, **o
        ),
        cumulative,
        edges,
        events,
    )


def spiked(length: int, usual: float, spikes: dict[int, float]) -> Array:
    return np.array([spikes.get(period, usual) for period in range(1, length + 1)])


def mortality(age: Array) -> Array:
    return 0.008 * -np.expm1(-9 * age) + 3e-4 * age + 3e-5 / 0.095 * np.expm1(0.095 * age)


def daily_churn(rng: Generator) -> Case:
    chance = spiked(900, 6e-4, dict.fromkeys(range(30, 901, 30), 0.02) | {365: 0.15, 730: 0.1})
    return periods(
        rng, chance, 10**6, [0, 29, 30, 345, 364, 365, 375, 700, 729, 730, 745, 880], True
    )


def weekly_cycle(rng: Generator) -> Case:
    day = np.arange(1, 401)
    chance = np.where(day % 7 == 0, 0.03, 0.008) * (1 + 1.5 * np.exp(-(((day - 100) / 15) ** 2)))
    return periods(rng, chance, 300_000, np.arange(0, 393, 28))


def three_checks_a_week(rng: Generator) -> Case:
    death = np.log1p(35 * rng.exponential(size=3000)) / 0.07
    schedule = [day for day in range(1, 150) if day % 7 in (1, 3, 5)]
    return visits(
        death, schedule, lambda t: np.expm1(0.07 * t) / 35, [8, 29, 40, 41, 42, 43, 50, 57]
    )


def nearest_month(rng: Generator) -> Case:
    times = np.round(rng.exponential(10, 20_000))
    case = rows(
        times,
        times >= 0,
        lambda t: t / 10,
        [0, 0.5, 1.5, 5.5, 20.5],
        settled_by={"rounding": "nearest"},
    )
    case.events[0] = np.sum(times == 0)
    return case


def completed_days(rng: Generator) -> Case:
    times = np.floor(5 * rng.weibull(3, 50_000))
    counts = np.bincount(times.astype(int))[1:7]
    fit = rows(times, times >= 0, np.zeros_like, [0, 1]).fit
    return Case(fit, lambda t: (t / 5) ** 3, np.arange(1, 8), counts, {"rounding": "down"})


def two_decimals(rng: Generator) -> Case:
    days = np.ceil(rng.exponential(365.25, 300_000))
    seen = rng.integers(1, 1500, 300_000)
    times = np.round(np.minimum(days, seen) / 365.25, 2)
    return rows(
        times, days <= seen, lambda t: t, [0, 0.05, 0.5, 1, 2], settled_by={"rounding": "nearest"}
    )


def partly_rounded(rng: Generator) -> Case:
    death = rng.exponential(5, 20_000)
    times = np.where(rng.random(20_000) < 0.4, np.ceil(death), death)
    return rows(times, times > 0, lambda t: t / 5, [0, 0.5, 1.25, 1.75, 2.25, 6, 12])


def nudged_zeros(rng: Generator) -> Case:
    """Zeros were made a tiny time. Any fair reading has an area of 0.10 to 0.15 by time 2."""
    death = rng.exponential(20, 5000)
    times = np.maximum(np.floor(np.minimum(death, 60)), 1e-4)
    return rows(times, death < 60, lambda t: t / 20, [1e-3, 2, 10, 50], allowance=0.45)


def late_dropouts(rng: Generator) -> Case:
    """Here the censored left somewhere inside their last period, as in an actuarial table."""
    death = rng.exponential(10, 100_000)
    seen = rng.uniform(0, 5, 100_000)
    times = np.ceil(np.minimum(death, seen))
    return rows(
        times, death <= seen, lambda t: t / 10, np.arange(5), settled_by={"censored_at": "middle"}
    )


def steady(times: Array, observed: Array, mean: float, edges: Array, **more: Any) -> Case:
    """A constant hazard whose recorded events have left their windows, so each is given its due."""
    case = rows(times, observed, lambda t: t / mean, edges, **more)
    return replace(case, events=len(times) * -np.diff(np.exp(-edges / mean)))


def recalled(rng: Generator, month: float, share: float, size: int) -> Case:
    """Times are in days, but this share of them was remembered only to the nearest month."""
    days = rng.exponential(400, size)
    months = np.maximum(np.round(days / month), 1)
    times = np.where(rng.random(size) < share, np.round(months * month), np.ceil(days))
    edges = month * np.array([1.5, 2.8, 3.2, 3.8, 5.8, 6.2, 11.8, 12.2, 20.5])
    return steady(np.minimum(times, 900), times < 900, 400, edges, settled_by={"resolution": month})


def dates_without_days(rng: Generator) -> Case:
    """Both dates have only a year and a month, and the time between them is in years."""
    first = np.datetime64("2005-01-01") + rng.integers(0, 3650, 600).astype("timedelta64[D]")
    dates = np.array(
        [first, first + rng.exponential(700, 600).astype(int).astype("timedelta64[D]")]
    )
    start, end = dates.astype("datetime64[M]").astype("datetime64[D]").astype(float) / 365.25
    edges = np.array([0.6, 0.9, 1.1, 1.9, 2.1, 2.9, 12.5, 40.5]) / 12
    return steady(end - start, start <= end, 700 / 365.25, edges)


def five_year_terms(rng: Generator) -> Case:
    """Contracts end every five years. These spikes are real, though they are at round numbers."""
    edges = np.arange(46.0)
    totals = np.r_[0, np.cumsum(np.where(edges[:-1] % 5, 0.02, 0.1))]
    case = life_table(rng, lambda t: np.interp(t, edges, totals), edges, 20_000)
    return replace(case, settled_by={"spikes": "keep"})


CASES: dict[str, Callable[[Generator], Case]] = {
    "yearly_cohorts": lambda rng: periods(rng, np.full(5, 0.1), 100_000, np.arange(6), True),
    "warranty_cohorts": lambda rng: periods(
        rng, np.full(12, 0.01), 600_000, [0, 3, 6, 9, 11], True
    ),
    "late_dropouts": late_dropouts,
    "monthly_renewals": lambda rng: periods(
        rng, spiked(36, 0.02, {1: 0.15, 12: 0.2, 24: 0.15}), 10**5, np.arange(37)
    ),
    "renewal_at_the_close": lambda rng: periods(
        rng, spiked(36, 0.02, {12: 0.25, 24: 0.25, 36: 0.25}), 2000, [0, 11, 12, 23, 24, 35, 36]
    ),
    "daily_churn": daily_churn,
    "weekly_cycle": weekly_cycle,
    "widening_visits": lambda rng: visits(
        rng.exponential(50, 2000), [1, 3, 6, 12, 24, 60], lambda t: t / 50, [0, 6, 12, 24, 40, 60]
    ),
    "test_readouts": lambda rng: visits(
        2000 * rng.weibull(0.8, 5000),
        [24, 48, 168, 500, 1000],
        lambda t: (t / 2000) ** 0.8,
        [0, 48, 168, 300, 500, 750, 1000],
    ),
    "three_checks_a_week": three_checks_a_week,
    "nearest_month": nearest_month,
    "completed_days": completed_days,
    "two_decimals": two_decimals,
    "partly_rounded": partly_rounded,
    "nudged_zeros": nudged_zeros,
    "recalled_in_months": lambda rng: recalled(rng, 30.0, 0.45, 900),
    "recalled_in_calendar_months": lambda rng: recalled(rng, 30.4375, 0.15, 4000),
    "dates_without_days": dates_without_days,
    "five_year_terms": five_year_terms,
    "single_year_table": lambda rng: life_table(rng, mortality, np.arange(101.0), 4e6),
    "abridged_table": lambda rng: life_table(rng, mortality, np.r_[0.0, 1, 5:101:5], 4e6),
}


def misfit(case: Case, **options: Any) -> tuple[float, str]:
    """The worst window's error over its allowance, and the text of any warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = case.fit(**options)
    edges = np.asarray(case.edges, float)
    points = 500_000 // len(edges)
    times = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(points) + 0.5) / points
    area = np.nan_to_num(fit.predict(times.ravel()).to_numpy()).reshape(times.shape).mean(
        axis=1
    ) * np.diff(edges)
    truth = np.diff(case.cumulative(edges))
    # A window between two visits has no recorded events of its own: it shares its neighbours'.
    padded = np.pad(case.events, 1, mode="edge")
    events = np.where(
        case.events > 0, case.events, np.maximum(np.maximum(padded[:-2], padded[2:]) / 2, 1)
    )
    error = np.abs(area / truth - 1) / (case.allowance + 3 / np.sqrt(events))
    return error.max(), " ".join(str(w.message) for w in caught if w.category is HazardWarning)


def check(name: str, seed: int = 0) -> float:
    case = CASES[name](np.random.default_rng(seed))
    error, said = misfit(case)
    if not case.settled_by:
        return error
    settled = misfit(case, **case.settled_by)[0]
    advice = [f"{k}={int(v)}" if isinstance(v, float) else k for k, v in case.settled_by.items()]
    return settled if all(words in said for words in advice) else max(error, settled)


def curve_and_truth(name: str, seed: int, points: int | None = None) -> pd.DataFrame:
    """The fit with its true hazard, on the timeline or at more points."""
    case = CASES[name](np.random.default_rng(seed))
    with warnings.catch_warnings(action="ignore", category=HazardWarning):
        fit = case.fit(**case.settled_by)
    table = fit.to_frame(None if points is None else np.linspace(*fit.timeline[[0, -1]], points))
    # Periods hold their ends, so the truth is read just before each time, or just after 0.
    tiny = 1e-7 * fit.timeline[-1]
    times = np.maximum(table["time"].to_numpy(), tiny)
    return table.assign(truth=(case.cumulative(times) - case.cumulative(times - tiny)) / tiny)


def coverage(name: str, seed: int) -> float:
    table = curve_and_truth(name, seed)
    return table["truth"].between(table["lower"], table["upper"]).mean()


def draw(names: list[str]) -> None:
    figure, axes = plt.subplots(-(-len(names) // 4), 4, figsize=(20, len(names)), layout="tight")
    for ax, name in zip(np.ravel(axes), names, strict=False):
        table = curve_and_truth(name, 0, 5000)
        ax.plot(table["time"], table["truth"], "k", table["time"], table["hazard"], linewidth=1)
        ax.fill_between(table["time"], table["lower"], table["upper"], alpha=0.3)
        ax.set(title=name, yscale="log" if np.ptp(np.log(table["hazard"])) > 4 else "linear")
    Path("build").mkdir(exist_ok=True)
    figure.savefig("build/records.png", dpi=80)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--seeds", type=int, default=40)
    arguments = parser.parse_args()
    rows = {}
    for name in arguments.cases:
        errors = [check(name, seed) for seed in range(arguments.seeds)]
        covered = np.mean([coverage(name, seed) for seed in range(arguments.seeds)])
        rows[name] = {"median": np.median(errors), "worst": max(errors), "coverage": covered}
    print(pd.DataFrame(rows).T.round(2).to_string())
    draw(arguments.cases)


if __name__ == "__main__":
    main()
