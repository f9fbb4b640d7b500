import ast
import re
import warnings

import numpy as np

from hazardry import HazardWarning, KernelHazardFitter


def areas(fit, edges, points=400):
    """The area under the curve between the edges, by the midpoint rule."""
    edges = np.asarray(edges, float)
    times = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(points) + 0.5) / points
    return fit.predict(times.ravel()).to_numpy().reshape(times.shape).mean(axis=1) * np.diff(edges)


def cohort(increments, size=1e6, ends=None):
    """The rows that a cohort would give on average, with these cumulative hazards by period."""
    ends = np.arange(1.0, len(increments) + 1) if ends is None else np.asarray(ends, float)
    left = np.rint(size * np.exp(-np.r_[0, np.cumsum(increments)]))
    return {
        "durations": np.r_[ends, ends[-1]],
        "event_observed": np.arange(len(ends) + 1) < len(ends),
        "weights": np.r_[-np.diff(left), left[-1]],
    }


def fit_cohort(increments, size=1e6, ends=None, **options):
    return KernelHazardFitter().fit(**cohort(increments, size, ends), **options)


def said(call):
    """The result of a call, and the text of each of its warnings."""
    with warnings.catch_warnings(record=True, action="always", category=HazardWarning) as caught:
        result = call()
    return result, [str(warning.message) for warning in caught]


def warnings_of(call):
    """The text of each of a call's warnings."""
    _, messages = said(call)
    return messages


def advice(message):
    """The settings that a message spells out, in its order, each as keyword arguments."""
    found = re.findall(r"\b(\w+)=('[\w-]+'|[\d.]*\d|False)", message)
    return [{name: ast.literal_eval(value)} for name, value in found]


def recalled(size=4000, month=30.4375, share=0.2, seed=0):
    """Days at a rate of 1/400, of which a share were given as a number of months."""
    rng = np.random.default_rng(seed)
    days = rng.exponential(400, size)
    months = np.maximum(np.round(days / month), 1)
    return np.where(rng.random(size) < share, np.round(months * month), np.ceil(days))


def billed(size=20_000, others=0.0, seed=0):
    """Days to the end of a subscription, which is billed on the day of the month that it began.

    Someone who decides to leave goes at the next bill, unless they are among the `others`.
    """
    rng = np.random.default_rng(seed)
    first = np.datetime64("2019-01") + rng.integers(0, 36, size).astype("timedelta64[M]")
    days = rng.exponential(400, size)
    last = first + np.ceil(days / 30.4375).astype(int).astype("timedelta64[M]")
    between = (last.astype("datetime64[D]") - first.astype("datetime64[D]")).astype(float)
    return np.where(rng.random(size) < others, np.ceil(days), between)
