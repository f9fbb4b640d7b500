"""Scatter in the rows of a table: a count y with the mean μ has the variance μ + s·μ².

As for a hazard, it is noise that divides the information. All rows are divided alike, so constant
effects stay those of a Poisson regression.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
import scipy

from hazardry._engine.effects.fitting import Design, Fitted, RegressionData
from hazardry._engine.effects.smoother import Effects
from hazardry._likelihood.partial import PartialLikelihood
from hazardry._util.arrays import LARGEST_LOG, TINY, Array, over
from hazardry._util.checks import USUAL_ALPHA
from hazardry._util.counts import certainty, deviance
from hazardry._util.messages import held_warnings, setting, warn
from hazardry._util.work import Work

# Scatter is believed in part from this many standard errors, and wholly from twice as many.
LEAST_EVIDENCE = 1.5
# Divisors are tried down from the largest, each this many times smaller, until the residuals have
# this many times the variance that one would give them.
STEP = 3.0
HOPELESS = 4.0
# The prior odds of no scatter against each of those amounts. More follows the rows more closely.
ODDS_OF_NONE = 10.0
# With fewer degrees of freedom than this, scatter is only warned of.
FEWEST_FREE = 15
# The scatter's degrees of freedom count as at least this many.
LEAST_FREEDOM = 3.0
# Constant effects are left as Poisson's, with a warning from this overdispersion on.
NOTABLE = 1.5
# A robust variance is too small by about the rows' leverage, and gets a warning from this one on.
HIGH_LEVERAGE = 0.3


Fit = TypeVar("Fit")


class TableCounts(NamedTuple):
    """The counts y of a table's rows, and what a fit with these effects expects of them.

    The leverage h of a row is its share in the rate that its own interval has besides.
    """

    observed: Array
    expected: Array
    leverages: Array
    effects: Effects

    @property
    def freedom(self) -> float:
        """The degrees of freedom that the intervals' own rates leave."""
        return float(np.sum((1 - self.leverages) * (self.expected > 0)))

    @property
    def deviance(self) -> float:
        return float(deviance(self.observed, self.expected).sum())

    def log_evidence(self, divisor: float) -> float:
        """The log evidence of the counts, if the fit was right to divide them by this number φ.

        With the deviance D, and the ν degrees of freedom that constant effects leave, it is

            −(D / φ + ν·log φ) / 2 − the variations' Occam factors
        """
        residual_freedom = self.freedom - len(self.effects.means)
        return (
            -(self.deviance / divisor + residual_freedom * math.log(divisor)) / 2
            - self.effects.complexity
        )

    def overdispersion(self) -> tuple[float, float]:
        """The factor 1 + s·Σμ²/Σμ on the variance of a total, and a wider one for making limits.

        Dean's (1992) score for s is Σ (y − μ)² − y + h·μ. Its mean is s·Σ (1 − h)·μ², and without
        scatter its variance is 2·Σ (1 − h)·μ². It rests on a few large counts, so limits need
        Student's quantile in place of the normal one.
        """
        observed, expected, leverages, effects = self
        if self.freedom < effects.freedom + 1:
            return 1.0, 1.0
        # This is 1 − h, where h also has an even share of the effects' degrees of freedom.
        free = (1 - leverages) * (1 - effects.freedom / self.freedom)
        score = np.sum((observed - expected) ** 2 - observed + (1 - free) * expected)
        squares = free @ expected**2
        scatter = score / squares * certainty(score / np.sqrt(2 * squares), LEAST_EVIDENCE)
        excess = scatter * (expected @ expected) / expected.sum()

        # Satterthwaite's degrees of freedom for the estimate of s.
        freedom = float(squares**2 / (free @ expected**4))
        quantile = 1 - USUAL_ALPHA / 2
        student = scipy.special.stdtrit(max(freedom, LEAST_FREEDOM), quantile)
        widening = student / scipy.special.ndtri(quantile)
        return float(1 + excess), float(1 + widening**2 * excess)


