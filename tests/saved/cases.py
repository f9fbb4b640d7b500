"""Fits of every kind, and all that a user can read from them.

    python -m tests.saved.cases tests/fixtures/format-N-fits.pickle.xz

writes the fixture of a release. Run it once, with that release installed, and never again.
"""

import lzma
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np

from hazardry import (
    CauseRegressions,
    CausesByGroup,
    HazardGroups,
    HazardRegressionFitter,
    HazardWarning,
    KernelHazardFitter,
    ParametricModels,
    fit_causes,
    fit_groups,
)
from hazardry.bandwidth import CrossValidation, GLLocal
from hazardry.kernels import Epanechnikov
from tests.background import helpers as excess
from tests.engine.effects.helpers import cohort as covariates
from tests.engine.effects.helpers import regress
from tests.engine.intervals.helpers import scans
from tests.helpers import KERNELS, RULES, censored_sample
from tests.recording.helpers import cohort

TIMES = [0, 0.4, 3, 20, 41.5, 77, 120, 900]
TIMELINE = np.linspace(0, 110, 12)
METHODS = {
    **{rule: {"bandwidth": rule} for rule in RULES},
    "fixed": {"bandwidth": 3.0},
    "fixed likelihood": {"bandwidth": 3.0, "estimator": "local-likelihood"},
    "narrow likelihood": {"bandwidth": 0.05, "estimator": "local-likelihood"},
    "ratio": {"kernel": "lognormal", "bandwidth": 0.3, "estimator": "ratio"},
    "auto nelson-aalen": {"estimator": "nelson-aalen"},
}


def fits():
    exits, observed = censored_sample(150)
    rng = np.random.default_rng(1)
    entry = exits * rng.random(150) * (rng.random(150) < 0.5)
    rows = {
        "exact": {"durations": exits, "entry": entry, "time_unit": "days"},
        "rounded up": {"durations": 5 * np.ceil(exits / 5), "weights": rng.integers(1, 9, 150)},
        "rounded down": {"durations": 10 * np.floor(exits / 10), "rounding": "down"},
        "sampled": {"durations": exits, "weights": rng.lognormal(3, 1, 150)},
    }
    rows["sampled"]["weight_type"] = "sampling"
    edges = np.r_[0, 1, 5:125:10]
    table = edges[:-1], edges[1:], rng.poisson(edges[1:] + 20), 900.0 * np.diff(edges)
    for method, options in METHODS.items():
        for kind, columns in rows.items():
            fit = KernelHazardFitter(**options)
            yield (
                f"{method}, {kind}",
                fit.fit(event_observed=observed, timeline=TIMELINE, **columns),
            )
        yield f"{method}, table", KernelHazardFitter(**options).fit_life_table(*table, TIMELINE)
    for kernel in KERNELS:
        yield kernel, KernelHazardFitter(kernel, "gl-global").fit(exits, observed, TIMELINE)
    others = {
        "default timeline": KernelHazardFitter(alpha=0.2, label="$a"),
        "kernel object": KernelHazardFitter(Epanechnikov((5, 90))),
        "rule object": KernelHazardFitter(bandwidth=GLLocal(candidates=[1, 5], penalty=1)),
        "block": KernelHazardFitter(bandwidth=CrossValidation(block=2)),
    }
    for name, fit in others.items():
        yield name, fit.fit(exits, observed, ci_labels=("low", "high"))
    yield "nearest", KernelHazardFitter().fit(np.round(exits / 8), observed, rounding="nearest")
    yield "outlier", KernelHazardFitter().fit(np.append(exits, 1e5), timeline=TIMELINE)
    yield "no events", KernelHazardFitter().fit(exits, 0 * observed, TIMELINE)
    frame = {"t": exits, "whole": np.ceil(exits), "e": observed, "arm": np.arange(150) % 2}
    frame["cause"] = observed * (1 + frame["arm"])
    yield "groups", fit_groups(frame, "t", "e", by="arm", timeline=TIMELINE)
    yield "rounded groups", fit_groups(frame, "whole", "e", by="arm", timeline=TIMELINE)
    yield "causes", fit_causes(frame, "t", "cause", bandwidth="knn", timeline=TIMELINE)


def fits_since_format_2():
    months = np.where(np.arange(24) % 11, 0.02, 0.2)
    yield "spikes", KernelHazardFitter().fit(**cohort(months, 5000, 5 * np.arange(1, 25)))
    visits = np.array([3, 6, 12, 24, 60, 120])
    rows = cohort(0.01 * np.diff(visits, prepend=0), 900, visits)
    yield "visits", KernelHazardFitter().fit(**rows, timeline=TIMELINE, censored_at="middle")
    bounds = {name: 8 * column for name, column in scans(150, exact=0.3, delayed=True).items()}
    for name, bandwidth in (("intervals", "auto"), ("intervals, fixed", 9.0)):
        fit = KernelHazardFitter(bandwidth=bandwidth)
        yield name, fit.fit_interval_censoring(**bounds, timeline=TIMELINE)
    whole = {name: 4 * np.ceil(column / 4) for name, column in bounds.items() if name != "entry"}
    yield "rounded intervals", KernelHazardFitter().fit_interval_censoring(**whole)


