"""Scatter in the rows of a table: a count y with the mean μ has the variance μ + s·μ².

As for a hazard, it is noise that divides the information. All rows are divided alike, so constant
effects stay those of a Poisson regression.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
import scipy

from hazardry._estimators.effects.fitting import Design, Fitted, Sample
from hazardry._likelihood.partial import PartialLikelihood
from hazardry._util.arrays import LARGEST_LOG, TINY, Array, over
from hazardry._util.checks import USUAL_ALPHA
from hazardry._util.counts import certainty
from hazardry._util.messages import held_warnings, setting, warn
from hazardry._util.work import Work

# Scatter is believed in part from this many standard errors, and wholly from twice as many.
LEAST_EVIDENCE = 1.5
# The effects and the scatter are fitted in turn, until the divisor keeps this share of itself, or
# at most this often.
SETTLED = 0.85
MOST_ROUNDS = 8
# Constant effects are left as Poisson's, with a warning from this overdispersion on.
NOTABLE = 1.5
# A robust variance is too small by about the rows' leverage, and gets a warning from this one on.
HIGH_LEVERAGE = 0.3


Fit = TypeVar("Fit")


class Counts(NamedTuple):
    """The counts y of a table's rows, and what a fit with this many coefficients expects of them.

    The leverage h of a row is its share in the rate that its own interval has besides.
    """

    observed: Array
    expected: Array
    leverages: Array
    coefficients: float

    def overdispersion(self) -> tuple[float, float]:
        """1 + s·Σμ²/Σμ, which is what scatter does to a total, and the same for making limits.

        Dean's (1992) score for s is Σ (y − μ)² − y + h·μ. Its mean is s·Σ (1 − h)·μ², and without
        scatter its variance is 2·Σ (1 − h)·μ². It rests on a few large counts, so limits need
        Student's quantile in place of the normal one.
        """
        observed, expected, leverages, coefficients = self
        left = np.sum((1 - leverages) * (expected > 0))
        if left < coefficients + 1:
            return 1.0, 1.0
        free = (1 - leverages) * (1 - coefficients / left)
        score = np.sum((observed - expected) ** 2 - observed + (1 - free) * expected)
        squares = free @ expected**2
        scatter = score / squares * certainty(score / np.sqrt(2 * squares), LEAST_EVIDENCE)
        excess = scatter * (expected @ expected) / expected.sum()

        freedom = float(squares**2 / (free @ expected**4))
        quantile = 1 - USUAL_ALPHA / 2
        widening = scipy.special.stdtrit(max(freedom, 1), quantile) / scipy.special.ndtri(quantile)
        return float(1 + excess), float(1 + widening**2 * excess)


def with_scatter(steady: Counts, fit: Callable[[float], tuple[Fit, Counts]]) -> tuple[Fit, float]:
    """The `fit` to counts that have been divided by their overdispersion, and that divisor.

    Effects that are free to vary could follow all of the scatter. So it is first measured around
    `steady` ones, and falls as far as their variation explains it.
    """
    divisor, _ = steady.overdispersion()
    for _ in range(MOST_ROUNDS):
        used = divisor
        fitted, counts = fit(used)
        divisor, for_limits = counts.overdispersion()
        if divisor > SETTLED * used:
            break
    return (fitted if for_limits == used else fit(for_limits)[0]), for_limits


def fit_table(sample: Sample, design: Design, work: Work) -> tuple[Fitted, float]:
    """A regression on a life table, and what its counts were divided by."""

    def fit(design: Design, divisor: float) -> tuple[Fitted, Counts]:
        assert isinstance(sample.likelihood, PartialLikelihood)
        fitted = replace(sample, likelihood=sample.likelihood.divided(divisor)).fit(design, work)
        return fitted, _counts(sample, fitted)

    constant = np.zeros_like(design.varying)
    fitted, steady = fit(replace(design, varying=constant), 1.0)
    if design.varying.any():
        return with_scatter(steady, partial(fit, design))

    # Constant effects keep the variance that was asked for, with a warning if it is too small.
    few = np.average(steady.leverages, weights=steady.expected) > HIGH_LEVERAGE
    advice = f"Leave out {setting('time_varying', False)}, and the scatter is allowed for."
    if design.robust and few:
        warn(f"each interval has so few rows that the robust variance is too small. {advice}")
    elif not design.robust and steady.overdispersion()[0] > NOTABLE:
        free = replace(design, varying=~constant)
        with held_warnings():
            _, overdispersion = with_scatter(steady, partial(fit, free))
        if overdispersion > NOTABLE:
            warn(
                f"the rows scatter with about {overdispersion:,.1f} times the variance of Poisson "
                f"counts, so the limits are too tight. {advice} With many rows in each interval, "
                f"{setting('robust', True)} does so too."
            )
    return fitted, 1.0


def _counts(sample: Sample, fitted: Fitted) -> Counts:
    """Each interval of each stratum has its own rate."""
    rows = sample.rows
    cohort = fitted.likelihood.cohort
    assert rows.weights is not None
    assert rows.exposure is not None
    nodes = 1 + sample.nodes.edges[1:-1].searchsorted(cohort.exits)
    log_risks = np.einsum("ij,ji->i", fitted.effects.values[nodes], cohort.x)
    risks = np.zeros(len(rows.exposure))
    risks[sample.sources] = np.exp(log_risks.clip(-LARGEST_LOG, LARGEST_LOG))
    risks *= rows.exposure
    intervals = np.zeros(len(risks), dtype=np.intp)
    changes = (np.diff(cohort.exits) != 0) | (np.diff(cohort.stratum) != 0)
    intervals[sample.sources] = np.append(0, np.cumsum(changes))

    background = np.zeros(len(risks))
    if rows.background is not None:
        background = rows.exposure * rows.background.rates(rows.durations)
    totals = np.maximum(np.bincount(intervals, rows.weights - background), 0.0)
    shares = over(risks, np.bincount(intervals, risks)[intervals] + TINY)
    expected = background + shares * totals[intervals]
    return Counts(rows.weights, expected, shares, fitted.effects.freedom)
