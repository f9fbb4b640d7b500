"""A regression's hazard ratios, with their limits and tests."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from hazardry._fitting.curve_limits import pointwise_z
from hazardry._fitting.regression_model import Regression
from hazardry._numbers.errors import bilinear
from hazardry._util.arrays import Array
from hazardry._util.messages import warn


class WaldTests(NamedTuple):
    """Of each term's mean effect β. `limits` has β and its two limits, and `ratios` their exp."""

    limits: Array
    ratios: Array
    errors: Array
    statistics: Array
    p_values: Array


def coefficients(fit: Regression) -> tuple[Array, Array]:
    """The log hazard ratios for a unit of each term, averaged over time, and their covariance."""
    means, covariance = fit.curves.averages()
    own = slice(len(fit.terms))
    covariance = covariance[own, own] + _from_bends(fit)
    return means[own] / fit.scales, covariance / np.outer(fit.scales, fit.scales)


@np.errstate(over="ignore", divide="ignore", invalid="ignore")
def wald_tests(fit: Regression, alpha: float) -> WaldTests:
    """z = β / se(β), with the p-value 2·Φ(−|z|)."""
    means, covariance = coefficients(fit)
    errors = np.sqrt(np.diag(covariance))
    limits = _with_limits(means, errors, alpha)
    statistics = means / errors
    p_values = 2 * scipy.special.ndtr(-np.abs(statistics))
    return WaldTests(limits, np.exp(limits), errors, statistics, p_values)


def p_varying(fit: Regression) -> Array:
    """Of each term's test of variation.

    A term whose bend may vary too has two tests, and gets Šidák's 1 − (1 − p)² for the lesser p.
    """
    own, of_bends = np.split(fit.curves.effects.p_values.copy(), [len(fit.terms)])
    if fit.bends is not None:
        terms = fit.bends.terms[fit.bends.varying]
        least = np.fmin(own[terms], of_bends)
        own[terms] = least * (2 - least)
    return own


@np.errstate(over="ignore")
def ratios_over_time(fit: Regression, times: Array, alpha: float, band: bool) -> Array:
    """exp β(t) for a unit of each term, shaped (3, terms, times). NaN where nobody is at risk."""
    known = fit.is_observed(times)
    limits = fit.curves.limits(times[known], alpha, band, np.diag(_from_bends(fit)))
    ratios = np.full((3, len(fit.terms), len(times)), np.nan)
    ratios[..., known] = np.exp(limits / fit.scales[:, None])
    return ratios


@np.errstate(over="ignore")
def ratios_to_first(fit: Regression, rows: Array, time: Array | None, alpha: float) -> Array:
    """exp((x − x₀)·β) for each row x after the first, at one time or with the mean effects."""
    gaps = rows[1:] - rows[0]
    effects, covariance = fit.curves.averages()
    variance = bilinear(gaps, covariance, gaps)
    if time is not None:
        effects = fit.curves.at(time)[0]
        variance = fit.curves.variance(time, gaps)[:, 0]
        if not fit.is_observed(time).all():
            warn(f"nobody is at risk at time {time[0]:g}, so the effect is missing")
            effects = np.full_like(effects, np.nan)
    if fit.bends is not None:
        slopes = fit.bends.slopes(rows)
        slopes = slopes[1:] - slopes[0]
        variance = variance + bilinear(slopes, fit.bends.covariance, slopes)
    return np.exp(_with_limits(gaps @ effects, np.sqrt(variance.clip(0)), alpha))


def _with_limits(values: Array, errors: Array, alpha: float) -> Array:
    reach = pointwise_z(alpha) * errors
    return np.stack([values, values - reach, values + reach])


def _from_bends(fit: Regression) -> Array:
    """What the errors of the bends add to the covariance of the terms' slopes."""
    count = len(fit.terms)
    return np.zeros((count, count)) if fit.bends is None else fit.bends.spilt[:count, :count]