def fits_since_format_3():
    data = covariates(240, late=True).assign(site=["x", "y"] * 120, id=np.arange(240) // 3)
    data[["entry", "time"]] *= 20
    data["cause"] = data["event"] * (1 + data["dose"])
    named = {"entry": "entry", "cluster": "id", "timeline": TIMELINE}
    yield "clustered groups", fit_groups(data, "time", "event", by="dose", **named)
    yield "competing causes", fit_causes(data, "time", "cause", **named)
    yield "clusters", KernelHazardFitter().fit_frame(data, "time", "event", **named)
    formula = "dose + bs(age, df=3)"
    yield "regression", regress(data, formula=formula, strata="site", cluster_col="id")
    yield "plain regression", regress(data[["time", "event", "dose", "age"]].round(), False)


def fits_since_format_4():
    data = covariates(200).assign(id=np.arange(200) // 2)
    data["time"] *= 20
    data["cause"] = data["event"] * (1 + data["id"] % 2)
    data["lower"] = 10 * np.floor(data["time"] / 10 + data["id"] % 3 / 3) - data["id"] % 3 * 10 / 3
    data["upper"] = np.where(data["event"], data["lower"] + 10, np.inf)
    data["lower"] = data["lower"].clip(0)
    formula, bounds = "dose + age", ("lower", "upper")
    shrunk = HazardRegressionFitter(shrinkage="auto")
    yield "bend", shrunk.fit(data, "time", "event", formula="dose + s(age)")
    yield (
        "interval regression",
        HazardRegressionFitter().fit_interval_censoring(data, *bounds, formula=formula),
    )
    yield "cause regressions", fit_causes(data, "time", "cause", formula=formula)
    yield "causes by group", fit_causes(data, "time", "cause", by="dose", timeline=TIMELINE)
    clustered = KernelHazardFitter().fit_interval_censoring(
        data["lower"], data["upper"], timeline=TIMELINE, cluster=data["id"]
    )
    yield "clustered intervals", clustered
    yield (
        "parametric",
        fit_groups(data, "time", "event", by="dose", timeline=TIMELINE).compare_parametric(),
    )
    patients = excess.registry(300, excess.by_age_and_arm).rename(columns={"arm": "dose"})
    yield "net", excess.net(patients, timeline=TIMELINE / 11)
    yield "excess regression", excess.model(patients, formula)


def numbers(fit):
    """The numbers that formats from 4 on can give."""
    if isinstance(fit, ParametricModels):
        summary = fit.summary.drop(columns="parameters")
        return {"summary": summary, "parameters": fit.parameters, "means": fit.estimate("mean")}
    questions = {"survival": TIMES, "restricted_mean": TIMES, "incidence": TIMES, "quantile": 0.3}
    tables = {name: fit.estimate(name, at) for name, at in questions.items()}
    if isinstance(fit, HazardRegressionFitter | CauseRegressions):
        tables["contrast"] = fit.contrast("survival", TIMES, covariate="dose")
    else:
        tables["steps"] = fit.estimate("survival", TIMES, smooth=False)
    if isinstance(fit, HazardRegressionFitter):
        tables["effect"] = fit.effect("age", [-1, 0, 2])
    return tables


def columns_of(frame):
    frame = frame.reset_index()
    return {str(name): np.array(frame[name].tolist()) for name in frame}


def readings(fit, with_numbers=False):
    """Every table of a fit, as plain arrays."""
    if with_numbers:
        with warnings.catch_warnings(action="ignore", category=HazardWarning):
            tables = {f"numbers: {name}": columns_of(x) for name, x in numbers(fit).items()}
            return tables | readings(fit)
    if isinstance(fit, ParametricModels | CauseRegressions | CausesByGroup):
        return {}
    if isinstance(fit, HazardRegressionFitter):
        rows = {"dose": [0, 1], "age": 0.3, "site": "y"}
        tables = {
            "summary": fit.summary,
            "ratios": fit.hazard_ratios(TIMES, band=True),
            "hazards": fit.to_frame(rows, TIMES),
            "survival": fit.predict_survival_function(rows, TIMES),
            "standardised": fit.standardize("dose", times=TIMES),
        }
        return {name: columns_of(table) for name, table in tables.items()}
    if isinstance(fit, HazardGroups):
        tables = {"to_frame": fit.to_frame(TIMES)}
        if fit.__getstate__()["competing"]:
            tables["incidence"] = fit.cumulative_incidence(TIMES)
        for band in (False, True):
            tables[f"ratio {band}"] = fit.ratio(band=band)
            tables[f"difference {band}"] = fit.difference(times=TIMES, band=band, alpha=0.1)
        return {name: columns_of(table) for name, table in tables.items()}
    names = ["hazard_", "confidence_interval_", "bandwidth_", "event_table"]
    names += ["cumulative_hazard_", "survival_function_"]
    tables = {name: getattr(fit, name) for name in names} | {
        "selection_": fit.selection_.iloc[::17],
        "summary": fit.summary.map(str),
        "confidence_band": fit.confidence_band(0.1),
        "to_frame": fit.to_frame(TIMES),
        "to_frame band": fit.to_frame(TIMES, band=True, per=100),
        "crude_rates": fit.crude_rates(),
        "periods": fit.periods([0, 7.4, 33, 200]),
        "crude_rates bins": fit.crude_rates([0, 7.4, 33, 200]),
    }
    return {name: columns_of(table) for name, table in tables.items()}


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        # Every fourth of these still covers each estimator and each kind of data, in less room.
        chosen = [*list(fits())[::4], *fits_since_format_2()]
        saved = {name: (pickle.dumps(fit, protocol=4), readings(fit)) for name, fit in chosen}
        for name, fit in (*fits_since_format_3(), *fits_since_format_4()):
            saved[name] = pickle.dumps(fit, protocol=4), readings(fit, with_numbers=True)
    Path(sys.argv[1]).write_bytes(lzma.compress(pickle.dumps(saved, protocol=4)))