def with_scatter(
    steady: TableCounts, fit: Callable[[float], tuple[Fit, TableCounts]], stated: bool = False
) -> tuple[Fit, float]:
    """The `fit` to counts that have been divided by their overdispersion, and that divisor.

    Effects that are free to vary could follow all of the scatter, and scatter could hide any change
    in them. So divisors are weighed by their evidence, down from that of the `steady` effects. A
    few rows can hardly tell the two apart, and get scatter only if it is `stated`.
    """
    overdispersion, _ = steady.overdispersion()
    if overdispersion == 1:
        return fit(1.0)[0], 1.0
    residual_freedom = steady.freedom - steady.effects.freedom
    divisor = max(steady.deviance / residual_freedom, 1.0)
    tried = []
    while True:
        fitted, counts = fit(divisor)
        log_prior = math.log(ODDS_OF_NONE) if divisor == 1 else 0.0
        tried.append((counts.log_evidence(divisor) + log_prior, divisor, fitted, counts))
        if divisor == 1 or counts.deviance / divisor > HOPELESS * counts.freedom:
            break
        divisor = max(divisor / STEP, 1.0)
    _, divisor, fitted, counts = max(tried, key=lambda x: x[0])
    if divisor == 1:
        return fitted, 1.0

    # The residuals of the likeliest fit give the divisor for the final one.
    _, for_limits = counts.overdispersion()
    if residual_freedom < FEWEST_FREE and not stated and for_limits > 1:
        warn(
            "the table has too few rows to tell a change in the hazard ratio from noise. The fit "
            "follows the rows. If their rates scatter for reasons that are of no interest, the "
            f"limits are too tight; then set {setting('robust', True)} in a regression."
        )
        for_limits = 1.0
    return fit(for_limits)[0], for_limits


def fit_table(sample: RegressionData, design: Design, work: Work) -> tuple[Fitted, float]:
    """A regression on a life table, and what its counts were divided by."""

    def fit(design: Design, divisor: float) -> tuple[Fitted, TableCounts]:
        assert isinstance(sample.likelihood, PartialLikelihood)
        fitted = replace(sample, likelihood=sample.likelihood.divided(divisor)).fit(design, work)
        return fitted, _counts(sample, fitted)

    constant = np.zeros_like(design.varying)
    fitted, steady = fit(replace(design, varying=constant), 1.0)
    if design.varying.any():
        return with_scatter(steady, partial(fit, design), design.robust)

    # Constant effects keep the variance that was asked for, with a warning if it is too small.
    few = np.average(steady.leverages, weights=steady.expected) > HIGH_LEVERAGE
    advice = f"Leave out {setting('time_varying', False)}, and the scatter is allowed for."
    if design.robust and few:
        warn(f"each interval has so few rows that the robust variance is too small. {advice}")
    elif not design.robust and steady.overdispersion()[0] > NOTABLE:
        free = replace(design, varying=~constant)
        with held_warnings():
            _, overdispersion = with_scatter(steady, partial(fit, free), stated=True)
        if overdispersion > NOTABLE:
            warn(
                f"the rows scatter with about {overdispersion:,.1f} times the variance of Poisson "
                f"counts, so the limits are too tight. {advice} With many rows in each interval, "
                f"{setting('robust', True)} does so too."
            )
    return fitted, 1.0


def _counts(sample: RegressionData, fitted: Fitted) -> TableCounts:
    """The table's counts and their Poisson means, where each interval of each stratum has a rate.

    An interval's events beyond the background are shared among its rows in proportion to
    exposure·exp(x·β). A row's share is its leverage.
    """
    rows = sample.rows
    cohort = fitted.likelihood.cohort
    assert rows.weights is not None
    assert rows.exposure is not None
    nodes = 1 + sample.nodes.edges[1:-1].searchsorted(cohort.exits)
    log_risks = np.einsum("ij,ji->i", fitted.effects.values[nodes], cohort.x)
    risks = np.zeros(len(rows.exposure))
    risks[sample.sources] = np.exp(log_risks.clip(-LARGEST_LOG, LARGEST_LOG))
    risks *= rows.exposure

    # The cohort is sorted, so a new interval begins wherever the exit or the stratum changes.
    intervals = np.zeros(len(risks), dtype=np.intp)
    changes = (np.diff(cohort.exits) != 0) | (np.diff(cohort.stratum) != 0)
    intervals[sample.sources] = np.append(0, np.cumsum(changes))

    background = np.zeros(len(risks))
    if rows.background is not None:
        background = rows.exposure * rows.background.rates(rows.durations)
    totals = np.maximum(np.bincount(intervals, rows.weights - background), 0.0)
    shares = over(risks, np.bincount(intervals, risks)[intervals] + TINY)
    expected = background + shares * totals[intervals]
    return TableCounts(rows.weights, expected, shares, fitted.effects)
