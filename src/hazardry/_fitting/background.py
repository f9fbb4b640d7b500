"""What a fit refuses beside a background, and what it says of the deaths against it."""

import numpy as np

from hazardry._estimators.base import Method
from hazardry._estimators.hazard.estimator import AdaptiveLikelihood
from hazardry._fitting.diagnostics import EVENTS_PER_TERM, FEW_EVENTS
from hazardry._input.background import refuse_with_background
from hazardry._input.rows import Rows
from hazardry._likelihood.excess import true_exits
from hazardry._util.arrays import ROUNDING, Array, over, running
from hazardry._util.counts import SMALLEST_FACTOR, deviance, threshold
from hazardry._util.messages import setting, warn, word

# Deaths are compared with those expected in every run of these many blocks of time.
BLOCKS = 8
# A background that gives less than this share of the deaths may be in the wrong unit.
SLIGHT = 1e-3
# Rates at exit show the expected deaths only roughly, so those must be this many times too many.
ROUGHLY = 2.0


def review_method(method: Method, rows: Rows) -> None:
    assert rows.background is not None
    if not isinstance(method.estimator, AdaptiveLikelihood):
        advice = f"It needs the default, {setting('bandwidth', 'auto')}."
        refuse_with_background("another estimator or bandwidth", advice)
    if rows.cluster is not None and rows.background.table is not None:
        advice = "A regression allows for clusters, and one subject's episodes need no id."
        refuse_with_background(f"without covariates, {setting('cluster')}", advice)


def warn_about_background(rows: Rows, regression: bool) -> None:
    rows = rows.take(np.flatnonzero(rows.ever_at_risk))
    assert rows.background is not None
    counts = np.ones(len(rows.observed)) if rows.weights is None else rows.weights
    (edges, seen, due), bare = _seen_and_due(rows, counts), rows.background.table is None
    advice = f"Check {setting('time_unit')}, and the units of the table."
    if bare:
        advice = "Check that the rates are per person, and per unit of the fit's times."
    if due.sum() < SLIGHT * seen.sum():
        warn(f"the background explains under {SLIGHT:.1%} of the deaths. {advice}")
    dispersion = counts @ counts / counts.sum() if rows.sampling else 1.0
    _warn_if_fewer(edges, seen, due, dispersion, advice)
    if bare and not regression and rows.exposure is None:
        warn(
            "with only the rates at exit, the curve is the excess hazard as if that were the same "
            "for everyone. It leans towards the young, and its survival is not the cohort's net "
            f"survival. For that, give {word('the result of Population.match')} as the background, "
            "or fit a regression on age."
        )


def warn_about_excess(deaths: float, share: float, terms: int) -> None:
    """`share` of the deaths are in excess. A fit finds a few even where there are none."""
    excess, by_chance = share * deaths, np.sqrt(threshold(1) * (1 - share) * deaths)
    if excess < max(FEW_EVENTS, EVENTS_PER_TERM * terms, by_chance):
        warn(
            f"only about {excess:.0f} of the {deaths:,.0f} deaths are in excess, which is too few "
            "to rely on the hazard ratios. The excess itself may be overstated."
        )


def _seen_and_due(rows: Rows, counts: Array) -> tuple[Array, Array, Array]:
    """Edges in time, and the deaths between them: those that were seen, and those expected."""
    background, exits, deaths = rows.background, true_exits(rows, None), counts * rows.observed
    assert background is not None
    entry = 0 * exits if rows.entry is None else rows.entry
    edges, seen = np.array([entry.min(), rows.durations.max()]), deaths.sum(keepdims=True)
    if rows.exposure is not None:
        return edges, seen, (background.rates(exits) * rows.exposure).sum(keepdims=True)
    if background.table is None:
        # Without any excess, each death stands for 1 over its rate of the time at risk.
        rates = background.rates(exits)
        due = seen * over(
            counts @ (exits - entry),
            deaths @ (1 / np.maximum(rates, ROUNDING * rates.max(initial=ROUNDING))),
        )
        return edges, seen, np.where(due > ROUGHLY * seen, due, np.minimum(due, seen))
    edges = np.linspace(edges[0], edges[1], BLOCKS + 1)
    due = background.sums(np.stack([entry, exits]), np.stack([counts, counts]), edges)[0][1]
    return edges, np.bincount(edges[1:-1].searchsorted(exits), deaths, BLOCKS).astype(float), due


def _warn_if_fewer(edges: Array, seen: Array, due: Array, dispersion: float, advice: str) -> None:
    first, stop = np.triu_indices(len(edges), 1)
    seen, due = (running(x)[stop] - running(x)[first] for x in (seen, due))
    misfit = deviance(seen, due) / dispersion * (SMALLEST_FACTOR * seen < due)
    if misfit[worst := int(misfit.argmax())] > threshold(len(misfit)):
        warn(
            f"the cohort dies less than the population: from {edges[first[worst]]:.4g} to "
            f"{edges[stop[worst]]:.4g} it has {seen[worst]:,.0f} deaths, where about "
            f"{due[worst]:,.0f} are expected. A smooth excess hazard cannot be negative, so it is "
            f"too high there. {advice} Deaths may also be missing, or the cohort be healthier."
        )
